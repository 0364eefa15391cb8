"""The results of `backtest` and `compare`."""

from typing import Annotated, Literal, NotRequired, TypeAlias, TypedDict

from msgspec import Meta

from rabiesjax.formats.requirements import require, require_known, require_names
from rabiesjax.formats.schemas.common import NOT_EMPTY, Number, Share, Warned, Whole, Words
from rabiesjax.formats.schemas.fits import SeriesFrame, check_frame

Method: TypeAlias = Literal["model", "constant_mean", "recent_level"]


class SavedScore(TypedDict):
    log_score: Number
    interval_score: NotRequired[Number]
    absolute_error: float
    coverage: Share
    inside: Whole
    counts: Whole


class SavedOrigin(TypedDict):
    origin: str
    time: float
    training_counts: Whole
    estimates: dict[str, Number]
    converged: bool
    particle_check: NotRequired[str | None]
    """The verdict on the refit, where it gets that check."""
    scores: dict[Method, SavedScore]


class ScoredSeries(SeriesFrame):
    scores: dict[Method, SavedScore]
    """Empty if none of its counts was hidden."""


class SavedForecast(TypedDict):
    series: str
    origin: str
    method: Method
    period: str
    time: float
    observed: float
    expected: Number
    low: Number
    high: Number
    log_score: Number
    interval_score: NotRequired[Number]


class BacktestDocument(Warned):
    kind: Literal["backtest"]
    name: Words
    verdict: Literal["better", "worse", "unclear"]
    best_naive: Method
    origins_won: Whole
    scores: dict[Method, SavedScore]
    horizon: Whole
    refit: NotRequired[Literal["each", "once"]]
    period: str | float | None
    level: Share
    origins: Annotated[list[SavedOrigin], NOT_EMPTY]
    series: dict[str, ScoredSeries]
    forecasts: Annotated[list[SavedForecast], NOT_EMPTY]
    time_axis: str
    seed: float
    data_checksum: str


class RankedFit(TypedDict):
    """The numbers of AICc are None where the counts are too few for it."""

    name: str
    negative_log_likelihood: Number
    free: Whole
    priors: list[str]
    aic: Number
    aicc: Number
    aic_difference: Number
    aic_weight: Number
    aicc_difference: Number
    aicc_weight: Number


class CompareDocument(Warned):
    kind: Literal["compare"]
    criterion: Literal["aic", "aicc"]
    best: str
    counts: Whole
    fits: Annotated[list[RankedFit], Meta(min_length=2)]
    """Best first."""


def check_backtest(document: BacktestDocument) -> None:
    scores = document["scores"]
    require_known(["model", document["best_naive"]], scores, "best_naive", "scores")
    for i, origin in enumerate(document["origins"]):
        require_names(origin["scores"], scores, f"origins[{i}].scores")
    for name, series in document["series"].items():
        check_frame(series, f"series.{name}")
    scored = [name for name, series in document["series"].items() if series["scores"]]
    require_known((row["series"] for row in document["forecasts"]), scored, "forecasts", "series")


def check_compare(document: CompareDocument) -> None:
    require_known([document["best"]], [fit["name"] for fit in document["fits"]], "best", "fits")
    key = f"{document['criterion']}_difference"
    for i, fit in enumerate(document["fits"]):
        require(fit.get(key) is not None, f"fits[{i}].{key}", "Expected `float`, got `null`")
