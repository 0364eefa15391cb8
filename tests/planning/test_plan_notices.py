"""What a smooth plan says that it assumes or leaves out, by code."""

import numpy as np
import pytest

import rabiesjax as rj
from rabiesjax.planning import schedule
from tests.notices.reading import details_of


def flows(t, y, p):
    return {
        "birth": rj.Flow(None, "S", p.births),
        "dog_onset": rj.Flow("S", "I", p.beta * y.S * y.I / (y.S + y.I + y.V)),
        "replacement": rj.Flow("I", "S", 4 * y.I),
        "dog_vaccination": rj.Flow("S", "V", 0.0),
        "waning": rj.Flow("V", "S", 0.8 * y.V),
        "human_prophylaxis": rj.Flow(None, None, p.treated * y.I),
        "bite_death": rj.Flow(None, None, 0.1 * (1 - p.treated) * y.I),
    }


CAVEAT = "Its dogs never die."
VALUES = {"beta": 5.0, "treated": 0.5, "births": 0.0}
dogs = rj.Model(flows, {"S": 800, "I": 200, "V": 0}, VALUES, ["I"], about=rj.About("dogs", caveat=CAVEAT))
PLAN = {"years": 3, "draws": 20, "least_coverage": False, "outcomes": {"human_deaths": "bite_death"}}
PRICED = {"dog_vaccination": 2, "prophylaxis": 17}
ACCESS = {"name": "access", "change": {"set": {"treated": 0.9}}}


def plan(fit=None, model=dogs, **keys):
    return rj.plan(PLAN | keys, fit, model=model)


def test_a_plan_on_a_bare_model_says_so():
    found = plan(outcomes={})
    assert [details_of(found, code) for code in ("not_fitted", "nothing_uncertain", "no_human_deaths")] == [[{}]] * 3
    assert details_of(found, "model_caveat") == [{"model": "dogs"}]


def test_what_has_no_price_is_named():
    found = plan(costs={"dog_vaccination": 2, "examples": True}, scenario=[ACCESS])
    assert details_of(found, "unit_cost_missing") == [{"keys": ["prophylaxis"]}]
    assert details_of(found, "measure_unpriced") == [{"scenarios": ["access"]}]
    assert details_of(found, "example_costs") == [{}]


def test_a_plan_with_every_price_only_leaves_out_healthy_bites():
    found = plan(costs=PRICED, scenario=[ACCESS | {"yearly_cost": 100}])
    assert details_of(found, "healthy_bites_left_out") == [{}]
    absent = ("unit_cost_missing", "measure_unpriced", "example_costs", "no_human_deaths")
    assert not any(details_of(found, code) for code in absent)


def test_a_population_that_never_settles_has_no_least_coverage():
    growing, steady = (plan(model=dogs.replace(births=births), least_coverage=True) for births in (100, 0))
    assert (growing.least_coverage, details_of(growing, "least_coverage_failed")) == (None, [{}])
    assert (details_of(steady, "least_coverage_failed"), details_of(steady, "least_coverage_is_a_floor")) == ([], [{}])


def test_a_schedule_whose_search_is_cut_short(monkeypatch):
    monkeypatch.setattr(schedule, "_MOST_ITERATIONS", 1)
    found = plan(costs=PRICED, optimise={"by": 2, "deaths": 2})
    codes = ("schedule_ends", "schedule_waits", "schedule_not_converged")
    assert [details_of(found, code) for code in codes] == [[{}]] * 3


@pytest.fixture(scope="module")
def fitted():
    """To the counts of a steady state, with a campaign that is still to come."""
    table = rj.CaseTable.from_arrays(np.arange(2020, 2024), {"dogs": [820, 770, 830, 790]})
    pulse = [{"source": "S", "target": "V", "fraction": 0.3, "date": 2025}]
    problem = rj.Problem(dogs, table, {"dogs": {"flow": "dog_onset"}}, {"beta": (3, 9)}, pulse=pulse)
    return rj.summarize(rj.fit(problem, starts=4))


def test_a_plan_that_reaches_back_into_the_fit(fitted):
    found = plan(fitted, start=2022, set={"treated": 0.6})
    assert details_of(found, "starts_within_counts") == details_of(found, "recipe_pulses_go_on") == [{}]
    assert details_of(found, "values_act_on_past") == [{"names": ["treated"]}]


def test_a_plan_that_starts_after_all_that_was_fitted(fitted):
    found = plan(fitted, start=2026)
    assert details_of(found, "plan_without_chance") == details_of(found, "deaths_not_fitted") == [{}]
    absent = ("starts_within_counts", "recipe_pulses_go_on", "values_act_on_past", "draws_unsettled", "not_fitted")
    assert not any(details_of(found, code) for code in absent)
