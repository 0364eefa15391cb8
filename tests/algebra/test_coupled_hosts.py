"""Closed forms for hosts and patches that infect each other, against next-generation matrices written out in NumPy."""

import numpy as np
import pytest
import sympy
from pytest import approx

import rabiesjax as rj
from rabiesjax.algebra import steady_states, threshold
from rabiesjax.algebra.attempts import OutOfTime
from rabiesjax.algebra.latex import latex_fragment
from rabiesjax.algebra.names import Names
from tests.algebra.dogs import STRAY_AND_OWNED
from tests.algebra.tools import assert_fits_the_page, evaluated, needs_latex, up_to_the_number


def radius(matrix):
    return abs(np.linalg.eigvals(matrix)).max()


def by_numpy(p):
    owned, _ = np.linalg.solve([[p.mu + p.v + p.l, -p.delta], [-p.v, p.mu + p.delta]], [p.A, 0])
    stray = (p.A_0 + p.l * owned) / (p.mu_0 + p.c)
    F = np.zeros((4, 4))
    F[0, 1], F[2, 1], F[2, 3] = p.beta_00 * stray, p.beta_01 * owned, p.beta_11 * owned
    V = np.diag([p.sigma + p.mu_0 + p.c, p.alpha + p.mu_0 + p.c, p.sigma + p.mu, p.alpha + p.mu + p.epsilon])
    V[1, 0], V[3, 2], V[1, 3] = -p.sigma, -p.sigma, -p.epsilon
    return radius(F @ np.linalg.inv(V))


@pytest.fixture(scope="module")
def found():
    return rj.symbolic(STRAY_AND_OWNED)


def test_stray_and_owned_dogs_have_a_closed_form(found):
    assert [(note.code, note.details["part"]) for note in found.notes] == [("no_closed_form", "endemic")]
    random = np.random.default_rng(1)
    for _ in range(3):
        drawn = {name: (own or 0.3) * random.uniform(0.3, 3) for name, own in STRAY_AND_OWNED.parameters.items()}
        model = STRAY_AND_OWNED.replace(**drawn)
        number = evaluated(found.reproduction_number, model)
        assert number == approx(by_numpy(model.parameters), rel=1e-10)
        assert number == approx(rj.reproduction_number(model), rel=1e-8)
        basic = by_numpy(model.replace(v=0, c=0).parameters)
        assert evaluated(found.basic_reproduction_number, model) == approx(basic, rel=1e-10)


def test_their_elasticities_are_the_finite_differences(found):
    p = STRAY_AND_OWNED.parameters
    for name, index in found.elasticities.items():
        up, down = (by_numpy(p | {name: p[name] * np.exp(step)}) for step in (1e-5, -1e-5))
        assert evaluated(index, STRAY_AND_OWNED) == approx(np.log(up / down) / 2e-5, abs=1e-8), name


@needs_latex
def test_their_latex_keeps_the_disease_free_state_and_repeated_rates_as_names(found, tmp_path):
    fragment = latex_fragment(found)
    assert r"\mathcal{K}_{11} &= \frac{\beta_{00}\,\sigma\,{S_{0}^{0}}}{k_{1}\,k_{2}}" in fragment
    assert r"k_{1} &= c + \mu_{0} + \sigma" in fragment
    assert_fits_the_page(fragment, tmp_path)


def test_a_time_out_of_the_disease_free_state_loses_only_that(monkeypatch):
    def too_slow(*_):
        raise OutOfTime

    monkeypatch.setattr(steady_states, "solved", too_slow)
    found = up_to_the_number(STRAY_AND_OWNED, "jacobian")
    assert found.disease_free is None and found.jacobian is not None
    assert {note.code for note in found.notes} == {"algebra_timed_out"}
    free = {f"{name}^0": value for name, value in rj.equilibria(STRAY_AND_OWNED)[0].state.items()}
    assert evaluated(found.reproduction_number, STRAY_AND_OWNED, **free) == approx(by_numpy(STRAY_AND_OWNED.parameters))
    assert "Not all of the values have a formula" in latex_fragment(found)


def hosts(t, y, p):
    return {
        "birth": rj.Flow(None, "S", p.A),
        "death": rj.Flow("S", None, p.mu * y.S),
        "infection": rj.Flow("S", "I", y.S * (p.beta @ y.I)),
        "rabies": rj.Flow("I", None, (p.k + p.mu) * y.I),
    }


@needs_latex
def test_three_hosts_have_a_closed_form_whether_or_not_the_other_roots_are_real(tmp_path):
    symmetric = np.array([[3.0, 1, 1], [1, 2, 0.5], [1, 0.5, 1]])
    round_a_ring = np.array([[0.1, 3, 0.1], [0.1, 0.2, 4], [2, 0.1, 0.1]])
    values = {"A": np.array([4.0, 3, 2]), "mu": 0.4, "k": 10.0, "beta": symmetric}
    model = rj.Model(hosts, {"S": np.full(3, 5.0), "I": np.ones(3)}, values, ["I"])
    found = up_to_the_number(model)
    for beta, has_complex_roots in ((symmetric, False), (round_a_ring, True)):
        matrix = (values["A"] / 0.4)[:, None] * beta / 10.4
        assert np.iscomplex(np.linalg.eigvals(matrix)).any() == has_complex_roots
        assert evaluated(found.reproduction_number, model, beta=beta) == approx(radius(matrix), rel=1e-10)
    fragment = latex_fragment(found)
    assert "q_{1} &= k + \\mu" in fragment, "the model has a k of its own"
    assert_fits_the_page(fragment, tmp_path)


@pytest.mark.parametrize(
    "pattern",
    [
        [[0, 1, 0], [0, 0, 1], [1, 0, 0]],
        [[1, 1, 1, 1], [1, 0, 0, 0], [1, 0, 0, 0], [1, 0, 0, 0]],
        [[1, 1, 0], [1, 1, 0], [1, 1, 1]],
    ],
    ids=["ring", "star", "one that only receives"],
)
def test_the_spectral_radius_of_a_sparse_matrix(pattern):
    symbols = sympy.Matrix(len(pattern), len(pattern), lambda i, j: sympy.Symbol(f"x{i}{j}") * pattern[i][j])
    random, names = np.random.default_rng(0), Names(())
    point = {symbol: random.uniform(0.1, 2) for symbol in sorted(symbols.free_symbols, key=str)}
    radii = [names.written_out(part.value) for part in threshold.spectral_radii(symbols, names, point)]
    assert max(float(part.subs(point)) for part in radii) == approx(radius(np.array(symbols.subs(point), float)))


def test_four_hosts_have_a_matrix_and_no_closed_form():
    values = {"A": np.arange(1.0, 5), "mu": 0.4, "k": 10.0, "beta": np.random.default_rng(0).uniform(1, 2, (4, 4))}
    model = rj.Model(hosts, {"S": np.full(4, 5.0), "I": np.ones(4)}, values, ["I"])
    found = up_to_the_number(model)
    assert found.reproduction_number is None and "degree 4" in found.notes[0]
    assert evaluated(found.K, model) == approx((values["A"] / 0.4)[:, None] * values["beta"] / 10.4)


def as_a_matrix(t, y, p, x):
    return {f"move_{x}": rj.Flow(x, x, p.phi[:, None] * y[x][:, None] * np.ones((2, 2)))}


def as_two_flows(t, y, p, x):
    return {f"leave_{x}": rj.Flow(x, None, p.phi * y[x]), f"arrive_{x}": rj.Flow(None, x, (p.phi * y[x])[::-1])}


@pytest.mark.parametrize("moves", [as_a_matrix, as_two_flows])
def test_movement_between_patches_is_in_v_and_runs_the_right_way(moves):
    def flows(t, y, p):
        return hosts(t, y, p) | moves(t, y, p, "S") | moves(t, y, p, "I")

    values = {"A": np.array([4.0, 1]), "mu": 0.4, "k": 10.0, "beta": np.diag([2.0, 3]), "phi": np.array([1.0, 5])}
    model = rj.Model(flows, {"S": np.full(2, 5.0), "I": np.ones(2)}, values, ["I"])
    found = up_to_the_number(model)
    leaving = np.array([[1.0, -5], [-1, 5]])
    F, V = np.diag(np.linalg.solve(0.4 * np.eye(2) + leaving, [4, 1]) * [2, 3]), 10.4 * np.eye(2) + leaving
    assert evaluated(found.F, model) == approx(F) and evaluated(found.V, model) == approx(V)
    assert evaluated(found.reproduction_number, model) == approx(radius(F @ np.linalg.inv(V)))
    assert not found.notes


def test_people_who_grow_in_number_need_no_equilibrium():
    def flows(t, y, p):
        people = {"born": rj.Flow(None, "H", p.r * y.H), "bitten": rj.Flow("H", None, 1e-5 * y.H * y.I)}
        return people | {
            "birth": rj.Flow(None, "S", p.A),
            "death": rj.Flow("S", None, p.mu * y.S),
            "infection": rj.Flow("S", "I", p.beta * y.S * y.I),
            "rabies": rj.Flow("I", None, 10 * y.I),
        }

    model = rj.Model(flows, {"S": 1000, "I": 1, "H": 15000}, {"A": 400, "mu": 0.4, "beta": 0.02, "r": 0.003}, ["I"])
    found = up_to_the_number(model)
    A, mu, beta = sympy.symbols("A mu beta")
    assert found.reproduction_number == A * beta / mu / 10
    assert [note.code for note in found.notes] == ["hosts_held"]
