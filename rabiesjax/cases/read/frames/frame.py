"""The body of a table as named columns, and the selection of its rows."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from rabiesjax.base.errors import InputError, suggestion
from rabiesjax.base.notices import Notice
from rabiesjax.cases.calendar import Integers
from rabiesjax.cases.notes import doubt
from rabiesjax.cases.read.cell.values import any_number, clean
from rabiesjax.cases.read.cell.words import tokens
from rabiesjax.cases.read.files.grid import Codes, Grid
from rabiesjax.cases.read.messages import first_few, option, quoted, row_details
from rabiesjax.cases.table import series_name

Mask = NDArray[np.bool_]
Finding = TypeVar("Finding")


def comparable(word: str) -> str:
    """The form in which the values of a column of names are compared."""
    return word.lower().rstrip(".") or word


def split_by(keys: Integers) -> list[Integers]:
    """The positions of each distinct key, in the order of first appearance."""
    order = np.argsort(keys, kind="stable")
    parts = np.split(order, np.flatnonzero(np.diff(keys[order])) + 1) if len(keys) else []
    return sorted(parts, key=lambda part: part[0])


@dataclass(eq=False)
class Column:
    """One column: its distinct `words`, and for each row the word's position (`codes`) and the row's number."""

    name: str
    words: list[str]
    codes: Integers
    rows: Integers
    missing: frozenset[str]

    def word(self, position: int | np.integer) -> str:
        """The text in one row."""
        return self.words[self.codes[position]]

    def test(self, check: Callable[[str], object]) -> Mask:
        """For each row, whether its word passes."""
        return np.array([bool(check(word)) for word in self.words], dtype=bool)[self.codes]

    @cached_property
    def present(self) -> Mask:
        """For each row, whether it holds a value."""
        return self.test(lambda word: word.lower() not in self.missing)

    @cached_property
    def keys(self) -> Integers:
        """For each row, a number that is the same for words that differ only in case or a last full stop."""
        seen: dict[str, int] = {}
        return np.array([seen.setdefault(comparable(word), len(seen)) for word in self.words], dtype=np.int64)[
            self.codes
        ]

    def share(self, check: Callable[[str], object]) -> float:
        """The share of the values that pass, from an even sample of at most 1,000."""
        codes = self.codes[self.present]
        sample, times = np.unique(codes[:: len(codes) // 1000 + 1], return_counts=True)
        passed = sum(n for code, n in zip(sample.tolist(), times.tolist(), strict=True) if check(self.words[code]))
        return passed / max(int(times.sum()), 1)

    def take(self, positions: Integers | Mask, name: str | None = None) -> "Column":
        """The column in some of its rows."""
        used, codes = np.unique(self.codes[positions], return_inverse=True)
        return Column(
            name or self.name, [self.words[i] for i in used.tolist()], codes, self.rows[positions], self.missing
        )

    def error(self, position: int | np.integer, problem: str) -> InputError:
        """The error for one cell. `problem` continues the sentence and gives the remedy."""
        return InputError(f"row {self.rows[position]}: {quoted(self.word(position))} in '{self.name}' {problem}")


@dataclass(eq=False)
class Frame:
    """Named columns over some rows of a grid.

    Attributes:
        unnamed: The names that the reader gave to columns without one.
        across: Whether time ran across in the file. Then the last two columns are the times and the values.
        skipped: The numbers of the blank and text rows inside the table.
        around: The text of the header, and of the titles and footnotes.
        of_place: The columns that only describe the place whose rows these are, as its region and its code do.
        parent: The frame before rows were picked. What holds for a whole file, such as its date order, is read there.
        memo: Such findings, kept so that each is made once however many groups ask.
    """

    grid: Grid
    names: list[str]
    codes: Codes
    rows: Integers
    missing: frozenset[str]
    notes: list[Notice]
    unnamed: frozenset[str] = frozenset()
    across: bool = False
    skipped: tuple[int, ...] = ()
    around: tuple[str, ...] = ()
    of_place: frozenset[str] = frozenset()
    parent: "Frame | None" = None
    memo: dict[Hashable, Any] = field(default_factory=dict)

    @cached_property
    def columns(self) -> list[Column]:
        """Every column, in the file's order."""
        columns = []
        for name, cells in zip(self.names, self.codes.T, strict=True):
            used, codes = np.unique(cells, return_inverse=True)
            columns.append(Column(name, [self.grid.words[i] for i in used.tolist()], codes, self.rows, self.missing))
        return columns

    @property
    def whole(self) -> "Frame":
        """The frame before any rows were picked."""
        return self.parent or self

    def once(self, key: Hashable, find: Callable[["Frame"], Finding]) -> Finding:
        """A finding about the whole frame."""
        if key not in self.whole.memo:
            self.whole.memo[key] = find(self.whole)
        return self.whole.memo[key]

    def column(self, name: str, asked_by: str = "time") -> Column:
        """The column that the option `asked_by` names."""
        matches = [column for column in self.columns if series_name(column.name) == series_name(name)]
        matches = matches or [column for column in self.columns if tokens(column.name) == tokens(name) != ()]
        if not matches:
            raise InputError(f"{option(asked_by)} names no column: '{name}'. {suggestion(name, self.names)}")
        if len(matches) > 1:
            raise InputError(f"two columns are named '{name}'. Rename one of them.")
        return matches[0]

    def take(self, positions: Integers | Mask) -> "Frame":
        """Some of the rows, with their own copy of the notes."""
        codes, rows = self.codes[positions], self.rows[positions]
        return replace(self, codes=codes, rows=rows, notes=list(self.notes), parent=self.whole, memo={})

    def rewritten(self, column: Column, words: list[str], codes: Integers) -> "Frame":
        """The frame with other text in one column: `words[codes]`."""
        cells = self.codes.copy()
        cells[:, self.columns.index(column)] = self.grid.add(words)[codes]
        return replace(self, codes=cells, memo={})

    def where(self, name: str, values: tuple[str, ...]) -> "Frame":
        """The rows whose column holds one of the values."""
        column = self.column(name, "where")
        known, keep = self.whole.column(name, "where"), np.zeros(len(self.rows), dtype=bool)
        for value in values:
            if not known.test(matcher(value)).any():
                choices = suggestion(value, filter(None, known.words[:1000]))
                raise InputError(f"{option('where')}: no row has '{value}' in '{column.name}'. {choices}")
            keep |= column.test(matcher(value))
        if not keep.any():
            raise InputError(f"no row meets every condition of {option('where')}. Drop one of them.")
        frame = self.take(keep)
        text = f"Kept the rows where '{column.name}' is {first_few(values)}."
        frame.note("rows_picked", text, column=column.name, values=list(values))
        frame.note_blanks(column, ~keep)
        return frame

    def note(self, code: str, text: str, /, **details: object) -> None:
        self.notes.append(Notice(code, text, **details))

    def warn(self, code: str, text: str, /, **details: object) -> None:
        self.notes.append(doubt(code, text, **details))

    def note_blanks(self, column: Column, left_out: Mask) -> None:
        """Say which rows could not be picked because their cell in `column` is empty."""
        if (rows := np.unique(column.rows[left_out & column.test(lambda word: not word)])).size:
            text = f"rows with an empty '{column.name}' were left out: {first_few(rows)}."
            self.warn("blank_rows_not_picked", text, column=column.name, **row_details(rows))


def matcher(value: str) -> Callable[[str], bool]:
    text, amount = comparable(clean(value)), any_number(value)
    return lambda word: comparable(word) == text or (amount is not None and any_number(word) == amount)
