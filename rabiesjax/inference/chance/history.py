"""What the moment filter knew at each time, for many draws of the parameters."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from rabiesjax.analysis.equilibrium.disease_free import uninfected
from rabiesjax.analysis.reproduction import generation_kernel
from rabiesjax.analysis.state_vector import pack
from rabiesjax.dynamics.drift import drifted
from rabiesjax.dynamics.stochastic.particles import Particles
from rabiesjax.dynamics.timeline import Interval
from rabiesjax.engines.filtering import course_of
from rabiesjax.engines.likelihoods import CountDistribution
from rabiesjax.engines.moment_filter import MomentFilter
from rabiesjax.runtime.arrays import Array, ByName, Vector
from rabiesjax.runtime.batching import batch_map

_IN_STEP = 32


class Seen(NamedTuple):
    """Lists have an entry for each series. Every array has a leading axis of draws."""

    predicted: list[CountDistribution]
    log_likelihoods: list[Float[Array, "draws periods"]]
    true: list[tuple[Float[Array, "draws periods"], Float[Array, "draws periods"]]]
    """The mean and the variance of each period's true number, given its count and the earlier ones."""
    mean: Float[Array, "draws grid entries"]
    covariance: Float[Array, "draws grid noisy noisy"]
    parameters: dict[str, Float[Array, "draws grid"]]
    """Those that drift, each at a level that is as unsure as the filter is."""
    reproduction_number: Float[Array, "draws grid"]


def one_history(own: tuple[ByName, Vector], engine: MomentFilter, with_number: bool) -> Seen:
    values, noise = own
    course, network = course_of(engine.process, engine.measurement, values), engine.network(whole_model=True)
    found, drifts = engine.run(values, course, network), engine.process.drifts_at(values)
    mean, covariance = found.moments.mean[course.outputs], found.moments.covariance[course.outputs]

    def at_one_time(mean: Vector, variances: Vector, interval: Interval) -> tuple[dict[str, Array], Array]:
        t, spreads = interval.start + interval.length, jnp.sqrt(jnp.abs(variances[len(network.noisy) :]))
        departures = list(mean[network.size :] + spreads * noise)
        parameters = drifted(course.model, interval.parameters(course.model.parameters, t), drifts, departures)
        model = course.model.with_values(parameters)
        among = pack(network.states(model, list(mean)), uninfected(model)) if with_number else None
        number = generation_kernel(model, t, among).number if with_number else jnp.nan
        return {name: parameters[name] for name in drifts}, jnp.asarray(number)

    intervals = jax.tree.map(lambda leaf: leaf[course.outputs], course.intervals)
    parameters, number = jax.vmap(at_one_time)(mean, jnp.diagonal(covariance, axis1=1, axis2=2), intervals)
    parts = zip(engine.measurement.series, found.predicted, course.closing, strict=True)
    predicted = [series.reported(means[at], variances[at], values) for series, (means, variances), at in parts]
    return Seen(
        predicted=predicted,
        log_likelihoods=engine.measurement.log_likelihoods(predicted),
        true=[
            (means[at], variances[at]) for (means, variances), at in zip(found.filtered, course.closing, strict=True)
        ],
        mean=mean,
        covariance=covariance,
        parameters=parameters,
        reproduction_number=number,
    )


@dataclass(frozen=True, eq=False)
class History:
    engine: MomentFilter
    draws: Mapping[str, np.ndarray]
    seen: Seen

    @classmethod
    def of(
        cls, engine: MomentFilter, draws: Mapping[str, np.ndarray], with_number: bool, random: np.random.Generator
    ) -> "History":
        count = len(next(iter(draws.values())))
        noise = random.normal(size=(count, len(engine.process.drifts)))
        noise[0] = 0
        inputs = (dict(draws), noise)
        return cls(engine, draws, batch_map(one_history, inputs, engine, with_number, block=_IN_STEP, heavy=True))

    def swarm_at(self, place: int, particles: int, random: np.random.Generator) -> Particles:
        """For each draw, whole numbers with the filter's mean and covariance at that place on the grid.

        They are Poisson counts of log-normal means, so none is less variable than a Poisson count. All count as
        infected here, and later imports are told apart from them.
        """
        network = self.engine.network(whole_model=True)
        mean, first = self.seen.mean[:, place], network.plentiful
        is_count = np.arange(first, mean.shape[1]) < network.size
        scale = np.where(is_count, mean[:, first:] + 1e-12, 1.0)
        excess = self.seen.covariance[:, place] - np.eye(len(is_count)) * (is_count * scale)[:, None, :]
        relative = excess / scale[:, :, None] / scale[:, None, :]
        in_logs = np.where(
            np.outer(is_count, is_count), np.log1p(np.clip(relative, -0.5, 1e4)), np.clip(relative, -9, 9)
        )
        strengths, axes = np.linalg.eigh(np.nan_to_num(in_logs))
        root = axes * np.sqrt(np.maximum(strengths, 0))[:, None, :]
        offsets = root @ random.normal(size=(len(mean), len(is_count), particles))
        halves = np.sum(root**2, axis=2, keepdims=True) / 2
        counts = random.poisson(np.minimum(np.nan_to_num(scale[:, :, None] * np.exp(offsets - halves)), 1e15))
        noisy = np.where(is_count[:, None], counts, mean[:, first:, None] + offsets)
        columns = [*np.repeat(mean.T[:first, :, None], particles, axis=2), *noisy.swapaxes(0, 1)]
        followed = network.carriers if any(channel.imported for channel in network.channels) else []
        imported: dict[int, Any] = {entry: np.zeros((len(mean), particles)) for entry in followed}
        return Particles(columns[: network.size], columns[network.size :], imported)
