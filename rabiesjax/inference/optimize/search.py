"""Many local optimisations at once. The whole loop is one compiled program, shared by fits and profiles.

Searches move in the *unit cube*, in which each free number runs from 0 at its lower bound to 1 at its upper one, in
logs where it is positive. The *loss* is minus the log-likelihood plus the priors' penalty. Each search minimises

    loss(point) + weight * (quantity(point) - target) ** 2 / 2

within a box of its own. A fit uses the whole cube and a weight of 0. A profile closes one side of the box to hold a
parameter, or uses the second term as a *spring* that holds a derived number, such as the reproduction number. A box
that is closed on all sides only evaluates its point. So none of these needs a program of its own.

In each round, every running search evaluates one trial point and has its optimiser choose the next. The default is
damped Fisher scoring. A search has converged when a Newton step from its best point would gain next to nothing, a test
that does not depend on the units of the parameters.

Searches are evaluated in *blocks* that go in lockstep, so a block is as slow as its slowest solve. Each round therefore
drops the finished searches, and sorts the others by what their last solve cost.
"""

import enum
import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import lax
from jaxtyping import Float, Int

from rabiesjax.dynamics.status import Status
from rabiesjax.engines.base import Score, is_costly, lanes_of
from rabiesjax.inference.optimize.fisher_scoring import (
    ABSOLUTE_RIDGE,
    RELATIVE_RIDGE,
    ScoringState,
    bounded_step,
    fisher_scoring,
)
from rabiesjax.inference.quantities import Quantity
from rabiesjax.problem.objective import Objective
from rabiesjax.runtime import backend
from rabiesjax.runtime.arrays import Array, Count, Flag, Matrix, Scalar, Vector
from rabiesjax.runtime.batching import Progress, gpu_block, map_blocks, map_chunks

SCORING = fisher_scoring()
"""The default optimiser. It is made once, since another instance would compile the search again."""

# When a search ends.
_CLOSE_ENOUGH = 1e-3  # of the loss: a search that cannot go on, with no more than this to gain, has converged
_NEWTON_REACH = 0.1  # of the cube. The test's step goes no further, or a nearly flat direction would promise too much.
_IDLE_SCORING_STEPS = 12  # without progress. So many refusals raise the damping 1e8 times, so no more would help.
_IDLE_OTHER_STEPS = 200  # An optimiser with momentum may go uphill for long.

# Optimisers that know no bounds.
_OFF_THE_BOUND = 1e-3  # of the cube: where they start instead of on a bound, at which their gradient would be 0
_HUGE_LOSS = 1000  # above which they see its logarithm

# Batches on a CPU. A chunk is what one core takes at a time: a larger one sorts better, and is shared out less evenly.
_CPU_BLOCK = 32  # half of a plain run's, since the sensitivities must fit in the first-level cache too
_CPU_BLOCKS_PER_CHUNK = 8
_COSTLY_BLOCKS_PER_CHUNK = 2  # for an engine that names its own `lanes`, whose searches are few and slow


class Outcome(enum.IntEnum):
    """How a search ended. From `TOO_MANY_STEPS` on, the model could not be solved at its start."""

    RUNNING = 0
    CONVERGED = 1
    STALLED = 2
    OUT_OF_ITERATIONS = 3
    TOO_MANY_STEPS = 4
    NOT_FINITE = 5

    @property
    def description(self) -> str:
        """In words for a user."""
        if self >= Outcome.TOO_MANY_STEPS:
            return f"failed: {Status[self.name].reason}"
        return ("running", "converged", "stalled: no step lowered the loss", "stopped at the iteration limit")[self]


class Tasks(NamedTuple):
    """Where each search starts, the box that it stays in, and its spring. Each array has a row for each search."""

    start: Float[Array, "tasks free"]
    lower: Float[Array, "tasks free"]
    upper: Float[Array, "tasks free"]
    weight: Float[Array, " tasks"]
    """The stiffness of the spring on the derived quantity, or 0 for none."""
    target: Float[Array, " tasks"]
    """The level of that quantity towards which the spring pulls."""
    inward: Float[Array, " tasks"]
    """How strongly its first steps lean towards the middle of the cube; see `fisher_scoring`."""

    @classmethod
    def free(cls, starts: Array) -> "Tasks":
        """Plain searches of the whole cube, from these points."""
        zeros = np.zeros(len(starts))
        lower, upper = np.zeros_like(starts), np.ones_like(starts)
        return cls(start=starts, lower=lower, upper=upper, weight=zeros, target=zeros, inward=zeros)

    @classmethod
    def scattered(cls, starts: np.ndarray) -> "Tasks":
        """Searches of the whole cube from arbitrary points.

        Most lean inwards, which finds the best optimum more often. Every fourth does not, so that optima on a bound are
        still found and can be reported.
        """
        leans_inward = np.arange(len(starts)) % 4 != 3
        return cls.free(starts)._replace(inward=leans_inward.astype(float))


class Found(NamedTuple):
    """The best point of each search, with what is known there. `loss` and `curvature` leave out the spring."""

    point: Float[Array, "tasks free"]
    loss: Float[Array, " tasks"]
    curvature: Float[Array, "tasks free free"]
    """The Fisher information, with the priors' curvature."""
    quantity: Float[Array, " tasks"]
    """The level of the derived quantity, if it was asked for."""
    quantity_slope: Float[Array, "tasks free"]
    """Its gradient in the cube."""
    outcome: Int[Array, " tasks"]
    """An `Outcome`."""
    iterations: Int[Array, " tasks"]


class Settings(NamedTuple):
    """The arguments of `search` that are passed as arrays, so that a change to them compiles nothing."""

    iterations: Count
    tolerance: Scalar
    with_quantity: Flag


class _Lane(NamedTuple):
    """One search in progress."""

    task: Tasks
    params: Vector
    """The point to try next, in the optimiser's own coordinates."""
    state: optax.OptState
    best: Found
    value: Array
    """The best loss, with the spring."""
    left_to_gain: Array
    """By a Newton step from the best point."""
    idle: Array
    """Iterations since the loss last fell."""
    cost: Array
    """Of the last run, in the solver's steps."""


def search(
    objective: Objective,
    tasks: Tasks,
    quantity: Quantity | None = None,
    *,
    optimizer: optax.GradientTransformation = SCORING,
    iterations: int = 200,
    tolerance: float = 1e-9,
    with_quantity: bool = False,
    progress: Progress | None = None,
) -> Found:
    """Run local searches, spread over the cores or the GPU.

    Args:
        objective: The loss on the unit cube.
        tasks: The searches.
        quantity: A derived number for the springs. It is compiled in, whether or not it is used.
        optimizer: Any Optax optimiser. Only Fisher scoring heeds the tasks' boxes; others move in the whole cube.
        iterations: The most that one search may take.
        tolerance: A search stops once a Newton step would lower its loss by less than this.
        with_quantity: Whether to evaluate the quantity, as springs need.
        progress: Is told how many searches are done.

    Returns:
        The best point of each search, in the order of the tasks.
    """
    settings = Settings(np.int64(iterations), np.float64(tolerance), np.bool_(with_quantity))
    with backend.device_for(len(tasks.start)):
        block = lanes_of(objective.engine, _CPU_BLOCK)
        if backend.platform() != "cpu":
            capacity = block = gpu_block(len(tasks.start), block)
        elif is_costly(objective.engine):
            capacity = block * _COSTLY_BLOCKS_PER_CHUNK
        else:
            capacity = block * _CPU_BLOCKS_PER_CHUNK
        shared = (objective, settings, quantity, optimizer, block)
        return map_chunks(search_chunk, tasks, *shared, capacity=capacity, progress=progress)


def evaluate_at(objective: Objective, points: Array, quantity: Quantity | None, with_quantity: bool = False) -> Found:
    """The loss and the curvature at each of these points of the cube, and `with_quantity` that quantity's level.

    They come from searches that cannot move, so with the fit's own `quantity` nothing more is compiled.
    """
    tasks = Tasks.free(points)._replace(lower=points, upper=points)
    return search(objective, tasks, quantity, iterations=1, with_quantity=with_quantity)


def search_chunk(
    tasks: Tasks,
    count: Count,
    objective: Objective,
    settings: Settings,
    quantity: Quantity | None,
    optimizer: optax.GradientTransformation,
    block: int,
) -> Found:
    """The kernel of `search`. It runs the first `count` tasks, `block` at a time. The other tasks are padding."""
    is_scoring = isinstance(jax.eval_shape(optimizer.init, tasks.start[0]), ScoringState)
    optimizer = optax.with_extra_args_support(optimizer)
    advance = functools.partial(_advance, objective, settings, quantity, optimizer, is_scoring)

    def begin(task: Tasks, is_real: Flag) -> _Lane:
        size, inf, zero = len(task.start), jnp.float64(jnp.inf), jnp.int64(0)
        params = task.start if is_scoring else _out_of_cube(jnp.clip(task.start, _OFF_THE_BOUND, 1 - _OFF_THE_BOUND))
        best = Found(
            point=task.start,
            loss=inf,
            curvature=jnp.zeros((size, size)),
            quantity=jnp.float64(jnp.nan),
            quantity_slope=jnp.zeros(size),
            outcome=jnp.where(is_real, Outcome.RUNNING, Outcome.STALLED),
            iterations=zero,
        )
        return _Lane(task, params, optimizer.init(params), best, value=inf, left_to_gain=inf, idle=zero, cost=zero)

    def any_running(lanes: _Lane) -> Array:
        return jnp.any(lanes.best.outcome == Outcome.RUNNING)

    def one_round(lanes: _Lane) -> _Lane:
        running = lanes.best.outcome == Outcome.RUNNING
        order = jnp.argsort(jnp.where(running, -lanes.cost, 1))  # the costliest first, and the finished ones last
        # The last block is filled with copies of the cheapest search, so that finished ones cannot slow it.
        taken = order[jnp.minimum(jnp.arange(len(order)), running.sum() - 1)]
        sorted_lanes = jax.tree.map(lambda leaf: leaf[taken], lanes)
        advanced = map_blocks(advance, sorted_lanes, running.sum(), block)
        unsort = jnp.argsort(order)

        def put_back(new: Array, old: Array) -> Array:
            was_running = running.reshape(-1, *[1] * (old.ndim - 1))
            return jnp.where(was_running, new[unsort], old).astype(old.dtype)

        return jax.tree.map(put_back, advanced, lanes)

    lanes = jax.vmap(begin)(tasks, jnp.arange(len(tasks.start)) < count)
    return lax.while_loop(any_running, one_round, lanes).best


def _advance(
    objective: Objective,
    settings: Settings,
    quantity: Quantity | None,
    optimizer: optax.GradientTransformationExtraArgs,
    is_scoring: bool,
    lane: _Lane,
) -> _Lane:
    """Evaluate one search's trial point, keep it if it is the best, and choose the next."""
    task = lane.task
    point = jnp.clip(lane.params, task.lower, task.upper) if is_scoring else _into_cube(lane.params)
    here = _evaluate(objective, point)
    level, slope = _quantity_at(objective, quantity, point, settings.with_quantity)

    # Add the spring, with the Gauss-Newton form of its curvature. Without one, a NaN quantity must do no harm.
    miss = jnp.where(task.weight > 0, level - task.target, 0.0)
    pull = jnp.where(task.weight > 0, slope, 0.0)
    value = here.loss + task.weight * miss**2 / 2
    gradient = here.gradient + task.weight * miss * pull
    curvature = here.curvature + task.weight * jnp.outer(pull, pull)
    value = jnp.where(jnp.isfinite(value + gradient.sum()), value, jnp.inf)

    if is_scoring:
        extra = {"curvature": curvature, "lower": task.lower, "upper": task.upper, "inward": task.inward}
        update, state = optimizer.update(gradient, lane.state, point, value=value, **extra)
        params = point + update
    else:
        params, state = _unbounded_step(objective, optimizer, lane, value, gradient)

    newton_gain = _newton_gain(task, point, gradient, curvature)
    better = value < lane.value
    left_to_gain = jnp.where(better, newton_gain, lane.left_to_gain)
    idle = jnp.where(value < lane.value - settings.tolerance, 0, lane.idle + 1)
    iterations = lane.best.iterations + 1
    patience = _IDLE_SCORING_STEPS if is_scoring else _IDLE_OTHER_STEPS
    gave_up = (idle >= patience) | (iterations >= settings.iterations)

    never_solved = jnp.isinf(value) & jnp.isinf(lane.value)
    converged = (left_to_gain < settings.tolerance) | (gave_up & (left_to_gain < _CLOSE_ENOUGH))
    out_of_iterations = iterations >= settings.iterations
    failure = jnp.where(here.status == Status.TOO_MANY_STEPS, Outcome.TOO_MANY_STEPS, Outcome.NOT_FINITE)
    outcome = jnp.select(
        [never_solved, converged, out_of_iterations, gave_up],
        [failure, int(Outcome.CONVERGED), int(Outcome.OUT_OF_ITERATIONS), int(Outcome.STALLED)],
        default=int(Outcome.RUNNING),
    )

    tried = Found(point, here.loss, here.curvature, level, slope, outcome, iterations)
    best = jax.tree.map(functools.partial(jnp.where, better), tried, lane.best)
    return _Lane(
        task=task,
        params=params,
        state=state,
        best=best._replace(outcome=outcome, iterations=iterations),
        value=jnp.minimum(value, lane.value),
        left_to_gain=left_to_gain,
        idle=idle,
        cost=jnp.asarray(here.steps),
    )


# Under `jit` the model is traced once, however often a line search evaluates it.
_evaluate: Callable[[Objective, Vector], Score] = jax.jit(Objective.evaluate)


def _quantity_at(objective: Objective, quantity: Quantity | None, point: Vector, wanted: Flag) -> tuple[Array, Vector]:
    """The quantity's level and its gradient in the cube. They are 0, and cost nothing, unless `wanted`."""
    zeros = jnp.float64(0), jnp.zeros_like(point)
    if quantity is None:
        return zeros

    def level_at(point: Vector) -> Scalar:
        return quantity(objective.engine.process, objective.space.values(point, jnp))

    return lax.cond(wanted, jax.value_and_grad(level_at), lambda _: zeros, point)


def _newton_gain(task: Tasks, point: Vector, gradient: Vector, curvature: Matrix) -> Array:
    """What an undamped step within the task's box would gain, by the quadratic model. It is 0 at an optimum."""
    ridged = curvature + jnp.diag(RELATIVE_RIDGE * jnp.diag(curvature) + ABSOLUTE_RIDGE)
    least = jnp.maximum(task.lower - point, -_NEWTON_REACH)
    most = jnp.minimum(task.upper - point, _NEWTON_REACH)
    step = bounded_step(gradient, ridged, least, most)
    return -gradient @ step - step @ curvature @ step / 2


def _into_cube(params: Vector) -> Vector:
    """For optimisers that know no bounds. Unlike a sigmoid, the sine reaches a bound in a finite step."""
    return (1 + jnp.sin(params)) / 2


def _out_of_cube(point: Vector) -> Vector:
    return jnp.arcsin(2 * point - 1)


def _tamed(loss: Array) -> Array:
    """The loss while it is small, and its logarithm when it is huge.

    That evens out gradients, which differ by many orders of magnitude between a start and its optimum.
    """
    return jnp.arcsinh(loss / _HUGE_LOSS) * _HUGE_LOSS


def _unbounded_step(
    objective: Objective, optimizer: optax.GradientTransformationExtraArgs, lane: _Lane, value: Array, gradient: Vector
) -> tuple[Vector, optax.OptState]:
    """Any other optimiser's next trial, and its state. `value` and `gradient` are the last trial's, in the cube."""

    # A line search, as in L-BFGS, differentiates the loss by itself. This hands it the objective's own gradient.
    @jax.custom_jvp
    def loss(point: Vector) -> Array:
        return _evaluate(objective, point).loss

    @loss.defjvp
    def _(primals: tuple[Vector], tangents: tuple[Vector]) -> tuple[Array, Array]:
        here = _evaluate(objective, primals[0])
        return here.loss, here.gradient @ tangents[0]

    def tamed_loss(params: Vector) -> Array:
        return _tamed(loss(_into_cube(params)))

    gradient = gradient * jnp.cos(lane.params) / 2 * jax.grad(_tamed)(value)  # the chain rule, for `tamed_loss`
    extra = {"value": _tamed(value), "grad": gradient, "value_fn": tamed_loss}
    update, state = optimizer.update(gradient, lane.state, lane.params, **extra)

    # Where the model could not be solved, the optimiser forgets the trial and goes halfway back to the best point.
    failed = jnp.isinf(value)
    retreat = (lane.params + _out_of_cube(lane.best.point)) / 2
    state = jax.tree.map(functools.partial(jnp.where, failed), lane.state, state)
    return jnp.where(failed, retreat, lane.params + update), state
