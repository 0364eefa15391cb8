"""Reading a plan: the keys of a TOML file of scenarios and costs, checked against what the plan stands on.

Everything that can be refused is refused here, before any time is spent on draws or runs.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from rabiesjax.base.errors import InputError
from rabiesjax.base.limits import refuse_beyond_memory
from rabiesjax.base.notices import Notice
from rabiesjax.base.refusals import Refused
from rabiesjax.base.settings import as_count, as_float, as_table, as_tables, as_text, build, located
from rabiesjax.base.stages import Stage
from rabiesjax.base.wording import listed
from rabiesjax.model.events import Change
from rabiesjax.model.model import UNITS_PER_YEAR, Model
from rabiesjax.planning.allocation import RULES, Supply
from rabiesjax.planning.basis import Basis, adjusted, from_model, from_result
from rabiesjax.planning.elimination import Elimination
from rabiesjax.planning.findings import Asked, today_detection, work_out
from rabiesjax.planning.life_years import life_years_lost
from rabiesjax.planning.outcomes import outcome_flows
from rabiesjax.planning.scenarios import read_baseline, read_scenario
from rabiesjax.planning.schedule import BEST, USUAL_COVERAGE, Goal
from rabiesjax.planning.setting import BASELINE, Costs, Scenario, Setting
from rabiesjax.problem.dated import as_share, time_of

SOURCES = ("fit", "recipe", "model")
"""The keys by which a plan names what it stands on."""
_SETTINGS = ("title", "start", "years", "draws", "discount", "life_years_per_death", "least_coverage")
_TABLES = ("allocate", "set", "uncertain", "outcomes", "costs", "baseline", "scenario", "optimise", "elimination")
_USUAL_DRAWS, _USUAL_NOISY_RUNS = 1000, 2048
"""How many runs a scenario has, without process noise and with it."""
_FEWEST_PER_DRAW = 8
"""With process noise. Fewer would take no less time, as they run side by side."""
_USUAL_PROBABILITY = 0.9
"""Of no deaths, for a target with process noise that names neither a probability nor a mean."""
_USUAL_YEARS, _USUAL_DISCOUNT = 20, 0.03
_NUMBERS_PER_YEAR = 20
"""About how many each run's accounts hold."""


@dataclass(frozen=True)
class Plan:
    """A plan's keys, and those parts of it that can be checked before any time is spent on a fit."""

    keys: Mapping[str, Any]
    name: str
    title: str
    seed: int
    draws: int | None
    """How many runs were asked for, if any number was."""
    costs: Costs
    goal: Goal | None
    supply: Supply | None
    elimination: Elimination | None

    @classmethod
    def from_keys(cls, keys: Mapping[str, Any], name: str, draws: int | None, seed: int) -> Self:
        """`draws` replaces the plan's own."""
        as_table(keys, "A plan", (*SOURCES, *_SETTINGS, *_TABLES))
        seed = as_count(seed, "seed", 0, 2**53)
        if draws is not None or "draws" in keys:
            draws = as_count(keys["draws"] if draws is None else draws, "draws", 20, 10**5)
        with located("[costs]"):
            costs = build(Costs, keys.get("costs", {}))
        with located("[optimise]"):
            goal = build(Goal, keys["optimise"]) if "optimise" in keys else None
        with located("[allocate]"):
            supply = build(Supply, keys["allocate"]) if "allocate" in keys else None
        with located("[elimination]"):
            elimination = build(Elimination, keys["elimination"]) if "elimination" in keys else None
        if not isinstance(keys.get("least_coverage", True), bool):
            raise InputError("`least_coverage` must be true or false.")
        title = as_text(keys.get("title", name), "title")
        return cls(keys, name, title, seed, draws, costs, goal, supply, elimination)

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
    random = np.random.default_rng(plan.seed)
    basis = _basis(plan, fitted, model, random)
    setting = _setting(plan.keys, basis, plan.costs)
    basis, scenarios = _with_scenarios(plan, basis, setting)
    asked = _asked(plan, basis, setting)
    _check_combinations(plan, setting, scenarios, asked)
    _check_rules(basis, setting, scenarios, asked)
    _check_room(basis, setting, scenarios, asked)
    if basis.fitted and basis.fitted.walk:
        stage("Drawing parameters")
        basis = basis.drawn(random)
        _with_scenarios(plan, basis, setting)  # A scaled value may keep its limits at the estimates, and not in a draw.
    if setting.process_noise and (unused := [key for key in plan.keys.get("elimination", {}) if key != "outbreak"]):
        text = (
            f"[elimination] {listed(unused)} is not used: here the chances of freedom and of a return come from "
            "the same runs as the costs, with imports on. `draws` sets their number."
        )
        basis = replace(basis, notices=(Notice("elimination_replaced", text, keys=unused), *basis.notices))

    def with_heading(findings: dict[str, object]) -> dict[str, object]:
        return {"name": plan.name, "title": plan.title, "seed": plan.seed, **findings, "plan": plan.keys}

    return with_heading(work_out(basis, setting, scenarios, asked, stage, lambda so_far: keep(with_heading(so_far))))


def _basis(plan: Plan, fitted: Mapping[str, Any] | None, model: Model | None, random: np.random.Generator) -> Basis:
    count = plan.draws or _USUAL_DRAWS
    if fitted is not None:
        basis = from_result(fitted, count, model)
        if plan.draws not in (None, basis.count) and not basis.engine.traits.process_noise:
            text = f"A deterministic fit of places holds its own {basis.count} draws, so `draws` is not used."
            basis = replace(basis, notices=(Notice("draws_of_the_fit", text, draws=basis.count),))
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
            basis = replace(basis, notices=(Notice("plan_values_dropped", text, names=dropped), *basis.notices))
        values = uncertain = {}
    return adjusted(basis, values, uncertain, count, random)


def _setting(keys: Mapping[str, Any], basis: Basis, costs: Costs) -> Setting:
    discount = as_float(keys.get("discount", _USUAL_DISCOUNT), "discount", 0, 0.5)
    life_years = keys.get("life_years_per_death", life_years_lost(discount))
    return Setting(
        model=basis.model,
        clock=basis.clock,
        start=time_of(keys["start"], basis.clock, 0.0, "start") if "start" in keys else basis.end,
        years=as_count(keys.get("years", _USUAL_YEARS), "years", 1, 200),
        year=UNITS_PER_YEAR[basis.model.time_unit],
        flows=outcome_flows(basis.model, keys.get("outcomes", {})),
        costs=costs,
        discount=discount,
        life_years=as_float(life_years, "life_years_per_death", positive=True),
        places=basis.places,
        process_noise=basis.engine.traits.process_noise,
    )


def _with_scenarios(plan: Plan, basis: Basis, setting: Setting) -> tuple[Basis, list[Scenario]]:
    """The basis with the changes under [baseline], and the scenarios, doing nothing new first."""
    changes = read_baseline(plan.keys.get("baseline", {}), setting, basis.draws)
    entries = as_tables(plan.keys.get("scenario", []), "scenario")
    scenarios = [Scenario(BASELINE), *(read_scenario(entry, setting, basis.draws) for entry in entries)]
    names = [scenario.name for scenario in scenarios]
    if plan.goal is not None:
        with located("[optimise]"):
            plan.goal.first_year(setting)
        usual = f"{USUAL_COVERAGE:.0%} a year"
        if usual not in names and not setting.process_noise:  # Smooth runs are cheap, so the yardstick is added.
            scenarios.append(setting.yearly_campaigns(usual, USUAL_COVERAGE))
        names.append(BEST)
    if plan.supply is not None:
        names += RULES.values()
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"Two scenarios are called '{twice[0]}'. Rename one.")
    return basis.with_changes(changes), scenarios


def _asked(plan: Plan, basis: Basis, setting: Setting) -> Asked:
    """With the defaults that depend on what the plan stands on."""
    goal, particles, elimination = plan.goal, 1, plan.elimination
    if setting.process_noise:
        particles = max(_FEWEST_PER_DRAW, math.ceil((plan.draws or _USUAL_NOISY_RUNS) / basis.count))
        elimination = None
        if goal and goal.by is not None and "deaths" not in plan.keys["optimise"]:
            goal = replace(goal, probability=goal.probability or _USUAL_PROBABILITY)
    if goal and goal.probability and "deaths" in plan.keys["optimise"]:
        raise InputError("[optimise]: Give `deaths`, a mean for each year, or `probability`, that of none; not both.")
    if elimination is not None:
        with located("[elimination]"):
            elimination.arrival(setting)
    detection = plan.keys.get("baseline", {}).get("detection")
    with located("[baseline]"):
        detection = None if detection is None else as_share(detection, "detection")
    # With process noise, the probabilities of freedom say more than a threshold does.
    least_coverage = plan.keys.get("least_coverage", not setting.process_noise and not setting.places)
    return Asked(
        particles=particles,
        seed=plan.seed,
        goal=goal,
        supply=plan.supply,
        least_coverage=least_coverage and bool(setting.routine.flow),
        elimination=elimination,
        outbreak=(plan.elimination or Elimination()).outbreak,
        detection=detection,
    )


def _check_combinations(plan: Plan, setting: Setting, scenarios: Sequence[Scenario], asked: Asked) -> None:
    if not setting.process_noise:
        for scenario in scenarios:
            if scenario.rule.follows_reports or scenario.rule.changes_detection:
                raise Refused.REPORTS_WITHOUT_NOISE.error(f"scenario '{scenario.name}'")
            if scenario.rule.stop < math.inf and asked.elimination:
                raise Refused.ELIMINATION_WITH_STOP.error(f"scenario '{scenario.name}'")
        if asked.detection is not None:
            raise Refused.REPORTS_WITHOUT_NOISE.error("[baseline]")
        if plan.goal and plan.goal.probability:
            raise Refused.PROBABILITY_WITHOUT_NOISE.error()
    if setting.places and asked.least_coverage:
        raise Refused.LEAST_COVERAGE_OF_PLACES.error()
    if setting.places and asked.elimination:
        raise Refused.ELIMINATION_IN_SMOOTH_PLACES.error()
    if not setting.places and asked.supply:
        raise Refused.ALLOCATE_IN_ONE_PLACE.error()


def _check_rules(basis: Basis, setting: Setting, scenarios: Sequence[Scenario], asked: Asked) -> None:
    """Refuse a `stop` or a `rule` that cannot do what it says."""
    knows_detection = today_detection(basis, setting, basis.draws, asked.detection) is not None
    for scenario in scenarios:
        rule, where = scenario.rule, f"scenario '{scenario.name}'"
        changes = [measure.event for measure in scenario.measures if isinstance(measure.event, Change)]
        undone = sorted({name for change in changes for name in change.values} & set(setting.routine.controls))
        if rule.stop < math.inf and undone:
            raise InputError(f"{where}: `stop` would undo its change of {listed(undone)}. Keep one of the two.")
        if rule.follows_reports and not knows_detection and not rule.changes_detection:
            raise InputError(
                f"{where}: A `rule` follows reports of rabid dogs, and the fit has no series of them. Say what share "
                "is reported, as detection = 0.1 under [baseline]."
            )


def _check_room(basis: Basis, setting: Setting, scenarios: Sequence[Scenario], asked: Asked) -> None:
    runs = basis.count * asked.particles
    count = len(scenarios) + bool(asked.goal) + len(RULES) * bool(asked.supply)
    what = f"{runs:,} draws of {count} scenarios over {setting.years} years"
    refuse_beyond_memory(runs * setting.years * count * _NUMBERS_PER_YEAR, what, "Ask for fewer `draws` or `years`.")
    if asked.elimination is not None:
        monthly = asked.elimination.runs * len(setting.months) * 2 * basis.processes[0].size
        what = f"{asked.elimination.runs:,} chance runs over {setting.years} years"
        refuse_beyond_memory(monthly, what, "Ask for fewer `runs` under [elimination], or fewer `years`.")
