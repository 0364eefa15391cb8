"""Formulas as LaTeX that stays within the page, with each name defined where it is first used."""

import itertools
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence

import numpy as np
import sympy
from sympy import Expr, Symbol
from sympy.printing.latex import LatexPrinter

from rabiesjax.algebra.latex_text import fragment, latex_name, latex_number, latex_text
from rabiesjax.algebra.names import Definitions, Name, size
from rabiesjax.base.notation import math_name
from rabiesjax.base.tabular import entries
from rabiesjax.model.curves import Curve, Seasonal
from rabiesjax.model.model import Model

_LINE = 62  # letters in a line of mathematics, roughly
_WIDEST_TERM = 90  # letters in a term that can shrink to a line and still be read
_LONGEST = 600  # the `size` of a formula that is too long to print
_ROWS_TOGETHER = 50  # TeX holds a whole alignment in its memory.
_MOST_ENTRIES = 300  # of a matrix that is still worth printing
_PREAMBLE = r"""\providecommand{\fitted}[1]{\sbox0{$\displaystyle #1$}%
  \ifdefined\resizebox\ifdim\wd0>.75\linewidth\sbox0{\resizebox{.75\linewidth}{!}{\usebox0}}\fi\fi\usebox0}
\providecommand{\parameterrow}[5]{\par\noindent
  \begin{tabular}{@{}p{.21\linewidth}p{.14\linewidth}p{.14\linewidth}p{.24\linewidth}p{.19\linewidth}@{}}
  #1&#2&\raggedright#3&\raggedright#4&\raggedright#5\end{tabular}}
\allowdisplaybreaks"""


def _spelt(name: str) -> str:
    """The LaTeX of a `Name`. Capitals are calligraphic, which sets them apart from the model's own."""
    if name.endswith(("^0", "^*")) and ":" not in name:
        return f"{latex_name(name[:-2])}^{{{name[-1]}}}"
    letter, is_of_something, owner = name.partition(":")
    if is_of_something:
        below = _spelt(owner) if owner.endswith(("^0", "^*")) else latex_name(owner)
    else:
        letter, _, below = name.partition("_")
    head = rf"\mathcal{{{letter}}}" if letter.isupper() else math_name(letter)
    return f"{head}_{{{below}}}"


def _width(latex: str) -> int:
    silent = r"left|right|mathrm|mathcal|frac|begin\{cases|end\{cases"
    signs = re.sub(rf"\\(?!{silent})[a-zA-Z]+", "x", latex)
    return len(re.sub(rf"\\({silent})|[{{}}_^ ]", "", signs))


def aligned(rows: Sequence[tuple[str, str]]) -> str:
    """Equations, from the LaTeX of their two sides."""
    lines = [f"{left} &= {right}" for left, right in rows]
    bodies = ("\\\\\n".join(lines[i : i + _ROWS_TOGETHER]) for i in range(0, len(lines), _ROWS_TOGETHER))
    return "\n".join(f"\\begin{{align*}}\n{body}\n\\end{{align*}}" for body in bodies)


def _adding_first(terms: Iterable[Expr]) -> list[Expr]:
    return sorted(terms, key=lambda term: term.could_extract_minus_sign())


class _Printer(LatexPrinter):
    """It writes b - a, where SymPy would write -a + b."""

    def _as_ordered_terms(self, expr: Expr, order: str | None = None) -> list[Expr]:
        return _adding_first(super()._as_ordered_terms(expr, order))


class Typesetter:
    """For the formulas of one model. Its curves, the `moving` names and all that depends on them are shown as f(t)."""

    def __init__(self, model: Model, time: Symbol, names: Definitions, moving: Collection[Symbol] = ()) -> None:
        self._model, self._time, self._names = model, time, dict(names)
        self._too_wide: dict[Expr, Symbol] = {}
        self._labels: dict[Symbol, str] = {}
        self._defined: set[Symbol] = set()
        frozen = model.at(0.0).parameters
        curves = {name: frozen[name] for name, value in model.parameters.items() if isinstance(value, Curve)}
        self._moving = {*map(Symbol, entries(curves)), *moving}
        for name, definition in names.items():
            if self.moves(definition):
                self._moving.add(name)

    def moves(self, expression: Expr | sympy.Matrix) -> bool:
        return bool(expression.free_symbols & {self._time, *self._moving})

    def in_time(self, latex: str, expression: Expr | sympy.Matrix) -> str:
        """The LaTeX that stands for this expression, with (t) after it if that varies in time."""
        return f"{latex}({latex_name(self._time.name)})" if self.moves(expression) else latex

    def label(self, name: Symbol, latex: str) -> None:
        """Show this name so from now on. The caller defines it."""
        self._labels[name] = latex
        self._defined.add(name)

    def symbol(self, symbol: Symbol) -> str:
        if symbol in self._labels:
            return self._labels[symbol]
        latex = _spelt(symbol.name) if isinstance(symbol, Name) else latex_name(symbol.name)
        return latex if symbol == self._time else self.in_time(latex, symbol)

    def math(self, expression: Expr) -> str:
        """SymPy orders factors by name. With the case swapped, parameters come before states, as is usual."""
        stand_ins = {symbol: sympy.Dummy(symbol.name.swapcase()) for symbol in expression.free_symbols}
        names = {stand_in: self.symbol(symbol) for symbol, stand_in in stand_ins.items()}
        names = {stand_in: f"{{{name}}}" if "^" in name else name for stand_in, name in names.items()}
        stand_ins[sympy.pi] = sympy.Dummy("0")  # It comes first, as a number does.
        names[stand_ins[sympy.pi]] = r"\pi"
        options = {"symbol_names": names, "mul_symbol": r"\,", "ln_notation": True, "inv_trig_style": "full"}
        return str(_Printer(options).doprint(expression.xreplace(stand_ins)))

    def _narrowed(self, expression: Expr) -> Expr:
        """With a name for the longest sums inside each term that would not fit a line."""
        terms = []
        for term in sympy.Add.make_args(expression):
            while _width(self.math(term)) > _WIDEST_TERM and (sums := term.atoms(sympy.Add)):
                longest = max(sorted(sums, key=str), key=size)
                term = term.xreplace({longest: self._name_for(longest)})
            terms.append(term)
        return sympy.Add(*terms)

    def _name_for(self, part: Expr) -> Symbol:
        if part not in self._too_wide:
            name = self._too_wide[part] = Name(f"Z_{len(self._too_wide) + 1}")
            self._names[name] = part
            self._moving |= {name} if self.moves(part) else set()
        return self._too_wide[part]

    def _right_side(self, expression: Expr) -> str:
        """A long sum is broken between its terms, with those that add first."""
        terms = _adding_first(expression.as_ordered_terms())
        lines = [""]
        for term in map(self.math, terms):
            if lines[-1] and _width(lines[-1] + term) > _LINE:
                lines.append("")
            lines[-1] += f" {term}" if term.startswith("-") or lines == [""] else f" + {term}"
        lines[1:] = ["{}" + line for line in lines[1:]]  # So the first sign is spaced as one between terms.
        shown = [rf"\fitted{{{line}}}" if _width(line) > 0.7 * _LINE else line.strip() for line in lines]
        return "\\\\\n  &\\quad ".join(shown)

    def _rows(self, rows: Iterable[tuple[str, Expr]]) -> tuple[list[tuple[str, str]], list[Expr]]:
        """Both sides of each as LaTeX, and the formulas as they were printed."""
        lines, printed = [], []
        for left, right in rows:
            if size(right, _LONGEST) == _LONGEST:
                lines.append((left, r"\text{too long to print}"))
            else:
                printed.append(self._narrowed(right))
                lines.append((left, self._right_side(printed[-1])))
        return lines, printed

    def undefined(self, expressions: Iterable[Expr]) -> list[Symbol]:
        """The names that they need, directly or through others, and that have not been defined."""
        needed = set().union(*(expression.free_symbols for expression in expressions))
        for name, definition in reversed(self._names.items()):
            if name in needed and name not in self._defined:
                needed |= definition.free_symbols
        return [name for name in self._names if name in needed and name not in self._defined]

    def _where(self, expressions: Iterable[Expr]) -> str:
        lines: list[tuple[str, str]] = []
        while new := self.undefined(expressions):  # A definition that is too wide brings more names.
            self._defined.update(new)
            more, expressions = self._rows((self.symbol(name), self._names[name]) for name in new)
            lines += more
        return f"\nwhere\n{aligned(lines)}" if lines else ""

    def equations(self, rows: Iterable[tuple[str, Expr]]) -> str:
        """Each row has the LaTeX of a left side, and a right side."""
        lines, printed = self._rows(rows)
        return aligned(lines) + self._where(printed)

    def definitions(self, steps: Mapping[Symbol, Expr]) -> str:
        """Those that are not zero."""
        self._defined.update(steps)
        return self.equations((self.symbol(symbol), value) for symbol, value in steps.items() if value != 0)

    def matrix(self, name: str, matrix: sympy.Matrix, states: Sequence[str]) -> str:
        """As an array if that fits the page, and otherwise as a list."""
        filled = [(i, j) for i, j in itertools.product(range(matrix.rows), repeat=2) if matrix[i, j] != 0]
        if len(filled) > _MOST_ENTRIES:
            return rf"${name}$ has {len(filled)} entries that are not zero, which are too many to print."
        cells = [[self.math(entry) for entry in row] for row in matrix.tolist()]
        width = sum(2 + max(map(_width, column)) for column in zip(*cells, strict=True))
        if matrix.cols > 10 or width > 1.3 * _LINE:  # amsmath takes ten columns.
            labels = [f"{name}_{{{latex_name(states[i])},{latex_name(states[j])}}}" for i, j in filled]
            rows = [(self.in_time(label, matrix[at]), matrix[at]) for label, at in zip(labels, filled, strict=True)]
            return f"The entries of ${name}$ that are not zero are\n{self.equations(rows)}"
        body = "\\\\\n".join(" & ".join(row) for row in cells)
        array = f"\\fitted{{\\begin{{pmatrix}}\n{body}\n\\end{{pmatrix}}}}"
        return f"\\[ {self.in_time(name, matrix)} = {array} \\]{self._where(matrix)}"

    def seasons(self) -> str:
        """The formula of each `Seasonal` parameter, with its numbers."""
        rows = []
        for name, curve in self._model.parameters.items():
            if isinstance(curve, Seasonal):
                rows += [(self.symbol(Symbol(label)), wave) for label, wave in self._waves(name, curve)]
        return "with\n" + aligned(rows) if rows else ""

    def _waves(self, name: str, curve: Seasonal) -> Iterator[tuple[str, str]]:
        time = latex_name(self._time.name)
        parts = np.broadcast_arrays(curve.mean, curve.amplitude, curve.peak, curve.period)
        for label, *numbers in zip(entries({name: parts[0]}), *(part.flat for part in parts), strict=True):
            mean, amplitude, peak, period = (latex_number(float(number), 6) for number in numbers)
            since_peak = time if peak == "0" else f"({time} - {peak})".replace("- -", "+ ")
            angle = rf"2\pi {since_peak}" if period == "1" else rf"\frac{{2\pi {since_peak}}}{{{period}}}"
            yield label, rf"{mean}\,\left(1 + {amplitude}\cos\left({angle}\right)\right)"


def table_of_values(rows: Iterable[Sequence[str]]) -> Iterator[str]:
    """Each row has five cells of LaTeX, and is a table of its own, so that a page can break anywhere."""
    rule = r"\par\smallskip\hrule\smallskip"

    def row(cells: Sequence[str]) -> str:
        return r"\parameterrow" + "".join(f"{{{cell}}}" for cell in cells)

    yield r"{\footnotesize\tabcolsep=3pt"
    yield from (rule, row(["Symbol", "Value", "Unit", "Meaning", "Source"]), rule)
    yield from map(row, rows)
    yield rule + "}"


def notes_paragraph(notes: Sequence[str]) -> str:
    return rf"\paragraph{{Notes.}} {{\raggedright {latex_text(' '.join(notes))}\par}}" if notes else ""


def formulas_fragment(parts: Iterable[str], model: Model, notes: Iterable[str]) -> str:
    """The parts, after the definitions that they and the model's own words need."""
    texts = [*notes, *(link.name for link in model.links)]
    for name in (*model.parameters, *model.initial):
        detail = model.describe(name)
        texts += [name, detail.unit or "", detail.meaning or "", detail.source or ""]
    return fragment([_PREAMBLE, *parts], " ".join(texts))
