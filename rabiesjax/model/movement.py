"""Movement that a model writes as two flows: a departure to nowhere, and an arrival from nowhere.

Taken as written, the arrivals would be new infections, and a stochastic run would make and lose animals. So where the
arrivals are exactly the departures, the two are read as one move. Where they only might be, the user is asked.
"""

import dataclasses
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from rabiesjax.base.errors import InputError
from rabiesjax.model.flows import Flow
from rabiesjax.model.values import Values
from rabiesjax.runtime.arrays import Array, Floats, Scalar
from rabiesjax.runtime.backend import is_traced

FlowFunction = Callable[[Scalar, Values, Values], Mapping[str, Flow]]

_SAME = 1e-9  # Rates that differ by a smaller share are the same.
TRIAL_TIME = 0.37


class SplitMove(NamedTuple):
    """The names of the two flows."""

    departure: str
    arrival: str
    between_entries: bool
    """Whether they move to other entries, and not only to another state."""

    @property
    def name(self) -> str:
        """That of the flow which moves them. A matrix is a flow of its own, so that both totals keep their shapes."""
        return f"{self.departure}_to_{self.arrival}" if self.between_entries else self.arrival


def joined(function: FlowFunction, moves: Collection[SplitMove], t: Scalar, y: Values, p: Values) -> dict[str, Flow]:
    """The function's flows, with one for each move. The halves that it replaces are only counted."""
    flows = dict(function(t, y, p))
    for move in moves:
        departure, arrival = flows[move.departure], flows[move.arrival]
        whole = dataclasses.replace(arrival, source=departure.source)
        if move.between_entries:
            matrix, is_exact = _as_matrix(function, move, t, y, p)
            whole = Flow(departure.source, arrival.target, jnp.where(is_exact, 1.0, np.nan) * matrix)
        flows[move.departure] = Flow(None, None, departure.rate)
        flows[move.arrival] = Flow(None, None, arrival.rate)
        flows[move.name] = whole
    return flows


def _as_matrix(function: FlowFunction, move: SplitMove, t: Scalar, y: Values, p: Values) -> tuple[Array, Array]:
    """The arrivals that each entry of the source accounts for, and whether those are all of them and all who leave."""
    flows = function(t, y, p)
    source, leaving, arriving = str(flows[move.departure].source), flows[move.departure].rate, flows[move.arrival].rate
    present = jnp.asarray(y[source], dtype=float)

    def arrivals(present: Array) -> Array:
        return jnp.ravel(function(t, y | {source: present}, p)[move.arrival].rate)

    per_head = jax.jacfwd(arrivals)(present).reshape(-1, present.size).T
    matrix = present.reshape(-1, 1) * per_head
    errors = jnp.concatenate([matrix.sum(axis=1) - jnp.ravel(leaving), matrix.sum(axis=0) - jnp.ravel(arriving)])
    is_exact = abs(errors).max() <= 1e-5 * abs(matrix).sum()  # Some stochastic runs are in single precision.
    return matrix.reshape(*present.shape, *jnp.shape(arriving)), is_exact


def ordinary(values: Values, varied: bool = True) -> Values:
    """Values for a trial, of which none is zero, since that would hide a term. If `varied`, no two agree by chance."""
    random = np.random.default_rng(0)

    def stand_in(value: Floats) -> Floats:
        own = np.full(jnp.shape(value), 0.5) if is_traced(value) else np.asarray(value)
        if varied:
            return (np.where(own == 0, 0.5, own) * random.uniform(0.6, 0.9, own.shape))[()]
        return own if own.any() else own + 0.5  # The zeros of a matrix are its structure.

    return jax.tree.map(stand_in, values)


@dataclasses.dataclass(frozen=True)
class Trial:
    """A model function, to be tried at ordinary values."""

    function: FlowFunction
    y: Values
    p: Values
    infected: tuple[str, ...]
    flows: Mapping[str, Flow]
    """Only their ends, marks and shapes are used."""
    reads: Mapping[str, frozenset[str]]
    """The states and parameters that each one's rate depends on."""

    def split_moves(self) -> tuple[SplitMove, ...]:
        """Raises `InputError` for an arrival among the infected that may or may not be a move."""
        moves: list[SplitMove] = []
        with jax.ensure_compile_time_eval(), np.errstate(all="ignore"):
            for name, flow in self.flows.items():
                if flow.source is not None or flow.target is None or flow.new_infection:
                    continue
                taken = {move.departure for move in moves}
                found = (self._move(departure, name) for departure in self._departures(name) if departure not in taken)
                if move := next(filter(None, found), None):
                    moves.append(move)
                elif self._is_open(name) and self._may_be_a_move(name):
                    raise InputError(_question(name, flow.target))
        return tuple(moves)

    def _is_open(self, arrival: str) -> bool:
        """Whether it brings in the infected without saying if they are new."""
        return self.flows[arrival].target in self.infected and self.flows[arrival].new_infection is None

    def _departures(self, arrival: str) -> Iterator[str]:
        """The flows to nowhere out of a state that the arrival reads."""
        for name, flow in self.flows.items():
            if flow.target is None and flow.source in self.reads[arrival]:
                yield name

    def _move(self, departure: str, arrival: str) -> SplitMove | None:
        if (self.reads[departure] ^ self.reads[arrival]) & set(self.y):
            return None
        stays_in_state = self.flows[departure].source == self.flows[arrival].target
        # Shares in a matrix of parameters add up to 1 only at their own values. That decides nothing about infection.
        p = ordinary(self.p, varied=self._is_open(arrival) or not stays_in_state)
        y = ordinary(self.y)
        flows = self.function(TRIAL_TIME, y, p)
        if is_traced(flows):
            return None
        leaving, arriving = np.asarray(flows[departure].rate), np.asarray(flows[arrival].rate)
        ends = np.shape(y[str(flows[departure].source)]), np.shape(y[str(flows[arrival].target)])
        if (leaving.shape, arriving.shape) != ends or not abs(arriving.sum() - leaving.sum()) < _SAME * leaving.sum():
            return None
        if leaving.shape == arriving.shape and np.allclose(leaving, arriving, rtol=_SAME, atol=0):
            return None if stays_in_state else SplitMove(departure, arrival, between_entries=False)
        move = SplitMove(departure, arrival, between_entries=True)
        return move if _as_matrix(self.function, move, TRIAL_TIME, y, p)[1] else None

    def _may_be_a_move(self, arrival: str) -> bool:
        """Whether it needs no one to infect, and follows the infected in other entries, or those leaving a state."""
        y, p, target = ordinary(self.y), ordinary(self.p), str(self.flows[arrival].target)

        def whole_rate(state: Values) -> np.ndarray:
            found = self.function(TRIAL_TIME, state, p)[arrival].rate
            return np.nan * y[target] if is_traced(found) else np.broadcast_to(found, np.shape(y[target]))

        def rate(changed: Mapping[str, Floats]) -> np.ndarray:
            """Less the imports, which go on without the infected."""
            return whole_rate(y | changed) - whole_rate(y | changed | {name: 0 * y[name] for name in self.infected})

        if self.reads[arrival].isdisjoint(self.infected):
            return False
        of_infected = [name for name in self._departures(arrival) if self.flows[name].source in self.infected]
        related = {self.flows[name].source for name in of_infected if self._look_related(name, arrival)}
        if not whole_rate(y).any():  # It may be out of season, so only its form can tell.
            return bool(related - {target}) or (target in related and np.size(y[target]) > 1)
        usual = rate({})
        among_no_others = rate({name: 1e-12 * y[name] for name in y if name not in self.infected})
        if not among_no_others.sum() > 1e-3 * usual.sum() > 0:
            return False  # It is contact, or only an import.
        for entry in np.flatnonzero(usual) if target in self.reads[arrival] and usual.size > 1 else ():
            alone = y[target] * (np.arange(usual.size) == entry).reshape(usual.shape)
            if abs(rate({target: alone}).flat[entry] / usual.flat[entry] - 1) > _SAME:
                return True
        return bool(related - {target})

    def _look_related(self, first: str, second: str) -> bool:
        """Whether two flows share a parameter, or have none to tell them apart."""
        of_first, of_second = (self.reads[name] & set(self.p) for name in (first, second))
        return bool(of_first & of_second) or not (of_first or of_second)


def _question(arrival: str, target: str) -> str:
    return (
        f"The flow '{arrival}' brings individuals into '{target}' from nowhere, as many as the infected elsewhere "
        "decide. Are they new infections, or the same animals arriving? For new infections, give it "
        f"new_infection=True. Write movement as one flow, Flow(source, '{target}', rate), where rate[i, j] moves from "
        "entry i to entry j; or give this one new_infection=False."
    )
