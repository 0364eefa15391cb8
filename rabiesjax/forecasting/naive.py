"""The naive forecasts that a model has to beat. Each place has its own level, and all share one dispersion.

A rule takes the past counts with the shape (places, periods), and NaN for a missing one. It gives the distribution of
the counts in the next `ahead` periods, with the shape (places, ahead).
"""

from collections.abc import Callable

import numpy as np
import scipy

from rabiesjax.engines.likelihoods import LIKELIHOODS, CountDistribution
from rabiesjax.engines.own_likelihood import OwnLikelihood
from rabiesjax.forecasting.scores import log_scores

_MOST_TRIALS = 200
"""At how many past times the recent level is tried out, to find its scatter."""
_LEAST_TOTAL = 0.5
"""A run of zeros counts as half a case, or the next case would be called impossible."""
_DISPERSIONS = (1e-4, 100)
"""From as good as Poisson to far wider than any series of rabies counts."""


def naive_likelihood(likelihood: str | OwnLikelihood, process_noise: bool) -> str:
    """A model with process noise is more scattered than its likelihood, so the naive rules may be too."""
    if isinstance(likelihood, OwnLikelihood):
        return "negative_binomial" if likelihood.counts else "normal"
    scattered = LIKELIHOODS[likelihood].counts and (process_noise or likelihood == "binomial")
    return "negative_binomial" if scattered else likelihood


def constant_mean(likelihood: str, past: np.ndarray, ahead: int) -> CountDistribution:
    """The mean of all past counts, with their scatter about it."""
    by_place = _present(past)
    levels = [_level(likelihood, counts) for counts in by_place]
    predicted = np.repeat(levels, [len(counts) for counts in by_place])
    noise = _best_noise(likelihood, np.concatenate(by_place), predicted)
    return _forecast(likelihood, past, levels, ahead, noise)


def recent_level(likelihood: str, past: np.ndarray, ahead: int) -> CountDistribution:
    """The mean of the last `ahead` counts, or of the later half if that is fewer, with this rule's past scatter."""
    levels, observed, predicted = [], [], []
    for counts in _present(past):
        window = max(1, min(ahead, len(counts) // 2))
        levels.append(_level_of_last(likelihood, counts, window))
        if len(counts) <= window:
            continue
        for origin in np.unique(np.linspace(window, len(counts) - 1, _MOST_TRIALS).round().astype(int)):
            following = counts[origin : origin + ahead]
            observed.append(following)
            predicted.append(np.full(len(following), _level_of_last(likelihood, counts[:origin], window)))
    noise = _best_noise(likelihood, np.concatenate(observed), np.concatenate(predicted))
    return _forecast(likelihood, past, levels, ahead, noise)


NAIVE_RULES: dict[str, Callable[[str, np.ndarray, int], CountDistribution]] = {
    "constant_mean": constant_mean,
    "recent_level": recent_level,
}


def _present(past: np.ndarray) -> list[np.ndarray]:
    return [counts[~np.isnan(counts)] for counts in past]


def _forecast(likelihood: str, past: np.ndarray, levels: list[float], ahead: int, noise: float) -> CountDistribution:
    """A place that has never reported is not one without cases, so it is given the mean level of the others."""
    has_reported = ~np.isnan(past).all(axis=1)
    by_place = np.where(has_reported, levels, np.mean(levels, where=has_reported))
    return CountDistribution(likelihood, np.outer(by_place, np.ones(ahead)), noise)


def _level(likelihood: str, values: np.ndarray) -> float:
    total = max(values.sum(), _LEAST_TOTAL) if LIKELIHOODS[likelihood].counts else values.sum()
    return float(total / max(len(values), 1))


def _level_of_last(likelihood: str, values: np.ndarray, window: int) -> float:
    """A window of zeros grows to take in the whole silence.

    Otherwise a place with no case for years would still expect half of one in each window, and be too easy to beat.
    """
    trailing_zeros = len(values) - len(np.trim_zeros(values, "b"))
    return _level(likelihood, values[-max(window, trailing_zeros) :])


def _best_noise(likelihood: str, observed: np.ndarray, mean: np.ndarray) -> float:
    """The dispersion or the spread of greatest likelihood."""
    if likelihood == "poisson":
        return 0.0
    if not LIKELIHOODS[likelihood].counts:
        least_spread = max(1e-5 * np.abs(observed).max(), 1e-12)  # A series that never moved would have none.
        return float(max(np.sqrt(np.mean((observed - mean) ** 2)), least_spread))

    def total_score(log_dispersion: float) -> float:
        return float(log_scores(CountDistribution(likelihood, mean, np.exp(log_dispersion)), observed).sum())

    best = scipy.optimize.minimize_scalar(total_score, bounds=np.log(_DISPERSIONS), method="bounded")
    return float(np.exp(best.x))
