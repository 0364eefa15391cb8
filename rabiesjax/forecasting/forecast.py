"""A forecast from the state at the last count: the coming counts, whether rabies has gone, and alerts."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from rabiesjax.base.errors import InputError
from rabiesjax.base.notices import Notice
from rabiesjax.base.settings import as_count
from rabiesjax.base.stages import Stage
from rabiesjax.base.wording import listed
from rabiesjax.forecasting.freedom import SILENT_YEARS, freedom
from rabiesjax.forecasting.origins import finest
from rabiesjax.forecasting.scores import BAND_LEVEL, expected, quantiles, sampled
from rabiesjax.formats.migrations import correction_notices, warnings_of
from rabiesjax.inference.chance.carrying_on import Runs, Track
from rabiesjax.inference.mcmc.differential_evolution import DRAWS
from rabiesjax.inference.mcmc.draws import thinned
from rabiesjax.inference.prediction import extended_points
from rabiesjax.model.model import Model
from rabiesjax.problem.dated import label_at
from rabiesjax.problem.labels import series_frame
from rabiesjax.problem.observe import Points
from rabiesjax.problem.problem import Problem
from rabiesjax.problem.saved import check_unedited, problem_from_dict

_USUAL_HORIZON = {"year": 3, "half-year": 4, "quarter": 4, "month": 12, "week": 26, "day": 60}
BAND_LEVELS = [(1 - BAND_LEVEL) / 2, 0.5, (1 + BAND_LEVEL) / 2]
_FEWEST_EXPLAINING = 10
# These warnings concern only the fit's own tables.
_OF_TABLES = ("lasting_levels", "events_left_out", "seasons_averaged", "on_bound", "better_optimum_found")


class Drawn(NamedTuple):
    """A fit under chance, as a forecast or a plan needs it."""

    problem: Problem
    """It may hold newer counts than were fitted."""
    draws: dict[str, np.ndarray]
    fitted: float
    """The model time of the last count that was fitted."""
    warnings: tuple[Notice, ...]
    exact: bool = False
    """Whether the particle filter gave the draws."""


def checked_horizon(horizon: int | None, shortest: Points) -> int:
    return as_count(_USUAL_HORIZON.get(str(shortest.period), 12) if horizon is None else horizon, "horizon", 1, 1000)


def forecast_content(drawn: Drawn, horizon: int | None, seed: int, stage: Stage) -> dict[str, object]:
    problem, now = drawn.problem, drawn.problem.counts_end
    shortest = finest(problem)
    horizon = checked_horizon(horizon, shortest)
    step = float(np.median(shortest.ends - shortest.starts))
    stage("Following the state through the counts")
    until = now + max(horizon * step, min(SILENT_YEARS * problem.clock.year, 260 * step))
    seed = as_count(seed, "seed", 0, 2**53)
    track = Track.of(problem, extended_points(problem, until), drawn.draws, seed, drawn.exact, fitted=drawn.fitted)
    end = track.place(now + horizon * step)
    at = {name: track.counted_at(name) for name in track.points}
    # A series with longer periods is forecast to the end of the one in which the horizon falls.
    ends = {name: own[min(int(np.searchsorted(own, end)), len(own) - 1)] for name, own in at.items()}
    kept = {name: np.flatnonzero((own > track.place(drawn.fitted)) & (own <= ends[name])) for name, own in at.items()}
    stage("Running on from the last count")
    runs = track.run(drawn.fitted, now, track.grid[max(ends.values())], kept)
    ahead = {name: at[name][kept[name]] > track.place(now) for name in kept}
    stage("Working out whether rabies has gone")
    free = freedom(runs, drawn.fitted, kept)
    cases = track.cases
    return {
        "name": problem.name,
        "origin": label_at(problem.clock, now),
        "horizon": horizon,
        "period": shortest.period,
        "level": BAND_LEVEL,
        "series": {name: _series(runs, name, kept[name], ahead[name]) for name in problem.points if ahead[name].any()},
        "cases": None if cases is None else _cases(runs, cases, kept[cases], ahead[cases]),
        "counts": {name: series_frame(problem, name, own) for name, own in problem.points.items()},
        "new_counts": sum(int(track.points[name].present[kept[name]].sum()) for name in problem.points),
        **free,
        "alerts": [alert for name in problem.points for alert in _alerts(runs, name, kept[name])],
        "time_axis": problem.clock.axis,
        "seed": seed,
        "warnings": [*run_warnings(runs), *held_warnings(problem), *drawn.warnings],
    }


def _periods(track: Track, name: str, places: np.ndarray) -> dict[str, Any]:
    clock, points = track.problem.clock, track.points[name]
    times = clock.from_model(points.starts[places], points.period)
    return {"times": times, "labels": [clock.label(time, points.period) for time in times]}


def _series(runs: Runs, name: str, kept: np.ndarray, ahead: np.ndarray) -> dict[str, object]:
    reported = runs.reported(name)[:, ahead]
    low, median, high = quantiles(reported, BAND_LEVELS)
    totals = sampled(reported).sum(axis=1)
    total_low, _, total_high = np.quantile(totals, BAND_LEVELS, method="inverted_cdf")
    total = {"mean": expected(reported).sum(), "low": total_low, "high": total_high}
    return _periods(runs.track, name, kept[ahead]) | {
        "mean": expected(reported),
        "median": median,
        "low": low,
        "high": high,
        "total": total if runs.track.observe[name].flow else None,
    }


def _cases(runs: Runs, name: str, kept: np.ndarray, ahead: np.ndarray) -> dict[str, object]:
    """Reported or not."""
    true = runs.true_numbers(name)[:, ahead]
    low, median, high = np.quantile(true, BAND_LEVELS, axis=0, method="inverted_cdf")
    total_low, _, total_high = np.quantile(true.sum(axis=1), BAND_LEVELS, method="inverted_cdf")
    total = {"mean": true.mean(axis=0).sum(), "low": total_low, "high": total_high}
    bands = {"mean": true.mean(axis=0), "median": median, "low": low, "high": high, "total": total}
    return _periods(runs.track, name, kept[ahead]) | bands


def _alerts(runs: Runs, name: str, kept: np.ndarray) -> Iterator[Mapping[str, object]]:
    """The newer counts that were improbably high, given all before them. So is any that ends a silent year."""
    track, points, at = runs.track, runs.track.points[name], runs.track.counted_at(name)
    for column, period in enumerate(kept):
        if not (count := points.values[period]) > 0:
            continue
        predicted = runs.reported(name, runs.chosen(at[period] - 1))[:, column : column + 1]
        draws = sampled(predicted)
        chance = float(np.mean(draws >= count))
        ends_silence = name in track.problem.of_rabies and follows_silent_year(points, period, track.problem.clock.year)
        if chance < (1 - BAND_LEVEL) / 2 or ends_silence:
            when = _periods(track, name, kept[column : column + 1])
            yield {
                "series": name,
                "time": when["times"][0],
                "period": when["labels"][0],
                "observed": count,
                "expected": expected(predicted)[0],
                "probability": chance,
                "ends_silence": ends_silence,
            }


def follows_silent_year(points: Points, period: int, year: float) -> bool:
    before = (points.starts < points.starts[period]) & (points.ends > points.starts[period] - 0.999 * year)
    return bool(points.starts[0] <= points.starts[period] - 0.999 * year and np.all(points.values[before] == 0))


def run_warnings(runs: Runs) -> Iterator[Notice]:
    """Where the particles could not follow the counts."""
    track = runs.track
    lost = [track.points[name].starts[runs.fewest_explaining(name) < _FEWEST_EXPLAINING] for name in track.points]
    if (starts := np.concatenate(lost)).size:
        when = label_at(track.problem.clock, starts.max())
        text = (
            f"Almost no run could explain the count of {when}, so the state from which this carries on may be far out. "
            "Fit again with all the counts. If this stays, try the negative_binomial likelihood, or a drift."
        )
        yield Notice("particles_collapsed", text, counts=len(starts), last=when)
    elif runs.fitted < runs.span.now and runs.weights(int(runs.span.now)).effective < len(runs.found.failed) / 25:
        text = "The newer counts suit few of the fit's draws, so its parameters are out of date. Fit again with them."
        yield Notice("refit_needed", text)


def held_warnings(problem: Problem) -> Iterator[Notice]:
    if held := [name for name, entry in problem.vary.items() if entry.kind in ("column", "steps", "smooth")]:
        text = (
            f"Beyond the data, the last known values of {listed(held)} are taken to hold. To change them, use `plan`."
        )
        yield Notice("last_values_held", text, parameters=held)


def drawn_from(saved: Mapping[str, Any], model: Model | None) -> Drawn:
    """From the document of a fit or a sample."""
    problem = problem_from_dict(saved["problem"], model)
    check_by_chance(problem)
    if model is None:
        check_unedited(saved["problem"], problem.model)
    if saved["kind"] == "sample":
        draws = thinned({name: saved["draws"][name] for name in problem.free}, saved["weights"], DRAWS)
    else:
        draws = {name: np.array(saved["parameter_draws"][name], dtype=float) for name in problem.free}
    exact = saved.get("particle_check", {}).get("verdict") == "corrected"
    warnings = (*correction_notices(saved["problem"], problem.model), *passed_on(saved))
    return Drawn(problem, draws, problem.counts_end, warnings, exact)


def passed_on(saved: Mapping[str, Any]) -> tuple[Notice, ...]:
    """The warnings of a fit that also hold for what is computed from it."""
    warnings = warnings_of(saved)
    return tuple(notice.worded(f"From the fit: {notice}") for notice in warnings if notice.code not in _OF_TABLES)


def check_by_chance(problem: Problem) -> None:
    if not problem.traits.process_noise:
        raise InputError(
            "This starts from the state that the counts have shown, and a deterministic fit has none. Fit again "
            "with --dynamics stochastic."
        )
