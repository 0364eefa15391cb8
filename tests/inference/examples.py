"""Small models and counts, shared so that tests share their compilations."""

import jax.numpy as jnp
import numpy as np

import rabiesjax as rj


def trend_flows(t, y, p):
    growth = p.g + p.wiggle * jnp.sin(p.frequency * p.g) + 0 * jnp.sqrt(p.cliff - p.g)
    return {"onset": rj.Flow(None, "C", p.a * jnp.exp(growth * t))}


def sir_flows(t, y, p):
    return {
        "infection": rj.Flow("S", "I", p.beta * y.S * y.I / (y.S + y.I + y.R)),
        "recovery": rj.Flow("I", "R", p.gamma * y.I),
    }


# Cases arrive at the rate a exp(g t). `wiggle` gives the fit several optima, and beyond g = `cliff` the rate is NaN.
trend = rj.Model(trend_flows, {"C": 0.0}, {"a": 20.0, "g": 0.1, "wiggle": 0.0, "frequency": 1.0, "cliff": 1e9})
sir = rj.Model(sir_flows, {"S": 762, "I": 1, "R": 0}, {"beta": 1.7, "gamma": 0.5}, ["I"], "day")
# With no infected states there is no reproduction number to compile.
_plain_sir = rj.Model(sir_flows, dict(sir.initial), dict(sir.parameters), time_unit="day")

EXPLICIT = rj.Solver(method="explicit")
YEARS = np.arange(2008, 2020)
COUNTS = np.array([25, 18, 29, 24, 37, 30, 33, 50, 41, 59, 51, 66.0])
IN_BED = np.array([3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4.0])
FREE = {"a": (0.1, 1000), "g": (-0.5, 0.5)}


def totals(a, g, starts=YEARS - 2008, length=1.0):
    """The exact number of cases in each period."""
    return a * np.exp(g * starts) * np.expm1(g * length) / g


def trend_problem(counts=COUNTS, years=YEARS, free=None, start=None, name="cases", **values):
    table = rj.CaseTable.from_arrays(years, {name: counts})
    observe = {name: {"flow": "onset"}}
    return rj.Problem(trend.replace(**values), table, observe, FREE | (free or {}), start, solver=EXPLICIT)


def school_problem(likelihood="poisson", counts=IN_BED, **free):
    """Influenza in a boarding school, 1978."""
    table = rj.CaseTable.from_arrays(np.arange(1, 15), {"in_bed": counts})
    observe = {"in_bed": rj.Observe(state="I", likelihood=likelihood)}
    free = {"beta": (0.1, 10), "gamma": (0.01, 5)} | free
    return rj.Problem(_plain_sir, table, observe, free, start=0, time_unit="day", solver=EXPLICIT)
