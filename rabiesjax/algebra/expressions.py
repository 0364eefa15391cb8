"""A model's rates and equations as SymPy expressions, and their values."""

import dataclasses
import functools
import math
from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import ClassVar, NamedTuple

import mpmath
import numpy as np
import sympy
from sympy import Expr, Symbol

from rabiesjax.base.errors import InputError
from rabiesjax.base.tabular import entries
from rabiesjax.model.equations import ModelFunction
from rabiesjax.model.formula import FUNCTIONS, OPERATORS, Formula, Rules
from rabiesjax.model.model import Model
from rabiesjax.model.routes import routes_of
from rabiesjax.model.trace_formulas import Formulas, names_for, transcribed, written_model, written_rules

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


def exact(value: float) -> Expr:
    """Never as a float, since rounding would keep terms from cancelling."""
    if not np.isfinite(value):
        return sympy.Float(value)
    simple = Fraction(value).limit_denominator(1000)
    if float(simple) == value and (value.is_integer() or abs(simple.numerator) < 100):
        return sympy.Rational(simple)
    of_pi = Fraction(value / np.pi).limit_denominator(400)  # as in a wave with a period of 1, 12 or 365
    if abs(of_pi.numerator) < 100 and math.isclose(of_pi * np.pi, value, rel_tol=1e-15):
        return sympy.Rational(of_pi) * sympy.pi
    return Constant(repr(value)) if value > 0 else -Constant(repr(-value))


def _equal(a: Expr, b: Expr) -> Expr:
    """A trace also compares the results of comparisons, with each other and with 0 or 1."""
    if not any(side.is_Relational or side.is_Boolean for side in (a, b)):
        return sympy.Eq(a, b)
    return sympy.Equivalent(*(bool(side) if side.is_Number else side for side in (a, b)))


def _with_modulo(formula: Formula) -> Formula:
    """JAX traces `a % b` as `where(signs differ and r != 0, r + b, r)`, with r = rem(a, b). This puts it back."""
    if formula.operation == "where" and (remainder := formula.arguments[2]).operation == "rem":
        test, shifted, _ = map(str, formula.arguments)
        is_shifted = shifted == str(Formula.of("add", remainder, remainder.arguments[1]))
        if is_shifted and test.startswith(f"({remainder} < 0) != ") and test.endswith(f" and {remainder} != 0"):
            return Formula.of("mod", *map(_with_modulo, remainder.arguments))
    return dataclasses.replace(formula, arguments=tuple(map(_with_modulo, formula.arguments)))


_SPELT = {"abs": "Abs", "ceil": "ceiling", "max": "Max", "min": "Min", "and": "And", "or": "Or", "not": "Not"}
_RULES: Rules = {
    **OPERATORS,
    **{name: getattr(sympy, _SPELT.get(name, name)) for name in (*FUNCTIONS, *_SPELT)},
    "name": Symbol,
    "number": exact,
    "eq": _equal,
    "ne": lambda a, b: sympy.Not(_equal(a, b)),
    "mod": sympy.Mod,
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
    return _with_modulo(formula).translated(_RULES)


def _by_entry(name: str, formulas: Formulas, shape: tuple[int, ...], what: str) -> dict[str, Expr]:
    by_label = entries({name: np.broadcast_to(formulas, shape)})
    return {label: _expression(np.ravel(formula)[0], f"{what} '{name}'") for label, formula in by_label.items()}


def _by_state(model: Model, rates: ModelFunction, time: str, what: str) -> dict[str, Expr]:
    """What a function of `(t, y, p)` gives for each entry of the states."""
    arguments = (np.array(Formula.name(time)), names_for(model.initial), names_for(model.parameters))
    by_name = transcribed(rates, *arguments)
    expressions: dict[str, Expr] = {}
    for name in filter(by_name.__contains__, model.states):
        expressions |= _by_entry(name, by_name[name], by_name[name].shape, what)
    return expressions


def field_of(model: Model) -> Field:
    """`model` has no curves."""
    written, equations = written_model(model), model.equations
    # A move that the model writes as a departure and an arrival has a formula for each of those.
    joined = {move.name for move in equations.split_moves if move.between_entries}
    rates: dict[str, Expr] = {}
    for name in (link.name for link in model.links):
        if name not in joined:
            rates |= _by_entry(name, np.asarray(written.flows[name].rate), routes_of(model)[name].shape, "The flow")
    derivatives = without_imports = _by_state(model, equations.derivatives, written.time, "The derivative of")
    if any(link.imported for link in model.links):
        local = functools.partial(equations.derivatives, imports=False)
        without_imports = _by_state(model, local, written.time, "The derivative of")
    infections = {}
    if model.links or equations.new_infections:
        infections = _by_state(model, equations.infections, written.time, "The rate of new infections into")
    initial: dict[str, Expr] = {}
    for name, formulas in written_rules(model).items():
        if not any(formula.obstacle for formula in formulas.flat):
            initial |= _by_entry(name, formulas, np.shape(model.initial[name]), "The initial value of")
    return Field(Symbol(written.time), rates, derivatives, without_imports, infections, initial)


def point_of(values: Mapping[str, object]) -> dict[Symbol, float]:
    return {Symbol(label): float(value) for label, value in entries(values).items()}  # type: ignore[arg-type]


def value_at_point(expression: Expr, point: Point) -> float:
    """NaN where it is not a real number. It is worked out to 40 digits, so that terms may cancel."""
    numbers = {symbol: point.get(symbol, np.nan) for symbol in expression.free_symbols}
    if np.isnan(list(numbers.values())).any():
        return np.nan
    try:
        value = sympy.N(expression.xreplace({symbol: sympy.Float(number, 40) for symbol, number in numbers.items()}))
        return float(value)
    except (TypeError, ValueError, ZeroDivisionError):  # SymPy's ways to say that there is no such number
        return np.nan


def derivative(expression: Expr, symbol: Symbol) -> Expr:
    """With every symbol taken as real. SymPy would take them as complex, which matters to an absolute value."""
    if not expression.has(sympy.Abs, sympy.sign):
        return expression.diff(symbol)
    real = {other: sympy.Dummy(real=True) for other in expression.free_symbols | {symbol}}
    return expression.xreplace(real).diff(real[symbol]).xreplace({dummy: other for other, dummy in real.items()})


def jacobian(expressions: Iterable[Expr], names: Iterable[str]) -> sympy.Matrix:
    """With a row for each expression, and a column for each name."""
    symbols = [Symbol(name) for name in names]
    return sympy.Matrix([[derivative(expression, symbol) for symbol in symbols] for expression in expressions])


def has_root(expression: Expr) -> bool:
    return any(not power.exp.is_integer for power in expression.atoms(sympy.Pow))


def factored(expression: Expr) -> Expr:
    """Unless it holds a root or a choice, which SymPy would multiply out. Functions' arguments stay as they are."""
    if has_root(expression) or expression.has(sympy.Piecewise, sympy.Max, sympy.Min):
        return expression
    masks = {call: sympy.Dummy() for call in sorted(expression.atoms(sympy.Function), key=str)}
    return sympy.factor(expression.xreplace(masks)).xreplace({mask: call for call, mask in masks.items()})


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
