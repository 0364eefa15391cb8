"""The reproduction number as a function of a problem's free numbers, for its priors, profiles and draws alike.

It is that of the last count. Seasons go on, and so do the pulses and changes that were still repeating. All else that
varies in time stays as it was then.
"""

import contextlib
import dataclasses
from collections.abc import Sequence

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from rabiesjax.analysis.periods import NoCommonPeriod, Regime, first_time, long_run
from rabiesjax.analysis.reproduction import reproduction_kernel
from rabiesjax.cases.clock import Clock
from rabiesjax.engines.process import Process, filled
from rabiesjax.model.curves import scaled
from rabiesjax.model.events import Change
from rabiesjax.model.model import Model
from rabiesjax.problem.dated import DatedChange, DatedPulse
from rabiesjax.runtime.arrays import Array, ByName, Scalar

# The names under which Re and R0 appear among priors, intervals and draws.
REPRODUCTION_NUMBER = "reproduction_number"
BASIC_REPRODUCTION_NUMBER = "basic_reproduction_number"


class ReproductionNumber(eqx.Module):
    """The reproduction number at the last count. Its level is its logarithm."""

    regime: Regime
    """A fitted fraction of a pulse in it is a `Named`."""
    without_events: Regime
    """The regime of R0."""
    in_force: tuple[Change, ...]
    """The single changes that hold at the last count."""
    controls: float
    """A factor on the model's controls, such as vaccination. 1 gives Re and 0 gives R0, from one compilation."""

    def __call__(self, process: Process, values: ByName) -> Scalar:
        return jnp.log(reproduction_kernel(*self.setting(process, values)))

    def setting(self, process: Process, values: ByName) -> tuple[Model, Regime]:
        """The model and the regime whose threshold it is, at these values of the free numbers."""
        model = self.changed(process.model_at(values))
        controls = {name: scaled(model.parameters[name], self.controls) for name in model.about.controls}
        return model.with_values(controls), self.regime_at(values)

    def changed(self, model: Model) -> Model:
        """The model with the changes that are in force."""
        for change in self.in_force:
            factors = {name: scaled(model.parameters[name], value) for name, value in change.values.items()}
            model = model.with_values(factors if change.scale else change.values)
        return model

    def regime_at(self, values: ByName) -> Regime:
        return filled(self.regime, values)

    def value(self, level: Array) -> np.ndarray:
        """The reproduction number, from its logarithm."""
        return np.exp(level)

    def without_controls(self) -> "ReproductionNumber":
        """The basic reproduction number, R0, at the same time."""
        return ReproductionNumber(self.without_events, self.without_events, self.in_force, np.float64(0))


def has_reproduction_number(model: Model) -> bool:
    """Whether the model names its infected states and its new infections."""
    equations = model.equations
    return bool(equations.infected and (equations.new_infections or any(link.new_infection for link in model.links)))


def _goes_on(entry: DatedPulse | DatedChange, model: Model) -> bool:
    """Whether a recipe's event counts as repeating for good. Pulses that bring infection in are imports, and do not."""
    if isinstance(entry, DatedPulse):
        is_import = entry.target in model.infected and entry.source not in model.infected
        if is_import or isinstance(entry.fraction, list | tuple):
            return False
    return entry.every is not None and entry.count is None


def at_last_count(
    model: Model, entries: Sequence[DatedPulse | DatedChange], clock: Clock, time: float, end: float
) -> ReproductionNumber:
    """Re at `time`, with a recipe's pulses and changes, whose counts run to `end`.

    The period is found for this model, so its values must be of no special kind, as an amplitude of 0 would be.
    """
    time = np.float64(time)
    single = [entry.event(clock, time) for entry in entries if isinstance(entry, DatedChange) and entry.every is None]
    in_force = tuple(change for change in single if change.start <= time < (change.end or np.inf))
    number = ReproductionNumber(Regime(time), Regime(time), in_force, controls=np.float64(1))

    model = number.changed(model)
    repeating = [entry for entry in entries if _goes_on(entry, model) and first_time(entry.endless(clock)) <= end]
    seasons = long_run(model, time)
    regime = seasons
    # Events that share no period with the seasons are left out, and the fit says so.
    with contextlib.suppress(NoCommonPeriod):
        if repeating:
            regime = long_run(model, time, [entry.endless(clock) for entry in repeating])
            events = tuple(entry.fitted(event) for entry, event in zip(repeating, regime.events, strict=True))
            regime = dataclasses.replace(regime, events=events)
    return dataclasses.replace(number, regime=regime, without_events=seasons)
