"""`simulate_stochastic`: many runs of a model with process noise.

Each flow's rate is read as the rate of a random event that moves one individual, which makes the model a Markov jump
process. While counts are large, the runs scatter about the solution of the differential equations. When they are small
the two part ways: a run can lose its last infected dog, and the equations never do.

This module checks a user's arguments, and batches the runs. One run is `simulate_jump_process`: Gillespie's exact
method for small counts, and tau-leaping (Cao, Gillespie and Petzold 2006) for large ones.
"""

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

_DEFAULT_RUNS = 1000  # which give a probability a standard error of at most 1.6 points
# Where rates vary smoothly in time, they are renewed at least this often.
_STEPS_PER_RUN = 500  # for a curve that is drawn on the scale of the run
_STEPS_PER_YEAR = 52  # for seasons, however long the run is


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
    """Simulate a model in whole individuals, with each flow's rate as the rate of its random events.

    Counts under 50 change one event at a time, exactly, as in Gillespie's method. Larger ones leap, by the rule of Cao,
    Gillespie and Petzold (2006). No count is ever negative.

    Args:
        model: A model that is written with `Flow`, or a batch of them.
        times: At which to give the states, in rising order. The initial state holds at 0.
        runs: How many: 1,000 by default, and for a batch of models one each.
        seed: A run depends only on this and on its own index, so more runs leave the earlier ones as they were.
        events: Pulses and changes. A pulse moves each individual with the probability that is its fraction.
        flows: The names of flows whose events are to be counted between consecutive times.
        imports: False switches off the flows that bring infection from outside.
        max_step: For how long rates that vary smoothly in time may be held. By default it is a 500th of the run, and at
            most a week.
        client: A Dask client, over whose workers the runs are spread.

    Returns:
        A trajectory in which each state, such as `result["I"]`, and each counted flow has the shape (runs, times).

    Raises:
        InputError: If the model has no flows, an argument is wrong, or this is called under `jit` or `grad`.
        ComputationError: If a rate becomes negative or undefined, or a run needs too many steps.

    Examples:
        One rabid dog with a reproduction number of 1.25 starts an outbreak that dies out with the probability 1 / 1.25.

        >>> import rabiesjax as rj
        >>> def flows(t, y, p):
        ...     return {"infection": rj.Flow(None, "I", p.R0 * y.I), "death": rj.Flow("I", None, y.I)}
        >>> outbreak = rj.Model(flows, {"I": 1}, {"R0": 1.25})
        >>> result = rj.simulate_stochastic(outbreak, [5, 20], runs=2000)
        >>> result["I"].shape
        (2000, 2)
        >>> round(float((result["I"][:, -1] == 0).mean()), 1)
        0.8
    """
    if not isinstance(model, Model) or not model.links:
        raise InputError("Stochastic runs need a Model that is written with Flow, since its flows are the events.")
    if is_traced(model, times, events) or is_staging():
        raise InputError("Stochastic runs have no derivative, and batch by themselves. Call this outside jit and grad.")
    times = checked_times(times)
    if (np.diff(times) < 0).any():
        raise InputError("The times of a stochastic run must increase. Sort them.")
    flows = checked_names(flows, [link.name for link in model.links], "flow")
    if runs is None:
        runs = model.batch_size or _DEFAULT_RUNS
    runs = as_count(runs, "runs")
    if model.batch_size not in (None, runs):
        raise InputError(f"A batch of {model.batch_size} models gives one run each. Leave `runs` out, or make it that.")
    events = checked_events(events, model, times[-1])
    check_memory(model, runs, times, events, None, flows)
    warn_of(model, HIDDEN_SWITCH)
    values_by_run, first_model = model.split_batch()
    if max_step is None:
        longest = longest_step(first_model, float(times[-1]))
    else:
        longest = np.float64(as_float(max_step, "max_step", positive=True))
    seed = as_count(seed, "seed", 0, 2**53)

    shared = (first_model, np.int64(seed), times, events, longest, flows, imports)
    size, output_size = numbers_per_time(first_model), numbers_at_work(first_model, times, events, flows)
    with spread_over(client):
        result = batch_map(_one_run, (values_by_run, np.arange(runs)), *shared, size=size, output_size=output_size)
    check_runs(result.status)
    return dataclasses.replace(result, times=times)


def longest_step(model: Model, span: float) -> np.float64:
    """For how long a model's rates may be held, in a run of the length `span`. It is inf if they vary only in steps."""
    curves = [value for value in model.parameters.values() if isinstance(value, Curve)]
    varies_smoothly = model.equations.time.reads or any(not isinstance(curve, Steps) for curve in curves)
    if not varies_smoothly:
        return np.float64(np.inf)
    return np.float64(min(span / _STEPS_PER_RUN, UNITS_PER_YEAR[model.time_unit] / _STEPS_PER_YEAR))


def check_runs(status: np.ndarray) -> None:
    """Raise a `ComputationError` that says what to mend, unless every run's `status` is OK."""
    if (status == Status.NOT_FINITE).any():
        raise ComputationError(
            "In a stochastic run a flow's rate became negative or undefined. Guard divisions by a population that "
            "can reach zero, and write a net flow as two flows that are each positive."
        )
    if (status != Status.OK).any():
        raise ComputationError("A stochastic run needed too many steps. Shorten it, or check for a very fast rate.")


def _one_run(
    member: tuple[ByName, Count],
    model: Model,
    seed: Count,
    times: Times,
    events: tuple[Event, ...],
    max_step: Scalar,
    flows: tuple[str, ...],
    imports: bool,
) -> Trajectory:
    """`member` is what differs between runs: the values of a batch of models, and the run's index."""
    values, index = member
    key = jax.random.fold_in(jax.random.key(seed), index)
    return simulate_jump_process(model.with_values(values), times, events, key, max_step, flows, imports)
