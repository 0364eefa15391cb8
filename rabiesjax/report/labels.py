"""How the parts of a result are named and ordered, alike in its tables and in its figures."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from rabiesjax.base.errors import InputError, check_name
from rabiesjax.formats.schemas.analyses import (
    AnalyzeDocument,
    BifurcateDocument,
    SavedAnalysis,
    SavedBranch,
    SavedEquilibrium,
)
from rabiesjax.formats.schemas.common import Number, PerPatch
from rabiesjax.formats.schemas.fits import Fitted
from rabiesjax.formats.schemas.models import SavedModel
from rabiesjax.formats.schemas.plans import OutcomeName
from rabiesjax.formats.schemas.samples import AnySample, FitOrSample

EFFECTIVE, BASIC = "reproduction_number", "basic_reproduction_number"
KIND_NAMES = {"threshold": "Threshold", "fold": "Fold", "hopf": "Hopf point", "branch point": "Branch point"}
OUTCOMES: dict[OutcomeName, str] = {
    "rabid_dogs": "Rabid dogs",
    "livestock_cases": "Livestock cases",
    "human_deaths": "Human deaths",
}
MAPPED = {
    "reproduction_number": "Re",
    "probability_free": "Chance of being free",
    "true_cases": "True cases in all",
    "true_cases_last_year": "True cases in the last year",
}
"""What a map of places can show."""


def title_of(model: SavedModel) -> str:
    return str(model["title"] or model["name"])


def caveats_of(model: SavedModel) -> list[str]:
    return [str(model["caveat"])] if model["caveat"] else []


def flattened(values: Mapping[str, Any]) -> dict[str, Number]:
    """One number per label. A list holds one value per patch, and gives the labels "S[0]", "S[1]" and so on."""
    flat: dict[str, Number] = {}
    for name, value in values.items():
        if isinstance(value, list):
            flat |= flattened({f"{name}[{i}]": entry for i, entry in enumerate(value)})
        else:
            flat[name] = value
    return flat


def by_entry(columns: Mapping[str, Sequence[PerPatch]]) -> dict[str, list[Number]]:
    """One list of numbers per label, from lists whose items may hold one value per patch."""
    rows = [flattened(dict(zip(columns, row, strict=True))) for row in zip(*columns.values(), strict=True)]
    return {label: [row[label] for row in rows] for label in rows[0]}


def largest_first(indices: Mapping[str, PerPatch] | None) -> list[tuple[str, float]]:
    """The sensitivity indices that are not zero."""
    nonzero = [(name, value) for name, value in flattened(indices or {}).items() if value and abs(value) > 1e-9]
    return sorted(nonzero, key=lambda pair: -round(abs(pair[1]), 9))


def analysis_of(result: FitOrSample | AnalyzeDocument) -> SavedAnalysis:
    return result if result["kind"] == "analyze" else result["analysis"]


def named_equilibria(analysis: SavedAnalysis) -> list[tuple[str, SavedEquilibrium]]:
    endemic = analysis["endemic"]
    named = [("Disease-free", analysis["disease_free"])] if analysis["disease_free"] else []
    for i, equilibrium in enumerate(endemic, 1):
        named.append((f"Endemic {i}" if len(endemic) > 1 else "Endemic", equilibrium))
    return named


def model_names(result: Mapping[str, Any]) -> list[str]:
    """Those of a result's states and parameters, and of their patches."""
    model = result.get("model")
    if not isinstance(model, Mapping):
        return []
    values = {name: entry["value"] for part in ("initial", "parameters") for name, entry in model[part].items()}
    return list(values | flattened(values))


def infected_entries(model: SavedModel) -> list[str]:
    return list(flattened({name: model["initial"][name]["value"] for name in model["infected"]}))


class DiagramAxis(NamedTuple):
    """Where a bifurcation diagram's parts lie along its bottom."""

    label: str
    branches: Sequence[Sequence[Number]]
    points: list[Number]
    current: Number
    low: float
    high: float


def along_axis(result: BifurcateDocument, axis: str | None = None) -> DiagramAxis:
    """`axis` is by default the result's own."""
    axis, name = axis or result["axis"], result["parameter"]
    check_name(axis, ("parameter", EFFECTIVE), "`axis`")
    low, high = result["between"]
    if axis == "parameter":
        values = [branch["values"] for branch in result["branches"]]
        return DiagramAxis(name, values, [point["value"] for point in result["points"]], result["current"], low, high)
    numbers = [branch["reproduction_numbers"] for branch in result["branches"]]
    if numbers and not any(numbers):
        raise InputError("This result holds no reproduction numbers along its branches. Run `bifurcate` again.")
    known = [number for of_branch in numbers for number in of_branch if number is not None]
    if not known or math.isclose(min(known), max(known), rel_tol=1e-6):
        raise InputError(f"No reproduction number changes with {name}, so it cannot be the axis. Use the parameter.")
    return DiagramAxis(
        label=f"Reproduction number, as {name} changes",
        branches=numbers,
        points=[point["reproduction_number"] for point in result["points"]],
        current=result["reproduction_number"] if low <= result["current"] <= high else None,
        low=min(known),
        high=max(known),
    )


class StableStretch(NamedTuple):
    """The points of a branch from `first` to `last`, which have one stability."""

    stable: bool | None
    first: int
    last: int


def stretches(branch: SavedBranch) -> list[StableStretch]:
    """A point at which the stability changes belongs to both its stretches."""
    values = branch["values"]
    runs: list[StableStretch] = []
    for i, (before, after) in enumerate(itertools.pairwise(branch["stable"])):
        stable = after if before is None else before
        # An eigenvalue is lost in rounding for the last few points, where a branch runs into another.
        lost_in_rounding = stable is None and math.isclose(values[i], values[i + 1], rel_tol=1e-4)
        if runs and (stable == runs[-1].stable or lost_in_rounding):
            runs[-1] = runs[-1]._replace(last=i + 1)
        elif runs and runs[-1].stable is None and math.isclose(values[runs[-1].first], values[i], rel_tol=1e-3):
            runs[-1] = runs[-1]._replace(stable=stable, last=i + 1)
        else:
            runs.append(StableStretch(stable, i, i + 1))
    return runs or [StableStretch(branch["stable"][0], 0, 0)]


def sampled_label(result: AnySample, name: str) -> str:
    if name == EFFECTIVE:
        return "Re" if BASIC in result["posterior"] or "places" in result else "R"
    if name.startswith(f"{EFFECTIVE}["):  # that of one place among many
        return "Re" + name.removeprefix(EFFECTIVE)
    if name == BASIC:
        return "R0 (derived)" if "R0" in result["posterior"] else "R0"
    return name


def unit_of(result: Fitted | AnySample, name: str) -> str:
    """The label of an axis that shows a free or a derived number."""
    free = result["parameters"].get(name)
    return str(free["unit"]) if free and free["unit"] else "Value"


def with_priors(result: Mapping[str, Any]) -> list[str]:
    """The free numbers of a fit or a posterior that have both a prior and an interval."""
    with_interval = result.get("posterior") or result["intervals"]
    return [name for name, free in result["parameters"].items() if "prior_quantiles" in free and name in with_interval]
