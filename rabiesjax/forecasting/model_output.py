"""A forecast's samples and quantiles, as the forecast hubs of the hubverse take them (https://hubverse.io).

The quantiles are over the same runs as the bands that are shown. A sample is one of those runs, which are equally
likely, so it is the same run in every period, series and place.
"""

import datetime as dt
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from rabiesjax.base.conventions import TAIL
from rabiesjax.base.errors import InputError
from rabiesjax.cases import calendar as cal
from rabiesjax.cases.clock import Clock
from rabiesjax.engines.likelihoods import CountDistribution
from rabiesjax.formats.schemas.common import Number
from rabiesjax.formats.schemas.forecasts import ModelOutput, SavedTarget

LEVELS = (0.01, TAIL, *(twentieth / 20 for twentieth in range(1, 20)), 1 - TAIL, 0.99)
"""The 23 quantiles that hubs usually ask for. They hold the median and the ends of the band."""
USUAL_SAMPLES = 100
_MOST_VALUES = 300_000
"""Unless samples are asked for, only the total is saved of places that would need more numbers than this."""
_MOST_ASKED_FOR = 2_000_000
"""Of one series. Its file would be over 100 MB."""
_DIGITS = 6

Runs = Float[np.ndarray, "runs places periods"]


class Target(NamedTuple):
    """One series over the horizon."""

    series: str | None
    """None for all cases, reported or not."""
    dates: list[str | float]
    runs: Runs
    """All that the bands rest on."""
    samples: Runs


def check_size(samples: int, places: int, periods: int) -> None:
    """Before any work is done, refuse more samples than a result can hold."""
    most = _MOST_ASKED_FOR // (places * periods)
    if samples > most:
        raise InputError(
            f"{samples:,} samples of {places * periods:,} counts each are too many to save. Ask for at most {most:,}, "
            "or for a shorter horizon."
        )


def chosen_runs(runs: int, samples: int, random: np.random.Generator) -> np.ndarray:
    """One run from each of so many equal slices of them all (stratified sampling), in random order.

    Neighbouring runs share a draw of the parameters, so slices cover the draws evenly. A fixed stride would not do: it
    could fall in step with the runs that take the naive rule.
    """
    positions = (random.permutation(samples) + random.random(samples)) / max(samples, 1)
    return (positions * runs).astype(int)


def one_count_each(predicted: CountDistribution, random: np.random.Generator) -> Runs:
    """The reports of these runs. Series must share `random` and not its seed, or they would scatter in step."""
    mean = np.maximum(predicted.mean, 0) if predicted.family.counts else predicted.mean
    return predicted.family.draw(random, mean, predicted.noise)


def date_of(clock: Clock, time: float, is_end: bool) -> str | float:
    """The day of a model time, or the last day before it if a period ends there. Without a calendar it is a number."""
    if not clock.calendar:
        return float(clock.from_model(time))
    day = cal.to_date(float(clock.from_model(time, "day")))
    return (day - dt.timedelta(days=1) if is_end else day).isoformat()


def model_output(reference: str | float, targets: Sequence[Target], places: Sequence[str], whole: bool) -> ModelOutput:
    """`places` is empty for a single one. `whole` says to save each place, however large that makes the result."""
    values = len(places) * sum(len(target.dates) * (len(LEVELS) + len(target.samples)) for target in targets)
    kept = places if whole or values <= _MOST_VALUES else []
    saved = [entry for target in targets for entry in _by_place(target, kept)]
    return ModelOutput(reference_date=reference, levels=list(LEVELS), targets=saved)


def _by_place(target: Target, places: Sequence[str]) -> Iterator[SavedTarget]:
    """All places together, added up run by run, and then each of `places`."""
    yield _saved(target, None, target.runs.sum(axis=1), target.samples.sum(axis=1))
    for index, place in enumerate(places):
        yield _saved(target, place, target.runs[:, index], target.samples[:, index])


def _saved(target: Target, place: str | None, runs: np.ndarray, samples: np.ndarray) -> SavedTarget:
    quantiles = np.quantile(runs, LEVELS, axis=0, method="inverted_cdf")
    return SavedTarget(
        series=target.series, place=place, dates=target.dates, quantiles=_short(quantiles), samples=_short(samples)
    )


def _short(values: np.ndarray) -> list[list[Number]]:
    """Whole numbers without a decimal point, and others without the digits that are only noise."""
    return [
        [int(value) if value % 1 == 0 else float(f"{value:.{_DIGITS}g}") for value in row] for row in values.tolist()
    ]
