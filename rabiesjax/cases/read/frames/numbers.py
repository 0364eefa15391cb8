"""A column as numbers: its decimal mark, its missing values and its mistakes."""

import re
from typing import Literal

import numpy as np

from rabiesjax.cases.calendar import Floats
from rabiesjax.cases.read.cell.dates import is_time
from rabiesjax.cases.read.cell.values import any_number, number_of
from rabiesjax.cases.read.frames.frame import Column, Frame
from rabiesjax.cases.read.messages import first_few, option, quoted
from rabiesjax.cases.read.options import ReadOptions

_NEARLY = re.compile(r"[<>~\u2264\u2265=]+ ?\d+|\d+ ?[*?]+|\d+[OIl]\d*|[-+]?inf(inity)?|nil|#\w+[/0!?]+", re.I)
_MARK = {".": "point", ",": "comma"}

Size = Literal["thousands", "units"]
"""What a column is known to hold, which settles 1.234: a population is in thousands, and degrees are in units."""


def holds_numbers(column: Column) -> bool:
    """Whether at least half of the values are numbers, or stand in for one as "<5" does."""
    return column.share(lambda word: any_number(word) is not None or _NEARLY.fullmatch(word)) >= 0.5


def parse_numbers(
    column: Column, frame: Frame, options: ReadOptions, size: Size | None = None, signed: bool = False
) -> Floats:
    """A column's values, with NaN where they are missing. Negative whole numbers are refused, unless `signed`."""
    mark = options.decimal or _decimal_mark(column, frame, size)
    exact, codes = frame.grid.exact, {any_number(word) for word in options.missing or ()} - {None}
    parsed = [float(word) if word in exact else number_of(word, mark) for word in column.words]
    values = np.array(parsed, dtype=float)[column.codes] + 0.0
    if (bad := np.flatnonzero(np.isnan(values) & column.present)).size:
        if any_number(column.word(bad[0])) is not None:
            raise column.error(
                bad[0], f"is not a number with a decimal {_MARK[mark]}. Correct it, or set {option('decimal')}."
            )
        raise column.error(
            bad[0],
            f"is not a number. Correct it, or leave the cell empty if the value is unknown. Otherwise list the word "
            f"in {option('missing')}, or leave the series out of {option('columns')}.",
        )
    values[~column.present | np.isin(values, np.array(list(codes), dtype=float))] = np.nan
    negative, others = values < 0, values[values >= 0]
    whole = (values[negative] % 1 == 0).all() or len(others) > negative.sum()
    if not signed and negative.any() and whole and (others % 1 == 0).all():
        raise column.error(
            negative.argmax(),
            f"is negative, and a count cannot be. Correct it; if it stands for an unknown value, list it in "
            f"{option('missing')}; if these are not counts, leave them out of {option('columns')}.",
        )
    if any(word.endswith("%") for word in column.words):
        if (bare := np.flatnonzero(column.test(lambda word: not word.endswith("%")) & (values > 0))).size:
            raise column.error(bare[0], "has no % sign, though other values do. Write them all the same way.")
        frame.note("percentages", f"The percentages in '{column.name}' were read as fractions.", column=column.name)
    to_be_zero = column.test(lambda word: options.blank == "zero" and not word)
    if gaps := int((np.isnan(values) & ~to_be_zero).sum()):
        marks = [quoted(word) for word in column.words if word and word.lower() in column.missing]
        written = f" ({first_few(marks)})" if marks else ""
        text = f"'{column.name}' is missing{written} in {gaps:,} of {len(values):,} rows; that is not zero."
        frame.note("missing_values", text, column=column.name, missing=gaps, count=len(values))
    return values


def _evidence(column: Column, exact: set[str]) -> tuple[dict[str, int], list[str]]:
    """How many words can be read with only one decimal mark, by mark; and the words that read differently."""
    votes, unclear = {".": 0, ",": 0}, []
    for word in column.words:
        if ("." in word or "," in word) and word not in exact:
            point, comma = number_of(word, "."), number_of(word, ",")
            if (point is None) != (comma is None):
                votes["." if comma is None else ","] += 1
            elif point != comma:
                unclear.append(word)
    return votes, unclear


def _marks_in(frame: Frame) -> set[str]:
    marks: set[str] = set()
    for column in frame.columns:
        if holds_numbers(column) and column.share(is_time) < 0.9:
            marks.update(mark for mark, votes in _evidence(column, frame.grid.exact)[0].items() if votes)
    return marks


def _decimal_mark(column: Column, frame: Frame, size: Size | None) -> str:
    """The mark that the column shows, else the one that the file shows, else the one that its separator implies."""
    votes, unclear = _evidence(column, frame.grid.exact)
    if any(votes.values()) or not unclear:
        return max(votes, key=votes.__getitem__)
    has_point = any("." in word for word in unclear)
    if size and all(("." in word) == has_point for word in unclear):
        mark = "." if has_point == (size == "units") else ","
        if size == "thousands" and has_point:
            text = f"{quoted(unclear[0])} in '{column.name}' was read as {number_of(unclear[0], mark):.0f}."
            text += f" If that is wrong, set {option('decimal')} to '.'."
            if frame.grid.separator == ",":  # Only such a file is likely to have meant a fraction.
                frame.warn("thousands_assumed", text, column=column.name)
            else:
                frame.note("thousands_assumed", text, column=column.name)
        return mark
    marks: set[str] = frame.once("decimal", _marks_in)
    # Beside 987, a value of 1.234 is more likely 1234 than a fraction, whatever the rest of the file does.
    beside_hundreds = any(word.isdecimal() and len(word) == 3 for word in column.words)
    if marks == {","} and (has_point or not beside_hundreds):
        return ","
    if marks == {"."} and not (has_point and beside_hundreds):
        return "."
    separator, example = frame.grid.separator, unclear[0]
    beside_counts = beside_hundreds or any(word.isdecimal() and len(word) == 2 for word in column.words)
    if has_point:  # 1.234 is a fraction
        point_is_likely = separator == "," and not beside_counts
    else:  # 1,234 is a whole number
        point_is_likely = separator == "," or (beside_counts and separator != ";")
    if point_is_likely and not marks:
        frame.note(
            "decimal_point_assumed",
            f"{quoted(example)} in '{column.name}' was read as {number_of(example, '.'):g}. "
            f"If that is wrong, set {option('decimal')} to ','.",
            column=column.name,
            example=example,
        )
        return "."
    raise column.error(
        column.test(lambda word: word == example).argmax(),
        f"is {number_of(example, '.'):g} with a decimal point and {number_of(example, ','):g} with a decimal comma, "
        f"and the file does not show which. Set {option('decimal')} to '.' or ','.",
    )
