"""From a problem's keys to its parts: checked entries, one clock, each series' periods, and the process."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence

import equinox as eqx
import jax
import numpy as np

from rabiesjax.base.errors import InputError, check_name
from rabiesjax.base.settings import build, located
from rabiesjax.cases import CaseTable
from rabiesjax.cases.clock import Clock, counts_days, on_period
from rabiesjax.cases.table import series_name
from rabiesjax.dynamics.ode.system import Solver
from rabiesjax.engines.likelihoods import family_of
from rabiesjax.engines.process import DividedColumn, Process
from rabiesjax.model.curves import Curve
from rabiesjax.model.events import Event, Pulse
from rabiesjax.model.model import UNITS_PER_YEAR, Model
from rabiesjax.problem.dated import Date
from rabiesjax.problem.grid import snapped
from rabiesjax.problem.observe import Observe, Points, points_of
from rabiesjax.problem.time_variation import FittedCurve, Variation, Vary
from rabiesjax.runtime.arrays import ByName, Times


def observation(name: str, given: object, model: Model) -> Observe:
    """A dispersion or spread that is not given is named after the series, to be fitted."""
    with located(f"[observe.{name}]"):
        entry = build(Observe, given)
        entry.check(model)
    noise = family_of(entry.likelihood).noise_name
    if noise and getattr(entry, noise) is None:
        return dataclasses.replace(entry, **{noise: f"{name}_{noise}"})  # type: ignore[arg-type]
    return entry


def vary_entry(name: str, given: object, model: Model) -> Vary:
    check_name(name, model.parameters, "parameter", "[vary]")
    with located(f"[vary.{name}]"):
        return build(Vary, given)


def shared_clock(
    tables: Sequence[CaseTable], counted: Sequence[CaseTable], start: Date | None, time_unit: str | None, model: Model
) -> Clock:
    """The first of the `tables` is the main one. Without a `start`, time 0 is the first row of those `counted`."""
    data = tables[0]
    if any(table.calendar != data.calendar for table in tables):
        raise InputError("One table has dates and another plain numbers. Give the latter a `start` and a `period`.")
    if time_unit is not None:
        check_name(time_unit, UNITS_PER_YEAR, "`time_unit`")
    period = next((table.period for table in (data, *counted) if counts_days(table.period)), data.period)
    origin = min(on_period(float(table.times[0]), table.period, period) for table in counted)
    if start is not None:
        with located("`start`"):
            origin = Clock.parse(start, data.calendar, period)
    data_unit = "year" if data.calendar else time_unit or data.named_unit or model.time_unit
    return Clock(origin, model.time_unit, data.calendar, data_unit, period)


def series_points(name: str, entry: Observe, data: CaseTable, clock: Clock, may_be_empty: bool) -> Points:
    with located(f"[observe.{name}]"):
        table, column = entry.table_for(name, data), series_name(entry.column or name)
        if may_be_empty and np.isnan(table[column]).all():
            zeros = dataclasses.replace(table, series={column: np.zeros(len(table.times))}, periods={})
            periods = points_of(zeros, column, None, clock)
            return periods._replace(values=periods.values * np.nan)
        points = points_of(table, column, entry.period, clock)
        if family_of(entry.likelihood).counts and (points.values < 0).any():
            raise InputError("The series has negative values, so it is no count. Use likelihood = 'normal'.")
    return points


def lined_up(points: Points, of_all_places: Points | None) -> Points:
    """One place's points of a series, on the periods that the series has in any place."""
    if of_all_places is None:
        return points
    return points.including(of_all_places) if points.present.any() else of_all_places


def process_on(
    grid: Times,
    model: Model,
    variations: Mapping[str, Variation],
    events: Sequence[Event],
    solver: Solver,
    stated: Mapping[str, float],
) -> Process:
    """Steps and pulses that miss the grid of the counts only by rounding are moved onto it."""
    fixed: dict[str, Curve] = {}
    fitted: dict[str, Callable[[ByName], Curve]] = {}
    for name, variation in variations.items():
        if (curve := variation.curve) is None:
            continue
        if (times := getattr(curve, "times", None)) is not None:
            curve = eqx.tree_at(lambda tree: tree.times, curve, snapped(times, grid))
        if isinstance(curve, FittedCurve | DividedColumn):
            fitted[name] = curve
        else:
            fixed[name] = curve
    placed = tuple(
        eqx.tree_at(lambda pulse: pulse.time, event, snapped(event.time, grid)) if isinstance(event, Pulse) else event
        for event in events
    )
    return Process(
        model=model.replace(**fixed),
        curves=fitted,
        events=placed,
        solver=jax.tree.map(np.float64, solver.checked()),
        drifts={name: variation.drift for name, variation in variations.items() if variation.drift is not None},
        stated={name: np.float64(value) for name, value in stated.items()},
    )
