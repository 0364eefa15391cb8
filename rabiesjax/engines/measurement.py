"""`Measurement`: how reported counts arise from the true states and flows. It knows nothing of the process."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jaxtyping import Bool, Int

from rabiesjax.base.errors import InputError
from rabiesjax.dynamics.trajectory import Trajectory
from rabiesjax.engines.likelihoods import CountDistribution, family_of
from rabiesjax.engines.own_likelihood import OwnLikelihood
from rabiesjax.engines.process import Named, value_of
from rabiesjax.model.model import Model
from rabiesjax.model.values import Values, entry_of
from rabiesjax.runtime.arrays import Array, ByName, Numbers, Scalar, Times, Vector

ObservationFunction = Callable[[Scalar, Values, Values], Numbers]
"""`function(t, y, p)`: what there is to report in the period that starts at `t`, given its states or flows `y`."""
_THINNING = ("binomial", "overdispersed_binomial")
"""The likelihoods under which each whole individual is reported or not."""


class ObservedSeries(eqx.Module):
    """One series of counts, placed on the measurement's grid of times."""

    sources: tuple[str, ...] = eqx.field(static=True)
    """The states, or the flows, whose sum it counts."""
    is_flow: bool = eqx.field(static=True)
    likelihood: str | OwnLikelihood = eqx.field(static=True)
    where: Int[Array, " n"]
    """For a state, each period's place on the grid. For a flow, the period to which each stretch of the grid adds."""
    observed: Vector
    """Zero where a count is missing, so that gradients stay finite."""
    present: Bool[Array, " n"]
    log_factorials: Vector
    reporting: Named | float
    noise: Named | float
    function: ObservationFunction | None = eqx.field(static=True, default=None)
    """It takes the place of the sum."""
    starts: Times | None = None
    """Of the periods, where there is a function to tell."""
    completeness: Vector | None = None
    """Where reports come late, the share of each period's that are in its count."""

    @property
    def complete(self) -> Numbers:
        return 1.0 if self.completeness is None else self.completeness

    def complete_in(self, periods: Int[Array, "..."]) -> Numbers:
        """The share of some periods' reports that are in their counts."""
        xp = np if isinstance(periods, np.ndarray) else jnp
        return 1.0 if self.completeness is None else xp.asarray(self.completeness)[periods]

    def with_counts(self, counts: Numbers) -> "ObservedSeries":
        """With other counts for the same periods, NaN where one is missing. They may be traced."""
        counts = jnp.asarray(counts, dtype=np.float64)
        if counts.shape != self.observed.shape:
            raise InputError(f"Give one for each of the {len(self.observed)} periods. For many sets, use jax.vmap.")
        observed = jnp.where(jnp.isnan(counts), 0.0, counts)
        constants = gammaln(observed + 1) if family_of(self.likelihood).counts else jnp.zeros_like(observed)
        return replace(self, observed=observed, present=~jnp.isnan(counts), log_factorials=constants)

    def true_numbers(self, run: Trajectory, model: Model, values: ByName) -> Vector:
        """What there was to report in each period, from a run to the times of the grid."""
        sources = run.totals if self.is_flow else run.states
        parts = {
            label: sources[name] if patch is None else sources[name].reshape(len(sources[name]), -1)[:, patch]
            for label, (name, patch) in zip(self.sources, map(entry_of, self.sources), strict=True)
        }
        if (function := self.function) is None:
            first, *others = (part.reshape(len(part), -1).sum(axis=1) for part in parts.values())
            return self._by_period(sum(others, start=first))

        def of_period(t: Scalar, y: Values) -> Numbers:
            return function(t, y, Values({**values, **model.at(t).parameters}, "parameter"))

        by_period = Values({label: self._by_period(part) for label, part in parts.items()}, "observed state or flow")
        return jnp.asarray(jax.vmap(of_period)(jnp.asarray(self.starts), by_period), dtype=np.float64)

    def _by_period(self, on_grid: Array) -> Array:
        return jax.ops.segment_sum(on_grid, self.where, len(self.observed)) if self.is_flow else on_grid[self.where]

    def share(self, values: ByName) -> Scalar:
        """The share that is reported."""
        return value_of(self.reporting, values)

    def reported(self, mean: Array, variance: Numbers, values: ByName, complete: Numbers = 1.0) -> CountDistribution:
        """The distribution of the count, matched in mean and variance, where the true number has these."""
        share, noise = self.share(values) * complete, value_of(self.noise, values)
        if self.likelihood == "normal":
            return CountDistribution("normal", share * mean, jnp.sqrt(noise**2 + share**2 * variance))
        mean = jnp.maximum(mean, 1e-30)
        dispersion = variance / mean / mean
        if family_of(self.likelihood).noise_name == "dispersion":
            dispersion += noise * (1 + dispersion)
        if self.likelihood in _THINNING:
            dispersion -= (1 - 1e-9) / mean  # Even where all are reported, some variance must be left.
        return CountDistribution("binomial", share * mean, dispersion)

    def given(self, true: Array, values: ByName, detection: Numbers = 1.0) -> CountDistribution:
        """The distribution of the count where the true number is known. `detection` multiplies the share reported."""
        xp = np if isinstance(true, np.ndarray) else jnp
        mean = xp.minimum(self.share(values) * detection, 1.0) * true
        if self.likelihood in _THINNING:
            extra = 0.0 if self.likelihood == "binomial" else value_of(self.noise, values)
            return CountDistribution("binomial", mean, extra - (1 - 1e-9) / xp.maximum(true, 1e-30))
        return CountDistribution(self.likelihood, mean, value_of(self.noise, values))

    def log_likelihoods(self, distribution: CountDistribution) -> Vector:
        observed = self.observed
        if isinstance(self.likelihood, OwnLikelihood):  # It may have no slope at the zero that stands for a blank.
            observed = jnp.where(self.present, observed, jnp.ceil(jax.lax.stop_gradient(distribution.mean)))
        cost = distribution.cost(observed) + self.log_factorials
        return jnp.where(self.present, -cost, 0.0)


class Measurement(eqx.Module):
    grid: Times
    """Every time at which a period starts or ends."""
    series: tuple[ObservedSeries, ...]

    @classmethod
    def of_nothing(cls) -> "Measurement":
        return cls(np.zeros(1), ())

    @property
    def states(self) -> tuple[str, ...]:
        """The states that are observed."""
        return tuple(
            dict.fromkeys(entry_of(name)[0] for series in self.series if not series.is_flow for name in series.sources)
        )

    @property
    def flows(self) -> tuple[str, ...]:
        """The flows that are observed."""
        return tuple(
            dict.fromkeys(entry_of(name)[0] for series in self.series if series.is_flow for name in series.sources)
        )

    def closing(self) -> list[np.ndarray]:
        """For each series, the position on the grid at which each period's count is known. It works on the host.

        That is the period's end for a flow, and its start for a state.
        """
        positions = []
        for series in self.series:
            if series.is_flow:
                last = np.zeros(len(series.observed) + 1, int)  # The extra one takes the stretches in no period.
                np.maximum.at(last, np.asarray(series.where), np.arange(len(self.grid)))
                positions.append(last[:-1])
            else:
                positions.append(np.asarray(series.where))
        return positions

    def expected(self, run: Trajectory, model: Model, values: ByName) -> list[Vector]:
        """The expected report for each period of each series."""
        return [
            series.share(values) * series.complete * series.true_numbers(run, model, values) for series in self.series
        ]

    def distributions(self, means: Sequence[Vector], values: ByName) -> list[CountDistribution]:
        """How each series' counts scatter about these expected reports."""
        pooled = self._pooled_spread(means)
        by_series = []
        for series, mean in zip(self.series, means, strict=True):
            if series.likelihood == "binomial":
                by_series.append(series.given(mean / series.share(values) / series.complete, values, series.complete))
            else:
                noise = pooled if series.likelihood == "least_squares" else value_of(series.noise, values)
                by_series.append(CountDistribution(series.likelihood, mean, noise))
        return by_series

    def log_likelihoods(self, distributions: Sequence[CountDistribution]) -> list[Vector]:
        return [series.log_likelihoods(predicted) for series, predicted in zip(self.series, distributions, strict=True)]

    def _pooled_spread(self, means: Sequence[Vector]) -> Scalar:
        """The root mean square of the residuals of all series that are fitted by least squares."""
        pooled = [pair for pair in zip(self.series, means, strict=True) if pair[0].likelihood == "least_squares"]
        if not pooled:
            return np.nan
        # The floor keeps a perfect fit finite, at a spread that the solver can still resolve.
        squares = sum(
            jnp.where(series.present, (series.observed - mean) ** 2 + 1e-10 * series.observed**2, 0.0).sum()
            for series, mean in pooled
        )
        count = sum(series.present.sum() for series, _ in pooled)
        return jnp.sqrt(squares / count + 1e-100)
