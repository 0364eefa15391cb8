"""Many local optimisations at once. The whole loop is one compiled program, shared by fits and profiles."""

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
from rabiesjax.engines.base import Score, lanes_of
from rabiesjax.inference.optimize.fisher_scoring import ScoringState, bounded_step, fisher_scoring
from rabiesjax.inference.quantities import Quantity
from rabiesjax.problem.objective import Objective
from rabiesjax.runtime import backend
from rabiesjax.runtime.arrays import Array, Count, Flag, Scalar, Vector
from rabiesjax.runtime.batching import Progress, gpu_block, map_blocks, map_chunks

SCORING = fisher_scoring()
_CLOSE_ENOUGH = 1e-3  # of the loss: a search that cannot go on, this near an optimum, has converged
_CPU_BLOCK = 32  # half of a plain run's, since the sensitivities must fit in the first-level cache too
_CPU_BLOCKS_PER_CHUNK = 8


class Outcome(enum.IntEnum):
    RUNNING = 0
    CONVERGED = 1
    STALLED = 2
    OUT_OF_ITERATIONS = 3
    TOO_MANY_STEPS = 4
    NOT_FINITE = 5

    @property
    def description(self) -> str:
        if self >= Outcome.TOO_MANY_STEPS:
            return f"failed: {Status[self.name].reason}"
        return ("running", "converged", "stalled: no step lowered the loss", "stopped at the iteration limit")[self]


class Tasks(NamedTuple):
    """Where each search starts and may go. `weight * (quantity - target)**2 / 2` is added to its loss."""

    start: Float[Array, "tasks free"]
    lower: Float[Array, "tasks free"]
    upper: Float[Array, "tasks free"]
    weight: Float[Array, " tasks"]
    target: Float[Array, " tasks"]
    inward: Float[Array, " tasks"]
    """How strongly its first steps lean towards the middle of the cube; see `fisher_scoring`."""

    @classmethod
    def free(cls, starts: Array) -> "Tasks":
        zeros = np.zeros(len(starts))
        lower, upper = np.zeros_like(starts), np.ones_like(starts)
        return cls(start=starts, lower=lower, upper=upper, weight=zeros, target=zeros, inward=zeros)

    @classmethod
    def scattered(cls, starts: np.ndarray) -> "Tasks":
        """Most starts lean inwards, which finds the best optimum more often. Every fourth does not, so that optima
        on a bound are still found and can be reported."""
        return cls.free(starts)._replace(inward=(np.arange(len(starts)) % 4 != 3).astype(float))


class Found(NamedTuple):
    """The best point of each search. `loss` and `curvature` leave out the pull towards a target."""

    point: Float[Array, "tasks free"]
    loss: Float[Array, " tasks"]
    curvature: Float[Array, "tasks free free"]
    quantity: Float[Array, " tasks"]
    quantity_slope: Float[Array, "tasks free"]
    outcome: Int[Array, " tasks"]
    iterations: Int[Array, " tasks"]


class Settings(NamedTuple):
    iterations: Count
    tolerance: Scalar
    """Stop once a Newton step would lower the loss by less than this."""
    with_quantity: Flag


class _Lane(NamedTuple):
    """One search in progress."""

    task: Tasks
    params: Vector
    """The point to try next, in the optimiser's own coordinates."""
    state: optax.OptState
    best: Found
    value: Array
    """The best loss, with the pull towards a target."""
    distance: Array
    """What a Newton step from the best point could still gain."""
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
    """Run the tasks. `quantity` is compiled in, and evaluated only `with_quantity`."""
    settings = Settings(np.int64(iterations), np.float64(tolerance), np.bool_(with_quantity))
    with backend.device_for(len(tasks.start)):
        block = lanes_of(objective.engine, _CPU_BLOCK)
        if backend.platform() == "cpu":
            capacity = block * (2 if hasattr(objective.engine, "lanes") else _CPU_BLOCKS_PER_CHUNK)
        else:
            capacity = block = gpu_block(len(tasks.start), block)
        shared = (objective, settings, quantity, optimizer, block)
        return map_chunks(search_chunk, tasks, *shared, capacity=capacity, progress=progress)


def evaluate_at(objective: Objective, points: Array, quantity: Quantity | None, with_quantity: bool = False) -> Found:
    """The loss and the curvature at each point.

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
    """The kernel. Each round drops the finished searches, and puts those with slow solves in the same block."""
    bounded = isinstance(jax.eval_shape(optimizer.init, tasks.start[0]), ScoringState)
    optimizer = optax.with_extra_args_support(optimizer)
    advance = functools.partial(_advance, objective, settings, quantity, optimizer, bounded)

    def begin(task: Tasks, real: Flag) -> _Lane:
        size, inf, zero = len(task.start), jnp.float64(jnp.inf), jnp.int64(0)
        params = task.start if bounded else _out_of_cube(jnp.clip(task.start, 1e-3, 1 - 1e-3))
        best = Found(
            point=task.start,
            loss=inf,
            curvature=jnp.zeros((size, size)),
            quantity=jnp.float64(jnp.nan),
            quantity_slope=jnp.zeros(size),
            outcome=jnp.where(real, Outcome.RUNNING, Outcome.STALLED),
            iterations=zero,
        )
        return _Lane(task, params, optimizer.init(params), best, value=inf, distance=inf, idle=zero, cost=zero)

    def one_round(lanes: _Lane) -> _Lane:
        running = lanes.best.outcome == Outcome.RUNNING
        order = jnp.argsort(jnp.where(running, -lanes.cost, 1))
        # The last block is filled with copies of the cheapest search, so that finished ones cannot slow it.
        taken = order[jnp.minimum(jnp.arange(len(order)), running.sum() - 1)]
        moved = map_blocks(advance, jax.tree.map(lambda leaf: leaf[taken], lanes), running.sum(), block)
        back = jnp.argsort(order)

        def put_back(new: Array, old: Array) -> Array:
            was_running = running.reshape(-1, *[1] * (old.ndim - 1))
            return jnp.where(was_running, new[back], old).astype(old.dtype)

        return jax.tree.map(put_back, moved, lanes)

    lanes = jax.vmap(begin)(tasks, jnp.arange(len(tasks.start)) < count)
    return lax.while_loop(lambda lanes: jnp.any(lanes.best.outcome == Outcome.RUNNING), one_round, lanes).best


def _advance(
    objective: Objective,
    settings: Settings,
    quantity: Quantity | None,
    optimizer: optax.GradientTransformationExtraArgs,
    bounded: bool,
    lane: _Lane,
) -> _Lane:
    """Evaluate one search's trial point, keep it if it is the best, and choose the next."""
    task = lane.task
    point = jnp.clip(lane.params, task.lower, task.upper) if bounded else _into_cube(lane.params)
    here = _evaluate(objective, point)
    level, slope = jnp.float64(0), jnp.zeros_like(point)
    if quantity is not None:
        measure = jax.value_and_grad(
            lambda point: quantity(objective.engine.process, objective.space.values(point, jnp))
        )
        level, slope = lax.cond(settings.with_quantity, measure, lambda _: (level, slope), point)
    miss = jnp.where(task.weight > 0, level - task.target, 0.0)
    pull = jnp.where(task.weight > 0, slope, 0.0)
    value = here.loss + task.weight * miss**2 / 2
    gradient = here.gradient + task.weight * miss * pull
    curvature = here.curvature + task.weight * jnp.outer(pull, pull)
    value = jnp.where(jnp.isfinite(value + gradient.sum()), value, jnp.inf)

    if bounded:
        extra = {"curvature": curvature, "lower": task.lower, "upper": task.upper, "inward": task.inward}
        update, state = optimizer.update(gradient, lane.state, point, value=value, **extra)
        params = point + update
    else:
        params, state = _unbounded_step(objective, optimizer, lane, value, gradient)

    # What a Newton step could still gain, within a tenth of the cube, says how near an optimum this is.
    ridged = curvature + jnp.diag(1e-13 * jnp.diag(curvature) + 1e-12)
    step = bounded_step(gradient, ridged, jnp.maximum(task.lower - point, -0.1), jnp.minimum(task.upper - point, 0.1))
    better = value < lane.value
    distance = jnp.where(better, -gradient @ step - step @ curvature @ step / 2, lane.distance)
    idle = jnp.where(value < lane.value - settings.tolerance, 0, lane.idle + 1)
    iterations = lane.best.iterations + 1
    gave_up = (idle >= (12 if bounded else 200)) | (iterations >= settings.iterations)
    outcome = jnp.select(
        [
            jnp.isinf(value) & jnp.isinf(lane.value),
            (distance < settings.tolerance) | (gave_up & (distance < _CLOSE_ENOUGH)),
            iterations >= settings.iterations,
            gave_up,
        ],
        [
            jnp.where(here.status == Status.TOO_MANY_STEPS, Outcome.TOO_MANY_STEPS, Outcome.NOT_FINITE),
            int(Outcome.CONVERGED),
            int(Outcome.OUT_OF_ITERATIONS),
            int(Outcome.STALLED),
        ],
        int(Outcome.RUNNING),
    )
    tried = Found(point, here.loss, here.curvature, level, slope, outcome, iterations)
    best = jax.tree.map(lambda new, old: jnp.where(better, new, old), tried, lane.best)
    return _Lane(
        task=task,
        params=params,
        state=state,
        best=best._replace(outcome=outcome, iterations=iterations),
        value=jnp.minimum(value, lane.value),
        distance=distance,
        idle=idle,
        cost=jnp.asarray(here.steps),
    )


_evaluate: Callable[[Objective, Vector], Score] = jax.jit(Objective.evaluate)


def _into_cube(params: Vector) -> Vector:
    """For optimisers that know no bounds. Unlike a sigmoid, it reaches a bound in a finite step."""
    return (1 + jnp.sin(params)) / 2


def _out_of_cube(point: Vector) -> Vector:
    return jnp.arcsin(2 * point - 1)


def _unbounded_step(
    objective: Objective, optimizer: optax.GradientTransformationExtraArgs, lane: _Lane, value: Array, gradient: Vector
) -> tuple[Vector, optax.OptState]:
    @jax.custom_jvp
    def loss(point: Vector) -> Array:
        return _evaluate(objective, point).loss

    @loss.defjvp
    def _(primals: tuple[Vector], tangents: tuple[Vector]) -> tuple[Array, Array]:
        here = _evaluate(objective, primals[0])
        return here.loss, here.gradient @ tangents[0]

    # The logarithm evens out gradients that differ by many orders of magnitude between a start and its optimum.
    def tamed(loss: Array) -> Array:
        return jnp.arcsinh(loss / 1000) * 1000

    gradient = gradient * jnp.cos(lane.params) / 2 * jax.grad(tamed)(value)
    extra = {"value": tamed(value), "grad": gradient, "value_fn": lambda params: tamed(loss(_into_cube(params)))}
    update, state = optimizer.update(gradient, lane.state, lane.params, **extra)
    failed = jnp.isinf(value)
    retreat = (lane.params + _out_of_cube(lane.best.point)) / 2
    state = jax.tree.map(lambda new, old: jnp.where(failed, old, new), state, lane.state)
    return jnp.where(failed, retreat, lane.params + update), state
