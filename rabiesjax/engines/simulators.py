"""The two ways in which a ledger's runs move: event by event, or along the model's equations.

Each holds one draw of the parameters in one place. A `Column` has a number for each of that draw's runs, of which the
equations have one.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import jax.numpy as jnp
from jaxtyping import PyTree

from rabiesjax.dynamics import mean_field
from rabiesjax.dynamics.mean_field import MeanField, State
from rabiesjax.dynamics.network import Network
from rabiesjax.dynamics.stochastic.lockstep import JumpParticles
from rabiesjax.dynamics.stochastic.particles import Column, Particles
from rabiesjax.dynamics.stochastic.variates import Stream
from rabiesjax.dynamics.timeline import Interval
from rabiesjax.engines.process import Process
from rabiesjax.model.events import Pulse
from rabiesjax.runtime.arrays import Array, ByName, Scalar

Tallies = tuple[tuple[str, ...], ...]
"""Groups of flows, each to be added up."""

_SHARE_OF_STEPS = 1 / 20
"""Of the solver's `max_steps`, which are meant for a whole run, that one month may take before it counts as stiff."""


class MeanState(NamedTuple):
    """The mean over a draw's runs."""

    states: State
    departures: list[Array]
    """Of the parameters that drift."""


class Simulator(Protocol):
    """How the runs of one draw in one place move."""

    def begin(self, states: PyTree) -> PyTree:
        """From an ensemble's states to those that the other methods take."""

    def advance(
        self, state: PyTree, interval: Interval, stream: Stream, factors: Mapping[str, Column]
    ) -> tuple[PyTree, list[Column]]:
        """The state at the interval's end, and each tally over it. `factors` multiply some parameters."""

    def pulsed(self, state: PyTree, pulse: Pulse, fraction: Array, stream: Stream) -> PyTree: ...

    def number_in(self, state: PyTree, names: Sequence[str]) -> Column:
        """How many are in these states together."""

    def freedom(self, state: PyTree) -> dict[str, Column]:
        """Whether each run is `free` of infected animals, and has `no_local` ones; nothing, if it cannot tell."""

    def mean(self, state: PyTree) -> MeanState: ...


class Method(Protocol):
    """What is common to the simulators of all draws and places."""

    def simulator(self, process: Process, values: ByName, tallies: Tallies) -> Simulator: ...


class ByEvents(NamedTuple):
    """The jump process. Its network has a running total for each tally."""

    network: Network
    longest_step: Scalar

    def simulator(self, process: Process, values: ByName, tallies: Tallies) -> Simulator:
        model, drifts = process.model_at(values), process.drifts_at(values)
        return _JumpSimulator(JumpParticles(self.network, model, drifts, self.longest_step, process.coupling))


class ByEquations(NamedTuple):
    """The equations, in so many fixed steps for each interval, or with step control for None."""

    steps: int | None

    def simulator(self, process: Process, values: ByName, tallies: Tallies) -> Simulator:
        solver = replace(process.solver, max_steps=_SHARE_OF_STEPS * process.solver.max_steps)
        return _SmoothSimulator(MeanField(process.model_at(values), solver, self.steps, process.coupling), tallies)


@dataclass(frozen=True)
class _JumpSimulator:
    jumps: JumpParticles

    @property
    def _totals(self) -> range:
        """Where the running totals stand among the counts."""
        return range(len(self.jumps.network.entries), self.jumps.network.size)

    def begin(self, states: Particles) -> Particles:
        totals = [jnp.zeros_like(states.counts[0]) for _ in self._totals]
        return self.jumps.linked(states._replace(counts=[*states.counts, *totals]))

    def advance(
        self, state: Particles, interval: Interval, stream: Stream, factors: Mapping[str, Column]
    ) -> tuple[Particles, list[Column]]:
        state = self.jumps.advance(state, interval, stream, factors)
        emptied = state.with_counts(dict.fromkeys(self._totals, jnp.zeros_like(state.counts[0])))
        return emptied, [state.counts[entry] for entry in self._totals]

    def pulsed(self, state: Particles, pulse: Pulse, fraction: Array, stream: Stream) -> Particles:
        return self.jumps.pulsed(state, pulse, fraction, stream)

    def number_in(self, state: Particles, names: Sequence[str]) -> Column:
        entries = [entry for name in names for entry in self.jumps.network.entries_of(name)]
        return sum((state.counts[entry] for entry in entries), start=jnp.zeros_like(state.counts[0]))

    def freedom(self, state: Particles) -> dict[str, Column]:
        infected, infected_here = state.carriers(self.jumps.network)
        return {"free": infected < 0.5, "no_local": infected_here < 0.5}  # Whole numbers, held as floats.

    def mean(self, state: Particles) -> MeanState:
        states = self.jumps.network.states(self.jumps.model, [column.mean() for column in state.counts])
        return MeanState(states, [column.mean() for column in state.departures])


@dataclass(frozen=True)
class _SmoothSimulator:
    equations: MeanField
    tallies: Tallies

    def begin(self, states: State) -> State:
        return {name: only_particle[0] for name, only_particle in states.items()}

    def advance(
        self, state: State, interval: Interval, stream: Stream, factors: Mapping[str, Column]
    ) -> tuple[State, list[Column]]:
        interval = mean_field.with_factors(interval, {name: factor[0] for name, factor in factors.items()})
        flows = tuple(dict.fromkeys(name for tally in self.tallies for name in tally))
        state, totals = self.equations.advance(state, interval, flows)
        return state, [self.number_in(totals, tally) for tally in self.tallies]

    def pulsed(self, state: State, pulse: Pulse, fraction: Array, stream: Stream) -> State:
        return mean_field.pulsed(state, pulse, jnp.reshape(fraction, ()))

    def number_in(self, state: State, names: Sequence[str]) -> Column:
        return sum((jnp.sum(state[name]) for name in names), start=jnp.zeros(1))

    def freedom(self, state: State) -> dict[str, Column]:
        return {}  # The equations never reach zero.

    def mean(self, state: State) -> MeanState:
        return MeanState(state, [])
