"""The loss as a JAX function, and the searches."""

import jax
import numpy as np
import optax
import pytest
from pytest import approx
from scipy import stats

import rabiesjax as rj
from tests.inference.examples import COUNTS, YEARS, sir, totals, trend_problem


def exact_loss(a, g):
    return -stats.poisson.logpmf(COUNTS, totals(a, g)).sum()


def test_the_loss_under_jit_and_vmap(trend_fit):
    loss, a, g = trend_fit.problem.loss, np.array([20.0, 5.0]), np.array([0.1, 0.3])
    assert jax.jit(loss)({"a": 20, "g": 0.1}) == approx(exact_loss(20, 0.1), rel=1e-6)
    assert np.asarray(jax.vmap(loss)({"a": a, "g": g})) == approx(list(map(exact_loss, a, g)), rel=1e-6)


@pytest.mark.parametrize("derivative", [jax.grad, jax.jacfwd])
def test_the_gradient_of_the_loss(trend_fit, derivative):
    found = jax.jit(derivative(trend_fit.problem.loss))({"a": 15.0, "g": 0.1})
    assert found["a"] == approx((totals(15, 0.1) - COUNTS).sum() / 15, rel=1e-6)
    assert found["g"] == approx((exact_loss(15, 0.1 + 1e-6) - exact_loss(15, 0.1 - 1e-6)) / 2e-6, rel=1e-6)


def test_the_hessian_of_the_loss(trend_fit):
    found = jax.jit(jax.hessian(trend_fit.problem.loss))({"a": 15.0, "g": 0.1})
    mixed = (totals(1, 0.1 + 1e-6) - totals(1, 0.1 - 1e-6)).sum() / 2e-6
    assert found["a"]["a"] == approx(COUNTS.sum() / 15**2, rel=1e-5)
    assert [found["a"]["g"], found["g"]["a"]] == approx([mixed, mixed], rel=1e-5)


def test_rates_are_recovered_from_synthetic_counts():
    truth = {"beta_h": 2e-8, "beta_d": 1.1e-5, "beta_l": 3e-8, "birth_d": 20000.0}
    run = rj.simulate(rj.models.ega.replace(**truth), np.arange(7.0))
    table = rj.CaseTable.from_arrays(YEARS[:7], {"human": run["I_h"], "livestock": run["I_l"]})
    assert rj.fit(rj.load_recipe("ega", table), starts=32).estimates == approx(truth, rel=1e-3, abs=0)


def test_intervals_cover_the_rates_behind_noisy_counts():
    random = np.random.default_rng(1)
    found = [rj.profile(rj.fit(trend_problem(random.poisson(totals(20, 0.1))), starts=4))["g"] for _ in range(30)]
    assert sum(one.low < 0.1 < one.high for one in found) >= 26
    assert np.mean([one.estimate for one in found]) == approx(0.1, abs=0.008)


@pytest.mark.parametrize("optimizer", [optax.lbfgs(), optax.adam(0.05)], ids=["lbfgs", "adam"])
def test_optax_optimisers_reach_the_same_optimum(trend_fit, optimizer):
    fit = rj.fit(trend_fit.problem, starts=4, optimizer=optimizer)
    assert fit.estimates == approx(trend_fit.estimates, rel=1e-3)
    assert fit.converged


def test_the_seed_decides_the_starts(trend_fit):
    again, other = (rj.fit(trend_fit.problem, starts=16, seed=seed) for seed in (0, 1))
    assert again.starts == trend_fit.starts
    assert not {start.initial["a"] for start in other.starts} & {start.initial["a"] for start in again.starts}
    assert other.estimates == approx(trend_fit.estimates, rel=1e-4)


def test_every_start_is_kept_in_order_and_they_fill_the_bounds(trend_fit):
    losses = [start.loss for start in trend_fit.starts]
    assert losses == sorted(losses)
    assert sorted(int(16 * (start.initial["g"] + 0.5)) for start in trend_fit.starts) == list(range(16))
    assert trend_fit.model.parameters["a"] == trend_fit.estimates["a"]


def test_a_fit_that_cannot_be_solved_anywhere_is_an_error():
    with pytest.raises(rj.ComputationError, match="Every start failed"):
        rj.fit(trend_problem(g=-2.0, cliff=-1.0), starts=4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: rj.fit("ega"), "load_recipe"),
        (lambda p: rj.fit(p, starts=0), "`starts` is 0"),
        (lambda p: rj.fit(p, seed=-1), "`seed` is -1"),
        (lambda p: rj.fit(p, optimizer=optax.adam), "Optax optimiser"),
        (lambda p: rj.fit(p, starts=[{"a": 1e9, "g": 0}]), "outside its bounds"),
        (lambda p: rj.fit(p, starts={"a": [1, 2], "g": [0, 0]}), "one dict for each start"),
        (lambda p: p.loss({"a": 1.0}), "No value is given for the free parameter 'g'"),
        (lambda p: p.loss({"a": np.ones(2), "g": 0.0}), "jax.vmap"),
        (lambda p: p.replace(solver="stiff"), "must be a Solver"),
        (lambda p: p.replace(dta=None), "Did you mean 'data'"),
        (lambda p: p.replace(observe={"cases": {"flow": "onset", "data": "a.csv"}}), "must be a CaseTable"),
        (lambda p: p.replace(observe={"cases": {"flow": "onset", "reporting": None}}), "`reporting` must be"),
        (lambda p: rj.profile(p), "result of fit"),
    ],
)
def test_mistakes_in_a_script(call, message):
    with pytest.raises(rj.InputError, match=message):
        call(trend_problem())


def test_a_copy_drops_what_belonged_to_the_fields_that_it_replaces():
    normal = trend_problem().replace(observe={"cases": {"flow": "onset", "likelihood": "normal"}})
    larger = normal.replace(data=trend_problem(1000 * COUNTS).data)
    assert larger.free["cases_spread"].bounds == approx([1000 * b for b in normal.free["cases_spread"].bounds])
    assert list(normal.replace(observe={"cases": {"flow": "onset"}}).free) == ["a", "g"]
    ega = rj.load_recipe("ega")
    assert ega.replace(model=ega.model.replace(phi_d=0.2)).model_reference == "ega"
    assert ega.replace(model=sir, observe={"human": {"state": "I"}}, free={"beta": (1, 2)}).model_reference is None
