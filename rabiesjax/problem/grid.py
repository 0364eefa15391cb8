"""Placing the counts of all series on one grid of times."""

from collections.abc import Mapping

import numpy as np
from scipy import special

from rabiesjax.base.conventions import TIME_TOLERANCE
from rabiesjax.engines.likelihoods import family_of
from rabiesjax.engines.measurement import Measurement, ObservedSeries
from rabiesjax.engines.process import named_or_number
from rabiesjax.problem.observe import Observe, Points
from rabiesjax.runtime.arrays import Numbers, Times


def measurement_of(observe: Mapping[str, Observe], points: Mapping[str, Points]) -> Measurement:
    needed = [own.starts for own in points.values()]
    needed += [own.ends for name, own in points.items() if observe[name].flow]
    grid = np.unique(np.concatenate(needed))
    grid = grid[np.r_[True, np.diff(grid) > _rounding(grid)]]
    return Measurement(grid, tuple(_placed(entry, points[name], grid) for name, entry in observe.items()))


def _placed(entry: Observe, points: Points, grid: Times) -> ObservedSeries:
    if entry.flow:
        just_before = grid - _rounding(grid)
        where = np.searchsorted(points.ends, just_before)
        in_no_period = just_before <= np.r_[points.starts, np.inf][where]
        where[in_no_period] = len(points.starts)
    else:
        where = np.searchsorted(grid, points.starts - _rounding(grid))
    observed = np.nan_to_num(points.values)
    counts = family_of(entry.likelihood).counts
    return ObservedSeries(
        sources=entry.sources,
        is_flow=bool(entry.flow),
        likelihood=entry.likelihood,
        where=where,
        observed=observed,
        present=points.present,
        log_factorials=special.gammaln(observed + 1) if counts else np.zeros_like(observed),
        reporting=named_or_number(entry.reporting),
        noise=named_or_number(entry.dispersion or entry.spread or 1.0),
        function=entry.function,
        starts=entry.function and points.starts,
    )


def snapped(times: Numbers, grid: Times) -> np.ndarray:
    """Times that miss the grid only by rounding, moved onto it: a step must not start just after its own period."""
    nearest = grid[np.minimum(np.searchsorted(grid, times - _rounding(grid)), len(grid) - 1)]
    return np.where(np.abs(nearest - times) <= _rounding(grid), nearest, times)


def _rounding(grid: Times) -> float:
    """How close two times of this grid must be to be the same. It stays above 0 for a grid that is only time 0."""
    return TIME_TOLERANCE * max(float(grid[-1]), TIME_TOLERANCE)
