"""The kernel that runs one model. It is pure, and reports failure as a status."""

import dataclasses
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from rabiesjax.dynamics.ode.integrate import integrate, reads
from rabiesjax.dynamics.ode.march import Pace
from rabiesjax.dynamics.ode.system import Arrays, Cuts, Moment, Solver, System
from rabiesjax.dynamics.pieces import Piece, Switches
from rabiesjax.dynamics.timeline import Interval, build_timeline
from rabiesjax.dynamics.trajectory import Trajectory
from rabiesjax.model.curves import Curve
from rabiesjax.model.events import Event, Pulse
from rabiesjax.model.model import Model
from rabiesjax.model.values import Values
from rabiesjax.runtime.arrays import Numbers, Scalar, Times
from rabiesjax.runtime.compiler import fits_one_kernel
from rabiesjax.runtime.jaxprs import closure


def solve(
    model: Model,
    times: Times,
    events: tuple[Event, ...],
    solver: Solver,
    states: tuple[str, ...] | None = None,
    flows: tuple[str, ...] = (),
    begin: Scalar = 0.0,
) -> Trajectory:
    """One run, to sorted `times`, with events that have been through `checked_events`.

    It keeps `states` (all by default) and the totals of `flows`. States that these cannot depend on are not solved.
    The model's initial state holds at `begin`.
    """
    timeline = build_timeline(model, times, events, begin)
    states = model.states if states is None else states
    pulses = [event for event in events if isinstance(event, Pulse)]
    system, y0, c, xs = _flatten(model, timeline.intervals, pulses, flows)
    wanted = [model.states.index(name) for name in states] + list(range(len(model.states), len(y0)))
    read = reads(system, y0, c, xs) if len(wanted) < len(y0) else [frozenset()] * len(y0)
    kept = sorted(closure(wanted, lambda i: (j for j in read[i] if j < len(y0))))
    pace = Pace(timeline.intervals.length, timeline.needed)
    run = integrate(_restricted(system, y0, kept), solver, pace, [y0[i] for i in kept], c, xs)

    values = [run.ys[kept.index(i)] for i in wanted]
    levels, totals = values[: len(states)], values[len(states) : len(states) + len(flows)]
    if timeline.outputs is not None:
        period = jnp.searchsorted(timeline.outputs, jnp.arange(len(pace.length)))
        levels = [level[timeline.outputs] for level in levels]
        totals = [jax.ops.segment_sum(total, period, len(times), indices_are_sorted=True) for total in totals]
    return Trajectory(
        times=times,
        states=Values(zip(states, levels, strict=True), "state"),
        totals=Values(zip(flows, totals, strict=True), "flow"),
        status=run.status,
        steps=run.steps,
    )


def _flatten(
    model: Model, intervals: Interval, pulses: list[Pulse], flows: tuple[str, ...]
) -> tuple[System, Arrays, Arrays, Arrays]:
    """The model as a `System`. Each flow total is one more state, emptied after each interval to keep it precise."""
    names = model.states
    xs, interval_tree = jax.tree.flatten(intervals)
    usual = {name: value for name, value in model.parameters.items() if not isinstance(value, Curve)}
    c: Arrays = [jnp.asarray(value, np.float64) for value in usual.values()]
    y0: Arrays = [jnp.asarray(value, np.float64) for value in model.initial.values()]

    def rates(t: Scalar, y: Arrays, c: Arrays, x: Arrays) -> list[Numbers]:
        p = jax.tree.unflatten(interval_tree, x).parameters(Values(zip(usual, c, strict=True), "parameter"), t)
        state = dict(zip(names, y, strict=True))
        counted = model.flows(t, state, p) if flows else {}
        return [*model.vector_field(t, state, p).values(), *(counted[name].rate for name in flows)]

    def derivative(s: Scalar, y: Arrays, c: Arrays, x: Arrays) -> Arrays:
        interval = jax.tree.unflatten(interval_tree, x)
        return [interval.length * rate for rate in rates(interval.start + s * interval.length, y, c, x)]

    # Tracing once spares the model function later calls, and turns traced values that it closes over into constants.
    first = [jax.ShapeDtypeStruct(leaf.shape[1:], leaf.dtype) for leaf in xs]
    traced = jax.make_jaxpr(rates if model.equations.time.switches else derivative)(np.float64(0), y0, c, first)
    y0 += [jnp.zeros(total.shape) for total in traced.out_avals[len(names) :]]
    c += [jnp.asarray(value) for value in traced.consts]

    def field(moment: Moment, y: Arrays, c: Arrays, x: Arrays) -> Arrays:
        return jax.core.eval_jaxpr(traced.jaxpr, c[len(usual) :], moment[0], *y[: len(names)], *c[: len(usual)], *x)

    def jump(y: Arrays, x: Arrays) -> Arrays:
        state = dict(zip(names, y, strict=False))
        for pulse, fraction in zip(pulses, jax.tree.unflatten(interval_tree, x).pulses, strict=True):
            moved = fraction * state[pulse.source]
            state[pulse.source] = state[pulse.source] - moved
            if pulse.target is not None:
                state[pulse.target] = state[pulse.target] + moved
        return [*state.values(), *(jnp.zeros_like(total) for total in y[len(names) :])]

    infected = tuple(names.index(name) for name in model.infected)
    system = System(field, jump, tuple(range(len(y0))), infected, one_kernel=fits_one_kernel(traced.jaxpr))
    if not model.equations.time.switches:
        return system, y0, c, xs
    switches = Switches(lambda t, y, c, x: field((t, None), y, c, x), y0, (c, first), model.time_unit)
    system = _in_pieces(system, switches, lambda x: jax.tree.unflatten(interval_tree, x))
    return system, y0 + [jnp.zeros(())] * (len(system.parents) - len(y0)), switches.without_ties(c), xs


def _in_pieces(system: System, switches: Switches, interval_of: Callable[[Arrays], Interval]) -> System:
    """A system whose field takes the model's own time, cut into pieces that are each rescaled to [0, 1].

    If its switches can move, two more states hold how far the start and the end of the piece have moved. They are
    always zero, but their sensitivities are not, and so the dates of switches have derivatives like any other dates.
    """
    n = len(system.parents)

    def field(moment: Moment, y: Arrays, c: Arrays, x: Arrays) -> Arrays:
        (s, piece), interval = moment, interval_of(x)
        assert piece is not None, "a system with cuts is solved piece by piece"
        start_moved, end_moved = y[n:] or (0.0, 0.0)
        start = jnp.where(piece.first, interval.start, piece.start + start_moved)
        end = jnp.where(piece.last, interval.start + interval.length, piece.end + end_moved)
        rates = system.field((piece.inside(start + s * (end - start)), None), y, c, x)
        return [*((end - start) * rate for rate in rates), *map(jnp.zeros_like, y[n:])]

    def enter(moment: Moment, y: Arrays, c: Arrays, x: Arrays) -> Arrays:
        assert moment[1] is not None, "a system with cuts is solved piece by piece"
        return [*y[:n], y[-1], switches.movement(moment[1], (c, x))] if switches.movers else y

    def following(piece: Piece, c: Arrays, x: Arrays) -> Piece:
        return switches.following(piece, interval_of(x), (c, x))

    parents = tuple(range(n + 2 if switches.movers else n))
    return dataclasses.replace(system, field=field, parents=parents, cuts=Cuts(following, enter))


def _restricted(system: System, y0: Arrays, kept: list[int]) -> System:
    """The system for the states in `kept`, which depend on no others."""
    if len(kept) == len(y0):
        return system
    blanks = [np.zeros(value.shape) for value in y0]

    def whole(y: Arrays) -> Arrays:
        known = dict(zip(kept, y, strict=True))
        return [known.get(i, blank) for i, blank in enumerate(blanks)]

    def part(values: Arrays) -> Arrays:
        return [values[i] for i in kept]

    return dataclasses.replace(
        system.rewritten(lambda function: lambda moment, y, c, x: part(function(moment, whole(y), c, x))),
        jump=lambda y, x: part(system.jump(whole(y), x)),
        parents=tuple(range(len(kept))),
        infected=tuple(kept.index(i) for i in system.infected if i in kept),
    )


def solve_interval(model: Model, interval: Interval, solver: Solver, flows: tuple[str, ...]) -> tuple[Values, Values]:
    """The states at the end of one interval of a timeline, before its pulses, and the totals of `flows` over it.

    The model's initial state holds at the interval's start. All are NaN if the solve fails.
    """
    without_pulses = Interval(interval.start, interval.length, interval.curves, interval.changes, pulses=())
    intervals = jax.tree.map(lambda leaf: jnp.asarray(leaf)[None], without_pulses)
    system, y0, c, xs = _flatten(model, intervals, [], flows)
    run = integrate(system, solver, Pace(intervals.length, intervals.length > 0), y0, c, xs)
    ends = [values[0] for values in run.ys]
    states = Values(zip(model.states, ends, strict=False), "state")
    return states, Values(zip(flows, ends[len(model.states) :], strict=False), "flow")
