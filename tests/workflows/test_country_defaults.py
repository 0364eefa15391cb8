"""From `init` to an answer for a country, where guesses once gave confident wrong ones."""

import re

import pytest
from pytest import approx

import rabiesjax as rj
from rabiesjax.workflows.fit import fit_result
from tests.notices.reading import details_of
from tests.workflows.drafting import drafted

COUNTRY = """year,human deaths,bite patients,human population
2020,31,10900,30200000
2021,39,12700,30800000
2022,42,15200,31400000
2023,55,15400,32000000
2024,58,17500,32700000
2025,49,17800,33400000"""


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
