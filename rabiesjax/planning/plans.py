"""Plans: the keys of a TOML file of scenarios and costs, checked and worked out."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from rabiesjax.base.errors import InputError
from rabiesjax.base.limits import refuse_beyond_memory
from rabiesjax.base.notices import Notice
from rabiesjax.base.settings import as_count, as_float, as_table, as_tables, as_text, build, located
from rabiesjax.base.stages import Stage
from rabiesjax.base.wording import listed
from rabiesjax.model.model import UNITS_PER_YEAR, Model
from rabiesjax.planning.basis import Basis, adjusted, from_model, from_result
from rabiesjax.planning.chance.allocation import RULES, Supply
from rabiesjax.planning.chance.deciding import Asked, decide
from rabiesjax.planning.elimination import Elimination
from rabiesjax.planning.findings import BEST, work_out
from rabiesjax.planning.life_years import life_years_lost
from rabiesjax.planning.policy import Policy
from rabiesjax.planning.scenarios import BASELINE, BUDGET_KEYS, Costs, Scenario, Setting, outcome_flows
from rabiesjax.planning.schedule import Goal
from rabiesjax.problem.dated import as_share, time_of

SOURCES = ("fit", "recipe", "model")
"""The keys by which a plan names what it stands on."""
_SETTINGS = ("title", "start", "years", "draws", "discount", "life_years_per_death", "least_coverage")
_TABLES = ("allocate", "set", "uncertain", "outcomes", "costs", "baseline", "scenario", "optimise", "elimination")
_USUAL_RUNS, _USUAL_PROBABILITY = 2048, 0.9  # under chance


@dataclass(frozen=True)
class Plan:
    """A plan's keys, and those parts of it that can be checked before any time is spent on a fit."""

    keys: Mapping[str, Any]
    name: str
    title: str
    seed: int
    draws: int
    draws_given: bool
    costs: Costs
    goal: Goal | None
    elimination: Elimination | None
    least_coverage: bool

    @classmethod
    def from_keys(cls, keys: Mapping[str, Any], name: str, draws: int | None, seed: int) -> Self:
        as_table(keys, "A plan", (*SOURCES, *_SETTINGS, *_TABLES))
        seed = as_count(seed, "seed", 0, 2**53)
        draws_given = draws is not None or "draws" in keys
        draws = as_count(keys.get("draws", 1000) if draws is None else draws, "draws", 20, 10**5)
        with located("[costs]"):
            costs = build(Costs, keys.get("costs", {}))
        with located("[optimise]"):
            goal = build(Goal, keys["optimise"]) if "optimise" in keys else None
        with located("[elimination]"):
            elimination = build(Elimination, keys["elimination"]) if "elimination" in keys else None
        least_coverage = keys.get("least_coverage", True)
        if not isinstance(least_coverage, bool):
            raise InputError("`least_coverage` must be true or false.")
        title = as_text(keys.get("title", name), "title")
        return cls(keys, name, title, seed, draws, draws_given, costs, goal, elimination, least_coverage)

    @property
    def sources(self) -> list[str]:
        return [key for key in SOURCES if key in self.keys]


def plan_content(
    plan: Plan,
    fitted: Mapping[str, Any] | None,
    model: Model | None,
    stage: Stage,
    keep: Callable[[dict[str, object]], None],
) -> dict[str, object]:
    """Work out a plan on `fitted`, the document of a fit or a sample, or else on `model`.

    `keep` is given the content so far, before a last stage that may be long.
    """
    baseline = plan.keys.get("baseline", {})
    basis = _basis(plan, fitted, model)
    setting = _setting(plan.keys, basis, plan.costs)
    basis = basis.with_changes(setting.baseline_changes(baseline, basis.draws))
    entries = as_tables(plan.keys.get("scenario", []), "scenario")
    scenarios = [Scenario(BASELINE), *(setting.scenario(entry, basis.draws) for entry in entries)]
    _check_names(scenarios, plan)
    if plan.goal is not None:
        with located("[optimise]"):
            plan.goal.first_year(setting)
    heading = {"name": plan.name, "title": plan.title, "seed": plan.seed}
    if "allocate" in plan.keys and basis.places is None:
        raise InputError("[allocate] shares doses among places. Fit a recipe with [places], and give that as --fit.")
    if basis.chance is not None:
        return {**heading, **decide(basis, setting, scenarios, _asked(plan), stage), "plan": plan.keys}
    _refuse_what_needs_chance(plan, scenarios)
    _check_room(plan, basis, setting, len(scenarios))
    if plan.elimination is not None:
        with located("[elimination]"):
            plan.elimination.arrival(setting)
    if basis.walk is not None:
        stage("Drawing parameters")
        basis = basis.drawn()
        # A scaled value may be within its limits at the estimates, and not in every draw.
        setting.baseline_changes(baseline, basis.draws)
        for entry in entries:
            setting.scenario(entry, basis.draws)
    findings = work_out(
        basis,
        setting,
        scenarios,
        least_coverage=plan.least_coverage,
        goal=plan.goal,
        by_chance=plan.elimination,
        seed=plan.seed,
        stage=stage,
        keep=lambda so_far: keep({**heading, **so_far, "plan": plan.keys}),
    )
    return {**heading, **findings, "plan": plan.keys}


def _asked(plan: Plan) -> Asked:
    goal, detection = plan.goal, plan.keys.get("baseline", {}).get("detection")
    if goal and goal.by is not None and "deaths" not in plan.keys["optimise"]:
        goal = replace(goal, probability=goal.probability or _USUAL_PROBABILITY)
    elif goal and goal.probability:
        raise InputError("[optimise]: Give `deaths`, a mean for each year, or `probability`, that of none; not both.")
    with located("[baseline]"):
        detection = None if detection is None else as_share(detection, "detection")
    with located("[allocate]"):
        supply = build(Supply, plan.keys["allocate"]) if "allocate" in plan.keys else None
    return Asked(
        supply=supply,
        runs=plan.draws if plan.draws_given else _USUAL_RUNS,
        seed=plan.seed,
        goal=goal,
        detection=detection,
        outbreak=(plan.elimination or Elimination()).outbreak,
        least_coverage=plan.keys.get("least_coverage", False),
        unused=[key for key in plan.keys.get("elimination", {}) if key != "outbreak"],
    )


def _refuse_what_needs_chance(plan: Plan, scenarios: list[Scenario]) -> None:
    keys = [f"[costs] {key}" for key in BUDGET_KEYS if getattr(plan.costs, key) is not None]
    keys += [f"the `stop`, `rule` or `detection` of '{one.name}'" for one in scenarios if one.policy != Policy()]
    keys += ["[optimise] probability"] if plan.goal and plan.goal.probability else []
    keys += ["[baseline] detection"] if "detection" in plan.keys.get("baseline", {}) else []
    if keys:
        raise InputError(
            f"Only a plan on a fit under chance can have {listed(keys)}. Fit with --dynamics stochastic, and give "
            "that result as --fit."
        )


def _check_room(plan: Plan, basis: Basis, setting: Setting, scenarios: int) -> None:
    scenarios += 2 if plan.goal else 0
    yearly = basis.count * setting.years * scenarios * 2 * (len(setting.flows) + 1)
    what = f"{basis.count:,} draws of {scenarios} scenarios over {setting.years} years"
    refuse_beyond_memory(yearly, what, "Ask for fewer `draws` or `years`.")
    if plan.elimination is not None:
        monthly = plan.elimination.runs * len(setting.months) * 2 * basis.process.size
        what = f"{plan.elimination.runs:,} chance runs over {setting.years} years"
        refuse_beyond_memory(monthly, what, "Ask for fewer `runs` under [elimination], or fewer `years`.")


def _check_names(scenarios: list[Scenario], plan: Plan) -> None:
    names = [scenario.name for scenario in scenarios]
    if plan.goal is not None:
        names.append(BEST)
    if "allocate" in plan.keys:
        names += RULES.values()
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"Two scenarios are called '{twice[0]}'. Rename one.")


def _basis(plan: Plan, fitted: Mapping[str, Any] | None, model: Model | None) -> Basis:
    random = np.random.default_rng(plan.seed)
    if fitted is not None:
        basis = from_result(fitted, plan.draws, random, model)
    elif isinstance(model, Model) and model.batch_size is None:
        basis = from_model(model, plan.keys.get("start"))
    else:
        raise InputError("`model` must be one Model. List its uncertain values under [uncertain].")
    values, uncertain = plan.keys.get("set", {}), plan.keys.get("uncertain", {})
    if fitted is not None and plan.sources == ["model"]:  # They stood in for a fit, and now there is one.
        if dropped := [*as_table(values, "[set]"), *as_table(uncertain, "[uncertain]")]:
            text = (
                f"The plan's [set] and [uncertain] describe its own `model`, which the fit replaces, so its values for "
                f"{listed(dropped)} were dropped. To keep one that was not fitted, remove `model` from the plan; or "
                "set it from the start on, with a `change` under [baseline]."
            )
            basis = basis.warned(Notice("plan_values_dropped", text, names=dropped))
        values = uncertain = {}
    return adjusted(basis, values, uncertain, basis.count if basis.chance else plan.draws, random)


def _setting(keys: Mapping[str, Any], basis: Basis, costs: Costs) -> Setting:
    model = basis.process.model
    start = basis.end if "start" not in keys else time_of(keys["start"], basis.clock, 0.0, "start")
    discount = as_float(keys.get("discount", 0.03), "discount", 0, 0.5)
    life_years = keys.get("life_years_per_death", life_years_lost(discount))
    return Setting(
        model,
        basis.clock,
        start,
        as_count(keys.get("years", 20), "years", 1, 200),
        UNITS_PER_YEAR[model.time_unit],
        outcome_flows(model, keys.get("outcomes", {})),
        costs,
        discount,
        as_float(life_years, "life_years_per_death", positive=True),
        basis.places.places.names if basis.places else (),
    )
