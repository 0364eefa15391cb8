"""Several optima: where chains should start, which chains ended up together, and how much each group weighs."""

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
_APART = 1.25  # the R-hat of two chains that sample different regions
_MIXED = 1.1


@dataclass(frozen=True)
class Group:
    """Chains that sample the same region."""

    chains: tuple[int, ...]
    share: float
    """A rough estimate of that region's part of the probability, among the regions that chains sampled."""


def is_near(fit: Fit, optimum: int, points: Array) -> np.ndarray:
    """Which points are in the 99% ellipsoid of an optimum's Fisher information, with the cube as a weak prior."""
    offsets = points - fit.found.point[optimum]
    size = offsets.shape[-1]
    distances = np.sum(offsets @ (fit.found.curvature[optimum] + 12 * np.eye(size)) * offsets, axis=-1)
    return distances < special.chdtri(size, 0.01)


def distinct_optima(fit: Fit) -> list[int]:
    """The best search that ended at each optimum worth a chain, best first."""
    left, optima = np.flatnonzero(fit.found.loss < fit.loss + _WORTH_A_CHAIN), []
    while len(left):
        optima.append(int(left[0]))
        left = left[1:][~is_near(fit, left[0], fit.found.point[left[1:]])]
    return optima


def chain_groups(trace: Trace) -> tuple[Group, ...]:
    """The heaviest group first. Chains that differ because they are stuck or slow are no groups, and stay as one."""
    positions, densities = np.asarray(trace.position), np.asarray(trace.lp)
    count = len(positions)
    together = np.eye(count)
    for pair in itertools.combinations(range(count), 2):
        together[pair] = _worst_r_hat(positions[list(pair)]) < _APART
    total, labels = connected_components(together, directed=False)
    members = [np.flatnonzero(labels == label) for label in range(total)]
    if total == 1 or any(_worst_r_hat(positions[own]) > _MIXED for own in members):
        return (Group(tuple(range(count)), 1.0),)
    shares = special.softmax([_log_mass(np.concatenate(positions[own]), densities[own].ravel()) for own in members])
    groups = (Group(tuple(own.tolist()), float(share)) for own, share in zip(members, shares, strict=True))
    return tuple(sorted(groups, key=lambda group: -group.share))


def _worst_r_hat(positions: np.ndarray) -> float:
    return max(map(r_hat, np.moveaxis(positions, 2, 0)))


def _log_mass(positions: np.ndarray, densities: np.ndarray) -> float:
    """Gelfand and Dey's estimate of the density's integral, weighted by the inner half of a fitted normal."""
    size = positions.shape[1]
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(positions.T)))
    variances = np.maximum(variances, 1e-24)
    distances = np.sum(((positions - positions.mean(axis=0)) @ axes) ** 2 / variances, axis=1)
    radius = max(np.median(distances), 1e-6)
    normal = -(distances + np.log(2 * np.pi * variances).sum()) / 2 - np.log(special.chdtr(size, radius))
    return float(np.log(len(positions)) - special.logsumexp((normal - densities)[distances <= radius]))
