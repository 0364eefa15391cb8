"""The characteristic polynomial of a Jacobian, with the tests of Routh and Hurwitz and of Descartes.

The arithmetic is exact on the Jacobian's floating-point entries, so rates of very different sizes lose nothing.
"""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from rabiesjax.analysis.arguments import moment
from rabiesjax.analysis.equilibrium.disease_free import NOT_SETTLED, able_to_rest
from rabiesjax.analysis.equilibrium.equilibria import Equilibrium, find_equilibria, spectrum
from rabiesjax.analysis.rates import conserved_totals, rate_and_jacobian_at
from rabiesjax.analysis.state_vector import state_vector
from rabiesjax.base.errors import ComputationError, InputError
from rabiesjax.model.model import Model
from rabiesjax.runtime.arrays import Scalar

_MOST_STATES = 24


@dataclass(frozen=True)
class Polynomial:
    """The characteristic polynomial det(x I - J) of a Jacobian J, with the tests of Routh-Hurwitz and Descartes.

    Attributes:
        coefficients: From the highest power down.
        zero_roots: How many roots are zero to rounding, as for conserved totals. They are divided out before
            `routh_column` and `sign_changes` are found.
        routh_column: The first column of Routh's array. It ends early at a zero.
        unstable_roots: Routh's count of the roots to the right of the imaginary axis.
        neutral_roots: His count of those on it.
        sign_changes: Descartes' count. The number of positive real roots equals it, or falls short by an even number.
        stable: Whether the equilibrium is stable, or None if neutral roots leave the matter open.
    """

    coefficients: tuple[float, ...]
    zero_roots: int
    routh_column: tuple[float, ...]
    unstable_roots: int
    neutral_roots: int
    sign_changes: int
    stable: bool | None


def sign_changes(values: Iterable[Fraction]) -> int:
    """How often the sign changes along `values`, skipping zeros."""
    return sum(a != b for a, b in itertools.pairwise(value > 0 for value in values if value != 0))


def _coefficients(matrix: np.ndarray) -> list[Fraction]:
    """The recurrence of Faddeev and LeVerrier, in integers."""
    entries = [[Fraction(value) for value in row] for row in matrix.tolist()]
    unit = max(value.denominator for row in entries for value in row)
    whole = np.array([[int(value * unit) for value in row] for row in entries], object)
    identity = np.eye(len(whole), dtype=int).astype(object)
    coefficients, product = [1], 0 * identity
    for k in range(1, len(whole) + 1):
        product = whole @ (product + coefficients[-1] * identity)
        coefficients.append(-product.trace() // k)
    return [Fraction(value, unit**k) for k, value in enumerate(coefficients)]


def _routh(coefficients: list[Fraction]) -> list[Fraction]:
    upper, lower = coefficients[::2], coefficients[1::2]
    column = [upper[0]]
    while lower:
        column.append(lower[0])
        if lower[0] == 0:
            break
        ratio = upper[0] / lower[0]
        upper, lower = lower, [a - ratio * b for a, b in zip(upper[1:], [*lower[1:], Fraction(0)], strict=False)]
    return column


def _roots_beyond(coefficients: list[Fraction], line: Fraction) -> int:
    """How many roots have a real part above `line`."""
    shifted = list(coefficients)
    for end in range(len(shifted), 1, -1):
        for k in range(1, end):
            shifted[k] += line * shifted[k - 1]
    column = _routh(shifted)
    return sign_changes(column) if column[-1] else _roots_beyond(coefficients, line * Fraction(9, 8))


def _floats(values: list[Fraction]) -> tuple[float, ...]:
    if any(value and not 1e-300 < abs(value) < 1e300 for value in values):
        raise ComputationError("The characteristic polynomial is beyond floating point. Use the eigenvalues.")
    return tuple(map(float, values))


def matrix_polynomial(matrix: np.ndarray, conserved: int = 0) -> Polynomial:
    """The polynomial of any square matrix. Up to `conserved` neutral roots do not count against stability."""
    if len(matrix) > _MOST_STATES:
        raise InputError(
            f"The characteristic polynomial is given for up to {_MOST_STATES} states. Use the eigenvalues."
        )
    values, exact = spectrum(matrix), _coefficients(matrix)
    zeros = int(np.sum(values == 0))
    rest = exact[: len(exact) - zeros]
    # Routh's count on a line just each side of the axis tells a root that rounding has moved off it from a true one.
    margin = Fraction(2) ** round(math.log2(1e-12 * max(abs(values).max(), abs(matrix.diagonal()).max(), 1e-2)))
    unstable = _roots_beyond(exact, margin)
    neutral = _roots_beyond(exact, -margin) - unstable
    stable = None if not unstable and neutral > conserved else not unstable
    return Polynomial(
        coefficients=_floats(rest) + (0.0,) * zeros,
        zero_roots=zeros,
        routh_column=_floats(_routh(rest)),
        unstable_roots=unstable,
        neutral_roots=neutral,
        sign_changes=sign_changes(rest),
        stable=stable,
    )


def characteristic_polynomial(
    model: Model, equilibrium: Equilibrium | None = None, time: Scalar | None = None
) -> Polynomial:
    """The characteristic polynomial of the Jacobian at an equilibrium, by the Faddeev-LeVerrier recurrence.

    Args:
        model: One model, with at most 24 states.
        equilibrium: One of `equilibria(model)`; by default the disease-free one.
        time: The model time at which parameters that vary are frozen. The default is 0, with a warning if any do.

    Returns:
        Its coefficients, and what the tests of Routh-Hurwitz and Descartes make of them.
    """
    time = moment(model, time, "characteristic_polynomial")
    model = able_to_rest(model, time)
    equilibrium = equilibrium or find_equilibria(model, time)[0]
    if equilibrium is None:
        raise ComputationError(f"{NOT_SETTLED}.")
    if not isinstance(equilibrium, Equilibrium) or set(equilibrium.state) != set(model.states):
        raise InputError("characteristic_polynomial needs one of the equilibria that equilibria(model) gives.")
    x = state_vector(model, equilibrium.state)
    imports = not equilibrium.imports_off
    _, jacobian = rate_and_jacobian_at(model, time, x, imports)
    return matrix_polynomial(jacobian, conserved=len(conserved_totals(model, time, x, imports)))
