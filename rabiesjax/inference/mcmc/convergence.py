"""Whether chains have mixed: the rank-normalised diagnostics of Vehtari et al. (2021), Bayesian Analysis 16:667.

Draws have the shape (chains, draws). These are NumPy, since they run many times on arrays of changing shape.
"""

import numpy as np
from scipy import special

DISAGREE = 1.05  # the R-hat above which pooled draws are no answer
UNSETTLED = 1.01
ENOUGH_DRAWS = 400


def _split(draws: np.ndarray) -> np.ndarray:
    half = draws.shape[1] // 2
    return np.vstack([draws[:, :half], draws[:, -half:]])


def _scores(draws: np.ndarray) -> np.ndarray:
    """Normal scores of the ranks, with ties averaged."""
    _, which, ties = np.unique(draws, return_inverse=True, return_counts=True)
    ranks = (np.cumsum(ties) - (ties - 1) / 2)[which].reshape(draws.shape)
    return special.ndtri((ranks - 0.375) / (draws.size + 0.25))


def rank_correlation(first: np.ndarray, second: np.ndarray) -> float:
    return float(np.corrcoef(_scores(first).ravel(), _scores(second).ravel())[0, 1])


def r_hat(draws: np.ndarray) -> float:
    """The larger split R-hat of the ranks and of the ranked distances from the median. Inf if no chain moves."""
    halves, found = _split(draws), []
    for scores in map(_scores, (halves, np.abs(halves - np.median(halves)))):
        within, between = scores.var(axis=1, ddof=1).mean(), scores.mean(axis=1).var(ddof=1)
        found.append(np.sqrt(1 - 1 / halves.shape[1] + between / within) if within > 1e-20 else np.inf)
    return float(max(found))


def bulk_ess(draws: np.ndarray) -> float:
    """How many independent draws would place the centre as well."""
    return _ess(_scores(_split(draws)))


def tail_ess(draws: np.ndarray) -> float:
    """The same for the 5% and 95% quantiles, whichever is worse."""
    return min(_ess(_split(draws <= end).astype(float)) for end in np.quantile(draws, [0.05, 0.95]))


def _ess(draws: np.ndarray) -> float:
    """By Geyer's initial monotone sequence."""
    length, means = draws.shape[1], draws.mean(axis=1, keepdims=True)
    power = np.abs(np.fft.rfft(draws - means, 2 * length)) ** 2
    covariances = np.fft.irfft(power)[:, :length].mean(axis=0) / length
    if covariances[0] < 1e-20:
        return 1.0
    correlations = 1 - (covariances[0] * length / (length - 1) - covariances) / (covariances[0] + means.var(ddof=1))
    correlations[0] = 1
    pairs = correlations[: (length - 1) // 2 * 2].reshape(-1, 2).sum(axis=1)
    kept = np.argmax(np.r_[pairs[:-1], 0] <= 0)
    time = 2 * np.minimum.accumulate(pairs[:kept]).sum() - 1 + max(correlations[2 * kept], 0)
    return float(draws.size / max(time, 1 / np.log10(draws.size)))
