"""What to find out, and the mixture with a naive rule, against closed forms."""

import numpy as np
import pytest
from pytest import approx

import rabiesjax as rj
from rabiesjax.engines.likelihoods import CountDistribution
from rabiesjax.forecasting.inputs import input_warnings, most_worth_knowing
from rabiesjax.forecasting.mixing import with_recent_level
from rabiesjax.problem.places.places import Places
from tests.inference.examples import EXPLICIT, FREE, YEARS, totals, trend
from tests.notices.reading import details_of


@pytest.mark.parametrize(("weights", "name"), [((2, 1, 1), "imports"), ((1, 3, 0.5), "coverage")])
def test_the_narrowing_is_that_of_a_linear_model(weights, name):
    """In logs, the answer is a sum of normals. Knowing one takes its own variance out of the sum."""
    imports, coverage, chance = np.random.default_rng(0).normal(size=(3, 4000, 1))
    logs = 20 + weights[0] * imports + weights[1] * coverage + weights[2] * chance
    found = most_worth_knowing(None, {"imports": np.exp(imports), "coverage": coverage}, np.exp(logs), "deaths")
    variances = np.square(weights)
    by = 1 - np.sqrt(1 - variances.max() / variances.sum())
    assert found == {"name": name, "answer": "deaths", "by": approx(by, abs=0.02)}


def test_nothing_is_named_where_no_input_matters():
    imports, chance = np.exp(np.random.default_rng(0).normal(size=(2, 128, 1)))
    assert most_worth_knowing(None, {"imports": imports}, 100 * chance, "deaths") is None


@pytest.mark.parametrize(("ends", "expected"), [((0.05, 0.1), [{"question": "reporting"}]), ((0.2, 0.8), [])])
def test_an_answer_that_the_counts_contradict_is_named(ends, expected):
    """The true numbers are fixed, and half of them are reported."""
    table = rj.CaseTable.from_arrays(YEARS, {"cases": np.round(totals(20, 0.1) / 2)})
    observe, free = (
        {"cases": {"flow": "onset", "reporting": "reporting"}},
        {"reporting": rj.Free(range=ends, bounds=(0.01, 0.99))},
    )
    result = rj.summarize(rj.fit(rj.Problem(trend, table, observe, free, solver=EXPLICIT), starts=4))
    assert details_of(result, "answer_contradicted") == expected
    assert result.inputs["reporting"]["source"] == "user"
    assert rj.plots.prior(result).get_title(loc="left") == "reporting"


@pytest.mark.parametrize(
    ("source", "high", "codes"),
    [
        ("default", 0.1, ["reporting_from_scatter"]),
        ("default", 0.7, ["reporting_from_scatter"]),
        ("default", 0.85, []),
        ("user", 0.1, []),
    ],
)
def test_a_share_reported_that_only_the_counts_have_narrowed_is_doubted(source, high, codes):
    entry = {"low": 0.005, "high": 0.9, "source": source, "after_counts": [0.01, high]}
    assert [notice.code for notice in input_warnings({"reporting": entry})] == codes


def trend_problem(counts, times, **keys):
    table = rj.CaseTable.from_arrays(times, {"cases": counts})
    observe = {"cases": {"flow": "onset", "likelihood": "negative_binomial", **keys}}
    return rj.Problem(trend, table, observe, FREE, solver=EXPLICIT)


def mixed_means(counts, share):
    places = Places.of(trend_problem(counts, 2018 + np.arange(len(counts)) / 12, recent_level=share))
    runs = CountDistribution("negative_binomial", np.full((100, 1, 2), 500.0), np.full((100, 1, 2), 0.1))
    return with_recent_level(runs, places, "cases", len(counts) / 12).mean[:, 0, 0].tolist()


def test_the_given_share_of_runs_takes_last_years_mean():
    counts = np.r_[np.resize([4, 9, 6], 24), np.resize([7, 11, 6], 12)]
    assert sorted(mixed_means(counts, 0.3)) == [8] * 30 + [500] * 70
    assert mixed_means(counts, 0) == [500] * 100


def test_a_fresh_outbreak_keeps_the_models_runs():
    assert mixed_means(np.r_[np.resize([4, 9, 6], 33), 60, 70, 80], 0.5) == [500] * 100


def test_late_reports_are_no_fall(tmp_path):
    """The counts are exact but for the last two, of which a half and a fifth have come in."""
    counts = np.round(totals(200, 0.05) * np.r_[np.ones(10), 0.5, 0.2])
    (tmp_path / "a.csv").write_text(
        "year,cases\n" + "\n".join(f"{t},{n:.0f}" for t, n in zip(YEARS, counts, strict=True))
    )
    table = rj.read_cases(tmp_path / "a.csv", complete=[0.5, 0.2])
    fit = rj.fit(rj.Problem(trend, table, {"cases": {"flow": "onset"}}, FREE, solver=EXPLICIT), starts=16)
    assert fit.estimates == approx({"a": 200, "g": 0.05}, rel=0.01)
    assert rj.forecast(fit, 1).series["cases"]["mean"] == approx([totals(200, 0.05, 12)], rel=0.05)
