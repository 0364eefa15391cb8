"""The search for the schedule with the least cost, by SciPy's L-BFGS-B."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, minimize

from rabiesjax.optimal_control.adjoint import ControlValues, Steered, Steering

_TOLERANCE = 1e-12  # a fall in the cost by less than this share of it is the solver's noise


class Improved(NamedTuple):
    run: Steered
    settled: bool
    """Whether the cost had stopped falling."""


def improved(
    steering: Steering, start: Steered, *, low: np.ndarray, high: np.ndarray, units: np.ndarray, iterations: int
) -> Improved:
    """The best run that a search from `start` meets, which is never worse than `start`.

    For each control, `low` and `high` are its bounds, and `units` a change that counts as large. Equal bounds hold it.
    The search begins afresh until that gains nothing, since L-BFGS-B may stall on what it has learnt far away.
    """
    best = start
    while iterations > 0:
        before = best.cost
        best, used, any_failed = _one_search(steering, best, low=low, high=high, units=units, iterations=iterations)
        iterations -= max(used, 1)
        if before - best.cost <= 100 * _TOLERANCE * abs(before):
            return Improved(best, settled=not any_failed)
    return Improved(best, settled=False)


def _one_search(
    steering: Steering, start: Steered, *, low: np.ndarray, high: np.ndarray, units: np.ndarray, iterations: int
) -> tuple[Steered, int, bool]:
    """The best run, the number of iterations, and whether any run failed."""
    free = low < high
    lowest, highest = low[free, None], high[free, None]
    # In these variables a distance is a root mean square over time, so the steps do not depend on the grid.
    scale = units[free, None] / np.sqrt(steering.spans / steering.spans.sum())
    size = abs(start.cost) or 1.0
    best, any_failed = start, False

    def schedule(point: np.ndarray) -> ControlValues:
        values = start.values.copy()
        values[free] = np.clip(point.reshape(scale.shape) * scale, lowest, highest)
        return values

    def cost_and_gradient(point: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal best, any_failed
        run = steering(schedule(point))
        if not run.ok:  # An infinite cost would end the search, while a high one shortens its step.
            any_failed = True
            return start.cost / size + 1, np.zeros_like(point)
        if run.cost < best.cost:
            best = run
        return run.cost / size, (run.gradient[free] * scale).ravel() / size

    found = minimize(
        cost_and_gradient,
        (start.values[free] / scale).ravel(),
        jac=True,
        method="L-BFGS-B",
        bounds=Bounds((lowest / scale).ravel(), (highest / scale).ravel()),
        options={"maxiter": iterations, "maxfun": 20 * iterations, "maxcor": 20, "ftol": _TOLERANCE, "gtol": 0.0},
    )
    return best, found.nit, any_failed
