"""The pages of plans and forecasts show what their documents hold. The documents are saved ones, edited."""

import json
from pathlib import Path

import pytest

import rabiesjax as rj
from rabiesjax.formats.documents import checked_document
from rabiesjax.formats.schemas.plans import StochasticScenario
from rabiesjax.report.page import Chart, Table

SAVED = Path(__file__).parents[1] / "released" / "formats"


def saved(name):
    return json.loads((SAVED / f"{name}.json").read_text(encoding="utf-8"))


def deterministic(name):
    """A stochastic plan without what process noise gave it. It keeps its budget, allocation and schedule."""
    plan = saved(name)
    plan["vials_per_course"] = plan.pop("situation")["vials_per_course"]
    for scenario in plan["scenarios"].values():
        for key in StochasticScenario.__optional_keys__:
            del scenario[key]
    if plan["schedule"]:
        plan["schedule"] |= {"probability": None, "deaths": 0.01}
    return plan


def page_of(document):
    return rj.Result(checked_document(document, "the test")).page()


def findings(document):
    return " ".join(page_of(document).findings)


def files(document):
    return {block.file for block in page_of(document).blocks if isinstance(block, Table | Chart) and block.file}


def table(document, title):
    return next(block for block in page_of(document).blocks if isinstance(block, Table) and title in block.title)


def test_a_deterministic_plan_on_places_has_its_budget_and_allocation_and_no_probabilities():
    plan = deterministic("1-chance/places-plan")
    assert files(plan) == files(saved("1-chance/places-plan")) - {"chances"}
    assert table(plan, "Over all").columns[-1] == "Whole budget"
    assert "Free at the end" not in table(plan, "Over all").columns
    assert "The allocation is not clearly better" in findings(plan)
    assert "runs" not in findings(plan)


def test_the_vials_of_a_course_are_found_wherever_they_were_saved():
    for plan, vials in ((saved("1-chance/chance-plan"), 3), (deterministic("1-chance/chance-plan"), 5)):
        if "vials_per_course" in plan:
            plan["vials_per_course"] = vials
        assert any(f"takes {vials} vials" in getattr(block, "text", "") for block in page_of(plan).blocks)


def test_a_deterministic_target_out_of_reach_names_its_obstacle_in_shares_of_draws():
    plan = deterministic("1-chance/chance-plan")
    plan["schedule"]["chance_met"] = 0.1
    plan["schedule"]["obstacles"] = {
        "imports": {"chance_met": 0.8, "met": True},
        "prophylaxis": {"chance_met": 0.2, "met": False},
    }
    text = findings(plan)
    assert "Campaigns cannot meet the target, under 0.01 deaths a year" in text
    assert "in every year in 10% of draws. That share would be 80% with no imports and 20% with 99%" in text
    assert "What stands in the way is imports." in text
    assert "chance of none" not in text


@pytest.mark.parametrize(("highest", "verdict"), [(0.503, "can be met"), (0.6, "was missed")])
def test_a_schedule_that_was_saved_without_a_verdict_gets_one(highest, verdict):
    plan = saved("8e4311e/plan-canine")
    plan["schedule"]["highest_mean_deaths"] = highest
    assert f"from 2031, {verdict}." in findings(plan)
    assert "met" not in rj.Result(plan).schedule


@pytest.mark.parametrize(("delivery", "label"), [(0.0, "Dog vaccine"), (100.0, "Dog vaccine and delivery")])
def test_the_cost_of_vaccine_says_when_it_includes_delivery(delivery, label):
    plan = deterministic("1-chance/chance-plan")
    for scenario in plan["scenarios"].values():
        scenario["budget"]["delivery"]["mean"] = [delivery] * len(plan["years"])
    plan["schedule"] |= {"budget": 1000.0, "by": None, "chance_met": None}
    assert table(plan, "discounted at").columns[1] == label
    assert f"to the spending on {label.lower()}." in findings(plan)


def test_an_option_that_does_harm_is_a_risk_unless_that_is_rounding():
    plan = saved("8e4311e/plan-canine")
    plan["scenarios"]["30% a year"]["averted"]["human_deaths"]["mean"] = -12.0
    plan["scenarios"]["Prophylaxis only"]["averted"]["human_deaths"]["mean"] = -1e-9
    assert "Risks: '30% a year' adds 12 human deaths on average." in page_of(plan).findings


@pytest.mark.parametrize(
    ("key", "value"), [("budget", None), ("budget_total", None), ("simulation_error", {"rabid_dogs": 1.0})]
)
def test_scenarios_that_differ_in_what_they_hold_are_refused(key, value):
    plan = deterministic("1-chance/chance-plan")
    last = list(plan["scenarios"].values())[-1]
    if value is None:
        del last[key]
    else:
        last[key] = value
    with pytest.raises(rj.InputError, match="has been edited"):
        page_of(plan)


def test_only_a_stochastic_forecast_claims_to_allow_for_chance():
    forecast = saved("1-chance/places-forecast")
    assert "allows for chance" in page_of(forecast).blocks[0].caption
    assert "Free now" in table(forecast, "Where most").columns
    forecast |= {"probability_free": None, "probability_no_local": None, "silence": []}
    for place in forecast["places"].values():
        place["probability_free"] = None
    assert "chance" not in page_of(forecast).blocks[0].caption
    assert "Free now" not in table(forecast, "Where most").columns
