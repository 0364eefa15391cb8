"""The result of a run, or of a batch of runs."""

from collections.abc import Iterator
from typing import Any

import equinox as eqx

from rabiesjax.core.errors import suggestion
from rabiesjax.core.system import Status
from rabiesjax.core.values import UnknownNameError, Values


class Trajectory(eqx.Module):
    """`result["I"]` has shape `(times,)`, or `(batch, times)`. A run that failed is NaN from there on."""

    times: Any
    states: Values
    totals: Values
    """For each flow that was asked for, its total since the previous time; for the first time, since 0."""
    status: Any
    """A `Status` for each run."""
    steps: Any

    @property
    def ok(self) -> Any:
        return self.status == Status.OK

    def __getitem__(self, name: str) -> Any:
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
        return list(self)
