"""Quantiles over more runs than fit in memory."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rabiesjax.base.conventions import BAND
from rabiesjax.base.errors import ComputationError, InputError
from rabiesjax.base.limits import refuse_beyond_memory
from rabiesjax.dynamics.ode.simulate import checked_names, numbers_per_time, simulate
from rabiesjax.model.events import Event
from rabiesjax.model.flows import as_number
from rabiesjax.model.model import Model
from rabiesjax.model.values import Values

_PART_BYTES = 128 * 2**20
_KEPT = 1000


class Sketch:
    """Quantiles along the first axis of many parts. Each part is sorted and thinned to at most 1,000 values, so the
    rank of an answer is within about 0.1% of the true one. For a single part it is exact."""

    def __init__(self) -> None:
        self.values: list[np.ndarray] = []
        self.weights: list[np.ndarray] = []
        self.random = np.random.default_rng(0)

    def add(self, part: np.ndarray) -> None:
        if self.values and len(self.weights[-1]) > _KEPT:
            # Thinning at a random offset leaves no bias when the parts are put together.
            count = len(self.weights[-1])
            ranks = ((np.arange(_KEPT) + self.random.random()) * count / _KEPT).astype(int)
            self.values[-1], self.weights[-1] = self.values[-1][..., ranks], np.full(_KEPT, count / _KEPT)
        ordered = np.moveaxis(part, 0, -1).copy(order="C")
        ordered.sort()
        self.values.append(ordered)
        self.weights.append(np.ones(len(part)))

    def quantiles(self, levels: np.ndarray) -> np.ndarray:
        weights, shape = np.concatenate(self.weights), self.values[0].shape[:-1]
        result = np.empty((len(levels), *shape))
        for cell in np.ndindex(shape):
            values = np.concatenate([part[cell] for part in self.values])
            order = np.argsort(values)
            ranks = np.cumsum(weights[order]) - (weights[order] + 1) / 2
            result[:, *cell] = np.interp(levels * (weights.sum() - 1), ranks, values[order])
        return result


def simulate_quantiles(
    model: Model,
    times: ArrayLike,
    levels: Sequence[float] = BAND,
    events: Iterable[Event] = (),
    **options: Any,
) -> Values:
    """Quantiles over a batch of models, whose runs are never all in memory.

    They are exact for a batch that fits in 128 MB, and otherwise within about 0.1% in rank.

    Args:
        model: A batch, from `model.replace` with arrays.
        times: When to report, in the model's unit.
        levels: The quantiles wanted; by default the median and the ends of the 95% band.
        events: Any `Pulse` and `Change` events.
        **options: Passed to `simulate`, such as `states` and `flows`.

    Returns:
        For each state and flow, as `result["I_h"]`, an array of shape `(levels, times)`.

    Raises:
        ComputationError: A run failed. Leaving it out would bias the result.
    """
    if not isinstance(model, Model) or model.batch_size is None:
        raise InputError("simulate_quantiles needs a batch, such as model.replace(beta_d=array_of_values).")
    wanted = np.atleast_1d(as_number(levels, "A quantile's level", (0, 1)))
    events = (events,) if isinstance(events, Event) else tuple(events)
    batched, first = model.split_batch()
    bytes_per_run = 8 * np.size(times) * numbers_per_time(first)
    size = max(1, _PART_BYTES // max(1, bytes_per_run))
    held = len(wanted) + min(model.batch_size, math.ceil(model.batch_size / size) * _KEPT)
    states = None if options.get("states") is None else checked_names(options["states"], model.states, "state")
    flows = checked_names(options.get("flows", ()), [link.name for link in model.links], "flow")
    options |= {"states": states, "flows": flows}
    refuse_beyond_memory(
        held * np.size(times) * numbers_per_time(first, states, flows),
        f"Quantiles of {model.batch_size:,} runs at {np.size(times):,} times",
        "Ask for fewer runs or times, or only for some `states`.",
    )
    sketches: dict[str, Sketch] = {}
    for start in range(0, model.batch_size, size):
        part = first.with_values({name: values[start : start + size] for name, values in batched.items()})
        run = simulate(part, times, events, **options)
        if not run.ok.all():
            raise ComputationError(f"Run {start + run.ok.argmin()} of the batch failed. Simulate it alone to see why.")
        for name in run:
            sketches.setdefault(name, Sketch()).add(np.asarray(run[name]))
    return Values({name: sketch.quantiles(wanted) for name, sketch in sketches.items()}, "state or flow")
