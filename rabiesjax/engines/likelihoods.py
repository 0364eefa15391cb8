"""How reported counts scatter around their expected value."""

from collections.abc import Callable
from dataclasses import dataclass
from types import EllipsisType

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from scipy import special

from rabiesjax.engines.own_likelihood import OwnLikelihood
from rabiesjax.runtime.arrays import Array, ArrayModule, Numbers

SMALLEST_MEAN = 1e-50  # keeps a count finite where the model expects none
_LARGEST_MEAN = 1e18  # that NumPy can draw a Poisson count for
_Index = int | slice | EllipsisType | np.ndarray | None


@dataclass(frozen=True)
class Likelihood:
    """A family of distributions, with a `mean` and perhaps a `noise`: a dispersion or a spread."""

    counts: bool
    """Whether it is for whole numbers."""
    noise_name: str | None
    """What a recipe calls the noise, if it can be set or fitted."""
    cost: Callable[[Array, Array, Numbers], Array]
    """`cost(observed, mean, noise)`: minus the log-likelihood, less log(observed!) for counts."""
    variance: Callable[[Array, Numbers], Array]
    noise_information: Callable[[Array, Numbers], Array]
    """The Fisher information in log(noise), or an approximation that is good enough to steer by."""
    draw: Callable[[np.random.Generator, Array, Numbers], np.ndarray]


def _negative_binomial_cost(observed: Array, mean: Array, dispersion: Numbers) -> Array:
    size = 1 / dispersion
    excess = dispersion * mean
    return gammaln(size) - gammaln(observed + size) + (observed + size) * jnp.log1p(excess) - observed * jnp.log(excess)


def _draw_poisson(random: np.random.Generator, mean: Array) -> np.ndarray:
    return random.poisson(np.minimum(mean, _LARGEST_MEAN))


def matched_cost(observed: Array, mean: Array, dispersion: Numbers, xp: ArrayModule = jnp) -> Array:
    """The negative binomial, continued through the Poisson to a dispersion of -1/n, which is the binomial of n trials.

    A count above n is scored as if there had been just enough trials, so that it is unlikely and not impossible.
    """
    log_gamma = special.gammaln if xp is np else gammaln
    dispersion = xp.maximum(dispersion, -1 / xp.maximum(observed, SMALLEST_MEAN))
    slight = xp.abs(dispersion) * (observed + mean + 1) < 1e-3  # where the exact form would lose its digits
    safe = xp.where(slight, 1.0, dispersion)
    size = 1 / xp.abs(safe)
    low = xp.where(safe > 0, size, xp.maximum(size - observed, 0.0) + 1)
    arrangements = log_gamma(low + observed) - log_gamma(low) - observed * xp.log(size)
    exact = (observed + 1 / safe) * xp.log1p(xp.maximum(safe * mean, 1e-12 - 1)) - arrangements
    first = ((observed - mean) ** 2 - observed) / 2
    second = observed * (observed - 1) * (2 * observed - 1) / 12 - observed * mean**2 / 2 + mean**3 / 3
    return xp.where(slight, mean - dispersion * first + dispersion**2 * second, exact) - observed * xp.log(mean)


def _draw_matched(random: np.random.Generator, mean: Array, dispersion: Numbers) -> np.ndarray:
    mean, dispersion = np.broadcast_arrays(mean, np.nan_to_num(dispersion))
    over, is_binomial = np.maximum(dispersion, 1e-12), dispersion * mean < -1e-6
    trials = is_binomial * np.ceil(-1 / np.minimum(dispersion, -1e-12) - 1e-9).astype(int)
    binomial = random.binomial(trials, np.clip(mean / np.maximum(trials, 1), 0, 1))
    return np.where(is_binomial, binomial, _draw_poisson(random, random.gamma(1 / over, over * mean)))


def _normal(noise_name: str | None) -> Likelihood:
    def cost(observed: Array, mean: Array, spread: Numbers) -> Array:
        return ((observed - mean) / spread) ** 2 / 2 + jnp.log(spread * np.sqrt(2 * np.pi))

    return Likelihood(
        counts=False,
        noise_name=noise_name,
        cost=cost,
        variance=lambda mean, spread: spread**2 + 0 * mean,
        noise_information=lambda mean, spread: 2 + 0 * mean,
        draw=lambda random, mean, spread: random.normal(mean, spread),
    )


_NEGATIVE_BINOMIAL = Likelihood(
    counts=True,
    noise_name="dispersion",  # which is 1 / size
    cost=_negative_binomial_cost,
    variance=lambda mean, dispersion: mean + dispersion * mean**2,
    noise_information=lambda mean, dispersion: (dispersion * mean / (1 + dispersion * mean)) ** 2 / 2,
    draw=lambda random, mean, dispersion: _draw_poisson(random, random.gamma(1 / dispersion, dispersion * mean)),
)

LIKELIHOODS = {
    "poisson": Likelihood(
        counts=True,
        noise_name=None,
        cost=lambda observed, mean, _: mean - observed * jnp.log(mean),
        variance=lambda mean, _: mean,
        noise_information=lambda mean, _: 0 * mean,
        draw=lambda random, mean, _: _draw_poisson(random, mean),
    ),
    "negative_binomial": _NEGATIVE_BINOMIAL,
    # With process noise, each whole animal is reported or not, and the dispersion adds to that. The negative binomial
    # would count the chance in their number twice, and a fit would lower the share reported to be rid of it. About one
    # smooth run, their number is not drawn, and the two are the same.
    "overdispersed_binomial": _NEGATIVE_BINOMIAL,
    # Each event is reported with the probability `reporting`. Its noise is a dispersion of either sign, which follows
    # from the true number's mean and variance, so it also serves the moment filter for any count.
    "binomial": Likelihood(
        counts=True,
        noise_name=None,
        cost=matched_cost,
        variance=lambda mean, dispersion: mean + dispersion * mean**2,
        noise_information=lambda mean, _: 0 * mean,
        draw=_draw_matched,
    ),
    "normal": _normal("spread"),
    # A normal whose spread, shared by all such series, is the root mean square of the residuals. It has the same
    # optimum as the sum of squares, and unlike that sum it can be weighed against priors and cut for an interval.
    "least_squares": _normal(None),
}


def family_of(likelihood: str | OwnLikelihood) -> Likelihood | OwnLikelihood:
    return LIKELIHOODS[likelihood] if isinstance(likelihood, str) else likelihood


class CountDistribution(eqx.Module):
    """The distribution of each count of a series. `noise` is one number, or one for each count."""

    likelihood: str | OwnLikelihood = eqx.field(static=True)
    mean: Array
    noise: Numbers

    @property
    def family(self) -> Likelihood | OwnLikelihood:
        return family_of(self.likelihood)

    def __getitem__(self, which: _Index | tuple[_Index, ...]) -> "CountDistribution":
        """Some of the entries, on the host."""
        return CountDistribution(self.likelihood, self.mean[which], np.broadcast_to(self.noise, self.mean.shape)[which])

    def residuals(self, observed: np.ndarray) -> np.ndarray:
        """Each count's distance from its mean, in standard deviations, on the host. NaN where it is missing."""
        return (observed - self.mean) / np.sqrt(np.maximum(self.family.variance(self.mean, self.noise), SMALLEST_MEAN))

    def cost(self, observed: Array) -> Array:
        return self.family.cost(observed, self._usable_mean(), self.noise)

    def variance(self) -> Array:
        return self.family.variance(self._usable_mean(), self.noise)

    def noise_information(self) -> Array:
        return self.family.noise_information(self._usable_mean(), self.noise)

    def _usable_mean(self) -> Array:
        if not self.family.counts:
            return self.mean
        return jnp.where(self.mean < 0, 0.0, self.mean) + SMALLEST_MEAN
