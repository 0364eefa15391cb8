"""A table with one column for each place."""

import dataclasses
import re
from collections.abc import Sequence

import numpy as np

from rabiesjax.base.notices import Notice, as_notice
from rabiesjax.cases import CaseTable, ReadOptions
from rabiesjax.cases.notes import with_details
from rabiesjax.cases.read.cell.words import is_total
from rabiesjax.cases.read.messages import first_few
from rabiesjax.cases.table import series_name
from rabiesjax.problem.drafting.column_names import says_what_is_counted

_REMARKS = re.compile("remarks?|notes?|comments?|observ.*|sources?")


def with_empty_columns(table: CaseTable, empty: Sequence[str], options: ReadOptions) -> CaseTable:
    """The reader leaves an empty column out, but here it is a place without counts."""
    names = [name for name in map(series_name, empty) if not _REMARKS.fullmatch(name) and not options.columns]
    values = np.full(len(table.times), 0 if options.blank == "zero" else np.nan)
    return dataclasses.replace(table, series={**table.series, **dict.fromkeys(names, values)})


def places_in_columns(table: CaseTable, header: Sequence[str]) -> dict[str, CaseTable] | None:
    """A table for each place; None if the columns are not named after places.

    A column is named by its place alone, for a series `cases`, or by its place and its series, as "Wete deaths" is.
    """
    written = {series_name(name): name for name in header}
    if not set(table.series) <= set(written):
        return None
    parts = {column: _place_and_series(written[column]) for column in table.series if not is_total(column)}
    if len(parts) < 2 or not all(place for place, _ in parts.values()):
        return None
    if not all(series for _, series in parts.values()):  # Then "Fox Hill" is a place's whole name.
        parts = {column: (written[column], "cases") for column in parts}
    columns: dict[str, dict[str, str]] = {}
    for column, (place, series) in parts.items():
        columns.setdefault(place, {})[series] = column
    if len(columns) < 2 or sum(map(len, columns.values())) < len(parts):
        return None
    note = Notice("places_in_columns", f"The columns were read as places: {first_few(columns)}.", places=list(columns))
    return {place: _of_place(table, by_series, note) for place, by_series in columns.items()}


def _place_and_series(name: str) -> tuple[str, str]:
    words = re.split(r"[\s_:()]+", name.strip(" ()"))
    series = [word for word in words if says_what_is_counted(word)]
    return " ".join(word for word in words if word not in series).strip(" -,"), series_name(" ".join(series))


def _of_place(table: CaseTable, columns: dict[str, str], note: Notice) -> CaseTable:
    """`columns` maps each series of the place to its column. Notes on other places' columns are left out."""
    series_of, notes = {column: series for series, column in columns.items()}, [note]
    for notice in map(as_notice, table.notes):
        keys = [key for key in ("about", "column") if series_name(notice.details.get(key)) in table.series]
        subjects = {key: series_of.get(series_name(notice.details[key])) for key in keys}
        if all(subjects.values()) and notice.code not in ("total_series", "lookalike_series"):
            notes.append(with_details(notice, **subjects))
    return dataclasses.replace(
        table,
        series={series: table[column] for series, column in columns.items()},
        periods={series: table.periods[column] for series, column in columns.items() if column in table.periods},
        notes=tuple(notes),
    )
