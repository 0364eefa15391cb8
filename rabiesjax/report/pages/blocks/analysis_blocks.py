"""The parts of a page that show an analysis: sensitivity indices, equilibria, their stability, and thresholds."""

from collections.abc import Iterable, Mapping

from rabiesjax.base.tabular import name_in
from rabiesjax.base.wording import listed, number, stability_word
from rabiesjax.formats.schemas.analyses import AnalyzeDocument, SavedCrossing
from rabiesjax.formats.schemas.common import PerPatch
from rabiesjax.formats.schemas.samples import FitOrSample
from rabiesjax.formats.schemas.sensitivities import ExactSensitivity
from rabiesjax.report import plots
from rabiesjax.report.labels import analysis_of, flattened, largest_first, named_equilibria
from rabiesjax.report.page import Block, Cell, Chart, Table, Text, chart_of, csv_table

_DIRECTIONS = {
    "forward": "forward: near it, the disease persists only where the reproduction number is above 1",
    "backward": "backward: an unstable endemic state lies where the reproduction number is just below 1, and an "
    "outbreak larger than that can persist",
    "undecided": "undecided: a coefficient is zero to rounding, so terms of higher order give the direction",
}


def direction_sentence(crossing: SavedCrossing) -> str:
    """What a threshold's centre-manifold coefficients mean."""
    manifold = crossing["centre_manifold"]
    if manifold is None:
        return crossing["note"] or ""
    coefficients = f"a = {number(manifold['a'], 4)} and b = {number(manifold['b'], 4)}"
    return f"With {coefficients}, the bifurcation is {_DIRECTIONS[manifold['direction']]}."


def indices_chart(result: FitOrSample | AnalyzeDocument | ExactSensitivity) -> Chart:
    return chart_of(
        "indices",
        "What the reproduction number responds to. Parameters that are not shown have no effect on it.",
        lambda ax: plots.analysis_plots.elasticities(result, ax),
        height=1.2 + 0.25 * min(len(largest_first(result["elasticities"])), 20),
    )


def sensitivity_blocks(result: FitOrSample | AnalyzeDocument, brief: bool = False) -> list[Block]:
    """With `brief`, the screen gets one line in place of the table."""
    indices = largest_first(result["elasticities"])
    if not indices:
        return []
    parameters = result["model"]["parameters"]
    rows = [(name, value, parameters[name_in(name)]["meaning"]) for name, value in indices]
    title = "Sensitivity indices: % change in the reproduction number for a 1% rise"
    if result["kind"] == "fit" and result["not_identified"]:
        title += " (values that the data do not determine may change these)"
    table = Table(title, ("Parameter", "Index", "Meaning"), rows, "indices", screen=not brief, digits=4)
    if not brief:
        return [table, indices_chart(result)]
    line = ", ".join(f"{name} {value:+.2f}" for name, value in indices[:10])
    return [Text(f"{title}\n{line}", only_screen=True), table, indices_chart(result)]


def stability_blocks(
    result: FitOrSample | AnalyzeDocument, brief: bool = False, preface: str = "Stability"
) -> list[Block]:
    """With `brief`, the screen gets one sentence in place of the table."""
    analysis = analysis_of(result)
    named = named_equilibria(analysis)
    if not named:
        return []
    is_cycle = bool(analysis.get("period"))
    root, kind = ("a Floquet exponent", "cycle") if is_cycle else ("an eigenvalue", "state")
    heading = f"{preface}, with the largest real part of {root} (per {result['model']['time_unit']})"
    verdicts = listed(
        f"{label.lower()} {kind} {stability_word(equilibrium['stable'])} ({number(equilibrium['eigenvalues'][0][0])})"
        for label, equilibrium in named
    )
    remark = "" if analysis["endemic"] else f" No endemic {kind} was found."
    if analysis["endemic"] and analysis["disease_free"] and analysis["disease_free"]["imports_off"]:
        remark = " Only the first is without imports."
    states = side_by_side(equilibrium["state"] for _, equilibrium in named)
    eigenvalues = [(label, *pair) for label, equilibrium in named for pair in equilibrium["eigenvalues"]]
    title = "Cycles, at the start of a period" if is_cycle else "Equilibria"
    subject = "Floquet exponents. A cycle" if is_cycle else "Eigenvalues of the Jacobian. An equilibrium"
    return [
        Text(f"{heading}\n{verdicts.capitalize()}.{remark}"),
        Table(title, ("State", *(label for label, _ in named)), states, "equilibria", screen=not brief, digits=6),
        csv_table("eigenvalues", "Eigenvalues", ("Equilibrium", "Real part", "Imaginary part"), eigenvalues),
        chart_of(
            "eigenvalues",
            f"{subject} is stable if all of them lie to the left of the line.",
            lambda ax: plots.analysis_plots.eigenvalues(result, ax),
        ),
    ]


def side_by_side(states: Iterable[Mapping[str, PerPatch]]) -> list[tuple[Cell, ...]]:
    """A row for each label, with a column for each of the states."""
    columns = [flattened(state) for state in states]
    return [(label, *(column[label] for column in columns)) for label in columns[0]]
