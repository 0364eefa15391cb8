"""Parameters that vary in time, flat directions and the canine model, against closed forms and SciPy."""

import jax
import numpy as np
import pytest
from scipy import stats
from scipy.integrate import solve_ivp

import rabiesjax as rj
from rabiesjax.inference.prediction import predict

EXPLICIT = rj.Solver(method="explicit")
SOURCE = rj.Model(
    lambda t, y, p: {"case": rj.Flow(None, "y", p.rate * (1 - p.cover))},
    {"y": 0},
    {"rate": rj.Parameter(120, "per year"), "cover": rj.Parameter(0, limits=(0, 1))},
)
MONTHS = 2020 + np.arange(24) / 12


def problem(counts, vary, free=None, times=MONTHS, **columns):
    table = rj.CaseTable.from_arrays(times, {"cases": counts, **columns}, "month")
    return rj.Problem(SOURCE, table, {"cases": {"flow": "case"}}, free or {}, vary=vary, solver=EXPLICIT)


def test_a_column_holds_for_its_row_and_across_a_blank():
    percent = np.r_[np.full(6, 10.0), np.nan, np.full(17, 60.0)]
    counts = np.arange(24) % 7
    one = problem(counts, {"cover": {"column": "percent", "scale": 0.01}}, {"rate": (1, 1e3)}, percent=percent)
    mean = 10 * (1 - np.r_[np.full(7, 0.1), np.full(17, 0.6)])
    assert one.loss({"rate": 120.0}) == pytest.approx(-stats.poisson.logpmf(counts, mean).sum(), rel=1e-9)
    assert "4% of the fitted time blank" in one.variations["cover"].warnings[0]


@pytest.mark.parametrize("months", range(2, 40))
def test_the_last_period_has_its_own_row_of_a_column(months):
    share = np.arange(months) / 100
    one = problem(np.ones(months), {"cover": {}}, {"rate": (1, 9)}, 2002 + np.arange(months) / 12, cover=share)
    curve = one.engine.process.model.parameters["cover"]
    assert curve.values[np.searchsorted(curve.times, one.last_time, "right") - 1] == share[-1]


def test_steps_are_fitted_saved_and_drawn(tmp_path):
    counts = np.r_[np.full(12, 20), np.full(12, 5)]
    one = problem(counts, {"rate": {"kind": "steps", "times": [2020, "2021-01"], "bounds": [1, 1e4]}})
    result = rj.summarize(rj.fit(one, starts=8))
    assert result.estimates == pytest.approx({"rate_1": 240, "rate_2": 60}, rel=1e-4)
    assert tmp_path / "varying.png" in result.save(tmp_path)
    again = rj.load_result(tmp_path).to_problem(SOURCE)
    assert again.loss(result.estimates) == pytest.approx(result.loss)


def test_a_season_is_recovered_on_the_calendar():
    times = MONTHS + 0.25  # The peak is a share of the calendar year, wherever the counts start.
    edges = np.r_[times, times[-1] + 1 / 12]
    counts = np.diff(6000 * (edges + 0.5 * np.sin(2 * np.pi * (edges - 0.6)) / (2 * np.pi)))
    found = rj.fit(problem(counts, {"rate": {"kind": "seasonal"}}, {"rate": (10, 1e5)}, times), starts=8)
    assert found.estimates == pytest.approx({"rate": 6000, "rate_amplitude": 0.5, "rate_peak": 0.6}, rel=1e-4)


def test_a_smooth_curve_recovers_exponential_growth():
    counts = np.diff(1000 * np.exp(np.arange(25) / 12))
    found = rj.fit(problem(counts, {"rate": {"kind": "smooth", "knots": 3, "bounds": [10, 1e5]}}), starts=8)
    assert list(found.estimates.values()) == pytest.approx(1000 * np.exp([0, 1, 2]), rel=1e-4)


@pytest.mark.parametrize(
    ("vary", "free", "message"),
    [
        ({"cvr": {}}, {}, "Did you mean 'cover'"),
        ({"cover": {"column": "percent"}}, {"rate": (1, 9)}, "For percentages, set scale"),
        ({"cover": {"column": "prcent"}}, {}, "Did you mean 'percent'"),
        ({"rate": {"kind": "smooth", "knots": 3}}, {}, "Say where to search"),
        ({"rate": {"kind": "smooth", "knots": 3, "bounds": [0, 9]}}, {}, "must be above 0"),
        ({"rate": {"kind": "steps", "times": [2021, 2020], "bounds": [1, 9]}}, {}, "must increase"),
        ({"rate": {"kind": "steps", "times": [2020], "values": [1, 2]}}, {}, "one value for each"),
        ({"rate": {"knots": 3}}, {}, "takes no `knots`"),
        ({"rate": {"column": "percent"}}, {"rate": (1, 9)}, "also under"),
    ],
)
def test_mistakes(vary, free, message):
    with pytest.raises(rj.InputError, match=message):
        problem(np.ones(24), vary, free, percent=np.full(24, 70))


def test_reporting_and_transmission_form_a_named_flat_direction():
    def flows(t, y, p):
        return {"bite": rj.Flow(None, None, p.beta_h * y.I_d), "growth": rj.Flow(None, "I_d", p.growth * y.I_d)}

    model = rj.Model(flows, {"I_d": 100}, {"beta_h": 1, "growth": 0.1})
    table = rj.CaseTable.from_arrays(range(2008, 2015), {"human": [38, 30, 33, 47, 44, 52, 70]})
    observe = {"human": {"flow": "bite", "reporting": "reported"}}
    free = {"reported": (0.05, 1), "beta_h": (1e-3, 1e3), "growth": (0.001, 1)}
    result = rj.summarize(rj.fit(rj.Problem(model, table, observe, free, solver=EXPLICIT), starts=16))
    assert result.flat_directions == [pytest.approx({"reported": 1, "beta_h": -1}, abs=1e-4)]
    assert any("Only reported * beta_h is determined" in warning for warning in result.warnings)
    assert result.not_identified == ["reported", "beta_h"]
    assert result.intervals["growth"][0] < result.estimates["growth"] < result.intervals["growth"][1]


def test_canine_has_r0_as_a_parameter():
    canine = rj.models.canine
    assert rj.reproduction_number(canine.replace(R0=1.4)) == pytest.approx(1.4, rel=1e-9)
    rate = -np.log(0.5)
    controlled = canine.replace(coverage=0.5, immune=0.1, dogs=1234)
    assert rj.reproduction_number(controlled) == pytest.approx(1.2 * 0.9 * 0.83 / (0.83 + rate), rel=1e-9)
    assert controlled.initial.S_d + controlled.initial.V_d == pytest.approx(1234)
    assert all(canine.describe(name).source for name in canine.parameters)


def test_canine_at_90_percent_for_50_years_stays_positive_and_matches_scipy():
    model, times = rj.models.canine.replace(coverage=0.9, imports=0), np.arange(601) / 12
    run = rj.simulate(model, times, flows=["dog_onset", "human_exposure", "human_death"])
    assert min(run[name].min() for name in run) >= 0
    field = jax.jit(
        lambda t, y: list(model.vector_field(t, dict(zip(model.states, y, strict=True)), model.parameters).values())
    )
    other = solve_ivp(
        lambda t, y: np.array(field(t, y)), (0, 1), list(model.initial.values()), "LSODA", rtol=1e-10, atol=1e-14
    )
    assert [run[name][12] for name in model.states] == pytest.approx(other.y[:, -1], rel=1e-6)
    treated_or_safe = 1 - 0.166 * 0.25
    assert run["human_death"].sum() == pytest.approx(
        run["human_exposure"].sum() * (1 - treated_or_safe) + model.initial.E_h
    )


def test_addis_canine_loads_with_new_cases_per_year():
    one = rj.load_recipe("addis_canine")
    assert one.count == 14
    assert list(one.points["human"].ends) == [1, 2, 3, 4, 5, 6, 7]


def test_serengeti_reaches_the_known_likelihood(public_data):
    one = rj.load_recipe("serengeti", public_data / "serengeti" / "incidence_coverage_model_data_district.csv")
    found = rj.fit(one, starts=64)
    assert found.negative_log_likelihood <= 851.4
    assert found.estimates["R0"] == pytest.approx(1.30, abs=0.01)


def test_pemba_is_eliminated_and_returns(public_data):
    one = rj.load_recipe("pemba", public_data / "pemba" / "cases_y.csv")
    found = rj.fit(one, starts=64)
    values = {name: np.array([value]) for name, value in found.estimates.items()}
    expected = dict(zip(range(2010, 2021), predict(found, values, one.points)["dogs"].mean[0], strict=True))
    assert max(expected[2015], expected[2020]) < 1
    assert min(expected[2010], expected[2017]) > 25
