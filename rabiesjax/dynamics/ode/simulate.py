"""`simulate`: run a model, or a batch of them."""

import dataclasses
import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from rabiesjax.base.errors import ComputationError, InputError, check_name
from rabiesjax.base.limits import refuse_beyond_memory
from rabiesjax.dynamics.ode.solve import solve
from rabiesjax.dynamics.ode.system import Solver
from rabiesjax.dynamics.status import Status
from rabiesjax.dynamics.trajectory import Trajectory
from rabiesjax.model.doubts import HIDDEN_SWITCH, warn_of
from rabiesjax.model.events import Event, Pulse, checked_events
from rabiesjax.model.flows import as_number
from rabiesjax.model.model import Model
from rabiesjax.model.routes import routes_of
from rabiesjax.runtime.arrays import ByName, Times
from rabiesjax.runtime.backend import is_staging, is_traced
from rabiesjax.runtime.batching import batch_map
from rabiesjax.runtime.cluster import spread_over
from rabiesjax.runtime.compiler import compiled

if TYPE_CHECKING:
    from distributed import Client

_solve = compiled(solve, static_argnums=(4, 5))


class _Request(NamedTuple):
    """What to solve for, once it has been checked. The times are sorted."""

    times: Times
    events: tuple[Event, ...]
    states: tuple[str, ...] | None
    flows: tuple[str, ...]


def simulate(
    model: Model,
    times: ArrayLike,
    events: Iterable[Event] = (),
    *,
    states: Iterable[str] | None = None,
    flows: Iterable[str] = (),
    solver: Solver | None = None,
    client: "Client | None" = None,
) -> Trajectory:
    """Solve a model's differential equations.

    It is pure, and works under `jit`, `vmap`, `grad`, `jacfwd` and `hessian`. There, and in a batch, a run that fails
    is NaN and is marked in `.status`.

    Args:
        model: One model, or a batch from `model.replace` with arrays.
        times: When to report the states, in the model's unit. Time 0 is the initial state.
        events: Any `Pulse` and `Change` events.
        states: The states to keep; by default all.
        flows: The flows to total between consecutive times, which must then increase.
        solver: The tolerances and method; by default `Solver()`.
        client: A Dask client over which to spread a batch.

    Returns:
        The states and totals at those times.

    Raises:
        ComputationError: A single run failed, outside any JAX transformation.

    Examples:
        >>> run = rj.simulate(rj.models.ega, [0, 1, 2])
        >>> [round(float(rabid)) for rabid in run["I_d"]]
        [4000, 2740, 2921]
    """
    if not isinstance(model, Model):
        raise InputError(f"simulate needs a Model, such as rabiesjax.models.ega, not {model!r}.")
    times = checked_times(times)
    xp = jnp if is_traced(times) else np
    events = checked_events(events, model, xp.max(times))
    states = None if states is None else checked_names(states, model.states, "state")
    flows = checked_names(flows, [link.name for link in model.links], "flow")
    if states == () and not flows:
        raise InputError("`states` is empty, so there is nothing to simulate. Name a state or a flow.")
    if not isinstance(solver, Solver | None):
        raise InputError(f"`solver` must be a Solver, such as Solver(method='stiff'), not {solver!r}.")
    solver = jax.tree.map(lambda value: as_number(value, "A solver setting"), (solver or Solver()).checked())
    order = xp.argsort(times, stable=True)
    shuffled = xp is jnp or bool((np.diff(times) < 0).any())
    if shuffled and flows and xp is np:
        raise InputError("Totals of flows run from one time to the next, so the times must increase. Sort them.")

    check_memory(model, model.batch_size or 1, times, events, states, flows)
    warn_of(model, HIDDEN_SWITCH)
    request = _Request(times[order], events, states, flows)
    if is_traced(model, times, events, solver) or is_staging():
        result = _run(model, solver, request)
    else:
        with spread_over(client):
            result = _run_with_retry(model, solver, request)
    if shuffled:
        axis = 0 if model.batch_size is None else 1
        back = xp.argsort(order)
        levels, totals = jax.tree.map(lambda leaf: jnp.take(leaf, back, axis), (result.states, result.totals))
        result = dataclasses.replace(result, states=levels, totals=totals)
    return dataclasses.replace(result, times=times)


def checked_times(times: ArrayLike) -> Times:
    """The output times as a float vector."""
    times = as_number(times, "A time to simulate (time 0 is the initial state)", (0, np.inf))
    if times.ndim > 1 or times.size == 0:
        raise InputError("`times` must be a list of one or more times, such as [0, 1, 2].")
    return times.reshape(-1)


def checked_names(names: Iterable[str], valid: Iterable[str], kind: str) -> tuple[str, ...]:
    names = (names,) if isinstance(names, str) else tuple(dict.fromkeys(names))
    for name in names:
        check_name(name, valid, kind)
    return names


def numbers_per_time(model: Model, states: Iterable[str] | None = None, flows: Iterable[str] = ()) -> int:
    """About how many numbers one run gives at each time."""
    first = model.split_batch()[1]
    of_states = sum(np.size(first.initial[name]) for name in (first.states if states is None else states))
    return of_states + sum(math.prod(routes_of(first)[name].shape) for name in flows)


def numbers_at_work(model: Model, times: Times, events: tuple[Event, ...], flows: tuple[str, ...]) -> int:
    """While a run is being solved, it holds every state at every output and event."""
    dates = sum(len(event.times) if isinstance(event, Pulse) else 2 * len(event.starts) for event in events)
    return numbers_per_time(model, None, flows) * (len(times) + dates)


def check_memory(
    model: Model,
    runs: int,
    times: Times,
    events: tuple[Event, ...],
    states: tuple[str, ...] | None,
    flows: tuple[str, ...],
) -> None:
    refuse_beyond_memory(numbers_at_work(model, times, events, flows), "One run", "Use fewer times or events.")
    refuse_beyond_memory(
        runs * (len(times) * numbers_per_time(model, states, flows) + 3),
        f"{runs:,} runs at {len(times):,} times",
        "Ask for fewer runs, times or states. For bands over many runs, use simulate_quantiles.",
    )


def _member(values: ByName, model: Model, solver: Solver, request: _Request) -> Trajectory:
    times, events, states, flows = request
    run = solve(model.with_values(values), times, events, solver, states, flows)
    return dataclasses.replace(run, times=None)  # or every run would carry a copy


def _run(model: Model, solver: Solver, request: _Request) -> Trajectory:
    times, events, states, flows = request
    if model.batch_size is None:
        return _solve(model, times, events, solver, states, flows)
    batched, first = model.split_batch()
    size, held = numbers_per_time(first), numbers_at_work(first, times, events, flows)
    return batch_map(_member, batched, first, solver, request, size=size, output_size=held)


def _run_with_retry(model: Model, solver: Solver, request: _Request) -> Trajectory:
    """With concrete inputs, the stiff method is compiled only if some run needs it."""
    automatic, stiff = solver.method == "auto", solver.attempts[-1]
    result = _run(model, solver.attempts[0], request)
    failed = np.flatnonzero(np.asarray(result.status) != Status.OK)
    if model.batch_size is None:
        if automatic and failed.size:
            result = _run(model, stiff, request)
        if status := Status(int(result.status)):
            raise ComputationError(f"The run failed{_when(result)}: {status.reason}. Check the model's values.")
    elif automatic and failed.size:
        batched, _ = model.split_batch()
        again = _run(model.with_values({name: value[failed] for name, value in batched.items()}), stiff, request)
        for whole, part in zip(jax.tree.leaves(result), jax.tree.leaves(again), strict=True):
            whole[failed] = part
    return result


def _when(result: Trajectory) -> str:
    """Words for the time of a failure. All results are NaN from then on, so the first one shows it."""
    values = np.asarray(result[next(iter(result))]).reshape(len(result.times), -1)
    broken = np.isnan(values).any(axis=1)
    return f" before time {np.asarray(result.times)[np.argmax(broken)]:g}"
