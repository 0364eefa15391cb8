"""The findings of a plan under chance: the situation, the options, the risks and the assumptions."""

from collections.abc import Iterator

from rabiesjax.base.wording import chance, interval, listed, number, percent
from rabiesjax.formats.schemas.plans import OutcomeName, PlanDocument, SavedSchedule
from rabiesjax.report.labels import OUTCOMES
from rabiesjax.report.pages.blocks.fit_blocks import misfit
from rabiesjax.report.pages.blocks.plan_text import in_currency, needed_words, spread_text

_WITHOUT = {"imports": "with no imports", "prophylaxis": "with 99% of bites treated", "both": "with both"}
_OBSTACLES = {"imports": "imports", "prophylaxis": "access to prophylaxis"}


def prices_note(result: PlanDocument) -> str:
    return in_currency(result) + (", at example prices" if result["unit_costs"]["examples"] else "")


def decision_findings(result: PlanDocument) -> list[str]:
    parts = {"Situation": _situation, "Options": _options, "Risks": _risks, "Assumptions": _assumptions}
    told = {heading: " ".join(sentences(result)) for heading, sentences in parts.items()}
    return [*misfit(result), *(f"{heading}: {text}" for heading, text in told.items() if text)]


def _situation(result: PlanDocument) -> Iterator[str]:
    now, baseline = result["situation"], next(iter(result["scenarios"].values()))
    if recent := now["recent"]:
        each = listed(f"{number(one['yearly'])} {name.replace('_', ' ')}" for name, one in recent.items())
        yield f"The year before {now['time']} had reports of {each}."
    if now["silent_months"] >= 6:
        yield f"No case has been reported for {number(now['silent_months'])} months."
    yield f"The chance that no infected animal was left then is {chance(now['probability_free'])}."
    first = [
        f"{number(one['mean'][0], 2)} ({interval(one['low'][0], one['high'][0], 2)}) {OUTCOMES[key].lower()}"
        for key, one in baseline["yearly"].items()
        if key != "livestock_cases"
    ]
    yield f"With nothing new, expect {listed(first)} in the first year, reported or not."


def _options(result: PlanDocument) -> Iterator[str]:
    (_, baseline), *others = result["scenarios"].items()
    outcome: OutcomeName = "human_deaths" if "human_deaths" in baseline else "rabid_dogs"
    what, cost = OUTCOMES[outcome].lower(), baseline["budget_total"]["mean"]
    costing = f", and costs {number(cost)}{prices_note(result).replace(' in ', ' ', 1)}" if cost else ""
    yield f"Going on as now leaves {spread_text(baseline[outcome])} {what} in {len(result['years'])} years{costing}."
    if cost and len(result["years"]) > 5:
        yield f"Its first five years cost {number(sum(baseline['budget']['total']['mean'][:5]))}."
    if clear := [
        pair for pair in others if pair[1]["averted"][outcome]["mean"] > 2 * pair[1]["simulation_error"][outcome]
    ]:
        name, best = max(clear, key=lambda pair: pair[1]["averted"][outcome]["mean"])
        more = best["budget_total"]["mean"] - cost
        price = f", for {number(abs(more))} {'more' if more > 0 else 'less'}" if more else ""
        yield f"'{name}' averts the most, {number(best['averted'][outcome]['mean'])} on average{price}."
    elif others:
        yield "No other option clearly does better."
    if allocation := result["allocation"]:
        left = {rule: number(one["rabid_dogs"]) for rule, one in allocation["rules"].items()}
        verdict = (
            "is better than both simple rules"
            if allocation["better"]
            else "is not clearly better than the better simple rule"
        )
        yield (
            f"On fresh runs the allocation {verdict}: it leaves {left['best']} rabid dogs, against {left['even']} with "
            f"even coverage and {left['by_cases']} with doses by reported cases."
        )
    if result["least_coverage"]:
        yield needed_words(result["least_coverage"], uncertain=True)
    if result["schedule"]:
        yield from _schedule(result, result["schedule"])


def _schedule(result: PlanDocument, schedule: SavedSchedule) -> Iterator[str]:
    own = result["scenarios"][schedule["scenario"]]
    if schedule["chance_met"] is None:
        averted = number(own["averted"]["human_deaths"]["mean"])
        yield (
            f"Within {number(schedule['budget'])} for added campaigns, the best schedule found averts {averted} deaths."
        )
        return
    target = f"under {schedule['deaths']:g} deaths a year on average from {schedule['by']}"
    if schedule["probability"]:
        target = f"a {percent(schedule['probability'])} chance of no deaths from {schedule['by']}"
    got = (
        f"a {chance(schedule['chance_met'])} chance of none, "
        f"and up to {number(schedule['highest_mean_deaths'], 2)} a year"
    )
    if schedule["met"] and not any(schedule["coverage"]):
        yield f"The target, {target}, needs no added campaign: that gives {got}."
    elif schedule["met"]:
        yield f"The target, {target}, can be met. On fresh runs, the cheapest schedule found gave {got}."
    elif schedule["obstacles"] is None:
        yield f"The target, {target}, was narrowly missed on fresh runs, which gave {got}. Raise `draws`."
    else:
        yield f"Campaigns cannot meet the target, {target}: even {schedule['max_coverage']:.0%} every year gives {got}."
        if obstacles := schedule["obstacles"]:
            each = listed(f"{chance(one['chance_met'])} {_WITHOUT[key]}" for key, one in obstacles.items())
            enough = [
                name
                for key, name in _OBSTACLES.items()
                if any(one["met"] for own, one in obstacles.items() if own == key)
            ]
            together = "both" in obstacles and obstacles["both"]["met"]
            causes = " or ".join(enough) or (" and ".join(_OBSTACLES.values()) + " together" if together else "")
            yield f"That chance would be {each}."
            yield (
                f"What stands in the way is {causes}." if causes else "Even that is not enough, so choose a later year."
            )


def _risks(result: PlanDocument) -> Iterator[str]:
    scenarios = result["scenarios"]
    outcome: OutcomeName = "human_deaths" if "human_deaths" in next(iter(scenarios.values())) else "rabid_dogs"
    for name, one in list(scenarios.items())[1:]:
        if (added := -one["averted"][outcome]["mean"]) > 2 * one["simulation_error"][outcome]:
            saved = next(iter(scenarios.values()))["budget_total"]["mean"] - one["budget_total"]["mean"]
            saving = f", and saves {number(saved)}" if saved > 0 else ""
            yield f"'{name}' adds {number(added, 2)} {OUTCOMES[outcome].lower()} on average{saving}."
    risks = {name: risk for name, one in scenarios.items() if (risk := one["risk_of_return"]) is not None}
    if not risks:
        yield "Too few runs end local spread, with a year to spare, to give a risk of its return."
        return
    safest, riskiest = min(risks, key=lambda name: risks[name]), max(risks, key=lambda name: risks[name])
    ends = listed(f"{chance(risks[name])} under '{name}'" for name in dict.fromkeys([safest, riskiest]))
    yield f"Once local spread has ended, the risk of a return is {ends}."
    yield (
        f"That counts any year with {result['situation']['outbreak']} local infections; the table shows how "
        "large they grow."
    )


def _assumptions(result: PlanDocument) -> Iterator[str]:
    now, baseline = result["situation"], result["baseline"]
    if now["detection"] is not None:
        yield (
            f"{percent(round(now['detection'], 3))} of rabid dogs are taken to be reported, "
            "and all cases scale with that."
        )
    doses = next(iter(result["scenarios"].values()))["doses"]["mean"][0]
    controls = listed(f"{name} at {number(value, 2)}" for name, value in baseline["controls"].items() if value)
    held = f"keeps {controls}" if controls else "has no control"
    yield (
        f"'Nothing new' {held}"
        + (f", with {number(doses)} doses a year" if doses else "")
        + (f" for about {number(baseline['dogs'], 2)} dogs." if baseline["dogs"] else ".")
    )
    if baseline["changes"]:
        yield f"Every option has {'; '.join(baseline['changes'])}."
    if now["drivers"]:
        each = listed(f"{one['name']} ({interval(one['low'], one['high'], 2)})" for one in now["drivers"])
        yield f"Of the uncertain numbers, its cases rest most on {each}."
    yield "Campaigns are taken to reach dogs evenly within each place."
