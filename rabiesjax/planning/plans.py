"""Plans: a TOML file of scenarios and costs, worked out into one document."""

from collections.abc import Callable, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from rabiesjax.analysis.layout import labels
from rabiesjax.core.batching import Progress, batch_map, block_size
from rabiesjax.core.description import describe_model
from rabiesjax.core.documents import new_document, read_document
from rabiesjax.core.errors import InputError
from rabiesjax.core.model import UNITS_PER_YEAR, Model
from rabiesjax.core.settings import (
    as_count,
    as_float,
    as_table,
    as_tables,
    as_text,
    build,
    find_toml,
    home_expanded,
    located,
    read_toml,
)
from rabiesjax.core.wording import listed
from rabiesjax.inference.dated import time_of
from rabiesjax.inference.fitting import fit
from rabiesjax.inference.profiles import profile
from rabiesjax.inference.recipes import load_recipe
from rabiesjax.inference.summary import fit_document
from rabiesjax.models.loading import load_model
from rabiesjax.planning.basis import Basis, adjusted, from_model, from_result
from rabiesjax.planning.economics import appraise
from rabiesjax.planning.elimination import Elimination, elimination
from rabiesjax.planning.floquet import least_coverage_kernel
from rabiesjax.planning.projection import Outcome, at_start, project
from rabiesjax.planning.scenarios import BASELINE, Costs, Scenario, Setting, campaign_states, outcome_flows
from rabiesjax.planning.schedule import Goal, best_schedule

_SOURCES = ("fit", "recipe", "model")
_SETTINGS = ("start", "years", "draws", "discount", "life_years_per_death", "least_coverage")
_KEYS = (*_SOURCES, *_SETTINGS, "set", "uncertain", "outcomes", "costs", "scenario", "optimise", "elimination")
_BEST, _USUAL, _USUAL_COVERAGE = "Best schedule", "70% a year", 0.7

Stage = Callable[[str], Progress | None]


def plan_document(
    plan: str | Path | Mapping[str, Any],
    result: Any = None,
    model: Model | None = None,
    draws: int | None = None,
    seed: int = 0,
    stage: Stage = lambda _: None,
) -> dict[str, Any]:
    """`result`, a saved fit or its path, or else `model`, replaces what the plan names. `stage` announces progress."""
    path = Path("plan") if isinstance(plan, Mapping) else find_toml(plan, "plan", "fits/plans")
    keys = plan if isinstance(plan, Mapping) else read_toml(path)
    result = read_document(result) if isinstance(result, str | Path) else result
    with located(path):
        as_table(keys, "A plan", _KEYS)
        seed, count = (
            as_count(seed, "seed", 0, 2**53),
            as_count(keys.get("draws", 1000) if draws is None else draws, "draws", 20, 10**5),
        )
        parts: dict[str, Any] = {}
        for key, kind in (("costs", Costs), ("optimise", Goal), ("elimination", Elimination)):
            with located(f"[{key}]"):
                parts[key] = build(kind, keys.get(key, {})) if key in keys or kind is Costs else None
        if not isinstance(keys.get("least_coverage", True), bool):
            raise InputError("`least_coverage` must be true or false.")
        basis = _basis(keys, path.parent, result, model, count, seed, stage)
        setting = _setting(keys, basis, parts["costs"])
        scenarios = [Scenario(BASELINE)]
        scenarios += [
            setting.scenario(one, basis.world.events) for one in as_tables(keys.get("scenario", []), "scenario")
        ]
        names = [one.name for one in scenarios] + [_BEST] * ("optimise" in keys)
        if twice := [name for name in names if names.count(name) > 1]:
            raise InputError(f"Two scenarios are called '{twice[0]}'. Rename one.")
        for key, check in (("optimise", Goal.first_year), ("elimination", Elimination.arrival)):
            with located(f"[{key}]"):
                if parts[key] is not None:
                    check(parts[key], setting)
        content = _work_out(basis, setting, scenarios, keys.get("least_coverage", True), parts, seed, stage)
    return new_document("plan", {"name": path.stem, "seed": seed, **content, "plan": keys})


def _basis(
    keys: Mapping[str, Any], folder: Path, result: Any, model: Model | None, count: int, seed: int, stage: Stage
) -> Basis:
    random, named = np.random.default_rng(seed), [key for key in _SOURCES if key in keys]
    if result is None and model is None:
        if len(named) != 1:
            raise InputError("Give one of `fit` (a saved result), `recipe` or `model`; or pass a result with --fit.")
        reference = as_text(keys[named[0]], named[0])
        beside = folder / home_expanded(reference.replace("\\", "/"))
        if named == ["model"]:
            model = load_model(reference, folder)
        elif named == ["fit"]:
            result = read_document(beside)
        else:
            problem = load_recipe(beside if beside.suffix or beside.is_file() else reference)
            result = fit_document(profile(fit(problem, seed=seed, progress=stage("Fitting"))))
    if result is None:
        if not isinstance(model, Model) or model.batch_size is not None:
            raise InputError("`model` must be one Model. List its uncertain values under [uncertain].")
        basis = from_model(model, keys.get("start"))
    else:
        stage("Drawing parameters")
        basis = from_result(result, count, random, model)
    values, uncertain = keys.get("set", {}), keys.get("uncertain", {})
    if result is not None and named == ["model"]:  # They stood in for a fit, and now there is one.
        values = uncertain = {}
    return adjusted(basis, values, uncertain, count, random)


def _setting(keys: Mapping[str, Any], basis: Basis, costs: Any) -> Setting:
    model = basis.world.model
    start = basis.end if "start" not in keys else time_of(keys["start"], basis.clock, 0.0, "start")
    return Setting(
        model,
        basis.clock,
        start,
        as_count(keys.get("years", 20), "years", 1, 200),
        UNITS_PER_YEAR[model.time_unit],
        outcome_flows(model, keys.get("outcomes", {})),
        costs,
        as_float(keys.get("discount", 0.03), "discount", 0, 0.5),
        as_float(keys.get("life_years_per_death", 26.3), "life_years_per_death", positive=True),
    )


def _least(parameters: Mapping[str, Any], model: Model, *rest: Any) -> Any:
    return least_coverage_kernel(model.with_values(parameters), *rest)


def _work_out(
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
        scenarios = [*scenarios, setting.yearly_campaigns(_BEST, schedule)]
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
    deaths = outcomes[_BEST].yearly["human_deaths"][:, goal.first_year(setting) :]
    met = None if goal.by is None else np.mean(deaths.max(axis=1) <= goal.deaths)
    return {**asdict(goal), "coverage": coverage, "usual": _USUAL_COVERAGE, "scenario": _BEST, "chance_met": met}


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
            f"A measure in {listed(map(repr, free))} has no cost of its own. Give a `yearly_cost` or `unit_cost`."
        )
    if "human_deaths" not in setting.flows:
        warnings.append("No flow is named for `human_deaths` under [outcomes], so there are no DALYs and no frontier.")
    return warnings
