"""The long tail of incubation in `canine`, and what it does to the chance of being free."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rabiesjax as rj
from rabiesjax.problem.saved import check_unedited

DAYS = 365.25
HOSTS = [("canine", "d", "dog"), ("canine_wild", "w", "wild")]
# With Re 0.7, 15 infected dogs at the start and 10% reported. Seven silent months follow.
REPORTS = [2, 1, 1, 0, 1, 0, 0, 1] + [0] * 7
SAVED = Path(__file__).parents[1] / "released" / "formats"


def cohort(name, letter, **values):
    """A thousand animals that were infected at once, and neither pass rabies on nor die of anything else."""
    model = rj.load_model(name)
    idle = ("R0", "R0_wild", "wild_to_dog", "dog_to_wild", "imports", "turnover", "wild_turnover")
    none = {key: 0 for key in model.parameters if key in idle or key.endswith("initial_cases")}
    return model.replace(**none, **values, **{f"E_{letter}": 1000})


@pytest.mark.parametrize(("name", "letter", "host"), HOSTS)
def test_incubation_has_its_mean_and_the_traced_tail(name, letter, host):
    """Of 1,156 serial intervals traced in Serengeti, 5.2% passed 90 days and 1.7% passed 180."""
    days = np.arange(0, 2000.0)
    for mean in (40, 22.3):
        run = rj.simulate(cohort(name, letter, incubation=mean), days / DAYS, flows=[f"{host}_onset"])
        waiting = 1 - np.cumsum(run[f"{host}_onset"]) / 1000
        assert np.trapezoid(waiting, days) == pytest.approx(mean, rel=1e-3)
    assert 0.04 < waiting[90 - 3] < 0.06  # An interval also holds three infectious days.
    assert 0.012 < waiting[180 - 3] < 0.02


@settings(max_examples=10)
@given(share=st.floats(0, 0.9), period=st.floats(5, 400), turnover=st.floats(0.1, 3))
def test_r0_is_the_reproduction_number_whatever_the_dormancy(share, period, turnover):
    model = rj.models.canine.replace(R0=1.4, dormant_share=share, dormant_period=period, turnover=turnover)
    assert float(rj.reproduction_number(model)) == pytest.approx(1.4, rel=1e-7)


@pytest.mark.parametrize(("name", "letter", "host"), HOSTS)
def test_the_start_is_steady_at_the_initial_cases(name, letter, host):
    model = rj.load_model(name)
    flows = model.flows(0.0, model.initial, model.parameters)
    assert flows[f"{host}_onset"].rate == pytest.approx(100 if host == "dog" else 20)
    assert flows[f"{host}_dormancy"].rate == pytest.approx(flows[f"{host}_reactivation"].rate)


def test_a_number_given_for_e_d_is_all_the_incubating_dogs():
    model = rj.models.canine.replace(E_d=15).replace(initial_cases=900)
    assert (model.initial["E_d"], model.initial["L_d"]) == (15, 0)
    assert rj.models.canine.replace(E_d=15, L_d=4).initial["L_d"] == 4
    assert rj.models.canine.replace(L_d=4).replace(E_d=15).initial["L_d"] == 4


@pytest.mark.parametrize("start", [{"E_d": 13, "I_d": 2}, {"initial_cases": 15 * DAYS / (22.3 + 3.1)}], ids=str)
def test_seven_silent_months_do_not_make_freedom_certain(start):
    """Branching processes with the traced intervals give 0.87 (two classes) to 0.93 (log-normal). With one
    exponential incubation they give 0.99."""
    problem = rj.Problem(
        rj.models.canine.replace(imports=0, saturation=1, **start),
        rj.CaseTable.from_arrays(2020 + np.arange(len(REPORTS)) / 12, {"dogs": REPORTS}, "month"),
        observe={"dogs": rj.Observe(flow="dog_onset", likelihood="binomial", reporting=0.1)},
        free={"R0": (0.5, 3)},
        dynamics="stochastic",
    )
    states = rj.particle_filter(problem, {"R0": 0.7}, particles=8192).states
    assert 0.85 < np.mean(states["E_d"] + states["L_d"] + states["I_d"] == 0) < 0.93


def test_a_fit_saved_without_the_tail_gets_it():
    result = rj.load_result(SAVED / "1-chance" / "chance-fit.json")
    model = result.to_problem().model
    assert model.parameters["dormant_share"] == rj.models.canine.parameters["dormant_share"]
    assert {"E_d", "L_d"} <= set(model.derived_states)  # They must still follow `initial_cases`.


def test_an_initial_state_that_was_set_by_hand_stays_as_saved():
    saved = json.loads((SAVED / "1-chance" / "chance-fit.json").read_text(encoding="utf-8"))
    saved["problem"]["initial"]["E_d"] = 9.0
    initial = rj.Result(saved).to_problem().model.initial
    assert (initial["E_d"], initial["L_d"]) == (9, 0)


def test_a_users_file_that_gives_canine_does_not_count_as_edited():
    """The probe is the one that 0.1.0 saved for `canine`."""
    saved = {
        "model": "mine.py:dogs",
        "probe": -8.624000322246644,
        "parameters": {name: 1 for name in rj.models.canine.parameters if not name.startswith("dormant")},
        "initial": {name: 1 for name in rj.models.canine.states if name != "L_d"},
    }
    check_unedited(saved, rj.models.canine)
    with pytest.raises(rj.InputError, match="have changed"):
        check_unedited(saved, rj.models.canine.replace(incubation=30))
