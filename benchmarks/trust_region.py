"""The optimiser of the SciPy and CasADi peers: `least_squares` on Poisson deviance residuals."""

import numpy as np
from scipy.optimize import least_squares

from benchmarks import workload as w


def multistart(solve: w.Solve, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each search ends, and its loss. One solve gives both the residuals and their Jacobian."""
    last: dict[str, np.ndarray] = {}

    def residuals(x: np.ndarray) -> np.ndarray:
        mean, jacobian = solve(x)
        mean = np.maximum(mean, 1e-12)
        excess, ratio = mean - w.COUNTS, w.COUNTS / mean
        errors = np.copysign(np.sqrt(np.maximum(2 * (excess + w.COUNTS * np.log(ratio)), 0)), excess)
        near = np.abs(errors) < 1e-5
        last["jacobian"] = np.where(near, mean**-0.5, (1 - ratio) / np.where(near, 1, errors))[:, None] * jacobian
        return errors

    ends, losses = points.copy(), np.full(len(points), np.inf)
    for i, x in enumerate(points):
        try:
            found = least_squares(residuals, x, lambda _: last["jacobian"], (w.LOWER, w.UPPER), ftol=1e-6)
        except (ValueError, RuntimeError):
            continue
        ends[i], losses[i] = found.x, found.cost + w.SATURATED
    return ends, losses
