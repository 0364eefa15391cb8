"""A user's model function: checking it once, and turning what it returns into derivatives."""

import contextlib
import dataclasses
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr

from rabiesjax.base.errors import InputError, RabiesError, check_name
from rabiesjax.model.array_slips import refuse_array_slips
from rabiesjax.model.flows import Flow, Link, flows_made
from rabiesjax.model.links import at_ends, by_pair, check_shape, link_of, with_move
from rabiesjax.model.movement import SplitMove, Trial, joined
from rabiesjax.model.slips import refuse_lost_flows, refuse_repeated_names, refuse_unlisted_stage
from rabiesjax.model.switches import TimeUse, time_use
from rabiesjax.model.values import Values
from rabiesjax.runtime.arrays import ByName, Floats, Numbers, Scalar
from rabiesjax.runtime.backend import is_traced
from rabiesjax.runtime.jaxprs import dependencies

ModelFunction = Callable[[Any, Values, Values], Mapping[str, Any]]
"""`f(t, y, p)`, which returns flows or rates by name. Users may annotate the time as they like."""

# Python's errors carry no fields, so the commonest slips are told by their words.
_HINTS = {
    "'str'": " Looping over y gives the states' names; for the numbers, use y.values().",
    "not callable": " A parameter that is a curve arrives as its value at t, so write p.beta and not p.beta(t).",
}


@dataclass(frozen=True)
class Equations:
    """A function that returns flows, or derivatives by state name."""

    function: ModelFunction
    has_flows: bool = True
    new_infections: ModelFunction | None = None
    infected: tuple[str, ...] = ()
    links: tuple[Link, ...] = ()
    time: TimeUse = TimeUse()  # noqa: RUF009 (it is immutable)
    uncounted: tuple[str, ...] = ()
    """The infected states that transmission seems to enter by a term that `new_infections` leaves out."""
    held: tuple[str, ...] = ()
    """The states whose derivatives are taken as zero."""
    split_moves: tuple[SplitMove, ...] = ()
    """Each is two flows in the function, and one in `flows` and `links`."""

    def flows(self, t: Scalar, y: Values, p: Values) -> dict[str, Flow]:
        if not self.has_flows:
            raise InputError("This model was made from a vector field, so it has no named flows. Write it with Flow.")
        flows = joined(self.function, self.split_moves, t, y, p)
        return flows | {link.name: by_pair(flows[link.name], y) for link in self.links if link.between_entries}

    def derivatives(self, t: Scalar, y: Values, p: Values, imports: bool = True) -> dict[str, jax.Array]:
        returned = self.function(t, y, p)
        change = self._net_flows(returned, y, imports) if self.has_flows else returned
        return {name: _shaped_like(0.0 if name in self.held else change.get(name, 0.0), y[name]) for name in y}

    def _net_flows(self, flows: Mapping[str, Flow], y: Values, imports: bool) -> dict[str, Numbers]:
        """Of the flows as the function gives them: the halves of a split move come to the same, and cost less."""
        total: dict[str, Numbers] = {}
        for link in self.links:
            if link.name in flows and (imports or not link.imported):
                source, target = flows[link.name].source, flows[link.name].target
                leaving, arriving = at_ends(link, flows[link.name], y)
                if source is not None:
                    total[source] = total[source] - leaving if source in total else -leaving
                if target is not None:
                    total[target] = total[target] + arriving if target in total else arriving
        return total

    def infections(self, t: Scalar, y: Values, p: Values) -> dict[str, jax.Array]:
        if self.has_flows:
            flows, new = self.flows(t, y, p), [link for link in self.links if link.new_infection]
            rates = {
                name: sum(at_ends(link, flows[link.name], y)[1] for link in new if link.target == name)
                for name in self.infected
            }
        elif self.new_infections is None:
            raise InputError(
                "The reproduction number needs to know which terms are new infections. Pass "
                "new_infections=f to Model.from_vector_field, where f(t, y, p) returns their rates by infected state."
            )
        else:
            rates = dict(self.new_infections(t, y, p))
        return {name: _shaped_like(rates.get(name, 0.0), y[name]) for name in self.infected}

    def inspected(self, y: Values, p: Values, infected: tuple[str, ...]) -> "Equations":
        """A copy that knows its infected states, links and use of time, after a trial call that finds mistakes."""
        for name in infected:
            check_name(name, y, "state", "In `infected`")
        infected = tuple(dict.fromkeys(infected))
        with flows_made() as made:
            returned, traced = _trial(self.function, y, p, "The model function")
        time = time_use(traced, states=len(y))
        code = getattr(self.function, "__code__", None)
        refuse_repeated_names(code)
        if not self.has_flows:
            self._check_vector_field(returned, y, p, infected)
            known = dataclasses.replace(self, infected=infected, time=time)
            return (
                known if self.new_infections is None else dataclasses.replace(known, uncounted=_uncounted(known, y, p))
            )

        links = tuple(link_of(name, flow, y, infected) for name, flow in returned.items())
        refuse_lost_flows(code, made, links)
        inputs = [None, *y, *p]
        reads = {
            name: frozenset(filter(None, (inputs[i] for i in used)))
            for name, used in zip(returned, dependencies(traced.jaxpr), strict=False)
        }
        trial = Trial(self.function, y, p, infected, returned, reads)
        for link in links:
            refuse_array_slips(trial, link)
        moves = trial.split_moves()
        for move in moves:
            links = with_move(links, move, returned[move.arrival].new_infection, infected)
            reads[move.name] = reads[move.arrival]
        by_contact = {name for name, used in reads.items() if not used.isdisjoint(infected)}
        unmarked = [name for name, flow in returned.items() if flow.new_infection is None]
        if doubtful := [link.name for link in links if link.imported and link.name in by_contact]:
            local = _need_the_infected(self.function, doubtful, y, p, infected)
            links = tuple(
                link._replace(new_infection=link.name in unmarked, imported=False) if link.name in local else link
                for link in links
            )
        refuse_unlisted_stage(links, infected, lambda link: link.name in by_contact, unmarked)
        return dataclasses.replace(self, infected=infected, links=links, time=time, split_moves=moves)

    def _check_vector_field(self, derivatives: ByName, y: Values, p: Values, infected: tuple[str, ...]) -> None:
        for name, value in derivatives.items():
            check_name(name, y, "state", "In the vector field's result")
            check_shape(f"The derivative of '{name}'", value, name, y)
        if missing := [name for name in y if name not in derivatives]:
            raise InputError(f"The vector field returns no derivative for '{missing[0]}'. Add one, even if it is 0.")
        if self.new_infections is not None:
            rates, _ = _trial(self.new_infections, y, p, "`new_infections`")
            for name, value in rates.items():
                check_name(name, infected, "infected state", "In `new_infections`")
                check_shape(f"The rate of new infections into '{name}'", value, name, y)


def _shaped_like(value: Numbers, state: Numbers) -> jax.Array:
    """`value` as a float array, with at least the shape of `state`."""
    value = jnp.asarray(value, dtype=np.float64)
    return jnp.broadcast_to(value, jnp.broadcast_shapes(value.shape, jnp.shape(state)))


def _trial(function: ModelFunction, y: Values, p: Values, label: str) -> tuple[dict[str, Any], ClosedJaxpr]:
    """What the function returns for abstract inputs, and its trace, whose first outputs are the rates.

    Code that JAX cannot trace fails here.
    """
    trial: dict[str, Any] = {}

    def call(t: Scalar, y: Values, p: Values) -> list[Numbers]:
        returned = function(t, y, p)
        if not isinstance(returned, Mapping):
            raise InputError(f"{label} must return a dict with names as keys, not a {type(returned).__name__}.")
        trial.update(returned)
        rates = [getattr(flow, key, flow) for key in ("rate", "whole_rate") for flow in trial.values()]
        return [rate if isinstance(rate, jax.Array) else 0.0 for rate in rates]

    with plain_errors(label, "f(t, y, p)"):
        return trial, jax.make_jaxpr(call)(np.float64(0), y, p)


def _stand_in(value: Numbers) -> Floats:
    """A value for trials, which is never zero, since that would hide a term."""
    return np.full(jnp.shape(value), 0.5) if is_traced(value) else np.where(value == 0, 0.5, value)[()]


def _uncounted(equations: Equations, y: Values, p: Values) -> tuple[str, ...]:
    """The infected states with an inflow that is not among the new infections, and yet is no mere progression.

    Such an inflow needs the uninfected, or is faster than the state that drives it is left.
    """
    y, p = jax.tree.map(_stand_in, (y, p))
    infected = np.array([name in equations.infected for name in y])

    def rates(filled: str | None, uninfected: float) -> np.ndarray:
        """Each state's derivative and new infections, with one infected state `filled` and the uninfected scaled."""
        state = y | {name: y[name] * (name == filled if name in equations.infected else uninfected) for name in y}
        with jax.ensure_compile_time_eval():
            parts = equations.derivatives(0.0, state, p), equations.infections(0.0, state, p)
        if is_traced(parts):
            return np.full((2, len(y)), np.nan)
        return np.array([[np.sum(np.asarray(part.get(name, 0.0))) for name in y] for part in parts])

    uncounted = np.zeros(len(y), bool)
    with np.errstate(all="ignore"):
        usual, usual_alone = rates(None, 1.0), rates(None, 1e-9)
        for source in equations.infected:
            is_source = np.array([name == source for name in y])
            change, new = rates(source, 1.0) - usual
            change_alone, new_alone = rates(source, 1e-9) - usual_alone
            noise = 1e-9 * (np.abs(change) + np.abs(new) + np.abs(usual[0]))
            gain = change - new
            from_uninfected = gain - (change_alone - new_alone)
            # A state's own losses may ease among many uninfected, so there the uninfected must be seen to pay.
            to_others = from_uninfected[infected & ~is_source].clip(0).sum()
            paid = -change[~infected].sum() - new.sum() - to_others > from_uninfected / 2
            uncounted |= (from_uninfected > noise) & (paid | ~is_source)
            uncounted |= ~is_source & (gain > np.abs(gain[is_source]) + noise)
    return tuple(name for name, flagged in zip(y, uncounted & infected, strict=True) if flagged)


def _need_the_infected(
    function: ModelFunction, names: list[str], y: Values, p: Values, infected: tuple[str, ...]
) -> set[str]:
    """Those of the flows that stop when nobody is infected. They are no imports, although they have no source."""
    y, p = jax.tree.map(_stand_in, (y, p))
    with jax.ensure_compile_time_eval():
        some = function(0.0, y, p)
        none = function(0.0, y | {name: 0 * y[name] for name in infected}, p)
        return {name for name in names if np.any(some[name].rate) and not np.any(none[name].rate)}


@contextlib.contextmanager
def plain_errors(label: str, signature: str) -> Iterator[None]:
    """Turn whatever a user's function raises into an `InputError`."""
    try:
        yield
    except RabiesError as error:
        raise InputError(f"{label} failed. {error}") from None
    except jax.errors.JAXTypeError:
        raise InputError(
            f"{label} uses Python's `if`, `min`, `max`, `math` or NumPy on a state, a parameter or the time. "
            "Use jax.numpy instead: jnp.where, jnp.minimum, jnp.exp and so on."
        ) from None
    except Exception as error:
        hint = next((hint for words, hint in _HINTS.items() if words in str(error)), "")
        raise InputError(
            f"{label} failed when called as {signature}: {type(error).__name__}: {error}.{hint}"
        ) from error
