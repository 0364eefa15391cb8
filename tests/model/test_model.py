"""Building, changing and loading models, and the messages for mistakes."""

import math
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import rabiesjax as rj

pytestmark = pytest.mark.internals("model.equations")


def still(t, y, p):
    return {}


def build(function=still, initial=None, parameters=None, **options):
    return rj.Model(function, initial or {"S": 9, "I": 1}, parameters or {"beta": 1}, **options)


def test_replace_leaves_the_original(sir):
    changed = sir.replace(beta=2, I=3)
    assert (changed.parameters.beta, changed.initial["I"], changed.batch_size) == (2, 3, None)
    assert (sir.parameters.beta, sir.initial["I"]) == (0.3, 10)


def test_imports_are_not_new_infections():
    def flows(t, y, p):
        return {"bite": rj.Flow("S", "I", 2.0), "arrival": rj.Flow(None, "I", 5.0)}

    model = build(flows, infected=["I"])
    assert model.new_infections(0, model.initial, model.parameters) == {"I": 2}
    assert model.vector_field(0, model.initial, model.parameters).I == 7
    assert model.vector_field(0, model.initial, model.parameters, imports=False).I == 2


def test_pickled_model_is_the_same_pytree():
    model = rj.models.ega.replace(phi_d=rj.Seasonal(0.1, 0.5))
    copy = pickle.loads(pickle.dumps(model))
    assert jax.tree.structure(copy) == jax.tree.structure(model)
    assert jax.tree.leaves(copy) == jax.tree.leaves(model)


def test_initial_value_follows_the_parameters_until_it_is_set():
    model = build(initial={"S": lambda p: 2 * p.n}, parameters={"n": 5})
    assert model.initial.S == 10
    assert model.replace(n=rj.Steps([0, 1], [3, 4])).initial.S == 6
    assert model.replace(S=1).replace(n=7).initial.S == 1
    assert jax.grad(lambda n: model.replace(n=n).initial.S)(1.0) == 2


def test_initial_value_function_sees_one_run_of_a_batch_at_a_time():
    initial = {"S": lambda p: p.n * p.share / p.share.sum(), "I": lambda p: p.share.sum()}
    model = build(initial=initial, parameters={"n": 8, "share": [1, 3]})
    assert_allclose(model.replace(n=[4, 8]).initial.S, [[1, 3], [2, 6]])
    assert_allclose(model.replace(share=[[1, 1], [1, 7]]).initial.I, [2, 8])
    assert model.replace(n=[4, 8]).replace(n=[1, 2, 3]).batch_size == 3
    assert model.replace(n=[4, 8]).replace(n=1).batch_size is None


def test_batch_with_an_initial_value_function_and_a_curve(decay):
    model = rj.Model(decay.equations.function, {"y": lambda p: p.n * p.k}, {"n": 1, "k": rj.Steps([0, 1], [2, 1])})
    assert_allclose(rj.simulate(model.replace(n=[1, 3]), [2])["y"][:, 0], np.array([2, 6]) * np.exp(-3), rtol=1e-7)


def test_seasonal_curve_with_a_mean_for_each_patch():
    model = build(initial={"S": [1, 1, 1]}, parameters={"beta": rj.Seasonal([1, 2, 3], 0.5)})
    assert_allclose(model.at(0).parameters.beta, [1.5, 3, 4.5])
    assert model.at(0).batch_size is None


def one_flow(*flow):
    return lambda t, y, p: {"bite": rj.Flow(*flow)}


def run(model, *events, **options):
    return rj.simulate(model, [5], events, **options)


MISTAKES = {
    "flow 'bite': unknown state 'X'": lambda m: build(one_flow("S", "X", 1.0)),
    "Unknown parameter 'betta'. Did you mean 'beta'": lambda m: build(lambda t, y, p: p.betta),
    "initial value of 'S' is -1, but it cannot be negative": lambda m: build(initial={"S": -1}),
    "'beta' must be a number, not 'high'": lambda m: build(parameters={"beta": "high"}),
    "names both a state and a parameter": lambda m: build(parameters={"S": 1}),
    "In `infected`: unknown state 'E'": lambda m: build(infected=["E"]),
    "Did you mean 'day'": lambda m: build(time_unit="days"),
    "Use jax.numpy instead": lambda m: build(lambda t, y, p: math.exp(y.S)),
    "must return a dict": lambda m: build(lambda t, y, p: [y.S]),
    "something other than a Flow": lambda m: build(lambda t, y, p: {"S": y.S}),
    "no derivative for 'S'": lambda m: rj.Model.from_vector_field(still, {"S": 1}, {}),
    "rate of the flow 'bite' has shape": lambda m: build(one_flow("S", "I", jnp.ones(2))),
    "flow 'bite' joins 'S'": lambda m: build(one_flow("S", "I", 1.0), {"S": 1, "I": [1, 1]}),
    "pulse joins 'S'": lambda m: run(build(initial={"S": 1, "I": [1, 1]}), rj.Pulse(1, "S", "I", 0.5)),
    "initial value of 'S' failed when called": lambda m: build(initial={"S": lambda: 1}),
    "Did you mean 'gamma'": lambda m: m.replace(gama=1),
    "must be a finite number": lambda m: m.replace(beta=np.nan),
    "need one length": lambda m: m.replace(beta=[1, 2], gamma=[1, 2, 3]),
    "Give a number or a list of numbers": lambda m: m.replace(beta=[[1, 2]]),
    "For a batch of curves": lambda m: m.replace(beta=rj.Seasonal([1, 2, 3], 0.5)),
    "simulate needs a Model": lambda m: run("ega"),
    "is -1, but it cannot be negative": lambda m: rj.simulate(m, [-1]),
    "one or more times": lambda m: rj.simulate(m, []),
    "times must increase": lambda m: rj.simulate(m, [2, 1], flows=["infection"]),
    "Did you mean 'infection'": lambda m: run(m, flows=["infections"]),
    "nothing to simulate": lambda m: run(m, states=[]),
    "must be a Solver": lambda m: run(m, solver="stiff"),
    "rtol must be a positive number": lambda m: run(m, solver=rj.Solver(rtol=0)),
    "must be a Pulse or a Change": lambda m: run(m, 1.0),
    "In a pulse: unknown state 'V'": lambda m: run(m, rj.Pulse(1, "S", "V", 0.5)),
    "must lie between 0 and 1": lambda m: rj.Pulse(1, "S", "R", 70),
    "In a change: unknown parameter": lambda m: run(m, rj.Change(1, {"b": 1})),
    "not after its start": lambda m: rj.Change(2, {"beta": 1}, 1),
    "changes to 'beta' overlap": lambda m: run(m, rj.Change(1, {"beta": 1}), rj.Change(2, {"beta": 2})),
    "from time 0 is still in force": lambda m: run(m, rj.Change(0, {"beta": 1}, 2, every=1)),
    "times of Steps must increase": lambda m: rj.Steps([1, 0], [1, 2]),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_mistakes_get_a_plain_message(sir, message):
    with pytest.raises(rj.InputError, match=message):
        MISTAKES[message](sir)


HEADER = "import rabiesjax as rj\nfrom rabiesjax.models import ega\n"
MINE = "mine = rj.Model(lambda t, y, p: {}, {'S': 1}, {})\n"


def test_load_model(tmp_path):
    (tmp_path / "m.py").write_text(HEADER + MINE)
    assert rj.load_model("ega") is rj.models.ega
    assert rj.load_model("m.py:mine", tmp_path).states == ("S",)
    assert rj.load_model(str(tmp_path / "m.py")) is rj.load_model("m.py:mine", tmp_path)


@pytest.mark.parametrize(
    ("text", "reference", "message"),
    [
        ("", "egaa", "Did you mean 'ega'"),
        ("", "absent.py:x", "Cannot read the model file"),
        ("", "m.py", "defines no model"),
        (HEADER + MINE, "m.py:mien", "Did you mean 'mine'"),
        (HEADER + MINE + "other = mine.replace(S=2)", "m.py", "Pick one of mine, other"),
        ("\n1 / 0", "m.py", "line 2: ZeroDivisionError"),
        ("\ndef", "m.py", "SyntaxError.*line 2"),
        (HEADER + "ega.replace(S_d=-1)", "m.py", "line 3: The initial value of 'S_d'"),
    ],
)
def test_load_model_errors(tmp_path, text, reference, message):
    (tmp_path / "m.py").write_text(text)
    with pytest.raises(rj.InputError, match=message):
        rj.load_model(reference, tmp_path)
