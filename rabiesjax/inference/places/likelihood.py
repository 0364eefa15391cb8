"""The likelihood of many places, with its gradient and curvature by place."""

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
    engines: Stacked[Engine]
    space: Space
    shares: ByName

    @classmethod
    def of(cls, places: Places, engines: list[Engine]) -> "Together":
        shares = {name: own for name, own in places.shares.items() if name in places.template.free}
        return cls(Stacked.of(engines), places.template.objective.space, shares)


def _values(together: Together, point: Vector, shares: ByName) -> ByName:
    return {name: value * shares.get(name, 1.0) for name, value in together.space.values(point, jnp).items()}


def _scores(points: PlacePoints, together: Together) -> Score:
    """In forward mode. Where places are linked, a place's derivative is that for moving every place alike."""

    def of_one(engine: Engine, point: Vector, shares: ByName) -> Score:
        return score(engine, lambda point: _values(together, point, shares), point)

    return together.engines.map(of_one, points, together.shares, axis_name=PLACE)


def _gradient(points: PlacePoints, together: Together) -> PlacePoints:
    """In reverse mode, which also follows what one place's numbers do to the others."""

    def of_one(engine: Engine, point: Vector, shares: ByName) -> Array:
        return -jnp.concatenate(engine.log_likelihoods(_values(together, point, shares))).sum()

    return jax.grad(lambda points: together.engines.map(of_one, points, together.shares, axis_name=PLACE).sum())(points)


def scores_at(together: Together, points: Float[np.ndarray, "sets places free"], by_place: bool) -> Score:
    """With leading axes of sets and places. Without `by_place`, only the sum of linked places' gradients is right."""
    gradient = meanwhile(lambda: batch_map(_gradient, points, together, block=1, heavy=True)) if by_place else None
    found: Score = batch_map(_scores, points, together, block=1, heavy=True)
    return found if gradient is None else found._replace(gradient=gradient.result())


def _distributions(values: ByName, engines: Stacked[Engine]) -> list[CountDistribution]:
    def of_one(engine: Engine, own: ByName) -> list[CountDistribution]:
        found = engine.distributions(own)
        return [CountDistribution(one.likelihood, one.mean, one.noise + 0 * one.mean) for one in found]

    return engines.map(of_one, values, axis_name=PLACE)


def predicted(engines: Stacked[Engine], values: ByName) -> list[CountDistribution]:
    """Of each series' counts, given all earlier ones, with the shape (places, periods)."""
    one_set = {name: np.asarray(own)[None] for name, own in values.items()}
    return [one[0] for one in batch_map(_distributions, one_set, engines, block=1, heavy=True)]
