"""Outbreaks of dog rabies, dog by dog, in plain Python. Nothing here comes from rabiesjax, not even the incubation."""

import heapq
import math
from typing import NamedTuple

import numpy as np

# Times are in years. Serial intervals are the log-normal that Ferguson, Hampson et al. (2025) fitted to their tracing.
_LOG_MEDIAN, _LOG_SPREAD = 2.862 - math.log(365.25), 0.950
_INFECTIOUS_PERIOD = 3.1 / 365.25
_PAST_YEARS = 3  # Fewer than one interval in 100,000 is longer.


class District(NamedTuple):
    r0: float = 1.2
    imports: float = 10.0
    reporting: float = 0.5
    last_immune: float = 0.35
    """Immunity rises evenly from 0 to this over the second half of the counts, and stays there."""
    months: int = 120
    dogs: float = 50_000
    saturation: float = 9e-4
    initial_cases: float = 100.0

    def immune(self, months: int) -> np.ndarray:
        return np.interp(np.arange(months), [self.months / 2, self.months - 1], [0, self.last_immune])


class Outbreak(NamedTuple):
    reported: np.ndarray
    infected: np.ndarray
    """Incubating or rabid, at the end of each month."""


class _Case(NamedTuple):
    onset: float
    infected: float


def outbreak(district: District, months: int, random: np.random.Generator) -> Outbreak:
    """A branching process, dog by dog, in order of onset. Dogs that die are replaced at once.

    Only those infected that will live to be rabid are followed, as only they could be traced.
    """
    coming = _from_outside(district, months / 12, random)
    heapq.heapify(coming)
    deaths: list[float] = []  # of the dogs that are rabid now
    onsets, infected = np.zeros(months, int), np.zeros(months, int)
    for month, immune in enumerate(district.immune(months).tolist()):
        month_end = (month + 1) / 12
        while coming and coming[0].onset < month_end:
            now = heapq.heappop(coming).onset
            onsets[month] += 1
            deaths = [death for death in deaths if death > now]
            susceptible = (1 - immune) * max(0.0, 1 - (len(coming) + len(deaths)) / district.dogs)
            crowding = 1 + len(deaths) / (district.saturation * district.dogs)
            lifetimes = random.exponential()  # its time as a rabid dog, over the mean
            deaths.append(now + lifetimes * _INFECTIOUS_PERIOD)
            offspring = random.poisson(district.r0 * lifetimes * susceptible / crowding)
            for interval in random.lognormal(_LOG_MEDIAN, _LOG_SPREAD, offspring).tolist():
                heapq.heappush(coming, _Case(onset=now + interval, infected=now))
        incubating = sum(case.infected < month_end for case in coming)
        infected[month] = incubating + sum(death > month_end for death in deaths)
    return Outbreak(random.binomial(onsets, district.reporting), infected)


def _from_outside(district: District, years: float, random: np.random.Generator) -> list[_Case]:
    """The imports, and the cases that a steady past has left incubating at the start."""
    arrivals = random.uniform(0, years, random.poisson(district.imports * years))
    past = random.uniform(-_PAST_YEARS, 0, random.poisson(district.initial_cases * _PAST_YEARS))
    times = np.r_[arrivals, past]
    onsets = times + random.lognormal(_LOG_MEDIAN, _LOG_SPREAD, len(times))
    return [_Case(onset, time) for onset, time in zip(onsets.tolist(), times.tolist(), strict=True) if onset > 0]
