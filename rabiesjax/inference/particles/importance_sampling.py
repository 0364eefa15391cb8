"""Estimates and intervals from the particle filter, for a fit that it disagrees with.

Draws are weighted by their exact likelihood, by adaptive multiple importance sampling (Cornuet, Marin, Mira and Robert
2012): each round draws from a Student's t that is fitted to all the weighted draws so far.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
import scipy
from scipy import special

from rabiesjax.base.errors import ComputationError
from rabiesjax.inference.mcmc.differential_evolution import DRAWS
from rabiesjax.inference.optimize.search import Outcome, evaluate_at
from rabiesjax.inference.particles.check import CheckedPoint, ParticleCheck, cases_in_a_run
from rabiesjax.inference.particles.likelihood import filtered
from rabiesjax.inference.profile.profiles import Profile, Profiles
from rabiesjax.inference.quantities import BASIC_REPRODUCTION_NUMBER, REPRODUCTION_NUMBER, default_quantity
from rabiesjax.runtime.arrays import Array, ByName

_PARTICLES = (128, 512)
_PER_ROUND, _MOST_ROUNDS, _FEWEST_ROUNDS = 256, 12, 4
_CASES = 1e9  # in all runs together, which is a few minutes' work
_WANTED, _ENOUGH = 120, 50  # effective draws
_EDGE = 0.05  # of a side of the cube: an interval that ends there was ended by the bound


class Correction(NamedTuple):
    profiles: Profiles
    """Of a fit that has moved to the medians. The intervals are central ones of the posterior."""
    draws: ByName
    check: ParticleCheck


def _effective(log_weights: np.ndarray) -> float:
    return float(1 / np.sum(special.softmax(log_weights) ** 2))


def _proposal(points: np.ndarray, log_weights: np.ndarray) -> "scipy.stats.rv_continuous":
    """Weights that rest on a few draws are evened out, so that it cannot shrink onto them."""
    least = min(30, len(points) / 2)
    power = 1.0
    if _effective(log_weights) < least:
        power = scipy.optimize.brentq(lambda power: _effective(power * log_weights) - least, 0.0, 1.0)
    weights = special.softmax(power * log_weights)
    spread = np.atleast_2d(np.cov(points.T, aweights=weights, bias=True)) + 1e-8 * np.eye(points.shape[1])
    return scipy.stats.multivariate_t(weights @ points, 1.2 * spread, df=6)


def _weighted_draws(profiles: Profiles, rounds: int, particles: int) -> tuple[np.ndarray, np.ndarray]:
    """Points of the unit cube, and the logarithms of their weights: -inf where no particle could give some count."""
    fit, space = profiles.fit, profiles.fit.objective.space
    size, random = len(space.names), np.random.default_rng(fit.seed)
    widths = np.ptp(profiles.region, axis=0) / 2 + 0.05
    proposals = [scipy.stats.multivariate_t(np.clip(profiles.region.mean(axis=0), 0.2, 0.8), np.diag(widths**2), df=6)]
    points, posterior, shares_inside = np.zeros((0, size)), np.zeros(0), []
    lost = np.zeros(0, bool)
    for done in range(rounds):
        tried = proposals[-1].rvs(50 * _PER_ROUND, random_state=random).reshape(-1, size)
        inside = ((tried > 0) & (tried < 1)).all(axis=1)
        shares_inside.append(inside.mean())
        new = tried[inside][:_PER_ROUND]
        # Runs in step wait for the busiest, so those of like reproduction numbers go together.
        new = new[np.argsort(evaluate_at(fit.objective, new, default_quantity(fit.problem), True).quantity)]
        values = space.values(new)
        found = filtered(fit.problem, values, particles, fit.seed + done + 1, whole_model=False)
        points = np.vstack([points, new])
        lost = np.r_[lost, found.lost]
        posterior = np.r_[posterior, found.penalised - space.penalty(values) + new @ space.tilt()]
        densities = [one.logpdf(points) - np.log(share) for one, share in zip(proposals, shares_inside, strict=True)]
        log_weights = posterior - special.logsumexp(densities, axis=0)
        if _effective(log_weights) > _WANTED:
            break
        proposals.append(_proposal(points, log_weights))
    return points, np.where(lost, -np.inf, log_weights)


def corrected(profiles: Profiles, check: ParticleCheck) -> Correction | None:
    """None where the particles would take too long, or their weights rest on too few draws."""
    fit, space = profiles.fit, profiles.fit.objective.space
    for_unit_error = check["particles"] * np.median([one["standard_error"] for one in check["points"]]) ** 2
    particles = int(np.clip(2 ** np.ceil(np.log2(for_unit_error + 1)), *_PARTICLES))
    rounds = min(_MOST_ROUNDS, int(_CASES / (_PER_ROUND * particles * cases_in_a_run(fit.problem, fit.estimates))))
    if rounds < _FEWEST_ROUNDS:
        return None
    try:
        points, log_weights = _weighted_draws(profiles, rounds, particles)
    except ComputationError:  # Some draw ran away.
        return None
    if np.isneginf(log_weights).all() or (effective := _effective(log_weights)) < _ENOUGH:
        return None
    chosen = points[np.searchsorted(np.cumsum(special.softmax(log_weights)), (np.arange(1024) + 0.5) / 1024)]
    middle = np.median(chosen, axis=0)[None]
    there = evaluate_at(fit.objective, middle, default_quantity(fit.problem))
    moved = dataclasses.replace(
        fit,
        origins=middle,
        found=there._replace(outcome=np.array([Outcome.CONVERGED])),
        warnings=(),
        restarts=0,
        passed_over=fit.start_count - 1,
    )
    exact = filtered(fit.problem, space.values(middle.repeat(16, axis=0)), particles, fit.seed, whole_model=False)
    if exact.lost.all():
        return None
    at_medians = CheckedPoint(
        name=None,
        value=None,
        moments=moved.negative_log_likelihood,
        particles=float(np.log(16) - special.logsumexp(exact.log_likelihood)),
        standard_error=float(np.mean(exact.standard_error) / 4),
    )
    draws = np.vstack([middle, np.random.default_rng(fit.seed).permutation(chosen)[: DRAWS - 1]])
    return Correction(
        profiles=Profiles(moved, profiles.level, profiles.cut, _marginals(profiles, chosen, middle), draws),
        draws=space.values(draws),
        check=ParticleCheck(
            verdict="corrected",
            particles=check["particles"],
            points=[at_medians],
            doubtful=check["doubtful"],
            effective_draws=effective,
        ),
    )


def _marginals(profiles: Profiles, points: np.ndarray, middle: np.ndarray) -> dict[str, Profile]:
    """From equally weighted points. Each curve is minus the log density, on the scale of the search."""
    fit, space = profiles.fit, profiles.fit.objective.space
    tails, found = [(1 - profiles.level) / 2, (1 + profiles.level) / 2], {}

    def curve(levels: Array) -> tuple[np.ndarray, np.ndarray]:
        grid = np.linspace(levels.min(), levels.max(), 41)
        densities = scipy.stats.gaussian_kde(levels).logpdf(grid) if np.ptp(levels) > 1e-9 else np.zeros(41)
        return grid, densities.max() - densities

    values, estimates, ends = space.values(points), space.values(middle[0]), np.quantile(points, tails, axis=0)
    for axis, (name, prior) in enumerate(zip(space.names, space.priors, strict=True)):
        grid, rises = curve(points[:, axis])
        low, high = np.quantile(values[name], tails)
        by_prior = 0.0 if prior is None else np.mean(prior.penalty(np.r_[low, high])) - prior.penalty(estimates[name])
        found[name] = Profile(
            estimate=float(estimates[name]),
            low=float(low) if prior or ends[0, axis] > _EDGE else None,
            high=float(high) if prior or ends[1, axis] < 1 - _EDGE else None,
            values=np.asarray(space.values(np.outer(grid, np.ones(len(space.names))))[name]),
            rises=rises,
            prior_share=float(by_prior / profiles.cut),
        )
    if standard := default_quantity(fit.problem):
        quantities = {REPRODUCTION_NUMBER: standard, BASIC_REPRODUCTION_NUMBER: standard.without_controls()}
        distinct, places = np.unique(np.vstack([middle, points]), axis=0, return_inverse=True)
        for name in (name for name in quantities if name in profiles):
            levels = evaluate_at(fit.objective, distinct, quantities[name], with_quantity=True).quantity[places.ravel()]
            (grid, rises), (low, high) = curve(levels[1:]), np.exp(np.quantile(levels[1:], tails))
            # It leans on a bound if it follows a number that does.
            follows = [abs(np.corrcoef(levels[1:], column)[0, 1]) > 0.5 for column in points.T if low < high]
            limited_by = tuple(own for own, one in zip(space.names, follows, strict=False) if one)
            limited_by = tuple(own for own in limited_by if not found[own].determined)
            found[name] = Profile(float(np.exp(levels[0])), float(low), float(high), np.exp(grid), rises, limited_by)
    return found
