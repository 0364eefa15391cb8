"""Putting the open questions to a person, in plain words. An empty reply means that they do not know."""

import textwrap
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TypeVar

import numpy as np

from rabiesjax.base.errors import InputError, check_name
from rabiesjax.base.questions import PEOPLE_PER_DOG, QUESTIONS, REPORTING, Range
from rabiesjax.base.wording import number
from rabiesjax.problem.drafting.column_names import ROLES
from rabiesjax.problem.drafting.draft import Draft, File
from rabiesjax.problem.drafting.first_recipe import questions_that_matter, unadded_columns
from rabiesjax.problem.drafting.meanings import IGNORE, meanings_of
from rabiesjax.problem.drafting.series import counted_columns, main_column

Ask = Callable[[str], str]
"""It shows a question, and gives the reply."""
Answer = TypeVar("Answer")

_WIDTH, _VALUES_SHOWN = 100, 4
_DONT_KNOW = ("", "?", "unknown", "don't know", "i don't know")
_CHOICES = ROLES | {IGNORE: "none of these: leave it out"}
_MENU = "\n".join(f"{index:4}. {words}" for index, words in enumerate(_CHOICES.values(), start=1))


def _until_understood(ask: Ask, question: str, read: Callable[[str], Answer]) -> Answer | None:
    while (reply := ask(question)).lower() not in _DONT_KNOW:
        try:
            return read(reply)
        except InputError as error:
            question = textwrap.fill(f"{error} Try again, or press Enter to go on.", _WIDTH)
    return None


def _chosen(reply: str) -> str:
    by_number = {str(index): role for index, role in enumerate(_CHOICES, start=1)}
    if (role := by_number.get(reply, reply.lower())) not in _CHOICES:
        raise InputError(f"Type a number from 1 to {len(_CHOICES)}.")
    return role


def ask_of_rows(files: Sequence[File], ask: Ask) -> dict[str, str]:
    """The meanings of a line list's columns of numbers."""
    told = {}
    for name in (name for file in files for name in unadded_columns(file)):
        question = f"Does '{name}' say how many cases a row stands for? If so, of what?\n{_MENU}"
        if role := _until_understood(ask, question, _chosen):
            told[name] = role
    return told


def ask_of_columns(draft: Draft, names: Sequence[str], ask: Ask) -> dict[str, str]:
    """The meanings of these open columns, with those that were told before."""
    tables = [file.table for file in draft.files]
    told = {name: meaning.role or IGNORE for name, meaning in draft.meanings.items() if meaning.is_told}

    def checked(name: str, reply: str) -> str:
        meanings_of(*tables, told={**told, name: _chosen(reply)})
        return _chosen(reply)

    for name in names:
        meaning, values = draft.meanings[name], draft.values(name)
        first = ", ".join(number(value, 6) for value in values[~np.isnan(values)][:_VALUES_SHOWN])
        question = textwrap.fill(f"What is '{name}', which begins {first}? We ask since {meaning.reason}.", _WIDTH)
        if role := _until_understood(ask, f"{question}\n{_MENU}", partial(checked, name)):
            told[name] = role
    return told


def ask_questions(
    draft: Draft, given: Mapping[str, Range], region: str | None, places: str | None, ask: Ask
) -> tuple[dict[str, Range], str | None]:
    """The answers to those that matter for this file, with the `given` ones; and the region."""
    answers, main = dict(given), main_column(draft, counted_columns(draft))
    for name in questions_that_matter(draft):
        if name in answers or (name in ("dogs", "people") and answers.keys() & {"dogs", "people"}):
            continue
        question = QUESTIONS[name]
        wording, default = question.wording, question.default
        if name == "reporting":
            wording, default = f"About '{main}': {wording}", REPORTING.get(str(draft.meanings[main].role), default)
        elif name == "imports" and places:
            wording += " Answer for a typical one of the places, and count those from the others."
        otherwise = f", and {question.told(default.range)} stands" if default else ""
        how = f"Type a number, or a range such as {question.example}."
        text = f"{textwrap.fill(wording, _WIDTH)}\n{how} If you don't know, press Enter{otherwise}."
        if answer := _until_understood(ask, text, question.answer):
            answers[name] = answer
    rests_on_people = "people" in answers or draft.with_role("people")
    if rests_on_people and not (region or draft.with_role("dogs") or answers.keys() & {"dogs", "people_per_dog"}):
        region = _until_understood(ask, f"In which region is the area: {', '.join(PEOPLE_PER_DOG)}?", _region)
    return answers, region


def _region(reply: str) -> str:
    check_name(reply.lower(), PEOPLE_PER_DOG, "region")
    return reply.lower()
