"""The parts of a plan file: scenarios, costs, and which flows are which outcome."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rabiesjax.base.errors import InputError, check_name
from rabiesjax.base.settings import as_float, as_table, as_tables, as_text, build, located
from rabiesjax.base.wording import listed, number
from rabiesjax.cases.clock import Clock
from rabiesjax.model.events import Event, Pulse, checked_events
from rabiesjax.model.model import Model
from rabiesjax.planning.policy import POLICY_KEYS, Policy
from rabiesjax.problem.dated import Date, DatedChange, DatedPulse, as_share, label_at, time_of
from rabiesjax.problem.places.tables import positions
from rabiesjax.runtime.arrays import ByName, Numbers, Scalar, Times
from rabiesjax.runtime.jaxprs import closure

BASELINE = "Nothing new"
# The flows that the bundled models use for each outcome. A plan's [outcomes] names others.
_USUAL = {
    "rabid_dogs": ("dog_onset",),
    "livestock_cases": ("livestock_case", "livestock_onset"),
    "human_deaths": ("human_rabies_death", "human_death"),
    "prophylaxis": ("human_prophylaxis", "human_treatment"),
    "dog_vaccination": ("dog_vaccination",),
}
BUDGET_KEYS = ("delivery", "campaign", "fixed", "vial", "vials_per_course")
"""The costs that only a plan under chance has."""

Outcomes = Mapping[str, tuple[str, ...]]


def outcome_flows(model: Model, given: object) -> Outcomes:
    """The flows that add up to each outcome that the model has."""
    names = [link.name for link in model.links]
    if not names:
        raise InputError("A plan counts flows, and this model is a vector field. Write it with Flow.")
    found = {key: tuple(name for name in usual if name in names)[:1] for key, usual in _USUAL.items()}
    with located("[outcomes]"):
        for key, entry in as_table(given, "This", _USUAL).items():
            chosen = [as_text(name, key) for name in (entry if isinstance(entry, list | tuple) else [entry])]
            for name in chosen:
                check_name(name, names, "flow")
            found[key] = tuple(dict.fromkeys(chosen))
        if not found["rabid_dogs"]:
            raise InputError(
                'Say which flows count rabid dogs, as in rabid_dogs = "onset" or a list of names. The model has: '
                f"{', '.join(names)}."
            )
    return {key: chosen for key, chosen in found.items() if chosen}


def host_of(model: Model, state: str) -> tuple[str, ...]:
    """The states that flows connect with this one: all the dogs, for a state of dogs."""
    pairs = [{link.source, link.target} for link in model.links if link.source and link.target]
    reached = closure([state], lambda one: (other for pair in pairs if one in pair for other in pair))
    return tuple(name for name in model.states if name in reached)


def dog_states(model: Model, flows: Outcomes) -> list[str]:
    """The states of the host, or hosts, that `rabid_dogs` counts."""
    ends = [
        end for link in model.links if link.name in flows["rabid_dogs"] for end in (link.source, link.target) if end
    ]
    dogs = {name for end in ends for name in host_of(model, end)}
    return [name for name in model.states if name in dogs]


def reached_by_campaign(model: Model, source: str, target: str | None) -> tuple[str, ...]:
    """The dogs that a vaccinator cannot tell from those in `source`: the immune, and those infected from there.

    Strays, say, are left out of a campaign for owned dogs, although dogs move between the two.
    """
    infections = [link for link in model.links if link.target in model.infected]
    reached = closure([source], lambda one: (link.target for link in infections if link.target and link.source == one))
    return tuple(name for name in model.states if name in reached or name == target)


def campaign_states(model: Model, flows: Outcomes) -> tuple[str, str]:
    links = [link for link in model.links if link.name in flows.get("dog_vaccination", ())]
    if len(links) != 1 or links[0].source is None or links[0].target is None:
        raise InputError(
            "A campaign moves dogs as the model's vaccination flow does. Name that one flow under [outcomes], as "
            "dog_vaccination, or write the campaign as a `pulse` with its `source` and `target`."
        )
    return links[0].source, links[0].target


@dataclass(frozen=True)
class Costs:
    """The user's unit costs. One that is left out counts as 0, with a warning."""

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
        for key in ("dog_vaccination", "prophylaxis", "livestock_case", *BUDGET_KEYS):
            if getattr(self, key) is not None:
                as_float(getattr(self, key), key, 0)
        if not isinstance(self.currency, str) or not isinstance(self.examples, bool):
            raise InputError("`currency` must be text in quotes, and `examples` true or false.")


@dataclass(frozen=True)
class _Campaign:
    coverage: float | list[float]
    date: Date | list[Date] | None = None
    every: float | None = None
    count: int | None = None


class Priced(NamedTuple):
    """An event. For a pulse, `price` is paid for its fraction of the animals in `paid_for`."""

    event: Event
    paid_for: tuple[str, ...] = ()
    price: Scalar = 0.0
    is_campaign: bool = False
    vaccinates: bool = False
    in_doses: bool = False
    """Whether the pulse's `fraction` is a number of doses. The share reached then depends on each run's dogs."""


@dataclass(frozen=True)
class _DatedCost:
    amount: float
    date: Date | None = None
    end: Date | None = None


class RunningCost(NamedTuple):
    """So much a year, from `start` until `end`."""

    amount: float
    start: float
    end: float
    dated: bool
    """Whether the plan says when it runs."""


@dataclass(frozen=True)
class Scenario:
    name: str
    measures: tuple[Priced, ...] = ()
    running_costs: tuple[RunningCost, ...] = ()
    policy: Policy = dataclasses.field(default_factory=Policy)
    places: tuple[str, ...] | None = None
    """Where it acts, if not everywhere."""

    @property
    def unpriced(self) -> bool:
        paid = any(cost.amount for cost in self.running_costs)
        free = self.policy.detection >= 0 or any(not (one.price or one.is_campaign) for one in self.measures)
        return free and not paid


@dataclass(frozen=True, eq=False)
class Setting:
    """What all scenarios share. Times are the model's."""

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

    @functools.cached_property
    def months(self) -> np.ndarray:
        """The start of each month of the plan, and its end. Its years run from one anniversary to the next."""
        return self.clock.repeated(self.start, 1 / 12, 12 * self.years + 1)

    @property
    def year_edges(self) -> np.ndarray:
        return self.months[::12]

    @property
    def can_vaccinate(self) -> bool:
        return len(self.flows.get("dog_vaccination", ())) == 1

    @property
    def until(self) -> float:
        return float(self.months[-1])

    def year_of(self, times: Numbers) -> np.ndarray:
        """The plan's year in which each time falls, counting from 0."""
        return np.searchsorted(self.year_edges, times + 1e-9 * self.year, side="right") - 1

    def label(self, time: float) -> str:
        return label_at(self.clock, time)

    def discounted(self, times: Times) -> np.ndarray:
        return (1 + self.discount) ** (-(np.asarray(times) - self.start) / self.year)

    def campaign(self, event: Pulse) -> Priced:
        paid_for = reached_by_campaign(self.model, event.source, event.target)
        return Priced(event, paid_for, self.costs.dog_vaccination or 0.0, is_campaign=True, vaccinates=True)

    def by_month(self, cost: RunningCost) -> np.ndarray:
        edges = np.clip(self.months, cost.start, cost.end)
        return cost.amount * np.diff(edges) / np.repeat(np.diff(self.year_edges), 12)

    def paid(self, cost: RunningCost) -> float:
        """Its discounted total, month by month."""
        edges = np.clip(self.months, cost.start, cost.end)
        return float(self.by_month(cost) @ self.discounted((edges[1:] + edges[:-1]) / 2))

    def span(self, scenario: Scenario) -> tuple[float, float]:
        """From its first measure to the end of its last. A pulse counts until the end of the plan's year."""
        starts, ends = [], []
        for event in (measure.event for measure in scenario.measures):
            times = self._occasions(event)
            starts.append(times[0])
            ends.append(self.year_edges[self.year_of(times[-1]) + 1] if isinstance(event, Pulse) else event.ends[-1])
        return float(min(starts)), float(min(max(ends), self.until))

    def yearly_campaigns(self, name: str, coverage: Numbers) -> Scenario:
        event = Pulse(self.year_edges[:-1], *campaign_states(self.model, self.flows), coverage)
        return Scenario(name, (self.campaign(event),))

    def scenario(self, given: Mapping[str, Any], draws: ByName) -> Scenario:
        """Read one, and check it for these draws of the parameters."""
        if "coverage" in given:
            raise InputError("A scenario's `coverage` belongs in a campaign: write campaign = { coverage = 0.7 }.")
        as_table(given, "A scenario", ("name", "campaign", "pulse", "change", "yearly_cost", "places", *POLICY_KEYS))
        if "name" not in given:
            raise InputError('Each [[scenario]] needs a `name`, as in name = "70% a year".')
        with located(f"scenario '{as_text(given['name'], 'name')}'"):
            kinds = {"campaign": self._read_campaign, "pulse": self._read_pulse, "change": self._read_change}
            measures = [read(entry) for key, read in kinds.items() for entry in as_tables(given.get(key, []), key)]
            policy = Policy.read(given, self.clock, self.start)
            if self.until <= policy.stop < np.inf:
                raise InputError("`stop` is after the plan ends. Check its date, or raise `years`.")
            if not measures and policy == Policy():
                raise InputError("It does nothing. Give it a `campaign`, a `pulse` or a `change`.")
            self._check([measure.event for measure in measures], draws)
            costs, places = self._read_costs(given.get("yearly_cost", 0)), self._read_places(given.get("places"))
            return Scenario(given["name"], tuple(measures), costs, policy, places)

    def _read_places(self, given: object) -> tuple[str, ...] | None:
        if given is None:
            return None
        if not self.places:
            raise InputError("`places` needs a fit of several places. Give the recipe a [places] table.")
        names = [as_text(name, "places") for name in (given if isinstance(given, list | tuple) and given else [given])]
        return tuple(self.places[i] for i in positions(names, self.places, "the fit"))

    def _read_costs(self, given: object) -> tuple[RunningCost, ...]:
        if not isinstance(given, Mapping | list | tuple):
            return (RunningCost(as_float(given, "yearly_cost", 0), self.start, self.until, dated=False),)
        costs = []
        for entry in as_tables(given, "yearly_cost"):
            with located("`yearly_cost`"):
                cost = build(_DatedCost, entry)
                start = time_of(cost.date, self.clock, self.start)
                end = self.until if cost.end is None else min(self.clock.read(cost.end), self.until)
                if end <= start:
                    raise InputError("It must begin before its `end`, and before the plan ends. Check its dates.")
                costs.append(RunningCost(as_float(cost.amount, "amount", 0), start, end, dated=True))
        return tuple(costs)

    def baseline_changes(self, given: object, draws: ByName) -> tuple[Event, ...]:
        """Read what happens in every scenario, doing nothing new included."""
        with located("[baseline]"):
            entries = as_tables(as_table(given, "This", ["change", "detection"]).get("change", []), "change")
            changes = tuple(self._read_change(entry).event for entry in entries)
            self._check(changes, draws)
            return changes

    def _check(self, events: Sequence[Event], draws: ByName) -> None:
        drawn = self.model.with_values({name: draws[name] for name in draws if name in self.model.parameters})
        checked_events(events, drawn, self.until, self.label)
        if not all(map(len, map(self._occasions, events))):
            raise InputError(
                f"One of its measures begins after the plan ends: it runs from {self.label(self.start)} to "
                f"{self.label(self.until)}. Check its `date`, or change `start` or `years`."
            )

    def _occasions(self, event: Event) -> np.ndarray:
        times = np.sort(event.times if isinstance(event, Pulse) else event.starts)
        return times[times < self.until - 1e-9 * self.year]

    def too_late(self, measure: Priced) -> int:
        """How many of its occasions come after the plan's end."""
        event = measure.event
        return len(event.times if isinstance(event, Pulse) else event.starts) - len(self._occasions(event))

    def described(self, measure: Priced) -> str:
        """What was understood, and how often it happens."""
        event, times = measure.event, self._occasions(measure.event)
        first, last = self.label(times[0]), self.label(times[-1])
        when = f"once, in {first}" if len(times) == 1 else f"{len(times)} times, from {first} to {last}"
        if isinstance(event, Pulse):
            size = " to ".join(dict.fromkeys(f"{end(event.fraction):.0%}" for end in (np.min, np.max)))
            if measure.is_campaign:
                return f"a campaign at {size}, {when}"
            fate = f"moved to {event.target}" if event.target else "removed"
            return f"{size} of {event.source} {fate}, {when}"
        if len(times) == 1:
            when = f"from {first}" + ("" if event.end is None else f" until {self.label(float(event.ends[0]))}")
        verb = "multiplied by" if event.scale else "set to"
        changes = listed(f"{name} {verb} {number(float(value))}" for name, value in event.values.items())
        return f"{changes}, {when}"

    def _read_campaign(self, entry: object) -> Priced:
        given = build(_Campaign, entry)
        for value in given.coverage if isinstance(given.coverage, list) else [given.coverage]:
            as_share(value, "coverage")
        every = 1 if given.every is None and not isinstance(given.date, list) else given.every
        source, target = campaign_states(self.model, self.flows)
        pulse = DatedPulse(source, given.coverage, target, given.date, every, given.count)
        return self.campaign(pulse.event(self.clock, self.until, self.start))

    def _read_pulse(self, entry: object) -> Priced:
        keys = [field.name for field in dataclasses.fields(DatedPulse)]
        rest = dict(as_table(entry, "A pulse", [*keys, "unit_cost"]))
        price = as_float(rest.pop("unit_cost", 0), "unit_cost", 0)
        pulse = build(DatedPulse, rest)
        if isinstance(pulse.fraction, str):
            as_share(pulse.fraction, "fraction")
        protected = {link.target for link in self.model.links if link.name in self.flows.get("dog_vaccination", ())}
        event = pulse.event(self.clock, self.until, self.start)
        return Priced(event, (pulse.source,), price, vaccinates=event.target is not None and event.target in protected)

    def _read_change(self, entry: object) -> Priced:
        return Priced(build(DatedChange, entry).event(self.clock, self.until, self.start))
