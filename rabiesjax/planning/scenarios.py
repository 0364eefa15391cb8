"""Reading a plan's [[scenario]] and [baseline] tables, and saying back in words what was understood."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rabiesjax.base.errors import InputError
from rabiesjax.base.settings import as_float, as_table, as_tables, as_text, build, located
from rabiesjax.base.wording import listed, number
from rabiesjax.engines.ensemble import Draws
from rabiesjax.engines.policy import Measure, StoppingRule
from rabiesjax.model.events import Event, Pulse, checked_events
from rabiesjax.planning.outcomes import campaign_states
from rabiesjax.planning.setting import RunningCost, Scenario, Setting
from rabiesjax.planning.stopping_rules import RULE_KEYS, read_rule, rule_in_words
from rabiesjax.problem.dated import Date, DatedChange, DatedPulse, as_share, time_of
from rabiesjax.problem.places.tables import positions


@dataclass(frozen=True)
class _Campaign:
    """The keys of a `campaign`."""

    coverage: float | list[float]
    date: Date | list[Date] | None = None
    every: float | None = None
    count: int | None = None


@dataclass(frozen=True)
class _DatedCost:
    """The keys of a `yearly_cost` that is not paid throughout."""

    amount: float
    date: Date | None = None
    end: Date | None = None


def read_scenario(given: Mapping[str, Any], setting: Setting, draws: Draws) -> Scenario:
    """One [[scenario]]. Its changes are checked against the parameters' limits in each of the draws."""
    if "coverage" in given:
        raise InputError("A scenario's `coverage` belongs in a campaign: write campaign = { coverage = 0.7 }.")
    as_table(given, "A scenario", ("name", "campaign", "pulse", "change", "yearly_cost", "places", *RULE_KEYS))
    if "name" not in given:
        raise InputError('Each [[scenario]] needs a `name`, as in name = "70% a year".')
    with located(f"scenario '{as_text(given['name'], 'name')}'"):
        readers = {"campaign": _read_campaign, "pulse": _read_pulse, "change": _read_change}
        measures = [
            read(entry, setting) for key, read in readers.items() for entry in as_tables(given.get(key, []), key)
        ]
        rule = read_rule(given, setting.clock, setting.start)
        if setting.until <= rule.stop < np.inf:
            raise InputError("`stop` is after the plan ends. Check its date, or raise `years`.")
        if not measures and rule == StoppingRule():
            raise InputError("It does nothing. Give it a `campaign`, a `pulse` or a `change`.")
        _check_events([measure.event for measure in measures], setting, draws)
        costs = _read_costs(given.get("yearly_cost", 0), setting)
        return Scenario(given["name"], tuple(measures), costs, rule, _read_places(given.get("places"), setting))


def read_baseline(given: object, setting: Setting, draws: Draws) -> tuple[Event, ...]:
    """The changes under [baseline], which happen in every scenario, doing nothing new included."""
    with located("[baseline]"):
        entries = as_tables(as_table(given, "This", ["change", "detection"]).get("change", []), "change")
        changes = tuple(_read_change(entry, setting).event for entry in entries)
        _check_events(changes, setting, draws)
        return changes


def _read_campaign(entry: object, setting: Setting) -> Measure:
    """Unless it has a list of dates or its own `every`, it is repeated each year."""
    given = build(_Campaign, entry)
    for value in given.coverage if isinstance(given.coverage, list) else [given.coverage]:
        as_share(value, "coverage")
    is_yearly = given.every is None and not isinstance(given.date, list)
    source, target = campaign_states(setting.model, setting.flows)
    every = 1 if is_yearly else given.every
    pulse = DatedPulse(source, given.coverage, target, date=given.date, every=every, count=given.count)
    return setting.campaign(pulse.event(setting.clock, setting.until, setting.start))


def _read_pulse(entry: object, setting: Setting) -> Measure:
    """Unlike a campaign, it pays only for the animals that it moves."""
    keys = [field.name for field in dataclasses.fields(DatedPulse)]
    given = dict(as_table(entry, "A pulse", [*keys, "unit_cost"]))
    price = as_float(given.pop("unit_cost", 0), "unit_cost", 0)
    pulse = build(DatedPulse, given)
    if isinstance(pulse.fraction, str):  # In a recipe that would name a number to fit. Here it is refused.
        as_share(pulse.fraction, "fraction")
    protected = {link.target for link in setting.model.links if link.name in setting.flows.get("dog_vaccination", ())}
    event = pulse.event(setting.clock, setting.until, setting.start)
    return Measure(event, (pulse.source,), price, vaccinates=event.target is not None and event.target in protected)


def _read_change(entry: object, setting: Setting) -> Measure:
    return Measure(build(DatedChange, entry).event(setting.clock, setting.until, setting.start))


def _read_places(given: object, setting: Setting) -> tuple[str, ...] | None:
    if given is None:
        return None
    if not setting.places:
        raise InputError("`places` needs a fit of several places. Give the recipe a [places] table.")
    entries = given if isinstance(given, list | tuple) and given else [given]
    names = [as_text(name, "places") for name in entries]
    return tuple(setting.places[index] for index in positions(names, setting.places, "the fit"))


def _read_costs(given: object, setting: Setting) -> tuple[RunningCost, ...]:
    if not isinstance(given, Mapping | list | tuple):
        return (RunningCost(as_float(given, "yearly_cost", 0), setting.start, setting.until, dated=False),)
    costs = []
    for entry in as_tables(given, "yearly_cost"):
        with located("`yearly_cost`"):
            cost = build(_DatedCost, entry)
            start = time_of(cost.date, setting.clock, setting.start)
            end = setting.until if cost.end is None else min(setting.clock.read(cost.end), setting.until)
            if end <= start:
                raise InputError("It must begin before its `end`, and before the plan ends. Check its dates.")
            costs.append(RunningCost(as_float(cost.amount, "amount", 0), start, end, dated=True))
    return tuple(costs)


def _check_events(events: Sequence[Event], setting: Setting, draws: Draws) -> None:
    model = setting.model
    in_every_draw = model.with_values({name: draws[name].ravel() for name in draws if name in model.parameters})
    checked_events(events, in_every_draw, setting.until, setting.label)
    if not all(len(setting.occasions(event)) for event in events):
        raise InputError(
            f"One of its measures begins after the plan ends: it runs from {setting.label(setting.start)} to "
            f"{setting.label(setting.until)}. Check its `date`, or change `start` or `years`."
        )


def scenario_in_words(scenario: Scenario, setting: Setting) -> list[str]:
    """A phrase for each thing that it does."""
    phrases = [measure_in_words(measure, setting) for measure in scenario.measures]
    phrases += rule_in_words(scenario.rule, setting.label, setting.year)
    if scenario.places:
        phrases.append(f"only in {listed(scenario.places)}")
    return phrases


def measure_in_words(measure: Measure, setting: Setting) -> str:
    """What was understood, and how often it happens."""
    event, times = measure.event, setting.occasions(measure.event)
    first, last = setting.label(times[0]), setting.label(times[-1])
    when = f"once, in {first}" if len(times) == 1 else f"{len(times)} times, from {first} to {last}"
    if isinstance(event, Pulse):
        least, most = f"{np.min(event.fraction):.0%}", f"{np.max(event.fraction):.0%}"
        size = least if least == most else f"{least} to {most}"
        if measure.is_campaign:
            return f"a campaign at {size}, {when}"
        fate = f"moved to {event.target}" if event.target else "removed"
        return f"{size} of {event.source} {fate}, {when}"
    if len(times) == 1:
        when = f"from {first}" + ("" if event.end is None else f" until {setting.label(float(event.ends[0]))}")
    verb = "multiplied by" if event.scale else "set to"
    changes = listed(f"{name} {verb} {number(float(value))}" for name, value in event.values.items())
    return f"{changes}, {when}"
