"""The warnings of smooth fits, backtests and comparisons, by code. Most share the programs of `trend_problem`."""

import functools

import numpy as np
import pytest
from pytest import approx

import rabiesjax as rj
from rabiesjax.forecasting import refit
from tests.inference.examples import COUNTS, EXPLICIT, FREE, YEARS, totals, trend, trend_problem
from tests.notices.reading import details_of


def summary(problem, starts=16, **options):
    return rj.summarize(rj.fit(problem, starts, **options))


def first(count):
    """The counts, with all but the first few missing."""
    return np.where(np.arange(len(COUNTS)) < count, COUNTS, np.nan)


def test_a_search_that_is_cut_short(trend_result):
    found = rj.fit(trend_problem(), {"a": 900.0, "g": 0.4}, iterations=2)
    compared = rj.compare({"hasty": found, "patient": trend_result})
    assert details_of(compared, "compared_fit_unconverged") == [{"fit": "hasty"}]
    assert len(details_of(rj.sample(found, draws=100).warnings, "not_converged")) == 1


def test_starts_where_the_model_has_no_solution():
    starts = [{"a": 20.0, "g": g} for g in (0.0, 0.05, 0.1, 0.3, 0.4)]
    assert details_of(summary(trend_problem(cliff=0.2), starts), "starts_failed") == [{"failed": 2, "starts": 5}]


def test_a_best_fit_that_one_start_reached():
    """The growth rate g + 0.4 sin(10 g) suits the counts at g = 0.02. Near g = 0.37 it cannot."""
    problem = trend_problem(free={"g": (-0.2, 0.36)}, wiggle=0.4, frequency=10.0)
    starts = [{"a": 20.0, "g": 0.02}] + [{"a": 10.0 + i, "g": 0.35} for i in range(7)]
    assert details_of(summary(problem, starts), "best_reached_once") == [{"starts": 8}]


def test_one_count_for_two_numbers(trend_result):
    result = summary(trend_problem(first(1)))
    assert details_of(result, "too_few_counts") == [{"free": 2, "counts": 1}]
    compared = rj.compare({"one": result, "same": result})
    assert details_of(compared, "too_few_for_aicc") == [{"counts": 1}]
    assert details_of(compared, "aic_counts_undetermined")[0] == {"fit": "one", "names": ["g"]}
    assert rj.compare({"one": trend_result, "same": trend_result}).warnings == []


def test_a_fit_that_has_lost_the_last_count():
    result = summary(trend_problem(np.r_[COUNTS[:-1], 3]))
    expected = totals(**result.estimates)[-1]
    assert details_of(result, "end_missed") == [{"series": "cases", "expected": approx(expected, 1e-4), "reported": 3}]


def test_aic_and_aicc_that_rank_differently():
    """Four counts in which a trend gains between the 1 that AIC asks of it and the 6 that AICc does."""
    counts = np.r_[20, 24, 30, 36, np.full(8, np.nan)]
    flat = trend_problem(counts, g=0.0).replace(free={"a": FREE["a"]})
    result = rj.compare({"flat": flat, "trend": trend_problem(counts)}, starts=16)
    assert (result.best, details_of(result, "criteria_disagree")) == ("flat", [{}])
    assert result.fits[1]["aic"] < result.fits[0]["aic"]


def test_the_same_counts_in_other_years(trend_fit):
    result = rj.compare({"early": trend_fit, "late": trend_problem(years=YEARS + 1)}, starts=16)
    assert details_of(result, "times_differ") == [{"fits": ["early", "late"]}]


def test_a_derived_number_that_the_counts_do_not_give():
    quantities = {"rate": lambda model: model.parameters.frequency + model.parameters.wiggle * model.parameters.g}
    fixed, bounded = (
        rj.summarize(rj.profile(rj.fit(trend_problem(free={"g": (-0.5, 0.1)}, wiggle=wiggle), 16), quantities))
        for wiggle in (0.0, 0.1)
    )
    assert details_of(fixed, "from_fixed_values") == [{"name": "rate"}]
    assert details_of(bounded, "range_set_by_bounds") == [{"name": "rate", "limited_by": ["g"]}]


def test_a_rate_and_a_share_reported_of_which_only_the_product_shows():
    observe = {"cases": {"flow": "onset", "reporting": "share"}}
    free = FREE | {"share": (0.01, 1), "g": rj.Free((-0.5, 0.5), rj.Prior("normal", mean=0.1, sd=0.001))}
    result = summary(trend_problem().replace(observe=observe, free=free))
    (flat,) = details_of(result, "flat_direction")
    assert flat["changes"] == approx({"a": 1, "share": -1}, abs=0.01)
    assert details_of(result, "set_by_prior") == [{"name": "g", "share": approx(1, abs=0.05)}]
    compared = rj.compare({"one": result, "same": result})
    assert details_of(compared, "aic_omits_priors")[0] == {"fit": "one", "names": ["g"]}


def test_an_outlook_that_comes_back_from_a_fraction_of_a_case():
    def flows(t, y, p):
        return {"onset": rj.Flow(None, "C", p.a * np.e ** (-t * (24 - t) / 20))}  # It is least after 12 years.

    model = rj.Model(flows, {"C": 0.0}, {"a": 50.0})
    table = rj.CaseTable.from_arrays(YEARS[:4], {"cases": [29, 10, 4, 1]})
    problem = rj.Problem(model, table, {"cases": {"flow": "onset"}}, {"a": (1, 500)}, solver=EXPLICIT, outlook=2031)
    assert details_of(summary(problem, 4), "outlook_regrows") == [{"series": "cases"}]


def test_a_backtest_says_what_it_rests_on():
    result = rj.backtest(trend_problem(np.r_[COUNTS[:10], 20, 22]), horizon=2, origins=2, starts=16)
    assert [(notice["code"], notice["details"]) for notice in result.notices] == [
        ("bands_too_narrow", {"inside": 2, "counts": 4}),
        ("short_backtest", {"origins": 2, "counts": 4}),
        ("hindsight", {}),
    ]


def test_a_backtest_whose_refits_are_cut_short(monkeypatch):
    monkeypatch.setattr(refit, "fit", functools.partial(rj.fit, iterations=1))
    result = rj.backtest(trend_problem(), horizon=2, origins=2, starts=16)
    assert details_of(result, "refit_not_converged") == [{"origins": ["2016", "2018"]}]


def test_a_backtest_that_is_told_of_the_future():
    table = rj.CaseTable.from_arrays(YEARS, {"cases": COUNTS, "effort": np.linspace(1, 2, 12)})
    vary = {"frequency": {"column": "effort"}, "wiggle": {"kind": "steps", "times": [2008, 2017], "values": [0, 0.01]}}
    problem = rj.Problem(trend, table, {"cases": {"flow": "onset"}}, FREE, vary=vary, solver=EXPLICIT)
    result = rj.backtest(problem, horizon=2, origins=1, starts=4)
    assert details_of(result, "columns_taken_as_known") == [{"parameters": ["frequency"]}]
    assert details_of(result, "curves_taken_as_known") == [{"parameters": ["wiggle"]}]


@pytest.mark.parametrize(
    ("changes", "code", "details"),
    [
        ({"free": {"g": (-0.5, 0.08)}}, "on_bound", {"name": "g", "side": "upper", "bound": approx(0.08)}),
        ({"cliff": 0.11}, "interval_unfinished", {"name": "g"}),
        (
            {"counts": np.array([20, 30, 45, 60, 75, 85, 85, 75, 60, 45, 30, 20])},
            "residuals_run",
            {"series": ["cases"]},
        ),
    ],
)
def test_details_name_what_is_at_fault(changes, code, details):
    assert details in details_of(summary(trend_problem(**changes)), code)
