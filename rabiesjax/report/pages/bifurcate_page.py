"""The page of `rabiesjax bifurcate`."""

import math

from rabiesjax.base.wording import interval, number, stability_word
from rabiesjax.formats.schemas.analyses import BifurcateDocument, SpecialPoint
from rabiesjax.report import plots
from rabiesjax.report.labels import KIND_NAMES, by_entry, flattened, infected_entries, stretches, title_of
from rabiesjax.report.page import Cell, Page, Section, Table, chart_per, csv_table
from rabiesjax.report.pages.blocks.analysis_blocks import direction_sentence


def _sentence(result: BifurcateDocument, point: SpecialPoint) -> str:
    place = f"{result['parameter']} = {number(point['value'], 6)}"
    if point["kind"] == "threshold":
        return f"The threshold is at {place}. {direction_sentence(point)}"
    if point["kind"] == "fold":
        return f"At the fold, {place}, two equilibria meet and vanish."
    if point["kind"] == "hopf" and point["frequency"]:
        period = f"{number(2 * math.pi / point['frequency'])} {result['model']['time_unit']}s"
        return (
            f"At the Hopf point, {place}, the eigenvalues +-{number(point['frequency'], 6)}i cross the axis: "
            f"oscillations with a period of {period} change between fading and growing."
        )
    return f"At {place}, branches meet."


def _point_tables(result: BifurcateDocument, states: list[str]) -> list[Table]:
    def table(labels: list[str]) -> tuple[list[str], list[tuple[Cell, ...]]]:
        rows = [
            (
                KIND_NAMES[point["kind"]],
                point["value"],
                point["reproduction_number"],
                *map(flattened(point["state"]).get, labels),
            )
            for point in result["points"]
        ]
        return ["Kind", result["parameter"], "Reproduction number", *labels], rows

    return [
        Table("Special points", *table(infected_entries(result["model"])[:6]), digits=6),
        csv_table("points", "Special points", *table(states)),
    ]


def _branch_tables(result: BifurcateDocument, states: list[str]) -> list[Table]:
    name = result["parameter"]
    marks = [
        abs(value) for value in (*result["between"], result["current"], *(point["value"] for point in result["points"]))
    ]
    nearly_zero = 1e-10 * min(filter(None, marks))  # where a branch ends because a state vanishes with the parameter
    shown: list[tuple[Cell, ...]] = []
    saved: list[tuple[Cell, ...]] = []
    for i, branch in enumerate(result["branches"], 1):
        values, kind = branch["values"], "disease-free" if branch["disease_free"] else "with disease"
        ends = [value if abs(value) > nearly_zero else 0.0 for value in values]
        shown += [
            (i, kind, stability_word(stretch.stable), ends[stretch.first], ends[stretch.last])
            for stretch in stretches(branch)
        ]
        along = zip(values, branch["stable"], branch["growth"], *by_entry(branch["states"]).values(), strict=True)
        saved += [(i, kind, *row) for row in along]
    return [
        Table("Branches", ("Branch", "Kind", "Stability", f"From {name}", "To"), shown, digits=4),
        csv_table("branches", "Branches", ("branch", "kind", name, "stable", "largest_real_part", *states), saved),
    ]


def bifurcate_page(result: BifurcateDocument) -> Page:
    low, high = result["between"]
    states = list(by_entry(result["branches"][0]["states"]))
    drawn = infected_entries(result["model"])[:12]
    chart = chart_per(
        drawn,
        "bifurcation",
        f"The equilibria as {result['parameter']} changes. Solid lines are stable and dashed lines unstable.",
        lambda name, ax: plots.dynamics_plots.bifurcation(result, name, ax),
        height={1: 3.8, 2: 3.2}.get(len(drawn), 2.6),
    )
    findings = [_sentence(result, point) for point in result["points"]]
    return Page(
        f"Bifurcations: {title_of(result['model'])}",
        f"{result['parameter']} from {interval(low, high, 6)}; it is now {number(result['current'], 6)}",
        findings or ["No threshold, fold or Hopf point was found in this range."],
        result["notes"],
        [Section("Equilibria", [chart, *_point_tables(result, states), *_branch_tables(result, states)])],
    )
