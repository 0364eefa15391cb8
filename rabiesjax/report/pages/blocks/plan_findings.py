"""A plan's findings: how far to trust it, and then a paragraph on each question that a decision maker asks."""

from collections.abc import Iterator

from rabiesjax.base.wording import chance, interval, listed, number, percent
from rabiesjax.formats.schemas.plans import OutcomeName, PlanDocument, SavedScenario, SavedSchedule
from rabiesjax.report.labels import EFFECTIVE, OUTCOMES
from rabiesjax.report.pages.blocks.input_blocks import resting_on, worth_finding_out
from rabiesjax.report.pages.blocks.plan_text import (
    alternatives_of,
    at_example_prices,
    baseline_of,
    has_budget,
    has_process_noise,
    in_currency,
    share_spread_text,
    share_text,
    spread_at,
    spread_text,
    vaccine_label,
)

# These three are judgements of what is worth a sentence. Lower ones would add sentences that change no decision.
_NOTABLE_SHARE = 0.25  # of draws in which rabies grows back, or of runs in which it dies out by itself
_NOTABLE_SILENCE = 6  # months
_VAGUE_COVERAGE = 0.4  # the width of an interval whose middle is no longer worth quoting

_STANDARD_ERRORS = 2  # A mean this far from 0 is there by more than simulation error, at about the 95% level.
_SOLVER_ERROR = 1e-6  # Without process noise, two solves of one scenario may differ by about this share.

_WITHOUT_OBSTACLE = {"imports": "with no imports", "prophylaxis": "with 99% of bites treated", "both": "with both"}
_OBSTACLES = {"imports": "imports", "prophylaxis": "access to prophylaxis"}


def plan_findings(result: PlanDocument) -> list[str]:
    findings = [*_footing(result), *_regrowth(result)]
    paragraphs = {
        "Situation": _situation(result),
        "Options": _options(result),
        "What it takes": _what_it_takes(result),
        "Risks": _risks(result),
        "Assumptions": _assumptions(result),
    }
    for heading, sentences in paragraphs.items():
        if text := " ".join(sentences):
            findings.append(f"{heading}: {text}")
    return findings


# --- How far to trust the plan


def _footing(result: PlanDocument) -> Iterator[str]:
    """Where the fit is poor, or the counts leave the spread open."""
    if (fit := result["fit"]) is None:
        yield "This plan rests on assumed values, not on counts."
        return
    if fit["kind"] == "sample":
        if not fit["chains_agree"]:
            yield "The chains of the posterior behind this plan disagree, so its figures are not reliable."
            return
        is_determined = not fit["reproduction_limited_by"]
        marginal = fit["posterior"].get(EFFECTIVE, {})
        low, high = marginal.get("low"), marginal.get("high")
    else:
        is_determined = fit["reproduction_number_determined"]
        low, high = fit["intervals"].get(EFFECTIVE, (None, None))
    # The reproduction number of places, or of a model that reads the time, is that of one date and no threshold.
    is_threshold = fit.get("reads_time") is False
    if not is_determined:
        yield "The counts do not determine how fast the disease spreads, so these figures rest on assumptions."
    elif is_threshold and low is not None and high is not None and low < 1 < high:
        yield "The counts do not settle whether the disease persists or fades by itself."


def _regrowth(result: PlanDocument) -> Iterator[str]:
    if (share := result["baseline"]["regrowth"]) > _NOTABLE_SHARE:
        yield (
            f"In {share:.0%} of draws, rabies falls below one case a year and grows back from a "
            "fraction of a dog. It may in fact be gone, so read these figures as what a return would cost, or start "
            "the plan when the counts end and set a rate of imports with a `change` under [baseline]."
        )


# --- The situation


def _situation(result: PlanDocument) -> Iterator[str]:
    if now := result.get("situation"):
        reports = [f"{number(recent['yearly'])} {name.replace('_', ' ')}" for name, recent in now["recent"].items()]
        if reports:
            yield f"The year before {now['time']} had reports of {listed(reports)}."
        if now["silent_months"] >= _NOTABLE_SILENCE:
            yield f"No case has been reported for {number(now['silent_months'])} months."
        yield f"The chance that no infected animal was left then is {chance(now['probability_free'])}."
    expected = []
    for outcome, yearly in baseline_of(result)["yearly"].items():
        if outcome != "livestock_cases":
            expected.append(f"{spread_text(spread_at(yearly, 0), digits=2)} {OUTCOMES[outcome].lower()}")
    yield f"With nothing new, expect {listed(expected)} in the first year, reported or not."


# --- The options


def _main_outcome(result: PlanDocument) -> OutcomeName:
    """That by which scenarios are ranked."""
    return "human_deaths" if "human_deaths" in baseline_of(result) else "rabid_dogs"


def _clearly_averted(result: PlanDocument, scenario: SavedScenario) -> float:
    """The mean of the main outcome that a scenario averts, or 0 if that is lost in the error of computing it."""
    outcome = _main_outcome(result)
    if has_process_noise(result):
        error = _STANDARD_ERRORS * scenario["simulation_error"][outcome]
    else:
        error = _SOLVER_ERROR * baseline_of(result)[outcome]["mean"]
    averted = scenario["averted"][outcome]["mean"]
    return averted if abs(averted) > error else 0.0


def _added_budget(result: PlanDocument, scenario: SavedScenario) -> float:
    if not has_budget(result):
        return 0.0
    return scenario["budget_total"]["mean"] - baseline_of(result)["budget_total"]["mean"]


def _options(result: PlanDocument) -> Iterator[str]:
    schedule, alternatives = result["schedule"], alternatives_of(result)
    yield from _going_on(result)
    if schedule and schedule["budget"]:
        yield _within_budget(result, schedule)
    if alternatives:
        best = max(alternatives, key=lambda name: _clearly_averted(result, alternatives[name]))
        yield from _best_option(result, best)
        yield from _elimination(result, best)
    yield from _allocation(result)


def _going_on(result: PlanDocument) -> Iterator[str]:
    baseline, outcome, years = baseline_of(result), _main_outcome(result), len(result["years"])
    leaves = f"Going on as now leaves {spread_text(baseline[outcome])} {OUTCOMES[outcome].lower()} in {years} years"
    if not has_budget(result) or not baseline["budget_total"]["mean"]:
        yield f"{leaves}."
        return
    cost = f"{number(baseline['budget_total']['mean'])} {result['unit_costs']['currency']}".strip()
    yield f"{leaves}, and costs {cost}{at_example_prices(result)}."
    if years > 5:
        yield f"Its first five years cost {number(sum(baseline['budget']['total']['mean'][:5]))}."


def _within_budget(result: PlanDocument, schedule: SavedSchedule) -> str:
    scenario = result["scenarios"][schedule["scenario"]]
    added = scenario["costs"]["vaccine"]["mean"] - baseline_of(result)["costs"]["vaccine"]["mean"]
    return (
        f"Within the budget of {number(schedule['budget'])} for added campaigns, the best schedule found averts "
        f"{spread_text(scenario['averted']['human_deaths'])} deaths, and adds {number(added)} to the spending on "
        f"{vaccine_label(result).lower()}."
    )


def _best_option(result: PlanDocument, name: str) -> Iterator[str]:
    scenario, schedule = result["scenarios"][name], result["schedule"]
    if _clearly_averted(result, scenario) <= 0:
        yield "No other option clearly does better."
        return
    sentence = f"'{name}' averts the most, {spread_text(scenario['averted'][_main_outcome(result)])}"
    if schedule and schedule["budget"]:
        sentence = f"Whatever the budget, {sentence}"
    if added := _added_budget(result, scenario):
        sentence += f", for {number(abs(added))} {'more' if added > 0 else 'less'}"
    yield f"{sentence}."
    if scenario["total_cost"]["mean"]:
        yield from _net_cost(result, name)


def _net_cost(result: PlanDocument, name: str) -> Iterator[str]:
    scenario = result["scenarios"][name]
    prices = "example prices" if result["unit_costs"]["examples"] else "the given prices"
    sentence = f"At {prices}{in_currency(result)}, its discounted net cost is {spread_text(scenario['net_cost'])}"
    if per_daly := scenario["cost_per_daly_averted"]:
        # With process noise its range is only simulation error, which would be misread beside the other ranges.
        figure = number(per_daly["mean"]) if has_process_noise(result) else spread_text(per_daly)
        sentence += f", or {figure} for each DALY averted"
    yield f"{sentence}."
    if (scenario["net_cost"]["low"] or 0) < 0:
        yield "Below 0 is a saving."
    if name in result["unpriced"]:
        yield "That is too low unless its measures are free: one was given no cost."


def _elimination(result: PlanDocument, name: str) -> Iterator[str]:
    if not (elimination := result["elimination"]):
        return
    option, baseline = elimination["scenarios"][name], next(iter(elimination["scenarios"].values()))
    with_option, by_itself = spread_at(option["chance"], -1), spread_at(baseline["chance"], -1)
    yield (
        f"If no infected dog is brought in, the chance of elimination by the end is {share_spread_text(with_option)} "
        f"under '{name}', and {share_spread_text(by_itself)} with nothing new."
    )
    if by_itself["mean"] > _NOTABLE_SHARE:
        yield (
            "So it may die out by chance, whereas the deaths and costs here assume that it lasts or returns. One "
            f"infected dog brought in starts an outbreak in {baseline['outbreak_risk']['mean']:.0%} of runs with "
            f"nothing new, and in {option['outbreak_risk']['mean']:.0%} under '{name}'."
        )


def _allocation(result: PlanDocument) -> Iterator[str]:
    if not (allocation := result["allocation"]):
        return
    subject = "On fresh runs the allocation" if has_process_noise(result) else "The allocation"
    verdict = "is not clearly better than the better simple rule"
    if allocation["better"]:
        verdict = "is better than both simple rules"
    left = {rule: number(outcome["rabid_dogs"]) for rule, outcome in allocation["rules"].items()}
    yield (
        f"{subject} {verdict}: it leaves {left['best']} rabid dogs, against {left['even']} with "
        f"even coverage and {left['by_cases']} with doses by reported cases."
    )


# --- What it takes


def _what_it_takes(result: PlanDocument) -> Iterator[str]:
    yield from _least_coverage(result)
    schedule = result["schedule"]
    if schedule and not schedule["budget"]:
        yield from _meeting_target(result, schedule)


def _least_coverage(result: PlanDocument) -> Iterator[str]:
    if not (needed := result["least_coverage"]):
        return
    low, high, is_uncertain = needed["low"], needed["high"], result["draws"] > 1
    if high == 0:
        yield "In this model, 'Nothing new' already stops transmission, as long as it is kept up."
        return
    ends = f"{share_text(low)} to {share_text(high)}"
    if low is not None and (high or 1) - low > _VAGUE_COVERAGE:
        yield (
            "The yearly coverage that stops transmission is not well determined: it may be anything from "
            f"{ends} of dogs, on top of 'Nothing new'."
        )
    else:
        span = f" ({ends})" if is_uncertain else ""
        yield (
            f"To stop transmission, a yearly campaign must reach at least {share_text(needed['median'])} of "
            f"dogs{span}, on top of 'Nothing new'."
        )
    if is_uncertain:
        yield f"The usual 70% is enough in {needed['chances'][70]:.0%} of draws."


def _meeting_target(result: PlanDocument, schedule: SavedSchedule) -> Iterator[str]:
    target = f"under {schedule['deaths']:g} deaths a year on average from {schedule['judged_from']}"
    if schedule["probability"]:
        target = f"a {percent(schedule['probability'])} chance of no deaths from {schedule['judged_from']}"
    highest, share = number(schedule["highest_mean_deaths"], 2), schedule["chance_met"] or 0
    if has_process_noise(result):
        achieved = f"a {chance(share)} chance of none, and a mean of up to {highest} deaths a year"
    else:
        achieved = f"up to {highest} a year on average, and is under the target in every year in {share:.0%} of draws"

    if schedule["met"] and not any(schedule["coverage"]):
        yield f"The target, {target}, needs no added campaign: that gives {achieved}."
    elif schedule["obstacles"] is not None:
        most = f"{schedule['max_coverage']:.0%}"
        yield f"Campaigns cannot meet the target, {target}: even {most} every year gives {achieved}."
        yield from _obstacles(result, schedule)
    else:
        yield f"The target, {target}, {'can be met' if schedule['met'] else 'was missed'}."
        # With process noise the search has runs of its own, so those reported are a check of what it found.
        subject = "On fresh runs, the" if has_process_noise(result) else "The"
        yield f"{subject} cheapest schedule found gives {achieved}."
        if has_process_noise(result) and not schedule["met"]:
            yield "The miss is narrow, so raise `draws`."


def _obstacles(result: PlanDocument, schedule: SavedSchedule) -> Iterator[str]:
    """What the highest coverage would achieve without each obstacle, and which of them is to blame."""
    if not (obstacles := schedule["obstacles"]):
        return
    noun, worded = ("chance", chance) if has_process_noise(result) else ("share", share_text)
    trials = [f"{worded(trial['chance_met'])} {_WITHOUT_OBSTACLE[key]}" for key, trial in obstacles.items()]
    yield f"That {noun} would be {listed(trials)}."
    enough = [key for key, trial in obstacles.items() if trial["met"]]
    if each_alone := [_OBSTACLES[key] for key in _OBSTACLES if key in enough]:
        yield f"What stands in the way is {' or '.join(each_alone)}."
    elif "both" in enough:
        yield f"What stands in the way is {' and '.join(_OBSTACLES.values())} together."
    else:
        yield "Even that is not enough, so choose a later year."
    blamed = [name for name in _OBSTACLES if name in enough] or list(_OBSTACLES) * ("both" in enough)
    if grounds := [words for name in blamed if (words := resting_on(result, name))]:
        yield f"That rests on {'; and on '.join(grounds)}."


# --- The risks


def _risks(result: PlanDocument) -> Iterator[str]:
    outcome = OUTCOMES[_main_outcome(result)].lower()
    for name, scenario in alternatives_of(result).items():
        if (added := -_clearly_averted(result, scenario)) > 0:
            saved = -_added_budget(result, scenario)
            saving = f", and takes {number(saved)} off the budget" if saved > 0 else ""
            yield f"'{name}' adds {number(added, 2)} {outcome} on average{saving}."
    if has_process_noise(result):
        yield from _risk_of_return(result)


def _risk_of_return(result: PlanDocument) -> Iterator[str]:
    risks = {}
    for name, scenario in result["scenarios"].items():
        if scenario["risk_of_return"] is not None:
            risks[name] = scenario["risk_of_return"]
    if not risks:
        yield "Too few runs end local spread, with a year to spare, to give a risk of its return."
        return
    safest, riskiest = min(risks, key=risks.__getitem__), max(risks, key=risks.__getitem__)
    ends = listed(f"{chance(risks[name])} under '{name}'" for name in dict.fromkeys([safest, riskiest]))
    yield f"Once local spread has ended, the risk of a return is {ends}."
    outbreak = result["situation"]["outbreak"]
    yield f"That counts any year with {outbreak} local infections; the table shows how large they grow."


# --- The assumptions


def _assumptions(result: PlanDocument) -> Iterator[str]:
    now = result.get("situation")
    if reporting := resting_on(result, "reporting") if now and now["detection"] is not None else "":
        yield f"Cases rest on {reporting}."
    elif now and now["detection"] is not None:
        share = percent(round(now["detection"], 3))
        yield f"{share} of rabid dogs are taken to be reported, and all cases scale with that."
    if "human_deaths" in baseline_of(result) and (access := resting_on(result, "prophylaxis")):
        yield f"Deaths rest on {access}."
    if baseline_of(result)["total_cost"]["mean"] and (met := resting_on(result, "rabid_share")):
        yield f"Courses of prophylaxis rest on {met}."
    yield from worth_finding_out(result)
    yield from _nothing_new(result)
    if changes := result["baseline"]["changes"]:
        yield f"Every scenario has {'; '.join(changes)}."
    if now and now["drivers"] and not result.get("find_out"):
        drivers = [f"{driver['name']} ({interval(driver['low'], driver['high'], 2)})" for driver in now["drivers"]]
        yield f"Of the uncertain numbers, its cases rest most on {listed(drivers)}."
    yield "Campaigns are taken to reach dogs evenly within each place."


def _nothing_new(result: PlanDocument) -> Iterator[str]:
    dogs, controls = result["baseline"]["dogs"], result["baseline"]["controls"]
    measures = [f"{name} at {number(value, 2)}" for name, value in controls.items() if value]
    if doses := baseline_of(result)["doses"]["mean"][0]:
        measures.append(f"{number(doses)} doses a year")
    if controls and not measures:
        measures.append("no control")
    parts = [f"about {number(dogs)} dogs"] if dogs else []
    if measures:
        parts.append(listed(measures))
    if parts:
        yield f"'Nothing new' means {', with '.join(parts)}."
