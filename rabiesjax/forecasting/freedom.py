"""Is it gone? The chance that no carrier is left, now and after more silence, and how that rests on detection."""

from collections.abc import Mapping

import numpy as np

from rabiesjax.forecasting.scores import log_scores
from rabiesjax.inference.chance.carrying_on import Runs

SILENT_YEARS = 5
LEVELS = (0.95, 0.99)
_DETECTIONS = (0.25, 0.5, 1.0, 2.0)  # as multiples of the fit's
_PLAUSIBLE_SILENCE = 0.02  # the chance of no case in the next period, below which silence is not looked into
_LEVELLED = 0.002  # a rise in the last year below which more silence adds nothing


def freedom(runs: Runs, fitted: float, kept: Mapping[str, np.ndarray]) -> dict[str, object]:
    """`kept` are the periods that `runs` kept. Keeping the same again spares a compilation."""
    track, now = runs.track, int(runs.span.now)
    if not runs.engine.network.carriers:
        return {"probability_free": None, "probability_no_local": None, "silent_months": None, "silence": []}
    free, no_local = runs.free(now)
    year = track.problem.clock.year
    silent, rows = track.problem.of_rabies, []
    if _silence_is_plausible(runs, silent, kept):
        zeros = {name: np.where(track.counted_at(name) > now, 0.0, track.points[name].values) for name in silent}
        share = np.mean(runs.engine.measurement.series[list(track.points).index(silent[0])].share(track.history.draws))
        for factor in (factor for factor in _DETECTIONS if share * factor <= 1):
            own = track.run(fitted, track.grid[now], track.grid[-1], kept, values=zeros, detection=factor)
            rows.append({"reporting": share * factor, "as_fitted": factor == 1} | _through_silence(own, silent))
    silent_months = round(12 * track.problem.silence_before(track.grid[now]) / year, 1)
    return {
        "probability_free": free,
        "probability_no_local": no_local,
        "silent_months": silent_months if silent else None,
        "silence": rows,
    }


def _silence_is_plausible(runs: Runs, silent: list[str], kept: Mapping[str, np.ndarray]) -> bool:
    surprise = 0.0
    for name in silent:
        if (ahead := np.flatnonzero(runs.track.counted_at(name)[kept[name]] > runs.span.now)[:1]).size:
            reported = runs.reported(name)[:, ahead]
            if not reported.family.counts:
                return False
            surprise = max(surprise, log_scores(reported, np.zeros(1))[0])
    return bool(silent) and surprise < -np.log(_PLAUSIBLE_SILENCE)


def _through_silence(runs: Runs, silent: list[str]) -> dict[str, object]:
    track, now = runs.track, int(runs.span.now)
    places = np.unique(np.concatenate([[now], *(track.counted_at(name) for name in silent)]))
    places = places[places >= now]
    months = np.round(12 * (track.grid[places] - track.grid[now]) / track.problem.clock.year, 1)
    chances = np.array([runs.free(place) for place in places])
    model = track.history.engine.process.model_at({name: own[0] for name, own in track.history.draws.items()})
    flows = model.flows(track.grid[-1], model.initial, model.parameters)
    imports = any(np.any(flows[link.name].rate > 0) for link in model.links if link.imported)
    return {
        "months": months,
        "free": _waits(months, chances[:, 0], imports),
        "no_local": _waits(months, chances[:, 1], imports),
    }


def _waits(months: np.ndarray, chances: np.ndarray, imports: bool) -> dict[str, object]:
    """When each level is first reached. Where imports have levelled the chance off, the last year's is its limit."""
    last_year, year_before = months > months[-1] - 12, (months > months[-1] - 24) & (months <= months[-1] - 12)
    limit = chances[last_year].mean()
    levelled = imports and year_before.any() and limit - chances[year_before].mean() < _LEVELLED + 0.15 * (1 - limit)
    reached = [(chances >= level) & (limit >= level or not levelled) for level in LEVELS]
    return {
        "chances": chances,
        "months_to_95": months[reached[0]][0] if reached[0].any() else None,
        "months_to_99": months[reached[1]][0] if reached[1].any() else None,
        "limit": limit if levelled else None,
    }
