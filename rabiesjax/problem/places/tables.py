"""The counts of many places: one table for each, on common times."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from typing import Any, cast

import numpy as np

from rabiesjax.base.errors import InputError, suggestion
from rabiesjax.base.notices import Notice, as_notice, with_code
from rabiesjax.cases import CaseTable, ReadOptions, read_cases, read_groups
from rabiesjax.cases.calendar import Floats
from rabiesjax.cases.notes import doubt, is_doubt, prefixed, with_details
from rabiesjax.cases.read.layouts.counts import NoCountsError
from rabiesjax.cases.read.layouts.series import may_be_cases
from rabiesjax.cases.read.messages import first_few, option, quoted
from rabiesjax.cases.read.reader import CaseSource, NoGroupsError, source_name
from rabiesjax.problem.places.name_changes import renaming
from rabiesjax.problem.places.name_matches import Joined, KnownPlaces
from rabiesjax.problem.places.totals import is_no_place, not_places
from rabiesjax.problem.places.wide import places_in_columns, with_empty_columns


def read_places(path: CaseSource, column: str, options: Mapping[str, Any]) -> dict[str, CaseTable]:
    """A table for each place, all with the same times and series. A period that a place lacks is missing.

    Totals are left out, and the spellings of one place are joined. Every table has the doubts about that.
    """
    tables = _read_each(path, column, options)
    dropped, doubts = not_places(_cases_by_period(tables, pooled=False))
    tables = {name: table for name, table in tables.items() if name not in dropped}
    if not tables:
        raise InputError(
            f"{source_name(path)}: '{column}' names no place, only {first_few(dropped)}. Name another column."
        )
    first = next(iter(tables.values()))
    is_line_list = any(with_code(table.notes, "line_list") for table in tables.values())
    joined, cut, renamed = renaming(_cases_by_period(tables, pooled=True), first, is_line_list)
    for kept, names in joined.items():
        tables[kept] = _added_up([tables[kept], *(tables.pop(name) for name in names if name != kept)])
    for name, periods in cut.items():
        existed = np.isin(np.arange(len(first.times)), periods)
        series = {key: np.where(existed, values, np.nan) for key, values in tables[name].series.items()}
        tables[name] = dataclasses.replace(tables[name], series=series)
    doubts += renamed
    if blank := [name for name, cases in _cases_by_period(tables, pooled=True).items() if np.isnan(cases).all()]:
        text = (
            f"there is no count for {first_few(map(quoted, blank))}, which was kept as missing. If it had no cases, "
            f"write 0, or set {option('blank')} to 'zero'."
        )
        doubts.append(doubt("place_without_counts", text, places=blank))
        tables |= {name: tables.pop(name) for name in blank}  # The first place is the pattern for the others.
    return with_notes(tables, doubts)


def joined_names(tables: Mapping[str, CaseTable]) -> Joined:
    """The names that `read_places` joined, under the one that each place kept."""
    notes = with_code(next(iter(tables.values())).notes, "places_joined")
    return {str(note.details["place"]): cast(list[str], note.details["places"]) for note in notes}


def _read_each(path: CaseSource, column: str, options: Mapping[str, Any]) -> dict[str, CaseTable]:
    """By the values of a column, or else with a column for each place."""
    ReadOptions.from_mapping(options)  # A key such as `path` would clash with an argument.
    try:
        groups = read_groups(path, column, **options)
    except NoGroupsError as error:
        try:
            wide = with_empty_columns(read_cases(path, **options), error.empty, ReadOptions.from_mapping(options))
        except InputError as cause:
            raise InputError(f"{error} As a table with a column for each place: {cause}") from None
        if (by_column := places_in_columns(wide, error.header)) is None:
            raise InputError(f"{error} If each place has a column, name only those in {option('columns')}.") from None
        return by_column
    tables = {name: group for name, group in groups.items() if isinstance(group, CaseTable)}
    for name, outcome in groups.items():
        can_go_on = isinstance(outcome, NoCountsError) or is_no_place(name, list(groups))
        if isinstance(outcome, InputError) and not (tables and can_go_on):
            raise outcome
    latest = max(tables.values(), key=lambda table: table.times[-1])  # The last periods are those of the whole file.
    tables = aligned({name: dataclasses.replace(table, incomplete=latest.incomplete) for name, table in tables.items()})
    first = next(iter(tables.values()))
    missing = {key: np.full(len(first.times), np.nan) for key in first.series}
    empty = dataclasses.replace(first, series=missing, notes=_shared([table.notes for table in tables.values()]))
    return {name: tables.get(name, empty) for name in groups}


def _cases_by_period(tables: Mapping[str, CaseTable], pooled: bool) -> dict[str, Floats]:
    """Each place's series of cases, added up if `pooled`, and else one after the other."""
    columns = list(next(iter(tables.values())).series)
    counted = [key for key in columns if _holds_cases(key, [table[key] for table in tables.values()])] or columns
    by_place = {name: np.array([table[key] for key in counted]) for name, table in tables.items()}
    return {name: total_of(values) if pooled else values.ravel() for name, values in by_place.items()}


def _holds_cases(column: str, by_place: list[Floats]) -> bool:
    filled = [values for values in by_place if not np.isnan(values).all()]
    return sum(may_be_cases(column, values) for values in filled) > len(filled) / 2


def total_of(rows: Floats) -> Floats:
    """The sum along the first axis. It is missing where every row is, since no count is not the same as no case."""
    return np.where(np.isnan(rows).all(axis=0), np.nan, np.nansum(rows, axis=0))


def _holds_shares(column: str, values: Floats) -> bool:
    has_fractions = np.any(np.nan_to_num(values) % 1) and np.nanmax(values) <= 100
    return bool(has_fractions or re.search("%|percent|pct|coverage|immun", column))


def _added_up(tables: Sequence[CaseTable]) -> CaseTable:
    """The parts of one place as a whole: the sums of their numbers, and the means of their shares."""
    series = {}
    for column in tables[0].series:
        values = np.array([table[column] for table in tables])
        known = np.maximum((~np.isnan(values)).sum(axis=0), 1)
        series[column] = total_of(values) / (known if _holds_shares(column, values) else 1)
    notes = tuple(dict.fromkeys(note for table in tables for note in table.notes))
    return dataclasses.replace(tables[0], series=series, notes=notes)


def with_notes(tables: Mapping[str, CaseTable], notes: Sequence[Notice]) -> dict[str, CaseTable]:
    """Every table with more notes, which concern them all."""
    return {name: dataclasses.replace(table, notes=(*table.notes, *notes)) for name, table in tables.items()}


def aligned(tables: Mapping[str, CaseTable]) -> dict[str, CaseTable]:
    """The tables on the times and series of them all. What a table lacks is missing."""
    first_name, first = max(tables.items(), key=lambda pair: len(pair[1].times))
    for name, table in tables.items():
        if table.period != first.period and len(table.times) > 1:
            raise InputError(
                f"'{name}' is counted by {table.period}, and '{first_name}' by {first.period}. Set `period`."
            )
    starts = np.concatenate([table.times for table in tables.values()])
    ends = np.concatenate([table.ends for table in tables.values()])
    times, rows = np.unique(np.round(starts, 9), return_index=True)
    columns = dict.fromkeys(column for table in tables.values() for column in table.series)
    # Places run side by side, so if one has late reports, all must have that part.
    none_late = ((starts.min(), 1.0),) if any(table.incomplete for table in tables.values()) else ()
    on_common_times = {}
    for name, table in tables.items():
        series = {column: np.full(len(times), np.nan) for column in columns}
        for column, values in table.series.items():
            series[column][np.searchsorted(times, np.round(table.times, 9))] = values
        on_common_times[name] = dataclasses.replace(
            table,
            times=starts[rows],
            ends=ends[rows],
            series=series,
            period=first.period,
            incomplete=table.incomplete or none_late,
        )
    return on_common_times


def in_all(tables: Mapping[str, CaseTable]) -> CaseTable:
    """The sums over the places, with the notes of all. Of shares it has the largest, which shows their unit."""
    first, series = next(iter(tables.values())), {}
    for column in first.series:
        values = np.array([table[column] for table in tables.values()])
        series[column] = np.fmax.reduce(values, axis=0) if _holds_shares(column, values) else total_of(values)
    return dataclasses.replace(first, series=series, notes=notes_of_places(tables))


def notes_of_places(tables: Mapping[str, CaseTable]) -> tuple[Notice, ...]:
    """The notes of every place as one list, in which each says which place it is about."""
    notes = {name: list(map(as_notice, table.notes)) for name, table in tables.items()}
    # In a place with few cases, one column can be the sum of others by coincidence.
    with_total = sum(bool(with_code(place_notes, "total_series")) for place_notes in notes.values())
    left_out = {"rows_picked"}
    if with_total < len(notes) / 2:
        left_out.add("total_series")
    kept = {}
    for name, place_notes in notes.items():
        kept[name] = [note for note in place_notes if note.code not in left_out]
    return tuple(doubts_by_place(kept))


def _shared(notes: Sequence[Sequence[str]]) -> tuple[Notice, ...]:
    """Those that every list has, in the order of the first."""
    if not notes:
        return ()
    everywhere = set.intersection(*map(set, notes))
    return tuple(as_notice(note) for note in dict.fromkeys(notes[0]) if note in everywhere)


def doubts_by_place(notices: Mapping[str, Sequence[Notice]]) -> list[Notice]:
    """What holds for all places, as it is; then one notice for each code and series, which names its places."""
    everywhere = _shared(list(notices.values()))
    by_subject: dict[tuple[str, ...], dict[str, Notice]] = {}
    for name, place_notices in notices.items():
        for notice in place_notices:
            if notice in everywhere:
                continue
            subject = [str(notice.details.get(key)) for key in ("about", "column", "series", "parameter")]
            by_subject.setdefault((notice.code, *subject), {}).setdefault(name, notice)
    return [*everywhere, *map(_for_several_places, by_subject.values())]


def _for_several_places(by_place: Mapping[str, Notice]) -> Notice:
    """The first place's notice, which also names the others. A doubt that counts something gives the total."""
    first, *others = by_place
    likewise = f" (and likewise in {first_few(others)})" if others else ""
    notice = prefixed(by_place[first], f"In {first}{likewise}")
    given = [alike.details.get("count") for alike in by_place.values()]
    counts = [count for count in given if isinstance(count, int)]
    if len(counts) > 1 and is_doubt(notice):
        text = f"{notice} Over these places, that is {sum(counts):,}."
        return with_details(notice.worded(text), count=sum(counts))
    return notice


def positions(given: Sequence[str], names: Sequence[str], what: str = "the counts") -> list[int]:
    """Where each given name is among `names`. Letter case, spacing and accents do not matter."""
    known, indices = KnownPlaces(names), []
    for name in given:
        if (position := known.find(name)) is None:
            raise InputError(f"The place '{name}' is not in {what}. {suggestion(name, names)} Spell it alike in both.")
        indices.append(position)
    return indices
