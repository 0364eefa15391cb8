"""Single numbers that a model gives, as kernels, so that they can be computed for many values of its parameters.

An output is written as "reproduction_number", "growth_rate", "I_h@20" (a state at a time), "peak:I_h@40" or
"total:human_onset@40" (up to a time), or is any pure JAX function from a model to a number.
"""

from collections.abc import Callable, Mapping
from typing import TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from rabiesjax.analysis.periods import Regime, held_notice, long_run
from rabiesjax.analysis.reproduction import growth_kernel, reproduction_kernel, reproduction_number
from rabiesjax.analysis.state_vector import labels
from rabiesjax.base.errors import InputError, check_name
from rabiesjax.base.notices import Notice
from rabiesjax.base.settings import as_float
from rabiesjax.dynamics.ode.solve import solve
from rabiesjax.dynamics.ode.system import Method, Solver
from rabiesjax.model.curves import Curve, level_of
from rabiesjax.model.model import Model
from rabiesjax.runtime.arrays import ByName, Numbers, Times
from rabiesjax.runtime.batching import Progress, batch_map

OutputKernel: TypeAlias = Callable[[Model], Numbers]
Output: TypeAlias = str | OutputKernel
THRESHOLD_OUTPUTS = ("reproduction_number", "growth_rate")
_PEAK_POINTS = 400
_FORMS = "Write reproduction_number, growth_rate, STATE@TIME, peak:STATE@TIME or total:FLOW@TIME."


class ThresholdOutput(eqx.Module):
    """The reproduction number, or the growth rate of a small outbreak."""

    is_growth: bool = eqx.field(static=True)
    regime: Regime

    def __call__(self, model: Model) -> Numbers:
        return (growth_kernel if self.is_growth else reproduction_kernel)(model, self.regime)


class RunOutput(eqx.Module):
    """A state at the last of `times`, or with `kind` the "peak" of a state or the "total" of a flow."""

    kind: str = eqx.field(static=True)
    name: str = eqx.field(static=True)
    times: Times
    solver: Solver

    def __call__(self, model: Model) -> jax.Array:
        states, flows = ((), (self.name,)) if self.kind == "total" else ((self.name,), ())
        run = solve(model, self.times, (), self.solver, states, flows)
        values = jnp.reshape(run[self.name], (len(self.times), -1)).sum(axis=1)
        if self.kind != "peak":
            return values[-1]
        # A parabola through the highest point and its neighbours finds a peak that lies between them.
        top = jnp.argmax(values)
        before, at, after = jax.lax.dynamic_slice(values, (jnp.clip(top, 1, len(values) - 2) - 1,), (3,))
        bend = 2 * at - before - after
        inside = (top > 0) & (top < len(values) - 1) & (bend > 0)
        return jnp.max(values) + jnp.where(inside, (after - before) ** 2 / (8 * bend), 0.0)


def output_kernel(model: Model, output: Output, method: Method = "explicit") -> OutputKernel:
    if callable(output):
        return output
    if output in THRESHOLD_OUTPUTS:
        return ThresholdOutput(output == "growth_rate", long_run(model))
    what, at, time = str(output).rpartition("@")
    kind, _, name = what.rpartition(":")
    try:
        until = as_float(float(time), "TIME", 0)
    except ValueError:
        at = ""
    if not at or kind not in ("", "peak", "total"):
        raise InputError(f"Unknown output '{output}'. {_FORMS}")
    if kind == "total":
        check_name(name, [link.name for link in model.links], "flow")
    else:
        check_name(name, model.states, "state")
    times = np.linspace(0, until, _PEAK_POINTS + 1) if kind == "peak" else np.array([until])
    return RunOutput(kind, name, times, jax.tree.map(np.float64, Solver(method=method)))


def _at_levels(model: Model, values: ByName) -> Model:
    return model.with_levels(values)


def _member(values: ByName, model: Model, kernel: OutputKernel) -> jax.Array:
    result = jnp.asarray(kernel(_at_levels(model, values)), dtype=float)
    if result.size != 1:
        raise InputError(f"An output must be one number, but this one has shape {result.shape}. Pick or sum entries.")
    return result.reshape(())


def output_values(
    model: Model, output: Output, values: Mapping[str, np.ndarray], progress: Progress | None = None
) -> np.ndarray:
    """The output for each of the equally long arrays in `values`. It is NaN where it cannot be computed."""
    for name in values:
        if isinstance(value := level_of(model.describe(name).value), Curve) or np.ndim(value):
            raise InputError(f"'{name}' is not a single number. Vary a number that scales it instead.")
    model.replace(**values)  # refuses values that a parameter cannot take
    # What repeats is judged amid the values, since a trend may be switched off at the model's own.
    kernel = output_kernel(_at_levels(model, {name: np.mean(column) for name, column in values.items()}), output)
    size = len(labels(model.initial))
    results = batch_map(_member, dict(values), model, kernel, size=size, progress=progress)
    failed = np.isnan(results)
    if failed.any() and isinstance(kernel, RunOutput):
        again = {name: column[failed] for name, column in values.items()}
        results[failed] = batch_map(_member, again, model, output_kernel(model, output, "stiff"), size=size)
    elif failed.all() and not callable(output):
        reproduction_number(model)  # says why, if the model's own values fail too
    return results


def output_notices(model: Model, output: Output) -> list[Notice]:
    """Says so if the output is a threshold that holds only at time 0."""
    notice = held_notice(model, long_run(model)) if output in THRESHOLD_OUTPUTS else None
    return [notice] if notice else []


def output_name(output: Output) -> str:
    return output if isinstance(output, str) else getattr(output, "__name__", "output").strip("<>")
