"""Whether chains have mixed: the rank-normalised diagnostics of Vehtari et al. (2021), Bayesian Analysis 16:667.

Each chain is split into halves, so that a trend shows as a disagreement. The draws are replaced by the normal scores of
their ranks, so that heavy tails do no harm. Then, for n draws in each half,

    R-hat = sqrt((n - 1) / n + variance of the halves' means / mean of their variances),

which is 1 if all halves sample the same distribution. The effective sample size (ESS), which is how many independent
draws would serve as well, is

    ESS = draws / (1 + 2 * sum of the autocorrelations at lags from 1 up).

Draws have the shape (chains, draws). These are NumPy, since they run many times on arrays of changing shape.
"""

import numpy as np
from scipy import special

UNSETTLED = 1.01
"""The R-hat above which that paper advises more draws."""
DISAGREE = 1.05
"""The R-hat above which pooled draws are no answer: the chains' means then differ by 0.3 of a standard deviation."""
ENOUGH_DRAWS = 400
"""The effective sample size that it asks for, below which these diagnostics are themselves unreliable."""

_TAIL_QUANTILES = (0.05, 0.95)  # They are part of the definition of the tail ESS, whatever the level of our intervals.
_NO_VARIANCE = 1e-20  # What is left of a constant's variance after rounding is less.


def r_hat(draws: np.ndarray) -> float:
    """The larger split R-hat of the draws and of their distances from the median. It is inf if no chain moves.

    The second finds chains that agree on the centre but not on the spread.
    """
    halves = _split(draws)
    distances = np.abs(halves - np.median(halves))
    return float(max(_plain_r_hat(_normal_scores(halves)), _plain_r_hat(_normal_scores(distances))))


def bulk_ess(draws: np.ndarray) -> float:
    """How many independent draws would place the centre of the distribution as well."""
    return _ess(_normal_scores(_split(draws)))


def tail_ess(draws: np.ndarray) -> float:
    """How many independent draws would place the 5% and 95% quantiles as well, whichever is worse."""
    sizes = []
    for quantile in np.quantile(draws, _TAIL_QUANTILES):
        is_below = _split(draws <= quantile).astype(float)
        sizes.append(_ess(is_below))
    return min(sizes)


def rank_correlation(first: np.ndarray, second: np.ndarray) -> float:
    """The correlation of two numbers' normal scores, which is 1 or -1 if one is any monotone function of the other."""
    return float(np.corrcoef(_normal_scores(first).ravel(), _normal_scores(second).ravel())[0, 1])


def _split(draws: np.ndarray) -> np.ndarray:
    """Each chain's halves as chains of their own. The middle draw of an odd number is dropped."""
    half = draws.shape[1] // 2
    return np.vstack([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    """The normal quantile of each draw's rank among all, with ties averaged and Blom's offsets of 3/8 and 1/4."""
    _, which, ties = np.unique(draws, return_inverse=True, return_counts=True)
    mean_ranks = np.cumsum(ties) - (ties - 1) / 2
    ranks = mean_ranks[which].reshape(draws.shape)
    return special.ndtri((ranks - 3 / 8) / (draws.size + 1 / 4))


def _plain_r_hat(draws: np.ndarray) -> float:
    within = draws.var(axis=1, ddof=1).mean()
    between = draws.mean(axis=1).var(ddof=1)
    if not within > _NO_VARIANCE:
        return np.inf
    return np.sqrt(1 - 1 / draws.shape[1] + between / within)


def _ess(draws: np.ndarray) -> float:
    """With the sum of the autocorrelations cut short by Geyer's (1992) initial monotone sequence."""
    length, means = draws.shape[1], draws.mean(axis=1, keepdims=True)
    # The autocovariances come from the power spectrum. Padding to twice the length keeps the ends from wrapping round.
    power = np.abs(np.fft.rfft(draws - means, 2 * length)) ** 2
    covariances = np.fft.irfft(power)[:, :length].mean(axis=0) / length
    if covariances[0] < _NO_VARIANCE:
        return 1.0
    # The total variance includes that between chains, so chains that disagree count as correlated at every lag.
    within = covariances[0] * length / (length - 1)
    total = covariances[0] + means.var(ddof=1)
    correlations = 1 - (within - covariances) / total
    correlations[0] = 1

    # The sums of lags 0 and 1, 2 and 3 and so on are truly positive and falling. From where they are not, all is noise.
    pairs = correlations[: (length - 1) // 2 * 2].reshape(-1, 2).sum(axis=1)
    positive_pairs = np.argmax(np.r_[pairs[:-1], 0] <= 0)  # The appended 0 stops the sum if no pair does.
    falling = np.minimum.accumulate(pairs[:positive_pairs])
    # The last term adds the next even lag if it is positive, as Stan does.
    correlation_time = 2 * falling.sum() - 1 + max(correlations[2 * positive_pairs], 0)
    # Draws that alternate are worth more than their number. As in Stan, that is capped at log10(draws) times.
    return float(draws.size / max(correlation_time, 1 / np.log10(draws.size)))
