"""Whether one-step predictions are calibrated.

Each count's rank is the probability that its prediction gave to lower counts, with ties broken at random: the
randomised probability integral transform (Czado, Gneiting and Held 2009). Calibrated predictions have uniform ranks.
"""

from collections.abc import Iterator, Mapping
from typing import TypedDict

import numpy as np
import scipy

from rabiesjax.base.conventions import LEVEL
from rabiesjax.base.notices import Notice
from rabiesjax.base.wording import listed
from rabiesjax.engines.likelihoods import CountDistribution
from rabiesjax.forecasting.scores import sampled

_BINS = 10
_AT_ONCE = 250
"""How many counts are ranked at a time, which bounds the memory."""
_SIGNIFICANCE = 0.01
"""It is strict, since a warning that one sound fit in twenty raised would soon be ignored."""


class Calibration(TypedDict):
    """Where a series' counts fell in their one-step predictions."""

    ranks: list[int]
    """How many fell in each tenth of their distribution. Calibrated predictions fill them evenly."""
    inside: int
    counts: int
    p_value: float


def calibration(predicted: CountDistribution, observed: np.ndarray, random: np.random.Generator) -> Calibration:
    """Kolmogorov's test of the ranks and a binomial test of the band's coverage, with Bonferroni's correction."""
    present = np.flatnonzero(~np.isnan(observed))
    parts = []
    for part in np.array_split(present, -(-len(present) // _AT_ONCE)):
        draws, counts = sampled(predicted[part]), observed[part]
        parts.append((draws < counts).mean(axis=0) + random.random(len(part)) * (draws == counts).mean(axis=0))
    ranks = np.concatenate(parts)
    inside = int(np.sum(np.abs(ranks - 0.5) <= LEVEL / 2))
    tails = scipy.stats.binom.cdf(inside, len(ranks), LEVEL)
    return Calibration(
        ranks=np.histogram(ranks, _BINS, (0, 1))[0].tolist(),
        inside=inside,
        counts=len(ranks),
        p_value=float(min(1.0, 2 * min(scipy.stats.kstest(ranks, "uniform").pvalue, tails))),
    )


def calibration_warnings(calibrations: Mapping[str, Calibration], remedy: str) -> Iterator[Notice]:
    if names := [name for name, calibrated in calibrations.items() if calibrated["p_value"] < _SIGNIFICANCE]:
        text = (
            f"The one-step predictions of {listed(names)} are not calibrated: the counts do not scatter as the model "
            f"says, so its intervals and forecasts may be too narrow or too wide. {remedy}"
        )
        yield Notice("not_calibrated", text, series=names)
