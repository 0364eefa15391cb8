"""The parts of a fit's document that only a fit under chance has, and its series."""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import jax
import numpy as np

from rabiesjax.base.notices import Notice
from rabiesjax.base.stages import Stage
from rabiesjax.base.wording import listed
from rabiesjax.engines.likelihoods import CountDistribution
from rabiesjax.forecasting.calibration import calibration, calibration_warnings
from rabiesjax.forecasting.scores import expected, quantiles
from rabiesjax.inference.chance.carrying_on import CASES, Runs, Track
from rabiesjax.inference.mcmc.differential_evolution import DRAWS, loss_by_walkers, parameter_draws
from rabiesjax.inference.particles.check import (
    ParticleCheck,
    check_warnings,
    particle_check,
    prepare_check,
    with_ends_opened,
)
from rabiesjax.inference.particles.importance_sampling import corrected
from rabiesjax.inference.prediction import extended_points
from rabiesjax.inference.profile.profiles import Profiles
from rabiesjax.problem.problem import Problem
from rabiesjax.runtime.arrays import Array
from rabiesjax.runtime.dispatch import meanwhile

_OUTLOOK_NUMBERS = 2 * 10**6  # A long outlook takes fewer particles.


class SeriesSummary(NamedTuple):
    """What a fit's document takes from its engine."""

    one_step: dict[str, CountDistribution]
    """Of each series' counts, at the estimates."""
    bands: dict[str, dict[str, Array]]
    drifting: dict[str, dict[str, Array]]
    warnings: list[Notice]
    keys: dict[str, object]


def chance_steps(problem: Problem) -> list[Callable[[], object]]:
    """Steps that compile what `chance_summary` will need, and need no fit."""
    values = problem.initial_values
    draws = {name: np.full(DRAWS, value) for name, value in values.items()}
    return [
        lambda: prepare_check(problem),
        lambda: loss_by_walkers(problem.objective, values),
        lambda: _outlook(_track(problem, draws, seed=0, exact=False)),
    ]


def chance_summary(profiles: Profiles, stage: Stage) -> tuple[Profiles, SeriesSummary]:
    """Where the particle filter corrects the fit, the profiles are its own."""
    checking = meanwhile(lambda: particle_check(profiles.fit, profiles.region, profiles.cut))
    stage("Drawing parameters, and following the state through the counts")
    draws, settled = parameter_draws(profiles.fit)
    track = _track(profiles.fit.problem, draws, profiles.fit.seed, exact=False)
    stage("Checking the fit with the particle filter, and running on from the last count")
    summary = _followed(profiles, track, settled, checking.result)
    if checking.result()["verdict"] != "disagree":
        return profiles, summary
    stage("The particle filter finds fault. Correcting the fit")
    if (correction := corrected(profiles, checking.result())) is None:
        profiles, check = with_ends_opened(profiles, checking.result()) or (profiles, checking.result())
        outdated = {notice.code for notice in check_warnings(checking.result())}
        others = [notice for notice in summary.warnings if notice.code not in outdated]
        warnings, keys = [*check_warnings(check), *others], summary.keys | {"particle_check": check}
        return profiles, summary._replace(warnings=warnings, keys=keys)
    track = _track(profiles.fit.problem, jax.device_get(correction.draws), profiles.fit.seed, exact=True)
    summary = _followed(correction.profiles, track, True, lambda: correction.check)
    exact = correction.check["points"][0]["particles"]
    summary.keys.update(negative_log_likelihood=exact, aic=2 * (exact + len(draws)))
    if left_out := [name for name in profiles if name not in correction.profiles]:
        text = f"No interval is given for {listed(left_out)}, since the particles had to correct the fit."
        summary.warnings.append(Notice("derived_left_out", text, names=left_out))
    return correction.profiles, summary


def _track(problem: Problem, draws: Mapping[str, np.ndarray], seed: int, exact: bool) -> Track:
    points = extended_points(problem, problem.horizon)
    return Track.of(problem, points, draws, seed, exact, fitted=problem.counts_end)


def _outlook(track: Track) -> tuple[Runs, dict[str, np.ndarray]]:
    """The runs, and the periods that lie ahead."""
    now, draws = track.problem.counts_end, len(track.history.seen.mean)
    ahead = {name: np.flatnonzero(track.counted_at(name) > track.place(now)) for name in track.problem.points}
    particles = np.clip(_OUTLOOK_NUMBERS // draws // max(1, sum(map(len, ahead.values()))), 4, track.particles)
    return track.run(now, now, track.grid[-1], ahead, particles=2 ** int(np.log2(particles))), ahead


def _followed(profiles: Profiles, track: Track, settled: bool, checked: Callable[[], ParticleCheck]) -> SeriesSummary:
    """`checked` waits for the particle check."""
    problem, draws = profiles.fit.problem, track.history.draws
    tails, random = [(1 - profiles.level) / 2, (1 + profiles.level) / 2], np.random.default_rng(profiles.fit.seed)
    seen, now = track.history.seen, problem.counts_end
    running_on = meanwhile(lambda: _outlook(track))
    predicted = dict(zip(track.points, seen.predicted, strict=True))
    one_step = {name: predicted[name][0][: len(own.values)] for name, own in problem.points.items()}
    calibrations = {name: calibration(one_step[name], own.values, random) for name, own in problem.points.items()}
    true = {name: _true_numbers(track, name, now, tails, random) for name in track.points}
    (runs, ahead), check = running_on.result(), checked()
    past = slice(1, track.place(now) + 1)

    def through_time(values: Array) -> dict[str, Array]:
        low, middle, high = np.quantile(values[:, past], [tails[0], 0.5, tails[1]], axis=0)
        return {"times": problem.clock.from_model(track.grid[past]), "values": middle, "low": low, "high": high}

    has_number = np.isfinite(seen.reproduction_number[:, past]).all()
    return SeriesSummary(
        one_step=one_step,
        bands={name: _bands(predicted[name], runs, name, ahead[name], tails) for name in problem.points},
        drifting={name: through_time(values) for name, values in seen.parameters.items()},
        warnings=[*check_warnings(check), *calibration_warnings(calibrations), *_caveats(problem, settled)],
        keys={
            "parameter_draws": draws,
            "particle_check": check,
            "calibration": calibrations,
            "true_numbers": {" + ".join(track.observe[name].sources): one for name, one in true.items()},
            "reproduction_through_time": through_time(seen.reproduction_number) if has_number else None,
        },
    )


def _bands(
    predicted: CountDistribution, runs: Runs, name: str, ahead: np.ndarray, tails: list[float]
) -> dict[str, Array]:
    """One step ahead while there are counts, and from the particles after that."""
    past = np.setdiff1d(np.arange(predicted.mean.shape[1]), ahead)
    parts = [predicted[:, part] for part in np.array_split(past, -(-len(past) // 250))]  # which bounds the memory
    centres = [predicted.mean[0, past]]
    if ahead.size:
        parts.append(runs.reported(name))
        centres.append(expected(parts[-1]))
    low, high = np.hstack([np.quantile(part.mean, tails, axis=0) for part in parts])
    count_low, count_high = np.hstack([quantiles(part, tails) for part in parts])
    return {"expected": np.hstack(centres), "low": low, "high": high, "count_low": count_low, "count_high": count_high}


def _true_numbers(
    track: Track, name: str, now: float, tails: list[float], random: np.random.Generator
) -> dict[str, Array]:
    """Reported or not, given the counts up to each period. Each draw's is a gamma with the filter's moments."""
    past, own = track.counted_at(name) <= track.place(now), track.points[name]
    mean, variance = (
        np.maximum(part[:, past], 1e-12) for part in track.history.seen.true[list(track.points).index(name)]
    )
    draws = random.gamma(mean**2 / variance, variance / mean, (8, *mean.shape)).reshape(-1, past.sum())
    low, high = np.quantile(draws, tails, axis=0)
    times = track.problem.clock.from_model(own.starts[past], own.period)
    reported = own.values[past] if name != CASES else np.full(past.sum(), np.nan)
    return {"times": times, "values": mean.mean(axis=0), "low": low, "high": high, "reported": reported}


def _caveats(problem: Problem, settled: bool) -> Iterator[Notice]:
    if not settled:
        text = "The draws around the fit had not settled, so its bands may be too narrow. Forecast from `sample`."
        yield Notice("draws_unsettled", text)
    if drifting := list(problem.engine.process.drifts):
        text = (
            f"The estimates of {listed(drifting)}, and the reproduction number in the table, are the lasting levels "
            "about which they drift. The figure of Re through time includes the drift."
        )
        yield Notice("lasting_levels", text, parameters=drifting)
