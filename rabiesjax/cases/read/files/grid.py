"""A file's cells as a matrix of codes into one list of words, so that each distinct word is parsed once."""

from array import array
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import count
from typing import NoReturn

import numpy as np
from numpy.typing import NDArray

from rabiesjax.base.errors import InputError
from rabiesjax.base.notices import Notice
from rabiesjax.cases.calendar import Integers
from rabiesjax.cases.read.cell.dates import Stamp
from rabiesjax.cases.read.cell.values import clean

MAX_ROWS = 5_000_000
MAX_CELLS = 60_000_000
MAX_BYTES = 500_000_000

Codes = NDArray[np.int32]


def refuse_size(size: str) -> NoReturn:
    """Raise the error for a table beyond the size limit."""
    raise InputError(
        f"the table is too large ({size}). The limit is {MAX_ROWS:,} rows, {MAX_CELLS:,} cells and "
        f"{MAX_BYTES // 1_000_000} MB. Split the file, or delete the rows and columns that you do not need."
    )


@dataclass
class Grid:
    """Rows of cells. Code 0 is the empty cell.

    Attributes:
        words: The text of each code.
        codes: One row of codes for each row of the file.
        rows: The number of each row, as an editor or a spreadsheet shows it.
        lengths: How many cells each row was written with.
        separator: What separated the cells; None in a workbook or a DataFrame.
        exact: The words that were stored as numbers, and whose decimal mark is therefore certain.
        periods: The words that were stored as periods, each with the one that it is.
        opens_with_header: Whether the first row is known to name the columns, as a DataFrame's does.
        rows_are_dated: Whether each row is known to have a date, so that no number need be taken for a time.
        from_1904: Whether the workbook counts its days from 1904, as older Excel for Mac did.
        notes: What was decided in loading.
    """

    words: list[str]
    codes: Codes
    rows: Integers
    lengths: Integers
    separator: str | None = None
    exact: set[str] = field(default_factory=set)
    periods: dict[str, Stamp] = field(default_factory=dict)
    opens_with_header: bool = False
    rows_are_dated: bool = False
    from_1904: bool = False
    notes: list[Notice] = field(default_factory=list)

    @classmethod
    def from_rows(cls, records: Iterable[tuple[int, Sequence[str]]]) -> "Grid":
        """A grid from numbered rows of text."""
        raw: dict[str, int] = defaultdict(count().__next__)
        flat, rows, lengths = array("i"), array("q"), array("q")
        for row, cells in records:
            flat.extend(map(raw.__getitem__, cells))
            rows.append(row)
            lengths.append(len(cells))
            if len(flat) > MAX_CELLS:
                refuse_size(f"over {MAX_CELLS:,} cells")
        width = max(lengths, default=0)
        if width * len(rows) > MAX_CELLS:
            refuse_size(f"{len(rows):,} rows of up to {width:,} cells")
        cleaned = {"": 0}
        recode = np.fromiter((cleaned.setdefault(clean(cell), len(cleaned)) for cell in raw), np.int32, len(raw))
        codes = np.zeros((len(rows), width), np.int32)
        codes[np.arange(width) < np.asarray(lengths)[:, None]] = recode[np.asarray(flat)]
        return cls(list(cleaned), codes, np.asarray(rows), np.asarray(lengths))

    def text(self, index: int) -> list[str]:
        """The cells of one row."""
        return [self.words[code] for code in self.codes[index].tolist()]

    def add(self, words: Iterable[str]) -> Codes:
        """Codes for more words."""
        new: dict[str, int] = {}
        codes = [new.setdefault(word, len(self.words) + len(new)) if word else 0 for word in words]
        self.words.extend(new)
        return np.array(codes, np.int32)
