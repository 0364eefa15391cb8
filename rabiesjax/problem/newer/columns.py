"""Which column of a newer file goes on with which column of the files that were fitted, and in what unit."""

import re
from collections.abc import Collection, Sequence
from pathlib import PurePath
from typing import NamedTuple

import numpy as np

from rabiesjax.base.errors import InputError, suggestion
from rabiesjax.base.notices import Notice, with_code
from rabiesjax.base.paths import file_name
from rabiesjax.base.wording import listed
from rabiesjax.cases import CaseTable
from rabiesjax.cases.read.cell.words import month_number
from rabiesjax.cases.read.files.data_frame import FRAME_SOURCE
from rabiesjax.cases.shares import PERCENT, share_scale
from rabiesjax.cases.table import series_name
from rabiesjax.problem.problem import Problem

# With numbers and months, these tell one edition of a file from the next.
_EDITION_WORDS = frozenset({"new", "newer", "latest", "late", "update", "updated", "copy", "v", "q"})
_LOW_PERCENTAGE = 5  # Where the fit has seen less, a newer 0.5 may well be a percentage too.


class Feed(NamedTuple):
    """A column that the problem reads: the counts of a series, or the values of a parameter under [vary]."""

    name: str
    column: str
    is_counts: bool

    def table(self, problem: Problem) -> CaseTable:
        entry = (problem.observe if self.is_counts else problem.vary)[self.name]
        return entry.data or problem.data


def feeds_of(problem: Problem) -> list[Feed]:
    feeds = [Feed(name, series_name(entry.column or name), True) for name, entry in problem.observe.items()]
    for name, entry in problem.vary.items():
        if entry.kind == "column":
            feeds += [Feed(name, series_name(column), False) for column in entry.columns(name)]
    return feeds


def tables_named_like(problem: Problem, source: str) -> list[CaseTable]:
    """The fitted tables whose file has this one's name, or else differs from it only in edition, as dogs_2025 does."""
    if source == FRAME_SOURCE:  # All frames are called so.
        return []
    same = [table for table in problem.tables if _stem(table.source) == _stem(source)]
    return same or [
        table for table in problem.tables if _subject(source) and _subject(table.source) == _subject(source)
    ]


def _stem(source: str) -> str:
    return PurePath(file_name(source)).stem.casefold()


def _subject(source: str) -> list[str]:
    words = re.findall(r"[^\W\d_]+", _stem(source))
    return [word for word in words if word not in _EDITION_WORDS and not month_number(word)]


def matched_columns(problem: Problem, newer: CaseTable) -> dict[Feed, str]:
    """The column of `newer` for each feed that it has one for. A column may also have its series' name."""
    feeds = feeds_of(problem)
    fitted_columns = {column for table in problem.tables for column in table.series}
    matched = {
        feed: series_name(feed.name)
        for feed in feeds
        if feed.is_counts and feed.name in newer and series_name(feed.name) not in fitted_columns
    }
    taken = [feed.table(problem) for feed in matched]
    for column in newer.series:
        candidates = [feed for feed in feeds if feed.column == column and feed not in matched]
        holders = _likeliest_holders(problem, newer, column, candidates)
        holders = [table for table in holders if table not in taken] or holders
        chosen = [feed for feed in candidates if feed.table(problem) in holders]
        if chosen and len({(table.source, table[column].tobytes()) for table in holders}) > 1:
            raise _ambiguity(newer, column, holders, candidates)
        matched |= dict.fromkeys(chosen, column)
    return matched


def _likeliest_holders(problem: Problem, newer: CaseTable, column: str, candidates: Sequence[Feed]) -> list[CaseTable]:
    """The fitted tables with this column, narrowed by the file's name and then by its other columns."""
    holders = [table for table in problem.tables if column in table]
    if named := tables_named_like(problem, newer.source):
        # A file that is named after one fitted file may bring along the coverage of another, but not its counts.
        inputs = [feed.table(problem) for feed in candidates if not feed.is_counts]
        holders = [table for table in holders if table in named] or inputs
    shared = [len(table.series.keys() & newer.series.keys()) for table in holders]
    return [table for table, count in zip(holders, shared, strict=True) if count == max(shared)]


def _ambiguity(newer: CaseTable, column: str, holders: Sequence[CaseTable], candidates: Sequence[Feed]) -> InputError:
    files = listed(dict.fromkeys(file_name(table.source) for table in holders))
    names = [f"'{feed.name}'" for feed in candidates if feed.is_counts]
    by_series = f", or name the column after its series: {' or '.join(names)}" if names else ""
    return InputError(
        f"{newer.source}: '{column}' could go on with more than one column of that name, in {files}. Give this file "
        f"the name of the one that it continues{by_series}."
    )


def unused_columns(problem: Problem, newer: CaseTable, matched: dict[Feed, str]) -> list[Notice]:
    """A warning of the columns that the fit does not know.

    Raises:
        InputError: No column is of use; or one is unknown and another is lacking, so that it is probably misspelt.
    """
    tables = [feed.table(problem) for feed in matched] or tables_named_like(problem, newer.source) or [problem.data]
    known = {*matched.values(), *(column for table in tables for column in table.series)}
    unknown = [column for column in newer.series if column not in known]
    sources = {table.source for table in tables}
    feeds = [feed for feed in feeds_of(problem) if feed.table(problem).source in sources] or feeds_of(problem)
    lacking = [feed.column for feed in feeds if feed not in matched]
    if not matched or (unknown and lacking):
        others = " If the others are of no use, pick its columns with --columns." if matched else ""
        raise InputError(
            f"{newer.source} has no series '{lacking[0]}'. {suggestion(lacking[0], unknown or newer.series)} Name its "
            f"columns as in the file that was fitted.{others}"
        )
    if not unknown:
        return []
    text = f"The fit has no use for {listed(map(repr, unknown))} in {file_name(newer.source)}, which was left out."
    return [Notice("newer_columns_unused", text, columns=unknown)]


def to_fitted_unit(problems: Collection[Problem], feed: Feed, newer: Collection[CaseTable], column: str) -> float:
    """The factor for the newer column, over all places. It is 1 for anything but a share."""
    problem = next(iter(problems))
    if feed.is_counts or tuple(problem.model.describe(feed.name).limits) > (0, 1):
        return 1.0
    # A recipe's scale may also allow for a vaccine's efficacy. One that turns doses into shares is neither unit.
    scale = problem.vary[feed.name].scale or 1.0
    fitted_unit = next((unit for unit in (1.0, PERCENT) if unit / 2 <= scale <= unit), None)
    telling = max(newer, key=lambda table: np.nan_to_num(table[column]).max())
    largest = np.nan_to_num(telling[column]).max()
    if fitted_unit is None or largest == 0:
        return 1.0
    has_signs = any(series_name(note.details["column"]) == column for note in with_code(telling.notes, "percentages"))
    if fitted_unit == PERCENT and largest <= 1 and not has_signs:
        fitted = np.concatenate([feed.table(in_place)[feed.column] for in_place in problems])
        if largest == 1 or ((fitted > 0) & (fitted < _LOW_PERCENTAGE)).any():
            raise InputError(
                f"{telling.source}: the {largest:g} in '{column}' may be {largest:g}% or {100 * largest:g}%. "
                "Write its values with a % sign."
            )
    elif fitted_unit == PERCENT and not has_signs:
        return 1.0
    return share_scale(telling, column) / fitted_unit
