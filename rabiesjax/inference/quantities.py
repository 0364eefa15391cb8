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

from rabiesjax.analysis.reproduction import reproduction_kernel
from rabiesjax.engines.process import Process
from rabiesjax.model.model import Model
from rabiesjax.problem.problem import Problem
from rabiesjax.runtime.arrays import Array, ByName, Numbers, Scalar

# The names under which Re and R0 appear among intervals and draws.
REPRODUCTION_NUMBER = "reproduction_number"
BASIC_REPRODUCTION_NUMBER = "basic_reproduction_number"


class Quantity(Protocol):
    """A differentiable function of the free numbers."""

    def __call__(self, process: Process, values: ByName) -> Scalar:
        """The level, for this process (the model with its curves and events) at these values of the free numbers."""

    def value(self, level: Array) -> np.ndarray:
        """The number itself, at each of these levels."""


class ReproductionNumber(eqx.Module):
    """The reproduction number, from the next-generation matrix. Its level is its logarithm.

    Seasons are at their mean: the month in which the counts happen to end says nothing of the year.
    """

    time: float
    """At which the parameters that vary are read."""
    controls: float
    """A factor on the model's controls, such as vaccination. 1 gives Re and 0 gives R0, from one compilation."""

    def __call__(self, process: Process, values: ByName) -> Scalar:
        """The logarithm of the spectral radius of the next-generation matrix."""
        model = process.model_at(values).without_seasons().at(self.time)
        scaled_controls = {name: self.controls * model.parameters[name] for name in model.about.controls}
        return jnp.log(reproduction_kernel(model.with_values(scaled_controls), self.time))

    def value(self, level: Array) -> np.ndarray:
        """The reproduction number, from its logarithm."""
        return np.exp(level)

    def without_controls(self) -> "ReproductionNumber":
        """The basic reproduction number, R0, at the same time."""
        return ReproductionNumber(self.time, controls=np.float64(0))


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


def default_quantity(problem: Problem) -> ReproductionNumber | None:
    """Re at the time of the problem's last count. None if its model names no infected states or no new infections."""
    equations = problem.model.equations
    has_infections = equations.new_infections or any(link.new_infection for link in equations.links)
    if equations.infected and has_infections:
        return ReproductionNumber(np.float64(problem.last_time), controls=np.float64(1))
    return None
