"""Plain warnings about a fit: whether the search can be trusted, and what the counts leave open.

A fit is the best of many local searches, and its intervals come from profiles of the loss, each of which ends where the
loss has risen by the *cut*, about 1.92. Three things can make those mislead:

- **The search** did not converge, or reached its best optimum only once, or mostly failed.
- **An interval** is set by a search bound or by a prior, and not by the counts.
- **A rival optimum** fits within the cut, but lies outside the intervals, which describe only the best one's valley.

`fit_warnings` gives these, and adds the checks of the residuals and of the data themselves. Points are in the *unit
cube*, in which each free number runs from 0 at its lower bound to 1 at its upper one. The thresholds are judgements,
which trade missed faults against warnings that a user learns to ignore.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from rabiesjax.base.notices import Notice, as_notice
from rabiesjax.base.wording import interval, listed, number
from rabiesjax.engines.likelihoods import CountDistribution
from rabiesjax.inference.optimize.multistart import Fit
from rabiesjax.inference.optimize.search import Outcome
from rabiesjax.inference.profile.profiles import ON_BOUND, Profiles
from rabiesjax.inference.residuals import residual_warnings
from rabiesjax.problem.caveats import data_warnings
from rabiesjax.problem.reproduction import BASIC_REPRODUCTION_NUMBER, REPRODUCTION_NUMBER

_SAME_OPTIMUM = 0.01  # Searches whose losses differ by less are taken to have reached the same optimum.
_FEWEST_STARTS = 8  # Among fewer, it is no surprise that only one reaches the best optimum.
_MOST_FAILED = 0.25  # of the starts. A few fail in the corners of any wide bounds.
_MOSTLY_PRIOR = 0.5  # of the rise to an interval's ends: the prior then says more than the counts do
# How far beyond the region's known points an optimum may lie and still belong to it, since they stop short of its edge.
_SLACK_SHARE, _LEAST_SLACK = 0.02, 1e-4  # of the region's width, and of the cube


def fit_warnings(profiles: Profiles, expected: Mapping[str, CountDistribution]) -> list[Notice]:
    """All the warnings about a point fit.

    Args:
        profiles: The fit, with its intervals.
        expected: By series, the distributions of its counts at the estimates.

    Returns:
        Notices about the search, the intervals, rival optima, the residuals and the data, in that order.
    """
    return [
        *search_warnings(profiles.fit),
        *_parameter_warnings(profiles),
        *_range_warnings(profiles),
        *_rival_warnings(profiles),
        *residual_warnings(profiles.fit, expected),
        *data_warnings(profiles.fit.problem),
    ]


def search_warnings(fit: Fit) -> Iterator[Notice]:
    """Notices of signs that the fit's estimates are not the best optimum, or that no single one exists."""
    yield from map(as_notice, fit.warnings)
    losses, outcomes = fit.found.loss, fit.found.outcome
    starts = len(losses)
    if not fit.converged:
        text = f"The best search did not converge ({fit.starts[0].status}), so the estimates may not be an optimum."
        yield Notice("not_converged", text, outcome=Outcome(int(outcomes[0])).name)
    elif starts >= _FEWEST_STARTS and np.sum(losses < fit.loss + _SAME_OPTIMUM) == 1:
        text = f"Only one of {starts} starts reached the best fit, so a better one may exist. Use more starts."
        yield Notice("best_reached_once", text, starts=starts)
    failed = int(np.sum(outcomes >= Outcome.TOO_MANY_STEPS))
    if failed > _MOST_FAILED * starts:
        text = f"The model could not be solved at {failed} of {starts} starts. Narrow the bounds to plausible values."
        yield Notice("starts_failed", text, failed=failed, starts=starts)
    free, counts = sum(entry.prior is None for entry in fit.problem.free.values()), fit.problem.count
    if counts <= free:
        text = f"There are {free} free numbers without a prior for {counts} counts. Fix some, or add data."
        yield Notice("too_few_counts", text, free=free, counts=counts)


def _parameter_warnings(profiles: Profiles) -> Iterator[Notice]:
    """Free numbers that the counts do not determine, alone or in combination, and estimates on a bound."""
    problem = profiles.fit.problem
    in_combinations: set[str] = set()
    for direction in profiles.flat_directions:
        yield direction.sentence
        in_combinations.update(direction.changes)

    for name, position in zip(problem.free, profiles.fit.found.point[0], strict=True):
        if name in in_combinations:
            continue
        profile, is_undetermined = profiles[name], name in profiles.not_identified
        if is_undetermined and not profile.unfinished:
            yield _not_determined(profiles, name)
        # No series shows a drift's size, and a range is given just because the counts cannot show that number.
        elif profile.prior_share > _MOSTLY_PRIOR and name not in problem.drift_names and not problem.free[name].range:
            text = f"{name} is set mostly by its prior, not by the data. Check that the prior suits your area."
            yield Notice("set_by_prior", text, name=name, share=profile.prior_share)

        # A dispersion on its lower bound only says that the counts are as regular as Poisson's.
        bound_matters = is_undetermined or name not in problem.noise_names
        if bound_matters and not ON_BOUND < position < 1 - ON_BOUND:
            side = "lower" if position < 0.5 else "upper"
            text = f"The estimate of {name}, {number(profile.estimate)}, is its {side} bound: the search stopped there."
            yield Notice("on_bound", text, name=name, side=side, bound=profile.estimate)


def _not_determined(profiles: Profiles, name: str) -> Notice:
    profile = profiles[name]
    lower_bound, upper_bound = profiles.fit.problem.free[name].bounds
    low = lower_bound if profile.low is None else profile.low
    high = upper_bound if profile.high is None else profile.high
    has_prior = profiles.fit.problem.free[name].prior is not None
    remedy = "Check its prior, and widen its bounds." if has_prior else "Fix its value or give it a prior."
    extent = "its whole search range" if profile.low is None and profile.high is None else "up to a search bound"
    text = (
        f"The data do not determine {name}: anything from {interval(low, high)} fits, {extent}. The other intervals "
        f"hold only within that range. {remedy}"
    )
    return Notice("not_determined", text, name=name, low=low, high=high)


def _range_warnings(profiles: Profiles) -> Iterator[Notice]:
    """Intervals that could not be finished, and derived numbers whose range does not come from the counts."""
    for name, profile in profiles.items():
        if name == BASIC_REPRODUCTION_NUMBER:  # It would repeat what is said of Re.
            continue
        label = "the reproduction number" if name == REPRODUCTION_NUMBER else name
        is_derived = name not in profiles.fit.problem.free
        if profile.unfinished:
            text = f"An end of the interval of {label} could not be computed, and is shown as open."
            yield Notice("interval_unfinished", text, name=name)
        elif is_derived and not profile.determined:
            cause = f"the search bounds of {listed(profile.limited_by)}" if profile.limited_by else "the search bounds"
            text = f"The data do not determine {label}: its range is set by {cause}. Do not quote its estimate."
            yield Notice("range_set_by_bounds", text, name=name, limited_by=list(profile.limited_by))
        elif is_derived and profile.low == profile.high:
            text = f"No free parameter affects {label}: it comes from the model's fixed values, not from the data."
            yield Notice("from_fixed_values", text, name=name)


def rival_optima(profiles: Profiles) -> list[int]:
    """The optima that fit within the cut but lie outside the intervals, each by its first index in `fit.starts`."""
    fit = profiles.fit
    points, losses = fit.found.point, fit.found.loss
    low, high = profiles.region.min(axis=0), profiles.region.max(axis=0)
    slack = _SLACK_SHARE * (high - low) + _LEAST_SLACK
    outside = ((points < low - slack) | (points > high + slack)).any(axis=1)
    rivals: list[int] = []
    for index in np.flatnonzero(outside & (losses < fit.loss + profiles.cut)):  # These are in the order of their loss.
        if not rivals or losses[index] > losses[rivals[-1]] + _SAME_OPTIMUM:
            rivals.append(int(index))
    return rivals


def _rival_warnings(profiles: Profiles) -> Iterator[Notice]:
    """One notice, which names the best rival by the values in which it differs."""
    fit, rivals = profiles.fit, rival_optima(profiles)
    if not rivals:
        return
    point, rival = fit.found.point[rivals[0]], fit.starts[rivals[0]]
    outside = (point < profiles.region.min(axis=0)) | (point > profiles.region.max(axis=0))
    differing = [name for name, is_outside in zip(rival.estimates, outside, strict=True) if is_outside]
    where = listed(f"{name} = {number(rival.estimates[name])}" for name in differing)
    worse = rival.loss - fit.loss
    more = f" There are {len(rivals) - 1} more." if len(rivals) > 1 else ""
    text = (
        f"Another optimum fits about as well ({worse:.2f} worse, where the cut is {profiles.cut:.2f}), at {where}. "
        f"The intervals describe the best one only.{more}"
    )
    yield Notice("rival_optimum", text, estimates=rival.estimates, worse=worse, count=len(rivals))
