"""How one place feels the others. Places run side by side, under a `vmap` whose axis is called `PLACE`."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax

from rabiesjax.base.errors import InputError
from rabiesjax.dynamics.network import spreading_states, states_behind
from rabiesjax.model.equations import ModelFunction
from rabiesjax.model.flows import Flow, Parameter
from rabiesjax.model.model import Model
from rabiesjax.model.values import Values
from rabiesjax.runtime.arrays import Array, Counts, Scalar, Vector

PLACE = "place"
AWAY, REACH, LEAVING = "away", "reach", "leaving"
_VISITING = "visiting_"


@dataclass(frozen=True)
class _Visited:
    """A model function in which the infectious that cause new infections are those at home and those that visit."""

    function: ModelFunction
    spreading: tuple[str, ...]
    infections: tuple[str, ...]

    def __call__(self, t: Scalar, y: Values, p: Values) -> dict[str, Flow]:
        at_home = 1 - p[AWAY] * p[LEAVING]
        present = {name: at_home * y[name] + p[AWAY] * p[_VISITING + name] for name in self.spreading}
        mixed = self.function(t, y | present, p)
        return {**self.function(t, y, p), **{name: mixed[name] for name in self.infections}}


@functools.cache
def _visited(function: ModelFunction, spreading: tuple[str, ...], infections: tuple[str, ...]) -> _Visited:
    return _Visited(function, spreading, infections)


def linked(model: Model) -> Model:
    """The model of one place among others. A share `away` of its infectious contacts is made in those."""
    spreading = tuple(spreading_states(model)) if model.links else ()
    if not spreading or any(jnp.ndim(value) for value in model.initial.values()):
        raise InputError("To link places, the model needs flows, `infected` states, and one number in each state.")
    core = states_behind(model, (), spreading, ())
    infections = tuple(link.name for link in model.links if link.new_infection and link.target in core)
    added = {
        AWAY: Parameter(0.0, "", "share of infectious contacts made in other places", limits=(0, 1)),
        REACH: Parameter(
            1.0, "as the coordinates", "distance over which those fall by the factor e", limits=(1e-9, 1e9)
        ),
        LEAVING: Parameter(1.0, "", "this place's multiple of `away`"),
        **{_VISITING + name: Parameter(0.0, "", f"{name} of other places that would visit") for name in spreading},
    }
    if taken := [name for name in added if name in model.parameters or name in model.states]:
        raise InputError(f"Linking places adds the parameter '{taken[0]}', which the model has already. Rename yours.")
    return model.extended(_visited(model.equations.function, spreading, infections), added)


class Coupling(eqx.Module):
    """One place's links. Each list has an entry for each neighbour, and is padded with weights of 0."""

    neighbours: Counts
    inward: Vector
    """The weight of this place among that neighbour's destinations, before distance."""
    outward: Vector
    """The weight of that neighbour among this place's."""
    inward_distance: Vector
    """How much further this place is than that neighbour's nearest."""
    outward_distance: Vector
    spreading: tuple[str, ...] = eqx.field(static=True)

    def visiting(self, spreaders: Mapping[str, Array], parameters: Values) -> dict[str, jax.Array]:
        """The parameters that say how many would visit if `away` were 1, given each place's `spreaders` infectious."""
        destinations = jnp.sum(self.outward * jnp.exp(-self.outward_distance / parameters[REACH])) + 1e-100
        weights = self.inward * jnp.exp(-self.inward_distance / parameters[REACH])
        visitors = {}
        for name in self.spreading:
            sent = lax.all_gather(spreaders[name] * parameters[LEAVING] / destinations, PLACE)[self.neighbours]
            visitors[_VISITING + name] = jnp.sum(weights.reshape(-1, *[1] * (sent.ndim - 1)) * sent, axis=0)
        return visitors
