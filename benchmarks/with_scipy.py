"""Tuned SciPy: `odeint` on the sparse sensitivity equations as straight-line Python, and `least_squares`."""

from collections.abc import Callable

import numpy as np
import sympy
from scipy.integrate import odeint

from benchmarks import workload as w


def _sensitivity_equations() -> tuple[Callable[..., list[float]], list[tuple[int, int]]]:
    """The right-hand side, and the (state, parameter) of each sensitivity that is not always zero."""
    y, free = sympy.symbols("y:12"), sympy.symbols("p:4")
    p = [free[w.FREE_AT.index(i)] if i in w.FREE_AT else float(value) for i, value in enumerate(w.PUBLISHED)]
    f = w.derivatives(y, p)
    reached = {0: range(4), 1: range(12), 2: range(8, 12), 3: range(12)}
    s = {(i, k): sympy.Symbol(f"s{i}_{k}") for k, states in reached.items() for i in states}
    rates = [sum(f[i].diff(y[j]) * s.get((j, k), 0) for j in range(12)) + free[k] * f[i].diff(free[k]) for i, k in s]
    return sympy.lambdify([[*y, *s.values()], free], f + rates, "math", cse=True), list(s)


def solver(rtol: float = 1e-7) -> w.Solve:
    rates, pairs = _sensitivity_equations()
    start = np.r_[w.INITIAL, np.zeros(len(pairs))]
    columns = [[12 + pairs.index((i, k)) if (i, k) in pairs else -1 for k in range(4)] for i in w.OBSERVED_AT]
    atol = rtol * np.r_[w.INITIAL / 100, [w.INITIAL[i] for i, _ in pairs]]

    def solve(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        free = (10**x).tolist()
        ys = odeint(lambda y, t: rates(y.tolist(), free), start, w.YEARS, rtol=rtol, atol=atol, mxstep=5000)
        slopes = np.c_[ys, np.zeros(len(ys))][:, columns]
        return ys[:, w.OBSERVED_AT].ravel(), np.log(10) * slopes.reshape(-1, 4)

    return solve


def multistart() -> Callable[[np.ndarray], np.ndarray]:
    solve = solver()
    return lambda points: w.multistart(solve, points)
