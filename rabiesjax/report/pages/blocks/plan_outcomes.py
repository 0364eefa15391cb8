"""The tables and figures of what a plan's scenarios achieve, and of the coverage that it takes."""

import itertools

from rabiesjax.base.conventions import LEVEL
from rabiesjax.base.wording import chance, counted, number, percent
from rabiesjax.formats.schemas.plans import (
    OutcomeName,
    PlanDocument,
    Quantiles,
    SavedScenario,
    Spread,
    SpreadOverTime,
    YearlyProbability,
    yearly_probabilities,
)
from rabiesjax.report import plots
from rabiesjax.report.labels import OUTCOMES
from rabiesjax.report.page import Block, Cell, Table, Text, chart_of, chart_per, csv_table
from rabiesjax.report.pages.blocks.plan_text import (
    alternatives_of,
    at_example_prices,
    baseline_of,
    date_label,
    has_budget,
    has_process_noise,
    in_currency,
    samples_word,
    share_spread_text,
    spread_at,
    spread_text,
    year_labels,
)

_DRAWN_PROBABILITIES = {
    "probability_free": "No infected animal at the year's end",
    "probability_no_deaths": "No death in the year",
}
_LISTED_PROBABILITIES: dict[YearlyProbability, str] = {
    "probability_no_deaths_from": "No death from each year to the end",
    "probability_stopped": "Vaccination has been stopped by its rule in every place that has it, at each year's end",
}


def _outcomes(result: PlanDocument) -> list[OutcomeName]:
    """Those for which the model has a flow."""
    return [outcome for outcome in OUTCOMES if outcome in baseline_of(result)]


def _headline_outcomes(result: PlanDocument) -> list[OutcomeName]:
    """Those of the table of options. Where that has probabilities too, it has no room for livestock."""
    left_out = ["livestock_cases"] if has_process_noise(result) else []
    return [outcome for outcome in _outcomes(result) if outcome not in left_out]


def option_blocks(result: PlanDocument) -> list[Block]:
    """The table of the first page, with a row for each scenario."""
    rows = [{"Option": name, **_headline(result, scenario)} for name, scenario in result["scenarios"].items()]
    title = f"Over all {len(result['years'])} years"
    if has_budget(result):
        title += f"; the budget is undiscounted{in_currency(result)}{at_example_prices(result)}"
    meaning = (
        "Cases are all that occur, reported or not: the mean, and the range of "
        f"{percent(LEVEL)} of the {samples_word(result)}."
    )
    if has_process_noise(result):
        meaning += (
            " Free means that no infected animal is left, not even a fresh import. The risk of return is that of "
            f"{result['situation']['outbreak']} or more local infections within a year, once local spread has ended."
        )
    return [Table(title, list(rows[0]), [list(row.values()) for row in rows]), Text(meaning)]


def _headline(result: PlanDocument, scenario: SavedScenario) -> dict[str, str]:
    """A scenario's cells, by their columns' headings."""
    cells = {OUTCOMES[outcome]: spread_text(scenario[outcome]) for outcome in _headline_outcomes(result)}
    if has_process_noise(result):
        if "human_deaths" in _outcomes(result) and (no_deaths := scenario["probability_no_deaths"]):
            cells["No death in last year"] = chance(no_deaths[-1])
        cells["Free at the end"] = chance(scenario["probability_free"][-1])
        risk = scenario["risk_of_return"]
        cells["Risk of return"] = "too few end" if risk is None else chance(risk)
    if has_budget(result):
        cost = scenario["budget_total"]["mean"]
        is_priced = any(other["budget_total"]["mean"] for other in result["scenarios"].values())
        cells["Whole budget"] = number(cost) if is_priced else "no prices"
    return cells


def health_blocks(result: PlanDocument) -> list[Block]:
    outcomes = _outcomes(result)
    measures = [(name, "; ".join(texts)) for name, texts in result["measures"].items() if texts]
    return [
        Text(_how_to_read(result), screen=False),
        Table("The scenarios", ("Scenario", "What it adds"), measures),
        *_against_reports(result),
        *_totals(result),
        _averted(result),
        _all_figures(result),
        _by_year(result),
        chart_per(
            outcomes,
            "outlook",
            f"Cases in each year under each scenario, with {percent(LEVEL)} bands.",
            lambda outcome, ax: plots.plan_plots.scenarios(result, outcome, ax),
            columns=1,
            height=2.5,
        ),
    ]


def _how_to_read(result: PlanDocument) -> str:
    flows = result["outcomes"]
    counted = [f"{label.lower()}, {' + '.join(flows[key])}" for key, label in OUTCOMES.items() if key in flows]
    return (
        f"Each figure is a mean, with the range of {percent(LEVEL)} of the {samples_word(result)} in brackets. "
        f"A DALY is a year of healthy life lost, and each death counts as {result['life_years_per_death']:g}. "
        f"The flows counted are: {'; '.join(counted)}."
    )


def _against_reports(result: PlanDocument) -> list[Table]:
    """The last year's reports, beside those that the first year of the baseline would give."""
    if "situation" not in result:
        return []
    rows = []
    for series, recent in result["situation"]["recent"].items():
        for outcome, yearly in baseline_of(result)["yearly"].items():
            if result["outcomes"].get(outcome) == recent["flows"]:
                expected = spread_at(yearly, 0, scale=recent["reporting"])
                reported: Cell = recent["yearly"]
                if lacking := recent.get("places_lacking"):
                    reported = f"{number(recent['yearly'])}, with no report from {counted(lacking, 'place')}"
                rows.append((series, OUTCOMES[outcome], reported, spread_text(expected)))
    columns = ("Series", "Counting", "The last year", "First year of nothing new")
    return [Table("A check: what was reported, and what the plan expects to be", columns, rows)]


def _totals(result: PlanDocument) -> list[Table]:
    """Every outcome, unless the table of options already has them all."""
    outcomes = _outcomes(result)
    if outcomes == _headline_outcomes(result):
        return []
    rows = []
    for name, scenario in result["scenarios"].items():
        rows.append((name, *(spread_text(scenario[outcome]) for outcome in outcomes)))
    columns = ("Scenario", *(OUTCOMES[outcome] for outcome in outcomes))
    return [Table("Over the whole plan, reported or not", columns, rows, screen=False)]


def _averted(result: PlanDocument) -> Table:
    rows = []
    for name, scenario in alternatives_of(result).items():
        figures = scenario["averted"].get("human_deaths"), scenario["dalys_averted"], scenario["averted"]["rabid_dogs"]
        rows.append((name, *map(spread_text, figures)))
    columns = ("Scenario", "Deaths", "DALYs (discounted)", "Rabid dogs")
    # Where there are simulation errors, the screen shows the means with those instead.
    return Table("Averted, against nothing new", columns, rows, screen=not has_process_noise(result))


def _all_figures(result: PlanDocument) -> Table:
    outcomes, rows = _outcomes(result), []
    for name, scenario in result["scenarios"].items():
        figures: dict[str, Spread | None] = {outcome: scenario[outcome] for outcome in outcomes}
        figures |= {f"{outcome}_averted": scenario["averted"][outcome] for outcome in outcomes}
        figures |= {f"cost_{kind}": cost for kind, cost in scenario["costs"].items()}
        for total in ("total_cost", "net_cost", "dalys_averted", "cost_per_death_averted", "cost_per_daly_averted"):
            figures[total] = scenario[total]
        rows += [(name, key, value["mean"], value["low"], value["high"]) for key, value in figures.items() if value]
    return csv_table("scenarios", "Scenarios", ("scenario", "figure", "mean", "low", "high"), rows)


def _by_year(result: PlanDocument) -> Table:
    rows = []
    for name, scenario in result["scenarios"].items():
        for outcome in _outcomes(result):
            rows += [(name, outcome, *row) for row in _over_time(result["years"], scenario["yearly"][outcome])]
        rows += [(name, "doses", *row) for row in _over_time(result["years"], scenario["doses"])]
    return csv_table("outlook", "By year", ("scenario", "outcome", "year", "mean", "low", "high"), rows)


def _over_time(times: list[float], spread: SpreadOverTime) -> list[tuple[Cell, ...]]:
    return list(zip(times, spread["mean"], spread["low"], spread["high"], strict=True))


def probability_blocks(result: PlanDocument) -> list[Block]:
    """The probabilities by year of being free and of having no death."""
    if not has_process_noise(result):
        return []
    keys = yearly_probabilities(baseline_of(result))
    rows = []
    for name, scenario in result["scenarios"].items():
        columns = [scenario[key] or [] for key in keys]
        rows += [(name, *row) for row in zip(result["years"], *columns, strict=True)]
    return [
        chart_per(
            [key for key in _DRAWN_PROBABILITIES if key in keys],
            "chances",
            "The share of runs in which each holds.",
            lambda key, ax: plots.plan_plots.chances(result, key, ax).set_title(_DRAWN_PROBABILITIES[key], loc="left"),
            columns=1,
            height=2.5,
        ),
        csv_table("chances", "Chances", ("scenario", "year", *keys), rows),
        *(_probability_table(result, key) for key in _LISTED_PROBABILITIES if key in keys),
    ]


def _probability_table(result: PlanDocument, key: YearlyProbability) -> Table:
    """It has a column for each scenario in which the probability is ever above 0, and no rows if there is none."""
    columns = {}
    for name, scenario in result["scenarios"].items():
        if any(probabilities := scenario[key] or []):
            columns[name] = [chance(probability) for probability in probabilities]
    rows = list(zip(year_labels(result), *columns.values(), strict=True)) if columns else []
    return Table(_LISTED_PROBABILITIES[key], ("From", *columns), rows, screen=False)


def coverage_blocks(result: PlanDocument) -> list[Block]:
    if not (needed := result["least_coverage"]):
        return []
    rows = list(zip(needed["coverages"], needed["chances"], strict=True))
    caption = "The chance that a yearly campaign of each coverage stops transmission."
    return [
        csv_table("coverage", "Chance of enough", ("coverage", "chance"), rows),
        chart_of("coverage", caption, lambda ax: plots.plan_plots.coverage(result, ax), height=2.8),
    ]


def schedule_blocks(result: PlanDocument) -> list[Block]:
    if not (schedule := result["schedule"]):
        return []
    rows = list(zip(result["years"], schedule["coverage"], strict=True))
    spans = []  # Years in a row that have the same coverage share a line.
    for coverage, stretch in itertools.groupby(rows, lambda row: f"{row[1]:.0%}"):
        dates = [date_label(result, year) for year, _ in stretch]
        spans.append((dates[0] if dates[0] == dates[-1] else f"{dates[0]} to {dates[-1]}", coverage))
    caption = "The coverage for each year, beside the usual 70%."
    return [
        Table("The schedule", ("Yearly campaigns in", "Coverage"), spans),
        csv_table("schedule", "Schedule", ("year", "coverage"), rows),
        chart_of("schedule", caption, lambda ax: plots.plan_plots.schedule(result, ax), height=2.8),
    ]


def elimination_blocks(result: PlanDocument) -> list[Block]:
    """The stochastic runs without imports that [elimination] asks for."""
    if not (elimination := result["elimination"]):
        return []
    times, shown, saved = elimination["times"], [], []
    for name, scenario in elimination["scenarios"].items():
        by_the_end = share_spread_text(spread_at(scenario["chance"], -1))
        date = _elimination_date(result, scenario["date"], start=times[0])
        shown.append((name, by_the_end, date, share_spread_text(scenario["outbreak_risk"])))
        saved += [(name, *row) for row in _over_time(times, scenario["chance"])]
    title = f"Elimination, in {elimination['runs']:,} stochastic runs without imports"
    risk = (
        f"{elimination['outbreak']} or more cases from one dog in {date_label(result, elimination['reintroduction'])}"
    )
    caption = "The chance that no infected dog is left, if none is brought in."
    return [
        Table(title, ("Scenario", "By the end", "Date", risk), shown),
        csv_table("elimination", "Elimination", ("scenario", "time", "chance", "low", "high"), saved),
        chart_of("elimination", caption, lambda ax: plots.plan_plots.elimination(result, ax), height=3.4),
    ]


def _elimination_date(result: PlanDocument, date: Quantiles, start: float) -> str:
    if date["high"] == start:
        return "gone at the start"
    median, low, high = (date_label(result, time) for time in (date["median"], date["low"], date["high"]))
    return f"{median} ({low} to {high})"
