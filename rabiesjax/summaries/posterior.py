"""A posterior as one document of plain data, with prediction bands from its draws."""

from collections.abc import Mapping

import numpy as np

from rabiesjax.base.conventions import BAND, LEVEL, TAILS
from rabiesjax.base.notices import Notice
from rabiesjax.engines.likelihoods import CountDistribution
from rabiesjax.forecasting.inputs import input_warnings, inputs_of, main_series, most_worth_knowing
from rabiesjax.formats.schemas.common import Narrowing
from rabiesjax.inference.mcmc.draws import Marginal
from rabiesjax.inference.mcmc.pointwise import spread_factors
from rabiesjax.inference.mcmc.posterior import Posterior
from rabiesjax.inference.mcmc.posterior_checks import limiting_bounds, missed_optima
from rabiesjax.inference.particles.check import check_warnings, particle_check
from rabiesjax.inference.prediction import RUNAWAY, extended_points, predict
from rabiesjax.inference.profile.profiles import likelihood_cut
from rabiesjax.models.loading import describe_used
from rabiesjax.problem.caveats import prior_conflicts
from rabiesjax.problem.labels import describe_free, series_frame
from rabiesjax.problem.places.places import Places
from rabiesjax.problem.problem import Problem
from rabiesjax.problem.reproduction import REPRODUCTION_NUMBER
from rabiesjax.problem.saved import problem_to_dict
from rabiesjax.runtime.arrays import Array, ByName
from rabiesjax.summaries.fit import analysis_at, outlook_warnings, timing

_BAND_DRAWS = 4000
_BAND_NUMBERS = 10**7  # Long series take fewer draws, to bound the memory.


def sample_content(posterior: Posterior) -> dict[str, object]:
    fit, problem = posterior.fit, posterior.fit.problem
    points = extended_points(problem, problem.horizon)
    periods = sum(len(series.starts) for series in points.values())
    values = posterior.thinned(min(_BAND_DRAWS, max(400, _BAND_NUMBERS // periods)))
    random = np.random.default_rng(posterior.seed)
    predicted = predict(fit, values, points)
    bands = {name: _bands(problem, name, entry, random) for name, entry in predicted.items()}
    medians = {name: entry["expected"] for name, entry in bands.items()}
    numbers = posterior.draws.get(REPRODUCTION_NUMBER)
    analysis = analysis_at(problem, fit.estimates)
    inputs = inputs_of(Places.of(problem), {name: (each.low, each.high) for name, each in posterior.summary.items()})
    return {
        "name": problem.name,
        "posterior": {name: entry._asdict() for name, entry in posterior.summary.items()},
        "chains_agree": posterior.chains_agree,
        "divergences": posterior.divergences,
        "warnings": [
            *posterior.warnings,
            *outlook_warnings(problem, points, medians),
            *_checked(posterior, values),
            *prior_conflicts(problem, {name: entry.median for name, entry in posterior.summary.items()}),
            *input_warnings(inputs),
        ],
        "inputs": inputs,
        "find_out": _most_worth_knowing(problem, values, predicted),
        "groups": [
            {
                "chains": group.chains,
                "share": group.share,
                "posterior": {n: Marginal.of(d[list(group.chains)])._asdict() for n, d in posterior.draws.items()},
            }
            for group in posterior.groups
        ],
        "missed_optima": [fit.starts[optimum].estimates for optimum in missed_optima(posterior)],
        "reproduction_limited_by": [] if numbers is None else limiting_bounds(posterior, REPRODUCTION_NUMBER),
        **timing(problem, analysis),
        "level": LEVEL,
        "seed": posterior.seed,
        "warmup": posterior.warmup,
        "acceptance": posterior.acceptance,
        "start_count": fit.start_count,
        "best": {"estimates": fit.estimates, "loss": fit.loss, "negative_log_likelihood": fit.negative_log_likelihood},
        "elasticities": analysis.elasticities,
        "analysis": analysis.to_dict(),
        "data_checksum": problem.data.checksum,
        "parameters": describe_free(problem),
        "series": {name: series_frame(problem, name, points[name]) | bands[name] for name in points},
        "time_axis": problem.clock.axis,
        "weights": posterior.weights,
        "draws": posterior.draws,
        "sample_stats": posterior.sample_stats,
        "model": describe_used(problem.model),
        "problem": problem_to_dict(problem),
        "process_noise": problem.traits.process_noise,
    }


def _most_worth_knowing(
    problem: Problem, values: ByName, predicted: Mapping[str, CountDistribution]
) -> Narrowing | None:
    name = main_series(problem)
    series = problem.engine.measurement.series[list(problem.observe).index(name)]
    reports = np.asarray(predicted[name].mean)[:, : len(series.observed)] / series.complete
    totals = np.nan_to_num(reports.sum(axis=1) / series.share(values))
    draws = {name: np.asarray(column)[:, None] for name, column in values.items()}
    return most_worth_knowing(problem, draws, totals[:, None], "the true number of cases")


def _checked(posterior: Posterior, values: ByName) -> list[Notice]:
    """Under chance, the particle filter's verdict at the ends of the central ranges."""
    if not posterior.fit.problem.traits.approximate:
        return []
    points = posterior.fit.objective.space.point(values)
    low, high = np.quantile(points, TAILS, axis=0)
    central = points[((low <= points) & (points <= high)).all(axis=1)]
    problem = posterior.fit.problem
    return list(check_warnings(particle_check(posterior.fit, central, likelihood_cut(problem, LEVEL)), problem))


def _bands(problem: Problem, name: str, predicted: CountDistribution, random: np.random.Generator) -> dict[str, Array]:
    """Quantiles of each draw's expected counts, and of counts simulated from them with that draw's own noise."""
    family, observed = predicted.family, problem.points[name].values
    noise = np.nan_to_num(predicted.noise, nan=1.0)
    if predicted.likelihood == "least_squares":
        noise = noise * spread_factors(problem, len(predicted.mean), random)[:, None]
    solved = np.abs(predicted.mean) < RUNAWAY
    means = np.where(solved, np.maximum(predicted.mean, 0) if family.counts else predicted.mean, 0.0)
    # The draws that run away are the extreme ones, so a band without more than a few of them would mislead.
    lost = solved.mean(axis=0) < 0.995

    def quantiles(draws: np.ndarray) -> np.ndarray:
        ends = np.nanquantile(np.where(solved | lost, draws, np.nan), BAND, axis=0)
        return np.where(lost, np.nan, ends)

    low, median, high = quantiles(means)
    count_low, _, count_high = quantiles(family.draw(random, means, noise))
    typical = CountDistribution(predicted.likelihood, median, np.median(noise, axis=0))
    return {
        "expected": median,
        "low": low,
        "high": high,
        "count_low": count_low,
        "count_high": count_high,
        "residuals": typical[: len(observed)].residuals(observed),
    }
