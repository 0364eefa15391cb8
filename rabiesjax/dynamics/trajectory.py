"""The result of a run, or of a batch of runs."""

from collections.abc import Iterator, Mapping
from typing import Any

import equinox as eqx
import numpy as np

from rabiesjax.base.errors import suggestion
from rabiesjax.base.tabular import Tabular, entries
from rabiesjax.dynamics.status import Status
from rabiesjax.model.values import UnknownNameError, Values
from rabiesjax.runtime.arrays import Counts, Flags, Floats


class Trajectory(eqx.Module, Tabular):
    """The result of a run, or of a batch of runs.

    `result["I"]` gives a state or a flow's total, with the shape `(times,)` or `(batch, times)`, and a last axis for
    any patches. A run that failed is NaN from there on.

    Attributes:
        times: The times asked for. Inside a batch they are None until its runs are gathered.
        states: The value of each state at those times.
        totals: For each flow that was asked for, its total since the previous time; for the first time, since 0.
        status: A `Status` for each run.
        steps: How many steps each run took.
    """

    times: Any
    states: Values
    totals: Values
    status: Counts
    steps: Counts

    @property
    def ok(self) -> Flags:
        """For each run, whether it succeeded."""
        return self.status == Status.OK

    def __getitem__(self, name: str) -> Floats:
        if name in self.states:
            return self.states[name]
        if name in self.totals:
            return self.totals[name]
        raise UnknownNameError(
            f"The result has no '{name}'. {suggestion(name, self)} For the total of a flow, pass flows=[name]."
        )

    def __iter__(self) -> Iterator[str]:
        return iter([*self.states, *self.totals])

    def keys(self) -> list[str]:
        """The names of its states and totals, so that `dict(result)` works."""
        return list(self)

    def _table(self) -> tuple[str, Mapping[str, Any], int]:
        times, batch = np.asarray(self.times), np.shape(self.status)
        keys = {"run": np.repeat(np.arange(batch[0]), len(times))} if batch else {}
        keys["time"] = np.tile(times, batch)
        values = entries({**self.states, **self.totals}, len(batch) + 1)
        # A state may itself be called "time" or "run".
        keys = {f"{key} (index)" if key in values else key: column for key, column in keys.items()}
        failed = int(np.sum(~np.asarray(self.ok)))
        caption = f"Trajectory. {failed:,} runs failed, and are blank from there on." if failed else "Trajectory."
        return caption, keys | {name: column.ravel() for name, column in values.items()}, len(keys)
