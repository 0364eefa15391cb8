"""The reproduction number as a function of a problem's free numbers, for its priors, profiles and draws alike."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from rabiesjax.analysis.reproduction import reproduction_kernel
from rabiesjax.engines.process import Process
from rabiesjax.model.model import Model
from rabiesjax.runtime.arrays import Array, ByName, Scalar

# The names under which Re and R0 appear among priors, intervals and draws.
REPRODUCTION_NUMBER = "reproduction_number"
BASIC_REPRODUCTION_NUMBER = "basic_reproduction_number"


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


def effective_number(model: Model, time: float) -> ReproductionNumber | None:
    """Re at this time. None if the model names no infected states or no new infections."""
    equations = model.equations
    has_infections = equations.new_infections or any(link.new_infection for link in equations.links)
    if equations.infected and has_infections:
        return ReproductionNumber(np.float64(time), controls=np.float64(1))
    return None
