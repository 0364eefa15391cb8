"""Cost-effectiveness: what each scenario averts against doing nothing new, at what cost, and which are worth it.

Differences are taken run by run. A price is the mean added cost over the mean gain, both discounted. The frontier is
that of an incremental analysis: from the cheapest option on, each step buys further gain at the lowest price. A death
costs a fixed number of disability-adjusted life years (DALYs).
"""

import itertools
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import numpy as np

from rabiesjax.base.conventions import NORMAL_REACH, TAILS
from rabiesjax.formats.schemas.plans import Spread
from rabiesjax.planning.accounts import Accounts
from rabiesjax.planning.runs import Runs

_SOLVER_NOISE = 1e-6
"""A difference below this share of the whole is the solver's error, and counts as none."""
_CLEAR_GAIN = 2
"""The standard errors that a mean gain must exceed, for a price to be given."""


def spread(runs: np.ndarray) -> dict[str, np.ndarray]:
    """The mean and the central interval over the runs."""
    low, high = np.quantile(runs, TAILS, axis=0)
    return {"mean": runs.mean(axis=0), "low": low, "high": high}


def _averted(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    return np.where(np.abs(before - after) > _SOLVER_NOISE * before, before - after, 0.0)


def _price(cost: np.ndarray, gain: np.ndarray, whole: np.ndarray, runs: Runs) -> Spread | None:
    """Mean cost over mean gain, with a range; or None if next to nothing of the `whole` is gained."""
    if runs.setting.process_noise:
        # A single run often gains nothing by chance, so its own price means nothing. The range is that of the ratio's
        # simulation error, by the delta method.
        if gain.mean() <= _CLEAR_GAIN * runs.simulation_error(gain):
            return None
        price = cost.mean() / gain.mean()
        margin = NORMAL_REACH * runs.simulation_error(cost - price * gain) / gain.mean()
        return Spread(mean=price, low=price - margin, high=price + margin)
    if gain.mean() <= _SOLVER_NOISE * whole.mean():
        return None
    # The range is that of the draws' own prices. One that gains nothing is infinitely dear, which opens that end.
    gains_any = gain > _SOLVER_NOISE * whole
    by_draw = np.divide(cost, gain, out=np.full(len(gain), np.inf), where=gains_any)
    low, high = np.quantile(by_draw, TAILS, method="nearest")
    return Spread(mean=cost.mean() / gain.mean(), low=low, high=high)


def efficient_options(costs: list[float], gains: list[float], resolution: float = 1e-9) -> list[int]:
    """The positions of the options on the frontier. Gains within the share `resolution` of each other are equal."""
    least_gain = resolution * max(map(abs, gains))
    frontier = [min(range(len(costs)), key=lambda option: (costs[option], -gains[option]))]

    def further_price(option: int) -> tuple[float, float]:
        """Of two at one price, the one that gains more comes first."""
        last = frontier[-1]
        return (costs[option] - costs[last]) / (gains[option] - gains[last]), -gains[option]

    while better := [option for option, gain in enumerate(gains) if gain > gains[frontier[-1]] + least_gain]:
        frontier.append(min(better, key=further_price))
    return frontier


class Standing(NamedTuple):
    """Where an option stands among the others, which are named by their positions."""

    status: Literal["efficient", "dominated", "extendedly dominated", "same"]
    against: int | None
    """The efficient option before it, the one that beats it, or the one that it repeats. The cheapest has none."""
    ratio: float | None = None
    """For an efficient option, its further cost over its further gain."""


def standings(costs: list[float], gains: list[float]) -> list[Standing]:
    """The incremental analysis of some options.

    An option is dominated if another gains as much for no more. It is extendedly dominated if a mix of two others does.
    """
    points = list(zip(costs, gains, strict=True))
    chain = efficient_options(costs, gains, resolution=0.0)

    def standing(i: int) -> Standing:
        if i == chain[0]:
            return Standing("efficient", against=None)
        if i in chain:
            last = chain[chain.index(i) - 1]
            return Standing("efficient", against=last, ratio=(costs[i] - costs[last]) / (gains[i] - gains[last]))
        if (twin := points.index(points[i])) < i:
            return Standing("same", against=twin)
        for j in [*chain, *range(len(points))]:
            if points[j] != points[i] and costs[j] <= costs[i] and gains[j] >= gains[i]:
                return Standing("dominated", against=j)
        return Standing("extendedly dominated", against=next(j for j in chain if gains[j] > gains[i]))

    return [standing(i) for i in range(len(points))]


def appraise(scenarios: Mapping[str, Accounts], runs: Runs) -> dict[str, Any]:
    """The `scenarios` and the `frontier` of a plan's result. The first scenario is the baseline."""
    baseline, life_years = next(iter(scenarios.values())), runs.setting.life_years
    costs = {name: np.sum(list(accounts.costs.values()), axis=0) for name, accounts in scenarios.items()}
    baseline_cost, deaths = next(iter(costs.values())), baseline.discounted.get("human_deaths")
    entries: dict[str, dict[str, object]] = {}
    dalys = {}
    for name, accounts in scenarios.items():
        net_cost, outcomes = costs[name] - baseline_cost, list(accounts.yearly)
        entries[name] = {
            **{outcome: spread(accounts.total(outcome)) for outcome in outcomes},
            "averted": {
                outcome: spread(_averted(baseline.total(outcome), accounts.total(outcome))) for outcome in outcomes
            },
            "costs": {kind: spread(values) for kind, values in accounts.costs.items()},
            "total_cost": spread(costs[name]),
            "net_cost": spread(net_cost),
            "yearly": {outcome: spread(values) for outcome, values in accounts.yearly.items()},
            "doses": spread(accounts.budget["doses"]),
            "budget": {line: spread(values) for line, values in accounts.budget.items()},
            "budget_total": spread(accounts.budget["total"].sum(axis=1)),
            **dict.fromkeys(("dalys_averted", "cost_per_death_averted", "cost_per_daly_averted")),
        }
        if deaths is not None:
            lives_saved = _averted(deaths, accounts.discounted["human_deaths"])
            dalys[name] = life_years * lives_saved
            entries[name] |= {
                "dalys_averted": spread(dalys[name]),
                "cost_per_death_averted": _price(net_cost, lives_saved, deaths, runs),
                "cost_per_daly_averted": _price(net_cost, dalys[name], life_years * deaths, runs),
            }
    frontier = [] if deaths is None else _frontier(costs, dalys, life_years * deaths, runs)
    return {"scenarios": entries, "frontier": frontier}


def _frontier(
    costs: Mapping[str, np.ndarray], dalys: Mapping[str, np.ndarray], all_dalys: np.ndarray, runs: Runs
) -> list[dict[str, object]]:
    names = list(costs)
    positions = efficient_options([costs[name].mean() for name in names], [dalys[name].mean() for name in names])
    efficient = [names[position] for position in positions]
    steps: list[dict[str, object]] = [{"scenario": efficient[0], "cost_per_further_daly": None}]
    for last, name in itertools.pairwise(efficient):
        price = _price(costs[name] - costs[last], dalys[name] - dalys[last], all_dalys, runs)
        steps.append({"scenario": name, "cost_per_further_daly": price})
    return steps
