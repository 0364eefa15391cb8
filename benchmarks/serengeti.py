"""A job the size of the Serengeti fit: `canine` on 252 synthetic months, with immunity and dogs from columns."""

from collections.abc import Mapping

import numpy as np
from scipy import stats
from scipy.integrate import odeint

import rabiesjax as rj
from benchmarks import checks
from benchmarks.worker import Job

_TRUTH = {"R0": 1.3, "saturation": 1e-3, "imports": 10.0, "initial_cases": 100.0, "cases_dispersion": 0.2}
_FREE = {"R0": (0.5, 3), "saturation": (1e-5, 0.1), "imports": (0.01, 200), "initial_cases": (0.1, 2000)}
_YEARS, _REPORTING = np.arange(252) / 12, 0.9
_DOGS = 40_000 * 1.03**_YEARS
_IMMUNE = (0.25 + 0.2 * np.sin(np.floor(_YEARS))) * np.exp(-0.6 * (_YEARS % 1))  # a yearly campaign, which wanes


def _counts(p: Mapping[str, float]) -> stats.rv_discrete:
    """The distribution of each month's count, from the dogs' equations solved with SciPy."""
    fixed = rj.models.canine.parameters
    death, turnover, share = 365.25 / fixed.infectious_period, fixed.turnover, fixed.dormant_share
    onset, waking = 365.25 / (fixed.incubation * (1 - share)), 365.25 / fixed.dormant_period
    dormancy = waking * share / (1 - share)
    survival = onset / (onset + turnover + dormancy * turnover / (waking + turnover))
    transmission = p["R0"] * (death + turnover) / survival

    def rates(y: np.ndarray, t: float, immune: float, dogs: float) -> list[float]:
        S, E, L, I, _ = y.tolist()
        infection = transmission * (1 - immune) * S / (S + E + L + I) * I / (1 + I / (p["saturation"] * dogs))
        exposed = infection + p["imports"] + waking * L - (onset + dormancy + turnover) * E
        dormant = dormancy * E - (waking + turnover) * L
        return [turnover * (dogs - S) - infection, exposed, dormant, onset * E - (death + turnover) * I, onset * E]

    incubating = p["initial_cases"] / onset
    y, means = [_DOGS[0], incubating, incubating * dormancy / waking, p["initial_cases"] / death], []
    for month in zip(_IMMUNE, _DOGS, strict=True):
        *y, cases = odeint(rates, [*y, 0], [0, 1 / 12], month, rtol=1e-10, atol=1e-12)[-1]
        means.append(_REPORTING * cases)
    return stats.nbinom(1 / p["cases_dispersion"], 1 / (1 + p["cases_dispersion"] * np.array(means)))


def fit(starts: int) -> Job:
    truth = _counts(_TRUTH)
    cases = truth.rvs(random_state=np.random.default_rng(0))
    table = rj.CaseTable.from_arrays(2002 + _YEARS, {"cases": cases, "immune": _IMMUNE, "dogs": _DOGS}, "month")
    observe = {"cases": rj.Observe(flow="dog_onset", likelihood="negative_binomial", reporting=_REPORTING)}
    problem = rj.Problem(rj.models.canine, table, observe, _FREE, vary={n: {"column": n} for n in ("immune", "dogs")})

    def check(found: rj.Fit) -> checks.Figures:
        R0, right = found.estimates["R0"], -_counts(found.estimates).logpmf(cases).sum()
        checks.require(abs(R0 - _TRUTH["R0"]) < 0.05, f"R0 is {R0:.3f}, not {_TRUTH['R0']}.")
        checks.require(right <= -truth.logpmf(cases).sum(), "The true values fit better than the estimates.")
        error = checks.close(found.loss, right, checks.GRADIENT, "The loss")
        share = float(np.mean(found.found.loss < found.loss + checks.AT_BEST))
        return {"R0": R0, "true_R0": _TRUTH["R0"], "share": share, "error": error}

    return Job(lambda: rj.fit(problem, starts), check)
