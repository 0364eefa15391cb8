"""The reproduction number: the spectral radius of the next-generation matrix F V^-1 at the disease-free state.

F holds the derivatives of new infections by infected state, and V those of all other movement out of those states
(van den Driessche and Watmough 2002). Imports are off. Where the rates repeat, it is the number of `periodic.py`.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from rabiesjax.analysis.arguments import Events, When, checked_time, moment, threshold_regime
from rabiesjax.analysis.equilibrium.disease_free import (
    NOT_SETTLED,
    behind_threshold,
    disease_free_kernel,
    disease_free_vector,
    with_infected,
)
from rabiesjax.analysis.linear import inverse, perron_root
from rabiesjax.analysis.periodic import Outbreak, Turn, cycle_kernel, log_multiplier, log_number_kernel
from rabiesjax.analysis.periods import AT_THE_START, Regime
from rabiesjax.analysis.state_vector import infected_mask, labels, pack
from rabiesjax.base.errors import ComputationError, InputError
from rabiesjax.base.tabular import Tabular
from rabiesjax.model.curves import Curve
from rabiesjax.model.doubts import UNCOUNTED_INFECTIONS, warn_of
from rabiesjax.model.model import Model
from rabiesjax.runtime.arrays import ByName, Flags, Floats, Matrix, Scalar, Vector
from rabiesjax.runtime.backend import is_staging, is_traced
from rabiesjax.runtime.batching import batch_map
from rabiesjax.runtime.compiler import compiled

_FAILURES = (
    NOT_SETTLED,
    "The equations have no derivative at the disease-free state. Check for a division by a population that is zero "
    "there, or a power of an infected state below 1",
    "There is no disease-free state: infected states drain or fill even when all are empty. Multiply each rate out "
    "of a state by that state, and list no healthy state in `infected`. Write imports as Flow(None, state, rate), "
    "which is switched off here",
    "The matrix V is singular: some infected individuals never stop being infected. Give every infected state a way "
    "out, such as death or recovery, and leave states that only count cases out of `infected`",
    "The next-generation matrix is not defined: new infections are negative, or the infected multiply without them. "
    "Check the signs of the rates, that every route of transmission is marked as a new infection, and that movement is "
    "written as a flow from one entry or state to another",
    "The spectral radius of the next-generation matrix could not be computed. Check for extreme values",
)
_PERIODIC_FAILURES = (
    "The rates do not repeat at these values, so there is no periodic reproduction number. Name a `time`",
    f"{NOT_SETTLED}, and that no rate is thousands of times faster than the seasons",
    *_FAILURES[1:-1],
    "The periodic reproduction number could not be computed. Check for rates that are extremely fast beside the period",
)
_PHASES = (np.arange(48) + 0.37) / 48  # the shares of a period at which F and V are looked at


class Generation(NamedTuple):
    """All that the kernel finds. `passed` has one flag for each way to fail.

    With a periodic number, the matrices are only means over the period, and `uninfected` is the start of their cycle.
    """

    number: Floats
    matrix: Matrix
    F: Matrix
    V: Matrix
    uninfected: Vector
    passed: Flags

    def check(self) -> None:
        reasons = _FAILURES if len(self.passed) == len(_FAILURES) else _PERIODIC_FAILURES
        for passed, reason in zip(np.asarray(self.passed), reasons, strict=True):
            if not passed:
                raise ComputationError(f"{reason}.")


@dataclass(frozen=True, eq=False)
class NextGeneration(Tabular):
    """The next-generation matrix and its two factors.

    Attributes:
        states: The infected states, in the order of the rows and columns.
        matrix: F V^-1. `matrix[i, j]` is the number of new infections in `states[i]` that one individual entering
            `states[j]` causes.
        F: The derivatives of the rates of new infection.
        V: The derivatives of all other movement out of the infected states.
    """

    states: tuple[str, ...]
    matrix: np.ndarray
    F: np.ndarray
    V: np.ndarray

    def _table(self) -> tuple[str, Mapping[str, Any], int]:
        columns = {f"from {name}": column for name, column in zip(self.states, self.matrix.T, strict=True)}
        return "The next-generation matrix.", {"new infections in": self.states, **columns}, 1


def _entry_points(model: Model) -> np.ndarray:
    """The positions of the infected states that new infections can enter. The matrix's other rows are zero."""
    targets = {link.target for link in model.links if link.new_infection} or set(model.infected)
    return np.flatnonzero([name in targets for name in model.infected for _ in range(np.size(model.initial[name]))])


def _as_floats(model: Model) -> Model:
    if not model.infected:
        raise InputError("The reproduction number needs the infected states. Name them, as in infected=['E', 'I'].")
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype=np.float64), model)


def _linearised(model: Model, time: Scalar, x: Vector) -> tuple[tuple[Matrix, Matrix], Vector]:
    """F and V among the uninfected `x`, and the rates of the infected there, for a model whose curves are frozen."""

    def rates(infected: Vector) -> tuple[tuple[Vector, Vector], Vector]:
        y = with_infected(model, x, infected)
        new = pack(model.new_infections(time, y, model.parameters), model.infected)
        net = pack(model.vector_field(time, y, model.parameters, imports=False), model.infected)
        return (new, new - net), net

    return jax.jacfwd(rates, has_aux=True)(np.zeros(len(labels(model.initial, model.infected))))


def generation_kernel(model: Model, time: Scalar, among: Vector | None = None) -> Generation:
    """The reproduction number of one model, frozen at one time, with the matrices behind it.

    It is that `among` so many of the uninfected, by default those of the disease-free state. Hosts that pass nothing
    back are then left at their initial values, which changes their rows of the matrix but not the number.
    """
    time = jnp.asarray(time, dtype=np.float64)
    model = _as_floats(model.at(time))
    x = disease_free_kernel(model, time, behind_threshold(model)) if among is None else among
    (F, V), inflow = _linearised(model, time, x)
    return _from_matrices(model, F, V, x, inflow)


def _from_matrices(model: Model, F: Matrix, V: Matrix, x: Vector, inflow: Vector) -> Generation:
    time_spent = inverse(V)
    matrix = F @ time_spent
    entries = _entry_points(model)
    number = perron_root(matrix[np.ix_(entries, entries)] if len(entries) < len(V) else matrix)
    passed = jnp.stack(
        [
            jnp.isfinite(x).all(),
            jnp.isfinite(V).all(),
            (inflow == 0).all(),
            (jnp.abs(V * time_spent.T) < 1e12).all(),
            jnp.all(-1e-12 * jnp.abs(F).max() <= F) & (time_spent >= -1e-12 * jnp.abs(time_spent).max()).all(),
            jnp.isfinite(number),
        ]
    )
    # A product, unlike a choice, makes the gradient of a failure NaN as well.
    return Generation(number * jnp.where(passed.all(), 1.0, np.nan), matrix, F, V, x, passed)


def _outbreak(model: Model, regime: Regime, counted: Vector | None = None) -> Outbreak:
    turn = Turn.of(model, regime)
    everywhere = np.ones(len(labels(model.initial, model.infected)))
    return Outbreak(turn, cycle_kernel(turn), everywhere if counted is None else counted)


def _periodic_generation(model: Model, regime: Regime, counted: Vector | None) -> Generation:
    outbreak = _outbreak(model, regime, counted)
    # The means over a period show what is wrong with a model, if anything is, and where to start the search.
    turn, x = lax.stop_gradient((outbreak.turn, outbreak.cycle))
    times = turn.regime.time + turn.period * _PHASES
    (F, V), inflow = jax.vmap(lambda t: _linearised(turn.model.at(t), turn.regime.clock(t), x))(times)
    is_negative = F.min(axis=0) < -1e-12 * jnp.abs(F).max()
    mean = _from_matrices(turn.model, jnp.where(is_negative, F.min(axis=0), F.mean(axis=0)), V.mean(axis=0), x, inflow)
    guess = jnp.log(jnp.where(mean.number == 0, 1.0, mean.number))
    number = jnp.exp(log_number_kernel(outbreak, guess))
    repeats = turn.regime.holds_for(turn.model)
    passed = jnp.concatenate([jnp.reshape(repeats, 1), mean.passed[:-1], jnp.isfinite(number)[None]])
    return mean._replace(number=number * jnp.where(passed.all(), 1.0, np.nan), passed=passed)


@compiled
def threshold_kernel(model: Model, regime: Regime, counted: Vector | None = None) -> Generation:
    """The reproduction number of one model in this regime.

    `counted` has a 1 for each entry of the infected states whose new infections count, which by default all do.
    """
    if regime.is_periodic:
        return _periodic_generation(_as_floats(model), regime, counted)
    whole = generation_kernel(model, regime.time)
    if counted is None:
        return whole
    return whole._replace(number=perron_root(counted[:, None] * whole.matrix * counted) + 0 * whole.number)


_generation = compiled(generation_kernel)


def reproduction_kernel(model: Model, regime: Regime = AT_THE_START) -> Floats:
    """The reproduction number of one model, or NaN. Pure, differentiable in both modes and free of host callbacks."""
    return threshold_kernel(model, regime).number


def growth_kernel(model: Model, regime: Regime) -> jax.Array:
    """How fast a small outbreak grows: the largest real part of an eigenvalue of F - V, or of a Floquet exponent."""
    if regime.is_periodic:
        outbreak = _outbreak(_as_floats(model), regime)
        return log_multiplier(outbreak, 0.0) / outbreak.turn.period * jnp.where(regime.holds_for(model), 1.0, np.nan)
    generation = generation_kernel(model, regime.time)
    rate = jnp.max(jnp.linalg.eigvals(jnp.nan_to_num(generation.F - generation.V)).real)
    return jnp.where(jnp.isnan(generation.number), jnp.nan, rate)


def _member(values: ByName, model: Model, regime: Regime) -> Floats:
    return reproduction_kernel(model.with_values(values), regime)


def reproduction_number(model: Model, time: When = None, *, events: Events = ()) -> Any:
    """The reproduction number Re, with the model's controls as they are set.

    It is the spectral radius of the next-generation matrix (van den Driessche and Watmough 2002), with imports off. The
    disease-free state is where the initial state settles once its infected are removed, so a closed population keeps
    its initial uninfected. Where the rates repeat, it is the periodic number (Bacaër and Guernaoui 2006; Wang and Zhao
    2008), which is above 1 exactly when a small outbreak grows from one period to the next.

    It is pure, and works under `jit`, `vmap`, `grad`, `jacfwd` and `hessian`. There, and in a batch, a failure is NaN.

    Args:
        model: One model or a batch, with its infected states named.
        time: A model time at which to freeze all that varies. Without it, what changes and never repeats is frozen at
            time 0, with a warning.
        events: Pulses and changes that repeat without end, such as yearly campaigns.

    Returns:
        A float for one model, or an array with a number for each of a batch.

    Raises:
        ComputationError: It is not defined for this one model. The message says why.

    Examples:
        >>> round(rj.reproduction_number(rj.models.ega), 2)
        1.64
        >>> round(rj.reproduction_number(rj.models.ega.replace(phi_d=0.9)), 2)
        0.75
    """
    regime = threshold_regime(model, time, events, "reproduction_number", batch=True)
    warn_of(model, UNCOUNTED_INFECTIONS)
    if model.batch_size is not None:
        batched, first = model.split_batch()
        size = len(labels(first.initial))
        return batch_map(_member, batched, first, regime, size=size, heavy=regime.is_periodic)
    generation = threshold_kernel(model, regime)
    if is_traced(model, regime) or is_staging():
        return generation.number
    generation.check()
    return float(generation.number)


def without_controls(model: Model) -> Model:
    """The model with each parameter in `model.about.controls` at zero."""
    values = {name: model.parameters[name] for name in model.about.controls}
    shapes = {name: value.shape if isinstance(value, Curve) else np.shape(value) for name, value in values.items()}
    return model.replace(**{name: np.zeros(shape) for name, shape in shapes.items()})


def basic_reproduction_number(model: Model, time: When = None, *, events: Events = ()) -> Any:
    """R0: the reproduction number with each parameter in `model.about.controls` at zero.

    Args:
        model: One model or a batch, with its infected states named.
        time: As for `reproduction_number`.
        events: Any that repeat and are no controls, such as a yearly move to the next age group.

    Returns:
        A float for one model, or an array with a number for each of a batch.
    """
    checked_time(model, 0.0, "basic_reproduction_number", batch=True)
    model = without_controls(model)
    return reproduction_number(model, threshold_regime(model, time, events, "basic_reproduction_number", batch=True))


def next_generation(model: Model, time: Scalar | None = None) -> NextGeneration:
    """The next-generation matrix at the disease-free state (van den Driessche and Watmough 2002).

    Args:
        model: One model, with its infected states named.
        time: The model time at which parameters that vary are frozen.

    Returns:
        The `matrix` F V^-1 and its factors `F` and `V`, whose rows and columns are the infected `states`.
    """
    time = moment(model, time, "next_generation")
    generation = _generation(model, time, disease_free_vector(model, time)[~infected_mask(model)])
    warn_of(model, UNCOUNTED_INFECTIONS)
    generation.check()
    names = tuple(labels(model.initial, model.infected))
    return NextGeneration(names, np.asarray(generation.matrix), np.asarray(generation.F), np.asarray(generation.V))
