"""Events: things that happen to a run at set times. Times are the model's, and every number may be traced."""

import itertools
from collections.abc import Callable, Iterable, Mapping

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from rabiesjax.base.conventions import TIME_TOLERANCE
from rabiesjax.base.errors import InputError, check_name
from rabiesjax.model.curves import Curve
from rabiesjax.model.flows import Parameter, as_number
from rabiesjax.model.model import Model
from rabiesjax.runtime.arrays import Floats, Scalar, Times
from rabiesjax.runtime.backend import is_staging, is_traced

MOST_REPEATS = 100_000
_FUTURE = (0.0, np.inf)


def _repetition(every: ArrayLike | None, count: int | None) -> tuple[Floats | None, int | None]:
    if count is not None and (not isinstance(count, int | np.integer) or count < 1):
        raise InputError(f"`count` must be a whole number of at least 1, not {count!r}.")
    if every is None:
        if count not in (None, 1):
            raise InputError("An event with a `count` also needs `every`, the time between repeats.")
        return None, 1
    every = as_number(every, "`every`, the time between repeats,")
    if not is_traced(every) and (every.ndim or every <= 0):
        raise InputError(f"`every`, the time between repeats, is {every}, but it must be one positive number.")
    return every, None if count is None else int(count)


class Pulse(eqx.Module):
    """A share of one state that moves to another in an instant, as in a vaccination campaign or a cull.

    A result that is asked for at the very time of a pulse shows the state just before it.

    Args:
        time: When it happens, in the model's time; or a list with one time per occasion.
        source: The state that they leave.
        target: The state that they enter. With None they are removed.
        fraction: The share of the source that moves, from 0 to 1; or a list with one share per occasion.
        every: The time between repeats.
        count: How many occasions there are in all. By default one that repeats does so to the end of the run.

    Examples:
        Three yearly campaigns that each reach 70% of the susceptible dogs:

        >>> campaigns = rj.Pulse(1.0, "S_d", "R_d", 0.7, every=1.0, count=3)
        >>> campaigns.times.tolist()
        [1.0, 2.0, 3.0]
    """

    time: Floats
    source: str = eqx.field(static=True)
    target: str | None = eqx.field(static=True)
    fraction: Floats
    every: Floats | None
    count: int | None = eqx.field(static=True)

    def __init__(
        self,
        time: ArrayLike,
        source: str,
        target: str | None,
        fraction: ArrayLike,
        every: ArrayLike | None = None,
        count: int | None = None,
    ) -> None:
        self.time = as_number(time, "The time of a pulse", _FUTURE)
        self.source, self.target = source, target
        self.fraction = as_number(fraction, "The fraction (coverage) of a pulse, where 0.7 means 70%,", (0, 1))
        self.every, self.count = _repetition(every, count)
        if self.time.ndim > 1 or (self.time.ndim and every is not None):
            raise InputError("Give a pulse one time with `every`, or a list of times without it.")
        occasions = self.time.size if self.every is None else self.count
        if self.fraction.shape not in ((), (occasions,)):
            raise InputError("Give a pulse one fraction, or one for each of its times (set `count` if it repeats).")

    @property
    def times(self) -> Times:
        """The time of each occasion. A pulse that repeats needs a `count` for this."""
        return _occasions(self.time, self.every, self.count)


class Change(eqx.Module):
    """Parameters that take other values for a while, or for good.

    Args:
        start: When it begins, in the model's time; or a rising list with one time per occasion.
        values: The new value of each parameter, by name.
        end: When the parameters go back, or a list like `start`. With None they never do.
        every: The time between repeats.
        count: How many occasions there are in all. By default one that repeats does so to the end of the run.
        scale: Whether `values` multiply the parameters, and do not replace them.

    Examples:
        Transmission is halved for the first quarter of each of two years:

        >>> tethering = rj.Change(0.0, {"beta_d": 0.5}, end=0.25, every=1.0, count=2, scale=True)
        >>> tethering.ends.tolist()
        [0.25, 1.25]
    """

    start: Floats
    values: dict[str, Floats]
    end: Floats | None
    every: Floats | None
    count: int | None = eqx.field(static=True)
    scale: bool = eqx.field(static=True)

    def __init__(
        self,
        start: ArrayLike,
        values: Mapping[str, ArrayLike],
        end: ArrayLike | None = None,
        every: ArrayLike | None = None,
        count: int | None = None,
        scale: bool = False,
    ) -> None:
        if not isinstance(values, Mapping) or not values:
            raise InputError("A change needs the parameters to set, as in Change(2.5, {'phi_d': 0.5}).")
        self.start = as_number(start, "The start of a change", _FUTURE)
        self.values = {name: as_number(value, f"The changed value of '{name}'") for name, value in values.items()}
        self.end = None if end is None else as_number(end, "The end of a change")
        self.every, self.count = _repetition(every, count)
        self.scale = scale
        if self.start.ndim > 1 or np.shape(self.end if self.end is not None else 0) != self.start.shape:
            raise InputError("A change has one start and one end, or a list of starts and a list of as many ends.")
        if self.start.ndim and every is not None:
            raise InputError("Give a change one start with `every`, or a list of starts without it.")
        if self.start.ndim and not is_traced(self.start) and (not self.start.size or (np.diff(self.start) <= 0).any()):
            raise InputError("The starts of a change must increase. Sort them.")
        if self.end is None and every is not None:
            raise InputError("A change that repeats needs an `end` for its first occasion.")
        if self.end is not None and not is_traced(self.start, self.end):
            ends, starts = self.end.reshape(-1), self.start.reshape(-1)
            if (ends <= starts).any():
                i = np.argmax(ends <= starts)
                raise InputError(f"A change ends at {ends[i]:g}, which is not after its start at {starts[i]:g}.")

    @property
    def starts(self) -> Times:
        """When each occasion begins. A change that repeats needs a `count` for this."""
        return _occasions(self.start, self.every, self.count)

    @property
    def ends(self) -> Times:
        """When each occasion ends, which is at infinity for a change that lasts."""
        return np.array([np.inf]) if self.end is None else _occasions(self.end, self.every, self.count)


Event = Pulse | Change


def _occasions(first: Floats, every: Floats | None, count: int | None) -> Times:
    if every is None:
        return first.reshape(-1)
    assert count is not None, "checked_events gives every repeated event a count"
    return first + every * np.arange(count)


def checked_events(
    events: Iterable[Event] | Event, model: Model, until: Scalar, label: Callable[[float], str] = "time {:g}".format
) -> tuple[Event, ...]:
    """The events, checked against the model, with a count for each that repeats to the time `until`.

    `label` words a time for messages.
    """
    checked = []
    for given in (events,) if isinstance(events, Event) else events:
        if not isinstance(given, Event):
            raise InputError(f"An event must be a Pulse or a Change, not {given!r}.")
        event = given if given.count is not None else _counted(given, until)
        if isinstance(event, Pulse):
            check_name(event.source, model.states, "state", "In a pulse")
            if event.target is not None:
                check_name(event.target, model.states, "state", "In a pulse")
            _check_shapes(event, model.split_batch()[1])
        else:
            for name, value in event.values.items():
                check_name(name, model.parameters, "parameter", "In a change")
                limits = _FUTURE if event.scale else model.describe(name).limits
                as_number(value, f"The changed value of '{name}'", limits)
                if value.shape not in ((), jnp.shape(model.split_batch()[1].at(0.0).parameters[name])):
                    raise InputError(f"A change gives '{name}' several values. Give one, or use jax.vmap.")
                if event.scale:
                    _check_scaled(event, name, model.describe(name), until)
        checked.append(event)
    _refuse_overlaps([event for event in checked if isinstance(event, Change)], label)
    return tuple(checked)


def _check_scaled(change: Change, name: str, usual: Parameter, until: Scalar) -> None:
    if is_traced(change, usual.value, until) or is_staging() or change.starts[0] >= until:
        return
    values = usual.value
    if isinstance(values, Curve):
        last = np.minimum(change.ends[0], until) if len(change.starts) == 1 and change.every is None else until
        values = jax.vmap(values)(np.linspace(change.starts[0], last, 500, endpoint=False))
    scaled = change.values[name] * np.asarray(values)
    low, high = usual.limits
    if (outside := scaled[(scaled < low) | (scaled > high)]).size:
        raise InputError(
            f"A change scales '{name}' to {outside[0]:.3g}, outside its limits of {low:g} to {high:g}. Use a milder "
            "factor, or set a value in place of scaling."
        )


def _counted(event: Event, until: Scalar) -> Event:
    first = event.time if isinstance(event, Pulse) else event.start
    assert event.every is not None, "an event that does not repeat has a count of 1"
    if is_traced(first, event.every, until):
        raise InputError("Under jit, vmap or grad, a repeated event with a traced time needs a `count`.")
    count = max(1, int(np.floor((until - first) / event.every)) + 1)
    if count > MOST_REPEATS:
        raise InputError(f"An event repeats {count:,} times. Check that `every` is in the model's time unit.")
    if isinstance(event, Pulse):
        return Pulse(event.time, event.source, event.target, event.fraction, event.every, count)
    return Change(event.start, event.values, event.end, event.every, count, event.scale)


def _refuse_overlaps(changes: list[Change], label: Callable[[float], str]) -> None:
    spans: dict[str, list[tuple[float, float]]] = {}
    for change in changes:
        if not is_traced(change.start, change.end, change.every):
            for name in change.values:
                spans.setdefault(name, []).extend(zip(change.starts, change.ends, strict=True))
    for name, periods in spans.items():
        periods.sort()
        for (start, end), (next_start, _) in itertools.pairwise(periods):
            if next_start < end - TIME_TOLERANCE * max(1.0, next_start):
                raise InputError(
                    f"Two changes to '{name}' overlap: the one from {label(start)} is still in force when the next "
                    f"starts, at {label(next_start)}. Give the first an earlier `end`, or merge them."
                )


def _check_shapes(pulse: Pulse, model: Model) -> None:
    """Refuse a pulse between states of different shapes, where broadcasting would create individuals."""
    if pulse.target is None:
        return
    source, target = np.shape(model.initial[pulse.source]), np.shape(model.initial[pulse.target])
    if source != target:
        raise InputError(
            f"A pulse joins '{pulse.source}', of shape {source}, to '{pulse.target}', of shape {target}. "
            "Give both states an entry for each patch."
        )
