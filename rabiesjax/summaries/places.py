"""A fit of places as one document of plain data."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from rabiesjax.base.notices import Notice
from rabiesjax.base.stages import Stage
from rabiesjax.base.wording import listed
from rabiesjax.cases.read.messages import first_few
from rabiesjax.engines.likelihoods import CountDistribution
from rabiesjax.forecasting.calibration import calibration, calibration_warnings
from rabiesjax.inference.places.blocks import PLACE_DRAWS, BlockRuns, DrawnPlaces
from rabiesjax.inference.places.likelihood import predicted
from rabiesjax.inference.places.random_effects import PlacesFit
from rabiesjax.inference.profile.profiles import Profiles
from rabiesjax.inference.quantities import REPRODUCTION_NUMBER
from rabiesjax.models.loading import describe_used
from rabiesjax.problem.caveats import caveats, data_warnings
from rabiesjax.problem.dated import label_at
from rabiesjax.problem.labels import describe_free, series_frame
from rabiesjax.problem.places.places import Places, places_to_dict
from rabiesjax.problem.places.tables import doubts_by_place
from rabiesjax.runtime.dispatch import meanwhile
from rabiesjax.runtime.stacking import Stacked
from rabiesjax.summaries.metapopulation import exchanged, overall_number, place_alerts, place_numbers

LEVEL = 0.95
_TAILS = [(1 - LEVEL) / 2, (1 + LEVEL) / 2]
_DRAWS, _OVERALL_DRAWS = 1024, 128
_MOST_CALIBRATED = 3000  # counts

_Ends = tuple[float | None, float | None]


def places_content(fit: PlacesFit, seed: int, stage: Stage, profiles: Sequence[Profiles] = ()) -> dict[str, object]:
    """`profiles` are those of separable places, whose intervals they give."""
    places, optimum, random = fit.places, fit.optimum, np.random.default_rng(seed)
    template, roles, space = places.template, optimum.roles, optimum.roles.space
    stage("Finding the intervals")
    shared_draws, own_draws, log_spreads = optimum.draws(_DRAWS, random)
    draws, values = roles.points(shared_draws, own_draws), places.values(optimum.points)
    carried = places.values(np.vstack([optimum.points[None], draws[:: _DRAWS // PLACE_DRAWS][1:]]))
    drawn, now = DrawnPlaces(places, carried, fit.refinement), places.counts_end
    points = [dict(one.points) for one in places.problems]
    running = meanwhile(lambda: BlockRuns.of(drawn, points, now, {}, seed)) if template.traits.process_noise else None
    numbers = place_numbers(places, optimum.points, draws)
    forecasts = dict(
        zip(template.observe, predicted(Stacked.of(places.engines(refinement=fit.refinement)), values), strict=True)
    )
    stage("Following each place to its last count")
    runs = running and running.result()

    estimates = {
        name: float(value) for name, value in space.values(optimum.shared).items() if name not in places.separate
    }
    intervals = {name: _ends(places, name, shared_draws[:, space.names.index(name)]) for name in estimates}
    not_identified = [
        name
        for name, (low, high) in intervals.items()
        if high is None or (low is None and name not in template.noise_names)
    ]
    described = describe_free(template)
    for i, name in enumerate(places.pooled):
        estimates[f"{name}_spread"] = float(np.exp(optimum.log_spreads[i]))
        intervals[f"{name}_spread"] = tuple(np.exp(np.quantile(log_spreads[:, i], _TAILS)))
        scale = "in logs" if space.logs[space.names.index(name)] else "as a share of its bounds"
        described[f"{name}_spread"] = {
            "unit": "",
            "meaning": f"how far {name} differs between places, {scale}",
            "bounds": (0, 5),
        }
    overall = None
    if numbers is not None:
        overall = overall_number(places, numbers.estimates, values)
        some = range(0, _DRAWS, _DRAWS // _OVERALL_DRAWS)
        if places.links is None:
            overall_draws = numbers.draws[:, numbers.estimates.argmax()]
        else:
            overall_draws = np.array([overall_number(places, numbers.draws[i], places.values(draws[i])) for i in some])
        low, high = np.quantile(overall_draws, _TAILS)
        intervals[REPRODUCTION_NUMBER] = (min(low, overall), max(high, overall))

    main = next(iter(template.observe))
    true = (
        runs.seen.true[0][0][0]
        if runs
        else forecasts[main].mean / np.reshape(template.engine.measurement.series[0].share(values), (-1, 1))
    )
    last_year = template.counted_at(main) > now - template.clock.year + 1e-9
    years = now / template.clock.year
    taken, caused = (
        exchanged(places, numbers.estimates, np.asarray(true).sum(axis=1) / years, values) if numbers else (None, None)
    )
    alerts = [
        one for name in forecasts for one in place_alerts(places, name, forecasts[name], now - template.clock.year)
    ]
    counts, lapsed, rows = places.counts(main), places.lapsed, {}
    for i, place in enumerate(places.names):
        own = [*places.pooled, *places.separate]
        ends = {
            name: _ends(places, name, draws[:, i, space.names.index(name)], places.shares.get(name, np.ones(i + 1))[i])
            for name in own
        }
        number_ends = None if numbers is None else tuple(np.quantile(numbers.draws[:, i], _TAILS))
        if profiles:
            ends, number_ends = (
                {name: profiles[i].intervals[name] for name in own},
                profiles[i].intervals.get(REPRODUCTION_NUMBER),
            )
        rows[place] = {
            "reproduction_number": None if numbers is None else numbers.estimates[i],
            "estimates": {name: values[name][i] for name in own},
            "intervals": ends | ({REPRODUCTION_NUMBER: number_ends} if number_ends else {}),
            "negative_log_likelihood": optimum.score.loss[i],
            "reported": np.nansum(counts[i]),
            "reported_last_year": np.nansum(counts[i, last_year]),
            "true_cases": true[i].sum(),
            "true_cases_last_year": true[i, last_year].sum(),
            "probability_free": runs.free_by_place[i] if runs and place not in lapsed else None,
            "alerts": [one for one in alerts if one["place"] == place],
            "infections_from_elsewhere": None if taken is None else taken[i],
            "infections_caused_elsewhere": None if caused is None else caused[i],
        }
    negative_log_likelihood = float(optimum.score.loss.sum())
    return {
        "name": template.name,
        "estimates": estimates,
        "intervals": intervals,
        "not_identified": not_identified,
        "negative_log_likelihood": negative_log_likelihood,
        "loss": optimum.loss,
        "reproduction_number": overall,
        "reproduction_number_determined": numbers is not None and _is_determined(intervals[REPRODUCTION_NUMBER]),
        "reproduction_time": label_at(template.clock, max(one.last_time for one in places.problems)),
        "probability_free": runs.free_everywhere[0] if runs else None,
        "places": rows,
        "series": {name: summed_series(places, name, one) for name, one in forecasts.items()},
        "warnings": [
            *_warnings(fit, not_identified, forecasts, random, bool(profiles)),
            *(runs.warnings() if runs else ()),
        ],
        "level": LEVEL,
        "seed": seed,
        "start_count": profiles[0].fit.start_count if profiles else fit.starts,
        "data_checksum": template.data.checksum,
        "parameters": described,
        "time_axis": template.clock.axis,
        "model": describe_used(template.model),
        "problem": places_to_dict(places),
        "place_draws": carried,
        "refinement": fit.refinement,
    }


def _is_determined(ends: _Ends) -> bool:
    """The linear approximation behind an interval that spans a factor of four is not to be trusted."""
    return ends[0] is not None and ends[1] is not None and ends[0] < ends[1] < 4 * ends[0]


def _ends(places: Places, name: str, draws: np.ndarray, share: float = 1.0) -> _Ends:
    """From draws on one side of the cube. An end on a bound is open."""
    space, along = places.template.objective.space, np.quantile(draws, _TAILS)
    values = space.values(np.outer(np.clip(along, 0, 1), np.ones(len(space.names))))[name] * share
    return (float(values[0]) if along[0] > 0 else None, float(values[1]) if along[1] < 1 else None)


def total_frame(places: Places, name: str) -> dict[str, object]:
    """A series summed over the places that have a count."""
    counts, template = places.counts(name), places.template
    observed = np.where(np.isnan(counts).all(axis=0), np.nan, np.nansum(counts, axis=0))
    return series_frame(template, name, template.points[name]._replace(values=observed))


def summed_series(places: Places, name: str, forecast: CountDistribution) -> dict[str, object]:
    present = ~np.isnan(places.counts(name))
    return total_frame(places, name) | {"expected": np.sum(forecast.mean * (present | ~present.any(axis=0)), axis=0)}


def place_caveats(places: Places) -> Iterator[Notice]:
    doubts = {
        name: [*data_warnings(one), *caveats(one)] for name, one in zip(places.names, places.problems, strict=True)
    }
    yield from doubts_by_place(doubts)
    if lapsed := places.lapsed:
        text = (
            f"There is no count in the last year for {first_few(lapsed)}. What is said of such a place today rests on "
            "the model alone, and does not show that it is free of rabies."
        )
        yield Notice("places_lapsed", text, places=lapsed)


def _warnings(
    fit: PlacesFit,
    not_identified: list[str],
    forecasts: Mapping[str, CountDistribution],
    random: np.random.Generator,
    by_profiles: bool,
) -> Iterator[Notice]:
    places = fit.places
    if not fit.optimum.converged:
        text = "The search did not converge, so the estimates may not be an optimum. Share or fix more numbers."
        yield Notice("not_converged", text, outcome="STALLED")
    if not_identified:
        text = (
            f"The data do not determine {listed(not_identified)}: an interval reaches a search bound. "
            "Fix or give a prior."
        )
        yield Notice("not_determined", text, names=not_identified)
    calibrations = {}
    for name, forecast in forecasts.items():
        counts = places.counts(name)
        some = random.permutation(np.flatnonzero(~np.isnan(counts)))[:_MOST_CALIBRATED]
        flat = CountDistribution(forecast.likelihood, forecast.mean.ravel()[some], np.ravel(forecast.noise)[some])
        calibrations[name] = calibration(flat, counts.ravel()[some], random)
        expected, reported = float(forecast.mean[~np.isnan(counts)].sum()), float(np.nansum(counts))
        if forecast.family.counts and max(expected, reported) > 1.5 * min(expected, reported) + 10:
            text = (
                f"The fit misses the {name} counts: it expects {expected:,.0f} in all, "
                f"and {reported:,.0f} were reported."
            )
            yield Notice("total_missed", text, series=name, expected=expected, reported=reported)
    yield from calibration_warnings(calibrations)
    if not by_profiles:
        text = (
            "The intervals are normal approximations about the best fit. "
            "They are rough for a number with few counts behind it."
        )
        yield Notice("normal_intervals", text)
    if places.template.traits.process_noise:
        text = "No exact check of this fit is possible with many places. It is weakest for yearly counts near zero."
        yield Notice("places_unchecked", text)
    yield from place_caveats(places)
