"""`Places`: one problem in one or more places, which share some numbers and may infect one another.

Everything after a fit takes its problem in this form. A plain `Problem` is one place with no name.
"""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike

from rabiesjax.base.conventions import TIME_TOLERANCE
from rabiesjax.base.errors import InputError, check_name
from rabiesjax.base.refusals import Refused
from rabiesjax.base.settings import as_count, located
from rabiesjax.cases import CaseTable
from rabiesjax.dynamics.coupling import AWAY, LEAVING, REACH, linked
from rabiesjax.dynamics.network import spreading_states
from rabiesjax.engines.base import Engine
from rabiesjax.engines.filtering import plentiful_states
from rabiesjax.engines.process import Process
from rabiesjax.model.model import Model
from rabiesjax.problem.density import checked_position, density_at
from rabiesjax.problem.grid import measurement_of
from rabiesjax.problem.observe import Points
from rabiesjax.problem.parts import series_points
from rabiesjax.problem.places.density import SPREAD_MEDIAN, SPREAD_SIGMA, CubePoints, PlacesDensity
from rabiesjax.problem.places.likelihood import MOST_REFINEMENT, Together, steps_wanted
from rabiesjax.problem.places.links import Links
from rabiesjax.problem.places.outlines import Outline
from rabiesjax.problem.places.tables import notes_of_places, total_of
from rabiesjax.problem.places.vectors import from_named_values, named_values, position_of, values_of_places
from rabiesjax.problem.priors import Prior
from rabiesjax.problem.problem import Problem
from rabiesjax.problem.restating import stand_ins
from rabiesjax.problem.saved import check_unedited, problem_from_dict, problem_to_dict
from rabiesjax.runtime.arrays import Array, ByName
from rabiesjax.runtime.dispatch import meanwhile
from rabiesjax.runtime.stacking import Stacked

ONE_FILE = (
    "With places, all counts must be in the one file. Remove `data` under [observe], and add that series as a column. "
    'Yearly totals go on one row of each year, with period = "year".'
)
"""The refusal of a series with a file of its own."""
_UNNAMED = ""
"""The column, and the one place, of a plain problem."""


@dataclass(frozen=True, eq=False, repr=False)
class Places:
    """A metapopulation: one model and recipe, with each place's own counts. `load_recipe` builds one from [places].

    A free number is shared by all places unless it is `pooled` or `separate`.

    Attributes:
        template: The problem of the first place.
        column: The column of the counts' file that names the places.
        tables: Each place's counts, all with the same times.
        pooled: The random effects: each place has its own value, scattered about a shared one with a fitted spread.
        separate: The free numbers that each place has entirely to itself.
        shares: For each number that is a total over the places, such as that of dogs, each place's share of it.
        given: For each fixed number that differs between the places, its values.
        links: Which places infect which, if any do.
        coordinates: Each place's position, for the map.
        outlines: Each place's boundary, for the map.
        spreads: For some of the pooled numbers, the 95% range of the prior on their spread.
    """

    template: Problem
    column: str
    tables: Mapping[str, CaseTable]
    pooled: tuple[str, ...] = ()
    separate: tuple[str, ...] = ()
    shares: Mapping[str, np.ndarray] = dataclasses.field(default_factory=dict)
    given: Mapping[str, np.ndarray] = dataclasses.field(default_factory=dict)
    links: Links | None = None
    coordinates: np.ndarray | None = None
    outlines: Sequence[Outline] | None = None
    spreads: Mapping[str, tuple[float, float]] = dataclasses.field(default_factory=dict)

    @classmethod
    def of(cls, problem: "Problem | Places") -> "Places":
        """A problem as places.

        Args:
            problem: A plain one, or places already. A single named place counts as the plain problem of that place.

        Returns:
            Many places as they are, or else one place without a name.
        """
        if isinstance(problem, Places):
            return problem if problem.are_many else cls.of(problem.problems[0])
        return cls(problem, _UNNAMED, {_UNNAMED: problem.data})

    def __post_init__(self) -> None:
        if self.column == _UNNAMED:
            return
        for name in (*self.pooled, *self.separate):
            check_name(
                name, [number for number in self.template.free if number not in (AWAY, REACH)], "free number to vary"
            )
        for name in self.spreads:
            check_name(name, self.pooled, "pooled number", "`spreads`")
        if both := [name for name in self.pooled if name in self.separate]:
            raise InputError(f"'{both[0]}' is both `pooled` and `separate`. Keep one.")
        for name in (*self.shares, *self.given):
            model = self.template.model
            check_name(name, [*model.parameters, *model.states, *stand_ins(model)], "parameter or state")
        if fitted := [name for name in self.given if name in self.template.free or name in self.template.vary]:
            raise InputError(f"'{fitted[0]}' is `given`, and is also under [free] or [vary]. Keep one.")
        if any(entry.data is not None for entry in self.template.observe.values()):
            raise InputError(ONE_FILE)
        if any(entry.function or not isinstance(entry.likelihood, str) for entry in self.template.observe.values()):
            raise InputError("Places take no function or likelihood of your own. Fit each place as its own Problem.")
        if any(entry.likelihood == "least_squares" for entry in self.template.observe.values()):
            raise Refused.LEAST_SQUARES_IN_PLACES.error()
        if self.are_many and self.template.objective.joint_priors:
            raise Refused.JOINT_PRIOR_IN_PLACES.error()
        by_series = {series: self._periods_of_all(series) for series in self.template.observe}
        periods = {series: of_all for series, of_all in by_series.items() if of_all is not None}
        object.__setattr__(self, "template", self.template.replace(periods_of_places=periods, free=self.template.free))

    def _periods_of_all(self, series: str) -> Points | None:
        """The periods that a series has in any place, with no counts in them. None if it is blank everywhere."""
        entry, periods = self.template.observe[series], None
        for place, table in self.tables.items():
            with located(f"{self.column} '{place}'"):
                own = series_points(series, entry, table, self.template.clock, may_be_empty=True)
            if not own.present.any():
                continue
            periods = own if periods is None else periods.including(own)
            if own.period != periods.period or periods.overlap:
                raise InputError(
                    f"In '{place}', the periods of '{series}' overlap those of an earlier place, or differ in length. "
                    "Count every place over the same periods."
                )
        return None if periods is None else periods._replace(values=np.full(len(periods.values), np.nan))

    @property
    def names(self) -> list[str]:
        """The places, in the order of every array."""
        return list(self.tables)

    @property
    def are_many(self) -> bool:
        """Whether there is more than one."""
        return len(self.tables) > 1

    @functools.cached_property
    def problems(self) -> list[Problem]:
        """Each place's own problem, without its links."""
        if self.column == _UNNAMED:
            return [self.template]
        model, problems = self.template.model, []
        usual = {**model.initial, **model.without_seasons().parameters, **self.template.stated}
        fixed = {name: shares * usual[name] for name, shares in self.shares.items() if name not in self.template.free}
        fixed |= {**self.given, **({} if self.links is None else {LEAVING: self.links.leaving})}
        for i, (place, table) in enumerate(self.tables.items()):
            with located(f"{self.column} '{place}'"):
                here = {name: values[i] for name, values in fixed.items()}
                stated = {name: here.pop(name, value) for name, value in self.template.stated.items()}
                changes = {"model": model.with_levels(here), "data": table, "stated": stated}
                problems.append(self.template.replace(**changes, free=self.template.free))
        return problems

    @property
    def is_separable(self) -> bool:
        """Whether each place's fit is that of its own counts alone."""
        independent = self.links is None and not self.shares and set(self.separate) == set(self.template.free)
        return independent and all(
            points.present.any() for problem in self.problems for points in problem.points.values()
        )

    @property
    def counts_end(self) -> float:
        """The model time of the last count in any place."""
        return max(problem.counts_end for problem in self.problems)

    @property
    def lapsed(self) -> list[str]:
        """The places with no count in the last year. Their silence is no evidence that rabies is gone."""
        since = self.counts_end - self.template.clock.year * (1 - TIME_TOLERANCE)
        return [
            name
            for name, problem in zip(self.names, self.problems, strict=True)
            if not any((points.present & (points.ends > since)).any() for points in problem.points.values())
        ]

    def counts(self, series: str) -> np.ndarray:
        """The counts of one series.

        Args:
            series: Its name under [observe].

        Returns:
            An array with the shape (places, periods), and NaN where a count is missing.
        """
        return np.array([problem.points[series].values for problem in self.problems])

    @functools.cached_property
    def totals(self) -> dict[str, Points]:
        """Each series, summed over the places that have a count. It is missing where none has."""
        by_series = self.template.points.items()
        return {name: points._replace(values=total_of(self.counts(name))) for name, points in by_series}

    def values(self, points: Array) -> dict[str, np.ndarray]:
        """The free numbers at points of the search.

        Args:
            points: In the unit cube, with the shape (..., places, free numbers).

        Returns:
            Each free number by name, with the shape (..., places). A total has been shared out.
        """
        values = self.template.objective.space.values(np.clip(points, 0, 1))
        return {name: np.asarray(column) * self.shares.get(name, 1.0) for name, column in values.items()}

    @functools.cached_property
    def processes(self) -> list[Process]:
        """Each place's model with its past, and with its links."""
        processes = [problem.engine.process for problem in self.problems]
        if self.links is None:
            return processes
        couplings = self.links.couplings(tuple(spreading_states(self.template.model)))
        return [
            dataclasses.replace(process, coupling=links) for process, links in zip(processes, couplings, strict=True)
        ]

    @functools.cached_property
    def plentiful(self) -> tuple[str, ...]:
        """The states so numerous, in the largest place, that a filter lets them follow their means in all."""
        if not self.template.model.links:
            return ()
        largest = max(self.problems, key=lambda problem: sum(map(np.sum, problem.model.initial.values())))
        return plentiful_states(largest.engine.process, largest.engine.measurement, len(self.problems))

    def engines(self, points: Sequence[Mapping[str, Points]] | None = None, refinement: int = 1) -> list[Engine]:
        """What gives the likelihood of each place's counts.

        Args:
            points: For each place, other periods and counts of its series, in place of its own.
            refinement: How many fixed steps linked places take in a month.

        Returns:
            An engine for each place.
        """
        points = points or [problem.points for problem in self.problems]
        measurements = [measurement_of(self.template.observe, by_series) for by_series in points]
        if not self.are_many:
            return [self.problems[0].engine.with_measurement(measurements[0])]
        return self.template.engine.of_places(self.processes, measurements, self.plentiful, refinement)

    def together(self, refinement: int = 1) -> Together:
        """What the likelihood of all places needs.

        Args:
            refinement: How many fixed steps linked places take in a month.

        Returns:
            Their engines, side by side, with the unit cube and each place's share of the totals that are free.
        """
        shares = {name: parts for name, parts in self.shares.items() if name in self.template.free}
        return Together(Stacked.of(self.engines(refinement=refinement)), self.template.objective.space, shares)

    def spread_priors(self, names: Sequence[str]) -> np.ndarray:
        """The log-normal priors of some spreads.

        Args:
            names: Those of the pooled numbers.

        Returns:
            A row for each, with the median and the sigma.
        """
        given = {name: Prior.spanning(*ends, is_share=False).numbers for name, ends in self.spreads.items()}
        return np.reshape([given.get(name, (SPREAD_MEDIAN, SPREAD_SIGMA)) for name in names], (-1, 2))

    def density(self, refinement: int = 1) -> PlacesDensity:
        """What `log_density` calls, as a pytree for the sampler.

        Args:
            refinement: How many fixed steps linked places take in a month.

        Returns:
            A function of the flat vector.
        """

        def build() -> PlacesDensity:
            axis_of = self.template.objective.space.names.index
            return PlacesDensity(
                together=self.together(refinement),
                spread_priors=self.spread_priors(self.pooled),
                places=len(self.names),
                pooled=tuple(map(axis_of, self.pooled)),
                separate=tuple(map(axis_of, self.separate)),
                linked=self.links is not None,
            )

        if refinement not in self._densities:
            # The first call may come under a user's `jit`, which would trace the building. A new thread is free of it.
            self._densities[refinement] = meanwhile(build).result()
        return self._densities[refinement]

    @functools.cached_property
    def _densities(self) -> dict[int, PlacesDensity]:
        return {}

    @functools.cached_property
    def _usual_refinement(self) -> int:
        """The one that is accurate at the initial values."""
        if self.links is None:
            return 1
        return meanwhile(lambda: steps_wanted(self._initial_points().points, self.together())).result()

    def _initial_points(self) -> CubePoints:
        shared = self.template.objective.space.point(self.template.initial_values)
        return CubePoints(shared, np.tile(shared, (len(self.names), 1)), np.log(self.spread_priors(self.pooled)[:, 0]))

    @property
    def initial_values(self) -> dict[str, Any]:
        """A starting point for your own sampler, with all places alike. It has the names that `to_vector` takes."""
        if not self.are_many:
            return self.problems[0].initial_values
        values = named_values(self.density(), self._initial_points())
        return {name: value if np.ndim(value) else float(value) for name, value in values.items()}

    def log_density(self, x: ArrayLike, refinement: int | None = None) -> jax.Array:
        """The log posterior of a flat vector without bounds, up to a constant, for any sampler.

        The random effects are non-centred. It is what `sample` draws from, and works under `jit`, `vmap` and `grad`.

        Args:
            x: The vector, as from `to_vector`.
            refinement: How many fixed steps linked places take in a month. A fit's `refinement` is accurate at its
                estimates, and the default at `initial_values`.

        Returns:
            One number, which is -inf where the solve fails in any place.
        """
        if not self.are_many:
            return self.problems[0].log_density(x)
        steps = self._usual_refinement if refinement is None else as_count(refinement, "refinement", 1, MOST_REFINEMENT)
        density = self.density(steps)
        return density_at(density, checked_position(x, density.size))

    def to_vector(self, values: ByName) -> jax.Array:
        """The vector that `log_density` takes. It is pure.

        Args:
            values: Each shared number and the typical value of each pooled one; `NAME_spread` for each pooled number;
                and `NAME_by_place`, with a value for each place, for each pooled or separate one.

        Returns:
            The vector.
        """
        if not self.are_many:
            return self.problems[0].to_vector(values)
        return position_of(self.density(), from_named_values(self.density(), values))

    def from_vector(self, x: ArrayLike) -> dict[str, jax.Array]:
        """The inverse of `to_vector`. It is pure.

        Args:
            x: A vector, or many along leading axes, such as a sampler's chains and draws.

        Returns:
            The values by name, with those leading axes.
        """
        if not self.are_many:
            return self.problems[0].from_vector(x)
        density = self.density()
        return values_of_places(density, checked_position(x, density.size, many=True))

    def with_tables(self, tables: Mapping[str, CaseTable]) -> "Places":
        """The same places with other counts.

        Args:
            tables: By place, all with the same times.

        Returns:
            A copy, whose free numbers keep their bounds.
        """
        template = self.template.replace(data=next(iter(tables.values())), free=self.template.free, outlook=None)
        return dataclasses.replace(self, template=template, tables=tables)

    def __repr__(self) -> str:
        return f"<{len(self.tables)} places of {self.template.name}, which only fit_places, sample and backtest take>"


def places_to_dict(places: Places) -> dict[str, Any]:
    series = {name: [table[name] for table in places.tables.values()] for name in places.template.data.series}
    by_place = {key: getattr(places, key) for key in ("column", "names", "pooled", "separate", "shares", "given")}
    by_place |= {"series": series, "links": places.links and places.links._asdict()}
    by_place |= {"coordinates": places.coordinates, "outlines": places.outlines, "spreads": places.spreads}
    # One table is saved with its notes, so it takes those of every place.
    first = dataclasses.replace(places.template.data, notes=notes_of_places(places.tables))
    return problem_to_dict(places.template) | {"data": first.to_dict(), "places": by_place}


def places_from_dict(saved: Mapping[str, Any], model: Model | None = None) -> Places:
    by_place = saved["places"]
    is_linked_already = isinstance(model, Model) and LEAVING in model.parameters  # as that of a posterior is
    wrap = linked if by_place["links"] and not is_linked_already else None
    template = problem_from_dict({**saved, "places": None}, model, wrap)
    if model is None:
        check_unedited(saved, template.model)
    tables = {
        place: dataclasses.replace(template.data, series={name: rows[i] for name, rows in by_place["series"].items()})
        for i, place in enumerate(by_place["names"])
    }
    return Places(
        template=template,
        column=by_place["column"],
        tables=tables,
        pooled=tuple(by_place["pooled"]),
        separate=tuple(by_place["separate"]),
        shares={name: np.array(values) for name, values in by_place["shares"].items()},
        given={name: np.array(values) for name, values in by_place["given"].items()},
        links=by_place["links"] and Links(**{key: np.array(by_place["links"][key]) for key in Links._fields}),
        coordinates=None if by_place["coordinates"] is None else np.array(by_place["coordinates"]),
        outlines=by_place["outlines"],
        spreads={name: tuple(ends) for name, ends in by_place.get("spreads", {}).items()},
    )
