"""What a plan that has been read comes to: its figures and their warnings."""

from collections.abc import Callable, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from rabiesjax.analysis.layout import labels
from rabiesjax.core.batching import Progress, batch_map, block_size
from rabiesjax.core.description import describe_model
from rabiesjax.core.model import Model
from rabiesjax.core.wording import listed
from rabiesjax.planning.basis import Basis
from rabiesjax.planning.economics import appraise
from rabiesjax.planning.elimination import elimination
from rabiesjax.planning.floquet import least_coverage_kernel
from rabiesjax.planning.projection import Outcome, at_start, project
from rabiesjax.planning.scenarios import Scenario, Setting, campaign_states
from rabiesjax.planning.schedule import Goal, best_schedule

BEST, _USUAL, _USUAL_COVERAGE = "Best schedule", "70% a year", 0.7

Stage = Callable[[str], Progress | None]


def _least(parameters: Mapping[str, Any], model: Model, *rest: Any) -> Any:
    return least_coverage_kernel(model.with_values(parameters), *rest)


def work_out(
    basis: Basis,
    setting: Setting,
    scenarios: list[Scenario],
    least: bool,
    parts: Mapping[str, Any],
    seed: int,
    stage: Stage,
) -> dict[str, Any]:
    warnings, goal, schedule, needed, chances = _cost_warnings(setting, scenarios), parts["optimise"], None, None, None
    least = least and "dog_vaccination" in setting.flows
    if least or goal or parts["elimination"]:
        state, parameters = at_start(basis, setting.start)
    if least or goal:
        stage("Finding the least coverage")
        block = block_size(len(labels(setting.model.initial)))
        shared = (*campaign_states(setting.model, setting.flows), np.float64(setting.year), np.float64(setting.start))
        coverages = batch_map(_least, state | parameters, setting.model.at(0.0), *shared, block=block)
        if np.isnan(coverages).any():
            warnings.append(
                "The least coverage could not be found: without disease, the campaigns settle into no cycle."
            )
        elif least:
            needed = _needed(coverages)
            warnings.append(
                "The least coverage assumes that campaigns reach every village evenly and that the vaccine always "
                "works. Gaps keep rabies going, which is why the working rule is 70%. Read it as a floor, not a target."
            )
    if goal:
        stage("Finding the best schedule")
        schedule, converged = best_schedule(goal, basis, setting, state | parameters, np.nan_to_num(coverages))
        if _USUAL not in [one.name for one in scenarios]:
            scenarios = [*scenarios, setting.yearly_campaigns(_USUAL, _USUAL_COVERAGE)]
        scenarios = [*scenarios, setting.yearly_campaigns(BEST, schedule)]
        warnings.append(
            "The best schedule ignores all that follows the last year, so it may let rabies return by then."
        )
        if goal.by is not None:
            warnings.append(
                "The best schedule is the cheapest, so it waits as long as it can. See the deaths it allows."
            )
        warnings += (
            [] if converged else ["The search for the best schedule had not converged, so a better one may exist."]
        )
    outcomes = dict(
        zip((one.name for one in scenarios), project(basis, setting, scenarios, stage("Projecting")), strict=True)
    )
    if parts["elimination"]:
        chances = elimination(
            parts["elimination"], basis, setting, scenarios, state, seed, stage("Running chance outbreaks")
        )
        warnings.append("The chances of elimination are optimistic: they assume no imports and evenly mixing dogs.")
    if setting.start < basis.end - 1e-9:
        warnings.append("The plan starts before the counts end, so its first years are what might have been.")
    starts = setting.clock.from_model(setting.start + setting.year * np.arange(setting.years))
    return {
        "basis": basis.description,
        "draws": basis.count,
        "drawn": [*filter(None, basis.draws), *basis.world.curves],
        "years": starts,
        "start": setting.clock.label(float(starts[0]), "year" if setting.clock.calendar else None),
        "time_axis": setting.clock.axis,
        "discount": setting.discount,
        "life_years_per_death": setting.life_years,
        "unit_costs": asdict(setting.costs),
        **appraise(outcomes, setting),
        "least_coverage": needed,
        "schedule": None if schedule is None else _schedule(goal, schedule, setting, outcomes),
        "elimination": chances,
        "warnings": [*warnings, *basis.warnings],
        "model": describe_model(setting.model),
    }


def _needed(coverages: np.ndarray) -> dict[str, Any]:
    low, median, high = np.quantile(coverages, [0.025, 0.5, 0.975], method="nearest")
    grid = np.arange(101) / 100
    return {
        "median": median,
        "low": low,
        "high": high,
        "coverages": grid,
        "chances": (coverages <= grid[:, None]).mean(axis=1),
    }


def _schedule(goal: Goal, coverage: np.ndarray, setting: Setting, outcomes: Mapping[str, Outcome]) -> dict[str, Any]:
    deaths = outcomes[BEST].yearly["human_deaths"][:, goal.first_year(setting) :]
    met = None if goal.by is None else np.mean(deaths.max(axis=1) <= goal.deaths)
    return {**asdict(goal), "coverage": coverage, "usual": _USUAL_COVERAGE, "scenario": BEST, "chance_met": met}


def _cost_warnings(setting: Setting, scenarios: list[Scenario]) -> list[str]:
    costs, warnings = setting.costs, []
    if costs.examples:
        warnings.append(
            "The unit costs are examples, not local prices. Put your own under [costs] before you quote a cost."
        )
    needs = {"dog_vaccination": "dog_vaccination", "prophylaxis": "prophylaxis", "livestock_case": "livestock_cases"}
    if missing := [key for key, flow in needs.items() if flow in setting.flows and getattr(costs, key) is None]:
        warnings.append(f"No unit cost is given for {listed(missing)}, so it counts as 0. Add it under [costs].")
    if free := [
        s.name for s in scenarios if not s.yearly_cost and any(not m.price and not m.is_campaign for m in s.measures)
    ]:
        warnings.append(
            f"A measure in {listed(map(repr, free))} has no cost of its own, so only the doses and courses that it "
            "leads to are paid for. If it costs more, give a `yearly_cost` or `unit_cost`."
        )
    if "human_deaths" not in setting.flows:
        warnings.append("No flow is named for `human_deaths` under [outcomes], so there are no DALYs and no frontier.")
    return warnings
