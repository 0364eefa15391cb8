"""The log posterior as a function of one flat vector without bounds, which is what a sampler wants.

A fit works in the *unit cube*, in which each free number runs from 0 at its lower bound to 1 at its upper one, in logs
where it is positive. A *position* z is that cube stretched to all reals: its point in the cube is the normal CDF of z.
Up to a constant,

    log density(z) = -loss(point) + tilt @ point - z @ z / 2.

The *loss* is minus the log-likelihood plus the priors' penalty. The *tilt* is the Jacobian from the values to the cube,
and the last term that from the cube to z. A number of which nothing is known is thus a standard normal, which is easy.
"""

from collections.abc import Callable, Mapping

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr, ndtri
from jaxtyping import Float
from numpy.typing import ArrayLike

from rabiesjax.base.errors import InputError
from rabiesjax.model.flows import as_number
from rabiesjax.problem.objective import Objective
from rabiesjax.problem.space import Space
from rabiesjax.runtime.arrays import Array, ArrayModule, ByName, Vector
from rabiesjax.runtime.backend import is_traced
from rabiesjax.runtime.compiler import compiled

LogDensity = Callable[[Vector], Array]
"""A pytree that is called with a position. Its arrays are arguments of compiled code, so new counts compile nothing."""

_OFF_THE_BOUND = 1e-12  # of the cube. A bound is infinitely far away, so a value on one is moved inside, to z = 7.
_ROUNDING = 1e-9  # A value may be beyond its bound by this share of the bound's size, as one that was computed may be.


class Density(eqx.Module):
    """The log posterior of one place."""

    objective: Objective

    def __call__(self, position: Vector) -> Array:
        """A failed solve gives -inf with a NaN gradient, which NUTS counts as a divergence."""
        return _log_density(position, self.objective)


@compiled
def density_at(density: LogDensity, position: Vector) -> jax.Array:
    return jnp.asarray(density(position))


@jax.custom_jvp
def _log_density(position: Vector, objective: Objective) -> Array:
    point = ndtr(position)
    loss = objective.loss(objective.space.values(point, jnp))
    return log_jacobian(objective.space, position, point, jnp) - loss


@_log_density.defjvp
def _(primals: tuple[Vector, Objective], tangents: tuple[Vector, Objective]) -> tuple[Array, Array]:
    """The objective has its own way to the gradient, from one solve with sensitivities."""
    position, objective = primals
    point = ndtr(position)
    here = objective.evaluate(point)
    gradient = (objective.space.tilt(jnp) - here.gradient) * normal_density(position, jnp) - position
    value = log_jacobian(objective.space, position, point, jnp) - here.loss
    return value, jnp.where(jnp.isfinite(value), gradient, jnp.nan) @ tangents[0]


def log_jacobian(space: Space, position: Vector, point: Vector, xp: ArrayModule = np) -> Array:
    """The terms of the log density other than the loss, at a position and its point in the cube."""
    return xp.sum(space.tilt(xp) * point - position**2 / 2, axis=-1)


def normal_density(position: Vector, xp: ArrayModule = np) -> Vector:
    """The derivative of each coordinate of the point by that of the position."""
    return xp.exp(-(position**2) / 2) / np.sqrt(2 * np.pi)


@compiled
def probit(point: Array) -> jax.Array:
    """The position of a point of the cube. It is finite on the cube's faces too."""
    return ndtri(jnp.clip(point, _OFF_THE_BOUND, 1 - _OFF_THE_BOUND))


def point_within_bounds(space: Space, values: ByName) -> Float[Array, "... free"]:
    """The point for these values. One outside its bounds is refused, or gives NaN if it is traced."""
    inside = {}
    columns = jnp.broadcast_arrays(*(values[name] for name in space.names))
    for name, value, low, high in zip(space.names, columns, space.low, space.high, strict=True):
        least, most = low - _ROUNDING * abs(low), high + _ROUNDING * abs(high)
        if not is_traced(values[name]):
            given = np.ravel(values[name])
            if outside := given[~((least <= given) & (given <= most))].tolist():
                raise InputError(
                    f"{name} = {outside[0]:g} is outside its bounds [{low:g}, {high:g}], so it has no vector. "
                    "Give a value within them, or widen them."
                )
        inside[name] = jnp.where((least <= value) & (value <= most), value, jnp.nan)
    return space.point(inside, jnp)


@compiled
def values_at(space: Space, position: Float[Array, "... free"]) -> dict[str, jax.Array]:
    """The free numbers at a position. Rounding does not carry one past its bound, which may be a limit of the model."""
    values = space.values(ndtr(position), jnp)
    return {name: jnp.minimum(values[name], high) for name, high in zip(space.names, space.high, strict=True)}


def checked_position(given: ArrayLike, size: int, many: bool = False) -> jax.Array:
    """A user's vector, as float64. `many` allows leading axes."""
    if isinstance(given, Mapping):
        raise InputError("The vector must be an array, not values by name. Make one of those with to_vector.")
    position = jnp.asarray(as_number(given, "The vector"), dtype=np.float64)
    if position.shape[-1:] != (size,):
        raise InputError(f"The vector needs {size} numbers, not the shape {position.shape}. Make one with to_vector.")
    if position.ndim > 1 and not many:
        raise InputError("The log density takes one vector. For many, use jax.vmap(problem.log_density).")
    return position
