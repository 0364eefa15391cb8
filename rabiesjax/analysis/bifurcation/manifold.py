"""The direction of the bifurcation at a threshold, from the centre manifold (Castillo-Chavez and Song 2004)."""

import functools
from dataclasses import dataclass

import jax
import numpy as np

from rabiesjax.analysis.arguments import moment
from rabiesjax.analysis.bifurcation.parameter import BifurcationParameter
from rabiesjax.analysis.bifurcation.thresholds import threshold
from rabiesjax.analysis.equilibrium.disease_free import (
    able_to_rest,
    disease_free_kernel,
    disease_free_vector,
    with_infected,
)
from rabiesjax.analysis.equilibrium.stability import spectrum
from rabiesjax.analysis.rates import conserved_totals, rate_and_jacobian_at
from rabiesjax.analysis.reproduction import next_generation
from rabiesjax.analysis.state_vector import (
    infected_mask,
    infected_positions,
    named_state,
    pack,
    state_vector,
    unpack,
)
from rabiesjax.base.errors import ComputationError
from rabiesjax.model.model import Model
from rabiesjax.model.values import Values
from rabiesjax.runtime.arrays import Matrix, Scalar, Vector
from rabiesjax.runtime.compiler import compiled

_CANCELLED = 1e-9  # a sum this much smaller than its terms has no trustworthy sign


@dataclass(frozen=True, eq=False)
class CentreManifold:
    """The dynamics near a threshold, where the number infected c follows `c' = a c^2 / 2 + b (p - value) c`.

    Attributes:
        name: The parameter p.
        value: Its threshold.
        a: The coefficient whose sign gives the direction.
        b: How fast the growth rate of infection rises with the parameter. It is negative for a control.
        direction: "forward" for a < 0, "backward" for a > 0, and "undecided" if a or b is zero to rounding.
        right: The Jacobian's right null vector, scaled so that its infected sum to 1.
        left: Its left null vector, scaled so that `left @ right` is 1.
    """

    name: str
    value: float
    a: float
    b: float
    direction: str
    right: Values
    left: Values


@functools.partial(compiled, static_argnums=1)
def _curvature(
    model: Model, parameter: BifurcationParameter, value: Scalar, time: Scalar, left: Vector, right: Vector
) -> tuple[Matrix, Scalar]:
    """The Hessian of `left @ rate`, and the slope of the critical eigenvalue as the disease-free state moves along."""

    def growth(value: Scalar) -> tuple[Scalar, Matrix]:
        changed = parameter.set_to(model, value)

        def projected(x: Vector) -> Scalar:
            y = unpack(x, model.initial, model.states)
            return left @ pack(changed.vector_field(time, y, changed.parameters, imports=False), model.states)

        x = pack(with_infected(changed, disease_free_kernel(changed, time)), model.states)
        return jax.jvp(projected, (x,), (right,))[1], jax.jacfwd(jax.jacfwd(projected))(x)

    _, slope, hessian = jax.jvp(growth, (value,), (np.float64(1),), has_aux=True)
    return hessian, slope


def _unit_vector(matrix: np.ndarray) -> np.ndarray:
    """The non-negative eigenvector of the eigenvalue 1."""
    roots, vectors = np.linalg.eig(matrix)
    if np.sum(abs(roots - 1) < 1e-6) > 1:
        raise ComputationError(
            "The centre-manifold test does not apply: two hosts or patches tie for the dominant eigenvalue at the "
            "threshold. Make their values differ, or analyse each by itself."
        )
    return abs(vectors[:, abs(roots - 1).argmin()])


def _uninfected_response(model: Model, time: Scalar, free: np.ndarray, right: np.ndarray) -> np.ndarray:
    """How the uninfected shift at rest when the infected are `right`, keeping the conserved totals."""
    healthy = ~infected_mask(model)
    _, jacobian = rate_and_jacobian_at(model, time, free, imports=False)
    totals = conserved_totals(model, time, free, imports=False)
    block = jacobian[np.ix_(healthy, healthy)]
    real = spectrum(block).real
    if real[0] > 0 or np.sum(real == 0) > len(totals):
        raise ComputationError(
            "The centre-manifold test does not apply: even without infection, the uninfected do not return to one "
            "state. That is so in a closed population whose susceptibles are never renewed, where outbreaks burn "
            "out, and where a state only counts events."
        )
    bordered = np.block([[block, totals[:, healthy].T], [totals[:, healthy], np.zeros((len(totals),) * 2)]])
    return np.linalg.solve(bordered, -np.r_[jacobian[healthy] @ right, totals @ right])[: len(block)]


def manifold_at(model: Model, name: str, value: float, time: Scalar) -> CentreManifold:
    """The coefficients at a `value` that is known to be a threshold."""
    parameter = BifurcationParameter.of(model, name)
    model = able_to_rest(parameter.set_to(model.at(time), value), time)
    generation = next_generation(model, time)
    where = infected_positions(model)
    free = disease_free_vector(model, time)
    left, right = np.zeros((2, len(free)))
    left[where] = _unit_vector(generation.matrix.T)
    right[where] = np.linalg.solve(generation.V, _unit_vector(generation.matrix))
    right /= right.sum()
    left /= left @ right
    if len(where) < len(free):
        right[~infected_mask(model)] = _uninfected_response(model, time, free, right)
    hessian, slope = map(np.asarray, _curvature(model, parameter, np.float64(value), time, left, right))
    a, b = float(right @ hessian @ right), float(slope)
    if not np.isfinite([a, b]).all():
        raise ComputationError(
            "The centre-manifold test does not apply: the rates have no second derivative at the disease-free "
            "state. Check for a fractional power of an infected state."
        )
    # Terms can also cancel inside one entry of the Hessian, so the size that mass action would give counts too.
    turnover = left[where] @ abs(generation.V) @ right[where]
    spreaders = right[left > 1e-12 * left.max()].sum()
    population = free.max() or state_vector(model, model.initial).max() or 1.0
    if abs(a) <= _CANCELLED * (abs(right) @ abs(hessian) @ abs(right) + turnover * spreaders / population):
        a = 0.0
    if value and abs(b * value) <= _CANCELLED * turnover:
        b = 0.0
    direction = "undecided" if a == 0 or b == 0 else "forward" if a < 0 else "backward"
    return CentreManifold(name, value, a, b, direction, right=named_state(model, right), left=named_state(model, left))


def centre_manifold(
    model: Model, name: str, between: tuple[float, float] | None = None, time: Scalar | None = None
) -> CentreManifold:
    """Whether the bifurcation at a threshold is forward or backward, by the test of Castillo-Chavez and Song (2004).

    With left and right null vectors v and w of the Jacobian J, a is the sum of `v_k w_i w_j d2f_k / dx_i dx_j`. b is
    the derivative of `v J w` in the parameter, which includes the shift of the disease-free state.

    Args:
        model: One model, not a batch.
        name: The parameter or initial value whose `threshold` is tested.
        between: A range that holds just one threshold, if there are several.
        time: The model time at which parameters that vary are frozen. The default is 0, with a warning if any do.

    Returns:
        The coefficients a and b, and the direction that they give.

    Raises:
        ComputationError: There is no single threshold, or the test does not apply. The message says why.
    """
    time = moment(model, time, "centre_manifold")
    return manifold_at(model, name, threshold(model, name, between, time), time)
