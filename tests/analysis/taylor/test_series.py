"""The Taylor series and how long it holds."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import brentq

import rabiesjax as rj
from rabiesjax.analysis.taylor.power_series import Terms, run_on_series
from tests.analysis.examples import PUBLISHED


def test_the_series_printed_by_eze():
    found = rj.taylor_series(PUBLISHED["eze"], 2)
    assert found.coefficients["S_h"] == pytest.approx([430, -3109.346, 14410.2486], abs=5e-5)
    assert found.fails
    assert 0.01 < found.holds_until < 0.1


def test_a_high_order_and_its_reach():
    """y' = -y^2 gives 1 / (1 + t), whose series is off by t^(n+1) / (1 + t)."""
    model = rj.Model.from_vector_field(lambda t, y, p: {"y": -(y.y**2)}, {"y": np.ones(2)}, {})
    found = rj.taylor_series(model, 30)
    assert found.coefficients["y"][:, 1] == pytest.approx((-1.0) ** np.arange(31))
    assert found.holds_until == pytest.approx(brentq(lambda t: t**31 / (1 + t) - 0.01, 0, 1), rel=2e-4)
    assert found([0.25])["y"] == pytest.approx(np.full((1, 2), 0.8))
    assert not rj.taylor_series(model.replace(y=np.zeros(2)), 1).fails
    with pytest.raises(rj.InputError, match="1 or more"):
        rj.taylor_series(model, 0)


def series_of(function, start, length):
    program = jax.make_jaxpr(function)(np.float64(start))
    return run_on_series(program, [Terms(np.r_[start, 1, np.zeros(length - 2)])], length)[0].array


@pytest.mark.internals("analysis.taylor.power_series")
@pytest.mark.parametrize(
    "function",
    [
        lambda t: jnp.exp(jnp.sin(t)) / jnp.sqrt(t) + jnp.cos(t) * jnp.log(t) + t**1.5 + t**-2,
        lambda t: jnp.tanh(t) + jax.nn.sigmoid(-t) + jnp.log1p(t) * jnp.expm1(t) + jnp.arctan(t) + abs(-t),
        lambda t: (jnp.stack([t, t * t]) @ np.eye(2)[::-1]) @ jnp.where(t > 0, t + np.arange(2), 0.0) + t % 0.5,
    ],
)
def test_operations_against_repeated_differentiation(function):
    expected, derivative = [], function
    for k in range(4):
        expected.append(derivative(0.7) / math.factorial(k))
        derivative = jax.jacfwd(derivative)
    assert series_of(function, 0.7, 4) == pytest.approx(np.array(expected), rel=1e-12)


@pytest.mark.internals("analysis.taylor.power_series")
def test_a_kink_is_passed_forwards_and_an_unknown_operation_is_named():
    assert list(series_of(lambda t: jnp.maximum(t, 0) + jnp.where(t > 0, t * t, 0), 0.0, 3)) == [0, 1, 1]
    with pytest.raises(rj.ComputationError, match="'erf'"):
        series_of(jax.lax.erf, 0.5, 3)
