"""`sample`: draws from the posterior, by NUTS chains that start across the optima of a fit."""

import jax
import numpy as np
from scipy import special

from rabiesjax.base.errors import InputError
from rabiesjax.base.limits import refuse_beyond_memory
from rabiesjax.base.settings import as_count, as_float
from rabiesjax.inference.mcmc.modes import chain_groups, distinct_optima
from rabiesjax.inference.mcmc.nuts import Trace, run_chains
from rabiesjax.inference.mcmc.posterior import Posterior
from rabiesjax.inference.optimize.multistart import Fit, fit
from rabiesjax.inference.optimize.search import evaluate_at
from rabiesjax.inference.quantities import BASIC_REPRODUCTION_NUMBER, REPRODUCTION_NUMBER, default_quantity
from rabiesjax.problem.problem import Problem
from rabiesjax.runtime.batching import Progress

_NEGLIGIBLE = 0.005  # of the probability: too little to move a 95% interval out of the main region


def sample(
    problem: Problem | Fit,
    chains: int = 4,
    draws: int = 1000,
    warmup: int = 500,
    seed: int = 0,
    progress: Progress | None = None,
    *,
    acceptance: float = 0.9,
) -> Posterior:
    """Draw from the posterior of a problem, which is fitted first, or of a fit.

    A parameter without a prior is uniform on its search scale. Each chain makes `warmup` iterations to tune itself
    and then keeps `draws`. A higher `acceptance` means smaller steps: slower, with fewer divergences.
    Read `.warnings` before using the draws.
    """
    if not isinstance(problem, Problem | Fit):
        raise InputError(f"sample needs a Problem, such as load_recipe('ega'), or its fit, not {problem!r}.")
    chains, draws, warmup, seed, acceptance = checked_settings(chains, draws, warmup, seed, acceptance)
    check_room(problem.problem if isinstance(problem, Fit) else problem, chains, draws, warmup)
    found = problem if isinstance(problem, Fit) else fit(problem, seed=seed)
    origins = np.resize(distinct_optima(found), chains)
    seeds = np.random.SeedSequence(seed).generate_state(chains, np.uint64) >> np.uint64(1)
    trace = run_chains(found, origins, seeds, warmup, draws, acceptance, progress)

    main, *others = chain_groups(trace)
    slight = [group for group in others if group.share < _NEGLIGIBLE / len(others)]
    moved = [chain for group in slight for chain in group.chains if origins[chain] not in origins[list(main.chains)]]
    dismissed = tuple(dict.fromkeys(origins[moved].tolist()))
    if moved:
        origins[moved] = origins[main.chains[0]]
        again = run_chains(found, origins[moved], seeds[moved], warmup, draws, acceptance, progress)
        for whole, part in zip(trace, again, strict=True):
            np.asarray(whole)[moved] = part

    values = _values(found, trace)
    for array in jax.tree.leaves((values, trace)):
        array.flags.writeable = False
    return Posterior(
        fit=found,
        draws=values,
        trace=trace,
        groups=chain_groups(trace),
        origins=tuple(origins.tolist()),
        dismissed=dismissed,
        seed=seed,
        warmup=warmup,
        acceptance=acceptance,
    )


def checked_settings(
    chains: int, draws: int, warmup: int, seed: int, acceptance: float
) -> tuple[int, int, int, int, float]:
    return (
        as_count(chains, "chains", 2, 256),
        as_count(draws, "draws", 20, 10**6),
        as_count(warmup, "warmup", 50, 10**6),
        as_count(seed, "seed", 0, 2**53),
        as_float(acceptance, "acceptance", 0.5, 0.999),
    )


def check_room(problem: Problem, chains: int, draws: int, warmup: int) -> None:
    """Each draw gets its curvature on the way to its reproduction number, and is written out in the result."""
    numbers = chains * max(draws, warmup) * (len(problem.free) + 12) ** 2
    refuse_beyond_memory(numbers, f"{chains} chains of {max(draws, warmup):,}", "Ask for fewer chains or draws.")


def _values(found: Fit, trace: Trace) -> dict[str, np.ndarray]:
    """The parameters and reproduction numbers of each draw. The fit's own program gives the latter."""
    points = special.ndtr(trace.position)
    values = {name: np.asarray(draws) for name, draws in found.objective.space.values(points).items()}
    if (effective := default_quantity(found.problem)) is None:
        return values
    quantities = {REPRODUCTION_NUMBER: effective}
    if found.problem.model.about.controls:
        quantities[BASIC_REPRODUCTION_NUMBER] = effective.without_controls()
    for name, quantity in quantities.items():
        levels = evaluate_at(found.objective, np.vstack(points), quantity, with_quantity=True).quantity
        numbers = quantity.value(levels)
        if np.isfinite(numbers).any():
            values[name] = numbers.reshape(points.shape[:2])
    return values
