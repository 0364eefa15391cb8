"""Optimal control for each combination of some controls, and what each combination buys."""

from collections.abc import Mapping, Sequence

import numpy as np

from rabiesjax.analysis.arguments import concrete_time
from rabiesjax.base.errors import InputError
from rabiesjax.base.limits import refuse_beyond_memory
from rabiesjax.base.settings import as_count, as_float
from rabiesjax.base.stages import Stage, quietly
from rabiesjax.dynamics.ode.simulate import numbers_per_time
from rabiesjax.dynamics.ode.system import Solver
from rabiesjax.model.model import Model
from rabiesjax.optimal_control.criterion import GivenControls, checked_criterion
from rabiesjax.optimal_control.strategies import best_strategies
from rabiesjax.optimal_control.summary import control_content
from rabiesjax.report.result import Result, new_result


def control(
    model: Model,
    controls: GivenControls,
    weights: Mapping[str, float],
    until: float,
    *,
    terminal: Mapping[str, float] | None = None,
    prices: Mapping[str, float] | None = None,
    count: Sequence[str] = (),
    intervals: int = 100,
    iterations: int = 1000,
    solver: Solver | None = None,
    stage: Stage = quietly,
) -> Result:
    """For each combination of the `controls`, the schedule that minimises

        J = Σ C_i x_i(until) + ∫ (Σ A_i x_i + Σ B_j (u_j - off_j)² / 2) dt.

    `controls` maps a parameter to `(off, full)`. It moves between those, and stays at `off` where it is left out.
    `weights` holds A for states and flows and B for each control, and `terminal` holds C. For example:

        control(model, {"u1": (0, 1), "u2": (0, 0.9)}, {"I": 1, "u1": 50, "u2": 20}, until=10, terminal={"I": 5})

    The result's `strategies` have J, the controls, states and adjoints, and an incremental analysis. Its cost is the
    controls' part of J, or with `prices` the priced total of some flows, states or controls. Its effect is the new
    infections averted, or the flows or states in `count`. Neither changes the schedules.
    """
    concrete_time(model, 0.0, "control")
    criterion = checked_criterion(
        model, controls, weights=weights, terminal=terminal or {}, prices=prices or {}, count=count
    )
    times = np.linspace(0, as_float(until, "until", positive=True), as_count(intervals, "intervals", 1, 10_000) + 1)
    if not isinstance(solver, Solver | None):
        raise InputError(f"`solver` must be a Solver, such as Solver(method='stiff'), not {solver!r}.")
    size = numbers_per_time(model)
    per_time = size * (size + 2 * 2 ** len(criterion.levers))  # a Jacobian, and each strategy's states and adjoints
    refuse_beyond_memory(per_time * len(times), "These strategies", "Use fewer intervals, controls or patches.")
    strategies = best_strategies(
        criterion,
        times,
        iterations=as_count(iterations, "iterations"),
        solver=(solver or Solver(rtol=1e-9)).checked(),
        stage=stage,
    )
    return new_result("control", control_content(criterion, times, strategies))
