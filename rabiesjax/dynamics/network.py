"""A model's flows as events among single counts: the process that both filters follow.

Its vector holds an entry for each state and patch that is carried, the plentiful ones first, and then a running total
for each tally of flows.
"""

import functools
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr

from rabiesjax.model.equations import Equations
from rabiesjax.model.events import Event, Pulse
from rabiesjax.model.model import Model
from rabiesjax.model.routes import routes_of
from rabiesjax.model.values import Shapes, Values, entry_of, shapes_of
from rabiesjax.runtime.arrays import Array, Scalar
from rabiesjax.runtime.backend import is_traced
from rabiesjax.runtime.jaxprs import closure, dependencies


class Channel(NamedTuple):
    """One flow in one patch, or from one patch to another."""

    flow: str
    patch: int
    """Its position among the flow's rates."""
    source: int | None
    """The entry that an event takes one from."""
    gains: tuple[int, ...]
    """The entries that an event adds one to: its target, and the totals that count it."""
    imported: bool

    @property
    def changes(self) -> list[tuple[int, int]]:
        losses = [] if self.source is None else [(self.source, -1)]
        return losses + [(entry, 1) for entry in self.gains]


class Rates(NamedTuple):
    """By channel."""

    events: list[jax.Array]
    clustering: list[Array | None]


@dataclass(frozen=True)
class Network:
    entries: tuple[tuple[str, int], ...]
    """The state and the patch of each entry before the totals."""
    tallies: int
    channels: tuple[Channel, ...]
    plentiful: int
    """How many entries, from the first, are so plentiful that they follow their means. The others are stochastic."""
    infected: tuple[int, ...]
    core: tuple[int, ...]
    """The entries on which transmission depends. The others, such as people bitten, only follow."""
    felt: tuple[int, ...]
    """Those of the core that followers, or other places, depend on."""

    @property
    def noisy(self) -> range:
        return range(self.plentiful, self.size)

    @property
    def carriers(self) -> list[int]:
        """The infected entries that can pass rabies on, now or later."""
        return [entry for entry in self.infected if entry in self.core]

    @property
    def size(self) -> int:
        return len(self.entries) + self.tallies

    def entries_of(self, label: str) -> list[int]:
        """The entries of a state, or of one patch of it, such as "I[2]"."""
        state, patch = entry_of(label)
        return [
            i for i, (name, entry_patch) in enumerate(self.entries) if name == state and patch in (None, entry_patch)
        ]

    def initial(self, model: Model) -> list[Array]:
        states: list[Array] = [_patch(model.initial[name], patch) for name, patch in self.entries]
        return states + [jnp.zeros(())] * self.tallies

    def states(self, model: Model, vector: Sequence[Array]) -> dict[str, Array]:
        """The carried states by name. The entries may have leading axes."""
        states = {}
        for name in dict.fromkeys(name for name, _ in self.entries):
            parts, shape = [vector[i] for i in self.entries_of(name)], np.shape(model.initial[name])
            states[name] = jnp.stack(parts, axis=-1).reshape(*parts[0].shape, *shape) if shape else parts[0]
        return states

    @functools.partial(jax.jit, static_argnames=("self", "whole"))  # so that the model is traced once, not at each use
    def rates(self, model: Model, t: Scalar, vector: Sequence[Array], p: Values, whole: bool = False) -> Rates:
        """With `whole`, they are those among whole individuals."""
        flows = model.flows(t, model.initial | self.states(model, vector), p)
        by_channel = [(flows[channel.flow], channel.patch) for channel in self.channels]
        return Rates(
            events=[_patch(flow.event_rate if whole else flow.rate, patch) for flow, patch in by_channel],
            clustering=[
                None if flow.clustering is None else _patch(flow.clustering, patch) for flow, patch in by_channel
            ],
        )

    def net_change(self, amounts: Sequence[Array | None]) -> list[Array]:
        """What so many events of each channel do to each entry. None stands for none."""
        change: list[Array] = [jnp.zeros(())] * self.size
        for channel, amount in zip(self.channels, amounts, strict=True):
            if amount is None:
                continue
            for entry, sign in channel.changes:
                change[entry] = change[entry] + sign * amount
        return change

    def pulse_moves(self, pulse: Pulse) -> list[tuple[int, int | None]]:
        """For each patch, the entries that a pulse moves individuals from and to."""
        sources, targets = self.entries_of(pulse.source), self.entries_of(pulse.target or "")
        return [(source, targets[patch] if targets else None) for patch, source in enumerate(sources)]


def _patch(value: Array | float, patch: int) -> jax.Array:
    value = jnp.asarray(value, dtype=np.float32 if getattr(value, "dtype", None) == np.float32 else np.float64)
    return value.reshape(-1)[patch] if value.ndim else value


def build_network(
    model: Model,
    events: Sequence[Event],
    carried: Collection[str],
    plentiful: Collection[str],
    tallies: Sequence[Collection[str]],
) -> Network:
    """The states in `carried` must depend on no others. Each of the `tallies` is some flows, to be counted together."""
    names = sorted((name for name in model.states if name in carried), key=lambda name: name not in plentiful)
    entries = [(name, i) for name in names for i in range(np.size(model.initial[name]))]
    position = {entry: i for i, entry in enumerate(entries)}
    channels = []
    for link in model.links:
        routes = routes_of(model)[link.name]
        for patch, leaves, enters in zip(*(positions.tolist() for positions in routes[1:]), strict=True):
            labels = {link.name, f"{link.name}[{patch}]"}
            totals = [len(entries) + i for i, flows in enumerate(tallies) if labels & set(flows)]
            source, target = position.get((link.source or "", leaves)), position.get((link.target or "", enters))
            gains = totals if target is None else [target, *totals]
            if source is not None or gains:
                channels.append(Channel(link.name, patch, source, tuple(gains), link.imported))
    core = states_behind(model, events, spreading_states(model), ()) or set(model.states)
    reads, ends = _states_read(model), {link.name: {link.source, link.target} for link in model.links}
    felt = {*spreading_states(model), *(name for flow in reads if not ends[flow] & core for name in reads[flow])}
    return Network(
        entries=tuple(entries),
        tallies=len(tallies),
        channels=tuple(channels),
        plentiful=sum(name in plentiful for name, _ in entries),
        core=tuple(i for i, (name, _) in enumerate(entries) if name in core),
        felt=tuple(i for i, (name, _) in enumerate(entries) if name in core & felt),
        infected=tuple(i for i, (name, _) in enumerate(entries) if name in model.infected),
    )


def _states_read(model: Model) -> dict[str, set[str]]:
    """For each flow, the states that its rate depends on."""
    used = dependencies(_traced_rates(model).jaxpr)
    return {
        link.name: {name for i, name in enumerate(model.states) if i in inputs}
        for link, inputs in zip(model.links, used, strict=True)
    }


def _rates_of(values: list[Array], model: Model) -> list[Array]:
    by_name = model.flows(0.0, dict(zip(model.states, values, strict=True)), model.parameters)
    return [jnp.asarray(by_name[link.name].rate + by_name[link.name].event_rate) for link in model.links]


def _traced_rates(model: Model) -> ClosedJaxpr:
    """Its first inputs are the states. JAX keeps the trace for the next model of the same structure."""
    return jax.make_jaxpr(_rates_of)(list(model.initial.values()), model)


def parameters_read(model: Model, flows: Collection[str]) -> set[str]:
    """The parameters on which the rates of these flows depend."""

    def rates(parameters: dict[str, Array]) -> list[Array]:
        by_name = model.flows(0.0, model.initial, parameters)
        return [jnp.asarray(by_name[name].rate) for name in flows]

    parameters = {name: np.asarray(value, dtype=float) for name, value in model.at(0.0).parameters.items()}
    reads = dependencies(jax.make_jaxpr(rates)(parameters).jaxpr)
    return {sorted(parameters)[i] for used in reads for i in used}  # JAX takes a dict's entries in sorted order.


def background_flows(model: Model) -> set[str]:
    """Those that move nobody and depend on no state, such as bites by healthy dogs. They go on when rabies has gone."""
    reads = _states_read(model)
    return {link.name for link in model.links if not (link.source or link.target or reads[link.name])}


def spreading_states(model: Model) -> list[str]:
    """The infected states that cause new infections. One that only counts among the population does not."""
    reads = _states_read(model)
    used = {name for link in model.links if link.new_infection for name in reads[link.name]}
    candidates = [name for name in model.infected if name in used]
    shapes = shapes_of(model.initial), shapes_of(model.parameters)
    return [name for name in candidates if name in _raising_infections(model.equations, *shapes)] or candidates


@functools.lru_cache(maxsize=64)
def _raising_infections(equations: Equations, states: Shapes, parameters: Shapes) -> set[str]:
    """By trial at arbitrary values, so that the answer is the same for every model of one structure."""
    p = Values(
        {name: np.full(shape, 0.3 + 0.4 * i / len(parameters)) for i, (name, shape) in enumerate(parameters)},
        "parameter",
    )

    def infections(present: str | None) -> float:
        y = {
            name: np.full(shape, 0.1 * (name == present) if name in equations.infected else 0.2)
            for name, shape in states
        }
        with jax.ensure_compile_time_eval():
            flows = equations.flows(0.0, Values(y, "state"), p)
        rates = [flows[link.name].rate for link in equations.links if link.new_infection]
        return np.nan if is_traced(rates) else float(sum(np.sum(np.asarray(rate)) for rate in rates))

    return {name for name in equations.infected if infections(name) > infections(None)}


def states_behind(model: Model, events: Sequence[Event], states: Collection[str], flows: Collection[str]) -> set[str]:
    """These states, and all that they or the flows depend on."""
    by_rate = _states_read(model)
    reads = {link.name: by_rate[link.name] | {link.source} for link in model.links}

    def inputs_of(state: str) -> set[str]:
        touching = [link.name for link in model.links if state in (link.source, link.target)]
        pulsed = [event.source for event in events if isinstance(event, Pulse) and event.target == state]
        return {*pulsed, *(name for flow in touching for name in reads[flow] if name)}

    return closure([*states, *(name for flow in flows for name in reads[flow] if name)], inputs_of)
