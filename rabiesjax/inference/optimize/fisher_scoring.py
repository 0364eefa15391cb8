"""Damped Fisher scoring with bounds, as an Optax transformation.

Fisher scoring is Newton's method with the Fisher information F in place of the Hessian of a negative log-likelihood.
F needs only first derivatives, and is never indefinite. Far from an optimum the quadratic model is poor, so the step is
damped, as in the method of Levenberg (1944) and Marquardt (1963):

    (F + damping * |gradient| * I) step = -gradient.

A small damping gives the Newton step, and a large one a short step straight downhill. Each update

1. compares the loss at the point just tried with the best so far, and goes back to the best if it is no lower;
2. changes the damping by how much of the promised decrease came true (Nielsen 1999, "Damping parameter in Marquardt's
   method");
3. solves for the next step within the bounds, by a few passes of an active-set method.

Every update is the same fixed work, so that many searches can run in one batch.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax

from rabiesjax.runtime.arrays import Array, Count, Matrix, Numbers, Scalar, Vector

_ACTIVE_SET_PASSES = 3  # Each stops at one more bound. A step that meets more is only shorter than it might be.
# Factors on the damping. They are judgements, which trade steps that are refused against steps that are timid.
_LEAST_FACTOR, _MOST_FACTOR = 0.15, 2.0  # after a step that lowered the loss
_FACTOR_AFTER_REFUSAL = 5.0
_TINY = 1e-300  # in place of a promise of 0, which could not be divided by

RELATIVE_RIDGE, ABSOLUTE_RIDGE = 1e-13, 1e-12
"""What is added to the diagonal of a curvature, a little above its rounding error, so that a singular one solves."""


class ScoringState(NamedTuple):
    """The best point so far with what is known there, and how far to trust the quadratic model."""

    params: Vector
    value: Array
    """The loss there."""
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
        is_pivot_row = jnp.arange(len(rows))[:, None] == i
        return jnp.where(is_pivot_row, pivot, rows - jnp.outer(rows[:, i], pivot))

    augmented = jnp.column_stack([matrix, vector])
    return jax.lax.fori_loop(0, len(vector), eliminate, augmented)[:, -1]


def _is_pressed(gradient: Vector, least: Vector, most: Vector) -> Array:
    """Which coordinates have no room to move downhill."""
    return ((least >= 0) & (gradient > 0)) | ((most <= 0) & (gradient < 0))


def bounded_step(gradient: Vector, matrix: Matrix, least: Vector, most: Vector) -> Vector:
    """A step that about minimises `gradient @ step + step @ matrix @ step / 2` within a box.

    It heads for the minimum until a coordinate meets its edge. That one is held there, and the others are solved for
    again.

    Args:
        gradient: Of the quadratic, at a step of 0.
        matrix: Its curvature, which is positive definite.
        least: The lowest step allowed in each coordinate, at most 0.
        most: The highest, at least 0.

    Returns:
        The step.
    """

    def one_pass(carry: tuple[jax.Array, jax.Array], _: None) -> tuple[tuple[jax.Array, jax.Array], None]:
        held, step = carry
        # A held coordinate's equation is replaced by one that keeps it as it is.
        system = jnp.where(held[:, None], jnp.eye(len(gradient)), matrix)
        wanted = _solve(system, jnp.where(held, step, -gradient))
        # Each coordinate has room for some share of the way there, and all go as far as the tightest allows.
        room = jnp.where(wanted > step, most - step, least - step)
        share = jnp.where(held | (wanted == step), jnp.inf, room / (wanted - step))
        reach = jnp.minimum(jnp.min(share), 1.0)
        blocked = share <= reach
        further = jnp.where(blocked, room, reach * (wanted - step))
        return (held | blocked, jnp.where(held, step, step + further)), None

    held = _is_pressed(gradient, least, most) | (least >= most)
    start = (jnp.asarray(held), jnp.zeros_like(gradient))
    (_, step), _ = jax.lax.scan(one_pass, start, length=_ACTIVE_SET_PASSES)
    return step


def fisher_scoring(largest_step: float = 0.25) -> optax.GradientTransformationExtraArgs:
    """An Optax optimiser that takes Levenberg-Marquardt steps on the Fisher information. It is the default of `fit`.

    A step that does not lower the loss, or lands where it is not finite, is taken back and the damping raised, so
    `state.params` is always the best finite point. The damping follows Nielsen (1999), "Damping parameter in
    Marquardt's method".

    Args:
        largest_step: The most that one step may change a coordinate. `fit` scales each parameter's range to 1.

    Returns:
        An optimiser of one vector, `params`. Its `update(gradient, state, params, ...)` takes these keywords:

        - `value` and `curvature`: the loss and its Fisher information at `params`.
        - `lower` and `upper`: optional bounds.
        - `inward`: with 1, the damping draws towards the middle of the bounds rather than towards the current point,
          until a step is refused. Among steps that fit equally well it then takes the least extreme, so fewer searches
          end on a distant bound. The pull fades with the gradient and moves no optimum.

    Examples:
        >>> import jax.numpy as jnp
        >>> import optax
        >>> import rabiesjax as rj
        >>> optimizer = rj.fisher_scoring()
        >>> x = jnp.array([0.9])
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
        is_first = jnp.isinf(state.value)
        better = value < state.value

        # Nielsen's factor is 1 where half of the promise came true, smaller above that and larger below.
        came_true = (state.value - value) / jnp.maximum(state.promised, _TINY)
        factor = jnp.clip(1 - (2 * came_true - 1) ** 3, _LEAST_FACTOR, _MOST_FACTOR)
        damping = state.damping * jnp.where(better, factor, _FACTOR_AFTER_REFUSAL)
        damping = jnp.where(is_first, 1.0, damping)

        # The next step starts from the best point, which may not be the one just tried.
        best = jnp.where(better, params, state.params)
        value = jnp.where(better, value, state.value)
        gradient = jnp.where(better, gradient, state.gradient)
        curvature = jnp.where(better, curvature, state.curvature)

        # Far from an optimum the loss is huge, so the damping is relative to the gradient, and fades with it.
        least, most = lower - best, upper - best
        movable = ~_is_pressed(gradient, least, most)
        ridge = damping * jnp.linalg.norm(gradient * movable) + RELATIVE_RIDGE * jnp.diag(curvature) + ABSOLUTE_RIDGE

        # The ridge is a spring towards the best point. This moves its anchor to the middle of the bounds.
        refused = state.refused | ~better
        stays_anchored = refused | ~jnp.isfinite(lower + upper)
        lean = jnp.where(stays_anchored, 0.0, inward * ridge * (best - (lower + upper) / 2))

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
