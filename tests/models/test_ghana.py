"""The recipe `ghana`."""

import jax
import numpy as np
import pytest
from scipy import optimize, stats

import rabiesjax as rj

COUNTS = [56, 61, 72, 78, 84]


@pytest.mark.parametrize(("birth", "spreads"), [(1, False), (1000, True)])
def test_the_counts_fit_a_dying_disease_as_well_as_a_spreading_one(birth, spreads):
    problem = rj.load_recipe("ghana")
    loss = jax.jit(problem.loss)

    def values(logs):
        return {"E": np.exp(logs[0]), "beta": np.exp(logs[1]), "S": 1e5, "birth": float(birth)}

    best = optimize.minimize(lambda logs: float(loss(values(logs))), np.log([2000, 5e-6]), method="Nelder-Mead")
    assert 0 < best.fun + stats.poisson.logpmf(COUNTS, COUNTS).sum() < 1.92  # Inside the 95% cut of a perfect fit.
    model = problem.model.replace(**values(best.x))
    onsets = rj.simulate(model, [12, 24, 36, 48, 60], states=[], flows=["onset"])["onset"]
    assert onsets == pytest.approx(COUNTS, rel=0.15)
    assert (rj.reproduction_number(model) > 1) == spreads
