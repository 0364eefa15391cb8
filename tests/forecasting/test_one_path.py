"""What forecasts gain from having one path: any engine, and any number of places."""

import dataclasses

import numpy as np
import pytest
from pytest import approx

import rabiesjax as rj
from rabiesjax.base.stages import quietly
from rabiesjax.engines.moment_filter import MomentFilter
from rabiesjax.engines.resampling import effective_size, systematic, tempered
from rabiesjax.forecasting.fitted import Fitted
from rabiesjax.forecasting.forecast import forecast_content
from rabiesjax.forecasting.forecaster import Forecaster
from rabiesjax.forecasting.origins import before, finest
from rabiesjax.report.pages import forecast_page
from tests.engines.chain import COUNTS, chain_problem, master_equation
from tests.inference.examples import COUNTS as TREND_COUNTS
from tests.inference.examples import totals, trend_problem
from tests.notices.reading import details_of

OTHER_COUNTS = np.r_[COUNTS[:-3], 1, 0, 0]


def test_silence_in_two_places_is_that_of_two_master_equations():
    template = chain_problem()
    tables = {"A": template.data, "B": chain_problem(OTHER_COUNTS).data}
    fitted = Fitted(rj.Places(template, "place", tables), {"spread": np.full((16, 2), 0.9)})
    found = forecast_content(fitted, 1, 0, quietly)

    def free(counts, silent_years):
        return master_equation(np.r_[counts, np.zeros(silent_years)])[1][0]

    by_place = [place["probability_free"] for place in found["places"].values()]
    assert by_place == approx([free(COUNTS, 0), free(OTHER_COUNTS, 0)], abs=0.04)
    (silence,) = (row for row in found["silence"] if row["as_fitted"])
    assert silence["months"][:4] == [0, 12, 24, 36]
    exact = [free(COUNTS, years) * free(OTHER_COUNTS, years) for years in range(4)]
    assert silence["free"]["chances"][:4] == approx(exact, abs=0.04)
    assert found["silent_months"] == 24


def test_a_late_count_of_an_earlier_period_is_judged_and_reweighs_the_draws():
    """Two draws, of which the late count suits only the second."""
    gap = trend_problem(np.r_[TREND_COUNTS[:9], np.nan, TREND_COUNTS[10:]])
    draws = {"a": np.repeat([20.0, 40.0], 64), "g": np.full(128, 0.1)}
    late = rj.Places.of(trend_problem(np.r_[TREND_COUNTS[:9], 130, TREND_COUNTS[10:]]))
    found = forecast_content(dataclasses.replace(Fitted.of_one_place(gap, draws), updated=late), 1, 0, quietly)
    assert found["new_counts"] == 1
    assert [(alert["period"], alert["observed"]) for alert in found["alerts"]] == [("2017", 130)]
    assert found["series"]["cases"]["mean"] == approx([totals(40, 0.1, starts=12)], rel=1e-4)


def test_a_count_of_a_state_that_falls_on_the_last_count_of_a_flow_is_still_predicted():
    """As at a backtest's origin, where the period that begins there is hidden."""
    counts = np.r_[COUNTS[:-2], 2, 1]
    table = rj.CaseTable.from_arrays(2001 + np.arange(14), {"deaths": counts, "alive": np.full(14, 2.0)})
    problem = chain_problem(counts)
    problem = problem.replace(data=table, observe={**problem.observe, "alive": {"state": "I"}})
    fitted = Fitted.of_one_place(before(problem, 13.0), {"spread": np.full(8, 0.9)})
    ensemble = Forecaster.at_origin(fitted, [problem], 13.0, seed=0).filter(13.0, 14.0, {"alive": np.array([13])})
    assert 0.5 < ensemble.true_runs("alive").mean() < 4


def test_the_horizon_is_counted_in_a_series_that_has_counts():
    (points,) = chain_problem().points.values()
    blank = points._replace(ends=points.starts + 0.1, values=points.values * np.nan)
    assert finest({"blank": blank, "deaths": points}) is points


def test_a_deterministic_forecast_says_what_it_cannot(trend_result, trend_fit):
    found = rj.forecast(trend_result, 2, model=trend_fit.problem.model)
    (name,) = found.series
    fitted = trend_result.series[name]
    assert found.series[name]["mean"] == approx(fitted["expected"][fitted["fitted"] :][:2], rel=0.03)
    assert (found.probability_free, found.silence) == (None, [])
    assert details_of(found, "forecast_without_chance") == [{}]


def test_a_series_with_longer_periods_is_forecast_under_its_own_dates(trend_result, trend_fit):
    saved = dict(rj.forecast(trend_result, 2, model=trend_fit.problem.model))
    (ahead,) = saved["series"].values()
    saved["series"] = {"cases": ahead, "deaths": ahead | {"labels": ["2020"]}}
    first, second = forecast_page._totals(saved, "2 years")[:2]
    assert (first.startswith("In the next 2 years"), "deaths" in first) == (True, False)
    assert second.startswith("In 2020, expect about")


def test_a_backtest_scores_the_forecast_that_a_user_would_have_had():
    problem = trend_problem()
    rows = [row for row in rj.backtest(problem, horizon=2, origins=1, starts=16).forecasts if row["method"] == "model"]
    (points,) = problem.points.values()
    (then,) = rj.forecast(rj.fit(before(problem, points.ends[-3]), 16), 2).series.values()
    assert [row["expected"] for row in rows] == approx(then["mean"], rel=0.03)
    assert [row["high"] for row in rows] == approx(then["high"], rel=0.05)


def test_other_counts_leave_an_engine_its_settings():
    usual = chain_problem().engine
    engine = MomentFilter(usual.process, usual.measurement, fixed_steps=7, learns=False)
    other = chain_problem(OTHER_COUNTS[:-1]).engine.measurement
    changed = engine.with_measurement(other)
    assert (changed.fixed_steps, changed.learns, len(changed.measurement.grid)) == (7, False, len(other.grid))


@pytest.mark.parametrize("seed", range(5))
def test_each_member_is_resampled_as_often_as_its_weight_says(seed):
    random = np.random.default_rng(seed)
    weights = random.dirichlet(np.full(30, 0.3))
    copies = np.bincount(systematic(weights, 50, random.random()), minlength=30)
    assert np.abs(copies - 50 * weights).max() < 1


def test_weights_are_evened_out_just_enough():
    log_weights = np.r_[-np.inf, -5.0 * np.arange(40)]
    weights = tempered(log_weights, least=8)
    assert (weights[0], effective_size(np.log(weights[1:]))) == (0, approx(8))
    assert tempered(np.log([0.2, 0.8]), least=1.1) == approx([0.2, 0.8])
