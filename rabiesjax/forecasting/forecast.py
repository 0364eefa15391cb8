"""A forecast from the last count: the coming counts, whether rabies has gone, and alerts on any newer counts.

The engine filters each draw of the parameters through all the counts, and runs on through the horizon. The bands are
quantiles over those runs, with a count drawn from each. Counts of many places are added up run by run.
"""

import functools
from collections.abc import Iterator, Mapping

import numpy as np

from rabiesjax.base.conventions import BAND, LEVEL
from rabiesjax.base.notices import Notice
from rabiesjax.base.settings import as_count
from rabiesjax.base.stages import Stage
from rabiesjax.base.trust import gravest_first
from rabiesjax.base.wording import listed
from rabiesjax.engines.ensemble import Ensemble
from rabiesjax.engines.likelihoods import CountDistribution
from rabiesjax.forecasting.alerts import alerts_in, least_probable_first
from rabiesjax.forecasting.fitted import Fitted
from rabiesjax.forecasting.forecaster import Forecaster
from rabiesjax.forecasting.freedom import SILENT_YEARS, freedom
from rabiesjax.forecasting.inputs import inputs_of, most_worth_knowing
from rabiesjax.forecasting.mixing import mixing_notices, with_recent_level
from rabiesjax.forecasting.model_output import (
    USUAL_SAMPLES,
    Target,
    check_size,
    chosen_runs,
    date_of,
    model_output,
    one_count_each,
)
from rabiesjax.forecasting.origins import ended_by, finest
from rabiesjax.forecasting.scores import expected, sampled
from rabiesjax.formats.schemas.common import Narrowing
from rabiesjax.formats.schemas.forecasts import PlaceAhead, SavedAlert, SavedTotal, SeriesAhead
from rabiesjax.problem.dated import label_at
from rabiesjax.problem.labels import series_frame
from rabiesjax.problem.places.places import Places
from rabiesjax.problem.problem import Problem

_USUAL_HORIZON = {"year": 3, "half-year": 4, "quarter": 4, "month": 12, "week": 26, "day": 60}
_OTHER_HORIZON, _LONGEST_HORIZON = 12, 1000
_MOST_SAMPLES = 10_000
_MOST_SILENT_PERIODS = 260
"""Five years of weeks. Daily counts look less far into silence."""


def forecast_content(
    fitted: Fitted, horizon: int | None, seed: int, stage: Stage, samples: int | None = None
) -> dict[str, object]:
    """The keys of a forecast's result. `horizon` counts the periods of the series that has the shortest."""
    places, problem, now = fitted.latest, fitted.latest.template, fitted.latest.counts_end
    shortest = finest(places.totals)
    if horizon is None:
        horizon = _USUAL_HORIZON.get(str(shortest.period), _OTHER_HORIZON)
    horizon, seed = as_count(horizon, "horizon", 1, _LONGEST_HORIZON), as_count(seed, "seed", 0, 2**53)
    sample_count = USUAL_SAMPLES if samples is None else as_count(samples, "samples", 0, _MOST_SAMPLES)
    if samples is not None:
        check_size(sample_count, len(places.names), horizon)
    step = float(np.median(shortest.ends - shortest.starts))
    reach = horizon * step
    if problem.traits.process_noise:
        reach = max(reach, min(SILENT_YEARS * problem.clock.year, _MOST_SILENT_PERIODS * step))

    stage("Following the state through the counts, and running on")
    forecaster = Forecaster.of(fitted.drawn(np.random.default_rng(seed)), now + reach, seed)
    ends = _ends(forecaster, now + horizon * step)
    kept = {series: _newer_or_coming(forecaster, series, now, end) for series, end in ends.items()}
    ensemble = forecaster.filter(now, max(ends.values()), kept)
    is_gone = freedom(forecaster, ensemble, kept, stage)

    coming = {series: _Coming(forecaster, ensemble, series, kept[series]) for series in kept}
    reports = {series: coming[series].reports() for series in problem.observe if coming[series].periods.size}
    cases = None if forecaster.all_cases is None else coming[forecaster.all_cases]
    cases = cases if cases and cases.periods.size else None
    warnings = [*forecaster.warnings(ensemble), *_caveats(problem), *forecaster.fitted.warnings]
    content: dict[str, object] = {
        "name": problem.name,
        "origin": label_at(problem.clock, now),
        "horizon": horizon,
        "period": shortest.period,
        "level": LEVEL,
        "series": {series: coming[series].summed(*runs) for series, runs in reports.items()},
        "cases": cases.summed(*cases.true_numbers()) if cases else None,
        "counts": {series: series_frame(problem, series, points) for series, points in places.totals.items()},
        "new_counts": sum(int(forecaster.unseen(series).sum()) for series in kept),
        "probability_free": is_gone.free,
        "probability_no_local": is_gone.no_local,
        "silent_months": is_gone.silent_months,
        "silence": is_gone.silence,
        "alerts": least_probable_first(list(_alerts(forecaster, ensemble, kept))),
        "inputs": inputs_of(fitted.places, fitted.intervals),
        "find_out": (cases or coming[next(iter(reports))]).most_worth_knowing(),
        "refitted": False,
        "time_axis": problem.clock.axis,
        "seed": seed,
        "warnings": warnings,
    }
    if places.are_many:
        totals = {series: coming[series].by_place(*runs) for series, runs in reports.items()}
        content["places"] = _by_place(fitted, ensemble, totals)
    if not gravest_first(warnings, "unsound"):  # A hub's columns have no room for a verdict.
        random = np.random.default_rng(seed).spawn(1)[0]
        chosen = chosen_runs(len(ensemble) * ensemble.particles, sample_count, random)
        targets = [coming[series].target_of_reports(runs, chosen, random) for series, (runs, _) in reports.items()]
        targets += [cases.target_of_true_numbers(chosen)] if cases else []
        names = places.names if places.are_many else []
        content["model_output"] = model_output(_last_day(places), targets, names, whole=samples is not None)
    return content


def _ends(forecaster: Forecaster, horizon_end: float) -> dict[str, float]:
    """When each series' last forecast count is known. One with longer periods is forecast for whole ones."""
    times = {series: forecaster.counted_at(series) for series in forecaster.observe}
    grid = np.concatenate(list(times.values()))
    end = grid[np.abs(grid - horizon_end).argmin()]  # Months differ in length, so the horizon may miss the grid.
    return {series: next(iter(counted[ended_by(end, counted)]), counted[-1]) for series, counted in times.items()}


def _last_day(places: Places) -> str | float:
    """The last that the counts cover. A state is counted as its day begins, and a flow up to the day before."""
    problem, now = places.template, places.counts_end
    states = [points for series, points in places.totals.items() if not problem.observe[series].flow]
    is_of_a_state = any(ended_by(now, points.starts[~np.isnan(points.values)]).any() for points in states)
    return date_of(problem.clock, now, is_end=not is_of_a_state)


def _newer_or_coming(forecaster: Forecaster, series: str, now: float, end: float) -> np.ndarray:
    """The periods to predict: those with a newer count to judge, and those of the horizon."""
    has_newer_count = forecaster.unseen(series).any(axis=0) & (forecaster.counted_at(series) > 0)
    return np.union1d(np.flatnonzero(has_newer_count), forecaster.counted_between(series, now, end))


class _Coming:
    """One series over the horizon. Its runs have the shape (runs, places, periods), and its means the last two axes."""

    def __init__(self, forecaster: Forecaster, ensemble: Ensemble, series: str, kept: np.ndarray) -> None:
        self._forecaster, self._ensemble, self._series = forecaster, ensemble, series
        self._is_ahead = ~ended_by(forecaster.counted_at(series)[kept], ensemble.time)
        self._is_flow = bool(forecaster.observe[series].flow)
        self.periods = kept[self._is_ahead]

    @functools.cached_property
    def _predicted(self) -> CountDistribution:
        """Of the reports in each run, after a share of the runs has taken the naive rule."""
        predicted = self._ensemble.report_runs(self._series)[:, :, self._is_ahead]
        return with_recent_level(predicted, self._forecaster.fitted.latest, self._series, self._ensemble.time)

    def reports(self) -> tuple[np.ndarray, np.ndarray]:
        """The runs and the means of the counts that will be reported."""
        return sampled(self._predicted), expected(self._predicted)

    def true_numbers(self) -> tuple[np.ndarray, np.ndarray]:
        """The same, reported or not."""
        runs = self._ensemble.true_runs(self._series)[:, :, self._is_ahead]
        return runs, runs.mean(axis=0)

    def target_of_reports(self, runs: np.ndarray, chosen: np.ndarray, random: np.random.Generator) -> Target:
        """With the `runs` that `reports` gave, and a sample from each of the ensemble's runs that was `chosen`."""
        return Target(self._series, self._dates(), runs, one_count_each(self._predicted[chosen], random))

    def target_of_true_numbers(self, chosen: np.ndarray) -> Target:
        runs, _ = self.true_numbers()
        return Target(None, self._dates(), runs, runs[chosen])

    def _dates(self) -> list[str | float]:
        """The last day of each period; or for a state, the day on which it is counted."""
        times = self._forecaster.counted_at(self._series)[self.periods]
        return [date_of(self._forecaster.problem.clock, time, is_end=self._is_flow) for time in times]

    def most_worth_knowing(self) -> Narrowing | None:
        """For the total of the true numbers."""
        ensemble = self._ensemble
        totals = self.true_numbers()[0].sum(axis=(1, 2)).reshape(len(ensemble), -1)
        draws = {name: values[ensemble.equally_likely()] for name, values in ensemble.draws.items()}
        return most_worth_knowing(self._forecaster.problem, draws, totals, "the coming cases")

    def summed(self, runs: np.ndarray, means: np.ndarray) -> SeriesAhead:
        """For all places together."""
        clock, points = self._forecaster.problem.clock, self._forecaster.periods(self._series)
        times = clock.from_model(points.starts[self.periods], points.period)
        low, median, high = _band(runs.sum(axis=1))
        return SeriesAhead(
            times=np.asarray(times).tolist(),
            labels=[clock.label(time, points.period) for time in times],
            mean=means.sum(axis=0).tolist(),
            median=median.tolist(),
            low=low.tolist(),
            high=high.tolist(),
            total=_total(runs.sum(axis=(1, 2)), means.sum()) if self._is_flow else None,
        )

    def by_place(self, runs: np.ndarray, means: np.ndarray) -> list[SavedTotal]:
        """Each place's total over the horizon; or for a state, its number at the end."""
        runs, means = (values.sum(axis=-1) if self._is_flow else values[..., -1] for values in (runs, means))
        return [_total(place_runs, mean) for place_runs, mean in zip(runs.T, means, strict=True)]


def _band(runs: np.ndarray) -> np.ndarray:
    """The lower end, the median and the upper end over the runs, each a number that some run had."""
    return np.quantile(runs, BAND, axis=0, method="inverted_cdf").astype(float)


def _total(runs: np.ndarray, mean: float) -> SavedTotal:
    low, median, high = _band(runs)
    return SavedTotal(mean=mean, median=median, low=low, high=high)


def _by_place(fitted: Fitted, ensemble: Ensemble, totals: Mapping[str, list[SavedTotal]]) -> dict[str, PlaceAhead]:
    """A place that has stopped reporting is given no probability of freedom."""
    free, lapsed = None if ensemble.free is None else ensemble.free_by_place(), fitted.latest.lapsed
    return {
        place: PlaceAhead(
            probability_free=None if free is None or place in lapsed else free[index],
            totals={series: by_place[index] for series, by_place in totals.items()},
        )
        for index, place in enumerate(fitted.latest.names)
    }


def _alerts(forecaster: Forecaster, ensemble: Ensemble, kept: Mapping[str, np.ndarray]) -> Iterator[SavedAlert]:
    """On the newer counts. Each is judged by the draws as they were weighted just before it came in."""
    for series in forecaster.problem.observe:
        has_new_cases = forecaster.unseen(series) & (forecaster.counts(series) > 0)
        counted_at = forecaster.counted_at(series)
        for column, period in enumerate(kept[series]):
            if has_new_cases[:, period].any():
                just_before = ensemble.grid[ensemble.index_of(counted_at[period]) - 1]
                predicted = ensemble.report_runs(series, given=just_before)[:, :, column]
                yield from alerts_in(forecaster.fitted.latest, series, period, predicted, has_new_cases[:, period])


def _caveats(problem: Problem) -> Iterator[Notice]:
    yield from mixing_notices(problem)
    if not problem.traits.process_noise:
        text = (
            "This carries on one smooth run for each draw of the parameters. It leaves out chance in the spread and "
            "what the last counts say of today's state, so its bands are likely too narrow, and it cannot say whether "
            "rabies has gone. For those, fit with --dynamics stochastic."
        )
        yield Notice("forecast_without_chance", text)
    if held := [name for name, entry in problem.vary.items() if entry.kind in ("column", "steps", "smooth")]:
        text = (
            f"Beyond the data, the last known values of {listed(held)} are taken to hold. To change them, use `plan`."
        )
        yield Notice("last_values_held", text, parameters=held)
