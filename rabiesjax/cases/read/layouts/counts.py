"""Tables of counts, wide or long: which cells make each series, and on which periods."""

import datetime as dt

import numpy as np

from rabiesjax.base.errors import InputError
from rabiesjax.cases import calendar as cal
from rabiesjax.cases.calendar import PERIODS, Floats, Integers
from rabiesjax.cases.read.cell import words
from rabiesjax.cases.read.cell.values import any_number
from rabiesjax.cases.read.files import grid as limits
from rabiesjax.cases.read.frames.frame import Column, Frame
from rabiesjax.cases.read.frames.numbers import holds_numbers, parse_numbers
from rabiesjax.cases.read.layouts.columns import Source, find_series, is_row_index
from rabiesjax.cases.read.layouts.series import TimeSeries, as_new_cases, doubt_spacing, with_zeros
from rabiesjax.cases.read.messages import first_few, option, quoted, row_details
from rabiesjax.cases.read.options import ReadOptions
from rabiesjax.cases.read.timing.axis import NO_TIME, Times
from rabiesjax.cases.read.timing.dated import read_whole_times
from rabiesjax.cases.read.timing.fiscal import doubt_calendar_years
from rabiesjax.cases.read.timing.span import end_day, outside, start_day
from rabiesjax.cases.table import CaseTable

_DAY = PERIODS.index("day")
_MOST_CHECKED = 200  # Series whose spacing is looked at.


class NoCountsError(InputError):
    """The rows hold no count at all. Among many places, that does not stop the others."""


def read_counts(frame: Frame, time: list[str], times: Times, options: ReadOptions) -> CaseTable:
    """The table of a frame whose cells are counts."""
    frame, times = _inside_span(frame, times, options)
    sources = find_series(frame, time, times, options)
    values = {name: parse_numbers(source.column, frame, options) for name, source in sources.items()}
    has_zeros = options.blank == "zero" and any("" in source.column.words for source in sources.values())
    if not has_zeros and all(np.isnan(series).all() for series in values.values()):
        raise NoCountsError(f"every value of {first_few(values)} is missing. Fill in the counts, or pick other rows.")
    used = np.zeros(len(frame.rows), dtype=bool)
    for name, (_, positions) in sources.items():
        used[positions] = True
        if (lost := np.flatnonzero((times.kinds[positions] == NO_TIME) & ~np.isnan(values[name]))).size:
            raise InputError(
                f"row {frame.rows[positions[lost[0]]]} has values but no time. Give its time, or delete it."
            )
    shared = _shared_period(frame, Times(times.kinds[used], times.values[used]), options)
    placed = [
        _place(frame, name, source, values[name], times, shared=shared, time=time, options=options)
        for name, source in sources.items()
    ]
    doubt_spacing(frame, placed[:_MOST_CHECKED], options)
    placed = as_new_cases(frame, placed, options)
    if "zero" in (options.absent, options.blank):
        spans = {
            series.period: _whole_span(frame, time, series.period, options)
            for series in placed
            if options.absent == "zero"
        }
        placed = [with_zeros(frame, series, spans.get(series.period), options) for series in placed]
    table = _assemble(placed, times)
    if options.start is not None and not times.plain and table.times[0] > cal.years_by_day(start_day(options) + 3):
        first = table.label(table.times[0])
        frame.note("late_first_row", f"The first row is {first}, later than {option('start')}.", first=first)
    if table.period == "year" and not (table.times % 1).any():
        doubt_calendar_years(frame, time, times, options)
    _note_periods(frame, table, options)
    _note_totals(frame, table)
    return table


def _shared_period(frame: Frame, times: Times, options: ReadOptions) -> str | float | None:
    """The period of the rows whose time does not say it: plain numbers and full dates."""
    if times.plain:
        gaps = np.diff(np.unique(times.values[times.kinds != NO_TIME]))
        return options.period or (float(f"{gaps.min():.10g}") if gaps.size else 1.0)
    if isinstance(options.period, float) and (options.period != 1 or (times.kinds > 0).any()):
        raise InputError(f"the times are dates, so set {option('period')} to one of: {', '.join(PERIODS)}.")
    if isinstance(options.period, str):
        if times.kinds.max() < PERIODS.index(options.period):
            raise InputError(
                f"the times are {PERIODS[times.kinds.max()]}s, which cannot be split into {options.period}s. "
                f"Leave {option('period')} out."
            )
        return options.period
    days = np.unique(times.values[times.kinds == _DAY]).astype(np.int64)
    if not days.size:
        return None
    if (period := cal.period_of_dates(days)) is None:
        examples = first_few(map(dt.date.fromordinal, days[:3].tolist()))
        raise InputError(
            f"the dates ({examples}) do not show how long a period is. Set "
            f"{option('period')} to one of: {', '.join(PERIODS)}. If each row is one case, set {option('layout')} "
            "to 'line-list'."
        )
    text = f"From their spacing, each date stands for a {period}. If not, set {option('period')}."
    frame.note("period_from_spacing", text, period=period)
    return period


def _place(
    frame: Frame,
    name: str,
    source: Source,
    values: Floats,
    times: Times,
    shared: str | float | None,
    time: list[str],
    options: ReadOptions,
) -> TimeSeries:
    """Put a series on its periods, and refuse rows that cover the same time."""
    kinds = times.kinds[source.positions]
    filled = kinds[~np.isnan(values)]
    kind = int(np.bincount(filled).argmax()) if filled.size else int(times.kinds.max())
    if (odd := np.flatnonzero((kinds != kind) & ~np.isnan(values))).size:
        raise InputError(
            f"row {source.column.rows[odd[0]]}: '{name}' is given for a {PERIODS[kinds[odd[0]]]} here and by "
            f"{PERIODS[kind]} elsewhere. Write its times the same way, and delete the row if it is a total."
        )
    order = np.flatnonzero(kinds == kind)
    order = order[np.argsort(times.values[source.positions[order]], kind="stable")]
    positions, values = source.positions[order], values[order]
    at = times.values[positions]
    if isinstance(shared, float):
        period: str | float = shared
        starts, ends = at, at + shared
    else:
        period = PERIODS[kind]
        if shared and PERIODS.index(shared) <= kind and (options.period or kind == _DAY):
            period = shared
        days = at.astype(np.int64)
        is_long = len(source.positions) < len(frame.rows) and not frame.across
        yearly = len(days) > 2 and np.isin(np.diff(days), (365, 366)).all()
        if is_long and yearly and kind == _DAY and period != "year" and not options.period:
            period = "year"
            text = f"'{name}' has one date a year and was read as yearly. If not, set {option('period')}."
            frame.note("yearly_dates", text, column=name)
        if PERIODS[kind] == "week" and period != "week":
            days += 3  # A week belongs to the month or year that holds its middle day.
        offset = cal.month_index(days) if period == PERIODS[kind] else options.year_offset
        starts, ends = cal.bounds(days, str(period), offset)
    if (clash := np.flatnonzero(starts[1:] < ends[:-1] - 1e-6 * (ends - starts)[:-1])).size:
        pair = np.sort(positions[clash[0] : clash[0] + 2])
        when = cal.time_label(starts[clash[0]], period) if isinstance(period, str) else f"{starts[clash[0]]:.10g}"
        if at[clash[0]] == at[clash[0] + 1] or frame.rows[pair[0]] == frame.rows[pair[1]]:
            raise _repeat_error(frame, pair, when, time, times)
        raise InputError(
            f"row {frame.rows[pair[1]]}: its period ({period}) overlaps that of row {frame.rows[pair[0]]}, at {when}. "
            f"Rows are never added up. Correct the time or set {option('period')} to a shorter one. If the spacing "
            f"changes, read one stretch with {option('start')} or {option('end')}. To add up records, set "
            f"{option('layout')} to 'line-list' and {option('value')} to the column of counts."
        )
    blank = source.column.test(lambda word: not word)[order]
    return TimeSeries(name, starts, ends, values, period, blank, frame.rows[positions])


def _repeat_error(frame: Frame, pair: Integers, when: str, time: list[str], times: Times) -> InputError:
    """Why two rows may have the same time: another table, a column that was not understood, or a mistake."""
    first, second = frame.rows[pair]
    if first == second:
        return InputError(
            f"row {first}: {when} appears twice among the times across the top. Keep one column for each."
        )
    message = f"row {second}: the time {when} appears twice, here and in row {first}."
    differing = [c for c in frame.columns if c.name not in time and c.keys[pair[0]] != c.keys[pair[1]]]
    differing = [column for column in differing if not is_row_index(column, frame)]
    moments = np.unique(times.values, return_inverse=True)[1]
    is_usual = (np.bincount(moments)[moments] > 1).mean() > 0.5
    keys = [c for c in differing if not holds_numbers(c) or words.role(c.name) or words.names_id(c.name)]
    if is_usual and not frame.across:
        # Numbers tell rows apart, as those of places or of weeks do, if each comes once a time and they are few.
        keys += [c for c in differing[:-1] if _tells_apart(c, moments) and not words.names_counts(c.name)]
    if keys:
        column = min(keys, key=lambda c: (not words.role(c.name), words.names_id(c.name), len(c.words)))
        example = quoted(column.word(pair[0]))
        as_time = (
            f" If it is a part of the year, number it, set {option('time')} to '{time[0]}' and '{column.name}', and "
            f"{option('period')} to what it counts."
        )
        return InputError(
            f"{message} The rows differ in '{column.name}' and are never added up. Pick one with {option('where')}, "
            f"such as {column.name}={example}, or set {option('series')} to '{column.name}'."
            + (as_time if len(time) == 1 and times.kinds.max() == 0 else "")
            + f" If each row is one case, set {option('id')}, or {option('layout')} to 'line-list'."
        )
    if is_usual and (breaks := [row for row in frame.skipped if first < row < second]):
        last = frame.rows[frame.rows < breaks[-1]].max()
        return InputError(
            f"{message} It seems that a second table starts at row {frame.rows[frame.rows > last].min()}. To read the "
            f"first, set {option('last_row')} to {last}; for the second, set {option('header')} to its header's row."
        )
    remedy = (
        "Most times repeat, and no column tells their rows apart." if is_usual else "Delete or correct one of the rows."
    )
    return InputError(
        f"{message} {remedy} If they are different places, pick one with {option('where')}; if each row is one case, "
        f"set {option('layout')} to 'line-list', and to add up a column, {option('value')} as well."
    )


def _tells_apart(column: Column, moments: Integers) -> bool:
    distinct = len(np.unique(moments * len(column.words) + column.keys))
    return distinct == len(moments) and len(column.words) <= 1.5 * np.bincount(moments).max()


def _assemble(placed: list[TimeSeries], times: Times) -> CaseTable:
    """Align the series on the union of their periods' starts."""
    starts = np.unique(np.concatenate([series.starts for series in placed]))
    if len(starts) * len(placed) > limits.MAX_CELLS:
        limits.refuse_size(f"{len(placed):,} series at {len(starts):,} times")
    ends, aligned = np.full(len(starts), np.inf), {}
    for series in placed:
        at = np.searchsorted(starts, series.starts)
        ends[at] = np.minimum(ends[at], series.ends)
        aligned[series.name] = np.full(len(starts), np.nan)
        aligned[series.name][at] = series.values
    if times.plain:
        return CaseTable(starts, ends, aligned, period=placed[0].period)
    finest = max((str(series.period) for series in placed), key=PERIODS.index)
    longer = {series.name: str(series.period) for series in placed if series.period != finest}
    return CaseTable(starts, ends, aligned, calendar=True, period=finest, periods=longer)


def _inside_span(frame: Frame, times: Times, options: ReadOptions) -> tuple[Frame, Times]:
    """The rows from `start` to `end`."""
    if not (left_out := outside(times, options)).any():
        return frame, times
    if left_out[times.kinds != NO_TIME].all():
        raise InputError(
            f"the file has its own times, and none is within {option('start')} and {option('end')}. Leave them out, "
            "or correct them."
        )
    rows = np.unique(frame.rows[left_out])
    text = f"{left_out.sum():,} periods before `start` or after `end` were left out, in rows {first_few(rows)}."
    frame.note("outside_span", text, **row_details(rows))
    kept = frame.take(~left_out)
    kept.notes = frame.notes
    return kept, Times(times.kinds[~left_out], times.values[~left_out])


def _whole_span(frame: Frame, time: list[str], period: str | float, options: ReadOptions) -> Floats:
    """The first and last time of the whole file, or those given: a district's quiet months at either end count too."""
    times = frame.once("times", lambda whole: read_whole_times(whole, time, options))
    ends = np.array([np.nanmin(times.values), np.nanmax(times.values)])
    if times.plain:
        return ends if options.end is None else np.array([ends[0], any_number(str(options.end))])
    ends[0] = ends[0] if options.start is None else start_day(options)
    ends[1] = ends[1] if options.end is None else end_day(options)
    return cal.years_on_axis(ends, period)


def _note_periods(frame: Frame, table: CaseTable, options: ReadOptions) -> None:
    """Note the gaps, and the series with another period than the table's."""
    if table.period == "half-year" and not options.period:
        frame.warn(
            "half_years",
            f"the periods are half-years (semesters), so each count covers six months. To keep them, set "
            f"{option('period')} to 'half-year'. To add them up by year, set it to 'year', {option('layout')} to "
            f"'line-list' and {option('value')} to the column of counts.",
        )
    for name, period in table.periods.items():
        frame.note("own_period", f"'{name}' is reported by {period}.", column=name, period=period)
    gaps = np.flatnonzero(table.times[1:] - table.ends[:-1] > 0.5 * (table.ends - table.times)[:-1])
    if gaps.size:
        first = table.label(table.times[gaps[0]])
        count = "a gap" if gaps.size == 1 else f"{gaps.size:,} gaps, the first"
        text = f"The times have {count} after {first}. Periods without a row are missing, not zero."
        frame.note("gaps_in_time", text, gaps=gaps.size, after=first)
    if table.period in PERIODS[1:]:
        for name, values in table.series.items():
            at = table.times[~np.isnan(values)]
            if name not in table.periods and len(at) > 1 and (np.abs(np.diff(at) - 1) < 0.03).all():
                frame.warn(
                    "one_value_a_year",
                    f"'{name}' has one value a year, and each was read as covering one {table.period}. "
                    "If they are yearly totals, set this series' `period` to 'year'.",
                    column=name,
                    about=name,
                    period=table.period,
                )


def _note_totals(frame: Frame, table: CaseTable) -> None:
    """Find series that are the sum of a run of neighbouring series, so that nobody counts their cases twice."""
    names = list(table.series)
    if not 2 < len(names) <= 60 or len(table.times) < 3:
        return
    values = np.nan_to_num(np.array(list(table.series.values())))
    sums = values.sum(axis=1)
    for i, name in enumerate(names):
        runs = [range(i + 1, end + 1) for end in range(i + 2, len(names))] + [range(k, i) for k in range(i - 1)]
        for run in map(list, runs):
            may_add_up = np.count_nonzero(sums[run]) > 1 and sums[run].sum() == sums[i]
            if may_add_up and (values[run].sum(axis=0) == values[i]).all():
                parts = [names[k] for k in run]
                text = f"'{name}' is the total of {first_few(parts)}, not a series of its own."
                frame.note("total_series", text, column=name, parts=parts)
                break
