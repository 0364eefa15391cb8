"""A model's counts and events as flat vectors, with the stoichiometry that joins them, for single stochastic runs."""

import math
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from scipy.sparse import csr_array, lil_array

from rabiesjax.model.model import Model
from rabiesjax.model.routes import Routes, routes_of
from rabiesjax.runtime.arrays import Matrix, Numbers

if TYPE_CHECKING:
    from jax.experimental.sparse import BCOO

_LARGEST_DENSE = 20_000  # entries of the stoichiometry. A larger one is nearly all zeros, and faster if sparse.

_Stoichiometry: TypeAlias = "np.ndarray | BCOO"


class Layout(NamedTuple):
    """The model's states and flows laid out in two flat vectors, with an element for each patch or route."""

    change: _Stoichiometry
    """`change[j, i]` is what one event of flow j does to count i."""
    leaves: _Stoichiometry
    """It is 1 where such an event takes from the count, and otherwise 0."""
    touches: _Stoichiometry
    """It is 1 where the event changes the count either way."""
    states: dict[str, slice]
    """Where each lies in the vector of counts."""
    flows: dict[str, slice]
    """Where each lies in the vector of rates."""
    routes: dict[str, Routes]
    clustered: tuple[str, ...]
    """The flows whose events come several at a time."""

    def by_route(self, flow: str, numbers: Numbers) -> jax.Array:
        """Those of a flow's rates, or of other numbers in their shape, that belong to its routes."""
        routes = self.routes[flow]
        flat = jnp.broadcast_to(numbers, routes.shape).ravel()
        return flat if len(flat) == len(routes.rates) else flat[routes.rates]

    def totals_of(self, flow: str, totals: Matrix) -> jax.Array:
        """A flow's part of the totals at each time, in the shape of its rate."""
        routes = self.routes[flow]
        whole = jnp.zeros((len(totals), math.prod(routes.shape))).at[:, routes.rates].set(totals[:, self.flows[flow]])
        return whole.reshape(-1, *routes.shape)


def layout_of(model: Model) -> Layout:
    routes = routes_of(model)
    states = _laid_end_to_end({name: np.size(value) for name, value in model.initial.items()})
    flows = _laid_end_to_end({name: len(of_flow.rates) for name, of_flow in routes.items()})
    change = lil_array((max(part.stop for part in flows.values()), max(part.stop for part in states.values())))
    for link in model.links:
        rows, of_link = np.arange(flows[link.name].start, flows[link.name].stop), routes[link.name]
        if link.source == link.target and not link.between_entries:
            continue  # It is only counted.
        for state, entries, sign in ((link.source, of_link.sources, -1), (link.target, of_link.targets, 1)):
            if state is not None:
                change[rows, states[state].start + entries] = sign

    traced = jax.eval_shape(lambda model: model.flows(0.0, model.initial, model.parameters), model)
    clustered = tuple(name for name in routes if traced[name].clustering is not None)
    signs = change.tocsr()
    return Layout(_held(signs), _held((-signs).maximum(0)), _held(abs(signs)), states, flows, routes, clustered)


def _held(matrix: csr_array) -> _Stoichiometry:
    if math.prod(matrix.shape) <= _LARGEST_DENSE:
        return matrix.toarray()
    from jax.experimental.sparse import BCOO

    return BCOO.from_scipy_sparse(matrix)


def _laid_end_to_end(sizes: dict[str, int]) -> dict[str, slice]:
    """Where arrays of these sizes lie in one flat vector."""
    parts, start = {}, 0
    for name, size in sizes.items():
        parts[name] = slice(start, start + size)
        start += size
    return parts
