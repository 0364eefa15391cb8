"""A backtest of many places. Every place's count is scored, and the rows are the totals of each period."""

import dataclasses
import itertools
from collections.abc import Mapping

import equinox as eqx
import numpy as np

from rabiesjax.base.errors import check_name
from rabiesjax.base.notices import Notice
from rabiesjax.cases.table import series_name
from rabiesjax.engines.likelihoods import CountDistribution
from rabiesjax.forecasting.backtest import NAIVE, Refit, ScoredCount, judged, scores_of
from rabiesjax.forecasting.origins import before, check_origin, ended_by, finest, place_cuts
from rabiesjax.forecasting.scores import (
    best_noise,
    central_band,
    interval_scores,
    log_scores,
    naive_likelihood,
)
from rabiesjax.inference.places.likelihood import predicted
from rabiesjax.inference.places.random_effects import fit_together
from rabiesjax.problem.places.places import Places
from rabiesjax.runtime.batching import Progress
from rabiesjax.runtime.stacking import Stacked
from rabiesjax.summaries.metapopulation import as_negative_binomial
from rabiesjax.summaries.places import place_caveats, total_frame

_MOST_TRIALS = 24


def _levels(past: np.ndarray, counts: bool) -> np.ndarray:
    """By place. A run of zeros counts as half a case."""
    totals = np.nansum(past, axis=1)
    return (np.maximum(totals, 0.5) if counts else totals) / np.maximum(np.sum(~np.isnan(past), axis=1), 1)


def _naive(likelihood: str, past: np.ndarray, ahead: int) -> dict[str, CountDistribution]:
    """Each place has its own level, and all share one scatter. The recent level is that of the last twelve periods."""
    counts, window = likelihood != "normal", max(1, min(max(ahead, 12), past.shape[1] // 2))
    cuts = np.unique(np.linspace(window, past.shape[1] - 1, _MOST_TRIALS).astype(int))
    rules = {
        "constant_mean": (_levels(past, counts), np.tile(_levels(past, counts)[:, None], len(cuts))),
        "recent_level": (
            _levels(past[:, -window:], counts),
            np.transpose([_levels(past[:, cut - window : cut], counts) for cut in cuts]),
        ),
    }
    found, present = {}, ~np.isnan(past[:, cuts])
    for method, (level, tried) in rules.items():
        noise = best_noise(likelihood, past[:, cuts][present], tried[present])
        found[method] = CountDistribution(likelihood, np.tile(level[:, None], ahead), noise)
    return found


def _blanked(engines: Stacked, template_ends: list[np.ndarray], origin: float) -> Stacked:
    def known(engines: Stacked) -> list[np.ndarray]:
        return [series.present for series in engines.tree.measurement.series]

    masks = [present & ended_by(ends, origin) for present, ends in zip(known(engines), template_ends, strict=True)]
    return eqx.tree_at(known, engines, masks)


def places_backtest(
    places: Places,
    horizon: int | None,
    origins: int | None,
    starts: int,
    seed: int,
    refit: str,
    progress: Progress | None,
) -> dict[str, object]:
    check_name(refit, ("each", "once"), "`refit`")
    longest = max(places.problems, key=lambda one: (one.counts_end, one.count))
    horizon, cuts = place_cuts(longest, horizon, origins)
    clock, period = longest.clock, finest(longest).period
    times = clock.from_model(cuts, period)
    labels = [clock.label(float(time), period) for time in times]
    check_origin(longest, cuts[0], labels[0])
    frames, ends = (
        {name: total_frame(places, name) for name in longest.observe},
        [one.ends for one in longest.points.values()],
    )
    rows: list[ScoredCount] = []
    refits: list[Refit] = []
    for i, (origin, end) in enumerate(itertools.pairwise(cuts)):
        if refit == "each" or not refits:
            earlier = places_before(places, origin)
            found = fit_together(earlier, starts, seed)
            engines = Stacked.of(places.engines(refinement=found.refinement))
        new = []
        for (name, points), forecast in zip(
            longest.points.items(),
            predicted(_blanked(engines, ends, origin), places.values(found.optimum.points)),
            strict=True,
        ):
            counts, past = places.counts(name), ended_by(points.ends, origin)
            hidden = np.flatnonzero(~past & ended_by(points.ends, end))
            likelihood = naive_likelihood(longest.observe[name].likelihood, longest.traits.process_noise)
            methods = {
                "model": as_negative_binomial(forecast[:, hidden]),
                **_naive(likelihood, counts[:, past], len(hidden)),
            }
            new += _scored(methods, counts[:, hidden], name, labels[i], frames[name], hidden) if hidden.size else []
        if new:
            rows += new
            estimates = {
                name: float(value) for name, value in found.optimum.roles.space.values(found.optimum.shared).items()
            }
            refits.append(
                Refit(
                    origin=labels[i],
                    time=times[i],
                    training_counts=sum(one.count for one in earlier.problems),
                    estimates={name: value for name, value in estimates.items() if name not in places.separate},
                    converged=found.optimum.converged,
                    scores=scores_of(new),
                )
            )
        if progress:
            progress(i + 1, len(cuts) - 1)
    text = (
        f"The scores are over the counts of all {len(places.names)} places, forecast by the moment filter at the "
        "estimates. The rows and the figure show their totals, whose bands take the places as independent."
    )
    content = judged(longest, rows, refits, frames, [Notice("places_summed", text), *place_caveats(places)])
    return content | {"forecasts": _totals(rows), "horizon": horizon, "refit": refit, "period": period, "seed": seed}


def places_before(places: Places, time: float) -> Places:
    tables = {}
    for name, problem in zip(places.names, places.problems, strict=True):
        blanked = {entry.column or own: entry.data for own, entry in before(problem, time).observe.items()}
        tables[name] = dataclasses.replace(
            problem.data,
            series={**problem.data.series, **{series_name(column): table[column] for column, table in blanked.items()}},
        )
    return places.with_tables(tables)


def _scored(
    methods: Mapping[str, CountDistribution],
    counts: np.ndarray,
    series: str,
    origin: str,
    frame: Mapping,
    hidden: np.ndarray,
) -> list[ScoredCount]:
    present = ~np.isnan(counts)
    observed, periods, rows = counts[present], hidden[np.nonzero(present)[1]], []
    for method in ("model", *NAIVE):
        forecast = methods[method][present]
        columns = (
            forecast.mean,
            *central_band(forecast),
            log_scores(forecast, observed),
            interval_scores(forecast, observed),
        )
        rows += [
            ScoredCount(series, origin, method, frame["labels"][period], frame["times"][period], *numbers)
            for period, *numbers in zip(periods, observed, *columns, strict=True)
        ]
    return rows


def _totals(rows: list[ScoredCount]) -> list[dict[str, object]]:
    """The ends of a total's band lie as far from its mean as those of its parts do, added in quadrature."""
    groups: dict[tuple[str, ...], list[ScoredCount]] = {}
    for row in rows:
        groups.setdefault(row[:4], []).append(row)
    totals = []
    for own in groups.values():
        observed, expected, low, high, log_score, interval_score = np.array([row[5:] for row in own]).T
        mean, reach = expected.sum(), np.linalg.norm(high - low) / 2
        total = own[0]._replace(
            observed=observed.sum(),
            expected=mean,
            low=max(mean - reach, min(low.sum(), mean)),
            high=mean + reach,
            log_score=log_score.sum(),
            interval_score=interval_score.mean(),
        )
        totals.append(total._asdict())
    return totals
