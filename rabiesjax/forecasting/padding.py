"""Room for counts that are still to come, so that a fit, its forecasts and its plans share their compiled programs."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from rabiesjax.engines.process import Process
from rabiesjax.model.curves import Steps
from rabiesjax.problem.observe import Points
from rabiesjax.problem.problem import Problem

_YEARS, _MOST_PERIODS = 7, 364
"""How much room is made at a time. A forecast looks five years or 260 periods on, which leaves some to spare."""


def with_room(
    problem: Problem, points: Mapping[str, Points], process: Process, fitted: float
) -> tuple[dict[str, Points], Process]:
    """With more periods, and more steps in the columns that vary. Their numbers depend on the time `fitted`."""
    step = min(float(np.median(series.ends - series.starts)) for series in problem.points.values())
    room = min(_YEARS * problem.clock.year, _MOST_PERIODS * step)
    needed = max(series.starts[-1] for series in points.values()) - fitted
    until = fitted + room * max(1, math.ceil(needed / room)) + step / 2
    longer = {name: series.extended(until, problem.clock) for name, series in points.items()}
    size = max(len(series.starts) for series in longer.values())
    columns = {name: process.model.parameters[name] for name, entry in problem.vary.items() if entry.kind == "column"}
    padded = {name: _padded(curve, size, until) for name, curve in columns.items() if isinstance(curve, Steps)}
    return longer, replace(process, model=process.model.with_values(padded))


def _padded(curve: Steps, size: int, until: float) -> Steps:
    """The steps that are added come after the end of the run."""
    extra = -len(curve.times) % size
    later = 2 * max(until, curve.times[-1]) * (1 + np.arange(extra))
    return Steps(np.r_[curve.times, later], np.pad(curve.values, (0, extra), mode="edge"))
