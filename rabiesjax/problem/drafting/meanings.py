"""The meaning of every column: as the user tells it, or the only one that is plausible. Any other is left open.

Each rule here leaves a column open, or leaves out one that would count something twice. None picks a reading.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, cast

import numpy as np

from rabiesjax.base.errors import InputError, check_name, suggestion
from rabiesjax.base.notices import with_code
from rabiesjax.base.wording import listed
from rabiesjax.cases import CaseTable
from rabiesjax.cases.calendar import Floats
from rabiesjax.cases.read.cell.words import names_dog
from rabiesjax.cases.table import series_name
from rabiesjax.problem.drafting.column_names import (
    BITE,
    CLINIC,
    DEATH,
    DOG,
    FILLER,
    FLOWS,
    HUMAN,
    OPEN,
    PROVEN,
    ROLES,
    SHARES,
    VACCINATION,
    Meaning,
    as_share,
    by_name,
    file_words,
    is_count,
    name_words,
)

IGNORE = "ignore"
_FEWEST_DOGS, _TIMES_THE_CASES, _STEADY = 500, 3, 0.2
"""Beside a column of cases, a population is never below the first, is so many times those, and changes less in logs."""
_LOCAL = {"local", "indigenous", "autochthonous"}
_BY_SPECIES = ("livestock_case", "wild_onset")
"""The roles that several columns may have at once. Shares may too, as those of districts, which are averaged."""

Meanings = dict[str, Meaning]


class Column(NamedTuple):
    table: CaseTable
    name: str

    @property
    def values(self) -> Floats:
        return self.table.series[self.name]

    @property
    def words(self) -> set[str]:
        return set(name_words(self.name))


def columns_of(*tables: CaseTable) -> dict[str, Column]:
    """Each series with its table, by its name or, where two files use one name, by that and the file's."""
    uses = Counter(name for table in tables for name in table.series)
    stems = [Path(table.source).stem.lower() for table in tables]
    files = stems if len(set(stems)) == len(stems) else [f"file {place + 1}" for place in range(len(tables))]
    return {
        name if uses[name] == 1 else f"{file} {name}": Column(table, name)
        for table, file in zip(tables, files, strict=True)
        for name in table.series
    }


def species_column(table: CaseTable) -> str | None:
    """The column by which to split a line list of dogs and other animals, if its dogs would then be recognised."""
    if file_words(table) & (HUMAN | BITE | CLINIC) or _columns_on_patients(table):
        return None
    for note in with_code(table.notes, "species_together"):
        dogs = [word.lower() for word in cast(list[str], note.details["species"]) if names_dog(word)]
        if len(set(dogs)) == 1 and dogs[0] in DOG:
            return str(note.details["column"])
    return None


def meanings_of(*tables: CaseTable, told: Mapping[str, str] | None = None) -> Meanings:
    """One for each of `columns_of`. `told` has the user's own, by the name of a column or of a whole file."""
    columns = columns_of(*tables)
    meanings = {label: by_name(column.name, column.table) for label, column in columns.items()}
    for name, role in (told or {}).items():
        meanings |= {label: _as_told(label, columns[label], role) for label in _named(name, columns)}
    for rule in _RULES:
        changes = rule(meanings, columns)
        meanings |= {label: meaning for label, meaning in changes.items() if not meanings[label].is_told}
    return meanings | _imports_of_nothing(meanings, columns) | _counted_once(meanings, columns)


def with_role(meanings: Meanings, *roles: str | None) -> list[str]:
    return [label for label, meaning in meanings.items() if meaning.role in roles]


def _named(name: str, columns: Mapping[str, Column]) -> list[str]:
    if series_name(name) in columns:
        return [series_name(name)]
    if of_file := [label for label, column in columns.items() if Path(column.table.source).name == Path(name).name]:
        return of_file
    raise InputError(f"--column: no series is called '{name}'. {suggestion(name, columns)}")


def _as_told(label: str, column: Column, role: str) -> Meaning:
    check_name(role, [*ROLES, IGNORE], "meaning", "--column")
    if role == IGNORE:
        return Meaning(None, "you said so", is_told=True)
    if np.isnan(column.values).all() or np.nanmin(column.values) < 0:
        raise InputError(f"--column: '{label}' is empty or has negative values, so it cannot be {ROLES[role]}.")
    if role in FLOWS and not is_count(column.values):
        raise InputError(f"--column: '{label}' does not hold whole counts, so it cannot be {ROLES[role]}.")
    if role not in SHARES:
        return Meaning(role, ROLES[role], is_told=True)
    if np.nanmedian(column.values) > 100:
        raise InputError(f"--column: '{label}' is too large for {ROLES[role]}. Divide its doses by the dogs.")
    return replace(as_share(role, column.table, column.name), is_told=True)


def _head_counts(meanings: Meanings, columns: Mapping[str, Column]) -> Meanings:
    """Plain `dogs` that are far above another column of rabid dogs."""
    of_dogs, found = with_role(meanings, "dog_onset"), {}
    for label in (label for label in of_dogs if len(of_dogs) > 1 and columns[label].words <= DOG | FILLER):
        cases = min(np.nanmax(columns[other].values) for other in of_dogs if other != label)
        values = columns[label].values[~np.isnan(columns[label].values)]
        if (
            values.min() > max(_FEWEST_DOGS, _TIMES_THE_CASES * cases)
            and (abs(np.diff(np.log(values))) < _STEADY).all()
        ):
            found[label] = Meaning("dogs", ROLES["dogs"])
    return found


def _totals(meanings: Meanings, columns: Mapping[str, Column]) -> Meanings:
    """A total is left out if one of its parts is used."""
    found = {}
    for label, column in columns.items():
        for note in with_code(column.table.notes, "total_series"):
            parts = set(map(series_name, cast(list[str], note.details.get("parts", ()))))
            of_parts = [other for other, part in columns.items() if part.table is column.table and part.name in parts]
            if series_name(note.details["column"]) == column.name and any(meanings[part].role for part in of_parts):
                found[label] = Meaning(None, "it is the total of other columns")
    return found


def _columns_on_patients(table: CaseTable) -> list[str]:
    notes = with_code(table.notes, "line_list")
    return [name for note in notes for name in cast(list[str], note.details.get("of_patients", ()))]


def _rows_of_patients(meanings: Meanings, columns: Mapping[str, Column]) -> Meanings:
    """The rows of a line list have no name of their own, so its other columns must not speak of bitten people."""
    found = {}
    for label in with_role(meanings, "dog_onset"):
        if signs := _columns_on_patients(columns[label].table):
            found[label] = Meaning(OPEN, f"the file has {listed(map(repr, signs))}, so its rows may be patients")
    return found


def _whose_deaths(meanings: Meanings, columns: Mapping[str, Column]) -> Meanings:
    """Plain `deaths` beside plain `cases` are of the same host, whichever that is. So are those of a row's species."""
    found = {}
    for label in with_role(meanings, "human_death"):
        table, words = columns[label].table, columns[label].words
        if words & HUMAN or not words & DEATH or file_words(table) & HUMAN:
            continue
        of_no_host = [
            other
            for other in with_role(meanings, "dog_onset")
            if columns[other].table is table and not (columns[other].words | file_words(table)) & DOG
        ]
        lists_animals = any(note.details.get("of_animals") for note in with_code(table.notes, "text_columns"))
        if of_no_host or lists_animals:
            found[label] = Meaning(OPEN, "it may count people, or animals")
        if not lists_animals:
            found |= dict.fromkeys(of_no_host, Meaning(OPEN, f"beside '{label}', it may count people, or animals"))
    return found


def _by_species_of_something_else(meanings: Meanings, columns: Mapping[str, Column]) -> Meanings:
    """Bites and vaccinations are tabulated by species too. And more people are bitten than dogs are found rabid."""
    found = {}
    rabid_dogs = sum(np.nansum(columns[label].values) for label in with_role(meanings, "dog_onset"))
    for label in with_role(meanings, "dog_onset", "human_death", *_BY_SPECIES):
        column = columns[label]
        if column.words & (PROVEN | DEATH | {"rabies"}):
            continue
        other_topics = BITE | CLINIC if column.words & {"case", "cases"} else BITE | CLINIC | VACCINATION
        if topics := sorted(file_words(column.table) & other_topics):
            found[label] = Meaning(OPEN, f"the file's name has '{topics[0]}', so it may not count cases of rabies")
        elif column.words <= HUMAN | FILLER and column.words & HUMAN and 0 < rabid_dogs < np.nansum(column.values):
            found[label] = Meaning(OPEN, "it outnumbers the rabid dogs, so it may count bites and not deaths")
    return found


def _proven_elsewhere(meanings: Meanings, columns: Mapping[str, Column]) -> Meanings:
    """Where another column says that it counts the confirmed ones, plain `cases` or `dogs` may be the suspects."""
    found = {}
    for label in (label for label in with_role(meanings, "dog_onset") if not columns[label].words & PROVEN):
        for other in with_role(meanings, None):
            column = columns[other]
            is_unplaced = meanings[other].may_be_counts and column.table is columns[label].table
            if is_unplaced and column.words & PROVEN and is_count(column.values):
                found[label] = Meaning(OPEN, f"it or '{other}' may count the rabid dogs")
                found[other] = Meaning(OPEN, f"it or '{label}' may count the rabid dogs")
    return found


def _unknown_subsets(meanings: Meanings, columns: Mapping[str, Column]) -> Meanings:
    """The user had these rows counted for a purpose."""
    found = {}
    for label in with_role(meanings, None):
        table, name = columns[label]
        if any(note.details["series"] == name for note in with_code(table.notes, "subset_counted")):
            found[label] = Meaning(OPEN, "its name does not say what those rows are")
    return found


def _rivals(meanings: Meanings, columns: Mapping[str, Column]) -> Meanings:
    """Two columns for one role. If the user has given it to one, the other is left out."""
    found = {}
    for role in ROLES:
        rivals = with_role(meanings, role)
        told = [label for label in rivals if meanings[label].is_told]
        are_districts = role in SHARES and not any(columns[label].words & VACCINATION for label in rivals)
        if len(rivals) < 2 or role in _BY_SPECIES or (are_districts and not told):
            continue
        if len(told) > 1 and (role not in SHARES or len({id(columns[label].table) for label in told}) > 1):
            raise InputError(
                f"--column: {listed(map(repr, told))} cannot both be {ROLES[role]}. Add them up, or ignore one."
            )
        for label in rivals:
            others = listed(repr(other) for other in told or rivals if other != label)
            if told:
                found[label] = Meaning(None, f"{others} stands for {ROLES[role]}", may_be_counts=role in FLOWS)
            else:
                found[label] = Meaning(OPEN, f"it or {others} may be {ROLES[role]}")
    return found


def _nothing_known(meanings: Meanings, columns: Mapping[str, Column]) -> Meanings:
    """A file was given for a purpose. If none of its columns is recognised, or no counts in any, they are asked."""
    found, has_counts = {}, bool(with_role(meanings, *FLOWS, OPEN))
    for table in {id(column.table): column.table for column in columns.values()}.values():
        labels = [label for label, column in columns.items() if column.table is table]
        is_known = any(meanings[label].role or meanings[label].is_told for label in labels)
        for label in labels if not (is_known and has_counts) else ():
            values = columns[label].values
            could_be_used = is_count(values) or (has_counts and not np.isnan(values).all())
            if meanings[label].role is None and could_be_used:
                found[label] = Meaning(OPEN, "its name is not one that is recognised")
    return found


_RULES = (
    _head_counts,
    _totals,
    _rows_of_patients,
    _whose_deaths,
    _by_species_of_something_else,
    _proven_elsewhere,
    _unknown_subsets,
    _rivals,
    _nothing_known,
)


def _imports_of_nothing(meanings: Meanings, columns: Mapping[str, Column]) -> Meanings:
    """Imports are a part of the rabid dogs, so another column must count all of those."""
    found = {}
    totals = [columns[label] for label in with_role(meanings, "dog_onset")]
    for label in with_role(meanings, "dog_import"):
        imported, total = columns[label], next(iter(totals), None)
        if total is None:
            fault = "no column counts all the rabid dogs, of which imports are a part"
        elif total.words & _LOCAL or (total.table is imported.table and np.any(imported.values > total.values)):
            fault = f"'{total.name}' must count all the rabid dogs, with the imports added in"
        else:
            continue
        if not meanings[label].is_told:
            found[label] = Meaning(OPEN, fault)
        elif total is not None or not with_role(meanings, OPEN):
            raise InputError(f"--column: '{label}' cannot be the known imports, since {fault}. Add such a column.")
    return found


def _counted_once(meanings: Meanings, columns: Mapping[str, Column]) -> Meanings:
    """Leave out what another column already accounts for."""
    first = {role: labels[0] for role in ROLES if (labels := with_role(meanings, role))}
    found = _parts_of_patients(first, columns) if "patients" in first else {}
    if "triage" in first and "patients" not in first and not with_role(meanings, OPEN):
        found[first["triage"]] = Meaning(None, "it looks like a result of triage, but no column counts all patients")
    if "immune" in first:
        accounted = Meaning(None, f"'{first['immune']}' already accounts for vaccination")
        found |= dict.fromkeys(with_role(meanings, "coverage"), accounted)
    if "dogs" in first and "people" in first:
        found[first["people"]] = Meaning(None, f"'{first['dogs']}' gives the number of dogs")
    wild = sorted(with_role(meanings, "wild_onset"), key=lambda label: -np.nansum(columns[label].values))
    for label in wild[1:]:
        found[label] = Meaning(None, f"the model has one wild host, and '{wild[0]}' has more cases", may_be_counts=True)
    return found


def _parts_of_patients(first: Mapping[str, str], columns: Mapping[str, Column]) -> Meanings:
    """Nobody may be counted twice."""
    patients, rabid, healthy = first["patients"], first.get("human_exposure"), first.get("healthy_prophylaxis")
    if rabid and healthy:
        return {patients: Meaning(None, f"'{rabid}' and '{healthy}' already count these people")}
    found = {healthy: Meaning(None, f"'{patients}' already counts these people")} if healthy else {}
    everyone = columns[patients].values
    if rabid and "triage" not in first:
        exposed = columns[rabid].values
        if len(exposed) == len(everyone) and not np.any(exposed > everyone):
            found[rabid] = Meaning("triage", f"those of '{patients}' who were bitten by a rabid dog")
    return found
