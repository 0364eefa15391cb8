"""The sections of a first recipe that say what each series counts, and how much of it is reported."""

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from rabiesjax.base.questions import QUESTIONS, REPORTING
from rabiesjax.base.wording import typed
from rabiesjax.problem.drafting.blanks import MARK
from rabiesjax.problem.drafting.column_names import FLOWS, OPEN, PATIENTS, Meaning, is_count, name_words
from rabiesjax.problem.drafting.draft import Draft
from rabiesjax.problem.drafting.numbers import Numbers

if TYPE_CHECKING:
    from rabiesjax.model.model import Model

_WHOLE = ("patients", "healthy_prophylaxis")
"""The roles of a clinic's own records, which hold all of its patients."""


def counted_columns(draft: Draft) -> list[str]:
    """Those that get a section under [observe], nearest to the dogs first."""
    order = [*FLOWS, OPEN]
    counted = [name for name in draft.with_role(*order) if is_count(draft.values(name))]
    return sorted(counted, key=lambda name: order.index(str(draft.meanings[name].role)))


def main_column(draft: Draft, counted: list[str]) -> str:
    """The one that the question on reporting is about."""
    return next((name for name in counted if draft.meanings[name].role not in _WHOLE), counted[0])


def asks_reporting(draft: Draft, counted: list[str]) -> bool:
    return draft.meanings[main_column(draft, counted)].role not in _WHOLE


def open_question(name: str, meaning: Meaning) -> str:
    """What a recipe's blank says of a column whose meaning is open."""
    return f"what '{name}' is, since {meaning.reason}. Run init again with --force --column {typed(name)}=MEANING"


def write_series(numbers: Numbers, counted: list[str], *, long: bool) -> None:
    draft, main = numbers.draft, main_column(numbers.draft, counted)
    of_main = _main_reporting(numbers, main)
    for name in counted:
        title, meaning = _begin_series(draft, counted, name), draft.meanings[name]
        if meaning.role != OPEN:
            draft.say(f"Taken as {meaning.reason}, new in each period.")
        if meaning.role == "dog_onset" and not meaning.is_told and not re.search("dog|canine", name):
            draft.assume(f"'{name}' counts only rabid dogs. If not, say what with --column, or pick rows with --where.")
        if meaning.role == "human_exposure":
            draft.assume(f"'{name}' counts only bites by rabid dogs. Bites by healthy dogs say nothing of rabies.")
        keys: dict[str, object] = {"likelihood": "overdispersed_binomial"}
        if meaning.role in _WHOLE:
            keys["likelihood"] = "negative_binomial"  # Were all reported exactly, few particles would match a count.
        if meaning.role == "dog_import":
            draft.assume(f"'{main}' includes the imports, and every one that was reported is marked in '{name}'.")
            keys["likelihood"] = "poisson"
        elif not long and len(counted) > 1:
            draft.say("The series are short, so they share one number for their scatter.")
            keys["dispersion"] = "dispersion"
        follows_main = name == main or (meaning.role == "dog_import" and draft.meanings[main].role == "dog_onset")
        keys["reporting"] = of_main if follows_main else _other_reporting(numbers, title, str(meaning.role))
        if meaning.role in _WHOLE and (name != main or "reporting" not in numbers.answers):
            del keys["reporting"]  # It is 1, and no answer of the user's.
        if meaning.role != "dog_import":
            draft.say("Half of a forecast's runs take last year's level, a naive rule. Set 0 for the model alone.")
            keys["recent_level"] = 0.5
        if meaning.role == "patients":
            _patients(draft, name, title, keys)
        else:
            flow = f"{MARK}{open_question(name, meaning)}" if meaning.role == OPEN else meaning.role
            draft.put_all({"flow": flow, **keys})


def _main_reporting(numbers: Numbers, name: str) -> float | str:
    """An exact share, or the name of the free one."""
    role = str(numbers.draft.meanings[name].role)
    if role in _WHOLE and "reporting" not in numbers.answers:
        numbers.draft.assumptions.append(
            f"'{name}' holds the patients of all the area's clinics. If not, give --reporting."
        )
        return 1
    known = numbers.settle("reporting", REPORTING.get(role))
    if known.is_exact:
        return known.low
    numbers.add_question("reporting", REPORTING.get(role))
    return "reporting"


def _other_reporting(numbers: Numbers, title: str, role: str) -> float | str:
    if role in _WHOLE:
        return 1
    default = REPORTING.get(role) or QUESTIONS["reporting"].default
    assert default is not None
    numbers.add_range(f"{title}_reporting", default.range, f"The share of {title} reported. {default.source}.")
    return f"{title}_reporting"


def _begin_series(draft: Draft, counted: list[str], name: str) -> str:
    """Start a series' section, under a name that can also begin a parameter's name."""
    plain = ["_".join(word for word in name_words(column) if word.isascii()) for column in counted]
    title = plain[counted.index(name)]
    if draft.meanings[name].role == "dog_import" and "import" not in title:
        title = "known_imports"
    elif not title[:1].isalpha() or plain.count(title) > 1:
        title = f"series_{counted.index(name) + 1}"
    draft.section("observe", title)
    draft.put_column(name, unless=title)
    return title


def _patients(draft: Draft, name: str, title: str, keys: Mapping[str, object]) -> None:
    """The series that has been begun, and with triage one for each of its other parts."""
    triage = next(iter(draft.with_role("triage")), None)
    if triage is None or draft.file_of(triage) is not draft.file_of(name):
        draft.assume(f"'{name}' includes bites by healthy dogs. If it does not, its meaning is human_exposure.")
        draft.put_all({"flow": PATIENTS, **keys})
        if triage:
            draft.meanings[triage] = Meaning(None, f"triage must be in the same file as '{name}'")
            draft.say(f"Left out, as {draft.meanings[triage].reason}: '{triage}'.")
        return
    draft.say(f"'{triage}' is taken as {draft.meanings[triage].reason}.")
    parts = {"rabid": PATIENTS[0], "healthy": PATIENTS[1], "untriaged": PATIENTS}
    if not np.any(np.isnan(draft.values(triage)) & ~np.isnan(draft.values(name))):
        del parts["untriaged"]
    for part, flow in parts.items():
        if part != "rabid":
            draft.section("observe", f"{title}_{part}")
            draft.put_column(name)
        draft.put_all({"triage": draft.columns[triage].name, "part": part, "flow": flow, **keys})


def write_series_of_other_model(numbers: Numbers, counted: list[str], model: "Model") -> None:
    """What another model's flows mean is for the user to say. All the series have one share reported."""
    draft = numbers.draft
    key, names = ("flow", [link.name for link in model.links]) if model.links else ("state", list(model.states))
    known = numbers.settle("reporting")
    if not known.is_exact:
        numbers.add_question("reporting")
    for name in counted:
        _begin_series(draft, counted, name)
        draft.say(f"The model's {key}s: {', '.join(names)}.")
        draft.say("If this column is not a count of cases, delete its section.")
        draft.put(key, f"{MARK}the {key} that this series counts, from the list above it")
        draft.put_all({"likelihood": "negative_binomial", "reporting": known.low if known.is_exact else "reporting"})
