"""The tables and figures of what a plan's scenarios buy and cost: the allocation, the budget and value for money."""

from rabiesjax.base.conventions import LEVEL, NORMAL_REACH, TAIL
from rabiesjax.base.wording import interval, number, percent
from rabiesjax.formats.schemas.plans import BudgetLine, CostKind, PlanDocument, SavedScenario
from rabiesjax.report import plots
from rabiesjax.report.page import Block, Cell, Table, Text, chart_of, csv_table
from rabiesjax.report.pages.blocks.plan_text import (
    alternatives_of,
    at_example_prices,
    has_budget,
    has_process_noise,
    in_currency,
    samples_word,
    spread_text,
    vaccine_label,
    year_labels,
)

_BUDGET_LINES: dict[BudgetLine, str] = {
    "doses": "Dog doses",
    "courses": "Courses",
    "healthy_courses": "After healthy bites",
    "vials": "Vials",
    "vaccine": "Dog vaccine",
    "delivery": "Delivery",
    "prophylaxis": "Prophylaxis",
    "fixed": "Fixed",
    "total": "Total",
}
# As much of an allocation as fits on a screen. Its CSV file has all.
_PLACES_SHOWN = 12
_YEARS_SHOWN = 8


def allocation_blocks(result: PlanDocument) -> list[Block]:
    if not (allocation := result["allocation"]):
        return []
    years, doses = year_labels(result), allocation["doses"]
    ranked = sorted(doses, key=lambda place: -sum(doses[place]))
    shown: list[tuple[Cell, ...]] = []
    for place in ranked[:_PLACES_SHOWN]:
        if any(doses[place]):
            shown.append((place, *doses[place][:_YEARS_SHOWN]))
    saved = []
    for place in ranked:
        saved += [(place, *row) for row in zip(years, doses[place], allocation["coverage"][place], strict=True)]
    return [
        Table("The places that get most doses; allocation.csv has all", ("Place", *years[:_YEARS_SHOWN]), shown),
        csv_table("allocation", "Allocation", ("place", "campaign", "doses", "coverage"), saved),
    ]


def budget_blocks(result: PlanDocument) -> list[Block]:
    """What is bought and paid in each year: the totals side by side, and then a table for each scenario."""
    if not has_budget(result):
        return []
    scenarios = result["scenarios"]
    lines = [line for line in _BUDGET_LINES if _is_ever_used(result, line)]
    totals = [scenario["budget"]["total"]["mean"] for scenario in scenarios.values()]
    rows = list(zip(year_labels(result), *totals, strict=True)) if "total" in lines else []
    title = f"The budget in each year{in_currency(result)}{at_example_prices(result)}"
    return [
        Text(_how_to_read_budget(result), screen=False),
        Table(title, ("From", *scenarios), rows),
        *(_scenario_budget(result, name, lines) for name in scenarios),
        *([_range_of_courses(result)] if "courses" in lines else []),
        _saved_budget(result),
    ]


def _is_ever_used(result: PlanDocument, line: BudgetLine) -> bool:
    return any(any(scenario["budget"][line]["mean"]) for scenario in result["scenarios"].values())


def _how_to_read_budget(result: PlanDocument) -> str:
    samples = samples_word(result)
    text = f"Means over the {samples}, undiscounted, with today's vaccination included for as long as it goes on."
    if result["vials_per_course"] is not None:
        text += f" A course takes {number(result['vials_per_course'])} vials."
    return f"{text} A bad year is one that {percent(TAIL)} of {samples} exceed."


def _scenario_budget(result: PlanDocument, name: str, lines: list[BudgetLine]) -> Table:
    scenario = result["scenarios"][name]
    means = [scenario["budget"][line]["mean"] for line in lines]
    bad_years = scenario["budget"]["total"]["high"]
    rows: list[tuple[Cell, ...]] = list(zip(year_labels(result), *means, bad_years, strict=True))
    rows.append(("All", *map(sum, means), scenario["budget_total"]["high"]))
    return Table(name, ("From", *(_BUDGET_LINES[line] for line in lines), "Bad year"), rows, screen=False)


def _range_of_courses(result: PlanDocument) -> Table:
    """An order rests on the share of patients who met a rabid dog, which is seldom well known."""
    courses = [scenario["budget"]["courses"] for scenario in result["scenarios"].values()]
    ranges = [[interval(low, high) for low, high in zip(each["low"], each["high"], strict=True)] for each in courses]
    rows = list(zip(year_labels(result), *ranges, strict=True))
    return Table("The 95% range of the courses of prophylaxis", ("From", *result["scenarios"]), rows, screen=False)


def _saved_budget(result: PlanDocument) -> Table:
    rows = []
    for name, scenario in result["scenarios"].items():
        means = [scenario["budget"][line]["mean"] for line in _BUDGET_LINES]
        bad_years, courses = scenario["budget"]["total"]["high"], scenario["budget"]["courses"]
        ranges = (bad_years, courses["low"], courses["high"])
        rows += [(name, *row) for row in zip(result["years"], *means, *ranges, strict=True)]
    columns = ("scenario", "year", *_BUDGET_LINES, "total_high", "courses_low", "courses_high")
    return csv_table("budget", "Budget", columns, rows)


def value_blocks(result: PlanDocument) -> list[Block]:
    """Discounted costs, and what each scenario buys with them."""
    blocks = [*_simulation_errors(result), *_cost_tables(result), _doses(result)]
    if result["frontier"]:
        caption = "Net cost against DALYs averted. The line joins the frontier."
        blocks.append(chart_of("frontier", caption, lambda ax: plots.plan_plots.frontier(result, ax), height=3.8))
    return blocks


def _simulation_errors(result: PlanDocument) -> list[Block]:
    if not has_process_noise(result):
        return []
    rows = []
    for name, scenario in alternatives_of(result).items():
        cells = _means_with_errors(scenario)
        rows.append((name, cells.get("human_deaths"), cells["rabid_dogs"], cells["net_cost"]))
    columns = ("Option", "Deaths averted", "Rabid dogs averted", "Net cost, discounted")
    note = "The ranges of costs per death or DALY are their simulation error too. A blank means no clear gain."
    return [
        Table(f"Means against nothing new, with {percent(LEVEL)} of their simulation error", columns, rows),
        Text(note, screen=False),
    ]


def _means_with_errors(scenario: SavedScenario) -> dict[str, str]:
    """Each outcome averted and the net cost, as "57.6 ± 15"."""
    means: dict[str, float] = {outcome: averted["mean"] for outcome, averted in scenario["averted"].items()}
    means["net_cost"] = scenario["net_cost"]["mean"]
    errors = scenario["simulation_error"]
    return {key: f"{number(mean)} ± {number(NORMAL_REACH * errors[key], 2)}" for key, mean in means.items()}


def _cost_labels(result: PlanDocument) -> dict[CostKind, str]:
    """The heading of each kind of cost that some scenario has."""
    labels: dict[CostKind, str] = {
        "vaccine": vaccine_label(result),
        "prophylaxis": "Prophylaxis",
        "livestock_losses": "Livestock losses",
        "other": "Other",
    }
    for kind in list(labels):
        if not any(scenario["costs"][kind]["mean"] for scenario in result["scenarios"].values()):
            del labels[kind]
    return labels


def _cost_tables(result: PlanDocument) -> list[Table]:
    if not (labels := _cost_labels(result)):  # No price was given, so these would hold only zeros.
        return []
    by_kind = []
    for name, scenario in result["scenarios"].items():
        by_kind.append((name, *(spread_text(scenario["costs"][kind]) for kind in labels)))
    against_baseline = []
    for name, scenario in alternatives_of(result).items():
        figures = scenario["net_cost"], scenario["cost_per_death_averted"], scenario["cost_per_daly_averted"]
        against_baseline.append((name, *map(spread_text, figures)))
    frontier = []
    for i, step in enumerate(result["frontier"]):
        without_ratio = "next to no gain" if i else "the cheapest"
        frontier.append((step["scenario"], spread_text(step["cost_per_further_daly"]) or without_ratio))

    costs = ("Example costs" if result["unit_costs"]["examples"] else "Costs") + in_currency(result)
    screen = not has_process_noise(result)  # Where there are simulation errors, the screen shows those instead.
    return [
        Table(
            f"{costs}, discounted at {percent(result['discount'])} a year",
            ("Scenario", *labels.values()),
            by_kind,
            screen=screen,
        ),
        Table(
            f"{costs} against nothing new; below 0 is a saving",
            ("Scenario", "Net cost", "Per death averted", "Per DALY averted"),
            against_baseline,
            screen=screen,
        ),
        Table(
            "The frontier: any other scenario buys less for its cost",
            ("Scenario", "Cost per further DALY"),
            frontier,
            screen=screen,
        ),
    ]


def _doses(result: PlanDocument) -> Table:
    means = [scenario["doses"]["mean"] for scenario in result["scenarios"].values()]
    rows = list(zip(year_labels(result), *means, strict=True))
    return Table("Doses of dog vaccine in each year, as a mean", ("From", *result["scenarios"]), rows, screen=False)
