"""Plans on a fit under chance, in a town whose means follow linear equations that SciPy solves."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import rabiesjax as rj

DOGS, DEATH, LOSS, IMMUNE = 20_000, 12.0, 0.8, 0.2
SILENT_START = [9, 14, 11, 6, 12, 8, 10, 7, 3, 0, 0, 0]  # by quarter
COSTS = {"dog_vaccination": 0.5, "delivery": 2, "campaign": 700, "fixed": 3000, "prophylaxis": 10, "vial": 5}


def town_flows(t, y, p):
    bitten = 0.5 * DEATH * y.I
    return {
        "infection": rj.Flow("S", "I", p.R0 * DEATH * y.I * (1 - p.immune) * y.S / (y.S + y.V)),
        "arrival": rj.Flow(None, "I", p.imports),
        "dog_onset": rj.Flow("I", None, DEATH * y.I),
        "dog_vaccination": rj.Flow("S", "V", p.steady * y.S),
        "waning": rj.Flow("V", "S", LOSS * y.V),
        "human_prophylaxis": rj.Flow(None, None, p.prophylaxis * bitten),
        "human_death": rj.Flow(None, None, 0.2 * (1 - p.prophylaxis) * bitten),
        "healthy_prophylaxis": rj.Flow(None, None, p.healthy_bites),
    }


town = rj.Model(
    town_flows,
    {"S": DOGS, "V": 0, "I": 4},
    {"R0": 0.9, "imports": 6.0, "immune": IMMUNE, "steady": 0.0, "prophylaxis": 0.75, "healthy_bites": 200.0},
    ["I"],
    about=rj.About("town", controls=("steady", "immune")),
)
PLAN = {
    "years": 4,
    "draws": 4096,
    "discount": 0,
    "costs": COSTS,
    "scenario": [
        {"name": "campaigns", "campaign": {"coverage": 0.6, "count": 2}},
        {"name": "access", "change": {"set": {"prophylaxis": 0.95}, "date": "2021-05-17"}},
        {"name": "stop", "stop": True},
        {"name": "for good", "campaign": {"coverage": 0.6}, "rule": {"stop_after": 9, "resume": False}},
        {"name": "watchful", "rule": {"stop_after": 6, "response": 0.5}, "detection": 1.0, "yearly_cost": 100},
        {"name": "blind", "rule": {"stop_after": 6, "response": 0.5}, "detection": 0.0},
    ],
    "optimise": {"by": 2023, "probability": 0.55},
}


@pytest.fixture(scope="module")
def fitted():
    table = rj.CaseTable.from_arrays(2018 + np.arange(12) / 4, {"dogs": SILENT_START}, "quarter")
    observe = {"dogs": {"flow": "dog_onset", "likelihood": "binomial", "reporting": 0.8}}
    problem = rj.Problem(town, table, observe, {"R0": (0.899, 0.901)}, dynamics="stochastic")
    return rj.summarize(rj.fit(problem, starts=4))


@pytest.fixture(scope="module")
def plan(fitted):
    return rj.plan(PLAN, fitted, model=town)


def mean_cases(first, coverages=(0, 0, 0, 0), immune=lambda t: IMMUNE):
    """In each year, from `first` infected dogs."""

    def change(t, y):
        infected, vaccinated, _ = y
        growth = DEATH * (0.9 * (1 - immune(t)) * (1 - vaccinated) - 1)
        return [growth * infected + 6, -LOSS * vaccinated, DEATH * infected]

    state, cases = [first, 0.0, 0.0], []
    for year, coverage in enumerate(coverages):
        start = [state[0], state[1] + coverage * (1 - state[1]), 0.0]
        state = solve_ivp(change, (year, year + 1), start, rtol=1e-9).y[:, -1]
        cases.append(state[2])
    return np.array(cases)


def test_cases_and_deaths_are_those_of_the_mean_equations(plan):
    first = 6 / (DEATH * (1 - 0.9 * (1 - IMMUNE) * 0.2))  # After long silence, few are infected.
    expected = {
        "Nothing new": mean_cases(first),
        "campaigns": mean_cases(first, (0.6, 0.6, 0, 0)),
        "stop": mean_cases(first, immune=lambda t: IMMUNE * np.exp(-LOSS * t)),
    }
    for name, cases in expected.items():
        yearly = plan.scenarios[name]["yearly"]
        assert yearly["rabid_dogs"]["mean"] == approx(cases, rel=0.08), name
        assert sum(yearly["human_deaths"]["mean"]) == approx(0.025 * cases.sum(), rel=0.08), name


def mean_immunity(coverage):
    """Over the last of many years with a campaign in each."""
    immune = 0.0
    for _ in range(50):
        days = (immune + coverage * (1 - immune)) * np.exp(-LOSS * np.linspace(0, 1, 366))
        immune = days[-1]
    return days.mean()


def test_the_budget_adds_up_by_hand(plan):
    own = plan.scenarios["campaigns"]
    budget = {line: np.array(values["mean"]) for line, values in own["budget"].items()}
    upkeep, held = DOGS * brentq(lambda coverage: mean_immunity(coverage) - IMMUNE, 0, 1), np.array([1, 1, 0, 0])
    doses = upkeep + 0.6 * DOGS * held
    courses = 200 + 0.375 * np.array(own["yearly"]["rabid_dogs"]["mean"])
    assert budget["doses"] == approx(doses, rel=0.01)
    assert budget["courses"] == approx(courses, rel=0.01)
    assert budget["vials"] == approx(3 * courses, rel=0.01)
    assert budget["total"] == approx(2.5 * doses + 700 * (1 + held) + 3000 + 25 * courses, rel=0.01)
    assert own["total_cost"]["mean"] == approx(own["budget_total"]["mean"])  # Nothing is discounted.
    assert plan.scenarios["Nothing new"]["doses"]["mean"] == approx(np.full(4, upkeep), rel=0.01)
    assert plan.scenarios["stop"]["doses"]["mean"] == [0] * 4


def test_a_steady_rate_is_costed_as_the_campaign_that_matches_it(fitted):
    change = {"name": "access", "change": {"set": {"steady": -np.log(0.4), "immune": 0}}}
    found = rj.plan({"years": 1, "draws": 20, "scenario": change}, fitted, model=town)
    assert found.scenarios["access"]["doses"]["mean"] == approx([0.6 * DOGS], rel=0.01)


def test_a_measure_for_people_leaves_every_dog_as_it_was(plan):
    own, baseline = plan.scenarios["access"], plan.scenarios["Nothing new"]
    assert own["averted"]["rabid_dogs"] == {"mean": 0, "low": 0, "high": 0}
    assert own["probability_free"] == baseline["probability_free"]
    assert own["averted"]["human_deaths"]["mean"] > 5 * own["simulation_error"]["human_deaths"] > 0


def test_the_chance_of_freedom_is_that_of_a_steady_chain(plan):
    """A birth and death process with immigration settles to a negative binomial."""
    spread = 0.9 * (1 - IMMUNE)
    assert plan.scenarios["Nothing new"]["probability_free"][-1] == approx(
        (1 - spread) ** (6 / DEATH / spread), abs=0.03
    )


def test_a_rule_follows_what_is_reported(plan):
    scenarios = plan.scenarios
    assert scenarios["for good"]["doses"]["mean"] == [0] * 4  # The counts end with nine silent months.
    assert scenarios["blind"]["yearly"] == scenarios["stop"]["yearly"]
    assert scenarios["watchful"]["probability_stopped"][-1] < 0.2
    assert scenarios["watchful"]["rabid_dogs"]["mean"] < scenarios["Nothing new"]["rabid_dogs"]["mean"]
    assert scenarios["stop"]["risk_of_return"] > scenarios["campaigns"]["risk_of_return"] + 0.05


def test_a_schedule_is_checked_afresh_and_named_by_what_it_achieves(plan):
    schedule = plan.schedule
    own = plan.scenarios[schedule["scenario"]]
    assert schedule["met"]
    assert 0.55 <= schedule["chance_met"] == own["probability_no_deaths_from"][2] < 0.6
    assert schedule["scenario"] == f"No deaths from 2023: {schedule['chance_met']:.0%} chance"
    assert schedule["coverage"][2] > schedule["coverage"][0]


def test_a_target_out_of_reach_names_what_stands_in_the_way(fitted):
    found = rj.plan(PLAN | {"optimise": {"by": 2023}}, fitted, model=town)
    assert not found.schedule["met"]
    assert found.schedule["obstacles"]["imports"]["met"]
    assert "What stands in the way is imports" in " ".join(str(found).split())
    not_given = rj.Result({**found, "inputs": {"imports": {"low": 0.5, "high": 50, "source": "default"}}})
    assert "That rests on the imports, 0.5 to 50, which you did not give" in " ".join(str(not_given).split())


def test_a_target_of_some_deaths_is_not_named_as_one_of_none(fitted):
    found = rj.plan(PLAN | {"optimise": {"by": 2023, "deaths": 300}}, fitted, model=town)
    assert found.schedule["scenario"] == "Aiming at under 300 deaths a year from 2023"


def test_a_budget_is_kept(fitted):
    found = rj.plan(PLAN | {"optimise": {"budget": 50_000}}, fitted, model=town)
    costs = [found.scenarios[name]["costs"]["vaccine"]["mean"] for name in (found.schedule["scenario"], "Nothing new")]
    assert 48_000 < costs[0] - costs[1] <= 50_000


def test_the_report_opens_with_the_decision_and_loads_again(plan, tmp_path):
    plan.save(tmp_path)
    text = (tmp_path / "report.html").read_text(encoding="utf-8")
    places = [text.index(words) for words in ("Situation:", "1. The options", "2. The budget", ". Appendix: stability")]
    assert places == sorted(places)
    assert rj.load_result(tmp_path).to_pandas("budget").shape[0] == 4 * len(plan.scenarios)


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ({"rule": {"stop_after": 0}}, "stop_after"),
        ({"rule": {"after": 24}}, "stop_after"),
        ({"stop": 2040}, "after the plan ends"),
        ({"detection": 10}, "between 0 and 1"),
        ({"rule": {"stop_after": 24, "resume": False, "response": 0.7}}, "way to resume"),
    ],
)
def test_mistakes_in_a_rule_are_named(fitted, scenario, message):
    with pytest.raises(rj.InputError, match=message):
        rj.plan({"years": 4, "scenario": {"name": "a", **scenario}}, fitted, model=town)


def test_a_smooth_plan_stops_and_budgets_as_the_mean_equations_do():
    scenarios = [PLAN["scenario"][0], PLAN["scenario"][2]]
    found = rj.plan(
        {"years": 4, "discount": 0, "costs": COSTS, "least_coverage": False, "scenario": scenarios}, model=town
    )
    fading = mean_cases(4, immune=lambda t: IMMUNE * np.exp(-LOSS * t))
    assert found.scenarios["stop"]["yearly"]["rabid_dogs"]["mean"] == approx(fading, rel=0.005)
    assert found.scenarios["stop"]["doses"]["mean"] == [0] * 4
    upkeep, held = DOGS * brentq(lambda coverage: mean_immunity(coverage) - IMMUNE, 0, 1), np.array([1, 1, 0, 0])
    courses = 200 + 0.375 * mean_cases(4, (0.6, 0.6, 0, 0))
    by_hand = 2.5 * (upkeep + 0.6 * DOGS * held) + 700 * (1 + held) + 3000 + 25 * courses
    assert found.scenarios["campaigns"]["budget"]["total"]["mean"] == approx(by_hand, rel=0.01)


def test_a_target_for_the_mean_deaths_is_met_on_fresh_runs(fitted):
    found = rj.plan(PLAN | {"optimise": {"by": 2023, "deaths": 0.35}}, fitted, model=town)
    assert found.schedule["met"]
    assert 0.28 < found.schedule["highest_mean_deaths"] <= 0.35
