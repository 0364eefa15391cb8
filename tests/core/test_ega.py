"""The `ega` model against numbers that were computed with SciPy."""

import numpy as np
import pytest

import rabiesjax as rj

TIMES = [1.0, 6.0, 20.0, 40.0]
STATES = {
    "S_h": [5048096.046, 5210543.976, 5579479.02, 5983579.164],
    "E_h": [190.6344056, 427.09349, 884.0257615, 520.1890109],
    "I_h": [30.89658412, 60.34317646, 147.4575257, 86.51952173],
    "R_h": [9106.535756, 251.531072, 477.7624206, 280.3232504],
    "S_d": [280281.0513, 209832.6395, 104034.9747, 118776.6889],
    "E_d": [16555.35638, 40855.11029, 54127.7695, 30751.32475],
    "I_d": [2740.457862, 5588.79921, 8597.05082, 4788.253138],
    "R_d": [49770.93071, 39926.70605, 18581.88467, 20067.6245],
    "S_l": [432877.4647, 1221734.372, 2618163.287, 3488866.995],
    "E_l": [83.73450033, 172.230972, 1085.370862, 955.5287026],
    "I_l": [14.12631889, 22.31478904, 166.4169606, 153.3208785],
    "R_l": [19024.58849, 14816.36441, 7357.588823, 2706.705665],
}


def test_trajectory():
    result = rj.simulate(rj.models.ega, TIMES)
    assert list(result) == list(STATES)
    for name, expected in STATES.items():
        np.testing.assert_allclose(result[name], expected, rtol=1e-6, err_msg=name)


def test_yearly_onsets_with_the_other_states_pruned():
    result = rj.simulate(rj.models.ega, [1, 2, 3], states=[], flows=["human_onset"])
    assert list(result) == ["human_onset"]
    np.testing.assert_allclose(result["human_onset"], [26.13015, 34.54767, 39.92067], rtol=1e-6)


@pytest.mark.parametrize(
    ("event", "rabid_dogs"),
    [(rj.Pulse(2.5, "S_d", "R_d", 0.7), 4232.259), (rj.Change(2.5, {"phi_d": 50}, 2.5 + 7 / 365), 4383.200)],
)
def test_campaigns(event, rabid_dogs):
    assert rj.simulate(rj.models.ega, [6], [event], states=["I_d"])["I_d"][0] == pytest.approx(rabid_dogs, rel=1e-6)
