"""`fit`: the best of many local searches."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import equinox as eqx
import jax
import numpy as np
import optax

from rabiesjax.base.errors import ComputationError, InputError
from rabiesjax.base.limits import refuse_beyond_memory
from rabiesjax.base.settings import as_count
from rabiesjax.base.tabular import Tabular
from rabiesjax.dynamics.ode.system import Solver, with_solver
from rabiesjax.inference.optimize.search import Found, Outcome, Tasks, evaluate_at, search
from rabiesjax.inference.quantities import Quantity, default_quantity
from rabiesjax.model.model import Model
from rabiesjax.problem.objective import Objective, losses
from rabiesjax.problem.priors import Free
from rabiesjax.problem.problem import Problem
from rabiesjax.runtime.arrays import Array, Vector
from rabiesjax.runtime.batching import Progress
from rabiesjax.runtime.cluster import spread_over

DEFAULT_STARTS = 256
_ROUGH = 1e-4
_FEWEST_SEARCHES = 16
_PATIENCE, _FAR_BEHIND = 50, 10  # in iterations, and in the loss


@dataclass(frozen=True)
class Start:
    """One local search: where it began, the best point that it reached, and how it ended."""

    initial: dict[str, float]
    estimates: dict[str, float]
    loss: float
    status: str
    iterations: int

    @property
    def converged(self) -> bool:
        return self.status == Outcome.CONVERGED.description


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Tabular):
    """A point estimate. `profile` says how sure it is, and `summarize` what it means."""

    problem: Problem
    seed: int
    objective: Objective
    """The problem's objective, with the solver that the search settled on."""
    origins: np.ndarray
    found: Found
    """Every search in the unit cube, best first."""
    warnings: tuple[str, ...] = ()
    restarts: int = 0
    """How many of the searches were added later, from a better point that a profile came upon."""
    passed_over: int = 0
    """How many starts were looked at, and found too poor to search from."""

    @property
    def start_count(self) -> int:
        """How many starts were asked for."""
        return len(self.origins) - self.restarts + self.passed_over

    @property
    def estimates(self) -> dict[str, float]:
        return self.values(self.found.point[0])

    @property
    def loss(self) -> float:
        """The negative log-likelihood plus the priors' penalty."""
        return float(self.found.loss[0])

    @property
    def negative_log_likelihood(self) -> float:
        return self.loss - float(self.objective.space.penalty(self.estimates))

    @property
    def model(self) -> Model:
        """The model at the estimates."""
        return self.problem.model_at(self.estimates)

    @property
    def converged(self) -> bool:
        return bool((self.found.outcome[self.found.loss <= self.loss + 1e-4] == Outcome.CONVERGED).any())

    @functools.cached_property
    def starts(self) -> tuple[Start, ...]:
        """Every start, best first."""
        found = self.found
        return tuple(
            Start(self.values(origin), self.values(point), float(loss), Outcome(outcome).description, int(count))
            for origin, point, loss, outcome, count in zip(
                self.origins, found.point, found.loss, found.outcome, found.iterations, strict=True
            )
        )

    def values(self, point: Vector) -> dict[str, float]:
        """The parameters at a point of the unit cube."""
        return {name: float(value) for name, value in self.objective.space.values(point).items()}

    def loss_at(self, points: Array) -> np.ndarray:
        """The loss at each of these points of the unit cube, by the program that the fit compiled."""
        return np.asarray(evaluate_at(self.objective, points, default_quantity(self.problem)).loss)

    def restarted(self, point: np.ndarray, warning: str) -> "Fit":
        """This fit with one more search, from `point`."""
        more = search(self.objective, Tasks.free(point[None]), default_quantity(self.problem))
        longer = dataclasses.replace(
            self,
            origins=np.vstack([self.origins, point]),
            found=jax.tree.map(lambda old, new: np.concatenate([old, new]), self.found, more),
            warnings=tuple(dict.fromkeys([*self.warnings, warning])),
            restarts=self.restarts + 1,
        )
        return _ranked(longer)

    def _table(self) -> tuple[str, Mapping[str, Sequence[object]], int]:
        caption = (
            f"Fit {self.problem.name}: negative log-likelihood {self.negative_log_likelihood:.3f}. The counts may not "
            "determine these values; rj.summarize(fit) gives intervals and warnings."
        )
        return caption, {"name": list(self.estimates), "estimate": list(self.estimates.values())}, 1

    def __repr__(self) -> str:
        estimates = ", ".join(f"{name}={value:.4g}" for name, value in self.estimates.items())
        return f"<Fit {self.problem.name}: {estimates}; negative log-likelihood {self.negative_log_likelihood:.4f}>"


def fit(
    problem: Problem,
    starts: int | Sequence[Mapping[str, float]] = DEFAULT_STARTS,
    seed: int = 0,
    optimizer: optax.GradientTransformation | None = None,
    *,
    iterations: int | None = None,
    client: Any = None,
    progress: Progress | None = None,
) -> Fit:
    """Minimise the problem's loss from many starts at once.

    `starts` is a number, spread over the bounds by a seeded Latin hypercube, or a list of dicts of values.
    Under chance, where the loss has few optima, only the best eighth of a number of starts go on, and at least 16.
    There, a search that is still 10 behind the best after 50 iterations stops.
    `optimizer` is any Optax optimiser, such as `optax.lbfgs()` or `optax.adam(0.05)`; the default is
    `fisher_scoring`. `iterations` limits each search: 200 by default, or 3,000 with another optimiser.
    A Dask `client` spreads the starts over its workers.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"fit needs a Problem, such as load_recipe('ega'), not {problem!r}.")
    if optimizer is not None and not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise InputError("`optimizer` must be an Optax optimiser, such as optax.lbfgs() or optax.adam(0.05).")
    seed = as_count(seed, "seed", 0, 2**53)
    origins = _origins(problem, starts, seed)
    usual = 200 if optimizer is None else 3000
    limit = usual if iterations is None else as_count(iterations, "iterations")
    asked = len(origins)
    if problem.traits.costly and optimizer is None and isinstance(starts, int):
        with spread_over(client):
            origins = _most_promising(problem, origins)
    tasks = Tasks.scattered(origins) if len(origins) >= 4 else Tasks.free(origins)

    def solved_by(solver: Solver) -> Fit:
        objective = with_solver(problem.objective, solver)
        if optimizer is None and problem.traits.costly:
            found = _without_laggards(objective, tasks, default_quantity(problem), limit, progress)
        elif optimizer is None:
            # With the reproduction number compiled in, the profiles can use the same program.
            found = _rough_then_exact(objective, tasks, default_quantity(problem), limit, progress)
        else:
            found = search(objective, tasks, optimizer=optimizer, iterations=limit, progress=progress)
        return _ranked(Fit(problem, seed, objective, origins, found, passed_over=asked - len(origins)))

    first, *stiff = problem.objective.solver.attempts if problem.traits.stiff_fallback else (problem.objective.solver,)
    with spread_over(client):
        result = solved_by(first)
        too_slow = result.found.outcome == Outcome.TOO_MANY_STEPS
        if stiff and (too_slow.mean() > 0.5 or (too_slow.any() and not result.converged)):
            result = solved_by(stiff[0])
    if not np.isfinite(result.loss):
        commonest = Outcome(int(np.bincount(result.found.outcome).argmax()))
        raise ComputationError(
            f"Every start {commonest.description}. Check the bounds, the initial values and the time unit."
        )
    with spread_over(client):
        return _around_the_year(result)


def _most_promising(problem: Problem, origins: np.ndarray) -> np.ndarray:
    if len(origins) <= _FEWEST_SEARCHES:
        return origins
    at_origins = losses(problem.objective, problem.objective.space.values(origins))
    return origins[np.sort(np.argsort(at_origins)[: max(_FEWEST_SEARCHES, len(origins) // 8)])]


def _without_laggards(
    objective: Objective, tasks: Tasks, quantity: Quantity | None, iterations: int, progress: Progress | None
) -> Found:
    """A search that has taken twice the usual number of steps, and is far behind one that has converged, stops there.

    Such a search creeps about a poor optimum, and the others would wait for it.
    """
    first_leg = min(iterations, _PATIENCE)
    found = search(objective, tasks, quantity, iterations=first_leg, tolerance=_ROUGH / 10, progress=progress)
    to_beat = found.loss[found.outcome == Outcome.CONVERGED].min(initial=np.inf)
    going_on = (found.outcome == Outcome.OUT_OF_ITERATIONS) & (found.loss < to_beat + _FAR_BEHIND)
    if iterations > first_leg and going_on.any():
        rest = Tasks.free(found.point[going_on])
        more = search(objective, rest, quantity, iterations=iterations - first_leg, tolerance=_ROUGH / 10)
        for whole, part in zip(found, more._replace(iterations=more.iterations + first_leg), strict=True):
            whole[going_on] = part
    return found


def _around_the_year(result: Fit) -> Fit:
    """The fit with the bounds of a season's peak moved to either side of it, if it is near New Year.

    The year has no ends, so neither a search nor an interval should stop at one.
    """
    problem, moved = result.problem, {}
    for name in problem.cyclic_names:
        peak, (low, high) = result.estimates[name], problem.free[name].bounds
        if min(peak - low, high - peak) < 0.25:
            moved[name] = Free((peak % 1 - 0.5, peak % 1 + 0.5))
    if not moved:
        return result
    recentred = problem.replace(free={**problem.free, **moved})
    objective = with_solver(recentred.objective, result.objective.solver)

    def wrapped(points: Array) -> np.ndarray:
        values = result.objective.space.values(points)
        for name, entry in moved.items():
            values[name] = (values[name] - entry.bounds[0]) % 1 + entry.bounds[0]
        return objective.space.point(values)

    found = search(objective, Tasks.free(wrapped(result.found.point)), default_quantity(recentred))
    found = found._replace(iterations=result.found.iterations + found.iterations)
    return _ranked(
        Fit(recentred, result.seed, objective, wrapped(result.origins), found, passed_over=result.passed_over)
    )


def _rough_then_exact(
    objective: Objective, tasks: Tasks, quantity: Quantity | None, iterations: int, progress: Progress | None
) -> Found:
    """The searches travel with a rough solve, which takes half the steps, and arrive with the exact one."""
    rough = eqx.tree_at(lambda own: own.solver.rtol, objective, np.maximum(objective.solver.rtol, _ROUGH))
    near = search(rough, tasks, quantity, iterations=iterations, tolerance=_ROUGH / 10, progress=progress)
    # A search that used up its iterations goes no further, but its loss must still be the exact one.
    spent = near.outcome == Outcome.OUT_OF_ITERATIONS
    lower = np.where(spent[:, None], near.point, 0.0)
    upper = np.where(spent[:, None], near.point, 1.0)
    found = search(
        objective, Tasks.free(near.point)._replace(lower=lower, upper=upper), quantity, iterations=iterations
    )
    ended = near.outcome >= Outcome.OUT_OF_ITERATIONS
    return found._replace(
        outcome=np.where(spent & np.isfinite(found.loss), near.outcome, found.outcome),
        iterations=near.iterations + np.where(ended, 0, found.iterations),
    )


def _origins(problem: Problem, starts: int | Sequence[Mapping[str, float]], seed: int) -> np.ndarray:
    space = problem.objective.space
    if isinstance(starts, Mapping):
        starts = [starts]
    if not isinstance(starts, list | tuple):
        count = as_count(starts, "starts", 1, 10**7)
        # Each keeps its curvature twice while the searches are ranked, and is listed in the result.
        refuse_beyond_memory(count * 2 * (len(space.names) + 10) ** 2, f"{count:,} starts", "Ask for fewer.")
        return space.design(count, seed)
    if not starts:
        raise InputError("`starts` is empty. Give a number of starts, or at least one dict of values.")
    try:
        columns = {name: np.array([values[name] for values in starts], dtype=float) for name in space.names}
        usable = all(len(values) == len(columns) for values in starts) and all(c.ndim == 1 for c in columns.values())
    except (LookupError, TypeError, ValueError, OverflowError):
        usable = False
    if not usable:
        for values in starts:
            problem.checked(values)  # names the mistake
        raise InputError("Give a list with one dict for each start, holding one number for each free parameter.")
    for name, column in columns.items():
        low, high = problem.free[name].bounds
        if (outside := column[~((low <= column) & (column <= high))]).size:
            raise InputError(f"A start has {name} = {outside[0]:g}, outside its bounds [{low:g}, {high:g}].")
    return space.point(columns)


def _ranked(result: Fit) -> Fit:
    order = np.argsort(result.found.loss, kind="stable")
    found = jax.tree.map(lambda leaf: leaf[order], result.found)
    return dataclasses.replace(result, origins=result.origins[order], found=found)
