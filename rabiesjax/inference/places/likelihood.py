"""The gradient and the curvature of a metapopulation's likelihood, place by place, as its search needs them.

Without links, a place's loss depends on its own point alone, and one pass in forward mode gives every place's gradient
and Fisher information. With links it depends on its neighbours' points too. Forward mode then gives the derivative for
moving all places alike, which is right for a shared number but not for a local one. So the gradient by place comes from
a second pass, in reverse mode. The information stays that of forward mode: for linked places, it is an approximation.
"""

import functools

import jax
import numpy as np
from jaxtyping import Float

from rabiesjax.dynamics.coupling import PLACE
from rabiesjax.engines.base import Engine, Score
from rabiesjax.engines.likelihoods import CountDistribution
from rabiesjax.problem.places.likelihood import PlacePoints, Together, forward_scores, total_loss
from rabiesjax.runtime.arrays import ByName
from rabiesjax.runtime.batching import batch_map
from rabiesjax.runtime.dispatch import meanwhile
from rabiesjax.runtime.stacking import Stacked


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
        return run(forward_scores, points, together)
    gradients = meanwhile(lambda: run(_reverse_gradient, points, together))
    scores: Score = run(forward_scores, points, together)
    return scores._replace(gradient=gradients.result())


def _reverse_gradient(points: PlacePoints, together: Together) -> PlacePoints:
    return jax.grad(total_loss)(points, together)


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
