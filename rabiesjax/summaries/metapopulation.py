"""What a fit of places says of each: its reproduction number, its cases, its alerts and whom it infects."""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy

from rabiesjax.dynamics.coupling import AWAY, PLACE, REACH
from rabiesjax.engines.likelihoods import CountDistribution
from rabiesjax.engines.process import Process
from rabiesjax.forecasting.forecast import follows_silent_year
from rabiesjax.forecasting.scores import BAND_LEVEL
from rabiesjax.inference.quantities import ReproductionNumber, default_quantity
from rabiesjax.problem.places.places import Places
from rabiesjax.problem.space import Space
from rabiesjax.runtime.arrays import Array, ByName, Scalar, Vector
from rabiesjax.runtime.batching import batch_map
from rabiesjax.runtime.stacking import Stacked

_POWERS = 400


class PlaceNumbers(NamedTuple):
    """Reproduction numbers at the last count, as though all of a place's contacts were made at home."""

    estimates: np.ndarray
    draws: np.ndarray


def _log_numbers(
    points: Array, processes: Stacked[Process], space: Space, shares: ByName, quantity: ReproductionNumber
) -> tuple[Vector, Array]:
    def of_one(process: Process, point: Vector, own: ByName) -> tuple[Scalar, Vector]:
        def level(point: Vector) -> Scalar:
            values = {name: value * own.get(name, 1.0) for name, value in space.values(point, jnp).items()}
            return quantity(process, values | ({AWAY: 0.0} if process.coupling else {}))

        return level(point), jax.jacfwd(level)(point)

    return processes.map(of_one, points, shares, axis_name=PLACE)


def place_numbers(places: Places, points: np.ndarray, draws: np.ndarray) -> PlaceNumbers | None:
    """The logarithm is close to linear in the cube, so the draws follow from its slope."""
    if default_quantity(places.template) is None:
        return None
    quantity = ReproductionNumber(np.float64(max(one.last_time for one in places.problems)), np.float64(1))
    shared = (Stacked.of(places.processes), places.template.objective.space, dict(places.shares), quantity)
    levels, slopes = (part[0] for part in batch_map(_log_numbers, points[None], *shared, block=1, heavy=True))
    if not np.isfinite(levels).all():
        return None
    return PlaceNumbers(np.exp(levels), np.exp(levels + np.sum(np.nan_to_num(slopes) * (draws - points), axis=-1)))


def _mixing(places: Places, values: ByName) -> Array:
    assert places.links is not None, "the places are linked"
    away, reach = (np.ravel(values.get(name, places.template.model.parameters[name]))[0] for name in (AWAY, REACH))
    return places.links.mixing(away, reach)


def overall_number(places: Places, numbers: np.ndarray, values: ByName) -> float:
    """The spectral radius over all places. Unlinked, it is the highest of theirs."""
    if places.links is None:
        return float(numbers.max())
    mixing, cases = _mixing(places, values), np.ones(len(numbers))
    for _ in range(_POWERS):
        later = numbers * (mixing @ cases)
        growth, cases = later.sum() / cases.sum(), later / later.max()
    return float(growth)


def exchanged(places: Places, numbers: np.ndarray, cases: np.ndarray, values: ByName) -> tuple[np.ndarray, np.ndarray]:
    """For so many cases in each place, the infections that each takes from the others, and causes in them."""
    if places.links is None:
        return 0 * cases, 0 * cases
    mixing = _mixing(places, values)
    at_home = numbers * mixing.diagonal() * cases
    return numbers * (mixing @ cases) - at_home, (mixing.T @ numbers) * cases - at_home


def as_negative_binomial(forecast: CountDistribution) -> CountDistribution:
    """A matched count that is no less scattered than Poisson's, for which SciPy has tails and quantiles."""
    if forecast.likelihood != "binomial":
        return forecast
    return CountDistribution("negative_binomial", forecast.mean, np.clip(forecast.noise, 1e-6, 1e12))


def place_alerts(places: Places, name: str, forecast: CountDistribution, since: float) -> Iterator[dict[str, object]]:
    """The counts after `since` that were improbably high, given all before them."""
    template, counts, forecast = places.template, places.counts(name), as_negative_binomial(forecast)
    if not forecast.family.counts:
        return
    points, mean = template.points[name], np.maximum(forecast.mean[:, : counts.shape[1]], 1e-12)
    size = 1 / np.asarray(forecast.noise)[:, : counts.shape[1]] if forecast.likelihood == "negative_binomial" else 1e8
    chances = scipy.stats.nbinom.sf(np.nan_to_num(counts) - 1, size, size / (size + mean))
    times = template.clock.from_model(points.starts, points.period)
    recent = template.counted_at(name) > since + 1e-9
    for place, period in zip(*np.nonzero(recent & (chances < (1 - BAND_LEVEL) / 2)), strict=True):
        yield {
            "place": places.names[place],
            "series": name,
            "time": times[period],
            "period": template.clock.label(times[period], points.period),
            "observed": counts[place, period],
            "expected": mean[place, period],
            "probability": chances[place, period],
            "ends_silence": follows_silent_year(points._replace(values=counts[place]), period, template.clock.year),
        }
