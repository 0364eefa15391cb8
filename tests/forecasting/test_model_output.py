"""A forecast's samples and quantiles in the hubverse's columns, against the Poisson counts of a known trend."""

import dataclasses
import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import rabiesjax as rj
from rabiesjax.base.stages import quietly
from rabiesjax.forecasting import model_output
from rabiesjax.forecasting.fitted import Fitted
from rabiesjax.forecasting.forecast import forecast_content
from rabiesjax.problem.newer.columns import matched_columns
from rabiesjax.report.result import new_result
from tests.inference.examples import COUNTS, EXPLICIT, FREE, YEARS, totals, trend, trend_problem

TASKS = ["reference_date", "target", "horizon", "location", "target_end_date"]
LEVELS = np.repeat([20.0, 200.0], 64)
"""Draws of two kinds, so far apart that a count shows which one its run had."""


def forecast_of(fitted, horizon=2, samples=None, seed=0):
    return new_result("forecast", forecast_content(fitted, horizon, seed, quietly, samples))


def one_place(levels):
    return Fitted.of_one_place(trend_problem(), {"a": levels, "g": np.full(128, 0.1)})


def of_type(result, output_type):
    """With a row for each level or sample, and a column for each place and horizon."""
    rows = result.to_pandas("model_output").query("output_type == @output_type and target == 'cases'")
    return rows.pivot(index="output_type_id", columns=["location", "horizon"], values="value")


@pytest.fixture(scope="module")
def two_places():
    template = trend_problem()
    places = rj.Places(template, "place", {"Wete": template.data, "=Mkoani": trend_problem(2 * COUNTS).data})
    return Fitted(places, {"a": np.c_[LEVELS, 2 * LEVELS], "g": np.full((128, 2), 0.1)})


def test_quantiles_and_samples_are_those_of_the_known_distribution():
    result = forecast_of(one_place(np.full(128, 20.0)), samples=2000)
    means = totals(20, 0.1, starts=np.array([12, 13]))
    quantiles, samples = of_type(result, "quantile"), of_type(result, "sample")
    assert len(quantiles) == 23
    assert quantiles.to_numpy() == approx(stats.poisson.ppf(quantiles.index.to_numpy()[:, None], means), abs=1)
    assert samples.index.tolist() == list(range(1, 2001))
    assert samples.mean().tolist() == approx(means, rel=0.01)
    assert samples.var().tolist() == approx(means, rel=0.1)
    shown = result.series.cases
    assert quantiles.loc[[0.025, 0.5, 0.975]].to_numpy().tolist() == [shown.low, shown.median, shown.high]


def test_a_sample_is_one_run_through_every_period_and_place(two_places):
    samples = of_type(forecast_of(two_places), "sample")
    assert (samples["Wete"] + samples["=Mkoani"]).equals(samples["all places"])
    is_high = samples > samples.mean()
    assert (is_high.nunique(axis="columns") == 1).all()
    assert is_high.sum().tolist() == [50] * 6
    assert 10 < is_high.iloc[:50, 0].sum() < 40  # Any first so many are a fair sample too.


def test_the_seed_decides_the_samples():
    first, again, other = (forecast_of(one_place(LEVELS), seed=seed)["model_output"] for seed in (0, 0, 1))
    assert first == again != other


def test_the_file_has_the_columns_of_a_hub_and_one_row_for_each_value(two_places, tmp_path):
    result = forecast_of(two_places, samples=3)
    result.save(tmp_path, formats=[])
    saved = pd.read_csv(tmp_path / "model_output.csv")
    assert saved.columns.tolist() == [*TASKS, "output_type", "output_type_id", "value"]
    assert not saved.duplicated([*TASKS, "output_type", "output_type_id"]).any()
    assert len(saved) == 3 * 2 * (23 + 3)
    assert set(saved.reference_date) == {"2019-12-31"}
    assert set(zip(saved.horizon, saved.target_end_date, strict=True)) == {(1, "2020-12-31"), (2, "2021-12-31")}
    assert set(saved.location) == {"all places", "Wete", "'=Mkoani"}
    assert rj.load_result(tmp_path).to_pandas("model_output").equals(result.to_pandas("model_output"))


@pytest.mark.parametrize("frequency", ["Y", "Q", "M", "W-SAT", "D"])
def test_every_period_ends_on_the_day_that_pandas_gives(frequency):
    periods = pd.period_range("2003-01-01", periods=60 if frequency == "Y" else 200, freq=frequency)
    table = rj.CaseTable.from_arrays(periods.start_time, {"cases": np.ones(len(periods))})
    problem = rj.Problem(trend, table, {"cases": {"flow": "onset"}}, FREE, solver=EXPLICIT)
    points = problem.points["cases"]
    for times, is_end, days in ((points.ends, True, periods.end_time), (points.starts, False, periods.start_time)):
        assert [model_output.date_of(problem.clock, time, is_end) for time in times] == list(days.strftime("%Y-%m-%d"))


def test_a_state_is_dated_by_the_day_on_which_it_is_counted():
    problem = trend_problem(start=2007).replace(observe={"cases": {"state": "C"}})
    fitted = Fitted.of_one_place(problem, {"a": LEVELS, "g": np.full(128, 0.1)})
    output = forecast_of(fitted).model_output
    assert (output.reference_date, output.targets[0].dates) == ("2019-01-01", ["2020-01-01", "2021-01-01"])


def test_very_many_places_keep_only_their_total_unless_samples_are_asked_for(two_places, monkeypatch):
    monkeypatch.setattr(model_output, "_MOST_VALUES", 100)
    usual, asked = forecast_of(two_places), forecast_of(two_places, samples=0)
    assert set(usual.to_pandas("model_output").location) == {"all places"}
    assert "only the total" in " ".join(str(usual).split())
    assert len(set(asked.to_pandas("model_output").location)) == 3
    assert set(asked.to_pandas("model_output").output_type) == {"quantile"}


@pytest.mark.parametrize(("horizon", "samples", "message"), [(2, -1, "samples"), (500, 5000, "at most 2,000")])
def test_a_number_of_samples_that_cannot_be_saved_is_refused(two_places, horizon, samples, message):
    with pytest.raises(rj.InputError, match=message):
        forecast_of(two_places, horizon, samples)


def test_an_unsound_forecast_saves_nothing_that_could_be_passed_on_without_its_verdict():
    fault = rj.Notice("not_converged", "The search had not converged.")
    result = forecast_of(dataclasses.replace(one_place(LEVELS), warnings=(fault,)))
    assert "model_output" not in result.tables
    assert "saves no samples" in " ".join(str(result).split())


def test_a_sample_that_has_lost_a_period_is_refused(tmp_path):
    document = json.loads(forecast_of(one_place(LEVELS)).to_json())
    document["model_output"]["targets"][0]["samples"][3].pop()
    (tmp_path / "result.json").write_text(json.dumps(document))
    with pytest.raises(rj.InputError, match=r"model_output.targets\[0\]"):
        rj.load_result(tmp_path)


def test_a_newer_frame_is_not_taken_for_the_sequel_of_any_fitted_frame():
    """Two fitted tables have a column `cases`, and only one of them came from a frame."""
    frame = pd.DataFrame({"year": YEARS, "cases": COUNTS})
    other = {"flow": "onset", "column": "cases", "data": trend_problem(2 * COUNTS).data}
    observe = {"clinic": {"flow": "onset", "column": "cases"}, "field": other}
    problem = rj.Problem(trend, rj.read_cases(frame), observe, FREE, solver=EXPLICIT)
    with pytest.raises(rj.InputError, match="more than one column"):
        matched_columns(problem, rj.read_cases(frame.assign(year=YEARS + 12)))


def test_newer_counts_in_a_frame_move_the_reference_date(trend_result, trend_fit, tmp_path):
    newer = pd.DataFrame({"year": [2020, 2021], "cases": [70, 79]})
    newer.to_csv(tmp_path / "newer.csv", index=False)
    from_frame, from_file = (
        rj.forecast(trend_result, 2, data, samples=5, model=trend_fit.problem.model)
        for data in (newer, tmp_path / "newer.csv")
    )
    assert (from_frame.new_counts, from_frame.model_output.reference_date) == (2, "2021-12-31")
    assert from_frame.model_output == from_file.model_output
    assert len(of_type(from_frame, "sample")) == 5
