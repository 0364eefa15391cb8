"""Which states are infected, read off the form of the equations.

Contact is a gain that needs two states and uses one of them up. The infected are the states on a circle that leads from
contact, through any stages, to the state that causes the contact. Hosts that pass nothing on are not found, and do not
affect the reproduction number.
"""

import collections
from collections.abc import Iterator, Sequence, Set
from typing import NamedTuple

from rabiesjax.model.formula import Formula
from rabiesjax.runtime.jaxprs import closure
from rabiesjax.sbml.constant_folding import folded, vanishes
from rabiesjax.sbml.read.kinetics import RateLaw
from rabiesjax.sbml.read.terms import signed_terms


class DoubtError(Exception):
    """The equations can be read in more than one way. The message is a clause that says why."""


class _Change(NamedTuple):
    """One term of a state's derivative."""

    state: str
    adds: bool
    size: Formula
    needs: frozenset[str]
    """The states without any one of which it stops."""


class _Contact(NamedTuple):
    susceptible: str
    infectious: str
    target: str


def _needed_states(formula: Formula, states: Set[str]) -> frozenset[str]:
    return frozenset(state for state in formula.names & states if vanishes(formula, [state]))


def _changes(processes: Sequence[RateLaw], states: Set[str]) -> Iterator[_Change]:
    for process in processes:
        for state, change in process.changes.items():
            for adds, size in signed_terms(folded("mul", change, process.rate), states, fully=True):
                yield _Change(state, adds, size, _needed_states(size, states))


def _contacts(changes: Sequence[_Change]) -> Iterator[_Contact]:
    """A gain may be only a share of the loss that pays for it, and so have more parameters."""
    losses = [
        change for change in changes if not change.adds and len(change.needs) == 2 and change.state in change.needs
    ]
    for gain in (change for change in changes if change.adds):
        for loss in losses:
            if loss.needs == gain.needs and loss.state != gain.state and loss.size.names <= gain.size.names:
                (infectious,) = loss.needs - {loss.state}
                yield _Contact(loss.state, infectious, gain.state)


def inferred_infected(processes: Sequence[RateLaw], order: Sequence[str]) -> tuple[str, ...]:
    """In the `order` of the states."""
    states = frozenset(order)
    changes = list(_changes(processes, states))
    contacts = set(_contacts(changes))
    leads_to = collections.defaultdict(set)
    for contact in contacts:
        leads_to[contact.infectious].add(contact.target)
    for change in changes:
        if change.adds and len(change.needs) == 1:
            leads_to[min(change.needs)].add(change.state)
    reach = {state: closure([state], leads_to.__getitem__) for state in states}
    spreaders = {contact.infectious for contact in contacts if contact.infectious in reach[contact.target]}
    if not spreaders:
        raise DoubtError("no state is seen to multiply by contact with another")
    reached = {state for spreader in spreaders for state in reach[spreader]}
    infected = tuple(state for state in order if state in reached and reach[state] & spreaders)
    if both := sorted({contact.susceptible for contact in contacts if contact.target in infected} & set(infected)):
        raise DoubtError(f"'{both[0]}' seems to be both susceptible and infected")
    for change in changes:
        is_gain = change.adds and change.state in infected
        if is_gain and change.size.names & states and not vanishes(change.size, infected):
            raise DoubtError(f"other states fill '{change.state}' even when nobody seems to be infected")
    return infected
