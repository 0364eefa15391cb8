"""What a problem's model expects for each period, beyond the data too, for many sets of parameters."""

from collections.abc import Mapping
from typing import Any

import equinox as eqx
import numpy as np

from rabiesjax.core.batching import batch_map, block_size
from rabiesjax.inference.objective import Objective, place_terms
from rabiesjax.inference.observe import Points
from rabiesjax.inference.problem import Problem


def horizon(problem: Problem) -> float:
    """The model time to which an outlook runs: the problem's own, or twice the span of the data."""
    return 2 * problem.last_time if problem.outlook is None else problem.outlook * problem.clock.scale


def predict(
    problem: Problem, objective: Objective, values: Mapping[str, np.ndarray], until: float = 0.0
) -> tuple[dict[str, Points], dict[str, np.ndarray]]:
    """Each series' periods up to `until`, and its expected reports with shape `(sets of values, periods)`."""
    points = {name: own.extended(until) for name, own in problem.points.items()}
    objective = eqx.tree_at(lambda o: (o.grid, o.terms), objective, place_terms(problem.observe, points))
    block = block_size(sum(np.size(value) for value in problem.model.initial.values()))
    size = len(objective.grid) * len(problem.model.states)
    means = batch_map(_expected, dict(values), objective, block=block, output_size=size)
    return points, dict(zip(points, means, strict=True))


def _expected(values: Mapping[str, Any], objective: Objective) -> list[Any]:
    return objective.expected(values)[0]
