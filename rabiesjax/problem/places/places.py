"""`Places`: one problem in many places, which share some numbers and may infect one another."""

import dataclasses
import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rabiesjax.base.errors import InputError, check_name
from rabiesjax.base.settings import located
from rabiesjax.cases import CaseTable
from rabiesjax.dynamics.coupling import AWAY, LEAVING, REACH, linked
from rabiesjax.dynamics.network import spreading_states
from rabiesjax.engines.base import Engine
from rabiesjax.engines.filtering import plentiful_states
from rabiesjax.engines.moment_filter import MomentFilter
from rabiesjax.engines.process import Process
from rabiesjax.model.model import Model
from rabiesjax.models.loading import load_named_model
from rabiesjax.problem.grid import measurement_of
from rabiesjax.problem.observe import Points
from rabiesjax.problem.places.links import Links
from rabiesjax.problem.places.outlines import Outline
from rabiesjax.problem.places.tables import notes_of_places
from rabiesjax.problem.problem import Problem
from rabiesjax.problem.saved import check_unedited, problem_from_dict, problem_to_dict
from rabiesjax.runtime.arrays import Array


@dataclass(frozen=True, eq=False, repr=False)
class Places:
    """`load_recipe` builds one from a recipe with [places]. A free number is shared unless it is listed here."""

    template: Problem
    """That of the first place."""
    column: str
    tables: Mapping[str, CaseTable]
    """By place, all with the same times."""
    pooled: tuple[str, ...] = ()
    """Each place has its own, scattered about a shared one with a fitted spread."""
    separate: tuple[str, ...] = ()
    shares: Mapping[str, np.ndarray] = dataclasses.field(default_factory=dict)
    """For each number that is a total over the places, each one's share of it."""
    given: Mapping[str, np.ndarray] = dataclasses.field(default_factory=dict)
    links: Links | None = None
    coordinates: np.ndarray | None = None
    outlines: Sequence[Outline] | None = None

    def __post_init__(self) -> None:
        for name in (*self.pooled, *self.separate):
            check_name(name, [own for own in self.template.free if own not in (AWAY, REACH)], "free number to vary")
        if both := [name for name in self.pooled if name in self.separate]:
            raise InputError(f"'{both[0]}' is both `pooled` and `separate`. Keep one.")
        for name in (*self.shares, *self.given):
            check_name(name, [*self.template.model.parameters, *self.template.model.states], "parameter or state")
        if fitted := [name for name in self.given if name in self.template.free or name in self.template.vary]:
            raise InputError(f"'{fitted[0]}' is `given`, and is also under [free] or [vary]. Keep one.")
        if any(entry.data is not None for entry in self.template.observe.values()):
            raise InputError("With places, all counts must be in the one file. Remove `data` under [observe].")
        if any(entry.function or not isinstance(entry.likelihood, str) for entry in self.template.observe.values()):
            raise InputError("Places take no function or likelihood of your own. Fit each place as its own Problem.")
        if any(entry.likelihood == "least_squares" for entry in self.template.observe.values()):
            raise InputError("Places cannot share the spread of least squares. Use likelihood = 'normal'.")

    @property
    def names(self) -> list[str]:
        return list(self.tables)

    @functools.cached_property
    def problems(self) -> list[Problem]:
        model, found = self.template.model, []
        fixed = {name: shares * model.describe(name).value for name, shares in self.shares.items()}
        fixed = {name: values for name, values in fixed.items() if name not in self.template.free}
        fixed |= {**self.given, **({} if self.links is None else {LEAVING: self.links.leaving})}
        for i, (place, table) in enumerate(self.tables.items()):
            with located(f"{self.column} '{place}'"):
                own = model.replace(**{name: values[i] for name, values in fixed.items()})
                found.append(self.template.replace(model=own, data=table, free=self.template.free))
        for place, problem in zip(self.names, found, strict=True):
            if any(len(own.starts) != len(found[0].points[name].starts) for name, own in problem.points.items()):
                raise InputError(
                    f"'{place}' and '{self.names[0]}' have counts for different periods, which are not evenly spaced. "
                    "Give every place the same periods."
                )
        return found

    @property
    def is_separable(self) -> bool:
        """Whether each place's fit is that of its own counts alone."""
        independent = self.links is None and not self.shares and set(self.separate) == set(self.template.free)
        return independent and all(own.present.any() for one in self.problems for own in one.points.values())

    @property
    def counts_end(self) -> float:
        return max(problem.counts_end for problem in self.problems)

    @property
    def lapsed(self) -> list[str]:
        """The places with no count in the last year. Their silence is no evidence that rabies is gone."""
        since = self.counts_end - self.template.clock.year + 1e-9
        return [
            name
            for name, problem in zip(self.names, self.problems, strict=True)
            if not any((own.present & (own.ends > since)).any() for own in problem.points.values())
        ]

    def counts(self, series: str) -> np.ndarray:
        """With the shape (places, periods)."""
        return np.array([problem.points[series].values for problem in self.problems])

    def values(self, points: Array) -> dict[str, np.ndarray]:
        """From points of the unit cube with the shape (..., places, free)."""
        values = self.template.objective.space.values(np.clip(points, 0, 1))
        return {name: np.asarray(own) * self.shares.get(name, 1.0) for name, own in values.items()}

    @functools.cached_property
    def processes(self) -> list[Process]:
        processes = [problem.engine.process for problem in self.problems]
        if self.links is None:
            return processes
        couplings = self.links.couplings(tuple(spreading_states(self.template.model)))
        return [dataclasses.replace(one, coupling=own) for one, own in zip(processes, couplings, strict=True)]

    @functools.cached_property
    def plentiful(self) -> tuple[str, ...]:
        """What is so in the largest place."""
        largest = max(self.problems, key=lambda one: sum(map(np.sum, one.model.initial.values())))
        return plentiful_states(largest.engine.process, largest.engine.measurement, len(self.problems))

    def engines(self, points: Sequence[Mapping[str, Points]] | None = None, refinement: int = 1) -> list[Engine]:
        """For each place's own points, or for others. Linked places take fixed steps, `refinement` to a month."""
        observe, by_chance = self.template.observe, self.template.traits.process_noise
        measurements = [measurement_of(observe, own) for own in points or [one.points for one in self.problems]]
        pairs = zip(self.processes, measurements, strict=True)
        if self.links is None and not by_chance:
            return [type(self.template.engine)(*pair) for pair in pairs]
        months = 12 * np.diff(measurements[0].grid, prepend=0).max() / self.template.clock.year
        steps = None if self.links is None else math.ceil(refinement * months * 0.97)
        return [MomentFilter(*pair, self.plentiful, steps, learns=by_chance) for pair in pairs]

    def with_tables(self, tables: Mapping[str, CaseTable]) -> "Places":
        template = self.template.replace(data=next(iter(tables.values())), free=self.template.free, outlook=None)
        return dataclasses.replace(self, template=template, tables=tables)

    def __repr__(self) -> str:
        return f"<{len(self.tables)} places of {self.template.name}, which only fit_places and backtest take>"


def places_to_dict(places: Places) -> dict[str, Any]:
    series = {name: [table[name] for table in places.tables.values()] for name in places.template.data.series}
    own = {key: getattr(places, key) for key in ("column", "names", "pooled", "separate", "shares", "given")}
    own |= {"series": series, "links": places.links and places.links._asdict()}
    own |= {"coordinates": places.coordinates, "outlines": places.outlines}
    # One table is saved with its notes, so it takes those of every place.
    first = dataclasses.replace(places.template.data, notes=notes_of_places(places.tables))
    return problem_to_dict(places.template) | {"data": first.to_dict(), "places": own}


def places_from_dict(saved: Mapping[str, Any], model: Model | None = None) -> Places:
    own = saved["places"]
    plain = model or load_named_model(saved["model"], "the saved result")
    template = problem_from_dict({**saved, "places": None}, linked(plain) if own["links"] else plain)
    if model is None:
        check_unedited(saved, template.model)
    tables = {
        place: dataclasses.replace(template.data, series={name: rows[i] for name, rows in own["series"].items()})
        for i, place in enumerate(own["names"])
    }
    return Places(
        template=template,
        column=own["column"],
        tables=tables,
        pooled=tuple(own["pooled"]),
        separate=tuple(own["separate"]),
        shares={name: np.array(values) for name, values in own["shares"].items()},
        given={name: np.array(values) for name, values in own["given"].items()},
        links=own["links"] and Links(**{key: np.array(own["links"][key]) for key in Links._fields}),
        coordinates=None if own["coordinates"] is None else np.array(own["coordinates"]),
        outlines=own["outlines"],
    )
