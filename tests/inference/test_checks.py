"""Backtests and comparisons, against closed forms and SciPy."""

import itertools
import json

import numpy as np
import pytest
from scipy import optimize, special, stats

import rabiesjax as rj
from rabiesjax.base.errors import InputError
from rabiesjax.cli import main
from rabiesjax.engines.likelihoods import CountDistribution
from rabiesjax.forecasting.naive import constant_mean, recent_level
from rabiesjax.forecasting.origins import before
from rabiesjax.forecasting.scores import central_band, log_scores
from tests.inference.examples import COUNTS, YEARS, totals, trend_problem


def poisson_fit(counts):
    """The trend's expected counts at the greatest likelihood."""

    def loss(x):
        return -stats.poisson.logpmf(counts, totals(*x)).sum()

    return totals(*optimize.minimize(loss, [20, 0.1], method="Nelder-Mead", options={"xatol": 1e-9}).x)


def posterior_means(counts):
    """The trend's expected counts in every year, on a grid of its two numbers, and each point's posterior weight."""
    grid = itertools.product(np.geomspace(10, 45, 80), np.linspace(-0.05, 0.25, 80))
    means = np.array([totals(*point) for point in grid])
    return means, special.softmax(stats.poisson.logpmf(counts, means[:, : len(counts)]).sum(axis=1))


@pytest.fixture(scope="module")
def tested():
    return rj.backtest(trend_problem(), horizon=2, origins=2, starts=16)


def test_scores_agree_with_scipy(tested):
    exact_score, exact_means = 0.0, []
    for seen in (8, 10):
        means, weights = posterior_means(COUNTS[:seen])
        ahead = slice(seen, seen + 2)
        exact_score -= np.log(weights @ stats.poisson.pmf(COUNTS[ahead], means[:, ahead])).sum()
        exact_means += list(weights @ means[:, ahead])
    assert tested.scores["model"]["log_score"] == pytest.approx(exact_score, abs=0.15)
    by_model = [row["expected"] for row in tested.forecasts if row["method"] == "model"]
    assert by_model == pytest.approx(exact_means, rel=0.04)
    means = {
        "constant_mean": np.repeat([COUNTS[:8].mean(), COUNTS[:10].mean()], 2),
        "recent_level": np.repeat([41.5, 50], 2),
    }
    for method, mean in means.items():
        score, (low, high) = tested.scores[method], stats.poisson.interval(0.95, mean)
        assert score["log_score"] == pytest.approx(-stats.poisson.logpmf(COUNTS[8:], mean).sum(), rel=1e-4)
        assert score["absolute_error"] == pytest.approx(np.abs(COUNTS[8:] - mean).mean(), rel=1e-4)
        assert score["coverage"] == np.mean((low <= COUNTS[8:]) & (high >= COUNTS[8:]))
    assert [(one["origin"], one["training_counts"]) for one in tested.origins] == [("2016", 8), ("2018", 10)]


def test_hidden_counts_change_no_forecast_and_nothing_recompiles(tested, compilations):
    other = rj.backtest(trend_problem(np.r_[COUNTS[:10], 20, 22]), horizon=2, origins=2, starts=16)
    for key in ("expected", "low", "high"):
        assert [row[key] for row in other.forecasts] == [row[key] for row in tested.forecasts]
    assert not compilations
    assert other.verdict == "worse" and "Do not rely" in " ".join(str(other).split())


def test_a_true_trend_wins_and_saves(tmp_path):
    result = rj.backtest(trend_problem(totals(20, 0.2).round()), starts=16)
    assert result.verdict == "better" and result.origins_won == 3
    assert {file.name for file in result.save(tmp_path)} == {
        "result.json",
        "forecasts.csv",
        "backtest.png",
        "report.html",
    }
    assert str(rj.load_result(tmp_path)) == str(result)


def test_default_bounds_do_not_see_hidden_counts():
    problem = trend_problem().replace(observe={"cases": {"flow": "onset", "likelihood": "normal"}})
    assert before(problem, 4.0).free["cases_spread"].bounds[1] == 10 * COUNTS[:4].max()


def test_a_yearly_total_is_hidden_until_its_year_ends():
    yearly = np.full(36, np.nan)
    yearly[::12] = [5, 6, 7]
    table = rj.CaseTable.from_arrays(2008 + np.arange(36) / 12, {"dogs": np.ones(36), "people": yearly}, "month")
    observe = {"dogs": {"flow": "onset"}, "people": {"flow": "onset", "period": "year"}}
    points = before(trend_problem().replace(data=table, observe=observe), 2.5).points
    np.testing.assert_array_equal(points["people"].values, [5, 6, np.nan])
    assert np.nansum(points["dogs"].values) == 30


@pytest.mark.parametrize(
    ("vary", "options", "message"),
    [
        ({}, {"horizon": 6, "origins": 2}, "cover only 12"),
        ({}, {"horizon": 5, "origins": 2}, "2 counts for 2 free"),
        ({}, {"horizon": 0}, "horizon"),
        ({}, {"starts": [{"a": 20, "g": 0.1}]}, "must be a number"),
        ({"frequency": {"column": "cases"}}, {}, "very counts"),
        ({"frequency": {"kind": "smooth", "knots": 3, "bounds": [1, 2]}}, {}, "'frequency_3'"),
        ({"frequency": {"kind": "steps", "times": [2008, 2017], "bounds": [1, 2]}}, {}, "'frequency_2'"),
    ],
)
def test_refusals(vary, options, message):
    with pytest.raises(InputError, match=message):
        rj.backtest(trend_problem().replace(vary=vary), **options)


def test_negative_binomial_and_normal_forecasts():
    past, seen = np.array([0, 9, 2, 30, 4, 1, 14, 4.0]), np.array([0, 12.0])
    sizes = np.geomspace(0.1, 10, 20001)
    size = sizes[stats.nbinom.logpmf(past[:, None], sizes, sizes / (sizes + 8)).sum(axis=0).argmax()]
    forecast, exact = constant_mean("negative_binomial", past[None], 2)[0], stats.nbinom(size, size / (size + 8))
    assert log_scores(forecast, seen) == pytest.approx(-exact.logpmf(seen), rel=1e-3)
    assert central_band(forecast)[:, 0].tolist() == list(exact.interval(0.95))
    assert central_band(constant_mean("normal", past[None], 1)[0])[1, 0] == pytest.approx(8 + 1.959964 * past.std())
    assert recent_level("normal", past[None], 1).noise == pytest.approx(np.sqrt(np.mean(np.diff(past) ** 2)))
    assert recent_level("poisson", np.array([np.zeros(8), np.arange(8)]), 2).mean.tolist() == [[0.5 / 8] * 2, [6.5] * 2]
    assert recent_level("poisson", np.array([[0, 0, 3, 0, 0, 0, 0, 0]]), 1).mean.tolist() == [[0.5 / 5]]
    never_reported = np.array([np.full(8, 2), np.full(8, 6), np.full(8, np.nan)])
    for rule in (constant_mean, recent_level):
        assert rule("poisson", never_reported, 1).mean.tolist() == [[2], [6], [4]]
    huge = CountDistribution("poisson", np.array([1e14]), 0)
    assert central_band(huge)[:, 0] == pytest.approx([1e14, 1e14], rel=1e-6)


def test_aic_agrees_with_scipy(trend_fit):
    flat = trend_problem(g=0.0).replace(free={"a": (0.1, 1000)})
    result = rj.compare({"flat": flat, "trend": trend_fit}, starts=16)
    losses = [-stats.poisson.logpmf(COUNTS, mean).sum() for mean in (poisson_fit(COUNTS), COUNTS.mean())]
    aic = 2 * np.array(losses) + [4, 2]
    aicc = aic + np.array([12 / 9, 4 / 10])
    assert [one["name"] for one in result.fits] == ["trend", "flat"]
    assert [one["aic"] for one in result.fits] == pytest.approx(aic)
    assert [one["aicc"] for one in result.fits] == pytest.approx(aicc)
    assert np.log(result.fits[1]["aicc_weight"]) == pytest.approx(-np.logaddexp(0, (aicc[1] - aicc[0]) / 2), rel=1e-5)
    assert "strongly favour 'trend'" in str(result)


def test_unlike_fits_are_refused(trend_fit, tested):
    normal = trend_problem().replace(observe={"cases": {"flow": "onset", "likelihood": "least_squares"}})
    cases = [
        ([trend_problem(COUNTS + 1)], "other values"),
        ([trend_problem(COUNTS[1:], YEARS[1:])], "12 against 11"),
        ([normal], "normal density"),
        ([tested], "saved result of a fit"),
        ([], "at least two"),
    ]
    for others, message in cases:
        with pytest.raises(InputError, match=message):
            rj.compare([trend_fit, *others])


def test_the_commands_on_a_recipe_and_a_saved_fit(trend_result, tested, tmp_path, monkeypatch, capsys):
    def run(*arguments):
        assert main([*arguments, "--data", "c.csv", "--starts", "16", "--json", "--format", "none"]) == 0
        return json.loads(capsys.readouterr().out)

    monkeypatch.chdir(tmp_path)
    trend_result.save("saved", formats=[])
    (tmp_path / "c.csv").write_text("year,cases\n" + "".join(f"{t},{n}\n" for t, n in zip(YEARS, COUNTS, strict=True)))
    (tmp_path / "m.py").write_text("from tests.inference.examples import trend\n")
    recipe = 'model = "m.py:trend"\nsolver.method = "explicit"\nobserve.cases.flow = "onset"\n'
    (tmp_path / "r.toml").write_text(recipe + "free = { a = [0.1, 1000], g = [-0.5, 0.5] }")
    scores = run("backtest", "r.toml", "--horizon", "2", "--origins", "2")["scores"]
    assert scores["model"] == pytest.approx(tested.scores["model"])
    fits = run("compare", "r.toml", "saved")["fits"]
    assert [(one["aic"], one["aicc_weight"]) for one in fits] == [pytest.approx((trend_result.aic, 0.5))] * 2


def test_priors_are_noted(trend_result):
    document = json.loads(trend_result.to_json())
    document["parameters"]["g"]["prior"] = {"kind": "normal", "mean": 0, "sd": 1}
    (warning,) = rj.compare({"plain": trend_result, "informed": document}).warnings
    assert "'informed' has a prior on g" in warning
