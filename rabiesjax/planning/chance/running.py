"""Running a scenario event by event, with imports on.

All scenarios share one program, one set of cuts in time and one stream of random numbers. So a measure that cannot
affect dogs leaves every dog's fate as it was.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Bool, Float
from numpy.typing import ArrayLike

from rabiesjax.dynamics.coupling import PLACE
from rabiesjax.dynamics.network import Network, background_flows, build_network
from rabiesjax.dynamics.stochastic.lockstep import JumpParticles
from rabiesjax.dynamics.stochastic.particles import Column, Particles
from rabiesjax.dynamics.stochastic.variates import hashed_uniform, seeds_of, substream
from rabiesjax.dynamics.timeline import Interval, build_timeline
from rabiesjax.engines.process import Process
from rabiesjax.inference.particles.likelihood import check_particles
from rabiesjax.model.events import Change, Event, Pulse
from rabiesjax.model.model import UNITS_PER_YEAR, Model
from rabiesjax.planning.chance.starting import Outset
from rabiesjax.planning.chance.today import IMMUNE, Today
from rabiesjax.planning.policy import Policy
from rabiesjax.planning.projection import events_of
from rabiesjax.planning.scenarios import Priced, Scenario, Setting, dog_states
from rabiesjax.runtime.arrays import ByName, Count, Flag, Scalar, Times
from rabiesjax.runtime.batching import batch_map
from rabiesjax.runtime.compiler import dependent_on
from rabiesjax.runtime.stacking import Stacked

Monthly = dict[str, Float[np.ndarray, "runs months"]]
"""What happened in each month of the plan. A draw's runs are neighbours.

Besides the outcomes there are `local_infections`, `healthy_courses`, `reported`, `doses`, `campaigns`, what pulses
cost as `spent_on_vaccine` and `spent_otherwise`, and at the month's end `free`, `no_local` and `stopped`.
`no_local_at_start` has one column.
"""

_AT_THE_END = ("free", "no_local", "stopped")
_SOON = 1e-9


class _Here(NamedTuple):
    """What may differ from place to place."""

    process: Process
    measures: tuple[Priced, ...]
    """Of all scenarios, with those that are not run put off."""
    silence: Scalar
    included: Flag | None
    """Whether the scenario acts in this place. None if there is only one."""


class _Shared(NamedTuple):
    """What the runs of all draws have in common."""

    network: Network
    tallies: tuple[str, ...]
    today: Today
    policy: Policy
    times: Times
    start: Scalar
    longest_step: Scalar
    seed: Count
    dose_price: Scalar


class _Programme(NamedTuple):
    """Each run, with where its vaccination stands."""

    swarm: Particles
    silence: Column
    stopped: Bool[jax.Array, " particles"]
    immunity: Column
    """What is left of today's immune share, as a part of it."""
    response_in: Column


_Draw = tuple[ByName, Particles, Scalar, Count]
"""Its values, its runs' states, the share of rabid dogs that are reported, and its stream of random numbers."""


class _Happened(NamedTuple):
    """By interval."""

    starts: Times
    lengths: Times
    runs: dict[str, jax.Array]
    """For all places together."""
    means: dict[str, jax.Array]
    """Over the runs, in each place."""


def _intervals(model: Model, past: tuple[Event, ...], here: _Here, times: Times) -> Interval:
    """Where a scenario does not act, its events keep their dates and do nothing, so that all places stay in step."""

    def idle(event: Event) -> Event:
        if isinstance(event, Pulse):
            return eqx.tree_at(lambda own: own.fraction, event, 0 * event.fraction)
        return Change(event.start, dict.fromkeys(event.values, 1.0), event.end, event.every, event.count, scale=True)

    def with_events(events: Iterable[Event]) -> Interval:
        return build_timeline(model, times, (*past, *events), begin=times[0]).intervals

    acting = with_events(one.event for one in here.measures)
    if (included := here.included) is None:
        return acting
    without = with_events(idle(one.event) for one in here.measures)
    changes, pulses = jax.tree.map(
        lambda on, off: jnp.where(included, on, off),
        (acting.changes, acting.pulses),
        (without.changes, without.pulses),
    )
    return Interval(acting.start, acting.length, acting.curves, changes, pulses)


def _over_places(seen: dict[str, jax.Array]) -> dict[str, jax.Array]:
    """Sums; and for what holds or not, whether it does everywhere."""
    return {
        key: lax.psum(1.0 * ~own, PLACE) == 0 if key in _AT_THE_END else lax.psum(own, PLACE)
        for key, own in seen.items()
    }


def _run_places(own: _Draw, places: Stacked[_Here], shared: _Shared) -> _Happened:
    by_place = _Happened._make([None, None, None, 0])
    return places.map(lambda here, one: _run_draw(one, here, shared), own, axis_name=PLACE, out_axes=by_place)


def _run_draw(own: _Draw, here: _Here, shared: _Shared) -> _Happened:
    values, swarm, usual_detection, stream = own
    process, network, today, policy = here.process, shared.network, shared.today, shared.policy
    if (included := here.included) is not None:
        policy = jax.tree.map(lambda own, usual: jnp.where(included, own, usual), policy, Policy())
    model, first = process.model_at(values), len(network.entries)
    measures = (*map(Priced, process.events_at(values)), *here.measures)
    intervals = _intervals(model, process.events_at(values), here, shared.times)
    jumps = JumpParticles(network, model, process.drifts_at(values), shared.longest_step, process.coupling)
    chance, zero = substream(1, shared.seed, stream), jnp.zeros_like(swarm.counts[0])

    def number_in(swarm: Particles, states: Sequence[str]) -> Column:
        return sum((swarm.counts[i] for name in states for i in network.places(name)), start=zero)

    def one_interval(now: _Programme, interval: Interval) -> tuple[_Programme, tuple[dict[str, jax.Array], ...]]:
        start, length = interval.start, interval.length
        moving, reporting, pulsing = substream(chance, jnp.sum(shared.times <= start + _SOON), jnp.arange(3))
        going = (~now.stopped & (start < policy.stop - _SOON)).astype(float)
        factors, doses, immunity = dict.fromkeys(today.steady, going), zero, now.immunity
        parameters = interval.parameters(model.parameters, start)
        if today.has_share:
            immunity = going + (immunity - going) * jnp.exp(-length * today.loss_rate(model, start, parameters))
            factors[IMMUNE] = (now.immunity + immunity) / 2
        if today.flow:
            doses = going * length * today.upkeep(model, start, parameters) * number_in(now.swarm, today.dogs)
        swarm = jumps.advance(now.swarm, interval, moving, factors)
        seen = dict(zip(shared.tallies, swarm.counts[first:], strict=True))
        swarm = swarm.with_counts(dict.fromkeys(range(first, network.size), zero))
        doses += seen.pop("dog_vaccination", 0.0)

        raised = (policy.detection >= 0) & (start >= shared.start - _SOON)
        detection = jnp.where(raised, policy.detection, usual_detection)
        noticed = hashed_uniform(seeds_of(reporting, len(zero)), 0) >= (1 - detection) ** seen["rabid_dogs"]
        silence = jnp.where(noticed, 0.0, now.silence + length)
        quiet = (silence >= policy.silence - _SOON) & (start + length >= shared.start - _SOON)
        stopped = quiet | (now.stopped & ~policy.resumes)
        response_in = jnp.where(now.stopped & ~stopped, policy.delay, now.response_in - length)

        pulses = [one for one in measures if isinstance(one.event, Pulse)]
        fractions = [
            share * ~stopped if one.vaccinates else share for one, share in zip(pulses, interval.pulses, strict=True)
        ]
        if today.target:
            response = Pulse(0.0, today.source, today.target, 0.0)
            pulses.append(Priced(response, today.dogs, shared.dose_price, is_campaign=True, vaccinates=True))
            fractions.append(policy.response * (response_in <= _SOON))
        spent = {True: doses * shared.dose_price, False: zero}
        campaigns = (doses > 0) * length / UNITS_PER_YEAR[model.time_unit]  # Today's counts as one in a year.
        for i, (pulse, fraction) in enumerate(zip(pulses, fractions, strict=True)):
            animals = number_in(swarm, pulse.paid_for)
            reached = fraction if pulse.in_doses else fraction * animals
            share = jnp.minimum(reached / jnp.maximum(animals, 1), 1.0) if pulse.in_doses else fraction
            spent[pulse.vaccinates] += pulse.price * reached
            doses += reached * pulse.vaccinates
            campaigns += (fraction > 0) * pulse.is_campaign
            assert isinstance(pulse.event, Pulse)
            swarm = jumps.pulsed(swarm, pulse.event, share, substream(pulsing, i))

        carriers, local = swarm.carriers(network)
        seen |= {
            "reported": detection * seen["rabid_dogs"],
            "doses": doses,
            "campaigns": campaigns,
            "spent_on_vaccine": spent[True],
            "spent_otherwise": spent[False],
            "free": carriers < 0.5,
            "no_local": local < 0.5,
            "stopped": stopped,
        }
        means = {"rabid_dogs": seen["rabid_dogs"].mean(), "dogs": number_in(now.swarm, today.dogs).mean()}
        later = _Programme(swarm, silence, stopped, immunity, jnp.where(response_in <= _SOON, jnp.inf, response_in))
        return later, (seen if here.included is None else _over_places(seen), means)

    swarm = jumps.linked(swarm._replace(counts=[*swarm.counts, *[zero] * network.tallies]))
    programme = _Programme(swarm, zero + here.silence, zero > 0, immunity=zero + 1, response_in=zero + jnp.inf)
    _, happened = lax.scan(one_interval, dependent_on(stream, programme), intervals)
    return _Happened(intervals.start, intervals.length, *happened)


def counted_flows(setting: Setting) -> dict[str, tuple[str, ...]]:
    model, dogs = setting.model, dog_states(setting.model, setting.flows)
    local = [link.name for link in model.links if link.new_infection and not link.imported and link.target in dogs]
    healthy = [name for name in background_flows(model) if name == "healthy_prophylaxis"]
    outcomes = {
        key: flows for key, flows in setting.flows.items() if key != "dog_vaccination" or not setting.can_vaccinate
    }
    return {**outcomes, "local_infections": tuple(local), "healthy_courses": tuple(healthy)}


@dataclass(frozen=True, eq=False)
class Runner:
    setting: Setting
    outset: Outset
    detection: np.ndarray
    scenarios: Sequence[Scenario]
    """All that may be run. One may be replaced by another of the same name and shape."""

    @property
    def times(self) -> np.ndarray:
        """Each month's start from the last count on, and every date of any scenario."""
        setting, first = self.setting, self.outset.time
        dates: list[ArrayLike] = [np.arange(setting.start, first, -setting.year / 12), [first], setting.months]
        for scenario in self.scenarios:
            dates.append([scenario.policy.stop])
            for event in (measure.event for measure in scenario.measures):
                dates += [event.times] if isinstance(event, Pulse) else [event.starts, event.ends]
        times = np.unique(np.concatenate(dates))
        times = times[times <= setting.until]
        return times[np.r_[True, np.diff(times) > _SOON]]

    def run(self, scenario: Scenario, seed: int) -> Monthly:
        return self.run_by_place(scenario, seed)[0]

    def run_by_place(self, scenario: Scenario, seed: int) -> tuple[Monthly, dict[str, np.ndarray]]:
        """Also, by year and any places, the mean of `rabid_dogs`, and of `dogs` at its start."""
        setting, outset, flows = self.setting, self.outset, counted_flows(self.setting)
        scenarios = [scenario if one.name == scenario.name else one for one in self.scenarios]
        events = events_of(scenario, scenarios, setting.until)
        priced = zip((measure for one in scenarios for measure in one.measures), events, strict=True)
        measures = tuple(one._replace(event=own, price=np.float64(one.price)) for one, own in priced)
        process = outset.processes[0]
        model = process.model
        shared = _Shared(
            network=build_network(
                model, (*process.events, *events), model.states, outset.plentiful, list(flows.values())
            ),
            tallies=tuple(flows),
            today=Today.of(setting),
            policy=jax.tree.map(np.asarray, scenario.policy),
            times=self.times,
            start=np.float64(setting.start),
            longest_step=process.longest_step(setting.until),
            seed=np.int64(seed),
            dose_price=np.float64(setting.costs.dog_vaccination or 0),
        )
        shape = outset.swarm.counts[0].shape
        inputs = (outset.draws, outset.swarm, self.detection, np.arange(np.prod(shape[:-1])).reshape(shape[:-1]))
        if outset.names:
            places = self._places(scenario, measures)
            found = batch_map(_run_places, inputs, places, shared, particles=shape[1] * shape[2], block=1)
        else:
            here = _Here(process, measures, outset.silences[0], None)
            found = batch_map(_run_draw, inputs, here, shared, particles=shape[1])
        check_particles(~np.isfinite(found.runs["rabid_dogs"]))
        year, means = setting.year_of(found.starts[0]), {key: own.mean(axis=0) for key, own in found.means.items()}
        yearly = {
            "rabid_dogs": means["rabid_dogs"] @ (year[:, None] == np.arange(setting.years)),
            "dogs": means["dogs"][..., np.searchsorted(year, np.arange(setting.years))],
        }
        return _by_month(setting, found.starts[0], found.lengths[0], found.runs), yearly

    def _places(self, scenario: Scenario, measures: tuple[Priced, ...]) -> Stacked[_Here]:
        """A pulse's fractions may have a row for each place. They always differ, so that one program serves."""
        members = []
        for i, (name, process, silence) in enumerate(
            zip(self.outset.names, self.outset.processes, self.outset.silences, strict=True)
        ):
            own = jax.tree.map(lambda leaf, i=i: leaf[i] if np.ndim(leaf) == 2 else leaf, measures)
            members.append(_Here(process, own, silence, np.bool_(scenario.places is None or name in scenario.places)))
        always = jax.tree.map(lambda _: False, members[0])
        always = always._replace(included=True, measures=jax.tree.map(lambda leaf: np.ndim(leaf) == 2, measures))
        return Stacked.of(members, jax.tree.leaves(always))


def _by_month(setting: Setting, starts: np.ndarray, lengths: np.ndarray, seen: Mapping[str, np.ndarray]) -> Monthly:
    """A pulse belongs to the month that it opens. A state is that before any pulse."""
    month = np.searchsorted(setting.months, starts + _SOON, side="right") - 1
    in_month = (month[:, None] == np.arange(len(setting.months) - 1)).astype(float)
    last = [np.flatnonzero((month == one) & (lengths > 0))[-1] for one in range(in_month.shape[1])]
    by_run = {key: values.swapaxes(1, 2).reshape(-1, len(starts)) for key, values in seen.items()}
    found = {key: values[:, last] if key in _AT_THE_END else values @ in_month for key, values in by_run.items()}
    before = np.flatnonzero(starts + lengths <= setting.start + _SOON)[-1:]
    return found | {"no_local_at_start": by_run["no_local"][:, before]}
