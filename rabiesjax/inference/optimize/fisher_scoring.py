"""Damped Fisher scoring with bounds, as an Optax transformation."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax

from rabiesjax.runtime.arrays import Array, Count, Matrix, Numbers, Scalar, Vector


class ScoringState(NamedTuple):
    """The best point so far with what is known there, and how far to trust the quadratic model."""

    params: Vector
    value: Array
    gradient: Vector
    curvature: Matrix
    damping: Array
    promised: Array
    """The decrease that the quadratic model promised for the step being tried."""
    refused: Array
    """Whether a step has ever been taken back."""


def _solve(matrix: Matrix, vector: Vector) -> Vector:
    """Gauss-Jordan elimination. A positive definite matrix needs no pivoting, even with rows made trivial.

    LAPACK is not used: two batched calls at once can each wait for ever for the other's threads on a CPU.
    """

    def eliminate(i: Count, rows: jax.Array) -> jax.Array:
        pivot = rows[i] / rows[i, i]
        return jnp.where(jnp.arange(len(rows))[:, None] == i, pivot, rows - jnp.outer(rows[:, i], pivot))

    return jax.lax.fori_loop(0, len(vector), eliminate, jnp.column_stack([matrix, vector]))[:, -1]


def bounded_step(gradient: Vector, matrix: Matrix, least: Vector, most: Vector) -> Vector:
    """A step between `least` and `most` that about minimises `gradient @ step + step @ matrix @ step / 2`.

    A coordinate that would leave its range is held at the edge, and the others are solved for again.
    """
    held = ((least >= 0) & (gradient > 0)) | ((most <= 0) & (gradient < 0)) | (least >= most)

    def attempt(carry: tuple[jax.Array, jax.Array], _: None) -> tuple[tuple[jax.Array, jax.Array], None]:
        held, step = carry
        system = jnp.where(held[:, None], jnp.eye(len(gradient)), matrix)
        wanted = _solve(system, jnp.where(held, step, -gradient))
        room = jnp.where(wanted > step, most - step, least - step)
        share = jnp.where(held | (wanted == step), jnp.inf, room / (wanted - step))
        reach = jnp.minimum(jnp.min(share), 1.0)
        blocked = share <= reach
        further = jnp.where(blocked, room, reach * (wanted - step))
        return (held | blocked, jnp.where(held, step, step + further)), None

    (_, step), _ = jax.lax.scan(attempt, (jnp.asarray(held), jnp.zeros_like(gradient)), length=3)
    return step


def fisher_scoring(largest_step: float = 0.25) -> optax.GradientTransformationExtraArgs:
    """Levenberg-Marquardt steps on the Fisher information: `(F + damping I) step = -gradient`.

    `params` is a vector. Call `update(gradient, state, params, value=, curvature=, lower=, upper=)` with the loss
    and its curvature at `params`. A step that does not lower the loss, or lands where it is not finite, is taken back
    and the damping raised, so `state.params` is always the best finite point. The damping follows Nielsen (1999),
    "Damping parameter in Marquardt's method".

    With `inward=1` the damping draws towards the middle of the bounds rather than towards the current point, until a
    step is refused. Among steps that fit equally well it then takes the least extreme, so fewer searches end on a
    distant bound. The pull fades with the gradient and moves no optimum.

    >>> optimizer, x = fisher_scoring(), jnp.array([0.9])
    >>> state = optimizer.init(x)
    >>> for _ in range(20):
    ...     step, state = optimizer.update(x - 0.5, state, x, value=(x[0] - 0.5) ** 2 / 2, curvature=jnp.eye(1))
    ...     x = optax.apply_updates(x, step)
    >>> round(float(state.params[0]), 6)
    0.5
    """

    def init(params: Vector) -> ScoringState:
        return ScoringState(
            params=params,
            value=jnp.float64(jnp.inf),
            gradient=jnp.zeros(len(params)),
            curvature=jnp.eye(len(params)),
            damping=jnp.float64(1),
            promised=jnp.float64(0),
            refused=jnp.bool_(False),
        )

    def update(
        gradient: Vector,
        state: ScoringState,
        params: Vector,
        *,
        value: Array,
        curvature: Matrix,
        lower: Numbers = -jnp.inf,
        upper: Numbers = jnp.inf,
        inward: Scalar = 0.0,
        **_: object,
    ) -> tuple[Vector, ScoringState]:
        first = jnp.isinf(state.value)
        better = value < state.value
        gain = (state.value - value) / jnp.maximum(state.promised, 1e-300)
        # Far from an optimum the loss is huge, so the damping is relative to the gradient, and fades with it.
        damping = state.damping * jnp.where(better, jnp.clip(1 - (2 * gain - 1) ** 3, 0.15, 2.0), 5.0)
        damping = jnp.where(first, 1.0, damping)
        best, value, gradient, curvature = jax.tree.map(
            lambda new, old: jnp.where(better, new, old), (params, value, gradient, curvature), tuple(state[:4])
        )
        least, most = lower - best, upper - best
        movable = ~(((least >= 0) & (gradient > 0)) | ((most <= 0) & (gradient < 0)))
        ridge = damping * jnp.linalg.norm(gradient * movable) + 1e-13 * jnp.diag(curvature) + 1e-12
        refused = state.refused | ~better
        lean = jnp.where(refused | ~jnp.isfinite(lower + upper), 0.0, inward * ridge * (best - (lower + upper) / 2))
        step = bounded_step(
            gradient + lean,
            curvature + jnp.diag(ridge),
            jnp.maximum(least, -largest_step),
            jnp.minimum(most, largest_step),
        )
        promised = -gradient @ step - step @ curvature @ step / 2
        target = jnp.clip(best + step, lower, upper)
        return target - params, ScoringState(best, value, gradient, curvature, damping, promised, refused)

    return optax.GradientTransformationExtraArgs(init, update)  # type: ignore[arg-type]
