"""Plain warnings about a posterior: what the chains may have missed, and what comes from priors or bounds.

There are four kinds of check, and then those of the fit from which the chains began.

- **Mixing.** R-hat compares the chains, and the effective sample size says what their draws are worth (Vehtari et al.
  2021). Chains that sample the same region form a *group*; several groups are separate explanations of the counts.
- **Trajectories.** NUTS *diverges* where the posterior bends too sharply for its steps, and so leaves that part out.
- **Optima.** One that the fit found, and that has no draw near it, is a mode that the chains missed.
- **Ranges.** The bounds cut off every prior, so draws that pile against a bound depend on it. A posterior that is as
  wide as its prior has learnt little from the counts.

Points are in the *unit cube*, in which each free number runs from 0 at its lower bound to 1 at its upper one. The
thresholds here are judgements, which trade missed faults against warnings that a user learns to ignore.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from rabiesjax.base.conventions import TAIL
from rabiesjax.base.notices import Notice
from rabiesjax.base.wording import interval, listed, number
from rabiesjax.inference.diagnostics import search_warnings
from rabiesjax.inference.mcmc import convergence
from rabiesjax.inference.mcmc.draws import Chains, Draws, Marginal
from rabiesjax.inference.mcmc.modes import distinct_optima, is_near
from rabiesjax.inference.mcmc.nuts import MOST_DOUBLINGS
from rabiesjax.inference.prediction import at_estimates
from rabiesjax.inference.residuals import residual_warnings
from rabiesjax.problem.caveats import caveats, data_warnings
from rabiesjax.problem.reproduction import BASIC_REPRODUCTION_NUMBER, REPRODUCTION_NUMBER
from rabiesjax.problem.space import Space

_MOST_CUT_SHORT = 0.1  # of the trajectories. A few only cost time, but many mean that the chains creep.
_RIVAL = 3.0  # An optimum whose loss is this close to the best has a twentieth of its density, and should have draws.
_LIKE_THE_PRIOR = 0.7  # of its standard deviation: the counts then add less information than the prior holds
_PRIOR_CELLS = 100_000  # on which a prior is tabulated, so that even a very narrow one covers many
_MOVES = 0.4  # the rank correlation above which a parameter is taken to move a derived number

# The strip along a bound, in which draws are counted.
_STRIP = 1 / 4  # its width, in standard deviations of the draws
_WIDE_STRIP = 0.035  # of the cube. The draws then spread half as widely as uniform ones would.
_THIN_TAIL = 0.15  # of the uniform density

_MOST_NAMED = 6  # numbers that a sentence can list and still be read
_LARGEST_R_HAT_SHOWN = 99  # It is infinite for chains that are stuck.
_LABELS = {REPRODUCTION_NUMBER: "the reproduction number", BASIC_REPRODUCTION_NUMBER: "the basic reproduction number"}


def posterior_warnings(posterior: Draws) -> list[Notice]:
    """All the notices about these draws, and then those about the fit, the data and the model behind them."""
    fit, problem = posterior.fit, posterior.fit.problem
    return [
        *sampler_warnings(posterior),
        *_optimum_warnings(posterior),
        *range_warnings(posterior),
        *_reproduction_warnings(posterior),
        *search_warnings(fit),
        *residual_warnings(fit, at_estimates(fit, problem.points)),
        *data_warnings(problem),
        *caveats(problem),
    ]


def sampler_warnings(posterior: Chains) -> list[Notice]:
    """On whether the chains have mixed, and on their trajectories."""
    return [*_mixing_warnings(posterior), *_trajectory_warnings(posterior)]


def _in_words(names: Iterable[str]) -> str:
    labels = [_LABELS.get(name, name) for name in names]
    if len(labels) > _MOST_NAMED:
        shown = labels[: _MOST_NAMED - 1]
        labels = [*shown, f"{len(labels) - len(shown)} more"]
    return listed(labels)


# Mixing.


def _mixing_warnings(posterior: Chains) -> Iterator[Notice]:
    names = [name for name in posterior.summary if name != BASIC_REPRODUCTION_NUMBER]  # It would repeat Re.
    limit = convergence.UNSETTLED if posterior.chains_agree else convergence.DISAGREE
    r_hats = {name: posterior.summary[name].r_hat for name in names}
    too_high = {name: r_hat for name, r_hat in r_hats.items() if r_hat > limit}
    on_what = ""
    if too_high:
        worst = min(max(too_high.values()), _LARGEST_R_HAT_SHOWN)
        on_what = f" on {_in_words(too_high)} (R-hat up to {worst:.4g})"

    if len(posterior.groups) > 1:
        text = (
            f"The chains disagree{on_what}: they settled in {len(posterior.groups)} separate regions, and more draws "
            "are unlikely to join them. Do not quote a pooled mean. Report each region, or rule out an implausible "
            "one with bounds or a prior."
        )
        yield Notice("separate_regions", text, regions=len(posterior.groups), r_hat=too_high)
    elif not posterior.chains_agree:
        optima = len(set(posterior.origins))
        cause = f" They began at {optima} different optima, which may be separate explanations." if optima > 1 else ""
        text = (
            f"The chains disagree{on_what}, so their means and intervals are no answer.{cause} Give priors, free fewer "
            "parameters, or raise --warmup and --draws."
        )
        yield Notice("chains_disagree", text, r_hat=too_high)
        return  # The effective sample size of such chains means nothing.
    elif too_high:
        text = (
            f"The chains have not quite settled{on_what}; it should be {convergence.UNSETTLED} or less. Raise --draws."
        )
        yield Notice("chains_unsettled", text, r_hat=too_high)

    if too_few := _small_sample_sizes(posterior, names):
        text = (
            f"The effective sample size of {_in_words(too_few)}, in the bulk or the tails, is as low as "
            f"{min(too_few.values()):.0f}, where {convergence.ENOUGH_DRAWS} are needed for steady intervals. "
            "Raise --draws."
        )
        yield Notice("few_effective_draws", text, effective=too_few)


def _small_sample_sizes(posterior: Chains, names: list[str]) -> dict[str, float]:
    """Each number's least effective sample size, in the bulk or the tails of any group, where that is too small."""
    too_few: dict[str, float] = {}
    for group in posterior.groups:
        for name in names:
            marginal = Marginal.of(posterior.draws[name][list(group.chains)])
            size = min(marginal.ess, marginal.ess_tail)
            if size < convergence.ENOUGH_DRAWS:
                too_few[name] = min(size, too_few.get(name, size))
    return too_few


# Trajectories.


def _trajectory_warnings(posterior: Chains) -> Iterator[Notice]:
    trace = posterior.trace
    if posterior.divergences:
        text = (
            f"{posterior.divergences} of {trace.lp.size} draws diverged: the posterior bends too sharply there, or the "
            "model cannot be solved, so part of it may be missing. Try --acceptance 0.99, priors or narrower bounds."
        )
        yield Notice("divergences", text, count=posterior.divergences)
    cut_short = np.mean(trace.n_steps >= 2**MOST_DOUBLINGS - 1)
    if cut_short > _MOST_CUT_SHORT:
        text = (
            f"{cut_short:.0%} of the trajectories were cut short, which makes sampling slow. The counts probably tie "
            "some parameters together: fix one of them or give it a prior."
        )
        yield Notice("trajectories_cut_short", text, share=float(cut_short))
    for name, draws in posterior.draws.items():
        if not_finite := np.sum(~np.isfinite(draws)):
            text = f"At {not_finite} draws {_LABELS.get(name, name)} could not be computed, so it has no summary."
            yield Notice("draws_not_finite", text, name=name, count=int(not_finite))


# Optima.


def missed_optima(posterior: Draws) -> list[int]:
    """The optima that fit about as well as the best but have no draw near them, by their indices in `fit.starts`.

    One that a chain sampled, and found to hold almost no probability, was not missed.
    """
    fit, points = posterior.fit, posterior.points
    missed = []
    for optimum in distinct_optima(fit):
        is_rival = fit.found.loss[optimum] < fit.loss + _RIVAL
        if is_rival and optimum not in posterior.dismissed and not is_near(fit, optimum, points).any():
            missed.append(optimum)
    return missed


def _optimum_warnings(posterior: Draws) -> Iterator[Notice]:
    def spelt_out(estimates: dict[str, float]) -> str:
        return listed(f"{name} = {number(value)}" for name, value in estimates.items())

    for optimum in posterior.dismissed:
        estimates = posterior.fit.starts[optimum].estimates
        text = (
            f"The optimum at {spelt_out(estimates)} holds under 0.5% of the probability. "
            "Chains that stayed there were run again from the main one."
        )
        yield Notice("optimum_dismissed", text, estimates=estimates)
    if missed := missed_optima(posterior):
        estimates = posterior.fit.starts[missed[0]].estimates
        remedy = "The chain started there left it." if missed[0] in posterior.origins else "Raise --chains to cover it."
        more = f" There are {len(missed) - 1} more." if len(missed) > 1 else ""
        text = (
            f"The draws leave out an optimum that fits about as well as any, at {spelt_out(estimates)}. {remedy}{more}"
        )
        yield Notice("optimum_missed", text, estimates=estimates, count=len(missed))


# Ranges.


def pressed_bounds(posterior: Chains) -> dict[str, list[str]]:
    """The parameters whose posterior, in some group, has not died away at a bound: "lower", "upper" or both.

    A dispersion or spread of the reports may be as low as it likes.
    """
    problem, points = posterior.problem, posterior.points
    pressed = {}
    for axis, name in enumerate(problem.free):
        sides = set()
        for group in posterior.groups:
            sides |= pressed_sides(points[list(group.chains), :, axis])
        if name in problem.noise_names:
            sides.discard("lower")
        if sides:
            pressed[name] = sorted(sides)
    return pressed


def pressed_sides(coordinates: np.ndarray) -> set[str]:
    """The bounds that these draws, along one side of the cube, press against."""
    strip = _STRIP * coordinates.std()
    sides = set()
    for side, distances in (("lower", coordinates), ("upper", 1 - coordinates)):
        share_in_strip = np.mean(distances < strip)
        interval_ends_there = share_in_strip > TAIL
        # A thin tail that runs flat across the whole range would gain mass from a wider bound too.
        has_flat_tail = strip > _WIDE_STRIP and share_in_strip > _THIN_TAIL * strip
        if interval_ends_there or has_flat_tail:
            sides.add(side)
    return sides


def limiting_bounds(posterior: Draws, name: str) -> list[str]:
    """The parameters that press on a bound, and that move the derived number `name` in some group."""
    if not posterior.summary[name].sd > 0:
        return []

    def moves_it(parameter: str, chains: list[int]) -> bool:
        return bool(direction(posterior.draws[parameter][chains], posterior.draws[name][chains]))

    limiting = []
    for parameter in pressed_bounds(posterior):
        if any(moves_it(parameter, list(group.chains)) for group in posterior.groups):
            limiting.append(parameter)
    return limiting


def direction(free: np.ndarray, derived: np.ndarray) -> int:
    """1 if a derived number's draws rise with those of a free one, -1 if they fall, and 0 if it hardly moves them."""
    if not (np.ptp(free) > 0 and np.ptp(derived) > 0):
        return 0
    correlation = convergence.rank_correlation(derived.ravel(), free.ravel())
    return int(np.sign(correlation)) if abs(correlation) > _MOVES else 0


def _prior_spreads(space: Space) -> np.ndarray:
    """The standard deviation along each side of the cube, before the counts."""
    grid = (np.arange(_PRIOR_CELLS) + 0.5) / _PRIOR_CELLS
    values = space.values(grid[:, None])
    spreads = []
    for name, prior, tilt in zip(space.names, space.priors, space.tilt(), strict=True):
        penalty = 0 if prior is None else prior.penalty(values[name])
        log_density = tilt * grid - penalty  # The tilt is the Jacobian from the value to the cube.
        weights = np.exp(log_density - log_density.max())
        mean = np.average(grid, weights=weights)
        spreads.append(np.sqrt(np.average((grid - mean) ** 2, weights=weights)))
    return np.array(spreads)


def range_warnings(posterior: Chains) -> Iterator[Notice]:
    """On the free numbers whose draws follow their bounds or their priors, rather than the counts."""
    problem, pressed = posterior.problem, pressed_bounds(posterior)
    main_group = posterior.points[list(posterior.groups[0].chains)]
    shares_of_prior = main_group.std(axis=(0, 1)) / _prior_spreads(problem.objective.space)
    for (name, free), share_of_prior in zip(problem.free.items(), shares_of_prior, strict=True):
        sides, (low, high) = pressed.get(name, []), free.bounds
        as_wide_as_prior = share_of_prior > _LIKE_THE_PRIOR
        if len(sides) == 2 or (sides and as_wide_as_prior and free.prior is None):
            text = (
                f"The data do not determine {name}: its posterior spreads over its search range, "
                f"{interval(low, high)}, so the bounds act as its prior. Fix its value or give it a prior."
            )
            yield Notice("not_determined", text, name=name, low=low, high=high)
            continue
        if as_wide_as_prior and free.prior is not None and not free.range:
            text = f"The posterior of {name} is about as wide as its prior. Check that the prior suits your area."
            yield Notice("set_by_prior", text, name=name)
        if sides:
            bound = high if sides[0] == "upper" else low
            text = (
                f"The draws of {name} pile against its {sides[0]} bound, {number(bound)}, "
                "so that bound shapes the result. Widen it if values beyond it make sense."
            )
            yield Notice("on_bound", text, name=name, side=sides[0], bound=bound)


def _reproduction_warnings(posterior: Draws) -> Iterator[Notice]:
    if REPRODUCTION_NUMBER not in posterior.draws:
        return
    if limits := limiting_bounds(posterior, REPRODUCTION_NUMBER):
        text = f"The range of the reproduction number depends on the search bounds of {listed(limits)}."
        yield Notice("range_set_by_bounds", text, name=REPRODUCTION_NUMBER, limited_by=limits)
    elif posterior.summary[REPRODUCTION_NUMBER].sd == 0:
        text = "No free parameter affects the reproduction number: it comes from the model's fixed values."
        yield Notice("from_fixed_values", text, name=REPRODUCTION_NUMBER)
