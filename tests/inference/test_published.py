"""Known answers. Every number here was computed with SciPy, independently of JAX."""

import jax
import numpy as np
import pytest
from pytest import approx

import rabiesjax as rj
from tests.inference.examples import IN_BED, school_problem

EGA = {
    "estimates": {"beta_h": 1.283643635e-8, "beta_d": 1.300704097e-5, "beta_l": 1.179307517e-8, "birth_d": 19954.05524},
    "reproduction_number": 1.645277532,
    "negative_log_likelihood": 35.64434385,
    "intervals": {
        "beta_h": [8.4901e-09, 1.8048e-08],
        "beta_d": [8.5683e-06, 1.9259e-05],
        "beta_l": [6.5252e-09, 1.9617e-08],
        "birth_d": [12233.0, 32538.0],
        "reproduction_number": [0.90954, 2.8563],
    },
}
EGA_MLE = {
    "estimates": {"beta_h": 1.228136441e-08, "beta_d": 1.49203709e-05, "beta_l": 1.126678605e-08, "birth_d": 2000.0},
    "reproduction_number": 0.1891642677,
    "negative_log_likelihood": 35.62051212,
    "intervals": {
        "beta_h": [7.836e-09, 1.9724e-08],
        "beta_d": [4.2969e-06, 2.2783e-05],
        "beta_l": [6.0859e-09, 2.1477e-08],
        "birth_d": [None, None],
        "reproduction_number": [0.12273, 9.6297],
    },
}


@pytest.mark.parametrize(("fixture", "reference"), [("ega_result", EGA), ("ega_mle_result", EGA_MLE)])
def test_the_recipes_match_scipy(request, fixture, reference):
    result = request.getfixturevalue(fixture)
    assert result.estimates == approx(reference["estimates"], rel=0.005, abs=0)
    assert result.reproduction_number == approx(reference["reproduction_number"], rel=0.005)
    assert result.negative_log_likelihood == approx(reference["negative_log_likelihood"], abs=1e-3)
    assert result.intervals == {
        name: [end and approx(end, rel=0.02, abs=0) for end in ends] for name, ends in reference["intervals"].items()
    }


def test_ega_says_what_the_prior_and_the_counts_leave_open(ega_result):
    warnings = " ".join(ega_result.warnings)
    assert ega_result.not_identified == []
    assert [w.split()[0] for w in ega_result.warnings if "mostly by its prior" in w] == ["birth_d"]
    assert "Another optimum fits about as well (1.66 worse" in warnings
    assert "human and livestock counts are much smoother" in warnings
    assert "The interval includes 1" in " ".join(ega_result.page().findings)


def test_ega_mle_does_not_present_its_reproduction_number_as_a_finding(ega_mle_result):
    screen = " ".join(str(ega_mle_result).split())
    assert ega_mle_result.not_identified == ["birth_d"]
    assert not ega_mle_result.reproduction_number_determined
    assert "Re could be anything from 0.12 to 9.6" in screen
    assert "Re not determined" in screen
    assert "Another optimum fits about as well (1.30 worse" in screen
    assert not any(claim in screen for claim in ("0.189", "about 0.19", "fades", "Each case causes"))


def test_the_loss_and_gradient_at_the_published_values():
    problem = rj.load_recipe("ega_mle").replace(solver=rj.Solver(method="explicit"))
    values = problem.initial_values
    loss, gradient = jax.jit(jax.value_and_grad(problem.loss))(values)
    in_log10 = [gradient[name] * value * np.log(10) for name, value in values.items()]
    assert loss == approx(35.6464546, abs=1e-6)
    assert in_log10 == approx([-0.9441256, -1.7744315, -0.4700024, -0.1038990], abs=1e-4)


@pytest.mark.parametrize(
    ("likelihood", "beta", "gamma", "value"),
    [
        ("least_squares", 1.66923, 0.44345, len(IN_BED) / 2 * (1 + np.log(2 * np.pi * 4121.94 / len(IN_BED)))),
        ("poisson", 1.68943, 0.47612, 76.2891),
        ("negative_binomial", 1.72664, 0.54105, 60.8350),
    ],
)
def test_boarding_school(likelihood, beta, gamma, value):
    fit = rj.fit(school_problem(likelihood), starts=16)
    assert [fit.estimates["beta"], fit.estimates["gamma"]] == approx([beta, gamma], abs=3e-5)
    assert fit.negative_log_likelihood == approx(value, abs=1e-4)
    assert fit.converged
