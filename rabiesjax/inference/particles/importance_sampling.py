"""Estimates and intervals from the particle filter, for a stochastic fit whose approximate likelihood has failed.

The particle filter's likelihood is exact on average, but too noisy to maximise. It can still weigh draws of the
parameters, because an unbiased estimate of a weight serves importance sampling as the weight itself does. The draws
come from adaptive multiple importance sampling (Cornuet, Marin, Mira and Robert 2012). Each round

1. draws points from the newest proposal, a multivariate Student's t, and runs a particle filter at each;
2. weighs the points of all rounds as if they had come from an even mixture of all the proposals so far,

       weight(x) = likelihood(x) * prior(x) / (proposal_1(x) + ... + proposal_r(x));

3. stops if the weights are worth enough independent draws, and else fits the next proposal to the weighted points.

The estimates are then the posterior's medians, and the intervals its central ranges. Points are in the *unit cube*, in
which each free number runs from 0 at its lower bound to 1 at its upper one, in logs where it is positive.

The sizes below are judgements, which trade a few minutes' work against intervals that are good to two digits.
"""

import dataclasses
import time
from typing import NamedTuple

import numpy as np
import scipy
from scipy import special

from rabiesjax.base.errors import ComputationError
from rabiesjax.base.stages import Stage, quietly
from rabiesjax.engines.resampling import effective_size, systematic, tempered
from rabiesjax.inference.mcmc.differential_evolution import DRAWS
from rabiesjax.inference.optimize.multistart import Fit
from rabiesjax.inference.optimize.search import Outcome, evaluate_at
from rabiesjax.inference.particles.check import CheckedPoint, ParticleCheck, cases_in_a_run
from rabiesjax.inference.particles.likelihood import filtered
from rabiesjax.inference.profile.profiles import Profile, Profiles
from rabiesjax.problem.objective import penalties
from rabiesjax.problem.reproduction import BASIC_REPRODUCTION_NUMBER, REPRODUCTION_NUMBER
from rabiesjax.runtime.arrays import Array, ByName, Numbers

# How much is simulated.
_CASES = 1e9  # the most that are simulated in all runs together, which take a few minutes
_MOST_SECONDS = 300  # No round begins after so long, since cases are only a rough measure of the work.
_FEWEST_PARTICLES, _MOST_PARTICLES = 128, 512  # for each point: more make its weight steadier, and leave fewer rounds
_POINTS_PER_ROUND = 256
_FEWEST_ROUNDS, _MOST_ROUNDS = 4, 12  # The proposal needs a few rounds to find the posterior, or none is begun.
_DRAWS_WANTED = 120  # effective ones, which place a median within about a ninth of a standard deviation
_DRAWS_NEEDED = 50  # With fewer effective ones, each tail of an interval would rest on about one draw.

# The proposals. One that is too wide only wastes draws, but one that is too narrow misses part of the posterior.
_DEGREES_OF_FREEDOM = 6  # for tails that are heavier than a normal posterior's
_INFLATION = 1.2  # of the weighted covariance
_FIRST_MARGIN = 0.05  # of the cube, added to the first widths, since the fit's intervals are known to be wrong
_FIRST_CENTRE = (0.2, 0.8)  # Its centre stays this far inside the cube, so that enough draws fall within the bounds.
_DRAWS_TO_ADAPT = 30  # effective ones. Weights are evened out to this, so that a proposal cannot shrink onto a few.
_JITTER = 1e-8  # a variance that keeps the covariance positive definite
_TRIES_PER_POINT = 50  # Draws outside the cube are dropped. This fills a round if even 2% are inside.

# The summary.
_RESAMPLED = 1024  # equally weighted points: so many more than the effective draws that resampling adds little error
_REPEATS = 16  # filters at the medians, whose mean has a quarter of the error of one
_CURVE_POINTS = 41  # enough for a smooth figure
_NO_SPREAD = 1e-9  # Draws that differ by less are one value, which has no density to estimate.
_AT_BOUND = 0.05  # of a side of the cube: an interval that ends this near a bound was ended by it
_AGAINST_BOUND = 0.005  # the same where there is a prior, which ends most intervals well inside
_FOLLOWS = 0.5  # the correlation above which a reproduction number is taken to depend on a free number


class Correction(NamedTuple):
    """What replaces a fit's estimates, intervals and draws."""

    profiles: Profiles
    """Of a fit that has moved to the medians. The intervals are central ones of the posterior."""
    draws: ByName
    """Equally weighted draws of the free numbers, for forecasts. The first is the medians."""
    check: ParticleCheck
    """With the verdict "corrected"."""


class _Proposal(NamedTuple):
    """A Student's t that is cut off at the faces of the cube."""

    student: "scipy.stats.rv_continuous"
    share_inside: float

    def log_density(self, points: np.ndarray) -> np.ndarray:
        return self.student.logpdf(points) - np.log(self.share_inside)


def corrected(profiles: Profiles, check: ParticleCheck, stage: Stage = quietly) -> Correction | None:
    """Replace a fit by the posterior under the particle filter's likelihood.

    Args:
        profiles: The fit and its intervals, by the approximate likelihood. They only say where to begin.
        check: Their particle check, whose standard errors say how many particles a point needs.
        stage: Is told of each round.

    Returns:
        The correction. None if it would take too long, or if its weights rest on too few draws.
    """
    fit, space = profiles.fit, profiles.fit.objective.space
    particles = _particles_per_point(check)
    cases_per_round = _POINTS_PER_ROUND * particles * cases_in_a_run(fit.problem, fit.estimates)
    rounds = min(_MOST_ROUNDS, int(_CASES / cases_per_round))
    if rounds < _FEWEST_ROUNDS:
        return None
    try:
        points, log_weights = _weighted_points(profiles, rounds, particles, stage)
    except ComputationError:  # The events ran away at some point.
        return None
    if np.isneginf(log_weights).all():
        return None
    effective_draws = effective_size(log_weights)
    if effective_draws < _DRAWS_NEEDED:
        return None

    posterior = points[systematic(special.softmax(log_weights), _RESAMPLED)]
    medians = np.median(posterior, axis=0)
    moved = _moved_to(fit, medians)
    at_medians = _checked_at_estimates(moved, particles)
    if at_medians is None:
        return None
    shuffled = np.random.default_rng(fit.seed).permutation(posterior)
    draws = np.vstack([medians, shuffled[: DRAWS - 1]])
    intervals = _free_marginals(profiles, posterior, medians)
    intervals |= _reproduction_marginals(profiles, posterior, medians, intervals)
    return Correction(
        profiles=Profiles(moved, profiles.level, profiles.cut, intervals, draws),
        draws=space.values(draws),
        check=ParticleCheck(
            verdict="corrected",
            particles=check["particles"],
            points=[at_medians],
            doubtful=check["doubtful"],
            effective_draws=effective_draws,
        ),
    )


def _particles_per_point(check: ParticleCheck) -> int:
    """The power of 2 that gives the log-likelihood a standard error of about 1. Its variance goes as 1 / particles."""
    usual_error = np.median([point["standard_error"] for point in check["points"]])
    for_unit_error = check["particles"] * usual_error**2
    power_of_two = 2 ** np.ceil(np.log2(for_unit_error + 1))
    return int(np.clip(power_of_two, _FEWEST_PARTICLES, _MOST_PARTICLES))


def _weighted_points(profiles: Profiles, rounds: int, particles: int, stage: Stage) -> tuple[np.ndarray, np.ndarray]:
    """The points of all rounds, and the logarithms of their weights: -inf where no particle could give some count."""
    fit, space = profiles.fit, profiles.fit.objective.space
    size, rng = len(space.names), np.random.default_rng(fit.seed)
    student = _first_student(profiles.region)
    proposals: list[_Proposal] = []
    points, log_posterior, lost = np.zeros((0, size)), np.zeros(0), np.zeros(0, bool)
    deadline, worth = time.monotonic() + _MOST_SECONDS, 0.0
    for round_number in range(1, rounds + 1):
        stage(
            f"Correcting the fit by particles: round {round_number} of at most {rounds}, "
            f"with {worth:.0f} of {_DRAWS_WANTED} effective draws"
        )
        tried = student.rvs(_TRIES_PER_POINT * _POINTS_PER_ROUND, random_state=rng).reshape(-1, size)
        inside = ((tried > 0) & (tried < 1)).all(axis=1)
        proposals.append(_Proposal(student, inside.mean()))
        new_points = _by_reproduction_number(fit, tried[inside][:_POINTS_PER_ROUND])

        values = space.values(new_points)
        runs = filtered(fit.problem, values, particles, fit.seed + round_number, whole_model=False)
        # A lost point keeps a finite penalty for now, so that the proposals can move even if all are lost.
        # The tilt is the Jacobian that turns the priors on the values into a density in the cube.
        new_log_posterior = runs.penalised - penalties(fit.objective, values) + new_points @ space.tilt()
        points = np.vstack([points, new_points])
        log_posterior = np.r_[log_posterior, new_log_posterior]
        lost = np.r_[lost, runs.lost]

        log_mixture = special.logsumexp([proposal.log_density(points) for proposal in proposals], axis=0)
        log_weights = log_posterior - log_mixture
        worth = effective_size(log_weights)
        if worth > _DRAWS_WANTED or time.monotonic() > deadline:
            break
        student = _adapted_student(points, log_weights)
    return points, np.where(lost, -np.inf, log_weights)


def _first_student(region: np.ndarray) -> "scipy.stats.rv_continuous":
    """About twice as wide as the fit suggests: its scale is the whole reach of each interval, not a standard error."""
    centre = np.clip(region.mean(axis=0), *_FIRST_CENTRE)
    scales = np.ptp(region, axis=0) / 2 + _FIRST_MARGIN
    return scipy.stats.multivariate_t(centre, np.diag(scales**2), df=_DEGREES_OF_FREEDOM)


def _adapted_student(points: np.ndarray, log_weights: np.ndarray) -> "scipy.stats.rv_continuous":
    """With the mean of the weighted points, and a little more than their covariance."""
    weights = tempered(log_weights, least=min(_DRAWS_TO_ADAPT, len(points) / 2))
    covariance = np.atleast_2d(np.cov(points.T, aweights=weights, bias=True))
    covariance = covariance + _JITTER * np.eye(points.shape[1])
    return scipy.stats.multivariate_t(weights @ points, _INFLATION * covariance, df=_DEGREES_OF_FREEDOM)


def _by_reproduction_number(fit: Fit, points: np.ndarray) -> np.ndarray:
    """The points, sorted. Filters that run in one batch wait for the busiest, so like ones should go together."""
    evaluated = evaluate_at(fit.objective, points, fit.problem.reproduction, with_quantity=True)
    return points[np.argsort(evaluated.quantity)]


def _moved_to(fit: Fit, point: np.ndarray) -> Fit:
    """The fit as if its only search had ended at `point`."""
    there = evaluate_at(fit.objective, point[None], fit.problem.reproduction)
    return dataclasses.replace(
        fit,
        origins=point[None],
        found=there._replace(outcome=np.array([Outcome.CONVERGED])),
        warnings=(),
        restarts=0,
        passed_over=fit.start_count - 1,
    )


def _checked_at_estimates(fit: Fit, particles: int) -> CheckedPoint | None:
    """The mean likelihood of several filters. None if each of them meets a count that no particle can give."""
    repeated = fit.objective.space.values(np.repeat(fit.found.point[:1], _REPEATS, axis=0))
    runs = filtered(fit.problem, repeated, particles, fit.seed, whole_model=False)
    if runs.lost.all():
        return None
    log_mean = special.logsumexp(runs.log_likelihood) - np.log(_REPEATS)
    return CheckedPoint(
        name=None,
        value=None,
        moments=fit.negative_log_likelihood,
        particles=float(-log_mean),
        standard_error=float(np.mean(runs.standard_error) / np.sqrt(_REPEATS)),
    )


def _tails(level: float) -> list[float]:
    return [(1 - level) / 2, (1 + level) / 2]


def _density_curve(draws: Array) -> tuple[np.ndarray, np.ndarray]:
    """A grid, and how far the log density lies below its peak there. Figures show it where they would a profile."""
    grid = np.linspace(draws.min(), draws.max(), _CURVE_POINTS)
    if not np.ptp(draws) > _NO_SPREAD:
        return grid, np.zeros(_CURVE_POINTS)
    log_density = scipy.stats.gaussian_kde(draws).logpdf(grid)
    return grid, log_density.max() - log_density


def _free_marginals(profiles: Profiles, posterior: np.ndarray, medians: np.ndarray) -> dict[str, Profile]:
    """The interval of each free number, from equally weighted points of the posterior."""
    space, tails = profiles.fit.objective.space, _tails(profiles.level)
    values, estimates = space.values(posterior), space.values(medians)
    low_in_cube, high_in_cube = np.quantile(posterior, tails, axis=0)
    marginals = {}
    for axis, (name, prior) in enumerate(zip(space.names, space.priors, strict=True)):
        low, high = np.quantile(values[name], tails)
        rise_by_prior: Numbers
        if prior is None:
            # The bounds are its only prior, so an end that they set says nothing of the counts.
            low_is_open = low_in_cube[axis] <= _AT_BOUND
            high_is_open = high_in_cube[axis] >= 1 - _AT_BOUND
            rise_by_prior = 0.0
        else:
            low_is_open = low_in_cube[axis] <= _AGAINST_BOUND
            high_is_open = high_in_cube[axis] >= 1 - _AGAINST_BOUND
            rise_by_prior = np.mean(prior.penalty(np.r_[low, high])) - prior.penalty(estimates[name])
        grid, rises = _density_curve(posterior[:, axis])
        grid_points = np.outer(grid, np.ones(len(space.names)))
        marginals[name] = Profile(
            estimate=float(estimates[name]),
            low=None if low_is_open else float(low),
            high=None if high_is_open else float(high),
            values=np.asarray(space.values(grid_points)[name]),
            rises=rises,
            prior_share=float(rise_by_prior / profiles.cut),
        )
    return marginals


def _reproduction_marginals(
    profiles: Profiles, posterior: np.ndarray, medians: np.ndarray, free: dict[str, Profile]
) -> dict[str, Profile]:
    """The intervals of Re and R0, where the fit had them. `free` holds those of the free numbers."""
    fit = profiles.fit
    effective = fit.problem.reproduction
    if effective is None:
        return {}
    quantities = {REPRODUCTION_NUMBER: effective, BASIC_REPRODUCTION_NUMBER: effective.without_controls()}
    # Resampling repeats points, and each needs evaluating only once.
    distinct, rows = np.unique(np.vstack([medians, posterior]), axis=0, return_inverse=True)
    marginals = {}
    for name, quantity in quantities.items():
        if name not in profiles:
            continue
        logs = evaluate_at(fit.objective, distinct, quantity, with_quantity=True).quantity[rows.ravel()]
        log_estimate, log_draws = logs[0], logs[1:]
        low, high = np.exp(np.quantile(log_draws, _tails(profiles.level)))
        grid, rises = _density_curve(log_draws)
        marginals[name] = Profile(
            estimate=float(np.exp(log_estimate)),
            low=float(low),
            high=float(high),
            values=np.exp(grid),
            rises=rises,
            limited_by=_undetermined_causes(log_draws, posterior, free) if low < high else (),
        )
    return marginals


def _undetermined_causes(draws: Array, posterior: np.ndarray, free: dict[str, Profile]) -> tuple[str, ...]:
    """The free numbers with an open end that these draws of a derived number follow. Their bounds then limit it."""
    causes = []
    for (name, marginal), column in zip(free.items(), posterior.T, strict=True):
        correlation = np.corrcoef(draws, column)[0, 1]
        if abs(correlation) > _FOLLOWS and not marginal.determined:
            causes.append(name)
    return tuple(causes)
