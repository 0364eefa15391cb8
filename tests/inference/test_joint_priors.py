"""A prior on a reproduction number, and a user's own joint prior, on every path. The truth is SciPy's, or quadrature's.

The counts fix the growth rate, beta (1 - cover) - gamma, and say next to nothing of the ratio. So R0 follows its prior.
"""

import re

import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy import stats as jax_stats
from pytest import approx
from scipy import optimize, special, stats

import rabiesjax as rj
from rabiesjax.base.refusals import Refused
from rabiesjax.forecasting.fitted import fitted_from
from rabiesjax.problem.objective import penalties
from tests.inference.examples import COUNTS, totals, trend_problem
from tests.notices.reading import details_of

MODEL = """
import rabiesjax as rj

def flows(t, y, p):
    return {
        "infection": rj.Flow(None, "I", p.beta * (1 - p.cover) * y.I, new_infection=True),
        "death": rj.Flow("I", None, p.gamma * y.I),
    }

values = {"beta": 1.0, "gamma": 0.5, "cover": 0.2}
early = rj.Model(flows, {"I": 20.0}, values, ["I"], about=rj.About(controls=["cover"]))
"""
RECIPE = """
model = "early.py:early"
data = "counts.csv"
solver = { method = "explicit" }
observe.cases = { state = "I" }
free = { beta = [0.01, 20], gamma = [0.01, 20] }
"""
ON_R0 = "[priors]\nbasic_reproduction_number = { kind = 'gamma', shape = 100, rate = 60 }"


def log_posterior(log_beta, log_gamma):
    """Of the logarithms, in which the two are uniform but for the prior on R0."""
    beta, gamma = np.exp(log_beta), np.exp(log_gamma)
    means = 20 * np.exp(np.multiply.outer(0.8 * beta - gamma, np.arange(12)))
    of_log_r0 = stats.gamma.logpdf(beta / gamma, 100, scale=1 / 60) + log_beta - log_gamma
    return stats.poisson.logpmf(COUNTS, means).sum(axis=-1) + of_log_r0


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    folder = tmp_path_factory.mktemp("early")
    (folder / "early.py").write_text(MODEL)
    rows = [f"{2008 + year},{count:.0f}" for year, count in enumerate(COUNTS)]
    (folder / "counts.csv").write_text("\n".join(["year,cases", *rows]))
    (folder / "two.csv").write_text("\n".join(["town,year,cases", *(f"{town},{row}" for town in "AB" for row in rows)]))

    def load(more, data=None):
        (folder / "early.toml").write_text(RECIPE + more)
        return rj.load_recipe(folder / "early.toml", data and folder / data)

    return load


@pytest.fixture(scope="module")
def saved(load, tmp_path_factory):
    (path,) = rj.summarize(rj.fit(load(ON_R0), starts=16)).save(tmp_path_factory.mktemp("fit") / "result.json")
    return rj.load_result(path)


def test_the_fit_and_its_profile_are_scipys(saved):
    best = optimize.minimize(lambda logs: -log_posterior(*logs), [-0.7, -1.2], method="Nelder-Mead", tol=1e-9)
    beta, gamma = np.exp(best.x)
    assert saved.estimates == approx({"beta": beta, "gamma": gamma}, rel=2e-3)
    means = 20 * np.exp((0.8 * beta - gamma) * np.arange(12))
    assert saved.negative_log_likelihood == approx(-stats.poisson.logpmf(COUNTS, means).sum(), abs=1e-3)
    for end in np.log(saved.basic_reproduction_number_interval):
        held = optimize.minimize_scalar(lambda log, end=end: -log_posterior(log + end, log), bounds=(-4, 2))
        assert held.fun - best.fun == approx(saved.cut, abs=0.05)
    assert details_of(saved, "joint_prior") == [{"name": "basic_reproduction_number"}]
    assert "shape 100" in str(saved.page().sections)


def test_the_draws_for_a_forecast_keep_the_prior_of_a_saved_fit(saved):
    log_r0, growth = np.meshgrid(np.linspace(np.log(1.251), 1.2, 300), np.linspace(0.06, 0.14, 100))
    log_gamma = np.log(growth / (0.8 * np.exp(log_r0) - 1))
    density = log_posterior(log_r0 + log_gamma, log_gamma) - np.log(growth)  # with the Jacobian of this grid
    weights = special.softmax(np.where(log_r0 + log_gamma < np.log(20), density, -np.inf))
    mean = np.sum(weights * log_r0)
    draws = fitted_from(saved, None, 1024).drawn(np.random.default_rng(0)).draws
    found = np.log(draws["beta"] / draws["gamma"])
    assert found.mean() == approx(mean, abs=0.02)
    assert found.std() == approx(np.sqrt(np.sum(weights * (log_r0 - mean) ** 2)), rel=0.15)


def test_a_prior_on_re_counts_the_controls_and_a_range_is_its_central_95_percent(load):
    problem = load("[priors]\nreproduction_number = { range = [1.1, 1.8] }")
    beta = np.array([1.1, np.sqrt(1.1 * 1.8), 1.8]) / 0.8
    found = penalties(problem.objective, {"beta": beta, "gamma": np.ones(3)})
    assert found == approx(stats.norm.ppf([0.025, 0.5, 0.975]) ** 2 / 2, abs=1e-8)


def test_comparisons_say_that_they_leave_the_prior_out(saved):
    found = rj.compare({"first": saved, "second": saved})
    assert details_of(found, "aic_omits_priors")[0]["names"] == ["basic_reproduction_number"]


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ("priors.beta = { range = [1, 2] }", r"goes under \[free\]"),
        ("priors.reproduction_number = { kind = 'beta', a = 2, b = 2 }", "may pass 1"),
        ("priors.reproduction_number = { median = 1.2 }", "needs a `kind`"),
        ("priors.reproduction_number = 1.2", "range = "),
        ("priors.reproduction_number = [1.1, 1.8]", "range = "),
    ],
)
def test_bad_priors_are_refused(load, more, words):
    with pytest.raises(rj.InputError, match=words):
        load(more)


def test_places_and_models_without_a_reproduction_number_refuse_one(load):
    with pytest.raises(rj.InputError, match=re.escape(Refused.JOINT_PRIOR_IN_PLACES.value.reason)):
        load("places = { column = 'town' }\n" + ON_R0, "two.csv")
    with pytest.raises(rj.InputError, match="no reproduction number"):
        trend_problem().replace(priors={"reproduction_number": {"range": (1, 2)}})


# A user's own function.


def tied(p):
    """A low start goes with fast growth."""
    return jax_stats.norm.logpdf(jnp.log(p.a) + 5 * p.g, 3.3, 0.05)


def tied_by_quadrature():
    """The grids of log(a) and g, and the log posterior there."""
    log_a, g = np.meshgrid(np.linspace(2.0, 3.6, 500), np.linspace(0.02, 0.22, 500))
    means = totals(np.exp(log_a)[..., None], g[..., None])
    return log_a, g, stats.poisson.logpmf(COUNTS, means).sum(axis=-1) + stats.norm.logpdf(log_a + 5 * g, 3.3, 0.05)


@pytest.fixture(scope="module")
def own_fit():
    return rj.fit(trend_problem().replace(log_prior=tied), starts=16)


@pytest.fixture(scope="module")
def own_saved(own_fit, tmp_path_factory):
    (path,) = rj.summarize(own_fit).save(tmp_path_factory.mktemp("own") / "result.json")
    return rj.load_result(path)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_a_function_acts_on_the_fit_and_the_chains(own_fit, own_saved):
    log_a, g, density = tied_by_quadrature()
    assert np.log(own_fit.estimates["a"]) == approx(log_a.flat[density.argmax()], abs=0.01)
    inside = g[density > density.max() - own_saved.cut]
    assert own_saved.intervals["g"] == approx([inside.min(), inside.max()], abs=0.002)
    assert details_of(own_saved, "joint_prior") == [{"name": "log_prior"}]
    posterior = rj.sample(own_fit, chains=2, draws=500, warmup=100)
    assert np.log(posterior.draws["a"]).mean() == approx(np.sum(special.softmax(density) * log_a), abs=0.02)
    pytest.importorskip("arviz")
    terms = rj.summarize(posterior).to_arviz(thin=500, model=own_fit.problem.model).log_likelihood["cases"].values
    first = totals(posterior.draws["a"][0, 0], posterior.draws["g"][0, 0])
    assert terms[0, 0] == approx(stats.poisson.logpmf(COUNTS, first))  # with no part of the prior


def test_a_saved_result_forecasts_by_the_function_and_is_not_fitted_again_without_it(own_fit, own_saved):
    log_a, g, density = tied_by_quadrature()
    model = own_fit.problem.model
    coming = np.sum(special.softmax(density) * totals(np.exp(log_a), g, 12))
    assert rj.forecast(own_saved, 1, model=model).series["cases"]["mean"] == approx([coming], rel=0.03)
    with pytest.raises(rj.InputError, match=re.escape(Refused.UNSAVED_PRIOR.value.reason)):
        rj.forecast(own_saved, 1, rj.CaseTable.from_arrays([2020, 2021], {"cases": [900, 2000]}), model=model)
    problem = own_saved.to_problem(model)
    with pytest.raises(rj.InputError, match=re.escape(Refused.UNSAVED_PRIOR.value.reason)):
        rj.fit(problem, starts=16)
    assert rj.fit(problem.replace(log_prior=tied), starts=16).estimates == approx(own_fit.estimates)


def test_a_function_that_is_nowhere_finite_is_named(own_fit):
    with pytest.raises(rj.ComputationError, match="`log_prior`, which must be finite"):
        rj.fit(own_fit.problem.replace(free={"a": (-2, -1), "g": (0, 1)}), starts=16)


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (0.5, "must be a function"),
        (lambda p: jnp.array([p.a, p.g]), "one number"),
        (lambda p: stats.norm.logpdf(p.a), "jax.numpy"),
        (lambda p: 0.0 if p.a > 1 else -np.inf, "jnp.where"),
        (lambda p: p.wiggle, "wiggle"),
    ],
)
def test_bad_functions_are_refused(function, words):
    with pytest.raises(rj.InputError, match=words):
        trend_problem().replace(log_prior=function)
