"""What a model has and SBML has no place for. It is kept as JSON in an annotation, and refers to the file's ids."""

import json

import libsbml
import msgspec

from rabiesjax.base.errors import InputError

NAMESPACE, _ELEMENT = "urn:rabiesjax:sbml:1", "rabiesjax"
_MARKUP = {ord(sign): f"\\u{ord(sign):04x}" for sign in "<>&"}


class QuantityNote(msgspec.Struct, omit_defaults=True):
    """Of a state or a parameter. A limit of None is open."""

    name: str
    limits: tuple[float | None, float | None]
    unit: str = ""
    meaning: str = ""
    source: str = ""
    split_from: str | None = None


class Companion(msgspec.Struct):
    """A formula that goes with a rate, and holds only while nobody edits that rate. Both are assigned parameters."""

    formula: str
    rate_as_written: str


class FlowNote(msgspec.Struct, omit_defaults=True):
    name: str
    new_infection: bool
    whole_rate: Companion | None = None
    clustering: str | None = None
    """An assigned parameter."""


class ModelNote(msgspec.Struct):
    name: str
    title: str
    citation: str = ""
    caveat: str = ""
    controls: list[str] = msgspec.field(default_factory=list)
    infected: list[str] = msgspec.field(default_factory=list)
    quantities: dict[str, QuantityNote] = msgspec.field(default_factory=dict)
    flows: dict[str, FlowNote] = msgspec.field(default_factory=dict)
    new_infections: dict[str, Companion] = msgspec.field(default_factory=dict)
    """By infected state, for a model without flows."""


def attach_note(model: libsbml.Model, note: ModelNote) -> None:
    text = json.dumps(msgspec.to_builtins(note), indent=1).translate(_MARKUP)
    model.appendAnnotation(f'<{_ELEMENT} xmlns="{NAMESPACE}">{text}</{_ELEMENT}>')


def attached_note(model: libsbml.Model) -> ModelNote | None:
    annotation = model.getAnnotation()
    ours = [child for child in _children(annotation) if child.getURI() == NAMESPACE] if annotation else []
    if not ours:
        return None
    try:
        return msgspec.json.decode("".join(child.getCharacters() for child in _children(ours[0])), type=ModelNote)
    except msgspec.DecodeError as error:
        raise InputError(f"Its <{_ELEMENT}> annotation is damaged: {error}. Write the file again.") from None


def _children(node: libsbml.XMLNode) -> list[libsbml.XMLNode]:
    return [node.getChild(i) for i in range(node.getNumChildren())]
