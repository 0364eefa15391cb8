"""What a problem's model expects for each period, beyond the data too, for many sets of parameters."""

import math
from collections.abc import Mapping

import numpy as np

from rabiesjax.engines.base import Engine
from rabiesjax.engines.likelihoods import CountDistribution
from rabiesjax.inference.optimize.multistart import Fit
from rabiesjax.inference.profile.profiles import Profiles
from rabiesjax.problem.grid import measurement_of
from rabiesjax.problem.observe import Points
from rabiesjax.problem.problem import Problem
from rabiesjax.runtime.arrays import ByName
from rabiesjax.runtime.batching import batch_map

RUNAWAY = 1e150  # An expected count beyond this is no answer.
_MOST_PROFILE_POINTS = 256
_REACHES = np.array([0.5, 0.7, 0.85, 0.93, 0.99, 1.1, 1.3])  # as multiples of the cut's distance on a quadratic loss


def extended_points(problem: Problem, until: float) -> dict[str, Points]:
    """Each series' periods, with further ones up to the time `until`."""
    return {name: points.extended(until, problem.clock) for name, points in problem.points.items()}


def predict(fit: Fit, values: ByName, points: Mapping[str, Points]) -> dict[str, CountDistribution]:
    """The distribution of the count in each of these periods, given the earlier counts among them.

    `values` holds several sets of the free numbers. Each mean and noise has the shape `(sets, periods)`.
    """
    return predict_by(fit.objective.engine, fit.problem, values, points)


def predict_by(
    engine: Engine, problem: Problem, values: ByName, points: Mapping[str, Points]
) -> dict[str, CountDistribution]:
    engine = engine.with_measurement(measurement_of(problem.observe, points))
    output_size = len(engine.measurement.grid) * len(problem.model.states)
    found = batch_map(_distributions, dict(values), engine, size=engine.process.size, output_size=output_size)
    return {name: _with_noise_by_period(one) for name, one in zip(points, found, strict=True)}


def at_estimates(fit: Fit, points: Mapping[str, Points]) -> dict[str, CountDistribution]:
    found = predict(fit, fit.objective.space.values(fit.found.point[:1]), points)
    return {name: one[0] for name, one in found.items()}


def _distributions(values: ByName, engine: Engine) -> list[CountDistribution]:
    return engine.distributions(values)


def _with_noise_by_period(found: CountDistribution) -> CountDistribution:
    noise = np.reshape(found.noise, (len(found.mean), -1))
    return CountDistribution(found.likelihood, found.mean, np.broadcast_to(noise, found.mean.shape))


def plausible_points(profiles: Profiles, until: float) -> np.ndarray:
    """Points within the cut, the best first, that between them span what the model could expect at each time.

    The profiles' points are extreme in the parameters. To those it adds, for a spread of times, points along the
    direction that moves that time's expected count most for its cost in loss.
    """
    fit, region = profiles.fit, profiles.region
    best, space = fit.found.point[0], fit.objective.space
    loose = (best > 1e-6) & (best < 1 - 1e-6)  # A parameter on its bound stays there; its profile moves it.
    strengths, axes = np.linalg.eigh(fit.found.curvature[0] * np.outer(loose, loose))
    steps = (axes * np.sqrt(2 * profiles.cut / (np.abs(strengths) + 2 * profiles.cut))).T * loose
    nearby = np.clip(best + 1e-3 * np.vstack([steps, -steps]), 0, 1)
    directions = []
    for name, found in predict(fit, space.values(nearby), extended_points(fit.problem, until)).items():
        means, last = found.mean, len(fit.problem.points[name].values) - 1
        times = np.unique(np.r_[np.linspace(0, last, 12), np.linspace(last, means.shape[1] - 1, 6)].astype(int))
        slopes = np.nan_to_num(means[: len(best), times] - means[len(best) :, times], posinf=0, neginf=0).T
        slopes /= np.abs(slopes).max(axis=1, keepdims=True) + 1e-300
        directions.append(slopes / (np.linalg.norm(slopes, axis=1, keepdims=True) + 1e-300) @ steps)
    tried = np.clip(best + np.multiply.outer(np.r_[_REACHES, -_REACHES], np.vstack(directions)), 0, 1)
    tried = tried.reshape(-1, len(best))
    within_cut = tried[fit.loss_at(tried) < fit.loss + profiles.cut]
    some = region[:: math.ceil(len(region) / _MOST_PROFILE_POINTS)]
    extremes = region[np.r_[region.argmin(0), region.argmax(0)]]
    return np.vstack([some, extremes, within_cut])
