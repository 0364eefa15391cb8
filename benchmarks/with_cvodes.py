"""CasADi's CVODES: Adams, on the sparse sensitivity equations or on stacked runs."""

import functools
from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np

from benchmarks import casadi_parts as parts
from benchmarks import workload as w

SETTING = "rtol"
SETTINGS = {"gradient": 2e-7, "multistart": 3e-5, "ensemble": 1e-8}
_STACKED = 200


def _integrator(rates: ca.Function, start: np.ndarray, times: np.ndarray, **options: Any) -> Callable:
    y, p = rates.sx_in()
    options |= {"linear_multistep_method": "adams", "disable_internal_warnings": True}
    solve = ca.integrator("solve", "cvodes", {"x": y, "p": p, "ode": rates(y, p)}, 0, times.tolist(), options)
    return lambda values: solve(x0=start, p=values)["xf"]


def _years(rtol: float) -> Callable[[ca.MX], ca.MX]:
    return _integrator(parts.sensitivity_equations(), parts.START, w.YEARS[1:], reltol=rtol, abstol=10 * rtol)


def gradient(rtol: float) -> w.Gradient:
    return parts.as_gradient(parts.of_point(_years(rtol), loss=True))


def multistart(rtol: float) -> w.Multistart:
    from benchmarks import trust_region  # Here, so that the other workloads do not wait for SciPy.

    return functools.partial(trust_region.multistart, parts.as_solve(parts.of_point(_years(rtol), loss=False)))


def ensemble(rtol: float) -> w.Ensemble:
    p, start = ca.MX.sym("p", _STACKED * len(w.NAMES)), np.repeat(w.INITIAL, _STACKED)
    options = {"reltol": rtol, "abstol": 1e-20, "nonlinear_solver_iteration": "functional"}
    years = _integrator(parts.stacked_equations(_STACKED), start, w.OUTLOOK, **options)
    return parts.as_ensemble(ca.Function("run", [p], [years(p)]))
