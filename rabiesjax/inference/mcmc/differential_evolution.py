"""Quick draws of parameters, for forecasts and plans: from the posterior around a point fit, or from the priors.

A forecast needs only about a hundred draws, but should not wait for NUTS, and a normal approximation misses the bent
valleys of these posteriors. Differential evolution Markov chains (ter Braak 2006) need no gradient, and batch well. A
population of *walkers* starts near the optimum, and each proposes to move by the difference between two others:

    proposal = walker + gamma * (first - second),      gamma = 2.38 / sqrt(2 * free numbers) at best.

Those differences have the posterior's own shape and size, so nothing needs tuning. The Metropolis rule accepts or
refuses the move. Half of the walkers move at once, by differences among the other half, which leaves the posterior
unchanged (Foreman-Mackey et al. 2013).

Walkers move in the *unit cube*, in which each free number runs from 0 at its lower bound to 1 at its upper one, in logs
where it is positive. The log density there is minus the *loss* (minus the log-likelihood plus the priors' penalty),
plus the *tilt*, the Jacobian that turns a prior on a value into one in the cube. Walkers seldom reach another mode.
"""

import math
from collections.abc import Callable, Mapping
from functools import partial

import jax
import numpy as np

from rabiesjax.inference.optimize.multistart import Fit
from rabiesjax.problem.objective import Objective, losses
from rabiesjax.problem.priors import Free
from rabiesjax.problem.space import prior_quantiles
from rabiesjax.runtime.arrays import Matrix

DRAWS = 128
"""How many draws of the parameters a fit hands on to its forecasts. Each tail of a 95% band then has about three."""

_WALKERS = 128  # as many, so that one round can give all the draws
_HALF = _WALKERS // 2
_BEST_SCALE = 2.38  # of a random walk's steps on a normal posterior (Roberts, Gelman and Gilks 1997)
_LOG_SCALE_RANGE = (-1.5, 0.4)  # Each step is scaled at random by 0.22 to 1.5, since a bent valley needs short ones.

# The lengths of the run are judgements, which trade time against draws that are still too close together.
_FIRST_ROUNDS, _ROUNDS_PER_PARAMETER = 100, 40  # of warm-up, in which a tight cloud of walkers must spread out
_WARMUP_SAVING = 6  # the factor by which the warm-up is shorter, if they start with about the right spread
_THINNING = 15  # rounds between those that are kept, in which most walkers move a few times
_FEWEST_KEPT = 2  # rounds
_TIGHT_START = 1e-3  # of the cube: the cloud's width where the posterior's is not known
_WIDEST_START = 0.15  # of the cube: its width along a flat direction, so that few walkers start beyond the bounds
_ASTRAY = 5  # With n free numbers, a typical log density is n / 2 below the best. One n + 5 below is off the valley.
_AT_OPTIMUM = 1e-6  # of the cube: a walker this close can be drawn in no further

_SETTLED = 0.3  # in logs: how much the walkers' spread may still change after the middle of the warm-up
_WARMUP_THINNING = 10  # of the rounds from which that earlier spread is measured
_NO_SPREAD = 1e-12  # is added to both spreads, so that walkers that cannot move count as settled

_LogDensity = Callable[[np.ndarray], np.ndarray]


def prior_draws(free: Mapping[str, Free], count: int, random: np.random.Generator) -> dict[str, np.ndarray]:
    """Draws from the priors, by a Latin hypercube: one from each of `count` slices of equal probability, shuffled.

    Args:
        free: The numbers, with their bounds and priors. One without a prior is uniform along its side of the cube.
        count: How many draws.
        random: The source of random numbers.

    Returns:
        Each number's draws.
    """
    return {
        name: prior_quantiles(entry, (random.permutation(count) + random.random(count)) / count)
        for name, entry in free.items()
    }


def parameter_draws(fit: Fit) -> tuple[dict[str, np.ndarray], bool]:
    """`DRAWS` draws of each free number around a fit, with its estimate first; and whether their spread had settled."""
    random = np.random.default_rng(fit.seed)
    draws, settled = draws_around(fit.objective, fit.estimates, DRAWS, random, fit.found.curvature[0])
    return {name: np.r_[estimate, draws[name][1:]] for name, estimate in fit.estimates.items()}, settled


def loss_by_walkers(objective: Objective, estimates: Mapping[str, float]) -> float:
    """The loss at the estimates, by the program that the walkers use, so that no other is compiled."""
    repeated = {name: np.full(_HALF, value) for name, value in estimates.items()}
    return float(losses(objective, repeated)[0])


def draws_around(
    objective: Objective,
    estimates: Mapping[str, float],
    count: int,
    random: np.random.Generator,
    curvature: Matrix | None = None,
) -> tuple[dict[str, np.ndarray], bool]:
    """Draws from the posterior around an optimum.

    Args:
        objective: The loss on the unit cube.
        estimates: The free numbers at the optimum.
        count: How many draws.
        random: The source of random numbers.
        curvature: The loss's curvature there, in the cube. With it, the walkers start about as far apart as they will
            end, and need fewer rounds.

    Returns:
        Each free number's draws, and whether their spread had settled.
    """
    space = objective.space
    log_density = partial(_log_density, objective)
    walkers, densities = _first_walkers(log_density, space.point(estimates), curvature, random)
    warmup = _FIRST_ROUNDS + _ROUNDS_PER_PARAMETER * len(space.names)
    if curvature is not None:
        warmup //= _WARMUP_SAVING
    kept_rounds = max(_FEWEST_KEPT, math.ceil(count / _WALKERS))

    history = []
    first_half, second_half = slice(0, _HALF), slice(_HALF, None)
    for _ in range(warmup + _THINNING * kept_rounds):
        for moving, resting in ((first_half, second_half), (second_half, first_half)):
            walkers[moving], densities[moving] = _metropolis_step(
                log_density, walkers[moving], densities[moving], walkers[resting], random
            )
        history.append(walkers.copy())

    kept = np.vstack(history[warmup + _THINNING - 1 :: _THINNING])
    late_warmup = np.vstack(history[warmup // 2 : warmup : _WARMUP_THINNING])
    growth = (kept.std(axis=0) + _NO_SPREAD) / (late_warmup.std(axis=0) + _NO_SPREAD)
    settled = bool((np.abs(np.log(growth)) < _SETTLED).all())
    chosen = kept[random.permutation(len(kept))[:count]]
    return jax.device_get(space.values(chosen)), settled


def _log_density(objective: Objective, points: np.ndarray) -> np.ndarray:
    """Of the posterior, up to a constant. Points outside the cube get -inf, but stay in the batch to keep its size."""
    space = objective.space
    inside = ((points >= 0) & (points <= 1)).all(axis=1)
    values = space.values(np.clip(points, 0, 1))
    return np.where(inside, points @ space.tilt() - losses(objective, values), -np.inf)


def _first_walkers(
    log_density: _LogDensity, optimum: np.ndarray, curvature: Matrix | None, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """A cloud about the optimum, and its log densities. With a curvature, it is the normal approximation."""
    size = len(optimum)
    offsets = _TIGHT_START * random.normal(size=(_WALKERS, size))
    if curvature is None:
        walkers = _reflected_into_cube(optimum + offsets)
        return walkers, log_density(walkers)

    eigenvalues, eigenvectors = np.linalg.eigh(curvature)
    precisions = np.abs(eigenvalues) + _WIDEST_START**-2
    offsets = 1 / _TIGHT_START * offsets / np.sqrt(precisions) @ eigenvectors.T
    walkers = _reflected_into_cube(optimum + offsets)
    # A walker that has landed off a bent valley would take long to find it, so it is drawn in towards the optimum.
    while True:
        densities = log_density(walkers)
        astray = ~(densities > densities.max() - _ASTRAY - size)
        if not astray.any() or not np.abs(walkers[astray] - optimum).max() > _AT_OPTIMUM:
            return walkers, densities
        walkers[astray] = (walkers[astray] + optimum) / 2


def _reflected_into_cube(points: np.ndarray) -> np.ndarray:
    return 1 - np.abs(1 - np.abs(points))


def _metropolis_step(
    log_density: _LogDensity,
    walkers: np.ndarray,
    densities: np.ndarray,
    others: np.ndarray,
    random: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Half of the walkers and their log densities, after each has tried a move by the difference of two `others`."""
    first = random.integers(_HALF, size=_HALF)
    second = (first + random.integers(1, _HALF, size=_HALF)) % _HALF  # never the same as the first
    gamma = _BEST_SCALE / np.sqrt(2 * walkers.shape[1]) * np.exp(random.uniform(*_LOG_SCALE_RANGE, (_HALF, 1)))
    proposals = walkers + gamma * (others[first] - others[second])
    proposed_densities = log_density(proposals)
    with np.errstate(invalid="ignore"):  # Where both densities are -inf, their difference is NaN, which refuses.
        accepted = np.log(random.random(_HALF)) < proposed_densities - densities
    return np.where(accepted[:, None], proposals, walkers), np.where(accepted, proposed_densities, densities)
