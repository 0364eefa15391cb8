"""A schedule of campaigns that meets a target with a stated probability, or what stands in its way."""

from collections.abc import Callable
from dataclasses import asdict, replace
from typing import NamedTuple

import numpy as np

from rabiesjax.base.wording import chance, number
from rabiesjax.dynamics.network import parameters_read
from rabiesjax.model.events import Change
from rabiesjax.planning.chance.accounting import budget_lines, by_year, no_deaths_from, present_value, simulation_error
from rabiesjax.planning.chance.running import Monthly, Runner
from rabiesjax.planning.chance.shapes import LEVELS, best_shapes
from rabiesjax.planning.scenarios import Priced, Scenario, Setting
from rabiesjax.planning.schedule import Goal

_SEARCHED = "\0schedule"  # No user's scenario can have such a name.
_ACCESS = "prophylaxis"
"""The name of the parameter that is the share of bitten people treated."""
_HALVINGS = 5
_UNDER_BUDGET = 0.998  # Each correction aims a little low, so that few are needed.
_USUAL_COVERAGE = 0.7


class Scheduled(NamedTuple):
    scenario: Scenario
    """It is called by what it achieves."""
    runs: Monthly
    content: dict[str, object]


def trials(goal: Goal, setting: Setting) -> dict[str, Scenario]:
    """The highest coverage, by itself under the key "", and with each obstacle removed."""
    model, highest = setting.model, setting.yearly_campaigns(_SEARCHED, np.full(setting.years, goal.max_coverage))
    imported = [link.name for link in model.links if link.imported]
    others = parameters_read(model, [link.name for link in model.links if not link.imported])
    removed = {
        "imports": dict.fromkeys(sorted(parameters_read(model, imported) - others), 0.0),
        "prophylaxis": {_ACCESS: 0.99} if _ACCESS in model.parameters else {},
    }
    removed = {key: values for key, values in removed.items() if values and goal.by is not None}
    if len(removed) == 2:
        removed["both"] = removed["imports"] | removed["prophylaxis"]
    without = {
        key: Scenario(f"{_SEARCHED} {key}", (*highest.measures, Priced(Change(setting.start, values))))
        for key, values in removed.items()
    }
    return {"": highest, **without}


def _last_level(holds: Callable[[float], bool], good: float, bad: float) -> float:
    for _ in range(_HALVINGS):
        middle = (good + bad) / 2
        good, bad = (middle, bad) if holds(middle) else (good, middle)
    return good


def find_schedule(goal: Goal, runner: Runner, baseline: Monthly, seed: int) -> Scheduled:
    """The search has random numbers of its own, so the runs that are reported are a fresh check of what it found."""
    setting, draws = runner.setting, len(runner.detection)
    first, tried = goal.first_year(setting), trials(goal, setting)

    def reached(runs: Monthly, margin: float = 0.0) -> bool:
        """With so many standard errors to spare."""
        if goal.probability:
            met = no_deaths_from(runs)[:, first]
            return bool(met.mean() - margin * simulation_error(met, draws) >= goal.probability)
        worst = max(by_year(runs["human_deaths"])[:, first:].T, key=np.mean)
        return bool(worst.mean() + margin * simulation_error(worst, draws) <= goal.deaths)

    def added_cost(coverage: np.ndarray) -> float:
        """In the dearest of the runs that are reported, since a budget is a cap."""
        runs = runner.run(setting.yearly_campaigns(_SEARCHED, coverage), seed)
        own, usual = (budget_lines(one, tried[""], setting) for one in (runs, baseline))
        added = own["vaccine"] + own["delivery"] - usual["vaccine"] - usual["delivery"]
        return float(present_value(added, setting).max())

    def searched(coverage: np.ndarray) -> Monthly:
        return runner.run(setting.yearly_campaigns(_SEARCHED, coverage), seed + 1)

    coverage, obstacles = np.full(setting.years, goal.max_coverage), None
    highest = searched(coverage)
    if goal.budget is not None and (cost := added_cost(coverage)) > goal.budget:
        at = _between(best_shapes(runner, setting.discounted(setting.year_edges[:-1]), goal.max_coverage))
        level = goal.budget / cost
        while (cost := added_cost(at(level))) > goal.budget:
            level *= _UNDER_BUDGET * goal.budget / cost
        coverage = at(level)
    elif goal.budget is None and reached(baseline, margin=2):
        coverage = 0 * coverage
    elif goal.budget is None and reached(highest, margin=2):
        at = _between(best_shapes(runner, 1.0 * (np.arange(setting.years) >= first), goal.max_coverage))
        coverage = at(_last_level(lambda level: reached(searched(at(level)), margin=2), good=1.0, bad=0.0))
    scenario = setting.yearly_campaigns(_SEARCHED, coverage)
    runs = runner.run(scenario, seed)
    met = goal.budget is not None or reached(runs)
    if not met and not reached(highest, margin=2):
        without = {key: runner.run(one, seed) for key, one in tried.items() if key}
        obstacles = {
            key: {"chance_met": no_deaths_from(own)[:, first].mean(), "met": reached(own)}
            for key, own in without.items()
        }
    none = float(no_deaths_from(runs)[:, first].mean())
    name = (
        f"Fewest deaths for {number(goal.budget)}"
        if goal.budget
        else f"No deaths from {goal.by}: {chance(none)} chance"
    )
    content = {
        **asdict(goal),
        "coverage": coverage,
        "chance_met": None if goal.by is None else none,
        "highest_mean_deaths": by_year(runs["human_deaths"])[:, first:].mean(axis=0).max(),
        "met": met,
        "obstacles": obstacles,
        "usual": _USUAL_COVERAGE,
        "scenario": name,
    }
    return Scheduled(replace(scenario, name=name), runs, content)


def _between(shapes: np.ndarray) -> Callable[[float], np.ndarray]:
    """The coverages at any level of spending. A campaign for under 1% of dogs is not held."""

    def at(level: float) -> np.ndarray:
        coverage = np.array([np.interp(level, LEVELS, column) for column in shapes.T])
        return np.where(coverage < 0.01, 0.0, coverage)

    return at
