"""Where a plan's runs start: draws of the parameters, each with states that the counts allow."""

from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np

from rabiesjax.base.notices import Notice
from rabiesjax.dynamics.stochastic.particles import Particles
from rabiesjax.engines.process import Process
from rabiesjax.forecasting.forecast import run_warnings
from rabiesjax.inference.chance.carrying_on import Track
from rabiesjax.inference.places.blocks import BlockRuns
from rabiesjax.planning.basis import Basis
from rabiesjax.planning.scenarios import Setting
from rabiesjax.problem.problem import Problem

_FEWEST_PER_DRAW = 8


class Outset(NamedTuple):
    """Arrays have a leading axis of draws, then one of any places, and the swarm's a last of runs."""

    time: float
    names: list[str]
    """Of the places, if there are several."""
    processes: list[Process]
    draws: dict[str, np.ndarray]
    swarm: Particles
    """With the entries of the whole model, and no totals."""
    states: dict[str, np.ndarray]
    """Each draw's mean."""
    plentiful: tuple[str, ...]
    detection: np.ndarray | None
    """The share of rabid dogs that are reported, if the fit has a series of them."""
    silences: np.ndarray
    """For each process, the time since a case was last reported."""
    free: np.ndarray
    """The chances that no carrier is left, and none that was infected here."""
    warnings: list[Notice]


def _detection(problem: Problem, setting: Setting, draws: dict[str, np.ndarray]) -> np.ndarray | None:
    of_dogs = [one for one in problem.engine.measurement.series if set(one.sources) == set(setting.flows["rabid_dogs"])]
    return np.broadcast_to(of_dogs[0].share(draws), next(iter(draws.values())).shape) if of_dogs else None


def places_outset(basis: Basis, setting: Setting, runs: int, seed: int) -> Outset:
    assert basis.places is not None, "the fit is of places"
    drawn, places = basis.places, basis.places.places
    grid = places.template.engine.measurement.grid
    time = float(grid[grid <= min(setting.start, basis.end) * (1 + 1e-9)].max(initial=0))
    filtered = BlockRuns.of(drawn, [dict(one.points) for one in places.problems], time, {}, seed)
    network, each = filtered.engine.network, max(_FEWEST_PER_DRAW, -(-runs // len(filtered.found.failed)))
    # A place's neighbouring particles are copies of one, so each place has them in an order of its own.
    order = np.random.default_rng(seed).random(filtered.found.swarm.counts[0].shape).argsort(axis=-1)
    order = order[..., np.arange(each) % order.shape[-1]]
    swarm = jax.tree.map(lambda column: np.take_along_axis(column, order, axis=-1), filtered.found.swarm)
    swarm = swarm._replace(counts=swarm.counts[: len(network.entries)])
    return Outset(
        time=time,
        names=places.names,
        processes=[replace(one, events=(*one.events, *basis.changes)) for one in places.processes],
        draws=drawn.draws,
        swarm=swarm,
        states={name: swarm.counts[i].mean(axis=-1) for i, (name, _) in enumerate(network.entries)},
        plentiful=places.plentiful,
        detection=_detection(places.template, setting, drawn.draws),
        silences=np.array([one.silence_before(time) for one in places.problems]),
        free=filtered.free_everywhere,
        warnings=filtered.warnings(),
    )


def outset(basis: Basis, setting: Setting, runs: int, seed: int) -> Outset:
    """At the last count, or at the plan's start if that is earlier."""
    assert basis.chance is not None, "the fit is under chance"
    problem, random = basis.chance.problem, np.random.default_rng(seed)
    track = Track.of(problem, problem.points, basis.draws, seed, basis.chance.exact, basis.process, basis.chance.fitted)
    time = float(track.grid[track.grid <= min(setting.start, basis.end) * (1 + 1e-9)].max(initial=0))
    filtered, place = track.run(time, time, time, {}), track.place(time)
    # Runs in step wait for the busiest, so draws of like reproduction numbers go together.
    chosen = filtered.chosen(place)
    chosen = chosen[np.argsort(track.history.seen.reproduction_number[chosen, place], kind="stable")]
    each = max(_FEWEST_PER_DRAW, -(-runs // len(chosen)))
    order = np.stack([np.resize(random.permutation(filtered.engine.particles), each) for _ in chosen])
    network = filtered.engine.network
    swarm = jax.tree.map(lambda column: np.take_along_axis(column[chosen], order, axis=1), filtered.found.swarm)
    swarm = swarm._replace(counts=swarm.counts[: len(network.entries)])
    draws = {name: np.asarray(column)[chosen] for name, column in basis.draws.items()}
    return Outset(
        time=time,
        names=[],
        processes=[basis.process],
        draws=draws,
        swarm=swarm,
        states=jax.device_get(network.states(setting.model, [column.mean(axis=1) for column in swarm.counts])),
        plentiful=filtered.engine.plentiful,
        detection=_detection(problem, setting, draws),
        silences=np.array([problem.silence_before(time)]),
        free=filtered.free(place),
        warnings=list(run_warnings(filtered)),
    )
