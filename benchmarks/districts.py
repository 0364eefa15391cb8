"""Jobs on coupled districts: each of Ega's 12 states is an array, and dogs bite across borders by a mixing matrix."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import rabiesjax as rj
from benchmarks import checks, reference
from benchmarks import workload as w
from benchmarks.worker import Job


def _mixing(count: int) -> np.ndarray:
    """Dense, falling with distance, with rows that add up to one."""
    weights = np.exp(-2.0 * np.abs(np.subtract.outer(np.arange(count), np.arange(count))))
    return weights / weights.sum(axis=1, keepdims=True)


def _initial(count: int) -> np.ndarray:
    return w.INITIAL[:, None] * np.random.default_rng(0).uniform(0.5, 1.5, (12, count))


def _model(count: int) -> rj.Model:
    mixing = _mixing(count)

    def field(t: Any, y: Any, p: Any) -> dict[str, Any]:
        rates = w.derivatives([y[name] for name in w.STATES], [p[name] for name in w.NAMES], y.I_d @ mixing.T)
        return dict(zip(w.STATES, rates, strict=True))

    initial, parameters = zip(w.STATES, _initial(count), strict=True), zip(w.NAMES, w.PUBLISHED, strict=True)
    return rj.Model.from_vector_field(field, dict(initial), dict(parameters), [s for s in w.STATES if s[0] in "EI"])


def _tight(count: int, points: np.ndarray) -> np.ndarray:
    """Shape (states, points, districts, times)."""
    p, mixing = w.with_free(10 ** points.T[..., None]), _mixing(count)
    start = _initial(count)[:, None] * np.ones((len(points), 1), points.dtype)
    return reference.solve(lambda y: w.derivatives(y, p, y[6] @ mixing.T), start, w.OUTLOOK)


def solve(count: int) -> Job:
    """Forty years of every state."""
    model, right = _model(count), functools.cache(lambda: _tight(count, w.PUBLISHED_POINT[None])[:, 0].swapaxes(1, 2))

    def run() -> list[np.ndarray]:
        result = rj.simulate(model, w.OUTLOOK)
        return [np.asarray(result[name]) for name in w.STATES]

    return Job(run, lambda found: {"error": checks.close(np.array(found), right(), checks.STATES, "A state")})


def gradient(count: int) -> Job:
    """Of rabid people and livestock, added up over the years and districts, in the four free parameters."""
    model = _model(count)

    @jax.jit
    @jax.value_and_grad
    def burden(x: jax.Array) -> jax.Array:
        result = rj.simulate(model.replace(**dict(zip(w.FREE, 10**x, strict=True))), w.OUTLOOK)
        return jnp.sum(result["I_h"] + result["I_l"])

    @functools.cache
    def right() -> np.ndarray:
        return reference.value_and_gradient(lambda x: _tight(count, x)[w.OBSERVED_AT].sum((0, 2, 3)), w.PUBLISHED_POINT)

    return Job(
        lambda: jax.block_until_ready(burden(w.PUBLISHED_POINT)),
        lambda found: checks.value_and_gradient(np.r_[found], right()),
    )
