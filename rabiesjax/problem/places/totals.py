"""Rows of a file of places that are no place: those that add up others, and those whose place is not known.

A row is a total if its name says so, or if it equals the sum of some other rows too often for coincidence. The
evidence is counted in bits: minus log2 of the probability that the counts would agree by accident. Searching among
many sets of rows makes an accident likelier, so each way of choosing the set has a price in bits.
"""

import re
from collections.abc import Iterator, Mapping

import numpy as np
import scipy

from rabiesjax.base.notices import Notice
from rabiesjax.cases.calendar import Floats, Integers
from rabiesjax.cases.names import stands_for_no_place
from rabiesjax.cases.notes import doubt
from rabiesjax.cases.read.cell.words import is_total
from rabiesjax.cases.read.messages import first_few, quoted

_WHOLE = re.compile(r"all( \w+s)?|national( total)?|nationwide|countrywide", re.IGNORECASE)
_EVIDENCE = 8.0  # bits, for one guess at the parts: a match that comes by accident once in 250 tries
_MOSTLY = 0.75  # of a total's periods must match, since totals are typed in too
_MISMATCH = 2  # bits, against a total, for each period that does not match
# A row is doubted if it stays near the sum of all others: within a share of its cases, or of their Poisson standard
# deviations, over enough periods. Looser limits would catch more mistyped totals, and doubt more large places.
_CLOSE = 0.05
_CLOSE_DEVIATIONS = 0.3
_FEWEST_PERIODS = 4


def is_no_place(name: str, among: list[str]) -> bool:
    """Whether its name alone says so."""
    return is_total(name) or _WHOLE.fullmatch(name) is not None or stands_for_no_place(name, among)


def not_places(counts: Mapping[str, Floats]) -> tuple[list[str], list[Notice]]:
    """The names to leave out, and why. `counts` has each one's cases in each period, with NaN for missing."""
    names, cases = list(counts), np.nan_to_num(np.array(list(counts.values())))
    unknown = [name for name in names if stands_for_no_place(name, names)]
    totals = {name: "is named as a total" for name in names if is_no_place(name, names) and name not in unknown}
    doubts = []
    # Smaller sums go first, so that a country's row is compared with its districts and not with their regions too.
    for row in np.argsort(cases.sum(axis=1), kind="stable"):
        if (name := names[row]) in totals or name in unknown:
            continue
        others = np.array([i for i, other in enumerate(names) if i != row and other not in totals], dtype=np.int64)
        known = ~np.isnan(counts[name])
        located = np.array([names[i] not in unknown for i in others], dtype=bool)
        if (parts := _parts(cases[:, known], row, others, located)) is not None:
            totals[name] = f"adds up {first_few(names[i] for i in parts)}"
        elif _is_near_sum(cases[row, known], cases[others][:, known]):
            text = f"the counts of {quoted(name)} stay close to the sum of all the others, and it was kept as a place."
            doubts.append(doubt("place_near_total", f"{text} If it is their total, delete its rows.", places=[name]))
    if totals:
        each = first_few(f"{quoted(name)} {why}" for name, why in totals.items())
        doubts.append(doubt("total_place", f"totals are no places, and were left out: {each}.", places=list(totals)))
    if unknown:
        lost = float(sum(np.nansum(counts[name]) for name in unknown))
        text = (
            f"{first_few(map(quoted, unknown))} stands for no place, and was left out with its {lost:,.0f} cases. If "
            "they are many, the share reported in the places is lower than in the whole."
        )
        doubts.append(doubt("unknown_place", text, places=unknown, cases=lost))
    return [*totals, *unknown], doubts


def _parts(cases: Floats, row: int, others: Integers, located: np.ndarray) -> Integers | None:
    """The rows that this one is the sum of, if the match is too good for coincidence."""
    total = cases[row]
    for parts, price in _guesses(cases, row, others, located):
        if np.count_nonzero(cases[parts].any(axis=1)) < 2:
            continue  # A row that equals just one other is no sum.
        sums = cases[parts].sum(axis=0)
        same = sums == total
        has_cases = (sums > 0) | (total > 0)
        share_needed = _MOSTLY if price == 0 else 1  # A set that was searched for must match in every period.
        if same[has_cases].mean() < share_needed:
            continue
        if _evidence(total[same]) - _MISMATCH * np.count_nonzero(~same) >= _EVIDENCE + price:
            return parts
    return None


def _evidence(total: Floats) -> float:
    """In bits. Two Poisson counts of about n are equal once in some 1 + 2.5 sqrt(n) tries."""
    return float(np.log2(1 + 2.5 * np.sqrt(np.abs(total))).sum())


def _guesses(cases: Floats, row: int, others: Integers, located: np.ndarray) -> Iterator[tuple[Integers, float]]:
    """Sets of rows that may be its parts, each with the bits that searching for such a set uses up."""
    total, sizes = cases[row], cases.sum(axis=1)
    if _evidence(total) < _EVIDENCE:
        return
    if sizes[others[located]].sum() < 2 * sizes[row]:  # A grand total, with or without the rows of no known place.
        yield others, 0
        yield others[located], 0
    for neighbours in (others[others > row], others[others < row][::-1]):  # A subtotal heads or closes its rows.
        reached = np.flatnonzero(np.cumsum(sizes[neighbours]) == sizes[row])
        if reached.size:
            yield np.sort(neighbours[: reached[0] + 1]), np.log2(2 * len(cases))
    # Parts that lie anywhere in the file: bounded least squares gives each of them a weight near 1.
    smaller = others[(cases[others] <= total).all(axis=1) & (sizes[others] > 0)]
    if 1 < len(smaller) <= len(total) and sizes[smaller].sum() >= sizes[row]:
        weights = scipy.optimize.lsq_linear(cases[smaller].T, total, bounds=(0, 1), method="bvls").x
        parts = smaller[weights > 0.5]
        yield parts, (1 + len(parts)) * np.log2(len(cases))


def _is_near_sum(total: Floats, others: Floats) -> bool:
    """Closer than the scatter of counts would allow a place that is merely as large as all the rest."""
    if len(others) < 2 or np.count_nonzero(total) < _FEWEST_PERIODS:
        return False
    gaps = np.abs(others.sum(axis=0) - total)
    return bool(gaps.sum() <= max(_CLOSE * total.sum(), _CLOSE_DEVIATIONS * np.sqrt(np.abs(total)).sum()))
