"""The free numbers of many places by name, to and from the flat vector of their log density.

A shared number has its own name, and so has the typical value of a pooled one. `NAME_spread` is a pooled number's
spread, and `NAME_by_place` holds each place's value of a pooled or a separate number, along the last axis.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from rabiesjax.base.errors import InputError, check_name
from rabiesjax.base.settings import as_table
from rabiesjax.model.flows import as_number
from rabiesjax.problem.density import point_within_bounds
from rabiesjax.problem.places.density import CubePoints, PlacesDensity
from rabiesjax.runtime.arrays import Array, ArrayModule, ByName
from rabiesjax.runtime.compiler import compiled

SPREAD, BY_PLACE = "_spread", "_by_place"
_LEAST_SPREAD = 1e-300  # Any above 0 will do.


def in_place(name: str, place: str) -> str:
    """The name of one place's value among draws, which have one number to a name."""
    return f"{name}[{place}]"


@compiled
def cube_points(density: PlacesDensity, positions: Float[Array, "... size"]) -> CubePoints:
    """Of one vector, or of many along leading axes."""
    in_rows = jax.vmap(density.in_cube)(positions.reshape(-1, density.size))
    return CubePoints(*(part.reshape(*positions.shape[:-1], *part.shape[1:]) for part in in_rows))


@compiled
def position_of(density: PlacesDensity, cube: CubePoints) -> jax.Array:
    return jnp.asarray(density.position(cube))


def named_values(density: PlacesDensity, cube: CubePoints, xp: ArrayModule = np) -> dict[str, Any]:
    """A total is that of all places, and each place has its own part of it. `xp` is `jax.numpy` for traced points."""
    space, shares = density.together.space, density.together.shares
    shared, by_place = space.values(cube.shared, xp), space.values(cube.points, xp)
    values = {space.names[axis]: shared[space.names[axis]] for axis in density.shared}
    for index, axis in enumerate(density.pooled):
        values[space.names[axis] + SPREAD] = xp.exp(cube.log_spreads[..., index])
    for axis in (*density.pooled, *density.separate):
        name = space.names[axis]
        values[name + BY_PLACE] = by_place[name] * shares.get(name, 1.0)
    return values


@compiled
def values_of_places(density: PlacesDensity, positions: Float[Array, "... size"]) -> dict[str, jax.Array]:
    return named_values(density, cube_points(density, positions), jnp)


def from_named_values(density: PlacesDensity, given: ByName) -> CubePoints:
    """The inverse of `named_values`, for one set of a user's values."""
    space, shares = density.together.space, density.together.shares
    values = _checked(density, given)
    # A separate number has no shared value, so any within its bounds stands in.
    shared = {name: values.get(name, low) for name, low in zip(space.names, space.low, strict=True)}
    by_place = {name: np.ones(density.places) * value for name, value in shared.items()}
    for axis in (*density.pooled, *density.separate):
        name = space.names[axis]
        by_place[name] = values[name + BY_PLACE] / shares.get(name, 1.0)
    spreads = jnp.array([values[space.names[axis] + SPREAD] for axis in density.pooled])
    return CubePoints(point_within_bounds(space, shared), point_within_bounds(space, by_place), jnp.log(spreads))


def _checked(density: PlacesDensity, given: ByName) -> dict[str, Array]:
    names = density.together.space.names
    spreads = [names[axis] + SPREAD for axis in density.pooled]
    shapes: dict[str, tuple[int, ...]] = dict.fromkeys([*(names[axis] for axis in density.shared), *spreads], ())
    shapes |= {names[axis] + BY_PLACE: (density.places,) for axis in (*density.pooled, *density.separate)}
    for name in as_table(given, "The values"):
        check_name(name, shapes, "number of these places")
    values = {}
    for name, shape in shapes.items():
        if name not in given:
            raise InputError(f"No value is given for '{name}'. See places.initial_values.")
        least = _LEAST_SPREAD if name in spreads else -np.inf
        values[name] = as_number(given[name], f"The value of '{name}'", (least, np.inf))
        if np.shape(values[name]) != shape:
            wanted = f"one number for each of the {density.places} places" if shape else "one number"
            raise InputError(f"'{name}' must be {wanted}. For many sets of values, use jax.vmap(places.to_vector).")
    return values
