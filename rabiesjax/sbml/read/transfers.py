"""Reactions as flows. A reaction may change many species and run both ways, while a flow moves one individual."""

from collections.abc import Collection, Iterator, Set
from typing import NamedTuple

from rabiesjax.model.formula import Formula
from rabiesjax.sbml.constant_folding import folded, vanishes
from rabiesjax.sbml.identifiers import Identifiers
from rabiesjax.sbml.read.kinetics import RateLaw
from rabiesjax.sbml.read.terms import signed_terms, size_of

_ROUNDING = 1e-14  # what may be left when shares such as 0.3 and 0.7 are taken from one


class Transfer(NamedTuple):
    """A `Flow` in formulas."""

    name: str
    process: str
    source: str | None
    target: str | None
    rate: Formula
    is_reverse: bool = False
    new_infection: bool | None = None
    whole_rate: Formula | None = None
    clustering: Formula | None = None


class Move(NamedTuple):
    source: str | None
    target: str | None
    individuals: Formula
    """For each time that the reaction takes place."""


def moves_of(process: RateLaw, infected: Collection[str]) -> list[Move]:
    """Losses are paired with gains, the infected first, so that an individual who stays infected is no new case."""
    order = sorted(process.changes, key=lambda state: state not in infected)
    numbers = {state: value for state in order if isinstance(value := process.changes[state].value, float)}
    losses = {state: -change for state, change in numbers.items() if change < 0}
    gains = {state: change for state, change in numbers.items() if change > 0}
    moves = []
    for source in losses:
        for target in gains:
            if (shared := min(losses[source], gains[target])) > _ROUNDING:
                moves.append(Move(source, target, Formula.number(shared)))
                losses[source] -= shared
                gains[target] -= shared
    moves += [Move(source, None, Formula.number(left)) for source, left in losses.items() if left > _ROUNDING]
    moves += [Move(None, target, Formula.number(left)) for target, left in gains.items() if left > _ROUNDING]
    for state in order:
        if state not in numbers:
            moves += _moves_by_formula(state, process.changes[state])
    return moves or [Move(None, None, Formula.number(1))]


def _moves_by_formula(state: str, change: Formula) -> Iterator[Move]:
    """Its size is not known here, so it cannot be paired."""
    for adds, size in signed_terms(change, change.names, fully=True):
        yield Move(None, state, size) if adds else Move(state, None, size)


def is_one_event(process: RateLaw) -> bool:
    """Whether a stochastic run of its flow has the same events as one of the reaction."""
    moves = moves_of(process, infected=())
    return len(moves) == 1 and moves[0].individuals.value == 1


def transfers_of(process: RateLaw, states: Set[str], infected: Collection[str], names: Identifiers) -> list[Transfer]:
    """The first has the process's name."""
    transfers: list[Transfer] = []
    for source, target, individuals in moves_of(process, infected):
        name = names.new(f"{process.name}_{target or source}") if transfers else process.name
        forward, backward = _directions(process.rate, source, target, states)
        transfers.append(Transfer(name, process.name, source, target, folded("mul", individuals, forward)))
        if backward is not None:
            name, rate = names.new(f"{name}_reverse"), folded("mul", individuals, backward)
            transfers.append(Transfer(name, process.name, source=target, target=source, rate=rate, is_reverse=True))
    return transfers


def _directions(
    rate: Formula, source: str | None, target: str | None, states: Set[str]
) -> tuple[Formula, Formula | None]:
    """The rates forwards and backwards. The formula decides, since many tools mark every reaction as reversible."""
    terms = signed_terms(rate, states)
    backward = size_of(term for term in terms if not term.adds)
    forward = size_of(term for term in terms if term.adds)
    if backward.value == 0 or not (source or target):
        return rate, None
    if target and not vanishes(backward, [target]):
        return rate, None
    # As in (beta S I - efficacy beta S I), where the second term only lessens the first.
    if source and target and vanishes(backward, [source]) and vanishes(forward, [target]):
        return rate, None
    return forward, backward
