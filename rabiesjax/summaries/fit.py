"""A fit and its profiles as one document of plain data, from which every table and figure is drawn."""

import math
from collections.abc import Callable, Iterator, Mapping

import jax
import numpy as np

from rabiesjax.analysis.feedback import TIME
from rabiesjax.analysis.overview import Analysis, analyze
from rabiesjax.analysis.periods import held_in, long_run
from rabiesjax.analysis.reproduction import without_controls
from rabiesjax.analysis.sensitivity.elasticity import slopes_kernel
from rabiesjax.base.notices import Notice
from rabiesjax.base.stages import Stage, quietly
from rabiesjax.dynamics.ode.system import with_solver
from rabiesjax.engines.likelihoods import CountDistribution, family_of
from rabiesjax.engines.process import Process
from rabiesjax.forecasting.inputs import input_warnings, inputs_of
from rabiesjax.inference.diagnostics import fit_warnings
from rabiesjax.inference.mcmc.differential_evolution import parameter_draws
from rabiesjax.inference.optimize.multistart import Fit
from rabiesjax.inference.prediction import RUNAWAY, extended_points, plausible_points, predict, predict_by
from rabiesjax.inference.profile.profiles import Profiles
from rabiesjax.model.model import UNITS_PER_YEAR
from rabiesjax.models.loading import describe_used
from rabiesjax.problem.caveats import caveats, prior_conflicts
from rabiesjax.problem.dated import label_at
from rabiesjax.problem.labels import describe_free, series_frame
from rabiesjax.problem.observe import Points
from rabiesjax.problem.places.places import Places
from rabiesjax.problem.problem import Problem
from rabiesjax.problem.reproduction import BASIC_REPRODUCTION_NUMBER, REPRODUCTION_NUMBER
from rabiesjax.problem.saved import problem_to_dict
from rabiesjax.runtime.arrays import Array, ByName, Times, Vector
from rabiesjax.runtime.batching import batch_map
from rabiesjax.summaries.reservoirs import reservoirs
from rabiesjax.summaries.stochastic import SeriesSummary, stochastic_steps, stochastic_summary, unsettled_warnings

_NOISE_DRAWS = 2000


def later_steps(problem: Problem) -> list[Callable[[], object]]:
    """Steps that compile what `fit_content` will need, and need no fit."""
    values = {name: np.array([value]) for name, value in problem.initial_values.items()}

    def outlook() -> None:
        engine = with_solver(problem.objective, problem.objective.solver.attempts[0]).engine
        predict_by(engine, problem, values, extended_points(problem, problem.horizon))

    def stability() -> None:
        analysis_at(problem, problem.initial_values)

    return [*(stochastic_steps(problem) if problem.traits.process_noise else [outlook]), stability]


def fit_content(
    profiles: Profiles, stage: Stage = quietly, keep: Callable[[dict[str, object]], None] | None = None
) -> dict[str, object]:
    """The keys of a fit's result. `keep` is given those of the uncorrected fit, before a long correction."""
    problem = profiles.fit.problem
    if not problem.traits.process_noise:
        stage("Working out the outlook, sensitivity and stability")
        region = plausible_points(profiles, problem.horizon)
        return _content(profiles, _smooth_summary(profiles, region, extended_points(problem, problem.horizon)), region)

    def keep_uncorrected(summary: SeriesSummary) -> None:
        if keep is not None:
            keep(_content(profiles, summary, profiles.region))

    final, summary = stochastic_summary(profiles, stage, keep_uncorrected)
    stage("Working out the sensitivity and stability")
    return _content(final, summary, final.region)


def _content(profiles: Profiles, summary: SeriesSummary, region: np.ndarray) -> dict[str, object]:
    problem = profiles.fit.problem
    points = extended_points(problem, problem.horizon)
    fit, expected = profiles.fit, summary.one_step
    analysis = analysis_at(problem, fit.estimates)
    number, basic = profiles.get(REPRODUCTION_NUMBER), profiles.get(BASIC_REPRODUCTION_NUMBER)
    least_squares = [name for name, entry in problem.observe.items() if entry.likelihood == "least_squares"]
    squares = sum(np.nansum((problem.points[name].values - expected[name].mean) ** 2) for name in least_squares)
    inputs = inputs_of(Places.of(problem), profiles.intervals)
    return {
        "name": problem.name,
        "estimates": fit.estimates,
        "intervals": {name: ends for name, ends in profiles.intervals.items() if name != BASIC_REPRODUCTION_NUMBER},
        "negative_log_likelihood": fit.negative_log_likelihood,
        "loss": fit.loss,
        "aic": 2 * (fit.negative_log_likelihood + len(problem.free) + bool(least_squares)),
        "sum_of_squares": squares if least_squares else None,
        "reproduction_number": analysis.reproduction_number,
        "reproduction_number_determined": bool(number and number.determined and number.low != number.high),
        "basic_reproduction_number": analysis.basic_reproduction_number,
        "basic_reproduction_number_interval": basic and (basic.low, basic.high),
        **timing(problem, analysis),
        "elasticities": analysis.elasticities,
        "hosts": reservoirs(profiles, summary.keys.get("parameter_draws")),  # type: ignore[arg-type]
        "not_identified": profiles.not_identified,
        "flat_directions": [direction.changes for direction in profiles.flat_directions],
        "varying": _varying(fit, region) | summary.drifting,
        "warnings": [
            *fit_warnings(profiles, expected),
            *summary.warnings,
            *caveats(problem),
            *prior_conflicts(problem, vars(analysis)),
            *input_warnings(inputs),
        ],
        "inputs": inputs,
        "find_out": None,
        "level": profiles.level,
        "cut": profiles.cut,
        "seed": fit.seed,
        "start_count": fit.start_count,
        "derived": [n for n in profiles if n not in (*problem.free, REPRODUCTION_NUMBER, BASIC_REPRODUCTION_NUMBER)],
        "data_checksum": problem.data.checksum,
        "parameters": describe_free(problem),
        "compare": _comparison(problem),
        "analysis": analysis.to_dict(),
        "series": {
            name: series_frame(problem, name, points[name])
            | summary.bands[name]
            | {"residuals": expected[name].residuals(counted.values)}
            for name, counted in problem.points.items()
        },
        "time_axis": problem.clock.axis,
        "profiles": {
            name: {
                "estimate": profile.estimate,
                "determined": profile.determined,
                "values": profile.values,
                "rises": profile.rises,
            }
            for name, profile in profiles.items()
        },
        "starts": {
            "loss": fit.found.loss,
            "status": [start.status for start in fit.starts],
            "iterations": fit.found.iterations,
            "initial": fit.objective.space.values(fit.origins),
            "estimates": fit.objective.space.values(fit.found.point),
        },
        "model": describe_used(problem.model),
        "problem": problem_to_dict(problem),
        "process_noise": problem.traits.process_noise,
        **summary.keys,
    }


def _smooth_summary(profiles: Profiles, region: np.ndarray, points: Mapping[str, Points]) -> SeriesSummary:
    fit, problem = profiles.fit, profiles.fit.problem
    unchecked = predict(fit, fit.objective.space.values(region), points)
    predicted = {name: _without_runaways(series) for name, series in unchecked.items()}
    random = np.random.default_rng(fit.seed)
    warnings = list(outlook_warnings(problem, points, {name: series.mean[0] for name, series in predicted.items()}))
    keys: dict[str, object] = {}
    if problem.log_prior is not None:  # Code is not saved, so a forecast could not make these draws later.
        keys["parameter_draws"], settled = parameter_draws(fit)
        warnings += unsettled_warnings(settled)
    return SeriesSummary(
        one_step={name: predicted[name][0][: len(counted.values)] for name, counted in problem.points.items()},
        bands={name: _bands(series, profiles.level, random) for name, series in predicted.items()},
        drifting={},
        warnings=warnings,
        keys=keys,
    )


def _without_runaways(predicted: CountDistribution) -> CountDistribution:
    return CountDistribution(
        predicted.likelihood, np.where(np.abs(predicted.mean) < RUNAWAY, predicted.mean, np.nan), predicted.noise
    )


def _varying(fit: Fit, region: np.ndarray) -> dict[str, dict[str, Array]]:
    """Each parameter that varies, over the span of the counts: at the estimates, and its range within the cut."""
    problem, objective = fit.problem, fit.objective
    names = tuple(name for name, entry in problem.vary.items() if entry.kind != "drift")
    if not names:
        return {}
    times = np.linspace(0, problem.end, 500, endpoint=False)
    by_name = batch_map(_curves, objective.space.values(region), objective.engine.process, times, names)
    axis = problem.clock.from_model(times)
    return {
        name: {"times": axis, "values": curves[0], "low": curves.min(axis=0), "high": curves.max(axis=0)}
        for name, curves in by_name.items()
    }


def _curves(values: ByName, process: Process, times: Times, names: tuple[str, ...]) -> dict[str, Vector]:
    parameters = process.model_at(values).parameters
    return {name: jax.vmap(parameters[name])(times) for name in names}


def outlook_warnings(problem: Problem, points: Mapping[str, Points], means: Mapping[str, Array]) -> Iterator[Notice]:
    """`means` holds the expected count in each of the periods."""
    lost = np.concatenate([points[name].starts[np.isnan(mean)] for name, mean in means.items()])
    if lost.size:
        when = label_at(problem.clock, lost.min())
        text = f"The outlook stops at {when}, where the model runs away or cannot be solved."
        yield Notice("outlook_stops", text, when=when)
    for name, mean in means.items():
        entry, last = problem.observe[name], len(problem.points[name].values) - 1
        ahead = np.nan_to_num(mean[last:])
        if entry.flow:
            lengths = (points[name].ends - points[name].starts)[last:]
            ahead = ahead * UNITS_PER_YEAR[problem.model.time_unit] / lengths
        least = np.minimum.accumulate(ahead)
        comes_back = (least < 0.5) & (ahead > np.maximum(20 * least, 1))
        if family_of(entry.likelihood).counts and comes_back.any():
            text = (
                f"In the outlook, '{name}' comes back after falling to almost nothing. These equations never reach "
                "zero, so they cannot show elimination: the return may grow from a fraction of one animal."
            )
            yield Notice("outlook_regrows", text, series=name)


def analysis_at(problem: Problem, values: ByName) -> Analysis:
    """Of the model with these free numbers, as things stand at the last count."""
    return analyze(problem.threshold.changed(problem.model_at(values)), problem.threshold.regime_at(values))


def timing(problem: Problem, analysis: Analysis) -> dict[str, object]:
    """When the reproduction number holds."""
    regime = problem.threshold.regime
    is_of_a_time = analysis.time is not None or bool(problem.threshold.in_force)
    return {
        "reproduction_time": label_at(problem.clock, problem.last_time) if is_of_a_time else None,
        "seasonal": bool(regime.repeating),
        "repeated_events": bool(regime.events),
        "reads_time": problem.model.equations.time.reads and TIME in held_in(problem.model, regime),
    }


def _comparison(problem: Problem) -> dict[str, object] | None:
    if problem.compare is None:
        return None
    model = problem.model
    published = {**model.initial, **model.without_seasons().at(problem.last_time).parameters}
    values = {name: published[name] for name in problem.free if name in published}
    if model.infected and model.links:
        regime = long_run(model, np.float64(problem.last_time))
        values[REPRODUCTION_NUMBER] = slopes_kernel(model, regime).generation.number
        values[BASIC_REPRODUCTION_NUMBER] = slopes_kernel(without_controls(model), regime).generation.number
    return {"label": problem.compare, "values": values}


def _bands(predicted: CountDistribution, level: float, random: np.random.Generator) -> dict[str, Array]:
    """`low` and `high` span the parameter sets found within the cut, best first. The `count_` band adds the noise.

    The two are combined by adding their distances from the estimate in quadrature, on each side.
    """
    best, family = predicted[0], predicted.family
    ends = np.array([np.fmin.reduce(predicted.mean), np.fmax.reduce(predicted.mean)])
    mean = np.nan_to_num(np.maximum(best.mean, 0) if family.counts else best.mean)
    noise = np.asarray(best.noise)
    scatter = []
    for part in np.array_split(np.arange(len(mean)), math.ceil(len(mean) / 1000)):  # which bounds the memory
        counts = family.draw(random, np.tile(mean[part], (_NOISE_DRAWS, 1)), noise[part])
        scatter.append(np.quantile(counts, [(1 - level) / 2, (1 + level) / 2], axis=0))
    below, above = np.hypot(ends - best.mean, np.hstack(scatter) - best.mean)
    return {
        "expected": best.mean,
        "low": ends[0],
        "high": ends[1],
        "count_low": np.maximum(best.mean - below, 0 if family.counts else -np.inf),
        "count_high": best.mean + above,
    }
