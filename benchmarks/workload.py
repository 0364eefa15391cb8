"""The problems that every tool is given. Only NumPy is imported, so peers can be timed from a cold start."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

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
SATURATED = sum(count - count * math.log(count) + math.lgamma(count + 1) for count in COUNTS.tolist())
PUBLISHED_POINT = np.log10(PUBLISHED[FREE_AT])
RUNS, LEVELS = 10_000, (0.025, 0.5, 0.975)
SENSITIVITIES = [(i, k) for k, states in enumerate([range(4), range(12), range(8, 12), range(12)]) for i in states]
"""The (state, free parameter) of each sensitivity that is not always zero."""

Solve = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
"""From log10 of the free parameters to the 14 expected counts, by year then host, and their Jacobian."""
Gradient = Callable[[np.ndarray], tuple[float, np.ndarray]]
"""From log10 of the free parameters to the loss and its gradient."""
Multistart = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
"""From starts to the points at which their searches end, and the losses there."""
Ensemble = Callable[[np.ndarray], Sequence[np.ndarray]]
"""From parameters of shape (parameters, runs) to a new array for each state, of shape (runs, times).

The runs may be split over two axes, which spares a tool that works in blocks a copy.
"""


def derivatives(y: Sequence[Any], p: Sequence[Any], rabid: Any = None) -> list[Any]:
    """Ega's equations, for floats, arrays or symbols. `rabid` is the dogs that bite, by default `I_d`."""
    result, rabid = [], y[6] if rabid is None else rabid
    for host in range(3):
        S, E, I, R = (y[4 * host + i] for i in range(4))
        birth, omega, beta, mu, rho, phi, sigma = (p[7 * host + i] for i in range(7))
        infection, immunised = beta * rabid * S, phi * (S if host == 1 else E)
        susceptible, exposed = birth + omega * R - infection - mu * S, infection - (rho + mu) * E
        result += [
            susceptible - immunised if host == 1 else susceptible,
            exposed if host == 1 else exposed - immunised,
            rho * E - (mu + sigma) * I,
            immunised - (omega + mu) * R,
        ]
    return result


def starts(count: int = 256) -> np.ndarray:
    """Uniform in the log bounds."""
    return np.random.default_rng(0).uniform(LOWER, UPPER, (count, len(FREE)))


def with_free(values: Sequence[Any]) -> list[Any]:
    """All the parameters: the published ones, with these for the free ones."""
    return [values[FREE_AT.index(i)] if i in FREE_AT else value for i, value in enumerate(PUBLISHED.tolist())]


def ensemble(count: int = RUNS) -> np.ndarray:
    """Every parameter varied by up to 25%, with shape (parameters, runs).

    Beyond `RUNS` the draws repeat, so that one tight solve can check a batch of any size.
    """
    draws = PUBLISHED[:, None] * np.random.default_rng(0).uniform(0.75, 1.25, (len(NAMES), RUNS))
    return draws.take(np.arange(count) % RUNS, axis=1)


def loss_and_gradient(solve: Solve, x: np.ndarray) -> tuple[float, np.ndarray]:
    mean, jacobian = solve(x)
    return SATURATED + float(np.sum(mean - COUNTS + COUNTS * np.log(COUNTS / mean))), (1 - COUNTS / mean) @ jacobian
