"""`Ensemble`: what the counts say of the state, as weighted runs. Every forecast and plan starts from one.

Its arrays have the leading axes (draws, places, particles). A draw is one set of the parameters from the posterior,
and a particle is one state that the counts allow under that draw. One place is an axis of length 1, and an engine
without process noise has one particle. The particles of a draw are equally likely. The draws have importance weights,
which change as counts come in that the fit did not see.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, PyTree

from rabiesjax.base.errors import ComputationError
from rabiesjax.engines.likelihoods import CountDistribution
from rabiesjax.engines.measurement import Measurement
from rabiesjax.engines.process import Process
from rabiesjax.engines.resampling import effective_size, systematic, tempered
from rabiesjax.runtime.arrays import Array

Draws = dict[str, Float[np.ndarray, "draws places"]]
"""The value of each free number."""

_KEPT_SHARE, _FEWEST_KEPT = 1 / 8, 8
"""Weights are evened out until they are worth this share of the draws, and this many. A band from fewer would be
mostly noise, and too narrow."""
_MOST_FAILED = 0.1
"""The share of draws that may fail and be left out. More would bias the answer, since the extreme ones fail."""


class Window(NamedTuple):
    """What to filter and what to keep. Times are the model's, and lie on the grid of the counts."""

    fitted: float
    """Up to here the draws have seen every count, and no period is kept."""
    now: float
    """When the states are wanted."""
    end: float
    """How far to run on. A period without a count is a forecast."""
    kept: Mapping[str, np.ndarray] = {}
    """For each series of the measurement, in order, the periods whose predictions are wanted."""
    unseen: Sequence[Bool[np.ndarray, "places periods"]] = ()
    """For each series, the counts that the draws have not seen, which reweigh them. A late one may be of any period."""
    seed: int = 0
    with_states: bool = False
    """Whether the caller will simulate from the states. An engine may spare itself finding them otherwise."""
    last_case: float = 0.0
    """When the last case up to `now` was reported."""
    last_fitted_case: float = 0.0
    detection: float = 1.0
    """A factor on the shares reported since the last case."""
    exact_draws: bool = False
    """Whether the draws came from the particle filter's posterior, and not from that of an approximation."""
    particles: int | None = None
    """The most for each draw and place, if the engine's usual number would be too many."""


class FilteredPast(NamedTuple):
    """What a filter knew at each time, for a fit's report. Arrays have the leading axes (draws, places)."""

    one_step: list[CountDistribution]
    """For each series, the distribution of each count given the earlier ones."""
    true_moments: list[tuple[np.ndarray, np.ndarray]]
    """For each series, the mean and the variance of each period's true number, given its count and the earlier ones."""
    drifting: dict[str, np.ndarray]
    """The parameters that drift, at each time of the grid."""
    reproduction_number: np.ndarray
    """At each time of the grid, or NaN where it was not worked out."""


class Collapse(NamedTuple):
    """How well the particles followed the counts."""

    explaining: dict[str, Float[np.ndarray, "draws places periods"]]
    """By series, how many particles could explain each count, as an effective sample size."""
    lost: Bool[np.ndarray, "draws places"]
    """Whether there was a count that none could."""


@dataclass(frozen=True, eq=False)
class Ensemble:
    """Weighted runs that agree with the counts.

    Attributes:
        time: When the `states` hold.
        processes: One for each place.
        states: In the form that the engine's `simulate` takes.
        grid: The times at which a period starts or ends.
        log_weights: Of each draw, given the counts up to each time of the grid. They are -inf for one that failed.
        reports: By series, the distribution of each kept period's count in each run, given the earlier counts.
        true_numbers: The same periods' true numbers, reported or not.
        free: With process noise, the shares of particles with no infected animal, and with none that was infected here.
        collapse, past: What a particle filter and a moment filter can tell besides.
        checkpoint: Work that the engine can skip when it is asked to filter the same fitted counts again.
    """

    time: float
    processes: list[Process]
    draws: Draws
    states: PyTree
    particles: int
    grid: np.ndarray
    log_weights: Float[np.ndarray, "draws grid"]
    reports: dict[str, CountDistribution] = field(default_factory=dict)
    true_numbers: dict[str, Float[np.ndarray, "draws places particles kept"]] = field(default_factory=dict)
    free: Float[np.ndarray, "draws places grid 2"] | None = None
    collapse: Collapse | None = None
    past: FilteredPast | None = None
    checkpoint: object = None

    def __post_init__(self) -> None:
        if (failed := np.isneginf(self.log_weights[:, 0])).mean() > _MOST_FAILED:
            raise ComputationError(
                f"The model could not be solved beyond the counts for {failed.sum()} of {len(failed)} draws. Ask for "
                "a shorter horizon, or check the model for a rate that can become negative or undefined."
            )

    def __len__(self) -> int:
        """The number of draws."""
        return len(self.log_weights)

    def index_of(self, time: float) -> int:
        """The position of a time on the grid."""
        return nearest(self.grid, time)

    def weights(self, time: float | None = None) -> np.ndarray:
        """Of the draws, given the counts up to `time`, by default the ensemble's own. They add up to 1."""
        log_weights = self.log_weights[:, self.index_of(self.time if time is None else time)]
        usable = np.isfinite(log_weights).sum()
        return tempered(log_weights, max(_KEPT_SHARE * usable, min(_FEWEST_KEPT, usable)))

    @property
    def effective_draws(self) -> float:
        """How many independent draws the weights were worth before they were evened out."""
        return effective_size(self.log_weights[:, self.index_of(self.time)])

    def equally_likely(self, time: float | None = None) -> np.ndarray:
        """As many draws as there are, each as often as its weight at that time says."""
        return np.asarray(systematic(self.weights(time), len(self)))

    def report_runs(self, series: str, given: float | None = None) -> CountDistribution:
        """The kept periods' counts in equally likely runs, given the counts up to a time: (runs, places, periods)."""
        reports, chosen = self.reports[series], self.equally_likely(given)
        noise = np.broadcast_to(reports.noise, reports.mean.shape)
        return CountDistribution(reports.likelihood, _as_runs(reports.mean, chosen), _as_runs(noise, chosen))

    def true_runs(self, series: str) -> Float[np.ndarray, "runs places periods"]:
        """The kept periods' true numbers, in the same runs."""
        return _as_runs(self.true_numbers[series], self.equally_likely())

    def free_by_place(self) -> Float[np.ndarray, " places"]:
        """The probability that no infected animal is left in each place."""
        return self._weighted(self._free_at(self.time)[..., 0], self.time)

    def free_everywhere(self, time: float | None = None) -> Float[np.ndarray, " 2"]:
        """The probabilities that no infected animal is left in any place, and none that was infected in these places.

        Each place has its own filter, so given a draw the places count as independent.
        """
        time = self.time if time is None else time
        return self._weighted(self._free_at(time).prod(axis=1), time)

    def _free_at(self, time: float) -> np.ndarray:
        assert self.free is not None, "only an engine with process noise knows of freedom"
        return self.free[:, :, self.index_of(time)]

    def _weighted(self, shares: np.ndarray, time: float) -> np.ndarray:
        weights = self.weights(time)
        without_failed = np.where(weights[:, None] > 0, shares, 0.0)
        return np.minimum(weights @ without_failed, 1.0)  # Rounding can take the sum just above 1.

    def resampled(self, particles: int, random: np.random.Generator) -> "Ensemble":
        """Equally weighted draws, each with so many of its particles, for `simulate`. It keeps no predictions."""
        chosen = self.equally_likely()
        if self.past is not None:
            # Runs in step wait for the busiest, so draws of like reproduction numbers go together.
            numbers = self.past.reproduction_number[chosen, 0, self.index_of(self.time)]
            chosen = chosen[np.argsort(numbers, kind="stable")]
        # After resampling, neighbouring particles are copies of one. So each draw and place has an order of its own.
        orders = [random.permutation(self.particles) for _ in range(len(chosen) * len(self.processes))]
        picked = np.reshape(orders, (len(chosen), len(self.processes), -1))[..., np.arange(particles) % self.particles]
        place = np.arange(len(self.processes))[:, None]
        states = jax.tree.map(lambda leaf: leaf[chosen[:, None, None], place, picked], self.states)
        return replace(self.of_draws(chosen), states=states, particles=particles)

    def of_draws(self, chosen: np.ndarray) -> "Ensemble":
        """With only these draws, equally weighted, and only what `simulate` needs."""
        draws, states = jax.tree.map(lambda leaf: leaf[chosen], (self.draws, self.states))
        equal = np.zeros((len(chosen), 1))
        return Ensemble(self.time, self.processes, draws, states, self.particles, np.array([self.time]), equal)


def nearest(grid: np.ndarray, time: float) -> int:
    """The position on the grid that is nearest to the time."""
    return int(np.abs(grid - time).argmin())


def cumulative_log_likelihood(
    by_count: Sequence[np.ndarray], chosen: Sequence[np.ndarray], measurement: Measurement
) -> Float[np.ndarray, "draws grid"]:
    """For each draw, the log-likelihood of the chosen counts that have come in by each time of the grid.

    Args:
        by_count: For each series, that of each count, with the shape (draws, places, periods).
        chosen: For each series, whether each count is wanted, by period or by place and period.
        measurement: It says when each count comes in.
    """
    increments = np.zeros((len(measurement.grid), len(by_count[0])))
    for log_likelihoods, is_wanted, positions in zip(by_count, chosen, measurement.closing(), strict=True):
        np.add.at(increments, positions, np.where(is_wanted, log_likelihoods, 0.0).sum(axis=1).T)
    return np.cumsum(increments, axis=0).T


def without_failed(log_weights: np.ndarray, failed: np.ndarray) -> np.ndarray:
    """The log weights, with -inf throughout for the draws that `failed` or have no finite weight."""
    failed = failed | ~np.isfinite(log_weights).all(axis=1)
    return np.where(failed[:, None], -np.inf, log_weights)


def _as_runs(values: Array, chosen: np.ndarray) -> np.ndarray:
    """From the axes (draws, places, particles, periods) to (runs, places, periods), for the chosen draws."""
    by_particle = np.asarray(values)[chosen].swapaxes(1, 2)
    draws, particles, places, periods = by_particle.shape
    return by_particle.reshape(draws * particles, places, periods)
