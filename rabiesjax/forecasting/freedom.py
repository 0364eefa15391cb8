"""Is it gone? The probability that no infected animal is left: now, and after more months without a case.

The probability now is the weighted share of the filter's particles that hold none. For the months to come, the filter
is run again with a zero for every count. Silence says more where more cases are found, so that is repeated for several
shares reported. Imports keep the probability below 1, however long the silence.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from rabiesjax.base.stages import Stage
from rabiesjax.engines.ensemble import Ensemble
from rabiesjax.forecasting.forecaster import Forecaster
from rabiesjax.forecasting.origins import ended_by
from rabiesjax.forecasting.scores import log_scores
from rabiesjax.formats.schemas.forecasts import SavedSilence, SavedWaits
from rabiesjax.problem.observe import Points
from rabiesjax.problem.problem import Problem

SILENT_YEARS = 5
"""How much more silence is looked into."""
_SURE, _VERY_SURE = 0.95, 0.99
"""The probabilities of freedom for which the wait is given."""
_DETECTIONS = (0.25, 0.5, 1.0, 2.0)
"""The shares reported that are tried, as multiples of the fit's."""
_PLAUSIBLE_SILENCE = 0.02
"""The probability of no case in the next period, below which silence is not looked into."""
_LEVELLED_RISE, _LEVELLED_SHARE = 0.002, 0.15
"""The probability has levelled off if its last year added less than this, plus this share of what it lacks of 1."""


class Freedom(NamedTuple):
    """All None where the engine cannot tell."""

    free: float | None = None
    no_local: float | None = None
    """The probability that no animal that was infected in these places is left."""
    silent_months: float | None = None
    """Since the last case."""
    silence: tuple[SavedSilence, ...] = ()


def freedom(forecaster: Forecaster, ensemble: Ensemble, kept: Mapping[str, np.ndarray], stage: Stage) -> Freedom:
    """`kept` are the periods that the ensemble kept. Keeping the same again spares a compilation."""
    if ensemble.free is None:
        return Freedom()
    stage("Working out whether rabies has gone")
    problem, now = forecaster.problem, ensemble.time
    free, no_local = ensemble.free_everywhere()
    if not problem.of_rabies:
        return Freedom(free, no_local)
    silent_months = round(12 * silence_before(problem, forecaster.fitted.latest.totals, now) / problem.clock.year, 1)
    rows = _table_of_silence(forecaster, ensemble, kept) if _silence_is_plausible(forecaster, ensemble, kept) else []
    return Freedom(free, no_local, silent_months, tuple(rows))


def silence_before(problem: Problem, points: Mapping[str, Points], time: float) -> float:
    """For how long zeros had come in since the last case among these points. A period without a count is no silence."""
    if not problem.of_rabies:
        return 0.0
    last_case = -np.inf
    for series in problem.of_rabies:
        counted_at = problem.counted_at(series)
        last_case = counted_at[ended_by(counted_at, time) & (points[series].values > 0)].max(initial=last_case)
    main = problem.of_rabies[0]
    counted_at = problem.counted_at(main)
    silent = points[main].present & (counted_at > last_case) & ended_by(counted_at, time)
    return float((points[main].ends - points[main].starts)[silent].sum())


def _silence_is_plausible(forecaster: Forecaster, ensemble: Ensemble, kept: Mapping[str, np.ndarray]) -> bool:
    """Whether each series might well have no case in its next period, in any place."""
    for series in forecaster.problem.of_rabies:
        ahead = np.flatnonzero(~ended_by(forecaster.counted_at(series)[kept[series]], ensemble.time))
        if not ahead.size:
            continue
        next_counts = ensemble.report_runs(series)[:, :, ahead[0]]
        if not next_counts.family.counts:
            return False
        surprise = log_scores(next_counts, np.zeros(len(forecaster.points))).sum()
        if np.exp(-surprise) <= _PLAUSIBLE_SILENCE:
            return False
    return True


def _table_of_silence(forecaster: Forecaster, ensemble: Ensemble, kept: Mapping[str, np.ndarray]) -> list[SavedSilence]:
    problem, now = forecaster.problem, ensemble.time
    main = list(forecaster.observe).index(problem.of_rabies[0])
    share = float(np.mean(forecaster.engines[0].measurement.series[main].share(ensemble.draws)))
    coming = [forecaster.counted_at(series)[forecaster.counted_between(series, now)] for series in problem.of_rabies]
    times = ensemble.grid[np.unique([ensemble.index_of(time) for time in np.concatenate([[now], *coming])])]
    months = np.round(12 * (times - now) / problem.clock.year, 1)
    silent, has_imports = forecaster.with_silence_after(now), _has_imports(ensemble, times[-1])
    rows = []
    for factor in _DETECTIONS:
        if share * factor > 1:
            continue
        in_silence = silent.filter(now, times[-1], kept, detection=factor, earlier=ensemble)
        free, no_local = np.transpose([in_silence.free_everywhere(time) for time in times])
        rows.append(
            SavedSilence(
                reporting=share * factor,
                as_fitted=factor == 1,
                months=months.tolist(),
                free=_waits(months, free, has_imports),
                no_local=_waits(months, no_local, has_imports),
            )
        )
    return rows


def _has_imports(ensemble: Ensemble, time: float) -> bool:
    """Whether infected animals arrive in the first place, under the first draw."""
    model = ensemble.processes[0].model_at({name: values[0, 0] for name, values in ensemble.draws.items()})
    flows = model.flows(time, model.initial, model.parameters)
    return any(np.any(flows[link.name].rate > 0) for link in model.links if link.imported)


def _waits(months: np.ndarray, probabilities: np.ndarray, has_imports: bool) -> SavedWaits:
    """When each level is first reached. Where imports level the probability off, the last year's is its limit."""
    last_year = months > months[-1] - 12
    year_before = (months > months[-1] - 24) & ~last_year
    limit = probabilities[last_year].mean()
    levelled = False
    if has_imports and year_before.any():
        rise = limit - probabilities[year_before].mean()
        levelled = rise < _LEVELLED_RISE + _LEVELLED_SHARE * (1 - limit)

    def wait_for(level: float) -> float | None:
        if levelled and limit < level:  # Any month above the level was the particles' noise.
            return None
        return next(iter(months[probabilities >= level]), None)

    return SavedWaits(
        chances=probabilities.tolist(),
        months_to_95=wait_for(_SURE),
        months_to_99=wait_for(_VERY_SURE),
        limit=limit if levelled else None,
    )
