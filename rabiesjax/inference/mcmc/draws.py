"""`Draws`: what the chains drew, and each number's summary."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from rabiesjax.inference.mcmc import convergence
from rabiesjax.inference.mcmc.modes import Group
from rabiesjax.inference.mcmc.nuts import Trace
from rabiesjax.inference.optimize.multistart import Fit

LEVEL = 0.95
QUANTILES = ((1 - LEVEL) / 2, 0.5, (1 + LEVEL) / 2)


def thinned(draws: Mapping[str, ArrayLike], weights: ArrayLike, count: int) -> dict[str, np.ndarray]:
    """`count` evenly spaced draws, from arrays of the shape (chains, draws), with chains weighted by `weights`."""
    _, length = np.shape(next(iter(draws.values())))
    total = np.cumsum(np.repeat(weights, length))
    chosen = np.searchsorted(total / total[-1], (np.arange(count) + 0.5) / count)
    return {name: np.array(values, dtype=float).ravel()[chosen] for name, values in draws.items()}


class Marginal(NamedTuple):
    """One number's posterior. `low` and `high` end the central 95%. A constant has NaN diagnostics."""

    mean: float
    sd: float
    low: float
    median: float
    high: float
    r_hat: float
    ess: float
    ess_tail: float

    @classmethod
    def of(cls, draws: np.ndarray, weights: np.ndarray | None = None) -> "Marginal":
        """From draws of the shape (chains, draws), with a weight for each chain. All NaN if a draw is not finite."""
        if not np.isfinite(draws).all():
            return cls(*[np.nan] * 8)
        if np.ptp(draws) <= 1e-9 * np.abs(draws).max():
            value = float(draws[0, 0])
            return cls(value, 0.0, value, value, value, np.nan, np.nan, np.nan)
        flat, each = draws.ravel(), None if weights is None else np.repeat(weights, draws.shape[1])
        mean = float(np.average(flat, weights=each))
        low, median, high = np.quantile(flat, QUANTILES, weights=each, method="inverted_cdf").tolist()
        sd = float(np.sqrt(np.average((flat - mean) ** 2, weights=each)))
        return cls(
            mean,
            sd,
            low,
            median,
            high,
            convergence.r_hat(draws),
            convergence.bulk_ess(draws),
            convergence.tail_ess(draws),
        )


@dataclass(frozen=True, eq=False, repr=False)
class Draws:
    fit: Fit
    draws: Mapping[str, np.ndarray]
    """Each free parameter and reproduction number, with the shape (chains, draws)."""
    trace: Trace
    groups: tuple[Group, ...]
    """One group, unless the chains settled in separate regions."""
    origins: tuple[int, ...]
    """For each chain, the place in `fit.starts` of the optimum at which it began."""
    dismissed: tuple[int, ...]
    """Optima that proved to hold almost no probability. Their chains were run again from the main one."""
    seed: int
    warmup: int
    acceptance: float = 0.9

    def __post_init__(self) -> None:
        object.__setattr__(self, "draws", MappingProxyType(dict(self.draws)))

    @functools.cached_property
    def summary(self) -> Mapping[str, Marginal]:
        return MappingProxyType({name: Marginal.of(draws, self.weights) for name, draws in self.draws.items()})

    @property
    def weights(self) -> np.ndarray:
        """Each chain's part of the probability. They are equal unless there are several groups."""
        parts = {chain: group.share / len(group.chains) for group in self.groups for chain in group.chains}
        return np.array([parts[chain] for chain in sorted(parts)])

    @property
    def chains_agree(self) -> bool:
        stuck = not np.ptp(self.trace.position, axis=1).all()
        return (
            len(self.groups) == 1
            and not stuck
            and not any(m.r_hat > convergence.DISAGREE for m in self.summary.values())
        )

    @property
    def divergences(self) -> int:
        """How many draws came from a trajectory that broke down, or that reached a point where the solve fails."""
        return int(self.trace.diverging.sum())

    @property
    def points(self) -> np.ndarray:
        """The draws in the unit cube, with the shape (chains, draws, parameters)."""
        return special.ndtr(self.trace.position)

    @property
    def sample_stats(self) -> dict[str, np.ndarray]:
        """The sampler's record of each draw, under ArviZ's names."""
        return {name: values for name, values in self.trace._asdict().items() if name != "position"}

    def thinned(self, count: int) -> dict[str, np.ndarray]:
        """`count` evenly spaced draws of the free parameters, with each chain in proportion to its weight."""
        return thinned({name: self.draws[name] for name in self.fit.problem.free}, self.weights, count)
