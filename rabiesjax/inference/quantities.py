"""Numbers that follow from a fit's free ones, such as the reproduction number, in the form that a profile needs.

To find such a number's interval, a search must hold it near a target while it minimises the loss. That works best on a
scale where the number is nearly linear in the search's coordinates, which are the logarithms of positive parameters.
So a quantity computes its *level*, which is the number on such a scale, and `value` turns a level back into the number.
Quantities are pytrees: they are compiled into the search, and a change to their arrays compiles nothing new.
"""

from collections.abc import Callable
from typing import Protocol

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from rabiesjax.engines.process import Process
from rabiesjax.model.model import Model
from rabiesjax.runtime.arrays import Array, ByName, Numbers, Scalar


class Quantity(Protocol):
    """A differentiable function of the free numbers."""

    def __call__(self, process: Process, values: ByName) -> Scalar:
        """The level, for this process (the model with its curves and events) at these values of the free numbers."""

    def value(self, level: Array) -> np.ndarray:
        """The number itself, at each of these levels."""


class Derived(eqx.Module):
    """A user's function of the model. Its level, asinh(number / scale), is like a logarithm that may change sign."""

    function: Callable[[Model], Numbers]
    scale: float
    """The size below which the level is linear in the number, and above which it is logarithmic."""

    def __call__(self, process: Process, values: ByName) -> Scalar:
        number = jnp.reshape(self.function(process.model_at(values)), ())
        return jnp.arcsinh(number / self.scale)

    def value(self, level: Array) -> np.ndarray:
        """The function's own value, from its level."""
        return np.sinh(level) * self.scale
