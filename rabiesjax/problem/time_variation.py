"""Parameters that vary in time within a fit: read from a column, or a curve whose numbers are fitted."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from rabiesjax.base.conventions import TIME_TOLERANCE
from rabiesjax.base.errors import InputError, check_name
from rabiesjax.base.notices import Notice
from rabiesjax.base.settings import as_count, as_float, as_text, unbuild
from rabiesjax.base.wording import number
from rabiesjax.cases import CaseTable
from rabiesjax.cases.clock import Clock
from rabiesjax.cases.notes import doubts_among
from rabiesjax.cases.shares import LARGEST_SHARE, share_doubts
from rabiesjax.engines.process import DividedColumn, Named, named_or_number, value_of
from rabiesjax.model.curves import Curve, Seasonal, Smooth, Steps
from rabiesjax.model.flows import Parameter
from rabiesjax.problem.dated import Date, label_at
from rabiesjax.problem.priors import Free, Prior, check_free_name
from rabiesjax.runtime.arrays import ByName, Times

_NEARLY_ALL = 0.99  # A share's upper limit may stop short of 1, where the rate that it stands for is infinite.
_DRIFT_YEARS = 5.0  # A much shorter drift would pass for scatter in the counts, and a much longer one for a constant.
_DRIFT_BOUNDS = (0.002, 3.0)
DRIFT_PRIOR = Prior("lognormal", median=0.2, sigma=0.75)
"""Of a drift's size, unless [free] gives another. Without a prior, a drift can take the place of the parameter."""

_KEYS = {
    "column": ("column", "scale", "per", "data"),
    "steps": ("times", "values", "bounds"),
    "smooth": ("times", "knots", "values", "bounds"),
    "seasonal": (),
    "drift": ("size", "timescale"),
}


@dataclass(frozen=True)
class Vary:
    """How a parameter varies in time within a fit. There are five kinds.

    - "column": each row's value, times `scale`, holds until the next.
    - "steps": a value from each of `times` on. Before the first, the parameter has the model's own value.
    - "smooth": a smooth curve through values at `times`, or at `knots` evenly spaced times.
    - "seasonal": a yearly wave about the parameter's value, with a fitted amplitude and peak.
    - "drift": its logarithm wanders at random about that of its own value. It needs stochastic dynamics.

    Attributes:
        kind: One of those.
        column: The series to read; by default the one with the parameter's name. Several are averaged.
        scale: What the column is multiplied by, such as 0.01 for percentages.
        per: What it is divided by: a number, or the name of a free one, such as the people per dog.
        data: A table of its own for the column, in place of the problem's.
        times: The times of the steps or of the curve's points, as the data write them.
        knots: How many points a smooth curve has, in place of `times`.
        values: A number, or a name to fit, for each time. Left out, all are fitted, as NAME_1, NAME_2 and so on.
        bounds: The range to search for each value that is fitted.
        size: A drift's standard deviation, in logs. Left out, it is fitted as NAME_drift.
        timescale: The years over which a drift's departure fades; by default 5.
    """

    kind: str = "column"
    column: str | Sequence[str] | None = None
    scale: float | None = None
    data: CaseTable | None = None
    times: Sequence[Date] | np.ndarray | None = None
    knots: int | None = None
    values: Sequence[float | str] | np.ndarray | None = None
    bounds: Sequence[float] | None = None
    size: float | None = None
    timescale: float | None = None
    per: float | str | None = None

    def __post_init__(self) -> None:
        check_name(self.kind, _KEYS, "kind")
        if foreign := sorted(unbuild(self).keys() - {"kind", *_KEYS[self.kind]}):
            raise InputError(f"The kind '{self.kind}' takes no `{foreign[0]}`. Remove it, or set `kind` to another.")
        for key in ("times", "values"):
            if getattr(self, key) is not None and not isinstance(getattr(self, key), list | tuple | np.ndarray):
                raise InputError(f"`{key}` must be a list, in square brackets.")
        if self.kind in ("steps", "smooth") and (self.times is None) == (self.knots is None):
            raise InputError("Give `times`" + (" or `knots`, but not both." if self.kind == "smooth" else "."))
        if self.data is not None and not isinstance(self.data, CaseTable):
            raise InputError("`data` must be a CaseTable, from read_cases(path or DataFrame).")

    def columns(self, parameter: str) -> list[str]:
        """The columns that it reads.

        Args:
            parameter: The name of the parameter that varies.

        Returns:
            Their names. By default there is one, with the parameter's own name.
        """
        given = self.column if isinstance(self.column, list | tuple) and self.column else [self.column or parameter]
        return [as_text(column, "column") for column in given]


class FittedCurve(eqx.Module):
    """Makes a curve from the free values."""

    kind: str = eqx.field(static=True)
    log: bool = eqx.field(static=True)
    times: Times | None
    """None for a seasonal curve."""
    numbers: tuple[Named | float, ...]

    def __call__(self, values: ByName) -> Curve:
        numbers = [value_of(given, values) for given in self.numbers]
        if self.kind == "seasonal":
            mean, amplitude, peak, origin, year = numbers
            return Seasonal(mean, amplitude, (peak - origin) * year, year)
        assert self.times is not None
        stacked = np.array(numbers) if all(isinstance(n, float) for n in numbers) else jnp.stack(numbers)
        return Steps(self.times, stacked) if self.kind == "steps" else Smooth(self.times, stacked, self.log)


@dataclass(frozen=True)
class Variation:
    """A `Vary` placed in a problem: a fixed or a fitted curve, and the numbers that it adds to those fitted."""

    curve: Curve | FittedCurve | DividedColumn | None
    added: dict[str, tuple[Parameter, tuple[float, float] | None]] = field(default_factory=dict)
    """By name, what each number is and its default bounds."""
    warnings: tuple[Notice, ...] = ()
    drift: tuple[Named | float, float] | None = None
    """In place of a curve, the size and the timescale of its drift."""


def place_variation(
    name: str, vary: Vary, own: Parameter, free: Mapping[str, object], table: CaseTable, clock: Clock, end: float
) -> Variation:
    """`own` describes the parameter, and `end` is the model time at which the counts end."""
    if np.ndim(own.value) or isinstance(own.value, Curve):
        raise InputError("Only a parameter that is a single number can be made to vary here.")
    if vary.kind == "drift":
        return _drifting(name, vary, own, clock)
    if name in free and vary.kind != "seasonal":
        raise InputError(f"'{name}' is also under [free]. Remove it there: its curve sets it.")
    if vary.kind == "column":
        return _from_column(name, vary, own, vary.data or table, clock, end)
    if vary.kind == "seasonal":
        return _seasonal(name, own, free, clock)
    return _through_points(name, vary, own, free, clock, end)


def _drifting(name: str, vary: Vary, parameter: Parameter, clock: Clock) -> Variation:
    if parameter.limits[0] < 0 and parameter.value <= 0:
        raise InputError("It drifts by a factor, so it must be above 0. Let a positive parameter drift instead.")
    years = _DRIFT_YEARS if vary.timescale is None else as_float(vary.timescale, "timescale", low=1e-3)
    timescale = np.float64(years * clock.year)
    if vary.size is not None:
        return Variation(None, drift=(np.float64(as_float(vary.size, "size", 0, 5)), timescale))
    size = Parameter(None, "", f"how far {name} wanders, in logs", limits=(0, 5))
    return Variation(None, {f"{name}_drift": (size, _DRIFT_BOUNDS)}, drift=(Named(f"{name}_drift"), timescale))


def _seasonal(name: str, parameter: Parameter, free: Mapping[str, object], clock: Clock) -> Variation:
    amplitude, peak = f"{name}_amplitude", f"{name}_peak"
    mean = name if name in free else parameter.value
    highest_mean = Free.of(free[name]).within(parameter.limits).bounds[1] if name in free else parameter.value or 1
    # Even at the highest mean, the peak must stay within the parameter's upper limit.
    largest_swing = min(1.0, parameter.limits[1] / highest_mean - 1)
    added = {
        amplitude: (Parameter(None, "", f"seasonal swing of {name}", limits=(0, 1)), (0.0, largest_swing)),
        peak: (Parameter(None, "share of the year", f"when {name} peaks", limits=(-1, 2)), (0.0, 1.0)),
    }
    origin = clock.origin % 1 if clock.calendar else 0.0
    numbers = tuple(map(named_or_number, (mean, amplitude, peak, origin, clock.year)))
    return Variation(FittedCurve(kind="seasonal", log=False, times=None, numbers=numbers), dict(added))


def _from_column(name: str, vary: Vary, parameter: Parameter, table: CaseTable, clock: Clock, end: float) -> Variation:
    values = np.mean([table[column] for column in vary.columns(name)], axis=0)
    scale = 1.0 if vary.scale is None else as_float(vary.scale, "scale", positive=True)
    values = values * scale
    if vary.per is not None and not isinstance(vary.per, str):
        values = values / as_float(vary.per, "per", positive=True)
    known = np.flatnonzero(~np.isnan(values))
    if not known.size:
        raise InputError(f"The column has no values in {table.source}. Fill it in.")
    warnings = []
    is_share = parameter.limits[0] == 0 and _NEARLY_ALL <= parameter.limits[1] <= 1
    if is_share and np.nanmax(values) <= LARGEST_SHARE:
        values = np.minimum(values, parameter.limits[1])
        for column in vary.columns(name):
            warnings += doubts_among(share_doubts(table, column, scale))
    outside = (values < parameter.limits[0]) | (values > parameter.limits[1])
    if outside.any():
        i = outside.argmax()
        remedy = "For percentages, set scale = 0.01." if parameter.limits[1] <= 1 < values[i] else "Correct the file."
        raise InputError(
            f"In {table.label(table.times[i])} it would be {values[i]:g}, outside [{parameter.limits[0]:g}, "
            f"{parameter.limits[1]:g}]. {remedy}"
        )
    starts, ends = clock.to_model(table.times, table.period), clock.to_model(table.ends, table.period)
    covered = np.sum(np.clip(ends[known], 0, end) - np.clip(starts[known], 0, end))
    if covered == 0:
        raise InputError(f"The times in {table.source} do not overlap the counts. Check its `start` and `period`.")
    if covered < end * (1 - 1e-3):
        blank = 1 - covered / end
        text = (
            f"The column for {name} leaves {blank:.0%} of the fitted time blank. There the last value holds, or the "
            "first where there is none before."
        )
        warnings.append(Notice("column_has_blanks", text, parameter=name, share=blank))
    # Each row takes the value of the latest row that has one, or else of the first.
    latest_known = np.searchsorted(known, np.arange(len(values)), side="right") - 1
    held = known[np.maximum(latest_known, 0)]
    if isinstance(vary.per, str):
        check_free_name(vary.per, "per")
        divisor = Parameter(None, "", f"what the column for {name} is divided by", limits=(1e-9, np.inf))
        return Variation(
            DividedColumn(starts, values[held], Named(vary.per)), {vary.per: (divisor, None)}, tuple(warnings)
        )
    return Variation(Steps(starts, values[held]), warnings=tuple(warnings))


def _through_points(
    name: str, vary: Vary, parameter: Parameter, free: Mapping[str, object], clock: Clock, end: float
) -> Variation:
    if vary.times is None:
        times = np.linspace(0, end, as_count(vary.knots, "knots", 2, 100))
    else:
        times = np.array([clock.read(time) for time in vary.times])
    given = [f"{name}_{i + 1}" for i in range(len(times))] if vary.values is None else list(vary.values)
    values = [_number_or_name(value, parameter) for value in given]
    if len(values) != len(times):
        raise InputError(f"There are {len(times)} times but {len(values)} values. Give one value for each.")
    bounds = None if vary.bounds is None else Free(vary.bounds).within(parameter.limits).bounds
    added, lowest = {}, [v for v in values if not isinstance(v, str)]
    for value, time in zip(values, times, strict=True):
        if isinstance(value, str) and value not in added:
            when = f"{'from' if vary.kind == 'steps' else 'in'} {label_at(clock, time)}"
            added[value] = (Parameter(None, parameter.unit, f"{name} {when}", limits=parameter.limits), bounds)
            lowest.append(Free.of(free.get(value, Free())).within(parameter.limits, bounds).bounds[0])
    # Between its points a cubic overshoots, so a curve that must stay positive is drawn through the logarithms.
    log = vary.kind == "smooth" and parameter.limits[0] >= 0
    if log and min(lowest, default=1) <= 0:
        raise InputError(
            "A smooth curve is fitted in logs to keep it positive, so its values and bounds must be above 0."
        )
    warnings: tuple[Notice, ...] = ()
    if len(times) and times[0] > TIME_TOLERANCE * clock.year:
        when = label_at(clock, times[0])
        if vary.kind == "steps":
            usual = float(parameter.value)
            times, values = np.r_[0.0, times], [usual, *values]
            text = (
                f"Until its first step, in {when}, {name} has the model's value, {number(usual)}. If it was "
                "another, give that under [set], or add a step at the start."
            )
        else:
            text = f"Before its first point, in {when}, {name} is held at the value that it has there."
        warnings = (Notice("curve_starts_late", text, parameter=name, first=when),)
    curve = FittedCurve(kind=vary.kind, log=log, times=times, numbers=tuple(map(named_or_number, values)))
    example = curve(dict.fromkeys(added, 1.0))  # Making one checks the times.
    return Variation(curve if added else example, added, warnings)


def _number_or_name(value: object, parameter: Parameter) -> float | str:
    if not isinstance(value, str):
        return as_float(value, "values", *parameter.limits)
    check_free_name(value, "values")
    return value
