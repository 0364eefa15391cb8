"""Whether a column of shares is written as fractions or as percentages."""

import re

import numpy as np

from rabiesjax.base.errors import InputError
from rabiesjax.base.notices import Notice, with_code
from rabiesjax.cases.calendar import Floats
from rabiesjax.cases.notes import doubt
from rabiesjax.cases.read.messages import first_few
from rabiesjax.cases.table import CaseTable, series_name

PERCENT = 0.01
LARGEST_SHARE = 2.0
"""Doses divided by too low an estimate of the dogs can pass 100%, but a number beyond this is in another unit."""

_SMALL_PERCENTAGE = 5  # Real percentages below 1 come with others below this. Stray fractions do not.


def share_scale(table: CaseTable, column: str) -> float:
    """What turns a column into shares: 1 for fractions, and 0.01 for percentages.

    Raises:
        InputError: Most values are fractions, and a few can only be percentages.
    """
    values = table[column]
    positive = values[values > 0]
    if not positive.size or positive.max() <= 1 or _has_percent_signs(table, column):
        return 1.0
    if _names_percent(column):
        return PERCENT
    if positive.max() <= LARGEST_SHARE:
        return 1.0
    if _stray_fractions(values).sum() >= positive.size / 2:
        raise InputError(
            f"{table.source}: '{column}' holds fractions, but also {_cells(table, column, values > LARGEST_SHARE)}. "
            "Write all its values the same way. If all are percentages, put % in its name."
        )
    return PERCENT


def share_doubts(table: CaseTable, column: str, scale: float) -> list[Notice]:
    """Doubts on the values that do not suit a column's scale."""
    values, about, doubts = table[column], series_name(column), []
    if (over := values * scale > 1 + 1e-9).any():
        text = (
            f"'{column}' is over 100%, at {_cells(table, column, over)}, and is taken as 100% there. If it is doses "
            "divided by dogs, the dogs are underestimated, and its other values are too high as well."
        )
        if scale == 1 and not _has_percent_signs(table, column):
            text += " If its values are small percentages, write them with a % sign."
        doubts.append(doubt("share_over_one", text, about=about, values=values[over][:20].tolist()))
    if scale == PERCENT and not _names_percent(column) and (stray := _stray_fractions(values)).any():
        text = (
            f"'{column}' is read as percentages, so {_cells(table, column, stray)} is under 1%. If that is a "
            "fraction, write it like the others."
        )
        doubts.append(doubt("fraction_among_percentages", text, about=about, values=values[stray][:20].tolist()))
    return doubts


def unit_doubts(table: CaseTable, column: str, scale: float) -> list[Notice]:
    """The doubt on a scale that `share_scale` chose for values that would suit the other one too."""
    largest = float(np.nan_to_num(table[column]).max())
    if largest == 0 or _has_percent_signs(table, column):
        return []
    may_be_percentages = scale == 1 and _names_percent(column)
    may_be_fractions = scale == PERCENT and largest < _SMALL_PERCENTAGE and not _names_percent(column)
    if not (may_be_percentages or may_be_fractions):
        return []
    text = (
        f"'{column}' may be in fractions or in percent. Its largest value, {largest:g}, was read as "
        f"{100 * scale * largest:g}%. To settle it, write its values with a % sign."
    )
    return [doubt("share_unit_unclear", text, about=series_name(column), scale=scale)]


def _names_percent(column: str) -> bool:
    return re.search("%|percent|pct", column.lower()) is not None


def _has_percent_signs(table: CaseTable, column: str) -> bool:
    """The reader has already turned cells such as 45% into fractions."""
    signed = [series_name(note.details["column"]) for note in with_code(table.notes, "percentages")]
    return series_name(column) in signed


def _stray_fractions(values: Floats) -> np.ndarray:
    has_small_percentages = ((values > 1) & (values < _SMALL_PERCENTAGE)).any()
    return (values > 0) & (values < 1) & ~has_small_percentages


def _cells(table: CaseTable, column: str, rows: np.ndarray) -> str:
    pairs = zip(table[column][rows], table.times[rows], strict=True)
    return first_few((f"{value:g} in {table.label(time)}" for value, time in pairs), 3)
