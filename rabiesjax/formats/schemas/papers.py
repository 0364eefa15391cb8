"""The result of `reproduce`."""

from typing import Annotated, Literal, NotRequired, TypedDict

from rabiesjax.formats.requirements import require_inside, require_lengths, shape_of
from rabiesjax.formats.schemas.common import NOT_EMPTY, PAIR, Document, Number, Whole
from rabiesjax.formats.schemas.models import SavedModel, check_model


class SavedClaim(TypedDict):
    where: str
    subject: str
    printed: str
    ours: Number | str
    test: str
    agrees: bool
    reason: str
    adjusted: Number | str
    adjusted_agrees: bool | None
    counterexample: NotRequired[dict[str, float] | None]
    """The parameters and the state that a search found."""


class SavedPanel(TypedDict):
    """Lines over `x`, or with `bars` a group of bars for each name in `x`. `points` are pairs of lists, x and y."""

    title: str
    x_label: str
    y_label: str
    x: Annotated[list[Number | str], NOT_EMPTY]
    series: dict[str, list[Number]]
    points: dict[str, Annotated[list[list[Number]], PAIR]]
    level: Number
    bars: bool
    log: bool


class SavedFigure(TypedDict):
    file: str
    """The stem of a file's name, which must stay inside the folder of results."""
    caption: str
    panels: Annotated[list[SavedPanel], NOT_EMPTY]


class ReproduceDocument(Document):
    kind: Literal["reproduce"]
    paper: str
    title: str
    citation: str
    caveat: str
    agreeing: Whole
    differing: Whole
    claims: list[SavedClaim]
    notes: list[str]
    figures: list[SavedFigure]
    model: NotRequired[SavedModel]
    simpler_model: NotRequired[SavedModel]
    """The model that the paper starts from, if it has two."""


def check_reproduce(document: ReproduceDocument) -> None:
    for model in filter(None, (document.get("model"), document.get("simpler_model"))):
        check_model(model)
    for i, figure in enumerate(document["figures"]):
        require_inside([figure["file"]], f"figures[{i}].file")
        for j, panel in enumerate(figure["panels"]):
            field = f"figures[{i}].panels[{j}]"
            require_lengths(panel["series"], panel["series"], len(panel["x"]), f"{field}.series")
            if not panel["bars"]:
                shape_of(panel["x"], f"{field}.x")
            for name, points in panel["points"].items():
                shape_of(points, f"{field}.points.{name}")
