"""Which columns hold the time, and which rows have none because they are totals."""

import re
from dataclasses import replace

import numpy as np

from rabiesjax.base.errors import InputError
from rabiesjax.cases import calendar as cal
from rabiesjax.cases.calendar import PERIODS
from rabiesjax.cases.read.cell import words
from rabiesjax.cases.read.cell.dates import compact_stamp, is_datum, is_time, is_year, stamp_of, year_of
from rabiesjax.cases.read.cell.values import any_number
from rabiesjax.cases.read.frames.frame import Column, Frame, Mask
from rabiesjax.cases.read.frames.numbers import holds_numbers
from rabiesjax.cases.read.messages import first_few, option, quoted, row_details
from rabiesjax.cases.read.options import ReadOptions
from rabiesjax.cases.read.timing.axis import NO_TIME, Times
from rabiesjax.cases.read.timing.dated import read_times
from rabiesjax.cases.read.timing.parts import counted_part, part_by_values, part_number
from rabiesjax.cases.read.timing.span import last_days

_Named = dict[str | None, list[Column]]
_MOST_SUMMARIES = 4  # More rows than this without a time are a fault of the time column.
_SAMPLE = 3000  # The rows on which two columns of times are compared.


def find_time(frame: Frame, options: ReadOptions, group: str | None = None) -> list[str]:
    """The names of the columns that give the time: one, or a year and its parts, or none.

    `group` is the column by which the rows will be split.
    """
    if options.time and not (frame.across and "series" in frame.names):
        return [frame.column(name).name for name in options.time]
    if frame.across:
        parts = [c for c in frame.columns[:-2] if words.role(c.name) or c.share(is_time) > 0.5 or part_by_values(c)]
        return [column.name for column in (*parts, frame.columns[-2])]
    reserved = {str(name).lower() for name in (options.id, options.series, options.value, *(options.columns or ()))}
    columns = [c for c in frame.columns if c.present.any() and (c.name.lower() not in reserved or words.role(c.name))]
    columns = [column for column in columns if column.name.lower() != str(options.reported_on).lower()]
    dates = [column for column in columns if column.share(_is_day) >= 0.5]
    periods = [column for column in columns if column not in dates and _holds_periods(column)]
    named = _by_role(frame, [column for column in columns if column not in dates and column not in periods])
    picked = {str(name).lower() for name in (group, *(options.where or ()))}
    free = [column for column in columns if column.name.lower() not in picked and column not in dates]
    if frame.grid.rows_are_dated:
        free = []
    if named or periods:
        # A date column that is mostly empty, or that only says when a row was entered, does not outrank a period.
        dates = [c for c in dates if c.present.mean() > 0.5 and len(c.words) > 1 and not words.names_entry(c.name)]
    dates = [column for column in dates if not words.names_entry(column.name)] or dates
    if not dates:
        stated = _period_columns(frame, periods, named, free, options)
        return [*stated, *_unnamed_part(frame, stated[0], free)] if len(stated) == 1 else stated
    try:
        stated = _period_columns(frame, periods, named, free, options)
    except InputError:
        stated = []
    return _dates_or_periods(frame, dates, stated, options)


def _is_day(word: str) -> bool:
    stamp = stamp_of(word, "day-first") or stamp_of(word, "month-first")
    return stamp is not None and stamp[0] == "day"


def _is_numbered(word: str) -> bool:
    """Whether a cell is a year and a number up to 53, as in "2021-35" and 202135."""
    stamp = compact_stamp(word, numbered="week") or compact_stamp(word, "cdc", "week")
    return bool(stamp and stamp[0] == "week" and word[4] != ".") or re.fullmatch(r"\d{4}[-/_ ]\d\d", word) is not None


def _holds_periods(column: Column) -> bool:
    """Whether each cell names a year and a part of it, as "2021-03", "2021Q1" and 202103 do."""
    role = words.role(column.name)
    if part_by_values(column) or (words.names_id(column.name) and not role):
        return False
    if column.share(lambda word: is_time(word) and not year_of(word) and not words.month_number(word)) >= 0.5:
        return True
    if column.share(_is_numbered) < 0.6:
        return False
    if role or words.part_mentioned(column.name):
        return role != "year"
    # Without a telling name, only months that follow each other tell 202103 from a number of dogs.
    days = [stamp[1] for word in column.words[:_SAMPLE] if (stamp := compact_stamp(word))]
    return len(days) == len(column.words[:_SAMPLE]) > 2 and cal.period_of_dates(np.unique(days)) == "month"


def _by_role(frame: Frame, columns: list[Column]) -> _Named:
    named: _Named = {}
    for column in columns:
        role = part_by_values(column) or words.role(column.name)
        if role and column.share(lambda word: is_datum(word) or word[-1].isdecimal() or part_number(word)) >= 0.5:
            named.setdefault(role, []).append(column)
    if "year" in named and len(named["year"][0].words) == len(frame.rows):
        # Beside one row a year, month names under another heading ("peak") are remarks, and "SE" is no week.
        years = named["year"]
        named = {
            role: kept for role, candidates in named.items() if (kept := list(filter(_is_named_in_full, candidates)))
        }
        named["year"] = years
    return named


def _is_named_in_full(column: Column) -> bool:
    return bool(words.role(column.name)) and column.name.lower() not in ("se", "ew")


def _period_columns(
    frame: Frame, periods: list[Column], named: _Named, free: list[Column], options: ReadOptions
) -> list[str]:
    """The time, where no column of full dates gives it. `free` are the columns that no option has a use for."""
    if periods:
        return [_one(frame, periods, options).name]
    for column in named.get("date", []):
        if column.share(lambda word: word.isdecimal() and len(word) in (5, 6, 8)) > 0.5:
            return [column.name]
    years = named.get("year") or [c for c in free if _counts_years(c, frame, options, named)][:1]
    if years:
        year = _one(frame, years, options)
        if year.share(lambda word: (any_number(word) or 0) % 1 and not re.fullmatch(r"[12]\.\d{3}", word)) > 0:
            return [year.name]
        for roles in (("month", "day"), ("week",), ("month",), ("quarter",), ("half-year",), ("day",)):
            if all(role in named for role in roles):
                return [year.name, *(_one(frame, named[role], options).name for role in roles)]
        return [year.name]
    for role in ("date", "time", "day", "week", "month", "quarter", "half-year"):
        if role in named and not (words.tokens(named[role][0].name) == ("data",) and options.start):
            candidates = [column for column in named[role] if _is_named_in_full(column) or part_by_values(column)]
            if candidates:
                return [_one(frame, candidates, options).name]
    return []


def _unnamed_part(frame: Frame, name: str, columns: list[Column]) -> list[str]:
    """The column beside the year, if it runs through the months or weeks under a name that is not known."""
    year = next(column for column in frame.columns if column.name == name)
    if year.share(year_of) < 0.75 or len(year.words) > len(frame.rows) / 2:
        return []
    position = frame.columns.index(year)
    for column in frame.columns[max(position - 1, 0) : position + 2]:
        if column not in columns or words.names_id(column.name) or words.names_counts(column.name):
            continue
        if part := counted_part(column):
            numbers = np.array([part_number(word) or 0 for word in column.words])[column.codes]
            if np.isin(np.abs(np.diff(numbers)), (0, 1)).mean() > 0.8:
                if part == words.part_mentioned(column.name):
                    return [column.name]
                frame.warn(
                    "part_of_year_assumed",
                    f"'{column.name}' runs from 1 to {numbers.max()} within a year, and was read as the {part}. If it "
                    f"is, set {option('time')} to '{year.name}' and '{column.name}'. If it numbers places, pick one "
                    f"with {option('where')}.",
                    column=column.name,
                    period=part,
                )
                return [column.name]
    return []


def _sampled_times(frame: Frame, names: list[str], options: ReadOptions) -> Times | None:
    """The times that these columns give to the first rows; None if they give none, or no dates."""
    sample = replace(frame, codes=frame.codes[:_SAMPLE], rows=frame.rows[:_SAMPLE], notes=[], parent=None, memo={})
    try:
        times = read_times(sample, names, replace(options, start=None), strict=False)
    except InputError:
        return None
    return None if times.plain or (times.kinds == NO_TIME).all() else times


def _one(frame: Frame, columns: list[Column], options: ReadOptions) -> Column:
    """The column to use among several that could each be the time."""
    plain = [column for column in columns if words.role(column.name) and len(words.tokens(column.name)) == 1]
    starts = [column for column in columns if {"start", "from", "begin"} & set(words.tokens(column.name))]
    if len(columns) == 2 and not starts:
        starts = [column for column in columns if not words.names_end(column.name)]
    fine = [column for column in plain if words.role(column.name) == "date"]
    for choice in (columns, fine, plain, starts if len(columns) == 2 else []):
        if len(choice) == 1:
            return choice[0]
    if all(np.array_equal(np.array(c.words)[c.codes], np.array(columns[0].words)[columns[0].codes]) for c in columns):
        return columns[0]
    numbers = [[part_number(c.word(row)) for row in range(min(len(c.rows), 100))] for c in columns]
    if any(numbers[0]) and all(number == numbers[0] for number in numbers):
        return columns[0]
    readings = [(c, times) for c in columns if (times := _sampled_times(frame, [c.name], options))]
    if len(readings) == len(columns):
        finest, times = max(readings, key=lambda reading: reading[1].kinds.max())
        if all(_share_inside(times, other) == 1 for _, other in readings):
            return finest
    if len({column.name for column in columns}) == 1:
        raise InputError(
            f"two columns are named '{columns[0].name}', so two tables stand side by side. Save each alone."
        )
    raise InputError(
        f"several columns could be the time. Set {option('time')} to one of: {first_few(c.name for c in columns)}."
    )


def _share_inside(times: Times, periods: Times) -> float:
    """The share of the rows whose time is in their period. A week may be a day off, as the two systems are."""
    both = (times.kinds != NO_TIME) & (periods.kinds != NO_TIME)
    slack = periods.kinds == PERIODS.index("week")
    inside = (last_days(times) >= periods.values - slack) & (times.values <= last_days(periods) + slack)
    return float(inside[both].mean()) if both.any() else 0.0


def _dates_or_periods(frame: Frame, dates: list[Column], stated: list[str], options: ReadOptions) -> list[str]:
    """The column of dates, unless the counts have a period of their own and the dates are not its days."""
    periods = _sampled_times(frame, stated, options) if stated else None
    has_counts = not options.id and options.layout != "line-list" and any(_is_count(c, stated) for c in frame.columns)
    try:
        chosen = _one(frame, dates, options)
    except InputError:
        if not (periods and has_counts and periods.kinds.max() > 0):
            raise
        return stated
    if not periods:
        if words.names_entry(chosen.name):
            text = f"the time was read from '{chosen.name}', which may only say when each row was entered. If it"
            frame.warn(
                "entry_date_as_time", f"{text} is the right column, name it in {option('time')}.", column=chosen.name
            )
        return [chosen.name]
    orders = [options.date_order] if options.date_order else ["day-first", "month-first"]
    readings = [_sampled_times(frame, [chosen.name], replace(options, date_order=order)) for order in orders]
    days = max(filter(None, readings), key=lambda days: _share_inside(days, periods), default=None)
    if days is None:
        return [chosen.name]
    inside = _share_inside(days, periods)
    use_dates = not has_counts or _dates_mark_periods(days, periods, inside)
    used, other = ([chosen.name], stated) if use_dates else (stated, [chosen.name])
    if inside < 0.8 and not (has_counts and use_dates):
        frame.warn(
            "second_time_column",
            f"the time was read from {first_few(map(quoted, used))}, but {first_few(map(quoted, other))} gives other "
            f"times in {1 - inside:.0%} of the rows. Set {option('time')} to the one that dates the cases.",
            used=used,
            other=other,
        )
    return used


def _is_count(column: Column, time: list[str]) -> bool:
    name = column.name
    describes = words.role(name) or words.names_id(name) or words.names_index(name) or words.names_attribute(name)
    return name not in time and not describes and not words.names_result(name) and holds_numbers(column)


def _dates_mark_periods(days: Times, periods: Times, inside: float) -> bool:
    """Whether dates beside counts are spaced like periods, and either agree with the stated ones or divide them."""
    distinct = np.unique(days.values[days.kinds != NO_TIME]).astype(np.int64)
    spacing, stated = cal.period_of_dates(distinct), int(periods.kinds.max())
    is_finer = len(distinct) > 1.5 * len(np.unique(periods.values[periods.kinds != NO_TIME]))
    if inside == 1:
        return is_finer or (spacing is not None and PERIODS.index(spacing) >= stated)
    gaps = np.diff(distinct)
    is_even = bool(gaps.size) and (np.abs(gaps - np.median(gaps)) <= 0.1 * np.median(gaps)).mean() > 0.8
    return is_finer and is_even and (inside > 0.8 or stated == 0)


def _counts_years(column: Column, frame: Frame, options: ReadOptions, named: _Named) -> bool:
    """Whether a column without a telling name holds years, and not counts that happen to be near 2000."""
    if column.share(year_of) < 0.75 or words.names_counts(column.name) or len(frame.names) == 1:
        return False
    years = sorted({year for word in column.words if (year := year_of(word))})
    if options.start is not None and str(options.start)[:4] not in map(str, years):
        return False
    if words.role(column.name) or column.share(is_year) < 0.5:
        return True
    steps = np.diff(years)
    return bool(
        np.median(steps) == 1 if steps.size else (len(frame.rows) > 3 and options.start is None) or "month" in named
    )


def _unlabelled_summaries(frame: Frame, time: list[str], known: Mask) -> Mask:
    """The rows with words or nothing for a time, whose numbers are all the sums or the means of the other rows."""
    first = frame.column(time[0])
    worded = first.test(lambda word: not word.isdecimal() and re.search(r"[^\W\d_]{3}", word) and not is_time(word))
    untimed = np.all([~frame.column(name).present for name in time], axis=0)
    suspects, summaries = (worded | untimed) & ~known, np.zeros_like(known)
    body = ~suspects & ~known
    if not 0 < suspects.sum() <= _MOST_SUMMARIES or body.sum() < 2:
        return summaries
    counts = [column for column in frame.columns if _is_count(column, time)]
    numbers = [np.array([any_number(word) for word in c.words], dtype=float)[c.codes] for c in counts]
    for row in np.flatnonzero(suspects):
        matches = []
        for column, values in zip(counts, numbers, strict=True):
            others = values[body & ~np.isnan(values)]
            if np.isnan(values[row]) or not others.size:
                continue
            decimals = len(re.sub(r"^[^.,]*[.,]?", "", column.word(row)))
            # A whole number without a label may be a count that lacks its time, and equals the mean by coincidence.
            may_be_mean = worded[row] or decimals > 0
            is_mean = may_be_mean and abs(values[row] - others.mean()) <= 0.5 * 10.0**-decimals + 1e-9
            matches.append(is_mean or np.isclose(values[row], others.sum()))
        summaries[row] = bool(matches) and all(matches)
    return summaries


def drop_totals(frame: Frame, time: list[str], options: ReadOptions) -> Frame:
    """Leave out the rows that are labelled as totals, or that have no time and sum or average the others."""
    times = [frame.column(name) for name in time]
    untimed = ~times[0].present if times else np.ones(len(frame.rows), dtype=bool)
    total = np.zeros(len(frame.rows), dtype=bool)
    for column in times:
        total |= column.test(lambda word: not word.isdecimal() and words.is_total(word))
    if untimed.any():
        for column in frame.columns:
            total |= untimed & column.test(words.is_total)
    if len(frame.names) > 1 and times and frame.columns[0] not in times:
        # A label in the first column, in a row that a spreadsheet has summed right across, times and all.
        summed = times[0].test(lambda word: (any_number(word) or 0) > cal.LAST_YEAR and not _is_numbered(word))
        unlabelled_too = ~frame.columns[1].present if frame.across and len(frame.names) > 3 else summed
        total |= frame.columns[0].test(words.is_total) & unlabelled_too
    has_sums = options.value or not (options.id or options.layout == "line-list")
    if has_sums and times:
        total |= _unlabelled_summaries(frame, time, total)
    if not total.any():
        return frame
    if total.all():
        raise InputError("the table has only totals. Give one row for each period.")
    kept = frame.take(~total)
    kept.parent = frame.parent
    rows = np.unique(frame.rows[total])
    kept.note("total_rows", f"Rows of totals were left out: {first_few(rows)}.", **row_details(rows))
    return kept
