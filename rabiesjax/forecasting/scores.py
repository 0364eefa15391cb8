"""Scoring a forecast of counts, and the naive forecasts that a model has to beat.

A forecast is a `CountDistribution` with one entry for each count, or with a leading axis of equally likely runs.
"""

import numpy as np
import scipy
from numpy.typing import ArrayLike
from scipy import special

from rabiesjax.engines.likelihoods import LIKELIHOODS, SMALLEST_MEAN, CountDistribution, matched_cost
from rabiesjax.engines.own_likelihood import OwnLikelihood

BAND_LEVEL = 0.95
_MOST_TRIALS = 200
# The central intervals of the weighted interval score, as in Bracher, Ray, Gneiting and Reich (2021).
_OUTSIDE = np.array([0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9])[:, None]
_SAMPLES = 16_000


def log_scores(forecast: CountDistribution, observed: np.ndarray) -> np.ndarray:
    """Minus the log of the probability given to each count. Like the fit, it accepts fractions."""
    each = _log_scores(forecast, observed)
    return each if each.ndim == 1 else np.log(len(each)) - special.logsumexp(-each, axis=0)


def _log_scores(forecast: CountDistribution, observed: np.ndarray) -> np.ndarray:
    if isinstance(forecast.likelihood, OwnLikelihood):
        return np.asarray(forecast.cost(observed)) + forecast.family.counts * special.gammaln(np.abs(observed) + 1)
    if not forecast.family.counts:
        return -scipy.stats.norm.logpdf(observed, forecast.mean, forecast.noise)
    mean = np.maximum(forecast.mean, 0) + SMALLEST_MEAN
    constant = special.gammaln(observed + 1)
    if forecast.likelihood == "poisson":
        return constant + mean - observed * np.log(mean)
    if forecast.likelihood == "binomial":  # A run with fewer events than the count has next to no say.
        return (
            constant + matched_cost(observed, mean, forecast.noise, np) + 15 * (forecast.noise * observed < -1 - 1e-6)
        )
    size, excess = 1 / forecast.noise, forecast.noise * mean
    constant = constant + special.gammaln(size) - special.gammaln(observed + size)
    return constant + (observed + size) * np.log1p(excess) - observed * np.log(excess)


def sampled(forecast: CountDistribution) -> np.ndarray:
    """Many counts for each entry, along the first axis. They are the same each time."""
    mean, noise = map(np.atleast_2d, np.broadcast_arrays(forecast.mean, forecast.noise))
    copies = (-(-_SAMPLES // len(mean)), 1)
    mean = np.maximum(mean, 0) if forecast.family.counts else mean
    return forecast.family.draw(np.random.default_rng(0), np.tile(mean, copies), np.tile(noise, copies))


def quantiles(forecast: CountDistribution, levels: ArrayLike) -> np.ndarray:
    """With the shape (levels, counts)."""
    if (
        np.ndim(forecast.mean) > 1
        or forecast.likelihood == "binomial"
        or isinstance(forecast.likelihood, OwnLikelihood)
    ):
        return np.quantile(sampled(forecast), np.ravel(levels), axis=0, method="inverted_cdf").astype(float)
    tails = np.reshape(levels, (-1, 1))
    if not forecast.family.counts:
        return scipy.stats.norm.ppf(tails, forecast.mean, forecast.noise)
    mean = np.maximum(forecast.mean, 1e-6)
    if forecast.likelihood == "poisson":
        # SciPy's quantiles fail for huge means, where the normal limit is exact enough.
        exact = scipy.stats.poisson.ppf(tails, np.minimum(mean, 1e9))
        return np.where(mean < 1e9, exact, scipy.stats.norm.ppf(tails, mean, np.sqrt(mean)))
    exact = scipy.stats.nbinom.ppf(tails, 1 / forecast.noise, 1 / (1 + forecast.noise * np.minimum(mean, 1e9)))
    return exact * np.maximum(mean / 1e9, 1)


def central_band(forecast: CountDistribution) -> np.ndarray:
    """The lower and upper ends, for each count."""
    return quantiles(forecast, [(1 - BAND_LEVEL) / 2, (1 + BAND_LEVEL) / 2])


def expected(forecast: CountDistribution) -> np.ndarray:
    return np.atleast_2d(forecast.mean).mean(axis=0)


def interval_scores(forecast: CountDistribution, observed: np.ndarray) -> np.ndarray:
    """The weighted interval score of each count: its absolute error, generalised to a whole distribution."""
    found = quantiles(forecast, np.r_[0.5, _OUTSIDE[:, 0] / 2, 1 - _OUTSIDE[:, 0] / 2])
    median, (low, high) = found[0], np.split(found[1:], 2)
    weighted = _OUTSIDE / 2 * (high - low) + np.maximum(low - observed, 0) + np.maximum(observed - high, 0)
    return (np.abs(observed - median) / 2 + weighted.sum(axis=0)) / (len(_OUTSIDE) + 0.5)


def naive_likelihood(likelihood: str | OwnLikelihood, by_chance: bool) -> str:
    """A model with chance of its own is more scattered than its likelihood, so the naive rules may be too."""
    if isinstance(likelihood, OwnLikelihood):
        return "negative_binomial" if likelihood.counts else "normal"
    scattered = LIKELIHOODS[likelihood].counts and (by_chance or likelihood == "binomial")
    return "negative_binomial" if scattered else likelihood


def constant_mean(likelihood: str, past: np.ndarray, count: int) -> CountDistribution:
    """The mean of all past counts, with their scatter about it."""
    level = _level(likelihood, past)
    return CountDistribution(likelihood, np.full(count, level), best_noise(likelihood, past, np.full(len(past), level)))


def recent_level(likelihood: str, past: np.ndarray, count: int) -> CountDistribution:
    """The mean of the last `count` counts, or of the later half if that is fewer, with this rule's past scatter."""
    window = max(1, min(count, len(past) // 2))
    cuts = np.unique(np.linspace(window, len(past) - 1, _MOST_TRIALS).round().astype(int))
    later = [past[cut : cut + count] for cut in cuts]
    levels = np.repeat([_level(likelihood, past[cut - window : cut]) for cut in cuts], [len(one) for one in later])
    noise = best_noise(likelihood, np.concatenate(later), levels)
    return CountDistribution(likelihood, np.full(count, _level(likelihood, past[-window:])), noise)


def _level(likelihood: str, values: np.ndarray) -> float:
    """A run of zeros counts as half a case, or the next case would be called impossible."""
    return float(max(values.sum(), 0.5) / len(values) if LIKELIHOODS[likelihood].counts else values.mean())


def best_noise(likelihood: str, observed: np.ndarray, mean: np.ndarray) -> float:
    """The dispersion or spread of greatest likelihood."""
    if likelihood == "poisson":
        return 0.0
    if not LIKELIHOODS[likelihood].counts:
        return float(max(np.sqrt(np.mean((observed - mean) ** 2)), 1e-5 * np.abs(observed).max(), 1e-12))
    best = scipy.optimize.minimize_scalar(
        lambda x: log_scores(CountDistribution(likelihood, mean, np.exp(x)), observed).sum(),
        bounds=np.log([1e-4, 100]),
        method="bounded",
    )
    return float(np.exp(best.x))
