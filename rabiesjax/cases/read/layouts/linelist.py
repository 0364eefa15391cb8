"""Line lists: one row for each case, counted by period."""

from typing import NamedTuple

import numpy as np

from rabiesjax.base.conventions import TIME_TOLERANCE
from rabiesjax.base.errors import InputError, suggestion
from rabiesjax.base.notices import Notice
from rabiesjax.cases import calendar as cal
from rabiesjax.cases.calendar import PERIODS, Floats, Integers
from rabiesjax.cases.notes import doubt
from rabiesjax.cases.read.cell import words
from rabiesjax.cases.read.files import grid as limits
from rabiesjax.cases.read.frames.frame import Column, Frame, Mask, comparable, matcher, split_by
from rabiesjax.cases.read.frames.numbers import parse_numbers
from rabiesjax.cases.read.layouts.columns import is_row_index, note_lookalikes
from rabiesjax.cases.read.layouts.edges import Edge, open_edges
from rabiesjax.cases.read.layouts.outcomes import negative_rows
from rabiesjax.cases.read.layouts.unused import note_unused_columns
from rabiesjax.cases.read.messages import first_few, option, row_details
from rabiesjax.cases.read.options import ReadOptions
from rabiesjax.cases.read.timing.axis import NO_TIME, Times
from rabiesjax.cases.read.timing.dated import read_whole_times
from rabiesjax.cases.read.timing.incomplete import dated_ahead
from rabiesjax.cases.read.timing.span import end_day, outside, start_day
from rabiesjax.cases.table import CaseTable, series_name

_QUIET_YEARS = 5


def count_events(frame: Frame, time: list[str], times: Times, options: ReadOptions) -> CaseTable:
    """The number of events in each period from the file's first to its last."""
    if not time or frame.across:
        raise InputError(f"a line list needs a column of dates. Set {option('time')} to its name.")
    dated = times.kinds != NO_TIME
    period = _period(frame, times, options)
    periods = frame.once(("periods", period), lambda whole: _Periods.of(period, times, options))
    slots = periods.numbers(times)
    first, last, doubts = frame.once(("span", period), lambda whole: _span(whole, time, periods, options))
    frame.notes.extend(doubts)
    if last - first >= limits.MAX_ROWS:
        limits.refuse_size(f"{last - first + 1:,} periods")
    label = frame.column(options.series, "series") if options.series else None
    keep = dated & ~negative_rows(frame, time, options)
    if options.id:
        keep = _first_of_each(frame, frame.column(options.id, "id"), keep, slots, label)
    elif not options.value:
        _note_repeats(frame)
    if (rows := frame.rows[~dated]).size:
        frame.warn("rows_without_time", f"rows without a time were left out: {first_few(rows)}.", **row_details(rows))
    if early := int((keep & (slots < first)).sum()):
        frame.note("events_before_start", f"{early:,} events before the first period were left out.", events=early)
    if late := int((keep & (slots > last)).sum()):
        frame.note("events_after_end", f"{late:,} events after the last period were left out.", events=late)
    keep = keep & (slots >= first) & (slots <= last) & ~outside(times, options)
    weights = np.ones(len(keep))
    if options.value:
        weights = parse_numbers(frame.column(options.value, "value"), frame, options)
    groups = _groups(frame, label, options) | _subsets(frame, options)
    if len(groups) * (last - first + 1) > limits.MAX_CELLS:
        limits.refuse_size(f"{len(groups):,} series at {last - first + 1:,} times")
    series = {}
    for name, positions in groups.items():
        counted = positions[keep[positions]]
        series[name] = np.bincount(slots[counted] - first, weights[counted], minlength=last - first + 1).astype(float)
    starts, ends = periods.bounds(np.arange(first, last + 1))
    table = CaseTable(starts, ends, series, calendar=not times.plain, period=period)
    _note_events(frame, table, events=int(keep.sum()), options=options)
    note_unused_columns(frame, time, options)
    return table


def _period(frame: Frame, times: Times, options: ReadOptions) -> str | float:
    """The period asked for, else months, else the period that the times are written in."""
    kinds = times.kinds[times.kinds != NO_TIME]
    if times.plain:
        return options.period or 1.0
    usual = PERIODS[np.bincount(kinds).argmax()]
    period = options.period or ("month" if usual == "day" else usual)
    if not isinstance(period, str):
        raise InputError(f"the times are dates, so set {option('period')} to one of: {', '.join(PERIODS)}.")
    if (vague := np.flatnonzero((times.kinds != NO_TIME) & (times.kinds < PERIODS.index(period)))).size:
        kind = PERIODS[times.kinds[vague[0]]]
        raise InputError(
            f"row {frame.rows[vague[0]]} gives only a {kind}, so it cannot be counted by {period}. "
            f"Complete its date, or set {option('period')} to '{kind}'."
        )
    return period


class _Periods(NamedTuple):
    """The periods that events are counted in, numbered without a gap.

    `offset` is where the first starts: in months after January, or for weeks in days after Sunday.
    """

    period: str | float
    offset: int

    @classmethod
    def of(cls, period: str | float, times: Times, options: ReadOptions) -> "_Periods":
        written = times.values[times.kinds == (PERIODS.index(period) if period in PERIODS else NO_TIME - 1)]
        if period == "week":  # Weeks start on Monday, unless the file or the user has others.
            return cls(period, int(written[0]) % 7 if written.size else int(options.weeks != "mmwr"))
        if period in cal.MONTHS_IN:
            return cls(period, int(cal.month_index(written[0])) % 12 if written.size else options.year_offset)
        return cls(period, 0)

    def numbers(self, times: Times) -> Integers:
        """The number of the period that each time is in."""
        values = np.nan_to_num(times.values, nan=1.0)
        if not isinstance(self.period, str):
            return np.floor(np.clip(values / self.period + TIME_TOLERANCE, -1e15, 1e15)).astype(np.int64)
        return self.of_days(values.astype(np.int64) + np.where(times.kinds == PERIODS.index("week"), 3, 0))

    def of_days(self, days: Integers) -> Integers:
        if self.period in cal.MONTHS_IN:
            return (cal.month_index(days) - self.offset) // cal.MONTHS_IN[str(self.period)]
        return (days - self.offset) // int(cal.DAYS_IN[str(self.period)])

    def first_days(self, numbers: Integers) -> Integers:
        if self.period in cal.MONTHS_IN:
            return cal.first_day(numbers * cal.MONTHS_IN[str(self.period)] + self.offset)
        return numbers * int(cal.DAYS_IN[str(self.period)]) + self.offset

    def bounds(self, numbers: Integers) -> tuple[Floats, Floats]:
        if not isinstance(self.period, str):
            return (numbers * self.period).astype(float), ((numbers + 1) * self.period).astype(float)
        return cal.bounds(self.first_days(numbers), self.period, self.offset)


def _span(whole: Frame, time: list[str], periods: _Periods, options: ReadOptions) -> tuple[int, int, list[Notice]]:
    """The first and last period of the whole file, with doubts. A district's quiet months at either end are zeros."""
    times = read_whole_times(whole, time, options)
    ahead = dated_ahead(times, options)
    times = Times(np.where(ahead, NO_TIME, times.kinds), np.where(ahead, np.nan, times.values))
    inside = (times.kinds != NO_TIME) & ~outside(times, options)
    if not inside.any():
        raise InputError(f"no case is within {option('start')} and {option('end')}. Correct them, or leave them out.")
    numbers = periods.numbers(times)[inside]
    first, last = int(numbers.min()), int(numbers.max())
    if times.plain:
        return first, last, []
    if options.start is not None:
        first = int(periods.of_days(np.array(start_day(options))))
    if options.end is not None:
        last = int(periods.of_days(np.array(end_day(options))))
    opening, following = periods.first_days(np.array([first, last + 1])).tolist()
    edges = open_edges(times, opening, following - 1, days=(following - opening) / (last - first + 1), options=options)
    can_drop = last - first + 1 > sum(edge.certain for edge in edges)
    doubts = _doubt_quiet_spell(periods.bounds(np.unique(numbers))[0], periods.period)
    if (rows := whole.rows[ahead]).size:
        text = f"rows dated after today were left out: {first_few(rows)}. Correct them, or set {option('end')}."
        doubts.append(doubt("future_dates", text, **row_details(rows)))
    for edge in edges:
        number = first if edge.option == "start" else last
        label = cal.time_label(periods.bounds(np.array([number]))[0][0], periods.period)
        dropped = edge.certain and can_drop
        doubts.append(_doubt_edge(edge, label, periods.period, dropped))
        first += dropped and edge.option == "start"
        last -= dropped and edge.option == "end"
    return first, last, doubts


def _doubt_quiet_spell(starts: Floats, period: str | float) -> list[Notice]:
    """Of the periods with an event in the whole file. One place of many may well be quiet for years."""
    quiet = np.diff(starts)
    if quiet.max(initial=0) <= _QUIET_YEARS:
        return []
    after = cal.time_label(starts[quiet.argmax()], period)
    text = f"there is no event for {quiet.max():.0f} years after {after}. Check for a mistyped year."
    return [doubt("long_quiet_spell", text, years=float(quiet.max()), after=after)]


def _doubt_edge(edge: Edge, label: str, period: str | float, dropped: bool) -> Notice:
    text = f"the records {'begin' if edge.option == 'start' else 'end'} on {edge.day}, within the {period} {label}, "
    if dropped:
        text += (
            f"which was left out as incomplete. If they cover all of it, set {option(edge.option)} to '{edge.limit}'."
        )
    else:
        text += f"which was counted as a whole one. Set {option(edge.option)} to the true {edge.option} of recording."
    return doubt("part_of_period", text, period=label, day=edge.day.isoformat(), left_out=dropped)


def _first_of_each(frame: Frame, ids: Column, dated: Mask, slots: Integers, label: Column | None) -> Mask:
    """The rows to count: the first dated one of each id. Rows of one id must agree on period and series."""
    if not ids.present.any():
        raise InputError(f"'{ids.name}' is empty. Set {option('id')} to the column that identifies a case.")
    known = np.flatnonzero(ids.present & dated)
    _, firsts, inverse = np.unique(ids.codes[known], return_index=True, return_inverse=True)
    originals = known[firsts][inverse]
    for what, keys in [("period", slots), *([(f"'{label.name}'", label.keys)] if label else [])]:
        if (clash := np.flatnonzero(keys[known] != keys[originals])).size:
            raise ids.error(
                known[clash[0]],
                f"is also in row {frame.rows[originals[clash[0]]]}, with another {what}. Correct one of the rows, or "
                f"set {option('id')} to a column that identifies one case.",
            )
    keep = dated & ~ids.present
    if (rows := frame.rows[keep]).size:
        text = f"rows without '{ids.name}' were each counted: {first_few(rows)}."
        frame.warn("rows_without_id", text, column=ids.name, **row_details(rows))
    keep[known[firsts]] = True
    repeats = len(known) - len(firsts)
    text = f"{repeats:,} rows repeat an earlier '{ids.name}' and were not counted again."
    frame.note("repeated_ids_dropped", text, column=ids.name, count=repeats)
    return keep


def _note_repeats(frame: Frame) -> None:
    """Warn if rows look like the same event: by a column of identifiers, or by being alike in every other cell."""
    total = len(frame.rows)
    ids = [column for column in frame.columns if words.names_id(column.name) and column.present.mean() > 0.5]
    distinct = {column: len(np.unique(column.codes[column.present])) + int((~column.present).sum()) for column in ids}
    if repeated := [column for column in ids if distinct[column] < total]:
        column = max(repeated, key=distinct.__getitem__)
        frame.warn(
            "repeated_ids_counted",
            f"the {total:,} rows hold only {distinct[column]:,} different values of '{column.name}', so "
            f"events may be repeated, and every row was counted. To drop the repeats, set {option('id')} to "
            f"'{column.name}'.",
            column=column.name,
            count=total,
            distinct=distinct[column],
        )
    compared = [i for i, column in enumerate(frame.columns) if not is_row_index(column, frame)]
    if not ids and (repeats := total - len(np.unique(frame.codes[:, compared], axis=0))):
        frame.warn(
            "repeated_rows_counted",
            f"{repeats:,} rows repeat another row exactly, and every row was counted. If they are the same "
            f"events, set {option('id')} to a column that identifies a case.",
            count=repeats,
        )


def _groups(frame: Frame, label: Column | None, options: ReadOptions) -> dict[str, Integers]:
    """The rows of each series. A series of the file that has no row here is all zeros."""
    groups = {series_name(options.value or "cases"): np.arange(len(frame.rows))}
    if label:
        known = frame.whole.column(label.name)
        is_filtered = series_name(label.name) in map(series_name, options.where or ())
        names = [comparable(word) for word in sorted((label if is_filtered else known).words, key=lambda w: not w)]
        groups = {name if name not in label.missing else "unknown": np.zeros(0, np.int64) for name in names}
        for positions in split_by(np.where(label.present, label.keys, -1)):
            groups[comparable(label.word(positions[0])) if label.present[positions[0]] else "unknown"] = positions
    for name in options.columns or ():
        if series_name(name) not in groups:
            raise InputError(f"{option('columns')} names no series: '{name}'. {suggestion(name, groups)}")
    return {name: groups[name] for name in map(series_name, options.columns or groups)}


def _subsets(frame: Frame, options: ReadOptions) -> dict[str, Integers]:
    """The rows of each series that is named after a column, and counts those with some of its values."""
    subsets = {}
    for name, values in (options.subset or {}).items():
        column, known = frame.column(name, "subset"), frame.whole.column(name, "subset")
        for value in (value for value in values if not known.test(matcher(value)).any()):
            choices = suggestion(value, filter(None, known.words[:1000]))
            frame.warn("subset_without_rows", f"no row has '{value}' in '{column.name}'. {choices}", column=column.name)
        chosen = np.any([column.test(matcher(value)) for value in values], axis=0)
        series = series_name(column.name)
        subsets[series] = np.flatnonzero(chosen)
        text = f"The series '{series}' counts again all rows with {first_few(map(repr, values))} in '{column.name}'."
        frame.note("subset_counted", text, series=series)
    return subsets


def _note_events(frame: Frame, table: CaseTable, events: int, options: ReadOptions) -> None:
    unit = table.period if table.calendar else "period"
    frame.note(
        "line_list",
        f"Read as a line list of {events:,} {'records' if options.value else 'events'}, counted by {unit} from "
        f"{table.label(table.times[0])} to {table.label(table.times[-1])}. Within that span, a {unit} without rows "
        f"is zero. The first and last {unit} may be incomplete.",
        events=events,
        period=table.period,
        of_patients=[name for name in frame.names if words.names_patient(name)],
    )
    note_lookalikes(frame, list(table.series))
