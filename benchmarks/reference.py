"""The right answers, from solves far tighter than any that is timed."""

import functools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

from benchmarks import workload as w


def solve(rates: Callable[[np.ndarray], Sequence[Any]], start: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The states, with time as a last axis."""

    def flat(t: float, y: np.ndarray) -> np.ndarray:
        return np.ravel(rates(y.reshape(start.shape)))

    run = solve_ivp(flat, (0, times[-1]), start.ravel(), "DOP853", times, rtol=1e-12, atol=1e-20)
    if not run.success:
        raise RuntimeError(f"The reference solve failed: {run.message}")
    return run.y.reshape(*start.shape, -1)


def losses(points: np.ndarray) -> np.ndarray:
    """The loss at each row of log10 parameters, which may be complex."""
    p, start = w.with_free(10**points.T), np.outer(w.INITIAL, np.ones(len(points), points.dtype))
    mean = solve(lambda y: w.derivatives(y, p), start, w.YEARS)[w.OBSERVED_AT].transpose(1, 2, 0)
    mean = mean.reshape(len(points), -1)
    return w.SATURATED + np.sum(mean - w.COUNTS + w.COUNTS * np.log(w.COUNTS / mean), axis=1)


def value_and_gradient(function: Callable[[np.ndarray], np.ndarray], x: np.ndarray) -> np.ndarray:
    """One vector, by complex steps. `function` takes a row for each point."""
    values = function(x + 1e-30j * np.eye(len(x)))
    return np.r_[values[0].real, values.imag / 1e-30]


@functools.cache
def gradient() -> np.ndarray:
    return value_and_gradient(losses, w.PUBLISHED_POINT)


def ensemble() -> np.ndarray:
    """Shape (states, runs, times). It is kept in the working folder, which the processes of one run share."""
    path = Path("reference-ensemble.npy")
    if not path.exists():
        start, parts = np.outer(w.INITIAL, np.ones(500)), np.split(w.ensemble(), w.RUNS // 500, axis=1)
        np.save(path, np.hstack([solve(functools.partial(w.derivatives, p=p), start, w.OUTLOOK) for p in parts]))
    return np.load(path, mmap_mode="r")
