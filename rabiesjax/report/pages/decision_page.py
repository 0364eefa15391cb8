"""The page of a plan under chance. It opens with what a decision maker needs, and ends with an appendix."""

from dataclasses import replace
from operator import itemgetter

from rabiesjax.base.wording import chance, number
from rabiesjax.formats.migrations import warnings_of
from rabiesjax.formats.schemas.plans import YEARLY_CHANCES, BudgetLine, PlanDocument
from rabiesjax.report import plots
from rabiesjax.report.labels import OUTCOMES, largest_first
from rabiesjax.report.page import Block, Cell, Page, Section, Table, Text, chart_per, csv_table
from rabiesjax.report.pages.blocks.decision_text import decision_findings, prices_note
from rabiesjax.report.pages.blocks.plan_blocks import (
    appendix_sections,
    cost_blocks,
    coverage_blocks,
    health_blocks,
    schedule_blocks,
    year_labels,
)
from rabiesjax.report.pages.blocks.plan_text import spread_text

# The findings say these in other words, or they bear on no decision.
_FOR_THE_APPENDIX = (
    "dalys_assumed",
    "last_values_held",
    "schedule_ends",
    "elimination_replaced",
    "reporting_assumed",
    "set_by_prior",
    "upkeep_costed",
    "campaign_misses_states",
    "corrected_by_particles",
)
_BOUGHT: dict[BudgetLine, str] = {
    "doses": "Dog doses",
    "courses": "Courses",
    "healthy_courses": "After healthy bites",
    "vials": "Vials",
}
_PAID: dict[BudgetLine, str] = {
    "vaccine": "Dog vaccine",
    "delivery": "Delivery",
    "prophylaxis": "Prophylaxis",
    "fixed": "Fixed",
    "total": "Total",
}
_CHANCES = {
    "probability_free": "No infected animal at the year's end",
    "probability_no_deaths": "No death in the year",
}


def decision_page(result: PlanDocument) -> Page:
    warnings = warnings_of(result)
    indices = dict(largest_first((result["fit"] or {}).get("elasticities")))
    # A prior that decides the reproduction number also decides the plan.
    shown = [
        notice
        for notice in warnings
        if notice.code not in _FOR_THE_APPENDIX or abs(indices.get(str(notice.details.get("name")), 0)) > 0.3
    ]
    minor = [(str(notice),) for notice in warnings if notice not in shown]
    what_they_are, *health = health_blocks(result)
    sections = [
        Section("The options", _options(result)),
        Section("Where the doses go", _allocation(result)),
        Section("The budget", _budget(result)),
        Section("What each option prevents", [what_they_are, *_recent(result), *_off_screen(health)]),
        Section("The chances, year by year", _chances(result)),
        Section("Value for money", _value(result)),
        Section("What it takes", [*coverage_blocks(result), *schedule_blocks(result)]),
        Section("Appendix: further assumptions", [Table("From the plan and its fit", ("Note",), minor, screen=False)]),
        *appendix_sections(result),
    ]
    subtitle = f"{len(result['years'])} years from {result['start']}, on {result['basis']}, with imports on."
    return Page(
        f"Plan: {result['title']}", subtitle, decision_findings(result), shown, sections, opens_with_section=True
    )


def _off_screen(blocks: list[Block]) -> list[Block]:
    """In the report and in files alone."""
    return [replace(one, screen=False) if isinstance(one, Table) else one for one in blocks]


def _options(result: PlanDocument) -> list[Block]:
    rows = []
    for name, one in result["scenarios"].items():
        last, risk = one["probability_no_deaths"], one["risk_of_return"]
        rows.append(
            (
                name,
                spread_text(one["rabid_dogs"]),
                spread_text(one.get("human_deaths")),
                chance(last[-1]) if last else "",
                chance(one["probability_free"][-1]),
                "too few end" if risk is None else chance(risk),
                number(one["budget_total"]["mean"]) if one["budget_total"]["mean"] else "no prices",
            )
        )
    columns = (
        "Option",
        "Rabid dogs",
        "Deaths",
        "No death in last year",
        "Free at the end",
        "Risk of return",
        "Whole budget",
    )
    meaning = (
        "Cases are all that occur, reported or not: the mean, and the range of 95% of the runs. Free means that no "
        "infected animal is left, not even a fresh import. The risk of return is that of "
        f"{result['situation']['outbreak']} or more local infections within a year, once local spread has ended."
    )
    return [
        Table(f"Over all {len(result['years'])} years; the budget is undiscounted{prices_note(result)}", columns, rows),
        Text(meaning),
    ]


def _allocation(result: PlanDocument) -> list[Block]:
    if not (allocation := result["allocation"]):
        return []
    years, doses = year_labels(result), allocation["doses"]
    ranked = sorted(doses, key=lambda place: -sum(doses[place]))
    shown: list[tuple[Cell, ...]] = [(place, *doses[place][:8]) for place in ranked[:12] if any(doses[place])]
    saved = [
        (place, year, count, coverage)
        for place in ranked
        for year, count, coverage in zip(years, doses[place], allocation["coverage"][place], strict=True)
    ]
    return [
        Table("The places that get most doses; allocation.csv has all", ("Place", *years[:8]), shown),
        csv_table("allocation", "Allocation", ("place", "campaign", "doses", "coverage"), saved),
    ]


def _budget(result: PlanDocument) -> list[Block]:
    scenarios, years = result["scenarios"], year_labels(result)
    lines = {
        key: label
        for key, label in (_BOUGHT | _PAID).items()
        if any(any(one["budget"][key]["mean"]) for one in scenarios.values())
    }
    totals = list(zip(years, *(one["budget"]["total"]["mean"] for one in scenarios.values()), strict=True))
    blocks: list[Block] = [
        Text(
            "Means over the runs, undiscounted, with today's vaccination included for as long as it goes on. A course "
            f"takes {number(result['situation']['vials_per_course'])} vials. "
            "A bad year is one that 2.5% of runs exceed.",
            screen=False,
        ),
        Table(
            f"The budget in each year{prices_note(result)}", ("From", *scenarios), totals if "total" in lines else []
        ),
    ]
    saved: list[tuple[Cell, ...]] = []
    for name, one in scenarios.items():
        budget = one["budget"]
        columns = [*(budget[key]["mean"] for key in lines), budget["total"]["high"]]
        rows: list[tuple[Cell, ...]] = list(zip(years, *columns, strict=True))
        rows.append(("All", *(sum(column) for column in columns[:-1]), one["budget_total"]["high"]))
        blocks.append(Table(name, ("From", *lines.values(), "Bad year"), rows, screen=False))
        saved += [
            (name, *row)
            for row in zip(
                result["years"], *(budget[key]["mean"] for key in _BOUGHT | _PAID), budget["total"]["high"], strict=True
            )
        ]
    return [*blocks, csv_table("budget", "Budget", ("scenario", "year", *_BOUGHT, *_PAID, "total_high"), saved)]


def _recent(result: PlanDocument) -> list[Block]:
    baseline, rows = next(iter(result["scenarios"].values())), []
    for name, recent in result["situation"]["recent"].items():
        for outcome in (key for key in baseline["yearly"] if result["outcomes"].get(key) == recent["flows"]):
            first = {key: recent["reporting"] * baseline["yearly"][outcome][key][0] for key in ("mean", "low", "high")}
            rows.append((name, OUTCOMES[outcome], recent["yearly"], spread_text(first)))  # type: ignore[arg-type]
    columns = ("Series", "Counting", "The last year", "First year of nothing new")
    return [Table("A check: what was reported, and what the plan expects to be", columns, rows)]


def _chances(result: PlanDocument) -> list[Block]:
    scenarios = result["scenarios"]
    keys = [key for key in YEARLY_CHANCES if next(iter(scenarios.values())).get(key) is not None]
    rows = [
        (name, *row)
        for name, one in scenarios.items()
        for row in zip(result["years"], *itemgetter(*keys)(one), strict=True)
    ]
    shown = [key for key in _CHANCES if key in keys]
    blocks: list[Block] = [
        chart_per(
            shown,
            "chances",
            "The share of runs in which each holds.",
            lambda key, ax: plots.plan_plots.chances(result, key, ax).set_title(_CHANCES[key], loc="left"),
            columns=1,
            height=2.5,
        ),
        csv_table("chances", "Chances", ("scenario", "year", *keys), rows),
    ]
    for name_of_chance, title in (
        ("probability_no_deaths_from", "No death from each year to the end"),
        ("probability_stopped", "Vaccination has been stopped by its rule, at each year's end"),
    ):
        every = {name: itemgetter(name_of_chance)(one) for name, one in scenarios.items()}
        columns = {name: own for name, own in every.items() if own and any(own)}
        table = list(zip(year_labels(result), *(map(chance, own) for own in columns.values()), strict=True))
        blocks.append(Table(title, ("From", *columns), table if columns else [], screen=False))
    return blocks


def _value(result: PlanDocument) -> list[Block]:
    rows = []
    for name, one in list(result["scenarios"].items())[1:]:
        means = {key: spread["mean"] for key, spread in one["averted"].items()} | {"net_cost": one["net_cost"]["mean"]}
        told = {
            key: f"{number(mean)} ± {number(1.96 * one['simulation_error'][key], 2)}" for key, mean in means.items()
        }
        rows.append((name, told.get("human_deaths"), told["rabid_dogs"], told["net_cost"]))
    columns = ("Option", "Deaths averted", "Rabid dogs averted", "Net cost, discounted")
    note = "The ranges of costs per death or DALY are their simulation error too. A blank means no clear gain."
    return [
        Table("Means against nothing new, with 95% of their simulation error", columns, rows),
        Text(note, screen=False),
        *_off_screen(cost_blocks(result)),
    ]
