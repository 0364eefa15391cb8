"""The reproduction number: the spectral radius of the next-generation matrix F V^-1 at the disease-free state.

F holds the derivatives of new infections by infected state, and V those of all other movement out of those states
(van den Driessche and Watmough 2002). Imports are off, and parameters that vary keep their value at `time`.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from rabiesjax.analysis.arguments import checked_time
from rabiesjax.analysis.equilibrium.disease_free import NOT_SETTLED, disease_free_kernel, with_infected
from rabiesjax.analysis.linear import inverse, perron_root
from rabiesjax.analysis.state_vector import labels, pack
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
    "Check the signs of the rates, and that every route of transmission is marked as a new infection",
    "The spectral radius of the next-generation matrix could not be computed. Check for extreme values",
)


class Generation(NamedTuple):
    """All that the kernel finds. `passed` has one flag for each way to fail."""

    number: Floats
    matrix: Matrix
    F: Matrix
    V: Matrix
    uninfected: Vector
    passed: Flags

    def check(self) -> None:
        for passed, reason in zip(np.asarray(self.passed), _FAILURES, strict=True):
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


def generation_kernel(model: Model, time: Scalar, among: Vector | None = None) -> Generation:
    """The reproduction number of one model with the matrices behind it.

    It is that `among` so many of the uninfected, by default those of the disease-free state.
    """
    if not model.infected:
        raise InputError("The reproduction number needs the infected states. Name them, as in infected=['E', 'I'].")
    time = jnp.asarray(time, dtype=np.float64)
    model = jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype=np.float64), model.at(time))
    x = disease_free_kernel(model, time) if among is None else among

    def rates(infected: Vector) -> tuple[tuple[Vector, Vector], Vector]:
        y = with_infected(model, x, infected)
        new = pack(model.new_infections(time, y, model.parameters), model.infected)
        net = pack(model.vector_field(time, y, model.parameters, imports=False), model.infected)
        return (new, new - net), net

    (F, V), inflow = jax.jacfwd(rates, has_aux=True)(np.zeros(len(labels(model.initial, model.infected))))
    time_spent = inverse(V)
    matrix = F @ time_spent
    entries = _entry_points(model)
    number = perron_root(matrix[np.ix_(entries, entries)] if len(entries) < len(V) else matrix)
    passed = jnp.stack(
        [
            jnp.isfinite(x).all(),
            jnp.isfinite(V).all(),
            (inflow == 0).all(),
            (abs(V * time_spent.T) < 1e12).all(),
            (-1e-12 * abs(F).max() <= F).all() & (time_spent >= -1e-12 * abs(time_spent).max()).all(),
            jnp.isfinite(number),
        ]
    )
    # A product, unlike a choice, makes the gradient of a failure NaN as well.
    return Generation(number * jnp.where(passed.all(), 1.0, np.nan), matrix, F, V, x, passed)


_generation = compiled(generation_kernel)


def reproduction_kernel(model: Model, time: Scalar = 0.0) -> Floats:
    """The reproduction number of one model, or NaN. Pure, differentiable in both modes and free of host callbacks."""
    return _generation(model, time).number


def _member(values: ByName, model: Model, time: Scalar) -> Floats:
    return reproduction_kernel(model.with_values(values), time)


def reproduction_number(model: Model, time: Scalar = 0.0) -> Any:
    """The reproduction number Re, with the model's controls as they are set.

    It is the spectral radius of the next-generation matrix (van den Driessche and Watmough 2002), with imports off. The
    disease-free state is where the initial state settles once its infected are removed, so a closed population keeps
    its initial uninfected.

    It is pure, and works under `jit`, `vmap`, `grad`, `jacfwd` and `hessian`. There, and in a batch, a failure is NaN.

    Args:
        model: One model or a batch, with its infected states named.
        time: The model time at which parameters that vary are frozen.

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
    time = checked_time(model, time, "reproduction_number", batch=True)
    warn_of(model, UNCOUNTED_INFECTIONS)
    if model.batch_size is not None:
        batched, first = model.split_batch()
        size = len(labels(first.initial))
        return batch_map(_member, batched, first, time if is_traced(time) else np.asarray(time), size=size)
    generation = _generation(model, time)
    if is_traced(model, time) or is_staging():
        return generation.number
    generation.check()
    return float(generation.number)


def without_controls(model: Model) -> Model:
    """The model with each parameter in `model.about.controls` at zero."""
    values = {name: model.parameters[name] for name in model.about.controls}
    shapes = {name: () if isinstance(value, Curve) else np.shape(value) for name, value in values.items()}
    return model.replace(**{name: np.zeros(shape) for name, shape in shapes.items()})


def basic_reproduction_number(model: Model, time: Scalar = 0.0) -> Any:
    """R0: the reproduction number with each parameter in `model.about.controls` at zero.

    Args:
        model: One model or a batch, with its infected states named.
        time: The model time at which parameters that vary are frozen.

    Returns:
        A float for one model, or an array with a number for each of a batch.
    """
    checked_time(model, time, "basic_reproduction_number", batch=True)
    return reproduction_number(without_controls(model), time)


def next_generation(model: Model, time: Scalar = 0.0) -> NextGeneration:
    """The next-generation matrix at the disease-free state (van den Driessche and Watmough 2002).

    Args:
        model: One model, with its infected states named.
        time: The model time at which parameters that vary are frozen.

    Returns:
        The `matrix` F V^-1 and its factors `F` and `V`, whose rows and columns are the infected `states`.
    """
    generation = _generation(model, checked_time(model, time, "next_generation"))
    warn_of(model, UNCOUNTED_INFECTIONS)
    generation.check()
    names = tuple(labels(model.initial, model.infected))
    return NextGeneration(names, np.asarray(generation.matrix), np.asarray(generation.F), np.asarray(generation.V))
