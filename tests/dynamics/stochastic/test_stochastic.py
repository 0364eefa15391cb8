"""Stochastic runs, against branching-process theory, exact distributions and the ODE."""

import jax
import numpy as np
import pytest
from scipy import stats

import rabiesjax as rj
from rabiesjax.dynamics.stochastic.variates import poisson_quantile


def sir_flows(t, y, p):
    return {
        "infection": rj.Flow("S", "I", p.beta * y.S * y.I / p.size),
        "recovery": rj.Flow("I", "R", p.gamma * y.I),
        "import": rj.Flow(None, "I", p.imports),
    }


SIR = rj.Model(sir_flows, {"S": 1e6, "I": 1, "R": 0}, {"beta": 2, "gamma": 1, "size": 1e6, "imports": 0}, ["I"])
TIMES = np.array([0.0, 1.0, 4.0, 12.0])


@pytest.mark.parametrize("first", [1, 3])
def test_extinction_follows_branching_theory(first):
    runs = rj.simulate_stochastic(SIR.replace(I=first), TIMES, runs=4000, seed=1)
    gone = np.exp(TIMES)  # With beta = 2 and gamma = 1, one case has died out by t with chance (e^t - 1) / (2 e^t - 1).
    assert (runs["I"] == 0).mean(axis=0) == pytest.approx(((gone - 1) / (2 * gone - 1)) ** first, abs=0.025)
    assert runs["I"].shape == (4000, 4)
    assert min(runs[name].min() for name in runs) >= 0
    assert (runs["S"] + runs["I"] + runs["R"] == 1e6 + first).all()
    assert (runs["I"] % 1 == 0).all()


def test_means_match_the_ode_in_a_large_population():
    model = SIR.replace(I=5000)
    runs, ode = rj.simulate_stochastic(model, TIMES, runs=256), rj.simulate(model, TIMES)
    for name in model.states:
        assert runs[name].mean(axis=0) == pytest.approx(np.asarray(ode[name]), rel=0.01)


@pytest.mark.internals("dynamics.stochastic.gillespie")
@pytest.mark.parametrize("size", [20, 20_000])
def test_survivors_are_binomial_whether_exact_or_leaping(size):
    left = rj.simulate_stochastic(SIR.replace(I=size, beta=0, R=100), TIMES, runs=4000)["I"][:, 1]
    exact = stats.binom(size, np.exp(-1))
    assert left.mean() == pytest.approx(exact.mean(), abs=4 * exact.std() / 63 + 1e-3 * exact.mean())
    assert left.std() == pytest.approx(exact.std(), rel=0.06)


def test_a_run_depends_only_on_its_seed_and_place():
    few, many = (rj.simulate_stochastic(SIR, TIMES, runs=runs, seed=5)["R"] for runs in (10, 300))
    assert np.array_equal(few, many[:10])
    assert not np.array_equal(many, rj.simulate_stochastic(SIR, TIMES, runs=300, seed=6)["R"])


def test_events_counts_of_flows_and_imports():
    model = SIR.replace(S=1000, I=0, beta=0)
    events = [rj.Pulse(1.0, "S", "R", 0.7), rj.Change(2.0, {"imports": 5}, end=3.0)]
    runs = rj.simulate_stochastic(model, TIMES, 2000, events=events, flows=["import"])
    assert (runs["S"][:, 1] == 1000).all()
    assert (runs["S"][:, 2].mean(), runs["S"][:, 2].var()) == pytest.approx((300, 210), rel=0.1)
    assert runs["import"].mean(axis=0) == pytest.approx([0, 0, 5, 0], abs=0.2)


def test_patches_and_a_rate_that_varies():
    def flows(t, y, p):
        return {"arrival": rj.Flow(None, "y", p.rate * p.weight)}

    model = rj.Model(flows, {"y": np.zeros(2)}, {"rate": rj.Seasonal(40, 1, 0.25), "weight": np.array([1, 100])})
    means = rj.simulate_stochastic(model, [0.5], runs=500)["y"].mean(axis=0)[0]
    assert means == pytest.approx(40 * (0.5 + 1 / np.pi) * np.array([1, 100]), rel=0.025)


def test_the_poisson_quantile_has_the_right_moments():
    means, u = np.array([0, 1e-3, 0.5, 2.99, 3, 8, 1e4]), (np.arange(200_000) + 0.5) / 200_000
    draws = np.asarray(jax.jit(poisson_quantile)(u[:, None], np.tile(means, (len(u), 1))))
    assert draws.mean(axis=0) == pytest.approx(means, rel=2e-3, abs=1e-5)
    assert draws.var(axis=0) == pytest.approx(means, rel=1e-2, abs=1e-5)


def test_mistakes():
    with pytest.raises(rj.ComputationError, match="negative or undefined"):
        rj.simulate_stochastic(SIR.replace(gamma=-1), TIMES, runs=4)
    with pytest.raises(rj.InputError, match="written with Flow"):
        rj.simulate_stochastic(rj.Model.from_vector_field(lambda t, y, p: {"y": -y.y}, {"y": 1}, {}), [1])
    with pytest.raises(rj.InputError, match="one run each"):
        rj.simulate_stochastic(SIR.replace(beta=[1, 2]), [1], runs=5)
