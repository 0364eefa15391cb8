"""Quick draws of parameters, for forecasts and plans: around a point fit, or from priors."""

import math
from collections.abc import Mapping

import jax
import numpy as np

from rabiesjax.inference.optimize.multistart import Fit
from rabiesjax.problem.objective import Objective, losses
from rabiesjax.problem.priors import Free
from rabiesjax.problem.space import Space
from rabiesjax.runtime.arrays import Matrix

DRAWS = 128
"""How many draws of the parameters a fit hands on to its forecasts."""
_WALKERS = 128
_ROUNDS_PER_PARAMETER = 40
_THINNING = 15
_WIDEST_START = 0.15  # of the cube


def prior_draws(free: Mapping[str, Free], count: int, random: np.random.Generator) -> dict[str, np.ndarray]:
    """A Latin hypercube through each prior, which is uniform on the search scale where there is none."""
    draws: dict[str, np.ndarray] = {}
    grid = np.linspace(0, 1, 20_001)
    for name, entry in free.items():
        space = Space({name: entry})
        middles = (grid[1:] + grid[:-1])[:, None] / 2
        density = middles @ space.tilt() - space.penalty(space.values(middles))
        total = np.r_[0, np.cumsum(np.exp(density - density.max()))]
        chances = (random.permutation(count) + random.random(count)) / count
        draws |= jax.device_get(space.values(np.interp(chances * total[-1], total, grid)[:, None]))
    return draws


def loss_by_walkers(objective: Objective, estimates: Mapping[str, float]) -> float:
    """The loss at the estimates, by the program that the walkers use, so that no other is compiled."""
    return float(losses(objective, {name: np.full(_WALKERS // 2, value) for name, value in estimates.items()})[0])


def draws_around(
    objective: Objective,
    estimates: Mapping[str, float],
    count: int,
    random: np.random.Generator,
    curvature: Matrix | None = None,
) -> tuple[dict[str, np.ndarray], bool]:
    """Draws from the posterior around a fit's optimum, and whether their spread had settled.

    Given the loss's `curvature` there, the walkers start about as far apart as they will end, and need fewer rounds.

    Half of the walkers move at a time, by the difference between two of the other half (ter Braak's differential
    evolution, 2006). That needs no gradient, batches, and follows the bent valleys that a normal approximation misses.
    """
    space, size = objective.space, len(objective.space.names)

    def density(points: np.ndarray) -> np.ndarray:
        values = space.values(np.clip(points, 0, 1))
        found = points @ space.tilt() - losses(objective, values)
        return np.where(((points >= 0) & (points <= 1)).all(axis=1), found, -np.inf)

    half = _WALKERS // 2
    offsets, warmup = 1e-3 * random.normal(size=(_WALKERS, size)), 100 + _ROUNDS_PER_PARAMETER * size
    if curvature is not None:
        strengths, axes = np.linalg.eigh(curvature)
        offsets, warmup = 1e3 * offsets / np.sqrt(np.abs(strengths) + _WIDEST_START**-2) @ axes.T, warmup // 6
    best = space.point(estimates)
    walkers = 1 - np.abs(1 - np.abs(best + offsets))  # reflected into the cube
    levels, history = density(walkers), []
    if curvature is not None:  # One that has landed off a bent valley would take long to find it.
        while (astray := ~(levels > levels.max() - 5 - size)).any() and np.abs(walkers[astray] - best).max() > 1e-6:
            walkers[astray] = (walkers[astray] + best) / 2
            levels = density(walkers)
    for _ in range(warmup + _THINNING * max(2, math.ceil(count / _WALKERS))):
        for own, others in ((slice(0, half), walkers[half:]), (slice(half, None), walkers[:half])):
            first = random.integers(half, size=half)
            apart = others[first] - others[(first + random.integers(1, half, size=half)) % half]
            reach = 2.38 / np.sqrt(2 * size) * np.exp(random.uniform(-1.5, 0.4, (half, 1)))
            proposed = walkers[own] + reach * apart
            found = density(proposed)
            with np.errstate(invalid="ignore"):
                taken = np.log(random.random(half)) < found - levels[own]
            walkers[own][taken], levels[own][taken] = proposed[taken], found[taken]
        history.append(walkers.copy())
    kept = np.vstack(history[warmup + _THINNING - 1 :: _THINNING])
    earlier = np.vstack(history[warmup // 2 : warmup : 10])
    settled = bool((np.abs(np.log((kept.std(axis=0) + 1e-12) / (earlier.std(axis=0) + 1e-12))) < 0.3).all())
    return jax.device_get(space.values(kept[random.permutation(len(kept))[:count]])), settled


def parameter_draws(fit: Fit) -> tuple[dict[str, np.ndarray], bool]:
    """Draws from the posterior around a fit, with its estimates first, and whether they had settled."""
    random = np.random.default_rng(fit.seed)
    draws, settled = draws_around(fit.objective, fit.estimates, DRAWS, random, fit.found.curvature[0])
    return {name: np.r_[value, draws[name][1:]] for name, value in fit.estimates.items()}, settled
