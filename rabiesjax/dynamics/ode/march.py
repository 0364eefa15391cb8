"""Solving a system interval by interval with Diffrax. `integrate.py` makes this differentiable."""

import functools
from typing import NamedTuple, TypeAlias

import diffrax
import equinox.internal as eqxi
import jax
import jax.numpy as jnp
import numpy as np
import optimistix
from jax import lax
from jax.flatten_util import ravel_pytree

from rabiesjax.base.conventions import TIME_TOLERANCE
from rabiesjax.dynamics.ode.stepper import Controller, Extrapolation, Lockstep, StepState
from rabiesjax.dynamics.ode.system import Arrays, Cuts, Solver, System
from rabiesjax.dynamics.pieces import NO_PIECE, Piece
from rabiesjax.dynamics.status import Status
from rabiesjax.runtime.arrays import Count, Counts, Flag, Flags, Scalar, Vector
from rabiesjax.runtime.compiler import as_one_kernel, fold

_FREE_STEPS = 20  # for each interval or piece, on top of max_steps
_MOST_WITH_PIECES = 10  # times max_steps, so that endless switching ends


class Pace(NamedTuple):
    """For each interval, its length in the model's time and whether it must be solved.

    It only guides the steps, so no derivative flows through it.
    """

    length: Vector
    needed: Flags


class Marched(NamedTuple):
    ys: Arrays
    """The state at the end of each interval, before its jump; NaN from a failure on."""
    status: Counts
    steps: Counts


class _Arguments(NamedTuple):
    constants: Arrays
    interval: Arrays
    piece: Piece | None
    step_state: StepState


class _Carry(NamedTuple):
    """What one interval hands to the next. `step` is in the model's time."""

    y: Arrays
    step: Scalar
    credit: Scalar
    status: Count
    steps: Count


_History: TypeAlias = tuple[Counts, Counts, Arrays]
"""The status after each interval, the number of steps, and the states."""


def march(system: System, solver: Solver, pace: Pace, y0: Arrays, c: Arrays, xs: Arrays) -> Marched:
    if solver.method == "stiff":
        return _nan_after_failure(*_march(system, True, solver, pace, y0, c, xs))
    explicit = functools.partial(_march, system, False)
    explicit = functools.partial(as_one_kernel, explicit) if system.one_kernel else explicit
    first = explicit(solver, pace, y0, c, xs)
    if solver.method == "explicit":
        return _nan_after_failure(*first)
    failed = first[0][-1] != Status.OK

    def again() -> _History:
        second = _march(system, True, solver, pace, y0, c, xs, wanted=failed)
        return jax.tree.map(lambda new, old: jnp.where(failed, new, old), second, first)

    return _nan_after_failure(*lax.cond(eqxi.unvmap_any(failed), again, lambda: first))


def _nan_after_failure(statuses: Counts, steps: Counts, ys: Arrays) -> Marched:
    ok = statuses == Status.OK
    return Marched([jnp.where(ok.reshape(-1, *[1] * (y.ndim - 1)), y, jnp.nan) for y in ys], statuses[-1], steps)


def _march(
    system: System, stiff: bool, solver: Solver, pace: Pace, y0: Arrays, c: Arrays, xs: Arrays, wanted: Flag = True
) -> _History:
    span = jnp.maximum(fold(jnp.add, pace.length), 1e-300)
    # The stiff method solves linear systems, so it takes the state as one vector.
    pack, unpack = (lambda y: ravel_pytree(y)[0], ravel_pytree(y0)[1]) if stiff else (lambda y: y, lambda y: y)
    field = jax.jit(lambda s, y, c, x: pack(system.field(s, unpack(y), c, x)))
    error = jax.jit(lambda solver, *ys: system.error(solver, *map(unpack, ys)))
    term = diffrax.ODETerm(lambda s, y, args: field((s, args.piece), y, args.constants, args.interval))
    method: diffrax.AbstractSolver = Extrapolation()
    if stiff:
        newton = diffrax.VeryChord(rtol=solver.rtol, atol=solver.atol, norm=optimistix.max_norm)  # type: ignore[arg-type]
        method = diffrax.Kvaerno5(root_finder=newton, scan_kind="lax")

    def advance(carry: _Carry, length: Scalar, x: Arrays, piece: Piece | None = None) -> _Carry:
        y, step, credit, status, steps = carry
        empty = length <= TIME_TOLERANCE * span
        scaled = jnp.where(empty, 1.0, jnp.minimum(1.0, step / length))
        credit = jnp.where(wanted & (status == Status.OK), credit + _FREE_STEPS, -1.0)
        solution = diffrax.diffeqsolve(
            term,
            method,
            t0=0.0,
            t1=1.0,
            dt0=None,
            y0=pack(y),
            args=_Arguments(c, x, piece, StepState(scaled, credit, steps)),
            saveat=diffrax.SaveAt(controller_state=True),
            stepsize_controller=Controller(functools.partial(error, solver), solver.max_steps * length / span),
            adjoint=Lockstep(),
            max_steps=None,
            throw=False,
        )
        scaled, credit, steps = solution.controller_state
        failure = jnp.where(credit < 0, Status.TOO_MANY_STEPS, Status.NOT_FINITE)
        status = jnp.where((solution.stats["t"] >= 1) | (status != Status.OK), status, failure)
        y = system.without_noise(solver, unpack(solution.stats["y"]))
        return _Carry(y, jnp.where(empty, step, scaled * length), credit, status, steps)

    def by_pieces(cuts: Cuts, carry: _Carry, x: Arrays) -> _Carry:
        def one(state: tuple[_Carry, Piece, Flag]) -> tuple[_Carry, Piece, Flag]:
            carry, previous, done = state
            piece = cuts.following(previous, c, x)
            # In a batch, a run that is done waits for the others, and with no credit takes no steps.
            exhausted = done | (carry.steps > _MOST_WITH_PIECES * solver.max_steps)
            credit = jnp.where(exhausted, -np.inf, carry.credit)
            carry = carry._replace(y=cuts.enter((0.0, piece), carry.y, c, x), credit=credit)
            carry = advance(carry, piece.end - piece.start, x, piece)
            return carry, piece, piece.last | (carry.status != Status.OK)

        first: tuple[_Carry, Piece, Flag] = (carry, NO_PIECE, False)
        return lax.while_loop(lambda state: ~state[2], one, first)[0]

    def interval(carry: _Carry, inputs: tuple[Pace, Arrays]) -> tuple[_Carry, tuple[Count, Arrays]]:
        (length, needed), x = inputs

        def solved() -> _Carry:
            return advance(carry, length, x) if system.cuts is None else by_pieces(system.cuts, carry, x)

        end = lax.cond(eqxi.unvmap_any(needed), solved, lambda: carry)
        return end._replace(y=system.jump(end.y, x)), (end.status, end.y)

    # The stiff method is the last resort, so it gets its steps at once.
    # Where equations switch, a short stretch may need most of the steps.
    credit = solver.max_steps * (5.0 if stiff else 0.05 if system.cuts is None else 0.5)
    first = _Carry(y0, step=span, credit=credit, status=int(Status.OK), steps=0)
    last, history = lax.scan(interval, first, (pace, xs))
    statuses, ys = history
    return jnp.asarray(statuses), jnp.asarray(last.steps), ys
