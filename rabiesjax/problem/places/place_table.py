"""The files beside the counts of places, and the one that has a row for each place."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rabiesjax.base.errors import InputError, suggestion
from rabiesjax.base.notices import Notice
from rabiesjax.base.settings import located
from rabiesjax.cases import ReadOptions
from rabiesjax.cases.calendar import Floats
from rabiesjax.cases.notes import about_file
from rabiesjax.cases.read.cell.words import tokens
from rabiesjax.cases.read.frames.frame import Frame
from rabiesjax.cases.read.frames.numbers import Size, parse_numbers
from rabiesjax.cases.read.untimed_table import Listing
from rabiesjax.problem.places.name_matches import KnownPlaces, repeated

OfParts = Callable[[Floats], float]
"""How the numbers of a place's parts make that of the whole, as a sum does for dogs."""


class SideFile(NamedTuple):
    """A table of places, of borders or of movements, with the options to read it by."""

    path: Path
    options: ReadOptions = ReadOptions()
    key: str = "table"
    """The key under [places] that names it."""

    def listing(self) -> Listing:
        return Listing(self.path, self.options)

    @contextmanager
    def located(self) -> Iterator[None]:
        """Errors name the file, and say where its options go, since flags and [read] are for the counts."""
        try:
            with located(self.path):
                yield
        except InputError as error:
            example = f'{self.key} = {{ file = "{self.path.name}", decimal = "," }}'
            raise InputError(f"{error} Options for this file go beside its name, as in {example}.") from None

    def notes(self, frame: Frame) -> list[Notice]:
        return [about_file(note, self.path.name) for note in frame.notes if note.code != "missing_values"]


def picked(frame: Frame, options: ReadOptions) -> Frame:
    """The rows that the option `where` keeps."""
    for name, values in (options.where or {}).items():
        frame = frame.where(name, values)
    return frame


def place_of_rows(frame: Frame, known: KnownPlaces, column: str | None = None) -> tuple[list[int | None], list[str]]:
    """Each row's place, if it is a known one, and its name. The names are in the column that has most of them."""
    rows = [[frame.grid.words[code] for code in row] for row in frame.codes.tolist()]
    has_twins = any("(" in name for name in known.names)
    by_column = [[known.find(row[i], row if has_twins else ()) for row in rows] for i in range(len(frame.names))]

    def merit(i: int) -> tuple[int, bool, int]:
        """Where regions are named after their chief places, the column that matches fewer rows is the places'."""
        return len(set(by_column[i]) - {None}), tokens(frame.names[i]) == tokens(column or ""), by_column[i].count(None)

    best = max(range(len(frame.names)), key=merit)
    return by_column[best], [row[best] for row in rows]


class PlaceTable:
    """A row for each place, in the order of `known`. Other rows, such as more places or a total, are passed over.

    `wanted` are the columns that will be asked for, by which the header is found.
    """

    def __init__(self, file: SideFile, column: str, known: KnownPlaces, wanted: Sequence[str]) -> None:
        self.file, self.names = file, known.names
        with file.located():
            listing = file.listing()
            frame = picked(listing.frame(_header(listing.head, [column, *wanted])), file.options)
            places, labels = place_of_rows(frame, known, column)
            rows = known.entries(places, labels, "this table")
            for name, place_rows in zip(self.names, rows, strict=True):
                if twice := repeated(place_rows, labels):
                    first, second = frame.rows[twice[:2]]
                    raise InputError(f"'{name}' has two rows, {first} and {second}. Keep one, or pick with `where`.")
        used = np.concatenate(rows)
        self.frame = frame.take(used)
        self._labels = [labels[row] for row in used]
        self._places = np.repeat(np.arange(len(self.names)), list(map(len, rows)))

    @property
    def notes(self) -> list[Notice]:
        return self.file.notes(self.frame)

    def numbers(self, name: str, size: Size | None = None, of_parts: OfParts | None = None) -> Floats:
        """A number for each place. Without `of_parts`, a joined place needs a row of its own."""
        with self.file.located():
            if tokens(name) not in map(tokens, self.frame.names):
                raise InputError(f"there is no column '{name}'. {suggestion(name, self.frame.names)}")
            column = self.frame.column(name)
            values = parse_numbers(column, self.frame, self.file.options, size=size, signed=True)
            if (blank := np.flatnonzero(np.isnan(values))).size:
                row = blank[0]
                raise InputError(f"row {column.rows[row]}: '{self._labels[row]}' has no '{name}'. Fill it in.")
            return np.array([self._combined(name, values, place, of_parts) for place in range(len(self.names))])

    def _combined(self, column: str, values: Floats, place: int, of_parts: OfParts | None) -> float:
        parts, name = values[self._places == place], self.names[place]
        if len(parts) == 1:
            return float(parts[0])
        if of_parts is None:
            raise InputError(
                f"'{name}' is fitted as one place, and '{column}' is given only for its {len(parts)} parts. Only you "
                f"know whether they add up or how to weigh them: add a row for '{name}' as a whole."
            )
        value = float(of_parts(parts))
        text = f"'{column}' of '{name}' is {value:,.10g}, from its {len(parts)} parts. To set another, give it one row."
        self.frame.warn("parts_combined", text, place=name, column=column, value=value)
        return value


def _header(head: list[list[str]], wanted: Sequence[str]) -> int:
    """The first row that names most of the wanted columns, unless it is a title of one cell."""
    expected = set(map(tokens, wanted))
    widest = max(sum(map(bool, row)) for row in head)

    def merit(i: int) -> tuple[bool, int, bool]:
        width = sum(map(bool, head[i]))
        return width >= min(2, widest), len(expected & set(map(tokens, head[i]))), width >= widest - 1

    return max(range(len(head)), key=merit)
