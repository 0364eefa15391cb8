"""The best schedule for each combination of the controls, and for none.

A strategy is one such combination. Each is searched twice, from full effort and from the best strategy that uses only
some of its controls, so that more controls are never worse and a second local optimum may show itself.
"""

import functools
import itertools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from rabiesjax.base.errors import ComputationError
from rabiesjax.base.stages import Stage
from rabiesjax.controls.adjoint import ControlledRun, ControlProblem, ControlValues
from rabiesjax.controls.criterion import Criterion
from rabiesjax.controls.lbfgs import minimize_cost
from rabiesjax.dynamics.ode.system import Solver

SPENDING = "spending"
_CONVERGED = 1e-5  # the share of J that may be left to gain
_DISTINCT = 1e-3  # the share of J by which two optima differ
_LEAST_CURVATURE = 0.01  # keeps the unit of a control that costs nothing finite, at ten times its range


class Strategy(NamedTuple):
    active: tuple[str, ...]
    run: ControlledRun
    search_gap: float
    """The share of J that other values at the same times might still gain, as estimated from the gradient."""
    pontryagin_gap: float
    """The same for a schedule that may bend at any time, as estimated from the Hamiltonian."""
    several_optima: bool

    @property
    def name(self) -> str:
        return strategy_name(self.active)

    @property
    def converged(self) -> bool:
        return self.search_gap <= _CONVERGED


def strategy_name(active: Iterable[str]) -> str:
    return " + ".join(active) or "no control"


def best_strategies(
    criterion: Criterion, times: np.ndarray, *, iterations: int, solver: Solver, stage: Stage
) -> list[Strategy]:
    """No control comes first, then each control alone, then each pair, and so on."""
    names = list(criterion.controls)
    problem, uncontrolled = _compiled_problem(criterion, times, solver, stage)
    strategies = [Strategy((), uncontrolled, search_gap=0.0, pontryagin_gap=0.0, several_optima=False)]
    combinations: list[tuple[str, ...]] = []
    for size in range(1, len(names) + 1):
        combinations += itertools.combinations(names, size)
    for position, active in enumerate(combinations, start=1):
        stage(f"Searching strategy {position} of {len(combinations)}: {strategy_name(active)}")
        parts = [smaller.run for smaller in strategies if set(smaller.active) < set(active)]
        best_part = min(parts, key=lambda run: run.cost)
        strategies.append(_best_strategy(problem, criterion, active, best_part, iterations))
    return strategies


def _compiled_problem(
    criterion: Criterion, times: np.ndarray, solver: Solver, stage: Stage
) -> tuple[ControlProblem, ControlledRun]:
    """The one program for all strategies, and its run with no control."""
    tallies = {term.label: functools.partial(criterion.rate, term) for term in criterion.counted}
    for attempt in solver.attempts:
        stage("Compiling for a stiff model" if attempt.method == "stiff" else "Compiling")
        problem = ControlProblem(
            criterion.model,
            list(criterion.controls),
            times,
            running_cost=criterion.running_cost,
            terminal_cost=criterion.terminal_cost,
            tallies={**tallies, SPENDING: criterion.spending},
            solver=attempt,
        )
        uncontrolled = problem(_at_full(criterion, (), times))
        if uncontrolled.ok and problem(_at_full(criterion, tuple(criterion.controls), times)).ok:
            return problem, uncontrolled
    raise ComputationError(
        f"The run with every control {'at full' if uncontrolled.ok else 'off'} failed, or has no derivative. Check "
        "those values of the controls, and look for runaway growth, a division by zero or a root of zero."
    )


def _at_full(criterion: Criterion, active: tuple[str, ...], times: np.ndarray) -> ControlValues:
    """The schedule with these controls at full throughout, and the others off."""
    levels = [control.full if name in active else control.off for name, control in criterion.controls.items()]
    return np.outer(levels, np.ones(len(times)))


def _best_strategy(
    problem: ControlProblem, criterion: Criterion, active: tuple[str, ...], best_part: ControlledRun, iterations: int
) -> Strategy:
    """The better of two searches. `best_part` is the best run that uses only some of the `active` controls."""
    off, full, weights = np.array(list(criterion.controls.values())).T
    full_effort = problem(_at_full(criterion, active, problem.times))
    # A control that is left out has both bounds at `off`, which holds it there.
    low = np.minimum(off, full_effort.values[:, 0])
    high = np.maximum(off, full_effort.values[:, 0])

    # The effort B u² / 2 gives J a curvature of B T in each control. Taken over the control's range and as a share of
    # J, that sets the control's unit: a dear one moves in smaller steps, so that J is about equally curved in all.
    ranges = np.abs(full - off)
    curvatures = weights * ranges**2 * problem.times[-1] / (abs(best_part.cost) or 1.0)
    units = ranges / np.sqrt(curvatures + _LEAST_CURVATURE)

    def gap(run: ControlledRun, slopes: ControlValues) -> float:
        """The share of J that is left to gain, from its slope in each control per unit of time."""
        gain_rates = _possible_gain(run.values, slopes, weights[:, None], low[:, None], high[:, None])
        gains = gain_rates @ problem.trapezoid_weights
        return float(gains.sum() / (abs(run.cost) or 1.0))

    def search_gap(run: ControlledRun) -> float:
        return gap(run, run.gradient / problem.trapezoid_weights)

    starts = [start for start in (best_part, full_effort) if start.ok]
    search = functools.partial(minimize_cost, problem, low=low, high=high, units=units, iterations=iterations)
    runs = [search(start).run for start in starts]
    best = min(runs, key=lambda run: run.cost)
    worse = [run for run in runs if run.cost - best.cost > _DISTINCT * abs(best.cost)]
    return Strategy(
        active=active,
        run=best,
        search_gap=search_gap(best),
        pontryagin_gap=gap(best, best.hamiltonian_slopes),
        several_optima=any(search_gap(run) <= _CONVERGED for run in worse),
    )


def _possible_gain(
    values: ControlValues, slopes: ControlValues, weights: np.ndarray, low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """How far `slope * step + weight * step² / 2` can fall within the bounds.

    It is zero exactly where the optimality condition u = clip(u - slope / weight) holds.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        unbounded_step = np.where(slopes == 0, 0.0, -slopes / weights)
    step = np.clip(unbounded_step, low - values, high - values)
    return -(slopes * step + weights * step**2 / 2)
