"""The reproduction numbers of linked places, and the infections that pass between them.

With R the places' own numbers and M[i, j] the share of place j's contacts that are made in place i, the
next-generation matrix is diag(R) M. Its spectral radius is the reproduction number of all places together.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from rabiesjax.dynamics.coupling import AWAY, PLACE, REACH
from rabiesjax.engines.process import Process
from rabiesjax.problem.places.places import Places
from rabiesjax.problem.reproduction import ReproductionNumber
from rabiesjax.problem.space import Space
from rabiesjax.runtime.arrays import Array, ByName, Scalar, Vector
from rabiesjax.runtime.batching import batch_map
from rabiesjax.runtime.stacking import Stacked

_MOST_NUMBERS, _FEWEST_DRAWS = 20_000, 128
"""About how many reproduction numbers are worked out for the intervals of all places, and the fewest for each."""
_STEP = 1e-3
"""In the cube, for the slopes."""
_POWERS = 400
"""Steps of the power method, each a generation of cases. The matrix is sparse, so they are cheap."""
_SETTLED = 1e-10
"""It stops sooner once no place's cases, as a share of the most, change by more than this."""


class PlaceNumbers(NamedTuple):
    """Reproduction numbers at the last count, as though all of a place's contacts were made at home."""

    estimates: np.ndarray
    draws: np.ndarray
    points: np.ndarray
    """Of the unit cube, for those draws."""
    slopes: np.ndarray
    """Of each place's logarithm, along each side of the cube."""


def _log_numbers(
    points: Array, processes: Stacked[Process], space: Space, shares: ByName, quantity: ReproductionNumber
) -> Vector:
    def of_one(process: Process, point: Vector, own: ByName) -> Scalar:
        values = {name: value * own.get(name, 1.0) for name, value in space.values(point, jnp).items()}
        return quantity(process, values | ({AWAY: 0.0} if process.coupling else {}))

    return processes.map(of_one, points, shares, axis_name=PLACE)


def log_numbers(places: Places, points: Float[np.ndarray, "sets places free"]) -> np.ndarray | None:
    """The logarithm of each place's number, for each set of points. None if the model has no reproduction number."""
    quantity = max(places.problems, key=lambda problem: problem.last_time).reproduction
    if quantity is None:
        return None
    shared = (Stacked.of(places.processes), places.template.objective.space, dict(places.shares), quantity)
    return np.asarray(batch_map(_log_numbers, points, *shared, block=1, heavy=True))


def place_numbers(places: Places, points: np.ndarray, draws: np.ndarray) -> PlaceNumbers | None:
    """At the optimum's `points`, and at as many of the `draws` as time allows."""
    stride = (
        min(len(draws) * len(points) // _MOST_NUMBERS, len(draws) // _FEWEST_DRAWS) | 1
    )  # Odd, as draws come in pairs.
    steps = np.where(points < 0.5, _STEP, -_STEP) * np.eye(points.shape[1])[:, None]  # along each side, inwards
    everywhere = np.concatenate([points[None], points + steps, draws[::stride]])
    if (logs := log_numbers(places, everywhere)) is None:
        return None
    levels, stepped, drawn = logs[0], logs[1 : 1 + len(steps)], logs[1 + len(steps) :]
    if not np.isfinite(levels).all():
        return None
    slopes = np.nan_to_num((stepped - levels) / steps.sum(axis=2)).T
    return PlaceNumbers(np.exp(levels), np.exp(np.where(np.isnan(drawn), levels, drawn)), draws[::stride], slopes)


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
        growth, earlier, cases = later.sum() / cases.sum(), cases, later / later.max()
        if np.abs(cases - earlier).max() < _SETTLED:
            break
    return float(growth)


def exchanged(places: Places, numbers: np.ndarray, cases: np.ndarray, values: ByName) -> tuple[np.ndarray, np.ndarray]:
    """For so many cases in each place, the infections that each takes from the others, and causes in them."""
    if places.links is None:
        return 0 * cases, 0 * cases
    mixing = _mixing(places, values)
    at_home = numbers * mixing.diagonal() * cases
    return numbers * (mixing @ cases) - at_home, (mixing.T @ numbers) * cases - at_home
