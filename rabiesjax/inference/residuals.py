"""Plain warnings where the counts disagree with the likelihood that was fitted to them.

Intervals assume that each count scatters about its prediction as the likelihood says, independently of the others. Each
series is tested by its Pearson residuals, (count - mean) / standard deviation, for

- **scatter** that is too wide or too narrow, by Pearson's chi-square, the sum of their squares;
- **runs** on one side of the fit, by their correlation from each period to the next;
- a **level** that is wrong, by the total of all the counts, and by that of their last year.

A warning needs a departure that is both statistically clear and large enough to matter, since a long series shows up
even a harmless one. How large is a judgement, which trades missed faults against warnings that a user learns to ignore.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy import special

from rabiesjax.base.notices import Notice
from rabiesjax.base.wording import listed, number
from rabiesjax.engines.likelihoods import CountDistribution
from rabiesjax.inference.optimize.multistart import Fit
from rabiesjax.problem.caveats import next_remedy
from rabiesjax.problem.problem import Problem
from rabiesjax.runtime.arrays import Array

# Scatter. The ratios are of its standard deviation to the likelihood's.
_SURPRISING = 0.005  # the probability in each tail, so that one sound series in a hundred is beyond one or the other
_TOO_SMOOTH = 0.6  # The intervals are then two thirds wider than they need be.
_TOO_NOISY = 1.2  # A 95% interval then covers only 90%.
_RARE = 1  # a mean count up to which a series is mostly zeros, and so cannot be too smooth
_LEAST_MEAN = 0.05  # in the statistic's variance, which one period with a mean of next to nothing would otherwise swamp

# Runs.
_FEWEST_FOR_RUNS = 12  # counts. The correlation of fewer is too erratic.
_RUN_STANDARD_ERRORS = 2.6  # the normal quantile for `_SURPRISING`
_LEAST_CORRELATION = 0.3  # at which the standard error of a mean is about a third larger than it seems

# Levels: by what factor, and by how many standard deviations, the fit must miss.
_TOTAL_FACTOR, _TOTAL_DEVIATIONS = 1.5, 3
_LAST_YEAR_FACTOR, _LAST_YEAR_DEVIATIONS = 2, 4  # wider, since one year strays further than the whole record
_JUST_UNDER = 1 - 1e-6  # of a year, so that rounding cannot let in the period that ends a year before the last


class _Residuals(NamedTuple):
    """One series against the fit. Periods without a count are left out."""

    name: str
    errors: np.ndarray
    """Pearson residuals."""
    observed: np.ndarray
    means: Array
    variances: np.ndarray
    are_counts: bool
    """Whether the likelihood is one of whole numbers."""

    @classmethod
    def of(cls, name: str, observed: np.ndarray, expected: CountDistribution) -> "_Residuals":
        errors = expected.residuals(observed)
        present = ~np.isnan(errors)
        return cls(
            name=name,
            errors=errors[present],
            observed=observed[present],
            means=expected.mean[present],
            variances=np.broadcast_to(expected.variance(), present.shape)[present],
            are_counts=expected.family.counts,
        )


def residual_warnings(fit: Fit, expected: Mapping[str, CountDistribution]) -> Iterator[Notice]:
    """Test the counts against a fit.

    Args:
        fit: The fit.
        expected: By series, the distributions of its counts at the estimates.

    Yields:
        A notice for each series whose level is missed, and one for each other fault, which names all its series.
    """
    problem = fit.problem
    all_series = [_Residuals.of(name, problem.points[name].values, expected[name]) for name in expected]
    for series in all_series:
        yield from _level_warnings(problem, series)
    # With process noise the predictions are too skewed for the chi-square, and their calibration is checked instead.
    if not problem.traits.process_noise:
        yield from _scatter_warnings(problem, all_series)
    if with_runs := [series.name for series in all_series if _has_runs(series.errors)]:
        text = (
            f"The {listed(with_runs)} counts stay above or below the fit for long stretches. The model misses "
            f"something, and the intervals are likely too narrow. {next_remedy(problem)}"
        )
        yield Notice("residuals_run", text, series=with_runs)


def _level_warnings(problem: Problem, series: _Residuals) -> Iterator[Notice]:
    """A large fitted scatter excuses any single count, so only totals show that the level is wrong."""
    if not series.are_counts:
        return
    fitted, reported = float(np.sum(series.means)), float(np.sum(series.observed))
    # For the same reason, a deterministic fit is allowed only Poisson's variance.
    variance = np.sum(series.variances) if problem.traits.process_noise else max(fitted, reported)
    if _far_apart(fitted, reported, _TOTAL_FACTOR, _TOTAL_DEVIATIONS * np.sqrt(variance)):
        text = (
            f"The fit misses the {series.name} counts: it expects {number(fitted)} in all, and {number(reported)} were "
            "reported. An outlook or a plan from it may be as far out. See the figure of the fit. "
            + next_remedy(problem)
        )
        yield Notice("total_missed", text, series=series.name, expected=fitted, reported=reported)
    elif not problem.traits.process_noise:
        yield from _last_year_warnings(problem, series)


def _last_year_warnings(problem: Problem, series: _Residuals) -> Iterator[Notice]:
    """A smooth run that has lost the counts by their last year starts every outlook and plan from the wrong state."""
    periods = problem.points[series.name]
    ends = periods.ends[periods.present]
    in_last_year = ends > ends[-1] - problem.clock.year * _JUST_UNDER
    fitted, reported = float(np.sum(series.means[in_last_year])), float(np.sum(series.observed[in_last_year]))
    if _far_apart(fitted, reported, _LAST_YEAR_FACTOR, _LAST_YEAR_DEVIATIONS * np.sqrt(max(fitted, reported))):
        text = (
            f"The fit ends far from the {series.name} counts: in their last year it expects {number(fitted)}, and "
            f"{number(reported)} were reported. Its outlook, and any plan, start from that error. "
            + next_remedy(problem)
        )
        yield Notice("end_missed", text, series=series.name, expected=fitted, reported=reported)


def _far_apart(fitted: float, reported: float, factor: float, difference: float) -> bool:
    """Whether two totals differ both by more than this factor and by more than this difference."""
    larger, smaller = max(fitted, reported), min(fitted, reported)
    return bool(larger > factor * smaller and larger - smaller > difference)


def _scatter_warnings(problem: Problem, all_series: list[_Residuals]) -> Iterator[Notice]:
    # Each fitted number, but for the noise itself, uses up a degree of freedom. The series share that loss evenly.
    spare_share = 1 - (len(problem.free) - len(problem.noise_names)) / problem.count
    smooth: dict[str, float] = {}
    noisy: dict[str, float] = {}
    for series in all_series:
        observe = problem.observe[series.name]
        # Least squares takes its spread from these very residuals, so the test would be circular.
        if len(series.errors) * spare_share < 1 or observe.likelihood == "least_squares":
            continue
        probability_below, ratio = _chi_square(series, spare_share)
        is_rare = series.are_counts and np.mean(series.means) <= _RARE
        noise_is_fitted = isinstance(observe.dispersion or observe.spread, str)  # Text names a free number.
        if probability_below < _SURPRISING and ratio < _TOO_SMOOTH and not is_rare:
            smooth[series.name] = ratio
        elif probability_below > 1 - _SURPRISING and ratio > _TOO_NOISY and not noise_is_fitted:
            noisy[series.name] = ratio

    def times(ratios: Mapping[str, float]) -> str:
        return listed(number(ratio, 2) for ratio in ratios.values())

    if smooth:
        text = (
            f"The {listed(smooth)} counts are much smoother than the likelihood assumes ({times(smooth)} times its "
            "scatter). Check that they are raw reports, not smoothed or modelled."
        )
        yield Notice("smoother_than_likelihood", text, ratios=smooth)
    if noisy:
        text = (
            f"The {listed(noisy)} counts are much noisier than the likelihood assumes ({times(noisy)} times its "
            "scatter), so the intervals are too narrow. Use likelihood = 'negative_binomial', or a model that fits "
            "better."
        )
        yield Notice("noisier_than_likelihood", text, ratios=noisy)


def _chi_square(series: _Residuals, spare_share: float) -> tuple[float, float]:
    """The probability of less scatter than the series has, and its scatter as a multiple of that expected.

    A squared normal residual has the variance 2, but a Poisson one has 2 + 1 / mean, so rare counts make the statistic
    erratic. It is compared with a scaled chi-square of the same mean and variance (Satterthwaite 1946).
    """
    freedom = len(series.errors) * spare_share
    variance = np.sum(2 + series.are_counts / np.maximum(series.means, _LEAST_MEAN)) * spare_share
    scale = variance / (2 * freedom)
    statistic = np.sum(series.errors**2)
    return float(special.chdtr(freedom / scale, statistic / scale)), float(np.sqrt(statistic / freedom))


def _has_runs(errors: np.ndarray) -> bool:
    """Whether successive residuals are more alike than independent ones would be."""
    n = len(errors)
    if n < _FEWEST_FOR_RUNS:
        return False
    if np.mean(errors**2) < _TOO_SMOOTH**2:  # A pattern far inside the expected scatter narrows no interval.
        return False
    # The mean and the standard deviation of the lag-one correlation, among n independent normal residuals.
    usual, deviation = -1 / n, (n - 2) / (n * np.sqrt(n - 1))
    limit = max(_LEAST_CORRELATION, usual + _RUN_STANDARD_ERRORS * deviation)
    centred = errors - errors.mean()
    return bool(centred[1:] @ centred[:-1] > limit * (centred @ centred))
