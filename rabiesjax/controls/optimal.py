"""`optimal_control`: the schedule of some parameters that minimises any cost."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from rabiesjax.analysis.arguments import checked_time
from rabiesjax.base.errors import ComputationError, InputError, check_name
from rabiesjax.base.settings import as_count, as_float, as_table
from rabiesjax.base.tabular import Tabular
from rabiesjax.controls.adjoint import ControlProblem, CostFunction
from rabiesjax.controls.lbfgs import minimize_cost
from rabiesjax.dynamics.ode.simulate import simulate
from rabiesjax.dynamics.ode.system import Solver
from rabiesjax.model.curves import Lines
from rabiesjax.model.model import Model


@dataclass(frozen=True, eq=False)
class Control(Tabular):
    """What `optimal_control` finds. `result[name]` is `controls[name]`.

    Attributes:
        times: The ends of the intervals.
        controls: Each parameter's values at those times, which are joined by straight lines.
        cost: The cost of that schedule.
        converged: Whether the search settled.
        model: The model with its parameters following the schedule, for `simulate`.
    """

    times: np.ndarray
    controls: dict[str, np.ndarray]
    cost: float
    converged: bool
    model: Model

    def __getitem__(self, name: str) -> np.ndarray:
        check_name(name, self.controls, "control")
        return self.controls[name]

    def _table(self) -> tuple[str, Mapping[str, np.ndarray], int]:
        doubt = "" if self.converged else " The search had not converged."
        caption = f"Cost {self.cost:.6g}.{doubt}"
        return caption, {"time": self.times, **self.controls}, 1


def _bounds(model: Model, name: str, given: tuple[float | None, float | None]) -> tuple[float, float]:
    check_name(name, model.parameters, "parameter", "In `controls`")
    parameter = model.at(0.0).describe(name)
    lowest, highest = parameter.limits
    try:
        low, high = given
        low = float(lowest if low is None else low)
        high = float(highest if high is None else high)
    except (TypeError, ValueError):
        low = high = np.nan  # No comparison with NaN holds, so these are refused below.
    if np.ndim(parameter.value) or not lowest <= low < high <= highest:
        raise InputError(
            f"The control '{name}' must be a single number with bounds (low, high) that rise, within "
            f"[{lowest:g}, {highest:g}], not {given!r}."
        )
    return low, high


def optimal_control(
    model: Model,
    controls: Mapping[str, tuple[float, float]],
    running_cost: CostFunction,
    until: float,
    *,
    terminal_cost: CostFunction | None = None,
    intervals: int = 100,
    iterations: int = 1000,
    solver: Solver | None = None,
) -> Control:
    """The schedule of some parameters that has the least cost.

    The cost is the integral of `running_cost` from 0 to `until`, plus `terminal_cost` at that time. The schedule is
    found by L-BFGS-B (Byrd et al. 1995) on exact gradients, from the model's own values. It is a local optimum.

    Args:
        model: One model, not a batch.
        controls: The bounds `(low, high)` of each parameter that may be steered.
        running_cost: `running_cost(t, y, p)`, the cost per unit of time. It reads the controls from `p`.
        until: The end of the schedule, in the model's unit.
        terminal_cost: `terminal_cost(t, y, p)`, the cost of the final state.
        intervals: The number of equal parts, over each of which the schedule is linear.
        iterations: The most iterations of the search.
        solver: By default the explicit method, with a relative tolerance of 1e-9.

    Returns:
        The `controls` at the `times`, their `cost`, whether the search `converged`, and a `model` that follows them.

    Raises:
        ComputationError: The cost or its gradient is not finite at the first schedule.
    """
    checked_time(model, 0.0, "optimal_control")
    bounds = {name: _bounds(model, name, given) for name, given in as_table(controls, "`controls`").items()}
    if not bounds or not callable(running_cost):
        raise InputError("Give at least one control, as in {'u': (0, 1)}, and a function running_cost(t, y, p).")
    if terminal_cost is not None and not callable(terminal_cost):
        raise InputError(f"`terminal_cost` must be a function, such as lambda t, y, p: y.I, not {terminal_cost!r}.")
    times = np.linspace(0, as_float(until, "until", positive=True), as_count(intervals, "intervals", 1, 10_000) + 1)
    iterations = as_count(iterations, "iterations")
    problem = ControlProblem(
        model,
        list(bounds),
        times,
        running_cost=running_cost,
        terminal_cost=terminal_cost,
        tallies={},
        solver=(solver or Solver(rtol=1e-9, max_steps=100_000, method="explicit")).checked(),
    )

    low, high = np.array(list(bounds.values())).T
    usual = np.array([model.at(0.0).parameters[name] for name in bounds])
    # A control's unit is its range, unless that is infinite or is so wide that it says nothing of the control's size.
    units = np.where(np.isfinite(high - low), np.minimum(high - low, 10 + 10 * np.abs(usual)), 1.0)
    # The search starts a little way inside the bounds, since a cost such as sqrt(u) has no derivative on them.
    inside = np.clip(usual, low + 0.1 * units, high - 0.1 * units)
    start = problem(np.repeat(inside[:, None], len(times), axis=1))
    if not start.ok:
        simulate(model, times[-1:])  # says why, if the model's own run fails
        raise ComputationError(
            "The cost could not be computed. Check that it and its derivatives are finite, and for a stiff model pass "
            "solver=Solver(method='stiff')."
        )
    best, settled = minimize_cost(problem, start, low=low, high=high, units=units, iterations=iterations)
    schedule = dict(zip(bounds, best.values, strict=True))
    following = model.with_values({name: Lines(times, row) for name, row in schedule.items()})
    return Control(times=times, controls=schedule, cost=best.cost, converged=settled, model=following)
