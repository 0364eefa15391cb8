"""Which gains of the infected states are new infections. The reproduction number depends on it.

A flow from one state to another is plain: it is a new infection if it leaves the uninfected. A gain from nowhere, as in
a rate rule, is judged term by term, and a term that could be either kind raises `DoubtError`.
"""

import collections
import enum
from collections.abc import Collection, Iterator, Sequence, Set

from rabiesjax.model.formula import Formula
from rabiesjax.runtime.jaxprs import closure
from rabiesjax.sbml.constant_folding import sum_of, vanishes
from rabiesjax.sbml.identifiers import Identifiers
from rabiesjax.sbml.read.infected import DoubtError
from rabiesjax.sbml.read.terms import SignedTerm, signed_terms
from rabiesjax.sbml.read.transfers import Transfer


class _Gain(enum.StrEnum):
    INFECTION = "infection"
    PROGRESSION = "progression"
    IMPORT = "import"


def marked_by_form(
    transfers: Sequence[Transfer], states: Set[str], infected: Collection[str], negative: Set[str], names: Identifiers
) -> list[Transfer]:
    """Those that have no mark get one. A gain whose terms are of several kinds becomes a flow for each kind.

    The `negative` parameters can make a loss look like a gain.
    """
    judge = _Judge(transfers, states, frozenset(infected), negative)
    marked = [part for transfer in transfers for part in judge.marked(transfer, names)]
    infections = [transfer for transfer in marked if is_infection(transfer, infected)]
    if not infections:
        raise DoubtError("no term is seen to be a new infection")
    judge.check_losses(marked, infections)
    return marked


def is_infection(transfer: Transfer, infected: Collection[str]) -> bool:
    if transfer.new_infection is not None:
        return transfer.new_infection
    return transfer.target in infected and transfer.source is not None and transfer.source not in infected


class _Judge:
    def __init__(
        self, transfers: Sequence[Transfer], states: Set[str], infected: frozenset[str], negative: Set[str]
    ) -> None:
        self.states, self.infected, self.negative = states, infected, negative
        self.uninfected = frozenset(states) - infected
        self.moves_on: dict[str, set[str]] = collections.defaultdict(set)
        """For each infected state, those to which a flow carries its individuals."""
        self.feeds: dict[str, set[str]] = collections.defaultdict(set)
        """Those, and the ones that have a gain which reads this state alone."""
        for transfer in transfers:
            if transfer.target is None or transfer.target not in infected:
                continue
            if transfer.source in infected:
                self.moves_on[str(transfer.source)].add(transfer.target)
                self.feeds[str(transfer.source)].add(transfer.target)
            elif transfer.source is None:
                for term in signed_terms(transfer.rate, states):
                    if len(read := term.size.names & states) == 1 and read <= infected:
                        self.feeds[min(read)].add(transfer.target)

    def marked(self, transfer: Transfer, names: Identifiers) -> Iterator[Transfer]:
        target = transfer.target
        if transfer.new_infection is not None or target is None or target not in self.infected:
            yield transfer
        elif transfer.source is not None:
            if transfer.source not in self.infected and not self._is_one_way(transfer.rate, [transfer.source]):
                raise DoubtError(f"the rate of '{transfer.name}' may hold a loss as well as new infections")
            yield transfer
        else:
            kinds = collections.defaultdict(list)
            for term in signed_terms(transfer.rate, self.states):
                kinds[self._kind(term, target)].append(term.size)
            if len(kinds) < 2:
                yield transfer._replace(new_infection=_Gain.INFECTION in kinds)
                return
            for kind, sizes in kinds.items():
                name = names.new(f"{transfer.name}_{kind}")
                yield transfer._replace(name=name, rate=sum_of(sizes), new_infection=kind == _Gain.INFECTION)

    def _kind(self, term: SignedTerm, target: str) -> _Gain:
        size, read = term.size, term.size.names & self.states
        doubt = DoubtError(f"the term {size} of '{target}' may or may not belong to the new infections")
        if not term.adds:
            raise doubt
        if not vanishes(size, self.infected):
            if read:
                raise doubt
            return _Gain.IMPORT
        if vanishes(size, self.uninfected):
            return _Gain.INFECTION
        if not self._is_one_way(size, self.uninfected):
            raise doubt
        if len(read) > 1:
            # The susceptible may be no state, but what the others leave over, as in N - E - I.
            if any(target in taken.names for _, taken in _differences(size)):
                return _Gain.INFECTION
            raise doubt
        (driver,) = read
        if driver in closure([target], self.moves_on.__getitem__):
            return _Gain.INFECTION  # It closes a circle in which every other step only moves an individual on.
        if driver in closure([target], self.feeds.__getitem__):
            raise doubt
        return _Gain.PROGRESSION

    def _is_one_way(self, rate: Formula, susceptible: Collection[str]) -> bool:
        """Whether no loss can hide in it: it needs the susceptible, or it only takes shares and counts away."""
        if vanishes(rate, susceptible):
            return True
        return not rate.names & self.negative and not self._odd_deductions(rate)

    def _odd_deductions(self, rate: Formula) -> list[Formula]:
        """What it takes away, other than a share from 1 or a count from a total."""
        return [taken for whole, taken in _differences(rate) if whole.value != 1 and not self._is_count(taken)]

    def _is_count(self, formula: Formula) -> bool:
        if formula.operation == "div":
            return self._is_count(formula.arguments[0])
        if formula.operation == "add":
            return all(map(self._is_count, formula.arguments))
        return formula.value in self.states

    def check_losses(self, transfers: Sequence[Transfer], infections: Sequence[Transfer]) -> None:
        """A loss may hide new infections, as does I * (gamma - beta * S).

        And one that is a multiple of a new infection, such as efficacy * beta * S * I, may only be lessening it.
        """
        for loss in (transfer for transfer in transfers if transfer.source in self.infected):
            if any(taken.names & self.uninfected for taken in self._odd_deductions(loss.rate)):
                raise DoubtError(f"the loss {loss.rate} of '{loss.source}' may hide new infections")
        for infection in (infection for infection in infections if infection.source is None):
            gains = [term.size.names for term in signed_terms(infection.rate, self.states)]
            for loss in (
                transfer for transfer in transfers if transfer.source == infection.target and transfer.target is None
            ):
                for term in signed_terms(loss.rate, self.states):
                    if any(term.size.names >= names > names & self.states for names in gains):
                        raise DoubtError(f"the loss {term.size} of '{loss.source}' may be part of its new infections")


def _differences(formula: Formula) -> Iterator[tuple[Formula, Formula]]:
    """Each subtraction in it, as what is there and what is taken away."""
    if formula.operation == "sub":
        yield formula.arguments[0], formula.arguments[1]
    elif formula.operation == "neg" or (isinstance(formula.value, float) and formula.value < 0):
        yield Formula.number(0), formula
    if formula.operation not in ("exp", "pow", "sin", "cos"):
        for part in formula.arguments:
            yield from _differences(part)
