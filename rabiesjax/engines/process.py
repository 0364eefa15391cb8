"""`Process`: how rabies spreads, given the free numbers. It knows nothing of the counts."""

from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from rabiesjax.dynamics.coupling import Coupling
from rabiesjax.dynamics.drift import Drift
from rabiesjax.dynamics.ode.system import Solver
from rabiesjax.dynamics.stochastic.simulate import longest_step
from rabiesjax.model.curves import Curve, Steps, level_of
from rabiesjax.model.events import Event
from rabiesjax.model.model import UNITS_PER_YEAR, Model
from rabiesjax.model.values import entry_of
from rabiesjax.runtime.arrays import ByName, Numbers, Times, Vector

Tree = TypeVar("Tree")


class Named(eqx.Module):
    """Stands for the value of a free number."""

    name: str = eqx.field(static=True)


def named_or_number(value: float | str) -> Named | float:
    return Named(value) if isinstance(value, str) else np.float64(value)


def value_of(number: Named | Numbers, values: ByName) -> Numbers:
    return values[number.name] if isinstance(number, Named) else number


def filled(tree: Tree, values: ByName) -> Tree:
    """`tree` with each `Named` replaced by its value."""
    return jax.tree.map(lambda leaf: value_of(leaf, values), tree, is_leaf=lambda leaf: isinstance(leaf, Named))


class DividedColumn(eqx.Module):
    """Makes steps from a column and a free number, as the dogs from the people and the people per dog."""

    times: Times
    column: Vector
    divisor: Named

    def __call__(self, values: ByName) -> Curve:
        return Steps(self.times, self.column / value_of(self.divisor, values))


def restated(model: Model, numbers: ByName) -> dict[str, Numbers]:
    """The parameters that some of these numbers stand in for, given the model's others as they are at the start."""
    found: dict[str, Numbers] = {}
    for restatement in model.about.restatements:
        if all(name in numbers for name, _ in restatement.numbers):
            standing_in = {name: numbers[name] for name, _ in restatement.numbers}
            found[restatement.parameter] = restatement.formula(model.at(0.0).parameters | (found | standing_in))
    return found


class Process(eqx.Module):
    """A model with its past. All numbers are leaves, so new ones do not recompile."""

    model: Model
    curves: dict[str, Callable[[ByName], Curve]]
    """For each parameter whose curve is fitted, that curve as a function of the free numbers."""
    events: tuple[Event, ...]
    """A fitted fraction of a pulse is a `Named`."""
    solver: Solver
    drifts: dict[str, tuple[Named | float, float]] = eqx.field(default_factory=dict)
    """For each parameter that drifts, the size and the timescale of its `Drift`."""
    coupling: Coupling | None = None
    """Its links, if it is one place among others."""
    stated: dict[str, float] = eqx.field(default_factory=dict)
    """The fixed values of numbers that stand in for the model's parameters."""

    def model_at(self, values: ByName) -> Model:
        """The model with those of the values that are its own, and with the curves that the values make.

        The value of a seasonal parameter is its mean.
        """
        own: dict[str, Any] = {
            name: values[name] for name in values if name in self.model.initial or name in self.model.parameters
        }
        for name, value in values.items():
            vector, index = entry_of(name)
            if index is not None and (vector in self.model.initial or vector in self.model.parameters):
                usual = self.model.describe(vector).value
                whole = own.get(vector, level_of(usual) * np.ones(np.shape(usual)))
                own[vector] = jnp.asarray(whole).at[index].set(value)
        own |= {name: curve(values) for name, curve in self.curves.items()}
        return self.model.with_levels(own | restated(self.model.with_values(own), {**self.stated, **values}))

    def events_at(self, values: ByName) -> tuple[Event, ...]:
        return filled(self.events, values)

    def drifts_at(self, values: ByName) -> dict[str, Drift]:
        drifts = sorted(self.drifts.items())
        return {name: Drift(value_of(size, values), timescale) for name, (size, timescale) in drifts}

    def longest_step(self, span: float) -> float:
        """How long the rates may be held, for the sake of those that vary smoothly in time."""
        weekly = min(span / 500, UNITS_PER_YEAR[self.model.time_unit] / 52)
        may_be_smooth = any(not isinstance(curve, DividedColumn) for curve in self.curves.values())
        return np.float64(weekly if may_be_smooth else longest_step(self.model, span))

    @property
    def size(self) -> int:
        """How many numbers the state holds."""
        return sum(np.size(value) for value in self.model.initial.values())
