"""Many runs of a network's jump process in step, with one array for each entry.

Time passes in stretches, over which the parameters are held. In each, the core of the network moves first. What only
follows it, such as the people who are bitten, then meets the core's average, with random numbers of its own: so a
change among the followers leaves every core run exactly as it was. Plentiful states move by their means, in a half
step before and after.
"""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
from jax import lax

from rabiesjax.dynamics.coupling import PLACE, Coupling
from rabiesjax.dynamics.drift import Drift, drifted
from rabiesjax.dynamics.network import Channel, Network
from rabiesjax.dynamics.stochastic.gillespie import TURNOVER, Stretch
from rabiesjax.dynamics.stochastic.particles import Column, Particles
from rabiesjax.dynamics.stochastic.variates import (
    Seeds,
    Stream,
    hashed_uniform,
    normal_quantile,
    poisson_quantile,
    seeds_of,
    substream,
)
from rabiesjax.dynamics.timeline import Interval
from rabiesjax.model.events import Pulse
from rabiesjax.model.model import UNITS_PER_YEAR, Model
from rabiesjax.runtime.arrays import Array, Scalar
from rabiesjax.runtime.compiler import dependent_on, unfused

_STRETCHES_PER_TIMESCALE = 20
_LINKED_PER_YEAR = 24  # stretches. A bite in another place comes one stretch late.


@dataclass(frozen=True)
class JumpParticles:
    network: Network
    model: Model
    drifts: Mapping[str, Drift]
    longest_step: Scalar
    coupling: Coupling | None = None

    def linked(self, swarm: Particles) -> Particles:
        """Ready to run among other places."""
        if self.coupling is None or swarm.lately is not None:
            return swarm
        return swarm._replace(
            lately={name: swarm.counts[self.network.places(name)[0]] for name in self.coupling.spreading}
        )

    def start(self, uncertain: Sequence[Array], particles: int, stream: Stream) -> Particles:
        """From the model's initial state. An entry that is `uncertain` is a Poisson mean."""
        means = jnp.stack(self.network.initial(self.model))
        u = hashed_uniform(seeds_of(stream, particles), jnp.arange(len(means) + len(self.drifts))[:, None])
        drawn = poisson_quantile(u[: len(means)], means[:, None])
        counts = [jnp.where(uncertain[i] & (i in self.network.noisy), drawn[i], mean) for i, mean in enumerate(means)]
        noise = normal_quantile(u[len(means) :]).astype(float)
        return Particles(counts, [drift.size * own for drift, own in zip(self.drifts.values(), noise, strict=True)], {})

    def advance(
        self, swarm: Particles, interval: Interval, stream: Stream, factors: Mapping[str, Column] | None = None
    ) -> Particles:
        """To the end of the interval. `factors` multiply some parameters, run by run."""
        network, particles = self.network, len(swarm.counts[0])
        by_chance = [j for j, channel in enumerate(network.channels) if self._is_random(channel)]
        core = [j for j in by_chance if any(entry in network.core for entry, _ in network.channels[j].changes)]
        followers = [j for j in by_chance if j not in core]

        def seeds_of_stretch(stream: Stream, index: Array) -> Seeds:
            return seeds_of(substream(stream, index), 3 * particles).reshape(3, particles)

        def one_stretch(carry: tuple[Particles, Array, Array]) -> tuple[Particles, Array, Array]:
            swarm, left, index = carry
            t = interval.start + interval.length - left
            paces = [
                1 / self.longest_step,
                self._held(swarm, t, interval, factors or {}).turnover(swarm, range(network.plentiful)) / TURNOVER,
                *(_STRETCHES_PER_TIMESCALE / drift.timescale for drift in self.drifts.values()),
            ]
            pace = functools.reduce(jnp.fmax, paces)
            if self.coupling is not None:
                pace = lax.pmax(jnp.fmax(pace, _LINKED_PER_YEAR / UNITS_PER_YEAR[self.model.time_unit]), PLACE)
            length = left / jnp.clip(jnp.ceil(left * pace - 1e-9), 1, 1e5)
            seeds = unfused(seeds_of_stretch, stream, index)
            held = self._held(swarm, t + length / 2, interval, factors or {})
            if self.coupling is not None and swarm.lately is not None:
                held = replace(held, drifting=held.drifting | self.coupling.visiting(swarm.lately, held.parameters))
            swarm = self._by_means(held, swarm, length / 2, hashed_uniform(seeds[0], 0))
            averaged = network.felt if followers or self.coupling else ()
            swarm, averages = held.run(swarm, core, length, seeds[1], averaged)
            if swarm.lately is not None:
                swarm = swarm._replace(lately={name: averages[network.places(name)[0]] for name in swarm.lately})
            if followers:
                at_end = {entry: swarm.counts[entry] for entry in averages}
                swarm, _ = held.run(swarm.with_counts(averages), followers, length, seeds[2], of_followers=True)
                swarm = swarm.with_counts(at_end)
            swarm = self._by_means(held, swarm, length / 2, hashed_uniform(seeds[0], 1))
            return self._wandered(swarm, length, seeds[0]), left - length, index + 1

        start = (swarm, *dependent_on(swarm.counts[-1], (interval.length, jnp.int64(0))))
        return lax.while_loop(lambda carry: carry[1] > 0, one_stretch, start)[0]

    def pulsed(self, swarm: Particles, pulse: Pulse, fraction: Array, stream: Stream) -> Particles:
        """Each individual is moved with the probability `fraction`, which may differ from run to run."""
        counts, imported = list(swarm.counts), dict(swarm.imported)
        for source, target in self.network.pulse_moves(pulse):
            moved = fraction * counts[source]
            if source in self.network.noisy or target in self.network.noisy:
                key = jax.random.key(substream(stream, source))
                moved = jax.random.binomial(key, jnp.floor(counts[source]), fraction)
            counts[source] -= moved
            if target is not None:
                counts[target] += moved
            if source in imported:
                imported[source] = jnp.minimum(imported[source], counts[source])
        return swarm._replace(counts=counts, imported=imported)

    def _is_random(self, channel: Channel) -> bool:
        """Whether it happens event by event. Among plentiful states it does not, even if it is counted."""
        states = [entry for entry, _ in channel.changes if entry < len(self.network.entries)]
        return not states or any(entry in self.network.noisy for entry in states)

    def _held(self, swarm: Particles, t: Scalar, interval: Interval, factors: Mapping[str, Column]) -> Stretch:
        usual = interval.parameters(self.model.parameters, t)
        moved = drifted(self.model, usual, self.drifts, swarm.departures)
        own = {name: moved[name] for name in self.drifts} | {name: moved[name] * factors[name] for name in factors}
        return Stretch(self.network, self.model, t, usual, own)

    def _by_means(self, held: Stretch, swarm: Particles, length: Array, u: Column) -> Particles:
        amounts = {}
        for j, (channel, rate) in enumerate(zip(self.network.channels, held.rates(swarm), strict=True)):
            if not self._is_random(channel):
                is_counted = any(entry in self.network.noisy for entry in channel.gains)
                amounts[j] = poisson_quantile(u, rate * length) if is_counted else rate * length
        return held.moved(swarm, amounts)

    def _wandered(self, swarm: Particles, length: Array, seeds: Seeds) -> Particles:
        noise = [normal_quantile(hashed_uniform(seeds, 2 + i)) for i in range(len(self.drifts))]
        departures = []
        for drift, departure, own in zip(self.drifts.values(), swarm.departures, noise, strict=True):
            kept = jnp.exp(-length / drift.timescale)
            departures.append(kept * departure + drift.size * jnp.sqrt(1 - kept**2) * own)
        return swarm._replace(departures=departures)
