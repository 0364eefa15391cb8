"""The parts of a plan file: scenarios, costs, and which flows are which outcome."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rabiesjax.cases.clock import Clock
from rabiesjax.core.errors import InputError, check_name
from rabiesjax.core.events import Event, Pulse, checked_events
from rabiesjax.core.jaxprs import closure
from rabiesjax.core.model import Model
from rabiesjax.core.settings import as_float, as_table, as_tables, as_text, build, located
from rabiesjax.inference.dated import DatedChange, DatedPulse, as_share

BASELINE = "Nothing new"
# The flows that the bundled models use for each outcome. A plan's [outcomes] names others.
_USUAL = {
    "rabid_dogs": ("dog_onset",),
    "livestock_cases": ("livestock_case", "livestock_onset"),
    "human_deaths": ("human_rabies_death", "human_death"),
    "prophylaxis": ("human_prophylaxis", "human_treatment"),
    "dog_vaccination": ("dog_vaccination",),
}


def outcome_flows(model: Model, given: Any) -> dict[str, str]:
    """The flow behind each outcome that the model has."""
    names = [link.name for link in model.links]
    found = {key: next((name for name in usual if name in names), None) for key, usual in _USUAL.items()}
    with located("[outcomes]"):
        for key, name in as_table(given, "This", _USUAL).items():
            check_name(name, names, "flow")
            found[key] = name
        if found["rabid_dogs"] is None:
            raise InputError('Say which flow counts rabid dogs, as in rabid_dogs = "onset". The model needs flows.')
    return {key: name for key, name in found.items() if name is not None}


def host_of(model: Model, state: str) -> tuple[str, ...]:
    """The states that flows connect with this one: all the dogs, for a state of dogs."""
    pairs = [
        {model.states.index(link.source), model.states.index(link.target)}
        for link in model.links
        if link.source and link.target
    ]
    reached = closure([model.states.index(state)], lambda i: (j for pair in pairs if i in pair for j in pair))
    return tuple(model.states[i] for i in sorted(reached))


def campaign_states(model: Model, flows: Mapping[str, str]) -> tuple[str, str]:
    link = next((link for link in model.links if link.name == flows.get("dog_vaccination")), None)
    if link is None or link.source is None or link.target is None:
        raise InputError(
            "A campaign moves dogs as the model's vaccination flow does. Name that flow under [outcomes], as "
            "dog_vaccination, or write the campaign as a `pulse` with its `source` and `target`."
        )
    return link.source, link.target


@dataclass(frozen=True)
class Costs:
    """The user's unit costs. One that is left out counts as 0, with a warning."""

    dog_vaccination: float | None = None
    prophylaxis: float | None = None
    livestock_case: float | None = None
    currency: str = ""
    examples: bool = False
    """Whether the values are only examples, which every result then says."""

    def __post_init__(self) -> None:
        for key in ("dog_vaccination", "prophylaxis", "livestock_case"):
            if getattr(self, key) is not None:
                as_float(getattr(self, key), key, 0)
        if not isinstance(self.currency, str) or not isinstance(self.examples, bool):
            raise InputError("`currency` must be text in quotes, and `examples` true or false.")


@dataclass(frozen=True)
class _Campaign:
    coverage: Any
    date: Any = None
    every: float | None = None
    count: int | None = None


class Priced(NamedTuple):
    """An event. For a pulse, `price` is paid for its fraction of the animals in `paid_for`."""

    event: Event
    paid_for: tuple[str, ...] = ()
    price: float = 0.0
    is_campaign: bool = False


@dataclass(frozen=True)
class Scenario:
    name: str
    measures: tuple[Priced, ...] = ()
    yearly_cost: float = 0.0


@dataclass(frozen=True, eq=False)
class Setting:
    """What all scenarios share. Times are the model's."""

    model: Model
    clock: Clock
    start: float
    years: int
    year: float
    flows: Mapping[str, str]
    costs: Costs
    discount: float
    life_years: float

    @property
    def until(self) -> float:
        return self.start + self.years * self.year

    def discounted(self, times: Any) -> Any:
        return (1 + self.discount) ** (-(np.asarray(times) - self.start) / self.year)

    def campaign(self, event: Pulse) -> Priced:
        """Vaccinators cannot tell which dogs are immune, so the coverage of all dogs is paid for."""
        return Priced(event, host_of(self.model, event.source), self.costs.dog_vaccination or 0.0, True)

    def yearly_campaigns(self, name: str, coverage: Any) -> Scenario:
        event = Pulse(self.start, *campaign_states(self.model, self.flows), coverage, self.year, self.years)
        return Scenario(name, (self.campaign(event),))

    def scenario(self, given: Mapping[str, Any], past: tuple[Event, ...]) -> Scenario:
        as_table(given, "A scenario", ("name", "campaign", "pulse", "change", "yearly_cost"))
        if "name" not in given:
            raise InputError('Each [[scenario]] needs a `name`, as in name = "70% a year".')
        with located(f"scenario '{as_text(given['name'], 'name')}'"):
            kinds = {"campaign": self._read_campaign, "pulse": self._read_pulse, "change": self._read_change}
            measures = [read(entry) for key, read in kinds.items() for entry in as_tables(given.get(key, []), key)]
            if not measures:
                raise InputError("It does nothing. Give it a `campaign`, a `pulse` or a `change`.")
            checked_events(
                [*(e for e in past if not isinstance(e, Pulse)), *(m.event for m in measures)], self.model, self.until
            )
            for measure in measures:
                event = measure.event
                if np.min(event.times if isinstance(event, Pulse) else event.starts) >= self.until:
                    raise InputError(
                        "One of its measures begins after the plan ends. Check its `date`, or raise `years`."
                    )
            return Scenario(given["name"], tuple(measures), as_float(given.get("yearly_cost", 0), "yearly_cost", 0))

    def _read_campaign(self, entry: Any) -> Priced:
        given = build(_Campaign, entry)
        for value in given.coverage if isinstance(given.coverage, list) else [given.coverage]:
            as_share(value, "coverage")
        every = 1 if given.every is None and not isinstance(given.date, list) else given.every
        source, target = campaign_states(self.model, self.flows)
        pulse = DatedPulse(source, given.coverage, target, given.date, every, given.count)
        return self.campaign(pulse.event(self.clock, self.until, self.start))

    def _read_pulse(self, entry: Any) -> Priced:
        keys = [field.name for field in dataclasses.fields(DatedPulse)]
        rest = dict(as_table(entry, "A pulse", [*keys, "unit_cost"]))
        price = as_float(rest.pop("unit_cost", 0), "unit_cost", 0)
        pulse = build(DatedPulse, rest)
        if isinstance(pulse.fraction, str):
            as_share(pulse.fraction, "fraction")
        return Priced(pulse.event(self.clock, self.until, self.start), (pulse.source,), price)

    def _read_change(self, entry: Any) -> Priced:
        return Priced(build(DatedChange, entry).event(self.clock, self.until, self.start))
