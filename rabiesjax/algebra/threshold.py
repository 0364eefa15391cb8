"""From F and V to the reproduction number and its elasticities. Nothing is multiplied out: each step has a name."""

import functools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import sympy
from sympy import Expr, Matrix, Symbol

from rabiesjax.algebra.attempts import NoClosedFormError
from rabiesjax.algebra.expressions import Point, derivative, factored, value_at_point
from rabiesjax.algebra.names import Name, Names, size

_LONGEST_RATE = 12  # the `size` of an entry of V that is a product, and needs no name
_MOST_MOVES = 25  # entries of a block of V that must be inverted whole
_LARGEST_BLOCK = 6  # routes that feed each other. A sparse block of so many may still give a cubic.
_QUICK_TO_FACTOR = 40  # `size`


class Radius(NamedTuple):
    """The spectral radius of some routes of infection that feed each other."""

    value: Expr
    polynomial: Expr | None = None
    """If the value is the name of a root: the characteristic polynomial, in that name and those of the entries."""


def with_rates_named(V: Matrix, names: Names) -> Matrix:
    """Each sum gets a name, as the total rate of leaving a state has in a paper. Off the diagonal, V is negative."""

    def named(i: int, j: int) -> Expr:
        sign = 1 if i == j else -1
        rate = sign * V[i, j]
        return sign * names.numbered(rate) if rate.is_Add or size(rate) > _LONGEST_RATE else V[i, j]

    return Matrix(V.rows, V.cols, named)


def between_routes(F: Matrix, V: Matrix, names: Names) -> tuple[list[int], Matrix]:
    """The rows and columns of F V^-1 that bear on its spectral radius, with their positions.

    They are the states that new infections enter, less those that cause none.
    """
    entered = [i for i in range(F.rows) if not F[i, :].is_zero_matrix]
    arrivals = sympy.eye(V.rows).extract(range(V.rows), entered)
    time_spent = sympy.zeros(V.rows, len(entered))
    columns = range(len(entered))
    for block in V.strongly_connected_components():  # Each comes after those that lead into it.
        inflow = arrivals.extract(block, columns) - _product(V.extract(block, range(V.cols)), time_spent)
        spent = _product(_inverse(V.extract(block, block), names), inflow)
        for row, state in enumerate(block):
            time_spent[state, :] = spent[row, :]
    matrix = _product(F.extract(entered, range(F.cols)), time_spent)
    spreading = [j for j in columns if any(entry != 0 for entry in matrix[:, j])]
    return [entered[j] for j in spreading], matrix.extract(spreading, spreading)


def _product(left: Matrix, right: Matrix) -> Matrix:
    """SymPy's own may multiply out."""
    return Matrix(left.rows, right.cols, lambda i, j: sympy.Add(*(left[i, k] * right[k, j] for k in range(left.cols))))


def _inverse(block: Matrix, names: Names) -> Matrix:
    """By Cramer's rule, with a name for the determinant and for each cofactor that is a sum."""
    if block.rows == 1:
        return Matrix([1 / block[0, 0]])
    if sum(entry != 0 for entry in block) > _MOST_MOVES:
        raise NoClosedFormError(f"{block.rows} infected states pass into each other, which gives too many terms")
    cofactors = block.adjugate().applyfunc(lambda entry: names.numbered(entry, "C") if entry.is_Add else entry)
    return cofactors / names.numbered(block.det(method="berkowitz"), "D")


def with_entries_named(matrix: Matrix, names: Names) -> Matrix:
    def named(i: int, j: int) -> Expr:
        below = f"{i + 1}{j + 1}" if matrix.rows < 10 else f"{i + 1},{j + 1}"
        return matrix[i, j] if matrix[i, j] == 0 else names.define(Name(f"K_{below}"), matrix[i, j])

    return Matrix(matrix.rows, matrix.cols, named) if matrix.rows > 1 else matrix


def spectral_radii(matrix: Matrix, names: Names, generic: Point) -> list[Radius]:
    """Those of the parts of a non-negative matrix that reach each other. The greatest is its own.

    `generic` is a point at which no two things are equal by chance.
    """
    radii = []
    for block in matrix.strongly_connected_components():
        part = matrix.extract(block, block)
        radii.append(Radius(part.trace()) if _has_rank_one(part, generic) else _largest_root(part, names))
    return [radius for radius in radii if radius.value != 0] or [Radius(sympy.S.Zero)]


def _has_rank_one(part: Matrix, generic: Point) -> bool:
    values = np.reshape([value_at_point(entry, generic) for entry in part], part.shape)
    from_first = np.outer(values[:, 0], values[0])
    return part.rows == 1 or (values[0, 0] != 0 and np.allclose(values * values[0, 0], from_first, rtol=1e-10, atol=0))


def _largest_root(part: Matrix, names: Names) -> Radius:
    if part.rows > _LARGEST_BLOCK:
        raise NoClosedFormError(f"{part.rows} routes of infection feed each other")
    coefficients = part.charpoly().all_coeffs()
    while coefficients[-1] == 0:  # A root at zero is not the largest.
        coefficients.pop()
    degree = len(coefficients) - 1
    if part.rows == 2:
        (a, b), (c, d) = part.tolist()
        value = (a + d + sympy.sqrt((a - d) ** 2 + 4 * b * c)) / 2
    elif degree == 2:
        _, b, c = coefficients
        value = (-b + sympy.sqrt(b**2 - 4 * c)) / 2
    elif degree == 3:
        _, b, c, d = coefficients
        value = _largest_of_cubic(b, c, d, names)
    else:
        raise NoClosedFormError(f"it is a root of a polynomial of degree {degree}")
    root = names.numbered(value, "R")
    return Radius(root, sympy.Add(*(term * root ** (degree - i) for i, term in enumerate(coefficients))))


def _largest_of_cubic(b: Expr, c: Expr, d: Expr, names: Names) -> Expr:
    """The spectral radius of a non-negative matrix whose characteristic polynomial is x^3 + b x^2 + c x + d.

    With x = m + y, where m is the mean of the roots, that is y^3 - 3 p y - 2 q. If q^2 < p^3 it has three real roots,
    and Viète's cosine gives the largest. Otherwise it is Cardano's one real root. No root has a larger real part than
    the spectral radius, so then y >= 0 and q >= 0, and the cube root is that of a positive number.
    """

    def named(value: Expr, letter: str) -> Expr:
        return value if value.is_Atom else names.numbered(value, letter)

    m = named(-b / 3, "M")
    p = named(m**2 - c / 3, "P")
    q = named(m**3 - m * c / 2 - d / 2, "Q")
    cosine = 2 * sympy.sqrt(p) * sympy.cos(sympy.acos(q / sympy.sqrt(p) ** 3) / 3)
    cube_root = sympy.cbrt(q + sympy.sqrt(q**2 - p**3))
    if p == 0:
        return m + sympy.cbrt(2 * q)
    return sympy.Piecewise((m + cosine, q**2 < p**3), (m + cube_root + p / cube_root, True))


class ChainRule:
    """Elasticities of formulas that hold names. `rules` give the initial values that follow the parameters."""

    def __init__(self, names: Names, rules: Mapping[Symbol, Expr], point: Point) -> None:
        self._names, self._rules, self._point = names, rules, point
        self._slope_of_symbol = functools.cache(self._through_definition)
        self._weights = functools.cache(self._weights_of_entries)

    def elasticity(self, radius: Radius, parameter: Symbol) -> Expr:
        if radius.polynomial is None:
            return self._of_product(radius.value, parameter)
        weights = self._weights(radius)
        return sympy.Add(*(weight * self._slope_of_symbol(entry, parameter) for entry, weight in weights.items()))

    def _weights_of_entries(self, radius: Radius) -> dict[Symbol, Expr]:
        """The derivative of the logarithm of the root in each entry, from its polynomial's staying zero."""
        root, polynomial = radius.value, sympy.sympify(radius.polynomial)
        by_root = self._names.numbered(polynomial.diff(root), "G")
        weights = {}
        for entry in sorted(polynomial.free_symbols - {root}, key=str):
            # What gets a name is the elasticity of the root to the entry, if it has one.
            scale = entry if self._point[entry] else 1
            weight = -scale * polynomial.diff(entry) / (root * by_root)
            weights[entry] = self._names.define(Name(entry.name.replace("K", "W")), weight) / scale
        return weights

    def _of_product(self, product: Expr, parameter: Symbol) -> Expr:
        """As a sum over its factors, or as one fraction if that is shorter."""
        terms = []
        for factor in sympy.Mul.make_args(product):
            base, power = factor.as_base_exp()
            if not power.is_number:
                base, power = factor, 1
            terms.append(_shortest(power * self._slope(base, parameter) / base))
        return _shortest(sympy.Add(*terms))

    def _slope(self, expression: Expr, parameter: Symbol) -> Expr:
        """The derivative in the logarithm of the parameter."""
        slopes = {symbol: self._slope_of_symbol(symbol, parameter) for symbol in expression.free_symbols}
        return sympy.Add(*(derivative(expression, symbol) * slope for symbol, slope in slopes.items() if slope != 0))

    def _through_definition(self, symbol: Symbol, parameter: Symbol) -> Expr:
        definition = self._names.definitions.get(symbol, self._rules.get(symbol))
        if definition is None:
            if isinstance(symbol, Name):
                raise NoClosedFormError("they need the disease-free state in closed form")
            return parameter if symbol == parameter else sympy.S.Zero
        if definition.is_Add or value_at_point(symbol, self._point) == 0:  # What is zero has no elasticity.
            return self._slope(definition, parameter)
        return symbol * self._of_product(definition, parameter)


def _shortest(expression: Expr) -> Expr:
    if size(expression) > _QUICK_TO_FACTOR:
        return expression
    return min(factored(expression), expression, key=size)
