"""Many stochastic runs of a model in step, as a particle filter, a forecast or a plan needs them.

The model's network has an *entry* for each count, and a *channel* for each flow in each patch. Simulating every birth
and death among 50,000 dogs would be slow and would add nothing, so the entries are of three kinds:

- **Plentiful** ones, such as susceptible dogs, are so many that the flows among them follow their means.
- The **core** is what transmission depends on. Its events are random.
- **Followers,** such as the people who are bitten, depend on the core but do not affect it. They are random too.

Time passes in short *stretches*, over which the parameters are held. Within each, the kinds move in turn, by operator
splitting in Strang's (1968) symmetric form:

1. the flows among plentiful entries, for half of the stretch;
2. the core's events, for all of it, one at a time or in leaps;
3. the followers' events, for all of it, at rates from the core's average over the stretch;
4. the flows among plentiful entries, for the other half;
5. the parameters that drift, by the exact step of an Ornstein-Uhlenbeck process.

Each kind has random numbers of its own. So a change among the followers, such as more prophylaxis, leaves every run of
the core exactly as it was. Places that are linked run side by side, and feel each other's average of the stretch
before.
"""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
from jax import lax

from rabiesjax.base.conventions import TIME_TOLERANCE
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

# The length of a stretch, which trades time against accuracy.
_STRETCHES_PER_TIMESCALE = 20  # of a drift, whose departure then fades by only 5% in each
_LINKED_PER_YEAR = 24  # A bite in another place comes one stretch late, which is about half a generation of rabies.
_MOST_STRETCHES = 1e5  # into which the rest of an interval is cut, so that an infinite rate still lets time pass

# A stretch has three seeds for each run: for the plentiful entries and the drifts, for the core, and for the followers.
_SEEDS_PER_RUN = 3
_PLENTIFUL, _CORE, _FOLLOWERS = range(_SEEDS_PER_RUN)
# The counters of the first seed's random numbers. Each further drift takes the next.
_FIRST_HALF, _SECOND_HALF, _FIRST_DRIFT = range(3)


@dataclass(frozen=True)
class JumpParticles:
    """Moves particles under one set of parameters. Its methods are pure, and work under `jit` and `vmap`."""

    network: Network
    """The model's entries and channels."""
    model: Model
    drifts: Mapping[str, Drift]
    """The parameters that wander, each run in its own way."""
    longest_step: Scalar
    """For how long rates that vary smoothly in time may be held."""
    coupling: Coupling | None = None
    """This place's links to others, with which it then runs under a `vmap` along the axis `PLACE`."""

    def start(self, uncertain: Sequence[Array], particles: int, stream: Stream) -> Particles:
        """Particles at the model's initial state, with each drift drawn from its spread in the long run.

        Args:
            uncertain: For each entry, whether its initial value is only the mean of a Poisson count.
            particles: How many.
            stream: Their random numbers.

        Returns:
            The particles. They do not yet follow who was infected elsewhere.
        """
        means = jnp.stack(self.network.initial(self.model))
        counters = jnp.arange(len(means) + len(self.drifts))[:, None]  # one for each entry, and then for each drift
        u = hashed_uniform(seeds_of(stream, particles), counters)
        drawn = poisson_quantile(u[: len(means)], means[:, None])
        counts = []
        for entry, mean in enumerate(means):
            is_drawn = uncertain[entry] & (entry in self.network.noisy)  # Noisy entries are all but the plentiful.
            counts.append(jnp.where(is_drawn, drawn[entry], mean))
        normals = normal_quantile(u[len(means) :]).astype(float)
        departures = [drift.size * normal for drift, normal in zip(self.drifts.values(), normals, strict=True)]
        return Particles(counts, departures, imported={})

    def linked(self, particles: Particles) -> Particles:
        """The particles, ready to run among other places. Until a stretch has passed, those feel the present counts."""
        if self.coupling is None or particles.lately is not None:
            return particles
        lately = {name: particles.counts[self._entry_of(name)] for name in self.coupling.spreading}
        return particles._replace(lately=lately)

    def advance(
        self, particles: Particles, interval: Interval, stream: Stream, factors: Mapping[str, Column] | None = None
    ) -> Particles:
        """Simulate the particles through an interval, in which no parameter jumps.

        Args:
            particles: At its start.
            interval: Its start and length, and the parameters in force.
            stream: The random numbers, which no other interval may use.
            factors: By which some parameters are multiplied, run by run.

        Returns:
            The particles at its end, before any pulse there. A run that failed has NaN counts.
        """
        size, factors = len(particles.counts[0]), factors or {}

        def seeds_of_stretch(stream: Stream, index: Array) -> Seeds:
            return seeds_of(substream(stream, index), _SEEDS_PER_RUN * size).reshape(_SEEDS_PER_RUN, size)

        def one_stretch(carry: tuple[Particles, Array, Array]) -> tuple[Particles, Array, Array]:
            particles, left, index = carry
            t = interval.start + interval.length - left
            pace = self._stretches_per_time(particles, t, interval, factors)
            # What is left of the interval is cut evenly, so that the last stretch ends exactly with it.
            length = left / jnp.clip(jnp.ceil(left * pace - TIME_TOLERANCE), 1, _MOST_STRETCHES)
            seeds = unfused(seeds_of_stretch, stream, index)  # Stored, or the compiler would hash them at each use.
            stretch = self._held(particles, t + length / 2, interval, factors)
            if self.coupling is not None and particles.lately is not None:
                visitors = self.coupling.visiting(particles.lately, stretch.parameters)
                stretch = replace(stretch, drifting=stretch.drifting | visitors)
            return self._through(stretch, particles, length, seeds), left - length, index + 1

        def has_time_left(carry: tuple[Particles, Array, Array]) -> Array:
            _, left, _ = carry
            return left > 0

        # This changes no value. It only spares JAX tracing the loop a second time under `vmap`.
        left, index = dependent_on(particles.counts[-1], (interval.length, jnp.int64(0)))
        particles, _, _ = lax.while_loop(has_time_left, one_stretch, (particles, left, index))
        return particles

    def pulsed(self, particles: Particles, pulse: Pulse, fraction: Array, stream: Stream) -> Particles:
        """The particles after a pulse, such as a campaign.

        Args:
            particles: Before it.
            pulse: Names the states that it moves individuals from and to.
            fraction: The probability that each is moved, which may differ from run to run.
            stream: The random numbers.

        Returns:
            The particles, with a binomial number moved. Between plentiful entries, it is just its mean.
        """
        counts, imported = list(particles.counts), dict(particles.imported)
        for source, target in self.network.pulse_moves(pulse):
            moved: Array
            if source in self.network.noisy or target in self.network.noisy:
                key = jax.random.key(substream(stream, source))
                moved = jax.random.binomial(key, jnp.floor(counts[source]), fraction)
            else:
                moved = fraction * counts[source]
            counts[source] -= moved
            if target is not None:
                counts[target] += moved
            if source in imported:
                imported[source] = jnp.minimum(imported[source], counts[source])
        return particles._replace(counts=counts, imported=imported)

    def _entry_of(self, state: str) -> int:
        """For a state without patches, as all of a linked place's are."""
        return self.network.entries_of(state)[0]

    def _is_random(self, channel: Channel) -> bool:
        """Whether it happens event by event. Among plentiful states it does not, even if it is counted."""
        states = [entry for entry, _ in channel.changes if entry < len(self.network.entries)]  # The rest are totals.
        return not states or any(entry in self.network.noisy for entry in states)

    def _random_channels(self) -> tuple[list[int], list[int]]:
        """The indices of those that change the core, and of those that change only followers."""
        core, followers = [], []
        for index, channel in enumerate(self.network.channels):
            if not self._is_random(channel):
                continue
            if any(entry in self.network.core for entry, _ in channel.changes):
                core.append(index)
            else:
                followers.append(index)
        return core, followers

    def _held(self, particles: Particles, t: Scalar, interval: Interval, factors: Mapping[str, Column]) -> Stretch:
        """A stretch with the parameters as they are at the time `t`, in each run."""
        usual = interval.parameters(self.model.parameters, t)
        with_drifts = drifted(self.model, usual, self.drifts, particles.departures)
        by_run = {name: with_drifts[name] for name in self.drifts}
        by_run |= {name: with_drifts[name] * factor for name, factor in factors.items()}
        return Stretch(self.network, self.model, t, usual, by_run)

    def _stretches_per_time(
        self, particles: Particles, t: Scalar, interval: Interval, factors: Mapping[str, Column]
    ) -> Scalar:
        """Enough to follow the curves, the turnover of the plentiful entries, the drifts and the other places."""
        plentiful = range(self.network.plentiful)
        paces = [
            1 / self.longest_step,
            self._held(particles, t, interval, factors).turnover(particles, plentiful) / TURNOVER,
            *(_STRETCHES_PER_TIMESCALE / drift.timescale for drift in self.drifts.values()),
        ]
        pace = functools.reduce(jnp.fmax, paces)
        if self.coupling is None:
            return pace
        pace = jnp.fmax(pace, _LINKED_PER_YEAR / UNITS_PER_YEAR[self.model.time_unit])
        return lax.pmax(pace, PLACE)  # Linked places must all take the same stretches.

    def _through(self, stretch: Stretch, particles: Particles, length: Array, seeds: Seeds) -> Particles:
        """The five steps of one stretch."""
        core, followers = self._random_channels()
        particles = self._by_means(stretch, particles, length / 2, hashed_uniform(seeds[_PLENTIFUL], _FIRST_HALF))

        # The felt entries are those of the core that followers, or other places, depend on.
        averaged = self.network.felt if followers or self.coupling else ()
        particles, averages = stretch.run(particles, core, length, seeds[_CORE], averaged)
        if particles.lately is not None:
            particles = particles._replace(lately={name: averages[self._entry_of(name)] for name in particles.lately})

        if followers:
            core_at_end = {entry: particles.counts[entry] for entry in averages}
            on_average = particles.with_counts(averages)
            particles, _ = stretch.run(on_average, followers, length, seeds[_FOLLOWERS], of_followers=True)
            particles = particles.with_counts(core_at_end)

        particles = self._by_means(stretch, particles, length / 2, hashed_uniform(seeds[_PLENTIFUL], _SECOND_HALF))
        return self._after_drift(particles, length, seeds[_PLENTIFUL])

    def _by_means(self, stretch: Stretch, particles: Particles, length: Array, u: Column) -> Particles:
        """An Euler step of the flows among plentiful entries. One that is counted needs a whole, Poisson number."""
        amounts = {}
        for index, (channel, rate) in enumerate(zip(self.network.channels, stretch.rates(particles), strict=True)):
            if self._is_random(channel):
                continue
            is_counted = any(entry in self.network.noisy for entry in channel.gains)
            amounts[index] = poisson_quantile(u, rate * length) if is_counted else rate * length
        return stretch.moved(particles, amounts)

    def _after_drift(self, particles: Particles, length: Array, seeds: Seeds) -> Particles:
        """Each departure fades, and gains just the noise that keeps its standard deviation at the drift's size."""
        normals = [normal_quantile(hashed_uniform(seeds, _FIRST_DRIFT + i)) for i in range(len(self.drifts))]
        departures = []
        for drift, departure, normal in zip(self.drifts.values(), particles.departures, normals, strict=True):
            kept = jnp.exp(-length / drift.timescale)
            departures.append(kept * departure + drift.size * jnp.sqrt(1 - kept**2) * normal)
        return particles._replace(departures=departures)
