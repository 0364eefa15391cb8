"""Reading a newer file as the file that it continues was read, without the periods that it covers only in part."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, cast

import numpy as np

from rabiesjax.base.conventions import TIME_TOLERANCE
from rabiesjax.base.errors import InputError
from rabiesjax.base.notices import Notice, as_notice, with_code
from rabiesjax.base.paths import file_name
from rabiesjax.cases import CaseTable, ReadOptions, read_cases
from rabiesjax.cases import calendar as cal
from rabiesjax.cases.clock import Clock
from rabiesjax.cases.notes import doubt, with_details
from rabiesjax.cases.read.cell.words import names_dog
from rabiesjax.cases.read.messages import first_few
from rabiesjax.cases.read.reader import CaseSource, source_name
from rabiesjax.problem.newer.columns import feeds_of, tables_named_like
from rabiesjax.problem.places.tables import read_places, with_notes
from rabiesjax.problem.problem import Problem

EVERYWHERE = ""
"""In place of a place's name, for a file that has no column of places."""

_ONLY_FOR_THAT_FILE = ("start", "end", "last_row", "columns")
_ONLY_FOR_LISTS = ("id",)
_NAMELESS = "cases"  # What the reader calls a series that its file does not name.
_OPTIONS_BY_NOTE: dict[str, dict[str, object]] = {
    "running_totals": {"cumulative": True},
    "blanks_as_zero": {"blank": "zero"},
    "absent_as_zero": {"absent": "zero"},
}
# A mistyped year leaves a row or two behind a gap of about a year or more, which is many periods.
_STRAY_ROWS, _GAP_YEARS, _GAP_PERIODS = 2, 0.9, 8.5


class NewerFile(NamedTuple):
    tables: Mapping[str, CaseTable]
    """By place, all with the same times and series."""
    begins_mid_period: bool = False
    """Whether it is a line list whose cases come thick from a day within one of the fitted periods."""

    @property
    def first(self) -> CaseTable:
        return next(iter(self.tables.values()))


def is_listed(table: CaseTable) -> bool:
    """Whether it was counted from a line list."""
    return bool(with_code(table.notes, "line_list"))


def cut_periods(table: CaseTable) -> list[float]:
    """The starts of the periods at the ends of a line list that the reader left out as incomplete."""
    cuts = [note for note in with_code(table.notes, "part_of_period") if note.details["left_out"]]
    return [Clock.parse(str(note.details["period"]), table.calendar, table.period) for note in cuts]


class _Attempt(NamedTuple):
    """A newer file, read as the sequel of one fitted table."""

    path: CaseSource
    fitted: CaseTable
    options: dict[str, Any]
    place_column: str | None
    only_as_table: bool = False
    """Whether it is a fallback, which counts only if it gives a table of the fitted series."""
    doubts: tuple[Notice, ...] = ()
    """On options that were chosen for the user."""

    def read(self, **changes: object) -> dict[str, CaseTable]:
        options = self.options | changes
        ReadOptions.from_mapping(options)  # A key such as `path` would clash with the argument.
        if self.place_column is None:
            return with_notes({EVERYWHERE: read_cases(self.path, **options)}, self.doubts)
        return with_notes(read_places(self.path, self.place_column, options), self.doubts)


def read_newer(
    problem: Problem, path: CaseSource, read: Mapping[str, Any], place_column: str | None = None
) -> NewerFile:
    """`read` holds the user's own options. Of the fitted files, the first whose options suit this one lends them."""
    unsuitable, errors = [], []
    for attempt in _attempts(problem, path, read, place_column):
        try:
            file = _with_series_named(problem, NewerFile(attempt.read()))
            if _brings_other_species(problem, attempt.fitted, file.first):
                attempt = _for_dogs_alone(attempt, file.first)
                file = NewerFile(attempt.read())
        except InputError as error:
            errors.append(error)
            continue
        if attempt.only_as_table and is_listed(file.first):
            continue
        if file.first.calendar == attempt.fitted.calendar and file.first.series.keys() & attempt.fitted.series.keys():
            return _trimmed(file, attempt)
        if not attempt.only_as_table:
            unsuitable.append(_trimmed(file, attempt))
    if not unsuitable:
        raise errors[0]
    return max(unsuitable, key=lambda file: file.first.calendar == problem.data.calendar)


def _attempts(
    problem: Problem, path: CaseSource, read: Mapping[str, Any], place_column: str | None
) -> Iterator[_Attempt]:
    """The fit's `start` is a last resort, for a file without dates. It would pad a dated one, or cut it in silence."""
    for fitted in tables_named_like(problem, source_name(path)) or problem.tables:
        is_main = fitted is problem.data
        fitted_options = problem.reading if is_main else _options_in_notes(fitted)
        if with_code(fitted.notes, "sunday_weeks"):  # A few newer rows may lack what showed that.
            fitted_options = {"weeks": "mmwr", **fitted_options}
        options = {key: value for key, value in fitted_options.items() if key not in _ONLY_FOR_THAT_FILE} | dict(read)
        attempt = _Attempt(path, fitted, options, place_column if is_main else None)
        yield attempt
        if "start" in fitted_options and "start" not in read:
            yield attempt._replace(options=options | {"start": fitted_options["start"]})
        if fitted.calendar:  # One dated row does not show its period, and a table may follow a line list.
            for_table = {key: value for key, value in options.items() if key not in _ONLY_FOR_LISTS}
            yield attempt._replace(options={"period": fitted.period} | for_table | dict(read), only_as_table=True)


def _brings_other_species(problem: Problem, fitted: CaseTable, newer: CaseTable) -> bool:
    """Whether a line list would add other animals to counts that were of rabid dogs alone."""
    if not with_code(newer.notes, "species_together") or with_code(fitted.notes, "species_together"):
        return False
    counts = [feed for feed in feeds_of(problem) if feed.is_counts and feed.table(problem) is fitted]
    return bool(counts) and all(problem.observe[feed.name].counts_rabid_dogs for feed in counts)


def _for_dogs_alone(attempt: _Attempt, newer: CaseTable) -> _Attempt:
    details = with_code(newer.notes, "species_together")[0].details
    column, species = details["column"], cast(list[str], details["species"])
    dogs = [name for name in species if names_dog(name)]
    others = [name for name in species if name not in dogs]
    if not dogs:
        raise InputError(
            f"{newer.source}: the fit counts rabid dogs, but '{column}' has only {first_few(others)}. To report "
            "months without a rabid dog, give a table of zeros. To count these rows as dogs, pick them with --where."
        )
    text = (
        f"The fit counts rabid dogs, so the rows of {file_name(newer.source)} where '{column}' is {first_few(others)} "
        "were left out. To pick others, use --where."
    )
    return attempt._replace(
        options=attempt.options | {"where": {**attempt.options.get("where", {}), column: dogs}},
        doubts=(doubt("other_species_left_out", text, column=column, species=others),),
    )


def _with_series_named(problem: Problem, file: NewerFile) -> NewerFile:
    """Columns that name only places do not say what they count, so they go on with the fit's one series."""
    counted = [feed.column for feed in feeds_of(problem) if feed.is_counts]
    is_nameless = with_code(file.first.notes, "places_in_columns") and list(file.first.series) == [_NAMELESS]
    if not is_nameless or len(counted) > 1 or _NAMELESS in counted:
        return file
    name, tables = counted[0], {}
    text = f"The columns of {file_name(file.first.source)} name only places, and were taken as their '{name}'."
    assumed = doubt("newer_series_assumed", text, series=name)
    for place, table in file.tables.items():
        notes = [
            with_details(note, about=name) if note.details.get("about") == _NAMELESS else note
            for note in map(as_notice, table.notes)
        ]
        tables[place] = dataclasses.replace(table, series={name: table[_NAMELESS]}, periods={}, notes=(*notes, assumed))
    return file._replace(tables=tables)


def _options_in_notes(table: CaseTable) -> dict[str, Any]:
    """A fit keeps the options of its main file only. The notes on another tell those that changed its counts."""
    options: dict[str, Any] = {}
    for note in map(as_notice, table.notes):
        options |= _OPTIONS_BY_NOTE.get(note.code, {})
        if note.code == "rows_picked":
            options.setdefault("where", {})[note.details["column"]] = note.details["values"]
        elif note.code == "repeated_ids_dropped":
            options["id"] = note.details["column"]
        elif note.code == "sheet_chosen":
            options["sheet"] = note.details["sheet"]
        elif note.code == "line_list":
            options |= {"layout": "line-list", "period": table.period}
    return options


def _trimmed(file: NewerFile, attempt: _Attempt) -> NewerFile:
    first, tables, fitted = file.first, file.tables, attempt.fitted
    if "end" not in attempt.options:
        for table in tables.values():
            _check_not_ahead(fitted, table)
    if is_listed(first):
        # The reader leaves out a first period that the list seems to begin within, but late cases lie just there.
        for time in cut_periods(first):
            if fitted.times[0] - TIME_TOLERANCE < time < min(first.times[0], fitted.ends[-1]) - TIME_TOLERANCE:
                return NewerFile(attempt.read(start=first.label(time)), begins_mid_period=True)
        return file
    return NewerFile({place: _without_opening_total(fitted, table) for place, table in tables.items()})


def _check_not_ahead(fitted: CaseTable, newer: CaseTable) -> None:
    """The reader only warns of counts from the future. A forecast hangs on its last count, so it refuses them."""
    if any(not note.details["left_out"] for note in with_code(fitted.notes, "future_periods")):
        return  # The fit is of simulated counts.
    for note in with_code(newer.notes, "future_periods"):
        label = str(note.details["first"])
        begins = Clock.parse(label, newer.calendar, newer.period)
        has_not_begun = cal.dates_of_years(np.array([begins]))[0] > cal.today().toordinal()
        if not note.details["left_out"] or (note.details["cases"] and has_not_begun):
            raise InputError(
                f"{newer.source} has counts from {label} on, which has not ended yet. Correct a mistyped year, or give "
                "the last period that is to be read with --end."
            )


def check_no_stray_rows(newer: CaseTable) -> None:
    """Refuse a table whose last rows lie far beyond the others."""
    gaps = newer.times[1:] - newer.ends[:-1]
    is_long = (gaps > _GAP_PERIODS * (newer.ends - newer.times)[:-1]) & (gaps > _GAP_YEARS * newer.calendar)
    for row in (np.flatnonzero(is_long) + 1).tolist():
        if len(newer.times) - row <= min(_STRAY_ROWS, row):
            raise InputError(
                f"{newer.source} jumps from {newer.label(newer.times[row - 1])} to {newer.label(newer.times[row])}. "
                "Correct a mistyped year. If the gap is real, give its periods rows with blank counts."
            )


def _without_opening_total(fitted: CaseTable, newer: CaseTable) -> CaseTable:
    """The first of some running totals is no count of new cases, unless they run from where the fitted ones did."""
    if not with_code(newer.notes, "running_totals") or newer.times[0] < fitted.times[0] + TIME_TOLERANCE:
        return newer
    text = (
        f"The running totals of {file_name(newer.source)} begin in {newer.label(newer.times[0])}, so the new cases of "
        "that period cannot be told from them. If the fit lacks it, begin the file one period earlier."
    )
    series = {name: np.append(np.nan, values[1:]) for name, values in newer.series.items()}
    return dataclasses.replace(newer, series=series, notes=(*newer.notes, doubt("opening_total_left_out", text)))
