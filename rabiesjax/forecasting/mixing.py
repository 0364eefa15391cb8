"""Mixing a naive rule into a forecast of reports, as a recipe's `recent_level` asks.

On real series, a model of spread expects more change than comes, and last year's level is hard to beat. A linear pool
of the two (Stone 1961) is seldom much worse than the better one. So a share of the runs take that level for their mean.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rabiesjax.base.conventions import TAILS
from rabiesjax.base.notices import Notice
from rabiesjax.base.wording import listed, percent
from rabiesjax.engines.likelihoods import CountDistribution
from rabiesjax.forecasting.naive import recent_level
from rabiesjax.forecasting.origins import ended_by
from rabiesjax.forecasting.scores import sampled
from rabiesjax.problem.places.places import Places
from rabiesjax.problem.problem import Problem

_LEAST_COMPLETE = 0.5
"""A count with less of its reports in is too rough to set a level."""
_QUARTERS = 4


def past_counts(places: Places, series: str, origin: float) -> np.ndarray:
    """Those known at the time `origin`, scaled up for late reports, with the shape (places, periods)."""
    points = places.template.points[series]
    complete = np.array([problem.points[series].complete for problem in places.problems])
    counts = np.where(complete < _LEAST_COMPLETE, np.nan, places.counts(series) / complete)
    return counts[:, ended_by(points.ends, origin)]


def with_recent_level(
    runs: CountDistribution, places: Places, series: str, origin: float, complete: np.ndarray | float = 1.0
) -> CountDistribution:
    """The runs, with the shape (runs, places, periods), after the recipe's share of them has taken the recent level.

    A place whose last quarter has already left that level keeps the model's runs. `complete` is for the periods.
    """
    share, points = places.template.observe[series].recent_level, places.template.points[series]
    if not share:
        return runs
    past = past_counts(places, series, origin)
    per_year = max(1, round(places.template.clock.year / np.median(points.ends - points.starts)))
    quarter = max(1, per_year // _QUARTERS)
    if not (np.sum(~np.isnan(past[:, :-quarter]), axis=1) > 1).any():
        return runs
    # Its scatter leaves the last quarter out, or a fresh outbreak would widen the very band that is to reveal it.
    scatter = recent_level("negative_binomial", past[:, :-quarter], per_year).noise
    rule = replace(recent_level("negative_binomial", past, per_year), noise=scatter)
    holds = _still_holds(rule, past, quarter)
    is_naive = np.diff(np.floor(share * np.arange(len(runs.mean) + 1))) > 0  # evenly spread over the draws
    replaced = is_naive[:, None, None] & holds[:, None]
    mean = np.where(replaced, rule.mean[:, :1] * complete, runs.mean)
    return CountDistribution(runs.likelihood, mean, np.where(replaced, rule.noise, runs.noise))


def _still_holds(rule: CountDistribution, past: np.ndarray, periods: int) -> np.ndarray:
    """For each place, whether the total of its last counts lies within the rule's band."""
    last = past[:, ~np.isnan(past).all(axis=0)][:, -periods:]
    is_known = ~np.isnan(last)
    totals = np.sum(sampled(rule[None, :, : last.shape[1]]) * is_known, axis=-1)
    low, high = np.quantile(totals, TAILS, axis=0)
    return is_known.any(axis=1) & (low <= np.nansum(last, axis=1)) & (np.nansum(last, axis=1) <= high)


def mixing_notices(problem: Problem) -> Iterator[Notice]:
    if shares := {name: entry.recent_level for name, entry in problem.observe.items() if entry.recent_level}:
        each = listed(f"{percent(share)} for {name}" for name, share in shares.items())
        text = (
            f"The forecast of reports is a mixture of the model and a naive rule, last year's level ({each}), except "
            "where the last quarter has left that level. All cases, freedom, alerts and plans are the model's alone."
        )
        yield Notice("mixed_with_recent_level", text, shares=shares)
