"""A fit of places as one document of plain data."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rabiesjax.base.conventions import LEVEL, TAILS
from rabiesjax.base.notices import Notice
from rabiesjax.base.stages import Stage
from rabiesjax.base.wording import listed, number
from rabiesjax.engines.ensemble import Ensemble
from rabiesjax.engines.likelihoods import CountDistribution
from rabiesjax.forecasting.alerts import alerts_in
from rabiesjax.forecasting.calibration import calibration, calibration_warnings
from rabiesjax.forecasting.fitted import LAPLACE_DRAWS, Fitted
from rabiesjax.forecasting.forecaster import Forecaster
from rabiesjax.forecasting.inputs import input_warnings, inputs_of, main_series, narrowing_of_true_numbers
from rabiesjax.forecasting.origins import ended_by
from rabiesjax.formats.schemas.places import SavedPlace
from rabiesjax.inference.places.likelihood import predicted
from rabiesjax.inference.places.random_effects import Optimum
from rabiesjax.inference.places.reproduction import PlaceNumbers, exchanged, overall_number, place_numbers
from rabiesjax.inference.places.search import LaplaceDraws, PlacesFit
from rabiesjax.inference.profile.profiles import Profiles
from rabiesjax.models.loading import describe_used
from rabiesjax.problem.caveats import next_remedy
from rabiesjax.problem.dated import label_at
from rabiesjax.problem.labels import describe_free, series_frame
from rabiesjax.problem.places.caveats import few_counts, place_caveats
from rabiesjax.problem.places.places import Places, places_to_dict
from rabiesjax.problem.places.tables import total_of
from rabiesjax.problem.places.vectors import SPREAD
from rabiesjax.problem.priors import Prior
from rabiesjax.problem.reproduction import REPRODUCTION_NUMBER
from rabiesjax.runtime.dispatch import meanwhile
from rabiesjax.runtime.stacking import Stacked

_OVERALL_DRAWS = 128
"""For how many draws the reproduction number of linked places is found."""
_MOST_CALIBRATED = 3000
"""How many counts, chosen at random, test the calibration."""
_WIDEST_DETERMINED = 4
"""The normal approximation behind an interval that spans a larger factor is not to be trusted."""
_RIVAL_NAMES = 3
"""By how many of its numbers a rival explanation is described."""
_MISSED_FACTOR, _MISSED_COUNTS = 1.5, 10
"""A total is missed if it is out by this factor, and by so many counts besides."""
_MOVES_NUMBER, _LEAST_REACH = 0.01, 0.05
"""A free number moves Re if its scatter, or at least so much of the cube, does by so much in logs."""
_SPREAD_BOUNDS = (0, 5)
"""What the tables show as the bounds of a spread. A fit's search stays inside them, and chains have none."""

Ends = tuple[float | None, float | None]
"""Of an interval. None is an end that the search bounds set."""


class OfPlace(NamedTuple):
    """What is inferred of the numbers that differ between the places, in one of them."""

    reproduction_number: float | None
    estimates: dict[str, float]
    intervals: dict[str, Ends]


class Inference(NamedTuple):
    """The estimates and intervals of many places, from a normal approximation or from chains."""

    estimates: dict[str, float]
    intervals: dict[str, Ends]
    not_identified: list[str]
    reproduction_number: float | None
    by_place: list[OfPlace]
    numbers_at_best: np.ndarray | None
    """Each place's reproduction number at the best single fit."""
    warnings: Sequence[Notice]


def places_content(fit: PlacesFit, seed: int, stage: Stage, profiles: Sequence[Profiles] = ()) -> dict[str, object]:
    """The keys of the result. `profiles` are those of separable places, whose intervals they give."""
    stage("Finding the intervals")
    random = np.random.default_rng(seed)
    laplace = fit.draws(LAPLACE_DRAWS, random)
    fitted = Fitted.of_places(fit, laplace)
    content = content_of(fit, fitted, lambda: _by_laplace(fit, laplace, profiles), seed, random, stage)
    return content | {"start_count": profiles[0].fit.start_count} if profiles else content


def content_of(
    fit: PlacesFit, fitted: Fitted, infer: Callable[[], Inference], seed: int, random: np.random.Generator, stage: Stage
) -> dict[str, object]:
    """What a fit and a posterior of places have in common. `infer` runs while the filter compiles.

    Expected counts, true cases and alerts are those of the best single fit, which is the first draw of `fitted`.
    """
    places, optimum = fit.places, fit.optimum
    template, now, values = places.template, places.counts_end, places.values(optimum.points)
    forecaster = Forecaster.of(fitted, until=0.0, seed=seed)
    filtering = meanwhile(lambda: forecaster.filter(now, now, {}))
    inferred = infer()
    engines = Stacked.of(places.engines(refinement=fit.refinement))
    one_step = dict(zip(template.observe, predicted(engines, values), strict=True))
    stage("Following each place to its last count")
    ensemble = filtering.result()

    intervals, overall = inferred.intervals, inferred.reproduction_number
    inputs = inputs_of(places, intervals)
    return {
        "name": template.name,
        "estimates": inferred.estimates,
        "intervals": intervals,
        "not_identified": inferred.not_identified,
        "negative_log_likelihood": float(optimum.score.loss.sum()),
        "loss": optimum.loss,
        "reproduction_number": overall,
        "reproduction_number_determined": overall is not None and _is_determined(intervals[REPRODUCTION_NUMBER]),
        "reproduction_time": label_at(template.clock, max(problem.last_time for problem in places.problems)),
        "probability_free": None if ensemble.free is None else ensemble.free_everywhere()[0],
        "places": _by_place(fit, inferred, one_step, ensemble),
        "series": {name: _summed_series(places, name, predictions) for name, predictions in one_step.items()},
        "warnings": [
            *inferred.warnings,
            *_warnings_on_counts(places, one_step, random),
            *forecaster.warnings(ensemble),
            *input_warnings(inputs),
        ],
        "inputs": inputs,
        "find_out": narrowing_of_true_numbers(template, ensemble, random),
        "level": LEVEL,
        "seed": seed,
        "start_count": fit.starts,
        "data_checksum": template.data.checksum,
        "parameters": _described(places),
        "time_axis": template.clock.axis,
        "model": describe_used(template.model),
        "problem": places_to_dict(places),
        "place_draws": forecaster.fitted.draws,
        "refinement": fit.refinement,
    }


def _by_laplace(fit: PlacesFit, laplace: LaplaceDraws, profiles: Sequence[Profiles]) -> Inference:
    places, values = fit.places, fit.places.values(fit.optimum.points)
    numbers = place_numbers(places, fit.optimum.points, laplace.points)
    estimates, intervals, not_identified = _shared_numbers(fit, laplace)
    overall = None
    if numbers is not None:
        overall = overall_number(places, numbers.estimates, values)
        intervals[REPRODUCTION_NUMBER] = _overall_interval(places, numbers, laplace, overall)
    by_place = [
        OfPlace(
            reproduction_number=None if numbers is None else numbers.estimates[index],
            estimates={name: values[name][index] for name in (*places.pooled, *places.separate)},
            intervals=_place_intervals(places, index, laplace, numbers, profiles),
        )
        for index in range(len(places.names))
    ]
    warnings = list(_warnings_on_search(fit, not_identified, bool(profiles)))
    return Inference(estimates, intervals, not_identified, overall, by_place, numbers and numbers.estimates, warnings)


def _shared_numbers(fit: PlacesFit, laplace: LaplaceDraws) -> tuple[dict[str, float], dict[str, Ends], list[str]]:
    """The estimates and intervals of what is shared, spreads included, and which are not determined."""
    places, optimum, space = fit.places, fit.optimum, fit.optimum.roles.space
    centres = space.values(optimum.shared)
    estimates = {name: float(value) for name, value in centres.items() if name not in places.separate}
    intervals = {name: _ends(places, name, laplace.shared[:, space.names.index(name)]) for name in estimates}
    # A dispersion that may be zero is no fault.
    noises = places.template.noise_names
    not_identified = [
        name for name, (low, high) in intervals.items() if high is None or (low is None and name not in noises)
    ]
    for name, (low, high) in intervals.items():  # Draws come from other spreads too, which may all lie to one side.
        intervals[name] = (low and min(low, estimates[name]), high and max(high, estimates[name]))
    for index, name in enumerate(places.pooled):
        estimates[name + SPREAD] = float(np.exp(optimum.log_spreads[index]))
        intervals[name + SPREAD] = tuple(np.exp(np.quantile(laplace.log_spreads[:, index], TAILS)))
    return estimates, intervals, not_identified


def _described(places: Places) -> dict[str, dict[str, object]]:
    """The free numbers, and the spreads of the pooled ones."""
    described, space = describe_free(places.template), places.template.objective.space
    for name, (median, sigma) in zip(places.pooled, places.spread_priors(places.pooled), strict=True):
        scale = "in logs" if space.logs[space.names.index(name)] else "as a share of its bounds"
        meaning = f"how far {name} differs between places, {scale}"
        prior = Prior("lognormal", median=median, sigma=sigma).to_dict()
        described[name + SPREAD] = {"unit": "", "meaning": meaning, "bounds": _SPREAD_BOUNDS, "prior": prior}
    return described


def _overall_interval(places: Places, numbers: PlaceNumbers, laplace: LaplaceDraws, estimate: float) -> Ends:
    """Of the reproduction number of all places together. Unlinked, it is that of the highest place."""
    if places.links is None:
        draws = numbers.draws[:, numbers.estimates.argmax()]
    else:
        spaced = range(0, len(numbers.draws), max(1, len(numbers.draws) // _OVERALL_DRAWS))
        draws = np.array([overall_number(places, numbers.draws[i], places.values(numbers.points[i])) for i in spaced])
    low, high = _number_ends(draws, numbers, laplace, int(numbers.estimates.argmax()))
    return None if low is None else min(low, estimate), None if high is None else max(high, estimate)


def _place_intervals(
    places: Places, index: int, laplace: LaplaceDraws, numbers: PlaceNumbers | None, profiles: Sequence[Profiles]
) -> dict[str, Ends]:
    """Of the numbers that differ between the places, and of the reproduction number, in one place."""
    names = [*places.pooled, *places.separate]
    if profiles:
        by_profile = profiles[index].intervals
        return {name: by_profile[name] for name in (*names, REPRODUCTION_NUMBER) if name in by_profile}
    intervals = {}
    for name in names:
        axis = places.template.objective.space.names.index(name)
        share = places.shares[name][index] if name in places.shares else 1.0
        intervals[name] = _ends(places, name, laplace.points[:, index, axis], share)
    if numbers is not None:
        intervals[REPRODUCTION_NUMBER] = _number_ends(numbers.draws[:, index], numbers, laplace, index)
    return intervals


def _number_ends(draws: np.ndarray, numbers: PlaceNumbers, laplace: LaplaceDraws, place: int) -> Ends:
    """Of a reproduction number that follows one place's. An end is open if a search bound holds that place back."""
    slopes = numbers.slopes[place]
    moves_it = np.abs(slopes) * laplace.points[:, place].std(axis=0).clip(min=_LEAST_REACH) > _MOVES_NUMBER
    lowest, highest = np.quantile(laplace.points[:, place], TAILS, axis=0)
    at_lower, at_upper = moves_it & (lowest <= 0), moves_it & (highest >= 1)
    low, high = np.quantile(draws, TAILS)
    low_is_open = np.where(slopes > 0, at_lower, at_upper).any()
    high_is_open = np.where(slopes > 0, at_upper, at_lower).any()
    return None if low_is_open else float(low), None if high_is_open else float(high)


def _by_place(
    fit: PlacesFit, inferred: Inference, one_step: Mapping[str, CountDistribution], ensemble: Ensemble
) -> dict[str, SavedPlace]:
    """All that is said of each place. Cases are those of the first series, at the best single fit."""
    places, template, values = fit.places, fit.places.template, fit.places.values(fit.optimum.points)
    main, now, year = next(iter(template.observe)), places.counts_end, template.clock.year
    reported, last_year = places.counts(main), ~ended_by(template.counted_at(main), now - year)
    if ensemble.past is None:
        series = template.engine.measurement.series[0]
        true = one_step[main].mean / np.reshape(series.share(values), (-1, 1)) / series.complete
    else:
        means, _ = ensemble.past.true_moments[0]
        true = means[0]
    taken = caused = np.full(len(places.names), np.nan)
    if (numbers := inferred.numbers_at_best) is not None:
        taken, caused = exchanged(places, numbers, np.asarray(true).sum(axis=1) / (now / year), values)
    free, lapsed = None if ensemble.free is None else ensemble.free_by_place(), places.lapsed
    alerts = [
        alert
        for series, predictions in one_step.items()
        for period in np.flatnonzero(~ended_by(template.counted_at(series), now - year)).tolist()
        for alert in alerts_in(places, series, period, predictions[None, :, period])
    ]
    return {
        place: SavedPlace(
            reproduction_number=own.reproduction_number,
            estimates=own.estimates,
            intervals={name: list(ends) for name, ends in own.intervals.items()},
            negative_log_likelihood=float(fit.optimum.score.loss[index]),
            reported=float(total_of(reported[index])),
            reported_last_year=float(total_of(reported[index, last_year])),
            true_cases=float(true[index].sum()),
            true_cases_last_year=float(true[index, last_year].sum()),
            probability_free=None if free is None or place in lapsed else free[index],
            alerts=[alert for alert in alerts if alert["place"] == place],
            infections_from_elsewhere=taken[index],
            infections_caused_elsewhere=caused[index],
        )
        for index, (place, own) in enumerate(zip(places.names, inferred.by_place, strict=True))
    }


def _is_determined(ends: Ends) -> bool:
    low, high = ends
    return low is not None and high is not None and low < high < _WIDEST_DETERMINED * low


def _ends(places: Places, name: str, draws: np.ndarray, share: float = 1.0) -> Ends:
    """From draws on one side of the cube. An end on a bound is open."""
    space, along = places.template.objective.space, np.quantile(draws, TAILS)
    values = space.values(np.outer(np.clip(along, 0, 1), np.ones(len(space.names))))[name] * share
    return (float(values[0]) if along[0] > 0 else None, float(values[1]) if along[1] < 1 else None)


def _summed_series(places: Places, name: str, forecast: CountDistribution) -> dict[str, object]:
    """The total of the places that have a count in each period, or of all where none has."""
    present = ~np.isnan(places.counts(name))
    expected = np.sum(forecast.mean * (present | ~present.any(axis=0)), axis=0)
    return series_frame(places.template, name, places.totals[name]) | {"expected": expected}


def _rival_notice(fit: PlacesFit, rival: Optimum) -> Notice:
    space = rival.roles.space
    ours, theirs = space.values(fit.optimum.shared), space.values(rival.shared)
    differing = [space.names[axis] for axis in np.argsort(-np.abs(rival.shared - fit.optimum.shared))[:_RIVAL_NAMES]]
    where = listed(
        f"{name} at {number(float(theirs[name]), 2)}, not {number(float(ours[name]), 2)}" for name in differing
    )
    text = (
        f"The counts have a second explanation, with {where}. It has {fit.rival_share:.0%} of the draws, so the "
        "intervals span both. Whatever you know of those numbers would settle it."
    )
    estimates = {name: float(value) for name, value in theirs.items()}
    return Notice("rival_optimum", text, estimates=estimates, share=fit.rival_share)


def _warnings_on_search(fit: PlacesFit, not_identified: list[str], by_profiles: bool) -> Iterator[Notice]:
    if not fit.optimum.converged:
        text = "The search did not converge, so the estimates may not be an optimum. Share or fix more numbers."
        yield Notice("not_converged", text, outcome="STALLED")
    if fit.rival is not None:
        yield _rival_notice(fit, fit.rival)
    if not_identified:
        text = (
            f"The data do not determine {listed(not_identified)}: an interval reaches a search bound. "
            "Widen its bounds, or fix its value."
        )
        yield Notice("not_determined", text, names=not_identified)
    if not by_profiles:
        text = (
            "The intervals are normal approximations about the best fit. "
            "They are rough for a number with few counts behind it. `sample` needs no such approximation."
        )
        yield Notice("normal_intervals", text)
        yield from few_counts(fit.places, main_series(fit.places.template))


def _warnings_on_counts(
    places: Places, forecasts: Mapping[str, CountDistribution], random: np.random.Generator
) -> Iterator[Notice]:
    calibrations = {}
    for name, forecast in forecasts.items():
        counts = places.counts(name)
        some = random.permutation(np.flatnonzero(~np.isnan(counts)))[:_MOST_CALIBRATED]
        flat = CountDistribution(forecast.likelihood, forecast.mean.ravel()[some], np.ravel(forecast.noise)[some])
        calibrations[name] = calibration(flat, counts.ravel()[some], random)
        expected, reported = float(forecast.mean[~np.isnan(counts)].sum()), float(np.nansum(counts))
        if (
            forecast.family.counts
            and max(expected, reported) > _MISSED_FACTOR * min(expected, reported) + _MISSED_COUNTS
        ):
            text = (
                f"The fit misses the {name} counts: it expects {expected:,.0f} in all, "
                f"and {reported:,.0f} were reported."
            )
            yield Notice("total_missed", text, series=name, expected=expected, reported=reported)
    yield from calibration_warnings(calibrations, next_remedy(places.template))
    if places.template.traits.approximate:
        text = "No exact check of this fit is possible with many places. It is weakest for yearly counts near zero."
        yield Notice("places_unchecked", text)
    yield from place_caveats(places)
