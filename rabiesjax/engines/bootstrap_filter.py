"""The bootstrap particle filter (Gordon, Salmond and Smith 1993): the likelihood of the jump process itself.

Many runs of the process, the particles, go forward in step. When a count arrives, each is weighted by the probability
that it gives to that count. The mean weight estimates the count's likelihood given the earlier ones, without bias. The
particles are then resampled by their weights, so that those that agree with the counts go on.

The simulation error comes from one run of the filter, by following the particles' families (Chan and Lai 2013). Over
many counts all would descend from one, so the families are started afresh at intervals, and their variances added.
"""

from collections.abc import Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import gammaln, logsumexp
from jaxtyping import Float, Int

from rabiesjax.base.conventions import TIME_TOLERANCE
from rabiesjax.base.errors import ComputationError
from rabiesjax.dynamics.network import Network
from rabiesjax.dynamics.stochastic.lockstep import JumpParticles
from rabiesjax.dynamics.stochastic.particles import Column, Particles
from rabiesjax.dynamics.stochastic.variates import Stream, hashed_uniform, seeds_of, substream
from rabiesjax.engines.filtering import (
    Arrival,
    Course,
    check_suits_chance,
    course_of,
    network_of,
    plentiful_states,
    uncertain_at_start,
    watched_entries,
)
from rabiesjax.engines.likelihoods import CountDistribution
from rabiesjax.engines.measurement import Measurement, ObservedSeries
from rabiesjax.engines.process import Process
from rabiesjax.engines.resampling import systematic
from rabiesjax.model.events import Pulse
from rabiesjax.runtime.arrays import Array, ByName, Count, Counts, Flag, Scalar, Vector
from rabiesjax.runtime.compiler import dependent_on

_LINEAGE = 12
"""Over how many counts a family is followed: long enough to see an error play out, before most families have died."""
_IMPOSSIBLE = -1e4
"""The log weight of a particle that cannot have given a count. It is finite, so that the filter can carry on."""
_HOPELESS = -50.0
"""A log-likelihood, for each case of a count, that only a mean of next to nothing gives."""
_START_STREAM = 2**40
"""The substream of the initial states. The intervals have those from 0 up."""


class Span(NamedTuple):
    """Which part of the counts to filter, by positions on the measurement's grid, and what to keep."""

    now: Count
    """Where to keep the particles."""
    end: Count
    begin: Count = -1
    """Where given particles start. It is -1 for the model's initial state."""
    kept: tuple[Counts, ...] = ()
    """For each series, the periods of which to keep the particles' true numbers."""
    detection: Scalar = 1.0
    """A factor on the shares reported, after the time `since`."""
    since: Scalar = 0.0


class FilterRun(NamedTuple):
    """One run of the filter. Lists have an entry for each series."""

    log_likelihoods: list[Vector]
    """Where `effective` is 0, the number is only a penalty. It is finite so that the filter can carry on."""
    variance: Array
    """Of their sum, from one seed to another."""
    effective: list[Vector]
    """How many particles explain each count, as an effective sample size. It is 0 where none can."""
    predicted: list[Float[Array, "kept particles"]]
    """Draws of a period's true number, given the earlier counts."""
    particles: Particles
    """Equally weighted, at `now`."""
    free: Float[Array, "grid 2"]
    """At each time, the share of particles with no carrier, and with none that was infected here."""
    failed: Array
    """Whether any run had a negative or undefined rate, or too many events."""


class _Carry(NamedTuple):
    particles: Particles
    family: Int[jax.Array, " particles"]
    resamplings: Array
    run: FilterRun


class BootstrapFilter(eqx.Module):
    """It has no derivatives, so it is not searched. It checks the moment filter's fit, and carries on from there."""

    process: Process
    measurement: Measurement
    particles: int = eqx.field(static=True)
    seed: Count
    plentiful: tuple[str, ...] = eqx.field(static=True)
    whole_model: bool = eqx.field(static=True)
    """Whether it also follows the states on which no count depends."""
    longest_step: float

    def __init__(
        self,
        process: Process,
        measurement: Measurement,
        particles: int = 2000,
        seed: int = 0,
        plentiful: Sequence[str] | None = None,
        whole_model: bool = True,
    ) -> None:
        check_suits_chance(process, measurement)
        self.process, self.measurement, self.particles, self.seed = process, measurement, particles, np.int64(seed)
        self.plentiful = plentiful_states(process, measurement) if plentiful is None else tuple(plentiful)
        self.whole_model = whole_model
        self.longest_step = process.longest_step(float(measurement.grid[-1]))

    @property
    def network(self) -> Network:
        return network_of(self.process, self.measurement, self.plentiful, self.whole_model)

    def log_likelihoods(self, values: ByName) -> list[Vector]:
        run = self.sweep(values)
        return [jnp.where(run.failed, jnp.nan, each) for each in run.log_likelihoods]

    def distributions(self, values: ByName) -> list[CountDistribution]:
        last, all_series = len(self.measurement.grid) - 1, self.measurement.series
        span = Span(last, last, kept=tuple(np.arange(len(series.observed)) for series in all_series))
        pairs = zip(all_series, self.sweep(values, span).predicted, strict=True)
        return [
            series.reported(draws.mean(axis=1), draws.var(axis=1), values, series.complete) for series, draws in pairs
        ]

    def state_at(self, values: ByName, time: Scalar) -> dict[str, Array]:
        """The mean, given the counts up to `time`."""
        extra = len(self.measurement.grid)
        counts = self.sweep(values, Span(extra, extra), until=time).particles.counts
        return self.network.states(self.process.model, [column.mean() for column in counts])

    def sweep(
        self,
        values: ByName,
        span: Span | None = None,
        particles: Particles | None = None,
        stream: Count = 0,
        until: Scalar | None = None,
    ) -> FilterRun:
        """Filter the counts of the span, by default all.

        `particles` hold at its beginning, and each `stream` has its own random numbers. `until` is a time to stop at,
        which then counts as one more position on the grid.
        """
        all_series, size, network = self.measurement.series, self.particles, self.network
        span = span or Span(len(self.measurement.grid) - 1, len(self.measurement.grid) - 1)
        course = course_of(self.process, self.measurement, values, until)
        jumps = JumpParticles(
            network, course.model, self.process.drifts_at(values), self.longest_step, self.process.coupling
        )
        watched = watched_entries(network, self.measurement)
        pulses = [event for event in self.process.events if isinstance(event, Pulse)]
        sweep_stream = substream(0, self.seed, stream)

        def one_interval(index: Array, carry: _Carry) -> _Carry:
            interval, arrivals = jax.tree.map(lambda leaf: leaf[index], (course.intervals, course.arrivals))
            moving, resampling, pulsing = substream(sweep_stream, index, jnp.arange(3))
            carry = carry._replace(particles=jumps.advance(carry.particles, interval, moving))
            true = [jnp.asarray(sum(carry.particles.counts[i] for i in entries)) for entries in watched]
            carry = carry._replace(run=_with_predictions(carry.run, span, arrivals, true))
            detection = jnp.where(
                interval.start + interval.length > span.since * (1 + TIME_TOLERANCE), span.detection, 1.0
            )
            carry = lax.cond(
                jnp.any(jnp.stack([arrival.present for arrival in arrivals])),
                lambda: self._weighed(carry, arrivals, true, values, detection, resampling),
                lambda: carry,
            )
            restarts = zip(all_series, watched, arrivals, strict=True)
            totals = {entries[0]: arrival.restarts for series, entries, arrival in restarts if series.is_flow}
            particles = carry.particles.with_counts(
                {i: jnp.where(now, 0.0, carry.particles.counts[i]) for i, now in totals.items()}
            )
            for i, (pulse, fraction) in enumerate(zip(pulses, interval.pulses, strict=True)):
                given = (particles, pulse, fraction, substream(pulsing, i))
                particles = lax.cond(
                    fraction > 0, lambda given=given: jumps.pulsed(*given), lambda particles=particles: particles
                )
            run = carry.run._replace(
                particles=lax.cond(index == course.outputs[span.now], lambda: particles, lambda: carry.run.particles),
                free=jnp.asarray(carry.run.free).at[index].set(_shares_free(network, particles)),
            )
            return carry._replace(particles=particles, run=run)

        initial = jumps.start(
            uncertain_at_start(network, course.model, values), size, substream(sweep_stream, _START_STREAM)
        )
        if particles is not None:
            initial = initial._replace(imported=jax.tree.map(jnp.zeros_like, particles.imported))
        particles = jax.tree.map(
            lambda fresh, given: jnp.where(span.begin < 0, fresh, given), initial, particles or initial
        )
        particles = jumps.linked(particles)
        first = jnp.where(span.begin < 0, 0, course.outputs[span.begin] + 1)
        particles, family, run = dependent_on(
            sweep_stream, (particles, jnp.arange(size), self._empty_run(course, span, particles))
        )
        start = _Carry(particles, family, jnp.int64(0), run)
        last = lax.fori_loop(first, course.outputs[span.end] + 1, one_interval, start)
        return last.run._replace(
            free=last.run.free[course.outputs],
            failed=last.run.failed | ~jnp.isfinite(sum(last.particles.counts)).all(),
            variance=last.run.variance + _scatter(last.family, jnp.full(size, 1 / size)),
        )

    def _empty_run(self, course: Course, span: Span, particles: Particles) -> FilterRun:
        periods = [len(series.observed) for series in self.measurement.series]
        return FilterRun(
            log_likelihoods=[jnp.zeros(count) for count in periods],
            variance=jnp.float64(0),
            effective=[jnp.full(count, np.float64(self.particles)) for count in periods],
            predicted=[jnp.zeros((len(kept), self.particles)) for kept in span.kept],
            particles=particles,
            free=jnp.zeros((len(course.intervals.start), 2)),
            failed=jnp.bool_(False),
        )

    def _weighed(
        self,
        carry: _Carry,
        arrivals: list[Arrival],
        true: list[Column],
        values: ByName,
        detection: Array,
        stream: Stream,
    ) -> _Carry:
        """Score the counts that have arrived, and resample."""
        size, run = self.particles, carry.run
        scores: list[Vector] = []
        effective: list[Vector] = []
        log_weights = jnp.full(size, -np.log(size))
        for i, (series, arrival) in enumerate(zip(self.measurement.series, arrivals, strict=True)):
            factor = detection * series.complete_in(arrival.period)
            of_count = _log_probability(series, true[i], arrival.observed, values, factor)
            of_count = jnp.where(arrival.present, of_count, 0.0)
            score = logsumexp(log_weights + of_count)
            log_weights += of_count - score
            # Particles that are all impossible keep equal weights, which would pass for a full sample.
            lost = _is_lost(series, true[i], arrival.observed, series.share(values) * factor, score)
            explaining = jnp.where(lost, 0.0, 1 / jnp.exp(2 * log_weights).sum())
            period = jnp.where(arrival.present, arrival.period, len(series.observed))
            scores.append(jnp.asarray(run.log_likelihoods[i]).at[period].set(score, mode="drop"))
            effective.append(jnp.asarray(run.effective[i]).at[period].set(explaining, mode="drop"))
        weights = jnp.exp(log_weights)
        chosen = systematic(weights, size, hashed_uniform(seeds_of(stream, 1), 0), jnp)
        closes = (carry.resamplings + 1) % _LINEAGE == 0
        run = run._replace(
            log_likelihoods=scores,
            effective=effective,
            variance=run.variance + jnp.where(closes, _scatter(carry.family, weights), 0.0),
            failed=run.failed | ~jnp.isfinite(sum(carry.particles.counts)).all(),
        )
        family = jnp.where(closes, jnp.arange(size), carry.family[chosen])
        return _Carry(jax.tree.map(lambda column: column[chosen], carry.particles), family, carry.resamplings + 1, run)


def collapsed_variance(resamplings: int) -> float:
    """About the most that `FilterRun.variance` can show: 1 for each lineage that ends in a single family."""
    return max(1.0, resamplings / _LINEAGE)


def _with_predictions(run: FilterRun, span: Span, arrivals: list[Arrival], true: list[Column]) -> FilterRun:
    predicted = []
    for draws, kept, arrival, numbers in zip(run.predicted, span.kept, arrivals, true, strict=False):
        row = jnp.min(jnp.where(kept == arrival.period, jnp.arange(len(kept)), len(kept)), initial=len(kept))
        predicted.append(jnp.asarray(draws).at[row].set(numbers, mode="drop") if len(kept) else draws)
    return run._replace(predicted=predicted)


def _shares_free(network: Network, particles: Particles) -> Vector:
    return jnp.mean(jnp.stack(particles.carriers(network)) < 0.5, axis=1).astype(float)


def _scatter(family: Int[jax.Array, " particles"], weights: Column) -> Array:
    """Families spread apart independently, so the scatter of their weights measures the simulation error."""
    return jnp.sum((jax.ops.segment_sum(weights, family, len(weights)) - 1 / len(weights)) ** 2)


def _log_probability(series: ObservedSeries, true: Column, count: Array, values: ByName, detection: Array) -> Column:
    report = series.given(true, values, detection)
    constant = gammaln(count + 1) if report.family.counts else 0.0
    # The noise of a binomial of n trials is -1 / n. An overdispersed one has more trials than there are individuals.
    possible = report.noise * count >= -1 if report.likelihood == "binomial" else True
    return jnp.where(possible, jnp.fmax(-report.cost(count) - constant, _IMPOSSIBLE), _IMPOSSIBLE)


def _is_lost(series: ObservedSeries, true: Column, count: Array, share: Scalar, score: Array) -> Array:
    """Whether no particle can have given the count. `score` is its log-likelihood, which is never far below a floor."""
    hopeless = ~(score > jnp.maximum(_HOPELESS * (jnp.abs(count) + 1), _IMPOSSIBLE / 2))
    if series.likelihood != "binomial":
        return hopeless
    # Where every case is reported, too many are impossible too, though their weights only favour the nearest.
    return hopeless | ((share >= 1) & (jnp.abs(true - count) >= 1).all())


def check_particles(failed: Flag) -> None:
    """Raise an error if any run has `failed`."""
    if np.any(failed):
        raise ComputationError(
            "In a stochastic run, a flow's rate became negative or undefined, or the events ran away. Guard divisions "
            "by a population that can reach zero, and write a net flow as two flows that are each positive."
        )
