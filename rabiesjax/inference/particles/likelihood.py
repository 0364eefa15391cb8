"""`particle_filter`: the likelihood of a problem's counts under process noise, and the state at their end.

The bootstrap filter (Gordon, Salmond and Smith 1993) follows many simulated outbreaks, the *particles*. For each count
in turn it

1. simulates every particle, event by event, to the end of the count's period;
2. weighs each by the probability of the reported count, given that particle's true number;
3. resamples, so that particles that explain the count are copied and the others dropped.

The mean weight in step 2 estimates the probability of that count given the earlier ones, and the product of those
means is an unbiased estimate of the likelihood. If few particles carry nearly all the weight, they have *collapsed*,
and the estimate is usually too low. If none can give a count, the run is *lost*.

The filter's loop is the engine `BootstrapFilter`. This module runs it for many sets of values at once, checks the
runs, and describes them for a user.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np

from rabiesjax.base.errors import InputError
from rabiesjax.base.limits import refuse_beyond_memory
from rabiesjax.base.notices import Notice
from rabiesjax.base.settings import as_count
from rabiesjax.base.tabular import Tabular
from rabiesjax.base.wording import listed
from rabiesjax.engines.bootstrap_filter import BootstrapFilter, FilterRun, Span, check_particles
from rabiesjax.problem.dated import label_at
from rabiesjax.problem.problem import Problem
from rabiesjax.runtime.arrays import ByName, Count
from rabiesjax.runtime.batching import batch_map

_FEWEST_EFFECTIVE = 5  # particles that explain a count. The mean of fewer weights is off by a half or more.
_MOST_NAMED = 6  # periods that a sentence can list and still be read
_COPIES_OF_STATE = 4  # roughly how many are held at once while particles move and are resampled


@dataclass(frozen=True, eq=False)
class Filtered(Tabular):
    """The result of `particle_filter`. For several sets of values, each array has a leading axis of them.

    Attributes:
        log_likelihood: Of all the counts. It is -inf, with an infinite standard error, where no particle could give
            some count.
        standard_error: Of the log-likelihood, from one seed to another. Above about 1 it is itself too low: use more
            particles.
        states: By name, equally weighted draws of each state at the end of the counts, one for each particle.
        log_likelihoods: By series, that of each count given the earlier ones.
        warnings: A notice if the particles collapsed, which names the periods.
    """

    log_likelihood: float | np.ndarray
    standard_error: float | np.ndarray
    states: dict[str, np.ndarray]
    log_likelihoods: dict[str, np.ndarray]
    warnings: tuple[Notice, ...]

    def _table(self) -> tuple[str, Mapping[str, Sequence[object]], int]:
        columns = {"log_likelihood": self.log_likelihood, "standard_error": self.standard_error}
        caption = " ".join(["The particle filter.", *self.warnings])
        return caption, {name: np.ravel(values).tolist() for name, values in columns.items()}, 0


class FilterRuns(NamedTuple):
    """A run of the filter for each set of values. Arrays have a leading axis of sets."""

    engine: BootstrapFilter
    batch: FilterRun
    """The engine's results, stacked."""
    starts: np.ndarray
    """Of the periods of all the series, one series after another. They are the same for every set."""

    @property
    def effective(self) -> np.ndarray:
        """How many particles explain the count of each of those periods, as an effective sample size."""
        return np.hstack(self.batch.effective)

    @property
    def lost(self) -> np.ndarray:
        """Whether there is a count that no particle could give."""
        return (self.effective == 0).any(axis=1)

    @property
    def penalised(self) -> np.ndarray:
        """The log-likelihood, with a finite penalty for each such count. It serves to rank the sets."""
        return np.hstack(self.batch.log_likelihoods).sum(axis=1)

    @property
    def log_likelihood(self) -> np.ndarray:
        """The log-likelihood, which is -inf for a run that is lost."""
        return np.where(self.lost, -np.inf, self.penalised)

    @property
    def standard_error(self) -> np.ndarray:
        """Of `penalised`, from one seed to another."""
        return np.sqrt(self.batch.variance)


def particle_filter(problem: Problem, values: ByName, particles: int = 2000, seed: int = 0) -> Filtered:
    """The likelihood of a problem's counts under the event-by-event process, and the state at the last count.

    It is the bootstrap filter of Gordon, Salmond and Smith (1993), with systematic resampling. It has no gradient, so
    it serves to compare a few sets of values, or to check a stochastic fit.

    Args:
        problem: A problem whose model is written with `Flow`.
        values: A value for each free number. Lists of equal length give several sets at once.
        particles: How many outbreaks are simulated for each set. Four times as many halve the standard error.
        seed: The same seed gives the same result.

    Returns:
        The log-likelihood with its standard error, draws of the last state, and any warnings.

    Raises:
        InputError: If a value is missing or beyond the model's limits, or the problem cannot be run as events.
        ComputationError: If a flow's rate becomes negative or undefined, or the events run away.

    Examples:
        Here one case a month arrives from outside and none spreads, so the yearly counts are Poisson with a mean of
        12, and the exact log-likelihood is -6.8.

        >>> import rabiesjax as rj
        >>> def flows(t, y, p):
        ...     return {"arrival": rj.Flow(None, "I", p.imports), "death": rj.Flow("I", None, 50 * y.I)}
        >>> model = rj.Model(flows, {"I": 0}, {"imports": 12.0}, ["I"])
        >>> counts = rj.CaseTable.from_arrays([2020, 2021, 2022], {"cases": [10, 14, 11]})
        >>> seen = rj.Observe(flow="arrival", likelihood="binomial", reporting=1.0)
        >>> problem = rj.Problem(model, counts, {"cases": seen}, {"imports": (1, 50)}, dynamics="stochastic")
        >>> round(rj.particle_filter(problem, {"imports": 12.0}).log_likelihood)
        -7
    """
    if not isinstance(problem, Problem):
        raise InputError(f"particle_filter needs a Problem, such as load_recipe('ega'), not {problem!r}.")
    particles = as_count(particles, "particles", 2, 10**7)
    seed = as_count(seed, "seed", 0, 2**53)
    given = problem.checked(values)
    list_shapes = {np.shape(value) for value in given.values()} - {()}
    if len(list_shapes) > 1 or any(len(shape) > 1 or not shape[0] for shape in list_shapes):
        raise InputError("Give one number for each free parameter, or lists that are equally long.")
    shape = next(iter(list_shapes), (1,))
    columns = {name: np.broadcast_to(value, shape) for name, value in given.items()}
    for name in columns.keys() & problem.model.parameters.keys():
        problem.model.replace(**{name: columns[name]})  # This checks the limits.
    result = _described(problem, filtered(problem, columns, particles, seed, whole_model=True))
    return result if list_shapes else _only_set(result)


def filtered(problem: Problem, values: ByName, particles: int, seed: int, whole_model: bool) -> FilterRuns:
    """Run the filter through all of a problem's counts, once for each set of values.

    Args:
        problem: Its process and measurement are used, whatever its own engine.
        values: The free numbers, each with a leading axis of sets.
        particles: For each set.
        seed: Each set takes its own stream of random numbers from it.
        whole_model: Whether to follow also the states on which no count depends, which the likelihood does not need.

    Returns:
        The runs, with their particles as they are at the end of the counts.
    """
    process, measurement = problem.engine.process, problem.engine.measurement
    engine = BootstrapFilter(process, measurement, particles, seed, whole_model=whole_model)
    sets = np.size(next(iter(values.values())))
    numbers_held = sets * particles * _COPIES_OF_STATE * process.size
    refuse_beyond_memory(numbers_held, f"{sets * particles:,} particles", "Ask for fewer.")
    last_index = np.int64(np.abs(measurement.grid - problem.counts_end).argmin())
    span = jax.tree.map(np.asarray, Span(now=last_index, end=last_index))
    streams = np.arange(sets)
    batch = batch_map(_filter_one_set, (dict(values), streams), engine, span, particles=particles)
    check_particles(batch.failed)
    starts = np.concatenate([periods.starts for periods in problem.points.values()])
    return FilterRuns(engine, batch, starts)


def _filter_one_set(member: tuple[ByName, Count], engine: BootstrapFilter, span: Span) -> FilterRun:
    values, stream = member
    return engine.sweep(values, span, stream=stream)


def period_labels(problem: Problem, starts: Iterable[float]) -> list[str]:
    """The dates of the periods that begin at these times, as a user writes them, in order and each once."""
    labels = (label_at(problem.clock, start) for start in sorted(starts))
    return list(dict.fromkeys(labels))


def no_particle_gives(periods: Sequence[str]) -> str:
    """A sentence that tells a user to check the counts of these periods."""
    named = list(periods[:_MOST_NAMED])
    if len(periods) > _MOST_NAMED:
        named.append(f"{len(periods) - _MOST_NAMED} more")
    return f"No particle could give the count of {listed(named)}: check it for a slip or a backlog of reports."


def _described(problem: Problem, runs: FilterRuns) -> Filtered:
    """The runs by the names of series and states, with -inf in place of the penalties for impossible counts."""
    engine, batch = runs.engine, runs.batch
    by_series = {}
    for name, log_likelihoods, effective in zip(problem.points, batch.log_likelihoods, batch.effective, strict=True):
        by_series[name] = np.where(effective == 0, -np.inf, log_likelihoods)
    return Filtered(
        log_likelihood=runs.log_likelihood,
        standard_error=np.where(runs.lost, np.inf, runs.standard_error),
        states=jax.device_get(engine.network.states(engine.process.model, batch.particles.counts)),
        log_likelihoods=by_series,
        warnings=tuple(_collapse_warnings(problem, runs)),
    )


def _only_set(result: Filtered) -> Filtered:
    """The result for one set of values, without the axis of sets."""
    return Filtered(
        log_likelihood=float(np.ravel(result.log_likelihood)[0]),
        standard_error=float(np.ravel(result.standard_error)[0]),
        states={name: draws[0] for name, draws in result.states.items()},
        log_likelihoods={name: by_count[0] for name, by_count in result.log_likelihoods.items()},
        warnings=result.warnings,
    )


def _collapse_warnings(problem: Problem, runs: FilterRuns) -> list[Notice]:
    particles = runs.engine.particles
    effective = runs.effective.min(axis=0)  # for each period, in the set that fared worst
    collapsed = effective < min(_FEWEST_EFFECTIVE, particles / 2)
    if not collapsed.any():
        return []
    first = label_at(problem.clock, runs.starts[collapsed].min())
    text = (
        f"The particles collapsed at {collapsed.sum()} of the counts, first in {first}: fewer than {_FEWEST_EFFECTIVE} "
        f"of {particles:,} could explain them. The likelihood comes out too low, and its standard error too small. Use "
        "more particles; if that does not help, these values cannot give those counts."
    )
    if impossible := period_labels(problem, runs.starts[effective == 0]):
        text += f" {no_particle_gives(impossible)}"
    return [Notice("particles_collapsed", text, counts=int(collapsed.sum()), first=first, impossible=impossible)]
