"""`Problem`: a model, counts, what they stand for, and which numbers are free."""

import dataclasses
import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import equinox as eqx
import jax
import numpy as np
from numpy.typing import ArrayLike

from rabiesjax.base.conventions import TIME_TOLERANCE
from rabiesjax.base.errors import InputError, check_name
from rabiesjax.base.notices import Notice
from rabiesjax.base.settings import as_float, as_table, as_tables, build, located
from rabiesjax.base.tabular import Tabular, by_column, entries
from rabiesjax.base.wording import listed
from rabiesjax.cases import CaseTable
from rabiesjax.cases.calendar import FIRST_YEAR
from rabiesjax.cases.clock import Clock
from rabiesjax.dynamics.network import background_flows
from rabiesjax.dynamics.ode.system import Solver
from rabiesjax.engines.base import Engine
from rabiesjax.engines.process import DividedColumn
from rabiesjax.engines.registry import ENGINES, traits_of
from rabiesjax.engines.traits import Traits
from rabiesjax.model.curves import Curve, as_curve
from rabiesjax.model.events import Event, checked_events
from rabiesjax.model.flows import Parameter, as_number
from rabiesjax.model.model import Model
from rabiesjax.problem.dated import Date, DatedChange, DatedPulse
from rabiesjax.problem.density import Density, checked_position, density_at, point_within_bounds, probit, values_at
from rabiesjax.problem.fittable import Fittable, Range, refuse_model_names
from rabiesjax.problem.grid import measurement_of, snapped
from rabiesjax.problem.joint_prior import JointPrior, LogPrior, OnReproductionNumber, own_prior, reproduction_priors
from rabiesjax.problem.objective import Objective
from rabiesjax.problem.observe import Points
from rabiesjax.problem.parts import lined_up, observation, process_on, series_points, shared_clock, vary_entry
from rabiesjax.problem.reproduction import (
    REPRODUCTION_NUMBER,
    ReproductionNumber,
    at_last_count,
    has_reproduction_number,
)
from rabiesjax.problem.restating import check_restated, restatements_in_use, stand_ins, typical_model, typical_values
from rabiesjax.problem.space import Space
from rabiesjax.problem.time_variation import Variation, Vary, place_variation
from rabiesjax.runtime.arrays import ByName, Numbers
from rabiesjax.runtime.compiler import compiled

_loss = compiled(Objective.loss)
_expected = compiled(lambda engine, values: [one.mean for one in engine.distributions(values)])
_log_likelihoods = compiled(lambda engine, values: engine.log_likelihoods(values))


@dataclass(frozen=True, eq=False, repr=False)
class Problem(Tabular):
    """Everything that a fit needs. `load_recipe` builds one from a TOML file whose keys have the same names.

    Attributes:
        model: The model, whose values stand for whatever is not fitted.
        data: The counts.
        observe: For each series, an `Observe` or a dict of its fields.
        free: For each number to fit, a `Free`, a dict of its fields, or `(low, high)`.
        start: The time of the initial state; by default the first row's.
        time_unit: The unit of the data's times where they are plain numbers; by default their column's name, if that is
            one, or else the model's.
        solver: The tolerances and method for the differential equations.
        vary: For each parameter that varies in time, a `Vary` or a dict of its fields.
        pulse: Past campaigns, each a dict with the keys of a recipe's `[[pulse]]`.
        change: Past changes of parameters, each a dict with the keys of a recipe's `[[change]]`.
        name: What its results are called.
        outlook: How far from `start` to project, in the data's time (years on a calendar); or the date to project to.
        compare: A heading, such as "Thesis", under which to show the model's own values beside the estimates.
        warnings: Sentences that every result of this problem repeats.
        model_reference: How to find the model again: a bundled name or "file.py:name".
        dynamics: "deterministic" for one smooth run, or "stochastic" for a model with process noise.
        reading: The options with which the counts were read, and with which newer ones will be.
        among_places: Whether it is that of one place among many, in which a series may have no count at all.
        periods_of_places: By series, the periods that any of those places has, without counts. `Places` sets it.
        uncertain: The numbers that no count depends on, written as under `free`. Plans draw them from their priors.
        stated: The fixed values of numbers that stand in for the model's parameters, such as `people`.
        answered: The names of the fixed numbers that the user gave, which a result tells from the model's own.
        priors: A `Prior`, or a dict of its keys, for "basic_reproduction_number" (R0) or "reproduction_number" (Re).
        log_prior: A JAX function from the free numbers, by name, to a log density. It multiplies their own priors.
        clock: Derived: what converts between the data's times and the model's.
        points: Derived: the periods and counts of each series, in the model's time.
        variations: Derived: the curve or drift of each parameter that varies.
        objective: Derived: the engine with the priors and bounds, as searches and chains use them.

    Examples:
        >>> counts = rj.CaseTable.from_arrays([2019, 2020, 2021, 2022], {"dogs": [210, 260, 330, 380]})
        >>> problem = rj.Problem(
        ...     rj.models.ega,
        ...     counts,
        ...     observe={"dogs": rj.Observe(flow="dog_onset", reporting=0.1)},
        ...     free={"beta_d": (1e-6, 1e-4)},
        ... )
        >>> problem
        <Problem fit: ega on 4 counts; free: beta_d>
        >>> problem.initial_values
        {'beta_d': 1.29e-05}
    """

    model: Model
    data: CaseTable
    observe: Mapping[str, Any]
    free: Mapping[str, Any]
    start: Date | None = None
    time_unit: str | None = None
    solver: Solver = field(default_factory=Solver)
    vary: Mapping[str, Any] = field(default_factory=dict)
    pulse: Sequence[Any] = ()
    change: Sequence[Any] = ()
    name: str = "fit"
    outlook: Date | None = None
    compare: str | None = None
    warnings: tuple[str, ...] = ()
    model_reference: str | None = None
    dynamics: str = "deterministic"
    reading: Mapping[str, Any] = field(default_factory=dict)
    among_places: bool = False
    periods_of_places: Mapping[str, Points] = field(default_factory=dict)
    uncertain: Mapping[str, Any] = field(default_factory=dict)
    stated: Mapping[str, float] = field(default_factory=dict)
    answered: Sequence[str] = ()
    priors: Mapping[str, Any] = field(default_factory=dict)
    log_prior: LogPrior | None = None
    clock: Clock = field(init=False)
    points: Mapping[str, Points] = field(init=False)
    variations: Mapping[str, Variation] = field(init=False)
    objective: Objective = field(init=False)

    def __post_init__(self) -> None:
        if not isinstance(self.model, Model) or self.model.batch_size is not None:
            raise InputError("A problem needs one Model, not a batch or a name. See rabiesjax.load_model.")
        if not isinstance(self.data, CaseTable):
            raise InputError("`data` must be a CaseTable, from read_cases(path or DataFrame) or CaseTable.from_arrays.")
        if not isinstance(self.solver, Solver):
            raise InputError(f"`solver` must be a Solver, such as Solver(method='stiff'), not {self.solver!r}.")
        check_name(self.dynamics, ENGINES, "`dynamics`")
        model, data = self.model, self.data
        observe = {name: observation(name, given, model) for name, given in as_table(self.observe, "`observe`").items()}
        if not observe:
            raise InputError(f"Say what the counts are, as in [observe.{next(iter(data.series))}].")
        self._set(observe=observe)
        self._set(vary={name: vary_entry(name, given, model) for name, given in as_table(self.vary, "`vary`").items()})
        counted = [entry.data or data for entry in observe.values()]
        clock = shared_clock(self.tables, counted, self.start, self.time_unit, model)
        points = {name: series_points(name, given, data, clock, self.among_places) for name, given in observe.items()}
        points = {name: lined_up(own, self.periods_of_places.get(name)) for name, own in points.items()}
        self._set(clock=clock, points=points)
        self._set(variations={name: self._variation(name, entry) for name, entry in self.vary.items()})
        events = self._events()
        self._set(free=self._fittable.freed(self.free), uncertain=self._fittable.drawn(self.uncertain))
        stated = self._settle_ranges()
        if self.outlook is not None:
            with located("`outlook`"):  # Refuse it now, not after the fit.
                for periods in points.values():
                    periods.extended(self.horizon, clock)
        measurement = measurement_of(self.observe, self.points)
        process = process_on(measurement.grid, self.model, self.variations, events, self.solver, stated)
        engine = ENGINES[self.dynamics](process, measurement)
        space = Space(self.free, linear=self.cyclic_names)
        self._set(objective=Objective(engine, space), priors=reproduction_priors(self.priors))
        self._set(objective=Objective(engine, space, self._joint_priors()))  # They need its `last_time`.

    def _joint_priors(self) -> tuple[JointPrior, ...]:
        joint: list[JointPrior] = []
        for name, prior in self.priors.items():
            if (effective := self.reproduction) is None:
                raise InputError(
                    f"[priors.{name}]: This model has no reproduction number. Name its infected states, as in "
                    "infected=['E', 'I'], or remove the prior."
                )
            quantity = effective if name == REPRODUCTION_NUMBER else effective.without_controls()
            joint.append(OnReproductionNumber(quantity, prior))
        if self.log_prior is not None:
            joint.append(own_prior(self.log_prior, list(self.free)))
        return tuple(joint)

    def _set(self, **fields: object) -> None:
        for name, value in fields.items():
            object.__setattr__(self, name, value)

    def _settle_ranges(self) -> dict[str, float]:
        """Put the middle of each range in place of the model's placeholder. Gives the stand-ins that are not fitted."""
        numbers, columns = stand_ins(self.model), [name for name, entry in self.vary.items() if entry.kind != "drift"]
        for name, value in as_table(self.stated, "`stated`").items():
            check_name(name, numbers, "number that stands in for a parameter")
            as_float(value, name, *numbers[name].limits)
        if both := [name for name in self.uncertain if name in (*self.free, *columns, *self.answered, *self.stated)]:
            raise InputError(f"'{both[0]}' is under [uncertain], and also under [free], [vary] or [set]. Keep one.")
        named = {*self.free, *self.uncertain, *self.stated, *self.answered, *columns}
        check_restated(self.model, named - self.curve_numbers.keys())

        typical = {name: numbers[name].value for name in self.uncertain if name in numbers}
        typical |= {**self.stated, **typical_values({**self.free, **self.uncertain})}
        for name, variation in self.variations.items():
            if isinstance(curve := variation.curve, DividedColumn) and curve.divisor.name in typical:
                typical[name] = np.mean(curve.column) / typical[curve.divisor.name]
        if typical:
            self._set(model=typical_model(self.model, typical))
        return {name: value for name, value in typical.items() if name in numbers and name not in self.free}

    @property
    def restated_names(self) -> list[str]:
        """The model's parameters that other numbers stand in for."""
        named = {*self.free, *self.uncertain, *self.stated} - self.curve_numbers.keys()
        return [restatement.parameter for restatement in restatements_in_use(self.model, named)]

    def _variation(self, name: str, entry: Vary) -> Variation:
        with located(f"[vary.{name}]"):
            variation = place_variation(
                name,
                entry,
                own=self.model.describe(name),
                free=as_table(self.free, "`free`"),
                table=self.data,
                clock=self.clock,
                end=self.end,
            )
            refuse_model_names(self.model, variation.added, "curve's value")
        return variation

    def _events(self) -> tuple[Event, ...]:
        """One that repeats without a `count` stops where the counts do."""
        end = self.end
        with located("[[pulse]]"):
            self._set(pulse=tuple(build(DatedPulse, entry) for entry in as_tables(self.pulse, "pulse", DatedPulse)))
            pulses = checked_events([entry.event(self.clock, end) for entry in self.pulse], self.model, end)
            refuse_model_names(self.model, sorted(self.fraction_names), "fraction")
        with located("[[change]]"):
            self._set(
                change=tuple(build(DatedChange, entry) for entry in as_tables(self.change, "change", DatedChange))
            )
            changes = checked_events([entry.event(self.clock, end) for entry in self.change], self.model, end)
        return (*(entry.fitted(pulse) for entry, pulse in zip(self.pulse, pulses, strict=True)), *changes)

    @property
    def _fittable(self) -> Fittable:
        return Fittable(
            self.model, self.observe, self.points, self.variations, self.fraction_names, self.traits.process_noise
        )

    @property
    def fraction_names(self) -> set[str]:
        """The fractions of pulses that are fitted."""
        return {entry.fraction for entry in self.pulse if isinstance(entry.fraction, str)}

    @property
    def curve_numbers(self) -> dict[str, tuple[Parameter, Range | None]]:
        """For each fitted number of a curve, its `Parameter` and its default bounds."""
        return self._fittable.curve_numbers

    @property
    def tables(self) -> list[CaseTable]:
        """The main table, then those that single series or columns come from."""
        entries = (*self.observe.values(), *self.vary.values())
        return [self.data, *(entry.data for entry in entries if entry.data is not None)]

    @property
    def drift_names(self) -> list[str]:
        """The sizes of drifts that are fitted."""
        return self._fittable.drift_names

    @property
    def noise_names(self) -> list[str]:
        """The free dispersions and spreads."""
        return self._fittable.noise_names

    @property
    def cyclic_names(self) -> list[str]:
        """The peaks of seasons that may lie anywhere in the year, so that their two bounds are the same day."""
        peaks = [f"{name}_peak" for name, entry in self.vary.items() if entry.kind == "seasonal"]
        free = {name: self.free[name] for name in peaks}
        return [name for name, peak in free.items() if peak.prior is None and math.isclose(np.ptp(peak.bounds), 1)]

    @property
    def horizon(self) -> float:
        """The model time to which the outlook runs. By default, that is twice the span of the data.

        With process noise it is at most three years on, by when little is left of what the counts said of the state.
        """
        if self.outlook is None:
            return min(
                2 * self.last_time, self.last_time + (3 * self.clock.year if self.traits.process_noise else np.inf)
            )
        is_number = isinstance(self.outlook, int | float | np.number)
        if not self.clock.calendar or (is_number and as_float(self.outlook, "outlook") < FIRST_YEAR):
            return as_float(self.outlook, "outlook", positive=True) * self.clock.scale
        time = self.clock.read(self.outlook)
        if time < self.end - TIME_TOLERANCE * self.clock.year:
            raise InputError(f"{self.outlook} is before the counts end. Give a later date, or a number of years.")
        return time

    @property
    def engine(self) -> Engine:
        """What computes the likelihood of the counts, as `dynamics` names it."""
        return self.objective.engine

    @property
    def count(self) -> int:
        """The number of observed points."""
        return sum(int(points.present.sum()) for points in self.points.values())

    @property
    def end(self) -> float:
        """The model time at which the last period ends, whether or not it has a count."""
        return max(float(points.ends[-1]) for points in self.points.values())

    @property
    def counts_end(self) -> float:
        """The model time of the last count: the end of its period for a flow, and its own time for a state."""
        return max(float(self.counted_at(name)[points.present].max(initial=0)) for name, points in self.points.items())

    def counted_at(self, name: str) -> np.ndarray:
        """When the counts of a series are known.

        Args:
            name: The series.

        Returns:
            A model time for each period. That is its end for a flow, and its start for a state.
        """
        return self.points[name].ends if self.observe[name].flow else self.points[name].starts

    @property
    def of_rabies(self) -> list[str]:
        """The series that fall silent when rabies has gone. All bite patients, for one, do not."""
        background = background_flows(self.model) if self.model.links else set()
        return [name for name, entry in self.observe.items() if background.isdisjoint(entry.sources)]

    @property
    def traits(self) -> Traits:
        """What its engine declares about itself."""
        return traits_of(self.dynamics)

    @property
    def last_time(self) -> float:
        """The model time at which the last observed period starts."""
        last = max(points.starts[points.present].max(initial=0) for points in self.points.values())
        return float(snapped(last, self.engine.measurement.grid))

    @functools.cached_property
    def threshold(self) -> ReproductionNumber:
        """The conditions at the last count, for which its reproduction number and equilibria are worked out."""
        space = self.objective.space
        ordinary = space.values(np.linspace(0.41, 0.59, len(space.names)))
        model = self.engine.process.model_at(ordinary)
        return at_last_count(model, [*self.pulse, *self.change], self.clock, self.last_time, self.end)

    @property
    def reproduction(self) -> ReproductionNumber | None:
        """Re as a function of the free numbers. None if the model names no infected states or no new infections."""
        return self.threshold if has_reproduction_number(self.model) else None

    @property
    def has_controls(self) -> bool:
        """Whether R0 can differ from Re."""
        return bool(self.model.about.controls or self.threshold.regime.events)

    @property
    def initial_values(self) -> dict[str, float]:
        """A starting point for your own optimiser: the model's values where it has them, inside the bounds."""
        space, model = self.objective.space, self.model.without_seasons().at(0.0)
        usual = {**space.values(np.full(len(space.names), 0.5)), **entries({**model.initial, **model.parameters})}
        return {name: float(np.clip(usual[name], *self.free[name].bounds)) for name in space.names}

    def checked(self, values: ByName) -> dict[str, Numbers]:
        """Check that some values are those of exactly the free parameters.

        Args:
            values: The values by name. Those of a parameter's patches may come as one array.

        Returns:
            The same as float64, in the order of `free`.
        """
        values = dict(as_table(values, "The values"))
        for name in [name for name in values if f"{name}[0]" in self.free]:  # Its patches may come as one array.
            whole = as_number(values.pop(name), f"The value of '{name}'")
            values |= {f"{name}[{i}]": whole[..., i] for i in range(np.shape(whole)[-1] if np.ndim(whole) else 0)}
        for name in values:
            check_name(name, self.free, "free parameter")
        if missing := [name for name in self.free if name not in values]:
            raise InputError(f"No value is given for the free parameter '{missing[0]}'. See problem.initial_values.")
        return {name: self._value(name, values[name]) for name in self.free}

    def _value(self, name: str, given: object) -> Any:
        """A number; or for a parameter of the model, a curve or a network."""
        what = f"The value of '{name}'"
        if not isinstance(value := as_curve(given, what), Curve):
            return as_number(value, what)
        has_prior = self.free[name].prior is not None or self.objective.joint_priors
        if name not in self.model.parameters or name in self.vary or has_prior:
            raise InputError(f"{what} is a curve, so it must be a parameter of the model, with no prior and no [vary].")
        return value

    def loss(self, values: ByName, counts: ByName | None = None) -> jax.Array:
        """The negative log-likelihood plus the priors' penalty.

        It is pure, so `jax.grad`, `jax.hessian` and any Optax loop work on it. Bounds are not enforced.

        Args:
            values: The value of each free parameter. One may be a curve or an Equinox module of the time, whose weights
                then have gradients.
            counts: Other counts for the series that it names, with NaN for a missing one. Each has the shape of
                `problem.points[name].values`, and `jax.vmap` may run over them.

        Returns:
            One number. Where the solve fails it is inf, with a NaN gradient.
        """
        return _loss(self._with_counts(counts), self._single(values))

    def log_density(self, x: ArrayLike) -> jax.Array:
        """The log posterior of a flat vector without bounds, up to a constant, for any sampler.

        It holds the likelihood, every prior and the Jacobian of `from_vector`, and it is what `sample` draws from.
        It is pure, and works under `jit`, `vmap` and `grad`.

        Args:
            x: A real number for each free parameter, in the order of `free`. See `to_vector`.

        Returns:
            One number. Where the solve fails it is -inf, with a NaN gradient.
        """
        return density_at(Density(self.objective), checked_position(x, len(self.free)))

    def to_vector(self, values: ByName) -> jax.Array:
        """The vector that `log_density` takes. It is pure.

        Each entry is the normal quantile of how far its parameter lies between its bounds, on the scale of the search.

        Args:
            values: The value of each free parameter, within its bounds. Arrays give a vector for each entry.

        Returns:
            The vector, along the last axis.
        """
        values = self.checked(values)
        if curves := [name for name, value in values.items() if isinstance(value, Curve)]:
            raise InputError(f"The value of '{curves[0]}' is a curve, and a vector holds only numbers. Give a number.")
        return probit(point_within_bounds(self.objective.space, values))

    def from_vector(self, x: ArrayLike) -> dict[str, jax.Array]:
        """The inverse of `to_vector`. It is pure.

        Args:
            x: A vector, or many along leading axes, such as a sampler's chains and draws.

        Returns:
            The value of each free parameter, with those leading axes.
        """
        values = values_at(self.objective.space, checked_position(x, len(self.free), many=True))
        return {name: values[name] for name in self.free}

    def expected(self, values: ByName) -> dict[str, jax.Array]:
        """The counts that the model expects. It is pure.

        Args:
            values: The value of each free parameter.

        Returns:
            By series, the expected count in each period. With process noise, that is given the earlier counts.
        """
        return dict(zip(self.observe, _expected(self.engine, self._single(values)), strict=True))

    def log_likelihoods(self, values: ByName, counts: ByName | None = None) -> dict[str, jax.Array]:
        """The terms of the log-likelihood. It is pure.

        Args:
            values: The value of each free parameter.
            counts: Other counts for the series that it names, as for `loss`.

        Returns:
            By series, the log-likelihood of each count given the earlier ones, and 0 for a missing one.
        """
        by_series = _log_likelihoods(self._with_counts(counts).engine, self._single(values))
        return dict(zip(self.observe, by_series, strict=True))

    def _single(self, values: ByName) -> dict[str, Numbers]:
        values = self.checked(values)
        if any(not isinstance(value, Curve) and np.ndim(value) for value in values.values()):
            raise InputError("The loss takes one number per parameter. For many points, use jax.vmap(problem.loss).")
        return values

    def _with_counts(self, counts: ByName | None) -> Objective:
        if counts is None:
            return self.objective
        series = dict(zip(self.observe, self.engine.measurement.series, strict=True))
        for name, given in as_table(counts, "`counts`").items():
            check_name(name, series, "series", "`counts`")
            with located(f"`counts` of '{name}'"):
                series[name] = series[name].with_counts(given)
        return eqx.tree_at(
            lambda objective: objective.engine.measurement.series, self.objective, tuple(series.values())
        )

    def model_at(self, values: ByName) -> Model:
        """The model at a point of the search.

        Args:
            values: The value of each free parameter.

        Returns:
            The model with those values, and with the curves that they give.
        """
        return self.engine.process.model_at(self.checked(values))

    def replace(self, **changes: Any) -> "Problem":
        """A copy with other fields.

        Args:
            **changes: The new fields, such as `data`.

        Returns:
            The new problem, checked as any other is.
        """
        as_table(changes, "The changes", [setting.name for setting in dataclasses.fields(self) if setting.init])
        if getattr(changes.get("model"), "equations", self.model.equations) != self.model.equations:
            changes.setdefault("model_reference", None)  # Or a saved result would name the old model.
        # Numbers that were freed unasked follow the new series and curves, and so do their default bounds.
        changes.setdefault("free", self._fittable.asked_for(self.free))
        return dataclasses.replace(self, **changes)

    def with_dynamics(self, dynamics: str) -> "Problem":
        """The same problem under another engine.

        Args:
            dynamics: "deterministic" or "stochastic".

        Returns:
            The new problem. Without process noise nothing can drift, so any drift is left out, with a notice.
        """
        drifts = list(self.engine.process.drifts) if not traits_of(dynamics).process_noise else []
        if not drifts:
            return self.replace(dynamics=dynamics)
        text = f"The recipe lets {listed(drifts)} drift by chance. A deterministic fit leaves that out."
        return self.replace(
            dynamics=dynamics,
            vary={name: entry for name, entry in self.vary.items() if name not in drifts},
            free={name: entry for name, entry in self.free.items() if name not in self.drift_names},
            warnings=(*self.warnings, Notice("drift_left_out", text, parameters=drifts)),
        )

    def __repr__(self) -> str:
        return f"<Problem {self.name}: {self.model.name} on {self.count} counts; free: {', '.join(self.free)}>"

    def _table(self) -> tuple[str, Mapping[str, Sequence[object]], int]:
        rows = [
            {
                "name": name,
                "low": entry.bounds[0],
                "high": entry.bounds[1],
                "prior": entry.prior and entry.prior.to_dict(),
            }
            for name, entry in self.free.items()
        ]
        return f"Problem {self.name}: {self.model.name} on {self.count} counts. What is fitted:", by_column(rows), 1
