"""The result of `forecast`."""

from typing import Annotated, Literal, NotRequired, TypedDict

from rabiesjax.formats.requirements import require, require_known, require_lengths
from rabiesjax.formats.schemas.common import NOT_EMPTY, Axis, Judged, Number, Share, Whole, Words
from rabiesjax.formats.schemas.fits import SeriesFrame, check_frame

AHEAD = ("mean", "median", "low", "high")


class SavedTotal(TypedDict):
    mean: float
    median: NotRequired[float]
    low: float
    high: float


class SeriesAhead(TypedDict):
    times: Axis
    labels: list[str]
    mean: list[Number]
    median: list[Number]
    low: list[Number]
    high: list[Number]
    total: SavedTotal | None
    """Over the horizon. None for a series that counts a state."""


class SavedAlert(TypedDict):
    series: str
    time: float
    period: str
    observed: float
    expected: float
    probability: Share
    """Of a count at least this high, given the earlier ones."""
    ends_silence: bool
    place: NotRequired[str]


class PlaceAhead(TypedDict):
    probability_free: Share | None
    totals: dict[str, SavedTotal]
    """By series, over the horizon. For a series that counts a state, at its end."""


class SavedWaits(TypedDict):
    chances: Annotated[list[Share], NOT_EMPTY]
    months_to_95: float | None
    months_to_99: float | None
    limit: Share | None
    """Where the chance levels off, if it does within the months that were tried."""


class SavedSilence(TypedDict):
    """If no further case is reported, with this share reported since the last one."""

    reporting: float
    as_fitted: bool
    months: Axis
    free: SavedWaits
    no_local: SavedWaits


class SavedTarget(TypedDict):
    """One series in one place, over the horizon."""

    series: str | None
    """None for all cases, reported or not."""
    place: str | None
    """None for all places together, or for the only one."""
    dates: list[str | float]
    """The last day of each period. Times that are plain numbers stay numbers."""
    quantiles: list[list[Number]]
    """By level, and then by period."""
    samples: list[list[Number]]
    """By sample, and then by period. In every target, the same position is the same run."""


class ModelOutput(TypedDict):
    """What `model_output.csv` has in the hubverse's columns."""

    reference_date: str | float
    """The last day that the counts cover."""
    levels: list[Share]
    targets: list[SavedTarget]


class ForecastDocument(Judged):
    kind: Literal["forecast"]
    name: Words
    origin: str
    horizon: Whole
    period: str | float | None
    level: Share
    series: Annotated[dict[str, SeriesAhead], NOT_EMPTY]
    cases: SeriesAhead | None
    """All cases, reported or not."""
    counts: dict[str, SeriesFrame]
    new_counts: Whole
    probability_free: Share | None
    probability_no_local: Share | None
    silent_months: float | None
    silence: list[SavedSilence]
    alerts: list[SavedAlert]
    places: NotRequired[dict[str, PlaceAhead]]
    model_output: NotRequired[ModelOutput]
    """An unsound forecast has none."""
    time_axis: str
    seed: Whole
    refitted: NotRequired[bool]
    """Whether the newer counts had left the fit behind, so that it was made again with them."""


def check_forecast(document: ForecastDocument) -> None:
    require_known(document["series"], document["counts"], "series", "counts")
    for name, place in document.get("places", {}).items():
        require_known(document["series"], place["totals"], "series", f"places.{name}.totals")
    for name, frame in document["counts"].items():
        check_frame(frame, f"counts.{name}")
    for field, series in [
        *((f"series.{n}", one) for n, one in document["series"].items()),
        ("cases", document["cases"]),
    ]:
        if series is not None:
            require_lengths(series, ("labels", *AHEAD), len(series["times"]), field)
    for i, row in enumerate(document["silence"]):
        for key, waits in (("free", row["free"]), ("no_local", row["no_local"])):
            require_lengths(waits, ["chances"], len(row["months"]), f"silence[{i}].{key}")
    if "model_output" in document:
        _check_model_output(document["model_output"])


def _check_model_output(output: ModelOutput) -> None:
    for i, target in enumerate(output["targets"]):
        field, periods = f"model_output.targets[{i}]", len(target["dates"])
        require_lengths(target, ["quantiles"], len(output["levels"]), field)
        require_lengths(target, ["samples"], len(output["targets"][0]["samples"]), field)
        rows = [*target["quantiles"], *target["samples"]]
        require(all(len(row) == periods for row in rows), field, f"Expected {periods} values in each row")
