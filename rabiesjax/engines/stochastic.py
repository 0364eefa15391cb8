"""The stochastic engine: a moment filter for the likelihood, and particles for the present and the future.

The moment filter is fast and differentiable, but weakest near elimination, where the questions are. So some years
before the last fitted count it hands the state to a small bootstrap filter for each draw of the parameters. Each place
resamples its own particles, as in the block filter of Rebeschini and van Handel (2015).

The draws are then weighted, by one of three rules:

- One place. The draws came from the moment filter's posterior. Each is weighted by how much likelier its particles
  find those last years than the moment filter did (Vihola, Helske and Franks 2020), and by the particles' likelihood
  of any newer counts.
- One place, with draws from the particle filter's posterior. The particles filter all the counts. The draws have seen
  them, but a small filter that explained the last years badly ends in the wrong state, so it is weighted by its luck.
- Many places. The small filters' errors add up over the places, and would swamp the weights. So only newer counts
  weigh, by the moment filter's likelihood, which has no simulation error.
"""

from collections.abc import Sequence
from typing import ClassVar, NamedTuple, Self

import jax
import numpy as np
import scipy
from scipy import special

from rabiesjax.base.limits import refuse_beyond_memory
from rabiesjax.dynamics.network import build_network
from rabiesjax.dynamics.stochastic.particles import Particles
from rabiesjax.engines.across_places import across_places
from rabiesjax.engines.bootstrap_filter import BootstrapFilter, FilterRun, Span, check_particles
from rabiesjax.engines.ensemble import (
    Collapse,
    Draws,
    Ensemble,
    Window,
    cumulative_log_likelihood,
    nearest,
    without_failed,
)
from rabiesjax.engines.ledger import Ledger, keep_ledger
from rabiesjax.engines.moment_filter import MomentFilter
from rabiesjax.engines.moment_history import History, moment_history, particles_from
from rabiesjax.engines.policy import Policy
from rabiesjax.engines.simulators import ByEvents
from rabiesjax.engines.traits import BUNDLED_TRAITS, Traits
from rabiesjax.model.model import UNITS_PER_YEAR
from rabiesjax.runtime.arrays import ByName, Count, Times


class _Effort(NamedTuple):
    """How much the particles do. They filter at least so many years, and so many periods."""

    particles: int
    years: float
    periods: int


_ONE_PLACE = _Effort(particles=128, years=3, periods=6)
_EXACT_DRAWS = _ONE_PLACE._replace(particles=512)
"""Counts that defeated the moment filter are hard for a small particle filter too."""
_MANY_PLACES = _Effort(particles=256, years=2, periods=3)
"""They have fewer draws. Their particles correct no weights, and need only forget how they started."""
_PARTICLES_IN_ALL, _FEWEST_PARTICLES = 2**14, 64
"""For one draw, in all places together and in each. These bound the time that a thousand places take."""

_KEPT_BLOCK = 64
"""In one place, the kept periods are filled up to a multiple of this, so that other horizons compile nothing."""
_NO_PERIOD = -2
"""What they are filled with. It is no period, and not the -1 of an interval in which none ends."""
_FROM_THE_START = -1
"""As the beginning of a span: the model's initial state."""
_LOST = -100.0
"""The log-likelihood of a count below which a small filter has lost it."""
_NO_WEIGHT = -1e4
"""The log weight of such a filter. It is finite, so that weights can still be evened out."""
_RIDGE = 0.05
"""In balancing, the imbalance in standard deviations that is left for each unit of slope."""
_MOST_FAILED = 0.1
"""The share of draws whose particles may fail and be left out."""
_COPIES = 5
"""About how many arrays the size of the predictions are held at once."""


class _Checkpoint(NamedTuple):
    """The work up to the last fitted case. Neither newer counts nor another share detected can change it."""

    history: History
    first_leg: FilterRun


class StochasticEngine(MomentFilter):
    """The state is a jump process among whole animals."""

    traits: ClassVar[Traits] = BUNDLED_TRAITS["stochastic"]

    @classmethod
    def filter(cls, engines: Sequence[Self], draws: Draws, window: Window, earlier: Ensemble | None = None) -> Ensemble:
        first, grid = engines[0], np.asarray(engines[0].measurement.grid)
        effort = _effort(len(engines), window)
        recent = _recent_start(first, window, effort)
        handover = 0 if window.exact_draws else recent
        parting = max(handover, nearest(grid, min(window.last_case, window.fitted)))
        span = _span(grid, window, padded=len(engines) == 1)
        runs = next(iter(draws.values())).size * effort.particles
        numbers = runs * (_COPIES * sum(map(len, window.kept.values())) + first.process.size)
        refuse_beyond_memory(numbers, "That forecast", "Ask for a shorter one, or for fewer places.")

        filters = [
            BootstrapFilter(engine.process, engine.measurement, effort.particles, window.seed, engine.plentiful)
            for engine in engines
        ]
        network = filters[0].network
        if earlier is not None and isinstance(earlier.checkpoint, _Checkpoint):
            history, first_leg = earlier.checkpoint
        else:
            history = moment_history(engines, draws, handover, window.seed)
            start = particles_from(history, network, effort.particles, np.random.default_rng(window.seed))
            to_parting = span._replace(begin=handover or _FROM_THE_START, now=parting, end=parting)
            first_leg = _swept(filters, draws, start, to_parting)._replace(predicted=[])
        run = _joined(first_leg, _swept(filters, draws, first_leg.particles, span._replace(begin=parting)))

        log_weights = _log_weights(first, draws, window, history, run, recent)
        check_particles(np.isneginf(log_weights[:, 0]).mean() > _MOST_FAILED)
        by_run = {name: values[:, :, None, None] for name, values in draws.items()}
        true_numbers, reports = {}, {}
        for index, (name, periods) in enumerate(window.kept.items()):
            series = first.measurement.series[index]
            true_numbers[name] = np.asarray(run.predicted[index])[:, :, : len(periods)].swapaxes(2, 3)
            reports[name] = series.given(true_numbers[name], by_run, series.complete_in(periods))
        return Ensemble(
            time=window.now,
            processes=[engine.process for engine in engines],
            draws=draws,
            states=run.particles._replace(counts=run.particles.counts[: len(network.entries)]),
            particles=effort.particles,
            grid=grid,
            log_weights=log_weights,
            reports=reports,
            true_numbers=true_numbers,
            free=np.asarray(run.free) if network.carriers else None,
            collapse=Collapse(dict(zip(window.kept, map(np.asarray, run.effective), strict=True)), _has_lost(run)),
            past=history.past,
            checkpoint=_Checkpoint(history, first_leg),
        )

    def simulate(self, ensemble: Ensemble, policy: Policy, times: Times) -> Ledger:
        process = ensemble.processes[0]
        events = (*process.events, *(measure.event for measure in policy.measures))
        model, tallies = process.model, list(policy.tallies.values())
        network = build_network(model, events, model.states, self.plentiful, tallies)
        method = ByEvents(network, process.longest_step(float(times[-1])))
        ledger = keep_ledger(method, ensemble, policy, times, particles=ensemble.particles)
        check_particles(~np.isfinite(ledger.amounts["rabid_dogs"]))
        return ledger


def _effort(places: int, window: Window) -> _Effort:
    if places > 1:
        effort, most = _MANY_PLACES, max(_PARTICLES_IN_ALL // places, _FEWEST_PARTICLES)
    else:
        effort = _EXACT_DRAWS if window.exact_draws else _ONE_PLACE
        most = effort.particles
    particles = min(effort.particles, most, window.particles or most)
    return effort._replace(particles=2 ** int(np.log2(particles)))  # Few sizes mean few programs.


def _recent_start(engine: MomentFilter, window: Window, effort: _Effort) -> int:
    """The position on the grid after which the fitted counts still bear on the state.

    It is at least a year before the last case, since it is the silence after that case which shows freedom.
    """
    grid = np.asarray(engine.measurement.grid)
    year = UNITS_PER_YEAR[engine.process.model.time_unit]
    period = np.median(np.diff(grid)) if len(grid) > 1 else year
    length = max(effort.years * year, effort.periods * period)
    return nearest(grid, min(window.fitted - length, window.last_fitted_case - year))


def _span(grid: np.ndarray, window: Window, padded: bool) -> Span:
    """The window in positions on the grid. Padding the kept periods would take too much memory in many places."""
    kept = [np.asarray(periods, dtype=int) for periods in window.kept.values()]
    if padded:
        size = _KEPT_BLOCK * max(1, -(-max(map(len, kept)) // _KEPT_BLOCK))
        kept = [np.pad(periods, (0, size - len(periods)), constant_values=_NO_PERIOD) for periods in kept]
    now, end = nearest(grid, window.now), nearest(grid, window.end)
    return Span(now, end, kept=tuple(kept), detection=float(window.detection), since=float(window.last_case))


def _sweep(inputs: tuple[ByName, Particles, Count], engine: BootstrapFilter, span: Span) -> tuple[FilterRun, None]:
    values, particles, stream = inputs
    run = engine.sweep(values, span, particles, stream)
    # What neighbours feel is worked out anew at the start of a sweep, so it is not kept.
    return run._replace(particles=run.particles._replace(lately=None)), None


def _swept(filters: Sequence[BootstrapFilter], draws: Draws, start: Particles, span: Span) -> FilterRun:
    """Run the filters over the span. Runs in step wait for the busiest, so draws of like prevalence go together."""
    infected = sum((start.counts[entry] for entry in filters[0].network.carriers), start=0 * start.counts[0])
    order = np.argsort(np.mean(infected, axis=(1, 2)), kind="stable")
    streams = np.arange(np.prod(infected.shape[:2])).reshape(infected.shape[:2])
    inputs = jax.tree.map(lambda leaf: leaf[order], (draws, start, streams))
    run, _ = across_places(_sweep, inputs, filters, jax.tree.map(np.asarray, span), particles=filters[0].particles)
    back = np.argsort(order)
    return jax.tree.map(lambda leaf: leaf[back], run)


def _joined(first: FilterRun, second: FilterRun) -> FilterRun:
    """Two legs as one run. Each has zeros for the other's log-likelihoods and freedom, and kept periods are late."""
    return second._replace(
        log_likelihoods=jax.tree.map(np.add, first.log_likelihoods, second.log_likelihoods),
        free=first.free + second.free,
        effective=jax.tree.map(np.minimum, first.effective, second.effective),
        failed=first.failed | second.failed,
    )


def _has_lost(run: FilterRun) -> np.ndarray:
    return np.any(np.concatenate(run.log_likelihoods, axis=2) < _LOST, axis=2)


def _log_weights(
    engine: MomentFilter, draws: Draws, window: Window, history: History, run: FilterRun, recent: int
) -> np.ndarray:
    """Of each draw at each time of the grid, by the rules at the top of this file."""
    measurement, unseen, failed = engine.measurement, window.unseen, np.any(run.failed, axis=1)
    by_particles, by_moments = jax.tree.map(np.asarray, (run.log_likelihoods, history.log_likelihoods))
    if run.failed.shape[1] > 1:
        return without_failed(cumulative_log_likelihood(by_moments, unseen, measurement), failed)

    of_newer_counts = cumulative_log_likelihood(by_particles, unseen, measurement)
    last_years = [~newer & (closing > recent) for newer, closing in zip(unseen, measurement.closing(), strict=True)]
    of_last_years = cumulative_log_likelihood(by_particles, last_years, measurement)
    if not window.exact_draws:
        correction = of_last_years - cumulative_log_likelihood(by_moments, last_years, measurement)
        return without_failed(of_newer_counts + correction, failed)

    lost = failed.copy()
    for log_likelihoods, newer in zip(by_particles, unseen, strict=True):
        lost |= ~(newer | (log_likelihoods > _LOST)).all(axis=(1, 2))
    luck = np.zeros(len(lost))
    if not lost.all():
        # A small filter that lost the counts has no state to carry on from, so others of like draws stand in for it.
        luck = _balanced(np.where(lost, _NO_WEIGHT, of_last_years[:, -1]), np.hstack(list(draws.values())))
    return without_failed(of_newer_counts + luck[:, None], failed)


def _balanced(log_weights: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """The log weights less their trend in the draws, so that weighting leaves each parameter's level and spread alone.

    This is entropy balancing (Hainmueller 2012) on the normal scores of each parameter's ranks and on their squares.
    It has a ridge, since a few heavy draws cannot balance many parameters.
    """
    scores = special.ndtri((scipy.stats.rankdata(draws, axis=0) - 0.5) / len(draws))
    terms = np.hstack([scores, scores**2])
    terms -= terms.mean(axis=0)

    def dual_and_gradient(slopes: np.ndarray) -> tuple[float, np.ndarray]:
        tilted = log_weights - terms @ slopes
        dual = special.logsumexp(tilted) + _RIDGE * slopes @ slopes / 2
        return dual, _RIDGE * slopes - special.softmax(tilted) @ terms

    slopes = scipy.optimize.minimize(dual_and_gradient, np.zeros(terms.shape[1]), jac=True).x
    tilted = log_weights - terms @ slopes
    return tilted - tilted.max()
