"""A run whose gradient is found in reverse mode, at a cost that does not grow with the number of inputs."""

import diffrax
import jax
import jax.numpy as jnp
from jax import lax

from rabiesjax.dynamics.ode.system import Solver
from rabiesjax.dynamics.status import Status
from rabiesjax.dynamics.timeline import Interval, build_timeline
from rabiesjax.dynamics.trajectory import Trajectory
from rabiesjax.model.events import Event, Pulse
from rabiesjax.model.model import Model
from rabiesjax.model.values import Values
from rabiesjax.runtime.arrays import Scalar, Times

_CHECKPOINTS = 32  # in an interval
_State = tuple[dict[str, jax.Array], dict[str, jax.Array]]
"""The states, and the totals of some flows."""


def solve_in_reverse_mode(
    model: Model, times: Times, events: tuple[Event, ...], solver: Solver, flows: tuple[str, ...]
) -> Trajectory:
    """As `solve`, by Diffrax's Dopri8 with its checkpointed adjoint. The model may not be stiff, nor switch."""
    timeline = build_timeline(model, times, events)
    pulses = [event for event in events if isinstance(event, Pulse)]
    at_first = model.flows(0.0, model.initial, model.parameters) if flows else {}
    no_totals = {name: jnp.zeros_like(at_first[name].rate, dtype=float) for name in flows}

    def field(s: Scalar, y: _State, given: tuple[Model, Interval]) -> _State:
        (model, interval), t = given, given[1].start + s * given[1].length
        parameters, state = interval.parameters(model.parameters, t), model.initial | y[0]
        counted = model.flows(t, state, parameters) if flows else {}
        rates = (
            dict(model.vector_field(t, state, parameters)),
            {name: counted[name].rate + no_totals[name] for name in flows},
        )
        return jax.tree.map(lambda rate: interval.length * rate, rates)

    def one_interval(
        state: dict[str, jax.Array], interval: Interval
    ) -> tuple[dict[str, jax.Array], tuple[_State, jax.Array, jax.Array]]:
        run = diffrax.diffeqsolve(
            diffrax.ODETerm(field),  # type: ignore[arg-type]
            diffrax.Dopri8(),
            t0=0.0,
            t1=1.0,
            dt0=0.1,
            y0=(state, no_totals),
            args=(model, interval),
            stepsize_controller=diffrax.PIDController(rtol=solver.rtol, atol=solver.atol),
            adjoint=diffrax.RecursiveCheckpointAdjoint(_CHECKPOINTS),
            throw=False,
        )
        reached, totals = jax.tree.map(lambda leaf: leaf[-1], run.ys)
        after = dict(reached)
        for pulse, fraction in zip(pulses, interval.pulses, strict=True):
            moved = fraction * after[pulse.source]
            after[pulse.source] -= moved
            if pulse.target is not None:
                after[pulse.target] += moved
        return after, ((reached, totals), jnp.asarray(run.result == diffrax.RESULTS.successful), run.stats["num_steps"])

    start: dict[str, jax.Array] = {name: jnp.asarray(value, dtype=float) for name, value in model.initial.items()}
    outputs, solved, steps = lax.scan(one_interval, start, timeline.intervals)[1]
    states, totals = jax.tree.map(lambda leaf: leaf * jnp.where(solved.all(), 1.0, jnp.nan), outputs)
    if timeline.outputs is not None:
        period = jnp.searchsorted(timeline.outputs, jnp.arange(len(solved)))
        states = {name: values[timeline.outputs] for name, values in states.items()}
        totals = {name: jax.ops.segment_sum(values, period, len(times)) for name, values in totals.items()}
    return Trajectory(
        times=times,
        states=Values(states, "state"),
        totals=Values(totals, "flow"),
        status=jnp.where(solved.all(), Status.OK, Status.TOO_MANY_STEPS),
        steps=steps.sum(),
    )
