"""What an analysis, a diagram or a sensitivity says of a model that is out of the ordinary."""

import jax.numpy as jnp
import numpy as np
import pytest
from pytest import approx

import rabiesjax as rj
from rabiesjax.cli import main
from tests.analysis.examples import anderson, arino, sir
from tests.notices.reading import details_of


def flows(t, y, p):
    """R0 is beta, since S settles at 1. W is infected too, but is not listed as such. Past `cliff` there is no rate."""
    return {
        "birth": rj.Flow(None, "S", 1 + p.fertility * y.S),
        "death": rj.Flow("S", None, y.S),
        "infection": rj.Flow("S", "I", p.beta * y.S * y.I + 0 * jnp.sqrt(p.cliff - y.I)),
        "arrival": rj.Flow(None, "I", p.arrivals),
        "rabies_death": rj.Flow("I", None, y.I),
        "wild_infection": rj.Flow(None, "W", p.wild * y.W),
        "wild_death": rj.Flow("W", None, y.W),
    }


VALUES = {"beta": 2.0, "fertility": 0.0, "arrivals": 0.0, "wild": 0.0, "cliff": 1e9}
model = rj.Model(flows, {"S": 1.0, "I": 0.1, "W": 0.0}, VALUES, ["I"])


def codes(notices):
    return [notice.code for notice in notices]


@pytest.mark.parametrize(
    ("model", "remarks"),
    [
        (model, []),
        (model.replace(arrivals=0.1), ["imports_off"]),
        (model.replace(beta=1.0), ["zero_eigenvalue", "stability_undecided"]),
        (model.replace(beta=0.5, wild=2.0), ["unstable_below_threshold"]),
        (arino, ["persists_below_threshold"]),
        (anderson.replace(K=12), ["may_cycle"]),
    ],
    ids=["ordinary", "imports", "at the threshold", "infection not listed", "backward", "past the Hopf point"],
)
def test_an_analysis(model, remarks):
    assert codes(rj.analyze(model).notes) == remarks


def test_a_rate_without_a_slope_at_the_disease_free_state_hides_that_state():
    def with_culling(t, y, p):
        return flows(t, y, p) | {"culling": rj.Flow("S", None, 0.1 * y.S * y.I**0.5)}

    found = rj.analyze(rj.Model(with_culling, dict(model.initial), VALUES, ["I"]))
    assert (found.reproduction_number, codes(found.notes)) == (approx(2), ["no_disease_free_state"])


def test_a_population_that_grows_without_end_has_no_disease_free_branch():
    found = rj.continuation(model, "fertility", (0.0, 1.5))
    assert details_of(found.notes, "no_disease_free_branch") == [{"partly": True}]
    assert rj.continuation(model, "beta", (0.5, 3)).notes == ()


def test_a_branch_is_lost_where_the_rates_end():
    """At the endemic state I = 1 - 1 / beta, which reaches 0.5 at beta = 2."""
    found = rj.continuation(model.replace(beta=1.5, cliff=0.5), "beta", (0.5, 3))
    assert details_of(found.notes, "branch_lost") == [{"parameter": "beta", "values": approx([2], rel=0.01)}]


def test_a_closed_population_is_remarked_on():
    assert codes(rj.continuation(sir.replace(omega=0.1), "beta", (0.05, 0.5)).notes) == ["closed_population"]


def hump(model):
    """It is undefined for a beta under 1."""
    return (model.parameters.beta - 2) ** 2 + 0.01 * model.parameters.wild + 0 * jnp.sqrt(model.parameters.beta - 1)


def test_ranks_cannot_show_an_effect_that_turns_back():
    both_sides, one_side = (rj.prcc(model, hump, {"beta": (low, 3), "wild": (0, 1)}, samples=200) for low in (1, 2))
    assert codes(both_sides.warnings) == ["not_monotone"]
    assert both_sides.warnings[0].details["explained"] < 0.1
    assert one_side.warnings == ()


def test_samples_without_an_output_are_counted():
    """A Latin hypercube puts exactly a fifth of them in the first fifth of the range."""
    found = rj.prcc(model, hump, {"beta": (0.75, 2), "wild": (0, 1)}, samples=200)
    assert details_of(found.warnings, "samples_failed") == [{"failed": 40, "samples": 200}]


def test_sobol_indices_from_too_few_samples():
    few, many = (rj.sobol(model, hump, {"beta": (1, 3), "wild": (0, 1)}, samples=count) for count in (32, 4096))
    assert details_of(few.warnings, "wide_indices")[0]["widest"] > 0.25
    assert many.warnings == ()


def test_points_of_a_sweep_without_an_output_are_blank(tmp_path):
    """S settles only for a fertility under 1."""
    flags = ["--method", "sweep", "--vary", "fertility=0.25:1.75", "--samples", "4", "--format", "none"]
    assert main(["sensitivity", f"{__file__}:model", *flags, "--out", str(tmp_path)]) == 0
    result = rj.load_result(tmp_path)
    assert details_of(result, "points_failed") == [{"failed": 2}]
    assert np.array(result["values"], float) == approx([2 / 0.75, 2 / 0.25, np.nan, np.nan], nan_ok=True)
