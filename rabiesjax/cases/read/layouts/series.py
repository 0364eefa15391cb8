"""One series of counts on its periods: running totals, zeros that were left out, and rows that cover more time."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rabiesjax.cases import calendar as cal
from rabiesjax.cases.calendar import Floats, Integers
from rabiesjax.cases.read.cell import words
from rabiesjax.cases.read.files import grid as limits
from rabiesjax.cases.read.frames.frame import Frame, Mask
from rabiesjax.cases.read.messages import first_few, option, quoted
from rabiesjax.cases.read.options import ReadOptions

_POPULATION = 1000  # Numbers that are never below this are not taken for cases, unless their name says so.
_LONGER = {"day": (7, 30, 31), "week": (4, 5, 52, 53), "month": (3, 6, 12), "quarter": (2, 4), "half-year": (2,)}


def may_be_cases(name: str, values: Floats) -> bool:
    """Whether a series can be counts of cases, and not a population or a share."""
    seen = values[~np.isnan(values)]
    if not seen.size or (seen % 1).any() or words.names_level(name):
        return False
    if words.names_counts(name) or words.names_cumulative(name) or words.is_positive(name):
        return True
    least, changes = seen.min(), np.abs(np.diff(seen)) / np.maximum(seen[1:], 1)
    is_steady = least >= 20 and seen.max() <= 10 * least and bool(changes.size) and np.median(changes) < 0.05
    return bool(least < _POPULATION and not is_steady)


@dataclass
class TimeSeries:
    """The values of one series in order of time. `blank` marks the empty cells, and `rows` are those of the file."""

    name: str
    starts: Floats
    ends: Floats
    values: Floats
    period: str | float
    blank: Mask
    rows: Integers

    @cached_property
    def seen(self) -> Floats:
        return self.values[~np.isnan(self.values)]

    @cached_property
    def is_cases(self) -> bool:
        return may_be_cases(self.name, self.values)

    @cached_property
    def offsets(self) -> Integers:
        """How many periods after the first each value is."""
        return np.round(self.periods_to(self.starts)).astype(np.int64)

    def periods_to(self, times: Floats) -> Floats:
        """The number of periods from the first one's start to each time."""
        if not isinstance(self.period, str):
            return (times - self.starts[0]) / self.period
        if self.period in cal.MONTHS_IN:
            return (times - self.starts[0]) * 12 / cal.MONTHS_IN[self.period]
        return (cal.ordinals_by_day(times) - cal.ordinals_by_day(self.starts[0])) / cal.DAYS_IN[self.period]

    def starts_at(self, offsets: Integers) -> Floats:
        if not isinstance(self.period, str):
            return self.starts[0] + offsets * self.period
        if self.period in cal.MONTHS_IN:
            return cal.years_by_month(round(self.starts[0] * 12) + offsets * cal.MONTHS_IN[self.period])
        return cal.years_by_day(
            round(float(cal.ordinals_by_day(self.starts[0]))) + offsets * int(cal.DAYS_IN[self.period])
        )

    def label(self, position: int | np.integer) -> str:
        time = self.starts[position]
        return cal.time_label(time, self.period) if isinstance(self.period, str) else f"{time:.10g}"

    def restarts(self) -> Mask:
        """Where the values start again, if they fall only at the turn of a year, whatever month it begins in."""
        present = ~np.isnan(self.values)
        falls, restarting = np.diff(self.seen) < 0, np.zeros(len(self.starts), dtype=bool)
        if self.period in cal.PERIODS[1:] and 0 < falls.sum() <= self.ends[-1] - self.starts[0] + 1:
            for month in range(12):
                turns = np.diff(np.floor((self.starts + self.ends)[present] / 2 - month / 12)) > 0
                if turns[falls].all() and falls[turns].mean() >= 0.5:
                    restarting[present] = np.r_[False, turns]
                    break
        return restarting


def as_new_cases(frame: Frame, series: list[TimeSeries], options: ReadOptions) -> list[TimeSeries]:
    """The series, with running totals turned into new cases if the user asks for that, and doubted if not."""
    if options.cumulative is False:
        return series
    signs = {counts.name: sign for counts in series if counts.is_cases and (sign := _sign_of_running_total(counts))}
    if options.cumulative:
        chosen = signs or [counts.name for counts in series if counts.is_cases]
        return [_differences(frame, counts) if counts.name in chosen else counts for counts in series]
    for column in series:
        if column.name not in signs:
            continue
        if source := next((other for other in series if _adds_up_to(other, column)), None):
            text = f"'{column.name}' is the running total of '{source.name}', not a series of its own."
            frame.note("total_series", text, column=column.name, parts=[source.name])
        else:
            frame.warn(
                "cumulative_counts",
                f"'{column.name}' {signs[column.name]}, so the counts may be cumulative, but they were read as "
                f"new cases in each period. If they are running totals, set {option('cumulative')} to true; if not, to "
                "false (--no-cumulative).",
                about=column.name,
            )
    return series


def _sign_of_running_total(series: TimeSeries) -> str | None:
    if words.names_cumulative(series.name):
        return "is named as a running total"
    steps = np.diff(series.seen)
    rises, falls = int((steps > 0).sum()), -steps[steps < 0]
    # Counts that rise for some years are common. Over months, scatter alone would make one fall.
    if not falls.size:
        early, late = (half.sum() / max(len(half), 1) for half in np.array_split(steps, 2))
        is_line_from_zero = series.seen[0] <= 2 * early and late <= 2 * early
        needed = 5 if series.period in cal.PERIODS[1:] or is_line_from_zero else 7
        return "never falls" if rises >= needed else None
    if len(falls) == 1 and rises >= 12 and falls[0] <= np.median(steps) and series.period != "year":
        return "falls only once, and by little"  # As when a total is corrected.
    return "never falls within a year" if rises >= 8 and series.restarts().any() else None


def _adds_up_to(new: TimeSeries, total: TimeSeries) -> bool:
    if new is total or not np.array_equal(new.starts, total.starts) or len(new.starts) < 3:
        return False
    return bool((np.diff(total.values) == new.values[1:]).mean() > 0.7)


def _differences(frame: Frame, series: TimeSeries) -> TimeSeries:
    totals, restarts = series.values, series.restarts()
    new = np.diff(totals, prepend=np.nan)
    if (totals[restarts] > 0.75 * np.roll(totals, 1)[restarts]).all():
        restarts[:] = False  # A small fall is a correction.
    new[restarts & ~np.isnan(new)] = totals[restarts & ~np.isnan(new)]
    new[1:][np.diff(series.offsets) > 1] = np.nan
    if (fell := np.flatnonzero(new < 0)).size:
        frame.warn(
            "running_total_falls",
            f"the running total '{series.name}' falls in {first_few(map(series.label, fell))}. Such a period was left "
            "missing, and an earlier one has too many cases.",
            about=series.name,
        )
        new[fell] = np.nan
    first = int(np.flatnonzero(~np.isnan(totals))[0])
    text = f"The running totals of '{series.name}' were turned into new cases in each period"
    text += ", starting again each year." if restarts.any() else "."
    if totals[first] <= 2 * np.nanmax(np.r_[new, 1]):
        new[first] = totals[first]
    else:
        text += f" The first, {totals[first]:g}, must include earlier cases, and was left missing."
    frame.note("running_totals", text, column=series.name)
    return replace(series, values=new, blank=np.zeros(len(new), dtype=bool))


def with_zeros(frame: Frame, series: TimeSeries, span: Floats | None, options: ReadOptions) -> TimeSeries:
    """The series with the zeros that the options ask for: in its empty cells, and in the whole `span` of time."""
    if words.names_level(series.name) or (series.seen.size and not series.is_cases):
        return series
    if options.blank == "zero" and series.blank.any():
        text = f"{series.blank.sum():,} empty cells of '{series.name}' were read as zero."
        frame.note("blanks_as_zero", text, column=series.name, count=int(series.blank.sum()))
        series = replace(series, values=np.where(series.blank, 0.0, series.values), blank=np.zeros_like(series.blank))
    if span is None or not series.seen.size:
        return series
    first, last = np.floor(series.periods_to(span) + 1e-6).astype(np.int64)
    first, last = min(first, 0), max(last, series.offsets[-1])
    if last - first >= limits.MAX_ROWS:
        limits.refuse_size(f"{last - first + 1:,} periods")
    edges = series.starts_at(np.arange(first, last + 2))
    values, rows = np.zeros(len(edges) - 1), np.zeros(len(edges) - 1, dtype=np.int64)
    values[series.offsets - first], rows[series.offsets - first] = series.values, series.rows
    added = len(values) - len(series.values)
    text = f"{added:,} periods without a row of '{series.name}' were read as zero."
    frame.note("absent_as_zero", text, column=series.name, count=added)
    return TimeSeries(
        series.name, edges[:-1], edges[1:], values, series.period, np.zeros(len(values), dtype=bool), rows
    )


def doubt_spacing(frame: Frame, series: list[TimeSeries], options: ReadOptions) -> None:
    """Doubt what the periods without a count mean."""
    cases = [counts for counts in series if counts.is_cases and len(counts.seen) > 2]
    for column in cases:
        if _doubt_order(frame, column):
            continue
        if not options.period and (_doubt_longer_totals(frame, column) or _doubt_regular_totals(frame, column)):
            continue
        # A table with a row for dogs has no need to leave out a zero for cats.
        alongside = [other.values for other in cases if np.array_equal(other.rows, column.rows)]
        if options.absent is None and not (np.nan_to_num(alongside, nan=1) == 0).all(axis=0).any():
            _doubt_zeros(frame, column, np.diff(column.offsets) - 1, "have no row", "absent")
        if options.blank is None and (column.seen > 0).all():
            blanks_before = np.cumsum(column.blank)[~np.isnan(column.values)]
            _doubt_zeros(frame, column, np.diff(blanks_before), "are empty", "blank")


def _doubt_zeros(frame: Frame, series: TimeSeries, gaps: Integers, state: str, remedy: str) -> None:
    """`gaps` are the numbers of periods without a count between each two that have one."""
    lacking, least = int(gaps.sum()), series.seen.min()
    is_regular = bool((gaps == gaps[0]).all()) and gaps[0] > 1
    share = lacking / (lacking + len(series.seen))
    is_scattered = np.count_nonzero(gaps) > 1 and (least <= 2 or (least <= 5 and share >= 0.25))
    if not is_regular and (is_scattered or (lacking > 1 and np.median(series.seen) <= 2 and share >= 0.2)):
        counts = f"no count of '{series.name}' is zero" if least else "no row is all zeros"
        frame.warn(
            "absent_zeros" if remedy == "absent" else "blank_zeros",
            f"{counts} and {lacking:,} periods {state}, so zeros were probably left out. They were read as missing, "
            f"which overstates the cases. Set {option(remedy)} to 'zero' if there were none, or else to 'missing'.",
            about=series.name,
            count=lacking,
        )


def _doubt_longer_totals(frame: Frame, series: TimeSeries) -> bool:
    """Doubt counts that stand far apart in a series of short periods, if they are regular or as large as totals."""
    present = np.flatnonzero(~np.isnan(series.values))
    steps, values = np.diff(series.offsets[present]), series.seen
    close = np.r_[steps == 1, False] | np.r_[False, steps == 1]
    if close.sum() < 2 or close.all():
        return False
    longer = np.isin(steps, _LONGER.get(str(series.period), ()))
    room = np.maximum(np.r_[steps, 0], np.r_[0, steps])
    usual = max(float(values[close].mean()), 0.5)
    large = ~close & (values >= 0.4 * room * usual) & (values >= max(1.5 * values[close].max(), 8))
    spaced = ~close & (np.r_[longer, False] | np.r_[False, longer]) & (room >= 3)
    regular = spaced.sum() >= 3 and spaced.sum() == (~close).sum() and np.ptp(room[spaced]) <= 1
    if not (suspects := present[spaced if regular and values[spaced].mean() >= 1.5 * usual else large]).size:
        return False
    frame.warn(
        "longer_totals",
        f"the spacing of {quoted(series.name)} changes. The rows for {first_few(map(series.label, suspects))} are far "
        f"apart and may be totals over the longer period, but each was read as one {series.period}. Leave them out "
        f"with {option('start')} or {option('end')}; if they are right, set {option('period')} to '{series.period}'.",
        about=series.name,
        rows=[int(row) for row in series.rows[suspects[:20]]],
    )
    return True


def _doubt_regular_totals(frame: Frame, series: TimeSeries) -> bool:
    """Doubt cases that come only once in each longer period, as weekly totals do among empty or zero days."""
    filled = np.flatnonzero(series.values > 0)
    steps = np.diff(series.offsets[filled])
    if len(steps) < 3 or steps.min() < 2 or np.isin(steps, _LONGER.get(str(series.period), ())).mean() < 0.7:
        return False
    is_among_blanks = (series.seen > 0).mean() > 0.5
    if is_among_blanks and np.diff(series.starts[filled]).min() > 0.97:
        return False  # One value a year has a doubt of its own.
    if not is_among_blanks and np.median(series.values[filled]) < 3:
        return False  # Single cases can fall evenly by coincidence.
    frame.warn(
        "longer_totals",
        f"{quoted(series.name)} has cases only every {np.median(steps):.0f} {series.period}s. They may be totals over "
        f"that time, but each was read as one {series.period}. If they are totals, keep only their rows; if they are "
        f"right, set {option('period')} to '{series.period}'.",
        about=series.name,
        rows=[int(row) for row in series.rows[filled[:20]]],
    )
    return True


def _doubt_order(frame: Frame, series: TimeSeries) -> bool:
    """Doubt a row that breaks the file's order of time just where one period lacks a row."""
    order = np.argsort(series.rows, kind="stable")
    offsets = series.offsets[order]
    if len(offsets) < 5 or len(np.unique(series.rows)) < len(offsets):
        return False
    before, here, after = offsets[:-2], offsets[1:-1], offsets[2:]
    astray = np.flatnonzero((np.abs(after - before) == 2) & (np.abs(here - before) > 3)) + 1
    astray = astray[~np.isin((offsets[astray - 1] + offsets[astray + 1]) // 2, offsets)]
    if astray.size and (np.abs(np.diff(offsets)) == 1).mean() >= 0.5:
        position = order[astray[0]]
        frame.warn(
            "row_out_of_order",
            f"row {series.rows[position]} was placed at {series.label(position)}, though it stands between "
            f"{series.label(order[astray[0] - 1])} and {series.label(order[astray[0] + 1])}. Check its time.",
            row=int(series.rows[position]),
        )
        return True
    return False
