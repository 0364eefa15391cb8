"""An equilibrium in closed form, by elimination. The numerical one says which factor and which root to follow."""

from collections.abc import Mapping, Sequence

import sympy
from sympy import Expr, Symbol
from sympy.polys.polyerrors import BasePolynomialError
from sympy.utilities.iterables import strongly_connected_components

from rabiesjax.algebra.attempts import NoClosedFormError
from rabiesjax.algebra.expressions import Point, has_root, value_at_point
from rabiesjax.algebra.names import Definitions, Name

_VANISHES = 1e-6  # of the sum of the sizes of a polynomial's terms


def with_totals_kept(rates: Mapping[Symbol, Expr], initial: Mapping[Symbol, Expr]) -> dict[Symbol, Expr]:
    """Where a total never changes, one rate follows from the others. That total takes its place."""
    states, terms = list(rates), [sympy.expand(rate).as_coefficients_dict() for rate in rates.values()]
    rows = [
        [coefficients.get(term, 0) for coefficients in terms]
        for term in {term for coefficients in terms for term in coefficients}
    ]
    totals = sympy.Matrix(rows).nullspace() if rows else []
    equations = dict(rates)
    if totals:
        weights, pivots = sympy.Matrix.hstack(*totals).T.rref()
        for row, pivot in enumerate(pivots):
            equations[states[pivot]] = sum(
                w * (state - initial[state]) for w, state in zip(weights[row, :], states, strict=True)
            )
    return equations


def solved(equations: Mapping[Symbol, Expr], point: Point) -> Definitions:
    """The solution at `point` of the equations, each of which is keyed by an unknown."""
    # With fractions in place of the parameters, the same steps show in a moment whether there is a closed form.
    known = set().union(*(equation.free_symbols for equation in equations.values())) - set(equations)
    fractions = {symbol: sympy.Rational(f"{point[symbol]:.10g}") for symbol in known if point[symbol]}
    _by_blocks({unknown: equation.xreplace(fractions) for unknown, equation in equations.items()}, point)
    return _by_blocks(equations, point)


def _by_blocks(equations: Mapping[Symbol, Expr], point: Point) -> Definitions:
    """Unknowns that depend on each other are solved together, after those that they read."""
    reads = [
        (unknown, other)
        for unknown, equation in equations.items()
        for other in equations
        if other != unknown and equation.has(other)
    ]
    definitions: Definitions = {}
    try:
        for block in strongly_connected_components((list(equations), reads)):
            zeros = {symbol: value for symbol, value in definitions.items() if value == 0}
            definitions |= _eliminated([equations[unknown].xreplace(zeros) for unknown in block], list(block), point)
    except BasePolynomialError:
        raise NoClosedFormError("its equations are not ratios of polynomials") from None
    return definitions


def _residual(polynomial: Expr, point: Point) -> float:
    terms = [value_at_point(term, point) for term in sympy.Add.make_args(sympy.expand(polynomial))]
    return abs(sum(terms)) / (sum(map(abs, terms)) or 1)


def _vanishing_factor(equation: Expr, unknowns: Sequence[Symbol], point: Point) -> Expr:
    factors = [
        factor
        for factor, _ in sympy.factor_list(sympy.together(equation).as_numer_denom()[0])[1]
        if factor.has(*unknowns)
    ]
    if not (vanishing := [factor for factor in factors if _residual(factor, point) < _VANISHES]):
        raise NoClosedFormError("its equations do not single out one state")
    return min(vanishing, key=sympy.count_ops)


def _terms(polynomial: Expr, unknowns: Sequence[Symbol]) -> int:
    return len(sympy.Poly(polynomial, *unknowns).terms())


def _eliminated(equations: list[Expr], unknowns: list[Symbol], point: Point) -> Definitions:
    polynomials = [_vanishing_factor(equation, unknowns, point) for equation in equations]
    linear = [
        (sum(map(polynomial.has, unknowns)), form.LC().has(*unknowns), _terms(polynomial, unknowns), i, j)
        for i, polynomial in enumerate(polynomials)
        for j, unknown in enumerate(unknowns)
        if (form := sympy.Poly(polynomial, unknown)).degree() == 1 and _residual(form.LC(), point) > _VANISHES
    ]
    if not linear:
        return _quadratic_root(polynomials, unknowns, point)
    *_, i, j = min(linear)
    unknown = unknowns.pop(j)
    slope, rest = sympy.Poly(polynomials.pop(i), unknown).all_coeffs()
    solution = -rest / slope
    others = (
        _eliminated([polynomial.xreplace({unknown: solution}) for polynomial in polynomials], unknowns, point)
        if unknowns
        else {}
    )
    if not any(map(has_root, others.values())):
        solution = solution.xreplace(others)
    return others | {unknown: sympy.factor(solution)}


def _quadratic_root(polynomials: list[Expr], unknowns: list[Symbol], point: Point) -> Definitions:
    if len(unknowns) > 1:
        raise NoClosedFormError("elimination leaves several equations, none of which is linear in a state")
    (unknown,), form = unknowns, sympy.Poly(polynomials[0], unknowns[0])
    if form.degree() != 2:
        raise NoClosedFormError(f"it is a root of a polynomial of degree {form.degree()}")
    a, b, c = (Name(f"{letter}:{unknown.name}") for letter in "ABC")
    coefficients = dict(zip((a, b, c), map(sympy.factor, form.all_coeffs()), strict=True))
    roots = [(-b + sign * sympy.sqrt(b**2 - 4 * a * c)) / (2 * a) for sign in (1, -1)]
    nearest = min(roots, key=lambda root: abs(value_at_point(root.xreplace(coefficients), point) - point[unknown]))
    return coefficients | {unknown: nearest}
