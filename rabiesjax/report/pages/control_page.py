"""The page of `rabiesjax control`."""

from collections.abc import Sequence
from operator import itemgetter
from typing import Literal

from rabiesjax.base.wording import listed, number
from rabiesjax.formats.schemas.controls import ControlDocument, SavedStrategy, SavedTerm
from rabiesjax.report import plots
from rabiesjax.report.labels import by_entry, caveats_of, flattened, infected_entries, title_of
from rabiesjax.report.page import Block, Cell, Chart, Page, Section, Table, Text, chart_of, chart_per, csv_table

_MOST_STRATEGIES = 15
_MOST_STATES = 23
_SAVED_KEYS = (
    "objective",
    "converged",
    "infections",
    "averted",
    "cost",
    "average_ratio",
    "incremental_ratio",
    "status",
    "against",
)


def _effect(result: ControlDocument) -> str:
    """The noun for one of what is averted."""
    return f"infected {result['model']['time_unit']}" if result["counted"]["kind"] == "state" else "infection"


def _share_averted(result: ControlDocument, strategy: SavedStrategy) -> float | None:
    uncontrolled = next(iter(result["strategies"].values()))["infections"]
    return round(100 * strategy["averted"] / uncontrolled, 2) if uncontrolled > 0 else None


def _by_effect(result: ControlDocument) -> list[tuple[str, SavedStrategy]]:
    return sorted(result["strategies"].items(), key=lambda pair: (pair[1]["averted"], pair[1]["cost"]))


def _findings(result: ControlDocument) -> list[str]:
    strategies, effect = result["strategies"], _effect(result)
    uncontrolled = next(iter(strategies.values()))
    least = min(strategy["objective"] for strategy in strategies.values())
    # Of strategies that tie, the first has the fewest controls.
    name, best = next(pair for pair in strategies.items() if pair[1]["objective"] <= least + 1e-8 * abs(least))
    findings = []
    if not all(strategy["converged"] for strategy in strategies.values()):
        findings.append("Some searches have not converged, so what follows is provisional.")
    if best is uncontrolled:
        return [*findings, f"No control is worth its weight: none lowers J from {number(least, 5)}."]
    verb = "averts" if best["averted"] >= 0 else "adds"
    findings.append(
        f"With {name}, J falls from {number(uncontrolled['objective'], 5)} to its least, {number(least, 5)}. "
        f"That {verb} {number(abs(best['averted']), 5)} {effect}s; with no control there are "
        f"{number(uncontrolled['infections'], 5)}."
    )
    if best["status"] != "efficient":
        findings.append(f"Yet by cost and {effect}s averted alone, which leave out the rest of J, it is not efficient.")
    steps = [
        name if strategy["incremental_ratio"] is None else f"{name} at {number(strategy['incremental_ratio'])}"
        for name, strategy in _by_effect(result)
        if strategy["status"] == "efficient"
    ]
    if len(steps) == 1:
        return [*findings, f"No strategy costs less or averts more than {steps[0]}."]
    return [*findings, f"The efficient strategies, with the cost per further {effect} averted: {'; '.join(steps)}."]


def _weighted_sum(terms: Sequence[SavedTerm], suffix: str = "") -> list[str]:
    def name_of(term: SavedTerm) -> str:
        return f"(new infections in {term['name']})" if term["kind"] == "new" else term["name"]

    return [f"{number(term['value'], 6)} {name_of(term)}{suffix}".removeprefix("1 ") for term in terms]


def _objective(result: ControlDocument) -> str:
    running = _weighted_sum(result["weights"])
    for name, lever in result["controls"].items():
        effort = f"({name} - {number(lever['off'], 6)})" if lever["off"] else name
        running.append(f"({number(lever['weight'], 6)}/2) {effort}^2")
    end = number(result["times"][-1], 6)
    parts = [*_weighted_sum(result["terminal"], f"({end})"), f"integral from 0 to {end} of [{' + '.join(running)}] dt"]
    return f"J = {' + '.join(parts)}".replace(" + -", " - ")


def _definitions(result: ControlDocument) -> str:
    names = listed(result["counted"]["names"])
    counted = {
        "flow": f"Infections are the total of {names}.",
        "new": f"Infections are the new infections in {names}.",
        "state": f"What is counted is not new infections but the time spent in {names}, summed over individuals.",
    }[result["counted"]["kind"]]
    cost = "The cost is the controls' part of J, which is not money unless their weights are."
    if result["prices"]:
        cost = f"The cost is the integral of {' + '.join(_weighted_sum(result['prices']))}."
        if any(term["kind"] == "control" for term in result["prices"]):
            cost += " A control counts by its distance from off."
    return f"{counted} {cost} Nothing is discounted."


def _verdict(strategy: SavedStrategy) -> str:
    return {
        "efficient": "efficient" if strategy["against"] else "efficient, cheapest",
        "dominated": f"dominated by {strategy['against']}",
        "extendedly dominated": "extendedly dominated",
        "same": f"same as {strategy['against']}",
    }[strategy["status"]]


def _comparison(result: ControlDocument) -> list[Block]:
    effect, ranked = _effect(result), _by_effect(result)
    shown: list[tuple[Cell, ...]] = [
        (
            name if strategy["converged"] else f"{name} (not converged)",
            strategy["objective"],
            strategy["infections"],
            strategy["averted"],
            _share_averted(result, strategy),
            strategy["cost"],
            strategy["average_ratio"],
            strategy["incremental_ratio"],
            _verdict(strategy),
        )
        for name, strategy in ranked
    ]
    columns = ("Strategy", "J", "Left", "Averted", "%", "Cost", "ACER", "ICER", "Verdict")
    saved = [(name, *itemgetter(*_SAVED_KEYS)(strategy)) for name, strategy in ranked]
    names = result["counted"]["names"]
    parts: list[tuple[Cell, ...]] = [
        (name, *map(strategy["infections_by_name"].get, names)) for name, strategy in ranked
    ]
    explanation = (
        f"ACER is the cost beyond that of no control, per {effect} averted. ICER is the same against the efficient "
        "strategy before it, once the dominated ones are removed. A strategy is dominated if another averts as much "
        "for no more, and extendedly dominated if a mix of two others does."
    )
    return [
        Table(f"Strategies, by {effect}s averted", columns, shown, digits=5, latex="strategies"),
        csv_table("strategies", "Strategies", ("strategy", *_SAVED_KEYS), saved),
        Text(_definitions(result)),
        Text(explanation, screen=False),
        chart_of(
            "cost_effectiveness",
            "The line joins the efficient strategies, and its slopes are their ICERs. Hollow marks are the others.",
            lambda ax: plots.control_plots.cost_effectiveness(result, ax),
        ),
        Table(
            f"{effect.capitalize()}s under each strategy",
            ("Strategy", *names),
            parts,
            file="infections",
            screen=False,
            digits=5,
            printed=1 < len(names) <= 6,
        ),
    ]


def _over_time(result: ControlDocument, part: Literal["controls", "states", "adjoints"]) -> Table:
    paths = {name: by_entry(strategy[part]) for name, strategy in result["strategies"].items()}
    labels = list(next(iter(paths.values())))
    rows = [
        (name, *row)
        for name, columns in paths.items()
        for row in zip(result["times"], *(columns[label] for label in labels), strict=True)
    ]
    return csv_table(part, part.capitalize(), ("strategy", "time", *labels), rows)


def _controls(result: ControlDocument) -> list[Block]:
    levers = [(name, lever["off"], lever["full"], lever["weight"]) for name, lever in result["controls"].items()]
    names = list(result["strategies"])[1:]
    best = sorted(names, key=lambda name: result["strategies"][name]["objective"])[:_MOST_STRATEGIES]
    which = "each strategy" if len(best) == len(names) else f"the {len(best)} strategies with the least J"
    return [
        Text(_objective(result)),
        Table("Controls, which stay at Off where left out", ("Control", "Off", "Full", "Weight"), levers, digits=6),
        chart_per(
            [name for name in names if name in best],
            "controls",
            f"The optimal controls of {which}.",
            lambda name, ax: plots.control_plots.controls(result, name, ax),
            height=3.2 if len(names) == 1 else 2.1,
        ),
        _over_time(result, "controls"),
    ]


def _paths(result: ControlDocument, part: Literal["states", "adjoints"], caption: str) -> list[Block]:
    model = result["model"]
    names = list(flattened({name: state["value"] for name, state in model["initial"].items()}))
    if len(names) > _MOST_STATES:
        names = list(dict.fromkeys([*infected_entries(model), *names]))[:_MOST_STATES]
        caption += f" Only {_MOST_STATES} are drawn, and {part}.csv has all."
    chart = Chart(
        part,
        caption,
        lambda panels: plots.control_plots.paths_with_key(result, part, names, panels),
        panels=len(names) + 1,
        columns=2 if len(names) < 8 else 3,
        height=2.6 if len(names) < 4 else 2.0,
    )
    return [chart, _over_time(result, part)]


def control_page(result: ControlDocument) -> Page:
    model = result["model"]
    adjoints = "An adjoint is what one more individual in that state, at that time, would add to J."
    return Page(
        title=f"Optimal control: {title_of(model)}",
        subtitle=f"{listed(result['controls'])}, from time 0 to {number(result['times'][-1], 6)} {model['time_unit']}s",
        findings=_findings(result),
        warnings=[*result["warnings"], *caveats_of(model)],
        sections=[
            Section("Strategies", _comparison(result)),
            Section("Controls", _controls(result)),
            Section("States", _paths(result, "states", "The states with and without control.")),
            Section("Adjoints", _paths(result, "adjoints", adjoints)),
        ],
    )
