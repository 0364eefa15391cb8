"""Places whose names change within a file: by a slip of spelling, or since they were renamed, split or merged."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rabiesjax.base.notices import Notice
from rabiesjax.base.wording import listed
from rabiesjax.cases import CaseTable
from rabiesjax.cases.calendar import Floats
from rabiesjax.cases.names import (
    differ_in_number,
    folded_name,
    is_misspelling,
    is_part_of,
    look_the_same,
    near_pairs,
    titled_pairs,
)
from rabiesjax.cases.notes import doubt
from rabiesjax.cases.read.messages import first_few, quoted

# The cases that a place's own rate would have given in its silence, for the silence to be no accident. Outbreaks
# do come and go, so without a likeness of names it takes many more, from a place that reported in most periods.
_MISSED_BY_KIN = 5.0
_MISSED_BY_STRANGER = 20.0
_STEADY = 0.6  # the share of periods that counts as most
_NEARLY_ALL = 0.9
_RARE = 0.1  # of another spelling's cases, so that this one may be a slip
_LONG_NAME = 6  # Real names as long as this are seldom one letter apart.


@dataclass
class Record:
    """A place's cases in each period, with NaN for missing, and the stretch in which it was heard from."""

    cases: Floats

    @cached_property
    def heard(self) -> np.ndarray:
        """The periods with a count. Where none is missing, as in a line list, only those with a case."""
        return np.flatnonzero(~np.isnan(self.cases) if self.has_gaps else self.cases > 0)

    @cached_property
    def has_gaps(self) -> bool:
        return bool(np.isnan(self.cases).any())

    @cached_property
    def total(self) -> float:
        return float(np.nansum(self.cases))

    @property
    def length(self) -> int:
        return int(self.heard[-1] - self.heard[0]) + 1

    def is_silent(self, periods: int, among_kin: bool) -> bool:
        """Whether so many periods beyond its stretch are too many to be an accident."""
        is_steady = len(self.heard) >= max(2, _STEADY * self.length)
        if self.has_gaps:
            return periods > 0 and (among_kin or is_steady)
        missed = periods * (self.total - 1) / self.length
        if among_kin:
            return self.total >= _MISSED_BY_KIN and missed >= _MISSED_BY_KIN
        fills_the_rest = self.length >= _NEARLY_ALL * (len(self.cases) - periods)
        return is_steady and fills_the_rest and min(missed, self.total) >= _MISSED_BY_STRANGER


class Renaming(NamedTuple):
    joined: dict[str, list[str]]
    """The names that are one place, under the name that it keeps."""
    cut: dict[str, range]
    """For a place that ends as another begins, the periods in which it existed."""
    doubts: list[Notice]


def renaming(counts: Mapping[str, Floats], table: CaseTable, is_line_list: bool) -> Renaming:
    """`counts` has each place's cases in each of the table's periods.

    Names are joined only where their spelling and their times both say so. Other suspects are doubted.
    """
    # Last periods that no place has, as when they were left out as partial, are no gap in any one's record.
    reported = np.flatnonzero(~np.isnan(list(counts.values())).all(axis=0))
    stop = reported.max(initial=0) + 1
    records = {name: record for name, cases in counts.items() if (record := Record(cases[:stop])).heard.size}
    joined, doubts = _same_places(records, table, is_line_list)
    taken = {name for names in joined.values() for name in names}
    rest = {name: record for name, record in records.items() if name not in taken}
    cut, handover_doubts = _handovers(rest, table)
    return Renaming(joined, cut, doubts + handover_doubts)


def _same_places(
    records: Mapping[str, Record], table: CaseTable, is_line_list: bool
) -> tuple[dict[str, list[str]], list[Notice]]:
    """The groups of names that are one place, with a doubt for each group and one for the pairs that only may be."""
    links, suspects = [], []
    for pair in [*near_pairs(list(records)), *titled_pairs(list(records))]:
        if _are_one(*pair, records, is_line_list):
            links.append(pair)
        elif _may_be_one(*pair, records, is_line_list):
            suspects.append(pair)
    links += [pair for pair in _successions(records, among_kin=True) if _are_kin(*pair)]
    joined = {_kept_name(names, records): names for names in _connected(list(records), links)}
    doubts = [_joined_doubt(kept, names, records, table) for kept, names in joined.items()]

    for names in joined.values():
        suspects = [pair for pair in suspects if not set(pair) <= set(names)]
    if suspects:
        each = first_few(f"{quoted(name)} and {quoted(other)}" for name, other in suspects)
        text = (
            f"some names are nearly alike, and were read as different places: {each}. If two are one, spell them alike."
        )
        doubts.append(doubt("lookalike_places", text, places=[name for pair in suspects for name in pair]))
    return joined, doubts


def _handovers(records: Mapping[str, Record], table: CaseTable) -> tuple[dict[str, range], list[Notice]]:
    """Where a place ends as one with an unlike name begins, the periods in which each existed, and a doubt."""
    handovers = list(_successions(records, among_kin=False))
    if not handovers:
        return {}, []
    ended = list(dict.fromkeys(old for old, _ in handovers))
    begun = list(dict.fromkeys(new for _, new in handovers))
    cut = {}
    for name in (*ended, *begun):
        heard = records[name].heard
        start = heard[0] if name in begun else 0
        stop = heard[-1] + 1 if name in ended else len(table.times)
        cut[name] = range(start, stop)
    text = (
        f"{first_few(_stretch(name, records[name], table) for name in ended)} ends as "
        f"{first_few(_stretch(name, records[name], table) for name in begun)} begins. Outside those times their "
        "counts were taken as missing, not as zero. If a place was renamed, split or merged, its dogs are counted "
        "twice: add up its parts under one name."
    )
    return cut, [doubt("places_succeed", text, ended=ended, begun=begun)]


def _are_kin(name: str, other: str) -> bool:
    return is_part_of(name, other) or is_part_of(other, name) or is_misspelling(name, other)


def _are_one(name: str, other: str, records: Mapping[str, Record], is_line_list: bool) -> bool:
    first, second = records[name], records[other]
    if folded_name(name) == folded_name(other):
        # Two different accents on one letter can be two names, as they often are in Vietnamese.
        if is_line_list:
            return name.isascii() or other.isascii()
        return not np.any((first.cases > 0) & (second.cases > 0))
    if differ_in_number(name, other) or not (first.has_gaps and second.has_gaps):
        return False
    both = np.sort(np.r_[first.heard, second.heard])
    return len(both) > 2 and bool((np.diff(both) == 1).all())  # Each fills just the periods that the other lacks.


def _may_be_one(name: str, other: str, records: Mapping[str, Record], is_line_list: bool) -> bool:
    if look_the_same(name, other):
        return True
    rare, usual = sorted((records[name], records[other]), key=lambda record: len(record.heard))
    if rare.has_gaps and usual.has_gaps:
        is_in_turn = not np.intersect1d(rare.heard, usual.heard).size
        heard = np.r_[rare.heard, usual.heard]
        is_nearly_full = len(heard) >= _NEARLY_ALL * (np.ptp(heard) + 1)
        return is_in_turn and (is_nearly_full or not differ_in_number(name, other))
    # In a line list, one place's spellings can alternate throughout, while numbered places are ordinary.
    is_rare = rare.total <= _RARE * usual.total
    is_long = min(len(name), len(other)) >= _LONG_NAME
    return is_line_list and not differ_in_number(name, other) and (is_rare or is_long)


def _successions(records: Mapping[str, Record], among_kin: bool) -> Iterator[tuple[str, str]]:
    """The pairs of which the first falls silent for good about when the second is first heard from."""
    ending, beginning = [], []
    for name, record in records.items():
        if record.is_silent(len(record.cases) - 1 - record.heard[-1], among_kin):
            ending.append(name)
        if record.is_silent(record.heard[0], among_kin):
            beginning.append(name)
    for old in ending:
        for new in beginning:
            before, after = records[old], records[new]
            gap = after.heard[0] - before.heard[-1]
            if before.has_gaps and after.has_gaps and not among_kin:
                meets = gap == 1
            else:
                # Cases are some periods apart, and the change can come within a period.
                usual_wait = max(before.length / len(before.heard), after.length / len(after.heard))
                meets = int(before.has_gaps) <= gap <= (4 if among_kin else 2) * usual_wait
            if old != new and meets:
                yield old, new


def _connected(names: list[str], links: list[tuple[str, str]]) -> list[list[str]]:
    """The groups of several names that the links tie together."""
    if not links:
        return []
    sides = np.array([[names.index(name) for name in pair] for pair in links]).T
    graph = sparse.coo_array((np.ones(len(links)), tuple(sides)), shape=(len(names), len(names)))
    _, labels = sparse.csgraph.connected_components(graph, directed=False)
    return [[names[i] for i in np.flatnonzero(labels == label)] for label in np.flatnonzero(np.bincount(labels) > 1)]


def _kept_name(names: list[str], records: Mapping[str, Record]) -> str:
    """The name of the whole rather than of a part, and then the spelling that is used for longest."""
    return min(names, key=lambda name: (len(folded_name(name).split()), -len(records[name].heard)))


def _stretch(name: str, record: Record, table: CaseTable) -> str:
    return (
        f"{quoted(name)} ({table.label(table.times[record.heard[0]])} to {table.label(table.times[record.heard[-1]])})"
    )


def _joined_doubt(kept: str, names: list[str], records: Mapping[str, Record], table: CaseTable) -> Notice:
    text = (
        f"{listed(_stretch(name, records[name], table) for name in names)} seem to be one place that was respelt, "
        f"split or merged. They were added up as {quoted(kept)}. If they are not, give them unlike names."
    )
    return doubt("places_joined", text, place=kept, places=names)
