"""From a file or a DataFrame to case tables."""

import hashlib
import os
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeAlias

from rabiesjax.base.errors import InputError, suggestion
from rabiesjax.base.settings import home_expanded, located
from rabiesjax.cases.read.cell import words
from rabiesjax.cases.read.cell.dates import is_year
from rabiesjax.cases.read.files import grid as limits
from rabiesjax.cases.read.files.data_frame import FRAME_SOURCE, PandasTable, checksum_of, is_data_frame, load_data_frame
from rabiesjax.cases.read.files.grid import Grid
from rabiesjax.cases.read.files.text import load_text
from rabiesjax.cases.read.files.workbook import SIGNATURES, load_workbook
from rabiesjax.cases.read.frames.frame import Frame
from rabiesjax.cases.read.frames.header import build_frame
from rabiesjax.cases.read.frames.regions import describing_columns, rows_by_place
from rabiesjax.cases.read.layouts.columns import is_line_list
from rabiesjax.cases.read.layouts.counts import read_counts
from rabiesjax.cases.read.layouts.linelist import count_events
from rabiesjax.cases.read.messages import option
from rabiesjax.cases.read.options import ReadOptions
from rabiesjax.cases.read.timing.axis import NO_TIME
from rabiesjax.cases.read.timing.dated import read_times
from rabiesjax.cases.read.timing.delays import with_late_reports
from rabiesjax.cases.read.timing.eras import check_calendar, converted
from rabiesjax.cases.read.timing.incomplete import without_future, without_partial
from rabiesjax.cases.read.timing.time_columns import drop_totals, find_time
from rabiesjax.cases.table import CaseTable, series_name

CaseSource: TypeAlias = "str | os.PathLike[str] | PandasTable"
"""What the reader takes: the path of a file, or a table from pandas."""


class NoGroupsError(InputError):
    """The file has no column of that name to group by. `header` names those that it has, and `empty` the blank ones."""

    header: Sequence[str] = ()
    empty: Sequence[str] = ()


def read_cases(path: CaseSource, **options: object) -> CaseTable:
    """Read reported cases from a CSV, TSV, workbook or DataFrame, which holds counts by period or a line list of cases.

    Args:
        path: The file; or a pandas DataFrame or Series, whose index is read like its columns.
        **options: What the reader cannot tell for itself, such as `sheet`, `time`, `where`, `period` or `date_order`.
            `rabiesjax.cases.ReadOptions` describes them all.

    Returns:
        The counts by period. Its `notes` say what was understood, and what was left out.

    Raises:
        InputError: The file is wrong or ambiguous. The message names the row, the cause and the remedy.

    Examples:
        >>> with open("cases.csv", "w") as file:
        ...     for row in ("Month,Rabid dogs", "2023-01,4", "2023-02,7", "2023-03,2"):
        ...         print(row, file=file)
        >>> table = rj.read_cases("cases.csv")
        >>> table.period, table["rabid dogs"].tolist()
        ('month', [4.0, 7.0, 2.0])
    """
    settings, source = ReadOptions.from_mapping(options), source_name(path)
    with located(source):
        frame, time, settings, checksum = _open(path, settings)
        return replace(_read(frame, time, settings), source=source, checksum=checksum)


def read_groups(path: CaseSource, column: str, **options: object) -> dict[str, CaseTable | InputError]:
    """One table for each value of `column`, such as each district, from one pass over the file.

    A group that cannot be read has its error in place of a table. What is wrong with the whole file is raised.
    """
    settings, source = ReadOptions.from_mapping(options), source_name(path)
    with located(source):
        frame, time, settings, checksum = _open(path, settings, group=column)
    if series_name(column) not in map(series_name, frame.names):
        error = NoGroupsError(f"{source}: there is no column '{column}' to group by. {suggestion(column, frame.names)}")
        error.header = frame.names
        error.empty = [blank.name for blank in frame.columns if not any(blank.words)]
        raise error
    with located(source):
        groups = frame.column(column)
        frame.note_blanks(groups, ~groups.present)
        if not any(groups.words):
            raise InputError(f"'{groups.name}' is empty. Group by another column.")
        by_name = rows_by_place(frame, groups, time, settings)
    if frame.across:
        frame.of_place = describing_columns(frame, by_name)
    tables: dict[str, CaseTable | InputError] = {}
    for name, positions in by_name.items():
        part = frame.take(positions)
        if _is_about_time(groups.name, time):
            part.parent = None
        part.note("rows_picked", f"Kept the rows where '{groups.name}' is {name}.", column=groups.name, values=[name])
        try:
            table = _read(part, time, replace(settings, where={**(settings.where or {}), groups.name: name}))
            tables[name] = replace(table, source=source, checksum=checksum)
        except InputError as error:
            tables[name] = type(error)(f"{source}, {groups.name} '{name}': {error}")
    return tables


def load_grid(data: bytes, options: ReadOptions) -> Grid:
    return load_workbook(data, options) if data.startswith(SIGNATURES) else load_text(data, options)


def source_name(path: object) -> str:
    """What messages and results call a file or a DataFrame."""
    if is_data_frame(path):
        return FRAME_SOURCE
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            f"Cases are read from a file's path or a pandas DataFrame, not from {type(path).__name__}. Convert it to "
            "one, or see CaseTable.from_arrays."
        )
    return os.fsdecode(path)


def read_bytes(source: str) -> bytes:
    try:
        path = home_expanded(source)
        if path.is_dir():
            raise InputError("this is a folder. Give the path of a file in it.")
        if (size := path.stat().st_size) > limits.MAX_BYTES:
            limits.refuse_size(f"{size // 1_000_000:,} MB")
        with path.open("rb") as file:
            data = file.read(size + 1 if size else limits.MAX_BYTES + 1)  # A pipe has no size.
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError("there is no such file. Check the path.") from None
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"the file cannot be opened ({error}). Check the path and its permissions.") from None
    if len(data) > limits.MAX_BYTES:
        limits.refuse_size(f"over {limits.MAX_BYTES // 1_000_000} MB")
    return data


def _is_about_time(name: str, time: list[str]) -> bool:
    return bool(words.role(name)) or series_name(name) in map(series_name, time)


def _grid_and_checksum(path: CaseSource, options: ReadOptions) -> tuple[Grid, str]:
    if is_data_frame(path):
        grid = load_data_frame(path, options)
        return grid, checksum_of(grid)
    data = read_bytes(os.fsdecode(path))
    return load_grid(data, options), hashlib.sha256(data).hexdigest()


def _open(
    path: CaseSource, options: ReadOptions, group: str | None = None
) -> tuple[Frame, list[str], ReadOptions, str]:
    """The file's picked rows, the names of its time columns, the options to read them with, and its checksum."""
    grid, checksum = _grid_and_checksum(path, options)
    frame, options = converted(build_frame(grid, options), options)
    time = find_time(frame, options, group)
    check_calendar(frame, time, options)
    frame = drop_totals(frame, time, options)
    # Picking times narrows the span that the file covers; picking places or species does not.
    for name, values in sorted((options.where or {}).items(), key=lambda item: not _is_about_time(item[0], time)):
        frame = frame.where(name, values)
        if _is_about_time(name, time):
            frame.parent = None
    return frame, time, options, checksum


def _read(frame: Frame, time: list[str], options: ReadOptions) -> CaseTable:
    times = read_times(frame, time, options)
    if (times.kinds == NO_TIME).all():
        raise InputError(f"row {frame.rows[0]} has no time, nor has any other. Fill them in, or set {option('time')}.")
    if is_list := is_line_list(frame, time, times, options):
        table = count_events(frame, time, times, options)
    elif options.subset:
        raise InputError(f"{option('subset')} is for a line list. In a table of counts, give that part a column.")
    else:
        table = without_partial(frame, time, read_counts(frame, time, times, options), options)
    in_years = times.plain and is_year(f"{table.times[0]:.0f}") and words.role(time[0] if time else "year") == "year"
    table = without_future(frame, replace(table, calendar=table.calendar or in_years), options)
    table = with_late_reports(frame, time, table, options, is_list)
    return replace(table, notes=tuple(dict.fromkeys(frame.notes)))
