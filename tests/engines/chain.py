"""A chain of infection with one state, and its master equation, which owes nothing to the package."""

from typing import NamedTuple

import numpy as np
from scipy import integrate, linalg, sparse, stats

import rabiesjax as rj

COUNTS = np.array([2, 1, 3, 0, 2, 4, 1, 1, 0, 0, 1, 0, 0, 0.0])
# Two infected animals give three reports, and then no more. The moments fault a high spread too much for that.
FADING, FADING_ARRIVALS, FADING_FIRST = np.r_[3.0, np.zeros(13)], 0.001, 2
_MOST, _MOST_DEATHS = 45, 40


def chain_flows(t, y, p):
    return {
        "infection": rj.Flow(None, "I", p.spread * y.I, new_infection=True, clustering=p.clustering),
        "arrival": rj.Flow(None, "I", p.arrivals),
        "death": rj.Flow("I", None, p.death * y.I),
    }


chain = rj.Model(chain_flows, {"I": 4}, {"spread": 0.9, "arrivals": 0.1, "death": 1.0, "clustering": 0.0}, ["I"])


def chain_problem(counts=COUNTS, reporting=0.5, free=None, vary=None, **values):
    table = rj.CaseTable.from_arrays(2001 + np.arange(len(counts)), {"deaths": counts})
    observe = {"deaths": {"flow": "death", "likelihood": "binomial", "reporting": reporting}}
    free = free or {"spread": (0.2, 2.0)}
    return rj.Problem(chain.replace(**values), table, observe, free, vary=vary or {}, dynamics="stochastic")


def master_equation(counts=COUNTS, spread=0.9, arrivals=0.1, reporting=0.5, clustering=0.0, first=4):
    """The log-likelihood, and the distribution of the number infected at the end.

    The generating function of a period's reports is found at roots of unity, and inverted.
    """
    n = np.arange(_MOST)
    sizes = stats.geom.pmf(n[None, :] - n[:, None], 2 / (2 + clustering))
    rising = sizes * (spread * n / (1 + clustering / 2))[:, None] + arrivals * np.eye(_MOST, k=1)
    dying = np.diag(n[1:], k=-1)
    staying = np.diag(spread * n / (1 + clustering / 2) + arrivals + n)
    roots = np.exp(2j * np.pi * np.arange(_MOST_DEATHS) / _MOST_DEATHS)
    steps = [linalg.expm(rising + dying * (1 - reporting + reporting * z) - staying) for z in roots]
    by_count = np.fft.fft(steps, axis=0).real / _MOST_DEATHS
    state, total = (n == first).astype(float), 0.0
    for count in counts:
        state = state @ (by_count.sum(axis=0) if np.isnan(count) else by_count[int(count)])
        total += np.log(state.sum())
        state /= state.sum()
    return total, state


class ExactPosterior(NamedTuple):
    spread: np.ndarray
    """Its 2.5%, 50% and 97.5% points."""
    free: float
    """The chance that none is infected at the end."""
    reports: float
    """The mean of the next year's count."""


def exact_posterior(counts, arrivals=0.1, reporting=0.5, first=4, bounds=(0.2, 2.0)):
    """By quadrature over a spread that is uniform in its logarithm.

    The reports so far in the year are part of the state, so one sparse equation serves all the spreads at once.
    """
    spreads, n, reports = np.geomspace(*bounds, 40), np.arange(_MOST), int(max(counts)) + 1
    same, one_more = sparse.eye(reports), sparse.eye(reports, k=-1)
    dying = sparse.diags(n[1:], 1, dtype=float)

    def rates(spread):
        rising = spread * n + arrivals
        unreported = sparse.diags([rising[:-1], -rising - n], [-1, 0]) + (1 - reporting) * dying
        return sparse.kron(same, unreported) + sparse.kron(one_more, reporting * dying)

    year = sparse.block_diag([rates(spread) for spread in spreads], format="csr")
    joint = np.tile(n == first, (len(spreads), 1)).astype(float)
    for count in counts:
        start = np.pad(joint[:, None], [(0, 0), (0, reports - 1), (0, 0)])
        joint = sparse.linalg.expm_multiply(year, start.ravel()).reshape(start.shape)[:, int(count)]
        joint /= joint.sum()
    below = integrate.cumulative_trapezoid(joint.sum(axis=1), initial=0)
    # The mean follows I' = growth I + arrivals, and the year's deaths are its integral.
    growth = spreads[:, None] - 1
    deaths = (n + arrivals / growth) * np.expm1(growth) / growth - arrivals / growth
    quantiles = np.interp([0.025, 0.5, 0.975], below / below[-1], spreads)
    return ExactPosterior(quantiles, joint[:, 0].sum(), reporting * np.sum(joint * deaths))
