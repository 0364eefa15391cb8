"""One stochastic run of a model, in which each flow's rate is the rate of an event that moves one individual.

Each step sorts the flows into two kinds, as Cao, Gillespie and Petzold (2006) do:

- A flow into or out of a **small** count fires one event at a time, so that extinction is exact. Each draws a waiting
  time, -log(u) / rate for a uniform u, and only the earliest happens: Gillespie's (1976) first-reaction method.
- The others **leap**: each has a Poisson number of events, at its rate in the middle of the step (Gillespie 2001).

A step lasts until the first single event, or for as long as a leap may: the expected change in every count, and its
standard deviation, must stay under a small share of that count. A leap that would overdraw a count is drawn again.

The run follows the model's timeline, whose *intervals* end at every output, pulse and jump of a parameter. Equations
that read the time may also switch inside an interval, which is then cut into smooth *pieces*. There the rates are taken
to follow straight lines in time, over steps short enough for that to hold.

This is a pure kernel, which works under `jit` and `vmap` and reports failure as a status.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import PRNGKeyArray

from rabiesjax.dynamics.pieces import NO_PIECE, Piece, Switches
from rabiesjax.dynamics.status import Status
from rabiesjax.dynamics.stochastic.layout import Layout, layout_of
from rabiesjax.dynamics.stochastic.variates import Clusters, events_in, poisson_quantile
from rabiesjax.dynamics.timeline import Interval, build_timeline
from rabiesjax.dynamics.trajectory import Trajectory
from rabiesjax.model.events import Event, Pulse
from rabiesjax.model.flows import Flow
from rabiesjax.model.model import Model
from rabiesjax.model.values import Values
from rabiesjax.runtime.arrays import Count, Counts, Flag, Floats, Scalar, Times, Vector

# The length of a leap, which trades time against accuracy.
_SMALL = 50  # individuals. A leap could change a smaller count by only one or two, and so would save nothing.
_LARGEST_CHANGE = 0.05  # the share by which a leap may be expected to change a count: that paper's epsilon
_TURNOVER = 0.2  # the share of a count that may leave it in a leap, even if as many arrive

# The length of a step where equations switch.
_LARGEST_BEND = 0.1  # the share by which the time alone may change a rate in a step
_NEGLIGIBLE_EVENTS = 1e-4  # Any change is allowed that adds no more than this, so that a rate can rise from 0.
_SAFETY = 0.7  # the share of the allowed change that the next step aims for, so that few are refused
_SHORTEST_NEXT, _LEAST_BEND = 0.1, 0.1  # A step is at least a tenth of the last, and at most 0.7 / 0.1 times as long.

_MOST_STEPS = 5_000_000  # A run that needs more fails, so that a runaway one ends.
_LEAST_UNIFORM = 1e-16  # keeps a uniform number's logarithm finite


class _Position(NamedTuple):
    """Where a run stands within an interval."""

    t: Scalar
    y: Vector
    """The counts."""
    totals: Vector
    """Each flow's events since the interval began."""
    steps: Counts
    status: Counts
    reach: Scalar | None = None
    """Where equations switch, how far ahead the rates are expected to follow a straight line."""


_Carry: TypeAlias = tuple[Vector, Counts, Counts]
"""What one interval hands to the next: the counts, the number of steps and the status."""


def simulate_jump_process(
    model: Model,
    times: Times,
    events: tuple[Event, ...],
    key: PRNGKeyArray,
    max_step: Scalar,
    flows: tuple[str, ...] = (),
    imports: bool = True,
    begin: Scalar = 0.0,
) -> Trajectory:
    """Simulate one run.

    Args:
        model: It must be written with `Flow`. A fraction in its initial state is rounded up or down at random.
        times: At which to give the states, in rising order.
        events: Pulses and changes. A pulse moves each individual with the probability that is its fraction.
        key: The run's random numbers.
        max_step: For how long rates may be held, which matters where they vary in time.
        flows: Those whose events are to be counted between consecutive times.
        imports: Whether the flows that bring infection from outside are on.
        begin: The time at which the model's initial state holds.

    Returns:
        The states and the counted flows. They are NaN from where a run failed, and its status says why.
    """
    timeline = build_timeline(model, times, events, begin)
    pulses = [event for event in events if isinstance(event, Pulse)]
    layout = layout_of(model)
    start_key, step_key, pulse_key = jax.random.split(key, 3)
    stepper = _Stepper(model, layout, imports, max_step, step_key)

    def one_interval(carry: _Carry, current: tuple[Interval, Count]) -> tuple[_Carry, list[jax.Array]]:
        (y, steps, status), (interval, index) = carry, current
        end = interval.start + interval.length
        start = _Position(interval.start, y, jnp.zeros(layout.change.shape[0]), steps, status)
        if model.equations.time.switches:
            last = stepper.by_pieces(start, interval)
        else:
            last = stepper.until(end, start, interval)
        recorded = [jnp.where(last.status == Status.OK, values, jnp.nan) for values in (last.y, last.totals)]
        fractions = [jnp.where(end >= begin, fraction, 0.0) for fraction in interval.pulses]
        y = _after_pulses(layout, last.y, pulses, fractions, pulse_key, index)
        return (y, last.steps, last.status), recorded

    initial = jnp.concatenate([jnp.ravel(value) for value in model.initial.values()])
    initial = jnp.floor(initial + jax.random.uniform(start_key, initial.shape))  # whole numbers with the right mean
    indexed = (timeline.intervals, jnp.arange(len(timeline.needed)))
    first: _Carry = (initial, jnp.int64(0), jnp.int64(Status.OK))
    (_, steps, status), (counts, totals) = lax.scan(one_interval, first, indexed)

    if timeline.outputs is not None:  # Not every interval ends at one of the times.
        period_of_interval = jnp.searchsorted(timeline.outputs, jnp.arange(len(counts)))
        counts = counts[timeline.outputs]
        totals = jax.ops.segment_sum(totals, period_of_interval, len(times))
    states = {name: counts[:, part].reshape(-1, *np.shape(model.initial[name])) for name, part in layout.states.items()}
    counted = {name: layout.totals_of(name, totals) for name in flows}
    return Trajectory(None, Values(states, "state"), Values(counted, "flow"), status, steps)


@dataclass(frozen=True)
class _Stepper:
    """The steps of one run between its pulses."""

    model: Model
    layout: Layout
    imports: bool
    max_step: Scalar
    key: PRNGKeyArray

    def until(self, end: Scalar, start: _Position, interval: Interval, piece: Piece | None = None) -> _Position:
        """Step to the time `end`, which is that of the interval or of the piece, unless the run fails."""

        def goes_on(now: _Position) -> Flag:
            return (now.t < end) & (now.status == Status.OK)

        return lax.while_loop(goes_on, lambda now: self._step(now, interval, piece), start)

    def by_pieces(self, start: _Position, interval: Interval) -> _Position:
        """Step through an interval in which the equations may switch, from one switch to the next."""

        def rates_at(t: Scalar, y: Vector, interval: Interval) -> jax.Array:
            return self._rates(y, t, interval)

        switches = Switches(rates_at, start.y, (interval,), self.model.time_unit)

        def one_piece(carry: tuple[_Position, Piece, Flag]) -> tuple[_Position, Piece, Flag]:
            now, previous, _ = carry
            piece = switches.following(previous, interval, (interval,))
            now = now._replace(reach=jnp.minimum(self.max_step, interval.length))
            now = self.until(piece.end, now, interval, piece)
            return now, piece, piece.last | (now.status != Status.OK)

        def goes_on(carry: tuple[_Position, Piece, Flag]) -> Flag:
            _, _, finished = carry
            return jnp.logical_not(finished)

        first: tuple[_Position, Piece, Flag] = (start._replace(reach=self.max_step), NO_PIECE, False)
        last, _, _ = lax.while_loop(goes_on, one_piece, first)
        return last

    def _step(self, now: _Position, interval: Interval, piece: Piece | None) -> _Position:
        """At most one single event, and a leap of the other flows up to it."""
        t, y, layout = now.t, now.y, self.layout
        end = interval.start + interval.length if piece is None else piece.end
        rates = self._rates(y, t, interval, piece)
        is_single = layout.touches @ jnp.float64(y < _SMALL) > 0
        leaps_per_time, net_rates = self._leap_rule(y, jnp.where(is_single, 0.0, rates))

        # Each flow has one uniform number, for its waiting time or else for its Poisson count.
        u = jax.random.uniform(jax.random.fold_in(self.key, now.steps), rates.shape, minval=_LEAST_UNIFORM)
        if now.reach is None:
            longest, reach = self.max_step, None
            waits = jnp.where(is_single & (rates > 0), -jnp.log(u) / rates, jnp.inf)
        else:
            # The bend is how much the time alone changes the rates, as a multiple of what is allowed.
            ahead = jnp.minimum(now.reach, end - t)
            changes = self._rates(y, t + ahead, interval, piece) - rates
            bend = jnp.max(jnp.abs(changes) / (_LARGEST_BEND * rates + _NEGLIGIBLE_EVENTS / ahead))
            longest = jnp.where(bend <= 1, ahead, 0.0)  # A step of no length only tries a shorter reach.
            waits = jnp.where(is_single, _wait_on_slope(u, rates, changes / ahead), jnp.inf)
            reach = jnp.minimum(self.max_step, ahead * _reach_factor(bend))
        tau = jnp.minimum(jnp.minimum(1 / leaps_per_time, longest), jnp.minimum(end - t, jnp.min(waits)))

        middle_rates = jnp.maximum(self._rates(y + tau / 2 * net_rates, t + tau / 2, interval, piece), 0.0)
        fired = jnp.where(is_single, waits <= tau, poisson_quantile(u, jnp.where(is_single, 0.0, middle_rates) * tau))
        fired = self._with_cluster_sizes(fired, now, interval)
        after = y + fired @ layout.change

        is_sound = jnp.all((rates >= 0) & jnp.isfinite(rates + middle_rates))
        is_kept = is_sound & jnp.all(after >= 0)  # Otherwise the next step draws it again, with other numbers.
        later = jnp.where(tau >= end - t, end, t + tau)  # Rounding must not leave a sliver of the interval.
        status_if_sound = jnp.where(now.steps < _MOST_STEPS, Status.OK, Status.TOO_MANY_STEPS)
        status = jnp.where(is_sound, status_if_sound, Status.NOT_FINITE)
        return _Position(
            t=jnp.where(is_kept, later, t),
            y=jnp.where(is_kept, after, y),
            totals=now.totals + is_kept * fired,
            steps=now.steps + 1,
            status=status,
            reach=reach,
        )

    def _leap_rule(self, y: Vector, leaping_rates: Vector) -> tuple[jax.Array, Vector]:
        """One over the longest leap that every count allows, and the rate at which the leaping flows change each."""
        allowed_change = _LARGEST_CHANGE * jnp.maximum(y, _SMALL)
        net_rates = leaping_rates @ self.layout.change
        by_mean = jnp.abs(net_rates) / allowed_change
        by_variance = leaping_rates @ self.layout.touches / allowed_change**2
        by_turnover = leaping_rates @ self.layout.leaves * _LARGEST_CHANGE / (_TURNOVER * allowed_change)
        return jnp.max(jnp.stack([by_mean, by_variance, by_turnover])), net_rates

    def _flows(self, y: Vector, t: Scalar, interval: Interval) -> dict[str, Flow]:
        model = self.model
        state = {name: y[part].reshape(np.shape(model.initial[name])) for name, part in self.layout.states.items()}
        return model.flows(t, state, interval.parameters(model.parameters, t))

    def _rates(self, y: Vector, t: Scalar, interval: Interval, piece: Piece | None = None) -> jax.Array:
        """Of each flow's events, or of their clusters. It is 0 for a flow out of an empty count."""
        flows = self._flows(y, t if piece is None else piece.inside(t), interval)
        by_flow = {}
        for link in self.model.links:
            is_off = link.imported and not self.imports
            by_flow[link.name] = 0.0 if is_off else flows[link.name].event_rate
        for name in self.layout.clustered:
            by_flow[name] = by_flow[name] * Clusters.of(jnp.asarray(flows[name].clustering)).per_event
        rates = jnp.concatenate([self.layout.by_route(name, rate) for name, rate in by_flow.items()])
        return jnp.where(self.layout.leaves @ jnp.float64(y <= 0) > 0, 0.0, rates)

    def _with_cluster_sizes(self, fired: jax.Array, now: _Position, interval: Interval) -> jax.Array:
        """The number of events of each flow, where for a clustered one `fired` is the number of its clusters."""
        for name in self.layout.clustered:
            part = self.layout.flows[name]
            clustering = jnp.asarray(self._flows(now.y, now.t, interval)[name].clustering)
            clustering = self.layout.by_route(name, clustering)
            key = jax.random.fold_in(jax.random.fold_in(self.key, now.steps), part.start)
            uniforms = jax.random.uniform(key, (2, len(clustering)), minval=_LEAST_UNIFORM)
            fired = fired.at[part].set(events_in(fired[part], Clusters.of(clustering), *uniforms))
        return fired


def _wait_on_slope(u: Floats, rate: Floats, slope: Floats) -> jax.Array:
    """The time to the next event of a flow whose rate follows a straight line. It is inf if the rate dies out first.

    It solves rate * wait + slope * wait ** 2 / 2 = -log(u), in the form that also holds for a slope of 0.
    """
    discriminant = rate**2 - 2 * slope * jnp.log(u)
    return jnp.where(discriminant > 0, -2 * jnp.log(u) / (rate + jnp.sqrt(discriminant)), jnp.inf)


def _reach_factor(bend: jax.Array) -> jax.Array:
    """How much further than the last step the next may look ahead, as an ODE solver controls its step."""
    is_moderate = bend < round(_SAFETY / _SHORTEST_NEXT)  # A NaN is not.
    return jnp.where(is_moderate, _SAFETY / jnp.maximum(bend, _LEAST_BEND), _SHORTEST_NEXT)


def _after_pulses(
    layout: Layout, y: Vector, pulses: Sequence[Pulse], fractions: Sequence[Scalar], key: PRNGKeyArray, index: Count
) -> jax.Array:
    """The counts after the pulses at the end of the interval numbered `index`. Each moves a binomial number."""

    def nobody(key: PRNGKeyArray, present: Vector, fraction: Scalar) -> jax.Array:
        return jnp.zeros_like(present)

    y = jnp.asarray(y)
    for i, (pulse, fraction) in enumerate(zip(pulses, fractions, strict=True)):
        source = layout.states[pulse.source]
        present = y[source]
        pulse_key = jax.random.fold_in(jax.random.fold_in(key, index), i)
        moved = lax.cond(fraction > 0, jax.random.binomial, nobody, pulse_key, present, fraction)
        y = y.at[source].add(-moved)
        if pulse.target is not None:
            y = y.at[layout.states[pulse.target]].add(moved)
    return y
