"""Each way of trying a theorem finds the samples that break a false one, and only those."""

from dataclasses import replace

import numpy as np
import pytest

import rabiesjax as rj
from rabiesjax.models import anderson, dejene, ega
from rabiesjax.papers import batches, trials
from rabiesjax.papers.search import TRIES, Samples, find_counterexample

DEJENE = trials.Trials(dejene, {"beta": ("I_p", "I_f")}, "mu")


def closed_form_number(p):
    susceptible = p["birth"] * (p["delta"] + p["mu"]) / (p["mu"] * (p["theta"] + p["delta"] + p["mu"]))
    time_rabid = (1 + p["alpha"] / (p["gamma"] + p["mu"])) / (p["alpha"] + p["mu"])
    return p["beta"] * susceptible * p["rho"] / (p["rho"] + p["theta"] + p["mu"]) * time_rabid


def test_the_search_climbs_to_a_counterexample_that_chance_would_miss():
    """The ball is a millionth of the cube."""

    def trial(positions):
        distance = np.linalg.norm([positions[name] - 0.8 for name in "abcd"], axis=0)
        return Samples(positions, 0.02 - distance)

    assert find_counterexample(trial, "abcd").counterexample == pytest.approx(dict.fromkeys("abcd", 0.8), abs=0.02)


@pytest.mark.parametrize(("excess", "verdict"), [(-1, "none"), (1e-12, "none"), (np.nan, "not tested")])
def test_a_search_that_judges_nothing_shows_nothing(excess, verdict):
    finding = find_counterexample(lambda positions: Samples(positions, 0 * positions["a"] + excess), "a")
    assert (finding.verdict, finding.tried) == (verdict, TRIES)


def test_a_number_that_is_a_twentieth_off_is_caught_on_the_right_side():
    too_small, too_large = (replace(DEJENE, number=lambda p, k=k: k * closed_form_number(p)) for k in (0.95, 1.05))
    for finding in (too_small.unstable_below_one(), too_small.endemic_below_one()):
        assert 1 < closed_form_number(finding.counterexample) < 1 / 0.95
    assert 1 / 1.05 < closed_form_number(too_large.stable_above_one().counterexample) < 1
    assert too_large.unstable_below_one().verdict == too_small.stable_above_one().verdict == "none"


def test_endemic_states_have_the_susceptible_that_the_number_implies():
    forces = {name: np.full(3, float(value)) for name, value in dejene.parameters.items()}
    values, states = batches.endemic_states(dejene, forces | {"beta": np.array([1e-3, 1, 50])}, DEJENE.transmission)
    disease_free = 0.43 / 0.53
    assert states[:, 0] == pytest.approx(disease_free / closed_form_number(values))


def test_the_cycle_of_fox_rabies_is_found():
    """Anderson and others showed that its endemic state gives way to a cycle, which no real eigenvalue reveals."""
    found = trials.Trials(anderson, {"beta": ("I",)}, "b", spread=1.4).unstable_endemic()
    assert found.verdict == "found"
    values = found.counterexample
    endemic = rj.equilibria(anderson.replace(**values))[-1]
    assert endemic.state["I"] == pytest.approx(values["I"])
    assert endemic.eigenvalues[0].real > 0 and endemic.eigenvalues[0].imag != 0


def test_runs_stay_away_where_rabies_persists():
    assert DEJENE.runs_staying_away((1.5, 3)).all()


def test_a_region_that_is_slightly_too_small_is_left():
    def smaller(model, p):
        return {host: 0.999 * bound for host, bound in trials.birth_death_region(model, p).items()}

    region = trials.birth_death_region(ega, ega.parameters)
    assert list(region.values()) == pytest.approx([112_980 / 0.016, 20_000 / 0.083, 200_000 / 0.05])
    assert DEJENE.leaving_region().verdict == "none"
    assert replace(DEJENE, region=smaller).leaving_region().verdict == "found"


def test_a_cull_of_a_fixed_number_takes_a_state_below_zero():
    def flows(t, y, p):
        return {"birth": rj.Flow(None, "S", p.birth), "death": rj.Flow("S", None, p.mu * y.S + p.cull)}

    model = rj.Model(flows, {"S": 1}, {"birth": 1000, "mu": 1, "cull": 1})
    values = trials.Trials(model, {}, "mu").negative_state().counterexample
    assert values["S"] == 0 and values["cull"] > values["birth"]
