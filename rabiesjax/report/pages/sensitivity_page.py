"""The page of a sensitivity analysis."""

import itertools
from collections.abc import Mapping, Sequence
from operator import itemgetter

import numpy as np

from rabiesjax.base.conventions import LEVEL
from rabiesjax.base.wording import listed, number, percent
from rabiesjax.formats.schemas.common import Number
from rabiesjax.formats.schemas.sensitivities import (
    ExactSensitivity,
    SampledSensitivity,
    SensitivityDocument,
    SweptSensitivity,
    TrajectorySensitivity,
)
from rabiesjax.report import plots
from rabiesjax.report.labels import flattened, largest_first, title_of
from rabiesjax.report.page import Block, Cell, Page, Section, Table, chart_of, csv_table
from rabiesjax.report.pages.blocks.analysis_blocks import indices_chart

_MEANING = "An index of -0.5 means that 1% more of the parameter gives 0.5% less of the output."


def sensitivity_page(result: SensitivityDocument) -> Page:
    if result["method"] == "exact":
        return _exact(result)
    if result["method"] == "trajectory":
        return _trajectory(result)
    if result["method"] == "sweep":
        return _sweep(result)
    return _sampled(result)


def _page(result: SensitivityDocument, subtitle: str, findings: list[str], blocks: Sequence[Block]) -> Page:
    title = f"Sensitivity: {title_of(result['model'])}"
    return Page(title, subtitle, findings, result["warnings"], [Section("Sensitivity", blocks)])


def _exact(result: ExactSensitivity) -> Page:
    subtitle = "Exact indices; the eigenvalue is that of the disease-free state"
    if controls := result["model"]["controls"]:
        subtitle = f"With {listed(controls)} as set. {subtitle}"
    outputs = {"Reproduction number": result["elasticities"], "Leading eigenvalue": result["eigenvalue"]}
    shown = {name: flattened(indices) for name, indices in outputs.items() if indices}
    saved = dict(shown)
    charts = [indices_chart(result)] if largest_first(result["elasticities"]) else []
    if equilibrium := result["equilibrium"]:
        kind = "disease-free" if equilibrium["disease_free"] else "endemic"
        subtitle += f", and the states are at the {kind} equilibrium"
        states = {name: indices for name, indices in equilibrium["elasticities"].items() if indices}
        infected = [name for name in states if name in result["model"]["infected"]]
        shown |= {name: states[name] for name in infected[-6:]}
        saved |= states
        caption = f"Indices of the equilibrium. {_MEANING}"
        charts.append(
            chart_of(
                "equilibrium_indices",
                caption,
                lambda ax: plots.sensitivity_plots.equilibrium_indices(result, ax),
                height=5.0,
            )
        )

    def rows(columns: Mapping[str, Mapping[str, Number]]) -> list[tuple[Cell, ...]]:
        every = [(name, *(column.get(name) for column in columns.values())) for name in next(iter(saved.values()), ())]
        return [row for row in every if any(row[1:])]

    tables = [
        Table("Sensitivity indices", ("Parameter", *shown), rows(shown)),
        csv_table("indices", "Sensitivity indices", ("Parameter", *saved), rows(saved)),
    ]
    return _page(result, subtitle, [_MEANING], [*tables, *charts])


def _trajectory(result: TrajectorySensitivity) -> Page:
    times, indices, output = result["times"], result["indices"], result["output"]
    quarters = [(len(times) - 1) * i // 4 for i in range(1, 5)]
    largest = {name: max((abs(v) for v in row if v is not None), default=0) for name, row in indices.items()}
    shown = [(name, *(indices[name][i] for i in quarters)) for name, _ in largest_first(largest)]
    blocks: list[Block] = [
        Table(f"Indices of {output}", ("Parameter", *(f"At {number(times[i])}" for i in quarters)), shown),
        csv_table("indices", "Indices", ("time", *indices), list(zip(times, *indices.values(), strict=True))),
        chart_of(
            "trajectory_indices",
            f"The largest indices of {output} over time. {_MEANING}",
            lambda ax: plots.sensitivity_plots.trajectory_indices(result, ax),
            height=3.6,
        ),
    ]
    return _page(result, f"Exact indices of {output} over time", [_MEANING], blocks)


def _sampled(result: SampledSensitivity) -> Page:
    if result["totals"] is None:
        method, title, parts = "PRCC", "Partial rank correlation", [result["indices"]]
        headings = ["PRCC", "low", "high"]
    else:
        method, title, parts = "Sobol indices", "Share of the variance", [result["indices"], result["totals"]]
        headings = ["Alone", "low", "high", "Total", "total low", "total high"]
    main = parts[-1]
    names = sorted(main, key=lambda name: -abs(main[name]["value"]))
    shown, saved = [], []
    for name in names:
        numbers = [part[name][key] for part in parts for key in ("value", "low", "high")]
        shown.append((name, *result["ranges"][name], *(round(value, 3) for value in numbers)))
        saved.append((name, *result["ranges"][name], *numbers))
    columns = ("Parameter", "From", "To", *headings)
    blocks: list[Block] = [
        Table(f"{title}, with {percent(LEVEL)} intervals", columns, shown),
        csv_table("indices", title, columns, saved),
        chart_of(
            "global_indices",
            f"{title}, with {percent(LEVEL)} intervals.",
            lambda ax: plots.sensitivity_plots.global_indices(result, ax),
            height=1.3 + 0.24 * min(len(names), 25),
        ),
    ]
    clear = [name for name in names if abs(main[name]["value"]) > 0.1 and main[name]["low"] * main[name]["high"] > 0]
    finding = f"Over these ranges, {result['output']} depends most on {listed(clear[:3])}."
    subtitle = f"{method} of {result['output']}, {result['samples']:,} samples"
    return _page(result, subtitle, [finding if clear else "No parameter stands out."], blocks)


def _sweep(result: SweptSensitivity) -> Page:
    axes, output = result["axes"], result["output"]
    values = np.array(result["values"], dtype=object).ravel().tolist()
    rows = [(*point, value) for point, value in zip(itertools.product(*axes.values()), values, strict=True)]

    def described(row: Sequence[float]) -> str:
        return f"{number(row[-1])} at " + listed(f"{name} = {number(v)}" for name, v in zip(axes, row, strict=False))

    findings = []
    if known := [row for row in rows if row[-1] is not None]:
        least, most = min(known, key=itemgetter(-1)), max(known, key=itemgetter(-1))
        findings.append(f"{output} runs from {described(least)} to {described(most)}.")
    shape = [len(axis) for axis in axes.values()]
    per_axis = 11 if len(axes) == 1 else 3
    marks = [np.unique(np.linspace(0, size - 1, per_axis).round().astype(int)) for size in shape]
    some = [rows[np.ravel_multi_index(index, shape)] for index in itertools.product(*marks)]
    blocks: list[Block] = [
        Table("Some of the values", (*axes, output), some, digits=4),
        csv_table("sweep", "Sweep", (*axes, output), rows),
        chart_of(
            "sweep",
            f"{output} against {listed(axes)}.",
            lambda ax: plots.sensitivity_plots.sweep(result, ax),
            height=3.6,
        ),
    ]
    return _page(result, f"Sweep of {listed(axes)}", findings, blocks)
