"""A user's own jit, vmap and derivatives through `simulate`."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import rabiesjax as rj

pytestmark = pytest.mark.internals("dynamics.ode.march", "dynamics.ode.solve", "runtime.backend")

E = np.exp(-1)


@pytest.fixture(scope="module")
def end(decay, explicit):
    """y(1) as a function of k."""
    return lambda k: rj.simulate(decay.replace(k=k), [1.0], solver=explicit)["y"][..., 0]


@pytest.mark.parametrize(
    ("transformations", "expected"),
    [
        ([jax.jit], E),
        ([jax.grad], -E),
        ([jax.jacfwd], -E),
        ([jax.hessian], 0.36788),
        ([jax.jit, jax.grad, jax.grad, jax.jit], E),
        ([jax.jacfwd, jax.grad, jax.jacfwd, jax.jit], -E),
    ],
)
def test_transformations_and_their_nestings(end, transformations, expected):
    for transformation in transformations:
        end = transformation(end)
    assert end(1.0) == pytest.approx(expected, rel=1e-5)


def test_vmap_inside_and_outside_grad(end):
    rates = jnp.array([0.0, 1.0, 2.0])
    assert_allclose(jax.vmap(jax.grad(end))(rates), -np.exp(-rates), rtol=1e-6)
    assert_allclose(jax.grad(lambda k: jax.vmap(end)(k).sum())(rates), -np.exp(-rates), rtol=1e-6)


def test_gradient_through_a_batch(end):
    rates = jnp.linspace(0, 2, 3)
    assert_allclose(jax.jit(jax.grad(lambda k: end(k).sum()))(rates), -np.exp(-rates), rtol=1e-6)


@pytest.mark.parametrize("rate", [-1e4, np.nan])
def test_failure_gives_nan_and_never_a_zero_gradient(end, rate):
    assert np.isnan(jax.grad(end)(rate))
    assert np.isnan(jax.jacfwd(end)(rate))


def test_gradient_in_a_zero_initial_value_at_an_equilibrium(sir, explicit):
    def infected(start):
        return rj.simulate(sir.replace(S=1000, I=start), [50.0], solver=explicit)["I"][0]

    assert jax.grad(infected)(0.0) == pytest.approx(np.exp(0.2 * 50), rel=1e-5)


def test_gradient_in_the_whole_model(decay, explicit):
    gradient = jax.grad(lambda model: rj.simulate(model, [1.0], solver=explicit)["y"][0])(decay)
    assert (gradient.initial.y, gradient.parameters.k) == pytest.approx((E, -E), rel=1e-6)


def test_gradient_in_the_output_times(decay, explicit):
    times = jnp.array([2.0, 0.0, 1.0, 1.0])
    found = jax.jit(jax.jacrev(lambda t: rj.simulate(decay, t, solver=explicit)["y"]))(times)
    assert_allclose(found, np.diag(-np.exp(-times)), atol=1e-6)


@pytest.mark.parametrize("start", [1.0, [1.0, 1.0]], ids=["single", "batch"])
def test_model_function_that_closes_over_a_traced_value(explicit, start):
    def end(k):
        model = rj.Model.from_vector_field(lambda t, y, p: {"y": -k * y.y}, {"y": 1.0}, {})
        return rj.simulate(model.replace(y=start), [1.0], solver=explicit)["y"].mean()

    assert jax.grad(end)(1.0) == pytest.approx(-E, rel=1e-6)
    assert_allclose(jax.vmap(end)(jnp.array([1.0, 2.0])), [E, E**2], rtol=1e-6)


@pytest.fixture(scope="module")
def stiff_gradient(relaxation):
    return jax.jit(jax.value_and_grad(lambda x, k: rj.simulate(relaxation.replace(slow=x, k=k), [1.0])["fast"][0]))


def test_stiff_run_needs_no_option_under_jit_and_grad(stiff_gradient):
    assert stiff_gradient(2.0, 1e8) == pytest.approx((2 * E, E), rel=1e-6)


def test_gradient_has_no_host_callback(stiff_gradient):
    assert "callback" not in stiff_gradient.lower(2.0, 1e8).as_text()


def test_solve_lowers_for_cuda_with_both_methods(decay):
    run = jax.jit(lambda k: rj.simulate(decay.replace(k=k), [1.0])["y"])
    assert "callback" not in jax.export.export(run, platforms=["cuda"])(1.0).mlir_module()


def test_gradient_lowers_for_cuda(stiff_gradient):
    assert jax.export.export(stiff_gradient, platforms=["cuda"])(2.0, 1e8).platforms == ("cuda",)
