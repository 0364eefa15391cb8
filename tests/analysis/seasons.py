"""Periodic reproduction numbers by SciPy alone, from equations that are written out by hand."""

import itertools

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import fsolve, newton


def over_a_period(field, start, edges, jumps=None):
    """`edges` are the times between which the field is smooth, and `jumps` maps some of them to functions."""
    y = np.asarray(start, float)
    for begin, end in itertools.pairwise(edges):
        y = (jumps or {}).get(begin, lambda y: y)(y)

        def inside(t, y, begin=begin, end=end):
            return field(np.clip(t, begin + 1e-12, end - 1e-12), y)

        y = solve_ivp(inside, (begin, end), y, "DOP853", rtol=1e-12, atol=1e-30, first_step=1e-6).y[:, -1]
    return y


class Reference:
    """`healthy(t, x)` is the rate of the uninfected, and `matrices(t, x)` gives F and V among them."""

    def __init__(self, healthy, matrices, start, edges=(0, 1), jumps=None):
        self.healthy, self.matrices, self.edges, self.jumps = healthy, matrices, edges, jumps or {}
        self.cycle = fsolve(lambda x: over_a_period(healthy, x, edges, jumps) - x, start, xtol=1e-10)

    def multiplier(self, number=1.0):
        hosts, size = len(self.cycle), len(self.matrices(0.0, self.cycle)[0])

        def field(t, y):
            F, V = map(np.array, self.matrices(t, y[:hosts]))
            return np.r_[self.healthy(t, y[:hosts]), ((F / number - V) @ y[hosts:].reshape(size, size)).ravel()]

        jumps = {t: lambda y, jump=jump: np.r_[jump(y[:hosts]), y[hosts:]] for t, jump in self.jumps.items()}
        end = over_a_period(field, np.r_[self.cycle, np.eye(size).ravel()], self.edges, jumps)
        return np.abs(np.linalg.eigvals(end[hosts:].reshape(size, size))).max()

    def number(self):
        return np.exp(newton(lambda log: np.log(self.multiplier(np.exp(log))), 0.0, x1=0.3, tol=1e-9))
