"""What only the user knows: answers, the ranges that stand without them, and how `init` asks."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import integrate, special, stats

import rabiesjax as rj
from rabiesjax.base.questions import QUESTIONS, Range
from rabiesjax.cli import main
from rabiesjax.engines.process import restated
from rabiesjax.forecasting.inputs import inputs_of
from rabiesjax.problem.places.places import Places
from rabiesjax.workflows.init import init_result

FLOWS = ("dog_onset", "human_prophylaxis", "healthy_prophylaxis")
DOGS = "year,rabid dogs|2020,9|2021,14|2022,11"
WILD = "year,rabid dogs,foxes|2020,9,100|2021,14,120|2022,11,90"
COUNTRY = "year,human deaths,bite patients,human population|2020,38,11800,29000000|2021,30,12900,30000000"


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def init(capsys):
    def run(text, *flags):
        Path("a.csv").write_text(text.replace("|", "\n"))
        main(["init", "a.csv", "--force", "--json", *flags])
        return json.loads(capsys.readouterr().out)

    return run


def inputs(problem):
    return inputs_of(Places.of(problem), {})


@pytest.mark.parametrize(
    ("name", "text", "ends"),
    [
        ("dogs", "60,000", (60_000, 60_000)),
        ("dogs", "2e4:9e4", (20_000, 90_000)),
        ("reporting", "0.2:0.8", (0.2, 0.8)),
        ("reporting", "20:80%", (0.2, 0.8)),
        ("reporting", "0.5% : 0.1", (0.005, 0.1)),
        ("imports", "0", (0, 0)),
    ],
)
def test_an_answer_is_a_number_or_a_range(name, text, ends):
    assert QUESTIONS[name].answer(text) == approx(ends)


@pytest.mark.parametrize(
    ("flags", "is_range"), [((), True), (("--reporting", "2:8%"), True), (("--reporting", "5%"), False)]
)
def test_incubation_is_a_range_where_the_share_reported_is_fitted(init, flags, is_range):
    assert init(DOGS, "--dogs", "9000", *flags)["ready"]
    assert ("incubation" in rj.load_recipe("a.toml").free) == is_range


@pytest.mark.parametrize(
    ("flag", "text"),
    [
        *(("--reporting", text) for text in ("10", "0,5", "0.8:0.2", "0", "some", "0.1:0.2:0.3", "")),
        *(("--dogs", text) for text in ("0.5", "50.000", "50%", "inf", "1e99")),
        ("--region", "mars"),
    ],
)
def test_a_bad_answer_is_refused_and_writes_nothing(init, flag, text):
    assert flag.strip("-") in init(DOGS, flag, text)["error"]
    assert not Path("a.toml").exists()


@given(st.floats(0.001, 0.5), st.floats(1.05, 1.9), st.booleans())
def test_a_range_is_the_central_95_percent_of_its_prior(low, factor, is_share):
    prior = rj.Prior.spanning(low, low * factor, is_share)
    to_scale, from_scale = (special.logit, special.expit) if is_share else (np.log, np.exp)
    ends = to_scale(np.array([low, low * factor]))
    grid = np.linspace(ends[0] - 2 * np.ptp(ends), ends[1] + 2 * np.ptp(ends), 2001)
    below = integrate.cumulative_trapezoid(np.exp(-prior.penalty(from_scale(grid))), grid, initial=0)
    assert np.interp(ends, grid, below / below[-1]) == approx([0.025, 0.975], abs=1e-4)


def test_a_range_may_start_at_nothing_or_end_at_all():
    share = rj.Prior.spanning(0.6, 1, is_share=True)
    assert share.share_between(0.6, 0.98) == approx(0.95)
    median, sigma = rj.Prior.spanning(0, 20, is_share=False).numbers
    assert stats.lognorm(sigma, scale=median).interval(0.95) == approx((1, 20))


@pytest.mark.parametrize("text", [DOGS, WILD, COUNTRY])
def test_no_placeholder_reaches_a_recipe(init, text):
    """Every input is the user's own, or is a range: none is the model's value for somewhere else."""
    assert init(text, "--dogs", "500000")["ready"]
    found = inputs(rj.load_recipe("a.toml"))
    expected = {"dogs", "reporting", "coverage", "imports", "prophylaxis", "rabid_share"}
    assert set(found) == expected | {DOGS: set(), WILD: {"wildlife"}, COUNTRY: {"people"}}[text]
    for name in found.keys() - {"dogs", "people"}:
        assert found[name]["source"] == "default" and found[name]["high"] > 3 * found[name]["low"]


@pytest.mark.parametrize("kind", ["exact", "range"])
def test_every_answer_reaches_the_problem_as_the_users(init, kind):
    lows = {"dogs": 4000, "reporting": 0.2, "coverage": 0.3, "imports": 3, "prophylaxis": 0.4, "rabid_share": 0.05}
    answers = {name: (low, low if kind == "exact" else 2 * low) for name, low in (lows | {"wildlife": 900}).items()}
    init(WILD, *(part for name, ends in answers.items() for part in (QUESTIONS[name].flag, "{}:{}".format(*ends))))
    problem = rj.load_recipe("a.toml")
    assert inputs(problem) == {
        name: {"low": approx(low), "high": approx(high), "source": "user"} for name, (low, high) in answers.items()
    }
    assert set(problem.uncertain) == {"bites", "bite_risk"} | (
        {"prophylaxis", "rabid_share"} if kind == "range" else set()
    )


def test_imports_that_were_given_do_not_drift_away_from_the_answer(init):
    text = "|".join(["year,rabid dogs", *(f"{year},{5 + year % 3}" for year in range(2000, 2024))])
    assert "[vary.imports]" in init(text, "--dogs", "9000")["text"]
    assert "[vary.imports]" not in init(text, "--dogs", "9000", "--imports", "2:15")["text"]


def test_people_give_the_dogs_by_region(init):
    init(DOGS, "--people", "900000", "--region", "africa")
    dogs = inputs(rj.load_recipe("a.toml"))["dogs"]
    assert dogs == {"low": 30_000, "high": 180_000, "source": "default"}
    assert dogs["low"] < 900_000 / 21.2 < 900_000 / 7.4 < dogs["high"]  # urban and rural Africa
    assert "`dogs`" in init(DOGS)["to_fill"][0]


def test_a_column_of_people_is_used(init):
    assert init(COUNTRY, "--people-per-dog", "10")["ready"]
    assert rj.load_recipe("a.toml").variations["dogs"].curve.values == approx([2.9e6, 3e6])
    assert init(COUNTRY)["ready"]
    assert rj.load_recipe("a.toml").free["people_per_dog"].range == (4, 100)


def test_an_answer_that_cannot_be_used_is_named(init):
    notices = init(DOGS, "--dogs", "900", "--wildlife", "500", "--region", "asia")["notices"]
    unused = [notice["details"]["question"] for notice in notices if notice["code"] == "answer_not_used"]
    assert unused == ["wildlife", "people_per_dog"]


def test_a_number_that_the_counts_depend_on_cannot_be_merely_drawn(init):
    text = init(DOGS, "--dogs", "900")["text"]
    Path("a.toml").write_text(text.replace("[uncertain]", "[uncertain]\ninfectious_period = { range = [2, 5] }"))
    with pytest.raises(rj.InputError, match="depend on 'infectious_period'"):
        rj.load_recipe("a.toml")


def yearly_flows(model, years=80):
    """Those of the last year."""
    run = rj.simulate(model, [years - 1.0, years], flows=FLOWS)
    return {name: float(total[-1]) for name, total in run.totals.items()}


@pytest.mark.parametrize("r0", [1.1, 1.5, 3])
def test_the_endemic_share_bounds_a_district_without_vaccination(r0):
    """So a national plan that stops vaccinating cannot have a tenth of its dogs die, however high R0 is."""
    model = rj.models.canine.replace(R0=r0, dogs=3e6, coverage=0.0, imports=0.0, initial_cases=1e4)
    model = model.replace(**restated(model, {"endemic_share": 0.01}))
    assert 0.005 < yearly_flows(model)["dog_onset"] / 3e6 < 0.0101


def test_the_rabid_share_is_that_of_a_settled_district():
    model = rj.models.canine.replace(R0=1.6, dogs=3e6, coverage=0.1, imports=10.0, initial_cases=1e4)
    flows = yearly_flows(model.replace(**restated(model, {"endemic_share": 0.01, "rabid_share": 0.05})))
    assert flows["human_prophylaxis"] / (flows["human_prophylaxis"] + flows["healthy_prophylaxis"]) == approx(0.05, 0.1)


def interviewed(text, *replies, **answers):
    Path("a.csv").write_text(text.replace("|", "\n"))
    asked, remaining = [], list(replies)

    def ask(question):
        asked.append(" ".join(question.split()))
        return remaining.pop(0) if remaining else ""

    options = dict.fromkeys(("region", "time_unit", "out")) | {"model": "canine", "force": True, "told": {}}
    return init_result({Path("a.csv"): {}}, answers=answers, ask=ask, **options), asked


def names_asked(asked):
    return [name for text in asked for name, question in QUESTIONS.items() if question.wording in text]


def test_only_the_questions_that_matter_are_asked():
    _, asked = interviewed(DOGS, dogs=Range(900, 900))
    assert names_asked(asked) == ["reporting", "coverage", "imports", "prophylaxis"]
    _, asked = interviewed(COUNTRY, "3000000")
    assert names_asked(asked) == ["dogs", "reporting", "coverage", "imports", "prophylaxis", "rabid_share"]
    _, asked = interviewed("year,rabid dogs,foxes,coverage,dog population|2020,9,30,0.2,8000|2021,3,20,0.3,8100")
    assert names_asked(asked) == ["reporting", "imports", "prophylaxis", "wildlife"]


def test_a_mistaken_reply_is_asked_again_and_an_empty_one_leaves_the_range():
    result, asked = interviewed(DOGS, "", "500000", "5", "5%", "", "", "", "Africa")
    assert "at most 1" in asked[3]
    assert result.ready
    found = {name: (entry["low"], entry["high"], entry["source"]) for name, entry in result.inputs.items()}
    assert found["reporting"] == (0.05, 0.05, "user")
    assert found["people_per_dog"] == (5, 30, "default")
    assert found["imports"] == (0.5, 50, "default")


def test_an_open_column_is_asked_about_with_its_values():
    result, asked = interviewed("year,reported dogs,rabid dogs|2015,276,11|2016,333,12", "ignore", "900")
    assert "'reported dogs', which begins 276, 333" in asked[0]
    assert result.ready and result.columns["reported dogs"]["role"] is None


def test_every_unknown_column_is_asked_about():
    result, _ = interviewed("year,casos caninos,casos humanos|2015,27,1|2016,33,2", "1", "human_death", "9000")
    assert [column["role"] for column in result.columns.values()] == ["dog_onset", "human_death"]


def test_a_column_that_the_answers_put_in_doubt_is_asked_about_last():
    result, asked = interviewed("year,dogs|2015,2700|2016,3300", "9000", "don't know", "", "", "", "patients")
    assert "33% of your 9,000 dogs" in asked[-1]
    assert result.ready and result.columns["dogs"]["role"] == "patients"


def test_more_dogs_than_people_are_refused(init):
    assert "swapped" in init(DOGS, "--people", "5000", "--dogs", "50000")["error"]


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
@pytest.mark.parametrize(("flags", "dogs"), [((), "dogs = 4321"), (("--no-ask",), 'dogs = "FILL IN')])
def test_a_terminal_is_asked(flags, dogs):
    Path("a.csv").write_text(DOGS.replace("|", "\n"))
    ours, theirs = os.openpty()
    os.write(ours, b"4321\n" + b"\n" * 4)
    command = [sys.executable, "-m", "rabiesjax", "init", "a.csv", *flags]
    subprocess.run(command, stdin=theirs, stderr=theirs, stdout=subprocess.DEVNULL, check=True, timeout=120)
    os.close(ours)
    os.close(theirs)
    assert dogs in Path("a.toml").read_text()


def test_without_a_terminal_it_never_waits():
    Path("a.csv").write_text(DOGS.replace("|", "\n"))
    command = [sys.executable, "-m", "rabiesjax", "init", "a.csv"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL) as process:
        assert process.wait(timeout=120) == 0  # Its input is still open.


def test_the_share_reported_names_its_series_where_an_own_model_has_several():
    counts = rj.CaseTable.from_arrays([2019, 2020], {"dogs": [21, 26], "people": [3, 4]})
    observe = {"dogs": {"flow": "dog_onset", "reporting": 0.1}, "people": {"flow": "human_onset", "reporting": 0.3}}
    problem = rj.Problem(rj.models.ega, counts, observe, {"beta_d": (1e-6, 1e-4)})
    assert inputs_of(Places.of(problem), {})["reporting"] == {
        "low": 0.1,
        "high": 0.1,
        "source": "user",
        "series": "dogs",
    }
