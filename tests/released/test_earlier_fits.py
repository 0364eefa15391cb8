"""New forecasts and plans from fits of `canine` that were saved before it had the long tail of incubation."""

import csv
import tomllib
from pathlib import Path

import numpy as np
import pytest

import rabiesjax as rj

HERE = Path(__file__).parent
SAVED, PLANS = HERE / "formats" / "8e4311e", HERE / "inputs" / "8e4311e" / "plans"
CORRECTED = "fitted_with_short_incubation"
# Today's vaccination ends, so all doses are the allocation's. The dogs then recover, and soon outnumber the forecast.
MOVE_DOSES = {"years": 5, "draws": 128, "baseline": {"change": {"set": {"coverage": 0}}}}
RULES = ("Doses as allocated", "Even coverage", "By reported cases")


def codes(result):
    return {notice["code"] for notice in result.notices}


def test_a_forecast_is_less_sure_of_freedom_than_the_release_was():
    then = rj.load_result(SAVED / "chance-plan.json").situation
    now = rj.forecast(SAVED / "chance-fit.json")
    assert now.probability_no_local < then["probability_no_local"] - 0.05
    assert CORRECTED in codes(now)


def test_a_plan_under_chance_is_too():
    then = rj.load_result(SAVED / "chance-plan.json")
    now = rj.plan(PLANS / "can_we_stop.toml", SAVED / "chance-fit.json", draws=1024)
    assert now.scenarios.keys() == then.scenarios.keys()
    assert now.situation["probability_no_local"] < then.situation["probability_no_local"] - 0.05
    assert CORRECTED in codes(now)


@pytest.mark.parametrize("name", ["fit-canine", "sample"])
def test_a_deterministic_fit_is_not_taken_for_an_edited_one(name):
    plan = {"years": 2, "least_coverage": False, "scenario": [{"name": "70%", "campaign": {"coverage": 0.7}}]}
    result = rj.plan(plan, SAVED / f"{name}.json", draws=20, anyway=name == "sample")  # Its short chains disagree.
    assert result.scenarios["70%"]["averted"]["human_deaths"]["mean"] > 0
    assert CORRECTED in codes(result)


def test_a_cap_on_doses_holds_in_every_run(tmp_path):
    result = rj.plan(MOVE_DOSES | {"allocate": {"doses": 15_000}}, SAVED / "places-fit.json")
    for rule in RULES:
        doses = result.scenarios[rule]["budget"]["doses"]
        assert doses["low"] == doses["high"]
        assert 14_990 < min(doses["low"]) <= max(doses["high"]) <= 15_000
    assert CORRECTED in codes(result)
    result.save(tmp_path, formats=())
    allocation, budget = (
        list(csv.DictReader((tmp_path / f"{name}.csv").read_text(encoding="utf-8-sig").splitlines()))
        for name in ("allocation", "budget")
    )
    years = dict.fromkeys(row["campaign"] for row in allocation)
    allocated = [sum(int(row["doses"]) for row in allocation if row["campaign"] == year) for year in years]
    assert allocated == [float(row["doses"]) for row in budget if row["scenario"] == RULES[0]]


def test_a_cap_on_money_pays_for_doses_delivery_and_visits():
    costs = tomllib.loads((PLANS / "share_doses.toml").read_text(encoding="utf-8"))["costs"] | {"campaign": 1500}
    result = rj.plan(MOVE_DOSES | {"costs": costs, "allocate": {"money": 30_000}}, SAVED / "places-fit.json")
    for rule in RULES:
        budget = result.scenarios[rule]["budget"]
        spent = np.add(budget["vaccine"]["high"], budget["delivery"]["high"])
        assert 29_980 < spent.min() <= spent.max() <= 30_000
    doses = np.array(list(result.allocation["doses"].values()))
    by_hand = (0.45 + 2) * doses.sum(axis=0) + 1500 * np.count_nonzero(doses, axis=0)
    budget = result.scenarios[RULES[0]]["budget"]
    assert np.add(budget["vaccine"]["mean"], budget["delivery"]["mean"]) == pytest.approx(by_hand)
