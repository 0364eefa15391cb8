"""A result as files: JSON, CSV tables and figures."""

import csv
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from rabiesjax.core.documents import RESULT_FILE, staged, to_json
from rabiesjax.core.errors import check_name
from rabiesjax.report.page import Chart, Page, Table

FORMATS = ("png", "svg", "pdf")


def csv_cell(cell: Any) -> Any:
    """A spreadsheet runs text that starts like a formula. An apostrophe keeps it text."""
    if isinstance(cell, str) and cell.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r")):
        try:
            float(cell)
        except ValueError:
            return f"'{cell}"
    return cell


def write_csv(table: Table, path: Path) -> None:
    lines = [[csv_cell(cell) for cell in row] for row in (table.columns, *table.rows)]
    # Excel reads UTF-8 only after a byte-order mark, which other programs would rather not have.
    plain = all(cell.isascii() for line in lines for cell in line if isinstance(cell, str))
    with path.open("w", newline="", encoding="utf-8" if plain else "utf-8-sig", errors="replace") as stream:
        csv.writer(stream).writerows(lines)


def write_files(document: Mapping[str, Any], page: Page, folder: Path, formats: Sequence[str] = ("png",)) -> list[Path]:
    """Write everything, then put it all in place. Until then, earlier files in `folder` are untouched."""
    for kind in formats:
        check_name(kind, FORMATS, "figure format")
    with staged(folder) as scratch:
        (scratch / RESULT_FILE).write_text(to_json(document), encoding="utf-8")
        for block in page.blocks:
            if isinstance(block, Table) and block.file:
                write_csv(block, scratch / f"{block.file}.csv")
            elif isinstance(block, Chart) and formats:
                from rabiesjax.report.style import drawn

                with drawn(block) as figure:
                    for kind in formats:
                        figure.savefig(scratch / f"{block.file}.{kind}")
        return sorted(folder / file.name for file in scratch.iterdir())
