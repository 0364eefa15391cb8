"""Meanings that a column's name allows, but that the user's answers and the size of its values put in doubt."""

from collections.abc import Mapping

import numpy as np

from rabiesjax.base.questions import Range, people_per_dog
from rabiesjax.problem.drafting.column_names import HUMAN, OPEN, Meaning
from rabiesjax.problem.drafting.draft import Draft
from rabiesjax.problem.field import UNUSUAL_SHARE

_MOST_DOGS = 2_000_000
"""A plain `population` above this is of people, since few who count dogs have so many."""


def reopen_by_size(draft: Draft, answers: Mapping[str, Range], region: str | None) -> list[str]:
    """Leave those columns open, unless the user has said what they are. Gives their names."""
    found = _plain_population(draft, answers, region) | _too_many_rabid(draft, answers, region)
    found = {name: meaning for name, meaning in found.items() if not draft.meanings[name].is_told}
    draft.meanings |= found
    return list(found)


def _plain_population(draft: Draft, answers: Mapping[str, Range], region: str | None) -> dict[str, Meaning]:
    """Whoever gives the dogs, or the people for each, takes the column for people."""
    if region or answers.keys() & {"dogs", "people_per_dog"}:
        return {}
    return {
        name: Meaning(OPEN, "it may be the number of people, or of dogs")
        for name in draft.with_role("people")
        if not draft.columns[name].words & HUMAN and np.nanmax(draft.values(name)) < _MOST_DOGS
    }


def _too_many_rabid(draft: Draft, answers: Mapping[str, Range], region: str | None) -> dict[str, Meaning]:
    """So many are more likely to be dogs that bit, or that were vaccinated. Or else the number of dogs has slipped."""
    dogs, found = _most_dogs(draft, answers, region), {}
    for name in draft.with_role("dog_onset"):
        table, values = draft.columns[name].table, draft.values(name)
        years = np.sum((table.ends - table.times)[~np.isnan(values)])
        if dogs and table.calendar and (share := np.nansum(values) / years / dogs) > UNUSUAL_SHARE:
            reason = f"it comes to {share:.0%} of your {dogs:,.0f} dogs a year, and about 1% become rabid"
            found[name] = Meaning(OPEN, reason)
    return found


def _most_dogs(draft: Draft, answers: Mapping[str, Range], region: str | None) -> float | None:
    columns = ((role, draft.values(name)) for role in ("dogs", "people") for name in draft.with_role(role))
    largest = {role: float(np.nanmax(values)) for role, values in columns}
    largest |= {name: known.high for name, known in answers.items()}
    if "dogs" in largest:
        return largest["dogs"]
    ratio = answers.get("people_per_dog") or people_per_dog(region).range
    return largest["people"] / ratio.low if "people" in largest else None
