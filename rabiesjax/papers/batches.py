"""One model at many values of its parameters at once: its rates, its reproduction number and its states of rest.

`values` has a column for each parameter. `states` has a row for each sample, in the order of the model's states.
"""

import functools
from collections.abc import Mapping
from typing import TypeAlias

import jax
import numpy as np

from rabiesjax.analysis.equilibrium.disease_free import disease_free_kernel
from rabiesjax.analysis.reproduction import generation_kernel
from rabiesjax.analysis.state_vector import infected_mask, pack, unpack
from rabiesjax.model.model import Model
from rabiesjax.papers.search import Columns
from rabiesjax.runtime.arrays import ByName, Floats, Matrix, Numbers, Vector
from rabiesjax.runtime.batching import batch_map
from rabiesjax.runtime.compiler import compiled

Transmission: TypeAlias = Mapping[str, tuple[str, ...]]
"""For each host that spreads rabies among itself: its rate of transmission, and the states that this multiplies."""

_MOST_STEPS = 80
_STEP_GROWTH = 3
_LARGEST_FALL = 20  # in one step, which keeps the states positive
_AT_REST = 1e-11  # a rate, as a share of the flows that cancel in it
_RESOLVED = 1e-11  # the smallest eigenvalue that rounding leaves a sign, as a share of the largest


@functools.partial(compiled, static_argnums=3)
def _linearised(
    values: Columns, states: Matrix, model: Model, held: tuple[tuple[str, tuple[str, ...]], ...]
) -> tuple[Floats, Floats]:
    def rate(x: Vector, p: ByName) -> tuple[Vector, Vector]:
        y = unpack(x, model.initial, model.states)
        change = pack(model.vector_field(0.0, y, {**p, **_per_spreader(p, y, dict(held))}), model.states)
        return change, change

    return jax.vmap(jax.jacfwd(rate, has_aux=True))(states, values)


def _per_spreader(forces: ByName, y: ByName, transmission: Transmission) -> dict[str, Numbers]:
    """The rates of transmission that give those forces of infection."""
    return {name: forces[name] / sum(y[state] for state in states) for name, states in transmission.items()}


def rates_and_jacobians(
    model: Model, values: Columns, states: np.ndarray, held: Transmission | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """For a rate of transmission that is `held`, `values` has the force of infection instead."""
    jacobians, rates = _linearised(dict(values), states, model, tuple((held or {}).items()))
    return np.asarray(rates), np.asarray(jacobians)


def _generation(values: ByName, model: Model) -> tuple[Floats, Vector]:
    model = model.with_values(values)
    uninfected = disease_free_kernel(model, 0.0)
    return generation_kernel(model, 0.0, among=uninfected).number, uninfected


def numbers_and_disease_free(model: Model, values: Columns) -> tuple[np.ndarray, np.ndarray]:
    """Each sample's reproduction number and disease-free state."""
    numbers, uninfected = batch_map(_generation, dict(values), model)
    states = np.zeros((len(numbers), len(model.states)))
    states[:, ~infected_mask(model)] = uninfected
    return numbers, states


def endemic_states(model: Model, forces: Columns, transmission: Transmission) -> tuple[Columns, np.ndarray]:
    """The parameters and the state at which rabies rests with a given force of infection. NaN where none was reached.

    Under a constant force, rabies can neither die out nor run away, so implicit Euler steps of growing length lead to
    rest. That state is at rest in the model itself if transmission is the force for each spreader. Every endemic state
    arises so, even an unstable one, to which no run of the model would lead.
    """
    count, size = len(next(iter(forces.values()))), len(model.states)
    states = np.ones((count, size))
    rates, jacobians = rates_and_jacobians(model, forces, states, transmission)
    step = 1 / abs(jacobians).max(axis=(1, 2), keepdims=True)
    for _ in range(_MOST_STEPS):
        turnover = np.einsum("kij,kj->ki", abs(jacobians), states)
        resting = (abs(rates) <= _AT_REST * turnover).all(axis=1)
        moving = ~resting & np.isfinite(turnover).all(axis=1)
        if not moving.any():
            break
        matrices = np.eye(size) / step[moving] - jacobians[moving]
        moves = np.linalg.solve(matrices, rates[moving, :, None])[..., 0]
        states[moving] = np.maximum(states[moving] + moves, states[moving] / _LARGEST_FALL)
        rates, jacobians = rates_and_jacobians(model, forces, states, transmission)
        step *= _STEP_GROWTH
    states[~resting] = np.nan
    y = dict(zip(model.states, states.T, strict=True))
    rates_of_transmission = _per_spreader(forces, y, transmission)
    return {**forces, **{name: np.asarray(rate) for name, rate in rates_of_transmission.items()}}, states


def eigenvalues(model: Model, values: Columns, states: np.ndarray) -> np.ndarray:
    """Those of each Jacobian. A row is NaN if it has one that is lost in the rounding of the others."""
    _, jacobians = rates_and_jacobians(model, values, states)
    roots = np.linalg.eigvals(np.nan_to_num(jacobians, posinf=0, neginf=0))
    resolved = abs(roots).min(axis=1) > _RESOLVED * abs(roots).max(axis=1)
    return np.where((resolved & np.isfinite(jacobians).all(axis=(1, 2)))[:, None], roots, np.nan)


def instability(model: Model, values: Columns, states: np.ndarray) -> np.ndarray:
    """The largest real part of an eigenvalue, as a share of its size: above 0 where a state of rest is unstable.

    It nears 0 as an oscillation loses its damping, which leads a search towards cycles.
    """
    roots = eigenvalues(model, values, states)
    return (roots.real / abs(roots)).max(axis=1)
