"""A first recipe for a table of counts, from the meanings of its columns and the user's answers."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from rabiesjax.base.errors import InputError, check_name
from rabiesjax.base.notices import with_code
from rabiesjax.base.questions import QUESTIONS, Range, people_per_dog
from rabiesjax.base.wording import listed, typed
from rabiesjax.cases import CaseTable
from rabiesjax.cases.calendar import DAYS_IN
from rabiesjax.engines.traits import BUNDLED_TRAITS
from rabiesjax.problem.drafting import numbers as priors
from rabiesjax.problem.drafting.blanks import MARK
from rabiesjax.problem.drafting.column_names import INPUTS, OPEN, SHARES, Meaning, is_count
from rabiesjax.problem.drafting.draft import Draft, File
from rabiesjax.problem.drafting.meanings import IGNORE
from rabiesjax.problem.drafting.numbers import Numbers
from rabiesjax.problem.drafting.series import (
    asks_reporting,
    counted_columns,
    open_question,
    write_series,
    write_series_of_other_model,
)
from rabiesjax.problem.drafting.sizes import reopen_by_size

if TYPE_CHECKING:
    from rabiesjax.model.model import Model

_LONG = 24  # counts from which a series can show its own scatter, and a drift in the imports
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


def draft_recipe(
    *files: File,
    answers: Mapping[str, Range] | None = None,
    told: Mapping[str, str] | None = None,
    region: str | None = None,
    time_unit: str | None = None,
    other: "tuple[str, Model] | None" = None,
    dynamics: str | None = None,
    places: ManyPlaces | None = None,
) -> Draft:
    """A recipe for the counts in the files.

    Args:
        files: Each with its table.
        answers: To the questions, by name.
        told: The meanings that the user gave to columns.
        region: For the people per dog.
        time_unit: That of times which are plain numbers.
        other: A model to use in place of `canine`, after its reference.
        dynamics: By default stochastic for `canine`, and deterministic for another model.
        places: For a fit of many together.
    """
    dynamics = dynamics or ("deterministic" if other else "stochastic")
    check_name(dynamics, BUNDLED_TRAITS, "`dynamics`")
    process_noise = BUNDLED_TRAITS[dynamics].process_noise
    draft = Draft(files, told)
    numbers = Numbers(draft, answers or {})
    undated = [file.table.source for file in files if not file.table.calendar]
    if 0 < len(undated) < len(files):
        raise InputError(f"{undated[0]} has plain numbers for times, and the others have dates. Give it a `start`.")
    if other:
        _without_canine_roles(draft)
    else:
        reopen_by_size(draft, numbers.answers, region)
    counted = _counted(draft)
    long = int((~np.isnan(draft.values(counted[0]))).sum()) >= _LONG
    if long and not other:
        counted = _without_idle_livestock(draft, counted)
    _without_answered_columns(draft, numbers.answers)

    draft.main = draft.file_of(counted[0])
    draft.say("Written by `rabiesjax init`. Check the meaning of each column, and each assumption.")
    draft.put("model", other[0] if other else "canine_wild" if draft.with_role("wild_onset") else "canine")
    draft.put_all({"data": draft.main.path, "dynamics": dynamics})
    _time_unit(draft, draft.main.table, time_unit)
    for index, question in enumerate(_other_open_questions(draft, counted), start=1):
        draft.put(f"open_question_{index}", MARK + question)
    _left_out(draft)
    if draft.main.read:
        draft.section("read")
        draft.put_all(draft.main.read)
    if other:
        _of_other_model(numbers, counted, other[1], places)
    else:
        _of_canine(numbers, counted, region, places, long=long, process_noise=process_noise)
    priors.add_dispersions(numbers, process_noise)
    numbers.write()
    if other:
        _suggest_free(draft, other[1])
    return draft


def questions_that_matter(draft: Draft) -> list[str]:
    """The names of those that this file leaves open and that move its results, in the order in which to ask them."""
    counted = _counted(draft)
    has_split = bool(draft.with_role("triage", "healthy_prophylaxis"))
    matters = {
        "dogs": not draft.with_role("dogs"),
        "people": not draft.with_role("dogs", "people"),
        "reporting": asks_reporting(draft, counted),
        "coverage": not draft.with_role(*SHARES),
        "imports": not draft.with_role("dog_import"),
        "prophylaxis": True,
        "rabid_share": bool(draft.with_role("patients")) and not has_split,
        "wildlife": bool(draft.with_role("wild_onset")),
    }
    return [name for name in matters if matters[name]]


def unadded_columns(file: File) -> list[str]:
    """A line list's columns of numbers, of which the user has not said whether they count each row's cases."""
    names = (str(note.details["column"]) for note in with_code(file.table.notes, "counts_not_added"))
    return [name for name in names if name not in file.ignored]


def _counted(draft: Draft) -> list[str]:
    if counted := counted_columns(draft):
        return counted
    raise InputError(
        f"{listed(file.table.source for file in draft.files)} has no column of whole counts of cases that is in use. "
        "See `rabiesjax data` for what was read, and name one with --column. For rates, write a recipe with "
        "likelihood = 'normal'."
    )


def _other_open_questions(draft: Draft, counted: list[str]) -> list[str]:
    """Those that no section under [observe] can stand for."""
    questions = [open_question(name, draft.meanings[name]) for name in draft.with_role(OPEN) if name not in counted]
    for name in (name for file in draft.files for name in unadded_columns(file)):
        questions.append(
            f"whether each row is one case, or '{name}' says how many. Run init again with --force, and with "
            f"--value {typed(name)} to add it up, or --column {typed(name)}={IGNORE}"
        )
    return questions


def _without_canine_roles(draft: Draft) -> None:
    """The meanings are in the terms of `canine`. For another model, they only show which columns are counts."""
    for name, meaning in draft.meanings.items():
        if meaning.role == "triage":
            draft.meanings[name] = Meaning(None, f"it looks like {meaning.reason}; name it as `triage`")
        elif meaning.role in INPUTS:
            draft.meanings[name] = Meaning(None, f"it looks like {meaning.reason}; link it to a parameter with [vary]")
        elif meaning.may_be_counts and is_count(draft.values(name)):
            draft.meanings[name] = Meaning(OPEN, "counts of some kind")


def _without_idle_livestock(draft: Draft, counted: list[str]) -> list[str]:
    """Each long series costs minutes, and two more free numbers."""
    for name in draft.with_role("livestock_case"):
        if name == counted[0] or draft.meanings[name].is_told:
            continue
        if draft.with_role("wild_onset"):
            draft.meanings[name] = Meaning(None, "livestock pass nothing on, and cannot show which host bit them")
        elif np.nansum(draft.values(name)) < _LONG:
            draft.meanings[name] = Meaning(None, "so few cases would tell next to nothing")
    return [name for name in counted if draft.meanings[name].role]


def _without_answered_columns(draft: Draft, answers: Mapping[str, Range]) -> None:
    """An answer takes the place of a column."""
    for question, roles in (("dogs", ["dogs"]), ("people", ["people"]), ("coverage", SHARES)):
        for name in draft.with_role(*roles) if question in answers else ():
            draft.meanings[name] = Meaning(None, f"{QUESTIONS[question].flag} gives {INPUTS[question]}")


def _time_unit(draft: Draft, table: CaseTable, given: str | None) -> None:
    if table.calendar:
        if given:
            raise InputError(f"{table.source} has dates, so it needs no --time-unit. Leave that out.")
        return
    draft.say("The times are plain numbers. To give them dates, set `start` and `period` under [read].")
    if table.named_unit and not given:
        given = table.named_unit
        draft.assume(f"The times are in {given}s, going by the name of their column.")
    units = ", ".join(DAYS_IN)
    draft.put("time_unit", given or f"{MARK}the unit of the times, one of {units}")


def _left_out(draft: Draft) -> None:
    reasons: dict[str, list[str]] = {}
    for name in draft.with_role(None):
        reasons.setdefault(draft.meanings[name].reason, []).append(f"'{name}'")
    if reasons or draft.notes:
        draft.skip_line()
    for reason, names in reasons.items():
        draft.say(f"Left out, as {reason}: {listed(names)}.")
    for note in draft.notes:
        draft.say(f"From reading the file: {note}")


def _of_canine(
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


def _of_other_model(numbers: Numbers, counted: list[str], model: "Model", places: ManyPlaces | None) -> None:
    """Which of its numbers the counts can show is for the user to say."""
    draft = numbers.draft
    if places:
        draft.section("places")
        draft.put("column", places.column)
        draft.say('Free numbers are shared. List those that differ between places, as in pooled = ["beta"].')
    write_series_of_other_model(numbers, counted, model)
    blank = f"{MARK}what to fit. Delete this line, and remove the # from one or two at the end"
    own_values = "The populations and the initial state are the model's own. Give yours under [set]."
    numbers.add("free", "parameter", blank, own_values, assumed=True)


def _suggest_free(draft: Draft, model: "Model") -> None:
    for name, given in model.parameters.items():
        if not callable(given) and np.ndim(given) == 0 and given > 0:
            draft.say_line(priors.suggestion_for(name, float(given), model.describe(name).limits))
