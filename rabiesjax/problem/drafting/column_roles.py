"""What each column of a table probably is, from its name and the size of its values.

A name is recognised only if every word in it is, so that `cases_last_month` or `cat cases` is never taken for
rabid dogs.
"""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import cast

import numpy as np

from rabiesjax.base.notices import with_code
from rabiesjax.cases import CaseTable
from rabiesjax.cases.calendar import Floats
from rabiesjax.cases.read.cell.words import LIVESTOCK, WILD, names_cumulative, names_dog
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
}
PATIENTS = ("human_prophylaxis", "healthy_prophylaxis")
"""The flows that "patients" stands for."""
COLUMNS = {
    "immune": "the share of dogs that are immune",
    "coverage": "the share of dogs vaccinated in a year",
    "dogs": "the number of dogs",
}
_FEWEST_DOGS = 50  # beside a column of cases, one that is never below this, and far above those, is a head count
_POPULATION = 5000  # a column that is never below this is taken for a head count


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_DOG = _words("dog dogs canine canines")
_HUMAN = _words("human humans people person persons")
_DEATH = _words("death deaths died fatalities")
_BITE = _words("exposure exposures exposed bite bites bitten")
_CLINIC = _words(
    "patient patients pep pep1 prophylaxis course courses treated treatments clinic attendances presentations victims"
)
_CLINIC_FILLER = _words("post started initiated first all animal by")
_HEALTHY = _words("healthy")
_TRIAGE = _words("triage triaged ibcm risk")
_BY_RABID = _words("rabid rabies exposure exposures exposed suspected suspect probable confirmed")
_CASE = _words("case cases rabid rabies positive positives confirmed suspected reported new")
_FILLER = _words("n no num number of in count counts total monthly yearly annual weekly daily")
_SIZE = _words("population pop census size estimated")
_PERCENT = _words("percent percentage pct")
_SHARE = _PERCENT | _words("share proportion fraction coverage")
_VACCINE = _words("coverage vax vacc vaccine vaccinated vaccination")
_IMMUNE = _words("immune immunity")


@dataclass(frozen=True)
class Guess:
    """What one column is taken for.

    Attributes:
        role: A key of `FLOWS` or `COLUMNS`, "triage",
            "unknown" for counts of some other kind, or None for a column left out.
        reason: The words that the recipe gives for the guess.
        scale: What makes a share of a percentage.
        by_file_name: Whether the role comes from the file's name, not the column's.
        may_be_counts: Whether another model than `canine` might have a flow for this column, though it is left out.
    """

    role: str | None
    reason: str
    scale: float = 1.0
    by_file_name: bool = False
    may_be_counts: bool = False


def name_words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", name.lower())


def says_what_is_counted(word: str) -> bool:
    """Whether a word names a host, an outcome or an input, and so is no part of a place's name."""
    known = _DOG | _HUMAN | _DEATH | _BITE | _CLINIC | _CASE | _SIZE | _SHARE | _VACCINE | _IMMUNE | LIVESTOCK | WILD
    return word.lower() in (known | {"count", "counts", "n", "%", "cat", "cats", "animal", "animals"}) - {"new"}


def is_count(values: Floats) -> bool:
    seen = values[~np.isnan(values)]
    return bool(seen.size and (seen >= 0).all() and (seen % 1 == 0).all())


def columns_of(*tables: CaseTable) -> dict[str, tuple[CaseTable, str]]:
    """Each series with its table, by its name or, where two files use one name, by that and the file's."""
    uses = Counter(name for table in tables for name in table.series)
    stems = [Path(table.source).stem.lower() for table in tables]
    files = stems if len(set(stems)) == len(stems) else [f"file {place + 1}" for place in range(len(tables))]
    return {
        name if uses[name] == 1 else f"{file} {name}": (table, name)
        for table, file in zip(tables, files, strict=True)
        for name in table.series
    }


def species_column(table: CaseTable) -> str | None:
    """The column by which to split a line list of dogs and other animals, if its dogs would then be recognised."""
    if set(name_words(Path(table.source).stem)) & (_HUMAN | _BITE | _CLINIC):
        return None
    for note in with_code(table.notes, "species_together"):
        dogs = [word.lower() for word in cast(list[str], note.details["species"]) if names_dog(word)]
        if len(set(dogs)) == 1 and dogs[0] in _DOG:
            return str(note.details["column"])
    return None


def guess_columns(*tables: CaseTable) -> dict[str, Guess]:
    """A guess for each of `columns_of`. Livestock may have several columns, and every other role at most one."""
    guesses = {label: _guess(name, table) for label, (table, name) in columns_of(*tables).items()}

    values = {name: table[column] for name, (table, column) in columns_of(*tables).items()}

    of_dogs = [name for name, guess in guesses.items() if guess.role == "dog_onset"]
    for name in (name for name in of_dogs if len(of_dogs) > 1 and set(name_words(name)) <= _DOG | _FILLER):
        cases = min(np.nanmax(values[other]) for other in of_dogs if other != name)
        if np.nanmin(values[name]) > max(_FEWEST_DOGS, 3 * cases):
            guesses[name] = Guess("dogs", COLUMNS["dogs"])

    def vagueness(name: str) -> tuple[bool, bool, float]:
        """Of several columns for one role, the least vague name wins; of wild hosts, that with most cases."""
        words = set(name_words(name))
        names_no_species = not words & (_DOG | _HUMAN)
        wrong_about_deaths = bool(words & _DEATH) != (guesses[name].role == "human_death")
        return names_no_species, wrong_about_deaths, -np.nansum(values[name]) * (guesses[name].role == "wild_onset")

    taken: dict[str, str] = {}
    for name in sorted(guesses, key=vagueness):
        guess = guesses[name]
        role = guess.role
        if role in taken and role != "livestock_case":
            guesses[name] = Guess(
                None,
                f"'{taken[role]}' already stands for {guess.reason}",
                may_be_counts=role in FLOWS and not guess.by_file_name,
            )
        elif role:
            taken[role] = name
    if "patients" in taken:
        guesses |= _split_patients(taken, values)
    elif "triage" in taken:
        guesses[taken["triage"]] = Guess(None, "it looks like a result of triage, but no column counts all patients")
    if "immune" in taken and "coverage" in taken:
        guesses[taken["coverage"]] = Guess(None, f"'{taken['immune']}' already accounts for vaccination")
    return guesses


def _split_patients(taken: Mapping[str, str], values: Mapping[str, Floats]) -> dict[str, Guess]:
    """Nobody may be counted twice."""
    patients, rabid, healthy = (taken.get(role) for role in ("patients", "human_exposure", "healthy_prophylaxis"))
    if rabid and healthy:
        return {str(patients): Guess(None, f"'{rabid}' and '{healthy}' already count these people")}
    split = {healthy: Guess(None, f"'{patients}' already counts these people")} if healthy else {}
    everyone = values[str(patients)]
    if rabid and "triage" not in taken and len(values[rabid]) == len(everyone) and not np.any(values[rabid] > everyone):
        split[rabid] = Guess("triage", f"those of '{patients}' who were bitten by a rabid dog")
    return split


def _at_clinic(words: set[str], values: Floats) -> Guess | None:
    """Most who are bitten meet a healthy dog, so plain bites are taken for all patients."""
    rest = words - _FILLER - _CLINIC_FILLER - _CLINIC - _BITE - _HUMAN - _DOG - {"case", "cases", "new", "reported"}
    if rest == _HEALTHY and is_count(values) and (words & (_BITE | _CLINIC) or not words & _DOG):
        return Guess("healthy_prophylaxis", FLOWS["healthy_prophylaxis"])
    is_share = bool(rest & _SHARE) and values.max() <= 1 and not is_count(values)
    by_triage = rest & _TRIAGE and (is_share or is_count(values))
    if (by_triage or (is_share and words & _BY_RABID)) and rest <= _TRIAGE | _BY_RABID | _SHARE | {"high"}:
        return Guess("triage", "the patients whom triage found to be bitten by a rabid dog")
    if rest <= _BY_RABID and words & (_CLINIC | _BITE) and is_count(values):
        of_rabid_dogs = words & _BY_RABID and not words & {"post", "pep", "prophylaxis"}
        role = "human_exposure" if of_rabid_dogs else "patients"
        return Guess(role, FLOWS[role])
    return None


def _guess(name: str, table: CaseTable) -> Guess:
    values = table.series[name][~np.isnan(table.series[name])]
    words = set(name_words(name))
    if not values.size:
        return Guess(None, "it is empty")
    if any(note.details["column"] == name for note in with_code(table.notes, "total_series")):
        return Guess(None, "it is the total of other columns")
    by_file = set(name_words(Path(table.source).stem)) & (_IMMUNE | _VACCINE)
    is_nameless = name == "value" or words <= _SHARE or bool(with_code(table.notes, "unnamed_series"))
    if by_file and is_nameless and len(table.series) == 1:
        words = words & _SHARE | by_file
    if with_code(table.notes, "running_totals"):
        words = {word for word in words if not names_cumulative(word)} or {"cases"}
    if words & (_IMMUNE | _VACCINE) and words <= _IMMUNE | _VACCINE | _SHARE | _DOG | _FILLER:
        kind = "immune" if words & _IMMUNE else "coverage"
        return _share(kind, table, name, named_as_share=bool(words & _SHARE) or "%" in name)
    large = values.min() >= _POPULATION
    if words & _DOG and words <= _DOG | _SIZE | _FILLER and values.min() > 0 and (large or words & _SIZE):
        return Guess("dogs", COLUMNS["dogs"])
    if "%" not in name and (at_clinic := _at_clinic(words, values)):
        return at_clinic
    role = None if "%" in name else _flow(words)
    if role is None:
        return Guess(None, "its name is not that of a count or an input of the model", may_be_counts=True)
    if large and not words & (_CASE | _DEATH | _BITE):
        return Guess(None, "it is so large that it looks like a population")
    if not is_count(values):
        return Guess(None, "its values are not whole counts")
    return _unspecified(table) if role == "dog_onset" and not words & _DOG else Guess(role, FLOWS[role])


def _unspecified(table: CaseTable) -> Guess:
    """Plain `cases` are dogs, unless the file's name says otherwise or the reader made that name up."""
    hints = set(name_words(Path(table.source).stem)) & (_DOG | _HUMAN | _DEATH | _BITE | LIVESTOCK)
    if not hints and not with_code(table.notes, "unnamed_series"):
        return Guess("dog_onset", FLOWS["dog_onset"])
    if role := _flow(hints):
        return Guess(role, f"{FLOWS[role]}, going by the file's name", by_file_name=True)
    return Guess(None, "neither its name nor the file's says what it counts")


def _share(role: str, table: CaseTable, name: str, named_as_share: bool) -> Guess:
    values = table[name][~np.isnan(table[name])]
    if named_as_share:
        is_share = np.median(values) <= 100 and values.max() * PERCENT <= LARGEST_SHARE
    else:
        is_share = values.max() <= 1 or (values.max() <= LARGEST_SHARE and not is_count(values))
    if named_as_share and not is_share:
        return Guess(None, f"it reaches {values.max():g}, too much even for a percentage; it may be a number of dogs")
    if values.min() < 0 or not is_share:
        return Guess(None, "it may be a number of dogs, not a share; for a percentage, put % in its name")
    if share_scale(table, name) == PERCENT:
        return Guess(role, f"{COLUMNS[role]}, in percent", PERCENT)
    if not named_as_share and is_count(values):
        return Guess(None, "it holds only 0 and 1, so it looks like a yes or no")
    return Guess(role, COLUMNS[role])


def _flow(words: set[str]) -> str | None:
    rest = words - _CASE - _FILLER
    if not words:
        return None
    if rest & _BITE:
        return ("human_exposure" if words & _BY_RABID else "patients") if rest <= _BITE | _HUMAN | _DOG else None
    if rest & WILD:
        return "wild_onset" if rest <= WILD | _DEATH | {"animal", "animals", "red", "golden"} else None
    for role, host_words in (("dog_onset", _DOG), ("livestock_case", LIVESTOCK)):
        if rest & host_words:
            return role if rest <= host_words | _DEATH else None
    if rest:
        return "human_death" if rest <= _HUMAN | _DEATH else None
    return "dog_onset" if words & (_CASE | {"n", "count", "counts"}) else None
