"""A rolling-origin backtest: refit on the counts before each origin, and score the forecast beside naive ones.

The forecast is the one that `forecast` makes, from the same draws and the same filter. Every hidden count of every
place is scored. The verdict compares total log scores.
"""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np
import scipy

from rabiesjax.base.conventions import LEVEL, TAILS
from rabiesjax.base.errors import InputError, check_name
from rabiesjax.base.notices import Notice, as_notice, with_code
from rabiesjax.base.wording import listed
from rabiesjax.engines.likelihoods import CountDistribution
from rabiesjax.forecasting.forecaster import Forecaster
from rabiesjax.forecasting.mixing import mixing_notices, past_counts, with_recent_level
from rabiesjax.forecasting.naive import NAIVE_RULES, naive_likelihood
from rabiesjax.forecasting.origins import check_origin, ended_by, finest, origin_times, places_before
from rabiesjax.forecasting.refit import fit_again
from rabiesjax.forecasting.scores import central_band, expected, interval_scores, log_scores, sampled
from rabiesjax.formats.schemas.checks import Method, SavedForecast, SavedOrigin, SavedScore
from rabiesjax.problem.caveats import caveats
from rabiesjax.problem.labels import series_frame
from rabiesjax.problem.places.caveats import place_caveats
from rabiesjax.problem.places.places import Places
from rabiesjax.problem.problem import Problem
from rabiesjax.runtime.batching import Progress

_MARGIN = 2.0
"""A smaller difference in the total log score is called none. It is a factor of about 7 in probability."""
_FEW_COUNTS = 10
"""A verdict on fewer hidden counts comes with a warning."""
_TOO_FEW_INSIDE = 0.05
"""The bands are called too narrow if sound ones would hold so few counts with less than this probability."""


class _Scored(NamedTuple):
    """One method's forecast of one series from one origin. Arrays have an entry for each hidden count, in any place."""

    series: str
    method: Method
    errors: np.ndarray
    inside: np.ndarray
    """Whether the count fell within its band."""
    log_scores: np.ndarray
    interval_scores: np.ndarray
    rows: list[SavedForecast]
    """One for each period, with the total of the places."""


def backtest_content(
    problem: Problem | Places,
    horizon: int | None,
    origins: int | None,
    starts: int,
    seed: int,
    refit: str = "each",
    progress: Progress | None = None,
) -> dict[str, object]:
    """The keys of a backtest's result. The arguments are those of `rabiesjax.backtest`."""
    check_name(refit, ("each", "once"), "`refit`")
    if not isinstance(problem, Problem | Places):
        raise InputError(f"backtest needs a Problem, such as load_recipe('ega'), not {problem!r}.")
    if isinstance(starts, list | tuple | dict):
        raise InputError("`starts` must be a number here, since chosen starts may come from the hidden counts.")
    places = Places.of(problem)
    template, shortest = places.template, finest(places.totals)
    horizon, cuts = origin_times(shortest, horizon, origins)
    clock, period = template.clock, shortest.period
    times = clock.from_model(cuts, period)
    labels = [clock.label(float(time), period) for time in times]
    check_origin(places, cuts[0], labels[0])

    scored: list[_Scored] = []
    by_origin: list[SavedOrigin] = []
    collapses: dict[str, Notice] = {}
    for index, (origin, end) in enumerate(itertools.pairwise(cuts)):
        hidden = _hidden_periods(places, origin, end)
        if not hidden:
            continue
        if refit == "each" or not by_origin:
            latest = fit_again(places_before(places, origin), starts, seed)
        forecaster = Forecaster.at_origin(latest.fitted, places.problems, origin, seed)
        ensemble = forecaster.filter(origin, end, hidden)
        collapses |= {str(notice): notice for notice in with_code(forecaster.warnings(ensemble), "particles_collapsed")}
        new = []
        for series, periods in hidden.items():
            complete = template.points[series].complete[periods]
            of_model = with_recent_level(ensemble.report_runs(series), places, series, origin, complete)
            forecasts = {"model": of_model, **_naive(places, series, origin, complete)}
            new += [_scored(places, series, periods, labels[index], *pair) for pair in forecasts.items()]
        scored += new
        by_origin.append(
            SavedOrigin(
                origin=labels[index],
                time=times[index],
                training_counts=sum(place.count for place in latest.fitted.places.problems),
                estimates=dict(latest.estimates),
                converged=latest.converged,
                particle_check=latest.particle_verdict,
                scores=_scores(new),
            )
        )
        if progress:
            progress(index + 1, len(cuts) - 1)

    scores = _scores(scored)
    return {
        "name": template.name,
        **_verdict(scores, by_origin),
        "scores": scores,
        "level": LEVEL,
        "origins": by_origin,
        "series": {
            series: series_frame(template, series, points)
            | {"scores": _scores([each for each in scored if each.series == series])}
            for series, points in places.totals.items()
        },
        "time_axis": clock.axis,
        "warnings": [*_warnings(template, scores["model"], by_origin), *collapses.values(), *_caveats(places)],
        "data_checksum": template.data.checksum,
        "forecasts": [row for each in scored for row in each.rows],
        "horizon": horizon,
        "refit": refit,
        "period": period,
        "seed": seed,
    }


def _hidden_periods(places: Places, origin: float, end: float) -> dict[str, np.ndarray]:
    """By series, the periods that end within the horizon and have a count in some place."""
    hidden = {
        series: np.flatnonzero(~ended_by(points.ends, origin) & ended_by(points.ends, end) & points.present)
        for series, points in places.totals.items()
    }
    return {series: periods for series, periods in hidden.items() if periods.size}


def _naive(places: Places, series: str, origin: float, complete: np.ndarray) -> dict[str, CountDistribution]:
    """`complete` has the share of each hidden period's reports that have come in."""
    problem, past = places.template, past_counts(places, series, origin)
    likelihood = naive_likelihood(problem.observe[series].likelihood, problem.traits.process_noise)
    forecasts = {method: rule(likelihood, past, len(complete)) for method, rule in NAIVE_RULES.items()}
    return {method: replace(forecast, mean=forecast.mean * complete) for method, forecast in forecasts.items()}


def _scored(
    places: Places, series: str, periods: np.ndarray, origin: str, method: str, forecast: CountDistribution
) -> _Scored:
    """The forecast's last two axes are (places, periods)."""
    counts = places.counts(series)[:, periods]
    place, column = np.nonzero(~np.isnan(counts))
    observed, by_count = counts[place, column], forecast[..., place, column]
    means, (low, high) = expected(by_count), central_band(by_count)
    by_log, by_interval = log_scores(by_count, observed), interval_scores(by_count, observed)

    in_period = (column[:, None] == np.arange(len(periods))).astype(float)
    if places.are_many:
        total_low, total_high = np.quantile(sampled(by_count) @ in_period, TAILS, axis=0, method="inverted_cdf")
    else:
        total_low, total_high = low, high
    frame = series_frame(places.template, series, places.totals[series])
    rows = [
        SavedForecast(
            series=series,
            origin=origin,
            method=cast(Method, method),
            period=frame["labels"][period],
            time=frame["times"][period],
            observed=observed[column == index].sum(),
            expected=means[column == index].sum(),
            low=total_low[index],
            high=total_high[index],
            log_score=by_log[column == index].sum(),
            interval_score=by_interval[column == index].mean(),
        )
        for index, period in enumerate(periods)
    ]
    inside = (low <= observed) & (observed <= high)
    return _Scored(series, cast(Method, method), np.abs(observed - means), inside, by_log, by_interval, rows)


def _scores(scored: list[_Scored]) -> dict[Method, SavedScore]:
    """By method: the total log score, the mean interval score and absolute error, and the share inside the band."""
    scores = {}
    for method in dict.fromkeys(each.method for each in scored):
        parts = [each for each in scored if each.method == method]
        inside = np.concatenate([part.inside for part in parts])
        scores[method] = SavedScore(
            log_score=float(np.concatenate([part.log_scores for part in parts]).sum()),
            interval_score=float(np.concatenate([part.interval_scores for part in parts]).mean()),
            absolute_error=float(np.concatenate([part.errors for part in parts]).mean()),
            coverage=float(inside.mean()),
            inside=int(inside.sum()),
            counts=len(inside),
        )
    return scores


def _verdict(scores: Mapping[Method, SavedScore], by_origin: list[SavedOrigin]) -> dict[str, object]:
    """To be better, the model must beat the best naive rule by the margin, and at most of the origins."""

    def gain(scores: Mapping[Method, SavedScore], rival: Method) -> float:
        return cast(float, scores[rival]["log_score"]) - cast(float, scores["model"]["log_score"])

    best = min((method for method in scores if method != "model"), key=lambda method: gain(scores, method))
    wins = sum(gain(origin["scores"], best) > 0 for origin in by_origin)
    verdict = "unclear"
    if gain(scores, best) < -_MARGIN:
        verdict = "worse"
    elif gain(scores, best) > _MARGIN and 2 * wins > len(by_origin):
        verdict = "better"
    return {"verdict": verdict, "best_naive": best, "origins_won": wins}


def _warnings(problem: Problem, score: SavedScore, by_origin: list[SavedOrigin]) -> Iterator[Notice]:
    inside, counts = score["inside"], score["counts"]
    if scipy.stats.binom.cdf(inside, counts, LEVEL) < _TOO_FEW_INSIDE:
        text = f"The model's bands held only {inside} of {counts} counts, so it is surer than it should be."
        if not problem.traits.process_noise:
            text += " They leave out chance in the spread. Try --dynamics stochastic."
        yield Notice("bands_too_narrow", text, inside=inside, counts=counts)
    if counts < _FEW_COUNTS or len(by_origin) == 1:
        basis = "one origin" if len(by_origin) == 1 else f"only {counts} counts"
        text = f"The verdict rests on {basis}, and another stretch of time could reverse it."
        yield Notice("short_backtest", text, origins=len(by_origin), counts=counts)
    if stalled := [origin["origin"] for origin in by_origin if not origin["converged"]]:
        text = f"The refit did not converge at {listed(stalled)}. Raise --starts, or free fewer numbers."
        yield Notice("refit_not_converged", text, origins=stalled)
    if faulted := [origin["origin"] for origin in by_origin if origin["particle_check"] == "disagree"]:
        text = (
            f"The particle filter disagrees with the refit for {listed(faulted)}, and could not correct it. "
            "`fit` would have warned against those forecasts. Use shorter periods if you have them."
        )
        yield Notice("refit_faulted", text, origins=faulted)
    if columns := [name for name, vary in problem.vary.items() if vary.kind == "column"]:
        text = (
            f"The columns for {listed(columns)} are taken as known after each origin. A real forecast would not have "
            "them, and the naive ones do not use them."
        )
        yield Notice("columns_taken_as_known", text, parameters=columns)
    if curves := [name for name, vary in problem.vary.items() if vary.kind in ("steps", "smooth")]:
        text = f"The times and any fixed values in the curves for {listed(curves)} are taken as known."
        yield Notice("curves_taken_as_known", text, parameters=curves)
    yield from mixing_notices(problem)
    text = "Any bound, prior or fixed value that was chosen after seeing all the counts flatters the model."
    yield Notice("hindsight", text)


def _caveats(places: Places) -> list[Notice]:
    if not places.are_many:
        return [*map(as_notice, places.template.warnings), *caveats(places.template)]
    text = (
        f"The scores are over the counts of all {len(places.names)} places. The rows and the figure show their totals."
    )
    return [Notice("places_summed", text), *place_caveats(places)]
