"""Adding the rows of a newer table to a fitted one with the same columns."""

import dataclasses
from collections.abc import Collection

import numpy as np

from rabiesjax.base.conventions import TIME_TOLERANCE
from rabiesjax.base.errors import InputError
from rabiesjax.base.notices import Notice
from rabiesjax.base.paths import file_name
from rabiesjax.base.wording import counted
from rabiesjax.cases import CaseTable
from rabiesjax.cases import calendar as cal
from rabiesjax.cases.calendar import Floats
from rabiesjax.cases.clock import Clock
from rabiesjax.problem.newer.files import cut_periods, is_listed
from rabiesjax.problem.observe import Points


def values_at(table: CaseTable, column: str, times: Floats) -> Floats:
    """NaN at a time that the table lacks."""
    present, wanted = np.round(table.times, 9), np.round(times, 9)
    rows = np.minimum(np.searchsorted(present, wanted), len(present) - 1)
    return np.where(present[rows] == wanted, table[column][rows], np.nan)


def check_same_period(fitted: CaseTable, newer: CaseTable) -> None:
    is_coarser = fitted.calendar and all(fitted.periods.get(name) == newer.period for name in newer.series)
    lone_row = len(newer.times) == 1 and not fitted.calendar  # Its period cannot be told.
    if newer.calendar != fitted.calendar or (newer.period != fitted.period and not is_coarser and not lone_row):
        raise InputError(
            f"{newer.source} is by {newer.period}{'' if newer.calendar else ', without dates'}, and the counts that "
            f"were fitted are by {fitted.period}{'' if fitted.calendar else ', without dates'}. Give it the same "
            "`period`, and a `start` if it has no dates."
        )


def on_fitted_rows(fitted: CaseTable, newer: CaseTable) -> CaseTable:
    """Totals over longer periods, such as years, each on one row of the fitted table's shorter ones.

    That is the row which holds the fitted total of the same period, so that one replaces the other. A new total goes in
    the middle of its period.
    """
    if newer.period == fitted.period:
        return newer
    starts_of, ends_of = {}, {}
    for name in newer.series:
        filled = ((fitted.times + fitted.ends) / 2)[~np.isnan(fitted[name])]
        inside = (newer.times[:, None] <= filled) & (filled < newer.ends[:, None])  # A period has at most one.
        moments = np.where(inside.any(axis=1), inside @ filled, (newer.times + newer.ends) / 2)
        starts_of[name], ends_of[name] = _rows_at(fitted, moments)
    starts, first = np.unique(np.concatenate(list(starts_of.values())), return_index=True)
    series = {name: np.full(len(starts), np.nan) for name in newer.series}
    for name in newer.series:
        series[name][np.searchsorted(starts, starts_of[name])] = newer[name]
    ends = np.concatenate(list(ends_of.values()))[first]
    return dataclasses.replace(newer, times=starts, ends=ends, series=series, period=fitted.period)


def _rows_at(table: CaseTable, times: Floats) -> tuple[Floats, Floats]:
    """The starts and ends of the rows that would hold these times, if the table went on."""
    days = np.floor(cal.ordinals_by_day(times)).astype(np.int64)
    if table.period == "week":
        days -= (days - round(float(cal.ordinals_by_day(table.times[0])))) % 7
    return cal.bounds(days, str(table.period), offset=round(12 * table.times[0]))


def joined_on(points: Points, clock: Clock, newer: CaseTable) -> tuple[CaseTable, list[Notice]]:
    """A line list has no rows for periods without a case, so it is given zeros back to the end of the `points`."""
    if newer.period != points.period:
        return newer, []
    step, known = points.ends[-1] - points.starts[-1], len(points.starts)
    longer = points.extended(float(clock.to_model(newer.times[0], newer.period)) - step / 2, clock)
    file, skipped = file_name(newer.source), len(longer.starts) - known
    if not is_listed(newer):
        whole = points.extended(float(clock.to_model(newer.times[-1], newer.period)) - step / 2, clock)
        starts = clock.from_model(whole.starts[known:], points.period)
        if absent := int(np.sum(~np.isin(np.round(starts, 6), np.round(newer.times, 6)))):
            text = (
                f"{file} has no row for {counted(absent, 'period')} after the fit's counts, taken as missing. If no "
                "case was reported then, add rows with 0."
            )
            return newer, [Notice("periods_skipped", text, periods=absent)]
        return newer, []
    if not skipped:
        return newer, []
    starts, ends = (clock.from_model(times[known:], points.period) for times in (longer.starts, longer.ends))
    filled = np.where(np.isin(np.round(starts, 6), np.round(cut_periods(newer), 6)), np.nan, 0.0)
    series = {name: np.r_[filled, values] for name, values in newer.series.items()}
    joined = dataclasses.replace(newer, times=np.r_[starts, newer.times], ends=np.r_[ends, newer.ends], series=series)
    silent = int(np.sum(filled == 0))
    text = f"The {counted(silent, 'period')} between the fit's counts and {file} count as having no case."
    return joined, [Notice("periods_silent", text, periods=silent)] if silent else []


def without_split_period(fitted: CaseTable, newer: CaseTable) -> tuple[CaseTable, list[Notice]]:
    """The fit kept nothing of a period that its list ended within, and a list that carries on has only the rest."""
    cuts = [time for time in cut_periods(fitted) if time > fitted.times[0]]
    rows = np.isin(np.round(newer.times, 6), np.round(cuts, 6))
    if not rows.any():
        return newer, []
    label = newer.label(newer.times[rows][0])
    text = (
        f"The fitted list ended within {label}, and {file_name(newer.source)} may lack the cases up to then, so that "
        "period is missing. If this file has all of them, add --overlap replace."
    )
    series = {name: np.where(rows, np.nan, values) for name, values in newer.series.items()}
    return dataclasses.replace(newer, series=series), [Notice("period_split", text, period=label)]


def rows_before(fitted: CaseTable, newer: CaseTable, counts: Collection[str]) -> list[Notice]:
    """Rows from before the fit's first are left out, since its initial state holds there."""
    early = newer.times < fitted.times[0] - TIME_TOLERANCE
    filled = [newer[name] > 0 if is_listed(newer) else ~np.isnan(newer[name]) for name in newer.series]
    if not (periods := int(np.sum(early & np.any(filled, axis=0)))):
        return []
    cases = float(sum(np.nansum(newer[name][early]) for name in counts))
    text = (
        f"{file_name(newer.source)} has {counted(periods, 'period')} before {fitted.label(fitted.times[0])}, where the "
        "fit begins, left out. Check for a mistyped year, or fit again with them."
    )
    return [Notice("rows_before_fit", text, periods=periods, cases=cases)]


def merged(fitted: CaseTable, newer: CaseTable, settled: CaseTable | None) -> CaseTable:
    """One table with the rows of both. In its own columns and periods, `settled` has the last word."""
    later = newer.times >= fitted.times[0] - TIME_TOLERANCE
    all_starts = np.r_[fitted.times, newer.times[later]]
    new_ends = newer.ends if newer.period == fitted.period else newer.times + (fitted.ends[-1] - fitted.times[-1])
    _, first = np.unique(np.round(all_starts, 9), return_index=True)
    starts, ends = all_starts[first], np.r_[fitted.ends, new_ends[later]][first]
    if (starts[1:] < ends[:-1] - 1e-6).any():
        raise InputError(f"The periods in {newer.source} overlap those that were fitted. Start them on the same days.")
    series = {name: values_at(fitted, name, starts) for name in fitted.series}
    for name in newer.series:
        given = values_at(newer, name, starts)
        series[name] = np.where(np.isnan(given), series[name], given)
    if settled is not None:
        rows = np.isin(np.round(starts, 9), np.round(settled.times, 9))
        for name in settled.series:
            series[name][rows] = values_at(settled, name, starts[rows])
    return dataclasses.replace(fitted, times=starts, ends=ends, series=series, checksum="")


def still_incomplete(
    fitted: CaseTable, newer: CaseTable, longer: CaseTable, adds_late_cases: bool
) -> tuple[tuple[float, float], ...]:
    """The periods of the merged table whose reports are still coming in. Those that the newer file lacks stay so."""
    with_cases = np.any([values > 0 for values in newer.series.values()], axis=0)
    begins = newer.times[with_cases.argmax()] - TIME_TOLERANCE
    untouched = tuple((time, share) for time, share in fitted.incomplete if time < begins)
    if not (adds_late_cases and fitted.incomplete):
        return (*untouched, *((time, share) for time, share in newer.incomplete if time >= begins))
    # Late cases alone show nothing of the usual delay, so the fitted file's pattern moves on to the new end.
    shares = [share for _, share in fitted.incomplete]
    return (*untouched, *zip(longer.times[-len(shares) :].tolist(), shares, strict=True))
