"""Flows between the entries of array states."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import expm
from scipy.stats import gamma

import rabiesjax as rj
from rabiesjax.model.description import describe_model
from rabiesjax.model.routes import routes_of
from rabiesjax.report.plots.diagram_layout import laid_out
from rabiesjax.runtime.jaxprs import may_be_nonzero
from tests.engines.chain import COUNTS, master_equation
from tests.model.structured import patches, patches_number, ring, split, stages

ONE_WAY = np.array([[0, 2.0, 0], [0, 0, 1], [0.5, 0, 0]])
GENERATOR = ONE_WAY - np.diag(ONE_WAY.sum(axis=1))


def moving(rates, start=(30, 0, 0)):
    return rj.Model(lambda t, y, p: {"move": rj.Flow("S", "S", y.S[:, None] * rates)}, {"S": start}, {})


@pytest.mark.parametrize("rates", [ONE_WAY, GENERATOR], ids=["rates", "with a diagonal"])
def test_rows_are_where_they_come_from(rates):
    model, chances = moving(rates), expm(0.7 * GENERATOR)[0]
    run = rj.simulate(model, [0.7], flows=["move"])
    assert_allclose(run["S"][0], 30 * chances, rtol=1e-6)
    moves = np.asarray(run.totals["move"][0])
    assert_allclose(moves.sum(axis=0) - moves.sum(axis=1), run["S"][0] - model.initial.S, atol=1e-6)
    assert not np.diag(moves).any()

    runs = rj.simulate_stochastic(model, [0.7], runs=2000, flows=["move"])
    counts, moves = np.asarray(runs["S"][:, 0]), np.asarray(runs.totals["move"][:, 0])
    assert_allclose(counts.mean(axis=0), 30 * chances, atol=0.25)
    assert_allclose(counts.var(axis=0), 30 * chances * (1 - chances), rtol=0.12)  # Each dog moves by itself.
    assert (moves.sum(axis=1) - moves.sum(axis=2) == counts - model.initial.S).all()


@pytest.mark.internals("dynamics.stochastic.layout", "runtime.jaxprs")
def test_fifty_patches_have_the_right_number_and_keep_their_dogs():
    beta = np.random.default_rng(1).uniform(5, 25, 50)
    model = patches(ring(50), beta, dogs=200.0, births=False)
    assert rj.reproduction_number(model) == pytest.approx(patches_number(ring(50), beta), rel=1e-9)
    assert len(routes_of(model)["move_I"].rates) == 100
    runs = rj.simulate_stochastic(model, [0.2, 0.5], runs=4)
    assert (sum(np.asarray(runs[state]).sum(axis=-1) for state in "SID") == 50 * 200 + 5).all()
    assert np.asarray(runs["D"])[:, -1, 1:].any()


def test_patches_that_the_infected_travel_between_are_one_host():
    model = patches(ring(3), np.array([10.0, 20, 30]))
    assert list(rj.host_numbers(model).values()) == pytest.approx([patches_number(ring(3), model.parameters.beta)])
    assert not any(link.new_infection for link in model.links if link.name.startswith("move"))


def test_stages_give_a_gamma_distributed_incubation():
    model = stages(4)
    assert rj.reproduction_number(model) == pytest.approx(1.5 * (48 / 48.4) ** 4, rel=1e-10)
    times = np.array([0.03, 0.08, 0.2])
    waiting = rj.simulate(model.replace(beta=0, mu=0), times)["E"].sum(axis=1)
    assert_allclose(waiting, 100 * gamma.sf(times, 4, scale=1 / 48), rtol=1e-6)


def test_ages_settle_where_births_and_ageing_balance():
    def flows(t, y, p):
        return {
            "birth": rj.Flow(None, "S", np.array([100.0, 0])),
            "infection": rj.Flow("S", "I", y.S * (p.contact @ y.I)),
            **{f"ageing_{x}": rj.Flow(x, x, jnp.diag(2 * y[x][:-1], k=1)) for x in "SI"},
            "death": rj.Flow("S", None, 0.5 * y.S),
            "rabies": rj.Flow("I", None, 10 * y.I),
        }

    contact = np.array([[0.1, 0.02], [0.05, 0.08]])
    model = rj.Model(flows, {"S": [1, 1], "I": [0, 1]}, {"contact": contact}, infected=["I"])
    by_hand = np.diag([40, 160]) @ contact @ np.linalg.inv([[12, 0], [-2, 10]])
    assert_allclose(rj.next_generation(model).matrix, by_hand, rtol=1e-8)


@pytest.mark.parametrize("shape", [(81, 81), (9, 9, 9, 9)])
def test_diffusion_on_a_grid_spreads_as_it_should(shape):
    line = np.eye(9, k=1) + np.eye(9, k=-1)
    neighbours = np.kron(line, np.eye(9)) + np.kron(np.eye(9), line)

    def flows(t, y, p):
        return {"walk": rj.Flow("S", "S", (p.D * y.S.reshape(-1, 1) * neighbours).reshape(shape))}

    model = rj.Model(flows, {"S": np.outer(np.eye(9)[4], np.eye(9)[4])}, {"D": 0.2})
    along_one_axis = np.asarray(rj.simulate(model, [1.0])["S"][0]).sum(axis=1)
    assert along_one_axis @ (np.arange(9) - 4) ** 2 == pytest.approx(2 * 0.2, rel=1e-3)
    assert len(routes_of(model)["walk"].rates) == neighbours.sum()


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 2**16))
def test_no_route_that_can_be_taken_is_left_out(seed):
    random = np.random.default_rng(seed)
    first, second = random.normal(size=(2, 3, 3)) * (random.random((2, 3, 3)) < 0.3)

    def rates(x):
        product = jnp.where(x > 0, x[:, None] * first, -second / (1 + x**2)) - (first * x) @ second
        return [product.at[0, 1].add(x[2]), jnp.exp(first * x), jnp.diag(x[1:], k=1), jnp.maximum(first * x, 0) * 2]

    patterns = may_be_nonzero(jax.make_jaxpr(rates)(np.ones(3)))
    for pattern, values in zip(patterns, rates(random.normal(size=3)), strict=True):
        assert not np.asarray(values)[~pattern].any()
    assert (patterns[2] == np.eye(3, k=1)).all()
    assert (patterns[3] == (first != 0)).all()


def test_a_departure_and_its_arrival_are_one_move():
    model = split()
    assert rj.reproduction_number(model) == pytest.approx(2)
    assert [link.name for link in model.links if link.new_infection or link.imported] == ["infection"]
    assert model.flows(0.0, model.initial, model.parameters)["arrive_S"].rate.shape == (2,)

    def only_moving(t, y, p):
        return {"leave": rj.Flow("S", None, p.k * y.S), "arrive": rj.Flow(None, "S", (p.k * y.S)[::-1])}

    dogs = np.asarray(rj.simulate_stochastic(rj.Model(only_moving, {"S": [10, 10]}, {"k": 1}), [5.0], runs=12)["S"])
    assert (dogs.sum(axis=-1) == 20).all()
    assert (dogs != 10).any()


def two_states(arriving, leaving=lambda y, p: p.rho * y.E):
    def flows(t, y, p):
        return {
            "infection": rj.Flow("S", "E", 0.002 * y.S * y.I),
            "leave": rj.Flow("E", None, leaving(y, p)),
            "arrive": rj.Flow(None, "I", arriving(y, p)),
            "death": rj.Flow("I", None, y.I),
        }

    return rj.Model(flows, {"S": 1000, "E": 0, "I": 1}, {"rho": 4, "b": 4}, infected=["E", "I"])


def test_so_are_those_between_states_but_not_rates_that_only_happen_to_agree():
    assert rj.reproduction_number(two_states(lambda y, p: p.rho * y.E)) == pytest.approx(2)
    assert rj.reproduction_number(two_states(lambda y, p: p.b * y.E)) == pytest.approx(np.sqrt(2))


SWAP = {"shares": np.array([[0.0, 1], [1, 0]])}


@pytest.mark.parametrize(
    "unclear",
    [
        lambda: split(lambda leaving, p: 0.9 * leaving[::-1]),
        lambda: split(lambda leaving, p: leaving @ p.shares, SWAP),
        lambda: two_states(lambda y, p: 0.5 * p.rho * y.E),
        lambda: two_states(lambda y, p: p.rho * y.E, leaving=lambda y, p: (p.rho + p.b) * y.E),
        lambda: split(lambda leaving, p: 0.1 + leaving[::-1]),
        lambda: two_states(lambda y, p: jnp.where(p.b > 10, p.rho * y.E, 0.0)),
    ],
    ids=["some die", "shares that can change", "two states", "deaths among the departures", "imports", "switched off"],
)
def test_an_unclear_arrival_is_asked_about(unclear):
    with pytest.raises(rj.InputError, match="new infections, or the same animals"):
        unclear()


def test_the_answer_settles_it():
    model = split(lambda leaving, p: leaving @ p.shares, SWAP, new_infection=False)
    assert rj.reproduction_number(model) == pytest.approx(2)
    assert np.isfinite(rj.simulate_stochastic(model, [0.01], runs=2)["S"]).all()
    with pytest.raises(rj.ComputationError):  # Those who leave are no longer those who arrive.
        rj.simulate_stochastic(model.replace(shares=0.5 * SWAP["shares"]), [0.01], runs=2)


def test_contact_across_patches_needs_no_mark():
    def flows(t, y, p):
        return {"infection": rj.Flow(None, "I", y.S * y.I[::-1]), "death": rj.Flow("I", None, y.I)}

    assert rj.reproduction_number(rj.Model(flows, {"S": [2, 8], "I": [1, 0]}, {}, ["I"])) == pytest.approx(4)


@pytest.mark.parametrize(
    ("flow", "message"),
    [
        (rj.Flow("S", "I", np.ones((3, 2))), r"Give it the shape \(2, 3\)"),
        (rj.Flow("S", "I", 1.0), r"Give it the shape \(2, 3\)"),
        (rj.Flow("S", None, np.ones((2, 2))), "has shape"),
        (rj.Flow("I", "I", np.ones((3, 3)), new_infection=True), "never a new infection"),
        (rj.Flow("I", "I", np.ones((3, 3)), whole_rate=np.ones(3)), "shape of the rate"),
    ],
)
def test_a_wrong_matrix_is_refused(flow, message):
    with pytest.raises(rj.InputError, match=message):
        rj.Model(lambda t, y, p: {"move": flow}, {"S": np.ones(2), "I": np.ones(3)}, {}, ["I"])


@pytest.mark.parametrize(
    ("flow", "message"),
    [
        (lambda y: rj.Flow("S", "S", y.S * ring(4)), "that are empty"),
        (lambda y: rj.Flow("I", "I", ring(4).T @ y.I), "moves nobody"),
        (lambda y: rj.Flow("S", "I", y.S[:, None] * ring(4) * y.I), "the one who infected them"),
        (lambda y: rj.Flow("S[0]", "S[1]", y.S[0]), "joins whole states"),
    ],
)
def test_a_slip_with_arrays_is_refused(flow, message):
    with pytest.raises(rj.InputError, match=message):
        rj.Model(lambda t, y, p: {"move": flow(y)}, {"S": np.ones(4), "I": np.ones(4)}, {}, ["I"])


@pytest.mark.parametrize(
    "flow",
    [
        lambda y: rj.Flow("I", "I", 2 * y.I),
        lambda y: rj.Flow("S", "I", jnp.diag(y.S * y.I)),
        lambda y: rj.Flow("S", "I", (y.S * y.I)[:, None] * ring(4)),
        lambda y: rj.Flow("S", "I", y.S[:, None] * ring(4) * y.I, new_infection=True),
    ],
    ids=["only counted", "on the diagonal", "fleeing when bitten", "strains"],
)
def test_what_only_looks_like_one_is_not(flow):
    (link,) = rj.Model(lambda t, y, p: {"move": flow(y)}, {"S": np.ones(4), "I": np.ones(4)}, {}, ["I"]).links
    assert link.new_infection == (link.source == "S")


def test_the_diagram_has_a_loop_for_a_move_within_a_state():
    (row,) = laid_out(describe_model(stages(3))).rows
    assert [(arrow.source, arrow.names) for arrow in row.arrows if arrow.source == arrow.target] == [(1, ("progress",))]


def test_both_filters_follow_moves_between_patches():
    """Where the patches are alike, their total is the chain whose master equation is known."""

    def flows(t, y, p):
        return {
            "infection": rj.Flow(None, "I", p.spread * y.I),
            "arrival": rj.Flow(None, "I", np.array([0.1, 0])),
            "move": rj.Flow("I", "I", y.I[:, None] * np.array([[0, 2.0], [0.5, 0]])),
            "death": rj.Flow("I", None, y.I),
        }

    table = rj.CaseTable.from_arrays(2001 + np.arange(len(COUNTS)), {"deaths": COUNTS})
    observe = {"deaths": {"flow": "death", "likelihood": "binomial", "reporting": 0.5}}
    model = rj.Model(flows, {"I": [4, 0]}, {"spread": 0.9}, ["I"])
    problem = rj.Problem(model, table, observe, {"spread": (0.2, 2.0)}, dynamics="stochastic")
    exact, _ = master_equation()
    found = rj.particle_filter(problem, {"spread": 0.9}, particles=8192, seed=1)
    assert found.log_likelihood == pytest.approx(exact, abs=3.5 * found.standard_error)
    first, second = np.asarray(found.states["I"]).sum(axis=0)
    assert first / (first + second) == pytest.approx(0.3, abs=0.12)
    assert -problem.loss({"spread": 0.9}) == pytest.approx(exact, abs=1)


@pytest.mark.parametrize("model", [stages(3), split()], ids=["stages", "split move"])
def test_sbml_has_a_reaction_for_each_route(model, tmp_path):
    rj.to_sbml(model, tmp_path / "model.xml")
    back = rj.load_model(tmp_path / "model.xml")
    assert len(back.links) == sum(len(routes.rates) for routes in routes_of(model).values())
    assert rj.reproduction_number(back) == pytest.approx(rj.reproduction_number(model), rel=1e-10)
