"""`Ledger`: what happens under one policy, interval by interval, and the one loop that keeps it for every engine.

Time is cut at each month and at each date of a measure. In each interval:

1. The routine vaccination acts and is paid for, in the runs where it has not been stopped.
2. The simulator moves the state on, and adds up the flows.
3. Each rabid dog is reported with some probability, and the stopping rule answers.
4. The pulses that are due move their animals, and are paid for. Each has an empty interval of its own, on its date.

The random numbers depend on the draw, the place and the month, and not on the policy. So scenarios differ only by what
they do (common random numbers), and a measure that cannot affect dogs leaves every dog's fate as it was.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Bool, Float, PyTree

from rabiesjax.base.conventions import TIME_TOLERANCE
from rabiesjax.dynamics.coupling import PLACE
from rabiesjax.dynamics.stochastic.particles import Column
from rabiesjax.dynamics.stochastic.variates import Stream, hashed_uniform, seeds_of, substream
from rabiesjax.dynamics.timeline import Interval, build_timeline, in_force
from rabiesjax.engines.across_places import across_places
from rabiesjax.engines.ensemble import Ensemble
from rabiesjax.engines.policy import AS_TODAY, IMMUNE, Measure, Policy, Routine, StoppingRule
from rabiesjax.engines.process import Process
from rabiesjax.engines.simulators import MeanState, Method, Simulator, Tallies
from rabiesjax.model.events import Change, Event, Pulse
from rabiesjax.model.model import UNITS_PER_YEAR, Model
from rabiesjax.runtime.arrays import ByName, Count, Flag, Scalar, Times
from rabiesjax.runtime.compiler import dependent_on

_PLAN_STREAM = 1
"""Sets a plan's random numbers apart from the filter's, which start from 0."""
_MONTH_SLACK = 3 / 365
"""Of a year. A rule's months are twelfths of a year, and so many calendar months can be up to three days shorter."""


class Ledger(NamedTuple):
    """What happened in each interval. Runs are ordered by draw, and then by particle."""

    starts: Times
    lengths: Times
    amounts: dict[str, Float[np.ndarray, "runs intervals"]]
    """In all places together: the policy's tallies; the rabid dogs `reported`; `doses` of dog vaccine; `campaigns`;
    and the money `spent_on_vaccine` and `spent_otherwise` on pulses."""
    flags: dict[str, Bool[np.ndarray, "runs intervals"]]
    """Whether, at the interval's end, vaccination has been `stopped` by its rule wherever that acts. With process noise
    also whether all are `free` of infected animals, and have `no_local` ones."""
    dogs: Float[np.ndarray, "draws places intervals"]
    """How many a campaign would pay for at the interval's start, as a mean over each draw's runs."""
    at_start: MeanState
    """When the plan begins, with the leading axes (draws, places)."""
    controls: dict[str, np.ndarray]
    """The model's controls then, before any measure, with the same axes."""


class _Place(NamedTuple):
    """What may differ from place to place."""

    process: Process
    measures: tuple[Measure, ...]
    silence: Scalar
    acts: Flag | None
    """Whether the policy acts here. None if there is no other place."""


class _Common(NamedTuple):
    """What all draws and places share. Numbers are arrays, so that other ones compile nothing."""

    method: Method
    tally_names: tuple[str, ...]
    tallies: Tallies
    routine: Routine
    rule: StoppingRule
    times: Times
    start: Scalar
    seed: Count
    dose_price: Scalar


class _Programme(NamedTuple):
    """Where vaccination stands in each run."""

    silence: Column
    """For how long no rabid dog has been reported."""
    stopped: Bool[jax.Array, " particles"]
    immunity: Column
    """What is left of today's immune share, as a part of it."""
    response_in: Column
    """The time until the campaign that answers a returning case, or infinity."""


def keep_ledger(method: Method, ensemble: Ensemble, policy: Policy, times: Times, **batching: Any) -> Ledger:
    """Run every particle of the ensemble under the policy.

    Args:
        method: How the runs move.
        ensemble: Equally weighted. Its time is the first of the `times`.
        policy: What is done, and what is counted.
        times: The cuts, at most a month apart, with every date of a measure among them.
        batching: The options of `batch_map` that suit the method.
    """
    common = _Common(
        method=method,
        tally_names=tuple(policy.tallies),
        tallies=tuple(policy.tallies.values()),
        routine=policy.routine,
        rule=jax.tree.map(np.asarray, policy.rule),
        times=times,
        start=np.float64(policy.start),
        seed=np.int64(policy.seed),
        dose_price=np.float64(policy.dose_price),
    )
    places = [_place(ensemble, policy, index) for index in range(len(ensemble.processes))]
    # These differ between the places in some scenarios and not in others. Stacking them always keeps one program.
    by_place = jax.tree.map(lambda _: False, places[0])
    by_place = by_place._replace(acts=True, measures=jax.tree.map(_has_row_for_each_place, policy.measures))
    inputs = (ensemble.draws, ensemble.states, policy.detection, policy.streams)
    (dogs, at_start, controls), (starts, lengths, amounts, flags) = across_places(
        _run, inputs, places, common, always_stacked=jax.tree.leaves(by_place), **batching
    )

    def by_run(values: Float[np.ndarray, "draws intervals particles"]) -> np.ndarray:
        return values.swapaxes(1, 2).reshape(-1, starts.shape[1])

    amounts, flags = jax.tree.map(by_run, (amounts, flags))
    return Ledger(starts[0], lengths[0], amounts, flags, dogs, at_start, controls)


def _has_row_for_each_place(leaf: object) -> bool:
    return np.ndim(leaf) == 2  # type: ignore[arg-type]


def _place(ensemble: Ensemble, policy: Policy, index: int) -> _Place:
    measures = tuple(measure._replace(price=np.float64(measure.price)) for measure in policy.measures)
    measures = jax.tree.map(lambda leaf: leaf[index] if _has_row_for_each_place(leaf) else leaf, measures)
    acts = policy.acts_in[index] if len(ensemble.processes) > 1 else None
    return _Place(ensemble.processes[index], measures, policy.silences[index], acts)


def _run(inputs: tuple[ByName, PyTree, Scalar, Count], place: _Place, common: _Common) -> tuple[tuple, tuple]:
    """The runs of one draw in one place."""
    values, states, detection, stream_number = inputs
    model, past_events = place.process.model_at(values), place.process.events_at(values)
    simulator = common.method.simulator(place.process, values, common.tallies)
    rule = common.rule
    if (acts := place.acts) is not None:
        rule = jax.tree.map(lambda given, idle: jnp.where(acts, given, idle), rule, StoppingRule())
    measures = (*map(Measure, past_events), *place.measures)
    pulses = [measure for measure in measures if isinstance(measure.event, Pulse)]
    book = _Bookkeeper(simulator, model, common, rule, pulses, detection)
    stream = substream(_PLAN_STREAM, common.seed, stream_number)

    def one_interval(
        carry: tuple[PyTree, _Programme, MeanState], current: tuple[Interval, Count]
    ) -> tuple[tuple, tuple]:
        (state, programme, at_start), (interval, number) = carry, current
        dogs = simulator.number_in(state, common.routine.dogs)
        state, programme, amounts = book.interval(state, programme, interval, substream(stream, number))
        flags = simulator.freedom(state) | {"stopped": programme.stopped}
        if place.acts is not None:
            flags["stopped"] |= ~place.acts
            amounts = lax.psum(amounts, PLACE)
            flags = {name: lax.psum(1.0 * ~holds, PLACE) == 0 for name, holds in flags.items()}
        is_before_plan = interval.start < common.start - TIME_TOLERANCE
        at_start = jax.tree.map(lambda new, old: jnp.where(is_before_plan, new, old), simulator.mean(state), at_start)
        return (state, programme, at_start), (dogs.mean(), amounts, flags)

    state = simulator.begin(states)
    zero = simulator.number_in(state, ())
    programme = _Programme(silence=zero + place.silence, stopped=zero > 0, immunity=zero + 1, response_in=zero + np.inf)
    intervals = _intervals(model, past_events, place, common.times)
    # Empty intervals are not counted, since where they fall depends on the policy.
    takes_time = intervals.length > TIME_TOLERANCE
    numbers = 1 + jnp.cumsum(takes_time) - takes_time
    first = dependent_on(stream_number, (state, programme, simulator.mean(state)))
    (_, _, at_start), (dogs, amounts, flags) = lax.scan(one_interval, first, (intervals, numbers))
    parameters = in_force(model, past_events, common.start)
    controls = {name: parameters[name] for name in model.about.controls}
    return (dogs, at_start, controls), (intervals.start, intervals.length, amounts, flags)


def _intervals(model: Model, past_events: tuple[Event, ...], place: _Place, times: Times) -> Interval:
    """Where the policy does not act, its events keep their dates and do nothing, so that all places stay in step."""

    def with_events(events: Iterable[Event]) -> Interval:
        return build_timeline(model, times, (*past_events, *events), begin=times[0]).intervals

    acting = with_events(measure.event for measure in place.measures)
    if (acts := place.acts) is None:
        return acting
    idle = with_events(_without_effect(measure.event) for measure in place.measures)
    changes, pulses = jax.tree.map(
        lambda on, off: jnp.where(acts, on, off), (acting.changes, acting.pulses), (idle.changes, idle.pulses)
    )
    return Interval(acting.start, acting.length, acting.curves, changes, pulses)


def _without_effect(event: Event) -> Event:
    if isinstance(event, Pulse):
        return eqx.tree_at(lambda pulse: pulse.fraction, event, 0 * event.fraction)
    return Change(event.start, dict.fromkeys(event.values, 1.0), event.end, event.every, event.count, scale=True)


@dataclass(frozen=True)
class _Bookkeeper:
    """The four steps of an interval, for one draw in one place."""

    simulator: Simulator
    model: Model
    common: _Common
    rule: StoppingRule
    pulses: list[Measure]
    detection_today: Scalar

    @property
    def _slack(self) -> float:
        return _MONTH_SLACK * UNITS_PER_YEAR[self.model.time_unit]

    def interval(
        self, state: PyTree, programme: _Programme, interval: Interval, stream: Stream
    ) -> tuple[PyTree, _Programme, dict[str, Column]]:
        for_moving, for_reporting, for_pulses = substream(stream, jnp.arange(3))

        programme, factors, doses = self._routine(state, programme, interval)

        state, tallies = self.simulator.advance(state, interval, for_moving, factors)
        amounts = dict(zip(self.common.tally_names, tallies, strict=True))
        doses += amounts.pop("dog_vaccination", 0.0)
        amounts |= {
            "doses": doses,
            # The routine counts as one campaign in a year.
            "campaigns": (doses > 0) * interval.length / UNITS_PER_YEAR[self.model.time_unit],
            "spent_on_vaccine": doses * self.common.dose_price,
            "spent_otherwise": jnp.zeros_like(doses),
        }

        programme, amounts["reported"] = self._surveillance(programme, amounts["rabid_dogs"], interval, for_reporting)

        response_is_due = programme.response_in <= self._slack
        for index, (measure, size) in enumerate(self._due(interval, programme.stopped, response_is_due)):
            state, amounts = self._pulse(state, amounts, measure, size, substream(for_pulses, index))
        programme = programme._replace(response_in=jnp.where(response_is_due, np.inf, programme.response_in))
        return state, programme, amounts

    def _routine(
        self, state: PyTree, programme: _Programme, interval: Interval
    ) -> tuple[_Programme, dict[str, Column], Column]:
        """The factors by which a stop weakens the routine's controls, and the doses that the routine takes."""
        routine, start = self.common.routine, interval.start
        parameters = interval.parameters(self.model.parameters, start)
        goes_on = (~programme.stopped & (start < self.rule.stop - TIME_TOLERANCE)).astype(float)
        factors = dict.fromkeys(routine.steady, goes_on)
        if routine.has_share:
            # The immune share moves towards all of today's, or none of it, at the rate at which immunity is lost.
            kept = jnp.exp(-interval.length * routine.loss_rate(self.model, start, parameters))
            immunity = goes_on + (programme.immunity - goes_on) * kept
            factors[IMMUNE] = (programme.immunity + immunity) / 2
            programme = programme._replace(immunity=immunity)
        dogs = self.simulator.number_in(state, routine.dogs)
        return programme, factors, goes_on * interval.length * routine.dose_rate(self.model, start, parameters) * dogs

    def _surveillance(
        self, programme: _Programme, rabid_dogs: Column, interval: Interval, stream: Stream
    ) -> tuple[_Programme, Column]:
        """The programme after the rule has answered this interval's reports, and the number of those to expect."""
        rule, plan_start = self.rule, self.common.start - TIME_TOLERANCE
        detection_changed = (rule.detection != AS_TODAY) & (interval.start >= plan_start)
        detection = jnp.where(detection_changed, rule.detection, self.detection_today)
        all_missed = (1 - detection) ** rabid_dogs
        any_reported = hashed_uniform(seeds_of(stream, len(rabid_dogs)), 0) >= all_missed
        silence = jnp.where(any_reported, 0.0, programme.silence + interval.length)
        long_silent = (silence >= rule.silence - self._slack) & (interval.start + interval.length >= plan_start)
        stopped = long_silent | (programme.stopped & ~rule.resumes)
        has_resumed = programme.stopped & ~stopped
        response_in = jnp.where(has_resumed, rule.delay, programme.response_in - interval.length)
        return _Programme(silence, stopped, programme.immunity, response_in), detection * rabid_dogs

    def _due(self, interval: Interval, stopped: Column, response_is_due: Column) -> list[tuple[Measure, Column]]:
        """Every pulse, with its size in each run at the end of this interval. That is mostly zero."""
        due = []
        for measure, size in zip(self.pulses, interval.pulses, strict=True):
            due.append((measure, jnp.asarray(size * ~stopped if measure.vaccinates else size)))
        if (routine := self.common.routine).target:
            campaign = Pulse(0.0, routine.source, routine.target, 0.0)
            response = Measure(campaign, routine.dogs, self.common.dose_price, is_campaign=True, vaccinates=True)
            due.append((response, self.rule.response * response_is_due))
        return due

    def _pulse(
        self, state: PyTree, amounts: dict[str, Column], measure: Measure, size: Column, stream: Stream
    ) -> tuple[PyTree, dict[str, Column]]:
        """Give one pulse, and add what it takes to the amounts. Its size is a fraction, or a number of doses."""
        assert isinstance(measure.event, Pulse)
        animals = self.simulator.number_in(state, measure.paid_for)
        if measure.in_doses:
            reached, fraction = size, jnp.minimum(size / jnp.maximum(animals, 1), 1.0)
        else:
            reached, fraction = size * animals, size
        account = "spent_on_vaccine" if measure.vaccinates else "spent_otherwise"
        amounts = amounts | {
            account: amounts[account] + measure.price * reached,
            "doses": amounts["doses"] + reached * measure.vaccinates,
            "campaigns": amounts["campaigns"] + (size > 0) * measure.is_campaign,
        }
        return self.simulator.pulsed(state, measure.event, fraction, stream), amounts
