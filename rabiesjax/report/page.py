"""`Page`: what a result shows, apart from where it is shown. Each kind of result builds one from its document."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, TypeAlias

from rabiesjax.base.wording import number

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Cell: TypeAlias = str | float | None


@dataclass(frozen=True)
class Text:
    """A paragraph. A first line that ends in a line break is its heading."""

    text: str
    screen: bool = True
    only_screen: bool = False
    code: bool = False


@dataclass(frozen=True)
class Table:
    """A table with a `file` name is also saved as CSV, in full precision."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    file: str | None = None
    screen: bool = True
    digits: int = 3
    printed: bool = True
    """False for a table that is only saved, being too long to read."""
    latex: str | None = None
    """The name of a .tex file, if it is also saved as it is shown, for a paper. Several tables may share one."""

    def shown(self, cell: Cell) -> str:
        if cell is None:
            return ""
        if isinstance(cell, bool):
            return "yes" if cell else "no"
        return number(cell, self.digits) if isinstance(cell, float) else str(cell)

    def is_numeric(self, column: int) -> bool:
        return all(row[column] is None or type(row[column]) in (int, float) for row in self.rows)


@dataclass(frozen=True)
class Chart:
    """A figure of `panels` axes in up to `columns` columns. `draw` gets them as a list.

    Without a `file` name, it is only in the report.
    """

    file: str | None
    caption: str
    draw: Callable[[list["Axes"]], object]
    panels: int = 1
    columns: int = 2
    height: float = 3.2
    """Of one row of panels, in inches."""


def csv_table(file: str, title: str, columns: Sequence[str], rows: Sequence[Sequence[Cell]]) -> Table:
    """A table that is only saved."""
    return Table(title, columns, rows, file, screen=False, printed=False)


def chart_of(file: str, caption: str, draw: Callable[["Axes"], object], height: float = 3.2) -> Chart:
    """A figure of one panel."""
    return Chart(file, caption, lambda panels: draw(panels[0]), height=height)


def chart_per(
    names: Collection[str],
    file: str,
    caption: str,
    draw: Callable[[str, "Axes"], object],
    *,
    columns: int = 2,
    height: float,
) -> Chart:
    """A figure with a panel for each name."""

    def draw_all(panels: list["Axes"]) -> None:
        for name, ax in zip(names, panels, strict=True):
            draw(name, ax)

    return Chart(file, caption, draw_all, len(names), columns, height)


Block = Text | Table | Chart


def background(blocks: Iterable[Block]) -> list[Block]:
    """The blocks as the report alone shows them: not on the screen, and not as files of their own."""

    def quiet(block: Block) -> Block:
        if isinstance(block, Table):
            return replace(block, file=None, screen=False, latex=None)
        return replace(block, screen=False) if isinstance(block, Text) else replace(block, file=None)

    return list(map(quiet, blocks))


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Verdict:
    """How far to trust a result. `faults` are the warnings that make it unsound."""

    level: str
    words: str
    faults: Sequence[str]


@dataclass(frozen=True)
class Page:
    """`findings` are the answers in plain sentences, and `warnings` their caveats."""

    title: str
    subtitle: str
    findings: Sequence[str]
    warnings: Sequence[str]
    sections: Sequence[Section]
    opens_with_section: bool = False
    """Whether the report's first page has the first section, between the findings and the warnings."""
    findings_are_paragraphs: bool = False
    """Whether each finding starts a new line on the screen, however few they are."""
    verdict: Verdict | None = None

    @property
    def warnings_heading(self) -> str:
        return "Cautions" if self.verdict else "Warnings"

    @property
    def blocks(self) -> list[Block]:
        return [block for section in self.sections for block in section.blocks]

    def without_charts(self) -> "Page":
        kept = [
            Section(section.title, [b for b in section.blocks if not isinstance(b, Chart)]) for section in self.sections
        ]
        return replace(self, sections=kept)
