"""The events of many runs over a stretch of time in which the parameters are held.

In each run they happen one at a time, as in Gillespie's direct method, unless they come so thick that a leap is as
good. A leap is the weak trapezoidal method of Anderson and Mattingly (2011), which is of second order in its length.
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

TURNOVER = 0.1  # the share of a small count that may leave it in one leap, or of a plentiful one in one stretch
_FOLLOWERS_TURNOVER = 0.3  # They pass nothing on, so an error does not build up.
_MOST_TURNOVER, _LARGE_COUNT = 0.6, 9  # A count that stays level then varies 5% too much.
_NET_CHANGE, _FEW = 0.1, 20  # In a leap, a count may grow or shrink by that share of itself and so many more.
_EVENTS_PER_LEAP = 30  # below which single events are cheaper
_EVENTS_BETWEEN_LOOKS = 12
_MOST_STEPS = 200_000
_STRAGGLERS = 4  # One run in so many may go on after the others have finished, in shorter arrays.
_LONGEST_TAIL = 600  # events, after which it is looked again whether they should leap
_CHANNEL_BITS, _LARGEST_CLUSTER = 16, 2**14


class _Progress(NamedTuple):
    swarm: Particles
    left: Column
    areas: dict[int, Column]
    """The integrals over the stretch of the entries that are averaged, if nothing more were to happen."""
    steps: Array


class _Since(NamedTuple):
    """What a few events have done, in single precision."""

    shift: Shift
    left: Column
    areas: dict[int, Column]


def _goes_on(now: _Progress, until: Array | int) -> Array:
    return eqxi.unvmap_any(jnp.any(now.left > 0)) & (now.steps < until)


@dataclass(frozen=True)
class Stretch:
    network: Network
    model: Model
    t: Scalar
    parameters: Values
    drifting: dict[str, Column]
    """The parameters that differ from run to run."""
    clusters: Mapping[int, Clusters] = field(default_factory=dict)
    """By channel, where events come in clusters."""

    def rates(self, swarm: Particles) -> list[Column]:
        """Of each channel's events."""
        return self._rates(swarm).events

    def _rates(self, swarm: Particles) -> Rates:
        def of_one(counts: list[Column], own: dict[str, Column]) -> Rates:
            return self.network.rates(self.model, self.t, counts, self.parameters | own, whole=True)

        found = jax.vmap(of_one)(swarm.counts, self.drifting)
        events = [
            rate if channel.source is None else jnp.where(swarm.counts[channel.source] <= 0, 0.0, rate)
            for channel, rate in zip(self.network.channels, found.events, strict=True)
        ]
        return found._replace(events=events)

    def turnover(self, swarm: Particles, entries: Iterable[int]) -> Array:
        """The highest rate at which an individual leaves one of the entries, in any run."""
        rates = self.rates(swarm)
        leaving = (self._leaving(swarm, rates, entry) for entry in entries)
        return functools.reduce(jnp.fmax, leaving, jnp.zeros_like(swarm.counts[0])).max()

    def _leaving(self, swarm: Particles, rates: Sequence[Column], entry: int) -> Column:
        """The rate at which one individual leaves the entry."""
        total = sum(rate for one, rate in zip(self.network.channels, rates, strict=True) if one.source == entry)
        return total / jnp.maximum(swarm.counts[entry], 1)

    def moved(self, swarm: Particles, amounts: Mapping[int, Column], u: Column | None = None) -> Particles:
        """After so many events of each channel. `u` decides whether those who move were infected elsewhere."""
        return swarm.shifted(self._shift(swarm, amounts, u))

    def _shift(self, swarm: Particles, amounts: Mapping[int, Column], u: Column | None) -> Shift:
        counts: dict[int, Column] = {}
        imported: dict[int, Column] = {}
        for j, amount in amounts.items():
            channel = self.network.channels[j]
            source = channel.source
            for entry, sign in channel.changes:
                counts[entry] = counts.get(entry, 0) + sign * amount
            from_elsewhere = amount if channel.imported else None
            if u is not None and source is not None and source in swarm.imported:
                share = swarm.imported[source] / jnp.maximum(swarm.counts[source], 1)
                most = swarm.imported[source] + imported.get(source, 0)
                from_elsewhere = jnp.minimum(jnp.floor(amount * share + u), most)
                imported[source] = imported.get(source, 0) - from_elsewhere
            if from_elsewhere is None:
                continue
            for entry in swarm.imported.keys() & set(channel.gains):
                imported[entry] = imported.get(entry, 0) + from_elsewhere
        return Shift(counts, imported)

    def run(
        self,
        swarm: Particles,
        channels: Sequence[int],
        length: Array,
        seeds: Seeds,
        averaged: Collection[int] = (),
        of_followers: bool = False,
    ) -> tuple[Particles, dict[int, Column]]:
        """The runs after the events of these channels, and the averages over the stretch of the `averaged` entries.

        What only follows transmission always leaps, which leaves far less to compile.
        """
        if not channels:
            return swarm, {}
        clusterings = self._rates(swarm).clustering
        held = replace(self, clusters={j: Clusters.of(one) for j in channels if (one := clusterings[j]) is not None})
        zero = jnp.zeros_like(swarm.counts[0])
        areas = {entry: swarm.counts[entry] * length for entry in averaged if entry in self._states_moved(channels)}

        def go_on(now: _Progress) -> _Progress:
            if of_followers:
                span = unfused(functools.partial(held._longest_leap, channels, _FOLLOWERS_TURNOVER), now)
                return held._leap(now, channels, seeds, span)
            return held._stragglers(held._until_few(now, channels, seeds), channels, seeds)

        start = _Progress(*dependent_on(length, (swarm, zero + length, areas)), steps=jnp.int64(0))
        last = lax.while_loop(lambda now: _goes_on(now, until=_MOST_STEPS), go_on, start)
        changed = {entry for j in channels for entry, _ in self.network.channels[j].changes}
        failed = {entry: jnp.where(last.left <= 0, last.swarm.counts[entry], jnp.nan) for entry in changed}
        averages = {entry: jnp.maximum(area, 0.0) / jnp.maximum(length, 1e-300) for entry, area in last.areas.items()}
        return swarm._replace(imported=last.swarm.imported).with_counts(failed), averages

    def _states_moved(self, channels: Sequence[int]) -> list[int]:
        """The states that chance moves through these channels."""
        changed = {entry for j in channels for entry, _ in self.network.channels[j].changes}
        return [entry for entry in changed if self.network.plentiful <= entry < len(self.network.entries)]

    def _longest_leap(self, channels: Sequence[int], least_turnover: float, now: _Progress) -> Column:
        """For each run, within the time that it has left."""
        rates = self.rates(now.swarm)
        change = self.network.net_change([rate if j in channels else None for j, rate in enumerate(rates)])
        pace = jnp.zeros_like(now.left)
        for entry in self._states_moved(channels):
            count = now.swarm.counts[entry]
            allowed = jnp.clip(_MOST_TURNOVER / _LARGE_COUNT * count, least_turnover, _MOST_TURNOVER)
            pace = jnp.fmax(pace, self._leaving(now.swarm, rates, entry) / allowed)
            pace = jnp.fmax(pace, jnp.abs(change[entry]) / (count + _FEW) / _NET_CHANGE)
        return jnp.clip(now.left, 0, 1 / pace)

    def _worthwhile_leap(self, channels: Sequence[int], now: _Progress) -> Column:
        """Its length, or 0 in a run whose events are too few."""
        span, rates = self._longest_leap(channels, TURNOVER, now), self.rates(now.swarm)
        return jnp.where(span * sum(rates[j] for j in channels) > _EVENTS_PER_LEAP, span, 0.0)

    def _until_few(self, start: _Progress, channels: Sequence[int], seeds: Seeds) -> _Progress:
        """By events and by leaps, until few runs have time left, and none of those needs a leap."""

        def some_steps(carry: tuple[_Progress, Array]) -> tuple[_Progress, Array]:
            now = carry[0]
            span = unfused(functools.partial(self._worthwhile_leap, channels), now)
            thick, thin = (eqxi.unvmap_any(jnp.any(runs)) for runs in (span > 0, (span == 0) & (now.left > 0)))
            leapt = lax.cond(thick, lambda: self._leap(now, channels, seeds, span), lambda: now)
            return lax.cond(thin, lambda: self._events(leapt, channels, seeds), lambda: leapt), thick

        def goes_on(carry: tuple[_Progress, Array]) -> Array:
            now, leapt = carry
            running = jnp.sum(now.left > 0)
            many = running > jnp.where(leapt, 0, len(now.left) // _STRAGGLERS)
            return eqxi.unvmap_any(many) & (now.steps < _MOST_STEPS)

        return lax.while_loop(goes_on, some_steps, (start, jnp.bool_(True)))[0]

    def _stragglers(self, start: _Progress, channels: Sequence[int], seeds: Seeds) -> _Progress:
        """The busiest run has several times the usual number of events. Those with time left go on by themselves."""
        size, running = len(start.left), start.left > 0
        if size < _STRAGGLERS:
            return start
        places = jnp.where(running, jnp.cumsum(running, dtype=jnp.int32) - 1, size)
        chosen = jnp.full(size // _STRAGGLERS, size).at[places].set(jnp.arange(size), mode="drop")

        def of_chosen(tree: PyTree) -> PyTree:
            return jax.tree.map(lambda leaf: leaf.at[chosen].get(mode="clip") if leaf.ndim else leaf, tree)

        few = of_chosen(start)
        few = few._replace(left=jnp.where(chosen < size, few.left, 0.0))
        held, own_seeds = (
            replace(self, drifting=of_chosen(self.drifting), clusters=of_chosen(self.clusters)),
            seeds[chosen],
        )
        last = lax.while_loop(
            lambda now: _goes_on(now, until=start.steps + _LONGEST_TAIL),
            lambda now: held._events(now, channels, own_seeds),
            few,
        )
        back = jnp.minimum(places, len(chosen) - 1)
        return jax.tree.map(lambda old, new: jnp.where(running, new[back], old) if old.ndim else new, start, last)

    def _events(self, start: _Progress, channels: Sequence[int], seeds: Seeds) -> _Progress:
        """A few in each run. They are worked out in single precision, in which their small sums are still exact."""
        rough = replace(self, **_in_single({key: getattr(self, key) for key in ("parameters", "drifting", "clusters")}))
        before, zero = _in_single(start.swarm), jnp.zeros(len(start.left), jnp.float32)
        for_clusters = self._logs_for_clusters(seeds, 4 * (start.steps + jnp.arange(_EVENTS_BETWEEN_LOOKS)) + 3)

        def next_event(i: Array, now: _Since) -> tuple[Column, Array]:
            swarm = before.shifted(now.shift)
            return rough._next_event(channels, swarm, now.left, seeds, 4 * (start.steps + i), for_clusters[i])

        def one_event(i: Array, now: _Since) -> _Since:
            swarm, counter = before.shifted(now.shift), 4 * (start.steps + i)
            left, packed = unfused(next_event, i, now)
            size, place = packed >> _CHANNEL_BITS, packed & (2**_CHANNEL_BITS - 1)
            events = {j: jnp.float32(jnp.where(place == own, size, 0)) for own, j in enumerate(channels)}
            shift = self._shift(swarm, events, hashed_uniform(seeds, counter))
            areas = {entry: area + shift.counts[entry] * jnp.maximum(left, 0.0) for entry, area in now.areas.items()}
            return _Since(jax.tree.map(jnp.add, now.shift, shift), left, areas)

        no_shift = jax.tree.map(jnp.zeros_like, self._shift(before, dict.fromkeys(channels, zero), zero))
        first = _Since(no_shift, jnp.float32(start.left), dict.fromkeys(start.areas, zero))
        last = lax.fori_loop(0, _EVENTS_BETWEEN_LOOKS, one_event, dependent_on(start.left, first))
        return _Progress(
            swarm=start.swarm.shifted(last.shift),
            left=jnp.float64(last.left),
            areas=jax.tree.map(jnp.add, start.areas, last.areas),
            steps=start.steps + _EVENTS_BETWEEN_LOOKS,
        )

    def _logs_for_clusters(self, seeds: Seeds, counters: Array) -> jax.Array:
        """Of uniform numbers, by counter and run. Where no run has any clustering, they take no work."""
        none = jnp.zeros((len(counters), len(seeds)), jnp.float32)
        if not self.clusters:
            return none
        clustering = sum(jnp.sum(one.clustering) for one in self.clusters.values())
        return lax.cond(
            eqxi.unvmap_any(clustering > 0), lambda: jnp.log(hashed_uniform(seeds, counters[:, None])), lambda: none
        )

    def _firing(self, swarm: Particles, channels: Sequence[int]) -> list[Column]:
        """The rates of events, or of their clusters. A negative one is NaN, which ends the run."""
        rates = self.rates(swarm)
        found = [rates[j] * self.clusters[j].per_event if j in self.clusters else rates[j] for j in channels]
        return [jnp.where(rate >= 0, rate, jnp.nan) for rate in found]

    def _next_event(
        self, channels: Sequence[int], swarm: Particles, left: Column, seeds: Seeds, counter: Array, for_cluster: Column
    ) -> tuple[Column, Array]:
        """The time left after it, and its size and its place among the channels, packed into one integer.

        XLA gives a CPU kernel one result, so it works out all the rates again for each.
        """
        edges = list(itertools.accumulate(_in_single(self._firing(swarm, channels))))
        left += jnp.log(hashed_uniform(seeds, counter + 1)) / edges[-1]
        which = hashed_uniform(seeds, counter + 2) * edges[-1]
        place = sum((which >= edge for edge in edges[:-1]), start=jnp.zeros(len(left), jnp.int32))
        size = jnp.float32(left > 0)
        for i, j in enumerate(channels):
            if j in self.clusters:
                source = self.network.channels[j].source
                most = _LARGEST_CLUSTER if source is None else jnp.ceil(swarm.counts[source])
                cluster = jnp.minimum(self.clusters[j].size(for_cluster), most)
                size *= jnp.where(place == i, jnp.minimum(cluster, _LARGEST_CLUSTER), 1)
        return left, jnp.int32(size) << _CHANNEL_BITS | place

    def _leap(self, now: _Progress, channels: Sequence[int], seeds: Seeds, span: Column) -> _Progress:
        """The first half has the rates of the start. The second has those of the end, judged from the middle."""

        def half(i: Array, carry: tuple[Particles, Particles, Array]) -> tuple[Particles, Particles, Array]:
            _, swarm, earlier = carry
            rates = unfused(lambda swarm: jnp.stack(self._firing(swarm, channels)), swarm)
            means = jnp.maximum(rates + i * (rates - earlier), 0.0) * span / 2
            first = -(3 * len(channels) + 1) * (2 * now.steps + i + 1)  # Events count upwards.
            return swarm, self._after_means(swarm, channels, means, seeds, first), rates

        start = (now.swarm, now.swarm, dependent_on(span, jnp.zeros((len(channels), len(span)))))
        halfway, end, rates = lax.fori_loop(0, 2, half, start)
        left, before = now.left - span + 0 * sum(rates), now.swarm.counts
        areas = {
            i: area + (halfway.counts[i] - before[i]) * span + (end.counts[i] - before[i]) * jnp.maximum(left, 0.0)
            for i, area in now.areas.items()
        }
        return _Progress(end, left, areas, now.steps + 1)

    def _after_means(
        self, swarm: Particles, channels: Sequence[int], means: Array, seeds: Seeds, first: Array
    ) -> Particles:
        """After a Poisson number of each channel's events or clusters. `first` counts the first random number."""

        def poisson_counts(means: Array, seeds: Seeds, first: Array) -> Array:
            return poisson_quantile(hashed_uniform(seeds, first + jnp.arange(len(channels))[:, None]), means)

        drawn = unfused(poisson_counts, means, seeds, first)
        events, remaining = {}, list(swarm.counts)
        for i, j in enumerate(channels):
            events[j] = drawn[i]
            if j in self.clusters:
                events[j] = _in_clusters(drawn[i], self.clusters[j], seeds, first + len(channels) + 2 * i)
            if (source := self.network.channels[j].source) is not None:  # No more may leave a count than it holds.
                events[j] = jnp.minimum(events[j], jnp.floor(remaining[source]))
                remaining[source] -= events[j]
        return self.moved(swarm, events, hashed_uniform(seeds, first + 3 * len(channels)))


def _in_single(tree: PyTree) -> PyTree:
    return jax.tree.map(jnp.float32, tree)


def _in_clusters(count: Column, clusters: Clusters, seeds: Seeds, first: Array) -> Column:
    """The events in so many clusters. Where no run has any clustering, that takes no work."""
    return lax.cond(
        eqxi.unvmap_any(jnp.any(clusters.clustering > 0)),
        lambda: events_in(count, clusters, hashed_uniform(seeds, first), hashed_uniform(seeds, first + 1)),
        lambda: count,
    )
