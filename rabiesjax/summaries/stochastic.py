"""The parts of a fit's document that rest on process noise: the filtered past, the outlook and the particle check.

The particle filter checks the fit while draws of its parameters are filtered. If it finds fault, the fit is corrected
by importance sampling, and the new draws are filtered in their turn. Failing that, the faulted ends are shown as open.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import jax
import numpy as np

from rabiesjax.base.notices import Notice
from rabiesjax.base.stages import Stage
from rabiesjax.base.wording import listed
from rabiesjax.engines.ensemble import Ensemble
from rabiesjax.engines.likelihoods import CountDistribution
from rabiesjax.forecasting.calibration import calibration, calibration_warnings
from rabiesjax.forecasting.fitted import Fitted
from rabiesjax.forecasting.forecaster import Forecaster
from rabiesjax.forecasting.inputs import narrowing_of_true_numbers
from rabiesjax.forecasting.origins import ended_by
from rabiesjax.forecasting.scores import expected, quantiles
from rabiesjax.inference.mcmc.differential_evolution import DRAWS, loss_by_walkers, parameter_draws
from rabiesjax.inference.particles.check import (
    ParticleCheck,
    check_warnings,
    particle_check,
    prepare_check,
)
from rabiesjax.inference.particles.remedy import remedied
from rabiesjax.inference.profile.profiles import Profiles
from rabiesjax.problem.caveats import next_remedy
from rabiesjax.problem.problem import Problem
from rabiesjax.runtime.arrays import Array
from rabiesjax.runtime.dispatch import meanwhile

_OUTLOOK_NUMBERS, _FEWEST_PARTICLES = 2 * 10**6, 4
"""The most predictions to keep, and the fewest particles for each draw. A long outlook takes fewer particles."""
_PERIODS_AT_ONCE = 250
"""For how many periods counts are drawn at a time, which bounds the memory."""
_GAMMAS_PER_DRAW = 8
"""With 128 draws, that leaves 25 true numbers beyond each end of their band."""


class SeriesSummary(NamedTuple):
    """What a fit's document takes from its engine."""

    one_step: dict[str, CountDistribution]
    """Of each series' counts, at the estimates."""
    bands: dict[str, dict[str, Array]]
    drifting: dict[str, dict[str, Array]]
    warnings: list[Notice]
    keys: dict[str, object]


class _Outlook(NamedTuple):
    forecaster: Forecaster
    ensemble: Ensemble
    ahead: dict[str, np.ndarray]
    """By series, the periods after the last count."""


def stochastic_steps(problem: Problem) -> list[Callable[[], object]]:
    """Steps that compile what `stochastic_summary` will need, and need no fit."""
    values = problem.initial_values
    draws = {name: np.full(DRAWS, value) for name, value in values.items()}
    return [
        lambda: prepare_check(problem),
        lambda: loss_by_walkers(problem.objective, values),
        lambda: _outlook(Fitted.of_one_place(problem, draws), seed=0),
    ]


def stochastic_summary(
    profiles: Profiles, stage: Stage, keep: Callable[[SeriesSummary], None]
) -> tuple[Profiles, SeriesSummary]:
    """The profiles to report, which are the particle filter's own where it corrects the fit, and the summary.

    `keep` is given that of the uncorrected fit before a correction, which may take minutes.
    """
    fit = profiles.fit
    checking = meanwhile(lambda: particle_check(fit, profiles.region, profiles.cut))
    stage("Drawing parameters")
    draws, settled = parameter_draws(fit)
    stage("Checking the fit with the particle filter, and running on from the last count")
    summary = _summary(profiles, _outlook(Fitted.of_one_place(fit.problem, draws), fit.seed), settled)
    check = checking.result()
    if check["verdict"] == "disagree":
        keep(_with_check(summary, check, fit.problem))
    final = remedied(profiles, check, stage)
    if final.draws is None:
        return final.profiles, _with_check(summary, final.check, fit.problem)

    outlook = _outlook(Fitted.of_one_place(fit.problem, final.draws, exact=True), fit.seed)
    check = {**final.check, "best_by_moments": fit.negative_log_likelihood}
    summary = _with_check(_summary(final.profiles, outlook, settled=True), check, fit.problem)
    by_particles = final.check["points"][0]["particles"]
    summary.keys.update(
        negative_log_likelihood=by_particles,
        aic=2 * (by_particles + len(draws)),
    )
    if left_out := [name for name in profiles if name not in final.profiles]:
        text = f"No interval is given for {listed(left_out)}, since the particles had to correct the fit."
        summary.warnings.append(Notice("derived_left_out", text, names=left_out))
    return final.profiles, summary


def _with_check(summary: SeriesSummary, check: ParticleCheck, problem: Problem) -> SeriesSummary:
    warnings = [*check_warnings(check, problem), *summary.warnings]
    return summary._replace(warnings=warnings, keys=summary.keys | {"particle_check": check})


def _outlook(fitted: Fitted, seed: int) -> _Outlook:
    problem = fitted.places.template
    forecaster, now = Forecaster.of(fitted, problem.horizon, seed), problem.counts_end
    ahead = {series: forecaster.counted_between(series, now) for series in problem.observe}
    periods = max(1, sum(map(len, ahead.values())))
    particles = max(_OUTLOOK_NUMBERS // fitted.count // periods, _FEWEST_PARTICLES)
    end = max(forecaster.counted_at(series)[-1] for series in problem.observe)
    return _Outlook(forecaster, forecaster.filter(now, end, ahead, particles=particles), ahead)


def _summary(profiles: Profiles, outlook: _Outlook, settled: bool) -> SeriesSummary:
    problem, forecaster, ensemble = profiles.fit.problem, outlook.forecaster, outlook.ensemble
    assert ensemble.past is not None, "an engine with process noise keeps its past"
    past = jax.tree.map(lambda leaf: leaf[:, 0], ensemble.past)  # of the one place
    tails, random = [(1 - profiles.level) / 2, (1 + profiles.level) / 2], np.random.default_rng(profiles.fit.seed)
    predicted = dict(zip(forecaster.observe, past.one_step, strict=True))
    # The first draw holds the estimates.
    one_step = {name: predicted[name][0][: len(points.values)] for name, points in problem.points.items()}
    calibrations = {name: calibration(one_step[name], points.values, random) for name, points in problem.points.items()}
    true_numbers = {
        " + ".join(entry.sources): _true_numbers(forecaster, name, moments, tails, random)
        for (name, entry), moments in zip(forecaster.observe.items(), past.true_moments, strict=True)
    }
    counted = slice(1, ensemble.index_of(ensemble.time) + 1)

    def through_time(values: Array) -> dict[str, Array]:
        low, median, high = np.quantile(values[:, counted], [tails[0], 0.5, tails[1]], axis=0)
        return {"times": problem.clock.from_model(ensemble.grid[counted]), "values": median, "low": low, "high": high}

    has_number = np.isfinite(past.reproduction_number[:, counted]).all()
    return SeriesSummary(
        one_step=one_step,
        bands={name: _bands(predicted[name], outlook, name, tails) for name in problem.points},
        drifting={name: through_time(values) for name, values in past.drifting.items()},
        warnings=[*calibration_warnings(calibrations, next_remedy(problem)), *_caveats(problem, settled)],
        keys={
            "parameter_draws": {name: values[:, 0] for name, values in ensemble.draws.items()},
            "calibration": calibrations,
            "true_numbers": true_numbers,
            "find_out": narrowing_of_true_numbers(problem, ensemble, random),
            "reproduction_through_time": through_time(past.reproduction_number) if has_number else None,
        },
    )


def _bands(predicted: CountDistribution, outlook: _Outlook, series: str, tails: list[float]) -> dict[str, Array]:
    """One step ahead while there are counts, and from the particles after that."""
    ahead = outlook.ahead[series]
    counted = np.arange(len(outlook.forecaster.periods(series).starts) - len(ahead))
    parts = [predicted[:, periods] for periods in np.array_split(counted, -(-len(counted) // _PERIODS_AT_ONCE))]
    centres = [predicted.mean[0, counted]]
    if ahead.size:
        parts.append(outlook.ensemble.report_runs(series)[:, 0])
        centres.append(expected(parts[-1]))
    low, high = np.hstack([np.quantile(part.mean, tails, axis=0) for part in parts])
    count_low, count_high = np.hstack([quantiles(part, tails) for part in parts])
    return {"expected": np.hstack(centres), "low": low, "high": high, "count_low": count_low, "count_high": count_high}


def _true_numbers(
    forecaster: Forecaster, series: str, moments: tuple[Array, Array], tails: list[float], random: np.random.Generator
) -> dict[str, Array]:
    """Reported or not, given the counts up to each period. Each draw's is a gamma with the filter's moments."""
    problem, points = forecaster.problem, forecaster.periods(series)
    counted = np.flatnonzero(ended_by(forecaster.counted_at(series), problem.counts_end))
    mean, variance = (np.maximum(moment[:, counted], 1e-12) for moment in moments)
    draws = random.gamma(mean**2 / variance, variance / mean, (_GAMMAS_PER_DRAW, *mean.shape))
    low, high = np.quantile(draws.reshape(-1, len(counted)), tails, axis=0)
    times = problem.clock.from_model(points.starts[counted], points.period)
    return {"times": times, "values": mean.mean(axis=0), "low": low, "high": high, "reported": points.values[counted]}


def unsettled_warnings(settled: bool) -> Iterator[Notice]:
    """On the draws that a fit saves."""
    if not settled:
        text = "The draws around the fit had not settled, so its bands may be too narrow. Forecast from `sample`."
        yield Notice("draws_unsettled", text)


def _caveats(problem: Problem, settled: bool) -> Iterator[Notice]:
    yield from unsettled_warnings(settled)
    if drifting := list(problem.engine.process.drifts):
        text = (
            f"The estimates of {listed(drifting)}, and the reproduction number in the table, are the lasting levels "
            "about which they drift. The figure of Re through time includes the drift."
        )
        yield Notice("lasting_levels", text, parameters=drifting)
