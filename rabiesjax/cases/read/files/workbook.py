"""Workbooks (xlsx, xls, ods): the choice of a sheet, and its cells as text."""

import datetime as dt
import inspect
import io
import re
import zipfile
from collections.abc import Iterator
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from rabiesjax.base.errors import InputError, suggestion
from rabiesjax.base.notices import Notice
from rabiesjax.cases.notes import doubt
from rabiesjax.cases.read.cell.dates import is_datum, is_year
from rabiesjax.cases.read.cell.values import clean
from rabiesjax.cases.read.cell.words import role
from rabiesjax.cases.read.files import grid as limits
from rabiesjax.cases.read.files.grid import Grid, refuse_size
from rabiesjax.cases.read.files.markup import CellRange, Markup, column_letters, markup_of
from rabiesjax.cases.read.messages import first_few, option, row_details
from rabiesjax.cases.read.options import ReadOptions

if TYPE_CHECKING:
    from python_calamine import CalamineSheet, CalamineWorkbook

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def load_workbook(data: bytes, options: ReadOptions) -> Grid:
    """The grid of the chosen sheet, or of the only one that holds a table."""
    from python_calamine import CalamineWorkbook

    try:
        members = _members(data) if data.startswith(b"PK") else []
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        name = _choose(book, options.sheet)
        is_excel = "content.xml" not in members  # Calamine knows the merged cells of Excel's formats only.
        sheet = _sheet(book, name, with_merged_cells=is_excel)
        exact: set[str] = set()
        grid = Grid.from_rows(_records(sheet, exact))
        if sheet.end:
            markup = markup_of(data, name, rows=sheet.end[0] + 1, columns=sheet.end[1] + 1)
            _fill_merged(grid, sheet.merged_cell_ranges if is_excel else markup.merged)
            _note_markup(grid, markup)
    except (InputError, KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:  # A damaged file can make calamine panic, and a panic is no Exception.
        raise InputError(
            f"this is not a workbook that can be read ({error}). It may be damaged, protected by a password or "
            "another kind of file. Open it in a spreadsheet program and save it again as xlsx or CSV."
        ) from None
    grid.exact = exact
    if len(book.sheet_names) > 1:
        text = f"Read the sheet '{name}', one of {len(book.sheet_names)}."
        grid.notes.append(Notice("sheet_chosen", text, sheet=name, sheets=len(book.sheet_names)))
    return grid


def _sheet(book: "CalamineWorkbook", name: str, *, with_merged_cells: bool) -> "CalamineSheet":
    """Before 0.12, calamine cannot be asked for merged cells, and loads them wherever the format has them."""
    if "load_merged_cells" in inspect.signature(book.get_sheet_by_name).parameters:
        return book.get_sheet_by_name(name, load_merged_cells=with_merged_cells)
    return book.get_sheet_by_name(name)


def _note_markup(grid: Grid, markup: Markup) -> None:
    """Say what was read that the user does not see, and what the user sees that could not be read."""
    grid.from_1904 = markup.from_1904
    if (rows := np.intersect1d(markup.hidden_rows, grid.rows[grid.codes.any(axis=1)]).astype(np.int64)).size:
        text = f"hidden or filtered rows were read like the others: {first_few(rows)}. To leave them out, delete them"
        grid.notes.append(doubt("hidden_rows", f"{text} or use {option('where')}.", **row_details(rows)))
    filled = np.flatnonzero(grid.codes.any(axis=0)) + 1
    if columns := [column_letters(number) for number in markup.hidden_columns if number in filled]:
        text = f"Hidden columns were read like the others: {first_few(columns)}."
        grid.notes.append(Notice("hidden_columns", text, columns=columns))
    if markup.errors:
        cells = first_few(
            f"{cell} ({error or 'a formula with no saved result'})" for cell, error in markup.errors.items()
        )
        text, names = f"with an error were read as missing: {cells}.", list(markup.errors)[:20]
        # These two are what a formula gives for a count that is unknown, or for a rate among no cases.
        if set(markup.errors.values()) <= {"#N/A", "#DIV/0!"}:
            grid.notes.append(Notice("error_cells", f"Cells {text}", cells=names))
        else:
            grid.notes.append(
                doubt("broken_cells", f"cells {text} Mend them, and save the workbook again.", cells=names)
            )


def _members(data: bytes) -> list[str]:
    """The files in a zipped workbook. One that is too large is refused before it is unpacked.

    A sheet is held as a full rectangle, so one far cell can exhaust the memory.
    """
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if (size := sum(member.file_size for member in archive.infolist())) > 2 * limits.MAX_BYTES:
            refuse_size(f"{size // 1_000_000:,} MB when unpacked")
        for name in archive.namelist():
            if not re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
                continue
            with archive.open(name) as member:
                head = member.read(4096)
                if _area(re.findall(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', head)) > limits.MAX_CELLS:
                    filled = re.findall(rb'<c r="([A-Z]+)(\d+)"[^>/]*>(?!</c>)', head + member.read())
                    if _area(filled) > limits.MAX_CELLS:
                        refuse_size("a sheet has cells very far from its top left corner")
        return archive.namelist()


def _area(references: list[tuple[bytes, bytes]]) -> int:
    letters = {column for column, _ in references}
    columns = (sum((c - 64) * 26**i for i, c in enumerate(reversed(column))) for column in letters)
    return max(columns, default=0) * max((int(row) for _, row in references), default=0)


def _choose(book: "CalamineWorkbook", wanted: str | int | None) -> str:
    names: list[str] = book.sheet_names
    if wanted is not None:
        name = next((name for name in names if name.strip().lower() == str(wanted).lower()), None)
        if name is None and str(wanted).isdecimal() and 1 <= int(wanted) <= len(names):
            name = names[int(wanted) - 1]
        if name is None:
            raise InputError(f"{option('sheet')} names no sheet: '{wanted}'. {suggestion(wanted, names)}")
        return name
    visible = [
        meta.name
        for meta in book.sheets_metadata
        if str(meta.visible).endswith(".Visible") and str(meta.typ).endswith(".WorkSheet")
    ]
    ranks = {name: _rank(_sheet(book, name, with_merged_cells=False)) for name in visible or names}
    best = max(ranks.values())
    tables = [name for name in ranks if ranks[name] == best]
    if best > 0 and len(tables) > 1:
        raise InputError(f"several sheets hold a table. Set {option('sheet')} to one of: {', '.join(tables)}.")
    return tables[0]


def _rank(sheet: "CalamineSheet") -> int:
    """2 for a sheet that may hold a table, 1 for one with a few numbers, as a cover has, and 0 for one with none."""
    cells = [clean(cell) for _, row in islice(_records(sheet, set()), 200) for cell in row[:200] if cell]
    data = sum(map(is_datum, cells))
    return 2 if data >= 4 or (data >= 2 and any(map(role, cells))) else min(data, 1)


def _records(sheet: "CalamineSheet", exact: set[str]) -> Iterator[tuple[int, list[str]]]:
    def text(value: object) -> str:
        if isinstance(value, float):
            if value.is_integer():
                return str(int(value))
            exact.add(word := f"{value:.15g}")
            return word
        return value.date().isoformat() if isinstance(value, dt.datetime) else str(value)

    if sheet.start is not None:
        margin = [""] * sheet.start[1]
        for row, values in enumerate(sheet.iter_rows(), 1):
            yield row, margin + [text(value) for value in values]


def _fill_merged(grid: Grid, ranges: list[CellRange]) -> None:
    """Repeat a name or a year down the rows that it is merged over. A merged count is not repeated."""
    for (top, left), (bottom, right) in ranges:
        if left == right and top < grid.codes.shape[0] and left < grid.codes.shape[1]:
            word = grid.words[grid.codes[top, left]]
            if not is_datum(word) or (is_year(word) and not grid.codes[top, :left].any()):
                grid.codes[top : bottom + 1, left] = grid.codes[top, left]
