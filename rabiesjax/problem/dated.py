"""Events as recipes and plans write them: on the data's dates, repeating every so many years."""

import dataclasses
import datetime
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeVar

import equinox as eqx
import numpy as np

from rabiesjax.base.conventions import TIME_TOLERANCE
from rabiesjax.base.errors import InputError
from rabiesjax.base.settings import as_count, as_float, as_table, as_text
from rabiesjax.cases.clock import Clock
from rabiesjax.engines.process import Named
from rabiesjax.model.events import MOST_REPEATS, Change, Event, Pulse
from rabiesjax.problem.priors import check_free_name

AnyEvent = TypeVar("AnyEvent", bound=Event)
Date = datetime.date | str | float
"""A date or a time, as a user writes it."""


def time_of(date: Date | None, clock: Clock, default: float | None, key: str = "date") -> float:
    """The model time of a written date, which may not be before `default`."""
    if date is None and default is None:
        raise InputError(f"The key `{key}` is missing. Add it, as in {key} = 2015-06-01.")
    earliest = default or 0.0
    time = earliest if date is None else clock.read(date)
    if time < earliest - TIME_TOLERANCE:
        raise InputError(f"`{key}` is {date}, before the start in {label_at(clock, earliest)}.")
    return max(time, earliest)


def label_at(clock: Clock, time: float) -> str:
    """A model time as the data would write it."""
    return clock.label(float(clock.from_model(time)))


def _every(entry: "DatedPulse | DatedChange", clock: Clock) -> float:
    """The model time between its repeats."""
    return as_float(entry.every, "every") * clock.year


def _occasions(entry: "DatedPulse | DatedChange", clock: Clock, first: float, until: float) -> np.ndarray:
    """The times of its repeats from `first` on. Without a `count`, they fill the time before `until`."""
    if entry.every is None:
        if entry.count is not None:
            raise InputError("`count` needs `every`, the years between repeats.")
        return np.array([first])
    every = as_float(entry.every, "every", low=1e-3, high=1e4)
    enough = max(1, math.ceil((until - first) / (every * clock.year))) + 1
    if entry.count is not None:  # Repeats far beyond `until` never happen, so a huge count is cut short.
        return clock.repeated(first, every, min(as_count(entry.count, "count"), max(enough, 1000)))
    if enough > MOST_REPEATS:
        raise InputError(f"An event repeats {enough:,} times. `every` is in years: check it, or give a `count`.")
    times = clock.repeated(first, every, enough)
    return times[: max(1, np.sum(times < until - TIME_TOLERANCE * clock.year))]


@dataclass(frozen=True)
class DatedPulse:
    """`date` and `fraction` may be lists. In a recipe, `fraction` may be the name of a number to fit."""

    source: str
    fraction: float | str | list[float] | tuple[float, ...]
    target: str | None = None
    date: Date | list[Date] | tuple[Date, ...] | None = None
    every: float | None = None
    count: int | None = None

    def event(self, clock: Clock, until: float, start: float | None = None) -> Pulse:
        """The pulse in the model's time. It repeats up to `until`, and `start` is the earliest and default time."""
        several_dates = isinstance(self.date, list | tuple)
        dates = self.date if isinstance(self.date, list | tuple) else [self.date]
        if several_dates and (self.every is not None or not dates):
            raise InputError("Give one `date` with `every`, or a list of dates without it.")
        times = np.array([time_of(date, clock, start) for date in dates])
        entry = self
        if isinstance(self.fraction, list | tuple):
            shares = [as_share(value, "fraction") for value in self.fraction]
            if self.every is not None and self.count is None:
                entry = dataclasses.replace(self, count=len(shares))
        elif isinstance(self.fraction, str):
            check_free_name(self.fraction, "fraction")
            shares = [0.0]  # It only holds the place that `fitted` gives to the name.
        else:
            shares = [as_share(self.fraction, "fraction")]
        repeats = _occasions(entry, clock, times[0], until)
        return Pulse(
            time=times if several_dates else repeats,
            source=as_text(self.source, "source"),
            target=None if self.target is None else as_text(self.target, "target"),
            fraction=shares[0] if len(shares) == 1 else shares,
        )

    def endless(self, clock: Clock) -> Pulse:
        """The pulse, repeating for good."""
        first = dataclasses.replace(self, every=None).event(clock, until=0.0)
        return Pulse(np.ravel(first.time)[0], first.source, first.target, first.fraction, _every(self, clock))

    def fitted(self, event: AnyEvent) -> AnyEvent:
        """The checked event, with a named fraction left to be filled in."""
        if not isinstance(self.fraction, str):
            return event
        return eqx.tree_at(lambda pulse: pulse.fraction, event, Named(self.fraction))


@dataclass(frozen=True)
class DatedChange:
    """Parameters are `set` to values, or multiplied by those in `scale`, from `date` until `end`."""

    set: Mapping[str, float] | None = None
    scale: Mapping[str, float] | None = None
    date: Date | None = None
    end: Date | None = None
    every: float | None = None
    count: int | None = None

    def event(self, clock: Clock, until: float, start: float | None = None) -> Change:
        """The change in the model's time. It repeats up to `until`, and `start` is the earliest and default time."""
        if (self.set is None) == (self.scale is None):
            raise InputError("Give either `set`, as in set = { prophylaxis = 0.95 }, or `scale`.")
        given = as_table(self.scale if self.set is None else self.set, "`set` or `scale`")
        first = time_of(self.date, clock, start)
        end = None if self.end is None else clock.read(self.end)
        if end is not None and end <= first:
            raise InputError(f"`end` is {self.end}, which is not after the change begins.")
        values = {name: as_float(value, name) for name, value in given.items()}
        starts = _occasions(self, clock, first, until)
        if self.every is None:
            return Change(first, values, end, scale=self.set is None)
        if end is None:
            raise InputError("A change that repeats needs an `end` for its first occasion.")
        ends = clock.repeated(end, self.every, len(starts))
        lasting = ends > starts  # February has no day from the 29th to the 30th.
        return Change(starts[lasting], values, ends[lasting], scale=self.set is None)

    def endless(self, clock: Clock) -> Change:
        """The change, repeating for good."""
        first = dataclasses.replace(self, every=None).event(clock, until=0.0)
        return Change(first.start, first.values, first.end, _every(self, clock), scale=first.scale)

    def fitted(self, event: AnyEvent) -> AnyEvent:
        """No number of a change is fitted."""
        return event


def as_share(value: object, key: str) -> float:
    share = as_float(value, key)
    if not 0 <= share <= 1:
        raise InputError(f"`{key}` is {share:g}, but it must be between 0 and 1. For 70%, write 0.7.")
    return share
