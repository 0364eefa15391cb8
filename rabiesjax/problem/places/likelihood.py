"""The likelihood of a metapopulation, place by place.

Each place has its own engine, which turns parameters into the likelihood of that place's counts, and its own point in
the *unit cube*, where each free number runs from 0 at its lower bound to 1 at its upper one. The loss, which here is
minus the log-likelihood, is the sum over places. The engines run side by side under one `vmap`, along whose axis linked
places fetch each other's infectious animals.
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from rabiesjax.dynamics.coupling import PLACE
from rabiesjax.engines.base import Engine, Score, score
from rabiesjax.problem.space import Space
from rabiesjax.runtime.arrays import Array, ByName, Vector
from rabiesjax.runtime.batching import batch_map
from rabiesjax.runtime.stacking import Stacked

PlacePoints = Float[Array, "places free"]

MOST_REFINEMENT = 27
"""Linked places are solved in fixed steps, of which the *refinement* make a month. This is about a step a day."""


class Together(NamedTuple):
    """All that the likelihood of many places needs, as one pytree."""

    engines: Stacked[Engine]
    space: Space
    """The unit cube, which is the same for all places."""
    shares: ByName
    """For each free number that is a total over all places, such as the imports, each place's part of it."""


def total_loss(points: PlacePoints, together: Together) -> Array:
    """Its gradient also follows what one place's numbers do to the others."""

    def place_loss(engine: Engine, point: Vector, shares: ByName) -> Array:
        values = _place_values(together.space, shares, point)
        return -jnp.concatenate(engine.log_likelihoods(values)).sum()

    return together.engines.map(place_loss, points, together.shares, axis_name=PLACE).sum()


def forward_scores(points: PlacePoints, together: Together) -> Score:
    """Each place's loss, with its derivatives for moving all places alike. Without links, those are its own."""

    def place_score(engine: Engine, point: Vector, shares: ByName) -> Score:
        return score(engine, functools.partial(_place_values, together.space, shares), point)

    return together.engines.map(place_score, points, together.shares, axis_name=PLACE)


def steps_wanted(points: PlacePoints, together: Together) -> int:
    """For linked places, the factor by which their fixed steps are too few at these points. It is 1 if they suffice."""
    steps = batch_map(_steps, np.asarray(points)[None], together, block=1, heavy=True)
    return int(np.clip(steps.max(), 1, MOST_REFINEMENT))


def _steps(points: PlacePoints, together: Together) -> Array:
    return jnp.asarray(forward_scores(points, together).steps)


def _place_values(space: Space, shares: ByName, point: Vector) -> ByName:
    """One place's free numbers, with its share of those that are totals."""
    return {name: value * shares.get(name, 1.0) for name, value in space.values(point, jnp).items()}
