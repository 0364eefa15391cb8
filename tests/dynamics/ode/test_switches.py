"""Models whose own equations switch or turn in time."""

import itertools
import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import rabiesjax as rj
from rabiesjax.cli import main
from rabiesjax.model.doubts import ModelWarning
from rabiesjax.problem.caveats import caveats
from tests.inference.examples import trend

pytestmark = pytest.mark.internals("model.switches", "runtime.jaxprs")

DAY = 1 / 365
JUNE = 5 / 12


def dog_rates(y, phi):
    s, e, i, v = y
    infection = 150 * s * i / (s + e + i + v)
    return [4000 - infection - (phi + 0.4) * s, infection - 16.4 * e, 16 * e - 118.4 * i, phi * s - 0.4 * v]


def dog_field(t, y, p):
    june = (t % 1 >= JUNE) & (t % 1 < JUNE + p.length)
    return dict(zip(y, dog_rates(list(y.values()), jnp.where(june, p.phi, 0.0)), strict=True))


dogs = rj.Model.from_vector_field(
    dog_field, {"S": 1e4, "E": 0, "I": 5, "V": 0}, {"phi": 440, "length": DAY}, ["E", "I"]
)


def stopped_at_each_switch(phi, length, years):
    y, edges = [1e4, 0, 5, 0], [0, *(year + JUNE + side for year in range(years) for side in (0, length)), years]
    for i, span in enumerate(itertools.pairwise(edges)):
        run = solve_ivp(
            lambda t, y, phi: dog_rates(y, phi), span, y, "LSODA", args=(phi * (i % 2),), rtol=1e-11, atol=1e-110
        )
        y = run.y[:, -1]
    return y


@pytest.mark.parametrize(("phi", "length"), [(440, DAY), (12, 1 / 12)])
def test_a_yearly_window_matches_scipy_whatever_the_output_times(phi, length):
    model, expected = dogs.replace(phi=phi, length=length), stopped_at_each_switch(phi, length, 20)
    for times in (np.linspace(0, 20, 21), np.r_[np.zeros(20), 20]):
        run = rj.simulate(model, times)
        assert_allclose([run[name][-1] for name in "SEIV"], expected, rtol=1e-5)


@pytest.mark.parametrize("method", ["explicit", "stiff"])
def test_a_flow_opens_into_an_empty_state(method):
    def flows(t, y, p):
        return {"imports": rj.Flow(None, "I", jnp.where(t > 3.4, p.k, 0.0)), "death": rj.Flow("I", None, 0.4 * y.I)}

    times = np.arange(11.0)
    run = rj.simulate(rj.Model(flows, {"I": 0}, {"k": 12}, ["I"]), times, solver=rj.Solver(method=method))
    assert_allclose(run["I"], 30 * (1 - np.exp(-0.4 * np.maximum(times - 3.4, 0))), rtol=1e-5)


# Each is a day or two wide, in a model that counts days, with its integral over 20 years.
SHAPES = {
    "gaussian": (lambda t, a: jnp.exp(-((t - a) ** 2)), np.sqrt(np.pi)),
    "product": (lambda t, a: jnp.exp(-(t - a - 100) * (t - a - 100)), np.sqrt(np.pi)),
    "sigmoids": (lambda t, a: jax.nn.sigmoid(30 * (t - a - 200)) * jax.nn.sigmoid(30 * (a + 201 - t)), 1),
    "table": (lambda t, a: jnp.interp(t - a, np.array([300.0, 301, 302]), np.array([0.0, 1, 0])), 1),
    "crest": (lambda t, a: 1.0 * (jnp.sin(2 * np.pi * t / 365) > 0.9999), 7300 * np.arccos(0.9999) / np.pi),
    "harmonics": (
        lambda t, a: 1.0 * (jnp.sin(2 * np.pi * t / 365) + jnp.cos(2 * np.pi * t / 365) > 0.9999 * np.sqrt(2)),
        7300 * np.arccos(0.9999) / np.pi,
    ),
    "heaviside": (lambda t, a: jnp.heaviside(t - a - 400, 0.5) - jnp.heaviside(t - a - 401, 0.5), 1),
    "tent": (lambda t, a: jax.nn.relu(1 - abs(t - a - 500)), 1),
    "cond": (lambda t, a: lax.cond(t > a + 600, lambda: jnp.where(t < a + 601, 1.0, 0.0), lambda: 0.0), 1),
    "index": (lambda t, a: jnp.array([0.0, 1, 0])[jnp.clip(t - a - 700, 0, 2).astype(int)], 1),
    "ramp": (lambda t, a: jnp.sqrt(jnp.clip(t - 50, 0, 1)) * (t < 51), 2 / 3),
}


@pytest.mark.filterwarnings("error::rabiesjax.model.doubts.ModelWarning")
@pytest.mark.parametrize("names", [list(SHAPES)[:4], list(SHAPES)[4:]])
def test_narrow_shapes_are_not_stepped_over(names, explicit):
    def flows(t, y, p):
        return {name: rj.Flow(None, name, SHAPES[name][0](t, p.a)) for name in names}

    run = rj.simulate(rj.Model(flows, dict.fromkeys(names, 0), {"a": 2664.5}, names, "day"), [7300], solver=explicit)
    assert {name: run[name][0] for name in names} == pytest.approx({name: SHAPES[name][1] for name in names}, rel=1e-6)


def campaign_flows(t, y, p):
    active = (t % 1 >= p.start) & (t % 1 < p.start + p.length) & (t > p.first)
    return {"doses": rj.Flow(None, "V", jnp.where(active, p.k * t, 0.0))}


campaigns = rj.Model(campaign_flows, {"V": 0}, {"start": 0.3, "length": DAY, "first": 5.0, "k": 200.0})


def doses(start, length, years=range(5, 20)):
    return sum(100 * ((year + start + length) ** 2 - (year + start) ** 2) for year in years)


def test_dates_have_derivatives_under_jit_and_vmap_even_where_they_tie(explicit):
    def total(values):
        model = campaigns.replace(**dict(zip(("start", "length", "first"), values, strict=True)))
        return rj.simulate(model, [5.0, 5.5, 20.0], solver=explicit)["V"][-1]

    # The first starts as a year does, and the second at an output, in the middle of a window.
    slopes = jax.jit(jax.vmap(jax.grad(total)))(np.array([[0.3, DAY, 5.0], [0.4, 0.2, 5.5]]))
    assert_allclose(slopes[0], [*jax.grad(doses, (0, 1))(0.3, DAY), 0], rtol=1e-6)
    later = np.array(jax.grad(doses, (0, 1))(0.4, 0.2, range(6, 20)))
    assert_allclose(slopes[1], [*(later + 200 * 5.6), -200 * 5.5], rtol=1e-6)


def test_a_date_has_a_second_derivative_and_one_beside_an_event(explicit):
    model = rj.Model(lambda t, y, p: {"in": rj.Flow(None, "V", t * (t**2 > p.a))}, {"V": 0}, {"a": 1.0})

    def total(a, date=None):
        events = [] if date is None else [rj.Pulse(date, "V", None, 0.5)]
        return rj.simulate(model.replace(a=a**3), [4.0], events, solver=explicit)["V"][0]

    assert jax.jit(jax.hessian(total))(1.5) == pytest.approx(-3 * 1.5)  # V = (16 - a^3) / 2
    assert jax.jit(jax.grad(total, (0, 1)))(1.5, 3.0) == pytest.approx((-0.75 * 1.5**2, -1.5))


def test_jumps_that_cannot_be_parted_have_no_derivative(explicit):
    model = rj.Model(lambda t, y, p: {"in": rj.Flow(None, "V", 1.0 * (t > 1 + p.a) + (t > 1))}, {"V": 0}, {"a": 0.0})
    slope = jax.jit(jax.jacfwd(lambda a: rj.simulate(model.replace(a=a), [2.0], solver=explicit)["V"][0]))
    assert slope(0.5) == pytest.approx(-1)
    assert np.isnan(slope(0.0))


def test_each_run_of_a_batch_has_its_own_switches():
    lengths = np.array([DAY, 0.1, 0.5])
    run = rj.simulate(campaigns.replace(length=lengths), [20.0], flows=["doses"])
    assert_allclose(run["doses"][:, 0], doses(0.3, lengths), rtol=1e-7)


def test_endless_switching_fails(explicit):
    model = rj.Model(lambda t, y, p: {"in": rj.Flow(None, "V", 1.0 * (t % 1e-9 < 5e-10))}, {"V": 0}, {})
    with pytest.raises(rj.ComputationError, match="too many steps"):
        rj.simulate(model, [1.0], solver=rj.Solver(max_steps=100, method="explicit"))


def test_stochastic_runs_see_a_window_and_a_bump():
    def flows(t, y, p):
        return campaign_flows(t, y, p) | {"bump": rj.Flow(None, "I", 5 / DAY * jnp.exp(-(((t - 7.7) / DAY) ** 2)))}

    runs = rj.simulate_stochastic(rj.Model(flows, {"V": 0, "I": 0}, dict(campaigns.parameters)), [9.0], runs=1000)
    for name, mean in {"V": doses(0.3, DAY, range(5, 9)), "I": 5 * np.sqrt(np.pi)}.items():
        assert runs[name].mean() == pytest.approx(mean, abs=4 * np.sqrt(mean / 1000))


def test_only_models_with_switches_are_cut():
    assert not any(model.equations.time.switches for model in (*rj.models.BUNDLED.values(), trend))
    assert campaigns.equations.time.switches


HIDDEN = """
import jax.numpy as jnp, rabiesjax as rj
m = rj.Model(lambda t, y, p: {"in": rj.Flow(None, "C", jnp.where(t > y.C, p.k, 0.5))}, {"C": 5}, {"k": 0.5})
"""


def test_a_switch_that_cannot_be_found_is_warned_of(tmp_path, capsys):
    (tmp_path / "hidden.py").write_text(HIDDEN)
    model = rj.load_model("hidden.py:m", tmp_path)
    with pytest.warns(ModelWarning, match="`Change`"):
        rj.simulate(model, [0.0, 1.0])
    assert main(["simulate", f"{tmp_path}/hidden.py:m", "--points", "2", "--json"]) == 0
    assert [notice["code"] for notice in json.loads(capsys.readouterr().out)["notices"]] == ["hidden_switch"]
    table = rj.CaseTable.from_arrays(np.arange(2010, 2015), {"cases": np.ones(5)})
    problem = rj.Problem(model, table, {"cases": {"flow": "in"}}, {"k": (0.1, 1)})
    assert "hidden_switch" in [notice.code for notice in caveats(problem)]


def test_a_while_loop_on_the_time_is_a_hidden_switch():
    def flows(t, y, p):
        return {"in": rj.Flow(None, "C", lax.while_loop(lambda x: x > 1, lambda x: x - 1, t))}

    assert rj.Model(flows, {"C": 0}, {}).equations.time.hidden == ("while",)
