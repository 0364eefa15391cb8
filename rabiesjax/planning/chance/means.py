"""Chance runs have no gradient, so searches follow the mean equations from the runs' states, in fixed steps."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import lax

from rabiesjax.dynamics.drift import drifted
from rabiesjax.dynamics.network import Network, build_network, states_behind
from rabiesjax.dynamics.stochastic.particles import Column
from rabiesjax.dynamics.timeline import Interval, build_timeline
from rabiesjax.engines.process import Process
from rabiesjax.model.events import Pulse
from rabiesjax.planning.chance.running import Runner
from rabiesjax.planning.chance.today import Today
from rabiesjax.runtime.arrays import Array, ByName, Times, Vector

_ITERATIONS = 40
_MOST_STEPS = 64  # in a month


class MeanEquations(NamedTuple):
    """What is static in them."""

    network: Network
    today: Today
    steps: int


class Horizon(NamedTuple):
    times: Times
    year_edges: Times
    worth: Vector
    """What a death counts for in each year."""


def mean_deaths(
    coverage: Vector,
    own: tuple[ByName, list[Column], list[Column]],
    process: Process,
    given: Horizon,
    means: MeanEquations,
) -> Array:
    (values, counts, departures), network = own, means.network
    model, drifts = process.model_at(values), process.drifts_at(values)
    events = (
        *process.events_at(values),
        Pulse(given.year_edges[:-1], means.today.source, means.today.target, coverage),
    )
    intervals = build_timeline(model, given.times, events, begin=given.times[0]).intervals

    @jax.checkpoint
    def one_interval(state: Vector, interval: Interval) -> tuple[Vector, Array]:
        t, step = interval.start + interval.length / 2, interval.length / means.steps
        faded = [
            x * jnp.exp((given.times[0] - t) / one.timescale)
            for x, one in zip(departures, drifts.values(), strict=True)
        ]
        parameters = drifted(model, interval.parameters(model.parameters, t), drifts, faded)

        def euler(state: Vector, _: None) -> tuple[Vector, None]:
            visiting = {}
            if coupling := process.coupling:
                visiting = coupling.visiting(
                    {name: state[network.places(name)[0]] for name in coupling.spreading}, parameters
                )
            change = network.net_change(network.rates(model, t, list(state), parameters | visiting).events)
            return state + step * jnp.stack(change), None

        later = list(lax.cond(step > 0, lambda: lax.scan(euler, state, length=means.steps)[0], lambda: state))
        for pulse, fraction in zip((one for one in events if isinstance(one, Pulse)), interval.pulses, strict=True):
            for source, target in network.pulse_moves(pulse):
                moved = fraction * later[source]
                later[source] -= moved
                if target is not None:
                    later[target] += moved
        return jnp.stack([*later[:-1], 0.0]), later[-1]

    _, deaths = lax.scan(one_interval, jnp.stack([*counts, 0.0]), intervals)
    year = jnp.searchsorted(given.year_edges, intervals.start + intervals.length / 2)
    return deaths @ jnp.pad(given.worth, 1)[year]


def mean_equations(runner: Runner, outcome: str) -> tuple[MeanEquations, list[int]]:
    """For the flows of that outcome, with the entries of the runs' swarm that they start from."""
    setting, outset, today = runner.setting, runner.outset, Today.of(runner.setting)
    model, events, flows = outset.processes[0].model, outset.processes[0].events, setting.flows[outcome]
    carried = states_behind(model, events, (today.source, today.target), flows)
    network = build_network(model, events, carried, outset.plentiful, [flows])
    entries = build_network(model, events, model.states, outset.plentiful, []).entries
    return MeanEquations(network, today, _steps_per_month(runner, network)), [
        entries.index(entry) for entry in network.entries
    ]


def _steps_per_month(runner: Runner, network: Network) -> int:
    """So that no count loses more than half of itself in a step."""
    model = runner.outset.processes[0].model_at({name: own.max() for name, own in runner.outset.draws.items()})
    state = {name: value + 1 for name, value in model.initial.items()}
    flows = model.flows(runner.setting.start, state, model.parameters)
    fastest = max(
        float(np.max(sum(flows[link.name].rate for link in model.links if link.source == name) / state[name]))
        for name, _ in network.entries
    )
    return int(np.clip(math.ceil(2 * fastest * runner.setting.year / 12), 2, _MOST_STEPS))


def shifted_to_cost(
    coverages: np.ndarray, prices: np.ndarray, totals: np.ndarray, most: np.ndarray | float
) -> np.ndarray:
    """Each row, shifted and clipped until it costs its total, or can rise no further."""
    low, high = np.full(len(totals), -2.0), np.full(len(totals), 2.0)
    for _ in range(40):
        shift = (low + high) / 2
        too_dear = totals < np.sum(np.clip(coverages + shift[:, None], 0, most) * prices, axis=1)
        low, high = np.where(too_dear, low, shift), np.where(too_dear, shift, high)
    return np.clip(coverages + low[:, None], 0, most)


def descended(
    slopes: Callable[[np.ndarray], np.ndarray],
    coverages: np.ndarray,
    prices: np.ndarray,
    totals: np.ndarray,
    most: np.ndarray | float,
) -> np.ndarray:
    """By projected gradient descent, with each row held to its total."""
    scale = float(np.max(most))
    optimizer = optax.sgd(optax.linear_schedule(0.1 * scale, 0.005 * scale, _ITERATIONS), momentum=0.6)
    state = optimizer.init(coverages)
    for _ in range(_ITERATIONS):
        gains = np.nan_to_num(slopes(coverages), posinf=0, neginf=0) / prices
        update, state = optimizer.update(gains / (np.abs(gains).max(axis=1, keepdims=True) + 1e-300), state)
        coverages = shifted_to_cost(coverages + np.asarray(update), prices, totals, most)
    return coverages
