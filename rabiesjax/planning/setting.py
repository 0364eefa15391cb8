"""What a plan is made of: its `Scenario`s, and the `Setting` of calendar, prices and discounting that they share.

Times are the model's. A plan's years run from one anniversary of its start to the next. A sum at the time t is
discounted by the factor (1 + discount) ** -(years from the start to t).
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from rabiesjax.base.conventions import TIME_TOLERANCE
from rabiesjax.base.errors import InputError
from rabiesjax.base.settings import as_float
from rabiesjax.cases.clock import Clock
from rabiesjax.engines.policy import Measure, Routine, StoppingRule
from rabiesjax.model.events import Event, Pulse
from rabiesjax.model.model import Model
from rabiesjax.planning.outcomes import Outcomes, campaign_states, reached_by_campaign, routine_of
from rabiesjax.problem.dated import label_at
from rabiesjax.runtime.arrays import Numbers, Times

BASELINE = "Nothing new"
"""The first scenario of every plan, against which the others are judged."""
_VIALS_PER_COURSE = 3.0
"""One is opened at each visit of the one-week intradermal course."""


@dataclass(frozen=True)
class Costs:
    """The user's unit costs. One that is left out counts as 0."""

    dog_vaccination: float | None = None
    prophylaxis: float | None = None
    livestock_case: float | None = None
    currency: str = ""
    examples: bool = False
    """Whether the values are only examples, which every result then says."""
    delivery: float | None = None
    """Of a dose of dog vaccine, on top of `dog_vaccination`."""
    campaign: float | None = None
    """Of each campaign, whatever its size."""
    fixed: float | None = None
    """Of each year, in every scenario."""
    vial: float | None = None
    """Of human vaccine, on top of `prophylaxis`."""
    vials_per_course: float | None = None

    def __post_init__(self) -> None:
        for key, value in vars(self).items():
            if key not in ("currency", "examples") and value is not None:
                as_float(value, key, 0)
        if not isinstance(self.currency, str) or not isinstance(self.examples, bool):
            raise InputError("`currency` must be text in quotes, and `examples` true or false.")

    def price(self, key: str) -> float:
        """One of them, or 0 if it was left out."""
        return getattr(self, key) or 0.0

    @property
    def per_dose(self) -> float:
        """A dose of dog vaccine with its delivery."""
        return self.price("dog_vaccination") + self.price("delivery")

    @property
    def vials(self) -> float:
        """How many a course of prophylaxis takes."""
        return _VIALS_PER_COURSE if self.vials_per_course is None else self.vials_per_course


class RunningCost(NamedTuple):
    """So much a year, from `start` until `end`."""

    amount: float
    start: float
    end: float
    dated: bool
    """Whether the plan says when it runs."""


@dataclass(frozen=True)
class Scenario:
    """What is done on top of today's vaccination, or to stop it."""

    name: str
    measures: tuple[Measure, ...] = ()
    running_costs: tuple[RunningCost, ...] = ()
    rule: StoppingRule = field(default_factory=StoppingRule)
    places: tuple[str, ...] | None = None
    """Where it acts, if not everywhere."""

    @property
    def unpriced(self) -> bool:
        """Whether it does something that has no cost."""
        is_paid_for = any(cost.amount for cost in self.running_costs)
        has_free_measure = any(not (measure.price or measure.is_campaign) for measure in self.measures)
        return (has_free_measure or self.rule.changes_detection) and not is_paid_for


@dataclass(frozen=True, eq=False)
class Setting:
    """What all scenarios share.

    Attributes:
        model: That of the first place.
        years: How many the plan covers.
        year: The length of one, in the model's time.
        flows: Those of each outcome.
        life_years: The discounted years of life that a death costs.
        places: Their names, if there are several.
        process_noise: Whether the runs of one draw of the parameters differ by chance.
    """

    model: Model
    clock: Clock
    start: float
    years: int
    year: float
    flows: Outcomes
    costs: Costs
    discount: float
    life_years: float
    places: Sequence[str] = ()
    process_noise: bool = False

    @functools.cached_property
    def routine(self) -> Routine:
        """Today's vaccination. In smooth equations, the model's flow of vaccination counts its doses."""
        return routine_of(self.model, self.flows, flow_is_doses=not self.process_noise)

    @functools.cached_property
    def months(self) -> np.ndarray:
        """The start of each month of the plan, and its end."""
        return self.clock.repeated(self.start, 1 / 12, 12 * self.years + 1)

    @property
    def year_edges(self) -> np.ndarray:
        return self.months[::12]

    @property
    def until(self) -> float:
        return float(self.months[-1])

    @property
    def tolerance(self) -> float:
        """Times that are closer than this are the same."""
        return TIME_TOLERANCE * self.year

    def month_of(self, times: Numbers) -> np.ndarray:
        """The plan's month in which each time falls, counting from 0. It is -1 before the plan."""
        return np.searchsorted(self.months, times + self.tolerance, side="right") - 1

    def year_of(self, times: Numbers) -> np.ndarray:
        """The same for its years."""
        return self.month_of(times) // 12

    def label(self, time: float) -> str:
        return label_at(self.clock, time)

    def discounted(self, times: Times) -> np.ndarray:
        """What one unit of money at each time is worth at the start."""
        return (1 + self.discount) ** (-(np.asarray(times) - self.start) / self.year)

    def by_month(self, cost: RunningCost) -> np.ndarray:
        """What it takes in each month, undiscounted."""
        edges = np.clip(self.months, cost.start, cost.end)
        return cost.amount * np.diff(edges) / np.repeat(np.diff(self.year_edges), 12)

    def present_value(self, cost: RunningCost) -> float:
        """Its total, with each month's part discounted from that month's middle."""
        edges = np.clip(self.months, cost.start, cost.end)
        return float(self.by_month(cost) @ self.discounted((edges[1:] + edges[:-1]) / 2))

    def occasions(self, event: Event) -> np.ndarray:
        """The times at which a pulse is given, or a change begins, before the plan ends."""
        times = np.sort(event.times if isinstance(event, Pulse) else event.starts)
        return times[times < self.until - self.tolerance]

    def campaign(self, event: Pulse) -> Measure:
        """The pulse as a campaign, which pays for every dog that it reaches, immune or not."""
        paid_for = reached_by_campaign(self.model, event.source, event.target)
        return Measure(event, paid_for, self.costs.price("dog_vaccination"), is_campaign=True, vaccinates=True)

    def yearly_campaigns(self, name: str, coverage: Numbers) -> Scenario:
        """A campaign at the start of each year, with one coverage for all or one for each."""
        event = Pulse(self.year_edges[:-1], *campaign_states(self.model, self.flows), coverage)
        return Scenario(name, (self.campaign(event),))
