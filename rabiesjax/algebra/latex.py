"""A model's algebra and its parameters as a LaTeX fragment, which needs only the package amsmath."""

import re
from collections.abc import Iterable, Iterator, Mapping

import sympy
from sympy import Expr, Symbol

from rabiesjax.algebra.derivations import Algebra
from rabiesjax.algebra.expressions import point_of, value_at_point
from rabiesjax.algebra.latex_text import latex_text, stand_ins
from rabiesjax.base.notation import math_name, symbols_in_use
from rabiesjax.base.tabular import entries
from rabiesjax.base.wording import number

_LINE = 62  # letters in a line of mathematics, roughly
_LONGEST = 900  # letters in a formula that is still worth printing
_LONGEST_TERM = 200  # letters in one that can shrink to a line and still be read
_LONGEST_RADICAND = 8  # operations
_PREAMBLE = r"""% Needs \usepackage{amsmath}. With \usepackage{graphicx}, a formula that is too wide shrinks to fit.
\providecommand{\fitted}[1]{\sbox0{$\displaystyle #1$}%
  \ifdefined\resizebox\ifdim\wd0>.78\linewidth\sbox0{\resizebox{.78\linewidth}{!}{\usebox0}}\fi\fi\usebox0}
\providecommand{\parameterrow}[5]{\par\noindent
  \begin{tabular}{@{}p{.21\linewidth}p{.14\linewidth}p{.14\linewidth}p{.24\linewidth}p{.19\linewidth}@{}}
  #1&#2&\raggedright#3&\raggedright#4&\raggedright#5\end{tabular}}"""


def _name(name: str) -> str:
    return symbols_in_use().get(name) or math_name(name) or rf"\text{{{latex_text(name)}}}"


def _symbol(symbol: Symbol) -> str:
    """An unknown is named as "S:0", and a coefficient of the quadratic that gives it as "a:S:0"."""
    if not isinstance(symbol, sympy.Dummy):
        return _name(symbol.name)
    name, _, mark = symbol.name.rpartition(":")
    letter, _, state = name.rpartition(":")
    return rf"\mathcal{{{letter.upper()}}}_{{{_name(state)}}}" if letter else f"{_name(state)}^{{{mark}}}"


def _math(expression: Expr) -> str:
    """SymPy orders factors by name. With the case swapped, parameters come before states, as is usual."""
    stand_ins = {symbol: sympy.Dummy(symbol.name.swapcase()) for symbol in expression.free_symbols}
    names = {stand_in: _symbol(symbol) for symbol, stand_in in stand_ins.items()}
    names = {stand_in: f"{{{name}}}" if "^" in name else name for stand_in, name in names.items()}
    return sympy.latex(expression.xreplace(stand_ins), symbol_names=names, mul_symbol=r"\,", ln_notation=True)


def _width(latex: str) -> int:
    return len(
        re.sub(r"\\(left|right|mathrm|frac)|[{}_^ ]", "", re.sub(r"\\(?!left|right|mathrm|frac)[a-zA-Z]+", "x", latex))
    )


def _factor_lines(product: Expr) -> list[str]:
    """A line for the short factors, and one for each long one."""
    long = [factor for factor in product.args if _width(_math(factor)) > _LINE / 3]
    short = sympy.Mul(*(factor for factor in product.args if factor not in long))
    first, *others = (rf"\left({_math(factor)}\right)" if factor.is_Add else _math(factor) for factor in (short, *long))
    return [first, *(rf"{{}}\times {factor}" for factor in others)]


def _right_side(expression: Expr) -> str:
    """A long sum is broken between its terms, with those that add first; and a long product between its factors."""
    terms = sorted(expression.as_ordered_terms(), key=lambda term: term.could_extract_minus_sign())
    lines = [""]
    if expression.is_Mul and _width(_math(expression)) > _LONGEST_TERM:
        lines, terms = _factor_lines(expression), []
    for term in map(_math, terms):
        if lines[-1] and _width(lines[-1] + term) > _LINE:
            lines.append("")
        lines[-1] += f" {term}" if term.startswith("-") or lines == [""] else f" + {term}"
    if _width("".join(lines)) > _LONGEST or max(map(_width, lines)) > _LONGEST_TERM:
        return r"\text{too long to print}"
    return "\\\\\n  &\\quad ".join(rf"\fitted{{{line}}}" if _width(line) > _LINE else line.strip() for line in lines)


def _aligned(rows: Iterable[tuple[str, Expr]]) -> str:
    body = "\\\\\n".join(f"{left} &= {_right_side(right)}" for left, right in rows)
    return f"\\begin{{align*}}\n{body}\n\\end{{align*}}" if body else ""


def _steps(steps: Mapping[Symbol, Expr]) -> str:
    return _aligned((_symbol(symbol), value) for symbol, value in steps.items() if value != 0)


def _matrix(name: str, matrix: sympy.Matrix, states: tuple[str, ...]) -> str:
    cells = [[_math(entry) for entry in row] for row in matrix.tolist()]
    if matrix.cols > 10 or sum(max(map(_width, column)) for column in zip(*cells, strict=True)) > 1.5 * _LINE:
        nonzero = [(i, j) for i in range(matrix.rows) for j in range(matrix.cols) if matrix[i, j] != 0]
        return _aligned((f"{name}_{{{_name(states[i])},{_name(states[j])}}}", matrix[i, j]) for i, j in nonzero)
    body = "\\\\\n".join(" & ".join(row) for row in cells)
    return f"\\[ {name} = \\fitted{{\\begin{{pmatrix}}\n{body}\n\\end{{pmatrix}}}} \\]"


class _Radicands:
    """A long expression under a root goes by a name, which is defined where it is first used."""

    def __init__(self) -> None:
        self._names: dict[Expr, Symbol] = {}
        self._defined = 0

    def named(self, expression: Expr) -> Expr:
        for power in sorted(expression.atoms(sympy.Pow), key=str):
            if not power.exp.is_integer and sympy.count_ops(power.base) > _LONGEST_RADICAND:
                self._names.setdefault(power.base, Symbol(f"Delta_{len(self._names) + 1}"))
        return expression.xreplace(self._names)

    def new_definitions(self) -> str:
        new, self._defined = list(self._names.items())[self._defined :], len(self._names)
        return "where\n" + _aligned((_symbol(name), radicand) for radicand, name in new) if new else ""


def _table(algebra: Algebra) -> Iterator[str]:
    """Each row is a table of its own, so that a page can break anywhere."""
    model, rule = algebra.model, r"\par\smallskip\hrule\smallskip"
    yield r"{\footnotesize\tabcolsep=3pt"
    yield from (rule, _row("Symbol", "Value", "Unit", "Meaning", "Source"), rule)
    for name in (*model.parameters, *model.initial):
        detail = model.describe(name)
        for label, value in entries({name: detail.value}).items():
            shown = _number(float(value), 6)
            symbol = f"{_name(label)}(0)" if name in model.initial else _name(label)
            texts = (latex_text(text or "") for text in (detail.unit, detail.meaning, detail.source))
            yield _row(f"${symbol}$", f"${shown}$", *texts)
    yield rule + "}"


def _row(*cells: str) -> str:
    return r"\parameterrow" + "".join(f"{{{cell}}}" for cell in cells)


def _elasticities(algebra: Algebra, number_symbol: str, radicands: _Radicands) -> Iterator[str]:
    """Where the number is a sum, each has all of it as its denominator, which goes to the left as `number_symbol`."""
    whole, point = algebra.reproduction_number, point_of({**algebra.model.initial, **algebra.model.parameters})
    rows, values = [], []
    for name, index in (algebra.elasticities or {}).items():
        if index != 0:
            left = rf"\Upsilon_{{{_name(name)}}}"
            values.append(f"${left} = {_number(value_at_point(index, point), 3)}$")
            if isinstance(whole, sympy.Add) and not algebra.model.derived_states:
                left, index = (
                    rf"{number_symbol}\,{left}",
                    sympy.Add(*(Symbol(name) * argument.diff(Symbol(name)) for argument in whole.args)),
                )
            rows.append((left, radicands.named(index)))
    yield _aligned(rows)
    yield radicands.new_definitions()
    yield rf"{{\raggedright At the values in the table, {', '.join(values)}.\par}}"


def _number(value: float, digits: int) -> str:
    return re.sub(r"e(-?\d+)", r" \\times 10^{\1}", number(value, digits).replace(",", "{,}"))


def _parts(algebra: Algebra) -> Iterator[str]:
    model, time, radicands = algebra.model, _symbol(algebra.time), _Radicands()
    yield rf"\paragraph{{Equations.}} Time is in {model.time_unit}s."
    yield _aligned((rf"\frac{{d{_name(name)}}}{{d{time}}}", rate) for name, rate in algebra.equations.items())
    if algebra.disease_free is not None:
        yield r"\paragraph{Disease-free state.} The states that are not listed are zero."
        if any(
            symbol.name in model.initial
            for expression in algebra.disease_free.values()
            for symbol in expression.free_symbols
        ):
            yield "A state without a superscript stands for its initial value."
        yield _steps(algebra.steps["disease_free"])
    if algebra.F is not None and algebra.V is not None:
        order = ", ".join(f"${_name(name)}$" for name in algebra.infected)
        yield rf"\paragraph{{Next-generation matrices.}} Their rows and columns are {order}."
        yield _matrix("F", radicands.named(algebra.F), algebra.infected)
        yield _matrix("V", radicands.named(algebra.V), algebra.infected)
        yield radicands.new_definitions()
    if algebra.reproduction_number is not None:
        number_symbol = r"\mathcal{R}_e" if model.about.controls else r"\mathcal{R}_0"
        numbers = {number_symbol: algebra.reproduction_number}
        yield r"\paragraph{Reproduction number.} It is the spectral radius of $FV^{-1}$."
        if algebra.basic_reproduction_number is not None:
            numbers[r"\mathcal{R}_0"] = algebra.basic_reproduction_number
            yield rf"$\mathcal{{R}}_0$ has {', '.join(f'${_name(name)}$' for name in model.about.controls)} at zero."
        yield _aligned((name, radicands.named(expression)) for name, expression in numbers.items())
        yield radicands.new_definitions()
        if algebra.elasticities is not None:
            definition = rf"\Upsilon_p = (p/{number_symbol})\,\partial{number_symbol}/\partial p"
            yield rf"\paragraph{{Elasticities.}} ${definition}$. Those that are not listed are zero."
            yield from _elasticities(algebra, number_symbol, radicands)
    if algebra.endemic is not None:
        yield r"\paragraph{Endemic state.} It exists where no state is negative."
        yield _steps(algebra.steps["endemic"])
    if algebra.notes:
        yield r"\paragraph{Notes.} " + latex_text(" ".join(algebra.notes))
    yield r"\paragraph{Parameters and initial values.}\mbox{}"
    yield from _table(algebra)


def _users_text(algebra: Algebra) -> str:
    model = algebra.model
    texts: list[str] = list(algebra.notes)
    for name in (*model.parameters, *model.initial):
        detail = model.describe(name)
        texts += [name, detail.unit or "", detail.meaning or "", detail.source or ""]
    return " ".join(texts)


def latex_fragment(algebra: Algebra) -> str:
    opening = [_PREAMBLE, r"\begingroup\allowdisplaybreaks", *stand_ins(_users_text(algebra))]
    return "\n".join([*opening, *filter(None, _parts(algebra)), "\\endgroup\n"])
