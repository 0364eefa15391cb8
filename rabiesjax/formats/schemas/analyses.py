"""What follows from a model's equations: the results of `analyze` and `bifurcate`, and a part of every fit."""

from collections.abc import Mapping
from typing import Annotated, Literal, NotRequired, TypeAlias, TypedDict

from rabiesjax.base.tabular import name_in
from rabiesjax.formats.requirements import require, require_known, require_lengths, require_shape, shape_of
from rabiesjax.formats.schemas.common import NOT_EMPTY, PAIR, Axis, Column, Document, Number, PerPatch, Whole
from rabiesjax.formats.schemas.models import SavedModel, check_model, require_states

Square: TypeAlias = list[list[Number]]
ConditionName: TypeAlias = Literal[
    "positivity", "population_bounds", "disease_free_attracts", "metzler", "linear_bound"
]
PointKind = Literal["threshold", "fold", "hopf", "branch point"]


class SavedPolynomial(TypedDict):
    coefficients: Column
    zero_roots: Whole
    routh_column: list[Number]
    unstable_roots: Whole
    neutral_roots: Whole
    sign_changes: Whole
    stable: bool | None


class SavedEquilibrium(TypedDict):
    state: dict[str, PerPatch]
    eigenvalues: Annotated[list[Annotated[list[Number], PAIR]], NOT_EMPTY]
    """Each as its real and imaginary part, the largest real part first."""
    stable: bool | None
    """None is undecided."""
    disease_free: bool
    imports_off: bool
    characteristic_polynomial: NotRequired[SavedPolynomial | None]


class SavedAnalysis(TypedDict):
    """A part that could not be computed is None, and `notes` says why."""

    reproduction_number: Number
    basic_reproduction_number: Number
    elasticities: dict[str, PerPatch] | None
    disease_free: SavedEquilibrium | None
    endemic: list[SavedEquilibrium]
    boundary: list[SavedEquilibrium]
    time: Number
    notes: list[str]
    period: NotRequired[Number]
    """After which the rates repeat. The numbers are then periodic, and the equilibria are cycles."""


class SavedNextGeneration(TypedDict):
    states: list[str]
    matrix: Square
    F: Square
    V: Square


class HostNumber(TypedDict):
    states: list[str]
    number: Number


class SavedCondition(TypedDict):
    statement: str
    verdict: str
    samples: Whole
    detail: str
    counterexample: dict[str, PerPatch] | None


class SavedManifold(TypedDict):
    name: str
    value: Number
    a: Number
    b: Number
    direction: Literal["forward", "backward", "undecided"]
    right: dict[str, PerPatch]
    left: dict[str, PerPatch]


class SavedCrossing(TypedDict):
    """A value of a parameter. Where its direction could not be found, `note` says why."""

    value: float
    centre_manifold: SavedManifold | None
    note: str | None


class SavedThreshold(TypedDict):
    name: str
    current: Number
    value: Number
    crossings: list[SavedCrossing]
    note: str | None


class SavedTaylorSeries(TypedDict):
    order: Whole
    coefficients: dict[str, list[PerPatch]]
    holds_until: float
    tolerance: float
    fails: bool
    times: Axis
    values: dict[str, list[PerPatch]]
    solution: dict[str, list[PerPatch]]


class AnalyzeDocument(SavedAnalysis, Document):
    kind: Literal["analyze"]
    model: SavedModel
    next_generation: SavedNextGeneration | None
    host_numbers: list[HostNumber] | None
    herd_immunity_threshold: Number
    conditions: dict[ConditionName, SavedCondition]
    threshold: SavedThreshold | None
    series: SavedTaylorSeries | None
    search: str


class SpecialPoint(SavedCrossing):
    kind: PointKind
    state: dict[str, PerPatch]
    reproduction_number: Number
    frequency: Number


class SavedBranch(TypedDict):
    disease_free: bool
    values: Axis
    states: dict[str, list[PerPatch]]
    stable: list[bool | None]
    growth: list[Number]
    reproduction_numbers: NotRequired[list[Number]]


BifurcationAxis = Literal["parameter", "reproduction_number"]


class BifurcateDocument(Document):
    kind: Literal["bifurcate"]
    axis: NotRequired[BifurcationAxis]
    """What its figure has along the bottom."""
    reproduction_number: NotRequired[Number]
    """At the current value."""
    model: SavedModel
    parameter: str
    current: float
    between: Annotated[list[float], PAIR]
    points: list[SpecialPoint]
    branches: Annotated[list[SavedBranch], NOT_EMPTY]
    notes: list[str]


def check_elasticities(indices: Mapping[str, PerPatch] | None, model: SavedModel, field: str) -> None:
    for name, values in (indices or {}).items():
        require_known([name_in(name)], model["parameters"], field, "model.parameters")
        shape_of(values, f"{field}.{name}")


def check_equilibrium(equilibrium: SavedEquilibrium, model: SavedModel, field: str) -> None:
    require_states(equilibrium["state"], model, f"{field}.state")
    if polynomial := equilibrium.get("characteristic_polynomial"):
        possible = polynomial["sign_changes"] < len(polynomial["coefficients"])
        require(possible, f"{field}.characteristic_polynomial.sign_changes", "Expected fewer than the coefficients")


def check_analysis(analysis: SavedAnalysis, model: SavedModel, prefix: str = "") -> None:
    check_model(model)
    check_elasticities(analysis["elasticities"], model, f"{prefix}elasticities")
    if analysis["disease_free"] is not None:
        check_equilibrium(analysis["disease_free"], model, f"{prefix}disease_free")
    for key in ("endemic", "boundary"):
        for i, equilibrium in enumerate(analysis[key]):
            check_equilibrium(equilibrium, model, f"{prefix}{key}[{i}]")


def check_analyze(document: AnalyzeDocument) -> None:
    model = document["model"]
    check_analysis(document, model)
    if generation := document["next_generation"]:
        for key in ("matrix", "F", "V"):
            require_shape(generation[key], [len(generation["states"])] * 2, f"next_generation.{key}")
    for name, condition in document["conditions"].items():
        if condition["counterexample"]:
            require_states(condition["counterexample"], model, f"conditions.{name}.counterexample")
    if series := document["series"]:
        require_states(series["coefficients"], model, "series.coefficients", (series["order"] + 1,))
        require_states(series["values"], model, "series.values", (len(series["times"]),))
        require_states(series["solution"], model, "series.solution", (len(series["times"]),))


def check_bifurcate(document: BifurcateDocument) -> None:
    model = document["model"]
    check_model(model)
    require(model["infected"], "model.infected", "Expected at least one state")
    require(any(document["between"]), "between", "Expected a range")
    for i, point in enumerate(document["points"]):
        require_states(point["state"], model, f"points[{i}].state")
        require(point["kind"] != "hopf" or point["frequency"], f"points[{i}].frequency", "A Hopf point needs one")
    for i, branch in enumerate(document["branches"]):
        columns = [key for key in ("stable", "growth", "reproduction_numbers") if key in branch]
        require_lengths(branch, columns, len(branch["values"]), f"branches[{i}]")
        require_states(branch["states"], model, f"branches[{i}].states", (len(branch["values"]),))
