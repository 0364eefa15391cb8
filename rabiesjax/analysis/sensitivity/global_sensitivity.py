"""Which parameters drive an output when all vary at once: PRCC and Sobol indices, with 95% intervals."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from rabiesjax.analysis.arguments import checked_time
from rabiesjax.analysis.outputs import Output, output_name, output_notices, output_values
from rabiesjax.base.conventions import LEVEL, NORMAL_REACH, TAILS
from rabiesjax.base.errors import ComputationError, InputError
from rabiesjax.base.limits import refuse_beyond_memory
from rabiesjax.base.notices import Notice
from rabiesjax.base.settings import as_count, as_float
from rabiesjax.base.tabular import Tabular, by_column
from rabiesjax.base.wording import percent
from rabiesjax.model.curves import Curve, level_of
from rabiesjax.model.model import Model
from rabiesjax.runtime.batching import Progress

Ranges = Mapping[str, tuple[float, float] | None] | Iterable[str] | None
_RESAMPLES = 200


@dataclass(frozen=True)
class Index:
    """An estimate with its 95% interval, which reflects the number of samples and nothing else."""

    value: float
    low: float
    high: float


@dataclass(frozen=True, eq=False)
class GlobalSensitivity(Tabular):
    """What `prcc` or `sobol` finds.

    Attributes:
        method: "prcc" or "sobol".
        output: The name of the output.
        samples: The size of the sample.
        seed: Its seed.
        ranges: The range of each parameter that was varied.
        indices: The PRCC or the first-order Sobol index of each.
        totals: The total Sobol index of each.
        warnings: Reasons to doubt the indices.
    """

    method: str
    output: str
    samples: int
    seed: int
    ranges: dict[str, tuple[float, float]]
    indices: dict[str, Index]
    totals: dict[str, Index] | None = None
    warnings: tuple[Notice, ...] = ()

    def _table(self) -> tuple[str, Mapping[str, Any], int]:
        rows = [{"name": name, **vars(index)} for name, index in self.indices.items()]
        for row, total in zip(rows, (self.totals or {}).values(), strict=False):
            row |= {"total": total.value, "total_low": total.low, "total_high": total.high}
        caption = f"{self.method} of {self.output}, from {self.samples:,} samples, with {percent(LEVEL)} intervals."
        return " ".join([caption, *self.warnings]), by_column(rows), 1


def checked_ranges(model: Model, ranges: Ranges, spread: float) -> dict[str, tuple[float, float]]:
    """Where no range is given, a parameter varies by `spread` of its value either way, inside its limits."""
    checked_time(model, 0.0, "Global sensitivity")
    spread = as_float(spread, "spread", 0, 1, positive=True)
    if ranges is None:
        levels = {name: level_of(value) for name, value in model.parameters.items()}
        ranges = [n for n, v in levels.items() if not isinstance(v, Curve) and not np.ndim(v) and v != 0]
    if not isinstance(ranges, Mapping):
        ranges = dict.fromkeys([ranges] if isinstance(ranges, str) else ranges)
    checked = {}
    given: Any
    for name, given in ranges.items():
        parameter = model.without_seasons().at(0.0).describe(name)
        if given is None and not np.ndim(parameter.value):
            given = np.clip(parameter.value + abs(parameter.value) * spread * np.array([-1, 1]), *parameter.limits)
        if np.shape(given) != (2,) or as_float(given[0], name) >= as_float(given[1], name):
            raise InputError(f"'{name}' needs a range from a lower to a higher number. Give one, such as 0.1 to 0.5.")
        checked[name] = (float(given[0]), float(given[1]))
    if not checked:
        raise InputError("There is nothing to vary. Name at least one parameter, with its range.")
    return checked


def _outputs(
    model: Model, output: Output, ranges: Mapping[str, tuple[float, float]], cube: np.ndarray, progress: Progress | None
) -> np.ndarray:
    values = {name: low + (high - low) * cube[:, i] for i, (name, (low, high)) in enumerate(ranges.items())}
    results = output_values(model, output, values, progress)
    finite = results[np.isfinite(results)]
    if len(finite) < len(results) / 2:
        raise ComputationError(f"{output_name(output)} could not be computed for most samples. Narrow the ranges.")
    if np.ptp(finite) <= 1e-11 * np.abs(finite).max():
        raise ComputationError(f"{output_name(output)} does not depend on these parameters. Vary others.")
    return results


def _check_memory(numbers: int, samples: int, ranges: Mapping[str, tuple[float, float]]) -> None:
    what = f"{samples:,} samples of {len(ranges)} parameters"
    refuse_beyond_memory(numbers, what, "Use fewer samples, or vary fewer parameters.")


def _dropped(kept: np.ndarray) -> list[Notice]:
    failed, samples = int(np.sum(~kept)), len(kept)
    if not failed:
        return []
    return [
        Notice(
            "samples_failed",
            f"{failed:,} of {samples:,} samples failed and were left out, which can bias the indices.",
            failed=failed,
            samples=samples,
        )
    ]


def partial_rank_correlations(inputs: np.ndarray, outputs: np.ndarray) -> tuple[np.ndarray, float]:
    """The PRCC of each column, and the share of the output's rank variance that a monotone trend explains."""
    correlation = np.corrcoef(scipy.stats.rankdata(np.c_[inputs, outputs], axis=0), rowvar=False)
    precision = np.linalg.inv(correlation + 1e-13 * np.eye(len(correlation)))
    partial = -precision[-1, :-1] / np.sqrt(precision[-1, -1] * np.diag(precision)[:-1])
    return np.clip(partial, -1, 1), float(1 - 1 / precision[-1, -1])


def prcc(
    model: Model,
    output: Output = "reproduction_number",
    ranges: Ranges = None,
    *,
    samples: int = 10_000,
    spread: float = 0.25,
    seed: int = 0,
    progress: Progress | None = None,
) -> GlobalSensitivity:
    """Partial rank correlation coefficients of an output, on a Latin hypercube (Marino et al. 2008).

    Intervals come from Fisher's transformation, with Bonett and Wright's (2000) variance for ranks.

    Args:
        model: One model, not a batch.
        output: "reproduction_number", "growth_rate", "STATE@TIME", "peak:STATE@TIME", "total:FLOW@TIME", or a pure JAX
            function from a model to a number.
        ranges: The `(low, high)` over which each parameter is uniform, or a list of names. By default it is every
            parameter that is a single number and is not zero.
        samples: The number of runs.
        spread: Where no range is given, the share of its value by which a parameter varies either way.
        seed: The seed of the sample.
        progress: Called as `progress(done, total)` while the runs are made.

    Returns:
        A table whose `indices` give each parameter's `value`, with the `low` and `high` ends of its 95% interval.
    """
    ranges = checked_ranges(model, ranges, spread)
    seed = as_count(seed, "seed", 0, 2**53)
    samples = as_count(samples, "samples", 2 * len(ranges) + 10, 10**7)
    _check_memory(5 * samples * (len(ranges) + 1), samples, ranges)
    cube = scipy.stats.qmc.LatinHypercube(len(ranges), rng=seed).random(samples)
    results = _outputs(model, output, ranges, cube, progress)
    kept = np.isfinite(results)
    values, explained = partial_rank_correlations(cube[kept], results[kept])
    width = NORMAL_REACH * np.sqrt((1 + values**2 / 2) / (kept.sum() - len(ranges) - 2))
    centre = np.arctanh(np.clip(values, -1 + 1e-15, 1 - 1e-15))
    ends = zip(values, np.tanh(centre - width), np.tanh(centre + width), strict=True)
    warnings = [*output_notices(model, output), *_dropped(kept)]
    if explained < 0.7:
        warnings.append(
            Notice(
                "not_monotone",
                f"Monotone trends explain only {explained:.0%} of the output's ranks, so a PRCC near 0 does not show "
                "that a parameter has no effect. Use Sobol indices.",
                explained=explained,
            )
        )
    indices = {name: Index(*map(float, estimate)) for name, estimate in zip(ranges, ends, strict=True)}
    return GlobalSensitivity("prcc", output_name(output), samples, seed, ranges, indices, None, tuple(warnings))


def sobol(
    model: Model,
    output: Output = "reproduction_number",
    ranges: Ranges = None,
    *,
    samples: int = 4096,
    spread: float = 0.25,
    seed: int = 0,
    progress: Progress | None = None,
) -> GlobalSensitivity:
    """The share of an output's variance that is due to each parameter alone, and in total with its interactions.

    The estimators are Saltelli's (2010) and Jansen's (1999), on a scrambled Sobol sequence. The intervals are from the
    bootstrap.

    Args:
        model: One model, not a batch.
        output: The number to explain, as for `prcc`.
        ranges: The range over which each parameter is uniform, as for `prcc`.
        samples: Rounded up to a power of two. It takes `samples * (parameters + 2)` runs.
        spread: Where no range is given, the share of its value by which a parameter varies either way.
        seed: The seed of the scrambling and of the bootstrap.
        progress: Called as `progress(done, total)` while the runs are made.

    Returns:
        A table with each parameter's first-order index in `indices`, and its total index in `totals`. Each has a
            `value`, and the `low` and `high` ends of its 95% interval.
    """
    ranges = checked_ranges(model, ranges, spread)
    seed = as_count(seed, "seed", 0, 2**53)
    size = len(ranges)
    power = int(np.ceil(np.log2(as_count(samples, "samples", 16, 2**20))))
    _check_memory(2 * 2**power * (size + 2) ** 2, 2**power, ranges)
    a, b = np.hsplit(scipy.stats.qmc.Sobol(2 * size, rng=seed).random_base2(power), 2)
    cube = np.vstack([a, b, *(np.where(np.arange(size) == i, b, a) for i in range(size))])
    results = _outputs(model, output, ranges, cube, progress).reshape(size + 2, -1)
    kept = np.isfinite(results).all(axis=0)
    if kept.sum() < 8:
        raise ComputationError(f"{output_name(output)} could not be computed for most samples. Narrow the ranges.")
    results = results[:, kept] - results[:2, kept].mean()
    change = results[2:] - results[0]
    saltelli, jansen = results[1] * change, change**2 / 2
    moments = np.vstack([saltelli, jansen, (results[:2] ** 2).mean(axis=0), results[:2].mean(axis=0)])

    def shares(weights: np.ndarray) -> np.ndarray:
        means = moments @ weights / weights.sum()
        return means[:-2] / (means[-2] - means[-1] ** 2)

    random, count = np.random.default_rng(seed), int(kept.sum())
    again = [shares(np.bincount(random.integers(count, size=count), minlength=count)) for _ in range(_RESAMPLES)]
    columns = zip(shares(np.ones(count)), *np.quantile(again, TAILS, axis=0), strict=True)
    indices = [Index(*map(float, estimate)) for estimate in columns]
    warnings = [*output_notices(model, output), *_dropped(kept)]
    widest = max(index.high - index.low for index in indices)
    if widest > 0.25:
        warnings.append(
            Notice(
                "wide_indices", "Some intervals are too wide to rank the parameters. Use more samples.", widest=widest
            )
        )
    first = dict(zip(ranges, indices[:size], strict=True))
    totals = dict(zip(ranges, indices[size:], strict=True))
    return GlobalSensitivity("sobol", output_name(output), 2**power, seed, ranges, first, totals, tuple(warnings))
