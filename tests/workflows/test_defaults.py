"""From `init` to an answer, on files for which guesses once gave confident wrong ones."""

import re
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import rabiesjax as rj
from rabiesjax.cli import main
from rabiesjax.workflows.fit import fit_result
from tests.cases.test_late_reports import late_list
from tests.notices.reading import details_of

COUNTRY = """year,human deaths,bite patients,human population
2020,31,10900,30200000
2021,39,12700,30800000
2022,42,15200,31400000
2023,55,15400,32000000
2024,58,17500,32700000
2025,49,17800,33400000"""


def drafted(folder, text, *flags):
    Path(folder, "a.csv").write_text(text)
    assert main(["init", str(folder / "a.csv"), "--out", str(folder / "a.toml"), *flags]) == 0
    return rj.load_recipe(folder / "a.toml")


def monthly(counts, first=2002):
    return [f"{first + month // 12}-{month % 12 + 1:02},{count}" for month, count in enumerate(counts)]


def test_serengeti_thinned_to_a_fiftieth_holds_its_busy_months(public_data, tmp_path):
    (file,) = (public_data / "serengeti").glob("*monthly_rabid_dogs*")
    true = rj.read_cases(file, start="2002-01", period="month")["cases"].astype(int)
    seen = np.random.default_rng(0).binomial(true, 0.02)
    problem = drafted(tmp_path, "\n".join(["month,rabid dogs", *monthly(seen)]), "--dogs", "60000")
    result = fit_result(problem, starts=8)
    bands = result.true_numbers["dog_onset"]
    assert np.mean(((bands["low"] <= true) & (true <= bands["high"]))[true >= 20]) >= 0.8
    assert result.find_out["name"] == "reporting"


def test_late_results_are_not_read_as_a_fall(tmp_path):
    problem = drafted(tmp_path, late_list(15), "--time", "onset_date", "--end", "2024-12", "--dogs", "80000")
    ahead = rj.forecast(fit_result(problem, starts=8))
    assert sum(ahead.series["cases"]["mean"]) == approx(180, rel=0.2)
    assert details_of(ahead, "mixed_with_recent_level") == [{"shares": {"cases": 0.5}}]


@pytest.fixture(scope="module")
def country(tmp_path_factory):
    return fit_result(drafted(tmp_path_factory.mktemp("country"), COUNTRY, "--dogs", "3000000"), starts=8)


def national_plan(country, **keys):
    """All these have one shape, so that they share their programs."""
    scenarios = [
        {"name": "No vaccination", "stop": True},
        {"name": "Campaigns", "campaign": {"coverage": 0.7}},
    ]
    costs = {"dog_vaccination": 2.45, "prophylaxis": 17.4}
    return rj.plan({"years": 5, "draws": 256, "costs": costs, "scenario": scenarios, **keys}, country)


def test_a_national_plan_carries_what_was_not_given(country):
    plan = national_plan(country)
    assert plan.trust["level"] != "unsound"
    # Patients who met a healthy dog still come when rabies has gone.
    last_year = plan.to_pandas("budget").iloc[-1]
    assert last_year["courses"] > 0.4 * 17_800
    assert last_year["courses_high"] > 3 * last_year["courses_low"]
    for name in ("rabid_share", "prophylaxis"):
        low, high = plan.inputs[name]["after_counts"]
        assert plan.inputs[name]["source"] == "default" and high - low > 0.3
    assert re.search("Deaths rest on access to prophylaxis, [^.]*, which you did not give", str(plan.page().findings))
    # Field studies find about 1% of dogs rabid in a year without vaccination.
    assert plan.scenarios["No vaccination"]["rabid_dogs"]["mean"] / 5 / 3e6 < 0.02
    assert len(plan.page().warnings) <= 3


@pytest.mark.parametrize(
    ("imports", "code", "level"), [(2e5, "beyond_the_field", "caution"), (6e5, "far_beyond_the_field", "unsound")]
)
def test_a_plan_is_held_against_the_field(country, imports, code, level):
    """Each import becomes rabid, and local spread adds a few per cent."""
    plan = national_plan(country, baseline={"change": {"set": {"imports": imports}}})
    assert [details["share"] for details in details_of(plan, code)] == [approx(imports / 3e6 + 0.02, abs=0.02)]
    assert plan.trust["level"] == level


def steady_places(sizes, months):
    random = np.random.default_rng(0)
    rows = (
        f"P{index},{row}" for index, size in enumerate(sizes) for row in monthly(random.poisson(size, months), 2021)
    )
    return "\n".join(["district,month,rabid dogs", *rows])


def test_forty_steady_places_that_differ_in_size_have_one_reproduction_number(tmp_path):
    text = steady_places(np.geomspace(0.2, 12, 40), 36)
    result = rj.fit_places(drafted(tmp_path, text, "--places", "district", "--dogs", "800000"))
    assert result.trust["level"] != "unsound"
    assert result.intervals["R0"][0] < result.estimates["R0"] < result.intervals["R0"][1]
    numbers = [place["reproduction_number"] for place in result.places.values()]
    assert max(numbers) < 1.5 * min(numbers)
    assert all(place["intervals"]["reproduction_number"][0] < 1 for place in result.places.values())


def test_an_outbreak_in_one_place_is_refitted(tmp_path):
    problem = drafted(tmp_path, steady_places([0.2, 1, 4], 36), "--places", "district", "--dogs", "80000")
    rows = [f"P{place},{row}" for place, count in enumerate([25, 1, 4]) for row in monthly([count] * 3, 2024)]
    (tmp_path / "new.csv").write_text("\n".join(["district,month,rabid dogs", *rows]))
    ahead = rj.forecast(rj.fit_places(problem), data=tmp_path / "new.csv")
    assert ahead.refitted
    assert ahead.places["P0"]["totals"]["rabid_dogs"]["mean"] > 75
