"""Elasticities of the reproduction number: (p / R) dR/dp, exact, for every parameter."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from rabiesjax.analysis.arguments import Events, When, threshold_regime
from rabiesjax.analysis.equilibrium.disease_free import uninfected_rate
from rabiesjax.analysis.periods import Regime
from rabiesjax.analysis.reproduction import Generation, growth_kernel, threshold_kernel
from rabiesjax.analysis.state_vector import labels, on_host, pack, uninfected, unpack
from rabiesjax.base.errors import ComputationError
from rabiesjax.model.curves import scaled
from rabiesjax.model.model import Model
from rabiesjax.runtime.arrays import Floats, Matrix, Scalar, Vector
from rabiesjax.runtime.backend import is_staging, is_traced
from rabiesjax.runtime.compiler import compiled

_NOISE = 1e-11  # a smaller index is rounding error


class Slopes(NamedTuple):
    """The reproduction number's derivatives in the logs of the parameters, and in the initial uninfected."""

    generation: Generation
    parameters: Vector
    start: Vector


def _scaled(model: Model, regime: Regime, factors: Vector) -> Model:
    """The model in this regime with its parameters multiplied. Initial values that are functions of them follow."""
    first = model.at(0.0)
    by_name = unpack(factors, first.parameters, first.parameters)
    moved = first.replace(**{name: value * by_name[name] for name, value in first.parameters.items()}).initial
    # Each initial value stays as it is, and takes on the derivative of its rule.
    start = {
        name: value if moved[name] is value else value + (moved[name] - jax.lax.stop_gradient(moved[name]))
        for name, value in model.initial.items()
    }
    parameters = regime.held(model).parameters
    return model.with_values(start | {name: scaled(value, by_name[name]) for name, value in parameters.items()})


def _ones(model: Model) -> np.ndarray:
    return np.ones(len(labels(model.at(0.0).parameters)))


@compiled
def slopes_kernel(model: Model, regime: Regime) -> Slopes:
    """The reproduction number and all its derivatives, in one reverse pass."""
    names = uninfected(model)

    def number(factors: Vector, start: Vector) -> tuple[Floats, Generation]:
        restarted = model.with_values(unpack(start, model.initial, names))
        generation_here = threshold_kernel(_scaled(restarted, regime, factors), regime)
        return generation_here.number, generation_here

    slopes, generation = jax.grad(number, (0, 1), has_aux=True)(_ones(model), pack(model.initial, names))
    return Slopes(generation, *slopes)


@compiled
def _pushes(model: Model, regime: Regime, x: Vector) -> Matrix:
    """The derivatives of the rates of the uninfected, at `x`, in the log of each parameter."""
    return jax.jacfwd(lambda factors: uninfected_rate(x, _scaled(model, regime, factors), regime.time))(_ones(model))


@compiled
def _detunings(model: Model, regime: Regime) -> Matrix:
    """The derivatives of each wave's turns in a period, in the log of each parameter."""

    def turns(factors: Vector) -> Vector:
        moved = _scaled(model, regime, factors)
        frequencies = regime.frequencies(moved)
        return jnp.where(jnp.isinf(frequencies), 0.0, frequencies) * regime.period(moved)

    return jax.jacfwd(turns)(_ones(model))


@compiled
def growth_slopes(model: Model, regime: Regime) -> tuple[Scalar, Vector]:
    """The growth rate of a small outbreak, and its derivatives in the logs of the parameters."""
    return jax.value_and_grad(lambda factors: growth_kernel(_scaled(model, regime, factors), regime))(_ones(model))


def checked_elasticities(model: Model, regime: Regime, slopes: Slopes) -> dict[str, Any]:
    """The elasticities by name from concrete slopes, or an error that says why there are none."""
    generation, by_parameter, by_start = jax.tree.map(np.asarray, slopes)
    generation.check()
    if generation.number == 0:
        raise ComputationError("The reproduction number is 0, so it has no elasticities: they are relative changes.")
    if not np.isfinite(by_parameter).all():
        roots = np.linalg.eigvals(generation.matrix)
        if np.sum(abs(roots / generation.number - 1) < 1e-4) > 1:
            raise ComputationError(
                "The reproduction number has no derivative here: two hosts or patches tie for the dominant eigenvalue "
                "of the next-generation matrix. Make their values differ, or analyse each by itself."
            )
        raise ComputationError(
            "The reproduction number has no finite derivative here. Check for a root or a logarithm of zero."
        )
    parameters = model.at(regime.time).parameters
    if regime.is_periodic:
        detunes = abs(np.asarray(_detunings(model, regime))).max(axis=0) > 1e-9
        if names := np.array(labels(parameters))[detunes].tolist():
            raise ComputationError(
                f"The reproduction number has no derivative in {', '.join(names)}: after any change, the seasons and "
                "events no longer repeat together. Write the period as a plain number."
            )
    if abs(by_start) @ generation.uninfected > 1e-9 * generation.number:  # it depends on a conserved total
        pushes = np.asarray(_pushes(model, regime, generation.uninfected))
        noise = 1e-8 * abs(by_start) @ abs(pushes) + _NOISE * generation.number
        if names := np.array(labels(parameters))[abs(by_start @ pushes) > noise].tolist():
            raise ComputationError(
                f"The reproduction number has no derivative in {', '.join(names)}: after any change, the population "
                "grows or shrinks without end. Use one parameter for the births and the deaths that balance them."
            )
    indices = by_parameter / generation.number
    return on_host(unpack(np.where(abs(indices) < _NOISE, 0.0, indices), parameters, parameters))


def elasticities(model: Model, time: When = None, *, events: Events = ()) -> dict[str, Any]:
    """The normalised sensitivity index `(p / R) dR/dp` of the reproduction number R to each parameter p.

    An index of -0.5 means that 1% more of the parameter gives 0.5% less. The derivatives are exact, and the
    disease-free state moves with the parameter. Under `jit`, `vmap` or `grad`, a failure is NaN.

    Args:
        model: One model, with its infected states named.
        time: As for `reproduction_number`. Where the rates repeat, the default gives the periodic number's indices,
            and that of a curve is for a change in all its values alike.
        events: As for `reproduction_number`.

    Returns:
        The index of each parameter, by name. An array has one index per entry.

    Raises:
        ComputationError: The reproduction number is zero, or has no derivative. The message says why.

    Examples:
        >>> indices = rj.elasticities(rj.models.ega)
        >>> print(f"{indices['beta_d']:.2f} {indices['phi_d']:.2f}")
        1.00 -0.15
    """
    regime = threshold_regime(model, time, events, "elasticities")
    slopes = slopes_kernel(model, regime)
    if is_traced(model, regime) or is_staging():
        parameters = model.at(regime.time).parameters
        return unpack(jnp.divide(slopes.parameters, slopes.generation.number), parameters, parameters)
    return checked_elasticities(model, regime, slopes)
