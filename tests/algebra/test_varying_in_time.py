"""Models that vary in time get their equations, F and V. No formula is called R0 that is not."""

import jax.numpy as jnp
import numpy as np
import sympy
from pytest import approx

import rabiesjax as rj
from rabiesjax.algebra.expressions import field_of
from rabiesjax.algebra.latex import latex_fragment
from tests.algebra.dogs import STRAY_AND_OWNED
from tests.algebra.tools import assert_fits_the_page, evaluated, needs_latex, up_to_the_number


def forced_by(wave):
    def flows(t, y, p):
        return {
            "birth": rj.Flow(None, "S", p.A),
            "death": rj.Flow("S", None, p.m * y.S),
            "rabies": rj.Flow("I", None, p.g * y.I),
            "infection": rj.Flow("S", "I", p.a * (1 + p.b * wave(t)) * y.S * y.I),
        }

    return rj.Model(flows, {"S": 1000, "I": 1}, {"A": 400, "m": 0.4, "g": 10, "a": 0.012, "b": 0.4}, ["I"])


@needs_latex
def test_a_sine_of_the_time_gives_f_of_t_and_the_periodic_number(tmp_path):
    model = forced_by(lambda t: jnp.sin(2 * jnp.pi * t + 5.5))
    found = rj.symbolic(model)
    assert evaluated(found.F[0], model, t=0.3) == approx(12 * (1 + 0.4 * np.sin(0.6 * np.pi + 5.5)))
    assert (found.reproduction_number, found.elasticities, found.endemic) == (None, None, None)
    assert [note.code for note in found.notes] == ["periodic_threshold"]
    fragment = latex_fragment(found)
    assert "F(t) =" in fragment and r"\sin{\left(2\,\pi\,t + " in fragment
    assert r"$\mathcal{R}_0 = 1.2$" in fragment, "with one infected state, the mean of F over the mean of V"
    assert r"\mathcal{R}_0 &=" not in fragment
    assert_fits_the_page(fragment, tmp_path)


@needs_latex
def test_a_season_that_is_written_with_a_remainder_keeps_that_form(tmp_path):
    model = forced_by(lambda t: jnp.where(t % 1 < 0.25, 1.0, 0.0))
    found = up_to_the_number(model)
    assert [evaluated(found.F[0], model, t=t) for t in (-0.9, 0.5, 3.1)] == approx([16.8, 12, 16.8])
    fragment = latex_fragment(found)
    assert r"t \bmod 1 < \frac{1}{4}" in fragment
    assert_fits_the_page(fragment, tmp_path)


def test_comparisons_of_comparisons_keep_their_meaning():
    model = forced_by(lambda t: jnp.where(((t > 1) != (t > 2)) == True, 1.0, 0.0))  # noqa: E712
    rate = field_of(model).rates["infection"]
    assert [evaluated(rate, model, t=t) for t in (0.5, 1.5, 2.5)] == approx([12, 16.8, 12])


@needs_latex
def test_seasonal_births_of_strays_leave_only_the_owned_dogs_a_steady_state(tmp_path):
    model = STRAY_AND_OWNED.replace(A_0=rj.Seasonal(2e4, 0.5, 0.25), beta_11=rj.Seasonal(3.2e-7, 0.3))
    found = up_to_the_number(model, "jacobian", "disease_free_jacobian")
    (cycling,) = found.cycling
    assert found.disease_free["S_0"] == cycling and found.F[0, 1] == sympy.Symbol("beta_00") * cycling
    assert evaluated(found.disease_free["S_1"], STRAY_AND_OWNED) == approx(7.7e5 / (0.257 - 0.5 * 0.133 / 0.61))
    assert found.reproduction_number is None
    fragment = latex_fragment(found)
    assert r"A_{0}(t) &= 20{,}000\,\left(1 + 0.5\cos\left(2\pi (t - 0.25)\right)\right)" in fragment
    assert "S_{0}^{0}(t)" in fragment and "S_{1}^{0}(t)" not in fragment
    assert_fits_the_page(fragment, tmp_path)


@needs_latex
def test_a_model_that_never_repeats_has_a_formula_for_one_moment(tmp_path):
    model = forced_by(lambda t: jnp.exp(-t))
    found = up_to_the_number(model)
    assert evaluated(found.reproduction_number, model, t=2.0) == approx(1.2 * (1 + 0.4 * np.exp(-2)))
    assert [note.code for note in found.notes] == ["frozen_in_time"]
    fragment = latex_fragment(found)
    assert r"\mathcal{R}_0(t) &=" in fragment and r"\mathcal{R}_0 &=" not in fragment
    assert_fits_the_page(fragment, tmp_path)
