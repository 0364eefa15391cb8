"""Particles that take over from the moment filter some years before the last count, and run on beyond it.

Each draw of the parameters has a small particle filter. Its draws came from the moment filter's posterior, so each is
weighted by how much likelier the particles find those last years than the moment filter did (Vihola, Helske and Franks
2020), and by the likelihood of any newer counts. Near elimination, where moments are weakest, particles thus decide.

Draws that came from the particle filter's posterior have seen those years already. Their small filters must still be
weighted, since one that explained the counts badly ends in the wrong state.
"""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import jax
import numpy as np
import scipy
from jaxtyping import PyTree
from scipy import special

from rabiesjax.base.limits import refuse_beyond_memory
from rabiesjax.dynamics.network import spreading_states
from rabiesjax.dynamics.stochastic.particles import Particles
from rabiesjax.engines.bootstrap_filter import BootstrapFilter, FilterRun, Span
from rabiesjax.engines.likelihoods import CountDistribution
from rabiesjax.engines.moment_filter import MomentFilter
from rabiesjax.engines.process import Process
from rabiesjax.forecasting.padding import kept_with_room, with_room
from rabiesjax.inference.chance.history import History
from rabiesjax.inference.particles.likelihood import check_particles
from rabiesjax.inference.quantities import default_quantity
from rabiesjax.problem.grid import measurement_of
from rabiesjax.problem.observe import Observe, Points
from rabiesjax.problem.problem import Problem
from rabiesjax.runtime.arrays import ByName, Count
from rabiesjax.runtime.batching import batch_map

_PARTICLES, _EXACT_PARTICLES = 128, 512  # for each draw
CASES = ""
"""The name of the series that is added, with no counts, where none counts all the cases."""
_YEARS, _PERIODS = 3, 6  # the particles filter at least so many
_LEAST_EFFECTIVE = 1 / 8  # of the draws
_LOST = -100.0  # the log-likelihood of a count, below which a small filter has lost it
_NO_WEIGHT = -1e4  # a log weight. It is finite, so that weights can still be evened out
_RIDGE = 0.05  # the imbalance, in standard deviations, that is left for each unit of slope
_ADDED_UP = ("log_likelihoods", "variance", "predicted", "free")


def case_flows(problem: Problem) -> tuple[str, ...]:
    """The flows by which an animal becomes able to pass rabies on."""
    spreading = spreading_states(problem.model)
    return tuple(link.name for link in problem.model.links if link.target in spreading and link.source not in spreading)


@dataclass(frozen=True, eq=False)
class Track:
    """A problem's counts on some periods, which may go on beyond them, for some draws of its parameters."""

    problem: Problem
    observe: Mapping[str, Observe]
    points: Mapping[str, Points]
    history: History
    seed: int
    exact: bool
    """Whether the draws came from the particle filter's posterior. The moment filter then has no say."""
    roomy: Mapping[str, Points]
    """The periods on which the filters run. They may go on beyond `points`."""
    _first_legs: dict[tuple[int, int, int], FilterRun] = field(default_factory=dict)
    """Runs differ only after the last fitted case, so the way there is filtered once."""

    @classmethod
    def of(
        cls,
        problem: Problem,
        points: Mapping[str, Points],
        draws: Mapping[str, np.ndarray],
        seed: int,
        exact: bool = False,
        process: Process | None = None,
        fitted: float | None = None,
    ) -> "Track":
        """`process` stands in for the problem's own. Tracks that give one time as `fitted` share their programs."""
        observe, points, flows = dict(problem.observe), dict(points), case_flows(problem)
        if flows and not any(set(entry.flow or ()) == set(flows) for entry in observe.values()):
            longest = max(points.values(), key=lambda own: len(own.starts))
            observe[CASES], points[CASES] = Observe(flow=flows), longest._replace(values=longest.values * np.nan)
        assert isinstance(problem.engine, MomentFilter), "the problem is under chance"
        roomy, process = points, process or problem.engine.process
        if fitted is not None:
            roomy, process = with_room(problem, points, process, fitted)
        engine = MomentFilter(process, measurement_of(observe, roomy), problem.engine.plentiful)
        history = History.of(engine, draws, default_quantity(problem) is not None, np.random.default_rng(seed))
        lengths = [len(own.starts) for own in points.values()]
        seen = history.seen._replace(
            predicted=_cut(history.seen.predicted, lengths),
            log_likelihoods=_cut(history.seen.log_likelihoods, lengths),
            true=_cut(history.seen.true, lengths),
        )
        history = replace(history, seen=seen)
        return cls(problem, observe, points, history, seed, exact, roomy)

    @functools.cached_property
    def grid(self) -> np.ndarray:
        """As far as `points` go."""
        whole = np.asarray(self.history.engine.measurement.grid)
        return whole[whole <= measurement_of(self.observe, self.points).grid[-1] * (1 + 1e-9)]

    @property
    def cases(self) -> str | None:
        """The series whose true numbers are all the cases."""
        flows = set(case_flows(self.problem))
        return next((name for name, entry in self.observe.items() if flows and set(entry.flow or ()) == flows), None)

    @property
    def particles(self) -> int:
        """For each draw. Counts that defeated the moment filter are hard for a small particle filter too."""
        return _EXACT_PARTICLES if self.exact else _PARTICLES

    def place(self, time: float) -> int:
        return int(np.abs(self.grid - time).argmin())

    def counted_at(self, name: str) -> np.ndarray:
        """The place on the grid at which each period's count is known."""
        times = self.points[name].ends if self.observe[name].flow else self.points[name].starts
        return np.searchsorted(self.grid, times - 1e-9 * self.grid[-1])

    def last_case(self, until: float) -> float:
        """The time by which the last case up to `until` had been reported, or 0."""
        with_cases = [
            self.counted_at(name)[self.points[name].values > 0] for name in self.problem.of_rabies or self.points
        ]
        places = np.concatenate(with_cases)
        return float(self.grid[places[places <= self.place(until)].max(initial=0)])

    def run(
        self,
        fitted: float,
        now: float,
        end: float,
        kept: Mapping[str, np.ndarray],
        *,
        values: Mapping[str, np.ndarray] | None = None,
        detection: float = 1.0,
        particles: int | None = None,
    ) -> "Runs":
        """The draws have seen the counts up to the time `fitted`. Keep the particles `now`, and go on to `end`.

        `kept` names the periods whose true numbers are wanted. `values` stands in for the counts after `fitted`, and
        `detection` multiplies the shares reported since the last case.
        """
        moments, year = self.history.engine, self.problem.clock.year
        points, particles = dict(self.roomy), particles or self.particles
        for name, counts in (values or {}).items():
            points[name] = points[name]._replace(values=np.r_[counts, points[name].values[len(counts) :]])
        engine = BootstrapFilter(
            moments.process, measurement_of(self.observe, points), particles, self.seed, moments.plentiful
        )
        period = min(np.median(own.ends - own.starts) for own in self.points.values())
        since = self.last_case(now)
        begin = self.place(min(fitted - max(_YEARS * year, _PERIODS * period), self.last_case(fitted) - year))
        recent, begin = begin, 0 if self.exact else begin
        periods = tuple(np.asarray(kept.get(name, ()), dtype=int) for name in self.points)
        count = len(self.history.seen.mean)
        refuse_beyond_memory(5 * count * particles * sum(map(len, periods)), "That forecast", "Ask for a shorter one.")
        span = Span(self.place(now), self.place(end), begin or -1, kept_with_room(periods), float(detection), since)
        parting = max(begin, self.place(min(since, fitted)))
        if (key := (begin, parting, particles)) not in self._first_legs:
            swarm = self.history.swarm_at(begin, particles, np.random.default_rng(self.seed))
            self._first_legs[key] = self._swept(engine, span._replace(now=parting, end=parting), swarm)
        first = self._first_legs[key]
        found = _joined(first, self._swept(engine, span._replace(begin=parting), first.swarm))
        check_particles(found.failed.all())
        lengths = [len(own.starts) for own in self.points.values()]
        found = found._replace(
            log_likelihoods=_cut(found.log_likelihoods, lengths),
            effective=_cut(found.effective, lengths),
            predicted=_cut(found.predicted, [len(own) for own in periods]),
        )
        return Runs(self, engine, span._replace(kept=periods), recent, self.place(fitted), found)

    def _swept(self, engine: BootstrapFilter, span: Span, swarm: Particles) -> FilterRun:
        """Runs in step wait for the busiest, so draws with like numbers of carriers go together."""
        carriers = sum((swarm.counts[entry] for entry in engine.network.carriers), start=0 * swarm.counts[0])
        order = np.argsort(np.mean(carriers, axis=1), kind="stable")
        inputs = jax.tree.map(lambda leaf: leaf[order], (dict(self.history.draws), swarm, np.arange(len(order))))
        found = batch_map(_sweep, inputs, engine, jax.tree.map(np.asarray, span), particles=engine.particles)
        back = np.argsort(order)
        return jax.tree.map(lambda leaf: leaf[back], found)


def _joined(first: FilterRun, second: FilterRun) -> FilterRun:
    """Each leg has zeros for the other's periods."""
    sums = {key: jax.tree.map(np.add, getattr(first, key), getattr(second, key)) for key in _ADDED_UP}
    effective = jax.tree.map(np.minimum, first.effective, second.effective)
    return second._replace(**sums, effective=effective, failed=first.failed | second.failed)


def _cut(by_series: list[PyTree], lengths: list[int]) -> list[PyTree]:
    """Each series' first so many periods, of every draw."""
    return [jax.tree.map(lambda leaf, n=n: leaf[:, :n], own) for own, n in zip(by_series, lengths, strict=True)]


def _sweep(own: tuple[ByName, Particles, Count], engine: BootstrapFilter, span: Span) -> FilterRun:
    values, swarm, stream = own
    return engine.sweep(values, span, swarm, stream)


def _balanced(logs: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """The log weights less their trend in the draws, so that weighting leaves each parameter's level and spread alone.

    This is entropy balancing (Hainmueller 2012), with a ridge, since a few heavy draws cannot balance many parameters.
    """
    scores = special.ndtri((scipy.stats.rankdata(draws, axis=0) - 0.5) / len(draws))
    terms = np.hstack([scores, scores**2])
    terms -= terms.mean(axis=0)

    def imbalance(slopes: np.ndarray) -> tuple[float, np.ndarray]:
        tilted = logs - terms @ slopes
        value = special.logsumexp(tilted) + _RIDGE * slopes @ slopes / 2
        return value, _RIDGE * slopes - special.softmax(tilted) @ terms

    tilted = logs - terms @ scipy.optimize.minimize(imbalance, np.zeros(terms.shape[1]), jac=True).x
    return tilted - tilted.max()


class Weights(NamedTuple):
    shares: np.ndarray
    effective: float
    """How many draws they were worth before any was evened out."""


@dataclass(frozen=True, eq=False)
class Runs:
    track: Track
    engine: BootstrapFilter
    span: Span
    recent: int
    """The place after which the fitted counts still bear on the state."""
    fitted: int
    found: FilterRun
    """With a leading axis of draws."""

    @functools.cached_property
    def _luck(self) -> np.ndarray:
        """In logs, how much likelier each small filter found the last fitted years than is usual for its draw."""
        logs, lost = np.zeros(len(self.found.failed)), np.array(self.found.failed)
        for name, by_particles in zip(self.track.points, self.found.log_likelihoods, strict=True):
            at = self.track.counted_at(name)
            logs += by_particles[:, (at > self.recent) & (at <= self.fitted)].sum(axis=1)
            lost |= ~(by_particles[:, at <= self.fitted] > _LOST).all(axis=1)
        if lost.all():
            return np.zeros(len(lost))
        # A small filter that lost the counts has no state to carry on from, so others of like draws stand in for it.
        return _balanced(np.where(lost, _NO_WEIGHT, logs), np.column_stack(list(self.track.history.draws.values())))

    def weights(self, place: int) -> Weights:
        """Of the draws, given the counts up to that place on the grid.

        Where they would rest on a few draws, which is mostly the small filters' noise, they are evened out.
        """
        track, logs = self.track, np.zeros(len(self.found.failed))
        scores = zip(track.points, self.found.log_likelihoods, track.history.seen.log_likelihoods, strict=True)
        for name, by_particles, by_moments in scores:
            at = track.counted_at(name)
            filtered = (at > (self.fitted if track.exact else self.span.begin)) & (at <= place)
            logs += by_particles[:, filtered].sum(axis=1) - by_moments[:, filtered & (at <= self.fitted)].sum(axis=1)
        if track.exact:
            logs += self._luck
        usable = ~self.found.failed & np.isfinite(logs)
        check_particles(usable.mean() < 0.9)

        def shares(power: float) -> np.ndarray:
            return special.softmax(np.where(usable, power * logs, -np.inf))

        def spare(power: float) -> float:
            return float(1 / np.sum(shares(power) ** 2) - _LEAST_EFFECTIVE * usable.sum())

        power = 1.0 if spare(1.0) >= 0 else scipy.optimize.brentq(spare, 0.0, 1.0)
        return Weights(shares(power), float(1 / np.sum(shares(1.0) ** 2)))

    def chosen(self, place: int, count: int | None = None) -> np.ndarray:
        """So many draws, each as often as its weight at that place says."""
        shares = self.weights(place).shares
        count = count or len(shares)
        return np.searchsorted(np.cumsum(shares), (np.arange(count) + 0.5) / count)

    @functools.cached_property
    def _chosen_now(self) -> np.ndarray:
        return self.chosen(int(self.span.now))

    def true_numbers(self, name: str, draws: np.ndarray | None = None) -> np.ndarray:
        """Equally likely runs of the periods that were kept, with the shape (runs, periods)."""
        found = self.found.predicted[list(self.track.points).index(name)][self._chosen_now if draws is None else draws]
        return np.asarray(found).swapaxes(1, 2).reshape(-1, found.shape[1])

    def reported(self, name: str, draws: np.ndarray | None = None) -> CountDistribution:
        """For each of those runs, the distribution of its counts."""
        draws = self._chosen_now if draws is None else draws
        values = {
            key: own[draws].repeat(self.engine.particles)[:, None] for key, own in self.track.history.draws.items()
        }
        series = self.engine.measurement.series[list(self.track.points).index(name)]
        return series.given(self.true_numbers(name, draws), values)

    def free(self, place: int) -> np.ndarray:
        """The chances that no carrier is left there, and that none is left that was infected here."""
        shares = self.weights(place).shares
        return np.minimum(shares @ np.where(shares[:, None] > 0, self.found.free[:, place], 0.0), 1.0)

    def fewest_explaining(self, name: str) -> np.ndarray:
        """For each period, how many of all the particles could explain its count."""
        return np.nansum(self.found.effective[list(self.track.points).index(name)], axis=0)
