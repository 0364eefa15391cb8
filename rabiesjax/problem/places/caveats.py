"""What is doubtful in the counts and the recipes of many places, before anything is fitted."""

from collections.abc import Iterator

import numpy as np

from rabiesjax.base.notices import Notice
from rabiesjax.cases.read.messages import first_few
from rabiesjax.problem.caveats import caveats, data_warnings
from rabiesjax.problem.places.places import Places
from rabiesjax.problem.places.tables import doubts_by_place

_FEW_REPORTS = 20
"""In a typical place. Against chains, the normal approximation failed with 6 and held with 28."""


def place_caveats(places: Places) -> Iterator[Notice]:
    """Each doubt once, with the places that it concerns."""
    problems = zip(places.names, places.problems, strict=True)
    yield from doubts_by_place({name: [*data_warnings(problem), *caveats(problem)] for name, problem in problems})
    if lapsed := places.lapsed:
        text = (
            f"There is no count in the last year for {first_few(lapsed)}. What is said of such a place today rests on "
            "the model alone, and does not show that it is free of rabies."
        )
        yield Notice("places_lapsed", text, places=lapsed)


def few_counts(places: Places, series: str) -> Iterator[Notice]:
    """For a fit whose intervals are normal approximations."""
    reports = float(np.median(np.nansum(places.counts(series), axis=1)))
    if reports < _FEW_REPORTS:
        text = (
            f"The typical place has only {reports:g} reports. With so few, a fit's intervals have been found a third "
            "too narrow. Use `sample`."
        )
        yield Notice("places_with_few_counts", text, reports=reports)
