"""Exact sensitivity indices, (p / x) dx/dp, of an equilibrium, of its leading eigenvalue and of a trajectory."""

from collections.abc import Iterable

import jax
import numpy as np
import scipy.linalg
from jaxtyping import Complex
from numpy.typing import ArrayLike

from rabiesjax.analysis.arguments import When, checked_time, moment, threshold_regime
from rabiesjax.analysis.equilibrium.disease_free import able_to_rest
from rabiesjax.analysis.equilibrium.equilibria import Equilibrium, equilibria
from rabiesjax.analysis.sensitivity.elasticity import growth_slopes
from rabiesjax.analysis.state_vector import labels, pack, state_vector, unpack
from rabiesjax.base.errors import ComputationError, InputError, check_name
from rabiesjax.dynamics.ode.simulate import checked_times, simulate
from rabiesjax.dynamics.ode.system import Solver
from rabiesjax.model.curves import Curve
from rabiesjax.model.model import Model
from rabiesjax.model.values import Values
from rabiesjax.runtime.arrays import Array, Scalar, Vector
from rabiesjax.runtime.compiler import compiled

_NOISE = 1e-11


def _rate(x: Vector, factors: Vector, model: Model, time: Scalar, imports: bool) -> Vector:
    p = model.at(time).parameters
    scaled = {name: p[name] * factor for name, factor in unpack(factors, p, p).items()}
    return pack(model.vector_field(time, unpack(x, model.initial, model.states), scaled, imports), model.states)


_slopes = compiled(jax.jacfwd(_rate, (0, 1)), static_argnums=4)


def _bilinear(
    x: Vector,
    factors: Vector,
    left: Complex[Array, " n"],
    right: Complex[Array, " n"],
    model: Model,
    time: Scalar,
    imports: bool,
) -> Scalar:
    """`left @ Jacobian @ right`. Its derivative is that of the eigenvalue, for eigenvectors with `left @ right = 1`."""
    real, imaginary = (
        jax.jvp(lambda x: _rate(x, factors, model, time, imports), (x,), (part,))[1]
        for part in (right.real, right.imag)
    )
    return left.real @ real - left.imag @ imaginary


_bilinear_slopes = compiled(jax.grad(_bilinear, (0, 1)), static_argnums=6)


def main_equilibrium(model: Model, time: Scalar = 0.0) -> Equilibrium:
    """The first stable endemic equilibrium, else any endemic one, else the disease-free one."""
    return min(equilibria(model, time), key=lambda equilibrium: (equilibrium.disease_free, not equilibrium.stable))


def _response(model: Model, equilibrium: Equilibrium, time: Scalar) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The equilibrium, the Jacobian there, and the equilibrium's derivative in the log of each parameter.

    It follows from the implicit function theorem. A total that the equations conserve is held at its value.
    """
    if not isinstance(equilibrium, Equilibrium) or list(equilibrium.state) != list(model.states):
        raise InputError("`equilibrium` must be one of equilibria(model).")
    x = state_vector(model, equilibrium.state)
    ones = np.ones(len(labels(model.at(time).parameters)))
    jacobian, push = map(np.asarray, _slopes(x, ones, model, time, not equilibrium.imports_off))
    rate = np.asarray(_rate(x, ones, model, time, not equilibrium.imports_off))
    if (np.abs(rate) > 1e-6 * (np.abs(jacobian) @ np.abs(x) + np.abs(push).sum(axis=1))).any():
        raise InputError("That is not an equilibrium at these values. Take it from equilibria(model) for this model.")
    system = jacobian
    if (equilibrium.eigenvalues == 0).any():
        rows = np.maximum(np.abs(jacobian).max(), 1e-300)
        system = np.vstack([jacobian, rows * scipy.linalg.null_space(jacobian.T, rcond=1e-11).T])
        push = np.vstack([push, np.zeros((len(system) - len(x), len(ones)))])
        shift, _, rank, _ = np.linalg.lstsq(system, -push, rcond=1e-11)
        if rank < len(x) or np.abs(system @ shift + push).max() > 1e-8 * np.abs(push).max():
            raise ComputationError(
                "This equilibrium has no derivative: it is at a threshold or a fold, or a change would unbalance a "
                "population that is exactly balanced. Move a parameter a little."
            )
        return x, jacobian, shift
    return x, jacobian, np.linalg.solve(system, -push)


def _by_name(model: Model, time: Scalar, indices: np.ndarray) -> dict[str, float]:
    indices = np.where(np.abs(indices) < _NOISE, 0.0, indices)
    return dict(zip(labels(model.at(time).parameters), indices.tolist(), strict=True))


def equilibrium_elasticities(
    model: Model, equilibrium: Equilibrium | None = None, time: Scalar | None = None
) -> dict[str, dict[str, float]]:
    """The index `(p / x) dx/dp` of each state x at an equilibrium, by the implicit function theorem.

    Args:
        model: One model, not a batch.
        equilibrium: One of `equilibria(model)`. By default it is the first stable endemic one, or else any endemic one,
            or else the disease-free one.
        time: The model time at which parameters that vary are frozen.

    Returns:
        The indices as `result[state][parameter]`. A state at zero has none, and is left out.

    Raises:
        ComputationError: The equilibrium has no derivative, as at a threshold or a fold.
    """
    time = moment(model, time, "equilibrium_elasticities")
    model = able_to_rest(model, time)
    x, _, shift = _response(model, equilibrium or main_equilibrium(model, time), time)
    rows = zip(labels(model.initial), x, shift, strict=True)
    return {state: _by_name(model, time, row / value) for state, value, row in rows if value != 0}


def eigenvalue_elasticities(
    model: Model, equilibrium: Equilibrium | None = None, time: When = None
) -> dict[str, float]:
    """The sensitivity indices of the leading eigenvalue's real part at an equilibrium.

    The equilibrium moves with the parameter. The zero eigenvalues of conserved totals are passed over.

    Args:
        model: One model, not a batch.
        equilibrium: One of `equilibria(model)`. By default it is the disease-free one, where the eigenvalue is the
            growth rate of a small outbreak if infection can spread.
        time: As for `reproduction_number`. Where the rates repeat, the default gives the indices of that growth rate.

    Returns:
        The index of each parameter, by name.

    Raises:
        ComputationError: That real part is zero, or several eigenvalues tie for it.
    """
    regime = threshold_regime(model, time, (), "eigenvalue_elasticities")
    time = regime.time
    if regime.is_periodic:
        if equilibrium is not None and not equilibrium.disease_free:
            raise InputError("The rates repeat, so there is no endemic equilibrium. Give `time` to freeze the model.")
        growth, slopes = map(np.asarray, growth_slopes(model, regime))
        if not growth or not np.isfinite(slopes).all():
            raise ComputationError("The growth rate over a period is 0, or has no derivative. Move a parameter.")
        return _by_name(model, time, slopes / growth)
    model = able_to_rest(model, time)
    equilibrium = equilibrium or equilibria(model, time)[0]
    x, jacobian, shift = _response(model, equilibrium, time)
    leading = leading_eigenvalue(equilibrium)
    values, lefts, rights = scipy.linalg.eig(jacobian, left=True)
    level = np.abs(values.real - leading.real) <= 1e-6 * abs(leading.real)
    if level.sum() > (2 if leading.imag else 1):
        raise ComputationError(
            "The leading eigenvalue has no derivative here: several tie for the largest real part. "
            "Make the rates that they come from differ."
        )
    i = np.abs(values - leading).argmin()
    right = rights[:, i].astype(complex)
    left = lefts[:, i].conj() / (lefts[:, i].conj() @ right)
    by_state, direct = _bilinear_slopes(
        x, np.ones(shift.shape[1]), left, right, model, time, not equilibrium.imports_off
    )
    return _by_name(model, time, (np.asarray(direct) + np.asarray(by_state) @ shift) / leading.real)


def leading_eigenvalue(equilibrium: Equilibrium) -> complex:
    others = equilibrium.eigenvalues[equilibrium.eigenvalues != 0]
    if equilibrium.stable is None or not others.size or others[0].real == 0:
        raise ComputationError(
            "The leading eigenvalue's real part is 0, so it has no relative change. Move a parameter."
        )
    return complex(others[0])


def trajectory_elasticities(
    model: Model, times: ArrayLike, parameters: Iterable[str] | None = None, states: Iterable[str] | None = None
) -> dict[str, dict[str, np.ndarray]]:
    """The index `(p / x) dx/dp` of each state x along a run, from the sensitivity equations.

    Patches are summed, and the index for an array is that of scaling all its entries together.

    Args:
        model: One model, not a batch.
        times: When to report, in the model's unit.
        parameters: The parameters or initial values to vary; by default every parameter that is not a curve.
        states: The states to follow; by default all.

    Returns:
        An array over the times, as `result[state][name]`. It is NaN where the state is 0.
    """
    checked_time(model, 0.0, "trajectory_elasticities")
    output_times = checked_times(times)
    constant = [name for name, value in model.parameters.items() if not isinstance(value, Curve)]
    parameters = [parameters] if isinstance(parameters, str) else parameters
    names = constant if parameters is None else list(parameters)
    for name in names:
        check_name(name, [*constant, *model.states], "constant parameter or state")

    def run(factors: Vector, solver: Solver) -> tuple[Values, Values]:
        varied = model.replace(**{name: model.describe(name).value * factors[i] for i, name in enumerate(names)})
        levels = simulate(varied, output_times, states=states, solver=solver).states
        summed = jax.tree.map(lambda level: level.reshape(len(output_times), -1).sum(axis=1), levels)
        return summed, summed

    for solver in Solver().attempts:
        slopes, levels = compiled(jax.jacfwd(run, has_aux=True))(np.ones(len(names)), jax.tree.map(np.float64, solver))
        if all(np.isfinite(slope).all() for slope in slopes.values()):
            break
    else:
        simulate(model, output_times)  # says why, if the run itself fails
        raise ComputationError("The run has no finite derivative. Check for a root or a logarithm of zero.")
    return {
        state: dict(zip(names, np.asarray(slopes[state]).T / np.where(level == 0, np.nan, level), strict=True))
        for state, level in levels.items()
    }
