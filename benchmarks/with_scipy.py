"""Tuned SciPy: `odeint` on the sparse sensitivity equations as straight-line Python, and stacked DOP853 calls."""

import functools
from collections.abc import Callable

import numpy as np
from scipy.integrate import odeint, solve_ivp

from benchmarks import trust_region
from benchmarks import workload as w

SETTING = "rtol"
SETTINGS = {"gradient": 1e-6, "multistart": 2e-5, "ensemble": 1e-8}
_STACKED = 1000


@functools.cache
def _sensitivity_equations() -> Callable[..., list[float]]:
    import sympy  # Here, so that the ensemble does not wait for it.

    y, free = sympy.symbols("y:12"), sympy.symbols("p:4")
    f = w.derivatives(y, w.with_free(free))
    s = {(i, k): sympy.Symbol(f"s{i}_{k}") for i, k in w.SENSITIVITIES}
    rates = [sum(f[i].diff(y[j]) * s.get((j, k), 0) for j in range(12)) + free[k] * f[i].diff(free[k]) for i, k in s]
    return sympy.lambdify([[*y, *s.values()], free], f + rates, "math", cse=True)


def _solver(rtol: float) -> w.Solve:
    rates, pairs = _sensitivity_equations(), w.SENSITIVITIES
    start = np.r_[w.INITIAL, np.zeros(len(pairs))]
    columns = [[12 + pairs.index((i, k)) if (i, k) in pairs else -1 for k in range(4)] for i in w.OBSERVED_AT]
    atol = rtol * np.r_[w.INITIAL / 100, [w.INITIAL[i] for i, _ in pairs]]

    def solve(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        free = (10**x).tolist()
        ys = odeint(lambda y, t: rates(y.tolist(), free), start, w.YEARS, rtol=rtol, atol=atol, mxstep=5000)
        slopes = np.hstack([ys, np.zeros((len(ys), 1))])[:, columns]
        return ys[:, w.OBSERVED_AT].ravel(), np.log(10) * slopes.reshape(-1, 4)

    return solve


def gradient(rtol: float) -> w.Gradient:
    return functools.partial(w.loss_and_gradient, _solver(rtol))


def multistart(rtol: float) -> w.Multistart:
    return functools.partial(trust_region.multistart, _solver(rtol))


def ensemble(rtol: float) -> w.Ensemble:
    def stacked(p: list[np.ndarray]) -> np.ndarray:
        def rates(t: float, y: np.ndarray) -> np.ndarray:
            return np.concatenate(w.derivatives(y.reshape(12, -1), p))

        start = np.repeat(w.INITIAL, len(p[0]))
        run = solve_ivp(rates, (0, w.OUTLOOK[-1]), start, "DOP853", w.OUTLOOK, rtol=rtol, atol=1e-30)
        return run.y.reshape(12, -1, len(w.OUTLOOK))

    def run(parameters: np.ndarray) -> list[np.ndarray]:
        result = np.empty((12, parameters.shape[1], len(w.OUTLOOK)))
        for i in range(0, parameters.shape[1], _STACKED):
            result[:, i : i + _STACKED] = stacked(list(parameters[:, i : i + _STACKED]))
        return list(result)

    return run
