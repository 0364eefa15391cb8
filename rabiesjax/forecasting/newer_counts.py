"""Taking newer counts into a fit, without a refit."""

import dataclasses
from collections.abc import Sequence
from typing import cast

from rabiesjax.base.errors import InputError
from rabiesjax.base.notices import Notice, with_code
from rabiesjax.cases.read.messages import first_few
from rabiesjax.cases.table import series_name
from rabiesjax.problem.newer.counts import with_newer_counts, with_newer_files
from rabiesjax.problem.newer.files import EVERYWHERE, NewerFile
from rabiesjax.problem.newer.overlap import Overlap
from rabiesjax.problem.places.places import Places
from rabiesjax.problem.places.tables import aligned, doubts_by_place, positions


def with_newer(
    places: Places, files: Sequence[NewerFile], overlap: Overlap | None = None
) -> tuple[Places, list[Notice]]:
    """The places with the files' counts added, and the doubts about those.

    A place that the files lack has no newer counts, which is not the same as no cases.
    """
    if not places.are_many:  # Each of its series may have a table of its own.
        problem, doubts = with_newer_counts(places.template, *files, overlap=overlap)
        return Places.of(problem), doubts
    files = [_by_fitted_names(file, places) for file in files]
    updated = with_newer_files(dict(zip(places.names, places.problems, strict=True)), files, overlap)
    given = {place for file in files for place in file.tables}
    doubts_of_places = {name: doubts for name, doubts in updated.doubts.items() if name in given or doubts}
    warnings = [*doubts_by_place(doubts_of_places), *updated.warnings]
    if given != {EVERYWHERE} and (absent := [name for name in places.names if name not in given]):
        text = f"There is no newer row for {first_few(absent)}. The counts there are taken as missing, not as zero."
        warnings.append(Notice("places_absent", text, places=len(absent), names=absent))
    first_updated = updated.problems[next((name for name in places.names if name in given), places.names[0])]
    template = places.template.replace(vary=first_updated.vary, free=places.template.free)
    tables = aligned({name: problem.data for name, problem in updated.problems.items()})
    return dataclasses.replace(places, template=template).with_tables(tables), warnings


def _by_fitted_names(file: NewerFile, places: Places) -> NewerFile:
    """A total that the fit left out is left out again, though a few periods are too few to show what it is."""
    if EVERYWHERE in file.tables:
        return file
    notes = with_code(places.template.data.notes, "total_place")
    totals = {series_name(name) for note in notes for name in cast(list[str], note.details["places"])}
    kept = [name for name in file.tables if series_name(name) not in totals]
    names = [places.names[position] for position in positions(kept, places.names, "the fit")]
    if not names or len(set(names)) < len(names):
        raise InputError(
            f"{file.first.source} must have each place of the fit under one name. Check its '{places.column}'."
        )
    return file._replace(tables={name: file.tables[given] for name, given in zip(names, kept, strict=True)})
