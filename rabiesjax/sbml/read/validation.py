"""Parsing an SBML file, and refusing one that is invalid or has parts that a `Model` cannot hold."""

import re
from collections.abc import Iterator
from xml.etree import ElementTree

import libsbml

from rabiesjax.base.decoding import decode
from rabiesjax.base.errors import InputError
from rabiesjax.base.wording import listed

_DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>'
_PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d+/(\w+)/version\d+")
_ONLY_FOR_DISPLAY = ("layout", "render", "groups")
_UNCHECKED = (
    libsbml.LIBSBML_CAT_UNITS_CONSISTENCY,
    libsbml.LIBSBML_CAT_SBO_CONSISTENCY,
    libsbml.LIBSBML_CAT_MODELING_PRACTICE,
)
# Faults that leave the equations as they are, by their numbers in the SBML specification.
_HARMLESS = {
    *range(10401, 10405),  # in annotations
    *range(10801, 10806),  # in notes
    *(10209, 10210, 10211, 10212, 10213, 10217),  # a truth value as a number, or the reverse
    21121,  # a species that a rate reads is not listed as a modifier
}


def checked_sbml(content: bytes) -> libsbml.SBMLDocument:
    decoded = decode(content)
    if decoded is None or "\0" in decoded.text:
        raise InputError("It is not a text file. If it is an archive, unpack it and name the SBML file inside.")
    # The text is decoded by now, whatever its declaration says.
    body = re.sub(r"\A\s*<\?xml\s[^>]*\?>", "", decoded.text)
    document = libsbml.readSBMLFromString(_DECLARATION + body)
    if document.getModel() is None:
        cause = next(_faults(document), "It has no <model>.")
        raise InputError(f"It holds no SBML model. {cause} Export the model as SBML, Level 2 or 3.")
    if document.getLevel() < 2:
        raise InputError("It is SBML Level 1. Export the model as Level 2 or 3.")
    if unsupported := [*_packages_used(body), *_unsupported(document.getModel())]:
        raise InputError(f"It has what rabiesjax does not support: {'; '.join(unsupported)}.")
    for category in _UNCHECKED:
        document.setConsistencyChecks(category, False)
    if not any(_faults(document)):
        document.checkConsistency()
    if fault := next(_faults(document), None):
        raise InputError(f"It is not valid SBML. {fault} Correct that, or export the model again.")
    return document


def _faults(document: libsbml.SBMLDocument) -> Iterator[str]:
    for error in map(document.getError, range(document.getNumErrors())):
        if error.getSeverity() >= libsbml.LIBSBML_SEV_ERROR and error.getErrorId() not in _HARMLESS:
            detail = error.getMessage().strip().splitlines()[-1].strip()
            yield f"Line {error.getLine()}: {error.getShortMessage().rstrip('.')}. {detail.rstrip('.')}."


def _named(elements: list[libsbml.SBase]) -> str:
    """Each by its id, or else by its line."""
    names = [
        f"'{element.getIdAttribute()}'" if element.getIdAttribute() else f"line {element.getLine()}"
        for element in elements
    ]
    return listed(names if len(names) <= 5 else [*names[:5], f"{len(names) - 5} more"])


def _packages_used(text: str) -> Iterator[str]:
    """Some tools declare packages in every file. Only one that has an element can change the equations."""
    try:
        tags = [element.tag for element in ElementTree.fromstring(text).iter()]
    except ElementTree.ParseError:  # libSBML has found the same fault, and says it better.
        return
    for package in dict.fromkeys(match[1] for tag in tags if (match := _PACKAGE.search(tag))):
        if package not in _ONLY_FOR_DISPLAY:
            yield f"the package '{package}', so export the model as flat, core SBML"


def _unsupported(model: libsbml.Model) -> Iterator[str]:
    """Each with its remedy."""
    reactions = list(model.getListOfReactions())
    references = [
        reference
        for reaction in reactions
        for reference in (*reaction.getListOfReactants(), *reaction.getListOfProducts())
    ]
    parts = {
        "events ({}), so remove them and use a Pulse or a Change": list(model.getListOfEvents()),
        "algebraic rules ({}), so write them as assignment rules": [
            rule for rule in model.getListOfRules() if rule.isAlgebraic()
        ],
        "stoichiometries with a rate rule ({}), so give the rule to a parameter, and assign that to them": [
            reference
            for reference in references
            if reference.isSetId() and model.getRateRule(reference.getId()) is not None
        ],
        "constraints ({}), so remove them": list(model.getListOfConstraints()),
        "fast reactions ({}), so give them ordinary rates": [reaction for reaction in reactions if reaction.getFast()],
        "reactions without a kinetic law ({}), so give each a rate": [
            reaction for reaction in reactions if not reaction.isSetKineticLaw()
        ],
        "kinetic laws with units of their own ({}), so convert them to the model's": [
            reaction
            for reaction in reactions
            if reaction.isSetKineticLaw() and _has_own_units(reaction.getKineticLaw())
        ],
    }
    for text, elements in parts.items():
        if elements:
            yield text.format(_named(elements))


def _has_own_units(law: libsbml.KineticLaw) -> bool:
    return law.getTimeUnits() not in ("", "time") or law.getSubstanceUnits() not in ("", "substance")
