"""What the moment filter knew at each time, for many draws, and how particles take over from it.

The moment filter carries the state as a mean and a covariance. Particles need whole numbers, so they start as Poisson
counts of log-normal rates that have that mean and covariance (the Poisson-lognormal of Aitchison and Ho 1989).
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from rabiesjax.analysis.equilibrium.disease_free import uninfected
from rabiesjax.analysis.reproduction import generation_kernel
from rabiesjax.analysis.state_vector import pack
from rabiesjax.dynamics.drift import drifted
from rabiesjax.dynamics.network import Network
from rabiesjax.dynamics.stochastic.particles import Particles
from rabiesjax.dynamics.timeline import Interval
from rabiesjax.engines.across_places import across_places
from rabiesjax.engines.ensemble import Draws, FilteredPast
from rabiesjax.engines.filtering import course_of
from rabiesjax.engines.moment_filter import MomentFilter
from rabiesjax.runtime.arrays import Array, ByName, Count, Vector

_IN_STEP = 32
"""How many draws of one place are filtered side by side on a CPU."""
_TINY_MEAN = 1e-12
"""Added to a mean count, which is then divided by."""
_RELATIVE_COVARIANCE = (-0.5, 1e4)
"""Its limits between two counts. A log-normal has none below -1, and beyond the upper one it draws only zeros."""
_LARGEST_WITH_DRIFT = 9
"""The limit on a covariance with a drift, in logs: three standard deviations of a factor of e."""
_LARGEST_RATE = 1e15
"""Below the largest for which NumPy can draw a Poisson count."""


class History(NamedTuple):
    """Arrays have the leading axes (draws, places)."""

    past: FilteredPast
    log_likelihoods: list[Float[Array, "draws places periods"]]
    """For each series, that of each count."""
    mean: Float[Array, "draws places entries"]
    """Of the state when the particles take over, followed by the departures of the parameters that drift."""
    covariance: Float[Array, "draws places noisy noisy"]
    """Of those that are not plentiful."""


def moment_history(engines: Sequence[MomentFilter], draws: Draws, handover: int, seed: int) -> History:
    """Run the moment filter for each draw and place. `handover` is the position on the grid at which to keep it."""
    shape = next(iter(draws.values())).shape
    noise = np.random.default_rng(seed).normal(size=(*shape, len(engines[0].process.drifts)))
    noise[0] = 0  # The first draw holds the estimates.
    model = engines[0].process.model
    # A place's own reproduction number would leave out its neighbours.
    with_number = len(engines) == 1 and bool(model.infected) and any(link.new_infection for link in model.links)
    shared = (np.int64(handover), with_number)
    history, _ = across_places(_history, (draws, noise), engines, *shared, block=_IN_STEP, heavy=True)
    return history


def _history(
    inputs: tuple[ByName, Vector], engine: MomentFilter, handover: Count, with_number: bool
) -> tuple[History, None]:
    """For one draw in one place. `noise` sets each drift's level within what the filter does not know of it."""
    values, noise = inputs
    course, network = course_of(engine.process, engine.measurement, values), engine.network(whole_model=True)
    run, drifts = engine.run(values, course, network), engine.process.drifts_at(values)
    means, covariances = run.moments.mean[course.outputs], run.moments.covariance[course.outputs]

    def at_one_time(mean: Vector, variances: Vector, interval: Interval) -> tuple[dict[str, Array], Array]:
        t = interval.start + interval.length
        drift_spreads = jnp.sqrt(jnp.abs(variances[len(network.noisy) :]))
        departures = list(mean[network.size :] + drift_spreads * noise)
        parameters = drifted(course.model, interval.parameters(course.model.parameters, t), drifts, departures)
        drifting = {name: parameters[name] for name in drifts}
        if not with_number:
            return drifting, jnp.asarray(jnp.nan)
        model = course.model.with_values(parameters)
        hosts = pack(network.states(model, list(mean)), uninfected(model))
        return drifting, jnp.asarray(generation_kernel(model, t, hosts).number)

    intervals = jax.tree.map(lambda leaf: leaf[course.outputs], course.intervals)
    drifting, number = jax.vmap(at_one_time)(means, jnp.diagonal(covariances, axis1=1, axis2=2), intervals)
    one_step, true_moments = [], []
    for index, (series, closing) in enumerate(zip(engine.measurement.series, course.closing, strict=True)):
        mean_before, variance_before = run.predicted[index]
        mean_after, variance_after = run.filtered[index]
        one_step.append(series.reported(mean_before[closing], variance_before[closing], values, series.complete))
        true_moments.append((mean_after[closing], variance_after[closing]))
    past = FilteredPast(one_step, true_moments, drifting, number)  # type: ignore[arg-type]
    return History(past, engine.measurement.log_likelihoods(one_step), means[handover], covariances[handover]), None


def particles_from(history: History, network: Network, count: int, random: np.random.Generator) -> Particles:
    """For each draw and place, so many states with the moment filter's mean and covariance.

    No count is less variable than a Poisson count. All count as infected here, and later imports are told apart.
    """
    shape = history.mean.shape[:2]
    mean = np.reshape(history.mean, (-1, history.mean.shape[-1]))
    covariance = np.reshape(history.covariance, (-1, *history.covariance.shape[2:]))
    plentiful, noisy = mean[:, : network.plentiful], mean[:, network.plentiful :]
    is_count = np.arange(network.plentiful, mean.shape[1]) < network.size  # The others are departures of drifts.

    # The Poisson step adds each mean to its own variance. The log-normal rates must supply the rest.
    scale = np.where(is_count, noisy + _TINY_MEAN, 1.0)
    excess = covariance - np.eye(len(is_count)) * (is_count * scale)[:, None, :]
    relative = excess / scale[:, :, None] / scale[:, None, :]
    in_logs = np.where(
        np.outer(is_count, is_count),
        np.log1p(np.clip(relative, *_RELATIVE_COVARIANCE)),
        np.clip(relative, -_LARGEST_WITH_DRIFT, _LARGEST_WITH_DRIFT),
    )

    # That matrix may have negative eigenvalues, where the counts vary less than Poisson's. They are taken as 0.
    strengths, axes = np.linalg.eigh(np.nan_to_num(in_logs))
    root = axes * np.sqrt(np.maximum(strengths, 0))[:, None, :]
    offsets = root @ random.normal(size=(len(mean), len(is_count), count))
    half_variances = np.sum(root**2, axis=2, keepdims=True) / 2  # so that each rate keeps its mean
    rates = scale[:, :, None] * np.exp(offsets - half_variances)
    counts = random.poisson(np.minimum(np.nan_to_num(rates), _LARGEST_RATE))

    drawn = np.where(is_count[:, None], counts, noisy[:, :, None] + offsets)
    entries = np.concatenate([np.repeat(plentiful[:, :, None], count, axis=2), drawn], axis=1)
    columns = [column.reshape(*shape, count) for column in entries.swapaxes(0, 1)]
    has_imports = any(channel.imported for channel in network.channels)
    imported = {entry: np.zeros((*shape, count)) for entry in network.carriers if has_imports}
    return Particles(columns[: network.size], columns[network.size :], imported)  # type: ignore[arg-type]
