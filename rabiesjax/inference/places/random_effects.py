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

The search alternates: one scoring step, and then each spread moves towards the peak of that density. Intervals come
from draws, first of the spreads from that density and then of the other numbers from a normal with the precision H.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy
from jaxtyping import Float
from scipy import special

from rabiesjax.base.errors import ComputationError
from rabiesjax.engines.base import Score
from rabiesjax.inference.places.arrow import ArrowSystem, Local, Shared
from rabiesjax.inference.places.likelihood import Together, scores_at
from rabiesjax.problem.places.places import Places
from rabiesjax.problem.priors import Prior
from rabiesjax.problem.space import Space
from rabiesjax.runtime.batching import Progress

SPREAD_MEDIAN, SPREAD_SIGMA = 0.2, 1.25
"""The usual prior of a spread, whose 95% range is 0.02 to 2.3: from places that are alike to tenfold differences.

The spread is one of logarithms. For a number that is not searched in logs, it is a share of the number's range.
"""
_GRID_DEVIATIONS = np.linspace(-3.5, 2.5, 41)
"""Where a spread's density is tabulated, in standard deviations of its prior. That holds 99%, and bounds the search."""
_FURTHEST_TAIL = 6  # standard deviations, to which a narrower prior's grid goes on, since the counts may overrule it
_MOST_SPREAD_DRAWS = 32  # Each needs its own factorisation of the arrow, so the other numbers' draws share them.

# Curvatures that are added to the diagonal. In the cube, a curvature c is a normal prior of variance 1 / c.
_HELD = 1e14  # so large that a number stays where it is
_INVERTIBLE = 1e-6  # keeps the matrix regular where the counts say nothing of a number
_WEAK_PRIOR = 3.0  # a standard deviation of 0.58 sides, so that no draw strays far beyond the bounds
_FLAT = 0.3  # in the test of convergence, so that a slight slope along a flat direction promises no large gain
_DIFFERENCE_STEP = 1e-4  # in the cube: near the fourth root of the rounding error, as suits a second difference

# The search. These are judgements, which trade the number of costly likelihoods against the risk of stopping early.
_MOST_STARTS = 16  # at which the likelihood is evaluated
_SEARCHES = 2  # from the best of those
_MOST_ITERATIONS = 120
_LARGEST_STEP = 0.2  # of a side of the cube, beyond which the quadratic is not trusted
_LARGEST_SPREAD_STEP = 0.4  # in logs, for the same reason
_SPREAD_PRECISION = 2e-3  # in logs, to which each such step is found
_SPREAD_SETTLED = 0.03  # in logs: a step of 3% is far inside any spread's uncertainty
_FIRST_DAMPING = 10.0
_DAMPING_FALL, _DAMPING_RISE = 5, 8  # the factors after a step that lowered the loss, and after one that did not
_LEAST_DAMPING_AFTER_FAILURE = 3.0  # Many successes leave it so small that multiplying it would change nothing.
_HOPELESS_DAMPING = 1e9  # The steps are then too short to matter, and the search gives up.
_STALLED_GAIN = 50  # tolerances that may still be promised when the loss has stopped falling, as H is approximate
# What a further Newton step may still gain in the loss, when a search ends.
_ROUGH_TOLERANCE = 0.05  # with all numbers shared, where that only gives the start for the local ones
_SHARED_TOLERANCE = 1e-4  # the same, where it is the whole fit
_LOCAL_TOLERANCE = 2e-3  # with the local numbers, which is within a fifteenth of a standard error

# Linked places are solved in fixed steps, and the refinement is how many of those make a month.
_BLIND_REFINEMENT = 3  # the factor by which it grows when no start could be solved, and so none says what it needs
_MOST_REFINEMENT = 27  # about a step a day

_UNSCORED = Score(*np.zeros((5, 0)))  # type: ignore[arg-type]
"""Stands in for the score of a point whose likelihood has not been evaluated yet."""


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
        given = {name: Prior.spanning(*ends, is_share=False).numbers for name, ends in places.spreads.items()}
        spread_priors = np.reshape([given.get(name, (SPREAD_MEDIAN, SPREAD_SIGMA)) for name in local_names], (-1, 2))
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

    def marginal_along(self, index: int, log_spread: float) -> float:
        """`log_marginal` with the spread of the `index`-th local axis changed, and the others as they are."""
        log_spreads = self.log_spreads.copy()
        log_spreads[index] = log_spread
        return self.log_marginal(log_spreads)

    def with_best_spreads(self) -> "Optimum":
        """This point with each spread moved towards the peak of its density, as far as the quadratic is trusted."""

        def negative_marginal(log_spread: float, index: int) -> float:
            return -self.marginal_along(index, log_spread)

        log_spreads = self.log_spreads.copy()
        for index in np.flatnonzero(self.roles.is_pooled):
            reach = log_spreads[index] + np.array([-_LARGEST_SPREAD_STEP, _LARGEST_SPREAD_STEP])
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


class PlacesFit(NamedTuple):
    """A fit of many places."""

    places: Places
    optimum: Optimum
    refinement: int
    """How many fixed steps linked places take in a month."""
    starts: int
    """How many starting points were evaluated."""


def fit_together(places: Places, starts: int, seed: int, progress: Progress | None = None) -> PlacesFit:
    """Fit the places, first with all numbers shared, and from there with their local ones.

    Args:
        places: The places, with the role of each free number.
        starts: How many starting points to evaluate for the first stage. At most 16 are.
        seed: For the starting points.
        progress: Is told when the first of the two stages is done.

    Returns:
        The fit, which may not have converged: see `optimum.converged`.

    Raises:
        ComputationError: If the model cannot be solved at any start, or linked places need too many steps.
    """
    roles = Roles.of(places)
    origins = _origins(places, min(starts, _MOST_STARTS), seed)
    tolerance = _ROUGH_TOLERANCE if roles.local_axes.size else _SHARED_TOLERANCE

    refinement = 1
    while True:
        together = Together.of(places, places.engines(refinement=refinement))
        best = _fit_all_shared(together, origins, len(places.names), tolerance)
        if progress is not None:
            progress(1, 2)
        # With fixed steps, a score's `steps` is the factor by which there should have been more of them.
        shortfall = _BLIND_REFINEMENT if best is None else int(np.max(best.score.steps))
        too_coarse = places.links is not None and shortfall > 1
        if not too_coarse or refinement * shortfall > _MOST_REFINEMENT:
            break
        refinement *= shortfall
    if best is None or too_coarse:
        raise ComputationError(
            "The places could not be solved. Check the bounds, the initial values and the time unit."
        )

    if roles.local_axes.size:
        no_departures = np.zeros((len(places.names), len(roles.local_axes)))
        log_spreads = np.log(roles.spread_priors[:, 0])
        start = Optimum(roles, best.shared, no_departures, log_spreads, _UNSCORED)
        by_place = places.links is not None
        (best,) = _minimised(together, _scored(together, [start], by_place), by_place, _LOCAL_TOLERANCE)
    if not best.converged:  # Search on, with the damping set afresh.
        has_local = bool(roles.local_axes.size)
        (best,) = _minimised(
            together, [best], has_local and places.links is not None, _LOCAL_TOLERANCE if has_local else tolerance
        )
    return PlacesFit(places, best, refinement, len(origins))


def optimum_at(places: Places, points: Float[np.ndarray, "places free"]) -> PlacesFit:
    """The joint fit of places that share nothing and have no links, from the `points` that their own fits found."""
    roles = Roles.of(places)
    middle = np.full(points.shape[1], 0.5)
    departures = (points - middle)[:, roles.local_axes]
    unscored = Optimum(roles, middle, departures, np.zeros(len(roles.local_axes)), _UNSCORED, converged=True)
    (optimum,) = _scored(Together.of(places, places.engines()), [unscored], by_place=False)
    return PlacesFit(places, optimum, refinement=1, starts=0)


def _origins(places: Places, count: int, seed: int) -> np.ndarray:
    """The model's own values, and then a Latin hypercube. All keep clear of the bounds, where solves fail most."""
    space = places.template.objective.space
    usual = np.clip(space.point(places.template.initial_values), 0.25, 0.75)
    scattered = 0.1 + 0.8 * space.design(count, seed)[1:]
    return np.vstack([usual, scattered])


def _fit_all_shared(together: Together, origins: np.ndarray, places: int, tolerance: float) -> Optimum | None:
    """The best single point for all places, searched from the best origins. None if no origin can be solved."""
    roles = Roles(
        together.space, local_axes=np.zeros(0, int), is_pooled=np.zeros(0, bool), spread_priors=np.zeros((0, 2))
    )
    unscored = [Optimum(roles, origin, np.zeros((places, 0)), np.zeros(0), _UNSCORED) for origin in origins]
    ranked = sorted(_scored(together, unscored, by_place=False), key=lambda start: start.loss)
    promising = [start for start in ranked[:_SEARCHES] if np.isfinite(start.loss)]
    optima = _minimised(together, promising, by_place=False, tolerance=tolerance)
    return min(optima, key=lambda optimum: optimum.loss, default=None)


def _scored(together: Together, candidates: list[Optimum], by_place: bool) -> list[Optimum]:
    """The candidates with their likelihoods, from one batch. Linked places need `by_place` for local numbers."""
    scores = scores_at(together, np.array([candidate.points for candidate in candidates]), by_place)
    scored = []
    for i, candidate in enumerate(candidates):
        score = Score(*(np.asarray(field)[i] for field in scores))
        scored.append(replace(candidate, score=score))
    return scored


def _minimised(together: Together, starts: list[Optimum], by_place: bool, tolerance: float) -> list[Optimum]:
    """Damped Fisher scoring from each start. The searches go in step, so that cores or workers can share them."""
    best = list(starts)
    dampings = np.full(len(starts), _FIRST_DAMPING)
    for _ in range(_MOST_ITERATIONS):
        running = [i for i in range(len(best)) if not best[i].converged and dampings[i] < _HOPELESS_DAMPING]
        if not running:
            break
        trials = _scored(together, [_stepped(best[i], dampings[i]) for i in running], by_place)
        for i, trial in zip(running, trials, strict=True):
            previous = best[i]
            fall = previous.loss - trial.loss
            if fall > 0:
                current = trial.with_best_spreads()
                dampings[i] /= _DAMPING_FALL
            else:
                current = previous.with_best_spreads()
                dampings[i] = max(_DAMPING_RISE * dampings[i], _LEAST_DAMPING_AFTER_FAILURE)
            best[i] = replace(current, converged=_has_converged(previous, current, fall, tolerance))
    return best


def _stepped(start: Optimum, damping: float) -> Optimum:
    """One damped Newton step on, inside the cube. Its score is still that of the start."""
    # A place has only its part of the information, so it gets only its part of the damping.
    damped = start.quadratic().plus_diagonal(damping, damping / len(start.departures))
    shared_step, local_step = damped.newton_step()
    shared_step = np.clip(shared_step, -_LARGEST_STEP, _LARGEST_STEP)
    local_step = np.clip(local_step, -_LARGEST_STEP, _LARGEST_STEP)
    shared = np.clip(start.shared + shared_step, 0, 1)
    centre = shared[start.roles.local_axes]
    local_points = np.clip(centre + start.departures + local_step, 0, 1)
    return replace(start, shared=shared, departures=local_points - centre)


def _has_converged(previous: Optimum, current: Optimum, fall: float, tolerance: float) -> bool:
    """Whether the spreads have settled and little is left to gain. The last step tried lowered the loss by `fall`."""
    spreads_settled = np.abs(current.log_spreads - previous.log_spreads).max(initial=0) < _SPREAD_SETTLED
    promised = current.quadratic().plus_diagonal(_FLAT, _FLAT).gain()
    stalled_nearby = abs(fall) < tolerance and promised < _STALLED_GAIN * tolerance
    return bool(spreads_settled and (promised < tolerance or stalled_nearby))
