"""Derivatives of a solve, in every mode and to any order, with no adjoint to choose.

The solver's loop is never differentiated. A derivative solves the system again together with its sensitivity
equations, which autodiff derives from the vector field. The result is linear in the tangents, so JAX can transpose it
for `grad`; and the larger system goes through the same rule, which gives Hessians.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_derivatives import SymbolicZero

from rabiesjax.dynamics.ode.march import Marched, Pace, march
from rabiesjax.dynamics.ode.system import Arrays, Moment, Solver, StateFunction, System
from rabiesjax.dynamics.pieces import NO_PIECE
from rabiesjax.dynamics.status import Status
from rabiesjax.runtime.arrays import Array, Counts, Scalar
from rabiesjax.runtime.jaxprs import closure, dependencies

_Primals: TypeAlias = tuple[Solver, Pace, Arrays, Arrays, Arrays]
"""The arguments of `integrate` that follow the system."""
_ByPosition: TypeAlias = dict[int, Array]

_MOST_ARRAYS = 100  # beyond this, an array per sensitivity takes too long to compile


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def integrate(system: System, solver: Solver, pace: Pace, y0: Arrays, c: Arrays, xs: Arrays) -> Marched:
    return march(system, solver, pace, y0, c, xs)


def reads(system: System, y0: Arrays, c: Arrays, xs: Arrays) -> list[frozenset[int]]:
    """For each entry of the state, the positions in `y0 + c` that its derivative or its jump may depend on."""
    x = [jax.ShapeDtypeStruct(leaf.shape[1:], leaf.dtype) for leaf in xs]
    moment = (0.0, None if system.cuts is None else NO_PIECE)

    def changes(y: Arrays, c: Arrays, x: Arrays, moment: Moment) -> list[Arrays]:
        entering = [] if system.cuts is None else system.cuts.enter(moment, y, c, x)
        return [system.field(moment, y, c, x), system.jump(y, x), entering]

    inputs_read, n = dependencies(jax.make_jaxpr(changes)(y0, c, x, moment).jaxpr), len(y0)
    return [frozenset(j for used in inputs_read[i::n] for j in used if j < n + len(c)) for i in range(n)]


class _Group(NamedTuple):
    """Directions of differentiation that are solved together."""

    inputs: list[int]
    """Positions in `y0 + c` that they start from."""
    live: list[int]
    """The states that they can reach."""
    stacked: bool
    """Whether they share arrays with a leading axis, or are a single direction."""


def _groups(system: System, y0: Arrays, c: Arrays, xs: Arrays, varied: list[int]) -> list[_Group]:
    inputs = y0 + c
    read = reads(system, y0, c, xs)

    def reached(sources: list[int]) -> list[int]:
        reachable = closure(sources, lambda j: (i for i, used in enumerate(read) if j in used))
        return sorted(i for i in reachable if i < len(y0))

    single = [_Group([j], live, False) for j in varied if (live := reached([j]))]
    varied = [group.inputs[0] for group in single]
    if all(inputs[j].ndim == 0 for j in varied) and sum(len(group.live) for group in single) <= _MOST_ARRAYS:
        return single
    return [_Group(varied, reached(varied), True)]


def _push(function: Callable[[Arrays], Arrays], at: Arrays, tangents: _ByPosition, group: _Group) -> Arrays:
    """The derivative of the group's live outputs, where only the inputs in `tangents` move."""

    def moved(values: _ByPosition) -> Arrays:
        result = function([values.get(j, value) for j, value in enumerate(at)])
        return [result[i] for i in group.live]

    def one(tangents: _ByPosition) -> Arrays:
        return jax.jvp(moved, ({j: at[j] for j in tangents},), (tangents,))[1]

    return jax.vmap(one)(tangents) if group.stacked else one(tangents)


def _with_sensitivities(system: System, states: int, constants: int, groups: list[_Group]) -> System:
    """The system followed by each group's sensitivities. The groups' seeds for `c` follow `c`."""

    def split(y: Arrays) -> list[_ByPosition]:
        rest = iter(y[states:])
        return [{i: next(rest) for i in group.live} for group in groups]

    def extended(function: StateFunction, moment: Moment, y: Arrays, c: Arrays, x: Arrays) -> Arrays:
        def usual(inputs: Arrays) -> Arrays:
            return function(moment, inputs[:states], inputs[states:], x)

        at, seeds = y[:states] + c[:constants], iter(c[constants:])
        result = usual(at)
        for group, tangents in zip(groups, split(y), strict=True):
            result += _push(usual, at, tangents | {j: next(seeds) for j in group.inputs if j >= states}, group)
        return result

    def jump(y: Arrays, x: Arrays) -> Arrays:
        result = system.jump(y[:states], x)
        for group, tangents in zip(groups, split(y), strict=True):
            result += _push(lambda y: system.jump(y, x), y[:states], tangents, group)
        return result

    parents = system.parents + tuple(system.parents[i] for group in groups for i in group.live)
    larger = system.rewritten(lambda function: functools.partial(extended, function), lambda c, x: (c[:constants], x))
    return dataclasses.replace(larger, jump=jump, parents=parents)


def _moving(tangents: Arrays) -> _ByPosition:
    return {j: tangent for j, tangent in enumerate(tangents) if type(tangent) is not SymbolicZero}


def _by_sensitivities(system: System, primals: _Primals, tangents: Arrays) -> tuple[Marched, Arrays]:
    solver, pace, y0, c, xs = primals
    inputs, n = y0 + c, len(y0)
    groups = _groups(system, y0, c, xs, varied=list(_moving(tangents)))
    more_y: Arrays = []
    more_c: Arrays = []
    weights = []
    for group in groups:
        # Sensitivities are to relative changes, which puts them on the scale of their states for error control.
        scales: Arrays = [lax.stop_gradient(jnp.where(inputs[j] == 0, 1.0, jnp.abs(inputs[j]))) for j in group.inputs]
        steps = [tangents[j] / scale for j, scale in zip(group.inputs, scales, strict=True)]
        if group.stacked:
            sizes = [scale.size for scale in scales]
            columns = np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1], axis=1)
            scales = [column.reshape(-1, *s.shape) * s for column, s in zip(columns, scales, strict=True)]
        seeds = dict(zip(group.inputs, scales, strict=True))
        weights.append(jnp.concatenate([step.ravel() for step in steps]) if group.stacked else steps[0])
        more_y += [seeds.get(i, jnp.zeros(weights[-1].shape + y0[i].shape)) for i in group.live]
        more_c += [seeds[j] for j in group.inputs if j >= n]

    run = integrate(_with_sensitivities(system, n, len(c), groups), solver, pace, y0 + more_y, c + more_c, xs)
    changes: Arrays = [jnp.zeros_like(y) for y in run.ys[:n]]
    sensitivities = iter(run.ys[n:])
    for group, weight in zip(groups, weights, strict=True):
        for i in group.live:
            sensitivity = next(sensitivities)
            changes[i] += jnp.tensordot(sensitivity, weight, (1, 0)) if group.stacked else sensitivity * weight
    return run._replace(ys=run.ys[:n]), changes


def _by_intervals(system: System, primals: _Primals, tangents: Arrays) -> tuple[Marched, Arrays]:
    """Chain the intervals' own Jacobians. The cost does not grow with the number of dates, knots or controls."""
    solver, pace, y0, c, xs = primals
    inputs, n, m = y0 + c + xs, len(y0), len(c)
    # Within one interval, what belongs to it counts among the constants, and the jump is made outside.
    single = system.rewritten(lambda f: lambda moment, y, c, _: f(moment, y, c[:m], c[m:]), lambda c, _: (c[:m], c[m:]))
    single = dataclasses.replace(single, jump=lambda y, _: y)
    length = lax.stop_gradient(pace.length)
    share = (length + jnp.mean(length)) / jnp.maximum(jnp.sum(length), 1e-300)

    def chained(varied: _ByPosition) -> tuple[Arrays, tuple[Counts, Counts]]:
        values = [varied.get(j, value) for j, value in enumerate(inputs)]

        def interval(y: Arrays, current: tuple[Pace, Scalar, Arrays]) -> tuple[Arrays, Marched]:
            own_pace, own_share, x = current
            own_solver = dataclasses.replace(solver, max_steps=solver.max_steps * jnp.maximum(own_share, 0.25))
            run = integrate(single, own_solver, jax.tree.map(lambda v: v[None], own_pace), y, values[n : n + m] + x, [])
            y = [saved[0] for saved in run.ys]
            return system.jump(y, x), run._replace(ys=y)

        _, runs = lax.scan(interval, values[:n], (pace, share, values[n + m :]))
        first_failure = jnp.argmax(runs.status != Status.OK)
        return runs.ys, (runs.status[first_failure], jnp.sum(runs.steps))

    moving = _moving(tangents)
    ys, changes, (status, steps) = jax.jvp(chained, ({j: inputs[j] for j in moving},), (moving,), has_aux=True)
    return Marched(ys, status, steps), changes


def _integrate_jvp(system: System, primals: _Primals, tangents: _Primals) -> tuple[Marched, Marched]:
    _, dpace, dy0, dc, dxs = tangents
    if type(dpace.length) is not SymbolicZero:  # An empty interval changes no state, but its length has a derivative.
        solver, pace, y0, c, xs = primals
        primals = (solver, Pace(pace.length, jnp.ones_like(pace.needed)), y0, c, xs)
    if _moving(dxs):
        run, changes = _by_intervals(system, primals, dy0 + dc + dxs)
    else:
        run, changes = _by_sensitivities(system, primals, dy0 + dc)
    none = np.zeros((), jax.dtypes.float0)
    return run, Marched(changes, none, none)


integrate.defjvp(_integrate_jvp, symbolic_zeros=True)
