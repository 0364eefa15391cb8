"""The flat log density of one place and of many, against SciPy's densities and a numerical Jacobian."""

import runpy
from pathlib import Path

import jax
import numpy as np
import pytest
from pytest import approx
from scipy import differentiate, special, stats

import rabiesjax as rj
from tests.inference.examples import COUNTS, YEARS, totals, trend, trend_problem

SHARES = np.array([0.5, 0.3, 0.2])
BY_PLACE = np.round(np.outer([0.7, 0.3, 0.1], COUNTS))
FREE = {
    "a": rj.Free((0.1, 1000), rj.Prior("gamma", shape=3, rate=0.1)),
    "g": rj.Free((-0.5, 0.5), rj.Prior("normal", mean=0.05, sd=0.2)),
    "seen": rj.Free((0.01, 0.99), rj.Prior("logitnormal", median=0.6, sigma=0.8)),
}


def log_priors(a, g, seen):
    """As densities of the values."""
    of_share = stats.norm.logpdf(special.logit(seen), special.logit(0.6), 0.8) - np.log(seen * (1 - seen))
    return stats.gamma.logpdf(a, 3, scale=10) + stats.norm.logpdf(g, 0.05, 0.2).sum() + of_share


def flat(values):
    return np.concatenate([np.ravel(values[name]) for name in sorted(values)])


def with_jacobian(problem, log_posterior, x):
    """The density of the vector that a density of the values implies."""
    steps = 1e-5 * np.eye(len(x))
    slopes = [(flat(problem.from_vector(x + step)) - flat(problem.from_vector(x - step))) / 2e-5 for step in steps]
    return log_posterior(**jax.device_get(problem.from_vector(x))) + np.linalg.slogdet(slopes)[1]


@pytest.fixture(scope="module")
def problem():
    table = rj.CaseTable.from_arrays(YEARS, {"cases": COUNTS})
    observe = {"cases": {"flow": "onset", "reporting": "seen"}}
    return rj.Problem(trend.replace(cliff=0.45), table, observe, FREE, solver=rj.Solver(method="explicit"))


@pytest.fixture(scope="module")
def places(problem):
    """A total that is pooled, a separate number and a shared one."""
    tables = {
        name: rj.CaseTable.from_arrays(YEARS, {"cases": counts}) for name, counts in zip("ABC", BY_PLACE, strict=True)
    }
    return rj.Places(problem, "place", tables, ("a",), ("g",), shares={"a": SHARES}, spreads={"a": (0.2, 5.0)})


def of_one_place(a, g, seen):
    return log_priors(a, g, seen) + stats.poisson.logpmf(COUNTS, seen * totals(a, g)).sum()


def of_places(a, a_spread, a_by_place, g_by_place, seen):
    """Centred, with each place's log(a) normal between the bounds."""
    low, high = np.log(np.array([0.1, 1000]) / a) / a_spread
    departures = np.log(a_by_place / SHARES / a)
    random_effects = stats.truncnorm.logpdf(departures, low, high, scale=a_spread) - np.log(a_by_place)
    of_spread = stats.lognorm.logpdf(a_spread, np.log(5) / stats.norm.ppf(0.975))
    counts = stats.poisson.logpmf(BY_PLACE, seen * totals(a_by_place[:, None], g_by_place[:, None]))
    return log_priors(a, g_by_place, seen) + of_spread + random_effects.sum() + counts.sum()


@pytest.mark.parametrize(("name", "log_posterior"), [("problem", of_one_place), ("places", of_places)])
def test_the_density_and_its_gradient_are_scipys(name, log_posterior, request):
    problem = request.getfixturevalue(name)
    size = len(jax.eval_shape(lambda: problem.to_vector(problem.initial_values)))
    vectors = np.random.default_rng(0).uniform(-0.5, 0.5, (4, size))
    if name == "places":
        vectors[-1, 2] = 2  # a spread so wide that the bounds cut off much of it
    found, gradients = jax.device_get(jax.jit(jax.vmap(jax.value_and_grad(problem.log_density)))(vectors))
    exact = np.array([with_jacobian(problem, log_posterior, x) for x in vectors])
    assert found - found[0] == approx(exact - exact[0], abs=1e-3)
    assert float(problem.log_density(vectors[1])) == approx(found[1], abs=1e-3)

    direction = np.random.default_rng(1).normal(size=size)
    along = np.vectorize(lambda step: with_jacobian(problem, log_posterior, vectors[-1] + step * direction))
    slope = differentiate.derivative(along, 0.0, initial_step=1e-2, maxiter=1).df
    assert gradients[-1] @ direction == approx(slope, rel=1e-4)

    back = jax.jit(jax.vmap(lambda x: problem.to_vector(problem.from_vector(x))))(vectors)
    assert np.asarray(back) == approx(vectors, abs=1e-8)
    assert np.isneginf(problem.log_density(np.full(size, 3.0)))  # beyond the cliff


def test_the_vector_of_places_is_non_centred(places):
    values = places.initial_values | {"a": 10.0, "a_spread": 0.3, "a_by_place": 10 * SHARES * np.exp([0.3, 0, -0.6])}
    assert np.asarray(places.to_vector(values)[3::2]) == approx([1, 0, -2], abs=1e-6)


def test_a_value_on_its_bound_has_a_vector_and_a_traced_one_beyond_it_has_none():
    problem = trend_problem()
    assert flat(problem.from_vector(problem.to_vector({"a": 1000, "g": -0.5}))) == approx([1000, -0.5])
    assert np.isnan(jax.jit(problem.to_vector)({"a": 2000.0, "g": 0.0})).tolist() == [True, False]


@pytest.mark.parametrize(
    ("asking", "words"),
    [
        (lambda problem, _: problem.log_density([0.0, 0.0]), "needs 3 numbers"),
        (lambda problem, _: problem.log_density(np.zeros((2, 3))), "vmap"),
        (lambda problem, _: problem.log_density(problem.initial_values), "to_vector"),
        (lambda problem, _: problem.to_vector(problem.initial_values | {"g": 0.6}), "g = 0.6 is outside its bounds"),
        (lambda problem, _: problem.to_vector({"a": 1.0}), "No value is given"),
        (lambda _, places: places.from_vector(np.zeros(3)), "needs 9 numbers"),
        (lambda _, places: places.to_vector({"a": 1.0}), "No value is given"),
        (lambda _, places: places.to_vector(places.initial_values | {"g": 0.1}), "g_by_place"),
        (lambda _, places: places.to_vector(places.initial_values | {"g_by_place": 0.1}), "each of the 3 places"),
        (lambda _, places: places.to_vector(places.initial_values | {"a_spread": 0}), "a_spread"),
    ],
)
def test_bad_vectors_and_values_are_refused(problem, places, asking, words):
    with pytest.raises(rj.InputError, match=words):
        asking(problem, places)


@pytest.mark.manual
def test_another_librarys_sampler_finds_the_posterior_of_quadrature():
    script = runpy.run_path(str(Path(__file__).parents[2] / "fits" / "blackjax_sampler.py"))
    log_r0, log_start = np.meshgrid(np.linspace(0.02, 0.4, 200), np.linspace(-3, 2, 200))
    growth = 1.2 * np.expm1(log_r0)[..., None]
    means = totals(1.2 * np.exp(log_start)[..., None], growth, np.arange(10))
    prior = stats.norm.logpdf(log_r0, np.log(1.2), np.log(1.6 / 1.2) / stats.norm.ppf(0.975))
    weights = special.softmax(stats.poisson.logpmf(script["counts"]["dogs"], means).sum(axis=-1) + prior)
    for name, grid in {"R0": log_r0, "I": log_start}.items():
        mean = np.sum(weights * grid)
        sd = np.sqrt(np.sum(weights * (grid - mean) ** 2))
        assert np.log(script["draws"][name]).mean() == approx(mean, abs=0.15 * sd)
        assert np.log(script["draws"][name]).std() == approx(sd, rel=0.1)
