"""The likelihood of a metapopulation, with its gradient and curvature place by place.

Each place has its own engine, which turns parameters into the likelihood of that place's counts, and its own point in
the *unit cube*, where each free number runs from 0 at its lower bound to 1 at its upper one. The loss, which here is
minus the log-likelihood, is the sum over places. The engines run side by side under one `vmap`, along whose axis linked
places fetch each other's infectious animals.

Without links, a place's loss depends on its own point alone, and one pass in forward mode gives every place's gradient
and Fisher information. With links it depends on its neighbours' points too. Forward mode then gives the derivative for
moving all places alike, which is right for a shared number but not for a local one. So the gradient by place comes from
a second pass, in reverse mode. The information stays that of forward mode: for linked places, it is an approximation.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from rabiesjax.dynamics.coupling import PLACE
from rabiesjax.engines.base import Engine, Score, score
from rabiesjax.engines.likelihoods import CountDistribution
from rabiesjax.problem.places.places import Places
from rabiesjax.problem.space import Space
from rabiesjax.runtime.arrays import Array, ByName, Vector
from rabiesjax.runtime.batching import batch_map
from rabiesjax.runtime.dispatch import meanwhile
from rabiesjax.runtime.stacking import Stacked

PlacePoints = Float[Array, "places free"]


class Together(NamedTuple):
    """All that the likelihood of many places needs, as one pytree."""

    engines: Stacked[Engine]
    space: Space
    """The unit cube, which is the same for all places."""
    shares: ByName
    """For each free number that is a total over all places, such as the imports, each place's part of it."""

    @classmethod
    def of(cls, places: Places, engines: list[Engine]) -> "Together":
        """From the places, and an engine for each."""
        shares = {name: parts for name, parts in places.shares.items() if name in places.template.free}
        return cls(Stacked.of(engines), places.template.objective.space, shares)


def scores_at(together: Together, points: Float[np.ndarray, "sets places free"], by_place: bool) -> Score:
    """Each place's loss, gradient and Fisher information, for several sets of points.

    Args:
        together: The places.
        points: In each set, a point of the unit cube for each place.
        by_place: Whether to add the reverse pass. Without it, only the sum of linked places' gradients is right.

    Returns:
        A score whose arrays have the leading axes (sets, places).
    """
    run = functools.partial(batch_map, block=1, heavy=True)  # A set is already a batch, of places.
    if not by_place:
        return run(_forward_scores, points, together)
    gradients = meanwhile(lambda: run(_reverse_gradient, points, together))
    scores: Score = run(_forward_scores, points, together)
    return scores._replace(gradient=gradients.result())


def _place_values(space: Space, shares: ByName, point: Vector) -> ByName:
    """One place's free numbers, with its share of those that are totals."""
    return {name: value * shares.get(name, 1.0) for name, value in space.values(point, jnp).items()}


def _forward_scores(points: PlacePoints, together: Together) -> Score:
    def place_score(engine: Engine, point: Vector, shares: ByName) -> Score:
        return score(engine, functools.partial(_place_values, together.space, shares), point)

    return together.engines.map(place_score, points, together.shares, axis_name=PLACE)


def _reverse_gradient(points: PlacePoints, together: Together) -> PlacePoints:
    """Of the total loss, so that it also follows what one place's numbers do to the others."""

    def place_loss(engine: Engine, point: Vector, shares: ByName) -> Array:
        values = _place_values(together.space, shares, point)
        return -jnp.concatenate(engine.log_likelihoods(values)).sum()

    def total_loss(points: PlacePoints) -> Array:
        return together.engines.map(place_loss, points, together.shares, axis_name=PLACE).sum()

    return jax.grad(total_loss)(points)


def predicted(engines: Stacked[Engine], values: ByName) -> list[CountDistribution]:
    """The distribution of each count, given all earlier ones.

    Args:
        engines: One for each place.
        values: The free numbers, each with an entry for each place.

    Returns:
        For each series, distributions with the shape (places, periods).
    """
    as_one_set = {name: np.asarray(by_place)[None] for name, by_place in values.items()}
    by_series = batch_map(_distributions, as_one_set, engines, block=1, heavy=True)
    return [distribution[0] for distribution in by_series]


def _distributions(values: ByName, engines: Stacked[Engine]) -> list[CountDistribution]:
    def place_distributions(engine: Engine, place_values: ByName) -> list[CountDistribution]:
        # The noise may be one number for a whole series. It gets the shape of the means, so both can be indexed alike.
        return [
            CountDistribution(series.likelihood, series.mean, series.noise + 0 * series.mean)
            for series in engine.distributions(place_values)
        ]

    return engines.map(place_distributions, values, axis_name=PLACE)
