"""The result of `control`."""

from typing import Annotated, Literal, NotRequired, TypedDict

from rabiesjax.formats.requirements import require, require_known, require_lengths, require_names
from rabiesjax.formats.schemas.common import NOT_EMPTY, Axis, Number, PerPatch, Warned
from rabiesjax.formats.schemas.models import SavedModel, check_model, require_states


class SavedLever(TypedDict):
    """A control moves between `off` and `full`. Its part of J is `weight * (u - off)² / 2`."""

    off: float
    full: float
    weight: float


class SavedTerm(TypedDict):
    """A weight or a price. The kind "new" is the new infections into a state, in a model without flows."""

    kind: Literal["state", "flow", "control", "new"]
    name: str
    value: float


class SavedCounting(TypedDict):
    """What `infections` adds up. For states, that is the time spent in them."""

    kind: Literal["state", "flow", "new"]
    names: Annotated[list[str], NOT_EMPTY]


class SavedStrategy(TypedDict):
    active: list[str]
    objective: float
    """J."""
    converged: bool
    infections: float
    infections_by_name: dict[str, float]
    averted: float
    cost: float
    average_ratio: Number
    """The cost beyond that of no control, per infection averted."""
    incremental_ratio: Number
    """Only for an efficient strategy: the further cost per further infection averted."""
    status: Literal["efficient", "dominated", "extendedly dominated", "same"]
    against: str | None
    """The efficient strategy before it, the one that beats it, or the one that it repeats."""
    controls: dict[str, list[float]]
    states: dict[str, list[PerPatch]]
    adjoints: dict[str, list[PerPatch]]


class ControlDocument(Warned):
    kind: Literal["control"]
    times: Axis
    controls: Annotated[dict[str, SavedLever], NOT_EMPTY]
    weights: list[SavedTerm]
    terminal: list[SavedTerm]
    prices: list[SavedTerm]
    counted: SavedCounting
    strategies: Annotated[dict[str, SavedStrategy], NOT_EMPTY]
    """The first has no control."""
    model: SavedModel
    latex: NotRequired[str]
    """Pontryagin's conditions, if they were asked for."""


def check_control(document: ControlDocument) -> None:
    model, strategies, count = document["model"], document["strategies"], len(document["times"])
    check_model(model)
    for name, lever in document["controls"].items():
        require(lever["off"] != lever["full"], f"controls.{name}", "Expected `off` and `full` to differ")
    require(len(strategies) > 1, "strategies", "Expected at least two")
    for position, (name, one) in enumerate(strategies.items()):
        field = f"strategies.{name}"
        require(bool(one["active"]) == (position > 0), f"{field}.active", "Expected none in the first strategy alone")
        require_known(one["active"], document["controls"], f"{field}.active", "controls")
        if one["against"] is not None or one["status"] != "efficient":
            require_known([one["against"]], strategies, f"{field}.against", "strategies")
        require_names(one["infections_by_name"], document["counted"]["names"], f"{field}.infections_by_name")
        require_names(one["controls"], document["controls"], f"{field}.controls")
        require_lengths(one["controls"], one["controls"], count, f"{field}.controls")
        require_states(one["states"], model, f"{field}.states", (count,))
        require_states(one["adjoints"], model, f"{field}.adjoints", (count,))
