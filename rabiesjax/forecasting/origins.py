"""Where a backtest cuts the counts, and a problem that cannot see beyond a cut."""

import dataclasses
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from rabiesjax.base.conventions import TIME_TOLERANCE
from rabiesjax.base.errors import InputError
from rabiesjax.base.settings import as_count
from rabiesjax.cases.table import series_name
from rabiesjax.engines.process import Named
from rabiesjax.problem.observe import Points
from rabiesjax.problem.places.places import Places
from rabiesjax.problem.problem import Problem
from rabiesjax.problem.time_variation import FittedCurve

_USUAL_HORIZON = {"quarter": 4, "month": 12, "week": 13, "day": 14}
_FEWER = "Ask for fewer --origins or a shorter --horizon."


def finest(series: Mapping[str, Points]) -> Points:
    """The series with the shortest periods, in which the horizon is counted. Of several, the one that ends last."""

    def rank(points: Points) -> tuple[float, float]:
        length = float(f"{np.median(points.ends - points.starts):.6g}")  # rounded, so that equal periods tie
        return length, -points.ends[points.present][-1]

    return min((points for points in series.values() if points.present.any()), key=rank)


def origin_times(points: Points, horizon: int | None, origins: int | None) -> tuple[int, np.ndarray]:
    """The horizon, and the model times of the origins followed by the end of the last forecast.

    By default there are up to three origins, which hide at most half of the periods, and a sixth each.
    """
    count = int(np.flatnonzero(points.present)[-1]) + 1
    if horizon is None:
        horizon = max(1, min(_USUAL_HORIZON.get(str(points.period), count // 10), count // 6))
    horizon = as_count(horizon, "horizon")
    origins = as_count(max(1, min(3, count // 2 // horizon)) if origins is None else origins, "origins")
    if origins * horizon >= count:
        raise InputError(f"That would hide {origins * horizon} periods, and the counts cover only {count}. {_FEWER}")
    return horizon, points.ends[count - 1 - horizon * np.arange(origins, -1, -1)]


def ended_by(ends: ArrayLike, time: float | np.ndarray) -> np.ndarray:
    """Whether each end is at that time or before, but for rounding."""
    return np.asarray(ends) <= time * (1 + TIME_TOLERANCE)


def known_at(points: Points, time: float) -> Points:
    """The same periods, without the counts of those that end after `time`."""
    return points._replace(values=np.where(ended_by(points.ends, time), points.values, np.nan))


def before(problem: Problem, time: float) -> Problem:
    """The problem with every count blanked whose period ends after `time`.

    It is built again from the blanked tables, so default bounds follow only what is left. Its arrays keep their shapes.
    """
    observe = {}
    for name, entry in problem.observe.items():
        table, column = entry.data or problem.data, series_name(entry.column or name)
        ends = problem.clock.to_model(table.observed(column, entry.period)[1], problem.points[name].period)
        values = table[column].copy()
        values[np.flatnonzero(~np.isnan(values))[~ended_by(ends, time)]] = np.nan
        blanked = dataclasses.replace(table, series={**table.series, column: values}, checksum="")
        observe[name] = dataclasses.replace(entry, data=blanked)
    return problem.replace(observe=observe)


def places_before(places: Places, time: float) -> Places:
    """The same for each place."""
    if not places.are_many:  # Each of its series may have a table of its own.
        return Places.of(before(places.template, time))
    tables = {}
    for name, problem in zip(places.names, places.problems, strict=True):
        series = dict(problem.data.series)
        for observed, entry in before(problem, time).observe.items():
            column = entry.column or observed
            series[series_name(column)] = entry.data[column]
        tables[name] = dataclasses.replace(problem.data, series=series)
    return places.with_tables(tables)


def check_origin(places: Places, time: float, label: str) -> None:
    """Refuse a first origin that leaves too little to fit, or a recipe that needs the hidden counts."""
    problem = places.template
    by_place = {
        name: np.sum(~np.isnan(places.counts(name)[:, ended_by(points.ends, time)]), axis=1)
        for name, points in problem.points.items()
    }
    left = {name: int(counts.sum()) for name, counts in by_place.items()}
    if short := [name for name, counts in by_place.items() if counts.max() < 2]:
        raise InputError(f"'{short[0]}' has fewer than two counts before the first origin, {label}. {_FEWER}")
    if sum(left.values()) <= len(problem.free):
        raise InputError(
            f"The first origin, {label}, leaves {sum(left.values())} counts for {len(problem.free)} free numbers. "
            + _FEWER
        )
    counted = {
        ((entry.data or problem.data).checksum, series_name(entry.column or name))
        for name, entry in problem.observe.items()
    }
    for name, vary in problem.vary.items():
        source = (vary.data or problem.data).checksum
        if vary.kind == "column" and any((source, series_name(column)) in counted for column in vary.columns(name)):
            raise InputError(f"[vary.{name}] reads the very counts to be forecast. Remove it for a backtest.")
        curve = problem.variations[name].curve
        if isinstance(curve, FittedCurve) and curve.times is not None:
            knots = [(t, n.name) for t, n in zip(curve.times, curve.numbers, strict=True) if isinstance(n, Named)]
            # A step acts only from its time on, while a smooth curve's point also bends the stretch before it.
            edge = time * (1 - TIME_TOLERANCE if curve.kind == "steps" else 1 + TIME_TOLERANCE)
            seen = {number for at, number in knots if at < edge}
            if unseen := [number for _, number in knots if number not in seen]:
                raise InputError(
                    f"[vary.{name}] fits '{unseen[0]}' at a time after the first origin, {label}, so only hidden "
                    "counts could determine it. Give `times` that end before that origin; the last value then holds."
                )
