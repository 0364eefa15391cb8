"""A model as an SBML document."""

import functools
import math

import libsbml
import numpy as np

from rabiesjax.base.errors import InputError
from rabiesjax.base.tabular import entries
from rabiesjax.model.curves import Curve, value_at
from rabiesjax.model.flows import Flow, Link
from rabiesjax.model.formula import Formula
from rabiesjax.model.model import Model
from rabiesjax.model.routes import routes_of
from rabiesjax.model.trace_formulas import Formulas, transcribed, written_model, written_rules
from rabiesjax.runtime.arrays import Numbers
from rabiesjax.sbml.annotation import Companion, FlowNote, ModelNote, QuantityNote, attach_note
from rabiesjax.sbml.constant_folding import TIME, folded, substituted
from rabiesjax.sbml.identifiers import Identifiers
from rabiesjax.sbml.mathml import as_mathml
from rabiesjax.sbml.time_units import declare_time_unit


def sbml_text(model: Model) -> str:
    return libsbml.writeSBMLToString(_Writer(model).document)


def _labels(name: str, shape: tuple[int, ...]) -> list[str]:
    """The name, or one for each patch."""
    return list(entries({name: np.zeros(shape)}))


def _by_patch(values: Formulas | Numbers, shape: tuple[int, ...]) -> list[Formula]:
    return list(np.broadcast_to(values, shape).flat)


def _printable(text: str) -> str:
    return "".join(filter(str.isprintable, text))


class _Writer:
    """Fills `document`. A label is a name of the model's, with its patch if it has one, as in "S[0]"."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.document = libsbml.SBMLDocument(3, 2)
        self.sbml = self.document.createModel()
        self.identifiers = Identifiers()
        self.shapes = {name: value.shape for name, value in {**model.initial, **model.parameters}.items()}
        # Names without patches choose first, so that they stay as they are.
        names = sorted(self.shapes, key=lambda name: len(self.shapes[name]))
        self.ids = {label: self.identifiers.new(label) for name in names for label in _labels(name, self.shapes[name])}
        written = written_model(model)
        self.renaming = {label: Formula.name(sid) for label, sid in {**self.ids, written.time: TIME}.items()}
        self.note = ModelNote(
            name=model.name,
            title=model.about.title,
            citation=model.about.citation,
            caveat=model.about.caveat,
            infected=[sid for name in model.infected for sid in self._ids_of(name)],
        )
        self._add_heading()
        self._add_states()
        switches = {name: self._add_parameter(name) for name in model.parameters}
        self.note.controls = [sid for name in model.about.controls for sid in switches[name]]
        for link in model.links:
            self._add_flow(link, written.flows[link.name])
        for name, derivative in written.derivatives.items():
            self._add_derivative(name, derivative, written.new_infections.get(name))
        self.sbml.setId(self.identifiers.new(model.name))
        attach_note(self.sbml, self.note)

    def _ids_of(self, name: str) -> list[str]:
        return [self.ids[label] for label in _labels(name, self.shapes[name])]

    def _math(self, formula: Formula, what: str) -> libsbml.ASTNode:
        if formula.obstacle:
            raise InputError(
                f"{what} has no formula in SBML, because of: {formula.obstacle}. Write it with arithmetic, "
                "comparisons, jnp.where and functions such as jnp.exp, or set it to a number."
            )
        return as_mathml(substituted(formula, self.renaming))

    def _add_heading(self) -> None:
        self.sbml.setName(_printable(self.model.about.title or self.model.name))
        declare_time_unit(self.sbml, self.model.time_unit)
        self.sbml.setSubstanceUnits("item")
        self.sbml.setExtentUnits("item")
        self.compartment = self.sbml.createCompartment()
        self.compartment.initDefaults()
        self.compartment.setId(self.identifiers.new("population"))
        self.compartment.setSize(1)

    def _describe(self, name: str, sid: str) -> None:
        detail = self.model.describe(name)
        low, high = (float(limit) if math.isfinite(limit) else None for limit in detail.limits)
        own_name = sid if self.shapes[name] else name
        self.note.quantities[sid] = QuantityNote(
            own_name, (low, high), detail.unit, detail.meaning, detail.source, detail.split_from
        )

    def _add_states(self) -> None:
        rules = written_rules(self.model)
        at_start = self.model.at(0.0).parameters
        for name, function in self.model.initial_rules.items():
            if not np.allclose(function(at_start), self.model.initial[name], rtol=1e-12, atol=0):
                del rules[name]  # A value has been put in its place.
        for name, values in self.model.initial.items():
            for patch, sid in enumerate(self._ids_of(name)):
                species = self.sbml.createSpecies()
                species.setId(sid)
                species.setCompartment(self.compartment.getId())
                species.setInitialAmount(float(np.ravel(values)[patch]))
                species.setHasOnlySubstanceUnits(True)
                species.setBoundaryCondition(False)
                species.setConstant(False)
                self._describe(name, sid)
                if name in rules:
                    rule = _by_patch(rules[name], self.shapes[name])[patch]
                    assignment = self.sbml.createInitialAssignment()
                    assignment.setSymbol(sid)
                    assignment.setMath(self._math(rule, f"The initial value of '{name}'"))

    def _add_parameter(self, name: str) -> list[str]:
        """Returns the constants that are set to zero to switch it off."""
        value, sids = self.model.parameters[name], self._ids_of(name)
        if isinstance(value, Curve):
            return self._add_curve(name, value)
        for sid, number in zip(sids, np.ravel(value), strict=True):
            self._add_constant(sid, float(number))
            self._describe(name, sid)
        return sids

    def _add_curve(self, name: str, curve: Curve) -> list[str]:
        """A rule cannot be set to zero, so a control gets a factor that can."""
        factors = [self.identifiers.new(f"{name}_factor")] if name in self.model.about.controls else []
        formulas = list(_curve_formulas(curve).flat)
        for factor in factors:
            self._add_constant(factor, 1.0)
            self.note.quantities[factor] = QuantityNote(factor, (0, None), meaning=f"multiplies the curve of {name}")
            formulas = [folded("mul", Formula.name(factor), formula) for formula in formulas]
        for sid, formula in zip(self._ids_of(name), formulas, strict=True):
            self._add_assigned(sid, formula, f"The curve of '{name}'")
        return factors

    def _add_constant(self, sid: str, value: float) -> None:
        parameter = self.sbml.createParameter()
        parameter.setId(sid)
        parameter.setValue(value)
        parameter.setConstant(True)

    def _add_assigned(self, sid: str, formula: Formula, what: str) -> str:
        parameter = self.sbml.createParameter()
        parameter.setId(sid)
        parameter.setConstant(False)
        rule = self.sbml.createAssignmentRule()
        rule.setVariable(sid)
        rule.setMath(self._math(formula, what))
        return sid

    def _add_companion(self, sid: str, kind: str, formula: Formula, rate: Formula) -> Companion:
        what = f"The `{kind}` of '{sid}'"
        return Companion(
            formula=self._add_assigned(self.identifiers.new(f"{sid}_{kind}"), formula, what),
            rate_as_written=self._add_assigned(self.identifiers.new(f"{sid}_rate_as_written"), rate, what),
        )

    def _add_flow(self, link: Link, flow: Flow) -> None:
        routes = routes_of(self.model.split_batch()[1])[link.name]
        shape = routes.shape
        labels, rates = _labels(link.name, shape), _by_patch(flow.rate, shape)
        sources, targets = (self._ids_of(state) if state else None for state in (link.source, link.target))
        for patch, leaves, enters in zip(routes.rates, routes.sources, routes.targets, strict=True):
            sid, rate = self.identifiers.new(labels[patch]), rates[patch]
            source, target = sources[leaves] if sources else None, targets[enters] if targets else None
            self._add_reaction(sid, source, target, rate, f"The rate of the flow '{link.name}'")
            note = self.note.flows[sid] = FlowNote(sid if shape else link.name, link.new_infection)
            if flow.whole_rate is not None:
                note.whole_rate = self._add_companion(sid, "whole_rate", _by_patch(flow.whole_rate, shape)[patch], rate)
            if flow.clustering is not None:
                clustering = _by_patch(flow.clustering, shape)[patch]
                what = f"The `clustering` of '{link.name}'"
                note.clustering = self._add_assigned(self.identifiers.new(f"{sid}_clustering"), clustering, what)

    def _add_reaction(self, sid: str, source: str | None, target: str | None, rate: Formula, what: str) -> None:
        reaction = self.sbml.createReaction()
        reaction.setId(sid)
        reaction.setReversible(False)
        reaction.createKineticLaw().setMath(self._math(rate, what))
        for species, create in ((source, reaction.createReactant), (target, reaction.createProduct)):
            if species is not None:
                reference = create()
                reference.setSpecies(species)
                reference.setStoichiometry(1)
                reference.setConstant(True)
        read = {self.ids[label] for label in rate.names if label in self.ids}
        for species in sorted(read - {source, target}):
            if self.sbml.getSpecies(species):
                reaction.createModifier().setSpecies(species)

    def _add_derivative(self, name: str, derivatives: Formulas, infections: Formulas | None) -> None:
        for patch, sid in enumerate(self._ids_of(name)):
            derivative = _by_patch(derivatives, self.shapes[name])[patch]
            rule = self.sbml.createRateRule()
            rule.setVariable(sid)
            rule.setMath(self._math(derivative, f"The derivative of '{name}'"))
            if infections is not None:
                new = _by_patch(infections, self.shapes[name])[patch]
                self.note.new_infections[sid] = self._add_companion(sid, "new_infections", new, derivative)


def _curve_formulas(curve: Curve) -> Formulas:
    """With a piece between each two of its breaks."""
    breaks = np.unique(curve.breaks)
    edges = np.concatenate([breaks[:1] - 1, breaks, breaks[-1:] + 1])
    middles = (edges[:-1] + edges[1:]) / 2 if len(breaks) else [0.0]
    time = np.asarray(Formula.name(TIME), dtype=object)
    pieces = [transcribed(functools.partial(value_at, curve.near(middle)), time) for middle in middles]
    by_patch = zip(*(np.broadcast_to(piece, curve.shape).flat for piece in pieces), strict=True)
    return np.array([_piecewise(patch_pieces, breaks) for patch_pieces in by_patch], dtype=object).reshape(curve.shape)


def _piecewise(pieces: tuple[Formula, ...], breaks: np.ndarray) -> Formula:
    """By halves, so that a long curve is not deeply nested."""
    if len(pieces) == 1:
        return pieces[0]
    half = len(pieces) // 2
    earlier = _piecewise(pieces[:half], breaks[: half - 1])
    later = _piecewise(pieces[half:], breaks[half:])
    return Formula.of("where", Formula.of("lt", Formula.name(TIME), breaks[half - 1]), earlier, later)
