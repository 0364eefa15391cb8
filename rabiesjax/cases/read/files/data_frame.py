"""A pandas DataFrame or Series as a `Grid`, so that it goes through the same reader as a file.

Text in a frame is read as text in a file is. Numbers, dates and periods already have their meaning, so each is written
in a form that has no other, and the grid is told which words those are. pandas is imported only once a frame is given.
"""

import datetime as dt
import hashlib
import re
import sys
from decimal import Decimal
from typing import TYPE_CHECKING, NamedTuple, TypeAlias, TypeGuard

import numpy as np

from rabiesjax.base.errors import InputError
from rabiesjax.cases import calendar as cal
from rabiesjax.cases.read.cell import words
from rabiesjax.cases.read.cell.dates import MONTH_NAMES, Stamp, is_time, is_year
from rabiesjax.cases.read.files import grid as limits
from rabiesjax.cases.read.files.grid import Grid
from rabiesjax.cases.read.files.pandas_dates import doubts_on_weeks, levels_of, refuse_foreign_midnights
from rabiesjax.cases.read.messages import option
from rabiesjax.cases.read.options import ReadOptions

if TYPE_CHECKING:
    import pandas

PandasTable: TypeAlias = "pandas.DataFrame | pandas.Series"

FRAME_SOURCE = "<DataFrame>"
"""What stands for a file's name in messages and results."""
_NAMELESS = "cases"
_MADE_UP_NAME = re.compile(r"Unnamed: \d+(_level_\d+)?")  # What pandas calls a column whose heading was empty.
_UNMISTAKABLE_DECIMALS = 5
"""As text, 1.234 may be a thousand and more, and 12.2015 a month. With five decimals, either is only a fraction."""
_PERIOD_OF_MONTHS = {months: period for period, months in cal.MONTHS_IN.items()}
_SAMPLE = 20

_Rows = list[tuple[int, tuple[str, ...]]]


class _Cells(NamedTuple):
    """One column of the frame, or one level of its index."""

    name: str
    words: list[str]
    is_dated: bool
    """Whether its values have the type of a date or a period."""


def is_data_frame(value: object) -> TypeGuard[PandasTable]:
    """A Series counts too. Whoever has made either has imported pandas."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, pandas.DataFrame | pandas.Series)


def load_data_frame(table: PandasTable, options: ReadOptions) -> Grid:
    """The index and the columns side by side. Rows are numbered from 0, as `iloc` numbers them."""
    frame = table.to_frame() if table.ndim == 1 else table
    if not len(frame):
        raise InputError("it has no rows. Give one for each period or case.")
    if len(frame) > limits.MAX_ROWS or frame.size > limits.MAX_CELLS:
        limits.refuse_size(f"{len(frame):,} rows of {frame.shape[1]:,} cells")

    writer = _Writer()
    names = _column_names(frame, writer)
    body = [writer.cells(name, frame.iloc[:, position]) for position, name in enumerate(names)]
    index = _index_columns(frame, body, writer)
    columns = [*index, *body]
    if not columns:
        raise InputError("it has no columns. Give it the times and the counts.")

    # A frame that pandas read from an untidy sheet may have its real header among its rows.
    is_only_numbered = _has_no_names(frame) and not index and len(names) > 1
    is_untidy = is_only_numbered or not all(names[1:])
    _refuse_row_numbers(options, is_untidy)
    rows = _rows_of(columns)
    if options.start is not None and not is_untidy and not any(map(_gives_years, columns)):
        rows = _with_positions_kept(frame, rows, columns, options)
    if not is_only_numbered:
        rows.insert(0, (-1, tuple(column.name for column in columns)))

    grid = Grid.from_rows(rows)
    grid.exact, grid.periods = writer.fractions, writer.periods
    grid.opens_with_header = not is_untidy
    grid.rows_are_dated = any(column.is_dated for column in index or columns[:1])
    grid.notes += doubts_on_weeks(frame)
    return grid


def checksum_of(grid: Grid) -> str:
    """It stands in for that of a file's bytes."""
    return hashlib.sha256(repr((grid.words, grid.codes.shape)).encode() + grid.codes.tobytes()).hexdigest()


class _Writer:
    """It writes values as words, and remembers those that were fractions or periods."""

    def __init__(self) -> None:
        self.fractions: set[str] = set()
        self.periods: dict[str, Stamp] = {}

    def cells(self, name: str, values: "pandas.Series | pandas.Index") -> _Cells:
        import pandas

        refuse_foreign_midnights(name, values)
        try:
            codes, distinct = pandas.factorize(values)
        except TypeError:
            raise InputError(f"'{name}' holds lists or the like. Put one value in each cell, or drop it.") from None
        if getattr(distinct.dtype, "kind", None) == "f":  # Iterating would widen a float32's 0.1 to 0.10000000149.
            distinct = distinct.to_numpy()
        written = [self.word(value) for value in distinct]
        is_dated = bool(written) and all(isinstance(value, dt.date | pandas.Period) for value in distinct)
        with_missing = np.array([*written, ""], dtype=object)  # A missing value has the code -1.
        return _Cells(name, with_missing[codes].tolist(), is_dated and not is_year(written[0]))

    def word(self, value: object) -> str:
        import pandas

        if value is None or value is pandas.NA or value != value:
            return ""
        if isinstance(value, Decimal):  # As a database gives its numbers.
            value = float(value)
        if isinstance(value, float | np.floating):
            return self._number(value)
        if isinstance(value, pandas.Period):
            return self._period(value)
        if isinstance(value, dt.datetime | np.datetime64):
            return pandas.Timestamp(value).date().isoformat()  # The day in its own time zone.
        if isinstance(value, dt.timedelta):
            return str(pandas.Timedelta(value).isoformat())  # "3 days" would pass for a badly written count.
        return str(value)

    def _number(self, value: float | np.floating) -> str:
        if not np.isfinite(value):
            return str(value)
        if value % 1 == 0:
            return str(int(value))
        whole, _, decimals = np.format_float_positional(value).partition(".")
        word = f"{whole}.{decimals.ljust(_UNMISTAKABLE_DECIMALS, '0') if len(decimals) > 2 else decimals}"
        self.fractions.add(word)
        return word

    def _period(self, value: "pandas.Period") -> str:
        first, last = value.start_time.date(), value.end_time.date()
        following = last + dt.timedelta(days=1)
        months = 12 * (following.year - first.year) + following.month - first.month
        if first == last:
            return str(first.isoformat())
        if (following - first).days == cal.DAYS_IN["week"]:
            period, word = "week", f"{first} to {last}"
        elif first.day == following.day == 1 and months in _PERIOD_OF_MONTHS:
            period, word = _PERIOD_OF_MONTHS[months], " to ".join(dict.fromkeys(map(_month_name, (first, last))))
        else:
            raise InputError(f"periods of '{value.freqstr}' cannot be read. Count by one of: {', '.join(cal.PERIODS)}.")
        if period == "year" and first.month == 1:
            return str(first.year)  # The user may yet say in which month it starts.
        self.periods[word] = (period, first.toordinal())
        return word


def _month_name(day: dt.date) -> str:
    return f"{MONTH_NAMES[day.month - 1]} {day.year}"


def _has_no_names(frame: "pandas.DataFrame") -> bool:
    """Whether the columns are only numbered, as pandas leaves them when it is given no names."""
    return list(map(str, frame.columns)) == list(map(str, range(frame.shape[1]))) and frame.columns.name is None


def _column_names(frame: "pandas.DataFrame", writer: _Writer) -> list[str]:
    """The levels of a name are joined, as the rows of a file's header are."""
    if _has_no_names(frame):
        return [_NAMELESS] if frame.shape[1] == 1 else [f"column {number}" for number in range(frame.shape[1])]

    names = []
    for label in zip(*levels_of(frame.columns), strict=True):
        parts = map(writer.word, label)
        names.append(" ".join(part for part in parts if part and not _MADE_UP_NAME.fullmatch(part)))
    return names


def _index_columns(frame: "pandas.DataFrame", columns: list[_Cells], writer: _Writer) -> list[_Cells]:
    """The levels of the index that say something: not row numbers, nor a copy of a column."""
    kept = []
    for name, values in zip(frame.index.names, levels_of(frame.index), strict=True):
        level = writer.cells(writer.word(name), values)
        if level in columns:
            continue
        are_years = all(is_year(word) for word in set(level.words) if word)
        if name is not None:
            kept.append(level)
        elif values.dtype.kind in "iu":
            # Beside a column that dates the rows, numbers near 2000 are only the row numbers of a longer frame.
            if are_years and not any(map(_gives_years, columns)):
                kept.append(level._replace(name="year"))
        elif level.is_dated:
            kept.append(level._replace(name="date"))
        elif are_years:
            kept.append(level._replace(name="year"))
        else:
            kept.append(level._replace(name="time" if values.dtype.kind == "f" else ""))
    return kept


def _gives_years(column: _Cells) -> bool:
    """Whether it tells the year of each row, alone or as part of a date."""
    if column.is_dated or words.role(column.name) in ("year", "date", "time"):
        return True
    return any(is_time(word) and not (is_year(word) or words.month_number(word)) for word in column.words[:_SAMPLE])


def _rows_of(columns: list[_Cells]) -> _Rows:
    cells = zip(*(column.words for column in columns), strict=True)
    return list(enumerate(cells))


def _refuse_row_numbers(options: ReadOptions, is_untidy: bool) -> None:
    """They would be those of a file, and pandas has renumbered its rows. A tidy frame has no use for `header`."""
    if options.last_row:
        raise InputError(f"{option('last_row')} is for files. Set it to None, and pick the rows with frame.iloc.")
    if options.header is not None and is_untidy:
        raise InputError(f"{option('header')} is for files. Set it to None, and give every column its name.")


def _with_positions_kept(frame: "pandas.DataFrame", rows: _Rows, columns: list[_Cells], options: ReadOptions) -> _Rows:
    """For rows that `start` may date by their positions. An empty one keeps its place, and none may have gone."""
    has_times = options.time or any(words.role(column.name) for column in columns)
    is_numbered = frame.index.name is None and frame.index.dtype.kind in "iu"
    if is_numbered and not has_times and (np.diff(frame.index) != 1).any():
        raise InputError(
            "its index skips or repeats numbers, as after dropna or sorting, so its rows may not be consecutive "
            "periods. If they are, use frame.reset_index(drop=True). If the index counts the periods, use "
            "frame.rename_axis('time')."
        )
    gap = "0" if options.blank == "zero" and len(columns) == 1 else "NA"
    return [(number, cells if any(cells) else (gap,) * len(cells)) for number, cells in rows]
