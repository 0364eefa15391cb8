"""A result as files: JSON, tables in CSV and LaTeX, figures and the report."""

import csv
import dataclasses
import io
from collections.abc import Mapping, Sequence
from pathlib import Path

from rabiesjax.base.errors import InputError, check_name
from rabiesjax.base.paths import is_plain_name
from rabiesjax.base.safe_files import RESULT_FILE
from rabiesjax.base.stages import tell
from rabiesjax.formats.documents import to_json
from rabiesjax.report.page import Cell, Chart, Page, Table
from rabiesjax.report.render.latex import latex_tables

FORMATS = ("png", "svg", "pdf")
REPORT_FILE = "report.html"


def csv_cell(cell: Cell) -> Cell:
    """A spreadsheet runs text that starts like a formula. An apostrophe keeps it text."""
    if isinstance(cell, str) and cell.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r")):
        try:
            float(cell)
        except ValueError:
            return f"'{cell}"
    return cell


def csv_bytes(table: Table) -> bytes:
    stream = io.StringIO(newline="")
    csv.writer(stream).writerows(map(csv_cell, row) for row in (table.columns, *table.rows))
    text = stream.getvalue()
    # Excel reads UTF-8 only after a byte-order mark, which other programs would rather not have.
    return text.encode("utf-8" if text.isascii() else "utf-8-sig", errors="replace")


def write_csv(table: Table, path: Path) -> None:
    path.write_bytes(csv_bytes(table))


def _file_in(folder: Path, stem: str, suffix: str) -> Path:
    """Every file that a page names is placed here, since the name may come from a stranger's result."""
    if not is_plain_name(stem):
        raise InputError(f"This result names a file {stem!r}, which is not a plain name. Make the result again.")
    return folder / f"{stem}.{suffix}"


def _images(chart: Chart, formats: Sequence[str]) -> tuple[dict[str, bytes], list[str]]:
    """The figure in each format, and those of its texts that no installed font can draw."""
    from rabiesjax.report.plots.fonts import supply_fonts
    from rabiesjax.report.plots.style import drawn, lay_out

    streams = {kind: io.BytesIO() for kind in formats}
    with drawn(chart) as figure:
        unreadable = supply_fonts(figure)
        lay_out(figure)
        for kind, stream in streams.items():
            figure.savefig(stream, format=kind)
    return {kind: stream.getvalue() for kind, stream in streams.items()}, unreadable


def report_text(page: Page, formats: Sequence[str] = ("png",), folder: Path | None = None) -> str:
    """The report, whose figures are SVG if that is among `formats`. Each is drawn once, and saved to `folder` too."""
    from rabiesjax.report.render.html import report_html

    embedded = "svg" if "svg" in formats else "png"
    figures, unreadable = {}, []
    for chart in page.blocks:
        if isinstance(chart, Chart):
            files = {kind: _file_in(folder, chart.file, kind) for kind in formats} if folder and chart.file else {}
            images, texts = _images(chart, [embedded, *files])
            for kind, file in files.items():
                file.write_bytes(images[kind])
            figures[chart] = images[embedded]
            unreadable += texts
    if unreadable:
        notice = (
            f"No installed font has all the letters of '{min(unreadable, key=len)}', so the figures show boxes for "
            "them. Install a font for that script, such as one of the Noto fonts, and run `rabiesjax report`."
        )
        tell(notice)
        page = dataclasses.replace(page, warnings=[*page.warnings, notice])
    return report_html(page, embedded, figures)


def write_files(document: Mapping[str, object], page: Page, folder: Path, formats: Sequence[str] = ("png",)) -> None:
    """Write the JSON, tables, figures and report into an empty folder. Without `formats` there are no figures."""
    for kind in formats:
        check_name(kind, FORMATS, "figure format")
    for block in page.blocks:
        if isinstance(block, Table) and block.file:
            write_csv(block, _file_in(folder, block.file, "csv"))
    for stem, fragment in latex_tables(page).items():
        _file_in(folder, stem, "tex").write_text(fragment, encoding="utf-8", errors="replace")
    report = report_text(page if formats else page.without_charts(), formats, folder)
    (folder / REPORT_FILE).write_text(report, encoding="utf-8")
    (folder / RESULT_FILE).write_text(to_json(document), encoding="utf-8")
