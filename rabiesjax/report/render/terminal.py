"""A page as text for the terminal. Users' text is never read as markup or as control codes."""

import shutil
import sys
from typing import TextIO

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text as RichText

from rabiesjax.base.stages import printable
from rabiesjax.report.page import Page, Table, Text

_WIDEST = 118
_MOST_ROWS = 60


class _Console(Console):
    def on_broken_pipe(self) -> None:
        """Rich would exit with 1, but a reader such as `head` that has had enough is no failure."""
        raise BrokenPipeError


def print_page(page: Page, stream: TextIO | None = None) -> None:
    out = stream or sys.stdout
    width = min(shutil.get_terminal_size((_WIDEST, 24)).columns, _WIDEST)
    # Jupyter asks for colour everywhere, but `str(result)` must stay plain.
    console = _Console(file=out, width=width, highlight=False, force_terminal=out.isatty(), force_jupyter=False)

    def text(content: str, style: str = "") -> RichText:
        return RichText(printable(content, out), style)

    def show(renderable: RichText | RichTable) -> None:
        """Line by line, without the spaces that Rich pads them with."""
        for segments in console.render_lines(renderable, pad=False):
            line = RichText.assemble(*((segment.text, segment.style or "") for segment in segments))
            line.rstrip()
            console.print(line, soft_wrap=True)

    def bullets(sentences: list[str], style: str = "") -> None:
        grid = RichTable.grid(padding=(0, 1))
        grid.add_column()
        grid.add_column(overflow="fold")
        for sentence in sentences:
            grid.add_row(text("-", style), text(sentence))
        show(grid)

    def warnings() -> None:
        if page.warnings:
            show(text(f"\n{page.warnings_heading}", "bold yellow"))
            bullets(list(page.warnings), "yellow")

    show(text(page.title, "bold"))
    if page.subtitle:
        show(text(page.subtitle))
    if page.verdict:
        show(text(f"\n{page.verdict.words}", "bold red" if page.verdict.faults else "bold"))
        if page.verdict.faults:
            bullets(list(page.verdict.faults), "red")
    if page.findings:
        show(text(""))
        run_on = len(page.findings) < 4 and not page.findings_are_paragraphs
        show(text((" " if run_on else "\n").join(page.findings)))
    if page.verdict:  # Its few cautions belong beside the headline, and not under the tables.
        warnings()
    for block in page.blocks:
        if isinstance(block, Text) and block.screen:
            heading, _, body = block.text.rpartition("\n")
            show(text(f"\n{heading}\n" if heading else "\n", "bold") + text(body, "not bold"))
        elif isinstance(block, Table) and block.screen and block.rows:
            show(text("\n" + block.title, "bold"))
            table = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
            for i, column in enumerate(block.columns):
                table.add_column(text(column), justify="right" if block.is_numeric(i) else "left", overflow="fold")
            for row in block.rows[:_MOST_ROWS]:
                table.add_row(*(text(block.shown(cell)) for cell in row))
            show(table)
            if len(block.rows) > _MOST_ROWS:
                show(text(f"... and {len(block.rows) - _MOST_ROWS:,} more rows; --json gives them all."))
    if not page.verdict:
        warnings()
