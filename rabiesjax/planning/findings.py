"""Working out a plan that has been read. It is the same for every engine, and for one place or many.

1. The engine filters the draws up to the last count. That gives the ensemble from which every scenario starts.
2. Each scenario is simulated on that ensemble, and so are any that a search for a schedule or an allocation adds.
3. Their accounts are set against the baseline's, run by run.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from typing import NamedTuple

import numpy as np

from rabiesjax.base.notices import Notice
from rabiesjax.base.stages import Stage
from rabiesjax.engines.ensemble import Draws, Ensemble
from rabiesjax.engines.policy import Measure
from rabiesjax.forecasting.freedom import silence_before
from rabiesjax.forecasting.inputs import inputs_of, most_worth_knowing, plan_inputs
from rabiesjax.models.loading import describe_used
from rabiesjax.planning import caveats
from rabiesjax.planning.accounts import Accounts
from rabiesjax.planning.allocation import Supply, allocate
from rabiesjax.planning.basis import Basis
from rabiesjax.planning.coverage import coverage_needed, least_coverages
from rabiesjax.planning.economics import appraise
from rabiesjax.planning.elimination import Elimination, elimination
from rabiesjax.planning.outcomes import dog_states
from rabiesjax.planning.plausibility import against_the_field, against_the_record
from rabiesjax.planning.runs import Runs
from rabiesjax.planning.scenarios import measure_in_words, scenario_in_words
from rabiesjax.planning.schedule import Goal, find_schedule, trial_scenarios
from rabiesjax.planning.setting import Scenario, Setting
from rabiesjax.planning.situation import probabilities, situation

_NEXT_TO_NONE, _REGROWN = 1, 5
"""Rabies has grown back if a year with more cases than the second follows one with fewer than the first."""


class Asked(NamedTuple):
    """What a plan wants, besides its scenarios."""

    particles: int
    """How many runs each draw has."""
    seed: int
    goal: Goal | None
    supply: Supply | None
    least_coverage: bool
    elimination: Elimination | None
    """Runs without imports, which smooth equations need in order to say whether rabies dies out."""
    outbreak: int
    """With process noise, how many local infections in a year are a return."""
    detection: float | None
    """Today's share of rabid dogs that are reported, in place of the fit's."""


def work_out(
    basis: Basis,
    setting: Setting,
    scenarios: Sequence[Scenario],
    asked: Asked,
    stage: Stage,
    keep: Callable[[dict[str, object]], None],
) -> dict[str, object]:
    """The keys of the plan's result. `keep` is given them before any runs for [elimination], which may be long."""
    stage("Following the state through the counts")
    filtered, warnings = basis.ensemble(setting.start, asked.seed)
    ensemble = filtered.resampled(asked.particles, np.random.default_rng(asked.seed))
    runs = _runs(basis, ensemble, setting, scenarios, asked)
    progress = stage("Running the scenarios")
    outcomes: list[tuple[Scenario, Accounts]] = []
    for scenario in scenarios:
        outcomes.append((scenario, runs.under(scenario, asked.seed)))
        if progress is not None:
            progress(len(outcomes), len(scenarios))
    _, baseline = outcomes[0]
    warnings += caveats.of_costs(setting, scenarios, baseline)

    findings: dict[str, object] = dict.fromkeys(("least_coverage", "schedule", "allocation", "elimination"))
    if asked.least_coverage:
        stage("Finding the least coverage")
        coverages = least_coverages(runs, baseline)
        warnings.append(caveats.of_least_coverage(coverages))
        findings["least_coverage"] = None if np.isnan(coverages).any() else coverage_needed(coverages)
    if asked.goal:
        stage("Finding the best schedule")
        schedule = find_schedule(asked.goal, runs, baseline, asked.seed)
        outcomes.append((schedule.scenario, schedule.accounts))
        warnings += caveats.of_schedule(asked.goal, schedule)
        findings["schedule"] = schedule.content
    if asked.supply and basis.fitted:
        stage("Sharing out the doses")
        allocation = allocate(asked.supply, runs, baseline, basis.fitted.places, asked.seed)
        outcomes += allocation.scenarios
        findings["allocation"] = allocation.content

    scenarios = [scenario for scenario, _ in outcomes]
    accounts = {scenario.name: its_accounts for scenario, its_accounts in outcomes}
    appraisal = appraise(accounts, runs)
    if basis.fitted:
        places = basis.fitted.places
        could_be_bounded = bool(basis.model.about.restatements) and "saturation" not in places.template.restated_names
        warnings += against_the_record(basis, places, baseline, runs)
        warnings += against_the_field(accounts, _dogs(basis, setting, baseline), could_be_bounded)
    if basis.fitted and setting.process_noise:
        knows_detection = today_detection(basis, setting, basis.draws, asked.detection) is not None
        findings["situation"] = situation(
            basis.fitted.places, filtered, runs, baseline, asked.outbreak, knows_detection
        )
        for name, entry in appraisal["scenarios"].items():
            entry |= probabilities(accounts[name], baseline, runs, asked.outbreak)
    has_campaigns = asked.least_coverage or any(measure.is_campaign for each in scenarios for measure in each.measures)
    warnings += [
        *caveats.of_controls(setting, scenarios, baseline),
        *caveats.of_basis(basis, setting, has_campaigns),
        *caveats.of_dates(basis, setting),
        *basis.warnings,
    ]
    findings |= _what_it_rests_on(basis, ensemble, baseline)
    findings |= {**_what_was_planned(basis, setting, scenarios, baseline), **appraisal, "warnings": warnings}
    if asked.elimination is None:
        return findings

    unfinished = Notice("plan_unfinished", "This plan was stopped before its chance runs, so it has no elimination.")
    keep(findings | {"warnings": [unfinished, *warnings]})
    progress = stage("Running chance outbreaks")
    eliminated = elimination(asked.elimination, runs, scenarios, baseline, asked.seed, progress)
    return findings | {"elimination": eliminated, "warnings": [*warnings, *caveats.of_elimination(eliminated)]}


def today_detection(basis: Basis, setting: Setting, draws: Draws, given: float | None) -> np.ndarray | None:
    """The share of rabid dogs that are reported in each draw and place: as given, or as fitted. None if unknown."""
    shape = next(iter(draws.values())).shape
    if given is not None:
        return np.full(shape, given)
    for series in basis.engine.measurement.series:
        if set(series.sources) == set(setting.flows["rabid_dogs"]):
            return np.array(np.broadcast_to(series.share(draws), shape))
    return None


def _runs(basis: Basis, ensemble: Ensemble, setting: Setting, scenarios: Sequence[Scenario], asked: Asked) -> Runs:
    """All scenarios share one compiled program, so those that the searches will try are declared here too."""
    tried = list(trial_scenarios(asked.goal, setting).values()) if asked.goal else []
    if asked.supply:
        tried.append(asked.supply.placeholder(setting))
    detection = today_detection(basis, setting, ensemble.draws, asked.detection)
    if detection is None:  # No rule then follows the reports: that was refused when the plan was read.
        detection = np.zeros((len(ensemble), len(ensemble.processes)))
    problems = basis.fitted.places.problems if basis.fitted else []
    silences = [silence_before(problem, problem.points, ensemble.time) for problem in problems] or [0.0]
    return Runs(basis.engine, ensemble, setting, [*scenarios, *tried], detection, np.array(silences))


def _dogs(basis: Basis, setting: Setting, baseline: Accounts) -> float:
    """How many there are in all places when the plan begins, as a mean over the draws."""
    states = baseline.at_start.states
    return float(sum(np.sum(states[name]) for name in dog_states(setting.model, setting.flows)) / basis.count)


def _what_it_rests_on(basis: Basis, ensemble: Ensemble, baseline: Accounts) -> dict[str, object]:
    fitted = basis.fitted
    outcome = "human_deaths" if "human_deaths" in baseline.yearly else "rabid_dogs"
    totals, answer = baseline.total(outcome).reshape(len(ensemble), -1), f"the {outcome.replace('_', ' ')}"
    return {
        "inputs": plan_inputs(inputs_of(fitted.places, fitted.intervals) if fitted else {}, basis.model, basis.given),
        "find_out": most_worth_knowing(fitted.places.template if fitted else None, ensemble.draws, totals, answer),
    }


def _what_was_planned(
    basis: Basis, setting: Setting, scenarios: Sequence[Scenario], baseline: Accounts
) -> Mapping[str, object]:
    """The keys of the result that say what was assumed."""
    runs, starts = len(baseline.reported), setting.clock.from_model(setting.year_edges[:-1])
    kind_of_runs = "chance runs from" if setting.process_noise else "draws of"
    return {
        "basis": f"{runs:,} {kind_of_runs} {basis.description}" if runs > 1 else basis.description,
        "draws": runs,
        "drawn": [*basis.uncertain_names, *basis.processes[0].curves],
        "years": starts,
        "start": setting.clock.label(float(starts[0]), "year" if setting.clock.calendar else None),
        "time_axis": setting.clock.axis,
        "discount": setting.discount,
        "life_years_per_death": setting.life_years,
        "vials_per_course": setting.costs.vials,
        "baseline": {
            "dogs": _dogs(basis, setting, baseline),
            "controls": {name: np.mean(values) for name, values in baseline.controls.items()},
            "changes": [measure_in_words(Measure(change), setting) for change in basis.changes],
            "regrowth": 0.0 if setting.process_noise else _regrowth(baseline),
        },
        "measures": {scenario.name: scenario_in_words(scenario, setting) for scenario in scenarios},
        "unpriced": [scenario.name for scenario in scenarios if scenario.unpriced],
        "outcomes": setting.flows,
        "unit_costs": asdict(setting.costs),
        "model": describe_used(setting.model),
    }


def _regrowth(baseline: Accounts) -> float:
    """The share of smooth runs in which the plan's cases have grown back from a fraction of one dog."""
    cases = np.hstack([baseline.before_plan, baseline.yearly["rabid_dogs"]])
    has_regrown = (np.minimum.accumulate(cases, axis=1) < _NEXT_TO_NONE) & (cases > _REGROWN)
    return float(has_regrown[:, baseline.before_plan.shape[1] :].any(axis=1).mean())
