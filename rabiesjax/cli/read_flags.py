"""The flags that say how to read a file of cases. They are the keys of a recipe's [read] table."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from rabiesjax.base.errors import InputError

_Text = str | None
_Texts = tuple[str, ...] | None
_BY_COLUMN = {"where", "subset"}


@Parameter(name="*", group="Reading the file")
@dataclass(frozen=True)
class Reading:
    sheet: Annotated[_Text, Parameter(help="The workbook's sheet, by name or by position from 1.")] = None
    time: Annotated[_Texts, Parameter(help="The time column. Repeat it for a year and a month column.")] = None
    columns: Annotated[_Texts, Parameter(help="The series to keep.", consume_multiple=True)] = None
    where: Annotated[_Texts, Parameter(help="COLUMN=VALUE: keep only those rows. It may be repeated.")] = None
    id: Annotated[_Text, Parameter(help="The column that identifies an event in a line list.")] = None
    series: Annotated[_Text, Parameter(help="The column that names the series, in a long table or line list.")] = None
    value: Annotated[_Text, Parameter(help="The column of counts in a long table.")] = None
    start: Annotated[_Text, Parameter(help="The first period, such as 2002-01. It dates a file without dates.")] = None
    period: Annotated[_Text, Parameter(help="year, half-year, quarter, month, week, day or a number.")] = None
    date_order: Annotated[_Text, Parameter(help="day-first, month-first or year-first.")] = None
    decimal: Annotated[_Text, Parameter(help="The decimal mark: point or comma.")] = None
    separator: Annotated[_Text, Parameter(help="The character between cells, or tab or space.")] = None
    encoding: Annotated[_Text, Parameter(help="The text encoding, such as cp1251.")] = None
    layout: Annotated[_Text, Parameter(help="wide, long, across or line-list.")] = None
    header: Annotated[int | None, Parameter(help="The header's row number, or 0 for none.")] = None
    missing: Annotated[_Texts, Parameter(help="A code that means missing, such as -99.", allow_leading_hyphen=True)] = (
        None
    )
    end: Annotated[_Text, Parameter(help="The last period or day that the records cover.")] = None
    last_row: Annotated[int | None, Parameter(help="The table's last row, if something else follows it.")] = None
    weeks: Annotated[_Text, Parameter(help="iso, for weeks from Monday, or mmwr, for weeks from Sunday.")] = None
    year_starts: Annotated[_Text, Parameter(help="With July, the fiscal year 2018 begins in July 2018.")] = None
    year_ends: Annotated[_Text, Parameter(help="With June, the fiscal year 2018 ends in June 2018.")] = None
    calendar: Annotated[_Text, Parameter(help="gregorian, ethiopian, nepali, persian or buddhist.")] = None
    absent: Annotated[_Text, Parameter(help="What a period without a row is: missing or zero.")] = None
    blank: Annotated[_Text, Parameter(help="What an empty cell among counts is: missing or zero.")] = None
    cumulative: Annotated[
        bool | None, Parameter(help="Whether the counts are running totals.", negative="--no-cumulative")
    ] = None
    subset: Annotated[_Texts, Parameter(help="COLUMN=VALUE: also count those rows of a line list, as a series.")] = None
    reported_on: Annotated[_Text, Parameter(help="A line list's column with the date of each report, or none.")] = None
    complete: Annotated[
        _Texts, Parameter(help="How complete the last periods are, in order, as in 0.9 0.6 0.3.", consume_multiple=True)
    ] = None

    def options(self) -> dict[str, object]:
        """The flags that were given, as `read_cases` takes them."""
        flags = {name: value for name, value in asdict(self).items() if value is not None}
        given: dict[str, object] = {name: list(v) if isinstance(v, tuple) else v for name, v in flags.items()}
        for key in given.keys() & _BY_COLUMN:
            given[key] = _values_by_column(key, flags[key])
        return given

    def options_by_file(self, files: Sequence[Path], settings: Sequence[str]) -> dict[Path, dict[str, object]]:
        """Each file's options: the flags, and over them the `settings`, written FILE:KEY=VALUE, that name it."""
        if len({file.resolve() for file in files}) < len(files):
            raise InputError("A file is given twice. Give each once.")
        by_file: dict[Path, dict[str, list[str]]] = {file: {} for file in files}
        for setting in settings:
            place, equals, value = setting.partition("=")
            name, _, key = place.rpartition(":")
            named = [file for file in files if Path(name) == file] or [file for file in files if name == file.name]
            if not equals or len(named) != 1:
                raise InputError(f"--read takes one of the files, as in {files[0].name}:period=year, not '{setting}'.")
            by_file[named[0]].setdefault(key.strip().replace("-", "_"), []).append(value)
        return {file: self.options() | {key: _option(key, v) for key, v in by_file[file].items()} for file in files}


def _option(key: str, values: list[str]) -> object:
    """An option's value from the text that it was given as, once or several times."""
    if key in _BY_COLUMN:
        return _values_by_column(key, tuple(values))
    if key == "cumulative":
        return {"true": True, "false": False}.get(values[-1].lower(), values[-1])
    return values if len(values) > 1 else values[0]


def _values_by_column(key: str, conditions: tuple[str, ...]) -> dict[str, list[str]]:
    values: dict[str, list[str]] = {}
    for condition in conditions:
        column, equals, value = condition.partition("=")
        if not equals:
            raise InputError(f"--{key} takes COLUMN=VALUE, as in --{key} district=Wete, not '{condition}'.")
        values.setdefault(column.strip(), []).append(value.strip())
    return values


DEFAULT_READING = Reading()
