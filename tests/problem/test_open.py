"""A problem with a user's own observation function, likelihood or network, against closed forms and SciPy."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from jax.scipy import stats as jax_stats
from pytest import approx
from scipy import integrate, optimize, stats

import rabiesjax as rj
from rabiesjax.problem.caveats import data_warnings
from tests.inference.examples import COUNTS, EXPLICIT, FREE, YEARS, totals, trend, trend_problem

GAPPED = np.where(YEARS == 2011, np.nan, COUNTS)
SEEN = ~np.isnan(GAPPED)


def log_normal(observed, mean, spread):
    return jax_stats.norm.logpdf(jnp.log(observed), jnp.log(mean), spread) - jnp.log(observed)


def zero_inflated(observed, mean, _):
    return jnp.log(0.2 * (observed == 0) + 0.8 * jax_stats.poisson.pmf(observed, mean))


LOG_NORMAL = rj.OwnLikelihood(log_normal, counts=False, noise="spread")
POISSON = rj.OwnLikelihood(lambda observed, mean, _: jax_stats.poisson.logpmf(observed, mean), counts=True)


def with_background(t, y, p):
    return y.onset + p.background * (t >= 6)


def problem_with(free=FREE, **observe):
    table = rj.CaseTable.from_arrays(YEARS, {"cases": GAPPED})
    return rj.Problem(trend, table, {"cases": {"flow": "onset", **observe}}, free, solver=EXPLICIT)


def by_scipy(a, g, background, spread):
    mean = totals(a, g) + background * (YEARS >= 2014)
    return -stats.lognorm.logpdf(GAPPED, spread, scale=mean)[SEEN].sum()


@pytest.fixture(scope="module")
def own_fit():
    problem = problem_with(FREE | {"background": (-20, 40)}, function=with_background, likelihood=LOG_NORMAL)
    return rj.fit(problem, starts=8)


def test_the_fit_and_its_profile_are_scipys(own_fit, tmp_path):
    options = {"method": "Nelder-Mead", "options": {"xatol": 1e-7, "fatol": 1e-9, "maxfev": 5000}}
    best = optimize.minimize(lambda x: by_scipy(*x), [20, 0.1, 1, 0.2], **options)
    result = rj.summarize(own_fit)
    assert result.negative_log_likelihood == approx(best.fun, abs=1e-4)
    assert result.estimates["background"] == approx(best.x[2], abs=0.05)
    for end in result.intervals["background"]:
        held = optimize.minimize(lambda x, end=end: by_scipy(x[0], x[1], end, x[2]), best.x[[0, 1, 3]], **options)
        assert held.fun - best.fun == approx(result.cut, abs=0.03)
    series = result.series["cases"]
    assert np.all(np.array(series["count_low"][:12])[SEEN] < GAPPED[SEEN])
    assert "likelihood_not_normalised" not in [notice["code"] for notice in result.notices]
    result.save(tmp_path)
    saved = rj.load_result(tmp_path)
    assert str(saved) == str(result)
    with pytest.raises(rj.InputError, match="from a script"):
        saved.to_problem(trend)


def test_pointwise_likelihoods_and_expected_counts():
    own, values = problem_with(likelihood=POISSON), {"a": 21.0, "g": 0.08}
    pointwise = np.where(SEEN, stats.poisson.logpmf(GAPPED, totals(**values)), 0)
    assert own.log_likelihoods(values)["cases"] == approx(pointwise)
    assert own.expected(values)["cases"] == approx(totals(**values))


def test_a_backtest_scores_by_the_own_likelihood(own_fit):
    """The band is wider than the counts' own scatter, since the draws of the parameters differ too."""
    spread = own_fit.estimates["cases_spread"]
    found = rj.backtest(own_fit.problem, origins=1, starts=8)
    for row in (row for row in found.forecasts if row["method"] == "model"):
        widest = np.log(row["high"] / row["low"]) / (2 * 1.96)
        assert spread < widest < 2.5 * spread
        assert row["log_score"] == approx(
            -stats.lognorm.logpdf(row["observed"], widest, scale=row["expected"]), abs=0.25
        )


@settings(max_examples=15)
@given(st.floats(-3, 6), st.floats(0.02, 1))
def test_quadrature_gives_the_known_information_at_any_scale(power, spread):
    mean = np.float64(10**power)
    assert POISSON.variance(mean, 1.0) == approx(mean, rel=0.03)
    assert LOG_NORMAL.variance(mean, spread) == approx((mean * spread) ** 2, rel=0.03)
    assert LOG_NORMAL.noise_information(mean, spread) == approx(2, rel=0.05)


def test_draws_follow_the_density():
    drawn = rj.OwnLikelihood(zero_inflated, counts=True).draw(
        np.random.default_rng(0), np.tile([4, 500.0], (9000, 1)), 1.0
    )
    assert np.mean(drawn == 0, axis=0) == approx([0.2 + 0.8 * np.exp(-4), 0.2], abs=0.015)
    assert drawn.mean(axis=0) == approx([3.2, 400], rel=0.025)


def test_a_density_that_does_not_add_up_is_doubted():
    squares = rj.OwnLikelihood(lambda observed, mean, _: -((observed - mean) ** 2), counts=False)
    (notice,) = data_warnings(problem_with(likelihood=squares))
    assert notice.code == "likelihood_not_normalised" and "1.7" in notice


@pytest.mark.parametrize(
    ("observe", "free", "message"),
    [
        ({"function": with_background}, {}, "background"),
        ({"function": lambda t, y, p: y.onset}, {"unread": (0, 1)}, "unread"),
        ({"function": lambda t, y, p: y.C}, {}, "observed state or flow 'C'"),
        ({"function": lambda y: y}, {}, r"function\(t, y, p\)"),
        ({"function": lambda t, y, p: jnp.ones(2)}, {}, "one number"),
        ({"function": "sum"}, {}, "script"),
        ({"likelihood": log_normal}, {}, "OwnLikelihood"),
    ],
)
def test_mistakes_are_named(observe, free, message):
    with pytest.raises(rj.InputError, match=message):
        problem_with(FREE | free, **observe)


def test_chance_is_refused_rather_than_ignoring_the_function(own_fit):
    with pytest.raises(rj.InputError, match="deterministic"):
        own_fit.problem.with_dynamics("stochastic")
    with pytest.raises(rj.InputError, match="deterministic"):
        rj.particle_filter(own_fit.problem, own_fit.estimates)


@pytest.mark.parametrize("width", [2, 16], ids=["forward mode", "reverse mode"])
def test_a_network_is_a_rate_with_gradients(width):
    network = eqx.nn.MLP(1, 1, width, 1, jnp.tanh, jnp.exp, key=jax.random.key(0))
    problem = trend_problem()
    loss, gradient = eqx.filter_value_and_grad(lambda network: problem.loss({"a": network, "g": 0.1}))(network)
    first, second = (jax.tree.map(np.asarray, layer) for layer in network.layers)

    def rate(t):
        return np.exp(second.weight @ np.tanh(first.weight[:, 0] * t + first.bias) + second.bias + 0.1 * t)[0]

    means = np.array([integrate.quad(rate, start, start + 1)[0] for start in range(len(COUNTS))])
    assert loss == approx(-stats.poisson.logpmf(COUNTS, means).sum(), rel=1e-6)
    assert gradient.layers[1].bias[0] == approx(np.sum(means - COUNTS), rel=1e-5)
    run = rj.simulate(trend.replace(a=network), [len(COUNTS)], solver=EXPLICIT)
    assert run["C"][-1] == approx(means.sum(), rel=1e-6)
