"""What a fitted model expects in each period, beyond the counts too, and how far that can vary within the intervals.

The band of a deterministic fit is a prediction profile: the range of the expected count over all parameters whose loss
is within the *cut* of the best, which is half of a chi-squared quantile. Searching for that range at every time would
take too long, so `plausible_points` looks along a few well-chosen directions. Its points lie in the *unit cube*, in
which each free number runs from 0 at its lower bound to 1 at its upper one.
"""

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

RUNAWAY = 1e150
"""An expected count beyond this is no answer, and its square would overflow."""
_MOST_PROFILE_POINTS = 256
"""How many of the points that the profiles visited are predicted from."""
_REACHES = np.array([0.5, 0.7, 0.85, 0.93, 0.99, 1.1, 1.3])
"""How far to try each direction, as multiples of where the cut would be if the loss were quadratic."""
_FITTED_TIMES, _LATER_TIMES = 12, 6
"""For how many times among the counts, and beyond them, a direction is found."""
_ON_BOUND = 1e-6
"""A coordinate so near to a side of the cube is on its bound."""
_NUDGE = 1e-3
"""The share of a step over which the slope of a prediction is measured."""
_TINY = 1e-300
"""Keeps a division by zero finite, for a time at which nothing moves the prediction."""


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
    """The same, by an engine that has not been fitted."""
    engine = engine.with_measurement(measurement_of(problem.observe, points))
    output_size = len(engine.measurement.grid) * len(problem.model.states)
    by_series = batch_map(_distributions, dict(values), engine, size=engine.process.size, output_size=output_size)
    return {name: _with_noise_by_period(predicted) for name, predicted in zip(points, by_series, strict=True)}


def at_estimates(fit: Fit, points: Mapping[str, Points]) -> dict[str, CountDistribution]:
    """The distribution of the count in each of these periods, at the best fit."""
    by_series = predict(fit, fit.objective.space.values(fit.found.point[:1]), points)
    return {name: predicted[0] for name, predicted in by_series.items()}


def _distributions(values: ByName, engine: Engine) -> list[CountDistribution]:
    return engine.distributions(values)


def _with_noise_by_period(predicted: CountDistribution) -> CountDistribution:
    noise = np.reshape(predicted.noise, (len(predicted.mean), -1))
    return CountDistribution(predicted.likelihood, predicted.mean, np.broadcast_to(noise, predicted.mean.shape))


def plausible_points(profiles: Profiles, until: float) -> np.ndarray:
    """Points within the cut, the best first, that between them span what the model could expect up to `until`.

    The points that the profiles visited are extreme in the parameters. To those it adds, for a spread of times, points
    along the direction that moves that time's expected count most for its cost in loss.
    """
    fit, visited = profiles.fit, profiles.region
    best = fit.found.point[0]
    directions = _steepest_directions(fit, _steps_to_the_cut(fit, profiles.cut), until)
    tried = np.clip(best + np.multiply.outer(np.r_[_REACHES, -_REACHES], directions), 0, 1).reshape(-1, len(best))
    within_cut = tried[fit.loss_at(tried) < fit.loss + profiles.cut]
    some_visited = visited[:: math.ceil(len(visited) / _MOST_PROFILE_POINTS)]
    extremes = visited[np.r_[visited.argmin(axis=0), visited.argmax(axis=0)]]
    return np.vstack([some_visited, extremes, within_cut])


def _steps_to_the_cut(fit: Fit, cut: float) -> np.ndarray:
    """Along each principal axis of the loss, the step that would raise a quadratic loss by the cut.

    With the curvature c, that is sqrt(2 cut / c). Adding 2 cut to c keeps a flat axis's step to the cube's width.
    """
    best = fit.found.point[0]
    is_inside = (best > _ON_BOUND) & (best < 1 - _ON_BOUND)  # One on its bound stays there; its profile moves it.
    curvatures, axes = np.linalg.eigh(fit.found.curvature[0] * np.outer(is_inside, is_inside))
    lengths = np.sqrt(2 * cut / (np.abs(curvatures) + 2 * cut))
    return (axes * lengths).T * is_inside


def _steepest_directions(fit: Fit, steps: np.ndarray, until: float) -> np.ndarray:
    """For some times of each series, the mix of the steps that moves its expected count most, at the cost of one step.

    All the steps cost the same loss, so that mix is in proportion to the count's slope along each.
    """
    nearby = np.clip(fit.found.point[0] + _NUDGE * np.vstack([steps, -steps]), 0, 1)
    by_series = predict(fit, fit.objective.space.values(nearby), extended_points(fit.problem, until))
    directions = []
    for name, predicted in by_series.items():
        last_count, last_period = len(fit.problem.points[name].values) - 1, predicted.mean.shape[1] - 1
        times = np.r_[np.linspace(0, last_count, _FITTED_TIMES), np.linspace(last_count, last_period, _LATER_TIMES)]
        forward, backward = np.split(predicted.mean[:, np.unique(times.astype(int))], 2)
        slopes = np.nan_to_num(forward - backward, posinf=0, neginf=0).T
        slopes /= np.abs(slopes).max(axis=1, keepdims=True) + _TINY  # first, so that their squares cannot overflow
        slopes /= np.linalg.norm(slopes, axis=1, keepdims=True) + _TINY
        directions.append(slopes @ steps)
    return np.vstack(directions)
