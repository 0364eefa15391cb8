"""The result of `fit` for a recipe with [places]. Its kind is "fit" too; its `problem` has the key `places`."""

from typing import Annotated, Literal, NotRequired, TypedDict

from rabiesjax.formats.requirements import require, require_known, require_lengths, require_names, require_shape
from rabiesjax.formats.schemas.common import NOT_EMPTY, Ends, Judged, Number, Share, Whole, Words
from rabiesjax.formats.schemas.fits import SavedFree, SavedProblem, SeriesFrame, check_frame
from rabiesjax.formats.schemas.forecasts import SavedAlert
from rabiesjax.formats.schemas.models import SavedModel, check_model
from rabiesjax.formats.schemas.tables import check_table


class SavedLinks(TypedDict):
    sources: Annotated[list[Whole], NOT_EMPTY]
    targets: list[Whole]
    weights: list[float]
    distances: list[float]
    leaving: list[Share]


class SavedPlaces(TypedDict):
    """Lists are in the order of `names`."""

    column: str
    names: Annotated[list[str], NOT_EMPTY]
    pooled: list[str]
    separate: list[str]
    shares: dict[str, list[float]]
    given: dict[str, list[float]]
    series: dict[str, list[list[Number]]]
    links: SavedLinks | None
    coordinates: list[tuple[float, float]] | None
    outlines: list[list[Annotated[list[tuple[float, float]], NOT_EMPTY]]] | None
    spreads: NotRequired[dict[str, tuple[float, float]]]


class ProblemInPlaces(SavedProblem):
    """The problem of the first place, and how the others differ."""

    places: SavedPlaces


class SavedPlace(TypedDict):
    reproduction_number: Number
    """As though all its contacts were made at home."""
    estimates: dict[str, float]
    intervals: dict[str, Ends]
    negative_log_likelihood: Number
    reported: Number
    reported_last_year: Number
    true_cases: Number
    true_cases_last_year: Number
    probability_free: Share | None
    alerts: list[SavedAlert]
    infections_from_elsewhere: Number
    """In a year, on average."""
    infections_caused_elsewhere: Number


class SummedSeries(SeriesFrame):
    expected: list[Number]


class OfPlaces(Judged):
    """What a fit and a posterior of places have in common."""

    name: Words
    estimates: dict[str, float]
    """The shared numbers, the centres of the pooled ones, and their spreads."""
    intervals: dict[str, Ends]
    not_identified: list[str]
    negative_log_likelihood: float
    reproduction_number: Number
    """Of all places together."""
    reproduction_number_determined: bool
    reproduction_time: str
    probability_free: Share | None
    places: Annotated[dict[str, SavedPlace], NOT_EMPTY]
    series: Annotated[dict[str, SummedSeries], NOT_EMPTY]
    level: Share
    seed: Whole
    start_count: Whole
    data_checksum: str
    parameters: dict[str, SavedFree]
    time_axis: str
    model: SavedModel
    problem: ProblemInPlaces
    place_draws: dict[str, list[list[float]]]
    refinement: Whole


class PlacesDocument(OfPlaces):
    kind: Literal["fit"]


def check_places(document: OfPlaces) -> None:
    problem, saved = document["problem"], document["problem"]["places"]
    count, own = len(saved["names"]), [*saved["pooled"], *saved["separate"]]
    check_model(document["model"])
    check_table(problem["data"])
    require(list(document["places"]) == saved["names"], "places", "Expected the names in `problem.places`")
    require_known(document["estimates"], document["intervals"], "estimates", "intervals")
    require_known(document["estimates"], document["parameters"], "estimates", "parameters")
    with_number = [] if document["reproduction_number"] is None else ["reproduction_number"]
    require_known(with_number, document["intervals"], "reproduction_number", "intervals")
    for name, place in document["places"].items():
        require_names(place["estimates"], own, f"places.{name}.estimates")
        require_known(own, place["intervals"], "problem.places", f"places.{name}.intervals")
    for name, series in document["series"].items():
        check_frame(series, f"series.{name}")
        require_lengths(series, ["expected"], len(series["times"]), f"series.{name}")
    require_names(saved["series"], problem["data"]["series"], "problem.places.series")
    for name, rows in saved["series"].items():
        require_shape(rows, (count, len(problem["data"]["times"])), f"problem.places.series.{name}")
    for key in ("shares", "given"):
        require_lengths(saved[key], saved[key], count, f"problem.places.{key}")
    require_lengths(
        saved, [key for key in ("coordinates", "outlines") if saved.get(key) is not None], count, "problem.places"
    )
    if links := saved["links"]:
        require_lengths(links, ("targets", "weights", "distances"), len(links["sources"]), "problem.places.links")
        require_lengths(links, ["leaving"], count, "problem.places.links")
        require(max(*links["sources"], *links["targets"]) < count, "problem.places.links", "Expected places")
    require_names(document["place_draws"], problem["free"], "place_draws")
    for name, draws in document["place_draws"].items():
        require_shape(draws, (len(next(iter(document["place_draws"].values()))) or 1, count), f"place_draws.{name}")
