"""What each identifier of an SBML model stands for, in terms of our states and parameters.

A state is a species that can change, as an amount, or a parameter that has a rate rule. Whatever a rule or an initial
assignment gives is written out wherever it is used, so it follows the parameters when they are fitted.
"""

import collections
import math

import libsbml

from rabiesjax.base.errors import InputError
from rabiesjax.model.flows import Parameter
from rabiesjax.model.formula import Formula
from rabiesjax.sbml.constant_folding import ONE, TIME, ZERO, as_quantity, folded, substituted
from rabiesjax.sbml.identifiers import Identifiers
from rabiesjax.sbml.mathml import read_mathml

OPEN_LIMITS = (-math.inf, math.inf)


class Symbols:
    """`ticks` of the file's units of time make one of ours."""

    def __init__(self, model: libsbml.Model, ticks: float) -> None:
        self._model = model
        self._time = folded("mul", ticks, Formula.name(TIME))
        self._functions = {definition.getId(): definition for definition in model.getListOfFunctionDefinitions()}
        self._assigned = {rule.getVariable(): rule for rule in model.getListOfRules() if rule.isAssignment()}
        self._initially = {assignment.getSymbol(): assignment for assignment in model.getListOfInitialAssignments()}
        self.rate_rules = {rule.getVariable(): rule for rule in model.getListOfRules() if rule.isRate()}
        reactions = list(model.getListOfReactions())
        references = [
            reference
            for reaction in reactions
            for reference in (*reaction.getListOfReactants(), *reaction.getListOfProducts())
        ]
        elements = (*model.getListOfSpecies(), *model.getListOfParameters(), *model.getListOfCompartments())
        self.elements = {
            element.getId(): element for element in (*elements, *reactions, *references) if element.isSetId()
        }
        self.states = [sid for sid in self.elements if self._is_state(sid)]
        self.identifiers = Identifiers(self.elements)
        self._parameters: dict[str, Parameter] = {}
        self.start_parameters: dict[str, str] = {}
        """By state, the parameter that holds its initial value, because other values are computed from it."""
        self._locals_named = collections.Counter(
            parameter.getId() for reaction in reactions for parameter in _local_parameters(reaction)
        )
        self._known: dict[tuple[str, bool], Formula] = {}
        self._under_way: set[tuple[str, bool]] = set()

    def _is_state(self, sid: str) -> bool:
        element = self.elements[sid]
        if isinstance(element, libsbml.Species) and not (element.getBoundaryCondition() or element.getConstant()):
            return sid not in self._assigned
        return sid in self.rate_rules

    def formula(
        self, node: libsbml.ASTNode, what: str, at_start: bool = False, local: dict[str, Formula] | None = None
    ) -> Formula:
        """A formula of the file's, in our names. `at_start`, it is in parameters alone."""
        written = read_mathml(node, self._functions, what)
        meanings = {TIME: ZERO if at_start else self._time, **(local or {})}
        meanings |= {sid: self.meaning(sid, at_start) for sid in sorted(written.names - meanings.keys())}
        quantity = as_quantity(substituted(written, meanings))
        if quantity.obstacle:
            raise InputError(f"{what} is too long once its rules and functions are written out. Simplify it.")
        return quantity

    def meaning(self, sid: str, at_start: bool = False) -> Formula:
        """What an identifier stands for in a formula. For a species, that may be a concentration."""
        key = sid, at_start
        if sid not in self.elements:
            raise InputError(f"It uses '{sid}', which is no species, parameter, compartment or reaction. Define it.")
        if key not in self._known:
            if key in self._under_way:
                raise InputError(f"The value of '{sid}' depends on itself. Break that circle of rules.")
            self._under_way.add(key)
            self._known[key] = self._looked_up(sid, at_start)
        return self._known[key]

    def _looked_up(self, sid: str, at_start: bool) -> Formula:
        element = self.elements[sid]
        if isinstance(element, libsbml.Reaction):
            return self._kinetic_law(element, at_start)
        if sid in self._assigned:
            return self.formula(self._assigned[sid].getMath(), f"The rule for '{sid}'", at_start)
        if sid in self.states and not at_start:
            return folded("div", Formula.name(sid), self.amount_per_unit(sid))
        if sid in self._initially:
            return self.formula(self._initially[sid].getMath(), f"The initial assignment to '{sid}'", at_start=True)
        if isinstance(element, libsbml.SpeciesReference):
            return self._written_stoichiometry(element, at_start)
        value = _written_value(element)
        if isinstance(element, libsbml.Compartment) and value == 1 and sid not in self.states:
            return ONE
        name = sid
        if sid in self.states:
            name = self.start_parameters[sid] = self.identifiers.new(f"{sid}_start")
        return self._as_meant(element, self._parameter(name, element))

    def _parameter(self, name: str, element: libsbml.SBase) -> Formula:
        value = _written_value(element)
        if math.isinf(value):
            return Formula.number(value)
        self._parameters[name] = Parameter(value, meaning=label_of(element), limits=OPEN_LIMITS)
        return Formula.name(name)

    def _kinetic_law(self, reaction: libsbml.Reaction, at_start: bool) -> Formula:
        """A local parameter keeps its name if nothing else has it, and otherwise gets its reaction's in front."""
        local = {}
        for parameter in _local_parameters(reaction):
            sid, key = parameter.getId(), (f"{reaction.getId()}.{parameter.getId()}", False)
            if key not in self._known:
                is_shared = sid in self.elements or self._locals_named[sid] > 1
                name = self.identifiers.new(f"{reaction.getId()}_{sid}" if is_shared else sid)
                self._known[key] = self._parameter(name, parameter)
            local[sid] = self._known[key]
        what = f"The rate of the reaction '{reaction.getId()}'"
        return self.formula(reaction.getKineticLaw().getMath(), what, at_start, local)

    def stoichiometry(self, reference: libsbml.SpeciesReference) -> Formula:
        if reference.isSetId():
            return self.meaning(reference.getId())
        return self._written_stoichiometry(reference, at_start=False)

    def _written_stoichiometry(self, reference: libsbml.SpeciesReference, at_start: bool) -> Formula:
        what = f"The stoichiometry of '{reference.getSpecies()}' on line {reference.getLine()}"
        if reference.isSetStoichiometryMath():
            return self.formula(reference.getStoichiometryMath().getMath(), what, at_start)
        if math.isnan(reference.getStoichiometry()):
            raise InputError(f"{what} is missing. Give it one.")
        return Formula.number(reference.getStoichiometry() / reference.getDenominator())

    def _size_around(self, species: libsbml.Species) -> Formula:
        compartment = self._model.getCompartment(species.getCompartment())
        if compartment.getSpatialDimensionsAsDouble() == 0 and not compartment.isSetSize():
            return ONE
        size = self.meaning(compartment.getId())
        if size.names & {TIME, *self.states}:
            raise InputError(
                f"The size of the compartment '{compartment.getId()}' varies, which rabiesjax does not support for "
                "concentrations. Make it constant, or give its species as amounts."
            )
        return size

    def amount_per_unit(self, sid: str) -> Formula:
        """The compartment's size for a species that formulas read as a concentration, and 1 for all else."""
        element = self.elements[sid]
        is_concentration = isinstance(element, libsbml.Species) and not element.getHasOnlySubstanceUnits()
        return self._size_around(element) if is_concentration else ONE

    def _as_amount(self, element: libsbml.SBase, written: Formula) -> Formula:
        is_concentration = isinstance(element, libsbml.Species) and element.isSetInitialConcentration()
        return folded("mul", written, self._size_around(element)) if is_concentration else written

    def _as_meant(self, element: libsbml.SBase, written: Formula) -> Formula:
        """The initial value that an element gives, as formulas read it."""
        if not isinstance(element, libsbml.Species):
            return written
        if element.isSetInitialConcentration() and not element.getHasOnlySubstanceUnits():
            self._size_around(element)  # It must be constant.
            return written
        return folded("div", self._as_amount(element, written), self.amount_per_unit(element.getId()))

    def all_parameters(self) -> dict[str, Parameter]:
        """Those met so far, and the file's constants that no formula uses. The file's order is kept."""
        computed = {*self._assigned, *self._initially, *self.states}
        for parameter in self._model.getListOfParameters():
            has_value = parameter.isSetValue() and not math.isnan(parameter.getValue())
            if has_value and parameter.getId() not in computed:
                self.meaning(parameter.getId())
        order = [
            parameter.getId()
            for parameter in self._model.getListOfParameters()
            if parameter.getId() in self._parameters
        ]
        return {name: self._parameters[name] for name in (*order, *self._parameters)}

    def initial_amounts(self) -> dict[str, Formula]:
        """Ask for these last: any formula may turn a state's initial value into a parameter."""
        for sid in self.states:
            if sid in self._initially:
                self.meaning(sid, at_start=True)
        return {sid: self._initial_amount(sid) for sid in self.states}

    def _initial_amount(self, sid: str) -> Formula:
        element = self.elements[sid]
        if sid in self._initially:
            return folded("mul", self.meaning(sid, at_start=True), self.amount_per_unit(sid))
        if sid in self.start_parameters:
            return self._as_amount(element, Formula.name(self.start_parameters[sid]))
        return self._as_amount(element, Formula.number(_written_value(element)))


def label_of(element: libsbml.SBase) -> str:
    """The name that people gave it, unless that only repeats its id."""
    return "" if element.getName() == element.getId() else element.getName()


def _local_parameters(reaction: libsbml.Reaction) -> list[libsbml.Parameter]:
    law = reaction.getKineticLaw()
    return list(law.getListOfLocalParameters() if law.getLevel() == 3 else law.getListOfParameters())


def _written_value(element: libsbml.SBase) -> float:
    if isinstance(element, libsbml.Species) and element.isSetInitialConcentration():
        value = element.getInitialConcentration()
    elif isinstance(element, libsbml.Species):
        value = element.getInitialAmount() if element.isSetInitialAmount() else math.nan
    elif isinstance(element, libsbml.Compartment):
        value = element.getSize() if element.isSetSize() else math.nan
    else:
        value = element.getValue() if element.isSetValue() else math.nan
    if math.isnan(value):
        raise InputError(f"The {element.getElementName()} '{element.getId()}' has no value. Give it one.")
    return value
