"""`fit`: the best of many local searches.

The *loss* is minus the log-likelihood plus the priors' penalty, so its minimum is the maximum-likelihood estimate, or
with priors the posterior's mode. The loss of an epidemic model often has several local minima, so a fit

1. spreads its starts by a Latin hypercube (McKay, Beckman and Conover 1979) over the *unit cube*, in which each free
   number runs from 0 at its lower bound to 1 at its upper one, in logs where it is positive;
2. runs a local search from each, all in one batch, by damped Fisher scoring unless another optimiser is given;
3. runs them again with the stiff solver, if too many could not be solved;
4. ranks them by their loss. All are kept, since the others show how often the best was reached, and any rivals;
5. searches on from the best, if that has not converged.

Two economies leave the best optimum as it is. With a cheap likelihood, the searches travel with a rough solve and only
arrive with the exact one. With a costly one, only the most promising starts are searched, and laggards are stopped.
"""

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
from rabiesjax.engines.base import is_costly
from rabiesjax.inference.optimize.search import Found, Outcome, Tasks, evaluate_at, search
from rabiesjax.inference.quantities import Quantity
from rabiesjax.model.model import Model
from rabiesjax.problem.objective import Objective, losses, penalties
from rabiesjax.problem.priors import Free
from rabiesjax.problem.problem import Problem
from rabiesjax.runtime.arrays import Array, Vector
from rabiesjax.runtime.batching import Progress
from rabiesjax.runtime.cluster import spread_over

DEFAULT_STARTS = 256
"""An optimum that draws one start in 50 is then missed in under 1% of fits."""

_SCORING_ITERATIONS, _OTHER_ITERATIONS = 200, 3000  # An optimiser without the curvature needs far more.
_LAST_ITERATIONS = 1000  # for the best search alone, if none has converged
_FEWEST_SCATTERED = 4  # starts. Among fewer, none would be the fourth that does not lean inwards, so none leans.
_SAME_LOSS = 1e-4  # Searches that end this close to the best have reached it.
_MOSTLY = 0.5  # the share of starts that may fail for stiffness before a converged fit is repeated all the same
_NEAR_NEW_YEAR = 0.25  # of a year: a season's peak this close to a bound would have its interval cut short

# The economies. These are judgements, which trade time against the risk of missing the best optimum.
_ROUGH_RTOL = 1e-4  # of the solver, at which it takes about half the steps
_ROUGH_TOLERANCE = _ROUGH_RTOL / 10  # in the loss: a rough or costly likelihood is not worth minimising further
_SEARCHED_ONE_IN, _FEWEST_SEARCHES = 8, 16  # of the starts, with a costly likelihood
_PATIENCE = 50  # iterations, about twice the usual number, after which a search may be a laggard
_FAR_BEHIND = 10  # in the loss, which is five times the rise at which a 95% interval ends


@dataclass(frozen=True)
class Start:
    """One local search of a fit.

    Attributes:
        initial: The values of the free numbers at which it began.
        estimates: Those at the best point that it reached.
        loss: The negative log-likelihood there, plus the priors' penalty. It is inf if the model could not be solved.
        status: How it ended, in words: "converged", or why it stopped or failed.
        iterations: How many points it tried.
    """

    initial: dict[str, float]
    estimates: dict[str, float]
    loss: float
    status: str
    iterations: int

    @property
    def converged(self) -> bool:
        """Whether it ended at an optimum, which may be only a local one."""
        return self.status == Outcome.CONVERGED.description


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Tabular):
    """A point estimate, as `fit` returns it. `profile` says how sure it is, and `summarize` what it means.

    Most users need only `estimates`, `negative_log_likelihood`, `model`, `converged` and `starts`. Points are in the
    unit cube, in which each free number runs from 0 at its lower bound to 1 at its upper one, in logs if it is
    positive.

    Attributes:
        problem: What was fitted. The bounds of a season's peak are moved, if it lies near New Year.
        seed: That of the starts. Later draws from this fit use it too.
        objective: The problem's loss on the unit cube, with the solver that the search settled on.
        origins: The point at which each search began, best first.
        found: The point at which each ended, with the loss and the Fisher information there, best first.
        warnings: What has happened to the fit since the search, such as a move to a better optimum.
        restarts: How many of the searches were added later, from a better point that a profile came upon.
        passed_over: How many starts were looked at, and found too poor to search from.
    """

    problem: Problem
    seed: int
    objective: Objective
    origins: np.ndarray
    found: Found
    warnings: tuple[str, ...] = ()
    restarts: int = 0
    passed_over: int = 0

    @property
    def start_count(self) -> int:
        """How many starts were asked for."""
        return len(self.origins) - self.restarts + self.passed_over

    @property
    def estimates(self) -> dict[str, float]:
        """The free numbers at the best optimum, by name."""
        return self.values(self.found.point[0])

    @property
    def loss(self) -> float:
        """The negative log-likelihood plus the priors' penalty, at the estimates."""
        return float(self.found.loss[0])

    @property
    def negative_log_likelihood(self) -> float:
        """At the estimates, without the priors."""
        return self.loss - float(penalties(self.objective, self.objective.space.values(self.found.point[:1]))[0])

    @property
    def model(self) -> Model:
        """The model at the estimates."""
        return self.problem.model_at(self.estimates)

    @property
    def converged(self) -> bool:
        """Whether any of the searches that reached the best loss converged."""
        reached_best = self.found.loss <= self.loss + _SAME_LOSS
        return bool((self.found.outcome[reached_best] == Outcome.CONVERGED).any())

    @functools.cached_property
    def starts(self) -> tuple[Start, ...]:
        """Every search, best first."""
        return tuple(self._start(rank) for rank in range(len(self.origins)))

    def _start(self, rank: int) -> Start:
        return Start(
            initial=self.values(self.origins[rank]),
            estimates=self.values(self.found.point[rank]),
            loss=float(self.found.loss[rank]),
            status=Outcome(int(self.found.outcome[rank])).description,
            iterations=int(self.found.iterations[rank]),
        )

    def values(self, point: Vector) -> dict[str, float]:
        """The free numbers at a point of the unit cube.

        Args:
            point: A coordinate between 0 and 1 for each free number, in the problem's order.

        Returns:
            Their values by name.
        """
        return {name: float(value) for name, value in self.objective.space.values(point).items()}

    def loss_at(self, points: Array) -> np.ndarray:
        """The loss at other points, by the program that the fit compiled.

        Args:
            points: Of the unit cube, one to a row.

        Returns:
            The loss at each, which is inf where the model cannot be solved.
        """
        return np.asarray(evaluate_at(self.objective, points, self.problem.reproduction).loss)

    def restarted(self, point: np.ndarray, warning: str) -> "Fit":
        """Add one more search.

        Args:
            point: Of the unit cube, at which it starts.
            warning: Says why, and joins the fit's `warnings`.

        Returns:
            A new fit, whose estimates have moved if that search is the best.
        """
        added = search(self.objective, Tasks.free(point[None]), self.problem.reproduction)
        longer = dataclasses.replace(
            self,
            origins=np.vstack([self.origins, point]),
            found=jax.tree.map(lambda old, new: np.concatenate([old, new]), self.found, added),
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
    """Estimate a problem's free numbers, by minimising its loss from many starts at once.

    The loss is the negative log-likelihood plus the priors' penalty. For a stochastic problem, or a model with over 64
    numbers in its state, it is costly. Then only the best eighth of a number of starts are searched, and at least 16,
    and a search that is still 10 behind the best after 50 iterations stops.

    Args:
        problem: The model, the counts and the free numbers, as from `load_recipe` or `Problem`.
        starts: How many, spread over the bounds by a Latin hypercube. Or a list with a dict of values for each.
        seed: Of that hypercube.
        optimizer: Any Optax optimiser, such as `optax.lbfgs()` or `optax.adam(0.05)`. The default is `fisher_scoring`.
        iterations: The most that one search may take: 200 by default, or 3,000 with another optimiser.
        client: A Dask client, over whose workers the starts are spread.
        progress: A function that is called with how many searches are done, and how many there are.

    Returns:
        The best optimum, with every search. It has no intervals: `profile` or `summarize` adds them.

    Raises:
        InputError: If an argument is wrong, or a start lies outside the bounds.
        ComputationError: If the model cannot be solved at any start.

    Examples:
        >>> import rabiesjax as rj
        >>> best = rj.fit(rj.load_recipe("ega"), starts=32)
        >>> best.converged
        True
        >>> list(best.estimates)
        ['beta_h', 'beta_d', 'beta_l', 'birth_d']
        >>> round(best.negative_log_likelihood, 1)
        35.6
    """
    if not isinstance(problem, Problem):
        raise InputError(f"fit needs a Problem, such as load_recipe('ega'), not {problem!r}.")
    if optimizer is not None and not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise InputError("`optimizer` must be an Optax optimiser, such as optax.lbfgs() or optax.adam(0.05).")
    seed = as_count(seed, "seed", 0, 2**53)
    origins = _origins(problem, starts, seed)
    usual_limit = _SCORING_ITERATIONS if optimizer is None else _OTHER_ITERATIONS
    limit = usual_limit if iterations is None else as_count(iterations, "iterations")
    asked = len(origins)
    if is_costly(problem.engine) and optimizer is None and isinstance(starts, int):
        with spread_over(client):
            origins = _most_promising(problem, origins)
    tasks = Tasks.scattered(origins) if len(origins) >= _FEWEST_SCATTERED else Tasks.free(origins)

    def solved_by(solver: Solver) -> Fit:
        objective = with_solver(problem.objective, solver)
        if optimizer is not None:
            searched = search(objective, tasks, optimizer=optimizer, iterations=limit, progress=progress)
        else:
            strategy = _without_laggards if is_costly(problem.engine) else _rough_then_exact
            # With the reproduction number compiled in, the profiles can use the same program.
            searched = strategy(objective, tasks, problem.reproduction, limit, progress)
        return _ranked(Fit(problem, seed, objective, origins, searched, passed_over=asked - len(origins)))

    solver = problem.objective.solver
    first_solver, *stiff_solvers = solver.attempts if problem.traits.stiff_fallback else (solver,)
    with spread_over(client):
        result = solved_by(first_solver)
        if stiff_solvers and _seems_stiff(result):
            result = solved_by(stiff_solvers[0])
    if not np.isfinite(result.loss):
        commonest = Outcome(int(np.bincount(result.found.outcome).argmax()))
        advice = "Check the bounds, the initial values and the time unit."
        if problem.objective.joint_priors:
            advice += " The fault may be in [priors] or the `log_prior`, which must be finite within the bounds."
        raise ComputationError(f"Every start {commonest.description}. {advice}")
    with spread_over(client):
        if optimizer is None and iterations is None and not result.converged:
            result = _searched_on(result)
        return _around_the_year(result)


def _searched_on(result: Fit) -> Fit:
    """The best search goes on from where it stopped, with its damping set afresh and many more iterations."""
    tasks = Tasks.free(result.found.point[:1])
    further = search(result.objective, tasks, result.problem.reproduction, iterations=_LAST_ITERATIONS)
    if not further.loss[0] <= result.loss + _SAME_LOSS:
        return result
    further = further._replace(iterations=result.found.iterations[:1] + further.iterations)
    found = jax.tree.map(lambda new, old: np.concatenate([new, old[1:]]), further, result.found)
    return dataclasses.replace(result, found=found)


def _seems_stiff(result: Fit) -> bool:
    """Whether the solver ran out of steps at most starts, or at any in a fit that did not converge."""
    too_slow = result.found.outcome == Outcome.TOO_MANY_STEPS
    return bool(too_slow.mean() > _MOSTLY or (too_slow.any() and not result.converged))


def _most_promising(problem: Problem, origins: np.ndarray) -> np.ndarray:
    """The origins with the lowest loss, in their first order."""
    if len(origins) <= _FEWEST_SEARCHES:
        return origins
    at_origins = losses(problem.objective, problem.objective.space.values(origins))
    count = max(_FEWEST_SEARCHES, len(origins) // _SEARCHED_ONE_IN)
    return origins[np.sort(np.argsort(at_origins)[:count])]


def _without_laggards(
    objective: Objective, tasks: Tasks, quantity: Quantity | None, iterations: int, progress: Progress | None
) -> Found:
    """The searches, in two legs. One that is far behind a converged one after the first leg stops there.

    Such a search creeps about a poor optimum, and the others would wait for it.
    """
    first_leg = min(iterations, _PATIENCE)
    reached = search(objective, tasks, quantity, iterations=first_leg, tolerance=_ROUGH_TOLERANCE, progress=progress)
    to_beat = reached.loss[reached.outcome == Outcome.CONVERGED].min(initial=np.inf)
    going_on = (reached.outcome == Outcome.OUT_OF_ITERATIONS) & (reached.loss < to_beat + _FAR_BEHIND)
    if iterations > first_leg and going_on.any():
        rest = Tasks.free(reached.point[going_on])
        further = search(objective, rest, quantity, iterations=iterations - first_leg, tolerance=_ROUGH_TOLERANCE)
        further = further._replace(iterations=first_leg + further.iterations)
        for of_all, of_rest in zip(reached, further, strict=True):
            of_all[going_on] = of_rest
    return reached


def _rough_then_exact(
    objective: Objective, tasks: Tasks, quantity: Quantity | None, iterations: int, progress: Progress | None
) -> Found:
    """The searches travel with a rough solve, and arrive with the exact one."""
    rough_rtol = np.maximum(objective.solver.rtol, _ROUGH_RTOL)
    rough = eqx.tree_at(lambda tree: tree.solver.rtol, objective, rough_rtol)
    near = search(rough, tasks, quantity, iterations=iterations, tolerance=_ROUGH_TOLERANCE, progress=progress)

    # A search that used up its iterations is boxed in where it stands, since its loss must still be the exact one.
    spent = near.outcome == Outcome.OUT_OF_ITERATIONS
    arrivals = Tasks.free(near.point)._replace(
        lower=np.where(spent[:, None], near.point, 0.0),
        upper=np.where(spent[:, None], near.point, 1.0),
    )
    exact = search(objective, arrivals, quantity, iterations=iterations)
    spent_or_failed = near.outcome >= Outcome.OUT_OF_ITERATIONS
    return exact._replace(
        outcome=np.where(spent & np.isfinite(exact.loss), near.outcome, exact.outcome),
        iterations=near.iterations + np.where(spent_or_failed, 0, exact.iterations),
    )


def _around_the_year(result: Fit) -> Fit:
    """The fit with the bounds of a season's peak moved to half a year on either side of it, if it is near New Year.

    The year has no ends, so neither a search nor an interval should stop at one.
    """
    problem, moved = result.problem, {}
    for name in problem.cyclic_names:
        peak = result.estimates[name]
        low, high = problem.free[name].bounds
        if min(peak - low, high - peak) < _NEAR_NEW_YEAR:
            moved[name] = Free((peak % 1 - 0.5, peak % 1 + 0.5))
    if not moved:
        return result
    recentred = problem.replace(free={**problem.free, **moved})
    objective = with_solver(recentred.objective, result.objective.solver)

    def in_new_cube(points: Array) -> np.ndarray:
        values = result.objective.space.values(points)
        for name, free in moved.items():
            year_start = free.bounds[0]
            values[name] = (values[name] - year_start) % 1 + year_start
        return objective.space.point(values)

    continued = search(objective, Tasks.free(in_new_cube(result.found.point)), recentred.reproduction)
    continued = continued._replace(iterations=result.found.iterations + continued.iterations)
    origins = in_new_cube(result.origins)
    return _ranked(Fit(recentred, result.seed, objective, origins, continued, passed_over=result.passed_over))


def _origins(problem: Problem, starts: int | Sequence[Mapping[str, float]], seed: int) -> np.ndarray:
    """The starts as points of the unit cube, one to a row."""
    space = problem.objective.space
    if isinstance(starts, Mapping):
        starts = [starts]
    if isinstance(starts, list | tuple):
        return space.point(_checked_starts(problem, starts))
    count = as_count(starts, "starts", 1, 10**7)
    # Each keeps its curvature twice while the searches are ranked. The 10 allows for its entry in the result.
    refuse_beyond_memory(count * 2 * (len(space.names) + 10) ** 2, f"{count:,} starts", "Ask for fewer.")
    return space.design(count, seed)


def _checked_starts(problem: Problem, starts: Sequence[Mapping[str, float]]) -> dict[str, np.ndarray]:
    """A user's starts, as a column of values for each free number."""
    if not starts:
        raise InputError("`starts` is empty. Give a number of starts, or at least one dict of values.")
    columns = {}
    try:
        for name in problem.objective.space.names:
            columns[name] = np.array([values[name] for values in starts], dtype=float)
        no_other_names = all(len(values) == len(columns) for values in starts)
        usable = no_other_names and all(column.ndim == 1 for column in columns.values())
    except (LookupError, TypeError, ValueError, OverflowError):
        usable = False
    if not usable:
        for values in starts:
            problem.checked(values)  # This names the mistake, if it can.
        raise InputError("Give a list with one dict for each start, holding one number for each free parameter.")
    for name, column in columns.items():
        low, high = problem.free[name].bounds
        outside = column[~((low <= column) & (column <= high))]  # NaN is outside too.
        if outside.size:
            raise InputError(f"A start has {name} = {outside[0]:g}, outside its bounds [{low:g}, {high:g}].")
    return columns


def _ranked(result: Fit) -> Fit:
    """The fit with its searches in the order of their loss."""
    order = np.argsort(result.found.loss, kind="stable")
    in_order = jax.tree.map(lambda leaf: leaf[order], result.found)
    return dataclasses.replace(result, origins=result.origins[order], found=in_order)
