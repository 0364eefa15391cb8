"""The page of `rabiesjax analyze`."""

from rabiesjax.base.wording import listed, number, stability_word
from rabiesjax.formats.schemas.analyses import AnalyzeDocument, SavedCondition
from rabiesjax.formats.schemas.common import Number
from rabiesjax.report import plots
from rabiesjax.report.labels import by_entry, caveats_of, named_equilibria, title_of
from rabiesjax.report.page import Block, Cell, Page, Section, Table, Text, background, chart_per, csv_table
from rabiesjax.report.pages.blocks.analysis_blocks import (
    direction_sentence,
    sensitivity_blocks,
    side_by_side,
    stability_blocks,
)
from rabiesjax.report.pages.blocks.model_blocks import diagram_block, flows_table

_CONDITIONS = {
    "positivity": "Positivity",
    "population_bounds": "Bounds",
    "disease_free_attracts": "Castillo-Chavez 1",
    "metzler": "Castillo-Chavez 2a",
    "linear_bound": "Castillo-Chavez 2b",
}


def analyze_page(result: AnalyzeDocument) -> Page:
    model = result["model"]
    sections = [
        Section("The model", [diagram_block(model), *background([flows_table(model)])]),
        Section("The reproduction number", [*_generation(result), *sensitivity_blocks(result)]),
        Section("Equilibria", [*stability_blocks(result), *_boundary(result), Text(result["search"])]),
        Section("The characteristic polynomial", _polynomials(result)),
        Section("Conditions", _conditions(result)),
        Section("Threshold", _threshold(result)),
        Section("Series", _series(result)),
    ]
    return Page(
        f"Analysis: {title_of(model)}",
        str(model["citation"] or ""),
        _findings(result),
        [*result["notes"], *caveats_of(model)],
        [section for section in sections if section.blocks],
    )


def _findings(result: AnalyzeDocument) -> list[str]:
    value, basic = result["reproduction_number"], result["basic_reproduction_number"]
    if value is None:
        return ["No reproduction number could be computed; the warnings say why."]
    without = "" if basic is None else f", and {number(basic, 6)} without {listed(result['model']['controls'])} (R0)"
    kind = "periodic reproduction number" if result.get("period") else "reproduction number"
    when = "" if result["time"] is None else f" at time {result['time']:g}"
    findings = [f"The {kind}{when} is {number(value, 6)}{without}."]
    if herd := result["herd_immunity_threshold"]:
        share = f"{100 * herd:.4g}%" if herd < 0.9999 else "above 99.99%"
        findings.append(
            f"The herd-immunity threshold, 1 - 1/R0, is {share}, if immunity is spread evenly over all hosts."
        )
        if not result["model"]["controls"]:
            findings.append("The model names no `controls`, so that is on top of any vaccination that it already has.")
    return findings


def _generation(result: AnalyzeDocument) -> list[Table]:
    generation = result["next_generation"]
    hosts = [(", ".join(host["states"]), host["number"]) for host in result["host_numbers"] or ()]
    columns = ("Infected states", "Reproduction number")
    by_host = Table("Each host by itself", columns, hosts, "hosts", screen=len(hosts) > 1, digits=6)
    if generation is None:
        return [by_host] if hosts else []
    states = generation["states"]

    def matrix(title: str, values: list[list[Number]], file: str, screen: bool = False) -> Table:
        rows = [(state, *row) for state, row in zip(states, values, strict=True)]
        return Table(title, ("", *states), rows, file, screen=screen, digits=5)

    title = "Next-generation matrix: new infections in a row per case in a column"
    return [
        by_host,
        matrix(title, generation["matrix"], "next_generation", screen=len(states) <= 10),
        matrix("F: new infections", generation["F"], "next_generation_F"),
        matrix("V: transitions", generation["V"], "next_generation_V"),
    ]


def _boundary(result: AnalyzeDocument) -> list[Table]:
    others = result["boundary"]
    if not others:
        return []
    rows = side_by_side(equilibrium["state"] for equilibrium in others)
    columns = ("State", *(f"{i}: {stability_word(equilibrium['stable'])}" for i, equilibrium in enumerate(others, 1)))
    title = "Other equilibria, from which a host or its disease is absent"
    return [Table(title, columns, rows, "boundary", screen=len(others) <= 8, digits=6)]


def _polynomials(result: AnalyzeDocument) -> list[Table]:
    polynomials = {
        label: polynomial
        for label, equilibrium in named_equilibria(result)
        if (polynomial := equilibrium.get("characteristic_polynomial"))
    }
    if not polynomials:
        return []
    columns: dict[str, list[Number]] = {}
    for label, coefficients in polynomials.items():
        columns[f"{label}: coefficient"] = coefficients["coefficients"]
        columns[f"{label}: Routh column"] = coefficients["routh_column"]
    degree = len(next(iter(columns.values()))) - 1
    rows = [
        (degree - k, *(column[k] if k < len(column) else None for column in columns.values()))
        for k in range(degree + 1)
    ]
    tests = [
        (
            label,
            stability_word(coefficients["stable"]),
            coefficients["unstable_roots"],
            coefficients["neutral_roots"],
            _descartes(coefficients["sign_changes"]),
        )
        for label, coefficients in polynomials.items()
    ]
    headings = ("Equilibrium", "Routh-Hurwitz", "Roots right of the axis", "On it", "Positive real roots (Descartes)")
    return [
        Table("Characteristic polynomial", ("Power", *columns), rows, "polynomial", digits=6),
        Table("Tests of the polynomial", headings, tests, "polynomial_tests"),
    ]


def _descartes(changes: int) -> str:
    return " or ".join(map(str, range(changes, -1, -2)))


def _conditions(result: AnalyzeDocument) -> list[Block]:
    conditions = result["conditions"]
    if not conditions:
        return []
    rows = [
        (
            _CONDITIONS[key],
            condition["verdict"],
            condition["samples"],
            f"{condition['statement']} {_detail(condition)}".strip(),
        )
        for key, condition in conditions.items()
    ]
    examples = {
        _CONDITIONS[key]: condition["counterexample"]
        for key, condition in conditions.items()
        if condition["counterexample"]
    }
    blocks: list[Block] = [
        Table("Search for counterexamples", ("Condition", "Result", "States tried", "Claim"), rows, "conditions"),
        Text(
            "Finding none is not a proof. With a reproduction number below 1, the Castillo-Chavez conditions are "
            "sufficient for the disease-free state to be globally stable; it can be so without them."
        ),
    ]
    if examples:
        states = side_by_side(examples.values())
        blocks.append(Table("Counterexamples", ("State", *examples), states, "counterexamples", digits=6))
    return blocks


def _detail(condition: SavedCondition) -> str:
    return f"False: {condition['detail']}" if condition["counterexample"] else condition["detail"]


def _threshold(result: AnalyzeDocument) -> list[Block]:
    threshold = result["threshold"]
    if threshold is None:
        return []
    name = threshold["name"]
    sentences = [
        f"The reproduction number is 1 at {name} = {number(crossing['value'], 6)}. {direction_sentence(crossing)}"
        for crossing in threshold["crossings"]
    ]
    if len(sentences) != 1:
        sentences.insert(0, "The threshold is not unique." if sentences else threshold["note"] or "")
    rows: list[tuple[Cell, ...]] = []
    for crossing in threshold["crossings"]:
        manifold = crossing["centre_manifold"]
        direction = (manifold["a"], manifold["b"], manifold["direction"]) if manifold else (None, None, None)
        rows.append((name, crossing["value"], *direction))
    return [
        Text(f"Threshold of {name}, which is now {number(threshold['current'], 6)}\n{' '.join(sentences)}"),
        csv_table("thresholds", "Thresholds", ("parameter", "value", "a", "b", "direction"), rows),
    ]


def _series(result: AnalyzeDocument) -> list[Block]:
    series = result["series"]
    if series is None:
        return []
    terms, order = by_entry(series["coefficients"]), series["order"]
    shown = list(terms)[:12]
    reach = f"t = {number(series['holds_until'])} ({result['model']['time_unit']}s)"
    reach += ", and not beyond" if series["fails"] else ", which is as far as it was compared"
    title = "Coefficients of the series"
    by_state = [(name, *values) for name, values in terms.items()]
    blocks: list[Block] = [
        Text(
            f"Taylor (homotopy perturbation) series of order {order}\nEvery state is within "
            f"{100 * series['tolerance']:g}% of the numerical solution up to {reach}."
        ),
        Table(title, ("State", *(f"t^{k}" for k in range(order + 1))), by_state, "series", screen=order <= 6, digits=7),
    ]
    if order > 6:  # Too wide for the screen, so the first states are shown with a row for each power.
        by_power = [(k, *(terms[name][k] for name in shown[:8])) for k in range(order + 1)]
        blocks.append(Table(title, ("Power", *shown[:8]), by_power, digits=5))
    chart = chart_per(
        shown,
        "series",
        "The series beside the numerical solution. It holds in the shaded part.",
        lambda name, ax: plots.dynamics_plots.series(result, name, ax),
        columns=2 if len(shown) == 4 else 3,
        height=2.1,
    )
    return [*blocks, chart]
