"""`CaseTable`: series of counts on one time axis."""

import datetime as dt
import hashlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from rabiesjax.base.errors import InputError, check_name
from rabiesjax.base.notices import Notice, records_of, with_code
from rabiesjax.base.tabular import Tabular, data_frame
from rabiesjax.cases import calendar as cal
from rabiesjax.cases.calendar import Floats
from rabiesjax.cases.notes import doubts_among, restored_notes

if TYPE_CHECKING:
    import pandas


class _FrozenDict(dict[str, object]):
    """A dict that cannot be changed. Unlike a mapping proxy, it can be pickled and sent to a worker."""

    def _refuse(self, *args: object, **kwargs: object) -> NoReturn:
        raise TypeError("A case table cannot be changed. Build another with CaseTable.from_arrays.")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[type["_FrozenDict"], tuple[dict[str, object]]]:
        return type(self), (dict(self),)


def series_name(name: object) -> str:
    """A name in lower case with single spaces: the form in which names are stored and compared."""
    return " ".join(str(name).split()).lower()


def _frozen(values: object, what: str) -> Floats:
    if cal.ordinals_of(values) is not None:
        raise InputError(f"{what} must be numbers, not dates. CaseTable.from_arrays takes dates as its times.")
    try:
        if np.asarray(values).dtype.kind == "m":
            raise TypeError  # Durations would become numbers of nanoseconds.
        array = np.array(values, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{what} must be a list of numbers.") from None
    if array.ndim != 1 or np.isinf(array).any():
        raise InputError(f"{what} must be a flat list of finite numbers.")
    array.flags.writeable = False
    return array


def _periods_of_dates(days: cal.Integers, period: str | float | None) -> tuple[Floats, str]:
    """The start of the period that holds each date. Unless it is given, the dates' spacing shows the period."""
    period = period or cal.period_of_dates(np.unique(days))
    if period not in cal.PERIODS:
        raise InputError(f"For these dates, set `period` to one of: {', '.join(cal.PERIODS)}.")
    return cal.bounds(days, str(period))[0], str(period)


def _checksum(times: Floats, ends: Floats, series: Mapping[str, Floats]) -> str:
    digest = hashlib.sha256(times.tobytes() + ends.tobytes())
    for name, values in sorted(series.items()):
        digest.update(name.encode() + b"\0" + np.where(np.isnan(values), np.nan, values).tobytes())
    return digest.hexdigest()


@dataclass(frozen=True, eq=False, repr=False)
class CaseTable(Tabular):
    """Reported counts by period. Get one from `read_cases` or `CaseTable.from_arrays`.

    Attributes:
        times: Sorted period starts: decimal years for a calendar, else the numbers as given.
        ends: The end of each period.
        series: Lower-case name to values, aligned with `times`. NaN is missing.
        notes: Sentences on what was understood or left out. Each is a `Notice`, with a code and details.
        calendar: Whether times are decimal years.
        period: "year", "half-year", "quarter", "month", "week" or "day"; for plain numbers, a period's length.
        source: The file's name as given.
        checksum: SHA-256 of the file's bytes, or of the arrays for a table made in memory.
        periods: The series that are reported on a longer period than `period`, with that period.
        incomplete: For each period whose reports are still coming in, its start and the share that has come.
    """

    times: Floats
    ends: Floats
    series: Mapping[str, Floats]
    notes: tuple[str, ...] = ()
    calendar: bool = False
    period: str | float | None = None
    source: str = "<arrays>"
    checksum: str = ""
    periods: Mapping[str, str] = field(default_factory=dict)
    incomplete: tuple[tuple[float, float], ...] = ()

    def __post_init__(self) -> None:
        times, ends = _frozen(self.times, "The times"), _frozen(self.ends, "The period ends")
        series = {series_name(name): _frozen(values, f"Series '{name}'") for name, values in self.series.items()}
        if not series or len(series) != len(self.series):
            raise InputError("A case table needs at least one series, and names that differ in more than case.")
        for name, values in series.items():
            if len(values) != len(times):
                raise InputError(f"Series '{name}' has {len(values)} values for {len(times)} times. Give one each.")
        if not len(times) or len(ends) != len(times) or not ((np.diff(times) > 0).all() and (ends > times).all()):
            raise InputError("A case table needs increasing times, at least one, each with a later period end.")
        checked = {
            "times": times,
            "ends": ends,
            "series": _FrozenDict(series),
            "notes": tuple(note if isinstance(note, Notice) else restored_notes([note])[0] for note in self.notes),
            "checksum": self.checksum or _checksum(times, ends, series),
            "periods": _FrozenDict(self.periods),
            "incomplete": tuple((float(time), float(share)) for time, share in self.incomplete),
        }
        for key, value in checked.items():
            object.__setattr__(self, key, value)

    def __repr__(self) -> str:
        span = f"{self.label(self.times[0])} to {self.label(self.times[-1])}"
        return f"CaseTable({self.source!r}, {len(self.times)} periods from {span}, series: {', '.join(self.series)})"

    @property
    def named_unit(self) -> str | None:
        """The unit of time that the time column is named after, if any."""
        for notice in with_code(self.notes, "time_columns"):
            if unit := notice.details.get("unit"):
                return str(unit).lower()
        return None

    @property
    def doubts(self) -> list[Notice]:
        """The notes that a fit must repeat among its warnings, without the "Warning: " that begins them."""
        return doubts_among(self.notes)

    @property
    def warnings(self) -> list[Notice]:
        """The same as `doubts`, under the name that every result gives its warnings."""
        return self.doubts

    def doubts_on(self, names: Iterable[str]) -> list[Notice]:
        """The doubts that matter to a fit of some series.

        Args:
            names: The series.

        Returns:
            The doubts on the whole file and on these series, without those that concern only another series.
        """
        concerned = {None, *map(series_name, names)}
        return [doubt for doubt in self.doubts if doubt.details.get("about") in concerned]

    def __getitem__(self, name: str) -> Floats:
        check_name(series_name(name), self.series, "series", self.source)
        return self.series[series_name(name)]

    def __contains__(self, name: object) -> bool:
        return series_name(name) in self.series

    def observed(self, name: str, period: str | None = None) -> tuple[Floats, Floats, Floats]:
        """The points of a series that are not missing, each on its own period.

        Args:
            name: The series, in any letter case.
            period: Widens each point to the "year", "half-year", "quarter" or "month" that contains it. Nothing is
                summed, so two points in one such period are an error.

        Returns:
            The starts of the periods, their ends, and the values.
        """
        present = ~np.isnan(self[name])
        starts, ends, values = self.times[present], self.ends[present], self[name][present]
        reported_by = self.periods.get(series_name(name), self.period)
        wanted = period or reported_by
        if wanted == self.period == reported_by:
            return starts, ends, values
        check_name(wanted, cal.PERIODS, "period", self.source)
        if not self.calendar or reported_by not in cal.PERIODS:
            raise InputError(f"{self.source}: times are plain numbers. Set `start` and `period` to give them dates.")
        if wanted not in cal.MONTHS_IN or cal.PERIODS.index(str(wanted)) > cal.PERIODS.index(str(reported_by)):
            raise InputError(
                f"{self.source}: '{name}' is reported by {reported_by} and cannot be put on the period '{wanted}'. "
                "A point can only be widened, to a month, a quarter, a half-year or a year."
            )
        if reported_by in ("day", "week"):
            days = np.floor(cal.ordinals_by_day(starts)).astype(np.int64) + (3 if reported_by == "week" else 0)
        else:
            days = cal.first_day(np.floor(starts * 12 + 1e-6))
        starts, ends = cal.bounds(days, str(wanted), offset=cal.month_index(days) if wanted == reported_by else 0)
        if (twice := np.flatnonzero(np.diff(starts) == 0)).size:
            when = cal.time_label(starts[twice[0]], wanted)
            raise InputError(
                f"{self.source}: '{name}' has several values in {when}, so they are "
                f"not totals by {wanted}. Leave the period out to use each on its own {reported_by}."
            )
        return starts, ends, values

    def label(self, time: float) -> str:
        """A time as people write it.

        Args:
            time: A time on the table's axis, such as one of `times`.

        Returns:
            "2011", "2011-03" or "2011-03-07", as suits the table's period; or the plain number.
        """
        is_dated = self.calendar and self.period in cal.PERIODS
        return cal.time_label(time, self.period) if is_dated else f"{time:.10g}"

    def to_dict(self) -> dict[str, Any]:
        """The table as strict JSON data, with None for missing values."""
        return {
            "times": self.times.tolist(),
            "series": {name: [None if v != v else v for v in values.tolist()] for name, values in self.series.items()},
            "notes": list(map(str, self.notes)),
            "notices": records_of(self.notes),
            "ends": self.ends.tolist(),
            "calendar": self.calendar,
            "period": self.period,
            "periods": dict(self.periods),
            "source": self.source,
            "checksum": self.checksum,
            **({"incomplete": list(map(list, self.incomplete))} if self.incomplete else {}),
        }

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "CaseTable":
        """The inverse of `to_dict`.

        Args:
            data: What `to_dict` returned.

        Returns:
            The table, with its notes.
        """
        try:
            fields = dict(data.items())
            fields["notes"] = restored_notes(fields.get("notes", ()), fields.pop("notices", None))
            return cls(**fields)
        except (TypeError, AttributeError, KeyError) as error:
            raise InputError(f"This is not a saved case table ({error}). Pass what to_dict returned.") from None

    def to_pandas(self) -> "pandas.DataFrame":
        """A `pandas.DataFrame` with one column per series, indexed by `times`."""
        return data_frame(dict(self.series), index=self.times, copy=True).rename_axis("time")

    @classmethod
    def from_arrays(
        cls,
        times: ArrayLike | Sequence[dt.date],
        series: Mapping[str, ArrayLike | Sequence[float | None]],
        period: str | float | None = None,
        calendar: bool | None = None,
    ) -> "CaseTable":
        """A table from counts that are already in memory.

        Args:
            times: The starts of the periods, in any order. Whole numbers from 1800 to 2200 are years, and other numbers
                are plain times. Dates from Python, NumPy or pandas stand for the periods that their spacing shows.
            series: The values by name, one for each time. NaN or None is missing.
            period: A calendar period such as "month", which makes the times decimal years; or the length of a period in
                plain times, which is by default the smallest gap.
            calendar: Whether the times are decimal years, where the rules above would be wrong.

        Returns:
            The table, sorted by time.

        Examples:
            >>> table = rj.CaseTable.from_arrays([2021, 2022, 2023], {"Dogs": [14, None, 9]})
            >>> table.period, table["dogs"].tolist()
            ('year', [14.0, nan, 9.0])
        """
        if (days := cal.ordinals_of(times)) is not None:
            times, period = _periods_of_dates(days, period)
        given = _frozen(times, "The times")
        if not given.size or np.isnan(given).any():
            raise InputError("The times must be a list of numbers, at least one and none missing.")
        if not isinstance(series, Mapping):
            raise InputError(
                "The series must be a dict from name to values, such as {'dogs': [3, 5]}. Give a frame to read_cases."
            )
        order = np.argsort(given)
        starts = given[order]
        gaps = np.diff(starts)
        if (gaps == 0).any():
            raise InputError(f"The time {starts[1:][gaps == 0][0]:g} appears twice. Give each time once.")
        in_range = bool(starts[0] >= cal.FIRST_YEAR and starts[-1] < cal.LAST_YEAR + 1)
        years = in_range and bool((starts % 1 == 0).all())
        if calendar is None:
            calendar = in_range if isinstance(period, str) else years
        if calendar and years and period in (None, 1):
            period = "year"
        elif calendar and in_range and period is None:
            period = cal.period_of_dates(np.unique(cal.dates_of_years(starts)))
        if isinstance(period, str):
            check_name(period, cal.PERIODS, "period")
            if not (calendar and in_range):
                raise InputError(
                    f"The period '{period}' needs times in decimal years from {cal.FIRST_YEAR} to {cal.LAST_YEAR}. "
                    "For plain numbers, give the period as a number or leave it out."
                )
            starts, ends = cal.bounds(cal.dates_of_years(starts) if days is None else days[order], period)
        else:
            period = float(f"{gaps.min():.12g}" if gaps.size else 1) if period is None else period
            if not (isinstance(period, int | float) and 0 < period < np.inf):
                raise InputError(f"The period must be a positive number or one of: {', '.join(cal.PERIODS)}.")
            ends = starts + period
        if (starts[1:] < ends[:-1] - 1e-6 * (ends - starts)[:-1]).any():
            raise InputError(f"The times are closer together than the period ({period}). Give a shorter period.")
        arrays = {name: _frozen(values, f"Series '{name}'") for name, values in series.items()}
        ordered = {name: values[order] if len(values) == len(order) else values for name, values in arrays.items()}
        return cls(starts, ends, ordered, calendar=bool(calendar), period=period)

    def _table(self) -> tuple[str, Mapping[str, Floats | list[str]], int]:
        # Series have lower-case names, so none is called "Period".
        caption = " ".join([f"{self.source}.", *self.notes])
        return caption, {"Period": list(map(self.label, self.times)), **self.series}, 1
