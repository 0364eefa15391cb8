"""Solving a system interval by interval with Diffrax. `integrate.py` makes this differentiable."""

import functools
from typing import Any, NamedTuple

import diffrax
import equinox.internal as eqxi
import jax
import jax.numpy as jnp
import optimistix
from jax import lax
from jax.flatten_util import ravel_pytree

from rabiesjax.core.jaxprs import as_one_kernel, fold
from rabiesjax.core.stepper import Controller, Extrapolation
from rabiesjax.core.system import Arrays, Solver, Status, System

_FREE_STEPS = 20  # for each interval, on top of max_steps


class Pace(NamedTuple):
    """For each interval, its length in the model's time and whether it must be solved.

    It only guides the steps, so no derivative flows through it.
    """

    length: Any
    needed: Any


class Run(NamedTuple):
    ys: Arrays
    """The state at the end of each interval, before its jump; NaN from a failure on."""
    status: Any
    steps: Any


class _Arguments(NamedTuple):
    constants: Arrays
    interval: Arrays
    allowance: Any


def march(system: System, solver: Solver, pace: Pace, y0: Arrays, c: Arrays, xs: Arrays) -> Run:
    if solver.method == "stiff":
        return _march(system, True, solver, pace, y0, c, xs)
    explicit = functools.partial(_march, system, False)
    run = as_one_kernel(explicit, solver, pace, y0, c, xs) if system.one_kernel else explicit(solver, pace, y0, c, xs)
    if solver.method == "explicit":
        return run
    failed = run.status != Status.OK

    def again() -> Run:
        second = _march(system, True, solver, Pace(pace.length, pace.needed & failed), y0, c, xs)
        return jax.tree.map(lambda new, old: jnp.where(failed, new, old), second, run)

    return lax.cond(eqxi.unvmap_any(failed), again, lambda: run)


def _march(system: System, stiff: bool, solver: Solver, pace: Pace, y0: Arrays, c: Arrays, xs: Arrays) -> Run:
    span = jnp.maximum(fold(jnp.add, pace.length), 1e-300)
    pack, unpack = (lambda y: ravel_pytree(y)[0], ravel_pytree(y0)[1]) if stiff else (lambda y: y, lambda y: y)
    field = jax.jit(lambda s, y, c, x: pack(system.field(s, unpack(y), c, x)))
    error = jax.jit(lambda solver, *ys: system.error(solver, *map(unpack, ys)))
    term = diffrax.ODETerm(lambda s, y, args: field(s, y, args.constants, args.interval))
    method: diffrax.AbstractSolver = Extrapolation()
    if stiff:
        newton = diffrax.VeryChord(rtol=solver.rtol, atol=solver.atol, norm=optimistix.max_norm)
        method = diffrax.Kvaerno5(root_finder=newton)

    def interval(carry: Any, inputs: Any) -> Any:
        y, step, credit, status, steps = carry
        (length, needed), x = inputs
        empty = length <= 1e-9 * span
        scaled = jnp.where(empty, 1.0, jnp.minimum(1.0, step / length))
        # Diffrax applies `nextafter` to the end a hundred times. Without the barrier, XLA moves a batch's broadcast
        # through that chain one link per pass, and logs errors about being stuck.
        end = lax.optimization_barrier(jnp.where(needed & (status == Status.OK), 1.0, 0.0))
        solution = diffrax.diffeqsolve(
            term,
            method,
            t0=0.0,
            t1=end,
            dt0=None,
            y0=pack(y),
            args=_Arguments(c, x, (scaled, credit + _FREE_STEPS)),
            saveat=diffrax.SaveAt(controller_state=True),
            stepsize_controller=Controller(functools.partial(error, solver), solver.max_steps * length / span),
            adjoint=diffrax.ForwardMode(),
            max_steps=None,
            throw=False,
        )
        ended = jnp.where(
            solution.result == diffrax.RESULTS.max_steps_reached, Status.TOO_MANY_STEPS, Status.NOT_FINITE
        )
        status = jnp.where(solution.result == diffrax.RESULTS.successful, status, ended)
        scaled, credit, reached = solution.controller_state
        y = system.without_noise(solver, unpack(reached))
        y = [jnp.where(status == Status.OK, value, jnp.nan) for value in y]
        step = jnp.where(empty, step, scaled * length)
        return (system.jump(y, x), step, credit, status, steps + solution.stats["num_steps"]), y

    # The stiff method is the last resort, so it gets its steps at once.
    credit = solver.max_steps * (5.0 if stiff else 0.05)
    (_, _, _, status, steps), ys = lax.scan(interval, (y0, span, credit, int(Status.OK), 0), (pace, xs))
    return Run(ys, status, steps)
