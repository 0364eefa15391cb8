"""Fitting many places together, by damped Fisher scoring.

A pooled number's departures are normal on the scale of the search. Maximising over them and their spread together would
send the spread to zero, so it is found with them integrated out, by Laplace's approximation, as in lme4 and TMB.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy
from scipy import special

from rabiesjax.base.errors import ComputationError
from rabiesjax.engines.base import Score
from rabiesjax.inference.places.arrow import ArrowSystem, Own, Shared
from rabiesjax.inference.places.likelihood import Together, scores_at
from rabiesjax.problem.places.places import Places
from rabiesjax.problem.space import Space
from rabiesjax.runtime.batching import Progress

SPREAD_MEDIAN, SPREAD_SIGMA = 0.2, 1.25
"""The log-normal prior of a spread in logs. For a number that is not searched in logs, it is a share of its range."""
_HELD = 1e14  # a curvature that keeps a number where it is
_WIDEST = 3.0  # the curvature added to that of every number, so that no draw strays far beyond its bounds
_LARGEST_STEP, _ITERATIONS = 0.2, 120
_SEARCHES, _MOST_STARTS, _MOST_REFINEMENT = 2, 16, 27
_LOG_SPREADS = np.log(SPREAD_MEDIAN) + SPREAD_SIGMA * np.linspace(-3.5, 2.5, 41)


def _prior(space: Space, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each coordinate's penalty, with its slope and bend."""

    def penalties(points: np.ndarray) -> np.ndarray:
        values = space.values(points).values()
        each = [prior.penalty(own) if prior else 0 * own for prior, own in zip(space.priors, values, strict=True)]
        return np.stack(each, axis=-1)

    step = 1e-4
    below, middle, above = (penalties(np.clip(points, step, 1 - step) + shift) for shift in (-step, 0, step))
    return penalties(points), (above - below) / (2 * step), np.maximum(above - 2 * middle + below, 0) / step**2


class Roles(NamedTuple):
    """Of the free numbers, by their axes in the cube."""

    space: Space
    own: np.ndarray
    """The axes on which places differ."""
    is_pooled: np.ndarray
    """For each of those. The others are separate, and have no shared part."""

    @classmethod
    def of(cls, places: Places) -> "Roles":
        space = places.template.objective.space
        own = np.array([space.names.index(name) for name in (*places.pooled, *places.separate)], dtype=int)
        return cls(space, own, np.arange(len(own)) < len(places.pooled))

    @property
    def is_shared(self) -> np.ndarray:
        return ~np.isin(np.arange(len(self.space.names)), self.own[~self.is_pooled])

    def points(self, shared: Shared, own: Own) -> np.ndarray:
        return np.clip(shared[..., None, :] + own @ np.eye(shared.shape[-1])[self.own], 0, 1)

    def precisions(self, log_spreads: np.ndarray) -> np.ndarray:
        """Of each own number's departures, in the cube."""
        widths = np.where(self.space.logs, self.space.widths(), 1.0)[self.own]
        return self.is_pooled * (widths / np.exp(log_spreads)) ** 2


@dataclass(frozen=True, eq=False)
class Optimum:
    """A point of the search, with all that is known there."""

    roles: Roles
    shared: Shared
    own: Own
    log_spreads: np.ndarray
    score: Score
    """By place."""
    converged: bool = False

    @property
    def points(self) -> np.ndarray:
        return self.roles.points(self.shared, self.own)

    @property
    def loss(self) -> float:
        roles, separate = self.roles, self.roles.own[~self.roles.is_pooled]
        priors = (
            _prior(roles.space, self.shared)[0] @ roles.is_shared
            + _prior(roles.space, self.points)[0][:, separate].sum()
        )
        total = self.score.loss.sum() + priors + np.sum(roles.precisions(self.log_spreads) * self.own**2) / 2
        return float(total) if np.isfinite(total + self.score.gradient.sum() + self.score.curvature.sum()) else np.inf

    def quadratic(self, log_spreads: np.ndarray | None = None, on_bounds_held: bool = True) -> ArrowSystem:
        roles, own, points = self.roles, self.roles.own, self.points
        precisions = roles.precisions(self.log_spreads if log_spreads is None else log_spreads)
        _, slope, bend = _prior(roles.space, self.shared)
        _, own_slope, own_bend = (part[:, own] * ~roles.is_pooled for part in _prior(roles.space, points))
        gradient, curvature = np.asarray(self.score.gradient), np.asarray(self.score.curvature)
        arrow = ArrowSystem(
            gradient=(gradient.sum(axis=0) + slope) * roles.is_shared,
            own_gradient=gradient[:, own] + own_slope + precisions * self.own,
            corner=curvature.sum(axis=0),
            edge=curvature[:, :, own],
            blocks=curvature[:, own][:, :, own],
        )

        def pressed(at: np.ndarray, gradient: np.ndarray) -> np.ndarray:
            return on_bounds_held & (((at <= 0) & (gradient > 0)) | ((at >= 1) & (gradient < 0)))

        held = pressed(self.shared, arrow.gradient) | ~roles.is_shared
        own_held = pressed(points[:, own], arrow.own_gradient)
        return arrow.plus_diagonal(bend + _HELD * held + 1e-6, own_bend + precisions + _HELD * own_held + 1e-6)

    def log_marginal(self, log_spreads: np.ndarray) -> float:
        """The posterior density of the spreads, up to a constant, with the likelihood taken as quadratic here."""
        arrow = self.quadratic(log_spreads, on_bounds_held=False).plus_diagonal(_WIDEST, 0.0)
        precisions = self.roles.precisions(log_spreads)[self.roles.is_pooled]
        departures = self.own[:, self.roles.is_pooled]
        prior = np.sum(((log_spreads - np.log(SPREAD_MEDIAN)) / SPREAD_SIGMA) ** 2)
        fit = np.sum(precisions * departures**2) - 2 * arrow.gain()
        return float(len(self.own) * np.log(precisions).sum() - fit - arrow.log_determinant() - prior) / 2

    def marginal_along(self, i: int, log_spread: float) -> float:
        return self.log_marginal(np.where(np.arange(len(self.log_spreads)) == i, log_spread, self.log_spreads))

    def with_best_spreads(self) -> "Optimum":
        """Each moves by at most a half, since the quadratic holds only nearby."""
        found = self.log_spreads.copy()
        for i in np.flatnonzero(self.roles.is_pooled):
            bounds = np.clip(found[i] + np.array([-0.4, 0.4]), *_LOG_SPREADS[[0, -1]])
            best = scipy.optimize.minimize_scalar(
                lambda x, i=i: -self.marginal_along(i, x), bounds=bounds, options={"xatol": 2e-3}
            )
            found[i] = best.x
        return replace(self, log_spreads=found)

    def draws(self, count: int, random: np.random.Generator) -> tuple[Shared, Own, np.ndarray]:
        """Of the shared numbers, the departures and the spreads' logarithms. Neighbours are mirror images."""
        groups = min(count // 2, 32)
        log_spreads = np.tile(self.log_spreads, (groups, 1))
        for i in np.flatnonzero(self.roles.is_pooled):
            reached = np.cumsum(special.softmax([self.marginal_along(int(i), x) for x in _LOG_SPREADS]))
            log_spreads[:, i] = np.interp((random.permutation(groups) + 0.5) / groups, reached, _LOG_SPREADS + 0.09)
        parts: list[tuple[Shared, Own]] = []
        for spreads in log_spreads:
            centre = self.quadratic(spreads).plus_diagonal(_WIDEST, _WIDEST).newton_step()
            wide = self.quadratic(spreads, on_bounds_held=False).plus_diagonal(_WIDEST, _WIDEST)
            for shared, own in zip(*wide.scatter(random, count // groups // 2), strict=True):
                parts += [
                    (self.shared + centre[0] + sign * shared, self.own + centre[1] + sign * own) for sign in (1, -1)
                ]
        shared_draws, own_draws = map(np.array, zip(*parts, strict=True))
        return shared_draws, own_draws, log_spreads


def _tried(together: Together, wanted: list[Optimum], by_place: bool) -> list[Optimum]:
    found = scores_at(together, np.array([one.points for one in wanted]), by_place)
    return [replace(one, score=Score(*(np.asarray(part)[i] for part in found))) for i, one in enumerate(wanted)]


def _stepped(at: Optimum, damping: float) -> Optimum:
    shared, own = at.quadratic().plus_diagonal(damping, damping / len(at.own)).newton_step()
    shared, own = (np.clip(step, -_LARGEST_STEP, _LARGEST_STEP) for step in (shared, own))
    shared = np.clip(at.shared + shared, 0, 1)
    centre = shared[at.roles.own]
    return replace(at, shared=shared, own=np.clip(centre + at.own + own, 0, 1) - centre)


def _descended(together: Together, starts: list[Optimum], by_place: bool, tolerance: float) -> list[Optimum]:
    """The searches go in step, so that cores or a cluster's workers can share them."""
    best, dampings = list(starts), np.full(len(starts), 10.0)
    for _ in range(_ITERATIONS):
        if not (running := [i for i, one in enumerate(best) if not one.converged and dampings[i] < 1e9]):
            break
        for i, tried in zip(
            running, _tried(together, [_stepped(best[i], dampings[i]) for i in running], by_place), strict=True
        ):
            fall = best[i].loss - tried.loss
            dampings[i] = dampings[i] / 5 if fall > 0 else max(8 * dampings[i], 3.0)
            here = (tried if fall > 0 else best[i]).with_best_spreads()
            settled = np.abs(here.log_spreads - best[i].log_spreads).max(initial=0) < 0.03
            left = here.quadratic().plus_diagonal(0.3, 0.3).gain()
            near = left < tolerance or (abs(fall) < tolerance and left < 50 * tolerance)
            best[i] = replace(here, converged=bool(settled and near))
    return best


class PlacesFit(NamedTuple):
    places: Places
    optimum: Optimum
    refinement: int
    """How many fixed steps linked places take in a month."""
    starts: int


def fit_together(places: Places, starts: int, seed: int, progress: Progress | None = None) -> PlacesFit:
    """First with all numbers shared, from the best of some starts; then with each place's own."""
    roles, count = Roles.of(places), len(places.names)
    all_shared = Roles(roles.space, roles.own[:0], roles.is_pooled[:0])
    usual = roles.space.point(places.template.initial_values)
    origins = np.vstack(
        [np.clip(usual, 0.25, 0.75), 0.1 + 0.8 * roles.space.design(min(starts, _MOST_STARTS), seed)[1:]]
    )
    by_place, refinement = places.links is not None and bool(roles.own.size), 1
    unscored = Score(*np.zeros((5, 0)))  # type: ignore[arg-type]
    while True:
        together = Together.of(places, places.engines(refinement=refinement))
        screened = _tried(
            together, [Optimum(all_shared, one, np.zeros((count, 0)), np.zeros(0), unscored) for one in origins], False
        )
        promising = [one for one in sorted(screened, key=lambda one: one.loss)[:_SEARCHES] if np.isfinite(one.loss)]
        found = _descended(together, promising, False, 0.05 if roles.own.size else 1e-4)
        if progress is not None:
            progress(1, 2)
        best = min(found, key=lambda one: one.loss, default=None)
        too_few = 3 if best is None else int(np.max(best.score.steps))
        if places.links is None or too_few <= 1 or refinement * too_few > _MOST_REFINEMENT:
            break
        refinement *= too_few
    if best is None or (places.links is not None and too_few > 1):
        raise ComputationError(
            "The places could not be solved. Check the bounds, the initial values and the time unit."
        )
    if roles.own.size:
        log_spreads = np.full(len(roles.own), np.log(SPREAD_MEDIAN))
        start = Optimum(roles, best.shared, np.zeros((count, len(roles.own))), log_spreads, unscored)
        (best,) = _descended(together, _tried(together, [start], by_place), by_place, 2e-3)
    return PlacesFit(places, best, refinement, len(origins))


def optimum_at(places: Places, points: np.ndarray) -> PlacesFit:
    """For separable places, each at the point that its own fit found."""
    roles = Roles.of(places)
    middle = np.full(points.shape[1], 0.5)
    unscored = Optimum(
        roles, middle, (points - middle)[:, roles.own], np.zeros(len(roles.own)), Score(*np.zeros((5, 0))), True
    )  # type: ignore[arg-type]
    return PlacesFit(places, _tried(Together.of(places, places.engines()), [unscored], False)[0], 1, 0)
