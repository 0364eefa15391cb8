"""A pandas DataFrame or Series as a `Grid`, so that it goes through the same reader as a file.

Text in a frame is read as text in a file is. Numbers, dates and periods already have their meaning, so each is written
in a form that has no other, and the grid is told which words those are. pandas is imported only once a frame is given.
"""

import datetime as dt
import hashlib
import re
import sys
from collections.abc import Hashable
from decimal import Decimal
from typing import TYPE_CHECKING, NamedTuple, TypeAlias, TypeGuard

import numpy as np

from rabiesjax.base.errors import InputError
from rabiesjax.base.notices import Notice
from rabiesjax.cases import calendar as cal
from rabiesjax.cases.notes import doubt
from rabiesjax.cases.read.cell import words
from rabiesjax.cases.read.cell.dates import MONTH_NAMES, Stamp, is_time, is_year
from rabiesjax.cases.read.files import grid as limits
from rabiesjax.cases.read.files.grid import Grid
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
    if options.last_row:
        raise InputError(f"{option('last_row')} is for files. Give only the rows to read, as in frame.iloc[:20].")
    if not len(frame):
        raise InputError("it has no rows. Give one for each period or case.")
    if len(frame) > limits.MAX_ROWS or frame.size > limits.MAX_CELLS:
        limits.refuse_size(f"{len(frame):,} rows of {frame.shape[1]:,} cells")

    writer = _Writer()
    names = _column_names(frame, writer)
    columns = [writer.cells(name, frame.iloc[:, position]) for position, name in enumerate(names)]
    index = _index_columns(frame, columns, writer)
    if not (columns := [*index, *columns]):
        raise InputError("it has no columns. Give it the times and the counts.")

    # A frame that pandas read from an untidy sheet may have its real header among its rows.
    is_untidy = not all(names[1:]) or (_has_no_names(frame) and not index and len(names) > 1)
    rows: list[tuple[int, tuple[str, ...]]] = list(enumerate(zip(*(column.words for column in columns), strict=True)))
    if options.start is not None and not is_untidy and not any(map(_gives_years, columns)):
        # Rows may be dated by their positions, so an empty one must keep its place.
        gap = "0" if options.blank == "zero" and len(columns) == 1 else "NA"
        rows = [(number, cells if any(cells) else (gap,) * len(cells)) for number, cells in rows]
    if not (is_untidy and _has_no_names(frame)):
        rows.insert(0, (-1, tuple(column.name for column in columns)))

    grid = Grid.from_rows(rows)
    grid.exact, grid.periods = writer.fractions, writer.periods
    grid.opens_with_header = not is_untidy
    grid.rows_are_dated = any(column.is_dated for column in index or columns[:1])
    grid.notes += _doubts_on_weeks(frame.index)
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

    def joined(label: Hashable) -> str:
        parts = map(writer.word, label if isinstance(label, tuple) else [label])
        return " ".join(part for part in parts if part and not _MADE_UP_NAME.fullmatch(part))

    return list(map(joined, _with_periods(frame.columns)))


def _index_columns(frame: "pandas.DataFrame", columns: list[_Cells], writer: _Writer) -> list[_Cells]:
    """The levels of the index that say something: not row numbers, nor a copy of a column."""
    kept = []
    for position, name in enumerate(frame.index.names):
        values = _with_periods(frame.index.get_level_values(position))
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
        else:
            usual = "date" if level.is_dated else "year" if are_years else "time" if values.dtype.kind == "f" else ""
            kept.append(level._replace(name=usual))
    return kept


def _gives_years(column: _Cells) -> bool:
    """Whether it tells the year of each row, alone or as part of a date."""
    if column.is_dated or words.role(column.name) in ("year", "date", "time"):
        return True
    return any(is_time(word) and not (is_year(word) or words.month_number(word)) for word in column.words[:_SAMPLE])


def _with_periods(index: "pandas.Index") -> "pandas.Index":
    """Dates that pandas knows as the starts or the ends of years or quarters become those periods.

    Taken as mere dates, those of a year from July would be put in the calendar years that hold them.
    """
    import pandas
    from pandas import offsets

    frequency = index.freq if isinstance(index, pandas.DatetimeIndex) else None
    if isinstance(frequency, offsets.YearBegin | offsets.YearEnd) and frequency.n == 1:
        length = cal.MONTHS_IN["year"]
    elif isinstance(frequency, offsets.QuarterBegin | offsets.QuarterEnd) and frequency.n == 1:
        length = cal.MONTHS_IN["quarter"]
    else:
        return index
    marks_ends = isinstance(frequency, offsets.YearEnd | offsets.QuarterEnd)
    first_months = index.tz_localize(None).to_period("M") - (length - 1 if marks_ends else 0)
    return pandas.Index([pandas.Period(str(month), f"{length}M") for month in first_months], name=index.name)


def _doubts_on_weeks(index: "pandas.Index") -> list[Notice]:
    """`resample("W")` dates each week by its last day, while `date_range` is mostly used for first days."""
    import pandas

    is_weekly = isinstance(index, pandas.DatetimeIndex) and isinstance(index.freq, pandas.offsets.Week)
    name = str(index.name)
    if not is_weekly or words.names_end(name) or {"start", "starting", "beginning"} & set(words.tokens(name)):
        return []
    text = (
        "each date of the index was read as the first day of its week, but pandas' `resample` gives the last. Say "
        "which it is, with frame.rename_axis('week ending') or frame.rename_axis('week starting')."
    )
    return [doubt("weeks_unclear", text)]
