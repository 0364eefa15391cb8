"""Summaries and proper scores of a forecast of counts. For both scores, lower is better.

A forecast is a `CountDistribution`. With one axis, it has an entry for each count. With more, the first holds equally
likely runs, and the forecast is their mixture.
"""

import math

import numpy as np
import scipy
from numpy.typing import ArrayLike
from scipy import special

from rabiesjax.base.conventions import TAILS
from rabiesjax.engines.likelihoods import SMALLEST_MEAN, CountDistribution, matched_cost
from rabiesjax.engines.own_likelihood import OwnLikelihood

_OUTSIDE = np.array([0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9])[:, None]
"""The probabilities outside the central intervals of the weighted interval score."""
_SAMPLES, _MOST_NUMBERS = 16_000, 2 * 10**7
"""How many counts to draw for each entry, which leaves 400 beyond each end of a band; and the most for all entries."""
_TOO_FEW_EVENTS = 15
"""The added cost of a run that has fewer events than a binomial count reports. It then has next to no say."""
_LARGEST_EXACT_MEAN = 1e9
"""SciPy's quantiles of counts fail beyond this mean."""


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
    if forecast.likelihood == "binomial":
        too_few_events = forecast.noise * observed < -1 - 1e-6  # The noise of a binomial of n trials is -1 / n.
        return constant + matched_cost(observed, mean, forecast.noise, np) + _TOO_FEW_EVENTS * too_few_events
    size, excess = 1 / forecast.noise, forecast.noise * mean
    constant = constant + special.gammaln(size) - special.gammaln(observed + size)
    return constant + (observed + size) * np.log1p(excess) - observed * np.log(excess)


def sampled(forecast: CountDistribution) -> np.ndarray:
    """Many counts for each entry, along the first axis. They are the same each time."""
    mean, noise = map(np.atleast_2d, np.broadcast_arrays(forecast.mean, forecast.noise))
    wanted = min(_SAMPLES, _MOST_NUMBERS / max(mean[0].size, 1))
    copies = (math.ceil(wanted / len(mean)), *[1] * (mean.ndim - 1))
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
        # For a huge mean the normal limit is exact enough.
        exact = scipy.stats.poisson.ppf(tails, np.minimum(mean, _LARGEST_EXACT_MEAN))
        return np.where(mean < _LARGEST_EXACT_MEAN, exact, scipy.stats.norm.ppf(tails, mean, np.sqrt(mean)))
    exact = scipy.stats.nbinom.ppf(
        tails, 1 / forecast.noise, 1 / (1 + forecast.noise * np.minimum(mean, _LARGEST_EXACT_MEAN))
    )
    return exact * np.maximum(mean / _LARGEST_EXACT_MEAN, 1)


def central_band(forecast: CountDistribution) -> np.ndarray:
    """The lower and upper ends, for each count."""
    return quantiles(forecast, TAILS)


def expected(forecast: CountDistribution) -> np.ndarray:
    """The mean of each count."""
    return np.atleast_2d(forecast.mean).mean(axis=0)


def interval_scores(forecast: CountDistribution, observed: np.ndarray) -> np.ndarray:
    """The weighted interval score of each count (Bracher, Ray, Gneiting and Reich 2021).

    It is the absolute error, generalised to a whole distribution. Each central interval is charged for its width, and
    for the distance by which it misses the count.
    """
    ends = quantiles(forecast, np.r_[0.5, _OUTSIDE[:, 0] / 2, 1 - _OUTSIDE[:, 0] / 2])
    median, (low, high) = ends[0], np.split(ends[1:], 2)
    misses = np.maximum(low - observed, 0) + np.maximum(observed - high, 0)
    by_interval = _OUTSIDE / 2 * (high - low) + misses
    return (np.abs(observed - median) / 2 + by_interval.sum(axis=0)) / (len(_OUTSIDE) + 0.5)
