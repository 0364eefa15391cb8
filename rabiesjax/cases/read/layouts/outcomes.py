"""The rows of a line list that are not cases, since their test was negative."""

import re

import numpy as np

from rabiesjax.cases.read.cell import words
from rabiesjax.cases.read.frames.frame import Column, Frame, Mask
from rabiesjax.cases.read.messages import first_few, option, quoted
from rabiesjax.cases.read.options import ReadOptions
from rabiesjax.cases.table import series_name

_MOST_OUTCOMES = 40  # A column with more values than this is free text.


def negative_rows(frame: Frame, time: list[str], options: ReadOptions) -> Mask:
    """The rows with a negative result and no positive one. Other results that may not be cases are doubted."""
    negative, positive = np.zeros((2, len(frame.rows)), dtype=bool)
    outcome_columns = frame.once("outcomes", lambda whole: [c.name for c in whole.columns if _holds_outcomes(c)])
    settled = set(map(series_name, (*(options.where or ()), *(options.subset or ()), options.series, options.value)))
    if settled & set(map(series_name, outcome_columns)):
        return negative
    columns = [column for column in frame.columns if column.name in outcome_columns and column.name not in time]
    if not columns:
        _note_other_columns(frame, settled | set(map(series_name, time)))
    for column in columns:
        negative |= column.test(words.is_negative)
        positive |= column.test(words.is_positive)
    negative &= ~positive
    if negative.any():
        column = max(columns, key=lambda column: column.test(words.is_negative).sum())
        frame.warn(
            "negative_results_left_out",
            f"{negative.sum():,} of {len(negative):,} rows whose '{column.name}' is negative "
            f"({_values(column, negative & column.test(words.is_negative))}) were not counted as cases. To choose the "
            f"rows yourself, use {option('where')} on '{column.name}'.",
            column=column.name,
            count=int(negative.sum()),
        )
    unclear = ~negative & ~positive
    for column in columns:
        if unclear.any() and (column.present.mean() > 0.5 or len(columns) == 1):
            frame.warn(
                "unclear_results_counted",
                f"{unclear.sum():,} rows were counted as cases whatever their '{column.name}' "
                f"({_values(column, unclear)}). If some are negative results, keep the others with {option('where')}.",
                column=column.name,
                count=int(unclear.sum()),
            )
            break
    return negative


def _note_other_columns(frame: Frame, used: set[str]) -> None:
    """Show the columns with few values, since one may hold results in words that the reader does not know."""
    few = [c for c in frame.columns if series_name(c.name) not in used and 1 < len(c.words) <= 4 < len(c.rows)]
    if few := [column for column in few if not words.role(column.name)]:
        shown = first_few((f"'{column.name}' ({_values(column, column.present)})" for column in few), 4)
        text = (
            f"Rows were counted whatever their {shown}. If some are not cases, keep the others with {option('where')}."
        )
        frame.note("all_rows_counted", text, columns=[column.name for column in few])


def _holds_outcomes(column: Column) -> bool:
    if words.names_id(column.name) or words.role(column.name):
        return False
    is_numbering = len(column.words) > max(4, column.present.sum() / 2)  # Results repeat, and sample numbers do not.
    if is_numbering and column.share(lambda word: re.search(r"\d", word) and not words.speaks_of_result(word)) > 0.9:
        return False
    distinct = {word.lower() for word in column.words[: _MOST_OUTCOMES + 1] if word}
    if words.names_result(column.name):
        is_partly_empty = bool(distinct) and not column.present.all()
        return len(distinct) > 1 or any(
            words.speaks_of_result(word) and (is_partly_empty or not words.is_positive(word)) for word in distinct
        )
    if len(distinct) > _MOST_OUTCOMES:
        return False
    if words.is_positive(column.name) and len(distinct) == 2:
        return True  # As in "confirmed: yes or no".
    if {"p", "n"} <= distinct and len(distinct) < 5:
        return True
    if {"outcome", "test"} & {*words.tokens(column.name)[-1:]} and len(distinct) == 2 and max(map(len, distinct)) == 1:
        return True
    # A remark may mention a result, but a column of outcomes has few words, and most of them say one.
    return column.share(lambda word: len(word.split()) < 5 and words.speaks_of_result(word)) > 0.3


def _values(column: Column, rows: Mask) -> str:
    return first_few((quoted(word) if word else "empty" for word in column.take(rows).words), 4)
