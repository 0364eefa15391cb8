"""The search for the schedule with the least cost, by SciPy's L-BFGS-B (Byrd, Lu, Nocedal and Zhu 1995)."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, minimize

from rabiesjax.controls.adjoint import ControlledRun, ControlProblem, ControlValues

_TOLERANCE = 1e-12  # a fall in the cost by less than this share of it is the solver's noise
_WORTH_RESTARTING = 100 * _TOLERANCE  # A search that gained less than this share found little more than that noise.
_MEMORY = 20  # past steps that estimate the curvature: more make each step better aimed, and dearer to work out
_RUNS_PER_ITERATION = 20  # as many as SciPy allows one line search, so that `iterations` is the limit that binds


class Minimum(NamedTuple):
    run: ControlledRun
    settled: bool
    """Whether the cost had stopped falling."""


def minimize_cost(
    problem: ControlProblem,
    start: ControlledRun,
    *,
    low: np.ndarray,
    high: np.ndarray,
    units: np.ndarray,
    iterations: int,
) -> Minimum:
    """The best run that a search from `start` meets, which is never worse than `start`.

    For each control, `low` and `high` are its bounds, and `units` a change that counts as large. Equal bounds hold it.
    The search begins afresh until that gains nothing, since L-BFGS-B may stall on what it has learnt far away.
    """
    best = start
    while iterations > 0:
        before = best.cost
        best, used, any_failed = _one_search(problem, best, low=low, high=high, units=units, iterations=iterations)
        iterations -= max(used, 1)
        if before - best.cost <= _WORTH_RESTARTING * abs(before):
            return Minimum(best, settled=not any_failed)
    return Minimum(best, settled=False)


def _one_search(
    problem: ControlProblem,
    start: ControlledRun,
    *,
    low: np.ndarray,
    high: np.ndarray,
    units: np.ndarray,
    iterations: int,
) -> tuple[ControlledRun, int, bool]:
    """The best run, the number of iterations, and whether any run failed."""
    free = low < high
    lowest, highest = low[free, None], high[free, None]
    # In these variables a distance is a root mean square over time, so the steps do not depend on the grid.
    share_of_time = problem.trapezoid_weights / problem.trapezoid_weights.sum()
    scale = units[free, None] / np.sqrt(share_of_time)
    cost_unit = abs(start.cost) or 1.0  # The search sees a cost near 1, whatever the weights are.
    best, any_failed = start, False

    def schedule(point: np.ndarray) -> ControlValues:
        values = start.values.copy()
        values[free] = np.clip(point.reshape(scale.shape) * scale, lowest, highest)
        return values

    def cost_and_gradient(point: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal best, any_failed
        run = problem(schedule(point))
        if not run.ok:  # An infinite cost would end the search, while a high one shortens its step.
            any_failed = True
            return start.cost / cost_unit + 1, np.zeros_like(point)
        if run.cost < best.cost:
            best = run
        return run.cost / cost_unit, (run.gradient[free] * scale).ravel() / cost_unit

    outcome = minimize(
        cost_and_gradient,
        (start.values[free] / scale).ravel(),
        jac=True,
        method="L-BFGS-B",
        bounds=Bounds((lowest / scale).ravel(), (highest / scale).ravel()),
        options={
            "maxiter": iterations,
            "maxfun": _RUNS_PER_ITERATION * iterations,
            "maxcor": _MEMORY,
            "ftol": _TOLERANCE,
            "gtol": 0.0,  # Only the fall in the cost ends a search.
        },
    )
    return best, outcome.nit, any_failed
