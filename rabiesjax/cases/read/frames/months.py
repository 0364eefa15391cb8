"""Months that only a whole row or column shows to be months: J, F, M, or names in a less usual language."""

import numpy as np

from rabiesjax.cases.read.cell import words
from rabiesjax.cases.read.cell.dates import MONTH_NAMES, is_datum
from rabiesjax.cases.read.frames.frame import Column, Frame


def months_spelled_out(names: list[str]) -> list[str]:
    """A header in which such months have their English names."""
    positions = [i for i, name in enumerate(names) if _is_initial(name)]
    months = words.months_of_initials([names[i][0] for i in positions])
    if not months and 13 <= sum(map(bool, names)) <= 16:
        last = max(i for i, name in enumerate(names) if name and not words.is_total(name))
        positions = list(range(last - 11, last + 1))
        months = None if any(map(is_datum, names)) else words.months_in_one_language([names[i] for i in positions])
    spelled = dict(zip(positions, months, strict=True)) if months else {}
    return [MONTH_NAMES[spelled[i] - 1] if i in spelled else name for i, name in enumerate(names)]


def with_month_names(frame: Frame) -> Frame:
    """The frame, with English names in a column of such months."""
    for column in frame.columns:
        if 1 < len(column.words) < 16 and (months := _months_of(column)) is not None:
            frame.note("months_recognised", f"'{column.name}' was read as the names of months.", column=column.name)
            codes = np.where(months > 0, len(column.words) + months - 1, column.codes)
            return frame.rewritten(column, [*column.words, *MONTH_NAMES], codes)
    return frame


def _is_initial(word: str) -> bool:
    return len(word) <= 2 and word.isalpha()


def _months_of(column: Column) -> np.ndarray | None:
    """Each row's month, or 0 for a row without one."""
    names = [word for word in column.words if word and not words.is_total(word)]
    if all(map(_is_initial, names)):
        positions = np.flatnonzero(column.test(_is_initial))
        if not (month_numbers := words.months_of_initials([column.word(position)[0] for position in positions])):
            return None
        months = np.zeros(len(column.rows), dtype=np.int64)
        months[positions] = month_numbers
        return months
    may_be_months = len(names) == 12 or words.role(column.name) == "month"
    if may_be_months and column.share(is_datum) < 0.5 and (month_numbers := words.months_in_one_language(names)):
        known = dict(zip(names, month_numbers, strict=True))
        return np.array([known.get(word, 0) for word in column.words])[column.codes]
    return None
