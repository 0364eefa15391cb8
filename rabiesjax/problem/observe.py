"""What a series in the data stands for, and its points on the model's time axis."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import numpy as np

from rabiesjax.base.conventions import TIME_TOLERANCE
from rabiesjax.base.errors import InputError, check_name
from rabiesjax.base.notices import Notice
from rabiesjax.base.settings import as_float, as_text
from rabiesjax.cases import CaseTable
from rabiesjax.cases.calendar import MONTHS_IN
from rabiesjax.cases.clock import Clock, counts_days
from rabiesjax.cases.table import series_name
from rabiesjax.engines.likelihoods import LIKELIHOODS, family_of
from rabiesjax.engines.measurement import ObservationFunction
from rabiesjax.engines.own_likelihood import OwnLikelihood
from rabiesjax.model.equations import plain_errors
from rabiesjax.model.model import Model
from rabiesjax.model.values import Values, entry_of
from rabiesjax.problem.priors import check_free_name

_MOST_POINTS = 200_000
_SLACK = 1e-6  # of a period, so that rounding never makes a whole number of periods come out one short
_OF_BLANK_ROWS = ("one_value_a_year", "longer_totals", "blank_zeros", "absent_zeros")
"""The codes of the reader's doubts about what the blank rows of a series mean."""
_PARTS = ("rabid", "healthy", "untriaged")


@dataclass(frozen=True)
class Observe:
    """What one series of counts stands for in the model, and how it scatters. Give either `state` or `flow`.

    Attributes:
        state: The series is the number in this state at the start of each period. A list is summed, and so are patches,
            unless one is named, as in "I[2]".
        flow: The series is the total of this flow over each period, which is what "new cases" means. A list is summed.
        likelihood: "poisson", "binomial", "negative_binomial", "overdispersed_binomial", "normal", "least_squares", or
            an `OwnLikelihood`.
        reporting: The share that is reported, or the name of a free parameter.
        dispersion: The negative binomial's, whose variance is `mean + dispersion * mean**2`. It is a number or the name
            of a free parameter, and is fitted if it is left out.
        spread: The normal likelihood's standard deviation, likewise.
        column: The series in the data, if it has another name there.
        period: Widens each point, to "year" for instance, as for yearly totals in a monthly table.
        data: A table of its own, in place of the problem's.
        triage: A column that says how many of these patients, or what share, were bitten by a rabid dog.
        part: With `triage`, which patients are counted: "rabid", "healthy", or the "untriaged" totals of the periods in
            which that column is blank.
        function: `function(t, y, p)`, in place of the sum. It gets a period's start, the named states or flow totals,
            and the parameters with any free numbers of its own.
        recent_level: The share of a forecast's runs that take last year's mean count, a naive rule, in place of the
            model's. It needs a likelihood with a dispersion.

    Examples:
        >>> rj.Observe(flow="dog_onset", likelihood="negative_binomial", reporting=0.1).sources
        ('dog_onset',)
    """

    state: str | Sequence[str] | None = None
    flow: str | Sequence[str] | None = None
    likelihood: str | OwnLikelihood = "poisson"
    reporting: float | str = 1.0
    dispersion: float | str | None = None
    spread: float | str | None = None
    column: str | None = None
    period: str | None = None
    data: CaseTable | None = None
    triage: str | None = None
    part: str | None = None
    function: ObservationFunction | None = None
    recent_level: float | None = None

    def __post_init__(self) -> None:
        if (self.state is None) == (self.flow is None):
            raise InputError("Give either `state` (a number present at a time) or `flow` (new cases in a period).")
        key = "state" if self.flow is None else "flow"
        given = getattr(self, key)
        names = given if isinstance(given, list | tuple) and given else [given]
        object.__setattr__(self, key, tuple(dict.fromkeys(as_text(name, key) for name in names)))
        if callable(self.likelihood):
            raise InputError("Say what kind of likelihood it is, as in rj.OwnLikelihood(log_density, counts=True).")
        if not isinstance(self.likelihood, OwnLikelihood):
            check_name(self.likelihood, LIKELIHOODS, "likelihood")
        if self.function is not None and not callable(self.function):
            raise InputError("`function` must be a Python function(t, y, p), so give it in a script.")
        for key in ("reporting", "dispersion", "spread"):
            value = getattr(self, key)
            if value is not None and key not in ("reporting", family_of(self.likelihood).noise_name):
                raise InputError(f"The {self.likelihood} likelihood has no `{key}`. Remove it or change `likelihood`.")
            if isinstance(value, str):
                check_free_name(value, key)
            elif value is not None or key == "reporting":
                highest = 1 if key == "reporting" else np.inf
                object.__setattr__(self, key, as_float(value, key, low=0, high=highest, positive=True))
        if self.recent_level is not None:
            as_float(self.recent_level, "recent_level", 0, 1)
            if not isinstance(self.likelihood, str) or LIKELIHOODS[self.likelihood].noise_name != "dispersion":
                raise InputError('`recent_level` needs a likelihood with a dispersion, such as "negative_binomial".')
        if (self.triage is None) != (self.part is None):
            raise InputError(f"`triage` and `part` go together. Give both; the parts are {', '.join(_PARTS)}.")
        if self.part is not None:
            check_name(self.part, _PARTS, "part")
        for key in ("column", "period", "triage"):
            if getattr(self, key) is not None:
                as_text(getattr(self, key), key)
        if self.data is not None and not isinstance(self.data, CaseTable):
            raise InputError("`data` must be a CaseTable, from read_cases(path or DataFrame) or CaseTable.from_arrays.")

    @property
    def sources(self) -> tuple[str, ...]:
        """The flows or the states whose sum is observed."""
        return tuple(self.flow or self.state or ())

    @property
    def counts_rabid_dogs(self) -> bool:
        """Whether it counts just the flow "dog_onset", which is the bundled models' name for new rabid dogs."""
        return self.sources == ("dog_onset",)

    def table_for(self, name: str, main: CaseTable) -> CaseTable:
        """The table that holds its counts.

        Args:
            name: The series' name in the problem.
            main: The problem's table, which serves unless it has `data` of its own.

        Returns:
            That table. After triage, the series' column holds only the part that is counted.
        """
        table, column = self.data or main, series_name(self.column or name)
        if self.triage is None:
            return table
        patients, triaged = table[column], table[self.triage]
        is_share = np.nanmax(triaged, initial=0) <= 1 and np.any(np.nan_to_num(triaged) % 1)
        rabid = np.round(triaged * patients) if is_share else triaged
        if (wrong := np.flatnonzero((rabid > patients) | (rabid < 0))).size:
            raise InputError(
                f"In {table.label(table.times[wrong[0]])}, "
                f"'{self.triage}' is {triaged[wrong[0]]:g} of {patients[wrong[0]]:g} "
                "patients. It must be a number of them, or a share between 0 and 1."
            )
        rabid = np.where(np.isnan(patients), np.nan, rabid)
        parts = {"rabid": rabid, "healthy": patients - rabid, "untriaged": np.where(np.isnan(rabid), patients, np.nan)}
        return replace(table, series={**table.series, column: parts[str(self.part)]})

    def check(self, model: Model) -> None:
        """Raise `InputError` unless the model has the states, flows and patches that are named.

        Args:
            model: The model that is to be fitted.
        """
        if self.flow and not model.links:
            raise InputError("The model was made from a vector field, so it has no flows. Observe a `state`.")
        for name, patch in map(entry_of, self.sources):
            check_name(
                name,
                [link.name for link in model.links] if self.flow else model.states,
                "flow" if self.flow else "state",
            )
            if patch is not None:
                check_patch(name, patch, math.prod(self._shape_of(name, model)))

    def _shape_of(self, name: str, model: Model) -> tuple[int, ...]:
        return np.shape(
            model.flows(0.0, model.initial, model.parameters)[name].rate if self.flow else model.initial[name]
        )

    def read_by_function(self, model: Model, free: Iterable[str]) -> set[str]:
        """Trace `function` once, to check it and to see what it reads.

        Args:
            model: The model that is to be fitted.
            free: The names of the free numbers.

        Returns:
            The names of the parameters and free numbers that it reads. Without a function there are none.
        """
        read: set[str] = set()
        if (function := self.function) is None:
            return read

        class Watched(Values):
            def __getitem__(self, name: str) -> Any:
                read.add(name)
                return super().__getitem__(name)

        def call(t: jax.Array, y: Values, p: Values) -> jax.Array:
            return jax.numpy.asarray(function(t, y, Watched(p, "parameter")))

        shapes = {label: self._shape_of(label, model) if entry_of(label)[1] is None else () for label in self.sources}
        y = Values({label: np.ones(shape) for label, shape in shapes.items()}, "observed state or flow")
        p = Values({**dict.fromkeys(free, np.float64(1)), **model.at(0.0).parameters})
        with plain_errors("The observation function", "function(t, y, p)"):
            shape = jax.eval_shape(call, np.float64(0), y, p).shape
        if shape:
            raise InputError(
                f"The observation function must give one number for a period, but gives the shape {shape}."
            )
        return read


def open_doubts(table: CaseTable, periods: Mapping[str, str | None]) -> list[Notice]:
    """The reader's doubts on some columns, which come with the `period` that the recipe gives each, if any.

    A series with longer periods than its table is blank in most rows, so the doubts about those rows are settled.
    """
    widened = {series_name(column) for column, period in periods.items() if period not in (None, table.period)}
    doubts = table.doubts_on(periods)
    return [doubt for doubt in doubts if not (doubt.code in _OF_BLANK_ROWS and doubt.details.get("about") in widened)]


def check_patch(name: str, patch: int, patches: int) -> None:
    if patch >= patches or patches == 1:
        has = f"the patches 0 to {patches - 1}" if patches > 1 else "no patches"
        raise InputError(f"There is no '{name}[{patch}]': '{name}' has {has}.")


class Points(NamedTuple):
    """Every period of one series, in the model's time. `values` is NaN where there is no count."""

    starts: np.ndarray
    ends: np.ndarray
    values: np.ndarray
    period: str | float | None
    incomplete: tuple[tuple[float, float], ...] = ()
    """For each period whose reports are still coming in, its start and the share that has come."""

    @property
    def complete(self) -> np.ndarray:
        """For each period, the share of its reports that are in its count."""
        shares = np.ones(len(self.starts))
        for start, share in self.incomplete:
            shares[np.abs(self.starts - start) <= self._rounding] = share
        return shares

    @property
    def present(self) -> np.ndarray:
        return ~np.isnan(self.values)

    @property
    def _rounding(self) -> float:
        """How close two of its times must be to be the same."""
        return float(_SLACK * (self.ends[0] - self.starts[0]))

    def including(self, other: "Points") -> "Points":
        """With the periods of `other` that these lack, in which there is then no count."""
        next_start = np.r_[self.starts, np.inf][np.searchsorted(self.starts, other.starts - self._rounding)]
        lacking = next_start > other.starts + self._rounding
        starts = np.r_[self.starts, other.starts[lacking]]
        order = np.argsort(starts)
        return self._replace(
            starts=starts[order],
            ends=np.r_[self.ends, other.ends[lacking]][order],
            values=np.r_[self.values, np.full(lacking.sum(), np.nan)][order],
        )

    @property
    def overlap(self) -> bool:
        """Whether some period starts before the one before it has ended."""
        return bool((self.starts[1:] < self.ends[:-1] - self._rounding).any())

    def extended(self, until: float, clock: Clock) -> "Points":
        """With further periods, unobserved, that start up to the time `until`."""
        step = self.ends[-1] - self.starts[-1]
        count = max(0.0, float(until - self.starts[-1]) / float(step) + _SLACK)
        if count > _MOST_POINTS:
            raise InputError(f"That is over {_MOST_POINTS:,} periods beyond the data. Ask for a shorter outlook.")
        edges = self.ends[-1] + step * np.arange(int(count) + 1)
        if clock.calendar and counts_days(clock.period) and self.period in MONTHS_IN:
            # Where time runs in days, months are not equally long. None is over 1.11 times another: 31 days to 28.
            edges = clock.repeated(self.ends[-1], MONTHS_IN[self.period] / 12, math.ceil(1.11 * count) + 2)
            edges = edges[: 1 + np.sum(edges <= until + _SLACK * step)]
        return self._replace(
            starts=np.r_[self.starts, edges[:-1]],
            ends=np.r_[self.ends, edges[1:]],
            values=np.r_[self.values, np.full(len(edges) - 1, np.nan)],
        )


def points_of(table: CaseTable, column: str, period: str | None, clock: Clock) -> Points:
    """A column's points. Gaps become missing points, so that tables over the same span share one compilation."""
    starts, ends, values = table.observed(column, period)
    its_period = period or table.periods.get(series_name(column)) or table.period
    if not len(values):
        raise InputError(f"The series '{column}' has no values in {table.source}. Fill it in, or do not observe it.")
    starts, ends = clock.to_model(starts, its_period), clock.to_model(ends, its_period)
    if starts[0] < -TIME_TOLERANCE:
        first = clock.label(float(clock.from_model(starts[0], its_period)), its_period)
        raise InputError(f"The counts begin in {first}, before the model does. Make `start` no later than that.")

    # Number the periods from the table's first, which this series may lack, to its last.
    step = float(np.median(ends - starts))
    table_start, table_end = clock.to_model([table.times[0], table.ends[-1]], table.period)
    before = int(max(0.0, starts[0] - max(table_start, 0.0)) / step + _SLACK)
    after = int(max(0.0, table_end - ends[-1]) / step + _SLACK)
    positions = before + (starts - starts[0]) / step
    count = round(positions[-1]) + 1 + after

    evenly_spaced = np.abs(positions - positions.round()).max() < _SLACK
    if clock.calendar and counts_days(clock.period) and not counts_days(its_period):
        evenly_spaced = False  # Some months or years are equally long only by coincidence.
    # Each missing point costs as much to run as a count, so a long series that is mostly gaps is left as it is.
    if evenly_spaced and count <= 3 * len(values) + 1000:
        filled = np.full(count, np.nan)
        filled[positions.round().astype(int)] = values
        starts = starts[0] + step * (np.arange(count) - before)
        ends, values = starts + step, filled
    if len(values) > _MOST_POINTS:
        raise InputError(f"'{column}' has {len(values):,} points, and a fit takes {_MOST_POINTS:,}. Sum them by month.")
    late = table.incomplete if its_period == table.period else ()
    incomplete = tuple((float(clock.to_model(time, its_period)), share) for time, share in late)
    return Points(np.maximum(starts, 0.0), ends, values, its_period, incomplete)
