"""The routes of a flow: from which entry of its source to which entry of its target each of its rates moves.

Most flows stay within each patch. One between entries has a rate for every pair of them, but on a ring or a grid nearly
all of those are zero whatever the values. They are no routes, so that stochastic runs and exports need not hold them.
"""

import functools
import math
from typing import NamedTuple

import jax
import numpy as np

from rabiesjax.model.equations import Equations
from rabiesjax.model.flows import Link
from rabiesjax.model.model import Model
from rabiesjax.model.values import Shapes, Values, shapes_of
from rabiesjax.runtime.arrays import Array, Scalar
from rabiesjax.runtime.jaxprs import may_be_nonzero


class Routes(NamedTuple):
    """Each array has a position for each route, in a flattened array."""

    shape: tuple[int, ...]
    """Of the flow's rate, with a single rate for all patches spread over them."""
    rates: np.ndarray
    sources: np.ndarray
    targets: np.ndarray


def routes_of(model: Model) -> dict[str, Routes]:
    """By flow, for one model."""

    return _routes(model.equations, shapes_of(model.initial), shapes_of(model.parameters))


@functools.lru_cache(maxsize=64)
def _routes(equations: Equations, states: Shapes, parameters: Shapes) -> dict[str, Routes]:
    def rates(t: Scalar, y: Values, p: Values) -> list[Array]:
        flows = equations.flows(t, y, p)
        return [jax.numpy.add(flows[link.name].rate, flows[link.name].event_rate) for link in equations.links]

    y = Values({name: np.ones(shape) for name, shape in states}, "state")
    p = Values({name: np.ones(shape) for name, shape in parameters}, "parameter")
    traced = jax.make_jaxpr(rates)(np.float64(0), y, p)
    has_matrices = any(link.between_entries for link in equations.links)
    in_use = may_be_nonzero(traced) if has_matrices else [np.ones(rate.shape, bool) for rate in traced.out_avals]
    return {link.name: _of_link(link, used, dict(states)) for link, used in zip(equations.links, in_use, strict=True)}


def _of_link(link: Link, in_use: np.ndarray, shapes: dict[str, tuple[int, ...]]) -> Routes:
    if link.between_entries:
        assert link.target is not None, "a flow between entries has both ends"
        rates = np.flatnonzero(in_use)
        return Routes(in_use.shape, rates, *np.divmod(rates, math.prod(shapes[link.target])))
    end = link.source or link.target  # A flow that is only counted has neither, and the shape of its rate.
    shape = shapes[end] if end else in_use.shape
    patches = np.arange(math.prod(shape))
    return Routes(shape, patches, patches, patches)
