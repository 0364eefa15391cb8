"""`Draws`: what the chains drew, and each number's summary.

Chains that have mixed all count alike. But chains may settle in separate regions of the posterior, and how many end up
in each says nothing of its probability. Chains in one region form a *group*, whose share of the probability is
estimated from the posterior density at its draws (Gelfand and Dey 1994). A chain's weight is its group's share, divided
among the group's chains, and every mean, quantile and thinned sample here uses those weights.
"""

import abc
import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from rabiesjax.base.conventions import BAND
from rabiesjax.base.tabular import Tabular, by_column
from rabiesjax.engines.resampling import systematic
from rabiesjax.inference.mcmc import convergence
from rabiesjax.inference.mcmc.modes import Group
from rabiesjax.inference.mcmc.nuts import Trace
from rabiesjax.inference.optimize.multistart import Fit
from rabiesjax.inference.places.search import PlacesFit
from rabiesjax.problem.problem import Problem

_ROUNDING = 1e-9  # Draws that differ by less than this share of their size are one constant.


def thinned(draws: Mapping[str, ArrayLike], weights: ArrayLike, count: int) -> dict[str, np.ndarray]:
    """Fewer draws, evenly spaced through the chains and equally weighted, by systematic resampling.

    Args:
        draws: Each number's draws, with the shape (chains, draws).
        weights: One for each chain.
        count: How many to keep.

    Returns:
        Each number's `count` draws.
    """
    _, length = np.shape(next(iter(draws.values())))
    by_draw = np.repeat(weights, length)
    chosen = systematic(by_draw / by_draw.sum(), count)
    return {name: np.array(values, dtype=float).ravel()[chosen] for name, values in draws.items()}


class Marginal(NamedTuple):
    """One number's posterior. The last three fields are NaN for a constant.

    Attributes:
        mean: The posterior mean.
        sd: The standard deviation.
        low: The lower end of the central 95% interval.
        median: The median.
        high: The interval's upper end.
        r_hat: The rank-normalised split R-hat, which should be 1.01 or less.
        ess: How many independent draws would place the centre as well.
        ess_tail: The same for the tails.
    """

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
            return cls(*[np.nan] * len(cls._fields))
        if np.ptp(draws) <= _ROUNDING * np.abs(draws).max():
            value = float(draws[0, 0])
            return cls(
                mean=value, sd=0.0, low=value, median=value, high=value, r_hat=np.nan, ess=np.nan, ess_tail=np.nan
            )
        pooled = draws.ravel()
        by_draw = None if weights is None else np.repeat(weights, draws.shape[1])
        mean = float(np.average(pooled, weights=by_draw))
        low, median, high = np.quantile(pooled, BAND, weights=by_draw, method="inverted_cdf").tolist()
        return cls(
            mean=mean,
            sd=float(np.sqrt(np.average((pooled - mean) ** 2, weights=by_draw))),
            low=low,
            median=median,
            high=high,
            r_hat=convergence.r_hat(draws),
            ess=convergence.bulk_ess(draws),
            ess_tail=convergence.tail_ess(draws),
        )


@dataclass(frozen=True, eq=False, repr=False)
class Chains(Tabular, abc.ABC):
    """The chains and their summaries, for one place or many."""

    fit: Fit | PlacesFit
    """From whose optima the chains began."""
    draws: Mapping[str, np.ndarray]
    """Each free parameter and reproduction number, with the shape (chains, draws)."""
    trace: Trace
    """The sampler's record of each draw."""
    groups: tuple[Group, ...]
    """One group, unless the chains settled in separate regions. The heaviest is first."""
    origins: tuple[int, ...]
    """For each chain, the index of the optimum at which it began."""
    dismissed: tuple[int, ...]
    """Optima that proved to hold almost no probability. Their chains were run again from the main one."""
    seed: int
    warmup: int
    """The iterations that each chain spent on tuning."""
    acceptance: float = 0.9
    """The acceptance rate that they tuned for."""

    def __post_init__(self) -> None:
        # The summaries are cached, so the draws must not be changed under them.
        object.__setattr__(self, "draws", MappingProxyType(dict(self.draws)))

    @property
    def problem(self) -> Problem:
        """What was sampled. For many places it is that of the first, whose free numbers all have."""
        return self.fit.problem

    @property
    @abc.abstractmethod
    def points(self) -> np.ndarray:
        """The draws with each parameter scaled from 0 to 1 between its bounds, in the shape (chains, draws, free)."""

    @property
    @abc.abstractmethod
    def warnings(self) -> tuple[str, ...]:
        """Sentences on what the chains may have missed."""

    @property
    def main_names(self) -> list[str]:
        """The sampled numbers that a short description gives."""
        return list(self.draws)

    @functools.cached_property
    def summary(self) -> Mapping[str, Marginal]:
        """By name, each number's `mean`, `sd`, `low`, `median`, `high`, `r_hat`, `ess` and `ess_tail`."""
        return MappingProxyType({name: Marginal.of(draws, self.weights) for name, draws in self.draws.items()})

    @property
    def weights(self) -> np.ndarray:
        """Each chain's part of the probability. They are equal unless there are several groups."""
        weights = np.zeros(sum(len(group.chains) for group in self.groups))
        for group in self.groups:
            weights[list(group.chains)] = group.share / len(group.chains)
        return weights

    @property
    def chains_agree(self) -> bool:
        """Whether the pooled draws are an answer: there is one group, every chain moved, and no R-hat is over 1.05."""
        all_moved = np.ptp(self.trace.position, axis=1).all()
        if len(self.groups) > 1 or not all_moved:
            return False
        return not any(marginal.r_hat > convergence.DISAGREE for marginal in self.summary.values())

    @property
    def divergences(self) -> int:
        """How many draws came from a trajectory that broke down, or that reached a point where the solve fails."""
        return int(self.trace.diverging.sum())

    @property
    def sample_stats(self) -> dict[str, np.ndarray]:
        """The sampler's record of each draw, under ArviZ's names."""
        return {name: values for name, values in self.trace._asdict().items() if name != "position"}

    def _table(self) -> tuple[str, Mapping[str, Sequence[object]], int]:
        doubt = "" if self.chains_agree else " The chains disagree, so do not quote this table."
        caption = " ".join([f"Posterior {self.problem.name}.{doubt}", *self.warnings])
        rows = [{"name": name, **marginal._asdict()} for name, marginal in self.summary.items()]
        return caption, by_column(rows), 1

    def __repr__(self) -> str:
        chains, draws = self.trace.lp.shape
        means = ", ".join(f"{name}={self.summary[name].mean:.4g}" for name in self.main_names)
        gist = f"means {means}" if self.chains_agree else "the chains disagree, see .warnings"
        return f"<Posterior {self.problem.name}: {chains} chains of {draws}, {self.divergences} divergent; {gist}>"


@dataclass(frozen=True, eq=False, repr=False)
class Draws(Chains):
    """The chains of one place. `Posterior` adds the warnings, which are worked out from these."""

    fit: Fit
    """The `origins` are indices in its `starts`."""

    @property
    def points(self) -> np.ndarray:
        """The draws with each parameter scaled from 0 to 1 between its bounds, in the shape (chains, draws, free)."""
        return special.ndtr(self.trace.position)  # The sampler moves in their probits, which have no bounds.

    def thinned(self, count: int) -> dict[str, np.ndarray]:
        """Evenly spaced draws of the free parameters, with each chain in proportion to its weight.

        Args:
            count: How many.

        Returns:
            Each free parameter's draws, which are equally weighted.
        """
        return thinned({name: self.draws[name] for name in self.fit.problem.free}, self.weights, count)


def make_read_only(draws: Mapping[str, np.ndarray], trace: Trace) -> None:
    """The summaries are cached, so the draws must not be changed under them."""
    for array in jax.tree.leaves((draws, trace)):
        array.flags.writeable = False
