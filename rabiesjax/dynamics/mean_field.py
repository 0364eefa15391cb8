"""A model's equations, carried forward one interval at a time, for a caller that acts between the intervals.

A plan is such a caller: after each month it may stop vaccinating, or share out doses by the dogs that are then alive.

Alone, a place is solved with step control. Linked places must feel each other at the same instants, so they take equal
fixed steps, by the classical Runge-Kutta method of order 4. Fixed steps also have a cheap gradient, so the searches for
a schedule and an allocation use them too.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from rabiesjax.dynamics.coupling import Coupling
from rabiesjax.dynamics.ode.solve import solve_interval
from rabiesjax.dynamics.ode.system import Solver
from rabiesjax.dynamics.timeline import Interval
from rabiesjax.model.events import Pulse
from rabiesjax.model.links import at_ends
from rabiesjax.model.model import UNITS_PER_YEAR, Model
from rabiesjax.model.values import Values
from rabiesjax.runtime.arrays import Array, ByName, Scalar

State = dict[str, Array]

# The classical method: how far into the step each of its four stages looks, and its weight in the result.
_STAGE_REACHES = np.array([0.0, 0.5, 0.5, 1.0])
_STAGE_WEIGHTS = np.array([1, 2, 2, 1]) / 6
_FEWEST_STEPS = 2
"""In a month, so that seasons and an outbreak's growth are followed even where every state is left slowly."""


@dataclass(frozen=True)
class MeanField:
    """The equations of one place.

    Attributes:
        steps: How many fixed steps to take in each interval, or None for step control.
        coupling: Its links to other places, which need fixed steps.
    """

    model: Model
    solver: Solver
    steps: int | None = None
    coupling: Coupling | None = None

    def advance(self, state: State, interval: Interval, flows: tuple[str, ...]) -> tuple[State, State]:
        """The state at the interval's end, and the total of each of `flows` over it, summed over any patches.

        `state` may leave out states on which neither it nor the flows depend.
        """
        if self.steps is not None:
            return self._by_fixed_steps(state, interval, flows, self.steps)
        states, totals = solve_interval(self.model.with_values(state), interval, self.solver, flows)
        return {name: states[name] for name in state}, {name: jnp.sum(totals[name]) for name in flows}

    def _by_fixed_steps(
        self, state: State, interval: Interval, flows: tuple[str, ...], steps: int
    ) -> tuple[State, State]:
        step = interval.length / steps

        def slopes(t: Scalar, state: State) -> tuple[State, State]:
            parameters = interval.parameters(self.model.parameters, t)
            if self.coupling is not None:
                parameters = parameters | self.coupling.visiting(state, parameters)
            whole_state = self.model.initial | state
            change = self.model.vector_field(t, whole_state, parameters)
            rates = self.model.flows(t, whole_state, parameters)
            return {name: change[name] for name in state}, {name: jnp.sum(rates[name].rate) for name in flows}

        def one_step(start: tuple, index: Array) -> tuple[tuple, None]:
            def one_stage(carry: tuple, stage: tuple[Array, Array]) -> tuple[tuple, None]:
                (end, last_slope), (reach, weight) = carry, stage
                trial = {name: start[0][name] + reach * step * last_slope[name] for name in state}
                slope = slopes(interval.start + (index + reach) * step, trial)
                end = jax.tree.map(lambda value, rate: value + weight * step * rate, end, slope)
                return (end, slope[0]), None

            # The stages are a loop, so that the model is compiled once and not four times.
            no_slope = jax.tree.map(jnp.zeros_like, start[0])
            (end, _), _ = lax.scan(one_stage, (start, no_slope), (_STAGE_REACHES, _STAGE_WEIGHTS))
            return end, None

        start = (dict(state), {name: jnp.zeros(()) for name in flows})
        # A timeline has many empty intervals: one for each pulse, and one for each break of a curve in the past.
        return lax.cond(step > 0, lambda: lax.scan(one_step, start, jnp.arange(steps))[0], lambda: start)


def pulsed(state: State, pulse: Pulse, fraction: Scalar) -> State:
    """The state after that fraction of the pulse's source has been moved."""
    state = dict(state)
    if pulse.source not in state:
        return state
    moved = fraction * state[pulse.source]
    state[pulse.source] = state[pulse.source] - moved
    if pulse.target in state:
        state[pulse.target] = state[pulse.target] + moved
    return state


def with_factors(interval: Interval, factors: Mapping[str, Array]) -> Interval:
    """The interval with some parameters multiplied by these factors."""
    changes = dict(interval.changes)
    for name, factor in factors.items():
        slope, offset = changes.get(name, (1.0, 0.0))
        changes[name] = (slope * factor, offset * factor)
    return Interval(interval.start, interval.length, interval.curves, changes, interval.pulses)


def steps_per_month(model: Model, state: ByName, time: float) -> int:
    """So many fixed steps that none is longer than the shortest mean stay in any state, judged at `state`.

    The method is stable for steps up to 2.8 times as long, which leaves room for rates that rise later.
    """
    occupied = {name: np.asarray(state[name]) + 1 for name in model.states}  # An empty state would show no rate.
    flows = model.flows(time, occupied, model.at(time).parameters)
    fastest = 0.0
    for name in model.states:
        outflows = [link for link in model.links if link.source == name]
        leaving = sum(np.asarray(at_ends(link, flows[link.name], Values(occupied))[0]) for link in outflows)
        fastest = max(fastest, float(np.max(leaving / occupied[name])))
    month = UNITS_PER_YEAR[model.time_unit] / 12
    return max(_FEWEST_STEPS, math.ceil(fastest * month))
