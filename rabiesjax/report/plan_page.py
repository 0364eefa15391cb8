"""The page of a plan."""

from rabiesjax.core.wording import interval, number
from rabiesjax.report.fit_page import fit_page
from rabiesjax.report.model_blocks import model_section
from rabiesjax.report.page import Block, Chart, Document, Page, Section, Table, Text, background, plot
from rabiesjax.report.repeat_blocks import repeat_section, settings_table
from rabiesjax.report.sample_page import sample_page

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
    fit, behind = result["fit"], []
    if fit is not None:
        page = (sample_page if fit["kind"] == "sample" else fit_page)(fit)
        first, *others = page.sections[:-2]  # The last two, the model and how to repeat the run, are the plan's own.
        opening = Text(f"The plan stands on a fit to {page.subtitle}. {' '.join(page.findings)}")
        behind = [
            Section(s.title, background(s.blocks)) for s in (Section(first.title, [opening, *first.blocks]), *others)
        ]
    options = {"draws": result["draws"] if result["draws"] > 1 else None, "seed": result["seed"]}
    settings = {key: value for key, value in result["plan"].items() if key not in ("fit", "recipe", "model")}
    if fit is not None and "model" in result["plan"]:  # They stood in for a fit.
        settings |= {"set": None, "uncertain": None}
    sections = [
        *behind,
        Section("What each scenario prevents", [Text(_how_to_read(result), screen=False), *_health(result)]),
        Section("Costs", _costs(result)),
        Section("What it takes", _coverage(result)),
        Section("Elimination", _elimination(result)),
        model_section(result, [*result["drawn"], *(fit["problem"]["vary"] if fit else ())]),
        repeat_section(result, options, fit, settings_table("The plan", settings)),
    ]
    subtitle = f"{len(result['years'])} years from {result['start']}, on {result['basis']}. Means, with 95% intervals."
    return Page(f"Plan: {result['name']}", subtitle, _findings(result), result["warnings"], sections)


def _how_to_read(result: Document) -> str:
    return (
        "Each figure is a mean, with the range of 95% of the draws in brackets. Cases are all that occur, reported or "
        f"not. A DALY is a year of healthy life lost, and each death counts as {result['life_years_per_death']:g}."
    )


def _footing(fit: Document | None) -> list[str]:
    """Said first, where the counts leave the spread open."""
    if fit is None:
        return ["This plan rests on assumed values, not on counts."]
    if fit["kind"] == "sample" and not fit["chains_agree"]:
        return ["The chains of the posterior behind this plan disagree, so its figures are not reliable."]
    if fit["reproduction_limited_by"] if fit["kind"] == "sample" else not fit["reproduction_number_determined"]:
        return ["The counts do not determine how fast the disease spreads, so these figures rest on assumptions."]
    if any("too narrow" in warning for warning in fit["warnings"]):
        return ["The model misses part of what the counts do, so the true uncertainty is larger than shown."]
    return []


def _price(result: Document, name: str) -> str:
    unit, one = result["unit_costs"], result["scenarios"][name]
    if not one["total_cost"]["mean"]:
        return ""
    prices = (
        f"At {'example' if unit['examples'] else 'the given'} prices{' in ' * bool(unit['currency'])}{unit['currency']}"
    )
    each = f", or {_shown(one['cost_per_daly_averted'])} for each DALY averted" * bool(one["cost_per_daly_averted"])
    return f"{prices}, its net cost is {_shown(one['net_cost'])}{each}." + " Below 0 is a saving." * (
        one["net_cost"]["low"] < 0
    )


def _findings(result: Document) -> list[str]:
    (_, base), *others = result["scenarios"].items()
    key = "human_deaths" if "human_deaths" in base else "rabid_dogs"
    expected = f"{_shown(base[key])} {OUTCOMES[key].lower()} in {len(result['years'])} years"
    found = [*_footing(result["fit"]), f"With nothing new, the model expects {expected}."]
    if others:
        name, best = max(others, key=lambda pair: pair[1]["averted"][key]["mean"])
        if best["averted"][key]["mean"] > 0:
            found.append(f"'{name}' averts the most: {_shown(best['averted'][key])}. {_price(result, name)}".strip())
        else:
            found.append("No scenario averts any.")
        if chances := result["elimination"]:
            own, without = (chances["scenarios"][one]["chance"] for one in (name, next(iter(result["scenarios"]))))
            found.append(
                f"If no infected dog is brought in, the chance of elimination by the end is {_share(own, -1)} under "
                f"'{name}', and {_share(without, -1)} with nothing new."
            )
    if needed := result["least_coverage"]:
        found.append(_needed(needed, result["draws"]))
    if (schedule := result["schedule"]) and schedule["chance_met"] is not None:
        target = f"under {schedule['deaths']:g} deaths a year from {schedule['by']}"
        found.append(
            f"The best schedule aims the average at {target}, and meets that in {schedule['chance_met']:.0%} of draws."
        )
    return found


def _needed(needed: Document, draws: int) -> str:
    if needed["high"] == 0:
        return "In this model, what is done now already stops transmission, as long as it is kept up."
    span = f" ({_percent(needed['low'])} to {_percent(needed['high'])})" * (draws > 1)
    return (
        f"To stop transmission, a yearly campaign must reach at least {_percent(needed['median'])} of dogs{span}, on "
        "top of what is done now." + f" The usual 70% is enough in {needed['chances'][70]:.0%} of draws." * (draws > 1)
    )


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
