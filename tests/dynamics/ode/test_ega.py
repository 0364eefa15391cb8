"""The `ega` model against numbers that were computed with SciPy."""

import numpy as np
import pytest

import rabiesjax as rj

pytestmark = pytest.mark.internals("dynamics.ode.stepper")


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
