"""`simulate_stochastic`: many chance runs of a model."""

import dataclasses
from collections.abc import Iterable
from typing import TYPE_CHECKING

import jax
import numpy as np
from numpy.typing import ArrayLike

from rabiesjax.base.errors import ComputationError, InputError
from rabiesjax.base.settings import as_count, as_float
from rabiesjax.dynamics.ode.simulate import (
    check_memory,
    checked_names,
    checked_times,
    numbers_at_work,
    numbers_per_time,
)
from rabiesjax.dynamics.status import Status
from rabiesjax.dynamics.stochastic.jump_process import simulate_jump_process
from rabiesjax.dynamics.trajectory import Trajectory
from rabiesjax.model.curves import Curve, Steps
from rabiesjax.model.doubts import HIDDEN_SWITCH, warn_of
from rabiesjax.model.events import Event, checked_events
from rabiesjax.model.model import UNITS_PER_YEAR, Model
from rabiesjax.runtime.arrays import ByName, Count, Scalar, Times
from rabiesjax.runtime.backend import is_staging, is_traced
from rabiesjax.runtime.batching import batch_map
from rabiesjax.runtime.cluster import spread_over

if TYPE_CHECKING:
    from distributed import Client


def longest_step(model: Model, span: float) -> np.float64:
    """How long rates may be held: a 500th of the run and at most a week, if they vary other than in steps."""
    smooth = any(isinstance(value, Curve) and not isinstance(value, Steps) for value in model.parameters.values())
    if smooth or model.equations.time.reads:
        return np.float64(min(span / 500, UNITS_PER_YEAR[model.time_unit] / 52))
    return np.float64(np.inf)


def check_runs(status: np.ndarray) -> None:
    if (status == Status.NOT_FINITE).any():
        raise ComputationError(
            "In a stochastic run a flow's rate became negative or undefined. Guard divisions by a population that "
            "can reach zero, and write a net flow as two flows that are each positive."
        )
    if (status != Status.OK).any():
        raise ComputationError("A stochastic run needed too many steps. Shorten it, or check for a very fast rate.")


def _member(
    own: tuple[ByName, Count],
    model: Model,
    seed: Count,
    times: Times,
    events: tuple[Event, ...],
    max_step: Scalar,
    flows: tuple[str, ...],
    imports: bool,
) -> Trajectory:
    values, index = own
    key = jax.random.fold_in(jax.random.key(seed), index)
    return simulate_jump_process(model.with_values(values), times, events, key, max_step, flows, imports)


def simulate_stochastic(
    model: Model,
    times: ArrayLike,
    runs: int | None = None,
    seed: int = 0,
    events: Iterable[Event] = (),
    *,
    flows: Iterable[str] = (),
    imports: bool = True,
    max_step: float | None = None,
    client: "Client | None" = None,
) -> Trajectory:
    """Runs in whole individuals, with each flow's rate as the rate of its events: `result["I"]` is `(runs, times)`.

    Counts under 50 change one event at a time, exactly; larger ones leap. No count is ever negative. `runs` is 1,000
    by default, and for a batch of models one each. A run depends only on the seed and its place. `flows` adds counts
    of events between consecutive times, and `imports=False` switches imports off. Rates that vary smoothly in time
    are held for at most `max_step`.
    """
    if not isinstance(model, Model) or not model.links:
        raise InputError("Stochastic runs need a Model that is written with Flow, since its flows are the events.")
    if is_traced(model, times, events) or is_staging():
        raise InputError("Stochastic runs have no derivative, and batch by themselves. Call this outside jit and grad.")
    times = checked_times(times)
    if (np.diff(times) < 0).any():
        raise InputError("The times of a stochastic run must increase. Sort them.")
    flows = checked_names(flows, [link.name for link in model.links], "flow")
    runs = as_count((model.batch_size or 1000) if runs is None else runs, "runs")
    if model.batch_size not in (None, runs):
        raise InputError(f"A batch of {model.batch_size} models gives one run each. Leave `runs` out, or make it that.")
    events = checked_events(events, model, times[-1])
    check_memory(model, runs, times, events, None, flows)
    warn_of(model, HIDDEN_SWITCH)
    values, first = model.split_batch()
    longest = (
        longest_step(first, float(times[-1])) if max_step is None else as_float(max_step, "max_step", positive=True)
    )
    seed = as_count(seed, "seed", 0, 2**53)
    size, held = numbers_per_time(first), numbers_at_work(first, times, events, flows)
    shared = (first, np.int64(seed), times, events, np.float64(longest), flows, imports)
    with spread_over(client):
        result = batch_map(_member, (values, np.arange(runs)), *shared, size=size, output_size=held)
    check_runs(result.status)
    return dataclasses.replace(result, times=times)
