"""A posterior with several modes: where chains should start, which ended up together, and how much each group weighs.

NUTS rarely crosses from one mode to another. So chains start at the distinct optima of a fit, and afterwards those that
agree with each other by R-hat are joined into *groups*. How many chains a group has says nothing of its probability.
That is in proportion to the integral Z of the unnormalised density p over its region, which the identity of Gelfand and
Dey (1994) gives from the group's own draws:

    1 / Z = the mean over the draws of g(draw) / p(draw),      for any density g within the region.

Here g is a normal fitted to the draws and cut off at their inner half, so that no draw from the tails, where p is tiny,
can dominate the mean (Geweke 1999). It is less exact for a bent region.

Optima are points of the *unit cube*, in which each free number runs from 0 at its lower bound to 1 at its upper one,
and their *loss* is minus the log of the likelihood and the priors. Chains have *positions*, that cube stretched to all
reals.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.sparse.csgraph import connected_components

from rabiesjax.inference.mcmc.convergence import r_hat
from rabiesjax.inference.mcmc.nuts import Trace
from rabiesjax.inference.optimize.multistart import Fit
from rabiesjax.runtime.arrays import Array

_WORTH_A_CHAIN = 8.0  # An optimum whose loss is further above the best needs 30 times the volume to hold 1%.
_BEYOND_ELLIPSOID = 0.01  # the probability, by its normal approximation, that is not counted as near an optimum
_UNIFORM_PRECISION = 12  # one over the variance of a uniform number between 0 and 1

# Limits on R-hat. They are looser than for a final answer, since they only ask which region a chain is in.
_APART = 1.25  # for two chains that sample different regions
_MIXED = 1.1  # for the chains of one region

# Floors for a chain that never moved.
_LEAST_VARIANCE, _LEAST_DISTANCE = 1e-24, 1e-6


@dataclass(frozen=True)
class Group:
    """Chains that sample the same region."""

    chains: tuple[int, ...]
    """Their indices."""
    share: float
    """A rough estimate of that region's part of the probability, among the regions that chains sampled."""


def is_near(fit: Fit, optimum: int, points: Array) -> np.ndarray:
    """Which points lie in the 99% ellipsoid of an optimum's normal approximation.

    Args:
        fit: The fit.
        optimum: An index in its `starts`.
        points: Of the unit cube, with any leading axes.

    Returns:
        A flag for each point.
    """
    offsets = points - fit.found.point[optimum]
    size = offsets.shape[-1]
    # The cube itself acts as a weak prior, so that the ellipsoid is finite along a flat direction.
    precision = fit.found.curvature[optimum] + _UNIFORM_PRECISION * np.eye(size)
    squared_distances = np.sum(offsets @ precision * offsets, axis=-1)
    return squared_distances < special.chdtri(size, _BEYOND_ELLIPSOID)


def distinct_optima(fit: Fit) -> list[int]:
    """The optima that are worth a chain, best first, each by the index in `fit.starts` of its best search."""
    candidates = np.flatnonzero(fit.found.loss < fit.loss + _WORTH_A_CHAIN)
    optima = []
    while len(candidates):
        best, others = int(candidates[0]), candidates[1:]
        optima.append(best)
        candidates = others[~is_near(fit, best, fit.found.point[others])]
    return optima


def chain_groups(trace: Trace) -> tuple[Group, ...]:
    """The chains of a trace by the regions that they sample, with the heaviest group first.

    Chains that differ because they are stuck or slow are no groups, and stay as one.
    """
    positions, log_densities = np.asarray(trace.position), np.asarray(trace.lp)
    count = len(positions)
    agree = np.eye(count)
    for pair in itertools.combinations(range(count), 2):
        agree[pair] = _worst_r_hat(positions[list(pair)]) < _APART
    regions, labels = connected_components(agree, directed=False)
    members = [np.flatnonzero(labels == label) for label in range(regions)]
    if regions == 1 or any(_worst_r_hat(positions[chains]) > _MIXED for chains in members):
        return (Group(tuple(range(count)), share=1.0),)

    log_masses = [_log_mass(np.concatenate(positions[chains]), log_densities[chains].ravel()) for chains in members]
    shares = special.softmax(log_masses)
    groups = [Group(tuple(chains.tolist()), float(share)) for chains, share in zip(members, shares, strict=True)]
    return tuple(sorted(groups, key=lambda group: -group.share))


def _worst_r_hat(positions: np.ndarray) -> float:
    """Among the free numbers, for positions of the shape (chains, draws, free)."""
    return max(r_hat(positions[:, :, axis]) for axis in range(positions.shape[2]))


def _log_mass(positions: np.ndarray, log_densities: np.ndarray) -> float:
    """Gelfand and Dey's estimate of log Z, from one group's draws and their log densities."""
    size = positions.shape[1]
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(positions.T)))
    variances = np.maximum(variances, _LEAST_VARIANCE)
    squared_distances = np.sum(((positions - positions.mean(axis=0)) @ axes) ** 2 / variances, axis=1)
    cut_off = max(np.median(squared_distances), _LEAST_DISTANCE)
    log_normal = -(squared_distances + np.log(2 * np.pi * variances).sum()) / 2
    log_g = log_normal - np.log(special.chdtr(size, cut_off))  # so that what is left of the normal integrates to 1
    log_ratios = (log_g - log_densities)[squared_distances <= cut_off]
    return float(np.log(len(positions)) - special.logsumexp(log_ratios))
