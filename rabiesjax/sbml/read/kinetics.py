"""The equations of an SBML model, with nothing of libSBML left in them."""

import collections
from typing import NamedTuple

import libsbml

from rabiesjax.model.formula import Formula
from rabiesjax.sbml.constant_folding import ONE, ZERO, folded, sum_of
from rabiesjax.sbml.read.symbols import Symbols


class RateLaw(NamedTuple):
    """A reaction, or the rate rule of one state. A state's derivative gains the rate times the state's change."""

    name: str
    rate: Formula
    changes: dict[str, Formula]
    is_rule: bool = False


def read_processes(model: libsbml.Model, symbols: Symbols, ticks: float) -> list[RateLaw]:
    """Rates are per `ticks` of the file's units of time."""
    processes = [_reaction(model, reaction, symbols) for reaction in model.getListOfReactions()]
    for sid, rule in symbols.rate_rules.items():
        rate = symbols.formula(rule.getMath(), f"The rate rule for '{sid}'")
        rate = folded("mul", rate, symbols.amount_per_unit(sid))
        processes.append(RateLaw(symbols.identifiers.new(f"{sid}_change"), rate, {sid: ONE}, is_rule=True))
    return [process._replace(rate=folded("mul", ticks, process.rate)) for process in processes]


def _reaction(model: libsbml.Model, reaction: libsbml.Reaction, symbols: Symbols) -> RateLaw:
    """Only net changes count, so S + I -> 2 I takes one from S and gives one to I."""
    net: dict[str, Formula] = collections.defaultdict(lambda: ZERO)
    for operation, references in (("sub", reaction.getListOfReactants()), ("add", reaction.getListOfProducts())):
        for reference in references:
            sid = reference.getSpecies()
            if sid in symbols.states and not model.getSpecies(sid).getBoundaryCondition():
                net[sid] = folded(operation, net[sid], symbols.stoichiometry(reference))
    changes = {sid: change for sid, change in net.items() if change.value != 0}
    factors = {sid: model.getSpecies(sid).getConversionFactor() or model.getConversionFactor() for sid in changes}
    rate = symbols.meaning(reaction.getId())
    if len(shared := set(factors.values())) == 1 and all(shared):
        return RateLaw(reaction.getId(), folded("mul", symbols.meaning(shared.pop()), rate), changes)
    converted = {sid: folded("mul", changes[sid], symbols.meaning(factor)) for sid, factor in factors.items() if factor}
    return RateLaw(reaction.getId(), rate, changes | converted)


def derivative_of(state: str, processes: list[RateLaw]) -> Formula:
    return sum_of(
        folded("mul", process.changes[state], process.rate) for process in processes if state in process.changes
    )
