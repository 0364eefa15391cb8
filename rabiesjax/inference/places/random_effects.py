"""Fitting many places together, with random effects.

Each free number has one of three roles. A *shared* one is the same in every place. A *separate* one is each place's
own. A *pooled* one is a random effect: each place has its own, scattered about a shared value. In the *unit cube*,
where each free number runs from 0 at its lower bound to 1 at its upper one, in logs where it is positive,

    point of place p = shared + departures[p],      departures[p] ~ Normal(0, spread ** 2) for a pooled number.

Pooled and separate numbers together are the *local* ones. For given spreads, the fit minimises

    loss = sum over places of -log likelihood + the priors' penalties + sum of (departure / spread) ** 2 / 2

by damped Fisher scoring: Newton steps with the Fisher information as the curvature, shortened as Levenberg and
Marquardt do. The curvature H of all numbers together has the shape of an arrow, which `ArrowSystem` solves.

The spreads cannot be fitted in the same way, since the joint density grows without limit as a spread and its departures
go to zero. So the other numbers are integrated out by Laplace's approximation, as in lme4 and TMB (Kristensen et al.
2016). Up to a constant,

    log posterior(spreads) = log prior(spreads) - places * sum of log(spread) - least loss - log det(H) / 2.

Intervals come from draws, first of the spreads from that density and then of the other numbers from a normal with the
precision H. `search.py` finds the optimum.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy
from jaxtyping import Float
from scipy import special

from rabiesjax.engines.base import Score
from rabiesjax.inference.places.arrow import ArrowSystem, Local, Shared
from rabiesjax.problem.places.density import SPREAD_MEDIAN, SPREAD_SIGMA
from rabiesjax.problem.places.places import Places
from rabiesjax.problem.space import Space

_GRID_DEVIATIONS = np.linspace(-3.5, 2.5, 41)
"""Where a spread's density is tabulated, in standard deviations of its prior. That holds 99%, and bounds the search."""
_FURTHEST_TAIL = 6  # standard deviations, to which a narrower prior's grid goes on, since the counts may overrule it
_MOST_SPREAD_DRAWS = 32  # Each needs its own factorisation of the arrow, so the other numbers' draws share them.

# Curvatures that are added to the diagonal. In the cube, a curvature c is a normal prior of variance 1 / c.
_HELD = 1e14  # so large that a number stays where it is
_INVERTIBLE = 1e-6  # keeps the matrix regular where the counts say nothing of a number
_WEAK_PRIOR = 3.0  # a standard deviation of 0.58 sides, so that no draw strays far beyond the bounds
_DIFFERENCE_STEP = 1e-4  # in the cube: near the fourth root of the rounding error, as suits a second difference

_SPREAD_PRECISION = 2e-3  # in logs, to which the peak of a spread's density is found


class _PriorTerms(NamedTuple):
    """Minus the log density of each coordinate's prior, with its first and second derivative in the cube."""

    penalty: np.ndarray
    slope: np.ndarray
    curvature: np.ndarray


def _prior_terms(space: Space, points: np.ndarray) -> _PriorTerms:
    """By central differences, which need nothing compiled. A negative curvature counts as none."""

    def penalties(points: np.ndarray) -> np.ndarray:
        columns = []
        for prior, values in zip(space.priors, space.values(points).values(), strict=True):
            columns.append(prior.penalty(values) if prior else np.zeros_like(values))
        return np.stack(columns, axis=-1)

    step = _DIFFERENCE_STEP
    inside = np.clip(points, step, 1 - step)  # A prior may be undefined beyond the bounds.
    below, middle, above = penalties(inside - step), penalties(inside), penalties(inside + step)
    return _PriorTerms(
        penalty=penalties(points),
        slope=(above - below) / (2 * step),
        curvature=np.maximum(above - 2 * middle + below, 0) / step**2,
    )


def _pressed_on_bound(points: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    """Which coordinates are on a face of the cube, with the loss falling outwards."""
    return ((points <= 0) & (gradient > 0)) | ((points >= 1) & (gradient < 0))


def _stratified_draws(
    grid: np.ndarray, log_density: list[float], count: int, random: np.random.Generator
) -> np.ndarray:
    """Draws from a density on an even grid: the middles of `count` slices of equal probability, shuffled."""
    cdf = np.cumsum(special.softmax(log_density))
    upper_edges = grid + (grid[1] - grid[0]) / 2  # The CDF is known at each cell's upper edge.
    levels = (random.permutation(count) + 0.5) / count
    return np.interp(levels, cdf, upper_edges)


class Roles(NamedTuple):
    """Which free numbers are shared, pooled and separate, by their axes in the cube."""

    space: Space
    local_axes: np.ndarray
    """The axes on which places differ, with the pooled ones first."""
    is_pooled: np.ndarray
    """For each of those. The others are separate."""
    spread_priors: np.ndarray
    """For each of those, the median and the sigma of its spread's prior, as a row."""

    @classmethod
    def of(cls, places: Places) -> "Roles":
        """The roles that the places' recipe gives."""
        space = places.template.objective.space
        local_names = (*places.pooled, *places.separate)
        local_axes = np.array([space.names.index(name) for name in local_names], dtype=int)
        spread_priors = places.spread_priors(local_names)
        return cls(space, local_axes, np.arange(len(local_axes)) < len(places.pooled), spread_priors)

    def log_spread_grid(self, index: int) -> np.ndarray:
        """For the `index`-th local axis. With the usual prior, the spread runs from 0.0025 to 4.6."""
        median, sigma = self.spread_priors[index]
        grid = np.log(median) + sigma * _GRID_DEVIATIONS
        widest = np.log(SPREAD_MEDIAN) + SPREAD_SIGMA * _GRID_DEVIATIONS[-1]
        return np.linspace(grid[0], max(grid[-1], min(np.log(median) + sigma * _FURTHEST_TAIL, widest)), len(grid))

    @property
    def separate_axes(self) -> np.ndarray:
        """The axes whose shared part is only an origin for the departures: it is not fitted, and has no prior."""
        return self.local_axes[~self.is_pooled]

    @property
    def is_shared(self) -> np.ndarray:
        """For every axis, whether it has a shared part to fit. A pooled one does."""
        return ~np.isin(np.arange(len(self.space.names)), self.separate_axes)

    def points(self, shared: Shared, departures: Local) -> Float[np.ndarray, "... places free"]:
        """Each place's point in the cube, from the shared point and the places' departures on the local axes."""
        onto_all_axes = np.eye(shared.shape[-1])[self.local_axes]
        return np.clip(shared[..., None, :] + departures @ onto_all_axes, 0, 1)

    def precisions(self, log_spreads: np.ndarray) -> np.ndarray:
        """For each local axis, 1 / spread ** 2 with the spread in sides of the cube. It is 0 for a separate one."""
        sides = np.where(self.space.logs, self.space.widths(), 1.0)[self.local_axes]
        return self.is_pooled * (sides / np.exp(log_spreads)) ** 2


@dataclass(frozen=True, eq=False)
class Optimum:
    """A point of the search, with all that is known there. The last one is the fit."""

    roles: Roles
    shared: Shared
    """A point of the cube."""
    departures: Local
    """Of each place from that point, on the local axes."""
    log_spreads: np.ndarray
    """One for each local axis. That of a separate number is not used."""
    score: Score
    """By place, minus the log-likelihood with its gradient and Fisher information."""
    converged: bool = False

    @property
    def points(self) -> Float[np.ndarray, "places free"]:
        """Each place's point in the cube."""
        return self.roles.points(self.shared, self.departures)

    @property
    def loss(self) -> float:
        """The loss at these spreads. It is inf unless its derivatives are finite too."""
        roles, score = self.roles, self.score
        shared_priors = _prior_terms(roles.space, self.shared).penalty @ roles.is_shared
        separate_priors = _prior_terms(roles.space, self.points).penalty[:, roles.separate_axes].sum()
        random_effects = np.sum(roles.precisions(self.log_spreads) * self.departures**2) / 2
        total = score.loss.sum() + (shared_priors + separate_priors) + random_effects
        if not np.isfinite(total + score.gradient.sum() + score.curvature.sum()):
            return np.inf
        return float(total)

    def quadratic(self, log_spreads: np.ndarray | None = None, on_bounds_held: bool = True) -> ArrowSystem:
        """The loss near this point, as a quadratic in the steps of the shared numbers and of the departures.

        Args:
            log_spreads: Other spreads than this point's. They need no new likelihood.
            on_bounds_held: Whether a number that presses on a bound is kept there, as a step must keep it.

        Returns:
            The gradient and the curvature H.
        """
        roles, axes, points = self.roles, self.roles.local_axes, self.points
        precisions = roles.precisions(self.log_spreads if log_spreads is None else log_spreads)
        # A pooled number's prior is on its shared value, and a separate number's is on each place's value.
        shared_prior, place_prior = _prior_terms(roles.space, self.shared), _prior_terms(roles.space, points)
        separate_slope = place_prior.slope[:, axes] * ~roles.is_pooled
        separate_curvature = place_prior.curvature[:, axes] * ~roles.is_pooled

        # A shared number moves every place, so its derivatives are sums over places.
        gradient, information = np.asarray(self.score.gradient), np.asarray(self.score.curvature)
        arrow = ArrowSystem(
            gradient=(gradient.sum(axis=0) + shared_prior.slope) * roles.is_shared,
            local_gradient=gradient[:, axes] + separate_slope + precisions * self.departures,
            corner=information.sum(axis=0),
            edge=information[:, :, axes],
            blocks=information[:, axes][:, :, axes],
        )
        shared_held = (on_bounds_held & _pressed_on_bound(self.shared, arrow.gradient)) | ~roles.is_shared
        local_held = on_bounds_held & _pressed_on_bound(points[:, axes], arrow.local_gradient)
        return arrow.plus_diagonal(
            shared=shared_prior.curvature + _HELD * shared_held + _INVERTIBLE,
            local=separate_curvature + precisions + _HELD * local_held + _INVERTIBLE,
        )

    def log_marginal(self, log_spreads: np.ndarray) -> float:
        """The log posterior density of these log spreads, up to a constant, by Laplace's approximation.

        The likelihood is taken as quadratic about this point, so the least loss at other spreads is the loss here less
        what a Newton step would gain. Each term below is twice that of the module's formula.
        """
        is_pooled, places = self.roles.is_pooled, len(self.departures)
        arrow = self.quadratic(log_spreads, on_bounds_held=False).plus_diagonal(_WEAK_PRIOR, 0.0)
        precisions = self.roles.precisions(log_spreads)[is_pooled]
        normalisation = places * np.log(precisions).sum()
        least_loss = np.sum(precisions * self.departures[:, is_pooled] ** 2) - 2 * arrow.gain()
        medians, sigmas = self.roles.spread_priors.T
        prior_penalty = np.sum(((log_spreads - np.log(medians)) / sigmas) ** 2)
        return float(normalisation - least_loss - arrow.log_determinant() - prior_penalty) / 2

    @property
    def log_evidence(self) -> float:
        """The log posterior mass about this point, up to a constant that all points of one problem share."""
        random_effects = np.sum(self.roles.precisions(self.log_spreads) * self.departures**2) / 2
        return self.log_marginal(self.log_spreads) - (self.loss - random_effects)

    def marginal_along(self, index: int, log_spread: float) -> float:
        """`log_marginal` with the spread of the `index`-th local axis changed, and the others as they are."""
        log_spreads = self.log_spreads.copy()
        log_spreads[index] = log_spread
        return self.log_marginal(log_spreads)

    def with_best_spreads(self, reaches: np.ndarray) -> "Optimum":
        """This point with each spread moved towards the peak of its density, by at most its reach in logs."""

        def negative_marginal(log_spread: float, index: int) -> float:
            return -self.marginal_along(index, log_spread)

        log_spreads = self.log_spreads.copy()
        for index in np.flatnonzero(self.roles.is_pooled):
            reach = log_spreads[index] + np.array([-reaches[index], reaches[index]])
            bounds = np.clip(reach, *self.roles.log_spread_grid(int(index))[[0, -1]])
            peak = scipy.optimize.minimize_scalar(
                negative_marginal, bounds=bounds, args=(index,), options={"xatol": _SPREAD_PRECISION}
            )
            log_spreads[index] = peak.x
        return replace(self, log_spreads=log_spreads)

    def draws(self, count: int, random: np.random.Generator) -> tuple[Shared, Local, np.ndarray]:
        """Draws from the approximate posterior, with the uncertainty of the spreads.

        Each spread is drawn from its own density, with the others at their peaks. Given the spreads, the other numbers
        are normal. Their draws come in antithetic pairs, mirror images about the mean, which steadies the intervals.

        Args:
            count: How many. Above 64, it is rounded down to a multiple of 64.
            random: The source of random numbers.

        Returns:
            The shared points and the departures, with a row for each draw; and the log spreads, with a row for each of
            the at most 32 equal groups into which those draws fall.
        """
        groups = min(count // 2, _MOST_SPREAD_DRAWS)
        pairs_per_group = count // groups // 2
        log_spreads = np.tile(self.log_spreads, (groups, 1))
        for index in np.flatnonzero(self.roles.is_pooled):
            grid = self.roles.log_spread_grid(int(index))
            log_density = [self.marginal_along(int(index), log_spread) for log_spread in grid]
            log_spreads[:, index] = _stratified_draws(grid, log_density, groups, random)

        shared_draws, departure_draws = [], []
        for group_spreads in log_spreads:
            # Other spreads shrink the departures more or less, so the mean moves. It respects the bounds.
            held = self.quadratic(group_spreads).plus_diagonal(_WEAK_PRIOR, _WEAK_PRIOR)
            shared_step, local_step = held.newton_step()
            shared_mean, departure_mean = self.shared + shared_step, self.departures + local_step
            # A number on a bound is still uncertain, so the scatter ignores them.
            loose = self.quadratic(group_spreads, on_bounds_held=False).plus_diagonal(_WEAK_PRIOR, _WEAK_PRIOR)
            for shared_offset, local_offset in zip(*loose.scatter(random, pairs_per_group), strict=True):
                shared_draws += [shared_mean + shared_offset, shared_mean - shared_offset]
                departure_draws += [departure_mean + local_offset, departure_mean - local_offset]
        return np.array(shared_draws), np.array(departure_draws), log_spreads
