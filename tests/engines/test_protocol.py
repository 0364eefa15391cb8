"""An engine that the package has never heard of is fitted, sampled, forecast from, backtested and planned with."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, stats

import rabiesjax as rj
from rabiesjax.engines.base import Engine
from rabiesjax.engines.likelihoods import CountDistribution
from rabiesjax.engines.registry import ENGINES

FIRST = 10.0
COUNTS = np.array([12, 9, 14, 15, 11, 18, 22, 17, 25, 24, 31, 28], dtype=float)
PARENTS = np.r_[FIRST, COUNTS[:-1]]


class Branching(Engine):
    """Each case causes a Poisson number of cases in the next period, `R` on average. No equation is solved."""

    def _means_and_last(self, values):
        (series,) = self.measurement.series

        def period(parents, count):
            observed, present = count
            mean = values["R"] * parents
            return jnp.where(present, observed, mean), mean

        last, means = jax.lax.scan(period, FIRST, (series.observed, series.present))
        return means, last

    def distributions(self, values):
        return [CountDistribution("poisson", self._means_and_last(values)[0], 0.0)]

    def state_at(self, values, time):
        return {"I": self._means_and_last(values)[1]}


def flows(t, y, p):
    return {"dog_onset": rj.Flow("I", None, p.rate * y.I)}


@pytest.fixture(scope="module")
def problem():
    model = rj.Model(flows, {"I": 1.0}, {"R": 1.0, "rate": 1.0})
    table = rj.CaseTable.from_arrays(np.arange(2010, 2022), {"dogs": COUNTS})
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(ENGINES, "branching", Branching)
        yield rj.Problem(model, table, {"dogs": {"flow": "dog_onset"}}, {"R": (0.1, 10)}, dynamics="branching")


@pytest.fixture(scope="module")
def fit(problem):
    return rj.fit(problem, starts=8)


def cost(R):
    return -stats.poisson.logpmf(COUNTS, R * PARENTS).sum()


def test_the_fit_is_the_closed_form(fit):
    best = COUNTS.sum() / PARENTS.sum()
    assert fit.converged
    assert fit.estimates["R"] == pytest.approx(best, rel=1e-5)
    assert fit.loss == pytest.approx(cost(best), abs=1e-7)


def test_the_profile_ends_where_the_likelihood_does(fit):
    best = fit.estimates["R"]
    ends = [optimize.brentq(lambda R: cost(R) - cost(best) - 1.92073, best, far) for far in (0.1, 10)]
    assert rj.profile(fit).intervals["R"] == pytest.approx(ends, rel=1e-3)


def test_the_posterior_is_the_conjugate_gamma(fit):
    exact = stats.gamma(COUNTS.sum(), scale=1 / PARENTS.sum())
    found = rj.sample(fit, chains=2, draws=1000, warmup=200).summary["R"]
    assert found.mean == pytest.approx(exact.mean(), abs=0.15 * exact.std())
    assert found.sd == pytest.approx(exact.std(), rel=0.12)


def posterior(seen=None):
    """Of R, given so many of the counts. Its prior is flat in the logarithm."""
    return stats.gamma(COUNTS[:seen].sum(), scale=1 / PARENTS[:seen].sum())


def test_a_backtest_carries_on_from_the_last_count_before_each_origin(problem):
    forecasts = rj.backtest(problem, horizon=2, origins=2, starts=8).forecasts
    expected = [COUNTS[seen - 1] * posterior(seen).moment(ahead) for seen in (8, 10) for ahead in (1, 2)]
    assert [row["expected"] for row in forecasts if row["method"] == "model"] == pytest.approx(expected, rel=0.05)


def test_a_forecast_is_the_negative_binomial_of_the_conjugate_gamma(fit):
    coming = rj.forecast(fit, horizon=1).series["dogs"]
    exact = stats.nbinom(COUNTS.sum(), PARENTS.sum() / (PARENTS.sum() + COUNTS[-1]))
    assert coming["mean"] == pytest.approx([exact.mean()], rel=0.02)
    assert [*coming["low"], *coming["high"]] == pytest.approx(exact.interval(0.95), abs=1)


def test_a_newer_count_reweighs_the_draws_and_raises_an_alert(fit):
    found = rj.forecast(fit, horizon=1, data=rj.CaseTable.from_arrays([2022], {"dogs": [50]}, "year"))
    updated = (COUNTS.sum() + 50) / (PARENTS.sum() + COUNTS[-1])
    assert updated > 1.06 * posterior().mean()
    assert found.series["dogs"]["mean"] == pytest.approx([50 * updated], rel=0.03)
    assert [(alert["period"], alert["observed"]) for alert in found.alerts] == [("2022", 50)]


def test_a_plan_starts_from_the_engines_state(fit):
    plan = rj.plan({"years": 3}, fit, draws=20)
    rabid = plan.scenarios["Nothing new"]["rabid_dogs"]["mean"]
    assert rabid == pytest.approx(COUNTS[-1] * (1 - np.exp(-3)), rel=1e-5)


def test_an_unknown_engine_is_refused(problem):
    with pytest.raises(rj.InputError, match="Did you mean 'deterministic'"):
        problem.replace(dynamics="determinist")
