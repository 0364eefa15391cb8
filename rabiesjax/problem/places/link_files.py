"""Links from a file: a list of borders, or a matrix of movement."""

import dataclasses
import re

import numpy as np

from rabiesjax.base.errors import InputError
from rabiesjax.base.notices import Notice
from rabiesjax.cases import ReadOptions
from rabiesjax.cases.calendar import Floats
from rabiesjax.cases.names import is_misspelling
from rabiesjax.cases.read.cell.values import any_number
from rabiesjax.cases.read.cell.words import names_index, tokens
from rabiesjax.cases.read.frames.frame import Column, Frame
from rabiesjax.cases.read.frames.numbers import holds_numbers, parse_numbers
from rabiesjax.cases.read.messages import first_few, quoted, row_details
from rabiesjax.cases.read.untimed_table import Listing
from rabiesjax.problem.places.links import Links, both_ways, by_movement
from rabiesjax.problem.places.name_matches import KnownPlaces, repeated
from rabiesjax.problem.places.place_table import SideFile, picked, place_of_rows

_YES = {"1", "1.0", "yes", "y", "true", "x", "oui", "si", "sí", "sim", "ja", "ya", "vrai", "verdadero", "wahr"}
_NO = {"0", "0.0", "no", "n", "false", "", "non", "não", "nao", "nein", "tidak", "faux", "falso", "falsch"}
_ORIGIN = {"from", "origin", "source", "origine", "origen", "origem", "desde"}
_DESTINATION = {"to", "destination", "dest", "target", "vers", "destino", "hacia"}


def read_borders(file: SideFile, known: KnownPlaces, sizes: Floats) -> tuple[Links, list[Notice]]:
    """Each row has a place and then its neighbours; or the file is a matrix that is 0 where there is no border."""
    with file.located():
        listing = file.listing()
        if (header := _matrix_header(listing.head, known)) is not None:
            matrix, frame = _square(listing, header, known, of_borders=True)
            return both_ways(np.argwhere(matrix > 0), sizes), file.notes(frame)
        frame = _rows_with_places(listing, known)
        columns = _place_columns(frame, known)
        bordering = _flags(frame, [column for column in frame.columns if column not in columns])
        pairs, outside = [], []
        for row in np.flatnonzero(bordering):
            place = columns[0].word(row)
            neighbours = []
            for column in columns[1:]:
                neighbours += _names_in(column.word(row), known)
            for neighbour in neighbours:
                if place in known and neighbour in known:
                    pairs.append((known.find(place), known.find(neighbour)))
                outside += [name for name in (place, neighbour) if name not in known]
        _doubt_outside(frame, outside, known)
        return both_ways(np.array(pairs, dtype=np.int64).reshape(-1, 2), sizes), file.notes(frame)


def read_matrix(file: SideFile, known: KnownPlaces) -> tuple[Links, list[Notice]]:
    """Movement from each row's place to each column's, in any unit; or a row for each pair, with its number."""
    with file.located():
        listing = file.listing()
        header = _matrix_header(listing.head, known)
        matrix, frame = _from_pairs(listing, known) if header is None else _square(listing, header, known)
        return by_movement(matrix), file.notes(frame)


def _names_in(cell: str, known: KnownPlaces) -> list[str]:
    """One name, or several with separators between."""
    parts = [cell] if cell in known else re.split(r" ?[,;|] ?", cell)

    def is_name(part: str) -> bool:
        return part in known or (re.search(r"\w", part) is not None and part.upper() != "NA")

    return [part for part in parts if part and is_name(part)]


def _matrix_header(head: list[list[str]], known: KnownPlaces) -> int | None:
    """The row that names the places, if the rows below it each name one and go on with numbers."""
    top = next((i for i, row in enumerate(head) if sum(cell in known for cell in row) > 1), None)
    if top is None:
        return None
    columns = [i for i, cell in enumerate(head[top]) if cell in known]
    below = [row[i] for row in head[top + 1 :] for i in columns[1:] if row[i]]
    if all(any_number(name) is not None for name in known.names):  # Numbered places look like any other number.
        labels = [next(filter(None, row)) for row in head[top + 1 :]]
        return top if len(columns) >= len(known.names) and len(set(labels)) == len(labels) else None
    numbers = sum(any_number(cell) is not None or cell.lower() in _YES for cell in below)
    return top if numbers > sum(cell in known for cell in below) else None


def _square(listing: Listing, header: int, known: KnownPlaces, of_borders: bool = False) -> tuple[Floats, Frame]:
    names, below = listing.head[header], listing.head[header + 1]
    first = next(i for i, cell in enumerate(below) if cell)
    if names[first] in known and not names[-1]:  # R gives the column of row names no cell in the header.
        names = ["", *names[:-1]]
    frame = picked(listing.frame(header, names), listing.options)
    targets = [known.find(name) for name in frame.names]
    labelled = [i for i, target in enumerate(targets) if target is None]
    unmatched = [frame.names[i] for i in labelled]
    columns, column_places = _in_order(targets, frame.names, known, "the columns of this matrix")
    if not labelled:
        raise InputError("The rows have no names. Begin each with its place.")
    sources, labels = place_of_rows(dataclasses.replace(frame, names=unmatched, codes=frame.codes[:, labelled]), known)
    rows, row_places = _in_order(sources, labels, known, "the rows of this matrix")
    # All cells are read as one column, so that they share one decimal mark.
    used, codes = np.unique(frame.codes[np.ix_(rows, columns)].ravel(), return_inverse=True)
    words = [frame.grid.words[code] for code in used]
    if of_borders:
        words = list(map(_flag_as_digit, words))
    cells = Column("the matrix", words, codes, frame.rows[rows].repeat(len(columns)), frame.missing)
    from_places, to_places = np.repeat(row_places, len(columns)), np.tile(column_places, len(rows))
    is_used = from_places != to_places
    amounts = _amounts(cells.take(is_used), frame, listing.options)
    matrix = np.zeros((len(known.names), len(known.names)))
    np.add.at(matrix, (from_places[is_used], to_places[is_used]), amounts)  # A place's parts add up.
    return matrix, frame


def _flag_as_digit(word: str) -> str:
    if word.lower() in _YES:
        return "1"
    return "0" if word.lower() in _NO else word


def _in_order(
    places: list[int | None], labels: list[str], known: KnownPlaces, what: str
) -> tuple[list[int], list[int]]:
    """The positions of the rows or columns to use, and the place of each."""
    entries = known.entries(places, labels, what)
    if any(repeated(positions, labels) for positions in entries):
        raise InputError("A place has two rows or two columns. Keep one.")
    used, place_of_each = [], []
    for place, positions in enumerate(entries):
        used += positions
        place_of_each += [place] * len(positions)
    return used, place_of_each


def _amounts(cells: Column, frame: Frame, options: ReadOptions) -> Floats:
    """An empty cell or a dash is no movement. A word such as NA is taken so too, with a doubt."""
    if (rows := np.unique(cells.rows[~cells.present & cells.test(lambda word: re.search(r"\w", word))])).size:
        text = f"unknown numbers were taken as no movement, in rows {first_few(rows)}. If there is some, estimate it."
        frame.warn("movement_unknown", text, **row_details(rows))
    values = np.nan_to_num(parse_numbers(cells, frame, options, signed=True))
    if (negative := np.flatnonzero(values < 0)).size:
        raise cells.error(negative[0], "is negative. Its numbers must be 0 or more.")
    return values


def _from_pairs(listing: Listing, known: KnownPlaces) -> tuple[Floats, Frame]:
    frame = _rows_with_places(listing, known)
    columns = _place_columns(frame, known)[:2]
    first, second = (set(tokens(column.name)) for column in columns)
    if first & _DESTINATION and second & _ORIGIN:
        columns.reverse()
    numeric = [c for c in frame.columns if c not in columns and holds_numbers(c) and not _numbers_rows(c, frame)]
    if len(numeric) != 1:
        raise InputError("Give a row and a column for each place; or three columns: from, to and how many move.")
    amounts = _amounts(numeric[0], frame, listing.options)
    matrix, outside = np.zeros((len(known.names), len(known.names))), []
    for row, amount in enumerate(amounts):
        ends = [column.word(row) for column in columns]
        outside += [name for name in ends if name not in known]
        if all(name in known for name in ends):
            matrix[known.find(ends[0]), known.find(ends[1])] += amount
    _doubt_outside(frame, outside, known)
    return matrix, frame


def _rows_with_places(listing: Listing, known: KnownPlaces) -> Frame:
    """The rows that name a known place. The header, if there is one, is the first wide row above them."""
    head = listing.head
    wide = [i for i, row in enumerate(head) if sum(map(bool, row)) > 1]
    first = next((i for i in wide if any(name in known for cell in head[i] for name in _names_in(cell, known))), None)
    above = [i for i in wide if first is None or i < first]
    header = max(above, key=lambda i: sum(map(bool, head[i])), default=None)
    frame = picked(listing.frame(header), listing.options)
    named = np.any([_has_place(column, known) for column in frame.columns], axis=0)
    if not named.any():
        raise InputError(f"No place of the counts is in it, such as '{known.names[0]}'. Spell them alike in both.")
    return frame.take(named)


def _has_place(column: Column, known: KnownPlaces) -> np.ndarray:
    return column.test(lambda word: any(name in known for name in _names_in(word, known)))


def _numbers_rows(column: Column, frame: Frame) -> bool:
    is_unnamed = names_index(column.name) or column.name == "column 1"
    counts_up = all(map(str.isdecimal, column.words)) and len(column.words) == len(column.rows)
    return column is frame.columns[0] and len(frame.names) > 2 and is_unnamed and counts_up


def _is_flag(column: Column) -> bool:
    return bool(column.present.any()) and {word.lower() for word in column.words} <= _YES | _NO


def _place_columns(frame: Frame, known: KnownPlaces) -> list[Column]:
    """The columns that name places. One of regions may do so now and then, by a shared name."""

    def may_be_place(word: str) -> bool:
        names = _names_in(word, known)
        return any(name in known or any(is_misspelling(name, place) for place in known.names) for name in names)

    columns = [column for column in frame.columns if not _numbers_rows(column, frame)]
    of_places = [column for column in columns if column.share(may_be_place) >= 1 / 3]
    of_places = of_places[:2] + [column for column in of_places[2:] if not _is_flag(column)]
    if len(of_places) < 2:
        raise InputError("It needs two columns, with a place of the counts in each.")
    return of_places


def _flags(frame: Frame, others: list[Column]) -> np.ndarray:
    """Whether each row is a border, by a column of yes and no if there is just one. Other columns are named."""
    others = [column for column in others if column.present.any() and not _numbers_rows(column, frame)]
    flags = [column for column in others if _is_flag(column)]
    bordering = np.ones(len(frame.rows), dtype=bool)
    if len(flags) == 1:
        others.remove(flags[0])
        bordering = flags[0].test(lambda word: word.lower() in _YES)
        if denied := int(np.sum(~bordering)):
            text = f"'{flags[0].name}' was read as whether there is a border, and says no in {denied:,} of the rows."
            frame.warn("borders_flagged", f"{text} If it means something else, delete it.", column=flags[0].name)
    if others:
        names = [column.name for column in others]
        text = f"{first_few(map(quoted, names))} was not used, and all borders count alike."
        frame.warn("border_columns_unused", f'{text} To weigh them, use link = "matrix".', columns=names)
    return bordering


def _doubt_outside(frame: Frame, names: list[str], known: KnownPlaces) -> None:
    """A file may cover more places than the counts, but a name one letter from a known one is a slip."""
    names = list(dict.fromkeys(filter(None, names)))
    for name in names:
        if near := next((place for place in known.names if is_misspelling(name, place)), None):
            raise InputError(f"The place '{name}' is not in the counts. Did you mean '{near}'? Spell it alike in both.")
    if names:
        text = f"links with places that have no counts were left out: {first_few(names)}."
        frame.warn("links_outside", text, places=names)
