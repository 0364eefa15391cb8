"""`sample`: draws from the posterior, by chains of the No-U-Turn Sampler (NUTS; Hoffman and Gelman 2014).

NUTS explores one mode well but rarely crosses to another, and these posteriors often have several. So `sample`

1. fits the problem from many starts, to find the modes;
2. starts its chains at the distinct optima in turn;
3. joins the chains that ended in the same region into *groups*, and estimates each group's share of the probability;
4. runs again, from the main optimum, the chains that were wasted on a region that holds next to nothing;
5. turns the chains' positions into parameters, and adds the reproduction numbers of each draw.

Many places have a sampler's start and a result of their own, in `inference/places/sample.py`.
"""

from typing import overload

import numpy as np
from scipy import special

from rabiesjax.base.errors import InputError
from rabiesjax.base.limits import refuse_beyond_memory
from rabiesjax.base.settings import as_count, as_float
from rabiesjax.inference.mcmc.draws import make_read_only
from rabiesjax.inference.mcmc.modes import chain_groups, distinct_optima
from rabiesjax.inference.mcmc.nuts import Trace, run_chains
from rabiesjax.inference.mcmc.posterior import Posterior
from rabiesjax.inference.optimize.multistart import DEFAULT_STARTS, Fit, fit
from rabiesjax.inference.optimize.search import evaluate_at
from rabiesjax.inference.places.posterior import PlacesPosterior
from rabiesjax.inference.places.sample import sample_places
from rabiesjax.inference.places.search import PlacesFit, fit_together
from rabiesjax.problem.places.places import Places
from rabiesjax.problem.problem import Problem
from rabiesjax.problem.reproduction import BASIC_REPRODUCTION_NUMBER, REPRODUCTION_NUMBER
from rabiesjax.runtime.batching import Progress

_IN_RESULT = 12  # about how many numbers' room one takes up in a result
_NEGLIGIBLE = 0.005  # of the probability: too little to move a 95% interval out of the main region


@overload
def sample(
    problem: Problem | Fit,
    chains: int = ...,
    draws: int = ...,
    warmup: int = ...,
    seed: int = ...,
    progress: Progress | None = ...,
    *,
    acceptance: float = ...,
) -> Posterior: ...
@overload
def sample(
    problem: Places | PlacesFit,
    chains: int = ...,
    draws: int = ...,
    warmup: int = ...,
    seed: int = ...,
    progress: Progress | None = ...,
    *,
    acceptance: float = ...,
) -> Posterior | PlacesPosterior: ...
def sample(
    problem: Problem | Fit | Places | PlacesFit,
    chains: int = 4,
    draws: int = 1000,
    warmup: int = 500,
    seed: int = 0,
    progress: Progress | None = None,
    *,
    acceptance: float = 0.9,
) -> Posterior | PlacesPosterior:
    """Draw from the posterior by NUTS, with chains that start at the distinct optima of a fit.

    A parameter without a prior is uniform between its bounds, in logs if its lower bound is above 0. The bounds are
    therefore part of the prior. Read the result's `warnings` before using its draws.

    Args:
        problem: A problem, which is fitted first, or its fit. Or many places, whose random effects are non-centred.
        chains: How many, at least 2. With fewer chains than optima, the worst optima are not sampled.
        draws: The iterations that each chain keeps.
        warmup: The iterations that each first spends on tuning itself, at least 50.
        seed: The same seed gives the same draws, on any number of cores.
        progress: A function that is called with how many iterations are done, and how many there are.
        acceptance: The rate of acceptance to tune for. Higher means smaller steps: slower, with fewer divergences.

    Returns:
        The draws of each free parameter and of Re and R0, with their summaries and diagnostics. For many places it is
        a `PlacesPosterior`.

    Raises:
        InputError: If a setting is out of range, or the draws would not fit in memory.
        ComputationError: If the model cannot be solved around an optimum.

    Examples:
        To be quick, this frees only one parameter, and fixes the others at their estimates.

        >>> import rabiesjax as rj
        >>> ega = rj.load_recipe("ega")
        >>> problem = ega.replace(model=rj.fit(ega, starts=32).model, free={"beta_h": ega.free["beta_h"]})
        >>> posterior = rj.sample(rj.fit(problem, starts=4), chains=2, draws=400, warmup=100)
        >>> posterior.draws["beta_h"].shape
        (2, 400)
        >>> f"{posterior.summary['beta_h'].median:.0e}"
        '1e-08'
    """
    if not isinstance(problem, Problem | Fit | Places | PlacesFit):
        given = type(problem).__name__
        raise InputError(f"sample needs a Problem, such as load_recipe('ega'), or its fit, or Places, not a {given}.")
    chains, draws, warmup, seed, acceptance = checked_settings(chains, draws, warmup, seed, acceptance)
    if isinstance(problem, Problem | Places):
        check_room(problem, chains, draws, warmup)
        fitted = optima_of(problem, DEFAULT_STARTS, seed)
    else:
        check_room(problem.problem if isinstance(problem, Fit) else problem.places, chains, draws, warmup)
        fitted = problem
    # The shift leaves 63 bits, so that a seed fits in a signed integer.
    seeds = np.random.SeedSequence(seed).generate_state(chains, np.uint64) >> np.uint64(1)
    if isinstance(fitted, PlacesFit):
        return sample_places(fitted, seeds, draws, warmup, seed, acceptance, progress)

    origins = np.resize(distinct_optima(fitted), chains)  # The optima repeat, if there are more chains.
    trace = run_chains(fitted, origins, seeds, warmup, draws, acceptance, progress)

    wasted, main_origin = _wasted_chains(trace, origins)
    dismissed = tuple(dict.fromkeys(origins[wasted].tolist()))
    if wasted:
        origins[wasted] = main_origin
        again = run_chains(fitted, origins[wasted], seeds[wasted], warmup, draws, acceptance, progress)
        for of_all, of_wasted in zip(trace, again, strict=True):
            np.asarray(of_all)[wasted] = of_wasted

    values = _values(fitted, trace)
    make_read_only(values, trace)
    return Posterior(
        fit=fitted,
        draws=values,
        trace=trace,
        groups=chain_groups(trace),
        origins=tuple(origins.tolist()),
        dismissed=dismissed,
        seed=seed,
        warmup=warmup,
        acceptance=acceptance,
    )


def optima_of(problem: Problem | Places, starts: int, seed: int, progress: Progress | None = None) -> Fit | PlacesFit:
    """The fit from which chains begin. A single named place counts as the plain problem of that place."""
    places = Places.of(problem)
    if places.are_many:
        return fit_together(places, as_count(starts, "starts", 1, 10**7), seed, progress)
    return fit(places.template, starts, seed, progress=progress)


def checked_settings(
    chains: int, draws: int, warmup: int, seed: int, acceptance: float
) -> tuple[int, int, int, int, float]:
    """These arguments of `sample`, in the same order, or an `InputError` for one that is out of range."""
    return (
        as_count(chains, "chains", 2, 256),
        as_count(draws, "draws", 20, 10**6),
        as_count(warmup, "warmup", 50, 10**6),
        as_count(seed, "seed", 0, 2**53),
        as_float(acceptance, "acceptance", 0.5, 0.999),
    )


def check_room(problem: Problem | Places, chains: int, draws: int, warmup: int) -> None:
    """Raise an `InputError` if so many draws of the problem's free numbers would not fit in memory."""
    places, longest = Places.of(problem), max(draws, warmup)
    free = len(places.template.free)
    if places.are_many:
        # Each draw has every place's point, and each chain a dense metric with its inverse.
        numbers = chains * (longest * len(places.names) * (free + _IN_RESULT) + 2 * places.density().size ** 2)
    else:
        # Each draw gets its curvature on the way to its reproduction number.
        numbers = chains * longest * (free + _IN_RESULT) ** 2
    refuse_beyond_memory(numbers, f"{chains} chains of {longest:,}", "Ask for fewer chains or draws.")


def _wasted_chains(trace: Trace, origins: np.ndarray) -> tuple[list[int], int]:
    """The chains in regions that together hold a negligible share, and the origin of a chain in the main region."""
    main, *others = chain_groups(trace)
    main_origins = origins[list(main.chains)]
    wasted = []
    for group in others:
        if group.share < _NEGLIGIBLE / len(others):
            # A chain that strayed there from a main origin is kept, since its origin is not what misled it.
            wasted += [chain for chain in group.chains if origins[chain] not in main_origins]
    return wasted, main_origins[0]


def _values(fitted: Fit, trace: Trace) -> dict[str, np.ndarray]:
    """The parameters and reproduction numbers of each draw. The fit's own program gives the latter."""
    points = special.ndtr(trace.position)  # in the cube where each parameter runs from 0 to 1 between its bounds
    values = {name: np.asarray(draws) for name, draws in fitted.objective.space.values(points).items()}
    effective = fitted.problem.reproduction
    if effective is None:
        return values
    quantities = {REPRODUCTION_NUMBER: effective}
    if fitted.problem.has_controls:
        quantities[BASIC_REPRODUCTION_NUMBER] = effective.without_controls()
    for name, quantity in quantities.items():
        levels = evaluate_at(fitted.objective, np.vstack(points), quantity, with_quantity=True).quantity
        numbers = quantity.value(levels)
        if np.isfinite(numbers).any():
            values[name] = numbers.reshape(points.shape[:2])
    return values
