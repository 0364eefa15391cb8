"""Each count under each draw: its log-likelihood, and a count that might have been seen instead.

Leave-one-out cross-validation needs the first (Vehtari, Gelman and Gabry 2017), and predictive checks the second.
With process noise, both are for a count given the earlier ones that were really seen, as the filter's terms are.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from rabiesjax.base.limits import refuse_beyond_memory
from rabiesjax.engines.across_places import across_places
from rabiesjax.engines.base import Engine
from rabiesjax.engines.likelihoods import CountDistribution
from rabiesjax.problem.places.places import Places
from rabiesjax.problem.problem import Problem
from rabiesjax.runtime.arrays import ByName, Scalar, Vector

PlaceDraws = Mapping[str, Float[np.ndarray, "draws places"]]
_Terms = list[tuple[CountDistribution, Vector]]
"""For each series, the distribution and the log-likelihood of each count."""
_COPIES = 3  # of a number for each count and draw: the mean, the noise and the log-likelihood


class Pointwise(NamedTuple):
    """The counts of one series, place by place and in the order of time. Those that are missing are left out."""

    labels: list[str]
    """The period of each, after its place if there are many."""
    observed: Float[np.ndarray, " counts"]
    log_likelihood: Float[np.ndarray, "draws counts"]
    predicted: Float[np.ndarray, "draws counts"]


def pointwise(places: Places, engines: Sequence[Engine], draws: PlaceDraws, seed: int) -> dict[str, Pointwise]:
    """By series."""
    problem, random = places.template, np.random.default_rng(seed)
    count = len(next(iter(draws.values())))
    periods = len(places.names) * sum(len(points.values) for points in problem.points.values())
    refuse_beyond_memory(_COPIES * count * periods, "A likelihood for each count and draw", "Give `thin`, such as 10.")
    terms = _terms(engines, draws, spread_factors(problem, count, random))
    by_series = {}
    for name, (distribution, log_likelihood) in zip(problem.observe, terms, strict=True):
        counts = places.counts(name)
        present = ~np.isnan(counts)
        of_present = distribution[:, present]
        means = np.maximum(of_present.mean, 0) if of_present.family.counts else of_present.mean
        by_series[name] = Pointwise(
            labels=_labels(places, name, present),
            observed=counts[present],
            log_likelihood=np.asarray(log_likelihood)[:, present],
            predicted=of_present.family.draw(random, means, of_present.noise),
        )
    return by_series


def total_log_likelihood(engines: Sequence[Engine], values: PlaceDraws) -> float:
    """Of all counts, for one set of values, by the program that `pointwise` uses."""
    return float(sum(log_likelihood.sum() for _, log_likelihood in _terms(engines, values, np.ones(1))))


def spread_factors(problem: Problem, count: int, random: np.random.Generator) -> np.ndarray:
    """For each draw, the spread of least squares as a multiple of the root mean square of that draw's residuals.

    The sampler integrates that spread out, so it is drawn afterwards, from its posterior given the residuals.
    """
    pooled = [name for name, entry in problem.observe.items() if entry.likelihood == "least_squares"]
    freedom = sum(int(problem.points[name].present.sum()) for name in pooled)
    return np.sqrt(freedom / random.chisquare(freedom, count)) if pooled else np.ones(count)


def _terms(engines: Sequence[Engine], draws: PlaceDraws, factors: np.ndarray) -> _Terms:
    """With the leading axes (draws, places)."""
    inputs = (dict(draws), np.outer(factors, np.ones(len(engines))))
    output_size = _COPIES * len(engines[0].measurement.grid) * len(engines[0].measurement.series)
    terms, _ = across_places(_terms_of_draw, inputs, engines, size=engines[0].process.size, output_size=output_size)
    return terms


def _terms_of_draw(inputs: tuple[ByName, Scalar], engine: Engine) -> tuple[_Terms, None]:
    values, spread_factor = inputs
    distributions = []
    for series in engine.distributions(values):
        factor = spread_factor if series.likelihood == "least_squares" else 1.0
        distributions.append(replace(series, noise=jnp.asarray(factor * series.noise)))
    log_likelihoods = engine.measurement.log_likelihoods(distributions)
    # The noise may be one number for a whole series. It gets the shape of the means, so both can be indexed alike.
    distributions = [
        replace(series, noise=jnp.broadcast_to(series.noise, series.mean.shape)) for series in distributions
    ]
    return list(zip(distributions, log_likelihoods, strict=True)), None


def _labels(places: Places, series: str, present: np.ndarray) -> list[str]:
    clock, points = places.template.clock, places.template.points[series]
    periods = [clock.label(time, points.period) for time in clock.from_model(points.starts, points.period)]
    prefixes = [f"{name}, " for name in places.names] if places.are_many else [""]
    return [prefixes[place] + periods[period] for place, period in np.argwhere(present)]
