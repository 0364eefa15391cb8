"""Alerts: the counts that were improbably high, given all the counts before them.

A count is improbable if it lies above its prediction's band. So about one sound count in forty raises an alert.
"""

from collections.abc import Iterator
from operator import itemgetter

import numpy as np

from rabiesjax.base.conventions import TAIL
from rabiesjax.engines.likelihoods import CountDistribution
from rabiesjax.forecasting.scores import expected, sampled
from rabiesjax.formats.schemas.forecasts import SavedAlert
from rabiesjax.problem.observe import Points
from rabiesjax.problem.places.places import Places

_ALMOST = 0.999
"""Of a year, so that twelve months are one however their dates are rounded."""


def alerts_in(
    places: Places, series: str, period: int, predicted: CountDistribution, judged: np.ndarray | bool = True
) -> Iterator[SavedAlert]:
    """Those of one period. The first case after a year without any, in any place, is always one.

    Args:
        places: With the counts.
        series: The name of the series.
        period: The position of the period among the series' own.
        predicted: The distribution of its counts given the earlier ones, with the shape (runs, places).
        judged: For each place, whether to judge its count.
    """
    template, counts = places.template, places.counts(series)
    points, clock = template.points[series], template.clock
    shows_rabies = series in template.of_rabies
    ends_silence_everywhere = shows_rabies and _follows_silent_year(places.totals[series], period, clock.year)
    time = float(clock.from_model(points.starts[period], points.period))
    with_cases = np.flatnonzero(judged & (counts[:, period] > 0))
    if not with_cases.size:
        return
    predicted = predicted[:, with_cases]
    probabilities = np.mean(sampled(predicted) >= counts[with_cases, period], axis=0)
    for place, probability, mean in zip(with_cases, probabilities, expected(predicted), strict=True):
        if probability >= TAIL and not ends_silence_everywhere:
            continue
        here = points._replace(values=counts[place])
        alert = SavedAlert(
            series=series,
            time=time,
            period=clock.label(time, points.period),
            observed=counts[place, period],
            expected=mean,
            probability=probability,
            ends_silence=shows_rabies and _follows_silent_year(here, period, clock.year),
        )
        if places.are_many:
            alert["place"] = places.names[place]
        yield alert


def least_probable_first(alerts: list[SavedAlert]) -> list[SavedAlert]:
    """Of those that no run reached, the one furthest above its expectation comes first."""
    by_excess = sorted(alerts, key=lambda alert: alert["expected"] - alert["observed"])
    return sorted(by_excess, key=itemgetter("probability"))


def _follows_silent_year(points: Points, period: int, year: float) -> bool:
    """Whether every count of the year before that period was a zero. A missing one is not."""
    year_before = points.starts[period] - _ALMOST * year
    in_that_year = (points.starts < points.starts[period]) & (points.ends > year_before)
    return bool(points.starts[0] <= year_before and np.all(points.values[in_that_year] == 0))
