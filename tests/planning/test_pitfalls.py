"""Ways in which a plan could be confidently wrong. The dogs here have a closed form for the least coverage."""

import jax.numpy as jnp
import numpy as np
import pytest
from pytest import approx

import rabiesjax as rj


def flows(t, y, p):
    beta = p.beta * jnp.where(t < p.quiet_until, 0.6, 1.0)
    return {
        "dog_onset": rj.Flow("S", "I", y.S * (beta * y.I + p.spillover * y.W) / 1000),
        "replacement": rj.Flow("I", "S", 4 * y.I),
        "dog_vaccination": rj.Flow("S", "V", 0.0),
        "waning": rj.Flow("V", "S", 0.8 * y.V),
        "human_death": rj.Flow(None, None, 0.1 * (1 - p.treated) * y.I),
        "abandonment": rj.Flow("S", "Stray", 0.0),
        "stray_case": rj.Flow(None, None, y.I),
        "wild_infection": rj.Flow(None, "W", 2 * y.W * (1 - y.W / 1000), new_infection=True),
        "wild_death": rj.Flow("W", None, p.wild_death * y.W),
    }


VALUES = {"beta": 5.0, "quiet_until": 0.0, "spillover": 0.0, "wild_death": 5.0}
VALUES["treated"] = rj.Parameter(0.5, limits=(0, 1))
DOGS = rj.Model(flows, {"S": 800, "I": 200, "V": 0, "Stray": 500, "W": 0}, VALUES, ["I", "W"])
PLAN = {"start": 2027, "years": 4, "discount": 0, "costs": {"dog_vaccination": 1}, "draws": 64}


def least(beta):
    kept = np.exp(-0.8)
    peak = (1 - 4 / beta) * 0.8 / (1 - kept)
    return peak * (1 - kept) / (1 - peak * kept)


def plan(model=DOGS, **keys):
    return rj.plan(PLAN | {"least_coverage": False} | keys, model=model)


def test_the_least_coverage_counts_the_infected_and_follows_time():
    result = plan(DOGS.replace(quiet_until=2), least_coverage=True)
    assert result.least_coverage["median"] == approx(least(5), abs=1e-4)
    assert any("It misses Stray" in text for text in result.warnings)


def test_seasons_count_in_the_multiplier():
    model = DOGS.replace(S=1000, beta=rj.Seasonal(5.0, 0.3, 0.25))
    t = (np.arange(4000) + 0.5) / 4000
    immune = 0.4 / (1 - 0.6 * np.exp(-0.8)) * np.exp(-0.8 * t)
    exact = np.exp(np.mean(model.parameters["beta"](2.5 + t) * (1 - immune)) - 4)
    assert rj.floquet_multiplier(model, "S", "V", 0.4, time=2.5) == approx(exact, rel=1e-5)


def test_a_past_change_holds_for_the_coverage_and_the_schedule_of_all_draws():
    change = rj.Change(2, {"beta": 1.6}, scale=True)
    counts = rj.simulate(DOGS, np.arange(1.0, 7), [change], flows=["dog_onset"])["dog_onset"]
    table = rj.CaseTable.from_arrays(np.arange(2020, 2026), {"dogs": np.round(counts)})
    past = [{"scale": {"beta": 1.6}, "date": 2022}]
    problem = rj.Problem(DOGS, table, {"dogs": {"flow": "dog_onset"}}, {"beta": (3, 9)}, change=past)
    undone = {"name": "undone", "change": {"scale": {"beta": 1 / 1.6}}}
    keys = PLAN | {"optimise": {"by": 2029, "deaths": 8}, "scenario": [undone], "uncertain": {"treated": [0.1, 0.9]}}
    result = rj.plan(keys, rj.fit(problem, starts=8))
    assert result.least_coverage["median"] == approx(least(8), abs=0.01)
    assert max(result.scenarios["Best schedule"]["yearly"]["human_deaths"]["mean"][2:]) == approx(7.984, abs=0.017)
    assert result.scenarios["undone"]["yearly"]["rabid_dogs"]["mean"][-1] == approx(800, rel=0.05)
    assert any(text.startswith("No human deaths were fitted") for text in result.warnings)


def test_what_is_paid_for_and_counted():
    both = {"campaign": {"coverage": [0.7]}, "pulse": {"source": "S", "fraction": 0.5, "unit_cost": 1}}
    result = plan(scenario=[{"name": "both", **both}], outcomes={"rabid_dogs": ["dog_onset", "stray_case"]})
    own = result.scenarios["both"]
    assert own["doses"]["mean"] == approx([700, 0, 0, 0])  # once, and not for the strays
    assert own["costs"]["other"]["mean"] == approx(0.5 * 0.3 * 800)  # those whom the campaign left
    assert result.scenarios["Nothing new"]["rabid_dogs"]["mean"] == approx(4 * (800 + 200))


def test_a_scaled_share_cannot_pass_one():
    with pytest.raises(rj.InputError, match=r"scales 'treated' to 1\.25"):
        plan(scenario=[{"name": "more", "change": {"scale": {"treated": 2.5}}}])


def test_growth_from_a_fraction_of_a_dog_is_said_first():
    assert "grows back from a fraction" in plan(DOGS.replace(S=1000, I=1e-3, beta=7)).page().findings[1]
    assert "fraction" not in str(plan())


@pytest.mark.parametrize(("spillover", "chance"), [(0.0, 1), (0.003, 0)])
def test_a_reservoir_prevents_elimination(spillover, chance):
    model = DOGS.replace(beta=1, spillover=spillover, wild_death=1, W=500)
    assert plan(model, elimination={"runs": 20}).elimination["scenarios"]["Nothing new"]["chance"]["mean"][-1] == chance


def test_a_stochastic_run_takes_coverage_that_varies():
    model = rj.models.canine.replace(dogs=1000, coverage=rj.Steps([0, 1], [0.0, 0.5]))
    vaccinated = rj.simulate_stochastic(model, [1.0, 2.0], runs=64, seed=0)["V_d"].mean(axis=0)
    assert vaccinated == approx(np.asarray(rj.simulate(model, [1.0, 2.0])["V_d"]), rel=0.03)


def test_a_change_in_the_baseline_holds_in_every_scenario():
    better = {"name": "better", "change": {"set": {"treated": 0.9}, "date": 2029}}
    result = plan(baseline={"change": {"set": {"treated": 0.75}}}, scenario=[better], costs={"dog_vaccination": 1})
    deaths = {name: one["yearly"]["human_deaths"]["mean"] for name, one in result.scenarios.items()}
    assert deaths == {"Nothing new": approx([5, 5, 5, 5]), "better": approx([5, 5, 2, 2])}
    assert "Every scenario has treated set to 0.75, from 2027" in " ".join(result.page().findings)
    with pytest.raises(rj.InputError, match=r"\[baseline\].*runs from 2027.* to 2031"):
        plan(baseline={"change": {"set": {"treated": 0.75}, "date": 2040}})


def test_the_plan_says_what_each_scenario_does_and_which_is_flattered():
    yearly = {"name": "yearly", "campaign": {"coverage": 0.01, "date": "2028-06"}}
    free = {"name": "free", "change": {"scale": {"beta": 0.1}}, "campaign": {"coverage": 0.5, "count": 1}}
    result = plan(scenario=[yearly, free])
    assert result["measures"]["yearly"] == ["a campaign at 1%, 3 times, from 2028-06 to 2030-06"]
    assert result["measures"]["free"] == ["a campaign at 50%, once, in 2027-01", "beta multiplied by 0.1, from 2027-01"]
    assert "one was given no cost" in " ".join(result.page().findings)


def test_a_lone_dog_that_crowds_itself_is_warned_of():
    def crowded(t, y, p):
        return flows(t, y, p) | {"dog_onset": rj.Flow("S", "I", p.beta * y.S * y.I / (1000 + 1000 * y.I))}

    model = rj.Model(crowded, dict(DOGS.initial), VALUES, ["I", "W"])
    assert any("spreads only 50% as much" in text for text in plan(model, elimination={"runs": 20}).warnings)


def test_a_lone_rabid_dog_infects_r0_however_tight_the_saturation():
    # The first generations are a branching process. A dog infects none with the chance 1 / (1 + R0).
    model = rj.models.canine.replace(R0=1.7, dogs=5000, saturation=2e-4, initial_cases=0).replace(I_d=1)
    runs = rj.simulate_stochastic(model, [0.0, 0.1], runs=2000, seed=0, imports=False, flows=["dog_infection"])
    assert (runs["dog_infection"][:, 1] == 0).mean() == approx(1 / 2.7, abs=0.03)
