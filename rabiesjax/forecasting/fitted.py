"""`Fitted`: a problem in one or more places, with draws of its parameters. It is all that is handed on from a fit."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from rabiesjax.base.errors import InputError
from rabiesjax.base.notices import Notice, as_notice
from rabiesjax.dynamics.ode.system import Solver, with_solver
from rabiesjax.engines.ensemble import Draws
from rabiesjax.formats.migrations import correction_notices, loss_slack, undoing_values, warnings_of
from rabiesjax.inference.mcmc.differential_evolution import DRAWS, draws_around, loss_by_walkers
from rabiesjax.inference.mcmc.draws import thinned
from rabiesjax.inference.places.importance import resampled
from rabiesjax.inference.places.search import LaplaceDraws, PlacesFit
from rabiesjax.model.model import Model
from rabiesjax.problem.objective import Objective
from rabiesjax.problem.places.places import Places, places_from_dict
from rabiesjax.problem.problem import Problem
from rabiesjax.problem.saved import check_unedited, problem_from_dict
from rabiesjax.runtime.arrays import ByName

LAPLACE_DRAWS = 1024
"""How many draws from the normal approximation give the intervals of a fit of places."""
_NOISY_PLACE_DRAWS = 32
"""How many of those are handed on where each needs particles in every place."""
_OF_TABLES = ("lasting_levels", "events_left_out", "better_optimum_found")
"""The warnings that concern only the fit's own tables."""
_LOSS_PRECISION = 1e-4
"""The share by which a saved loss may differ from today's, since solvers and machines do."""

_Walk = Callable[[np.random.Generator], tuple[dict[str, np.ndarray], bool]]
"""It gives draws of one place's parameters, and whether they had settled."""


@dataclass(frozen=True, eq=False)
class Fitted:
    """A fit, as a forecast, a backtest or a plan needs it.

    Attributes:
        places: As they were fitted.
        draws: Equally likely, from the posterior.
        warnings: Those of the fit that also hold for what is computed from it.
        exact: Whether the particle filter gave the draws.
        refinement: How many fixed steps linked places take in a month.
        updated: The same places with newer counts, if there are any.
        intervals: Those of the free numbers, where the fit was saved.
        walk: For a saved fit that holds no draws, what makes them. That is slow, so until `drawn` is called the
            estimates stand in.
    """

    places: Places
    draws: Draws
    warnings: tuple[Notice, ...] = ()
    exact: bool = False
    refinement: int = 1
    updated: Places | None = None
    walk: _Walk | None = None
    intervals: Mapping[str, Sequence[float | None]] = field(default_factory=dict)

    @classmethod
    def of_one_place(cls, problem: Problem, draws: ByName, exact: bool = False) -> "Fitted":
        return cls(Places.of(problem), _with_place_axis(draws), exact=exact)

    @classmethod
    def of_places(cls, fit: PlacesFit, laplace: LaplaceDraws) -> "Fitted":
        """With the estimates, and then some of the points that were drawn around them."""
        places = fit.places
        if places.template.traits.process_noise:  # A filter brings each draw's state back to the counts.
            chosen = laplace.points[:: len(laplace.points) // _NOISY_PLACE_DRAWS]
        else:
            chosen = resampled(fit, laplace, DRAWS)
        draws = places.values(np.vstack([fit.optimum.points[None], chosen[1:]]))
        return cls(places, draws, refinement=fit.refinement)

    @property
    def latest(self) -> Places:
        """With all the counts that are known."""
        return self.updated or self.places

    @property
    def count(self) -> int:
        """The number of draws."""
        return len(next(iter(self.draws.values())))

    def drawn(self, random: np.random.Generator) -> "Fitted":
        """With real draws, where the estimates stood in for them."""
        if self.walk is None:
            return self
        draws, settled = self.walk(random)
        warnings = self.warnings
        if not settled:
            text = "The draws around the fit had not settled, so intervals may be too narrow. Go on from `sample`."
            warnings += (Notice("draws_unsettled", text),)
        return replace(self, draws=self.draws | _with_place_axis(draws), warnings=warnings, walk=None)


def fitted_from(saved: Mapping[str, Any], model: Model | None, smooth_draws: int = DRAWS) -> Fitted:
    """From the document of a fit or a sample.

    Args:
        saved: The document.
        model: It stands in for one that was built in a script.
        smooth_draws: How many draws to make without process noise, where each is a single run.
    """
    if "places" in saved["problem"]:
        places = places_from_dict(saved["problem"], model)
        draws = {name: np.array(saved["place_draws"][name], dtype=float) for name in places.template.free}
        fitted = Fitted(places, draws, refinement=saved["refinement"])
    else:
        fitted = _one_place_from(saved, model, smooth_draws)
    template = fitted.places.template
    of_fit = dict.fromkeys([*warnings_of(saved), *map(as_notice, template.warnings)])
    passed_on = [notice.worded(f"From the fit: {notice}") for notice in of_fit if notice.code not in _OF_TABLES]
    marginals = saved.get("posterior", {})
    intervals = saved.get("intervals") or {name: (each["low"], each["high"]) for name, each in marginals.items()}
    warnings = (*correction_notices(saved["problem"], template.model), *passed_on)
    return replace(fitted, warnings=warnings, intervals=intervals)


def _one_place_from(saved: Mapping[str, Any], model: Model | None, smooth_draws: int) -> Fitted:
    problem = problem_from_dict(saved["problem"], model)
    count = DRAWS if problem.traits.process_noise else smooth_draws
    is_sample = saved["kind"] == "sample"
    best = saved["best"] if is_sample else saved
    estimates = {name: float(value) for name, value in problem.checked(best["estimates"]).items()}
    has_draws = is_sample or "parameter_draws" in saved
    if is_sample:
        draws = thinned({name: saved["draws"][name] for name in problem.free}, saved["weights"], count)
    elif has_draws:
        draws = {name: np.array(saved["parameter_draws"][name], dtype=float) for name in problem.free}
    else:
        draws = {name: np.full(count, value) for name, value in estimates.items()}
    exact = saved.get("particle_check", {}).get("verdict") == "corrected"
    fitted = Fitted.of_one_place(problem, draws, exact)

    # Only the equations are checked where the loss would take long to compile, or needs a prior that was not saved.
    if has_draws and (problem.traits.costly or problem.log_prior is not None):
        if model is None:
            check_unedited(saved["problem"], problem.model)
        return fitted

    def walk(random: np.random.Generator) -> tuple[dict[str, np.ndarray], bool]:
        as_fitted = problem.replace(model=problem.model.replace(**undoing_values(saved["problem"], problem.model)))
        solver = _solver_as_fitted(as_fitted.objective, estimates, float(best["loss"]), loss_slack(saved["problem"]))
        if has_draws:
            return {}, True
        return draws_around(with_solver(problem.objective, solver), estimates, count, random)

    return replace(fitted, walk=walk)


def _solver_as_fitted(objective: Objective, estimates: Mapping[str, float], saved_loss: float, slack: float) -> Solver:
    """A solver that suits the objective, once that is known to give the saved loss."""
    for solver in objective.solver.attempts:
        if np.isfinite(loss := loss_by_walkers(with_solver(objective, solver), estimates)):
            break
    if not abs(loss - saved_loss) < slack + _LOSS_PRECISION * abs(saved_loss):
        raise InputError(
            f"The model is not the one that was fitted: at the saved estimates its loss is {loss:.6g}, not "
            f"{saved_loss:.6g}. Its file or the result has been edited, or an upgrade has corrected it. Fit again."
        )
    return solver


def _with_place_axis(draws: ByName) -> Draws:
    return {name: np.asarray(values)[:, None] for name, values in draws.items()}
