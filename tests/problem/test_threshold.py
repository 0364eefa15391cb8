"""The reproduction number of a fit, where seasons, campaigns or changes make the rates vary."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import rabiesjax as rj
from rabiesjax.base.notices import with_code
from rabiesjax.problem.caveats import caveats, prior_conflicts
from rabiesjax.problem.recipes import set_values
from rabiesjax.problem.saved import problem_from_dict, problem_to_dict
from rabiesjax.summaries.fit import analysis_at
from tests.analysis.seasons import Reference
from tests.analysis.test_periodic import SEASONAL, SEIRV, seirv_reference

# The dogs of Zhang et al. (2012), per month, with 4% less transmission. At the mean rate the number is 1.014.
BIRTHS, WANING, ONSET, RISK, DEATHS, DOSES, CONTACT, SWING = 2.34e5, 1 / 6, 1 / 1.045, 0.49, 0.0064, 0.09, 9.53e-8, 0.41
SETTLED = BIRTHS * (WANING + DEATHS) / (DEATHS * (DEATHS + WANING + DOSES))
START = {"S": SETTLED, "E": 2e3, "I": 1e3, "R": BIRTHS / DEATHS - SETTLED}


def contact(t):
    return CONTACT * (1 + SWING * np.sin(np.pi / 6 * t + 5.5))


def monthly_onsets():
    def field(t, y):
        S, E, I, R, _ = y
        new = contact(t) * S * I
        return [
            BIRTHS + WANING * R + ONSET * (1 - RISK) * E - (DEATHS + DOSES) * S - new,
            new - (DEATHS + ONSET + DOSES) * E,
            ONSET * RISK * E - (DEATHS + 1) * I,
            DOSES * (S + E) - (DEATHS + WANING) * R,
            ONSET * RISK * E,
        ]

    return np.diff(solve_ivp(field, (0, 84), [*START.values(), 0], t_eval=np.arange(85), rtol=1e-10, atol=1e-10).y[4])


def dog_flows(t, y, p):
    return {
        "birth": rj.Flow(None, "S", BIRTHS),
        "infection": rj.Flow("S", "E", p.a * y.S * y.I),
        "onset": rj.Flow("E", "I", ONSET * RISK * y.E),
        "no_onset": rj.Flow("E", "S", ONSET * (1 - RISK) * y.E),
        "waning": rj.Flow("R", "S", WANING * y.R),
        "rabies": rj.Flow("I", None, y.I),
        **{f"dose_{x}": rj.Flow(x, "R", DOSES * y[x]) for x in "SE"},
        **{f"death_{x}": rj.Flow(x, None, DEATHS * y[x]) for x in "SEIR"},
    }


def test_a_seasonal_fit_is_below_one_where_the_mean_rate_is_above():
    def matrices(t, x):
        return [[0, contact(t) * SETTLED], [0, 0]], [[DEATHS + ONSET + DOSES, 0], [-ONSET * RISK, DEATHS + 1]]

    truth = Reference(lambda t, x: 1 - x, matrices, [1.0], edges=(0, 12))
    assert truth.multiplier() == pytest.approx(0.961, abs=0.002)
    counts = np.random.default_rng(0).poisson(monthly_onsets())
    problem = rj.Problem(
        rj.Model(dog_flows, START, {"a": CONTACT}, infected=["E", "I"], time_unit="month"),
        rj.CaseTable.from_arrays(2004 + np.arange(84) / 12, {"dogs": counts}, period="month"),
        observe={"dogs": rj.Observe(flow="onset")},
        free={"a": (8e-8, 1.1e-7)},
        vary={"a": rj.Vary(kind="seasonal")},
    )
    result = rj.summarize(rj.fit(problem, starts=4))
    low, high = result.intervals["reproduction_number"]
    assert low < truth.number() < high < 1
    assert low < result.reproduction_number < high
    assert result.seasonal and result.analysis["disease_free"]["stable"]
    assert "round of the seasons" in result.page().findings[0]
    assert "a small outbreak fades" in result.page().findings[1]


def problem_with(model=SEIRV, **entries):
    counts = rj.CaseTable.from_arrays([2015, 2016, 2017, 2018], {"dogs": [9, 8, 7, 6]})
    free = {"beta": (0.01, 1)} | entries.pop("free", {})
    return rj.Problem(model, counts, {"dogs": rj.Observe(flow="onset")}, free, **entries)


def test_campaigns_that_go_on_count_in_re_and_not_in_r0():
    campaign = {"source": "S", "target": "V", "fraction": "reached", "date": 2015.25, "every": 1}
    problem, values = problem_with(pulse=[campaign], free={"reached": (0, 1)}), {"beta": 0.09, "reached": 0.4}
    jumps = {0.25: lambda x: np.array([0.6 * x[0], x[1] + 0.4 * x[0]])}
    effective = problem.reproduction
    assert np.exp(effective(problem.engine.process, values)) == pytest.approx(
        seirv_reference(edges=(0, 0.25, 1), jumps=jumps).number(), rel=1e-7
    )
    basic = np.exp(effective.without_controls()(problem.engine.process, values))
    assert basic == pytest.approx(0.09 * 1000 * 6 / 6.4 / 50.4)
    assert not with_code(caveats(problem), "events_left_out")


@pytest.mark.parametrize(
    ("change", "factor"),
    [
        ({"scale": {"beta": 0.5}, "date": 2017}, 0.5),
        ({"set": {"beta": 0.03}, "date": 2017}, 1 / 3),
        ({"scale": {"beta": 0.5}, "date": 2016, "end": 2017}, 1),
    ],
)
def test_a_change_counts_while_it_is_in_force(change, factor):
    problem = problem_with(change=[change])
    number = analysis_at(problem, {"beta": 0.09}).reproduction_number
    assert number == pytest.approx(factor * rj.reproduction_number(SEIRV))
    assert bool(with_code(caveats(problem), "events_left_out")) == (factor == 1)


def test_events_that_never_come_round_together_are_left_out_and_named():
    pulses = [{"source": "S", "fraction": 0.1, "date": 2015, "every": every} for every in (1, np.pi)]
    problem = problem_with(pulse=pulses)
    assert not problem.threshold.regime.events
    assert with_code(caveats(problem), "events_left_out")


@pytest.mark.parametrize("entry", [(0.01, 1), {"prior": {"kind": "lognormal", "median": 0.1, "sigma": 1}}])
def test_a_seasonal_parameter_keeps_its_seasons_when_it_is_fitted(entry):
    beta = problem_with(SEASONAL, free={"beta": entry}).model_at({"beta": 0.2}).parameters.beta
    assert [beta(0.2), beta(0.7)] == pytest.approx([0.2 * 1.9, 0.2 * 0.1])


def test_a_mean_that_was_set_is_saved_and_an_earlier_fit_stays_as_it_was_made():
    problem = problem_with(set_values(SEASONAL, {"beta": 0.2}))
    assert problem.initial_values["beta"] == 0.2
    saved = problem_to_dict(problem)
    assert problem_from_dict(saved, SEASONAL).model.parameters.beta(0.2) == pytest.approx(0.2 * 1.9)
    del saved["seasonal_means"]
    assert problem_from_dict(saved, SEASONAL).model_at({"beta": 0.3}).parameters.beta == 0.3


def test_an_estimate_far_out_in_its_prior_is_a_caution():
    problem = problem_with(priors={"reproduction_number": {"kind": "lognormal", "median": 1.3, "sigma": 0.005}})
    (notice,) = prior_conflicts(problem, {"reproduction_number": 1.345})
    assert (notice.code, notice.details) == ("prior_contradicted", {"name": "reproduction_number"})
    assert not list(prior_conflicts(problem, {"reproduction_number": 1.31}))
