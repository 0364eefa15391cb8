"""What an engine is. Searches, profiles, chains, backtests and plans know an engine by this protocol alone."""

from collections.abc import Callable
from dataclasses import replace
from typing import ClassVar, NamedTuple, Protocol, runtime_checkable

import jax
import jax.numpy as jnp

from rabiesjax.dynamics.status import Status
from rabiesjax.engines.likelihoods import CountDistribution
from rabiesjax.engines.measurement import Measurement
from rabiesjax.engines.process import Process
from rabiesjax.runtime import backend
from rabiesjax.runtime.arrays import Array, ByName, Count, Matrix, Scalar, Vector
from rabiesjax.runtime.batching import block_size


class Traits(NamedTuple):
    """What an engine declares about itself. Other code may ask these, and never which engine it has."""

    process_noise: bool = False
    """Whether the state itself is random, so that rabies can die out and each run of the future differs."""
    approximate: bool = False
    """Whether its likelihood approximates that of the jump process, so that the particle filter should check it."""
    costly: bool = False
    """Whether a likelihood takes so long to compute, or to compile, that searches should be sparing with it."""
    stiff_fallback: bool = True
    """Whether a run that fails can be tried again with the stiff solver."""


class Engine(Protocol):
    """Turns a process and its measurement into a likelihood.

    An engine is a pytree, made as `Kind(process, measurement)`, and its methods are pure. `values` holds the free
    numbers by name. Lists have an entry for each series of the measurement, with a number for each of its periods.
    """

    traits: ClassVar[Traits]

    def __init__(self, process: Process, measurement: Measurement) -> None: ...

    @property
    def process(self) -> Process: ...

    @property
    def measurement(self) -> Measurement: ...

    def log_likelihoods(self, values: ByName) -> list[Vector]:
        """Of each count, given the earlier ones. It is 0 where a count is missing, and NaN where a run fails."""

    def distributions(self, values: ByName) -> list[CountDistribution]:
        """Of each count, given the earlier ones. For a period after the last count, that is a forecast."""

    def state_at(self, values: ByName, time: Scalar) -> dict[str, Array]:
        """The model's state at `time`, before any pulse at that time. A forecast or a plan carries on from it."""


class Score(NamedTuple):
    """Minus a log-likelihood at one point, with its gradient and its Fisher information."""

    loss: Array
    gradient: Vector
    curvature: Matrix
    status: Count
    """How the run ended, as a `Status`."""
    steps: Count
    """What the run cost. A search batches runs of like cost together."""


ValuesAt = Callable[[Vector], ByName]
"""The free numbers as a function of the coordinates in which derivatives are wanted."""


@runtime_checkable
class ScoringEngine(Protocol):
    """An engine that has a better way to its curvature than `score` finds by itself."""

    def score(self, values_at: ValuesAt, point: Vector) -> Score: ...


def score(engine: Engine, values_at: ValuesAt, point: Vector) -> Score:
    """The engine's own score, or else one by autodiff.

    The information is then the sum of the outer products of the counts' gradients (Berndt, Hall, Hall and Hausman
    1974), which needs no second derivative.
    """
    if isinstance(engine, ScoringEngine):
        return engine.score(values_at, point)

    def costs(point: Vector) -> tuple[Vector, Vector]:
        each = -jnp.concatenate(engine.log_likelihoods(values_at(point)))
        return each, each

    slopes, each = jax.jacfwd(costs, has_aux=True)(point)
    return Score(
        loss=each.sum(),
        gradient=slopes.sum(axis=0),
        curvature=slopes.T @ slopes,
        status=jnp.where(jnp.isfinite(each.sum()), Status.OK, Status.NOT_FINITE),
        steps=jnp.int64(0),
    )


def fisher_score(
    measurement: Measurement, predict: Callable[[Vector], tuple[list[CountDistribution], Count, Count]], point: Vector
) -> Score:
    """For an engine whose `predict` gives each count's distribution, with the run's status and steps.

    The information is that in each count's mean, and in its variance at that mean. Among sparse counts the latter is
    far less than for a normal one: a negative binomial's fourth moment divides it by one plus the dispersion.
    """

    def distributions(point: Vector) -> tuple[list[CountDistribution], tuple[list[CountDistribution], Count, Count]]:
        found = predict(point)
        return found[0], found

    def loss_of(distributions: list[CountDistribution]) -> Scalar:
        return -sum(each.sum() for each in measurement.log_likelihoods(distributions))

    slopes, (found, status, steps) = jax.jacfwd(distributions, has_aux=True)(point)
    loss, pulls = jax.value_and_grad(loss_of)(found)
    gradient, information = jnp.zeros(len(point)), jnp.zeros((len(point), len(point)))
    for series, one, slope, pull in zip(measurement.series, found, slopes, pulls, strict=True):
        variance = one.variance()
        by_noise = jax.grad(lambda noise, one=one: replace(one, noise=noise).variance().sum())(one.noise)
        sparseness = 1 + jnp.maximum(one.noise, 0.0) * one.family.counts
        for part, own_pull, weight in (
            (slope.mean, pull.mean, 1 / variance),
            (slope.noise, pull.noise, (by_noise / variance) ** 2 / 2 / sparseness),
        ):
            gradient += jnp.sum(own_pull[:, None] * part, axis=0)
            weighted = jnp.where(series.present, weight, 0.0)[:, None] * part
            information += jnp.sum(weighted[:, :, None] * part[:, None, :], axis=0)
    return Score(loss, gradient, information, status, steps)


def lanes_of(engine: Engine, most_on_cpu: int = 2**31) -> int:
    """How many sets of values to run in lockstep. An engine that gains nothing from many on a CPU names its `lanes`."""
    block = block_size(engine.process.size)
    return min(block, getattr(engine, "lanes", block), most_on_cpu) if backend.platform() == "cpu" else block


def with_process(engine: Engine, process: Process) -> Engine:
    return type(engine)(process, engine.measurement)


def with_measurement(engine: Engine, measurement: Measurement) -> Engine:
    return type(engine)(engine.process, measurement)
