"""Plans, against a case worked with SciPy, and events in a fit."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.integrate import solve_ivp

import rabiesjax as rj
from rabiesjax.cli import main
from rabiesjax.inference.mcmc.differential_evolution import draws_around
from rabiesjax.planning import plans
from rabiesjax.planning.economics import efficient_options

SOURCE = """
import rabiesjax as rj

def flows(t, y, p):
    return {
        "dog_onset": rj.Flow("S", "I", p.beta * y.S * y.I / 1000),
        "replacement": rj.Flow("I", "S", 4 * y.I),
        "dog_vaccination": rj.Flow("S", "V", 0.0),
        "waning": rj.Flow("V", "S", 0.8 * y.V),
        "human_prophylaxis": rj.Flow(None, None, p.treated * y.I),
        "human_death": rj.Flow(None, None, 0.1 * (1 - p.treated) * y.I),
        "livestock_case": rj.Flow(None, None, 0.05 * y.I),
    }

village = rj.Model(flows, {"S": 800, "I": 200, "V": 0}, {"beta": 5.0, "treated": 0.5}, ["I"])
"""
COSTS = {"dog_vaccination": 2.0, "prophylaxis": 17.0, "livestock_case": 300.0}
CAMPAIGN = {"name": "=$70% <b>", "campaign": {"coverage": 0.7, "date": "2027-07"}}
ACCESS = {"name": "access", "change": {"set": {"treated": 0.9}, "date": 2029}, "yearly_cost": 1000}
PLAN = {"start": 2027, "years": 5, "discount": 0.05, "costs": COSTS, "scenario": [CAMPAIGN, ACCESS], "draws": 64}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plans")
    (folder / "village.py").write_text(SOURCE)
    return folder


@pytest.fixture(scope="module")
def village(folder):
    return rj.load_model("village.py", folder)


def by_hand(coverage=0.0, access=False):
    """Deaths, discounted deaths and discounted cost."""

    def rates(t, y):
        S, I, V = y[:3]
        treated = 0.9 if access and t >= 2 else 0.5
        deaths, spread = 0.1 * (1 - treated) * I, 5 * S * I / 1000 - 4 * I
        cost = 17 * treated * I + 300 * 0.05 * I + 1000 * access
        return [0.8 * V - spread, spread, -0.8 * V, deaths, deaths * 1.05**-t, cost * 1.05**-t]

    y = np.array([800.0, 200, 0, 0, 0, 0])
    for t in np.arange(0, 5, 0.5):
        if t % 1:
            y += coverage * np.array([-y[0], 0, y[0], 0, 0, 2 * 1000 * 1.05**-t])
        y = solve_ivp(rates, (t, t + 0.5 - 1e-12), y, rtol=1e-10, atol=1e-10).y[:, -1]
    return y[3:]


def test_costs_and_dalys_match_a_case_worked_by_scipy(village):
    result, base = rj.plan(PLAN, model=village), by_hand()
    life_years = np.sum(1.05 ** -np.arange(49.0))
    for name, own in ((CAMPAIGN["name"], by_hand(0.7)), ("access", by_hand(access=True))):
        found, (deaths, discounted, saving) = result.scenarios[name], base - own
        assert found["human_deaths"]["mean"] == pytest.approx(own[0], rel=1e-5)
        assert found["averted"]["human_deaths"]["mean"] == pytest.approx(deaths, rel=1e-5)
        assert found["total_cost"]["mean"] == pytest.approx(own[2], rel=2e-4)
        assert found["dalys_averted"]["mean"] == pytest.approx(life_years * discounted, rel=3e-3)
        assert found["cost_per_death_averted"]["mean"] == pytest.approx(-saving / discounted, rel=1e-3)
        assert found["cost_per_daly_averted"]["mean"] == pytest.approx(-saving / discounted / life_years, rel=3e-3)
    assert any("intervals have no width" in warning for warning in result.warnings)


def test_life_years_follow_the_discount_unless_they_are_given(village):
    for keys, expected in (({}, 49.1), ({"life_years_per_death": 30}, 30)):
        found = rj.plan(PLAN | {"discount": 0} | keys, model=village).scenarios["access"]
        assert found["dalys_averted"]["mean"] == pytest.approx(expected * found["averted"]["human_deaths"]["mean"])


def test_a_budget_holds_in_every_draw(village):
    keys = PLAN | {"scenario": [], "uncertain": {"S": [600, 1200]}, "optimise": {"budget": 2500}}
    spent = rj.plan(keys, model=village, draws=20).scenarios["Best schedule"]["costs"]["vaccine"]
    assert 0.95 * 2500 < spent["high"] <= 2500


def test_scenarios_share_their_draws_and_coverage_has_a_chance(village):
    result = rj.plan(
        PLAN
        | {"set": {"S": 999.9, "I": 0.1}, "uncertain": {"beta": {"bounds": [4.5, 8], "prior": {"kind": "uniform"}}}},
        model=village,
    )
    assert result.scenarios["access"]["averted"]["rabid_dogs"]["high"] == 0
    assert result.scenarios["access"]["rabid_dogs"]["high"] > 1.5 * result.scenarios["access"]["rabid_dogs"]["low"]
    kept = np.exp(-0.8)
    largest_beta = 4 / (1 - 0.4 / (1 - 0.6 * kept) * (1 - kept) / 0.8)  # that 40% a year holds down
    assert result.least_coverage["chances"][40] == pytest.approx((largest_beta - 4.5) / 3.5, abs=0.02)


def test_the_best_schedules_meet_their_goal_and_beat_an_even_one(village):
    even = {"name": "even", "campaign": {"coverage": 0.3}}
    budget = 600 * sum(1.05**-year for year in range(5))
    result = rj.plan(PLAN | {"scenario": [even], "optimise": {"budget": budget}}, model=village)
    best = result.scenarios["Best schedule"]
    assert 0.99 * budget < best["costs"]["vaccine"]["mean"] <= budget
    assert best["dalys_averted"]["mean"] > 1.01 * result.scenarios["even"]["dalys_averted"]["mean"]
    assert "70% a year" in result.scenarios

    result = rj.plan(PLAN | {"scenario": [even], "optimise": {"by": 2030}}, model=village)
    best, usual = result.scenarios["Best schedule"], result.scenarios["70% a year"]
    assert max(best["yearly"]["human_deaths"]["mean"][3:]) == pytest.approx(0.499, abs=0.002)
    assert best["costs"]["vaccine"]["mean"] < 0.6 * usual["costs"]["vaccine"]["mean"]
    assert result.schedule["chance_met"] == 1
    out_of_reach = rj.plan(PLAN | {"optimise": {"by": "2028-04", "max_coverage": 0.1}}, model=village)
    assert (out_of_reach.schedule["met"], set(out_of_reach.schedule["coverage"])) == (False, {0.1})
    assert out_of_reach.schedule["scenario"] == "Highest coverage, 10%"
    assert out_of_reach.schedule["judged_from"] == "2028-01"
    assert "cannot meet the target, under 0.5 deaths a year on average from 2028-01:" in str(
        out_of_reach.page().findings
    )


def test_the_command_from_a_saved_fit_with_elimination(folder, tmp_path, capsys):
    (folder / "cases.csv").write_text("year,dogs\n2020,805\n2021,790\n2022,803\n2023,799\n2024,801\n2025,800\n")
    recipe = 'model = "village.py"\ndata = "cases.csv"\n[observe.dogs]\nflow = "dog_onset"\n[free]\nbeta = [3, 9]\n'
    (folder / "recipe.toml").write_text(recipe)
    assert (
        main(["fit", str(folder / "recipe.toml"), "--starts", "8", "--out", str(folder / "fit"), "--format", "none"])
        == 0
    )
    plan = (
        'fit = "fit"\nyears = 5\n[elimination]\nruns = 400\n[[scenario]]\nname = "=$a$"\ncampaign = {coverage = 0.9}\n'
    )
    (folder / "plan.toml").write_text(plan)
    capsys.readouterr()
    assert main(["plan", str(folder / "plan.toml"), "--out", str(tmp_path), "--json", "--draws", "200"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["start"] == "2026"
    assert any(text.startswith("From the fit: The dogs counts are much smoother") for text in result["warnings"])
    nothing, campaigns = result["elimination"]["scenarios"].values()
    assert nothing["chance"]["mean"][-1] < 0.02 < 0.95 < campaigns["chance"]["mean"][-1]
    assert nothing["date"]["median"] is None
    assert 2027 < campaigns["date"]["median"] < 2030
    # With the 200 infected dogs cleared, the 800 left make the chain critical. It then gives ten more cases with the
    # probability C(20, 10) / 4 ** 10, which 400 runs know to within 0.06, or three standard errors.
    assert nothing["outbreak_risk"]["mean"] == pytest.approx(stats.binom.pmf(10, 20, 0.5), abs=0.06)
    assert campaigns["outbreak_risk"]["mean"] < 0.05
    assert "'=$a$" in (tmp_path / "scenarios.csv").read_text()
    assert {path.stem for path in tmp_path.glob("*.png")} == {
        "outlook",
        "frontier",
        "coverage",
        "elimination",
        "diagram",
    }
    assert "=$a$" in str(rj.load_result(tmp_path))
    assert rj.plan(tmp_path / "result.json", draws=200).scenarios == result["scenarios"]
    (folder / "edited.py").write_text(SOURCE.replace("/ 1000", "/ 900"))
    with pytest.raises(rj.InputError, match="not the one that was fitted"):
        rj.plan(folder / "plan.toml", folder / "fit", model=rj.load_model("edited.py", folder))


def test_draws_around_a_fit_follow_the_posterior():
    source = rj.Model(lambda t, y, p: {"case": rj.Flow(None, "y", p.rate)}, {"y": 0}, {"rate": 1})
    table = rj.CaseTable.from_arrays([2020, 2021], {"cases": [3, 4]})
    problem = rj.Problem(
        source, table, {"cases": {"flow": "case"}}, {"rate": (1e-3, 1e3)}, solver=rj.Solver(method="explicit")
    )
    draws, settled = draws_around(problem.objective, {"rate": 3.5}, 2000, np.random.default_rng(0))
    assert settled
    assert stats.kstest(draws["rate"], stats.gamma(7, scale=0.5).cdf).statistic < 0.04


def test_a_past_campaign_is_fitted_and_saved(village):
    times, pulse = np.arange(25) / 12, {"source": "S", "target": "V", "date": "2020-07-01"}
    counts = rj.simulate(village, times, [rj.Pulse(0.5, "S", "V", 0.35)], flows=["dog_onset"])["dog_onset"][1:]
    table = rj.CaseTable.from_arrays(2020 + times[:-1], {"dogs": np.asarray(counts)}, "month")
    free, observe = {"beta": (3, 9), "reached": (0, 1)}, {"dogs": {"flow": "dog_onset"}}
    problem = rj.Problem(village, table, observe, free, pulse=[pulse | {"fraction": "reached"}])
    result = rj.summarize(rj.fit(problem, starts=8))
    assert result.estimates == pytest.approx({"beta": 5, "reached": 0.35}, rel=1e-4)
    assert rj.Result(json.loads(result.to_json())).to_problem(village).pulse == problem.pulse


@pytest.mark.parametrize(
    ("measures", "message"),
    [
        ({"campaign": {"coverage": 70}}, r"`coverage` is 70, but it must be between 0 and 1"),
        ({"pulse": {"source": "s", "fraction": 0.1}}, "unknown state 's'. Did you mean 'S'"),
        ({"change": [{"set": {"beta": 1}}, {"scale": {"beta": 2}, "date": 2028}]}, "'beta' overlap.* at 2028"),
        ({"campaign": {"coverage": 0.5, "date": 2020}}, "before the start"),
        ({"campaign": {"coverage": 0.5, "date": 2040}}, "after the plan ends"),
        ({"campain": {}}, "Did you mean 'campaign'"),
        ({}, "does nothing"),
    ],
)
def test_mistakes_in_a_scenario(village, measures, message):
    with pytest.raises(rj.InputError, match=message):
        rj.plan(PLAN | {"scenario": [{"name": "mine", **measures}]}, model=village)


def _places(tree, path=()):
    children = tree.items() if isinstance(tree, dict) else enumerate(tree) if isinstance(tree, list) else ()
    return [place for key, child in children for place in [(*path, key), *_places(child, (*path, key))]]


FULL = PLAN | {"optimise": {"by": 2030}, "elimination": {"runs": 50}, "uncertain": {"beta": [4, 6]}, "outcomes": {}}
FULL["scenario"] = [
    *FULL["scenario"],
    {"name": "cull", "pulse": {"source": "S", "fraction": 0.1, "every": 1, "count": 2}},
]
ODD = st.sampled_from([-1, 0, 1e300, "", "x", "2030-13", True, [], [1, "a"], [[1]], {}, {"a": 1}, float("nan")])


@settings(max_examples=300)
@given(st.sampled_from(_places(FULL)), ODD)
@pytest.mark.filterwarnings("ignore::rabiesjax.formats.documents.SchemaWarning")  # Nothing is worked out.
def test_a_mangled_plan_is_read_or_plainly_refused(village, place, value):
    plan = target = json.loads(json.dumps(FULL))
    for key in place[:-1]:
        target = target[key]
    target[place[-1]] = value
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(plans, "work_out", lambda basis, setting, *_, **__: {"years": setting.years})
        try:
            assert rj.plan(plan, model=village)["years"] == 5
        except rj.InputError as error:
            assert str(error).startswith("plan: ")


@pytest.mark.parametrize("name", ["ega_scenarios", "canine_campaigns"])
@pytest.mark.filterwarnings("ignore::rabiesjax.formats.documents.SchemaWarning")  # Nothing is worked out.
def test_the_bundled_plans_are_read(name, ega_result, monkeypatch):
    monkeypatch.setattr(plans, "work_out", lambda basis, setting, scenarios, *_, **__: {"count": len(scenarios)})
    document = rj.plan(name, ega_result if name.startswith("ega") else None, draws=20)
    assert document["count"] == 1 + Path(f"fits/plans/{name}.toml").read_text().count("[[scenario]]")
    assert document["plan"]["costs"]["examples"]


def test_the_frontier_drops_what_is_dominated_outright_or_by_a_mixture():
    assert efficient_options([0, 10, 12, 30, 40], [0, 1, 6, 5, 8]) == [0, 2, 4]
