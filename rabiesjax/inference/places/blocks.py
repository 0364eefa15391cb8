"""Particles in many places. Each resamples its own, as in the block filter of Rebeschini and van Handel (2015)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from rabiesjax.base.limits import refuse_beyond_memory
from rabiesjax.base.notices import Notice
from rabiesjax.dynamics.coupling import PLACE
from rabiesjax.dynamics.stochastic.particles import Particles
from rabiesjax.engines.bootstrap_filter import BootstrapFilter, FilterRun, Span
from rabiesjax.engines.moment_filter import MomentFilter
from rabiesjax.inference.chance.history import History, Seen, one_history
from rabiesjax.inference.particles.likelihood import check_particles, no_particle_gives, period_labels
from rabiesjax.problem.observe import Points
from rabiesjax.problem.places.places import Places
from rabiesjax.runtime.arrays import ByName, Counts
from rabiesjax.runtime.batching import batch_map
from rabiesjax.runtime.stacking import Stacked

PLACE_DRAWS = 16
_PARTICLES, _FEWEST_PARTICLES, _LANES = 256, 64, 2**15  # for each draw and place; and for each draw in all
_YEARS, _PERIODS = 2, 3  # the particles filter at least so many


class DrawnPlaces(NamedTuple):
    """A fit of places under chance, as a forecast or a plan needs it."""

    places: Places
    draws: dict[str, np.ndarray]
    """With the shape (draws, places), and the estimates first."""
    refinement: int
    warnings: tuple[Notice, ...] = ()


def _seen(values: ByName, engines: Stacked[MomentFilter], begin: Counts) -> tuple[Seen, Seen]:
    """What the moment filter knew: throughout of the counts, and of the state at `begin`."""

    def of_one(engine: MomentFilter, own: ByName) -> Seen:
        seen = one_history((own, jnp.zeros(len(engine.process.drifts))), engine, False)
        return seen._replace(mean=seen.mean[begin], covariance=seen.covariance[begin], parameters={})

    return engines.map(of_one, values, axis_name=PLACE)


def _sweep(own: tuple[ByName, Particles, Counts], engines: Stacked[BootstrapFilter], span: Span) -> FilterRun:
    def of_one(engine: BootstrapFilter, values: ByName, swarm: Particles, stream: Counts) -> FilterRun:
        found = engine.sweep(values, span, swarm, stream)
        return found._replace(free=found.free[span.now])

    return engines.map(of_one, *own, axis_name=PLACE)


def _impossible(places: Places, points: list[dict[str, Points]], found: FilterRun) -> list[str]:
    lost = (np.concatenate(found.effective, axis=2) == 0).all(axis=0)
    return [
        f"{period} in {place}"
        for place, own, its_lost in zip(places.names, points, lost, strict=True)
        for period in period_labels(places.template, np.concatenate([one.starts for one in own.values()])[its_lost])
    ]


@dataclass(frozen=True, eq=False)
class BlockRuns:
    """Arrays have leading axes of draws and places."""

    engine: BootstrapFilter
    """That of the first place."""
    seen: Seen
    found: FilterRun
    span: Span
    impossible: list[str]
    """The periods and places whose counts no particle of any draw could give."""

    @classmethod
    def of(
        cls,
        drawn: DrawnPlaces,
        points: list[dict[str, Points]],
        now: float,
        kept: Mapping[str, np.ndarray],
        seed: int,
    ) -> "BlockRuns":
        """Filter the last years up to `now`, keep the particles there, and run on to the end of the points."""
        places, random = drawn.places, np.random.default_rng(seed)
        moments = places.engines(points, drawn.refinement)
        first, (draws, count) = moments[0], next(iter(drawn.draws.values())).shape
        assert isinstance(first, MomentFilter), "the places are under chance"
        grid, period = first.measurement.grid, min(np.median(one.ends - one.starts) for one in points[0].values())
        window = max(_YEARS * places.template.clock.year, _PERIODS * period)
        begin, place = (int(np.abs(grid - time).argmin()) for time in (now - window, now))
        periods = tuple(np.asarray(kept.get(name, ()), dtype=int) for name in points[0])
        particles = int(np.clip(2 ** np.floor(np.log2(_LANES / count)), _FEWEST_PARTICLES, _PARTICLES))
        numbers = draws * count * (particles * (3 * sum(map(len, periods)) + 30) + 8 * len(grid) * len(periods))
        refuse_beyond_memory(
            numbers, f"Chance runs in {count:,} places", "Ask for a shorter forecast, or fewer places."
        )
        seen = batch_map(_seen, drawn.draws, Stacked.of(moments), np.array([begin]), block=1, heavy=True)
        flat = History(
            first,
            {},
            jax.tree.map(lambda leaf: leaf.reshape(draws * count, *leaf.shape[2:]), seen._replace(predicted=[])),
        )
        swarm = jax.tree.map(lambda column: column.reshape(draws, count, -1), flat.swarm_at(0, particles, random))
        engines = [BootstrapFilter(one.process, one.measurement, particles, seed, places.plentiful) for one in moments]
        span = jax.tree.map(np.asarray, Span(place, len(grid) - 1 if kept else place, begin or -1, periods))
        inputs = (drawn.draws, swarm, np.arange(draws * count).reshape(draws, count))
        found = batch_map(_sweep, inputs, Stacked.of(engines), span, particles=count * particles, block=1)
        check_particles(found.failed)
        return cls(engines[0], seen, found, span, _impossible(places, points, found))

    @property
    def free_by_place(self) -> np.ndarray:
        return np.asarray(self.found.free)[..., 0].mean(axis=0)

    @property
    def free_everywhere(self) -> np.ndarray:
        """The chances that no carrier is left anywhere, and none that was infected in these places."""
        return np.asarray(self.found.free).prod(axis=1).mean(axis=0)

    def warnings(self) -> list[Notice]:
        """A count that no particle of a draw could give leaves that draw's state too quiet."""
        lost = np.mean([np.any(each < -100, axis=2).mean() for each in self.found.log_likelihoods])
        if lost < 0.1 and not self.impossible:
            return []
        text = (
            f"In {lost:.0%} of places and draws, no particle could explain some recent count, "
            "so the chances of freedom "
            "are too high there. Try the negative_binomial likelihood, links, or larger places."
        )
        if self.impossible:
            text += f" {no_particle_gives(self.impossible)}"
        return [Notice("particles_collapsed", text, share=lost, impossible=self.impossible)]
