"""A rolling backtest: refit on the counts before each origin, and score the forecast beside naive ones."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple, TypedDict

import numpy as np
import scipy

from rabiesjax.base.errors import ComputationError, InputError, check_name
from rabiesjax.base.notices import Notice, as_notice, with_code
from rabiesjax.base.wording import listed
from rabiesjax.engines.likelihoods import CountDistribution
from rabiesjax.forecasting.forecast import run_warnings
from rabiesjax.forecasting.origins import before, check_origin, ended_by, finest, known_at, place_cuts
from rabiesjax.forecasting.scores import (
    BAND_LEVEL,
    central_band,
    constant_mean,
    expected,
    interval_scores,
    log_scores,
    naive_likelihood,
    recent_level,
)
from rabiesjax.inference.chance.carrying_on import Track
from rabiesjax.inference.mcmc.differential_evolution import parameter_draws
from rabiesjax.inference.optimize.multistart import Fit, fit
from rabiesjax.inference.prediction import at_estimates
from rabiesjax.problem.caveats import caveats
from rabiesjax.problem.labels import series_frame
from rabiesjax.problem.problem import Problem
from rabiesjax.runtime.batching import Progress

NAIVE = {"constant_mean": constant_mean, "recent_level": recent_level}
_MARGIN = 2.0  # of the total log score: a smaller difference is called none
_FEW = 10

_Places = Mapping[str, np.ndarray]
_Forecasts = tuple[dict[str, CountDistribution], list[Notice]]
_Forecaster = Callable[[float, float, _Places], _Forecasts]
"""From an origin, an end and the periods to forecast. It is shown only the counts before the origin."""


class ScoredCount(NamedTuple):
    """One method's forecast of one count."""

    series: str
    origin: str
    method: str
    period: str
    time: float
    observed: float
    expected: float
    low: float
    high: float
    log_score: float
    interval_score: float


class _Scores(TypedDict):
    log_score: float
    interval_score: float
    absolute_error: float
    coverage: float
    inside: int
    counts: int


class Refit(TypedDict):
    origin: str
    time: float
    training_counts: int
    estimates: dict[str, float]
    converged: bool
    scores: dict[str, _Scores]


def backtest_content(
    problem: Problem,
    horizon: int | None,
    origins: int | None,
    starts: int,
    seed: int,
    refit: str = "each",
    progress: Progress | None = None,
) -> dict[str, object]:
    check_name(refit, ("each", "once"), "`refit`")
    if not isinstance(problem, Problem):
        raise InputError(f"backtest needs a Problem, such as load_recipe('ega'), not {problem!r}.")
    if isinstance(starts, list | tuple | dict):
        raise InputError("`starts` must be a number here, since chosen starts may come from the hidden counts.")
    horizon, cuts = place_cuts(problem, horizon, origins)
    clock, period = problem.clock, finest(problem).period
    times = clock.from_model(cuts, period)
    labels = [clock.label(float(time), period) for time in times]
    check_origin(problem, cuts[0], labels[0])
    frames = {name: series_frame(problem, name, points) for name, points in problem.points.items()}
    rows: list[ScoredCount] = []
    refits: list[Refit] = []
    collapses: list[Notice] = []
    for i, (origin, end) in enumerate(itertools.pairwise(cuts)):
        if not any(_held_out(problem, name, origin, end).size for name in problem.points):
            continue
        if refit == "each" or not refits:
            found = fit(before(problem, origin), starts, seed)
            forecaster = (_by_particles if problem.traits.process_noise else _by_estimates)(problem, found, origin)
        places = {name: _held_out(problem, name, origin, end) for name in problem.points}
        by_model, doubts = forecaster(origin, end, places)
        collapses += [doubt for doubt in doubts if doubt.details not in [one.details for one in collapses]]
        new = _rows(problem, by_model, places, origin, labels[i])
        rows += new
        refits.append(
            {
                "origin": labels[i],
                "time": times[i],
                "training_counts": found.problem.count,
                "estimates": found.estimates,
                "converged": found.converged,
                "scores": scores_of(new),
            }
        )
        if progress:
            progress(i + 1, len(cuts) - 1)
    content = judged(problem, rows, refits, frames, [*collapses, *map(as_notice, problem.warnings), *caveats(problem)])
    forecasts = [row._asdict() for row in rows]
    return content | {"forecasts": forecasts, "horizon": horizon, "refit": refit, "period": period, "seed": seed}


def judged(
    problem: Problem,
    rows: list[ScoredCount],
    refits: list[Refit],
    frames: Mapping[str, dict[str, object]],
    notices: list[Notice],
) -> dict[str, object]:
    """The verdict, and what it rests on."""
    scores = scores_of(rows)
    best = min(NAIVE, key=lambda method: scores[method]["log_score"])
    gain = scores[best]["log_score"] - scores["model"]["log_score"]
    wins = sum(one["scores"]["model"]["log_score"] < one["scores"][best]["log_score"] for one in refits)
    verdict = "worse" if gain < -_MARGIN else "better" if gain > _MARGIN and 2 * wins > len(refits) else "unclear"
    return {
        "name": problem.name,
        "verdict": verdict,
        "best_naive": best,
        "origins_won": wins,
        "scores": scores,
        "level": BAND_LEVEL,
        "origins": refits,
        "series": {
            name: frame | {"scores": scores_of([row for row in rows if row.series == name])}
            for name, frame in frames.items()
        },
        "time_axis": problem.clock.axis,
        "warnings": [*_warnings(problem, scores["model"], refits), *notices],
        "data_checksum": problem.data.checksum,
    }


def _held_out(problem: Problem, name: str, origin: float, end: float) -> np.ndarray:
    """The places of the counts whose periods end within the horizon."""
    points = problem.points[name]
    return np.flatnonzero(~ended_by(points.ends, origin) & ended_by(points.ends, end) & points.present)


def _by_estimates(problem: Problem, found: Fit, fitted: float) -> _Forecaster:
    def forecast(origin: float, end: float, places: _Places) -> _Forecasts:
        known = {name: known_at(points, origin) for name, points in problem.points.items()}
        return {name: one[places[name]] for name, one in at_estimates(found, known).items() if places[name].size}, []

    return forecast


def _by_particles(problem: Problem, found: Fit, fitted: float) -> _Forecaster:
    """Counts that come after the fit move the particles, and the weights of its draws."""
    draws, _ = parameter_draws(found)

    def forecast(origin: float, end: float, places: _Places) -> _Forecasts:
        known = {name: known_at(points, origin) for name, points in problem.points.items()}
        runs = Track.of(found.problem, known, draws, found.seed).run(fitted, origin, end, places)
        collapses = with_code(run_warnings(runs), "particles_collapsed")
        return {name: runs.reported(name) for name in places if places[name].size}, collapses

    return forecast


def _rows(
    problem: Problem, by_model: Mapping[str, CountDistribution], held_out: _Places, origin: float, label: str
) -> list[ScoredCount]:
    """A row for each method and held-out count."""
    rows = []
    for name, predicted in by_model.items():
        if not np.isfinite(predicted.mean).all():
            raise ComputationError(f"Fitted to the counts before {label}, the model cannot be solved beyond them.")
        places, known = held_out[name], known_at(problem.points[name], origin)
        observed = problem.points[name].values[places]
        frame = series_frame(problem, name, problem.points[name])
        likelihood = naive_likelihood(problem.observe[name].likelihood, problem.traits.process_noise)
        naive = {method: rule(likelihood, known.values[known.present], len(places)) for method, rule in NAIVE.items()}
        for method, forecast in {"model": predicted, **naive}.items():
            means, (low, high) = expected(forecast), central_band(forecast)
            scores, by_interval = log_scores(forecast, observed), interval_scores(forecast, observed)
            rows += [
                ScoredCount(
                    series=name,
                    origin=label,
                    method=method,
                    period=frame["labels"][place],
                    time=frame["times"][place],
                    observed=observed[i],
                    expected=float(means[i]),
                    low=low[i],
                    high=high[i],
                    log_score=scores[i],
                    interval_score=by_interval[i],
                )
                for i, place in enumerate(places)
            ]
    return rows


def scores_of(rows: list[ScoredCount]) -> dict[str, _Scores]:
    """By method: the total log score, the mean interval score and absolute error, and the share inside the band."""
    scores = {}
    for method in dict.fromkeys(row.method for row in rows):
        own = [row for row in rows if row.method == method]
        inside = sum(bool(row.low <= row.observed <= row.high) for row in own)
        scores[method] = _Scores(
            log_score=float(sum(row.log_score for row in own)),
            interval_score=float(np.mean([row.interval_score for row in own])),
            absolute_error=float(np.mean([abs(row.observed - row.expected) for row in own])),
            coverage=inside / len(own),
            inside=inside,
            counts=len(own),
        )
    return scores


def _warnings(problem: Problem, scores: _Scores, refits: list[Refit]) -> Iterator[Notice]:
    inside, counts = scores["inside"], scores["counts"]
    if scipy.stats.binom.cdf(inside, counts, BAND_LEVEL) < 0.05:
        text = f"The model's bands held only {inside} of {counts} counts, so it is surer than it should be."
        if not problem.traits.process_noise:
            text += (
                " They show the scatter of counts about one smooth run, without chance in the spread or the "
                "estimates' own uncertainty. Try --dynamics stochastic."
            )
        yield Notice("bands_too_narrow", text, inside=inside, counts=counts)
    if counts < _FEW or len(refits) == 1:
        basis = "one origin" if len(refits) == 1 else f"only {counts} counts"
        text = f"The verdict rests on {basis}, and another stretch of time could reverse it."
        yield Notice("short_backtest", text, origins=len(refits), counts=counts)
    if stalled := [one["origin"] for one in refits if not one["converged"]]:
        text = f"The refit did not converge at {listed(stalled)}. Raise --starts, or free fewer numbers."
        yield Notice("refit_not_converged", text, origins=stalled)
    if columns := [name for name, vary in problem.vary.items() if vary.kind == "column"]:
        text = (
            f"The columns for {listed(columns)} are taken as known after each origin. A real forecast would not have "
            "them, and the naive ones do not use them."
        )
        yield Notice("columns_taken_as_known", text, parameters=columns)
    if curves := [name for name, vary in problem.vary.items() if vary.kind in ("steps", "smooth")]:
        text = f"The times and any fixed values in the curves for {listed(curves)} are taken as known."
        yield Notice("curves_taken_as_known", text, parameters=curves)
    text = "Any bound, prior or fixed value that was chosen after seeing all the counts flatters the model."
    yield Notice("hindsight", text)
