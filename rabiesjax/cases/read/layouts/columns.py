"""What the columns beside the time are: series, labels of series, identifiers or remarks."""

import re
from collections import Counter
from difflib import SequenceMatcher
from itertools import combinations
from typing import NamedTuple

import numpy as np

from rabiesjax.base.errors import InputError, suggestion
from rabiesjax.cases import calendar as cal
from rabiesjax.cases.calendar import PERIODS, Integers
from rabiesjax.cases.read.cell import words
from rabiesjax.cases.read.cell.dates import is_time
from rabiesjax.cases.read.frames.frame import Column, Frame, comparable, split_by
from rabiesjax.cases.read.frames.numbers import holds_numbers
from rabiesjax.cases.read.messages import first_few, option, quoted
from rabiesjax.cases.read.options import ReadOptions
from rabiesjax.cases.read.timing.axis import NO_TIME, Times
from rabiesjax.cases.read.timing.dated import read_whole_times
from rabiesjax.cases.table import series_name


class Source(NamedTuple):
    """The cells of one series, and their positions among the frame's rows."""

    column: Column
    positions: Integers


def is_row_index(column: Column, frame: Frame) -> bool:
    """Whether a column only numbers the rows."""

    def check(whole: Frame) -> bool:
        first = whole.columns[0]
        if len(whole.names) == 1 or not (first.name in whole.unnamed or words.names_index(first.name)):
            return False
        numbers = sorted(int(word) for word in first.words if word.isdecimal() and len(word) < 10)
        if len(numbers) < 0.8 * len(np.unique(whole.rows)):
            return False
        has_header = len(whole.unnamed) < len(whole.names)
        return (has_header and first.name in whole.unnamed) or (numbers[0] <= 1 and numbers[-1] <= len(numbers))

    return column is frame.columns[0] and frame.once("index", check)


def _others(frame: Frame, time: list[str]) -> list[Column]:
    """The columns that are neither the time, nor another form of it, nor row numbers."""

    def is_about_time(column: Column) -> bool:
        is_amount = column.name.lower() in ("data", "days", "weeks", "months", "years")
        return column.name in time or (bool(time) and words.role(column.name) in (*PERIODS, "date") and not is_amount)

    return [column for column in frame.columns if not is_about_time(column) and not is_row_index(column, frame)]


def _repeats_time(column: Column, times: Times) -> bool:
    """Whether a column is the time again under another name, as 202101 is beside "January 2021"."""
    rows = np.flatnonzero(column.present & (times.kinds != NO_TIME))[:500]
    if times.plain or len(rows) < 2 or words.names_counts(column.name):
        return False
    years = cal.month_index(times.values[rows] + 3) // 12
    pattern = r"(\d{4})(\d\d){0,2}"
    digits = [re.sub(r"[.,]0$|[ .,']", "", column.word(row)) for row in rows]  # As a number: 202101.0 or 202,101.
    numbers = [int(match[1]) if (match := re.fullmatch(pattern, word)) else 0 for word in digits]
    return bool((np.abs(numbers - years) <= 1).all() and np.equal(numbers, years).mean() > 0.8)


def _may_be_counts(column: Column, others: list[Column]) -> bool:
    """Whether a column could hold counts, even badly written ones such as "38 dogs"."""
    is_position = column.name.lower() in ("x", "y") and {"x", "y"} < {other.name.lower() for other in others}
    if words.names_id(column.name) or words.names_attribute(column.name) or is_position:
        return False
    if words.names_result(column.name) and (set(column.words) <= {"", "0", "1", "2"} or not holds_numbers(column)):
        return False
    if len(words.tokens(column.name)) == 1 and words.is_positive(column.name) and set(column.words) == {"0", "1"}:
        return False
    starts_with_digit = column.share(lambda word: word[0].isdecimal() and not is_time(word)) > 0.5
    return holds_numbers(column) or words.names_counts(column.name) or starts_with_digit


def is_line_list(frame: Frame, time: list[str], times: Times, options: ReadOptions) -> bool:
    """Whether each row is one case: no column can be a count, and the rows have ids or fall irregularly."""
    if options.layout or options.id:
        return options.layout == "line-list" or options.id is not None
    if frame.across or options.value or not time:
        return False
    return frame.once("line list", lambda whole: _lists_cases(whole, time, times if whole is frame else None, options))


def _lists_cases(whole: Frame, time: list[str], times: Times | None, options: ReadOptions) -> bool:
    others = _others(whole, time)
    all_empty = bool(others) and not any(column.present.any() for column in others)
    if all_empty or any(_may_be_counts(column, others) for column in others):
        return False
    times = times or read_whole_times(whole, time, options)
    values, repeats = np.unique(times.values[times.kinds != NO_TIME], return_counts=True)
    if len(set(repeats.tolist())) > 1:
        return True
    if not (times.kinds == PERIODS.index("day")).any():
        return False
    has_id = any(words.names_id(column.name) for column in others)
    return has_id or len(set(np.diff(values))) > 4 or cal.period_of_dates(values.astype(np.int64)) is None


def find_series(frame: Frame, time: list[str], times: Times, options: ReadOptions) -> dict[str, Source]:
    """The cells of each series by name."""
    others = [column for column in _others(frame, time) if frame.across or not (time and _repeats_time(column, times))]
    label = frame.column(options.series, "series") if options.series else None
    filters = {series_name(name) for name in options.where or ()}
    if frame.across:
        numeric = frame.columns[-1:]
    elif options.value:
        numeric = [frame.column(options.value, "value")]
    else:
        numeric = [
            column
            for column in others
            if column is not label and series_name(column.name) not in filters and _is_series(column, frame, options)
        ]
    spare = [column for column in others if column not in numeric]
    wanted = [series_name(name) for name in options.columns or () if series_name(name) not in map(series_name, time)]
    picks_columns = bool(wanted) and not frame.across and set(wanted) <= set(map(series_name, frame.names))
    if picks_columns and not options.value:
        numeric = [frame.column(name, "columns") for name in dict.fromkeys(wanted)]
        numeric = [c for c in numeric if c is not label and (holds_numbers(c) or not words.names_series(c.name))]
        spare = [column for column in spare if column not in numeric]
    if not numeric:
        raise _no_counts(spare)
    _check_distinct(numeric)
    if label is None and options.layout != "wide":
        label = _find_label(frame, spare, times, len(numeric), options)
    if label is None and options.layout == "long":
        raise InputError(f"no column names the series. Set {option('series')} to the one that does.")
    spare = [column for column in spare if column is not label]
    if not time and not picks_columns:
        _refuse_stacked([*spare, *filter(None, [label])])
    sources = _split(frame, label, numeric, wanted) if label else _whole_columns(frame, numeric)
    if wanted and not picks_columns:
        for name in wanted:
            if name not in sources:
                raise InputError(f"{option('columns')} names no series: '{name}'. {suggestion(name, sources)}")
        sources = {name: sources[name] for name in wanted}
    if left_out := [column.name for column in spare if series_name(column.name) not in filters and not wanted]:
        text = f"Columns that are not series of numbers were left out: {first_few(left_out, 12)}."
        of_animals = [column.name for column in spare if column.share(words.names_animal) > 0.5]
        frame.note("text_columns", text, columns=left_out, of_animals=of_animals)
    return sources


def _is_series(column: Column, frame: Frame, options: ReadOptions) -> bool:
    """Whether a column holds a series. One that is empty in these rows is a series if it has numbers in others."""
    has_header = len(frame.unnamed) < len(frame.names)
    if words.names_id(column.name) or (has_header and column.name in frame.unnamed and frame.grid.separator is None):
        return False
    position = frame.columns.index(column)
    if frame.once(("code", position), lambda whole: _numbers_a_name(whole.columns[position], whole)):
        return False
    if not column.present.any():
        if options.blank == "zero" and (words.names_counts(column.name) or words.is_positive(column.name)):
            return True
        return frame.once(("numbers", position), lambda whole: holds_numbers(whole.columns[position]))
    return holds_numbers(column) or (words.names_counts(column.name) and column.share(str.isdecimal) > 0)


def _numbers_a_name(column: Column, frame: Frame) -> bool:
    """Whether a column is the code of a column of names, as `unitid` is of `unitname`: one number for each name."""
    if not (match := re.fullmatch("(.{3,}?)(u?id|no|nr|num|number|key)", "".join(words.tokens(column.name)))):
        return False
    for other in frame.columns:
        if "".join(words.tokens(other.name)).startswith(match[1]) and other.present.any() and not holds_numbers(other):
            pairs = np.unique(other.codes * len(column.words) + column.codes)
            if len(pairs) == len(other.words) == len(column.words) < len(frame.rows):
                return True
    return False


def _no_counts(spare: list[Column]) -> InputError:
    example = ""
    if column := next((column for column in spare if column.present.any()), None):
        at = column.present.argmax()
        example = f" (row {column.rows[at]} has {quoted(column.word(at))} in '{column.name}')"
    return InputError(
        f"no column of counts was found{example}. Give the counts as plain numbers. "
        f"If each row is one case, set {option('layout')} to 'line-list'."
    )


def _refuse_stacked(columns: list[Column]) -> None:
    for column in columns:
        if column.present.all() and 1 < len(column.words) <= len(column.rows) / 2:
            raise InputError(
                f"the rows belong to several values of '{column.name}' and have no time. Pick one with "
                f"{option('where')}, or name the series in {option('columns')} to read all rows in order."
            )


def _find_label(frame: Frame, spare: list[Column], times: Times, values: int, options: ReadOptions) -> Column | None:
    """The column that names the series of a long table, if there is one. `values` counts the columns of numbers."""
    timed = times.kinds != NO_TIME
    full = [column for column in spare if column.present[timed].mean() > 0.8]
    varied = [column for column in full if len(np.unique(column.keys[timed])) > 1]
    named = [column for column in full if words.names_series(column.name) and (values == 1 or column in varied)]
    if named and not (frame.across and varied and not set(named) & set(varied)):
        return next((column for column in named if column in varied), named[0])
    filters = {series_name(name) for name in options.where or ()}
    if frame.across:
        unused = [column for column in full if series_name(column.name) not in filters]
        return next(iter(varied or [column for column in unused if column.name not in frame.of_place]), None)
    moments = times.values[timed] * 8 + times.kinds[timed]  # One number for a time and how fine it is.
    _, moments, repeats = np.unique(moments, return_inverse=True, return_counts=True)
    if values > 1 or (repeats[moments] > 1).mean() < 0.5:
        return None
    groups = [column for column in varied if len(column.words) <= len(moments) / 2]
    for column in sorted(groups, key=lambda column: (words.names_id(column.name), len(column.words))):
        if len(groups) == 1 or len(np.unique(moments * len(column.words) + column.keys[timed])) == len(moments):
            return column
    return None


def note_lookalikes(frame: Frame, names: list[str]) -> None:
    """Warn of series whose names may be two spellings of one, as "dog" and "dogs" are."""
    if len(names) > 60:
        return
    for name, other in combinations(names, 2):
        if SequenceMatcher(None, name, other).ratio() >= 0.8 and not any(c.isdecimal() for c in name + other):
            text = f"'{name}' and '{other}' were read as two series. If they are one, spell them alike."
            frame.warn("lookalike_series", text, series=[name, other])


def _check_distinct(columns: list[Column]) -> None:
    for name, count in Counter(series_name(column.name) for column in columns).items():
        if count > 1:
            raise InputError(f"two columns are named '{name}'. Rename one of them.")


def _whole_columns(frame: Frame, numeric: list[Column]) -> dict[str, Source]:
    sources: dict[str, Source] = {}
    for column in numeric:
        name = "cases" if len(numeric) == 1 and column.name in frame.unnamed else series_name(column.name)
        sources[name] = Source(column, np.arange(len(frame.rows)))
    if any(column.name in frame.unnamed for column in numeric):
        text = f"The file does not name every series. They are called: {first_few(sources)}."
        frame.note("unnamed_series", text, series=list(sources))
    return sources


def _split(frame: Frame, label: Column, numeric: list[Column], wanted: list[str]) -> dict[str, Source]:
    """One series for each value of the label and each column of numbers."""
    sources: dict[str, Source] = {}
    groups = split_by(label.keys)
    for positions in groups:
        word = label.word(positions[0])
        if not word:
            if filled := [p for p in positions if any(column.present[p] for column in numeric)]:
                raise InputError(f"row {label.rows[filled[0]]} has a value but no '{label.name}'. Fill in every row.")
            continue
        if words.is_total(word) and len(groups) > 1 and series_name(word) not in wanted:
            text = f"The rows of '{word}' were left out. To read them, name them in {option('columns')}."
            frame.note("total_label", text, label=word)
            continue
        for column in numeric:
            name = series_name(comparable(word) if len(numeric) == 1 else f"{word} {column.name}")
            cells = column.take(positions, name)
            if frame.across and name not in wanted and cells.present.any() and not holds_numbers(cells):
                frame.note("text_series", f"'{word}' is text and was left out.", column=word)
            else:
                sources[name] = Source(cells, positions)
    if not sources:
        raise _no_counts(numeric)
    note_lookalikes(frame, list(sources))
    if not frame.across:
        names = [column.name for column in numeric]
        text = f"'{label.name}' names the series, and {first_few(map(quoted, names))} gives their values."
        frame.note("long_layout", text, column=label.name, values=names)
    return sources
