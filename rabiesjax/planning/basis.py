"""What a plan stands on: a fit or a bare model, with the plan's own [set], [uncertain] and [baseline] laid over it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import numpy as np

from rabiesjax.base.errors import InputError, check_name
from rabiesjax.base.notices import Notice
from rabiesjax.base.settings import as_float, as_table, located
from rabiesjax.cases import calendar
from rabiesjax.cases.clock import Clock
from rabiesjax.dynamics.ode.system import Solver
from rabiesjax.engines.base import Engine
from rabiesjax.engines.deterministic import DeterministicEngine
from rabiesjax.engines.ensemble import Draws, Ensemble, Window
from rabiesjax.engines.measurement import Measurement
from rabiesjax.engines.process import Process
from rabiesjax.forecasting.fitted import Fitted, fitted_from
from rabiesjax.forecasting.forecaster import Forecaster
from rabiesjax.forecasting.origins import ended_by
from rabiesjax.inference.mcmc.differential_evolution import prior_draws
from rabiesjax.model.doubts import model_notices
from rabiesjax.model.events import Event
from rabiesjax.model.model import Model
from rabiesjax.problem.caveats import prior_warnings
from rabiesjax.problem.dated import Date
from rabiesjax.problem.priors import Free
from rabiesjax.problem.recipes import set_values
from rabiesjax.problem.restating import restatements_in_use, stand_ins

_NO_NUMBER = ""
"""The name of the one draw of a plan in which nothing is uncertain."""


@dataclass(frozen=True, eq=False)
class Basis:
    """The processes and the draws of the parameters that every scenario shares.

    Attributes:
        engine: That of the first place. It simulates them all.
        processes: One for each place.
        fitted: None for a bare model.
        assumed: The draws of the numbers under [uncertain], in the plan or in its recipe.
        description: For the result's heading.
        notices: Those of the plan's own values, or of the bare model.
        changes: The events that [baseline] added to the processes.
        given: The plan's own single numbers, under [set] and [uncertain].
    """

    engine: Engine
    processes: list[Process]
    clock: Clock
    fitted: Fitted | None
    description: str
    assumed: Draws
    notices: tuple[Notice, ...] = ()
    changes: tuple[Event, ...] = ()
    given: Mapping[str, float | Free] = field(default_factory=dict)

    @property
    def model(self) -> Model:
        return self.processes[0].model

    @property
    def draws(self) -> Draws:
        return (self.fitted.draws if self.fitted else {}) | self.assumed

    @property
    def uncertain_names(self) -> list[str]:
        """The numbers that differ from draw to draw."""
        return [name for name in self.draws if name != _NO_NUMBER]

    @property
    def count(self) -> int:
        """The number of draws."""
        return len(next(iter(self.draws.values())))

    @property
    def warnings(self) -> tuple[Notice, ...]:
        return (*self.notices, *(self.fitted.warnings if self.fitted else ()))

    @property
    def places(self) -> list[str]:
        """Their names, if there are several."""
        return self.fitted.places.names if self.fitted and self.fitted.places.are_many else []

    @property
    def end(self) -> float:
        """The model time at which the last period with a count ends. It is 0 for a bare model."""
        totals = self.fitted.places.totals.values() if self.fitted else ()
        return max((float(points.ends[points.present].max(initial=0)) for points in totals), default=0.0)

    def with_changes(self, changes: tuple[Event, ...]) -> "Basis":
        processes = [replace(process, events=(*process.events, *changes)) for process in self.processes]
        return replace(self, processes=processes, changes=changes)

    def drawn(self, random: np.random.Generator) -> "Basis":
        """With real draws, where a fit's estimates stood in for them while the plan was read."""
        return replace(self, fitted=self.fitted and self.fitted.drawn(random))

    def ensemble(self, start: float, seed: int) -> tuple[Ensemble, list[Notice]]:
        """The states at the last count, or at the last before the plan's `start`; and any doubts about them."""
        if self.fitted is None:
            engine = self.engine.with_process(self.processes[0])
            return engine.filter([engine], self.draws, Window(fitted=0.0, now=0.0, end=0.0, with_states=True)), []
        grid = np.asarray(self.engine.measurement.grid)
        time = float(grid[ended_by(grid, min(start, self.fitted.places.counts_end))].max(initial=0))
        forecaster = Forecaster.of(replace(self.fitted, draws=self.draws), 0.0, seed, self.processes)
        ensemble = forecaster.filter(time, time, {}, with_states=True)
        # The forecaster may have padded the processes' curves, which would only slow the plan's runs.
        return replace(ensemble, processes=self.processes), forecaster.warnings(ensemble)


def from_result(result: Mapping[str, Any], count: int, model: Model | None) -> Basis:
    """From the document of a fit or a sample. `count` is the number of draws to make, where the fit has none."""
    fitted = fitted_from(result, model, count)
    places = fitted.places
    description = f"the {'posterior of' if result['kind'] == 'sample' else 'fit'} '{places.template.name}'"
    if places.are_many:
        description += f" of {len(places.names):,} places"
    engine = places.engines(refinement=fitted.refinement)[0]
    return Basis(engine, places.processes, places.template.clock, fitted, description, assumed={})


def from_model(model: Model, start: Date | None) -> Basis:
    """The initial state holds at `start`, which is a date, or 0 on the model's own clock."""
    with located("`start`"):
        dated = start is not None and calendar.decimal_year(start) >= calendar.FIRST_YEAR
        origin = Clock.parse(start, True, "month") if dated else 0.0
    clock = Clock(origin, model.time_unit, dated, "year" if dated else model.time_unit, "month" if dated else None)
    notices = [Notice("not_fitted", "The model's values were not fitted to any counts."), *model_notices(model)]
    if model.about.caveat:
        notices.append(Notice("model_caveat", model.about.caveat, model=model.name))
    process = Process(model=model, curves={}, events=(), solver=jax.tree.map(np.float64, Solver()))
    engine = DeterministicEngine(process, Measurement.of_nothing())
    return Basis(engine, [process], clock, None, f"the model '{model.name}'", assumed={}, notices=tuple(notices))


def adjusted(
    basis: Basis, values: Mapping[str, object], uncertain: Mapping[str, object], count: int, random: np.random.Generator
) -> Basis:
    """With the plan's [set] and [uncertain] values, which hold in every place.

    A number that the recipe shares out among the places, such as that of dogs, is their total here too. A bare model
    gets `count` draws.
    """
    _check_adjustable(basis, "[set]", values)
    _check_adjustable(basis, "[uncertain]", uncertain)
    shares = basis.fitted.places.shares if basis.fitted else {}
    numbers = stand_ins(basis.model)
    # The plan has the last word over the recipe, on a number and on whatever stands in for it.
    overruled = {*values, *uncertain}
    overruled |= {each.name for each in basis.model.about.restatements if each.parameter in overruled}
    processes = []
    with located("[set]"):
        stated = {name: as_float(values[name], name, *numbers[name].limits) for name in values if name in numbers}
        of_model = {name: value for name, value in values.items() if name not in stated}
        for index, process in enumerate(basis.processes):
            totals = {name: as_float(values[name], name) * shares[name][index] for name in values if name in shares}
            kept = {name: value for name, value in process.stated.items() if name not in overruled}
            model = set_values(process.model, of_model | totals)
            processes.append(replace(process, model=model, stated=jax.tree.map(np.float64, kept | stated)))
    free = {}
    for name, entry in uncertain.items():
        with located(f"[uncertain] {name}"):
            free[name] = Free.of(entry).within((numbers.get(name) or basis.model.describe(name)).limits)
    of_recipe = basis.fitted.places.template.uncertain if basis.fitted else {}
    priors = free | {name: entry for name, entry in of_recipe.items() if name not in overruled}
    draws = prior_draws(priors, basis.fitted.count if basis.fitted else count, random)
    everywhere = np.ones(len(processes))
    assumed = {name: np.outer(column, shares.get(name, everywhere)) for name, column in draws.items()}

    notices, description = [*basis.notices, *prior_warnings(free)], basis.description
    if basis.fitted and (values or free):
        text = "Values under [set] or [uncertain] also act on the past. If the counts depend on them, fit again."
        notices.append(Notice("values_act_on_past", text, names=[*values, *free]))
    elif free:
        description = f"{', '.join(free)} in {description}"
    elif not basis.fitted:
        assumed = {_NO_NUMBER: np.zeros((1, 1))}
        text = "Nothing is uncertain in this plan, so its intervals have no width. List ranges under [uncertain]."
        notices.append(Notice("nothing_uncertain", text))
    given = {name: float(value) for name, value in values.items() if isinstance(value, int | float)} | free
    return replace(
        basis, processes=processes, assumed=assumed, notices=tuple(notices), description=description, given=given
    )


def _check_adjustable(basis: Basis, section: str, given: object) -> None:
    """Neither table may replace what was fitted, or what differs from place to place."""
    by_place = basis.fitted.places.given if basis.fitted else {}
    fitted = {*basis.draws, *basis.processes[0].curves, *by_place}
    fitted |= {restatement.parameter for restatement in restatements_in_use(basis.model, basis.draws)}
    known = [*basis.model.parameters, *basis.model.states, *stand_ins(basis.model)]
    for name in as_table(given, section):
        check_name(name, known, "parameter or state", section)
        if name in fitted:
            raise InputError(
                f"{section}: '{name}' comes from the fit. To alter it from a date on, write a `change` under "
                "[baseline], for every scenario, or in one scenario."
            )
