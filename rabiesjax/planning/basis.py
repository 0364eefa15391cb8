"""What a plan stands on: a model, draws of its parameters, a calendar, and the warnings that come with them."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from rabiesjax.base.errors import InputError, check_name
from rabiesjax.base.notices import Notice, as_notice
from rabiesjax.base.settings import as_table, located
from rabiesjax.cases import calendar
from rabiesjax.cases.clock import Clock
from rabiesjax.dynamics.ode.system import Solver, with_solver
from rabiesjax.engines.base import Engine, with_process
from rabiesjax.engines.deterministic import DeterministicEngine
from rabiesjax.engines.measurement import Measurement
from rabiesjax.engines.process import Process
from rabiesjax.forecasting.forecast import Drawn, drawn_from
from rabiesjax.formats.migrations import correction_notices, loss_slack, undoing_values, warnings_of
from rabiesjax.inference.mcmc.differential_evolution import draws_around, loss_by_walkers, prior_draws
from rabiesjax.inference.mcmc.draws import thinned
from rabiesjax.inference.places.blocks import DrawnPlaces
from rabiesjax.inference.places.places_forecast import drawn_places
from rabiesjax.model.doubts import model_notices
from rabiesjax.model.events import Event
from rabiesjax.model.model import Model
from rabiesjax.problem.caveats import prior_warnings
from rabiesjax.problem.dated import Date
from rabiesjax.problem.objective import Objective
from rabiesjax.problem.priors import Free
from rabiesjax.problem.problem import Problem
from rabiesjax.problem.recipes import set_values
from rabiesjax.problem.saved import problem_from_dict


@dataclass(frozen=True, eq=False)
class Basis:
    engine: Engine
    """It gives the state from which the plan carries on."""
    draws: dict[str, np.ndarray]
    clock: Clock
    end: float
    """The model time at which the counts end."""
    description: str
    warnings: tuple[Notice, ...]
    observed: frozenset[str] = frozenset()
    """The flows and states that were compared with counts of which a known share is reported."""
    walk: Callable[[], tuple[dict[str, np.ndarray], bool]] | None = None
    """Checks a fit and draws around it. That is slow, so its estimates stand in until the plan has been read."""
    changes: tuple[Event, ...] = ()
    """Those of the process's events that the plan added."""
    chance: Drawn | None = None
    """The fit, if it was under chance. With places, that of the first."""
    places: DrawnPlaces | None = None

    @property
    def process(self) -> Process:
        return self.engine.process

    def with_changes(self, changes: tuple[Event, ...]) -> "Basis":
        process = dataclasses.replace(self.process, events=(*self.process.events, *changes))
        return dataclasses.replace(self, engine=with_process(self.engine, process), changes=changes)

    def drawn(self) -> "Basis":
        if self.walk is None:
            return self
        draws, settled = self.walk()
        warnings = self.warnings
        if not settled:
            text = "The draws around the fit had not settled, so intervals may be too narrow. Plan from `sample`."
            warnings += (Notice("draws_unsettled", text),)
        return dataclasses.replace(self, draws=self.draws | draws, warnings=warnings, walk=None)

    def in_parts(self, most: int) -> list["Basis"]:
        """With at most so many of the draws in each."""
        return [
            dataclasses.replace(self, draws={name: column[first : first + most] for name, column in self.draws.items()})
            for first in range(0, self.count, most)
        ]

    def warned(self, notice: Notice) -> "Basis":
        return dataclasses.replace(self, warnings=(notice, *self.warnings))

    @property
    def count(self) -> int:
        return len(next(iter(self.draws.values())))


def _solver_as_fitted(objective: Objective, estimates: Mapping[str, float], loss: float, slack: float) -> Solver:
    """A solver that suits the objective, once that is known to give the saved loss."""
    for solver in objective.solver.attempts:
        if np.isfinite(found := loss_by_walkers(with_solver(objective, solver), estimates)):
            break
    if not abs(found - loss) < slack + 1e-4 * abs(loss):
        raise InputError(
            f"The model is not the one that was fitted: at the saved estimates its loss is {found:.6g}, not "
            f"{loss:.6g}. Its file or the result has been edited, or an upgrade has corrected it. Fit again."
        )
    return solver


def from_result(
    result: Mapping[str, Any], count: int, random: np.random.Generator, model: Model | None = None
) -> Basis:
    if "places" in result["problem"]:
        drawn = drawn_places(result, model)
        first = Drawn(
            drawn.places.problems[0], {name: own[:, 0] for name, own in drawn.draws.items()}, 0.0, drawn.warnings
        )
        description = f"the fit '{first.problem.name}' of {len(drawn.places.names):,} places"
        return dataclasses.replace(
            _under_chance(first), places=drawn, end=drawn.places.counts_end, description=description
        )
    if result["problem"].get("dynamics") == "stochastic":
        return _under_chance(drawn_from(result, model))
    problem = problem_from_dict(result["problem"], model)
    sampled = result["kind"] == "sample"
    if sampled:
        draws = thinned({name: result["draws"][name] for name in problem.free}, result["weights"], count)
    best = result["best"] if sampled else result
    estimates = {name: float(value) for name, value in problem.checked(best["estimates"]).items()}
    loss = float(best["loss"])
    as_fitted = problem.replace(model=problem.model.replace(**undoing_values(result["problem"], problem.model)))

    def walk() -> tuple[dict[str, np.ndarray], bool]:
        solver = _solver_as_fitted(as_fitted.objective, estimates, loss, loss_slack(result["problem"]))
        return ({}, True) if sampled else draws_around(with_solver(problem.objective, solver), estimates, count, random)

    if not sampled:
        draws = {name: np.full(count, value) for name, value in estimates.items()}
    saved = warnings_of(result)
    warnings = dict.fromkeys([*saved, *map(as_notice, problem.warnings)])
    return Basis(
        engine=problem.engine,
        draws=draws,
        clock=problem.clock,
        end=max(float(points.ends[points.present][-1]) for points in problem.points.values()),
        description=f"{count:,} draws {'from the posterior of' if sampled else 'around the fit'} '{problem.name}'",
        warnings=(
            *correction_notices(result["problem"], problem.model),
            *(notice.worded(f"From the fit: {notice}") for notice in warnings),
        ),
        observed=_anchored(problem),
        walk=walk,
    )


def _anchored(problem: Problem) -> frozenset[str]:
    anchored = [entry for entry in problem.observe.values() if not isinstance(entry.reporting, str)]
    return frozenset(name for entry in anchored for name in entry.sources)


def _under_chance(drawn: Drawn) -> Basis:
    problem = drawn.problem
    return Basis(
        engine=problem.engine,
        draws=drawn.draws,
        clock=problem.clock,
        end=problem.counts_end,
        description=f"the fit '{problem.name}'",
        warnings=drawn.warnings,
        observed=_anchored(problem),
        chance=drawn,
    )


def from_model(model: Model, start: Date | None) -> Basis:
    """The initial state holds at `start`, which is a date, or 0 on the model's own clock."""
    with located("`start`"):
        dated = start is not None and calendar.decimal_year(start) >= calendar.FIRST_YEAR
        origin = Clock.parse(start, True, "month") if dated else 0.0
    clock = Clock(origin, model.time_unit, dated, "year" if dated else model.time_unit, "month" if dated else None)
    warnings = [Notice("not_fitted", "The model's values were not fitted to any counts."), *model_notices(model)]
    if model.about.caveat:
        warnings.append(Notice("model_caveat", model.about.caveat, model=model.name))
    process = Process(model=model, curves={}, events=(), solver=jax.tree.map(np.float64, Solver()))
    return Basis(
        engine=DeterministicEngine(process, Measurement.of_nothing()),
        draws={},
        clock=clock,
        end=0.0,
        description=f"the model '{model.name}'",
        warnings=tuple(warnings),
    )


def adjusted(
    basis: Basis, values: Mapping[str, object], uncertain: Mapping[str, object], count: int, random: np.random.Generator
) -> Basis:
    """With the plan's [set] and [uncertain] values. Neither may replace what was fitted."""
    if basis.places is not None and (values or uncertain):
        raise InputError("A plan on places takes no [set] or [uncertain]. Write a `change` under [baseline] instead.")
    model, free = basis.process.model, {}
    for section, given in (("[set]", values), ("[uncertain]", uncertain)):
        for name in as_table(given, section):
            check_name(name, [*model.parameters, *model.states], "parameter or state", section)
            if name in basis.draws or name in basis.process.curves:
                raise InputError(
                    f"{section}: '{name}' comes from the fit. To alter it from a date on, write a `change` under "
                    "[baseline], for every scenario, or in one scenario."
                )
    with located("[set]"):
        model = set_values(model, values)
    for name, entry in uncertain.items():
        with located(f"[uncertain] {name}"):
            free[name] = Free.of(entry).within(model.describe(name).limits)
    draws = basis.draws | prior_draws(free, count, random)
    warnings, description = (*basis.warnings, *prior_warnings(free)), basis.description
    if basis.draws and (values or free):
        text = "Values under [set] or [uncertain] also act on the past. If the counts depend on them, fit again."
        warnings += (Notice("values_act_on_past", text, names=[*values, *free]),)
    elif free:
        description = f"{count:,} draws of {', '.join(free)} in {description}"
    if not draws:
        draws = {"": np.zeros(1)}
        text = "Nothing is uncertain in this plan, so its intervals have no width. List ranges under [uncertain]."
        warnings += (Notice("nothing_uncertain", text),)
    engine = with_process(basis.engine, dataclasses.replace(basis.process, model=model))
    return dataclasses.replace(basis, engine=engine, draws=draws, warnings=warnings, description=description)
