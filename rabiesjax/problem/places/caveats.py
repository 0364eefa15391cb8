"""What is doubtful in the counts and the recipes of many places, before anything is fitted."""

from collections.abc import Iterator

from rabiesjax.base.notices import Notice
from rabiesjax.cases.read.messages import first_few
from rabiesjax.problem.caveats import caveats, data_warnings
from rabiesjax.problem.places.places import Places
from rabiesjax.problem.places.tables import doubts_by_place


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
