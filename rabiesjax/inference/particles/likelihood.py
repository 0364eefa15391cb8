"""`particle_filter`: a problem's exact likelihood under chance, and its state at the end of the counts."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np

from rabiesjax.base.errors import ComputationError, InputError
from rabiesjax.base.limits import refuse_beyond_memory
from rabiesjax.base.notices import Notice
from rabiesjax.base.settings import as_count
from rabiesjax.base.tabular import Tabular
from rabiesjax.base.wording import listed
from rabiesjax.engines.bootstrap_filter import BootstrapFilter, FilterRun, Span
from rabiesjax.problem.dated import label_at
from rabiesjax.problem.problem import Problem
from rabiesjax.runtime.arrays import ByName, Count, Flag
from rabiesjax.runtime.batching import batch_map

_FEWEST_EFFECTIVE = 5
_MOST_NAMED = 6  # periods, in a sentence


@dataclass(frozen=True, eq=False)
class Filtered(Tabular):
    """What the particle filter found. For several sets of values, each field has a leading axis of them."""

    log_likelihood: float | np.ndarray
    """It is -inf, with an infinite standard error, where no particle could give some count."""
    standard_error: float | np.ndarray
    """Of the log-likelihood, from one seed to another. Above about 1 it is itself too low: use more particles."""
    states: dict[str, np.ndarray]
    """Equally weighted draws of each state at the end of the counts."""
    log_likelihoods: dict[str, np.ndarray]
    """By series, that of each count given the earlier ones."""
    warnings: tuple[Notice, ...]

    def _table(self) -> tuple[str, Mapping[str, Sequence[object]], int]:
        columns = {"log_likelihood": self.log_likelihood, "standard_error": self.standard_error}
        caption = " ".join(["The particle filter.", *self.warnings])
        return caption, {name: np.ravel(values).tolist() for name, values in columns.items()}, 0


class Sweeps(NamedTuple):
    """A run of the filter for each set of values. Arrays have a leading axis of sets."""

    engine: BootstrapFilter
    found: FilterRun
    starts: np.ndarray
    """Of the periods of all the series, one series after another."""

    @property
    def effective(self) -> np.ndarray:
        """How many particles explain the count of each of those periods."""
        return np.hstack(self.found.effective)

    @property
    def lost(self) -> np.ndarray:
        """Whether there is a count that no particle could give."""
        return (self.effective == 0).any(axis=1)

    @property
    def penalised(self) -> np.ndarray:
        """The log-likelihood, with a finite penalty for each such count. It serves to rank the sets."""
        return np.hstack(self.found.log_likelihoods).sum(axis=1)

    @property
    def log_likelihood(self) -> np.ndarray:
        return np.where(self.lost, -np.inf, self.penalised)

    @property
    def standard_error(self) -> np.ndarray:
        """Of `penalised`."""
        return np.sqrt(self.found.variance)


def check_particles(failed: Flag) -> None:
    if np.any(failed):
        raise ComputationError(
            "In a chance run, a flow's rate became negative or undefined, or the events ran away. Guard divisions by "
            "a population that can reach zero, and write a net flow as two flows that are each positive."
        )


def _sweep(own: tuple[ByName, Count], engine: BootstrapFilter, span: Span) -> FilterRun:
    return engine.sweep(own[0], span, stream=own[1])


def filtered(problem: Problem, values: ByName, particles: int, seed: int, whole_model: bool) -> Sweeps:
    """For values that each have a leading axis of sets."""
    process, measurement = problem.engine.process, problem.engine.measurement
    engine = BootstrapFilter(process, measurement, particles, seed, whole_model=whole_model)
    sets = np.size(next(iter(values.values())))
    refuse_beyond_memory(sets * particles * 4 * process.size, f"{sets * particles:,} particles", "Ask for fewer.")
    now = np.int64(np.abs(measurement.grid - problem.counts_end).argmin())
    span = jax.tree.map(np.asarray, Span(now, now))
    found = batch_map(_sweep, (dict(values), np.arange(sets)), engine, span, particles=particles)
    check_particles(found.failed)
    return Sweeps(engine, found, np.concatenate([points.starts for points in problem.points.values()]))


def period_labels(problem: Problem, starts: Iterable[float]) -> list[str]:
    return list(dict.fromkeys(label_at(problem.clock, start) for start in sorted(starts)))


def no_particle_gives(periods: Sequence[str]) -> str:
    """A sentence that names the periods."""
    named = [*periods[:_MOST_NAMED], *([f"{len(periods) - _MOST_NAMED} more"] if periods[_MOST_NAMED:] else [])]
    return f"No particle could give the count of {listed(named)}: check it for a slip or a backlog of reports."


def _described(problem: Problem, sweeps: Sweeps) -> Filtered:
    engine, found = sweeps.engine, sweeps.found
    by_series = zip(problem.points, found.log_likelihoods, found.effective, strict=True)
    return Filtered(
        log_likelihood=sweeps.log_likelihood,
        standard_error=np.where(sweeps.lost, np.inf, sweeps.standard_error),
        states=jax.device_get(engine.network.states(engine.process.model, found.swarm.counts)),
        log_likelihoods={name: np.where(effective == 0, -np.inf, own) for name, own, effective in by_series},
        warnings=tuple(_collapses(problem, sweeps)),
    )


def _collapses(problem: Problem, sweeps: Sweeps) -> list[Notice]:
    starts, effective, particles = sweeps.starts, sweeps.effective.min(axis=0), sweeps.engine.particles
    if not (few := effective < min(_FEWEST_EFFECTIVE, particles / 2)).any():
        return []
    when = label_at(problem.clock, starts[few].min())
    text = (
        f"The particles collapsed at {few.sum()} of the counts, first in {when}: fewer than {_FEWEST_EFFECTIVE} of "
        f"{particles:,} could explain them. The likelihood comes out too low, and its standard error too small. Use "
        "more particles; if that does not help, these values cannot give those counts."
    )
    if impossible := period_labels(problem, starts[effective == 0]):
        text += f" {no_particle_gives(impossible)}"
    return [Notice("particles_collapsed", text, counts=int(few.sum()), first=when, impossible=impossible)]


def particle_filter(problem: Problem, values: ByName, particles: int = 2000, seed: int = 0) -> Filtered:
    """Filter a problem's counts through the event-by-event process, at these values of its free numbers.

    A value may be a list, for several sets at once. The result has `.log_likelihood`, `.standard_error`, `.states` and
    `.warnings`. It is the bootstrap filter of Gordon, Salmond and Smith (1993), with systematic resampling.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"particle_filter needs a Problem, such as load_recipe('ega'), not {problem!r}.")
    particles, seed = as_count(particles, "particles", 2, 10**7), as_count(seed, "seed", 0, 2**53)
    given = problem.checked(values)
    lengths = {np.shape(value) for value in given.values()} - {()}
    if len(lengths) > 1 or any(len(shape) > 1 or not shape[0] for shape in lengths):
        raise InputError("Give one number for each free parameter, or lists that are equally long.")
    columns = {name: np.broadcast_to(value, next(iter(lengths), 1)) for name, value in given.items()}
    for name in columns.keys() & problem.model.parameters.keys():
        problem.model.replace(**{name: columns[name]})  # This checks the limits.
    found = _described(problem, filtered(problem, columns, particles, seed, whole_model=True))
    if lengths:
        return found
    return Filtered(
        log_likelihood=float(np.ravel(found.log_likelihood)[0]),
        standard_error=float(np.ravel(found.standard_error)[0]),
        states={name: draws[0] for name, draws in found.states.items()},
        log_likelihoods={name: each[0] for name, each in found.log_likelihoods.items()},
        warnings=found.warnings,
    )
