"""What the moment filter and the particle filter share: the process that they follow, and when each count arrives."""

from collections.abc import Collection
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from rabiesjax.base.conventions import TIME_TOLERANCE
from rabiesjax.base.errors import InputError
from rabiesjax.base.refusals import Refused
from rabiesjax.dynamics.network import Network, background_flows, build_network, states_behind
from rabiesjax.dynamics.timeline import Interval, build_timeline
from rabiesjax.engines.measurement import Measurement, ObservedSeries
from rabiesjax.engines.process import Process
from rabiesjax.model.model import UNITS_PER_YEAR, Model
from rabiesjax.runtime.arrays import Array, ByName, Counts, Flags, Scalar, Vector
from rabiesjax.runtime.jaxprs import closure

_LARGE_HOST = 1000
_SLIGHT_LOSS = 0.2  # of a host in a year: below this, chance in its losses hardly moves transmission


class Arrival(NamedTuple):
    """For one series, what happens at the end of each interval of the timeline."""

    period: Counts
    """The period that ends there, or -1."""
    observed: Vector
    present: Flags
    restarts: Flags
    """Whether its running total goes back to zero."""


class Course(NamedTuple):
    """A run from time 0, with the counts that it meets."""

    model: Model
    intervals: Interval
    arrivals: list[Arrival]
    closing: list[jax.Array]
    """For each period of each series, the interval at whose end its count arrives."""
    outputs: Counts
    """The interval that ends at each time of the grid, and then at `until`. Pulses at that time come after it."""


def course_of(process: Process, measurement: Measurement, values: ByName, until: Scalar | None = None) -> Course:
    """To the end of the measurement, or to `until`. Counts that come after that are not met."""
    model, grid = process.model_at(values), jnp.asarray(measurement.grid)
    times = grid if until is None else jnp.append(jnp.minimum(grid, until), until)
    timeline = build_timeline(model, times, process.events_at(values))
    outputs = jnp.arange(len(times)) if timeline.outputs is None else jnp.asarray(timeline.outputs)
    count = len(timeline.needed)
    arrivals, closing = [], []
    for series in measurement.series:
        on_grid, restarts = jnp.asarray(series.where), jnp.zeros(len(grid), bool)
        if series.is_flow:
            on_grid = jax.ops.segment_max(jnp.arange(len(grid)), series.where, len(series.observed))
            restarts = jnp.diff(jnp.asarray(series.where), append=-1) != 0
        met = series.present & (grid[on_grid] <= times[-1] * (1 + TIME_TOLERANCE))
        closing.append(outputs[on_grid])
        arrival = Arrival(
            period=jnp.full(count, -1).at[closing[-1]].set(jnp.arange(len(series.observed))),
            observed=jnp.zeros(count).at[closing[-1]].set(series.observed),
            present=jnp.zeros(count, bool).at[closing[-1]].set(met),
            restarts=jnp.zeros(count, bool).at[outputs[: len(grid)]].set(restarts),
        )
        arrivals.append(arrival)
    return Course(model, timeline.intervals, arrivals, closing, outputs)


def network_of(process: Process, measurement: Measurement, plentiful: Collection[str], whole_model: bool) -> Network:
    """With every state, or with just those that the counts depend on."""
    model = process.model
    behind = states_behind(model, process.events, measurement.states, measurement.flows)
    tallies = [series.sources for series in measurement.series if series.is_flow]
    return build_network(model, process.events, model.states if whole_model else behind, plentiful, tallies)


def watched_entries(network: Network, measurement: Measurement) -> list[list[int]]:
    """For each series, the entries whose sum is its true number."""
    totals = iter(range(len(network.entries), network.size))
    return [
        [next(totals)] if series.is_flow else [i for label in series.sources for i in network.entries_of(label)]
        for series in measurement.series
    ]


def uncertain_at_start(network: Network, model: Model, values: ByName) -> list[Array]:
    """For each entry, whether its initial number is a Poisson mean. Only a fixed, whole number is taken as exact."""
    estimated = [name in values or name in model.derived_states for name, _ in network.entries]
    estimated += [False] * network.tallies
    return [(mean % 1 != 0) | flag for mean, flag in zip(network.initial(model), estimated, strict=True)]


def plentiful_states(process: Process, measurement: Measurement, places: int = 1) -> tuple[str, ...]:
    """The uninfected states of hosts so numerous, against the counts, that their own chance hardly matters.

    Among many `places`, it is their total that must be large.
    """
    model = process.model
    joined = [{link.source, link.target} for link in model.links if link.source and link.target]
    year = UNITS_PER_YEAR[model.time_unit]
    background = background_flows(model)
    of_cases = [series for series in measurement.series if background.isdisjoint(series.sources)]
    losses = max((_most_in_a_year(series, measurement, year) for series in of_cases), default=0.0)
    found = []
    for name in model.states if model.infected else ():
        host = closure([name], lambda state: (other for pair in joined if state in pair for other in pair))
        size = np.min(sum(model.initial[state] for state in host if state))
        large = size * places >= _LARGE_HOST and losses < _SLIGHT_LOSS * size
        if large and name not in model.infected and name not in measurement.states:
            found.append(name)
    return tuple(found)


def _most_in_a_year(series: ObservedSeries, measurement: Measurement, year: float) -> float:
    """The true cases of the series' worst year, roughly. A share reported that is fitted is taken as a half."""
    share = series.reporting if isinstance(series.reporting, float) else 0.5
    periods_a_year = max(1, round(len(series.observed) * year / max(float(measurement.grid[-1]), 1e-300)))
    window = np.ones(min(periods_a_year, len(series.observed)))
    return float(np.convolve(np.abs(series.observed), window).max() / share)


def check_suits_chance(process: Process, measurement: Measurement) -> None:
    if not process.model.links:
        raise InputError("A fit under chance takes its events from the model's flows. Write the model with Flow.")
    if process.model.equations.time.jumps:
        raise InputError(
            "The model's own equations jump in time, which a fit under chance could step over. Write the jump as a "
            "[[change]], or as steps under [vary]."
        )
    if any(series.function or not isinstance(series.likelihood, str) for series in measurement.series):
        raise Refused.OWN_OBSERVATION_WITH_NOISE.error()
    if any(series.likelihood == "least_squares" for series in measurement.series):
        raise Refused.LEAST_SQUARES_WITH_NOISE.error()
