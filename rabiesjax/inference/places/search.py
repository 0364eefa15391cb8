"""The search for the best fit of many places, and for a rival explanation of their counts.

It alternates: one damped scoring step, and then each spread moves towards the peak of its density.

Where the recipe gives wide ranges, steady counts have two explanations: rabies that sustains itself, and imports that
die out. Each is a peak of its own, and draws about one alone would be far too sure. So both are sought, and the draws
come from each in proportion to its evidence.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import special

from rabiesjax.base.errors import ComputationError
from rabiesjax.dynamics.network import parameters_read
from rabiesjax.engines.base import Score
from rabiesjax.inference.places.likelihood import scores_at
from rabiesjax.inference.places.random_effects import Optimum, Roles
from rabiesjax.problem.places.likelihood import MOST_REFINEMENT, Together
from rabiesjax.problem.places.places import Places
from rabiesjax.problem.problem import Problem
from rabiesjax.runtime.batching import Progress

_FLAT = 0.3  # in the test of convergence, so that a slight slope along a flat direction promises no large gain
_LEAN = 0.17  # of the cube: how far a start leans towards one explanation, which is near the end of a range
_APART = 0.1  # of the cube, or a standard deviation of a range: optima that are closer are one
_PLACES_PER_TEMPERATURE = 5
"""Both approximations, Laplace's and the filter's, err a little in every place. So the evidence is tempered: with 40
places, one explanation must be ahead by 9 in logs to get e times the other's draws."""
_BLOCKS = 16
"""The draws are shared out between the explanations in so many blocks."""

# The search. These are judgements, which trade the number of costly likelihoods against the risk of stopping early.
_MOST_STARTS = 16  # at which the likelihood is evaluated
_SEARCHES = 2  # from the best of those
_MOST_ITERATIONS = 120
_LARGEST_STEP = 0.2  # of a side of the cube, beyond which the quadratic is not trusted
_LARGEST_SPREAD_STEP = 0.4  # in logs, for the same reason
_REACH_FALL, _REACH_RISE = 0.4, 1.2  # the factors on that, after a spread has turned and after it has gone on (Rprop)
_LEAST_REACH = 2e-3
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

_UNSCORED = Score(*np.zeros((5, 0)))  # type: ignore[arg-type]
"""Stands in for the score of a point whose likelihood has not been evaluated yet."""


class LaplaceDraws(NamedTuple):
    """Draws from the normal approximations about the optima, in the unit cube of the search."""

    shared: Float[np.ndarray, "draws free"]
    points: Float[np.ndarray, "draws places free"]
    log_spreads: Float[np.ndarray, "draws local"]
    about: list[Optimum]
    """For each draw, the optimum that it was drawn about."""


class PlacesFit(NamedTuple):
    """A fit of many places."""

    places: Places
    optimum: Optimum
    refinement: int
    """How many fixed steps linked places take in a month."""
    starts: int
    """How many starting points were evaluated."""
    rival: Optimum | None = None
    """Another explanation of the counts, if one has evidence enough to get some of the draws."""

    @property
    def problem(self) -> Problem:
        """That of the first place, whose free numbers all places have."""
        return self.places.template

    @property
    def rival_share(self) -> float:
        """Of the draws."""
        if self.rival is None:
            return 0.0
        temperature = 1 + len(self.places.names) / _PLACES_PER_TEMPERATURE
        share = special.expit((self.rival.log_evidence - self.optimum.log_evidence) / temperature)
        return round(_BLOCKS * share) / _BLOCKS

    def draws(self, count: int, random: np.random.Generator) -> LaplaceDraws:
        """`count` is a multiple of 1,024."""
        of_rival = int(count * self.rival_share)
        parts, about = [], []
        for optimum, number in ((self.optimum, count - of_rival), (self.rival, of_rival)):
            if optimum is not None and number:
                shared, departures, log_spreads = optimum.draws(number, random)
                by_draw = np.repeat(log_spreads, number // len(log_spreads), axis=0)
                parts.append((shared, optimum.roles.points(shared, departures), by_draw))
                about += [optimum] * number
        shared, points, log_spreads = map(np.concatenate, zip(*parts, strict=True))
        return LaplaceDraws(shared, points, log_spreads, about)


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
        together = places.together(refinement)
        best = _fit_all_shared(together, origins, len(places.names), tolerance)
        if progress is not None:
            progress(1, 2)
        # With fixed steps, a score's `steps` is the factor by which there should have been more of them.
        shortfall = _BLIND_REFINEMENT if best is None else int(np.max(best.score.steps))
        too_coarse = places.links is not None and shortfall > 1
        if not too_coarse or refinement * shortfall > MOST_REFINEMENT:
            break
        refinement *= shortfall
    if best is None or too_coarse:
        raise ComputationError(
            "The places could not be solved. Check the bounds, the initial values and the time unit."
        )

    optima, by_place = [best], places.links is not None and bool(roles.local_axes.size)
    if roles.local_axes.size:
        no_departures, tolerance = np.zeros((len(places.names), len(roles.local_axes))), _LOCAL_TOLERANCE
        centres = [best.shared, *_other_explanation(places, best.shared)]
        unscored = [
            Optimum(roles, centre, no_departures, np.log(roles.spread_priors[:, 0]), _UNSCORED) for centre in centres
        ]
        solved = [start for start in _scored(together, unscored, by_place) if np.isfinite(start.loss)]
        optima = _minimised(together, solved, by_place, tolerance)
    optima = _minimised(together, optima, by_place, tolerance)  # Any that has not converged goes on, damped afresh.
    best, *others = sorted(optima, key=lambda optimum: -optimum.log_evidence) if len(optima) > 1 else optima
    if others and not best.converged and others[0].converged and _are_one(best, others[0]):
        best = others[0]
    fit = PlacesFit(places, best, refinement, len(origins))
    with_rival = fit._replace(rival=next((other for other in others if not _are_one(best, other)), None))
    return with_rival if with_rival.rival_share else fit


def _are_one(first: Optimum, second: Optimum) -> bool:
    return bool(np.abs(first.shared - second.shared).max() < _APART)


def _other_explanation(places: Places, found: np.ndarray) -> list[np.ndarray]:
    """A start that leans towards imports or towards spread, whichever lies further from what was `found`."""
    model, space = places.template.model, places.template.objective.space
    of_imports = parameters_read(model, [link.name for link in model.links if link.imported]) if model.links else set()
    if not any(space.from_ranges) or of_imports.isdisjoint(space.names):
        return []
    of_spread = parameters_read(model, [link.name for link in model.links if link.new_infection])
    towards_imports = np.array(
        [1 if name in {*of_imports, *model.about.controls} else -1 if name in of_spread else 0 for name in space.names]
    )
    side = -1 if towards_imports @ (found - 0.5) > 0 else 1
    return [0.5 + side * _LEAN * towards_imports]


def optimum_at(places: Places, points: Float[np.ndarray, "places free"]) -> PlacesFit:
    """The joint fit of places that share nothing and have no links, from the `points` that their own fits found."""
    roles = Roles.of(places)
    middle = np.full(points.shape[1], 0.5)
    departures = (points - middle)[:, roles.local_axes]
    unscored = Optimum(roles, middle, departures, np.zeros(len(roles.local_axes)), _UNSCORED, converged=True)
    (optimum,) = _scored(places.together(), [unscored], by_place=False)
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
    reaches = [np.full(len(start.log_spreads), _LARGEST_SPREAD_STEP) for start in starts]
    last_moves = [np.zeros(len(start.log_spreads)) for start in starts]
    for _ in range(_MOST_ITERATIONS):
        running = [i for i in range(len(best)) if not best[i].converged and dampings[i] < _HOPELESS_DAMPING]
        if not running:
            break
        trials = _scored(together, [_stepped(best[i], dampings[i]) for i in running], by_place)
        for i, trial in zip(running, trials, strict=True):
            previous = best[i]
            fall = previous.loss - trial.loss
            if fall > 0:
                current = trial.with_best_spreads(reaches[i])
                dampings[i] /= _DAMPING_FALL
            else:
                current = previous.with_best_spreads(reaches[i])
                dampings[i] = max(_DAMPING_RISE * dampings[i], _LEAST_DAMPING_AFTER_FAILURE)
            # The quadratic misjudges far spreads, so one may swing to and fro for ever. Each turn shortens its reach.
            moves = current.log_spreads - previous.log_spreads
            factors = np.where(moves * last_moves[i] < 0, _REACH_FALL, _REACH_RISE)
            reaches[i] = np.clip(factors * reaches[i], _LEAST_REACH, _LARGEST_SPREAD_STEP)
            last_moves[i] = moves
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
