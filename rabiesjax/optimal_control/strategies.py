"""The best schedule for each combination of the controls, and for none."""

import functools
import itertools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from rabiesjax.base.errors import ComputationError
from rabiesjax.base.stages import Stage
from rabiesjax.dynamics.ode.system import Solver
from rabiesjax.optimal_control.adjoint import ControlValues, Steered, Steering
from rabiesjax.optimal_control.criterion import Criterion
from rabiesjax.optimal_control.lbfgs import improved

SPENDING = "spending"
_CONVERGED = 1e-5  # the share of J that may be left to gain
_DISTINCT = 1e-3  # the share of J by which two optima differ


class Strategy(NamedTuple):
    active: tuple[str, ...]
    run: Steered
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
    names = list(criterion.levers)
    steering, uncontrolled = _compiled_steering(criterion, times, solver, stage)
    found = [Strategy((), uncontrolled, search_gap=0.0, pontryagin_gap=0.0, several_optima=False)]
    combinations = [one for size in range(1, len(names) + 1) for one in itertools.combinations(names, size)]
    for position, active in enumerate(combinations, start=1):
        stage(f"Searching strategy {position} of {len(combinations)}: {strategy_name(active)}")
        parts = [one.run for one in found if set(one.active) < set(active)]
        best_part = min(parts, key=lambda run: run.cost)
        found.append(_searched(steering, criterion, active, best_part, iterations))
    return found


def _compiled_steering(
    criterion: Criterion, times: np.ndarray, solver: Solver, stage: Stage
) -> tuple[Steering, Steered]:
    """The one program for all strategies, and its run with no control."""
    tallies = {term.label: functools.partial(criterion.rate, term) for term in criterion.counted}
    for attempt in solver.attempts:
        stage("Compiling for a stiff model" if attempt.method == "stiff" else "Compiling")
        steering = Steering(
            criterion.model,
            list(criterion.levers),
            times,
            running_cost=criterion.running_cost,
            terminal_cost=criterion.terminal_cost,
            tallies={**tallies, SPENDING: criterion.spending},
            solver=attempt,
        )
        uncontrolled = steering(_at_full(criterion, (), times))
        if uncontrolled.ok and steering(_at_full(criterion, tuple(criterion.levers), times)).ok:
            return steering, uncontrolled
    raise ComputationError(
        f"The run with every control {'at full' if uncontrolled.ok else 'off'} failed, or has no derivative. Check "
        "those values of the controls, and look for runaway growth, a division by zero or a root of zero."
    )


def _at_full(criterion: Criterion, active: tuple[str, ...], times: np.ndarray) -> ControlValues:
    """The schedule with these controls at full throughout, and the others off."""
    levels = [lever.full if name in active else lever.off for name, lever in criterion.levers.items()]
    return np.outer(levels, np.ones(len(times)))


def _searched(
    steering: Steering, criterion: Criterion, active: tuple[str, ...], best_part: Steered, iterations: int
) -> Strategy:
    """Search from full effort, and from the best strategy with fewer controls, so that more are never worse."""
    off, full, weights = np.array(list(criterion.levers.values())).T
    all_out = steering(_at_full(criterion, active, steering.times))
    low = np.minimum(off, all_out.values[:, 0])
    high = np.maximum(off, all_out.values[:, 0])
    # A dear control moves in smaller steps, which evens out the curvature of J.
    ranges = np.abs(full - off)
    dearness = weights * ranges**2 * steering.times[-1] / (abs(best_part.cost) or 1.0)
    units = ranges / np.sqrt(dearness + 0.01)

    def gap(run: Steered, slopes: ControlValues) -> float:
        gain = _possible_gain(run.values, slopes, weights[:, None], low[:, None], high[:, None]) @ steering.spans
        return float(gain.sum() / (abs(run.cost) or 1.0))

    def search_gap(run: Steered) -> float:
        return gap(run, run.gradient / steering.spans)

    starts = [start for start in (best_part, all_out) if start.ok]
    runs = [improved(steering, start, low=low, high=high, units=units, iterations=iterations).run for start in starts]
    best = min(runs, key=lambda run: run.cost)
    others = [run for run in runs if run.cost - best.cost > _DISTINCT * abs(best.cost)]
    return Strategy(
        active=active,
        run=best,
        search_gap=search_gap(best),
        pontryagin_gap=gap(best, best.hamiltonian_slopes),
        several_optima=any(search_gap(run) <= _CONVERGED for run in others),
    )


def _possible_gain(
    values: ControlValues, slopes: ControlValues, weights: np.ndarray, low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """How far `slope * step + weight * step² / 2` can fall within the bounds.

    It is zero exactly where the optimality condition u = clip(u - slope / weight) holds.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        wanted = np.where(slopes == 0, 0.0, -slopes / weights)
    step = np.clip(wanted, low - values, high - values)
    return -(slopes * step + weights * step**2 / 2)
