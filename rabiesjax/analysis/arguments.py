"""The checks on the model and the time that every analysis starts with."""

import reprlib
import warnings
from collections.abc import Iterable
from typing import TypeAlias

from rabiesjax.analysis.periods import Regime, frozen_notice, held_notice, long_run, varying
from rabiesjax.base.errors import InputError
from rabiesjax.model.doubts import ModelWarning
from rabiesjax.model.events import Event
from rabiesjax.model.flows import as_number
from rabiesjax.model.model import Model
from rabiesjax.runtime.arrays import Floats, Scalar
from rabiesjax.runtime.backend import is_staging, is_traced

When: TypeAlias = Scalar | Regime | None
"""A time at which to freeze the model, or None for the long run. Our own code passes on the `Regime` that it found."""
Events: TypeAlias = Iterable[Event] | Event


def checked_time(model: Model, time: object, caller: str, *, batch: bool = False) -> Floats:
    """`time` as a float, once it and the model are known to suit the function named `caller`."""
    if not isinstance(model, Model):
        raise InputError(
            f"{caller} needs a Model, such as rabiesjax.models.ega or fit.model, not {reprlib.repr(model)}."
        )
    if not batch and model.batch_size is not None:
        raise InputError(f"{caller} takes one model, not a batch of {model.batch_size}. Call it for each in turn.")
    time = as_number(time, "The time")
    if time.ndim:
        raise InputError(f"{caller} takes one time. Call it for each in turn.")
    return time


def concrete_time(model: Model, time: object, caller: str) -> Floats:
    """`checked_time`, for a function that cannot be traced."""
    checked = checked_time(model, time, caller)
    if is_traced(model, checked) or is_staging():
        raise InputError(f"{caller} returns plain data, so call it outside jit, vmap and grad.")
    return checked


def regime_for(model: Model, time: When, events: Events, caller: str, *, batch: bool = False) -> Regime:
    """The conditions that a caller's `time` and `events` stand for. It says nothing of what is held still."""
    if isinstance(time, Regime):
        return time
    checked = checked_time(model, 0.0 if time is None else time, caller, batch=batch)
    if time is None:
        return long_run(model, checked, events)
    if events:
        raise InputError(f"{caller} takes `time`, for one moment, or `events`, for the long run. Give only one.")
    return Regime(checked)


def threshold_regime(model: Model, time: When, events: Events, caller: str, *, batch: bool = False) -> Regime:
    """`regime_for`, for a result with no place for notices. It warns if time 0 was chosen on the caller's behalf."""
    regime = regime_for(model, time, events, caller, batch=batch)
    if time is None and (notice := held_notice(model, regime)):
        warnings.warn(f"{notice} Give `time` to choose the moment.", ModelWarning, stacklevel=3)
    return regime


def moment(model: Model, time: Scalar | None, caller: str) -> Floats:
    """`concrete_time`, for a result that only a frozen model has. It warns if time 0 was chosen for the caller."""
    checked = concrete_time(model, 0.0 if time is None else time, caller)
    if time is None and varying(model):
        warnings.warn(f"{frozen_notice(model, 0.0)} Give `time` to choose the moment.", ModelWarning, stacklevel=3)
    return checked
