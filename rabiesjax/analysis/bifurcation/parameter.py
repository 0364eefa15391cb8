"""The one number of a model that a threshold or a bifurcation diagram varies."""

from collections.abc import Iterable
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np

from rabiesjax.analysis.state_vector import labels
from rabiesjax.base.errors import InputError, check_name
from rabiesjax.model.curves import Curve, Seasonal, level_of
from rabiesjax.model.model import Model
from rabiesjax.runtime.arrays import Floats, Scalar

_ROUNDING = 1e-12


@dataclass(frozen=True)
class BifurcationParameter:
    """One number of a model: a parameter, an initial value, or an entry of either, such as "beta[0,1]".

    For a seasonal parameter it is the mean.
    """

    name: str
    index: tuple[int, ...]

    @classmethod
    def of(cls, model: Model, label: str) -> "BifurcationParameter":
        values = {**model.at(0.0).parameters, **model.initial}
        candidates = [cls(name, index) for name, value in values.items() for index in np.ndindex(np.shape(value))]
        by_label = dict(zip(labels(values), candidates, strict=True))
        check_name(label, by_label, "parameter or initial value")
        return by_label[label]

    def value(self, model: Model) -> float:
        return float(self._whole(model)[self.index])

    def _whole(self, model: Model) -> Floats:
        value = model.describe(self.name).value
        if isinstance(level := level_of(value), Curve):
            raise InputError(f"'{self.name}' is a curve, so it has no one value to vary. Vary a number that scales it.")
        return level * np.ones(value.shape)

    def limits(self, model: Model) -> tuple[float, float]:
        """The declared limits. A number that has none and is not negative is taken to stay so."""
        low, high = model.describe(self.name).limits
        if isinstance(curve := model.describe(self.name).value, Seasonal):  # Its peak and its trough must be within.
            swing = np.max(curve.amplitude) * (1 + _ROUNDING)
            low, high = low / (1 - swing) if low > 0 else low / (1 + swing), high / (1 + swing)
        return (0.0 if low == -np.inf and self.value(model) >= 0 else low), high

    def set_to(self, model: Model, value: Scalar) -> Model:
        """The model with this number at `value`."""
        if self.index:
            whole = self._whole(model)
            here = np.zeros(np.shape(whole), bool)
            here[self.index] = True
            xp = jnp if isinstance(value, jax.Array) else np
            value = xp.where(here, value, whole)
        return model.with_levels({self.name: value})

    def checked_range(self, model: Model, between: Iterable[float]) -> tuple[float, float]:
        try:
            low, high = map(float, between)
        except (TypeError, ValueError):
            raise InputError(f"The range of '{self.name}' must be two numbers, not {between!r}.") from None
        for end in (low, high):
            self.set_to(model, end)
        if low >= high:
            raise InputError(f"The range of '{self.name}' runs from {low:g} to {high:g}. Give the lower end first.")
        return low, high
