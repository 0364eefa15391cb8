"""CasADi with fixed RK4 steps, generated as C and compiled. It has no error control."""

import functools

import casadi as ca
import numpy as np

from benchmarks import casadi_parts as parts
from benchmarks import compiler
from benchmarks import workload as w

SETTING = "steps a year"
SETTINGS = {"gradient": 16, "multistart": 19, "ensemble": 17}
_STACKED = 4  # runs side by side, which keeps the processor's pipelines full


def _years(rates: ca.Function, start: np.ndarray, years: int, steps: int, values: ca.MX) -> ca.MX:
    (y, p), h = rates.sx_in(), 1 / steps
    k1 = rates(y, p)
    k2 = rates(y + h / 2 * k1, p)
    k3 = rates(y + h / 2 * k2, p)
    k4 = rates(y + h * k3, p)
    step = ca.Function("step", [y, p], [ca.cse(y + h / 6 * (k1 + k4 + 2 * (k2 + k3)))], {"never_inline": True})
    before, given = ca.MX.sym("y", y.shape[0]), ca.MX.sym("p", p.shape[0])
    year = ca.Function("year", [before, given], [functools.reduce(lambda y, _: step(y, given), range(steps), before)])
    states = [ca.MX(ca.DM(start))]
    for _ in range(years):
        states.append(year(states[-1], values))
    return ca.horzcat(*states[1:])


def _compiled(function: ca.Function) -> ca.Function:
    code = ca.CodeGenerator("code")
    code.add(function)
    return ca.external(function.name(), compiler.build(code.dump()))


def _of_point(steps: int, loss: bool) -> ca.Function:
    years = functools.partial(_years, parts.sensitivity_equations(), parts.START, len(w.YEARS) - 1, steps)
    return _compiled(parts.of_point(years, loss))


def gradient(steps: int) -> w.Gradient:
    return parts.as_gradient(_of_point(steps, loss=True))


def multistart(steps: int) -> w.Multistart:
    from benchmarks import trust_region  # Here, so that the other workloads do not wait for SciPy.

    return functools.partial(trust_region.multistart, parts.as_solve(_of_point(steps, loss=False)))


def ensemble(steps: int) -> w.Ensemble:
    p = ca.MX.sym("p", _STACKED * len(w.NAMES))
    states = _years(parts.stacked_equations(_STACKED), np.repeat(w.INITIAL, _STACKED), len(w.OUTLOOK), steps, p)
    return parts.as_ensemble(_compiled(ca.Function("run", [p], [states])))
