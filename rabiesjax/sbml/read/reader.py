"""Putting a `Model` together from a file's contents and the user's choices."""

import dataclasses
import functools
import math
from collections.abc import Iterable, Iterator

import libsbml

from rabiesjax.base.errors import InputError
from rabiesjax.base.paths import is_plain_name
from rabiesjax.base.wording import listed
from rabiesjax.model.flows import Parameter
from rabiesjax.model.formula import Formula
from rabiesjax.model.model import About, Model
from rabiesjax.sbml.choices import Choices
from rabiesjax.sbml.read.contents import FileContents
from rabiesjax.sbml.read.epidemic import Epidemic
from rabiesjax.sbml.read.functions import FlowFormulas, FormulaScope, InitialFormula, StateFormulas
from rabiesjax.sbml.read.kinetics import derivative_of
from rabiesjax.sbml.read.symbols import OPEN_LIMITS
from rabiesjax.sbml.read.transfers import is_one_event
from rabiesjax.sbml.read.validation import checked_sbml

_SMALLEST_SCALE = 1e-7


@functools.lru_cache(maxsize=32)
def model_from_bytes(content: bytes, stem: str, choices: Choices) -> Model:
    """The same file gives the same model, which then is not compiled again. `stem` is the file's name."""
    document = checked_sbml(content)  # It owns the memory of its model.
    file = FileContents(document.getModel(), stem, choices.time_unit)
    epidemic = Epidemic(file, choices)
    amounts, parameters = file.symbols.initial_amounts(), file.symbols.all_parameters()
    names = _names(file, [*amounts, *parameters])
    scope = FormulaScope(names)
    initial = {names[sid]: _initial_value(file, sid, amount, scope) for sid, amount in amounts.items()}
    values = {names[sid]: _with_details(file, sid, parameter) for sid, parameter in parameters.items()}
    infected = [names[sid] for sid in epidemic.infected]
    controls = file.ids_of(choices.controls or file.note.controls, parameters, "parameter")
    caveats = [file.note.caveat, file.time.caveat, *epidemic.caveats, *_caveats_on_equations(file)]
    about = About(
        name=file.note.name if is_plain_name(file.note.name) else "model",  # It names folders.
        title=file.note.title,
        citation=file.note.citation,
        caveat=" ".join(filter(None, caveats)),
        controls=tuple(names[sid] for sid in controls),
    )
    if file.has_flows:
        _check_lengths({transfer.name: transfer.rate for transfer in epidemic.transfers})
        flow_names = _names(file, [transfer.name for transfer in epidemic.transfers])
        flows = FlowFormulas(scope, {flow_names[transfer.name]: transfer for transfer in epidemic.transfers})
        return _with_scale_checked(Model(flows, initial, values, infected, file.time.unit, about))
    derivatives = {sid: derivative_of(sid, file.processes) for sid in amounts}
    _check_lengths(derivatives)
    _check_lengths(epidemic.infections)
    field = StateFormulas(scope, derivatives)
    infections = StateFormulas(scope, epidemic.infections) if epidemic.infections else None
    model = Model.from_vector_field(field, initial, values, infected, infections, file.time.unit, about)
    return _with_scale_checked(model)


def _with_scale_checked(model: Model) -> Model:
    largest = max(abs(float(value)) for value in model.initial.values())
    if not 0 < largest < _SMALLEST_SCALE:
        return model
    return model.with_caveat(
        f"Its largest amount is {largest:.2g}, which the solver can hardly tell from zero, so runs may be far out. "
        f"Use a smaller unit, or a solver with atol = {largest * 1e-12:.0e}."
    )


def _names(file: FileContents, ids: list[str]) -> dict[str, str]:
    owners: dict[str, str] = {}
    for sid in ids:
        name = file.name_of(sid)
        if owners.setdefault(name, sid) != sid:
            raise InputError(f"By its annotation, both '{owners[name]}' and '{sid}' are called '{name}'. Rename one.")
    return {sid: name for name, sid in owners.items()}


def _check_lengths(formulas: dict[str, Formula]) -> None:
    if too_long := [name for name, formula in formulas.items() if formula.obstacle]:
        raise InputError(f"The equation of '{too_long[0]}' is too long once its rules are written out. Simplify it.")


def _initial_value(file: FileContents, sid: str, amount: Formula, scope: FormulaScope) -> Parameter:
    _check_lengths({sid: amount})
    value = InitialFormula(scope, amount) if amount.names else amount.value
    is_species = isinstance(file.symbols.elements[sid], libsbml.Species)
    limits = (0.0, math.inf) if is_species else OPEN_LIMITS
    return _with_details(file, sid, Parameter(value, meaning=file.label(sid), limits=limits))


def _with_details(file: FileContents, sid: str, plain: Parameter) -> Parameter:
    if (note := file.note.quantities.get(sid)) is None:
        return plain
    low, high = note.limits
    limits = (-math.inf if low is None else low, math.inf if high is None else high)
    return dataclasses.replace(
        plain, unit=note.unit, meaning=note.meaning, source=note.source, limits=limits, split_from=note.split_from
    )


def _quoted(names: Iterable[str]) -> str:
    return listed(f"'{name}'" for name in names)


def _caveats_on_equations(file: FileContents) -> Iterator[str]:
    if any(file.symbols.amount_per_unit(sid).value != 1 for sid in file.states):
        yield "States are amounts: each is the file's concentration times the size of its compartment."
    if starts := file.symbols.start_parameters:
        yield (
            f"Other values are computed from the start of {_quoted(starts)}. For them to follow, set or fit "
            f"{_quoted(starts.values())} instead."
        )
    if file.driving_rules:
        yield (
            f"Reactions depend on the rate rule for {_quoted(file.driving_rules)}, so the model is read as "
            "derivatives, without flows or stochastic runs."
        )
    elif file.has_flows and (
        split := [process.name for process in file.processes if process.is_rule or not is_one_event(process)]
    ):
        yield (
            f"Stochastic runs move individuals singly and independently, also in {_quoted(split)}, where the file "
            "does not. The spread of such runs may differ from that of the file's."
        )
