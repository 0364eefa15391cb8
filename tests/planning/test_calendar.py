"""Campaigns, plan years and costs share one calendar, and nothing that a plan says is dropped in silence."""

import datetime as dt
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import rabiesjax as rj
from rabiesjax.base.notices import restored, with_code
from rabiesjax.cases.calendar import decimal_year
from rabiesjax.cli import main
from rabiesjax.planning import findings, plans, runs
from rabiesjax.planning.outcomes import outcome_flows
from rabiesjax.planning.scenarios import read_scenario
from rabiesjax.planning.setting import Costs, Setting
from tests.cases.test_clock import DATES, PERIODS, clock_from, months_after


def flows(t, y, p):
    return {
        "dog_onset": rj.Flow(None, None, p.cases * (1 - p.immune) * (1 - p.muzzled)),
        "dog_vaccination": rj.Flow("S", "V", p.steady * y.S),
        "waning": rj.Flow("V", "S", 40 * y.V),
        "human_death": rj.Flow(None, None, 0.01 * p.cases * (1 - p.treated)),
    }


# Immunity is gone within months, so each campaign meets 1,000 susceptible dogs.
kennel = rj.Model(
    flows,
    {"S": 1000, "V": 0},
    {"cases": 100.0, "immune": 0.0, "steady": 0.0, "treated": 0.5, "muzzled": 0.0},
    about=rj.About("kennel", controls=("immune", "steady", "muzzled")),
)
PLAN = {"start": 2027, "years": 4, "draws": 20, "least_coverage": False, "costs": {"dog_vaccination": 2}}


def notices(result, code):
    return with_code(restored(result.warnings, result.notices), code)


def planned(*scenarios, fit=None, **keys):
    named = [{"name": name, **one} for name, one in zip("ABC", scenarios, strict=False)]
    return rj.plan({**PLAN, "scenario": named, **keys}, fit, model=kennel)


@pytest.fixture(scope="module")
def weekly():
    mondays = [decimal_year(dt.date(2022, 1, 3) + dt.timedelta(7 * i)) for i in range(30)]
    table = rj.CaseTable.from_arrays(mondays, {"dogs": [2] * 30}, "week")
    problem = rj.Problem(kennel, table, {"dogs": {"flow": "dog_onset"}}, {"cases": (1, 1000)})
    return rj.summarize(rj.fit(problem, starts=4))


@settings(max_examples=200)
@given(origin=DATES, start=DATES, period=PERIODS, delay=st.integers(0, 364), years=st.integers(2, 9))
def test_a_yearly_campaign_is_booked_once_in_each_year(origin, start, period, delay, years):
    origin, start = sorted([origin, start])
    clock, first = clock_from(origin, period, "year"), start + dt.timedelta(delay)
    setting = Setting(kennel, clock, clock.read(start), years, 1.0, outcome_flows(kennel, {}), Costs(), 0.03, 26.3)
    (measure,) = read_scenario({"name": "A", "campaign": {"coverage": 0.7, "date": first}}, setting, {}).measures
    edges = [months_after(start, 12 * year) for year in range(years + 1)]
    dates = [date for year in range(years + 1) if (date := months_after(first, 12 * year)) < edges[-1]]
    assert setting.year_of(measure.event.times).tolist() == [sum(edge <= date for edge in edges) - 1 for date in dates]


def test_a_plan_on_weekly_counts_keeps_to_calendar_years(weekly):
    listed, repeated = {"coverage": 0.7, "date": [2027, 2028, 2029, 2030]}, {"coverage": 0.7, "date": 2028}
    result = planned({"campaign": listed}, {"campaign": repeated}, fit=weekly)
    assert result.years == [2027, 2028, 2029, 2030]
    assert result.scenarios["A"]["doses"]["mean"] == pytest.approx([700] * 4)
    assert result.scenarios["B"]["doses"]["mean"] == pytest.approx([0, 700, 700, 700])
    assert notices(result, "years_skipped")[0].details["years"] == pytest.approx(4.42, abs=0.01)


def test_a_february_date_in_a_leap_year_is_in_its_own_plan_year():
    result = planned({"campaign": {"coverage": 0.7, "date": dt.date(2028, 2, 15)}}, start=dt.date(2027, 2, 15))
    assert result.scenarios["A"]["doses"]["mean"] == pytest.approx([0, 700, 700, 700])


def test_a_repeated_change_lasts_its_calendar_months(weekly):
    change = {"set": {"immune": 1.0}, "date": "2027-02", "end": "2027-03", "every": 1}
    result = planned({"change": change}, fit=weekly)
    without, within = (np.array(one["yearly"]["rabid_dogs"]["mean"]) for one in result.scenarios.values())
    assert 1 - within / without == pytest.approx([28 / 365, 29 / 366, 28 / 365, 28 / 365])


def test_a_pulse_that_vaccinates_has_doses():
    result = planned({"pulse": {"source": "S", "target": "V", "fraction": 0.4, "every": 2, "unit_cost": 3}})
    assert result.scenarios["A"]["doses"]["mean"] == pytest.approx([400, 0, 400, 0])
    assert result.scenarios["A"]["costs"]["vaccine"]["mean"] == pytest.approx(1200 * (1 + 1.03**-2))


def test_a_cost_can_be_kept_to_its_years_and_is_remarked_if_it_is_not():
    change, dated = {"set": {"treated": 0.95}, "date": 2031, "end": 2032}, {"amount": 20000, "date": 2031, "end": 2032}
    result = planned({"change": change, "yearly_cost": 20000}, {"change": change, "yearly_cost": dated}, years=6)
    assert [round(result.scenarios[name]["net_cost"]["mean"]) for name in "AB"] == [109_961, 17_510]
    (notice,) = notices(result, "cost_outlasts_measures")
    assert (notice.details["scenario"], round(notice.details["while_running"])) == ("A", 17_510)


def test_dates_after_the_end_are_remarked():
    result = planned({"campaign": {"coverage": 0.7, "date": [2027, 2031, 2032]}}, {"campaign": {"coverage": 0.7}})
    assert [notice.details for notice in notices(result, "occasions_after_the_end")] == [{"scenario": "A", "count": 2}]


def test_a_baseline_far_from_the_record_is_unsound(weekly):
    """Two cases a week were reported, and the plan has nearly all dogs muzzled."""
    result = planned(fit=weekly, start="2022-08-01", set={"muzzled": 0.9})
    assert result.trust["reasons"][0] == "baseline_far_from_record"
    assert notices(result, "baseline_far_from_record")[0].details["expected"] == pytest.approx(10.4, rel=0.15)
    assert planned(fit=weekly, start="2022-08-01").trust["level"] != "unsound"


def test_values_that_a_fit_replaces_are_named(weekly):
    result = planned(fit=weekly, model="kennel.py", set={"treated": 0.25})
    assert notices(result, "plan_values_dropped")[0].details["names"] == ["treated"]
    assert result.page().warnings[0].code == "plan_values_dropped"
    applied = planned(fit=weekly, set={"treated": 0.25})
    deaths = [one.scenarios["Nothing new"]["human_deaths"]["mean"] for one in (result, applied)]
    assert deaths[1] / deaths[0] == pytest.approx(1.5)


def test_a_control_that_costs_nothing_is_on_the_front_page():
    result = planned(set={"immune": 0.01, "steady": 0.2, "muzzled": 0.3})
    (notice,) = notices(result, "control_uncosted")
    assert notice.details == {"parameter": "muzzled", "value": 0.3}
    assert notice in result.page().warnings
    assert not notices(planned(), "control_uncosted")


def test_a_plan_that_would_begin_in_the_past_says_so(weekly):
    assert notices(rj.plan({"years": 2, "least_coverage": False}, weekly, model=kennel, draws=20), "starts_in_the_past")
    assert not notices(planned(start=dt.date.today().year + 1), "starts_in_the_past")


def test_a_rule_of_twelve_months_acts_after_a_year_of_365_days(weekly, monkeypatch):
    """Nothing is ever reported, so smooth equations can follow the rule."""
    monkeypatch.setattr(plans, "_check_combinations", lambda *_: None)
    rule = {"rule": {"stop_after": 12}, "detection": 0.0}
    result = planned(rule, fit=weekly, start="2022-08-01", set={"steady": 0.5})
    first_year, *later = result.scenarios["A"]["doses"]["mean"]
    assert first_year == pytest.approx(result.scenarios["Nothing new"]["doses"]["mean"][0])
    assert later == [0, 0, 0]


def test_a_reintroduced_dog_is_watched_for_two_years_even_in_a_plan_of_one():
    def lasting(t, y, p):
        return {"infection": rj.Flow("S", "I", 1e-12 * y.S * y.I), "dog_onset": rj.Flow(None, None, p.cases * y.I)}

    model = rj.Model(lasting, {"S": 100, "I": 0}, {"cases": 8.0}, ["I"])
    (found,) = rj.plan({"years": 1, "elimination": {}}, model=model).elimination["scenarios"].values()
    assert found["outbreak_risk"]["mean"] == pytest.approx(stats.poisson.sf(9, 16), abs=0.05)


def test_the_dalys_say_what_they_assume():
    assert notices(planned(life_years_per_death=40), "dalys_assumed")[0].details["life_years"] == 40


def test_a_plan_too_large_for_memory_is_refused_at_once():
    with pytest.raises(rj.InputError, match="Ask for fewer `draws` or `years`"):
        planned({"campaign": {"coverage": 0.7}}, years=200, draws=100_000, uncertain={"cases": [50, 150]})
    with pytest.raises(rj.InputError, match="Ask for fewer `runs`"):
        planned(years=200, elimination={"runs": 10**6})


def test_draws_projected_in_parts_give_the_same_plan(monkeypatch):
    whole = planned({"campaign": {"coverage": 0.7}}, uncertain={"cases": [50, 150]})
    monkeypatch.setattr(runs, "_CELLS_AT_ONCE", 400)
    parts = planned({"campaign": {"coverage": 0.7}}, uncertain={"cases": [50, 150]})
    for key in ("rabid_dogs", "total_cost"):
        assert parts.scenarios["A"][key] == pytest.approx(whole.scenarios["A"][key], rel=1e-12)


def test_a_plan_stopped_in_its_last_stage_keeps_the_others(tmp_path, monkeypatch, capsys):
    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.py").write_text("from tests.planning.test_calendar import kennel\n")
    (tmp_path / "p.toml").write_text('model = "m.py:kennel"\nyears = 4\nleast_coverage = false\n[elimination]\n')
    monkeypatch.setattr(findings, "elimination", interrupted)
    assert main(["plan", "p.toml", "--out", "o"]) == 130
    assert "unfinished-plan.json" in capsys.readouterr().err
    kept = rj.load_result("o/unfinished-plan.json")
    assert kept.scenarios["Nothing new"]["rabid_dogs"]["mean"] == pytest.approx(400)
    assert notices(kept, "plan_unfinished")

    (tmp_path / "p.toml").write_text('model = "m.py:kennel"\nyears = 4\nleast_coverage = false\n')
    assert main(["plan", "p.toml", "--out", "o", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["elimination"] is None
    assert not (tmp_path / "o" / "unfinished-plan.json").exists()
