"""The events of many stochastic runs over a *stretch*, a span of time in which the parameters are held.

An *entry* is one count, such as a state in a patch, and a *channel* is one flow in one patch, whose event takes an
individual from one entry and adds it to others. Each run, or particle, moves in whichever of two ways is cheaper.

**Single events,** by Gillespie's (1977) direct method, which is exact. With uniform numbers u and v, the next event
comes after -log(u) / (sum of the rates), and v picks its channel in proportion to the rates.

**Leaps,** where events come thick, by the weak trapezoidal method of Anderson and Mattingly (2011). Its error is of
second order in the leap's length h, where plain tau-leaping's is of first. Each channel has

    Poisson(rate at the start * h / 2) events in the first half, and
    Poisson(max(2 * rate at the middle - rate at the start, 0) * h / 2) in the second.

All runs go in step, as arrays, so a step costs the same however many of them still need it. `Stretch.run` therefore
repeats two phases. First all runs take leaps and batches of events, until few have time left. Then those *stragglers*
are gathered into shorter arrays, and go on by themselves.

This is the inner loop of every filter, forecast and plan. `unfused` makes XLA store a result rather than work it out
again for each use, and `dependent_on` spares `vmap` from tracing a loop twice; neither changes a number. `unvmap_any`
asks a question of a whole batch, so that under `vmap` a branch that no run needs is still skipped.
"""

import functools
import itertools
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import equinox.internal as eqxi
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import PyTree

from rabiesjax.dynamics.network import Network, Rates
from rabiesjax.dynamics.stochastic.particles import Column, Particles, Shift
from rabiesjax.dynamics.stochastic.variates import Clusters, Seeds, events_in, hashed_uniform, poisson_quantile
from rabiesjax.model.model import Model
from rabiesjax.model.values import Values
from rabiesjax.runtime.arrays import Array, Scalar
from rabiesjax.runtime.compiler import dependent_on, unfused

# The length of a leap, which trades time against accuracy. A count's turnover is the share of it that leaves.
TURNOVER = 0.1
"""That allowed to a small count in one leap, and to a plentiful one, which follows its mean, in one stretch."""
_FOLLOWERS_TURNOVER = 0.3  # for small counts that pass nothing on, such as people bitten, so that no error builds up
_MOST_TURNOVER = 0.6  # for a large count. One that stays level then varies 5% too much.
_LARGE_COUNT = 9  # from which that is allowed. Below it, the allowance is in proportion to the count.
_NET_CHANGE, _FEW = 0.1, 20  # A count may grow or shrink by that share of itself and so many more.

# The work.
_EVENTS_PER_LEAP = 30  # below which single events are cheaper
_EVENTS_PER_BATCH = 12  # between looks at whether to leap or stop. More would waste steps on runs that have finished.
_STRAGGLERS = 4  # One run in so many may go on after the others have finished.
_LONGEST_TAIL = 600  # events of the stragglers, after which it is looked again whether they should leap
_MOST_STEPS = 200_000  # in a stretch. A run that needs more has run away, and fails.

# An event's size and channel are packed into one 32-bit integer, with the channel in the lower bits.
_CHANNEL_BITS, _LARGEST_CLUSTER = 16, 2**14

# Each random number has its own counter. Those of step n's single event are 4 n and the three after it.
_COUNTERS_PER_EVENT = 4
_FOR_WAIT, _FOR_CHANNEL, _FOR_CLUSTER = 1, 2, 3  # The first, at 0, says whether the individual was infected elsewhere.
_COUNTERS_PER_CHANNEL = 3  # in half a leap: one for the Poisson count, and two for the sizes of its clusters

_TINY = 1e-300  # in place of a stretch's length of 0, which could not be divided by


class _Progress(NamedTuple):
    """How far the runs have come in a stretch."""

    particles: Particles
    left: Column
    """The time to the stretch's end. It is 0 or less in a run that has finished, and NaN in one that has failed."""
    areas: dict[int, Column]
    """The integrals over the stretch of the entries that are averaged, if nothing more were to happen."""
    steps: Array
    """Events and leaps so far. It is one number for all runs."""


class _Batch(NamedTuple):
    """What a batch of single events has done so far, in single precision."""

    shift: Shift
    left: Column
    areas: dict[int, Column]


@dataclass(frozen=True)
class Stretch:
    """A model's events, with the time and the parameters held."""

    network: Network
    """The model's entries and channels."""
    model: Model
    t: Scalar
    parameters: Values
    drifting: dict[str, Column]
    """The parameters that differ from run to run, in place of those."""
    clusters: Mapping[int, Clusters] = field(default_factory=dict)
    """By channel, where events come in clusters. `run` fills it in."""

    def run(
        self,
        particles: Particles,
        channels: Sequence[int],
        length: Array,
        seeds: Seeds,
        averaged: Collection[int] = (),
        of_followers: bool = False,
    ) -> tuple[Particles, dict[int, Column]]:
        """Simulate the events of some channels to the end of the stretch.

        Args:
            particles: At its start.
            channels: Their indices in the network. The others stand still.
            length: Of the stretch.
            seeds: One for each run.
            averaged: The entries whose means over the stretch are wanted.
            of_followers: Whether these channels only follow transmission, and do not affect it. Then they always leap,
                which leaves far less to compile.

        Returns:
            The particles at the end, with NaN counts in a run that failed; and the means of those `averaged` entries
            that the channels change.
        """
        if not channels:
            return particles, {}
        clustering = self._rates(particles).clustering
        clusters = {j: Clusters.of(amount) for j in channels if (amount := clustering[j]) is not None}
        stretch = replace(self, clusters=clusters)
        zero = jnp.zeros_like(particles.counts[0])
        moving = self._random_states(channels)
        areas = {entry: particles.counts[entry] * length for entry in averaged if entry in moving}

        def go_on(now: _Progress) -> _Progress:
            if of_followers:
                span = unfused(functools.partial(stretch._longest_leap, channels, _FOLLOWERS_TURNOVER), now)
                return stretch._leap(now, channels, seeds, span)
            now = stretch._until_few_are_left(now, channels, seeds)
            return stretch._stragglers(now, channels, seeds)

        start = _Progress(*dependent_on(length, (particles, zero + length, areas)), steps=jnp.int64(0))
        last = lax.while_loop(functools.partial(_has_time_left, until=_MOST_STEPS), go_on, start)
        counts = {
            entry: jnp.where(last.left <= 0, last.particles.counts[entry], jnp.nan) for entry in self._changed(channels)
        }
        averages = {entry: jnp.maximum(area, 0.0) / jnp.maximum(length, _TINY) for entry, area in last.areas.items()}
        return particles._replace(imported=last.particles.imported).with_counts(counts), averages

    # Rates, and what events do.

    def rates(self, particles: Particles) -> list[Column]:
        """The rate of each channel's events, in each run. It is 0 where the channel's source is empty."""
        return self._rates(particles).events

    def turnover(self, particles: Particles, entries: Iterable[int]) -> Array:
        """The highest rate at which an individual leaves one of these entries, in any run."""
        rates = self.rates(particles)
        highest = jnp.zeros_like(particles.counts[0])
        for entry in entries:
            highest = jnp.fmax(highest, self._leaving(particles, rates, entry))
        return highest.max()

    def moved(self, particles: Particles, amounts: Mapping[int, Column], u: Column | None = None) -> Particles:
        """The particles after so many events of each channel.

        The uniform numbers `u` decide how many of those who move were infected elsewhere. Without them, that is
        followed only for the events of an import.
        """
        return particles.shifted(self._shift(particles, amounts, u))

    def _rates(self, particles: Particles) -> Rates:
        def of_one_run(counts: list[Column], drifting: dict[str, Column]) -> Rates:
            return self.network.rates(self.model, self.t, counts, self.parameters | drifting, whole=True)

        rates = jax.vmap(of_one_run)(particles.counts, self.drifting)
        events = []
        for channel, rate in zip(self.network.channels, rates.events, strict=True):
            if channel.source is not None:
                rate = jnp.where(particles.counts[channel.source] <= 0, 0.0, rate)
            events.append(rate)
        return rates._replace(events=events)

    def _firing_rates(self, particles: Particles, channels: Sequence[int]) -> list[Column]:
        """Of these channels' events, or of their clusters. A negative one is made NaN, which ends the run."""
        rates = self.rates(particles)
        firing = [rates[j] * self.clusters[j].per_event if j in self.clusters else rates[j] for j in channels]
        return [jnp.where(rate >= 0, rate, jnp.nan) for rate in firing]

    def _leaving(self, particles: Particles, rates: Sequence[Column], entry: int) -> Column:
        """The rate at which one individual leaves the entry."""
        outflows = [rate for channel, rate in zip(self.network.channels, rates, strict=True) if channel.source == entry]
        return sum(outflows) / jnp.maximum(particles.counts[entry], 1)

    def _changed(self, channels: Sequence[int]) -> set[int]:
        """The entries that these channels take from or add to."""
        return {entry for j in channels for entry, _ in self.network.channels[j].changes}

    def _random_states(self, channels: Sequence[int]) -> list[int]:
        """Those of them that are neither plentiful, which come first in the network, nor totals, which come last."""
        return [
            entry for entry in self._changed(channels) if self.network.plentiful <= entry < len(self.network.entries)
        ]

    def _shift(self, particles: Particles, amounts: Mapping[int, Column], u: Column | None) -> Shift:
        """What so many events of each channel add to the counts, and to the numbers that were infected elsewhere."""
        counts: dict[int, Column] = {}
        imported: dict[int, Column] = {}
        for j, amount in amounts.items():
            channel = self.network.channels[j]
            source = channel.source
            for entry, sign in channel.changes:
                counts[entry] = counts.get(entry, 0) + sign * amount

            if u is not None and source is not None and source in particles.imported:
                # Those who move are a fair sample of the source. Adding `u` rounds their number without bias.
                share = particles.imported[source] / jnp.maximum(particles.counts[source], 1)
                still_there = particles.imported[source] + imported.get(source, 0)
                from_elsewhere = jnp.minimum(jnp.floor(amount * share + u), still_there)
                imported[source] = imported.get(source, 0) - from_elsewhere
            elif channel.imported:
                from_elsewhere = amount
            else:
                continue
            for entry in particles.imported.keys() & set(channel.gains):
                imported[entry] = imported.get(entry, 0) + from_elsewhere
        return Shift(counts, imported)

    # The two phases.

    def _until_few_are_left(self, start: _Progress, channels: Sequence[int], seeds: Seeds) -> _Progress:
        """Leaps and batches of events in all runs, until few have time left and none of those needs a leap."""

        def some_steps(carry: tuple[_Progress, Array]) -> tuple[_Progress, Array]:
            now, _ = carry
            span = unfused(functools.partial(self._worthwhile_leap, channels), now)
            leaping, stepping = span > 0, (span == 0) & (now.left > 0)
            any_leaping, any_stepping = _in_any_run(leaping), _in_any_run(stepping)
            leapt = lax.cond(any_leaping, lambda: self._leap(now, channels, seeds, span), lambda: now)
            stepped = lax.cond(any_stepping, lambda: self._events(leapt, channels, seeds), lambda: leapt)
            return stepped, any_leaping

        def many_are_left(carry: tuple[_Progress, Array]) -> Array:
            now, any_leapt = carry
            running = jnp.sum(now.left > 0)
            # Stragglers take only single events, so none is handed over while leaps are still needed.
            allowed_stragglers = jnp.where(any_leapt, 0, len(now.left) // _STRAGGLERS)
            return eqxi.unvmap_any(running > allowed_stragglers) & (now.steps < _MOST_STEPS)

        last, _ = lax.while_loop(many_are_left, some_steps, (start, jnp.bool_(True)))
        return last

    def _stragglers(self, start: _Progress, channels: Sequence[int], seeds: Seeds) -> _Progress:
        """More events in the runs that have time left. The busiest run has several times the usual number."""
        size, running = len(start.left), start.left > 0
        if size < _STRAGGLERS:
            return start
        # Each of those gets a slot in the short arrays. `size` stands for no slot, and for a slot with no run.
        slots = jnp.where(running, jnp.cumsum(running, dtype=jnp.int32) - 1, size)
        run_in_slot = jnp.full(size // _STRAGGLERS, size).at[slots].set(jnp.arange(size), mode="drop")

        def gather(leaf: jax.Array) -> jax.Array:
            return leaf.at[run_in_slot].get(mode="clip") if leaf.ndim else leaf

        few = jax.tree.map(gather, start)
        few = few._replace(left=jnp.where(run_in_slot < size, few.left, 0.0))
        stretch = replace(
            self, drifting=jax.tree.map(gather, self.drifting), clusters=jax.tree.map(gather, self.clusters)
        )
        their_seeds = seeds[run_in_slot]
        last = lax.while_loop(
            lambda now: _has_time_left(now, until=start.steps + _LONGEST_TAIL),
            lambda now: stretch._events(now, channels, their_seeds),
            few,
        )
        slot_of_run = jnp.minimum(slots, len(run_in_slot) - 1)

        def put_back(of_all: jax.Array, of_few: jax.Array) -> jax.Array:
            return jnp.where(running, of_few[slot_of_run], of_all) if of_all.ndim else of_few

        return jax.tree.map(put_back, start, last)

    # Single events.

    def _events(self, start: _Progress, channels: Sequence[int], seeds: Seeds) -> _Progress:
        """A batch of single events in each run.

        They are worked out in single precision, which is quicker. Their small sums are still exact in it, and are
        added to the counts in double precision at the end.
        """
        held = {"parameters": self.parameters, "drifting": self.drifting, "clusters": self.clusters}
        rough = replace(self, **_in_single(held))
        before = _in_single(start.particles)
        zero = jnp.zeros(len(start.left), jnp.float32)

        def counter_of(i: Array) -> Array:
            return _COUNTERS_PER_EVENT * (start.steps + i)

        for_clusters = self._logs_for_clusters(seeds, counter_of(jnp.arange(_EVENTS_PER_BATCH)) + _FOR_CLUSTER)

        def next_event(i: Array, batch: _Batch) -> tuple[Column, Array]:
            particles = before.shifted(batch.shift)
            return rough._next_event(channels, particles, batch.left, seeds, counter_of(i), for_clusters[i])

        def one_event(i: Array, batch: _Batch) -> _Batch:
            particles, counter = before.shifted(batch.shift), counter_of(i)
            left, packed = unfused(next_event, i, batch)
            size, picked = packed >> _CHANNEL_BITS, packed & (2**_CHANNEL_BITS - 1)
            amounts = {j: jnp.float32(jnp.where(picked == rank, size, 0)) for rank, j in enumerate(channels)}
            shift = self._shift(particles, amounts, hashed_uniform(seeds, counter))
            # A change in a count lasts for all the time that is left.
            areas = {entry: area + shift.counts[entry] * jnp.maximum(left, 0.0) for entry, area in batch.areas.items()}
            return _Batch(jax.tree.map(jnp.add, batch.shift, shift), left, areas)

        no_shift = jax.tree.map(jnp.zeros_like, self._shift(before, dict.fromkeys(channels, zero), zero))
        empty = _Batch(no_shift, jnp.float32(start.left), dict.fromkeys(start.areas, zero))
        batch = lax.fori_loop(0, _EVENTS_PER_BATCH, one_event, dependent_on(start.left, empty))
        return _Progress(
            particles=start.particles.shifted(batch.shift),
            left=jnp.float64(batch.left),
            areas=jax.tree.map(jnp.add, start.areas, batch.areas),
            steps=start.steps + _EVENTS_PER_BATCH,
        )

    def _next_event(
        self,
        channels: Sequence[int],
        particles: Particles,
        left: Column,
        seeds: Seeds,
        counter: Array,
        for_cluster: Column,
    ) -> tuple[Column, Array]:
        """One step of the direct method: the time left after the event, and its size packed with its channel's rank.

        XLA gives a CPU kernel one result, and works out all the rates again for each. Packing saves one such pass.
        """
        cumulative_rates = list(itertools.accumulate(_in_single(self._firing_rates(particles, channels))))
        total_rate = cumulative_rates[-1]
        left += jnp.log(hashed_uniform(seeds, counter + _FOR_WAIT)) / total_rate
        pointer = hashed_uniform(seeds, counter + _FOR_CHANNEL) * total_rate
        picked = jnp.zeros(len(left), jnp.int32)
        for edge in cumulative_rates[:-1]:
            picked += pointer >= edge

        size = jnp.float32(left > 0)  # An event that would come after the stretch's end has the size 0.
        for rank, j in enumerate(channels):
            if j in self.clusters:
                source = self.network.channels[j].source
                available = _LARGEST_CLUSTER if source is None else jnp.ceil(particles.counts[source])
                cluster = jnp.minimum(self.clusters[j].size(for_cluster), available)
                size *= jnp.where(picked == rank, jnp.minimum(cluster, _LARGEST_CLUSTER), 1)
        return left, jnp.int32(size) << _CHANNEL_BITS | picked

    def _logs_for_clusters(self, seeds: Seeds, counters: Array) -> jax.Array:
        """The logarithms of uniform numbers, by counter and run. Where no run has any clustering, they take no work."""
        zeros = jnp.zeros((len(counters), len(seeds)), jnp.float32)
        if not self.clusters:
            return zeros
        clustering = sum(jnp.sum(clusters.clustering) for clusters in self.clusters.values())

        def logs() -> jax.Array:
            return jnp.log(hashed_uniform(seeds, counters[:, None]))

        return lax.cond(eqxi.unvmap_any(clustering > 0), logs, lambda: zeros)

    # Leaps.

    def _longest_leap(self, channels: Sequence[int], least_turnover: float, now: _Progress) -> Column:
        """For each run, the longest in which no count turns over or changes too much, within the time that is left."""
        rates = self.rates(now.particles)
        net_rates = self.network.net_change([rate if j in channels else None for j, rate in enumerate(rates)])
        leaps_per_time = jnp.zeros_like(now.left)
        for entry in self._random_states(channels):
            count = now.particles.counts[entry]
            turnover = jnp.clip(_MOST_TURNOVER / _LARGE_COUNT * count, least_turnover, _MOST_TURNOVER)
            leaps_per_time = jnp.fmax(leaps_per_time, self._leaving(now.particles, rates, entry) / turnover)
            leaps_per_time = jnp.fmax(leaps_per_time, jnp.abs(net_rates[entry]) / (count + _FEW) / _NET_CHANGE)
        return jnp.clip(now.left, 0, 1 / leaps_per_time)

    def _worthwhile_leap(self, channels: Sequence[int], now: _Progress) -> Column:
        """The longest leap, or 0 in a run where it would hold too few events."""
        span = self._longest_leap(channels, TURNOVER, now)
        rates = self.rates(now.particles)
        expected_events = span * sum(rates[j] for j in channels)
        return jnp.where(expected_events > _EVENTS_PER_LEAP, span, 0.0)

    def _leap(self, now: _Progress, channels: Sequence[int], seeds: Seeds, span: Column) -> _Progress:
        """One weak trapezoidal leap, of each run's own `span`. Its halves are a loop, so that they compile once."""

        def stacked_rates(particles: Particles) -> jax.Array:
            return jnp.stack(self._firing_rates(particles, channels))

        def half(i: Array, carry: tuple[Particles, Particles, Array]) -> tuple[Particles, Particles, Array]:
            """It hands on the particles before and after it, and the rates at its start."""
            _, particles, earlier_rates = carry
            rates = unfused(stacked_rates, particles)
            # In the second half, where i is 1, this extrapolates the rates from the middle to the end.
            means = jnp.maximum(rates + i * (rates - earlier_rates), 0.0) * span / 2
            # Leaps count their random numbers downwards from 0, so that they never meet those of single events.
            counters_per_half = _COUNTERS_PER_CHANNEL * len(channels) + 1
            first_counter = -counters_per_half * (2 * now.steps + i + 1)
            return particles, self._after_poisson_events(particles, channels, means, seeds, first_counter), rates

        no_rates = dependent_on(span, jnp.zeros((len(channels), len(span))))
        halfway, end, rates = lax.fori_loop(0, 2, half, (now.particles, now.particles, no_rates))
        left = now.left - span + 0 * sum(rates)  # The last term carries a NaN rate into the time, which fails the run.
        areas = {}
        for entry, area in now.areas.items():
            # The count at the middle stands for the whole leap, and that at its end for the time that is left.
            before = now.particles.counts[entry]
            with_leap = area + (halfway.counts[entry] - before) * span
            areas[entry] = with_leap + (end.counts[entry] - before) * jnp.maximum(left, 0.0)
        return _Progress(end, left, areas, now.steps + 1)

    def _after_poisson_events(
        self, particles: Particles, channels: Sequence[int], means: Array, seeds: Seeds, first_counter: Array
    ) -> Particles:
        """The particles after a Poisson number of each channel's events, or clusters. `means` has a row for each."""

        def poisson_counts(means: Array, seeds: Seeds, first_counter: Array) -> Array:
            counters = first_counter + jnp.arange(len(channels))[:, None]
            return poisson_quantile(hashed_uniform(seeds, counters), means)

        drawn = unfused(poisson_counts, means, seeds, first_counter)
        amounts, remaining = {}, list(particles.counts)
        for rank, j in enumerate(channels):
            amount = drawn[rank]
            if j in self.clusters:
                amount = _in_clusters(amount, self.clusters[j], seeds, first_counter + len(channels) + 2 * rank)
            source = self.network.channels[j].source
            if source is not None:  # No more may leave a count than it holds.
                amount = jnp.minimum(amount, jnp.floor(remaining[source]))
                remaining[source] -= amount
            amounts[j] = amount
        last_counter = first_counter + _COUNTERS_PER_CHANNEL * len(channels)
        return self.moved(particles, amounts, hashed_uniform(seeds, last_counter))


def _in_any_run(flags: Array) -> Array:
    """Whether any flag is set, in these runs or in any that a `vmap` has batched with them."""
    return eqxi.unvmap_any(jnp.any(flags))


def _has_time_left(now: _Progress, until: Array | int) -> Array:
    """Whether any run has, while fewer than `until` steps have been taken."""
    return _in_any_run(now.left > 0) & (now.steps < until)


def _in_single(tree: PyTree) -> PyTree:
    return jax.tree.map(jnp.float32, tree)


def _in_clusters(count: Column, clusters: Clusters, seeds: Seeds, counter: Array) -> Column:
    """The events in so many clusters, from two counters. Where no run has any clustering, that takes no work."""

    def events() -> Column:
        return events_in(count, clusters, hashed_uniform(seeds, counter), hashed_uniform(seeds, counter + 1))

    return lax.cond(_in_any_run(clusters.clustering > 0), events, lambda: count)
