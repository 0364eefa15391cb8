"""Plain warnings about a fit: what the counts leave open, and where they disagree with the likelihood."""

from collections.abc import Iterator, Mapping

import numpy as np
from scipy import special

from rabiesjax.base.notices import Notice, as_notice
from rabiesjax.base.wording import interval, listed, number
from rabiesjax.engines.likelihoods import CountDistribution
from rabiesjax.inference.optimize.multistart import Fit
from rabiesjax.inference.optimize.search import Outcome
from rabiesjax.inference.profile.profiles import Profiles
from rabiesjax.inference.quantities import BASIC_REPRODUCTION_NUMBER, REPRODUCTION_NUMBER
from rabiesjax.problem.caveats import data_warnings
from rabiesjax.problem.problem import Problem
from rabiesjax.runtime.arrays import Array

_SURPRISING = 0.005  # the chance, in one tail, below which the scatter of the counts is worth a warning


_BY_CHANCE = 'Fit under chance, with dynamics = "stochastic" or --dynamics stochastic.'
_LET_DRIFT = 'Let a parameter drift, with kind = "drift" under [vary].'


def fit_warnings(profiles: Profiles, expected: Mapping[str, CountDistribution]) -> list[Notice]:
    """`expected` holds the distributions of each series' counts at the estimates."""
    return [
        *search_warnings(profiles.fit),
        *_interval_warnings(profiles),
        *_rival_warnings(profiles),
        *scatter_warnings(profiles.fit, expected),
        *data_warnings(profiles.fit.problem),
    ]


def search_warnings(fit: Fit) -> Iterator[Notice]:
    yield from map(as_notice, fit.warnings)
    found, starts = fit.found, len(fit.found.loss)
    if not fit.converged:
        text = f"The best search did not converge ({fit.starts[0].status}), so the estimates may not be an optimum."
        yield Notice("not_converged", text, outcome=Outcome(int(found.outcome[0])).name)
    elif starts >= 8 and np.sum(found.loss < fit.loss + 0.01) == 1:
        text = f"Only one of {starts} starts reached the best fit, so a better one may exist. Use more starts."
        yield Notice("best_reached_once", text, starts=starts)
    failed = int(np.sum(found.outcome >= Outcome.TOO_MANY_STEPS))
    if failed > starts / 4:
        text = f"The model could not be solved at {failed} of {starts} starts. Narrow the bounds to plausible values."
        yield Notice("starts_failed", text, failed=failed, starts=starts)
    free, counts = len(fit.problem.free), fit.problem.count
    if counts <= free:
        text = f"There are {free} free numbers for {counts} counts. Fix some, or add data."
        yield Notice("too_few_counts", text, free=free, counts=counts)


def _interval_warnings(profiles: Profiles) -> Iterator[Notice]:
    fit = profiles.fit
    yield from (direction.sentence for direction in profiles.flat_directions)
    combined = {name for direction in profiles.flat_directions for name in direction.changes}
    for name, at in zip(fit.problem.free, fit.found.point[0], strict=True):
        one, (low, high) = profiles[name], fit.problem.free[name].bounds
        if name in combined:
            continue
        if name in profiles.not_identified and not one.unfinished:
            low = low if one.low is None else one.low
            high = high if one.high is None else one.high
            span = interval(low, high)
            which = "its whole search range" if one.low is one.high is None else "up to a search bound"
            yield Notice(
                "not_determined",
                f"The data do not determine {name}: anything from {span} fits, {which}. The other intervals hold "
                "only within that range. Fix its value or give it a prior.",
                name=name,
                low=low,
                high=high,
            )
        elif one.prior_share > 0.5 and name not in fit.problem.drift_names:  # No series shows a drift's size well.
            text = f"{name} is set mostly by its prior, not by the data. Check that the prior suits your area."
            yield Notice("set_by_prior", text, name=name, share=one.prior_share)
        if not 1e-6 < at < 1 - 1e-6 and (name in profiles.not_identified or name not in fit.problem.noise_names):
            side = "lower" if at < 0.5 else "upper"
            text = f"The estimate of {name}, {number(one.estimate)}, is its {side} bound: the search stopped there."
            yield Notice("on_bound", text, name=name, side=side, bound=one.estimate)
    for name, one in profiles.items():
        if name == BASIC_REPRODUCTION_NUMBER:
            continue
        label = "the reproduction number" if name == REPRODUCTION_NUMBER else name
        if one.unfinished:
            text = f"An end of the interval of {label} could not be computed, and is shown as open."
            yield Notice("interval_unfinished", text, name=name)
        elif name not in fit.problem.free and not one.determined:
            cause = f"the search bounds of {listed(one.limited_by)}" if one.limited_by else "the search bounds"
            text = f"The data do not determine {label}: its range is set by {cause}. Do not quote its estimate."
            yield Notice("range_set_by_bounds", text, name=name, limited_by=list(one.limited_by))
        elif name not in fit.problem.free and one.low == one.high:
            text = f"No free parameter affects {label}: it comes from the model's fixed values, not from the data."
            yield Notice("from_fixed_values", text, name=name)


def rival_optima(profiles: Profiles) -> list[int]:
    """The best start of each other optimum that is within the cut but lies outside the intervals."""
    found = profiles.fit.found
    low, high = profiles.region.min(axis=0), profiles.region.max(axis=0)
    slack = 0.02 * (high - low) + 1e-4
    outside = ((found.point < low - slack) | (found.point > high + slack)).any(axis=1)
    rivals: list[int] = []
    for i in np.flatnonzero(outside & (found.loss < profiles.fit.loss + profiles.cut)):
        if not rivals or found.loss[i] > found.loss[rivals[-1]] + 0.01:
            rivals.append(int(i))
    return rivals


def _rival_warnings(profiles: Profiles) -> Iterator[Notice]:
    fit, rivals = profiles.fit, rival_optima(profiles)
    if rivals:
        point, values = fit.found.point[rivals[0]], fit.starts[rivals[0]].estimates
        apart = (point < profiles.region.min(axis=0)) | (point > profiles.region.max(axis=0))
        where = listed(
            f"{name} = {number(value)}" for (name, value), far in zip(values.items(), apart, strict=True) if far
        )
        worse = float(fit.found.loss[rivals[0]] - fit.loss)
        more = f" There are {len(rivals) - 1} more." if len(rivals) > 1 else ""
        text = (
            f"Another optimum fits about as well ({worse:.2f} worse, where the cut is {profiles.cut:.2f}), at {where}. "
            f"The intervals describe the best one only.{more}"
        )
        yield Notice("rival_optimum", text, estimates=values, worse=worse, count=len(rivals))


def _runs_in_stretches(errors: np.ndarray) -> bool:
    """Whether successive residuals are alike. By chance, their correlation is -1/n with about this spread."""
    n, centred = len(errors), errors - errors.mean()
    if n < 12 or np.mean(errors**2) < 0.6**2:  # A pattern far inside the expected scatter narrows no interval.
        return False
    limit = max(0.3, -1 / n + 2.6 * (n - 2) / (n * np.sqrt(n - 1)))
    return bool(centred[1:] @ centred[:-1] > limit * (centred @ centred))


def _scatter_against_likelihood(errors: np.ndarray, means: Array, counts: bool, spare: float) -> tuple[float, float]:
    """Pearson's chi-square: the chance of less scatter than this, and the scatter as a multiple of that expected.

    `spare` is the share of the degrees of freedom that the fit leaves.
    """
    freedom = len(errors) * spare
    # Rare counts make the statistic erratic, so its variance is matched.
    variance = np.sum(2 + counts / np.maximum(means, 0.05)) * spare
    scale = variance / (2 * freedom)
    squares = np.sum(errors**2)
    return float(special.chdtr(freedom / scale, squares / scale)), float(np.sqrt(squares / freedom))


def _end_warnings(problem: Problem, name: str, means: Array, observed: np.ndarray) -> Iterator[Notice]:
    """A smooth run that has lost the counts by their last year starts every outlook and plan from the wrong place."""
    ends = problem.points[name].ends[problem.points[name].present]
    last = ends > ends[-1] - problem.clock.year * (1 - 1e-6)
    fitted, reported = float(np.sum(means[last])), float(np.sum(observed[last]))
    more, less = max(fitted, reported), min(fitted, reported)
    if more > 2 * less and more - less > 4 * np.sqrt(more):
        text = (
            f"The fit ends far from the {name} counts: in their last year it expects {number(fitted)}, and "
            f"{number(reported)} were reported. Its outlook, and any plan, start from that error. {_BY_CHANCE}"
        )
        yield Notice("end_missed", text, series=name, expected=fitted, reported=reported)


def scatter_warnings(fit: Fit, expected: Mapping[str, CountDistribution]) -> Iterator[Notice]:
    """Too much or too little scatter in each series, runs of residuals on one side, and totals that the fit misses."""
    problem = fit.problem
    smooth: dict[str, float] = {}
    noisy: dict[str, float] = {}
    in_stretches = []
    spare = 1 - (len(problem.free) - len(problem.noise_names)) / problem.count
    for name, distribution in expected.items():
        entry, observed = problem.observe[name], problem.points[name].values
        errors = distribution.residuals(observed)
        present, counts = ~np.isnan(errors), distribution.family.counts
        errors, means = errors[present], distribution.mean[present]
        # Under chance the predictions are too skewed for this test, and their calibration is checked instead.
        if len(errors) * spare >= 1 and entry.likelihood != "least_squares" and not problem.traits.process_noise:
            below, ratio = _scatter_against_likelihood(errors, means, counts, spare)
            rare = counts and np.mean(means) <= 1  # Such counts cannot be too smooth.
            noise_is_fitted = isinstance(entry.dispersion or entry.spread, str)
            if below < _SURPRISING and ratio < 0.6 and not rare:
                smooth[name] = ratio
            elif below > 1 - _SURPRISING and ratio > 1.2 and not noise_is_fitted:
                noisy[name] = ratio
        if _runs_in_stretches(errors):
            in_stretches.append(name)
        # A large fitted scatter excuses any single count, so only the total shows that the level is wrong.
        fitted, reported = float(np.sum(means)), float(np.sum(observed[present]))
        more, less = max(fitted, reported), min(fitted, reported)
        variance = np.sum(np.asarray(distribution.variance())[present]) if problem.traits.process_noise else more
        if counts and more > 1.5 * less and more - less > 3 * np.sqrt(variance):
            text = (
                f"The fit misses the {name} counts: it expects {number(fitted)} in all, and {number(reported)} were "
                "reported. An outlook or a plan from it may be as far out. See the figure of the fit."
            )
            yield Notice("total_missed", text, series=name, expected=fitted, reported=reported)
        elif counts and not problem.traits.process_noise:
            yield from _end_warnings(problem, name, means, observed[present])

    def times(ratios: Mapping[str, float]) -> str:
        return listed(number(ratio, 2) for ratio in ratios.values())

    if smooth:
        text = (
            f"The {listed(smooth)} counts are much smoother than the likelihood assumes ({times(smooth)} times its "
            "scatter). Check that they are raw reports, not smoothed or modelled."
        )
        yield Notice("smoother_than_likelihood", text, ratios=smooth)
    if noisy:
        text = (
            f"The {listed(noisy)} counts are much noisier than the likelihood assumes ({times(noisy)} times its "
            "scatter), so the intervals are too narrow. Use likelihood = 'negative_binomial', or a model that fits "
            "better."
        )
        yield Notice("noisier_than_likelihood", text, ratios=noisy)
    if in_stretches:
        remedy = _LET_DRIFT if problem.traits.process_noise else _BY_CHANCE
        text = (
            f"The {listed(in_stretches)} counts stay above or below the fit for long stretches. The model misses "
            f"something, and the intervals are likely too narrow. {remedy}"
        )
        yield Notice("residuals_run", text, series=in_stretches)
