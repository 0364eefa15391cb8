"""A forecast for many places: their total, and each one's share."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, cast

import numpy as np

from rabiesjax.base.errors import InputError
from rabiesjax.base.notices import Notice, with_code
from rabiesjax.base.stages import Stage
from rabiesjax.cases.read.messages import first_few
from rabiesjax.cases.table import series_name
from rabiesjax.forecasting.forecast import (
    BAND_LEVELS,
    check_by_chance,
    checked_horizon,
    held_warnings,
    passed_on,
)
from rabiesjax.forecasting.origins import finest
from rabiesjax.forecasting.scores import BAND_LEVEL
from rabiesjax.formats.migrations import correction_notices
from rabiesjax.inference.places.blocks import BlockRuns, DrawnPlaces
from rabiesjax.inference.prediction import extended_points
from rabiesjax.model.model import Model
from rabiesjax.problem.dated import label_at
from rabiesjax.problem.newer.counts import with_newer_files
from rabiesjax.problem.newer.files import EVERYWHERE, NewerFile
from rabiesjax.problem.newer.overlap import Overlap
from rabiesjax.problem.places.places import Places, places_from_dict
from rabiesjax.problem.places.tables import aligned, doubts_by_place, positions
from rabiesjax.summaries.metapopulation import place_alerts
from rabiesjax.summaries.places import total_frame


def drawn_places(saved: Mapping[str, Any], model: Model | None) -> DrawnPlaces:
    places = places_from_dict(saved["problem"], model)
    check_by_chance(places.template)
    draws = {name: np.array(saved["place_draws"][name], dtype=float) for name in places.template.free}
    warnings = (*correction_notices(saved["problem"], places.template.model), *passed_on(saved))
    return DrawnPlaces(places, draws, saved["refinement"], warnings)


def with_newer_tables(drawn: DrawnPlaces, files: Sequence[NewerFile], overlap: Overlap | None = None) -> DrawnPlaces:
    """A place that the newer files lack has no newer counts, which is not the same as no cases."""
    places = drawn.places
    files = [_by_fitted_names(file, places) for file in files]
    found = with_newer_files(dict(zip(places.names, places.problems, strict=True)), files, overlap)
    given = {place for file in files for place in file.tables}
    vary = found.problems[next((name for name in places.names if name in given), places.names[0])].vary
    warnings = [
        *doubts_by_place({name: own for name, own in found.doubts.items() if name in given or own}),
        *found.warnings,
    ]
    if given != {EVERYWHERE} and (absent := [name for name in places.names if name not in given]):
        text = f"There is no newer row for {first_few(absent)}. The counts there are taken as missing, not as zero."
        warnings.append(Notice("places_absent", text, places=len(absent), names=absent))
    tables = aligned({name: problem.data for name, problem in found.problems.items()})
    places = dataclasses.replace(places, template=places.template.replace(vary=vary, free=places.template.free))
    return drawn._replace(places=places.with_tables(tables), warnings=(*warnings, *drawn.warnings))


def _by_fitted_names(file: NewerFile, places: Places) -> NewerFile:
    """A total that the fit left out is left out again, though a few periods are too few to show what it is."""
    if EVERYWHERE in file.tables:
        return file
    notes = with_code(places.template.data.notes, "total_place")
    totals = {series_name(name) for note in notes for name in cast(list[str], note.details["places"])}
    kept = [name for name in file.tables if series_name(name) not in totals]
    names = [places.names[position] for position in positions(kept, places.names, "the fit")]
    if not names or len(set(names)) < len(names):
        raise InputError(
            f"{file.first.source} must have each place of the fit under one name. Check its '{places.column}'."
        )
    return file._replace(tables={name: file.tables[given] for name, given in zip(names, kept, strict=True)})


def places_forecast(
    drawn: DrawnPlaces, fitted: float, horizon: int | None, seed: int, stage: Stage
) -> dict[str, object]:
    """`fitted` is the time of the last count that the fit saw."""
    places, template, now = drawn.places, drawn.places.template, drawn.places.counts_end
    shortest, random = finest(template), np.random.default_rng(seed)
    horizon = checked_horizon(horizon, shortest)
    until = now + (horizon - 0.5) * float(np.median(shortest.ends - shortest.starts))
    points = [extended_points(problem, until) for problem in places.problems]
    kept = {name: np.flatnonzero((own.starts > now - 1e-9) & (own.starts < until)) for name, own in points[0].items()}
    stage("Following each place to its last count, and running on")
    runs = BlockRuns.of(drawn, points, now, kept, seed)
    values = {name: own[:, :, None, None] for name, own in drawn.draws.items()}
    series, by_place = {}, {}
    for (name, own), measured, true in zip(
        points[0].items(), runs.engine.measurement.series, runs.found.predicted, strict=True
    ):
        if not kept[name].size:
            continue
        reports = measured.given(true, values)
        counts = reports.family.draw(random, *np.broadcast_arrays(reports.mean, reports.noise)).astype(float)
        counts = counts.transpose(1, 2, 0, 3).reshape(len(places.names), len(kept[name]), -1)
        times = template.clock.from_model(own.starts[kept[name]], own.period)
        series[name] = _bands(counts.sum(axis=0)) | {
            "times": times,
            "labels": [template.clock.label(time, own.period) for time in times],
            "total": _bands(counts.sum(axis=(0, 1))) if measured.is_flow else None,
        }
        by_place[name] = _bands(counts.sum(axis=1) if measured.is_flow else counts[:, -1])
    seen = zip(template.observe, runs.seen.predicted, strict=True)
    alerts = [alert for name, one in seen for alert in place_alerts(places, name, one[0], fitted)]
    lapsed = places.lapsed
    newer = {name: template.counted_at(name) > fitted + 1e-9 for name in template.observe}
    return {
        "name": template.name,
        "origin": label_at(template.clock, now),
        "horizon": horizon,
        "period": shortest.period,
        "level": BAND_LEVEL,
        "series": series,
        "cases": None,
        "counts": {name: total_frame(places, name) for name in template.observe},
        "new_counts": sum(int(np.sum(~np.isnan(places.counts(name)[:, own]))) for name, own in newer.items()),
        "probability_free": runs.free_everywhere[0],
        "probability_no_local": runs.free_everywhere[1],
        "silent_months": None,
        "silence": [],
        "alerts": sorted(alerts, key=lambda alert: float(alert["probability"])),  # type: ignore[arg-type]
        "places": {
            place: {
                "probability_free": None if place in lapsed else runs.free_by_place[i],
                "totals": {
                    name: {key: one[key][i] for key in ("mean", "low", "high")} for name, one in by_place.items()
                },
            }
            for i, place in enumerate(places.names)
        },
        "time_axis": template.clock.axis,
        "seed": seed,
        "warnings": [*runs.warnings(), *held_warnings(template), *drawn.warnings],
    }


def _bands(runs: np.ndarray) -> dict[str, Any]:
    """Over the last axis."""
    low, median, high = np.quantile(runs, BAND_LEVELS, axis=-1, method="inverted_cdf")
    return {"mean": runs.mean(axis=-1), "median": median, "low": low, "high": high}
