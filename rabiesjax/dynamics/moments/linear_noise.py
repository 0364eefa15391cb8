"""The linear noise approximation: how the mean m and the covariance P of a network's counts move through time.

The approximation is van Kampen's (1992), and a filter restarts it at each count, as Fearnhead, Giagos and Sherlock
(2014) do. With S the change that each channel makes, r their rates, c their clustering and J the Jacobian of m',

    m' = f(m) = S r(m)        P' = J P + P J^T + D        D = S diag((1 + c) r) S^T + Q

Each parameter that drifts adds its departure z to the end of m. It is an Ornstein-Uhlenbeck process, so z' is
-z / timescale, and it adds 2 size^2 / timescale to the diagonal of Q. Plentiful entries have a mean but no variance,
so P and J cover only the others, which are called noisy.

A dog is rabid for days while counts are monthly, so these equations are stiff, and they are solved by an exponential
integrator (Hochbruck and Ostermann 2010). A step of length h from the mean m0 goes as follows.

1. Linearise: f(m0 + x) = f(m0) + J x + R(x).
2. Solve x' = f(m0) + J x to h/2 and to h. The `propagator` does that, however stiff J is.
3. Average the remainder R and the diffusion D over the step by Simpson's rule, from their values at 0, h/2 and h.
4. Correct the mean by what that average R adds, and carry P across the step with that average D.

The size of the correction sets the next step. Step sizes vary smoothly with the parameters, so the likelihood does too.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import equinox.internal as eqxi
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from rabiesjax.dynamics.coupling import Coupling
from rabiesjax.dynamics.drift import Drift, drifted
from rabiesjax.dynamics.moments.propagator import DOUBLINGS, apply, product, propagator, sandwich
from rabiesjax.dynamics.network import Network
from rabiesjax.dynamics.timeline import Interval
from rabiesjax.model.events import Pulse
from rabiesjax.model.model import Model
from rabiesjax.runtime.arrays import Array, Matrix, Scalar, Vector
from rabiesjax.runtime.compiler import dependent_on

# The longest step, times the fastest rate of decay. The propagator's short step is then 0.6 over that rate, where its
# cubic series for the exponential is within about 1%.
_STABLE_STEP = 0.6 * 2**DOUBLINGS

# What one step may do. These are judgements, which trade the accuracy of the likelihood against the number of steps.
_OF_DEVIATION = 0.05  # The correction to a count n may be this share of sqrt(n), its Poisson standard deviation,
_OF_COUNT = 3e-4  # plus this share of n if it is noisy,
_OF_PLENTY = 5e-3  # or this share if it is plentiful.
_GROWTH_PER_STEP = 0.7  # The number infected may change by this share of its mean over the step: about a doubling.

_REFUSED = 6.0  # A step that proves this many times too long is taken again.
_MOST_SHRINKING = 30  # It is then at most this many times shorter, since its error, which may be NaN, is no guide.


class Moments(NamedTuple):
    mean: Vector
    covariance: Matrix
    """Of the noisy entries, which are the last."""
    pace: Array
    """The steps per unit of time that were last needed; with fixed steps, how many times too long the worst was."""


@dataclass(frozen=True)
class LinearNoise:
    """The moment equations of one network, at one set of parameters."""

    network: Network
    model: Model
    drifts: Mapping[str, Drift]
    longest_step: Scalar
    coupling: Coupling | None = None
    fixed_steps: int | None = None
    """For each interval, in place of step control. Linked places need that, and so does reverse mode."""

    @property
    def size(self) -> int:
        return self.network.size + len(self.drifts)

    def start(self, variances: Sequence[Array]) -> Moments:
        """From the model's initial state, whose entries are independent and have these variances."""
        mean = self.network.initial(self.model) + [jnp.zeros(())] * len(self.drifts)
        diagonal = [*variances[self.network.plentiful :], *(drift.size**2 for drift in self.drifts.values())]
        return Moments(jnp.stack(mean), jnp.diag(jnp.stack(diagonal)), pace=jnp.float64(0))

    def advance(self, moments: Moments, interval: Interval, most_steps: Array) -> tuple[Moments, Array]:
        """The moments at the end of the interval, and the number of steps. They are NaN if that was not enough."""
        if self.fixed_steps is not None:
            return self._by_fixed_steps(moments, interval, self.fixed_steps), jnp.int64(0)

        def unfinished(carry: tuple[Moments, Array, Array]) -> Array:
            _, left, steps = carry
            return (left > 0) & (steps < most_steps)

        def step(carry: tuple[Moments, Array, Array]) -> tuple[Moments, Array, Array]:
            moments, left, steps = carry
            running = unfinished(carry)
            t = interval.start + interval.length - left
            moments, taken = self._step(moments, t, jnp.where(running, left, 0.0), interval)
            return moments, left - taken, steps + running

        # Runs of a batch that have arrived take steps of no length, which is cheaper than masking them.
        start = (moments, *dependent_on(moments.pace, (interval.length, jnp.int64(0))))
        moments, left, steps = lax.while_loop(lambda carry: eqxi.unvmap_any(unfinished(carry)), step, start)
        return moments._replace(mean=jnp.where(left == 0, moments.mean, jnp.nan)), steps

    def _by_fixed_steps(self, moments: Moments, interval: Interval, count: int) -> Moments:
        @jax.checkpoint
        def step(moments: Moments, i: Array) -> tuple[Moments, None]:
            length = interval.length / count
            return self._step(moments, interval.start + i * length, length, interval)[0], None

        return lax.cond(interval.length > 0, lambda: lax.scan(step, moments, jnp.arange(count))[0], lambda: moments)

    def pulsed(self, moments: Moments, pulse: Pulse, fraction: Array) -> Moments:
        """Each individual is moved with the probability `fraction`, so the number moved is binomial.

        With q that fraction, s the source, v the change that one move makes, and A = I + q v e_s^T,

            m becomes m + q m_s v        P becomes A P A^T + q (1 - q) m_s v v^T
        """
        first, unit = self.network.plentiful, np.eye(self.size)
        for source, target in self.network.pulse_moves(pulse):
            signs = (0 if target is None else unit[target]) - unit[source]
            moved, noisy_signs = fraction * moments.mean[source], signs[first:]
            covariance = moments.covariance
            if noisy_signs.any():
                covariance = sandwich((unit + fraction * np.outer(signs, unit[source]))[first:, first:], covariance)
                covariance += moved * (1 - fraction) * np.outer(noisy_signs, noisy_signs)
            moments = Moments(moments.mean + moved * signs, covariance, moments.pace)
        return moments

    def _step(self, moments: Moments, t: Scalar, left: Array, interval: Interval) -> tuple[Moments, Array]:
        """One step of at most `left`, and its length."""
        first = self.network.plentiful  # the position of the first noisy entry
        mean = moments.mean
        visiting = self._visiting(mean)

        # 1. Linearise, and choose the step.
        def of_noisy(noisy: Vector) -> tuple[Vector, tuple[Vector, Vector]]:
            change, noise = self._field(jnp.concatenate([mean[:first], noisy]), visiting, t, interval)
            return change[first:], (change, noise)

        jacobian, (change, noise) = jax.jacfwd(of_noisy, has_aux=True)(mean[first:])
        # The fastest rate of decay, by Gershgorin's bound, with each pair of entries scaled to be equally large.
        fastest = jnp.max(jnp.sum(jnp.sqrt(jnp.abs(jacobian * jacobian.T) + 1e-300), axis=1))
        pace = jnp.maximum(jnp.maximum(moments.pace, 1 / self.longest_step), fastest / _STABLE_STEP)
        step = left if self.fixed_steps else jnp.where(left * pace > 1, 1 / (pace + 1e-100), left)

        # 2. Solve the linear part. The plentiful entries take an Euler step.
        linear, noisy_shifts = propagator(jacobian, step, change[first:])
        reach = step * np.array([0.5, 1.0])  # The linear part is solved to the middle of the step and to its end.
        shifts = jnp.concatenate([reach[:, None] * change[:first], noisy_shifts], axis=1)
        ahead = mean + shifts

        # 3. Average the remainder, which is 0 at the start, and the noise.
        changes, noises = jax.vmap(self._field, (0, 0, 0, None))(ahead, self._visiting(ahead.T), t + reach, interval)
        linear_change = jnp.pad(product(noisy_shifts, jacobian.T), ((0, 0), (first, 0)))
        remainders = changes - change - linear_change
        remainder = (4 * remainders[0] + remainders[1]) / 6
        mean_noise = (noise + 4 * noises[0] + noises[1]) / 6

        # 4. Correct the mean, and carry the covariance.
        noisy_correction, covariance = linear.carry(remainder[first:], self._diffusion(mean_noise), moments.covariance)
        correction = jnp.concatenate([step * remainder[:first], noisy_correction])
        later = mean + shifts[1] + correction
        is_count = np.arange(self.size) < self.network.size  # A drift's departure, unlike a count, may be negative.
        later = jnp.where(is_count & (later < 0), 0.0, later)

        too_long = self._too_long(mean, later, correction)
        if self.fixed_steps:  # No step can be refused, so the worst is only recorded, for the caller to judge.
            worst = jnp.maximum(too_long, _REFUSED * step * fastest / _STABLE_STEP)
            return Moments(later, covariance, jnp.maximum(moments.pace, lax.stop_gradient(worst) / _REFUSED)), step
        needed = too_long / jnp.where(step > 0, step, 1.0)  # The pace at which this step would have been just right.
        # Where the rates are not finite even at the start, no shorter step would help, and the NaN is let through.
        kept = (too_long < _REFUSED) | ~jnp.isfinite(change.sum())
        needed = jnp.where(kept, needed, jnp.fmin(needed, _MOST_SHRINKING / jnp.where(step > 0, step, 1.0)))
        # A sliver of a step, at the end of an interval, counts for as little as it is long.
        weight = jnp.minimum(step * jnp.maximum(needed, pace), 1.0)
        stepped = Moments(
            mean=jnp.where(kept, later, mean),
            covariance=jnp.where(kept, covariance, moments.covariance),
            pace=moments.pace + weight * (needed - moments.pace),
        )
        return stepped, jnp.where(kept, step, 0.0)

    def _too_long(self, before: Vector, after: Vector, correction: Vector) -> Array:
        """How many times longer a step was than it should have been.

        A correction grows as the square of the step, and the growth of infection in proportion to it. So the fourth
        root of this sum is in proportion to the step, and is a smooth stand-in for the largest of its terms.
        """
        size = jnp.abs(before) + 1
        share = np.where(np.arange(self.size) < self.network.plentiful, _OF_PLENTY, _OF_COUNT)
        errors = correction / (_OF_DEVIATION * jnp.sqrt(size) + share * size)
        infected = np.isin(np.arange(self.size), self.network.infected)
        growth = jnp.sum(infected * (after - before)) / (1 + jnp.sum(infected * (after + before)) / 2)
        return (jnp.sum(errors**2) + (growth / _GROWTH_PER_STEP) ** 4 + 1e-100) ** 0.25

    def _visiting(self, mean: Array) -> dict[str, jax.Array]:
        """Other places are felt through their means."""
        if self.coupling is None:
            return {}
        spreaders = {name: jnp.maximum(mean[self.network.entries_of(name)[0]], 0.0) for name in self.coupling.spreading}
        return self.coupling.visiting(spreaders, self.model.parameters)

    def _field(
        self, mean: Vector, visiting: dict[str, jax.Array], t: Scalar, interval: Interval
    ) -> tuple[Vector, Vector]:
        """The derivative of the mean, and the rate at which each source of noise adds variance."""
        network, entries = self.network, list(mean)
        counts, departures = entries[: network.size], entries[network.size :]
        parameters = drifted(self.model, interval.parameters(self.model.parameters, t), self.drifts, departures)
        rates, clusterings = network.rates(self.model, t, counts, parameters | visiting)
        noise = []
        for j in self._noisy_channels:
            clustering = clusterings[j]
            noise.append(rates[j] if clustering is None else rates[j] * (1 + clustering))
        noise += [2 * drift.size**2 / drift.timescale for drift in self.drifts.values()]
        fading = [-x / drift.timescale for x, drift in zip(departures, self.drifts.values(), strict=True)]
        return jnp.stack(network.net_change(rates) + fading), jnp.stack(noise)

    @property
    def _noisy_channels(self) -> list[int]:
        """The channels that change a noisy entry."""
        channels = enumerate(self.network.channels)
        return [j for j, channel in channels if any(entry in self.network.noisy for entry, _ in channel.changes)]

    def _diffusion(self, noise: Vector) -> Matrix:
        """D, from the sources of noise that `_field` gives."""
        unit = np.eye(self.size)[:, self.network.plentiful :]
        channels = [self.network.channels[j] for j in self._noisy_channels]
        # Each source of noise has an effect on the noisy entries: a column of S, or a unit step in a drift.
        effects = [sum(sign * unit[entry] for entry, sign in channel.changes) for channel in channels]
        effects += list(unit[self.network.size :])
        outer_products = np.stack([np.outer(effect, effect) for effect in effects], axis=-1)
        return apply(outer_products, jnp.maximum(noise, 0.0))
