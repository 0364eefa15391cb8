"""A model's description, and the results of `models` and `simulate`."""

from collections.abc import Mapping
from typing import Annotated, Literal, NotRequired, TypedDict

from rabiesjax.formats.requirements import (
    require,
    require_known,
    require_lengths,
    require_names,
    require_shape,
    shape_of,
)
from rabiesjax.formats.schemas.common import NOT_EMPTY, Axis, Document, PerPatch, Words


class SavedValue(TypedDict):
    value: PerPatch
    unit: Words
    meaning: Words
    source: Words


class SavedFlow(TypedDict):
    """None is outside the model."""

    name: str
    source: str | None
    target: str | None
    new_infection: bool
    imported: bool
    between_entries: NotRequired[bool]
    """Whether it moves between the entries of array states."""
    rate: NotRequired[str | None]
    """As a formula, if it has one."""
    caused_by: NotRequired[list[str]]
    """For a new infection or a flow that is only counted, the infected states that raise its rate."""


class SavedModel(TypedDict):
    """Enough to name and draw a model, but not to run it."""

    name: Words
    title: Words
    citation: Words
    caveat: Words
    controls: list[str]
    time_unit: str
    infected: list[str]
    flows: list[SavedFlow]
    initial: Annotated[dict[str, SavedValue], NOT_EMPTY]
    parameters: dict[str, SavedValue]


class ModelsDocument(Document):
    """It has either the bundled `models`, or the one `model` that was asked for."""

    kind: Literal["models"]
    models: NotRequired[list[SavedModel]]
    model: NotRequired[SavedModel]
    latex: NotRequired[str]


class SimulateDocument(Document):
    kind: Literal["simulate"]
    times: Axis
    states: Annotated[dict[str, list[PerPatch]], NOT_EMPTY]
    totals: dict[str, list[PerPatch]]
    """Of flows, since the time before."""
    model: SavedModel
    warnings: NotRequired[list[str]]


def check_model(model: SavedModel) -> None:
    states = model["initial"]
    require_known(model["infected"], states, "model.infected", "model.initial")
    for i, flow in enumerate(model["flows"]):
        ends = [end for end in (flow["source"], flow["target"]) if end is not None]
        require_known(ends, states, f"model.flows[{i}]", "model.initial")
        require_known(flow.get("caused_by", ()), states, f"model.flows[{i}].caused_by", "model.initial")


def require_states(
    states: Mapping[str, object], model: SavedModel, field: str, leading: tuple[int, ...] = (), whole: bool = True
) -> None:
    """Each state has its own shape after the `leading` axes. Unless `whole`, some states may be left out."""
    require_known(states, model["initial"], field, "model.initial")
    if whole:
        require_names(states, model["initial"], field)
    for name, values in states.items():
        patches = shape_of(model["initial"][name]["value"], f"model.initial.{name}.value")
        require(all(patches), f"model.initial.{name}.value", "Expected at least one number")
        require_shape(values, (*leading, *patches), f"{field}.{name}")


def check_models(document: ModelsDocument) -> None:
    if "model" in document:
        check_model(document["model"])
    else:
        require("models" in document, "", "Object missing required field `models`")


def check_simulate(run: SimulateDocument) -> None:
    count = len(run["times"])
    check_model(run["model"])
    require_states(run["states"], run["model"], "states", (count,), whole=False)
    require_lengths(run["totals"], run["totals"], count, "totals")
    for name, totals in run["totals"].items():
        require(all(shape_of(totals, f"totals.{name}")), f"totals.{name}", "Expected a number for each time")
