"""The sections of a first recipe for `canine`: its series, dogs, vaccination, priors and places."""

import math
from typing import NamedTuple

import numpy as np

from rabiesjax.base.errors import InputError
from rabiesjax.base.questions import Range, people_per_dog
from rabiesjax.base.wording import listed
from rabiesjax.problem.drafting import numbers as priors
from rabiesjax.problem.drafting.blanks import MARK
from rabiesjax.problem.drafting.column_names import SHARES
from rabiesjax.problem.drafting.draft import Draft
from rabiesjax.problem.drafting.numbers import Numbers
from rabiesjax.problem.drafting.series import (
    write_series,
)

_USUAL_DOGS = 50_000  # Until their number is filled in, it only centres the wide prior of the cases at the start.
_SPREADS = {
    "R0": [0.02, 0.1],
    "endemic_share": [0.3, 3],
    "imports": [0.2, 2],
    "initial_cases": [0.3, 3],
    "reporting": [0.1, 1],
}
"""How far each number differs between places, in logs. R0 hardly does, so that a place's size cannot pass for it."""


class ManyPlaces(NamedTuple):
    """The column that names them, and their number. The file's table holds their counts summed."""

    column: str
    number: int


def write_canine(
    numbers: Numbers,
    counted: list[str],
    region: str | None,
    places: ManyPlaces | None,
    *,
    long: bool,
    process_noise: bool,
) -> None:
    draft = numbers.draft
    roles = {str(draft.meanings[name].role) for name in counted}
    has_wildlife = "wild_onset" in roles
    write_series(numbers, counted, long=long)
    dogs = _population(numbers, region, by_place=places is not None)
    _vaccination(numbers)
    priors.add_spread(numbers, dogs / (places.number if places else 1))
    priors.add_people(numbers, roles, has_triage=bool(draft.with_role("triage")))
    if has_wildlife:
        priors.add_wildlife(numbers)
    if process_noise and not places:
        if numbers.is_free("reporting"):
            priors.add_incubation(numbers)
        # A drift could carry the imports far beyond the user's answer, and so explain away local spread.
        imports_drift = long and "imports" not in numbers.answers and not has_wildlife
        has_background = not roles.isdisjoint(("patients", "healthy_prophylaxis"))
        priors.write_drifts(numbers, imports_drift, has_background)
    if places:
        _places(numbers, places)


def _population(numbers: Numbers, region: str | None, by_place: bool) -> float:
    """Write how many dogs there are, from a column, an answer or the people. Gives roughly their number in all."""
    draft, answers = numbers.draft, numbers.answers
    if "dogs" in answers and "people" in answers and answers["dogs"].low > answers["people"].high:
        raise InputError("--dogs is more than --people, which no area has. Check that they are not swapped.")
    of_dogs, of_people = (next(iter(draft.with_role(role)), None) for role in ("dogs", "people"))
    if "people" in answers:
        numbers.add_question("people", fitted=not of_dogs and "dogs" not in answers)
    if of_dogs:
        _write_input(draft, "dogs", of_dogs)
        return _latest(draft, of_dogs)
    if of_people and (by_place or "dogs" not in answers):
        return _dogs_by_people(numbers, of_people, region)
    if "dogs" in answers:
        if of_people:
            numbers.add("set", "people", _latest(draft, of_people), f"The last value of '{of_people}'.")
        return _middle(numbers.add_question("dogs"))
    if "people" in answers:
        return _middle(answers["people"]) / _middle(numbers.add_question("people_per_dog", people_per_dog(region)))
    blank = f"{MARK}the number of dogs, without quotes. Or run init again with --force, and --dogs N or --people N"
    numbers.add("set", "dogs", blank)
    return _USUAL_DOGS


def _dogs_by_people(numbers: Numbers, column: str, region: str | None) -> float:
    """The dogs follow a column of people, through time and from place to place."""
    draft, people = numbers.draft, _latest(numbers.draft, column)
    if "dogs" in numbers.answers:
        dogs = numbers.settle("dogs")
        ratio, comment = (
            Range(people / dogs.high, people / dogs.low),
            "The last row's people, over your number of dogs.",
        )
    else:
        ratio = numbers.settle("people_per_dog", people_per_dog(region))
        comment = numbers.comment_on("people_per_dog")
    _write_input(draft, "dogs", column)
    draft.put("per", ratio.low if ratio.is_exact else "people_per_dog")
    if not ratio.is_exact:
        numbers.add_range("people_per_dog", ratio, comment)
    return people / _middle(ratio)


def _middle(known: Range) -> float:
    return math.sqrt(known.low * known.high)


def _latest(draft: Draft, column: str) -> float:
    values = draft.values(column)
    if np.nanmin(values) <= 0:
        raise InputError(f"'{column}' is {draft.meanings[column].reason}, but it holds a 0. Leave that cell empty.")
    return float(values[~np.isnan(values)][-1])


def _write_input(draft: Draft, parameter: str, *columns: str) -> None:
    meaning = draft.meanings[columns[0]]
    draft.section("vary", parameter)
    draft.say(f"Taken as {meaning.reason}.")
    draft.put_column(*columns)
    if meaning.scale != 1:
        draft.put("scale", meaning.scale)


def _vaccination(numbers: Numbers) -> None:
    draft = numbers.draft
    if not (columns := draft.with_role(*SHARES)):
        numbers.add_question("coverage")
        return
    role = str(draft.meanings[columns[0]].role)
    if len({draft.meanings[name].scale for name in columns}) > 1:
        raise InputError(f"{listed(map(repr, columns))} mix fractions and percentages. Write them all the same way.")
    _write_input(draft, role, *columns)
    if len(columns) > 1:
        draft.assume(f"The area's share is the plain mean of {listed(map(repr, columns))}, whatever their sizes.")
    if role == "coverage":
        draft.assume(
            f"'{columns[0]}' is the share of dogs reached in a whole year, immune or not. If it is the share that "
            "is protected at the time, its meaning is immune."
        )


def _places(numbers: Numbers, places: ManyPlaces) -> None:
    draft = numbers.draft
    draft.section("places")
    draft.put("column", places.column)
    pooled = [name for name in _SPREADS if numbers.is_free(name)]
    draft.say("Each place has its own of these, scattered about a shared one. The other free numbers are shared.")
    draft.put("pooled", pooled)
    draft.say("How far they scatter, in logs. Places differ in size and in reporting before they differ in R0.")
    draft.put("spreads", {name: _SPREADS[name] for name in pooled})
    if not draft.with_role("dogs", "people"):
        draft.assume(
            f"The dogs are shared evenly among the {places.number} places, so each one's doses are only a guess. A "
            "place with more cases may simply be larger. A column of dogs or of people is better."
        )
        draft.put("totals", [name for name in ("dogs", "people", "wildlife") if name in draft.known] or ["dogs"])
    elif "wildlife" in draft.known:
        draft.put_all({"totals": ["wildlife"], "size": "dogs"})
    draft.assume(
        "The places do not infect one another, so `imports` are each one's own, from anywhere. If they do, see `link` "
        "in the manual's page on places."
    )
