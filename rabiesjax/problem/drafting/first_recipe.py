"""A first recipe for a table of counts, from the meanings of its columns and the user's answers."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from rabiesjax.base.errors import InputError, check_name
from rabiesjax.base.notices import with_code
from rabiesjax.base.questions import QUESTIONS, Range
from rabiesjax.base.wording import listed, typed
from rabiesjax.cases import CaseTable
from rabiesjax.cases.calendar import DAYS_IN
from rabiesjax.engines.traits import BUNDLED_TRAITS
from rabiesjax.problem.drafting import numbers as priors
from rabiesjax.problem.drafting.blanks import MARK
from rabiesjax.problem.drafting.canine_sections import ManyPlaces, write_canine
from rabiesjax.problem.drafting.column_names import INPUTS, OPEN, SHARES, Meaning, is_count
from rabiesjax.problem.drafting.draft import Draft, File
from rabiesjax.problem.drafting.meanings import IGNORE
from rabiesjax.problem.drafting.numbers import Numbers
from rabiesjax.problem.drafting.series import (
    asks_reporting,
    counted_columns,
    open_question,
    write_series_of_other_model,
)
from rabiesjax.problem.drafting.sizes import reopen_by_size

if TYPE_CHECKING:
    from rabiesjax.model.model import Model

_LONG = 24  # counts from which a series can show its own scatter, and a drift in the imports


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
        write_canine(numbers, counted, region, places, long=long, process_noise=process_noise)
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
