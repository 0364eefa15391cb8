"""A table as LaTeX, for a paper. Users' text is always escaped."""

import re
from collections.abc import Iterator

from rabiesjax.algebra.latex_text import as_mathematics, fragment, latex_name, latex_text
from rabiesjax.base.notation import looks_mathematical, symbols_in_use
from rabiesjax.report.page import Page, Table

_NUMBER = r"-?\d[\d,]*(?:\.\d+)?(?:e-?\d+)?"
_END = rf"(?:{_NUMBER}|open)"
_ROWS_TOGETHER = 12  # A tabular cannot break across pages.
_LETTERS_ACROSS = 82  # the page, in small type
_NARROWEST_TEXT = 18  # letters in a column whose lines may break
_SHRUNK = r"""\providecommand{\fittedtable}[1]{\par\noindent\sbox0{\footnotesize\tabcolsep=4pt\def\arraystretch{1.2}#1}%
  \ifdefined\resizebox\ifdim\wd0>\linewidth\sbox0{\resizebox{\linewidth}{!}{\usebox0}}\fi\fi\usebox0\par\medskip}"""


def _cell(text: str, holds_names: bool) -> str:
    """A number or an interval is mathematics, and so is a name such as beta_d in the first column."""
    if re.fullmatch(f"{_NUMBER}|{_END} to {_END}", text):
        return re.sub(_NUMBER, lambda number: f"${as_mathematics(number[0])}$", text)
    if not holds_names:
        return latex_text(text)
    words = [f"${latex_name(word)}$" if _is_symbol(word) else latex_text(word) for word in text.split()]
    return " ".join(words)


def _is_symbol(word: str) -> bool:
    return word in symbols_in_use() or looks_mathematical(word)


def _column_types(table: Table, cells: list[list[str]]) -> str:
    """Columns of long text share the width that the others leave, and their lines break."""
    widths = [max(map(len, column)) + 2 for column in zip(*cells, strict=True)]
    is_prose = [
        width > _NARROWEST_TEXT + 2 and not any(re.fullmatch(f"{_END} to {_END}", row[i]) for row in cells)
        for i, width in enumerate(widths)
    ]
    left = _LETTERS_ACROSS - sum(width for width, prose in zip(widths, is_prose, strict=True) if not prose)
    share = max(_NARROWEST_TEXT, left / max(1, sum(is_prose)) - 2)
    types = []
    for i, width in enumerate(widths):
        if is_prose[i] and width > share:
            types.append(rf"p{{{share / _LETTERS_ACROSS:.2f}\linewidth}}")
        else:
            types.append("r" if table.is_numeric(i) else "l")
    return " ".join(types)


def _tabulars(table: Table) -> Iterator[str]:
    cells = [[table.shown(cell) for cell in row] for row in table.rows]
    types = _column_types(table, [list(table.columns), *cells])

    def line(row: list[str]) -> str:
        shown = [
            rf"\raggedright {cell}" if kind.startswith("p") else cell
            for cell, kind in zip(row, types.split(), strict=True)
        ]
        return " & ".join(shown) + r" \tabularnewline"

    heading = line(list(map(latex_text, table.columns)))
    rows = [line([_cell(text, holds_names=i == 0) for i, text in enumerate(row)]) for row in cells]
    for start in range(0, len(rows), _ROWS_TOGETHER):
        body = [r"\hline", heading, r"\hline", *rows[start : start + _ROWS_TOGETHER], r"\hline"]
        yield "\n".join([rf"\fittedtable{{\begin{{tabular}}{{@{{}}{types}@{{}}}}", *body, r"\end{tabular}}"])


def latex_tables(page: Page) -> dict[str, str]:
    """By the name of its file, a fragment with the tables that go there. Those of an unsound result say so."""
    by_file: dict[str, list[Table]] = {}
    for block in page.blocks:
        if isinstance(block, Table) and block.latex and block.rows:
            by_file.setdefault(block.latex, []).append(block)
    warning = [page.verdict.words] if page.verdict and page.verdict.level == "unsound" else []
    return {file: _fragment(tables, warning) for file, tables in by_file.items()}


def _fragment(tables: list[Table], warning: list[str]) -> str:
    parts, texts = [_SHRUNK], list(warning)
    for table in tables:
        heading = latex_text(" ".join([f"{table.title}.", *warning]))
        parts += [rf"\par\medskip\noindent\textbf{{{heading}}}\par\nobreak\smallskip", *_tabulars(table)]
        texts += [table.title, *table.columns, *(table.shown(cell) for row in table.rows for cell in row)]
    return fragment(parts, " ".join(texts))
