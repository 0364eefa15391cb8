"""The page of a plan."""

from collections.abc import Mapping
from typing import Any

from rabiesjax.core.wording import interval, number
from rabiesjax.report.page import Block, Chart, Page, Section, Table, plot

Document = Mapping[str, Any]
OUTCOMES = {"rabid_dogs": "Rabid dogs", "livestock_cases": "Livestock cases", "human_deaths": "Human deaths"}


def _shown(one: Document | None) -> str:
    if one is None:
        return ""
    mean, ends = number(one["mean"]), interval(one["low"], one["high"])
    return mean if ends == f"{mean} to {mean}" else f"{mean} ({ends})"


def _percent(value: float | None) -> str:
    return "over 100%" if value is None else f"{value:.0%}"


def _share(one: Document, at: int | None = None) -> str:
    return "{} ({} to {})".format(
        *(_percent(one[key] if at is None else one[key][at]) for key in ("mean", "low", "high"))
    )


def _chart(result: Document, name: str, caption: str, height: float = 3.4) -> Chart:
    return Chart(name, caption, lambda panels: plot(name)(result, panels[0]), height=height)


def plan_page(result: Document) -> Page:
    sections = [
        Section("What each scenario prevents", _health(result)),
        Section("Costs", _costs(result)),
        Section("What it takes", _coverage(result)),
        Section("Elimination", _elimination(result)),
    ]
    subtitle = f"{len(result['years'])} years from {result['start']}, on {result['basis']}. Means, with 95% intervals."
    return Page(f"Plan: {result['name']}", subtitle, _findings(result), result["warnings"], sections)


def _findings(result: Document) -> list[str]:
    (_, base), *others = result["scenarios"].items()
    key = "human_deaths" if "human_deaths" in base else "rabid_dogs"
    found = [f"With nothing new, the model expects {_shown(base[key])} {OUTCOMES[key].lower()}."]
    if others:
        name, best = max(others, key=lambda pair: pair[1]["averted"][key]["mean"])
        found.append(f"'{name}' averts the most: {_shown(best['averted'][key])}.")
    if needed := result["least_coverage"]:
        span = f"{_percent(needed['median'])} of dogs ({_percent(needed['low'])} to {_percent(needed['high'])})"
        found.append(f"To stop transmission, a yearly campaign must reach {span}, on top of what is done now.")
        found.append(f"70% is enough in {needed['chances'][70]:.0%} of draws." if result["draws"] > 1 else "")
    if (schedule := result["schedule"]) and schedule["chance_met"] is not None:
        target = f"under {schedule['deaths']:g} deaths a year from {schedule['by']}"
        found.append(
            f"The best schedule aims the average at {target}, and meets that in {schedule['chance_met']:.0%} of draws."
        )
    return list(filter(None, found))


def _health(result: Document) -> list[Block]:
    scenarios = result["scenarios"]
    keys = [key for key in OUTCOMES if key in next(iter(scenarios.values()))]
    rows = [(name, *(_shown(one[key]) for key in keys)) for name, one in scenarios.items()]
    averted = [
        (
            name,
            _shown(one["averted"].get("human_deaths")),
            _shown(one["dalys_averted"]),
            _shown(one["averted"]["rabid_dogs"]),
        )
        for name, one in list(scenarios.items())[1:]
    ]
    saved, yearly = [], []
    for name, one in scenarios.items():
        figures = {key: one[key] for key in keys} | {f"{key}_averted": one["averted"][key] for key in keys}
        figures |= {f"cost_{kind}": value for kind, value in one["costs"].items()}
        figures |= {
            k: one[k]
            for k in ("total_cost", "net_cost", "dalys_averted", "cost_per_death_averted", "cost_per_daly_averted")
        }
        saved += [(name, key, value["mean"], value["low"], value["high"]) for key, value in figures.items() if value]
        for key in keys:
            columns = (one["yearly"][key][part] for part in ("mean", "low", "high"))
            yearly += [(name, key, *row) for row in zip(result["years"], *columns, strict=True)]
    return [
        Table("Over the whole plan, reported or not", ("Scenario", *(OUTCOMES[key] for key in keys)), rows),
        Table("Averted, against nothing new", ("Scenario", "Deaths", "DALYs (discounted)", "Rabid dogs"), averted),
        Table("Scenarios", ("scenario", "figure", "mean", "low", "high"), saved, "scenarios", False, printed=False),
        Table(
            "By year", ("scenario", "outcome", "year", "mean", "low", "high"), yearly, "outlook", False, printed=False
        ),
        Chart(
            "outlook",
            "Cases in each year under each scenario, with 95% bands.",
            lambda panels: [plot("scenarios")(result, key, ax) for key, ax in zip(keys, panels, strict=True)],
            len(keys),
            columns=1,
            height=2.5,
        ),
    ]


def _costs(result: Document) -> list[Block]:
    scenarios, unit = result["scenarios"], result["unit_costs"]
    kinds = {
        "vaccine": "Vaccine",
        "prophylaxis": "Prophylaxis",
        "livestock_losses": "Livestock losses",
        "other": "Other",
    }
    kinds = {key: label for key, label in kinds.items() if any(one["costs"][key]["mean"] for one in scenarios.values())}
    title = f"{'Example costs' if unit['examples'] else 'Costs'}{' in ' * bool(unit['currency'])}{unit['currency']}"
    parts = [(name, *(_shown(one["costs"][key]) for key in kinds)) for name, one in scenarios.items()]
    keys = ("net_cost", "cost_per_death_averted", "cost_per_daly_averted")
    value = [(name, *(_shown(one[key]) for key in keys)) for name, one in list(scenarios.items())[1:]]
    steps = [(step["scenario"], _shown(step["cost_per_further_daly"]) or "the cheapest") for step in result["frontier"]]
    blocks: list[Block] = [
        Table(f"{title}, discounted at {100 * result['discount']:g}% a year", ("Scenario", *kinds.values()), parts),
        Table(
            f"{title} against nothing new; below 0 is a saving",
            ("Scenario", "Net cost", "Per death averted", "Per DALY averted"),
            value,
        ),
        Table("The frontier: any other scenario buys less for its cost", ("Scenario", "Cost per further DALY"), steps),
    ]
    return blocks + [
        _chart(result, "frontier", "Net cost against DALYs averted. The line joins the frontier.", 3.8)
    ] * bool(steps)


def _coverage(result: Document) -> list[Block]:
    blocks: list[Block] = []
    if needed := result["least_coverage"]:
        rows = list(zip(needed["coverages"], needed["chances"], strict=True))
        blocks.append(Table("Chance of enough", ("coverage", "chance"), rows, "coverage", screen=False, printed=False))
        blocks.append(
            _chart(result, "coverage", "The chance that a yearly campaign of each coverage stops transmission.", 2.8)
        )
    if schedule := result["schedule"]:
        rows = list(zip(result["years"], schedule["coverage"], strict=True))
        line = [(", ".join(f"{share:.0%}" for share in schedule["coverage"]),)]
        blocks.append(Table("The best schedule", (f"Coverage in each year from {result['start']}",), line))
        blocks.append(Table("Schedule", ("year", "coverage"), rows, "schedule", screen=False, printed=False))
        blocks.append(_chart(result, "schedule", "The best coverage for each year, beside the usual 70%.", 2.8))
    return blocks


def _elimination(result: Document) -> list[Block]:
    if not (found := result["elimination"]):
        return []

    def date(time: float | None) -> str:
        return "later" if time is None else f"{time:.1f}"

    rows = [
        (
            name,
            _share(one["chance"], -1),
            "{} ({} to {})".format(*map(date, one["date"].values())),
            _share(one["outbreak_risk"]),
        )
        for name, one in found["scenarios"].items()
    ]
    risk = f"{found['outbreak']} or more cases from one dog in {found['reintroduction']:.0f}"
    saved = [
        (name, *row)
        for name, one in found["scenarios"].items()
        for row in zip(found["times"], *one["chance"].values(), strict=True)
    ]
    return [
        Table(
            f"Elimination, in {found['runs']:,} chance runs without imports",
            ("Scenario", "By the end", "Date", risk),
            rows,
        ),
        Table("Elimination", ("scenario", "time", "chance", "low", "high"), saved, "elimination", False, printed=False),
        _chart(result, "elimination", "The chance that no infected dog is left, if none is brought in."),
    ]
