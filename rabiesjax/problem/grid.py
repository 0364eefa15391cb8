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
    """The series on the times at which a run must stop: the start of every period, and for a flow its end too."""
    needed = [periods.starts for periods in points.values()]
    needed += [periods.ends for name, periods in points.items() if observe[name].flow]
    grid = np.unique(np.concatenate(needed))
    is_distinct = np.r_[True, np.diff(grid) > _rounding(grid)]
    grid = grid[is_distinct]
    series = tuple(_series_on_grid(entry, points[name], grid) for name, entry in observe.items())
    return Measurement(grid, series)


def _period_of_each_interval(points: Points, grid: Times) -> np.ndarray:
    """For the interval that ends at each time of the grid, the period that holds it; or one past the last, if none."""
    just_before = grid - _rounding(grid)
    period = np.searchsorted(points.ends, just_before)
    in_no_period = just_before <= np.r_[points.starts, np.inf][period]
    period[in_no_period] = len(points.starts)
    return period


def _series_on_grid(entry: Observe, points: Points, grid: Times) -> ObservedSeries:
    if entry.flow:  # It is summed over the intervals of each period.
        where = _period_of_each_interval(points, grid)
    else:  # It is read at the time of the grid at which each period starts.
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
        completeness=points.complete if points.incomplete and entry.flow else None,
    )


def snapped(times: Numbers, grid: Times) -> np.ndarray:
    """Times that miss the grid only by rounding, moved onto it: a step must not start just after its own period."""
    nearest = grid[np.minimum(np.searchsorted(grid, times - _rounding(grid)), len(grid) - 1)]
    return np.where(np.abs(nearest - times) <= _rounding(grid), nearest, times)


def _rounding(grid: Times) -> float:
    """How close two times of this grid must be to be the same. It stays above 0 for a grid that is only time 0."""
    return TIME_TOLERANCE * max(float(grid[-1]), TIME_TOLERANCE)
