"""Adding newer counts to a problem that has been fitted, without changing what its estimates mean."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from rabiesjax.base.conventions import TIME_TOLERANCE
from rabiesjax.base.notices import Notice
from rabiesjax.base.paths import file_name
from rabiesjax.base.wording import listed
from rabiesjax.cases import CaseTable
from rabiesjax.cases.notes import doubts_among
from rabiesjax.cases.read.layouts.unused import doubts_as_dogs
from rabiesjax.problem.newer.columns import Feed, matched_columns, to_fitted_unit, unused_columns
from rabiesjax.problem.newer.files import EVERYWHERE, NewerFile, check_no_stray_rows, is_listed
from rabiesjax.problem.newer.overlap import Overlap, revised_inputs, revisions
from rabiesjax.problem.newer.rows import (
    check_same_period,
    joined_on,
    merged,
    on_fitted_rows,
    rows_before,
    still_incomplete,
    without_split_period,
)
from rabiesjax.problem.observe import open_doubts
from rabiesjax.problem.problem import Problem


class Updated(NamedTuple):
    """Each field but the last is by place."""

    problems: dict[str, Problem]
    doubts: dict[str, list[Notice]]
    warnings: list[Notice]
    """Those that concern all places."""


def with_newer_counts(
    problem: Problem, *newer: CaseTable | NewerFile, overlap: Overlap | None = None
) -> tuple[Problem, list[Notice]]:
    """For one place. Each table may hold all the counts or only the new ones."""
    files = [NewerFile({EVERYWHERE: given}) if isinstance(given, CaseTable) else given for given in newer]
    updated = with_newer_files({EVERYWHERE: problem}, files, overlap)
    return updated.problems[EVERYWHERE], [*updated.doubts[EVERYWHERE], *updated.warnings]


def with_newer_files(problems: Mapping[str, Problem], files: Sequence[NewerFile], overlap: Overlap | None) -> Updated:
    """`problems` are by place. `overlap` is the user's word on the files' cases in periods that were fitted."""
    updated = Updated(problems=dict(problems), doubts={place: [] for place in problems}, warnings=[])
    template = next(iter(problems.values()))  # All places read the same columns.
    fed: set[Feed] = set()
    # The file that reaches furthest is taken in last, and so has the last word.
    for file in sorted(files, key=lambda newer: newer.first.times[-1]):
        check_no_stray_rows(file.first)
        matched = matched_columns(template, file.first)
        updated.warnings.extend(unused_columns(template, file.first, matched))
        if EVERYWHERE in file.tables:
            file = file._replace(tables=dict.fromkeys(problems, file.first))
        feeds_dogs = any(template.observe[feed.name].counts_rabid_dogs for feed in matched if feed.is_counts)
        periods = {column: _own_period(template, feed) for feed, column in matched.items()}
        for place, table in file.tables.items():
            updated.doubts[place] += open_doubts(table, periods)
            if feeds_dogs:
                updated.doubts[place] += doubts_among(doubts_as_dogs(table))
        for fitted in dict.fromkeys(feed.table(template) for feed in matched):
            columns = {feed: column for feed, column in matched.items() if feed.table(template) is fitted}
            _take_in(updated, file, columns, overlap)
        fed |= {feed for feed, column in matched.items() if _has_values(file, column)}
    updated.warnings.extend(_without_news(problems, updated.problems, files, fed))
    return updated._replace(doubts={place: list(dict.fromkeys(doubts)) for place, doubts in updated.doubts.items()})


def _own_period(problem: Problem, feed: Feed) -> str | None:
    """The `period` that the recipe gives a series, if it does."""
    return problem.observe[feed.name].period if feed.is_counts else None


def _has_values(file: NewerFile, column: str) -> bool:
    return any(not np.isnan(table[column]).all() for table in file.tables.values())


def _take_in(updated: Updated, file: NewerFile, matched: Mapping[Feed, str], answer: Overlap | None) -> None:
    """Add the columns of one file that belong to one fitted table, in each place that the file has."""
    problems = {place: updated.problems[place] for place in file.tables}
    some_feed = next(iter(matched))
    fitted = {place: some_feed.table(problem) for place, problem in problems.items()}
    newer = _as_fitted(problems, file, matched)
    own_periods = {_own_period(next(iter(problems.values())), feed) for feed in matched}
    if file.first.calendar and own_periods == {file.first.period}:
        newer = {place: on_fitted_rows(fitted[place], table) for place, table in newer.items()}
    check_same_period(next(iter(fitted.values())), next(iter(newer.values())))
    series = [feed for feed in matched if feed.is_counts]
    columns = list(dict.fromkeys(feed.column for feed in series))
    revised = revisions(fitted, newer, columns, answer, file.begins_mid_period) if series else None
    for place, problem in problems.items():
        table, doubts = newer[place], updated.doubts[place]
        doubts += rows_before(fitted[place], table, columns)
        doubts += revised_inputs(fitted[place], table, [name for name in table.series if name not in columns])
        if revised is not None:
            finest = min(
                (problem.points[feed.name] for feed in series), key=lambda points: points.ends[0] - points.starts[0]
            )
            repeats_the_end = revised.overlap == "replace" and table.times[0] < fitted[place].ends[-1] + TIME_TOLERANCE
            table, gaps = joined_on(finest, problem.clock, table)
            doubts += [*revised.warnings[place], *gaps]
            if is_listed(table) and not repeats_the_end:
                table, split = without_split_period(fitted[place], table)
                doubts += split
        longer = merged(fitted[place], table, None if revised is None else revised.counts[place])
        if revised is not None:
            late = still_incomplete(fitted[place], table, longer, adds_late_cases=revised.overlap == "add")
            longer = dataclasses.replace(longer, incomplete=late)
        updated.problems[place] = _with_table(problem, fitted[place], longer)


def _as_fitted(problems: Mapping[str, Problem], file: NewerFile, matched: Mapping[Feed, str]) -> dict[str, CaseTable]:
    """The file's tables with only the matched columns, under the fitted names and in the fitted units."""
    factors = {
        feed: to_fitted_unit(problems.values(), feed, file.tables.values(), column) for feed, column in matched.items()
    }
    return {
        place: dataclasses.replace(
            table, series={feed.column: table[column] * factors[feed] for feed, column in matched.items()}, periods={}
        )
        for place, table in file.tables.items()
    }


def _with_table(problem: Problem, old: CaseTable, new: CaseTable) -> Problem:
    def moved(entry: Any) -> Any:
        return dataclasses.replace(entry, data=new) if entry.data is old else entry

    vary = {name: moved(entry) for name, entry in problem.vary.items()}
    for name, entry in problem.vary.items():
        if entry.knots is not None:  # They would spread over the longer span.
            times = problem.clock.from_model(np.linspace(0, problem.end, entry.knots))
            vary[name] = dataclasses.replace(entry, knots=None, times=times.tolist())
    observe = {name: moved(entry) for name, entry in problem.observe.items()}
    data = new if problem.data is old else problem.data
    return problem.replace(data=data, observe=observe, vary=vary, free=problem.free, outlook=None)


def _without_news(
    before: Mapping[str, Problem], after: Mapping[str, Problem], files: Sequence[NewerFile], fed: set[Feed]
) -> list[Notice]:
    """A warning if the files bring no later count, or none for some of the series."""
    names = listed(file_name(file.first.source) for file in files)
    if max(problem.counts_end for problem in after.values()) <= max(problem.counts_end for problem in before.values()):
        return [Notice("no_newer_counts", f"No count in {names} is later than those that were fitted.")]
    updated = {feed.name for feed in fed if feed.is_counts}
    if lacking := [name for name in next(iter(before.values())).observe if name not in updated]:
        text = f"There is no newer count of {listed(map(repr, lacking))} in {names}. They are missing, not zero."
        return [Notice("series_not_updated", text, series=lacking)]
    return []
