"""The problems that every tool is given. Nothing here imports JAX, so peers can be timed from a cold start."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import least_squares
from scipy.special import gammaln

HOST = ("birth", "omega", "beta", "mu", "rho", "phi", "sigma")
NAMES = [f"{name}_{host}" for host in "hdl" for name in HOST]
STATES = [f"{stage}_{host}" for host in "hdl" for stage in "SEIR"]
PUBLISHED = np.array(
    [
        [112_980, 1, 1.29e-8, 0.016, 1 / 6, 0.54, 1],
        [20_000, 0.5, 1.29e-5, 0.083, 1 / 6, 0.1, 1],
        [200_000, 0, 1.18e-8, 0.05, 1 / 6, 0, 1],
    ]
).ravel()
INITIAL = np.array([5e6, 100, 38, 25_000, 3e5, 8000, 4000, 50_000, 2.5e5, 90, 15, 20_000])

FREE = ("beta_h", "beta_d", "beta_l", "birth_d")
FREE_AT = [NAMES.index(name) for name in FREE]
LOWER, UPPER = np.log10([1e-10, 1e-7, 1e-10, 2e3]), np.log10([1e-6, 1e-3, 1e-6, 2e5])
OBSERVED_AT = [STATES.index("I_h"), STATES.index("I_l")]
COUNTS = np.loadtxt(Path(__file__).parents[1] / "data" / "ephi.csv", delimiter=",", skiprows=1)[:, 1:].ravel()
YEARS, OUTLOOK = np.arange(7.0), np.arange(1.0, 41.0)
_SATURATED = float(np.sum(COUNTS - COUNTS * np.log(COUNTS) + gammaln(COUNTS + 1)))

Solve = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
"""From log10 of the free parameters to the 14 expected counts, by year then host, and their Jacobian."""


def derivatives(y: Sequence[Any], p: Sequence[Any]) -> list[Any]:
    """Ega's equations, for floats, arrays or symbols."""
    result = []
    for host in range(3):
        S, E, I, R = (y[4 * host + i] for i in range(4))
        birth, omega, beta, mu, rho, phi, sigma = (p[7 * host + i] for i in range(7))
        infection, from_S, from_E = beta * y[6] * S, *((phi, 0) if host == 1 else (0, phi))
        result += [
            birth + omega * R - infection - (mu + from_S) * S,
            infection - (rho + mu + from_E) * E,
            rho * E - (mu + sigma) * I,
            phi * (S if host == 1 else E) - (omega + mu) * R,
        ]
    return result


def starts(count: int = 256) -> np.ndarray:
    """Uniform in the log bounds."""
    return np.random.default_rng(0).uniform(LOWER, UPPER, (count, len(FREE)))


def ensemble(count: int = 10_000) -> np.ndarray:
    """Every parameter varied by up to 25%, with shape (parameters, runs)."""
    return PUBLISHED[:, None] * np.random.default_rng(0).uniform(0.75, 1.25, (len(NAMES), count))


def loss_and_gradient(solve: Solve, x: np.ndarray) -> tuple[float, np.ndarray]:
    mean, jacobian = solve(x)
    return _SATURATED + float(np.sum(mean - COUNTS + COUNTS * np.log(COUNTS / mean))), (1 - COUNTS / mean) @ jacobian


def multistart(solve: Solve, points: np.ndarray) -> np.ndarray:
    """The loss that SciPy's `least_squares` reaches from each point, on Poisson deviance residuals."""
    last: dict[str, np.ndarray] = {}

    def residuals(x: np.ndarray) -> np.ndarray:
        mean, jacobian = solve(x)
        mean = np.maximum(mean, 1e-12)
        errors = np.sign(mean - COUNTS) * np.sqrt(np.maximum(2 * (mean - COUNTS + COUNTS * np.log(COUNTS / mean)), 0))
        near = np.abs(errors) < 1e-5
        last["jacobian"] = (
            np.where(near, mean**-0.5, (1 - COUNTS / mean) / np.where(near, 1, errors))[:, None] * jacobian
        )
        return errors

    def one(x: np.ndarray) -> float:
        try:
            return least_squares(residuals, x, lambda _: last["jacobian"], (LOWER, UPPER), ftol=1e-6).cost + _SATURATED
        except (ValueError, RuntimeError):
            return np.inf

    return np.array([one(x) for x in points])
