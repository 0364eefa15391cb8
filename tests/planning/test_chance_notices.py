"""What a fit under chance, its forecast and its plans warn of, where the model has a drift, a column and a vaccine."""

import numpy as np
import pytest
from pytest import approx

import rabiesjax as rj
from rabiesjax.inference.particles import importance_sampling
from tests.engines.chain import FADING, FADING_ARRIVALS, FADING_FIRST, master_equation
from tests.notices.reading import details_of


def flows(t, y, p):
    """Without vaccination, it is the chain of `master_equation`."""
    return {
        "infection": rj.Flow("S", "I", p.spread * y.I * (1 - p.immune) * y.S / (y.S + y.V)),
        "arrival": rj.Flow(None, "I", p.arrivals + p.surge),
        "dog_onset": rj.Flow("I", None, p.death * y.I),
        "dog_vaccination": rj.Flow("S", "V", 0 * y.S),
        "waning": rj.Flow("V", "S", y.V),
        "human_death": rj.Flow(None, None, p.untreated * y.I),
    }


VALUES = {"spread": 0.9, "arrivals": FADING_ARRIVALS, "surge": 0.0, "death": 1.0, "immune": 0.0, "untreated": 0.1}
INITIAL = {"S": 20_000, "V": 0, "I": FADING_FIRST}
island = rj.Model(flows, INITIAL, VALUES, ["I"], about=rj.About("island", controls=("immune",)))


@pytest.fixture(scope="module")
def fitted():
    """All but the spread is as good as known, and there is no time for a correction."""
    table = rj.CaseTable.from_arrays(2001 + np.arange(14), {"dogs": FADING, "untreated": np.full(14, 0.1)})
    observe = {"dogs": {"flow": "dog_onset", "likelihood": "binomial", "reporting": 0.5}}
    known = {
        name: rj.Free(prior=rj.Prior("lognormal", median=VALUES[name], sigma=0.01)) for name in ("arrivals", "death")
    }
    free = {"spread": (0.2, 2)} | known
    vary = {"arrivals": {"kind": "drift", "size": 0.01}, "untreated": {"column": "untreated"}}
    problem = rj.Problem(island, table, observe, free, vary=vary, dynamics="stochastic")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(importance_sampling, "_CASES", 0)
        return rj.summarize(rj.fit(problem, starts=8))


def plan(fitted, immune=0.0, surge=0.0, rule=None, **keys):
    """All these plans have one shape, so that they share their programs."""
    look = {"name": "look", "detection": 0.9} | ({"rule": rule} if rule else {})
    keys |= {"scenario": [{"name": "halt", "stop": True}, look]}
    keys |= {"baseline": {"change": {"set": {"immune": immune, "surge": surge}}}}
    return rj.plan({"years": 2, "draws": 256} | keys, fitted, model=island)


def test_the_one_end_that_the_particles_fault_is_opened(fitted):
    assert fitted.particle_check["verdict"] == "opened"
    assert details_of(fitted, "ends_opened_by_particles") == [{"names": ["spread"]}]
    assert not details_of(fitted, "engines_disagree")
    assert fitted.intervals["spread"][1] is None
    assert {"name": "spread"} in details_of(fitted, "interval_unfinished")
    # By the exact likelihood, the end that the moments gave is well inside the interval.
    end = max(point["value"] for point in fitted.particle_check["points"] if point["name"] == "spread")
    at_estimate, at_end = (
        master_equation(FADING, one, FADING_ARRIVALS, first=FADING_FIRST)[0]
        for one in (fitted.estimates["spread"], end)
    )
    assert at_estimate - at_end < 1.92 / 2


def test_a_drift_is_explained_beside_the_estimates_and_a_held_column_beside_the_forecast(fitted):
    forecast = rj.forecast(fitted, 1, model=island)
    assert details_of(fitted, "lasting_levels") == [{"parameters": ["arrivals"]}]
    assert details_of(forecast, "last_values_held") == [{"parameters": ["untreated"]}]
    assert details_of(forecast, "ends_opened_by_particles")
    assert not details_of(forecast, "lasting_levels")


def test_a_smooth_fit_says_that_it_leaves_the_drift_out(fitted):
    smooth = fitted.to_problem(island).with_dynamics("deterministic")
    assert details_of(smooth.warnings, "drift_left_out") == [{"parameters": ["arrivals"]}]
    assert list(smooth.vary) == ["untreated"]


def test_keys_that_can_do_nothing_are_named(fitted):
    found = plan(fitted, elimination={"runs": 50, "outbreak": 5})
    assert details_of(found, "nothing_to_stop") == [{"scenarios": ["halt"]}]
    assert details_of(found, "detection_unused") == [{"scenarios": ["look"]}]
    assert details_of(found, "elimination_replaced") == [{"keys": ["runs"]}]
    cases = [one["rabid_dogs"]["mean"] for one in found.scenarios.values()]
    assert cases == [cases[0]] * 3
    assert not any(details_of(found, code) for code in ("upkeep_costed", "baseline_unlike_counts", "schedule_ends"))


def test_a_baseline_that_departs_from_the_fit_is_costed_and_doubted(fitted):
    found = plan(fitted, immune=0.3, surge=60.0, rule={"stop_after": 24})
    assert details_of(found, "upkeep_costed") == [{"immune": approx(0.3)}]
    # I' = 60 - fading I from next to none, and half of the deaths are reported.
    fading = 1 - 0.7 * np.array(fitted.parameter_draws["spread"])
    reports = 0.5 * 60 * np.mean((1 + np.expm1(-fading) / fading) / fading)
    unlike = {"series": "dogs", "expected": approx(reports, rel=0.15), "recent": 0}
    assert details_of(found, "baseline_unlike_counts") == [unlike]
    assert not any(details_of(found, code) for code in ("nothing_to_stop", "detection_unused", "elimination_replaced"))
