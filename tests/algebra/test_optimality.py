"""Pontryagin's conditions as formulas: against ones worked by hand, and against the schedules that `control` finds."""

import jax.numpy as jnp
import numpy as np
import pytest
import sympy
from pytest import approx
from scipy.integrate import solve_ivp

import rabiesjax as rj
from rabiesjax.cli import main
from rabiesjax.controls import optimality
from rabiesjax.controls.optimality_latex import optimality_fragment
from tests.algebra.dogs import STRAY_AND_OWNED
from tests.algebra.tools import assert_fits_the_page, needs_latex

SOURCE = """
import rabiesjax as rj

def flows(t, y, p):
    return {
        "infection": rj.Flow("S", "I", p.contact * p.beta * y.S * y.I),
        "removal": rj.Flow("I", None, y.I / 2),
        "vaccination": rj.Flow("S", None, p.v * y.S),
    }

mine = rj.Model(flows, {"S": 990, "I": 10}, {"contact": 1, "v": 0, "beta": 0.002}, ["I"])
"""
exec(SOURCE, made := {})
MINE = made["mine"]
CONTROLS, WEIGHTS = {"contact": (1, 0.5), "v": 1}, {"I": 1, "vaccination": 0.1, "contact": 900, "v": 4000}


@pytest.fixture(scope="module")
def system():
    return rj.optimality_system(MINE, CONTROLS, WEIGHTS, terminal={"I": 2})


def test_the_conditions_are_those_worked_by_hand(system):
    S, I, contact, v, beta = sympy.symbols("S I contact v beta")
    of_S, of_I = system.adjoints.values()
    by_hand = {
        "S": -v / 10 + (of_S - of_I) * contact * beta * I + of_S * v,
        "I": -1 + (of_S - of_I) * contact * beta * S + of_I / 2,
        "contact": 1 + (of_S - of_I) * beta * S * I / 900,
        "v": (of_S - 0.1) * S / 4000,
    }
    for name, formula in (system.adjoint_equations | system.unbounded).items():
        assert sympy.nsimplify(sympy.expand(formula.subs(system.weights) - by_hand[name]), tolerance=1e-12) == 0
    assert [float(end.subs(system.weights)) for end in system.terminal_conditions.values()] == [0, 2]
    assert not system.notes


@needs_latex
def test_the_command_prints_conditions_that_its_own_schedules_satisfy(system, tmp_path, capsys):
    (tmp_path / "mine.py").write_text(SOURCE)
    options = "--control contact=1:0.5 v --weight I=1 vaccination=0.1 contact=900 v=4000 --terminal I=2 --until 5"
    command = ["control", f"{tmp_path / 'mine.py'}:mine", *options.split(), "--latex", "--format", "none"]
    assert main([*command, "--out", str(tmp_path / "out")]) == 0
    fragment, result = capsys.readouterr().out, rj.load_result(tmp_path / "out")
    assert fragment == rj.to_latex(result) == result.latex + (tmp_path / "out" / "strategies.tex").read_text()
    assert r"\lambda_{I}(t_f) = \mathcal{C}_{I}" in fragment and "ICER" in fragment
    assert_fits_the_page(fragment, tmp_path)

    best, times = result.strategies["contact + v"], result.times
    paths = [*best["states"].values(), *best["controls"].values()]
    symbols = [*sympy.symbols("S I contact v"), *system.adjoints.values()]

    def function(formulas):
        return sympy.lambdify(symbols, [f.subs(system.weights).subs("beta", 0.002) for f in formulas.values()], "math")

    # The adjoints of the result come from differentiating the solver. These come from the printed equations.
    backwards = function(system.adjoint_equations)
    adjoints = solve_ivp(
        lambda t, adjoint: backwards(*(np.interp(t, times, path) for path in paths), *adjoint),
        (5, 0),
        [0, 2],
        t_eval=times[::-1],
        rtol=1e-7,
    ).y[:, ::-1]
    assert adjoints == approx(np.array(list(best["adjoints"].values())), rel=2e-3, abs=1e-4)
    characterised = np.array(list(map(function(system.controls), *paths, *adjoints))).T
    assert characterised == approx(np.array(list(best["controls"].values())), abs=5e-3)


@needs_latex
def test_controls_without_a_weight_or_inside_a_logarithm_are_not_passed_off_as_solved(tmp_path):
    def field(t, y, p):
        return {"x": jnp.log1p(-p.u) * y.x - p.w * jnp.abs(y.x) + jnp.cos(t)}

    model = rj.Model.from_vector_field(field, {"x": np.array([1.0, 2])}, {"u": 0, "w": 0})
    system = rj.optimality_system(model, {"u": 0.9, "w": 2}, {"x": 1, "u": 3, "w": 0})
    point = dict(zip(sympy.symbols("x[0] x[1] u"), (1, 2, 0.5), strict=True)) | system.weights
    signs = [system.controls["w"].subs(point | dict.fromkeys(system.adjoints.values(), sign)) for sign in (1, -1, 0)]
    assert signs == [2, 0, sympy.nan]
    assert float(system.unbounded["u"].subs(point | dict.fromkeys(system.adjoints.values(), 0.1))) == approx(0.2)
    fragment = optimality_fragment(system, 5)
    assert "singular" in fragment and "Controls appear on the right" in fragment
    assert_fits_the_page(fragment, tmp_path)


@needs_latex
def test_adjoints_take_another_letter_where_the_model_has_a_lambda(tmp_path):
    model = STRAY_AND_OWNED.replace(A_0=rj.Seasonal(2e4, 0.5))
    weights = {"I_0": 1, "I_1": 1, "human_death": 50, "v": 10, "c": 20, "u": 5}
    fragment = optimality_fragment(rj.optimality_system(model, ["v", "c", "u"], weights), 10)
    assert r"\frac{d\psi_{S_{0}}}{dt}" in fragment and "Controls appear on the right" not in fragment
    assert_fits_the_page(fragment, tmp_path)


def test_formulas_that_differ_from_autodiff_are_left_out(monkeypatch):
    monkeypatch.setattr(optimality, "derivative", lambda rate, x: rate.diff(x) * (1.001 if x.name == "S" else 1))
    system = rj.optimality_system(MINE, CONTROLS, WEIGHTS)
    assert system.adjoint_equations is None and system.controls is not None
    assert [note.code for note in system.notes] == ["no_closed_form"]


def test_a_time_out_leaves_the_hamiltonian():
    system = rj.optimality_system(MINE, CONTROLS, WEIGHTS, seconds=1e-9)
    assert [note.code for note in system.notes] == ["algebra_timed_out"] * 2
    assert r"\mathcal{H} &=" in optimality_fragment(system, 5)
