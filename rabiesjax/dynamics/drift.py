"""A parameter that wanders about its own value."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from rabiesjax.model.model import Model
from rabiesjax.model.values import Values
from rabiesjax.runtime.arrays import Array, Scalar


class Drift(NamedTuple):
    """An Ornstein-Uhlenbeck process in the parameter's logarithm, or in its log odds if it has an upper limit."""

    size: Scalar
    """The standard deviation in the long run, which is also that at the start."""
    timescale: Scalar
    """The time over which a departure fades by the factor e."""


def drifted(model: Model, parameters: Values, drifts: Mapping[str, Drift], departures: Sequence[Array]) -> Values:
    """The parameters, with each of those that drift moved by its departure."""
    moved = {}
    for name, departure in zip(drifts, departures, strict=True):
        value, factor = parameters[name], jnp.exp(departure)
        highest = model.describe(name).limits[1]
        moved[name] = value * factor if np.isinf(highest) else value * factor / (1 + (factor - 1) * value / highest)
    return parameters | moved
