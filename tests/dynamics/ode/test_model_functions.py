"""Array-valued states, and the operations that a model function may use, in and out of the single CPU kernel."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import rabiesjax as rj
from rabiesjax.runtime.compiler import fits_one_kernel, fold

START = np.array([0.2, 0.4, 0.6])
MIXING = np.array([[2.0, 0.5, 0.0], [0.3, 1.0, 0.2], [0.0, 0.1, 3.0]])


def elementwise(t, x):
    functions = (
        *(jnp.abs, jnp.arctan, jnp.cos, jnp.cosh, lax.erf, jnp.exp, jnp.exp2, jnp.expm1, jnp.log, jnp.log1p),
        *(lax.logistic, lax.rsqrt, jnp.sign, jnp.sin, jnp.sinh, jnp.sqrt, jnp.square, jnp.tan, jnp.tanh),
        *(jnp.ceil, jnp.floor, lambda x: jnp.round(x / 9), lambda x: lax.clamp(0.0, lax.rem(x, 9.0), 9.0)),
    )
    chosen = jnp.where(((x > 0) & (t >= 0)) | ~jnp.isfinite(x), x**1.5, jnp.minimum(x, 0))
    return sum(f(x) for f in functions) / 20 + jnp.arctan2(x, 2.0) + chosen


def rearranging(t, x):
    moved = jnp.roll(x, 1) + x[::-1] + jnp.stack([x[0], x[2], x[1]]) + jnp.pad(x[1:], (1, 0)) + jnp.arange(3)
    parts = jnp.split(x, 3)[0] + jnp.unstack(x)[1] + jnp.outer(x, x).T.reshape(-1)[:3]
    return moved + parts + x[jnp.floor(x[0] / 9).astype(int)]


def library_calls(t, x):
    jax.debug.print("", ordered=False)
    looked_up = jnp.interp(t, jnp.array([0.0, 2.0]), jnp.array([1.0, 3.0]))
    return looked_up * jnp.linalg.solve(MIXING, x).at[0].add(jnp.sort(x)[-1]) + jax.nn.softplus(x)


@pytest.mark.internals("runtime.compiler")
@pytest.mark.parametrize(("term", "one_kernel"), [(elementwise, True), (rearranging, True), (library_calls, False)])
def test_operations_run_singly_and_under_vmap_and_grad(explicit, capfd, term, one_kernel):
    assert fits_one_kernel(jax.make_jaxpr(term)(0.0, START).jaxpr) == one_kernel
    field = jax.jit(lambda t, x, k: 0.05 * term(t, x) - k * x)
    model = rj.Model.from_vector_field(lambda t, y, p: {"x": field(t, y.x, p.k)}, {"x": START}, {"k": 1.0})

    def total(k):
        return rj.simulate(model.replace(k=k), [1.0], solver=explicit)["x"].sum()

    def expected(k):
        return solve_ivp(field, (0, 1), START, "DOP853", args=(k,), rtol=1e-11, atol=1e-13).y[:, -1].sum()

    assert total(1.0) == pytest.approx(expected(1.0), rel=1e-6)
    slopes = jax.jit(jax.vmap(jax.grad(total)))(np.ones(2))
    assert_allclose(slopes, (expected(1.0001) - expected(0.9999)) / 2e-4, rtol=1e-5)
    assert "simplifier" not in capfd.readouterr().err


def test_patches_with_a_matrix_product_batched_and_differentiated(explicit):
    size = 20
    mixing, start = np.random.default_rng(0).random((size, size)) / size, np.linspace(1, 2, size)

    def flows(t, y, p):
        return {"bite": rj.Flow(None, "I", p.beta * (p.mixing @ y.I))}

    model = rj.Model(flows, {"I": start}, {"beta": 1.0, "mixing": mixing})
    result = rj.simulate(model.replace(beta=[1, 2]), [1.0], flows=["bite"], solver=explicit)
    expected = np.array([[expm(beta * mixing) @ start] for beta in (1, 2)])
    assert_allclose(result["I"], expected, rtol=1e-6)
    assert_allclose(result["bite"], expected - start, rtol=1e-6)
    jacobian = jax.jit(jax.jacrev(lambda x: rj.simulate(model.replace(I=x), [1.0], solver=explicit)["I"][0]))
    assert_allclose(jacobian(start), expm(mixing), rtol=1e-5)


def test_large_constant_state_under_jit_vmap_and_grad(decay, explicit):
    start = np.linspace(0, 1, 5000)
    model = rj.Model(decay.equations.function, {"y": start}, {"k": 1.0})
    slope = jax.grad(lambda k: rj.simulate(model.replace(k=k), [1.0], solver=explicit)["y"].sum())
    assert_allclose(jax.jit(jax.vmap(slope))(np.ones(64)), -2500 / np.e, rtol=1e-6)


def test_thousands_of_output_times(decay, explicit):
    times = np.linspace(0, 1, 5000)
    assert_allclose(rj.simulate(decay, times, solver=explicit)["y"], np.exp(-times), rtol=1e-7)


@pytest.mark.parametrize("shape", [(), (1,), (7,), (6, 5)])
def test_fold_reaches_every_entry(shape):
    values = np.random.default_rng(0).random(shape)
    assert fold(np.add, values) == pytest.approx(values.sum())
