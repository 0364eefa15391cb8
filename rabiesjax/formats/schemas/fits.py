"""The result of `fit`, and what that of `sample` shares with it."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, NotRequired, TypeAlias, TypedDict

from msgspec import Meta

from rabiesjax.base.notices import NoticeRecord
from rabiesjax.formats.requirements import (
    require,
    require_known,
    require_lengths,
    require_names,
    require_shape,
    shape_of,
)
from rabiesjax.formats.schemas.analyses import SavedAnalysis, check_analysis, check_elasticities
from rabiesjax.formats.schemas.common import (
    NOT_EMPTY,
    Axis,
    Column,
    Ends,
    Judged,
    Number,
    PerPatch,
    Share,
    Whole,
    Words,
)
from rabiesjax.formats.schemas.models import SavedModel
from rabiesjax.formats.schemas.tables import SavedTable, check_table

Estimates: TypeAlias = Annotated[dict[str, float], NOT_EMPTY]
PRIOR_SCORES = tuple(step / 5 for step in range(-15, 16))
"""The normal scores at which a prior's quantiles are saved, for its figure."""
BANDS = ("expected", "low", "high", "count_low", "count_high")


class SavedEntry(TypedDict):
    """A recipe's table under [observe] or [vary]. Its other keys are checked as a recipe's are, when it is used."""

    data: NotRequired[SavedTable]
    in_script: NotRequired[list[str]]
    """The keys that held Python code, which is not saved."""


class SavedSolver(TypedDict):
    rtol: float
    atol: float
    max_steps: float
    method: Literal["auto", "explicit", "stiff"]


class SavedProblem(TypedDict):
    """A recipe with its counts, from which the problem is built again."""

    name: Words
    model: str | None
    """A bundled name or a file. None for a model that was built in a script."""
    probe: Number
    """A number that changes with the equations in the model's file."""
    parameters: dict[str, PerPatch]
    """None for a curve that was set in a script."""
    initial: dict[str, PerPatch]
    data: SavedTable
    observe: dict[str, SavedEntry]
    vary: dict[str, SavedEntry]
    pulse: list[dict[str, object]]
    change: list[dict[str, object]]
    free: dict[str, dict[str, object]]
    solver: SavedSolver
    start: object
    time_unit: str | None
    outlook: object
    compare: Words
    dynamics: NotRequired[str]
    priors: NotRequired[dict[str, dict[str, object]]]
    """Those of the reproduction numbers."""
    seasonal_means: NotRequired[dict[str, PerPatch]]
    """Of the parameters that are `Seasonal` curves, whose other numbers are in the model's file."""
    log_prior: NotRequired[bool]
    """Whether it had a prior from a script, whose code is not saved."""
    uncertain: NotRequired[dict[str, dict[str, object]]]
    stated: NotRequired[dict[str, float]]
    answered: NotRequired[list[str]]
    restated: NotRequired[list[str]]
    """The parameters that other numbers stand in for."""
    reading: NotRequired[dict[str, object]]
    warnings: NotRequired[list[str]]
    notices: NotRequired[list[NoticeRecord]]


class SavedFree(TypedDict):
    unit: Words
    meaning: str
    bounds: Ends
    prior: NotRequired[dict[str, str | Number] | None]
    prior_quantiles: NotRequired[
        Annotated[list[float], Meta(min_length=len(PRIOR_SCORES), max_length=len(PRIOR_SCORES))]
    ]


class SeriesFrame(TypedDict):
    """A series and its periods. The first `fitted` are those of the counts, and the others are the outlook."""

    unit: str
    compared_with: str
    likelihood: str
    own_likelihood_counts: NotRequired[bool]
    """For a likelihood of the user's own, whether it is for whole numbers."""
    fitted: Whole
    times: Axis
    labels: list[str]
    observed: list[Number]


class FittedSeries(SeriesFrame):
    """`low` and `high` show how unsure the fit is. The `count_` band adds the scatter of the counts."""

    expected: list[Number]
    low: list[Number]
    high: list[Number]
    count_low: list[Number]
    count_high: list[Number]
    residuals: list[Number]


class Fitted(Judged):
    """What a fit and a posterior have in common."""

    name: Words
    level: Share
    seed: Whole
    start_count: Whole
    reproduction_time: str | None
    seasonal: bool
    repeated_events: NotRequired[bool]
    reads_time: bool
    elasticities: dict[str, PerPatch] | None
    analysis: SavedAnalysis
    data_checksum: str
    parameters: dict[str, SavedFree]
    series: Annotated[dict[str, FittedSeries], NOT_EMPTY]
    time_axis: str
    model: SavedModel
    problem: SavedProblem
    process_noise: NotRequired[bool]
    """Whether cases arise at random in the model, so that each `expected` count is predicted from those before it."""


class FitHeadline(TypedDict):
    """What the table of groups shows of each fit."""

    estimates: Estimates
    intervals: dict[str, Ends]
    not_identified: list[str]
    negative_log_likelihood: float
    reproduction_number: Number
    reproduction_number_determined: bool


class SavedCurve(TypedDict):
    times: Axis
    values: list[PerPatch]
    low: list[PerPatch]
    high: list[PerPatch]


class PublishedValues(TypedDict):
    label: Words
    values: dict[str, Number]


class SavedProfile(TypedDict):
    estimate: Number
    determined: bool
    values: list[Number]
    rises: list[Number]


class SavedStarts(TypedDict):
    """Each search, best first."""

    loss: Column
    status: list[str]
    iterations: list[Number]
    initial: dict[str, list[Number]]
    estimates: dict[str, list[Number]]


class SavedTrueNumbers(SavedCurve):
    reported: list[Number]


class SavedCheckedPoint(TypedDict):
    """Negative log-likelihoods at the estimates, or where the free number `name` is at an end of its interval."""

    name: str | None
    value: Number
    moments: Number
    particles: Number
    standard_error: Number


class SavedParticleCheck(TypedDict):
    verdict: Literal["agree", "disagree", "corrected", "opened", "unclear"]
    particles: Whole
    points: Annotated[list[SavedCheckedPoint], NOT_EMPTY]
    doubtful: list[str]
    effective_draws: NotRequired[float]
    best_by_moments: NotRequired[float]
    """For a corrected fit, minus the moment filter's log-likelihood at the search's best point."""


class SavedCalibration(TypedDict):
    ranks: Annotated[list[Whole], NOT_EMPTY]
    inside: Whole
    counts: Whole
    p_value: Share


class FilterResults(TypedDict, total=False):
    """What filtering adds to a fit with process noise, which has all of these."""

    parameter_draws: dict[str, Axis]
    particle_check: SavedParticleCheck
    calibration: dict[str, SavedCalibration]
    true_numbers: dict[str, SavedTrueNumbers]
    reproduction_through_time: SavedCurve | None


class SavedHost(TypedDict):
    """A host's reproduction number if it infected only its own kind."""

    meaning: str
    estimate: float
    low: float
    high: float


class FitDocument(Fitted, FitHeadline, FilterResults):
    kind: Literal["fit"]
    hosts: NotRequired[dict[str, SavedHost] | None]
    """By their infectious states, where several hosts spread rabies."""
    loss: float
    aic: Number
    sum_of_squares: Number
    basic_reproduction_number: Number
    basic_reproduction_number_interval: Ends | None
    flat_directions: list[dict[str, Number]]
    varying: dict[str, SavedCurve]
    cut: float
    derived: list[str]
    compare: PublishedValues | None
    profiles: dict[str, SavedProfile]
    starts: SavedStarts


def check_frame(frame: SeriesFrame, field: str) -> None:
    require_lengths(frame, ("labels", "observed"), len(frame["times"]), field)
    require(frame["fitted"] <= len(frame["times"]), f"{field}.fitted", "Expected no more than there are times")
    counts = frame["observed"][: frame["fitted"]]
    require(any(count is not None for count in counts), f"{field}.observed", "Expected a count among the `fitted`")


def check_fitted(document: Fitted) -> None:
    check_analysis(document["analysis"], document["model"], "analysis.")
    check_elasticities(document["elasticities"], document["model"], "elasticities")
    check_table(document["problem"]["data"], "problem.data")
    require_names(document["problem"]["free"], document["parameters"], "problem.free")
    for name, series in document["series"].items():
        check_frame(series, f"series.{name}")
        require_lengths(series, BANDS, len(series["times"]), f"series.{name}")
        require_lengths(series, ["residuals"], series["fitted"], f"series.{name}")


def check_fit(fit: FitDocument) -> None:
    check_fitted(fit)
    require_names(fit["estimates"], fit["parameters"], "estimates")
    require_known(fit["estimates"], fit["profiles"], "estimates", "profiles")
    with_interval = list(fit["intervals"])
    if fit["basic_reproduction_number_interval"]:
        with_interval.append("basic_reproduction_number")
    require_known(fit["profiles"], with_interval, "profiles", "intervals")
    for name, profile in fit["profiles"].items():
        require_lengths(profile, ["rises"], len(profile["values"]), f"profiles.{name}")
    require_known(fit["varying"], fit["model"]["parameters"], "varying", "model.parameters")
    for name, curve in fit["varying"].items():
        patches = shape_of(curve["values"], f"varying.{name}.values")[1:]
        for key in ("values", "low", "high"):
            require_shape(curve[key], (len(curve["times"]), *patches), f"varying.{name}.{key}")
    require_lengths(fit["starts"], ("status", "iterations"), len(fit["starts"]["loss"]), "starts")
    if fit.keys() & (FilterResults.__optional_keys__ - {"parameter_draws"}):  # Any fit may have draws.
        _check_filter_results(fit)


def _check_filter_results(fit: FitDocument) -> None:
    for key in FilterResults.__annotations__:
        require(key in fit, key, "Expected in a fit with stochastic dynamics")
    draws = fit["parameter_draws"]
    require_names(draws, fit["parameters"], "parameter_draws")
    require_lengths(draws, list(draws), len(next(iter(draws.values()))), "parameter_draws")
    for name, true_numbers in fit["true_numbers"].items():
        _check_curve(true_numbers, ("values", "low", "high", "reported"), f"true_numbers.{name}")
    if reproduction := fit["reproduction_through_time"]:
        _check_curve(reproduction, ("values", "low", "high"), "reproduction_through_time")


def _check_curve(curve: Mapping[str, Any], keys: Sequence[str], field: str) -> None:
    for key in keys:
        require_shape(curve[key], (len(curve["times"]),), f"{field}.{key}")
