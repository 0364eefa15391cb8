"""The moment filter: a fast, differentiable likelihood for a process that chance steers.

It carries the mean m and the covariance P of the states from count to count, by the linear noise approximation
(Fearnhead, Giagos and Sherlock 2014). A count y has the predicted mean r h.m, where h picks the states or the flows
that it counts and r is the share reported, and a variance V that adds the noise of reporting to that of h.m. It is
scored by the count distribution with that mean and variance, and then moves the state as in a Kalman filter:

    K = r P h / V        m <- m + K (y - r h.m)        P <- P - K r (P h)'
"""

import functools
import math
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.flatten_util import ravel_pytree

from rabiesjax.base.errors import InputError
from rabiesjax.dynamics.moments.linear_noise import LinearNoise, Moments
from rabiesjax.dynamics.moments.propagator import apply
from rabiesjax.dynamics.network import Network
from rabiesjax.dynamics.status import Status
from rabiesjax.dynamics.timeline import Interval
from rabiesjax.engines.base import Engine, Score, ValuesAt, fisher_score
from rabiesjax.engines.filtering import (
    Arrival,
    Course,
    check_suits_chance,
    course_of,
    network_of,
    plentiful_states,
    uncertain_at_start,
    watched_entries,
)
from rabiesjax.engines.likelihoods import CountDistribution
from rabiesjax.engines.measurement import Measurement, ObservedSeries
from rabiesjax.engines.process import Process
from rabiesjax.engines.traits import Traits
from rabiesjax.model.events import Pulse
from rabiesjax.model.model import UNITS_PER_YEAR
from rabiesjax.runtime.arrays import Array, ByName, Count, Scalar, Vector
from rabiesjax.runtime.compiler import dependent_on

_MOST_NOISY = 24
_FREE_STEPS = 20  # for each interval, on top of the solver's max_steps
_FEWEST_STEPS = 100  # in a run: a short series can afford more precision
_TINY = 1e-30
_LONG_MONTH = 0.97  # so that 31 days, which are 1.02 mean months, count as one


class Pass(NamedTuple):
    """What the filter saw at the end of each interval."""

    predicted: list[tuple[Vector, Vector]]
    """For each series, the mean and variance of its true number, before the count."""
    filtered: list[tuple[Vector, Vector]]
    """The same after the count."""
    moments: Moments
    """After the counts, with the totals of finished periods back at zero."""
    status: Count
    steps: Count
    """With fixed steps, how many times too few they were."""


class MomentFilter(Engine):
    """The likelihood alone. `StochasticEngine` adds the particles that carry it on."""

    plentiful: tuple[str, ...] = eqx.field(static=True)
    """The states that are left out of the covariance."""
    longest_step: Scalar
    fixed_steps: int | None = eqx.field(static=True)
    """In each interval, in place of step control."""
    learns: bool = eqx.field(static=True)
    """Without it there is no chance and no update, and the means are one smooth run."""
    traits: ClassVar[Traits] = Traits(costly=True, stiff_fallback=False)

    def __init__(
        self,
        process: Process,
        measurement: Measurement,
        plentiful: Sequence[str] | None = None,
        fixed_steps: int | None = None,
        learns: bool = True,
    ) -> None:
        check_suits_chance(process, measurement)
        self.fixed_steps, self.learns = fixed_steps, learns
        self.process, self.measurement = process, measurement
        self.plentiful = plentiful_states(process, measurement) if plentiful is None else tuple(plentiful)
        span = measurement.grid[-1]
        # A step looks at three times, so it may be longer than one over which rates are held.
        self.longest_step = np.minimum(4 * process.longest_step(float(span)), (span or 1.0) / _FEWEST_STEPS)
        if (size := len(self.network(whole_model=False).noisy) + len(process.drifts)) > _MOST_NOISY:
            raise InputError(
                f"Under chance, this fit would follow {size} numbers and their covariance, and the limit is "
                f"{_MOST_NOISY}. Use fewer patches or stages, or dynamics = 'deterministic'."
            )

    @classmethod
    def of_places(
        cls,
        processes: Sequence[Process],
        measurements: Sequence[Measurement],
        plentiful: Sequence[str],
        refinement: int,
        learns: bool = True,
    ) -> list[Engine]:
        steps = None
        if processes[0].coupling is not None:
            month = UNITS_PER_YEAR[processes[0].model.time_unit] / 12
            longest_period = np.diff(measurements[0].grid, prepend=0).max()
            steps = math.ceil(refinement * longest_period / month * _LONG_MONTH)
        return [cls(*place, plentiful, steps, learns) for place in zip(processes, measurements, strict=True)]

    def distributions(self, values: ByName) -> list[CountDistribution]:
        return self.one_step_ahead(values)[0] if self.fixed_steps else _distributions(dict(values), self)

    def state_at(self, values: ByName, time: Scalar) -> dict[str, Array]:
        """The mean, given the counts up to `time`."""
        course, network = course_of(self.process, self.measurement, values, time), self.network(whole_model=True)
        means = self.run(values, course, network).moments.mean
        return network.states(course.model, list(means[course.outputs[-1]]))

    def score(self, values_at: ValuesAt, point: Vector) -> Score:
        return fisher_score(self.measurement, lambda point: self.one_step_ahead(values_at(point)), point)

    def one_step_ahead(self, values: ByName) -> tuple[list[CountDistribution], Count, Count]:
        """The distribution of each count given the earlier ones, with the status and the steps of the run."""
        course = course_of(self.process, self.measurement, values)
        run = self.run(values, course, self.network(whole_model=False))
        parts = zip(self.measurement.series, run.predicted, course.closing, strict=True)
        distributions = [
            series.reported(mean[at], variance[at] * self.learns, values, series.complete)
            for series, (mean, variance), at in parts
        ]
        return distributions, run.status, run.steps

    def run(self, values: ByName, course: Course, network: Network) -> Pass:
        process, model, all_series = self.process, course.model, self.measurement.series
        equations = LinearNoise(
            network, model, process.drifts_at(values), self.longest_step, process.coupling, self.fixed_steps
        )
        noisy = np.arange(network.plentiful, equations.size)
        sums = [np.isin(noisy, entries).astype(float) for entries in watched_entries(network, self.measurement)]
        pulses = [event for event in process.events if isinstance(event, Pulse)]
        span = jnp.maximum(jnp.sum(course.intervals.length), _TINY)

        def one_interval(moments: Moments, current: tuple[Interval, list[Arrival]]) -> tuple[Moments, Pass]:
            interval, arrivals = current
            allowed = _FREE_STEPS + process.solver.max_steps * lax.stop_gradient(interval.length / span)
            moments, steps = equations.advance(moments, interval, allowed)
            predicted = []
            for series, summed, arrival in zip(all_series, sums, arrivals, strict=True):
                predicted.append(_of_sum(moments, summed))
                given = (moments, series, summed, arrival, values, noisy < network.size)
                moments = lax.cond(
                    arrival.present if self.learns else False,
                    functools.partial(_updated, *given),
                    lambda m=moments: m,
                )
            filtered = [_of_sum(moments, summed) for summed in sums]
            for series, summed, arrival in zip(all_series, sums, arrivals, strict=True):
                if series.is_flow:
                    moments = _scaled(moments, 1 - summed * arrival.restarts, 1 - summed * arrival.restarts)
            for pulse, fraction in zip(pulses, interval.pulses, strict=True):
                moments = equations.pulsed(moments, pulse, fraction)
            return moments, Pass(predicted, filtered, moments, steps >= allowed, steps)

        uncertain = uncertain_at_start(network, model, values)
        variances = [mean * flag for mean, flag in zip(network.initial(model), uncertain, strict=True)]
        start = dependent_on(values, equations.start(variances))
        last, seen = lax.scan(one_interval, start, (course.intervals, course.arrivals))
        finite = jnp.isfinite(last.mean.sum() + last.covariance.sum())
        status = jnp.select([jnp.any(seen.status), ~finite], [int(Status.TOO_MANY_STEPS), int(Status.NOT_FINITE)], 0)
        too_long = jnp.ceil(jnp.nan_to_num(last.pace)).astype(int)
        return seen._replace(status=status, steps=too_long if self.fixed_steps else jnp.sum(seen.steps))

    def network(self, whole_model: bool) -> Network:
        return network_of(self.process, self.measurement, self.plentiful, whole_model)


def _of_sum(moments: Moments, summed: np.ndarray) -> tuple[Array, Array]:
    """The mean and the variance of the sum of the noisy entries at which `summed` is 1."""
    entries, noisy = np.flatnonzero(summed), moments.mean[-len(summed) :]
    variance = sum(moments.covariance[i, j] for i in entries for j in entries)
    return jnp.maximum(sum(noisy[i] for i in entries), 0.0), jnp.maximum(variance, 0.0)


def _scaled(moments: Moments, means: Vector, spreads: Vector) -> Moments:
    """With the means and the standard deviations of the noisy entries multiplied by these."""
    plentiful = len(moments.mean) - len(means)
    mean = moments.mean * jnp.pad(means, (plentiful, 0), constant_values=1.0)
    return moments._replace(mean=mean, covariance=moments.covariance * spreads[:, None] * spreads)


def _updated(
    moments: Moments, series: ObservedSeries, summed: np.ndarray, arrival: Arrival, values: ByName, is_count: np.ndarray
) -> Moments:
    """The moments given one count. The entries that are numbers of individuals stay positive.

    Their variances grow and shrink with their means. That is exact where a gamma mean meets a Poisson count, and the
    plain Kalman update is not.
    """
    plentiful, complete = len(moments.mean) - len(summed), series.complete_in(arrival.period)
    report = series.reported(*_of_sum(moments, summed), values, complete)
    with_report = series.share(values) * complete * apply(moments.covariance, summed)
    gain = with_report / (report.variance() + _TINY)
    shift = gain * (arrival.observed - report.mean)
    factor = jnp.where(is_count, _positive(1 + shift / (jnp.abs(moments.mean[plentiful:]) + _TINY)), 1.0)
    moments = moments._replace(
        mean=moments.mean + jnp.pad(shift * ~is_count, (plentiful, 0)),
        covariance=moments.covariance - gain[:, None] * with_report,
    )
    return _scaled(moments, factor, jnp.sqrt(factor))


def _positive(factor: Array) -> Array:
    """The factor itself above 0.1. Below, it levels off smoothly at 0.02."""
    return jnp.where(factor > 0.1, factor, 0.02 + 0.08 * jnp.exp(jnp.minimum(factor - 0.1, 0.0) / 0.08))


@jax.custom_jvp
def _distributions(values: dict[str, Array], engine: MomentFilter) -> list[CountDistribution]:
    """The number of steps depends on the values, which reverse mode cannot follow. So its rule uses forward mode."""
    return engine.one_step_ahead(values)[0]


@_distributions.defjvp
def _(
    primals: tuple[dict[str, Array], MomentFilter], tangents: tuple[dict[str, Array], MomentFilter]
) -> tuple[list[CountDistribution], list[CountDistribution]]:
    values, engine = primals
    point, unpack = ravel_pytree(values)

    def at(point: jax.Array) -> tuple[list[CountDistribution], list[CountDistribution]]:
        predicted = engine.one_step_ahead(unpack(point))[0]
        return predicted, predicted

    slopes, predicted = jax.jacfwd(at, has_aux=True)(point)
    direction, _ = ravel_pytree(tangents[0])
    return predicted, jax.tree.map(lambda slope: slope @ direction, slopes)
