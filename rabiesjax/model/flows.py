"""The vocabulary of a model: flows between states, and parameters with their meaning."""

import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np

from rabiesjax.base.errors import InputError
from rabiesjax.runtime.arrays import Floats, Numbers
from rabiesjax.runtime.backend import is_traced


class MadeFlow(NamedTuple):
    """A flow that a model function made, which it may or may not have returned."""

    source: str | None
    target: str | None
    location: tuple[str, int, int]
    """The file, line and instruction that made the flow."""


_MADE: ContextVar[list[MadeFlow] | None] = ContextVar("made", default=None)


@contextmanager
def flows_made() -> Iterator[list[MadeFlow]]:
    """Lists every flow that is made inside, whether or not it is kept."""
    made: list[MadeFlow] = []
    token = _MADE.set(made)
    try:
        yield made
    finally:
        _MADE.reset(token)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Flow:
    """Individuals moving from one state to another.

    A birth has no source and a death no target. With neither, the flow moves nobody and is only counted.

    Attributes:
        source: The state that they leave, or None.
        target: The state that they enter, or None.
        rate: How many move per unit of time, in all and not per head. Between states that are arrays, it has their
            shape, and each stays in its patch; or it is a matrix, and `rate[i, j]` move from entry i of the source to
            entry j of the target. Between an array and a single number, it has the array's shape.
        new_infection: Whether the reproduction number counts it as new infections. By default it does so for a flow
            from an uninfected state into an infected one.
        whole_rate: The rate that stochastic runs use, if it differs: that among whole individuals, none of whom crowds
            itself.
        clustering: In stochastic runs, its events come in clusters of geometric size, at the same mean rate. The
            variance of their number is then `1 + clustering` times its mean.

    Examples:
        >>> def flows(t, y, p):
        ...     return {"birth": rj.Flow(None, "S", p.births), "death": rj.Flow("S", None, p.mu * y.S)}
        >>> dogs = rj.Model(flows, {"S": 1000}, {"births": 300, "mu": 0.25})
        >>> float(dogs.flows(0.0, dogs.initial, dogs.parameters)["death"].rate)
        250.0
    """

    source: str | None = field(metadata={"static": True})
    target: str | None = field(metadata={"static": True})
    rate: Numbers
    new_infection: bool | None = field(default=None, metadata={"static": True})
    whole_rate: Numbers | None = field(default=None, kw_only=True)
    clustering: Numbers | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if (made := _MADE.get()) is not None:
            caller = sys._getframe(2)
            made.append(
                MadeFlow(self.source, self.target, (caller.f_code.co_filename, caller.f_lineno, caller.f_lasti))
            )

    @property
    def event_rate(self) -> Numbers:
        """The rate in stochastic runs: `whole_rate` if it is given, and otherwise `rate`."""
        return self.rate if self.whole_rate is None else self.whole_rate


class Link(NamedTuple):
    """Where a named flow goes. An import enters an infected state from outside, whether or not any is infected."""

    name: str
    source: str | None
    target: str | None
    new_infection: bool
    imported: bool
    between_entries: bool = False
    """Whether it has a rate for each pair of an entry of its source and an entry of its target."""


@dataclass(frozen=True)
class Parameter:
    """A parameter or an initial value, with its unit, meaning and source.

    Attributes:
        value: A number, or an array with one entry per patch. A parameter may be a `Curve`, and an initial value a
            function of the parameters.
        unit: For tables, such as "per year". Nothing is converted.
        meaning: What it stands for, in a few words.
        source: Where the value comes from.
        limits: The lowest and highest values that it can take. Others are refused.
        split_from: For a state whose initial value is a function, the state that it was split from, as a later stage of
            incubation is from the first. A number that is given for that other state then counts both, so this one
            starts empty.
    """

    value: Any = field(compare=False)
    unit: str = ""
    meaning: str = ""
    source: str = ""
    limits: tuple[float, float] = (0.0, math.inf)
    split_from: str | None = field(default=None, kw_only=True)


def as_number(value: object, what: str, limits: tuple[float, float] = (-math.inf, math.inf)) -> Floats:
    """`value` as float64, checked against `limits` unless it is traced. `what` names it in the message."""
    if is_traced(value):
        return jax.numpy.asarray(value, dtype=np.float64)
    try:
        if value is None or isinstance(value, str):
            raise TypeError
        number = np.asarray(value, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{what} must be a number, not {value!r}.") from None
    low, high = limits
    bad = ~(np.isfinite(number) & (number >= low) & (number <= high))
    if bad.any():
        offending = number[bad].flat[0]
        if not np.isfinite(offending):
            rule = "must be a finite number"
        elif high == math.inf:
            rule = "cannot be negative" if low == 0 else f"must be at least {low:g}"
        else:
            rule = f"must lie between {low:g} and {high:g}"
        raise InputError(f"{what} is {offending:g}, but it {rule}.")
    return number[()]
