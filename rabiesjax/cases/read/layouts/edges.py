"""The first and the last period of a line list, which its records may cover only in part."""

import datetime as dt
from typing import NamedTuple

import numpy as np

from rabiesjax.cases import calendar as cal
from rabiesjax.cases.calendar import PERIODS, Integers
from rabiesjax.cases.read.options import ReadOptions
from rabiesjax.cases.read.timing.axis import NO_TIME, Times
from rabiesjax.cases.read.timing.span import end_day, last_days, start_day

_NEAREST = 20  # The days with events that show how often they came near one end.


class Edge(NamedTuple):
    """One end of the records that falls well inside a period.

    Attributes:
        option: "start" or "end".
        day: Where the records stop.
        limit: Where the period does.
        certain: Whether the user gave that day, or events were too frequent for so long a silence to be an accident.
    """

    option: str
    day: dt.date
    limit: dt.date
    certain: bool


def open_edges(times: Times, first_day: int, last_day: int, days: float, options: ReadOptions) -> list[Edge]:
    """The ends at which the records stop short of `first_day` or `last_day`. A period is so many `days` long."""
    dated = times.kinds != NO_TIME
    begins, ends = np.unique(times.values[dated]), np.unique(last_days(times)[dated])
    kind = PERIODS[np.bincount(times.kinds[dated]).argmax()]
    unit = cal.DAYS_IN.get(kind) or cal.MONTHS_IN[kind] * cal.DAYS_IN["month"]
    edges = []
    for name, limit, inwards in (("start", first_day, begins), ("end", last_day, ends[::-1])):
        given = getattr(options, name) is not None
        day = int(inwards[0])
        if given:
            day = start_day(options) if name == "start" else end_day(options)
        silence = abs(limit - day)
        if silence < 0.1 * days or (kind == "week" and silence < 7):
            continue
        distances = np.round(np.abs(inwards[: _NEAREST + 1] - day) / unit).astype(np.int64)
        certain = given or _probability_of_silence(distances, round(silence / unit), by_day=kind == "day") < 0.02
        if certain or (days > 100 and silence > days / 3):
            edges.append(Edge(name, dt.date.fromordinal(day), dt.date.fromordinal(limit), certain))
    return edges


def _probability_of_silence(distances: Integers, silence: int, by_day: bool) -> float:
    """The beta-binomial probability of no event for `silence` days or months, beside events at these `distances`."""
    busy, watched = len(distances) - 1, distances[-1]
    if not by_day and busy == watched > 1:
        return 0.0  # A row for every month is a report, and no coincidence.
    if busy < 5:
        return 1.0
    more = np.arange(silence)
    return float(np.prod((watched - busy + 1 + more) / (watched + 2 + more)))
