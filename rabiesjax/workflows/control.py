"""Optimal control for each combination of some controls, and what each combination buys."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from rabiesjax.analysis.arguments import concrete_time
from rabiesjax.base.errors import InputError
from rabiesjax.base.extras import require_extra
from rabiesjax.base.limits import ALGEBRA_SECONDS, refuse_beyond_memory
from rabiesjax.base.settings import as_count, as_float
from rabiesjax.base.stages import Stage, quietly
from rabiesjax.controls.criterion import Criterion, GivenControls, checked_criterion
from rabiesjax.controls.strategies import best_strategies
from rabiesjax.controls.summary import control_content
from rabiesjax.dynamics.ode.simulate import numbers_per_time
from rabiesjax.dynamics.ode.system import Solver
from rabiesjax.model.model import Model
from rabiesjax.report.result import Result, new_result

if TYPE_CHECKING:
    from rabiesjax.controls.optimality import OptimalitySystem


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
    latex: bool = False,
    seconds: float = ALGEBRA_SECONDS,
    stage: Stage = quietly,
) -> Result:
    """Optimal control for each combination of some controls, and what each combination buys.

    Each schedule minimises

        J = Σ C_i x_i(until) + ∫ (Σ A_i x_i + Σ B_j (u_j - off_j)² / 2) dt.

    For example:

        control(model, {"u1": (0, 1), "u2": (0, 0.9)}, {"I": 1, "u1": 50, "u2": 20}, until=10, terminal={"I": 5})

    Args:
        model: One model, not a batch.
        controls: Each parameter's `(off, full)`. It moves between those, and stays at `off` where it is left out. One
            number is `full` with off at 0, and a name alone means 0 to 1.
        weights: A for states and flows, and B for each control, by name.
        until: The end of the schedules, in the model's unit.
        terminal: C for states, by name.
        prices: The price of some flows, states or controls, whose total is the cost in the incremental analysis. By
            default that cost is the controls' part of J. It does not change the schedules.
        count: The flows or states whose fall is the effect in that analysis; by default the new infections.
        intervals: The number of equal parts, over each of which a schedule is linear.
        iterations: The most iterations of each search.
        solver: By default a relative tolerance of 1e-9.
        latex: Whether to keep what `optimality_system` finds, in LaTeX, for `to_latex`. It needs SymPy.
        seconds: With `latex`, the time allowed for the algebra of each part.
        stage: Called with the description of each stage as it begins. It may return a `progress(done, total)`.

    Returns:
        What `rabiesjax control` gives. Its `strategies` have J, the controls, states and adjoints, and the incremental
            analysis of cost and effect.
    """
    concrete_time(model, 0.0, "control")
    criterion = checked_criterion(
        model, controls, weights=weights, terminal=terminal or {}, prices=prices or {}, count=count
    )
    times = np.linspace(0, as_float(until, "until", positive=True), as_count(intervals, "intervals", 1, 10_000) + 1)
    if not isinstance(solver, Solver | None):
        raise InputError(f"`solver` must be a Solver, such as Solver(method='stiff'), not {solver!r}.")
    size = numbers_per_time(model)
    per_time = size * (size + 2 * 2 ** len(criterion.controls))  # a Jacobian, and each strategy's states and adjoints
    refuse_beyond_memory(per_time * len(times), "These strategies", "Use fewer intervals, controls or patches.")
    algebra = {}
    if latex:  # Before the search, so that a rate without a formula costs no time.
        stage("Deriving the optimality system")
        system = _optimality(criterion, seconds)
        from rabiesjax.controls.optimality_latex import optimality_fragment

        algebra["latex"] = optimality_fragment(system, float(times[-1]))
    strategies = best_strategies(
        criterion,
        times,
        iterations=as_count(iterations, "iterations"),
        solver=(solver or Solver(rtol=1e-9)).checked(),
        stage=stage,
    )
    return new_result("control", control_content(criterion, times, strategies) | algebra)


def optimality_system(
    model: Model,
    controls: GivenControls,
    weights: Mapping[str, float],
    *,
    terminal: Mapping[str, float] | None = None,
    seconds: float = ALGEBRA_SECONDS,
) -> "OptimalitySystem":
    """Pontryagin's conditions for the problem that `control` solves, in SymPy (Lenhart and Workman 2007).

    The derivatives are compared with JAX's own, and are left out if they differ.

    Args:
        model: One model, not a batch.
        controls: As for `control`.
        weights: As for `control`.
        terminal: As for `control`.
        seconds: The time allowed for the algebra of each part.

    Returns:
        The `hamiltonian`, the `adjoint_equations` with their `terminal_conditions`, and the characterisation of each of
            the `controls`. A part that takes too long is None, and `notes` says so.
    """
    concrete_time(model, 0.0, "optimality_system")
    states = model.states[:1]  # Nothing is counted here, so the model need not name its infected.
    criterion = checked_criterion(
        model, controls, weights=weights, terminal=terminal or {}, prices={}, count=[f"state:{name}" for name in states]
    )
    return _optimality(criterion, seconds)


def _optimality(criterion: Criterion, seconds: float) -> "OptimalitySystem":
    require_extra("sympy", "algebra", "Algebra")
    from rabiesjax.controls.optimality import optimality_of

    return optimality_of(criterion, as_float(seconds, "seconds", positive=True))
