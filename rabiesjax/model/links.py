"""Where one flow goes, as its ends and the shape of its rate say: within each patch, or between entries."""

import dataclasses
import math

import jax
import jax.numpy as jnp
import numpy as np

from rabiesjax.base.errors import InputError, check_name
from rabiesjax.model.flows import Flow, Link
from rabiesjax.model.movement import SplitMove
from rabiesjax.model.values import Values, entry_of
from rabiesjax.runtime.arrays import Numbers

_Numeric = int | float | np.number | np.ndarray | jax.Array


def check_shape(what: str, value: object, state: str | None, y: Values) -> None:
    if not isinstance(value, _Numeric):
        raise InputError(f"{what} must be a number, not a {type(value).__name__}.")
    if state is not None and jnp.shape(value) not in ((), jnp.shape(y[state])):
        raise InputError(
            f"{what} has shape {jnp.shape(value)}, but the state '{state}' has shape {jnp.shape(y[state])}. "
            "For a batch, build the model from single numbers and give the arrays to `replace`."
        )


def link_of(name: str, flow: object, y: Values, infected: tuple[str, ...]) -> Link:
    if not isinstance(flow, Flow):
        raise InputError(
            f"The model function returns something other than a Flow for '{name}'. "
            "Return Flow(source, target, rate), or use Model.from_vector_field for derivatives."
        )
    ends = [state for state in (flow.source, flow.target) if state is not None]
    for state in ends:
        if isinstance(state, str) and state not in y and entry_of(state)[0] in y:
            raise InputError(
                f"The flow '{name}' names the entry '{state}', but a flow joins whole states. Give it a matrix, whose "
                "rate[i, j] moves from entry i of the source to entry j of the target."
            )
        check_name(state, y, "state", f"In the flow '{name}'")
    numbers = {"rate": flow.rate, "`whole_rate`": flow.event_rate}
    if flow.clustering is not None:
        numbers["`clustering`"] = flow.clustering
    between_entries = _is_between_entries(name, flow, y)
    for label, value in numbers.items():
        what = f"The {label} of the flow '{name}'"
        check_shape(what, value, ends[0] if ends and not between_entries else None, y)
        if between_entries and jnp.shape(value) not in ((), jnp.shape(flow.rate)):
            raise InputError(f"{what} has shape {jnp.shape(value)}. Give it the shape of the rate.")
    if flow.new_infection and flow.target not in infected:
        raise InputError(f"The flow '{name}' is marked as a new infection, but its target is not in `infected`.")
    if flow.new_infection and between_entries and flow.source == flow.target:
        raise InputError(f"The flow '{name}' moves the infected, which is never a new infection. Remove the mark.")
    return _classified(
        Link(name, flow.source, flow.target, False, False, between_entries), flow.new_infection, infected
    )


def _classified(link: Link, mark: bool | None, infected: tuple[str, ...]) -> Link:
    """With whether it is a new infection or an import. `mark` is what the flow itself says of the first."""
    enters = link.target in infected
    by_default = enters and link.source is not None and link.source not in infected
    new_infection = by_default if mark is None else bool(mark)
    return link._replace(new_infection=new_infection, imported=enters and link.source is None and not new_infection)


def _is_between_entries(name: str, flow: Flow, y: Values) -> bool:
    """Whether the shape of its rate says so. One that says neither that nor the opposite is refused."""
    if flow.source is None or flow.target is None or not isinstance(flow.rate, _Numeric):
        return False
    source, target, rate = jnp.shape(y[flow.source]), jnp.shape(y[flow.target]), jnp.shape(flow.rate)
    if source == target and rate in ((), source):
        return False
    if (source or target) and rate in (source + target, (math.prod(source), math.prod(target))):
        return True
    if not (source or target):
        return False  # The rate has some shape, and is refused as a batch would be.
    within = f"{source}, to stay within each patch, or " if source == target else ""
    raise InputError(
        f"The flow '{name}' joins '{flow.source}', of shape {source}, to '{flow.target}', of shape {target}, but its "
        f"rate has shape {rate}. Give it the shape {within}{source + target}, with a rate from each entry of the "
        "source to each of the target."
    )


def with_move(
    links: tuple[Link, ...], move: SplitMove, mark: bool | None, infected: tuple[str, ...]
) -> tuple[Link, ...]:
    """The links, as `joined` leaves the flows."""
    by_name = {link.name: link for link in links}
    ends = by_name[move.departure].source, by_name[move.arrival].target
    by_name |= {name: Link(name, None, None, False, False) for name in (move.departure, move.arrival)}
    by_name[move.name] = _classified(Link(move.name, *ends, False, False, move.between_entries), mark, infected)
    return tuple(by_name.values())


def by_pair(flow: Flow, y: Values) -> Flow:
    """A flow between entries, with the axes of its source and then those of its target. Staying put is no move."""
    assert flow.source is not None and flow.target is not None, "a flow between entries has both ends"
    shape = jnp.shape(y[flow.source]) + jnp.shape(y[flow.target])
    entries = jnp.size(y[flow.source])

    def arranged(numbers: Numbers) -> Numbers:
        return jnp.reshape(numbers, shape) if jnp.ndim(numbers) else numbers

    def moving(rate: Numbers) -> Numbers:
        if flow.source != flow.target:
            return arranged(rate)
        return jnp.where(np.eye(entries).reshape(shape) == 1, 0.0, arranged(rate))

    return dataclasses.replace(
        flow,
        rate=moving(flow.rate),
        whole_rate=None if flow.whole_rate is None else moving(flow.whole_rate),
        clustering=None if flow.clustering is None else arranged(flow.clustering),
    )


def at_ends(link: Link, flow: Flow, y: Values) -> tuple[Numbers, Numbers]:
    """The rates at which a flow takes from each entry of its source, and adds to each of its target."""
    if not link.between_entries:
        return flow.rate, flow.rate
    rate, axes_of_source = by_pair(flow, y).rate, jnp.ndim(y[str(flow.source)])
    axes = tuple(range(jnp.ndim(rate)))
    return jnp.sum(rate, axes[axes_of_source:]), jnp.sum(rate, axes[:axes_of_source])
