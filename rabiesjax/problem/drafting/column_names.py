"""What one column could be, from its name and the size of its values. `meanings.py` then weighs the columns together.

A name is recognised only if every word in it is, so that `cases_last_month` or `cat cases` is never taken for
rabid dogs.
"""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rabiesjax.base.notices import with_code
from rabiesjax.cases import CaseTable
from rabiesjax.cases.calendar import Floats
from rabiesjax.cases.read.cell.words import LIVESTOCK, WILD, names_cumulative
from rabiesjax.cases.shares import LARGEST_SHARE, PERCENT, share_scale

# The flows of `canine`, those nearest to the dogs first.
FLOWS = {
    "dog_onset": "rabid dogs",
    "wild_onset": "rabid wild animals",
    "human_exposure": "people bitten by rabid dogs",
    "patients": "all who sought care after a bite",
    "human_death": "human deaths",
    "livestock_case": "rabid livestock",
    "healthy_prophylaxis": "people treated after bites by healthy dogs",
    "dog_import": "those of the rabid dogs that are known imports",
}
PATIENTS = ("human_prophylaxis", "healthy_prophylaxis")
"""The flows that "patients" stands for."""
INPUTS = {
    "immune": "the share of dogs that are immune",
    "coverage": "the share of dogs vaccinated in a year",
    "dogs": "the number of dogs",
    "people": "the number of people",
}
ROLES = {**FLOWS, "triage": "the patients who were found to have met a rabid dog", **INPUTS}
SHARES = ("coverage", "immune")
OPEN = "unknown"
"""The role of a column whose meaning the user is still to give."""
_POPULATION = 5000  # a column that is never below this is taken for a head count


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


DOG = _words("dog dogs canine canines")
HUMAN = _words("human humans people person persons")
DEATH = _words("death deaths died fatalities")
BITE = _words("exposure exposures exposed bite bites bitten")
CLINIC = _words(
    "patient patients pep pep1 prophylaxis course courses treated treatments clinic attendances presentations victims"
)
PROVEN = _words("rabid positive positives confirmed")
FILLER = _words("n no num number of in count counts total monthly yearly annual weekly daily")
_CLINIC_FILLER = _words("post started initiated first all animal by")
_HEALTHY = _words("healthy")
_TRIAGE = _words("triage triaged ibcm risk")
_BY_RABID = _words("rabid rabies exposure exposures exposed suspected suspect probable confirmed")
_CASE = PROVEN | _words("case cases rabies suspected reported new")
_IMPORTED = _words("import imports imported")
_SIZE = _words("population pop census size estimated")
_SHARE = _words("percent percentage pct share proportion fraction coverage")
_VACCINE = _words("coverage vax vacc vaccine vaccinated vaccination vc")
_IMMUNE = _words("immune immunity")
VACCINATION = _VACCINE | _IMMUNE


@dataclass(frozen=True)
class Meaning:
    """What one column is taken for.

    Attributes:
        role: A key of `ROLES`; `OPEN` where it has to be asked; or None for a column left out.
        reason: The words that the recipe gives for it.
        scale: What makes a share of a percentage.
        is_told: Whether the user gave it.
        may_be_counts: Whether another model than `canine` might have a flow for this column, though it is left out.
    """

    role: str | None
    reason: str
    scale: float = 1.0
    is_told: bool = False
    may_be_counts: bool = False


def name_words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", name.lower())


def file_words(table: CaseTable) -> set[str]:
    """The words of its file's name, which may be run together with capitals."""
    return set(name_words(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", Path(table.source).stem)))


def says_what_is_counted(word: str) -> bool:
    """Whether a word names a host, an outcome or an input, and so is no part of a place's name."""
    known = DOG | HUMAN | DEATH | BITE | CLINIC | _CASE | _SIZE | _SHARE | VACCINATION | LIVESTOCK | WILD
    return word.lower() in (known | {"count", "counts", "n", "%", "cat", "cats", "animal", "animals"}) - {"new", "vc"}


def is_count(values: Floats) -> bool:
    seen = values[~np.isnan(values)]
    return bool(seen.size and (seen >= 0).all() and (seen % 1 == 0).all())


def by_name(name: str, table: CaseTable) -> Meaning:
    """What the column would be, if it stood alone in its file."""
    values = table.series[name][~np.isnan(table.series[name])]
    words = set(name_words(name))
    if not values.size:
        return Meaning(None, "it is empty")
    if vaccination := _of_vaccination(name, table, words):
        return vaccination
    if with_code(table.notes, "running_totals"):
        words = {word for word in words if not names_cumulative(word)} or {"cases"}
    large = values.min() >= _POPULATION
    if words & DOG and words <= DOG | _SIZE | FILLER and values.min() > 0 and (large or words & _SIZE):
        return _taken_as("dogs")
    if large and words & (HUMAN | {"population", "pop"}) and words <= HUMAN | _SIZE | FILLER:
        return _taken_as("people")
    if "%" not in name and (at_clinic := _at_clinic(words, values)):
        return at_clinic
    role = None if "%" in name else _flow(words)
    if role is None:
        return Meaning(None, "it is not recognised; --column can say what it is", may_be_counts=True)
    if large and not words & (_CASE | DEATH | BITE):
        return Meaning(None, "it is so large that it looks like a population")
    if not is_count(values):
        return Meaning(None, "its values are not whole counts")
    if role == "dog_onset" and not words & PROVEN and ("suspected" in words or words - FILLER - DOG == {"reported"}):
        return Meaning(OPEN, "it may count rabid dogs, or all that were suspected or sent for testing")
    return _of_no_host(table) if role == "dog_onset" and not words & DOG else _taken_as(role)


def _taken_as(role: str) -> Meaning:
    return Meaning(role, ROLES[role])


def _of_vaccination(name: str, table: CaseTable, words: set[str]) -> Meaning | None:
    """By its own name, or by its file's if that file holds nothing else."""
    by_file = file_words(table) & VACCINATION
    is_nameless = name == "value" or words <= _SHARE or bool(with_code(table.notes, "unnamed_series"))
    all_fractions = all(np.nan_to_num(values).max() <= 1 and not is_count(values) for values in table.series.values())
    if by_file and ((is_nameless and len(table.series) == 1) or (all_fractions and not words & VACCINATION)):
        words = words & _SHARE | by_file
    if not (words & VACCINATION and words <= VACCINATION | _SHARE | DOG | FILLER):
        return None
    role, values = "immune" if words & _IMMUNE else "coverage", table[name][~np.isnan(table[name])]
    named_as_share = bool(words & _SHARE) or "%" in name
    if named_as_share:
        is_share = np.median(values) <= 100 and values.max() * PERCENT <= LARGEST_SHARE
    else:
        is_share = values.max() <= 1 or (values.max() <= LARGEST_SHARE and not is_count(values))
    if named_as_share and not is_share:
        return Meaning(None, f"it reaches {values.max():g}, too much even for a percentage; it may be a number of dogs")
    if values.min() < 0 or not is_share:
        return Meaning(None, "it may be a number of dogs, not a share; for a percentage, put % in its name")
    if not named_as_share and is_count(values):
        return Meaning(None, "it holds only 0 and 1, so it looks like a yes or no")
    return as_share(role, table, name)


def as_share(role: str, table: CaseTable, name: str) -> Meaning:
    if share_scale(table, name) == PERCENT:
        return Meaning(role, f"{INPUTS[role]}, in percent", PERCENT)
    return _taken_as(role)


def _at_clinic(words: set[str], values: Floats) -> Meaning | None:
    """Most who are bitten meet a healthy dog, so plain bites are taken for all patients."""
    rest = words - FILLER - _CLINIC_FILLER - CLINIC - BITE - HUMAN - DOG - {"case", "cases", "new", "reported"}
    if rest == _HEALTHY and is_count(values) and (words & (BITE | CLINIC) or not words & DOG):
        return _taken_as("healthy_prophylaxis")
    is_share = bool(rest & _SHARE) and values.max() <= 1 and not is_count(values)
    by_triage = rest & _TRIAGE and (is_share or is_count(values))
    if (by_triage or (is_share and words & _BY_RABID)) and rest <= _TRIAGE | _BY_RABID | _SHARE | {"high"}:
        return _taken_as("triage")
    if rest <= _BY_RABID and words & (CLINIC | BITE) and is_count(values):
        of_rabid_dogs = words & _BY_RABID and not words & {"post", "pep", "prophylaxis"}
        return _taken_as("human_exposure" if of_rabid_dogs else "patients")
    return None


def _of_no_host(table: CaseTable) -> Meaning:
    """Plain `cases` are dogs, unless the file's name says otherwise or the reader made that name up."""
    hints = file_words(table) & (DOG | HUMAN | DEATH | BITE | LIVESTOCK)
    if not hints and not with_code(table.notes, "unnamed_series"):
        return _taken_as("dog_onset")
    if role := _flow(hints):
        return Meaning(role, f"{FLOWS[role]}, going by the file's name")
    return Meaning(OPEN, "neither its name nor the file's says what it counts")


def _flow(words: set[str]) -> str | None:
    rest = words - _CASE - FILLER
    if not words:
        return None
    if rest & _IMPORTED:
        return "dog_import" if rest <= _IMPORTED | DOG | {"known"} else None
    if rest & BITE:
        return ("human_exposure" if words & _BY_RABID else "patients") if rest <= BITE | HUMAN | DOG else None
    if rest & WILD:
        return "wild_onset" if rest <= WILD | DEATH | {"animal", "animals", "red", "golden"} else None
    for role, host_words in (("dog_onset", DOG), ("livestock_case", LIVESTOCK)):
        if rest & host_words:
            return role if rest <= host_words | DEATH else None
    if rest:
        return "human_death" if rest <= HUMAN | DEATH else None
    return "dog_onset" if words & (_CASE | {"n", "count", "counts"}) else None
