"""The result of `sample`, for one place or many."""

from typing import TYPE_CHECKING, Annotated, Literal, NotRequired, TypeAlias, TypedDict

from rabiesjax.formats.requirements import require, require_known, require_names, require_shape, shape_of
from rabiesjax.formats.schemas.common import NOT_EMPTY, Column, Number, Share, Whole
from rabiesjax.formats.schemas.fits import Estimates, FitDocument, Fitted, check_fitted
from rabiesjax.formats.schemas.places import OfPlaces, check_places

ByChain: TypeAlias = Annotated[list[Column], NOT_EMPTY]


class SavedMarginal(TypedDict):
    mean: Number
    sd: Number
    low: Number
    median: Number
    high: Number
    r_hat: Number
    ess: Number
    ess_tail: Number


class SavedExplanation(TypedDict):
    """Chains that agree with one another, and their share of the probability."""

    chains: list[Whole]
    share: Share
    posterior: dict[str, SavedMarginal]


class BestFit(TypedDict):
    estimates: Estimates
    loss: float
    negative_log_likelihood: NotRequired[float]


class SampleStatistics(TypedDict):
    """By chain, then by draw, under ArviZ's names. A sampler may add its own."""

    lp: ByChain
    diverging: list[list[bool]]


class SavedChains(TypedDict):
    kind: Literal["sample"]
    posterior: dict[str, SavedMarginal]
    chains_agree: bool
    divergences: Whole
    reproduction_limited_by: list[str]
    warmup: Whole
    acceptance: float
    weights: list[Share]
    draws: dict[str, ByChain]
    sample_stats: SampleStatistics


class SampleDocument(Fitted, SavedChains):
    groups: list[SavedExplanation]
    missed_optima: list[dict[str, Number]]
    best: BestFit


class PlacesSampleDocument(OfPlaces, SavedChains):
    """Its estimates are medians, and its intervals are central ones."""


AnySample: TypeAlias = SampleDocument | PlacesSampleDocument


class _AnyFit(TypedDict):
    kind: Literal["fit", "sample"]


# msgspec takes no union of dicts. It checks only the key that tells them apart, and a check of ours goes on from there.
if TYPE_CHECKING:
    FitOrSample: TypeAlias = FitDocument | SampleDocument
else:
    FitOrSample = _AnyFit


def check_sample(sample: SampleDocument) -> None:
    check_fitted(sample)
    require_names(sample["best"]["estimates"], sample["parameters"], "best.estimates")
    require_known(sample["parameters"], sample["draws"], "parameters", "draws")
    _check_chains(sample)


def check_places_sample(sample: PlacesSampleDocument) -> None:
    check_places(sample)
    require_known(sample["estimates"], sample["draws"], "estimates", "draws")
    places = sample["problem"]["places"]
    by_place = [f"{name}[{place}]" for name in (*places["pooled"], *places["separate"]) for place in places["names"]]
    require_known(by_place, sample["draws"], "problem.places", "draws")
    _check_chains(sample)


def _check_chains(sample: SavedChains) -> None:
    require_names(sample["posterior"], sample["draws"], "posterior")
    shape = shape_of(sample["sample_stats"]["lp"], "sample_stats.lp")
    for key in ("draws", "sample_stats"):
        for name, values in sample[key].items():
            require_shape(values, shape, f"{key}.{name}")
    require_shape(sample["weights"], shape[:1], "weights")
    require(any(sample["weights"]), "weights", "Expected a weight above 0")
