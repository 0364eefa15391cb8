"""The algebra of a model, against formulas worked by hand and the numerical analysis."""

import functools
import gc
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import rabiesjax as rj
from rabiesjax.algebra import threshold
from rabiesjax.algebra.attempts import OutOfTime, time_limit
from rabiesjax.algebra.latex import latex_fragment
from rabiesjax.cli import main
from rabiesjax.model.trace_formulas import names_for, transcribed
from rabiesjax.model.values import Values
from rabiesjax.models import BUNDLED
from tests.algebra.tools import UP_TO_THE_NUMBER, assert_fits_the_page, needs_latex, only, up_to_the_number


def seir_flows(t, y, p):
    """With jax.numpy, and a constant that is no simple fraction."""
    everyone = jnp.sum(jnp.stack([y.S, y.E, y.I, y.R]))
    return {
        "birth": rj.Flow(None, "S", p.Lambda),
        "infection": rj.Flow("S", "E", p.beta * jnp.exp(-p.u) * y.S * y.I / everyone),
        "onset": rj.Flow("E", "I", 365.25 / p.days * y.E),
        "recovery": rj.Flow("I", "R", p.gamma * y.I),
        **{f"death_{x}": rj.Flow(x, None, p.mu * y[x]) for x in "SEIR"},
    }


HOSTILE = rj.Parameter(30.0, "50% of $", r"\input{x} & #1 ~ ^_^ {", "[Müller] <2020> β")
SEIR = rj.Model(
    seir_flows,
    {"S": 900, "E": 5, "I": 5, "R": 90},
    {"Lambda": 100, "beta": 40, "u": 0.2, "days": HOSTILE, "gamma": 12, "mu": 0.1},
    ["E", "I"],
    about=rj.About("seir", controls=("u",)),
)


@functools.cache
def algebra_of(name):
    return rj.symbolic(SEIR) if name == "seir" else rj.symbolic(BUNDLED[name], seconds=60)


@pytest.fixture
def without_endemic():
    with only(*UP_TO_THE_NUMBER):
        yield


def value(expression, model):
    return float(expression.subs({sympy.Symbol(k): float(v) for k, v in {**model.initial, **model.parameters}.items()}))


def test_the_textbook_formulas_are_found():
    found = algebra_of("seir")
    Lambda, beta, u, days, gamma, mu, E, I = sympy.symbols("Lambda beta u days gamma mu E I")
    onset = sympy.Rational(1461, 4) / days
    basic = beta * onset / (onset + mu) / (gamma + mu)

    def same(expression, by_hand):
        exact = expression.replace(lambda part: part.is_NumberSymbol, lambda part: sympy.nsimplify(float(part)))
        return sympy.simplify(exact - by_hand) == 0

    assert same(found.equations["I"], onset * E - (gamma + mu) * I)
    assert found.disease_free == {"S": Lambda / mu, "E": 0, "I": 0, "R": 0}
    assert sympy.Matrix([[0, beta * sympy.exp(-u)], [0, 0]]) == found.F
    assert same(found.V[1, 0], -onset)
    assert same(found.reproduction_number, basic * sympy.exp(-u))
    assert same(found.basic_reproduction_number, basic)
    assert same(found.elasticities["gamma"], -gamma / (gamma + mu))
    assert same(found.endemic["S"], Lambda / mu / basic / sympy.exp(-u))
    assert not found.notes
    assert pickle.loads(pickle.dumps(found.reproduction_number)) == found.reproduction_number
    number = sympy.lambdify([beta, u, days, gamma, mu], found.reproduction_number)(40, 0.2, 30, 12, 0.1)
    assert number == approx(rj.reproduction_number(SEIR))


@pytest.mark.parametrize("name", BUNDLED)
def test_the_reproduction_number_holds_at_random_values(name, without_endemic):
    model, random = BUNDLED[name], np.random.default_rng(1)
    number = rj.symbolic(model, seconds=60).reproduction_number
    for _ in range(3):
        drawn = {key: (own or 0.2) * random.uniform(0.6, 1.0) for key, own in model.parameters.items()}
        moved = model.replace(**drawn)
        assert value(number, moved) == approx(rj.reproduction_number(moved), rel=1e-7)


def test_the_jacobian_is_the_one_worked_by_hand():
    found = algebra_of("seir")
    beta, u, gamma, mu, S, E, I, R = sympy.symbols("beta u gamma mu S E I R")
    contact, everyone = beta * sympy.exp(-u), S + E + I + R
    assert sympy.simplify(found.jacobian[1, 2] - contact * S * (everyone - I) / everyone**2) == 0
    assert sympy.simplify(found.jacobian[0, 3] - contact * S * I / everyone**2) == 0
    assert list(found.jacobian[3, :]) == [0, 0, gamma, -mu]
    assert list(found.disease_free_jacobian[0, :]) == [-mu, 0, -contact, 0]
    assert everyone in found.names.values()


def test_a_time_limit_outlasts_the_garbage_collector():
    """JAX has a callback there, in which Python would swallow the time-out."""
    with pytest.raises(OutOfTime), time_limit(0.0):
        gc.collect()
        sympy.factor(sympy.Symbol("x") ** 2 - 1)


def test_egas_endemic_state_is_the_known_one():
    assert value(algebra_of("ega").endemic["I_d"], rj.models.ega) == approx(4790, abs=1)


def test_a_formula_that_differs_from_the_number_is_not_shown(monkeypatch, without_endemic):
    monkeypatch.setattr(threshold, "spectral_radii", lambda matrix, *_: [threshold.Radius(1.001 * matrix.trace())])
    found = rj.symbolic(SEIR)
    assert found.reproduction_number is None
    assert [note.code for note in found.notes] == ["no_closed_form"]


def test_it_says_when_time_runs_out():
    found = rj.symbolic(SEIR, seconds=1e-9)
    assert found.disease_free is None and set(found.equations) == set("SEIR")
    assert {note.code for note in found.notes} == {"algebra_timed_out"}


def test_it_says_when_there_is_no_closed_form():
    def flows(t, y, p):
        infection = rj.Flow("S", "I", p.beta * y.S * -jnp.expm1(-y.I))
        return {"infection": infection, "recovery": rj.Flow("I", "S", y.I)}

    found = rj.symbolic(rj.Model(flows, {"S": 9, "I": 1}, {"beta": 0.5}, ["I"]))
    assert found.endemic is None and found.reproduction_number is not None
    assert [note.code for note in found.notes] == ["no_closed_form"]


def test_a_rate_without_a_formula_is_refused_by_name():
    model = rj.Model(lambda t, y, p: {"loss": rj.Flow("y", None, jax.scipy.special.erf(y.y))}, {"y": 1.0}, {"k": 1.0})
    with pytest.raises(rj.InputError, match=r"'loss'.*erf"):
        rj.symbolic(model)


OPERATIONS = [
    lambda a, b: a - b,
    lambda a, b: a / (1 + b**2),
    lambda a, b: jnp.where(a > b, a, 2 * b),
    lambda a, b: jnp.clip(a, 0.2, 0.7) * jax.nn.sigmoid(b),
    lambda a, b: jnp.log1p(jnp.abs(a)) + b[::-1],
    lambda a, b: jnp.outer(a, b) @ a,
    lambda a, b: jnp.roll(a, 1) * b.sum(),
]


@pytest.mark.internals("model.trace_formulas")
@settings(max_examples=25)
@given(st.lists(st.sampled_from(OPERATIONS), min_size=1, max_size=3), st.integers(0, 99))
def test_a_formula_gives_what_its_function_does(operations, seed):
    def function(p):
        return functools.reduce(lambda found, operation: operation(found, p.b), operations, p.a)

    p = Values(zip("ab", np.random.default_rng(seed).uniform(-1, 1, (2, 3)), strict=True))
    found = [one.evaluated(lambda label: p[label[0]][int(label[2])], np) for one in transcribed(function, names_for(p))]
    assert found == approx(np.asarray(function(p)))


@needs_latex
@pytest.mark.parametrize("name", ["seir", "ega"])
def test_the_latex_compiles_and_fits_the_page(name, tmp_path):
    assert_fits_the_page(latex_fragment(algebra_of(name)), tmp_path)


def test_the_command_prints_only_the_fragment(capsys, without_endemic):
    assert main(["models", "addo", "--latex", "--set", "beta=0.125"]) == 0
    shown = capsys.readouterr().out
    assert shown.startswith("%") and shown.endswith("\\endgroup\n")
    assert r"\mathcal{R}_e &= \frac" in shown and r"{$\beta$}{$0.125$}" in shown
    assert main(["models", "--latex"]) == 2


def test_of_two_separate_hosts_the_elasticities_are_the_larger_ones():
    def flows(t, y, p):
        return {
            "dog_infection": rj.Flow(None, "D", p.a * y.D, new_infection=True),
            "dog_death": rj.Flow("D", None, y.D),
            "fox_infection": rj.Flow(None, "W", p.b * y.W, new_infection=True),
            "fox_death": rj.Flow("W", None, y.W),
        }

    found = up_to_the_number(rj.Model(flows, {"D": 1, "W": 1}, {"a": 2.0, "b": 0.5}, ["D", "W"]), "elasticities")
    assert found.elasticities == {"a": 1, "b": 0}
    assert [note.code for note in found.notes] == ["largest_term"]


def test_a_parameter_at_zero_is_held_there_if_only_that_gives_a_formula(without_endemic):
    def flows(t, y, p):
        return {
            "birth": rj.Flow(None, "S", p.b),
            "loss": rj.Flow("S", None, y.S + p.k * jnp.exp(y.S)),
            "infection": rj.Flow("S", "I", p.beta * y.S * y.I),
            "death": rj.Flow("I", None, y.I),
        }

    found = rj.symbolic(rj.Model(flows, {"S": 1, "I": 0.1}, {"b": 1.0, "k": 0.0, "beta": 2.0}, ["I"]))
    assert found.reproduction_number == sympy.Symbol("b") * sympy.Symbol("beta")
    assert [(note.code, note.details) for note in found.notes] == [("zeros_taken", {"names": ["k"]})]


def test_without_infected_states_there_are_only_the_equations_and_their_jacobian(decay):
    found = rj.symbolic(decay)
    assert (found.disease_free, [note.code for note in found.notes]) == (None, ["not_computed"])
    assert found.jacobian.shape == (1, 1)
