"""A district of individual dogs on a map, in plain Python. Nothing here comes from rabiesjax.

Dogs sit on a square lattice, whose blocks are villages. A rabid dog bites mostly its neighbours, and a bite is wasted
on a dog that is immune, already infected, or dead and not yet replaced. A village that has lately seen rabies ties up
or kills suspects sooner. Campaigns reach villages unevenly, and miss some.
"""

import heapq
import math
from typing import NamedTuple

import numpy as np

# Times are in years. Serial intervals are the log-normal that Ferguson, Hampson et al. (2025) fitted to their tracing.
_LOG_MEDIAN, _LOG_SPREAD = 2.862 - math.log(365.25), 0.950
_INFECTIOUS_PERIOD = 3.1 / 365.25
_BITE_SHAPE = 1.33  # of the negative binomial number of bites (Hampson et al. 2009)
_VILLAGE_SIDE = 25  # in dogs
_NEAR, _FAR, _FAR_SHARE = 4.0, 40.0, 0.15  # the spreads of a bite's distance, in dogs, and the share that go far
_MEMORY = 60 / 365.25  # how long a village stays alert
_REPLACEMENT, _IMMUNITY = 1.0, 1.2  # mean times: until a dead dog is replaced, and until a vaccinated one is not immune
_UNEVENNESS = 8  # the sum of the two shapes of the beta from which a village's coverage is drawn
_MISSED = 0.15  # the share of villages that a routine campaign does not reach


class District(NamedTuple):
    dogs: int
    people_per_dog: float
    r0: float
    imports: float
    reporting: float
    coverage: float
    """Of the routine campaigns, as a mean over all villages."""
    tolerance: float
    """The number of recent cases in a village at which spread there halves."""


def drawn_district(random: np.random.Generator) -> District:
    """From what field studies have found."""

    def log_uniform(low: float, high: float) -> float:
        return math.exp(random.uniform(math.log(low), math.log(high)))

    villages_a_side = round(math.sqrt(log_uniform(10_000, 150_000)) / _VILLAGE_SIDE)
    return District(
        dogs=(villages_a_side * _VILLAGE_SIDE) ** 2,
        people_per_dog=log_uniform(7.4, 21.2),
        r0=random.uniform(1.1, 1.5),
        imports=log_uniform(1, 20),
        reporting=log_uniform(0.012, 0.9),
        coverage=0.0 if random.random() < 0.4 else random.uniform(0.05, 0.5),
        tolerance=log_uniform(4, 20),  # Without vaccination, about 0.1% to 3% of dogs then become rabid in a year.
    )


class _Infection(NamedTuple):
    onset: float
    dog: int
    is_local: bool


class DogMap:
    """The state of one district. Copy it deeply to run two futures from one past."""

    def __init__(self, district: District, random: np.random.Generator) -> None:
        self.district, self.random, self.month = district, random, 0
        self.side = math.isqrt(district.dogs)
        rows, columns = np.divmod(np.arange(district.dogs), self.side)
        self.village = rows // _VILLAGE_SIDE * (self.side // _VILLAGE_SIDE) + columns // _VILLAGE_SIDE
        self.villages = int(self.village.max()) + 1
        self.campaign_month = random.integers(12, size=self.villages)
        self.safe_until = np.zeros(district.dogs)
        """When each dog can next be infected."""
        self.alert, self.alerted_at = np.zeros((2, self.villages))
        self.rabid_until = 0.0
        """When the last rabid dog that was infected here dies."""
        self.incubating: list[_Infection] = []
        for dog in random.integers(district.dogs, size=district.dogs // 2000):
            self._infect(int(dog), 0.0, is_local=True)

    @property
    def has_local_spread(self) -> bool:
        is_rabid = self.month / 12 < self.rabid_until
        return is_rabid or any(infection.is_local for infection in self.incubating)

    def run(self, months: int, campaign: float = 0.0) -> np.ndarray:
        """The rabid dogs in each month. `campaign` is the coverage of one more, at the start of each of these years."""
        cases = np.zeros(months, int)
        for index in range(months):
            start, end = self.month / 12, (self.month + 1) / 12
            due = (self.campaign_month == self.month % 12) & (self.random.random(self.villages) > _MISSED)
            self._vaccinate(due, self.district.coverage / (1 - _MISSED), start)
            self._vaccinate(np.full(self.villages, index % 12 == 0), campaign, start)
            for time in self.random.uniform(start, end, self.random.poisson(self.district.imports / 12)):
                self._infect(int(self.random.integers(self.district.dogs)), time, is_local=False)
            while self.incubating and self.incubating[0].onset < end:
                self._bite(heapq.heappop(self.incubating))
                cases[index] += 1
            self.month += 1
        return cases

    def _vaccinate(self, villages: np.ndarray, coverage: float, now: float) -> None:
        if coverage and villages.any():
            by_village = self.random.beta(_UNEVENNESS * coverage, _UNEVENNESS * (1 - coverage), self.villages)
            reached = self.random.random(self.district.dogs) < (by_village * villages)[self.village]
            reached &= self.safe_until <= now
            self.safe_until[reached] = now + self.random.exponential(_IMMUNITY, reached.sum())

    def _infect(self, dog: int, now: float, is_local: bool) -> None:
        onset = now + self.random.lognormal(_LOG_MEDIAN, _LOG_SPREAD)
        self.safe_until[dog] = onset + self.random.exponential(_REPLACEMENT)
        heapq.heappush(self.incubating, _Infection(onset, dog, is_local))

    def _bite(self, rabid: _Infection) -> None:
        village, now = self.village[rabid.dog], rabid.onset
        if rabid.is_local:
            self.rabid_until = max(self.rabid_until, now + self.random.exponential(_INFECTIOUS_PERIOD))
        alert = self.alert[village] * math.exp((self.alerted_at[village] - now) / _MEMORY)
        self.alert[village], self.alerted_at[village] = alert + 1, now
        mean = self.district.r0 / (1 + alert / self.district.tolerance)
        for _ in range(self.random.poisson(self.random.gamma(_BITE_SHAPE, mean / _BITE_SHAPE))):
            reach = _FAR if self.random.random() < _FAR_SHARE else _NEAR
            row, column = np.round(divmod(rabid.dog, self.side) + self.random.normal(0, reach, 2)) % self.side
            if self.safe_until[victim := int(row * self.side + column)] <= now:
                self._infect(victim, now, is_local=True)
