"""`Engine`: what turns a process and its counts into a likelihood, filters the state, and simulates from it.

An engine must give `distributions` and `state_at`. With those it can be fitted, profiled and sampled; and by the
`filter` and `simulate` that it inherits, which give each draw one particle, it can forecast, be backtested and be
planned with, in one place or many. An engine with process noise replaces those two.
"""

import abc
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import ClassVar, NamedTuple, Protocol, Self, runtime_checkable

import equinox as eqx
import jax
import jax.numpy as jnp

from rabiesjax.base.errors import InputError
from rabiesjax.dynamics.status import Status
from rabiesjax.engines import one_particle
from rabiesjax.engines.ensemble import Draws, Ensemble, Window
from rabiesjax.engines.ledger import Ledger
from rabiesjax.engines.likelihoods import CountDistribution
from rabiesjax.engines.measurement import Measurement
from rabiesjax.engines.policy import Policy
from rabiesjax.engines.process import Process
from rabiesjax.engines.traits import Traits
from rabiesjax.runtime import backend
from rabiesjax.runtime.arrays import Array, ByName, Count, Matrix, Scalar, Times, Vector
from rabiesjax.runtime.batching import block_size

_LARGE_STATE = 64
"""With more numbers in its state, as with many patches, even one smooth run takes milliseconds."""
_COSTLY_LANES = 8
"""A costly engine gains nothing from more on a CPU, and each block waits for its slowest run."""


class Engine(eqx.Module):
    """The engine of one place, made as `Kind(process, measurement)`.

    It is a pytree. The methods that take `values`, the free numbers by name, are pure. Their lists have an entry for
    each series of the measurement, with a number for each of its periods. The class methods work on the host, on the
    engines of all the places.
    """

    process: Process
    measurement: Measurement
    traits: ClassVar[Traits] = Traits()

    @abc.abstractmethod
    def distributions(self, values: ByName) -> list[CountDistribution]:
        """Of each count, given the earlier ones. For a period after the last count, that is a forecast."""

    @abc.abstractmethod
    def state_at(self, values: ByName, time: Scalar) -> dict[str, Array]:
        """The model's state at `time`, given the counts up to then, and before any pulse at that time."""

    def log_likelihoods(self, values: ByName) -> list[Vector]:
        """Of each count, given the earlier ones. It is 0 where a count is missing, and NaN where a run fails."""
        return self.measurement.log_likelihoods(self.distributions(values))

    def with_process(self, process: Process) -> Self:
        """The same engine, with all its settings, for another process."""
        return eqx.tree_at(lambda engine: engine.process, self, process)

    def with_measurement(self, measurement: Measurement) -> Self:
        """The same engine, with all its settings, for other counts."""
        return eqx.tree_at(lambda engine: engine.measurement, self, measurement)

    @classmethod
    def of_places(
        cls,
        processes: Sequence[Process],
        measurements: Sequence[Measurement],
        plentiful: Sequence[str],
        refinement: int,
    ) -> list["Engine"]:
        """An engine for each of many places, all of one structure, so that they can run side by side.

        The `plentiful` states need no noise of their own. Linked places take fixed steps,
        `refinement` to a month. An engine that can link them replaces this method.
        """
        if processes[0].coupling is not None:
            raise InputError("These `dynamics` cannot link places. Remove `link` under [places].")
        return [cls(*place) for place in zip(processes, measurements, strict=True)]

    @classmethod
    def filter(cls, engines: Sequence[Self], draws: Draws, window: Window, earlier: Ensemble | None = None) -> Ensemble:
        """Follow each draw through the counts of every place.

        Args:
            engines: One for each place.
            draws: From the posterior, given the counts up to `window.fitted`.
            window: How far to go, and what to keep.
            earlier: What this gave for the same draws and the same fitted counts. Some of its work may be reused.
        """
        return one_particle.filtered(engines, draws, window)

    def simulate(self, ensemble: Ensemble, policy: Policy, times: Times) -> Ledger:
        """Run an equally weighted ensemble on under a policy, in all its places.

        `times` begin at the ensemble's own, lie at most a month apart, and hold every date of the policy.
        """
        return one_particle.simulated(ensemble, policy, times)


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


def is_costly(engine: Engine) -> bool:
    """Whether searches should be sparing with its likelihood, by the engine's nature or for the model's size."""
    return engine.traits.costly or engine.process.size > _LARGE_STATE


def lanes_of(engine: Engine, most_on_cpu: int = 2**31) -> int:
    """How many sets of values to run in lockstep."""
    block = block_size(engine.process.size)
    if backend.platform() != "cpu":
        return block
    return min(block, _COSTLY_LANES if is_costly(engine) else block, most_on_cpu)
