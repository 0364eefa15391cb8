"""Plain warnings about a posterior: what the chains may have missed, and what comes from priors or bounds."""

from collections.abc import Iterator

import numpy as np

from rabiesjax.base.notices import Notice
from rabiesjax.base.wording import interval, listed, number
from rabiesjax.inference.diagnostics import scatter_warnings, search_warnings
from rabiesjax.inference.mcmc import convergence
from rabiesjax.inference.mcmc.density import prior_spreads
from rabiesjax.inference.mcmc.draws import Draws, Marginal
from rabiesjax.inference.mcmc.modes import distinct_optima, is_near
from rabiesjax.inference.mcmc.nuts import MOST_DOUBLINGS
from rabiesjax.inference.prediction import at_estimates
from rabiesjax.inference.quantities import BASIC_REPRODUCTION_NUMBER, REPRODUCTION_NUMBER
from rabiesjax.problem.caveats import caveats, data_warnings

_LIKE_THE_PRIOR = 0.7  # of its standard deviation: the counts then add less information than the prior holds
_RIVAL = 3.0  # An optimum whose loss is this close to the best should be among the draws.
_LABELS = {REPRODUCTION_NUMBER: "the reproduction number", BASIC_REPRODUCTION_NUMBER: "the basic reproduction number"}


def posterior_warnings(posterior: Draws) -> list[Notice]:
    fit, problem = posterior.fit, posterior.fit.problem
    return [
        *_mixing_warnings(posterior),
        *_trajectory_warnings(posterior),
        *_optimum_warnings(posterior),
        *_range_warnings(posterior),
        *search_warnings(fit),
        *scatter_warnings(fit, at_estimates(fit, problem.points)),
        *data_warnings(problem),
        *caveats(problem),
    ]


def _names(found: dict[str, float]) -> str:
    names = [_LABELS.get(name, name) for name in found]
    return listed(names if len(names) <= 6 else [*names[:5], f"{len(names) - 5} more"])


def _mixing_warnings(posterior: Draws) -> Iterator[Notice]:
    summary = {name: one for name, one in posterior.summary.items() if name != BASIC_REPRODUCTION_NUMBER}
    limit = convergence.UNSETTLED if posterior.chains_agree else convergence.DISAGREE
    apart = {name: one.r_hat for name, one in summary.items() if one.r_hat > limit}
    worst = f" on {_names(apart)} (R-hat up to {min(max(apart.values()), 99):.3g})" if apart else ""
    if len(posterior.groups) > 1:
        yield Notice(
            "separate_regions",
            f"The chains disagree{worst}: they settled in {len(posterior.groups)} separate regions, and more draws "
            "are unlikely to join them. Do not quote a pooled mean. Report each region, or rule out an implausible "
            "one with bounds or a prior.",
            regions=len(posterior.groups),
            r_hat=apart,
        )
    elif not posterior.chains_agree:
        count = len(set(posterior.origins))
        cause = f" They began at {count} different optima, which may be separate explanations." if count > 1 else ""
        yield Notice(
            "chains_disagree",
            f"The chains disagree{worst}, so their means and intervals are no answer.{cause} Give priors, free fewer "
            "parameters, or raise --warmup and --draws.",
            r_hat=apart,
        )
        return
    elif apart:
        yield Notice(
            "chains_unsettled",
            f"The chains have not quite settled{worst}; it should be 1.01 or less. Raise --draws.",
            r_hat=apart,
        )
    few: dict[str, float] = {}
    for group in posterior.groups:
        for name in summary:
            one = Marginal.of(posterior.draws[name][list(group.chains)])
            if (least := min(one.ess, one.ess_tail)) < convergence.ENOUGH_DRAWS:
                few[name] = min(least, few.get(name, least))
    if few:
        yield Notice(
            "few_effective_draws",
            f"The effective sample size of {_names(few)} is as low as {min(few.values()):.0f}, where "
            f"{convergence.ENOUGH_DRAWS} are needed for steady intervals. Raise --draws.",
            effective=few,
        )


def _trajectory_warnings(posterior: Draws) -> Iterator[Notice]:
    trace = posterior.trace
    if posterior.divergences:
        yield Notice(
            "divergences",
            f"{posterior.divergences} of {trace.lp.size} draws diverged: the posterior bends too sharply there, or the "
            "model cannot be solved, so part of it may be missing. Try --acceptance 0.99, priors or narrower bounds.",
            count=posterior.divergences,
        )
    if (capped := np.mean(trace.n_steps >= 2**MOST_DOUBLINGS - 1)) > 0.1:
        yield Notice(
            "trajectories_cut_short",
            f"{capped:.0%} of the trajectories were cut short, which makes sampling slow. The counts probably tie "
            "some parameters together: fix one of them or give it a prior.",
            share=float(capped),
        )
    for name, draws in posterior.draws.items():
        if lost := np.sum(~np.isfinite(draws)):
            text = f"At {lost} draws {_LABELS.get(name, name)} could not be computed, so it has no summary."
            yield Notice("draws_not_finite", text, name=name, count=int(lost))


def missed_optima(posterior: Draws) -> list[int]:
    """The optima that fit about as well as the best, with no draw near them and no chain that weighed them."""
    fit, points = posterior.fit, posterior.points
    rivals = [i for i in distinct_optima(fit) if fit.found.loss[i] < fit.loss + _RIVAL]
    return [i for i in rivals if i not in posterior.dismissed and not is_near(fit, i, points).any()]


def _optimum_warnings(posterior: Draws) -> Iterator[Notice]:
    def where(optimum: int) -> str:
        return listed(f"{name} = {number(value)}" for name, value in posterior.fit.starts[optimum].estimates.items())

    for optimum in posterior.dismissed:
        yield Notice(
            "optimum_dismissed",
            f"The optimum at {where(optimum)} holds under 0.5% of the probability. "
            "Chains that stayed there were run again from the main one.",
            estimates=posterior.fit.starts[optimum].estimates,
        )
    if missed := missed_optima(posterior):
        remedy = "The chain started there left it." if missed[0] in posterior.origins else "Raise --chains to cover it."
        more = f" There are {len(missed) - 1} more." if len(missed) > 1 else ""
        text = f"The draws leave out an optimum that fits about as well as any, at {where(missed[0])}. {remedy}{more}"
        yield Notice("optimum_missed", text, estimates=posterior.fit.starts[missed[0]].estimates, count=len(missed))


def pressed_bounds(posterior: Draws) -> dict[str, list[str]]:
    """For each parameter, the bounds ("lower", "upper") at which the posterior of some group has not died away.

    A dispersion or spread may be as low as it likes.
    """
    problem, points, found = posterior.fit.problem, posterior.points, {}
    for axis, name in enumerate(problem.free):
        sides = set()
        for group in posterior.groups:
            along = points[list(group.chains), :, axis]
            strip = along.std() / 4
            for side, gaps in (("lower", along), ("upper", 1 - along)):
                # The second test finds a thin tail that runs flat across the whole range.
                if (share := np.mean(gaps < strip)) > 0.025 or (strip > 0.035 and share > 0.15 * strip):
                    sides.add(side)
        if name in problem.noise_names:
            sides.discard("lower")
        if sides:
            found[name] = sorted(sides)
    return found


def limiting_bounds(posterior: Draws, name: str) -> list[str]:
    """The parameters that press on a bound and move the derived number `name`, in some group."""

    def moves(other: str, chains: list[int]) -> bool:
        first, second = (posterior.draws[one][chains].ravel() for one in (name, other))
        return np.ptp(second) > 0 and np.ptp(first) > 0 and abs(convergence.rank_correlation(first, second)) > 0.4

    if not posterior.summary[name].sd > 0:
        return []
    return [other for other in pressed_bounds(posterior) if any(moves(other, list(g.chains)) for g in posterior.groups)]


def _range_warnings(posterior: Draws) -> Iterator[Notice]:
    fit, pressed = posterior.fit, pressed_bounds(posterior)
    main = posterior.points[list(posterior.groups[0].chains)]
    kept = main.std(axis=(0, 1)) / prior_spreads(fit.objective.space)
    for (name, entry), spread in zip(fit.problem.free.items(), kept, strict=True):
        sides = pressed.get(name, [])
        if len(sides) == 2 or (spread > _LIKE_THE_PRIOR and entry.prior is None and sides):
            yield Notice(
                "not_determined",
                f"The data do not determine {name}: its posterior spreads over its search range, "
                f"{interval(*entry.bounds)}, so the bounds act as its prior. Fix its value or give it a prior.",
                name=name,
                low=entry.bounds[0],
                high=entry.bounds[1],
            )
            continue
        if spread > _LIKE_THE_PRIOR and entry.prior is not None:
            text = f"The posterior of {name} is about as wide as its prior. Check that the prior suits your area."
            yield Notice("set_by_prior", text, name=name)
        if sides:
            bound = entry.bounds[1 if sides[0] == "upper" else 0]
            yield Notice(
                "on_bound",
                f"The draws of {name} pile against its {sides[0]} bound, {number(bound)}, "
                "so that bound shapes the result. Widen it if values beyond it make sense.",
                name=name,
                side=sides[0],
                bound=bound,
            )
    if REPRODUCTION_NUMBER in posterior.draws:
        if limits := limiting_bounds(posterior, REPRODUCTION_NUMBER):
            text = f"The range of the reproduction number depends on the search bounds of {listed(limits)}."
            yield Notice("range_set_by_bounds", text, name=REPRODUCTION_NUMBER, limited_by=limits)
        elif posterior.summary[REPRODUCTION_NUMBER].sd == 0:
            text = "No free parameter affects the reproduction number: it comes from the model's fixed values."
            yield Notice("from_fixed_values", text, name=REPRODUCTION_NUMBER)
