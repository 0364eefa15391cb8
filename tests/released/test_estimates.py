"""Released recipes and plans still load, and still give their numbers. Never change `estimates.json` or `inputs`.

`canine` has since been given the long tail of incubation. With that switched off, nothing else may have moved.
"""

import json
import tomllib
from pathlib import Path

import pytest

import rabiesjax as rj
from tests.released.earlier import SHORT_INCUBATION, as_released

HERE = Path(__file__).parent
FITS = HERE / "inputs" / "1" / "fits"
RELEASED = json.loads((HERE / "estimates.json").read_text())
RECIPES, PLANS = RELEASED["recipes"], RELEASED["plans"]
PUBLIC_COUNTS = {"pemba": "cases_y.csv", "serengeti": "incidence_coverage_model_data_district.csv"}


def assert_as_released(name, loss, estimates):
    """Rounding moves an optimum far more than its loss, and anywhere along what the data do not determine."""
    released = RECIPES[name]
    assert loss == pytest.approx(released["loss"], abs=1e-4)
    assert estimates.keys() == released["estimates"].keys()
    for one in released["determined"]:
        assert estimates[one] == pytest.approx(released["estimates"][one], rel=0.01, abs=0), one


def assert_same_outcomes(result, name):
    for scenario, released in PLANS[name].items():
        means = {outcome: result["scenarios"][scenario][outcome]["mean"] for outcome in released}
        assert means == pytest.approx(released, rel=1e-4), scenario


def problem_of(loaded):
    return loaded.template if isinstance(loaded, rj.Places) else loaded


def read_plan(name):
    return tomllib.loads((FITS / "plans" / f"{name}.toml").read_text(encoding="utf-8"))


def test_ega_gives_the_released_estimates(ega_result):
    assert_as_released("ega", ega_result["loss"], ega_result["estimates"])


def test_ega_mle_gives_the_released_estimates(ega_mle_result):
    assert_as_released("ega_mle", ega_mle_result["loss"], ega_mle_result["estimates"])


@pytest.mark.parametrize("name", ["addis_canine", "ghana"])
def test_a_bundled_recipe_gives_the_released_estimates(name):
    fit = rj.fit(as_released(rj.load_recipe(name)), starts=16, seed=0)
    assert_as_released(name, fit.loss, fit.estimates)


@pytest.mark.parametrize("name", ["ega", "ega_mle", "addis_canine", "ghana"])
def test_a_released_recipe_has_the_same_loss(name):
    problem, released = as_released(rj.load_recipe(FITS / f"{name}.toml")), RECIPES[name]
    assert float(problem.loss(released["estimates"])) == pytest.approx(released["loss"], abs=1e-4)


@pytest.mark.parametrize("name", PUBLIC_COUNTS)
def test_a_recipe_of_public_counts_has_the_same_loss(name, public_data):
    problem = as_released(rj.load_recipe(FITS / f"{name}.toml", public_data / name / PUBLIC_COUNTS[name]))
    assert float(problem.loss(RECIPES[name]["estimates"])) == pytest.approx(RECIPES[name]["loss"], abs=1e-3)


def test_a_released_plan_gives_the_same_outcomes():
    """Without a fit, whose draws depend on rounding."""
    result = rj.plan(read_plan("ega_scenarios") | {"least_coverage": False}, model=rj.models.ega, draws=20, seed=0)
    assert_same_outcomes(result, "ega_scenarios")


@pytest.fixture(scope="module")
def campaigns():
    """The released plan with its [optimise] and its [elimination], as it runs now and as it was saved."""
    plan = read_plan("canine_campaigns") | {"least_coverage": False}
    now = rj.plan(plan, model=rj.models.canine.replace(**SHORT_INCUBATION), draws=20, seed=0)
    return now, rj.load_result(HERE / "formats" / "8e4311e" / "plan-canine.json")


def test_the_released_campaigns_give_the_same_outcomes(campaigns):
    assert_same_outcomes(campaigns[0], "canine_campaigns")


def test_the_released_search_for_a_schedule_meets_its_target_as_cheaply(campaigns):
    now, saved = (result.scenarios["Best schedule"] for result in campaigns)
    assert 0.49 < max(now["yearly"]["human_deaths"]["mean"][2031 - 2027 :]) <= 0.5
    assert now["costs"]["vaccine"]["mean"] == pytest.approx(saved["costs"]["vaccine"]["mean"], rel=0.05)


def test_the_released_elimination_gives_the_same_chances(campaigns):
    """Three standard errors of the difference between two shares of 128 runs are at most 0.19."""
    now, saved = (result.elimination["scenarios"] for result in campaigns)
    assert now.keys() == saved.keys()
    for name in ("Nothing new", "30% a year", "70% a year"):
        assert now[name]["chance"]["mean"][::12] == pytest.approx(saved[name]["chance"]["mean"][::12], abs=0.19)
        assert now[name]["outbreak_risk"]["mean"] == pytest.approx(saved[name]["outbreak_risk"]["mean"], abs=0.19)


@pytest.mark.parametrize("name", [*PLANS, "can_we_stop", "share_doses"])
def test_a_released_plan_is_still_bundled(name):
    """It is found, and only then refused."""
    with pytest.raises(rj.InputError, match="draws"):
        rj.plan(name, draws=0)


@pytest.mark.parametrize(
    ("name", "counts"),
    [
        ("pemba_chance", "pemba/cases_y.csv"),
        ("serengeti_chance", f"serengeti/{PUBLIC_COUNTS['serengeti']}"),
        ("serengeti_villages", "serengeti/villages_monthly.csv"),
    ],
)
def test_a_released_recipe_under_chance_loads(name, counts, public_data):
    assert "R0" in problem_of(rj.load_recipe(HERE / "inputs" / "8e4311e" / f"{name}.toml", public_data / counts)).free


@pytest.mark.parametrize(("recipe", "result"), [("fading", "chance-fit"), ("vaccinated-districts", "places-fit")])
def test_a_recipe_that_the_release_drafted_reads_the_same_counts(recipe, result):
    now = problem_of(rj.load_recipe(HERE / "inputs" / "8e4311e" / f"{recipe}.toml"))
    saved = problem_of(rj.load_recipe(HERE / "formats" / "8e4311e" / f"{result}.json"))
    assert now.free.keys() == saved.free.keys()
    assert now.points["rabid_dogs"].values.tolist() == saved.points["rabid_dogs"].values.tolist()
    assert now.free["rabid_dogs_dispersion"].prior is not None  # It had none, and zeros could then hide an epidemic.
