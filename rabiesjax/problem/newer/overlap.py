"""What a newer file makes of the periods that were fitted: are its numbers late cases, or those counts over again?

A fit keeps its counts and not its rows, so only the numbers can tell. A line list that is exported again repeats most
periods exactly and loses few cases. A list of late cases has far fewer than were fitted.
"""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from rabiesjax.base.conventions import TIME_TOLERANCE
from rabiesjax.base.errors import InputError
from rabiesjax.base.notices import Notice
from rabiesjax.base.paths import file_name
from rabiesjax.base.wording import counted
from rabiesjax.cases import CaseTable
from rabiesjax.cases.calendar import Floats
from rabiesjax.problem.newer.files import is_listed
from rabiesjax.problem.newer.rows import values_at

Overlap = Literal["add", "replace"]
Counts = Float[np.ndarray, "series periods"]

_CONVINCING = 5  # cases in periods that are repeated exactly, which late cases would hardly match by accident
_CONVINCING_PERIODS = 3  # with cases, none of which has fewer than before
_FEW = 0.25  # of the last period's cases: an export that begins within it would usually repeat more
_SHARP_FALL = 3  # cases, and over half of the count: more than a correction would take away
_ORDINARY_REVISIONS = 2  # More than these, and than half of the counts that are repeated, suggest another series.


def _first_with_cases(new: Counts) -> int:
    """The first period in which any series has a case; without one, the number of periods."""
    return int(np.argmax(np.r_[(new > 0).any(axis=0), True]))


def _judge_totals(old: Counts, new: Counts) -> Overlap | None:
    """A table gives each period's whole count, unless one is so much lower that it may hold only the late cases."""
    return None if _falls_sharply(old, new).any() else "replace"


def judge_line_list(old: Counts, new: Counts, begins_mid_period: bool) -> Overlap | None:
    """None where it cannot be told. Both run from the fit's first period to its last, for every place and series."""
    all_fitted = np.nansum(old)
    # The list says nothing of the time before its first case, and nothing can be said where the fit had no count.
    first = _first_with_cases(new)
    new = np.where(np.isnan(old), 0, np.nan_to_num(new))[:, first:]
    old = np.nan_to_num(old)[:, first:]
    fitted = old.sum()
    in_common = np.minimum(old, new).sum()  # the most cases that could be the same ones
    if in_common == 0:
        return "add"

    # Three signs that the list was exported again. An export may begin within its first period, so a lower count
    # there says nothing, and `[:, 1:]` leaves that period out.
    repeated_exactly = np.where(old == new, old, 0)
    loses_none = bool((new >= old).all())
    is_whole = loses_none and fitted == all_fitted > 1
    is_long = loses_none and fitted >= _CONVINCING and old.any(axis=0).sum() >= _CONVINCING_PERIODS
    mostly_repeats = repeated_exactly.sum() >= max(_CONVINCING, old[:, 1:].sum() / 2)
    is_repeated = mostly_repeats and not _falls_sharply(old, new)[:, 1:].any()
    if is_whole or is_long or is_repeated:
        return "replace"
    if (repeated_exactly.sum(axis=1) >= np.maximum(_CONVINCING, old.sum(axis=1) / 2)).any():
        return None  # One place was exported again, and the others were not.

    # Two signs of late cases: far fewer than were fitted, over several periods or in the last one alone.
    if (new < old)[:, 1:].any():
        return "add" if in_common <= fitted / 2 else None
    is_only_last = not old[:, 1:].any()
    return "add" if is_only_last and in_common <= _FEW * fitted and not begins_mid_period else None


def _falls_sharply(old: Counts, new: Counts) -> Bool[np.ndarray, "series periods"]:
    return (old - new >= _SHARP_FALL) & (new < old / 2)


class Revisions(NamedTuple):
    overlap: Overlap
    counts: dict[str, CaseTable]
    """By place, from the fit's first period to its last count."""
    warnings: dict[str, list[Notice]]
    """By place."""


def revisions(
    fitted: Mapping[str, CaseTable],
    newer: Mapping[str, CaseTable],
    columns: Sequence[str],
    answer: Overlap | None,
    begins_mid_period: bool,
) -> Revisions:
    """The tables are by place. One judgement is made for the whole file, unless the user has given an `answer`."""
    file = next(iter(newer.values()))  # Any place's table will do for the file's name and kind.
    grid = max(fitted.values(), key=lambda table: len(table.times))

    # The old and the new counts, with a row for each place and series, up to the last period that has a fitted count.
    rows = [(place, column) for place in newer for column in columns]
    old = np.array([values_at(fitted[place], column, grid.times) for place, column in rows])
    periods = np.flatnonzero(~np.isnan(old).all(axis=0)).max(initial=0) + 1
    times, old = grid.times[:periods], old[:, :periods]
    new = np.array([values_at(newer[place], column, times) for place, column in rows])
    if is_listed(file):
        new[:, : _first_with_cases(new)] = np.nan  # It says nothing of the time before its first case.

    overlap = answer
    if overlap is None:
        overlap = judge_line_list(old, new, begins_mid_period) if is_listed(file) else _judge_totals(old, new)
    if overlap is None:
        raise _question(file, old, new, [grid.label(time) for time in times], rows)

    if overlap == "add":
        counts = old + np.nan_to_num(new)
    else:
        counts = np.where(np.isnan(new), old, new)
        first = _first_with_cases(new)
        if answer is None and is_listed(file) and 0 < first < periods:
            counts[:, first] = np.fmax(counts[:, first], old[:, first])  # The export may begin within that period.

    outcome = Revisions(overlap, {}, {place: [] for place in newer})
    for place, place_counts in zip(newer, counts.reshape(len(newer), len(columns), -1), strict=True):
        outcome.counts[place] = CaseTable(times, grid.ends[:periods], dict(zip(columns, place_counts, strict=True)))
    for (place, column), before, given, after in zip(rows, old, new, counts, strict=True):
        if overlap == "add":
            outcome.warnings[place] += _additions(file, column, before, given)
        elif revised := int(np.sum(np.abs(after - before) > 1e-9)):
            if answer is None and not is_listed(file):
                _check_same_series(grid, file, column, revised, repeated=int(np.sum((before > 0) & ~np.isnan(given))))
            text = f"{counted(revised, 'count')} of '{column}' changed since the fit. They move only the state."
            outcome.warnings[place].append(Notice("counts_revised", text, series=column, counts=revised))
    return outcome


def revised_inputs(fitted: CaseTable, newer: CaseTable, columns: Sequence[str]) -> list[Notice]:
    """A warning for each column under [vary], such as coverage, whose fitted values the newer file changes."""
    notices = []
    for column in columns:
        before, given = fitted[column], values_at(newer, column, fitted.times)
        differs = ~np.isnan(before) & ~np.isnan(given) & ~np.isclose(before, given)
        if revised := int(differs.sum()):
            last = np.flatnonzero(differs)[-1]
            text = (
                f"{counted(revised, 'value')} of '{column}' changed since the fit, as from {before[last]:g} to "
                f"{given[last]:g} in {fitted.label(fitted.times[last])}. The estimates rest on the old ones: fit again."
            )
            notices.append(Notice("values_revised", text, column=column, values=revised))
    return notices


def _question(
    file: CaseTable, old: Counts, new: Counts, labels: Sequence[str], rows: Sequence[tuple[str, str]]
) -> InputError:
    change = np.where(is_listed(file) & (new == 0), np.nan, np.abs(old - new))
    row, period = divmod(int(np.argmax(np.nan_to_num(change, nan=-1))), len(labels))
    place, column = rows[row]
    restart = "" if file.calendar else " If it holds only newer rows, give its first period with --start."
    return InputError(
        f"{file.source} has {new[row, period]:g} of '{column}'{f' at {place}' if place else ''} in {labels[period]}, "
        f"where {old[row, period]:g} were fitted. If its cases in fitted periods came late, and are in addition, give "
        f"--overlap add. If it has all the cases of those periods, give --overlap replace.{restart}"
    )


def _additions(file: CaseTable, column: str, before: Floats, late: Floats) -> list[Notice]:
    notices, name = [], file_name(file.source)
    if added := round(np.nansum(late[~np.isnan(before)])):
        text = (
            f"{counted(added, 'late case')} of '{column}' in {name} went to periods that were fitted, on top of their "
            "counts. If the file has all the cases of those periods, give --overlap replace."
        )
        notices.append(Notice("late_cases_added", text, series=column, cases=added))
    if unplaced := round(np.nansum(late[np.isnan(before)])):
        text = f"{counted(unplaced, 'late case')} of '{column}' in {name} fell in periods that stay without a count."
        notices.append(Notice("late_cases_left_out", text, series=column, cases=unplaced))
    return notices


def _check_same_series(fitted: CaseTable, file: CaseTable, column: str, revised: int, repeated: int) -> None:
    """A file without dates is dated from the fit's `start`, which is wrong if it holds only the newer rows."""
    restarts = abs(file.times[0] - fitted.times[0]) < TIME_TOLERANCE and file.times[-1] < fitted.times[-1]
    if restarts or revised > max(_ORDINARY_REVISIONS, repeated / 2):
        raise InputError(
            f"{file.source} differs from what was fitted in {revised} of the '{column}' counts. If it holds only "
            "newer rows without dates, give its first period with --start. If they were revised, fit again."
        )
