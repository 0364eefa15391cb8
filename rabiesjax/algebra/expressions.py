"""A model's rates and equations as SymPy expressions, and their values."""

from collections.abc import Mapping
from fractions import Fraction
from typing import ClassVar, NamedTuple

import mpmath
import numpy as np
import sympy
from sympy import Expr, Symbol

from rabiesjax.base.errors import InputError
from rabiesjax.base.tabular import entries
from rabiesjax.model.formula import FUNCTIONS, OPERATORS, Formula, Rules
from rabiesjax.model.model import Model
from rabiesjax.model.trace_formulas import Formulas, written_model, written_rules

Point = Mapping[Symbol, float]


class Constant(sympy.NumberSymbol):
    """A positive number such as 365.25, kept whole as pi is. As a fraction it would be multiplied out."""

    is_real = is_positive = is_finite = True
    is_negative = False
    text: str

    _made: ClassVar[dict[str, "Constant"]] = {}  # SymPy tells such numbers apart by identity.

    def __new__(cls, text: str) -> "Constant":
        constant = sympy.AtomicExpr.__new__(cls)
        constant.text = text
        return cls._made.setdefault(text, constant)

    def __getnewargs__(self) -> tuple[str]:
        return (self.text,)

    def _hashable_content(self) -> tuple[str]:
        return (self.text,)

    def _as_mpf_val(self, precision: int) -> tuple[int, ...]:
        return mpmath.libmp.from_str(self.text, precision, "n")

    def _sympystr(self, printer: object) -> str:
        return self.text

    def _latex(self, printer: object) -> str:
        return sympy.latex(sympy.Float(self.text, 6))


def _exact(value: float) -> Expr:
    """Never as a float, since rounding would keep terms from cancelling."""
    if not np.isfinite(value):
        return sympy.Float(value)
    simple = Fraction(value).limit_denominator(1000)
    if float(simple) == value and (value.is_integer() or abs(simple.numerator) < 100):
        return sympy.Rational(simple)
    return Constant(repr(value)) if value > 0 else -Constant(repr(-value))


_SPELT = {"abs": "Abs", "ceil": "ceiling", "max": "Max", "min": "Min", "and": "And", "or": "Or", "not": "Not"}
_RULES: Rules = {
    **OPERATORS,
    **{name: getattr(sympy, _SPELT.get(name, name)) for name in (*FUNCTIONS, *_SPELT)},
    "name": Symbol,
    "number": _exact,
    "eq": sympy.Eq,
    "ne": sympy.Ne,
    "rem": lambda a, b: sympy.sign(a) * sympy.Mod(abs(a), abs(b)),
    "where": lambda test, then, otherwise: sympy.Piecewise((then, test), (otherwise, True)),
}


class Field(NamedTuple):
    """A model's equations. Keys are states, or patches of them such as "S[0]"."""

    time: Symbol
    rates: dict[str, Expr]
    """By flow."""
    equations: dict[str, Expr]
    without_imports: dict[str, Expr]
    new_infections: dict[str, Expr]
    """It has a key for each infected state, unless the model does not say which terms are new infections."""
    initial: dict[str, Expr]
    """The initial values that are functions of the parameters."""


def _expression(formula: Formula, what: str) -> Expr:
    if formula.obstacle:
        raise InputError(
            f"{what} has no formula, because of '{formula.obstacle}'. Write it with arithmetic, comparisons, "
            "jnp.where and the elementary functions."
        )
    return formula.translated(_RULES)


def _by_entry(name: str, formulas: Formulas, shape: tuple[int, ...], what: str) -> dict[str, Expr]:
    by_label = entries({name: np.broadcast_to(formulas, shape)})
    return {label: _expression(np.ravel(formula)[0], f"{what} '{name}'") for label, formula in by_label.items()}


def field_of(model: Model) -> Field:
    written = written_model(model)
    labels = {name: list(entries({name: value})) for name, value in model.initial.items()}
    equations = {label: sympy.S.Zero for entry_labels in labels.values() for label in entry_labels}
    without_imports = dict(equations)
    rates: dict[str, Expr] = {}
    knows_infections = model.links or model.equations.new_infections
    infections = {label: sympy.S.Zero for name in model.infected if knows_infections for label in labels[name]}
    for link in model.links:
        formulas, end = np.asarray(written.flows[link.name].rate), link.source or link.target
        by_label = _by_entry(link.name, formulas, np.shape(model.initial[end] if end else formulas), "The flow")
        rates |= by_label
        for state, sign in ((link.source, -1), (link.target, 1)):
            for label, rate in zip(labels[state], by_label.values(), strict=True) if state else ():
                equations[label] += sign * rate
                without_imports[label] += 0 if link.imported else sign * rate
                if link.new_infection and sign > 0:
                    infections[label] += rate
    for name, formulas in written.derivatives.items():
        by_label = _by_entry(name, formulas, formulas.shape, "The derivative of")
        equations |= by_label
        without_imports |= by_label
    for name, formulas in written.new_infections.items():
        infections |= _by_entry(name, formulas, formulas.shape, "The rate of new infections into")
    initial: dict[str, Expr] = {}
    for name, formulas in written_rules(model).items():
        if not any(formula.obstacle for formula in formulas.flat):
            initial |= _by_entry(name, formulas, np.shape(model.initial[name]), "The initial value of")
    return Field(Symbol(written.time), rates, equations, without_imports, infections, initial)


def point_of(values: Mapping[str, object]) -> dict[Symbol, float]:
    return {Symbol(label): float(value) for label, value in entries(values).items()}  # type: ignore[arg-type]


def value_at_point(expression: Expr, point: Point) -> float:
    """NaN where it is not a real number. It is worked out to 40 digits, so that terms may cancel."""
    value = sympy.N(expression.xreplace({symbol: sympy.Float(point[symbol], 40) for symbol in expression.free_symbols}))
    return float(value) if value.is_real else np.nan


def oriented(expression: Expr, point: Point) -> Expr:
    """With each sum in a product turned to be positive at `point`: (1 - p), where SymPy would write -(p - 1)."""
    if isinstance(expression, sympy.Max):
        return sympy.Max(*(oriented(argument, point) for argument in expression.args), evaluate=False)
    if not (expression.is_Mul or expression.is_Add or expression.is_Pow) or not expression.free_symbols <= point.keys():
        return expression
    expression = expression.func(*(oriented(argument, point) for argument in expression.args))
    if not expression.is_Mul:
        return expression
    sign, factors = 1, []
    for base, power in (factor.as_base_exp() for factor in expression.args):
        is_turned = base.is_Add and power.is_integer and value_at_point(base, point) < 0
        sign *= (-1) ** abs(power) if is_turned else 1
        factors.append((-base if is_turned else base) ** power)
    return sympy.Mul(sign, *factors)


def compact(expression: Expr) -> Expr:
    """With each long sum gathered in the symbol that shortens it most, and its coefficients factored."""
    if not expression.is_Add or len(expression.args) < 5:
        return expression.func(*map(compact, expression.args)) if expression.is_Mul or expression.is_Pow else expression
    symbols = sorted(expression.free_symbols, key=str)
    gathered = [sympy.collect(expression, symbol, sympy.factor) for symbol in symbols]
    best = min([expression, *gathered], key=sympy.count_ops)
    return sympy.Add(*map(compact, best.args)) if best.is_Add else best
