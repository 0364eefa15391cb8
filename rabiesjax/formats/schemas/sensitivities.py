"""The result of `sensitivity`, whose keys depend on its `method`."""

from typing import Annotated, Literal, TypeAlias, TypedDict

from msgspec import Meta

from rabiesjax.formats.requirements import require_known, require_lengths, require_names, require_shape, require_type
from rabiesjax.formats.schemas.analyses import SavedEquilibrium, check_elasticities
from rabiesjax.formats.schemas.common import Axis, Ends, Number, PerPatch, Warned, Whole
from rabiesjax.formats.schemas.models import SavedModel, check_model


class _Common(Warned):
    kind: Literal["sensitivity"]
    model: SavedModel


class AnySensitivity(_Common):
    method: Literal["exact", "trajectory", "prcc", "sobol", "sweep"]


class EquilibriumIndices(SavedEquilibrium):
    elasticities: dict[str, dict[str, Number]]
    """By state, then by parameter."""


class ExactSensitivity(_Common):
    """A part that was not asked for, or that failed, is None."""

    method: Literal["exact"]
    elasticities: dict[str, PerPatch] | None
    eigenvalue: dict[str, Number] | None
    equilibrium: EquilibriumIndices | None


class TrajectorySensitivity(_Common):
    method: Literal["trajectory"]
    output: str
    times: Axis
    indices: dict[str, list[Number]]


class SavedIndex(TypedDict):
    value: float
    low: float
    high: float


class SampledSensitivity(_Common):
    method: Literal["prcc", "sobol"]
    output: str
    samples: Whole
    seed: Whole
    ranges: dict[str, Ends]
    indices: dict[str, SavedIndex]
    totals: dict[str, SavedIndex] | None
    """Sobol's total indices."""


class SweptSensitivity(_Common):
    method: Literal["sweep"]
    output: str
    axes: Annotated[dict[str, Axis], Meta(min_length=1, max_length=2)]
    values: list[Number | list[Number]]


SensitivityDocument: TypeAlias = ExactSensitivity | TrajectorySensitivity | SampledSensitivity | SweptSensitivity


def check_sensitivity(document: SensitivityDocument) -> None:
    check_model(document["model"])
    if document["method"] == "exact":
        require_type(document, ExactSensitivity)
        _check_exact(document)
    elif document["method"] == "trajectory":
        require_type(document, TrajectorySensitivity)
        require_lengths(document["indices"], document["indices"], len(document["times"]), "indices")
    elif document["method"] == "sweep":
        require_type(document, SweptSensitivity)
        known = document["model"]["parameters"] | document["model"]["initial"]
        require_known(document["axes"], known, "axes", "model")
        require_shape(document["values"], [len(axis) for axis in document["axes"].values()], "values")
    else:
        require_type(document, SampledSensitivity)
        require_names(document["indices"], document["ranges"], "indices")
        if document["totals"] is not None:
            require_names(document["totals"], document["ranges"], "totals")


def _check_exact(document: ExactSensitivity) -> None:
    check_elasticities(document["elasticities"], document["model"], "elasticities")
    if equilibrium := document["equilibrium"]:
        rows = equilibrium["elasticities"]
        for state, row in rows.items():
            require_names(row, next(iter(rows.values())), f"equilibrium.elasticities.{state}")
