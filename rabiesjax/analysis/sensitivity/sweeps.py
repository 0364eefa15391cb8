"""An output over a grid of one or two parameters."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rabiesjax.analysis.arguments import checked_time
from rabiesjax.analysis.outputs import Output, output_name, output_notices, output_values
from rabiesjax.base.errors import InputError
from rabiesjax.base.limits import refuse_beyond_memory
from rabiesjax.base.tabular import Tabular
from rabiesjax.model.doubts import ModelWarning
from rabiesjax.model.flows import as_number
from rabiesjax.model.model import Model
from rabiesjax.runtime.batching import Progress


@dataclass(frozen=True, eq=False)
class Sweep(Tabular):
    """`values[i]`, or `values[i, j]`, is the output at those positions of the `axes`. NaN marks a failure."""

    output: str
    axes: dict[str, np.ndarray]
    values: np.ndarray

    def _table(self) -> tuple[str, Mapping[str, Any], int]:
        mesh = np.meshgrid(*self.axes.values(), indexing="ij")
        columns = {name: part.ravel() for name, part in zip(self.axes, mesh, strict=True)}
        return "Sweep. A blank is a failure.", columns | {self.output: self.values.ravel()}, len(self.axes)


def sweep(
    model: Model,
    grid: Mapping[str, ArrayLike],
    output: Output = "reproduction_number",
    *,
    progress: Progress | None = None,
) -> Sweep:
    """An output at every point of a grid of one or two parameters.

    Args:
        model: One model, not a batch.
        grid: The values of each parameter, such as `{"phi_d": np.linspace(0, 1, 50)}`.
        output: The number to compute, as for `prcc`.
        progress: Called as `progress(done, total)` while the runs are made.

    Returns:
        A table whose `values[i]`, or `values[i, j]`, is the output at those positions of its `axes`. NaN is a failure.
    """
    checked_time(model, 0.0, "sweep")
    if not isinstance(grid, Mapping) or len(grid) not in (1, 2):
        raise InputError("A sweep takes one or two parameters, each with its list of values.")
    axes = {name: np.atleast_1d(as_number(values, f"A value of '{name}'")) for name, values in grid.items()}
    if any(axis.ndim > 1 or not axis.size for axis in axes.values()):
        raise InputError("Give each parameter of a sweep a flat list of at least one value.")
    points = math.prod(map(len, axes.values()))
    refuse_beyond_memory(5 * points, f"A sweep of {points:,} points", "Use fewer values.")
    for notice in output_notices(model, output):
        warnings.warn(str(notice), ModelWarning, stacklevel=2)
    mesh = np.meshgrid(*axes.values(), indexing="ij")
    values = output_values(model, output, {name: part.ravel() for name, part in zip(axes, mesh, strict=True)}, progress)
    return Sweep(output_name(output), axes, values.reshape(mesh[0].shape))
