"""A smooth stand-in for a plan's runs: the deaths and the doses that yearly campaigns give in the mean equations.

Runs with process noise have no gradient, and a thousand smooth ones are too slow to search on. So the searches for a
schedule and for an allocation follow the model's equations from the mean state of a few draws. A drift fades from
where it stood. What they find is then checked on the plan's full runs.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float

from rabiesjax.dynamics import mean_field
from rabiesjax.dynamics.coupling import PLACE
from rabiesjax.dynamics.drift import drifted
from rabiesjax.dynamics.mean_field import MeanField, State
from rabiesjax.dynamics.network import states_behind
from rabiesjax.dynamics.timeline import Interval, build_timeline
from rabiesjax.engines.ensemble import Draws
from rabiesjax.engines.policy import Routine
from rabiesjax.engines.process import Process
from rabiesjax.engines.simulators import MeanState
from rabiesjax.model.events import Pulse
from rabiesjax.planning.runs import Runs
from rabiesjax.runtime.arrays import Array, ByName, Times, Vector
from rabiesjax.runtime.compiler import compiled
from rabiesjax.runtime.stacking import Stacked

_MOST_STEPS = 100
"""In a month. A model that needs more fixed steps is stiff, and is solved with step control unless it is linked."""
_NO_DEATHS = 1e-12
"""Added before a logarithm is taken."""


class _Structure(NamedTuple):
    """What the compiled program depends on."""

    routine: Routine
    flows: tuple[str, ...]
    """Those of the outcome that is counted."""
    steps: int | None


class _Inputs(NamedTuple):
    """Its numbers. The draws and their states have the leading axes (draws, places)."""

    processes: Stacked[Process]
    draws: Draws
    start: MeanState
    weights: Vector
    """Of the draws. They add up to 1."""
    months: Times


@dataclass(frozen=True, eq=False)
class Surrogate:
    """One outcome, and the doses, as smooth functions of the coverage of each year's campaign."""

    _structure: _Structure
    _inputs: _Inputs

    @classmethod
    def of(cls, runs: Runs, outcome: str, draws: Draws, start: MeanState, weights: np.ndarray) -> "Surrogate":
        """For some draws with their weights, and their states at the plan's start."""
        setting, processes = runs.setting, runs.ensemble.processes
        process, routine, flows = processes[0], setting.routine, setting.flows[outcome]
        fastest_draw = process.model_at({name: values.max() for name, values in draws.items()})
        first_state = {name: values[0, 0] for name, values in start.states.items()}
        steps = mean_field.steps_per_month(fastest_draw, first_state, setting.start)
        is_stiff = steps > _MOST_STEPS and process.coupling is None
        needed = states_behind(process.model, process.events, routine.dogs, flows)
        start = start._replace(states={name: values for name, values in start.states.items() if name in needed})
        inputs = _Inputs(Stacked.of(processes), draws, start, weights, setting.months)
        return cls(_Structure(routine, flows, None if is_stiff else steps), inputs)

    def totals(self, coverage: Float[np.ndarray, " years"]) -> tuple[np.ndarray, np.ndarray]:
        """The outcome and the doses in each year, with the same coverage in all places; and their Jacobians.

        Returns:
            An array with the shape (2, years), and one with a further axis for the coverage of each year.
        """
        return jax.device_get(_totals_with_slopes(coverage, self._inputs, self._structure))

    def log_slopes(self, coverage: Float[np.ndarray, "years places"]) -> np.ndarray:
        """The gradient of the logarithm of the outcome's total, in each year's and place's coverage."""
        return np.nan_to_num(_log_slopes(coverage, self._inputs, self._structure), posinf=0, neginf=0)


def _in_one_place(
    coverage: Vector, values: ByName, start: MeanState, process: Process, months: Times, structure: _Structure
) -> Float[Array, "2 years"]:
    """The outcome and the doses in each year, for one draw."""
    model, drifts, routine = process.model_at(values), process.drifts_at(values), structure.routine
    year_starts = months[:-1:12]
    events = (*process.events_at(values), Pulse(year_starts, routine.source, routine.target, coverage))
    pulses = [event for event in events if isinstance(event, Pulse)]
    intervals = build_timeline(model, months, events, begin=months[0]).intervals
    equations = MeanField(model, process.solver.attempts[0], structure.steps, process.coupling)

    def drift_factors(interval: Interval) -> dict[str, Array]:
        """The expected departure of an Ornstein-Uhlenbeck process fades exponentially."""
        middle = interval.start + interval.length / 2
        usual = interval.parameters(model.parameters, middle)
        faded = [
            departure * jnp.exp((months[0] - middle) / drift.timescale)
            for departure, drift in zip(start.departures, drifts.values(), strict=True)
        ]
        moved = drifted(model, usual, drifts, faded)
        return {name: moved[name] / jnp.where(usual[name] == 0, 1.0, usual[name]) for name in drifts}

    @jax.checkpoint  # Reverse mode then keeps one state for each interval, and not one for each stage.
    def one_interval(state: State, interval: Interval) -> tuple[State, Array]:
        with_drift = mean_field.with_factors(interval, drift_factors(interval))
        state, totals = equations.advance(state, with_drift, structure.flows)
        doses = interval.pulses[-1] * sum(jnp.sum(state[name]) for name in routine.dogs)
        for pulse, fraction in zip(pulses, interval.pulses, strict=True):
            state = mean_field.pulsed(state, pulse, fraction)
        return state, jnp.stack([sum(totals.values()), doses])

    _, by_interval = lax.scan(one_interval, start.states, intervals)
    year = jnp.searchsorted(months[::12], intervals.start + intervals.length / 2, side="right") - 1
    return by_interval.T @ (year[:, None] == jnp.arange(len(year_starts)))


def _totals(coverage: Float[Array, "years places"], inputs: _Inputs, structure: _Structure) -> Float[Array, "2 years"]:
    """Summed over the places, and averaged over the draws."""

    def in_place(process: Process, place_coverage: Vector, values: ByName, start: MeanState) -> Array:
        return _in_one_place(place_coverage, values, start, process, inputs.months, structure)

    def for_draw(values: ByName, start: MeanState) -> Array:
        return inputs.processes.map(in_place, coverage.T, values, start, axis_name=PLACE).sum(axis=0)

    return jnp.tensordot(inputs.weights, jax.vmap(for_draw)(inputs.draws, inputs.start), axes=1)


def _with_slopes(coverage: Vector, inputs: _Inputs, structure: _Structure) -> tuple[Array, Array]:
    places = next(iter(inputs.draws.values())).shape[1]

    def everywhere(coverage: Vector) -> tuple[Array, Array]:
        totals = _totals(jnp.tile(coverage[:, None], places), inputs, structure)
        return totals, totals

    slopes, totals = jax.jacfwd(everywhere, has_aux=True)(coverage)
    return totals, slopes


def _log_total(coverage: Float[Array, "years places"], inputs: _Inputs, structure: _Structure) -> Array:
    outcome, _ = _totals(coverage, inputs, structure)
    return jnp.log(outcome.sum() + _NO_DEATHS)


_totals_with_slopes = compiled(_with_slopes, static_argnums=2)
_log_slopes = compiled(jax.grad(_log_total), static_argnums=2)
