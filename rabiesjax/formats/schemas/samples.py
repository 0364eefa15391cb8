"""The result of `sample`."""

from typing import TYPE_CHECKING, Annotated, Literal, TypeAlias, TypedDict

from rabiesjax.formats.requirements import require, require_known, require_names, require_shape, shape_of
from rabiesjax.formats.schemas.common import NOT_EMPTY, Column, Number, Share, Whole
from rabiesjax.formats.schemas.fits import Estimates, FitDocument, Fitted, check_fitted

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


class SampleStatistics(TypedDict):
    """By chain, then by draw, under ArviZ's names. A sampler may add its own."""

    lp: ByChain
    diverging: list[list[bool]]


class SampleDocument(Fitted):
    kind: Literal["sample"]
    posterior: dict[str, SavedMarginal]
    chains_agree: bool
    divergences: Whole
    groups: list[SavedExplanation]
    missed_optima: list[dict[str, Number]]
    reproduction_limited_by: list[str]
    warmup: Whole
    acceptance: float
    best: BestFit
    weights: list[Share]
    draws: dict[str, ByChain]
    sample_stats: SampleStatistics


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
    require_names(sample["posterior"], sample["draws"], "posterior")
    shape = shape_of(sample["sample_stats"]["lp"], "sample_stats.lp")
    for key in ("draws", "sample_stats"):
        for name, values in sample[key].items():
            require_shape(values, shape, f"{key}.{name}")
    require_shape(sample["weights"], shape[:1], "weights")
    require(any(sample["weights"]), "weights", "Expected a weight above 0")
