"""Chains of the No-U-Turn Sampler (NUTS; Hoffman and Gelman 2014), with BlackJAX's kernel.

**The density** is a problem's own `log_density`. A chain has a *position*, a vector without bounds, in which a number
of which nothing is known is a standard normal. See `problem/density.py`.

**The warm-up** follows Stan's window adaptation. The step size is tuned all along by dual averaging, towards a target
rate of acceptance. The *metric*, an estimate of the posterior's covariance, is renewed after each of three windows of
growing length. It begins as the inverse of the fit's Fisher information, so a short warm-up is enough.

Warm-up and sampling are short *segments* of one compiled program, between which the host renews the metric.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Bool, Float, Int, PyTree
from scipy import special

from rabiesjax.base.errors import ComputationError
from rabiesjax.inference.optimize.multistart import Fit
from rabiesjax.problem.density import Density, LogDensity, log_jacobian, normal_density
from rabiesjax.runtime import backend
from rabiesjax.runtime.arrays import Array, Count, Flag, Matrix, Vector
from rabiesjax.runtime.batching import Progress, map_chunks

MOST_DOUBLINGS = 9
"""Of a trajectory, which so has at most 511 steps. That is one doubling fewer than in Stan, as each step is a solve."""

_SEGMENT = 100  # iterations, after which progress can be shown and the run interrupted
_WINDOWS = np.array([0, 0.1, 0.22, 0.42, 0.8, 1])
"""Their edges, as shares of the warm-up. The first lets a chain settle, and the last only tunes the step size."""
_FIRST_STEP = 0.1  # in standard deviations. It is cautious, and tuning lengthens it within a few iterations.
_START_DISTANCES = np.array([2, 1.5, 1, 1, 0.5, 0.25, 0.1, 0.01, 0])
"""From the optimum, in standard deviations, as tried in turn. R-hat can show more of chains that start far apart."""
_START_PRECISION = 100  # With no information, a chain starts at least 0.5 / sqrt(100) of the cube inside its bounds.


class Trace(NamedTuple):
    """The sampler's record of each draw, under ArviZ's names."""

    position: Float[Array, "chains draws free"]
    lp: Float[Array, "chains draws"]
    """The log density."""
    diverging: Bool[Array, "chains draws"]
    """Whether the trajectory broke down, or reached a point where the model cannot be solved."""
    energy: Float[Array, "chains draws"]
    n_steps: Int[Array, "chains draws"]
    """In the trajectory. Each is one gradient."""
    acceptance_rate: Float[Array, "chains draws"]
    step_size: Float[Array, "chains draws"]


class _Chain(NamedTuple):
    """One chain between iterations. With a leading axis on every array, it is several."""

    seed: Count
    position: Vector
    log_density: Array
    gradient: Vector
    root: Matrix
    """A square root of the metric."""
    inverse_root: Matrix
    tuning: PyTree
    """BlackJAX's state for tuning the step size."""


class Start(NamedTuple):
    """Where a chain begins."""

    seed: int
    position: Vector
    log_density: float
    root: Matrix
    """A square root of its first metric."""


# Where chains begin.


def margins(information: np.ndarray) -> np.ndarray:
    """How far inside the cube a chain is centred, at the least, along sides with this much Fisher information.

    A bound is infinitely far away, so an optimum on one is moved half a standard deviation inside.
    """
    return 0.5 / np.sqrt(information + _START_PRECISION)


def start_near(
    centre: Vector,
    root: Matrix,
    seed: int,
    best_loss: float,
    evaluate: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]],
) -> Start:
    """A plausible start near an optimum.

    Args:
        centre: The optimum's position.
        root: A square root of the covariance of the normal approximation there.
        seed: The chain's.
        best_loss: The optimum's.
        evaluate: Gives the losses and the log densities of some positions.
    """
    noise = np.random.default_rng(seed).normal(size=(len(_START_DISTANCES), len(centre)))
    positions = centre + _START_DISTANCES[:, None] * noise @ root.T
    losses, log_densities = evaluate(positions)
    if not np.isfinite(losses).any():
        raise ComputationError(
            "The model cannot be solved around an optimum, so no chain can start. Narrow the bounds."
        )
    # A typical draw's loss is size / 2 above the optimum's. The first try within a good deal more than that is taken.
    plausible_loss = max(best_loss + 2 + len(centre), losses.min())
    chosen = np.argmax(losses <= plausible_loss)
    return Start(seed, positions[chosen], log_densities[chosen], root)


def _start(fit: Fit, origin: int, seed: int) -> Start:
    """Near an optimum of one place, with the inverse of the Fisher information there as the metric."""
    information = fit.found.curvature[origin]
    margin = margins(np.diag(information))
    centre = special.ndtri(np.clip(fit.found.point[origin], margin, 1 - margin))
    slopes = normal_density(centre)
    eigenvalues, eigenvectors = np.linalg.eigh(information * np.outer(slopes, slopes))
    root = eigenvectors / np.sqrt(np.maximum(eigenvalues, 0) + 1)  # The 1 is the curvature of z @ z / 2.

    def evaluate(positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        points = special.ndtr(positions)
        losses = fit.loss_at(points)
        return losses, np.asarray(log_jacobian(fit.objective.space, positions, points)) - losses

    return start_near(centre, root, seed, float(fit.found.loss[origin]), evaluate)


# The chains.


def run_chains(
    fit: Fit,
    origins: np.ndarray,
    seeds: np.ndarray,
    warmup: int,
    draws: int,
    acceptance: float,
    progress: Progress | None = None,
) -> Trace:
    """The chains of one place. Each starts near the optimum whose index in `fit.starts` is its origin."""
    starts = [_start(fit, origin, seed) for origin, seed in zip(origins, seeds, strict=True)]
    return run_from(Density(fit.objective), starts, warmup, draws, acceptance, progress)


def run_from(
    density: LogDensity,
    starts: Sequence[Start],
    warmup: int,
    draws: int,
    acceptance: float,
    progress: Progress | None = None,
    places: int = 1,
) -> Trace:
    """Warm some chains up, and draw from them. Each depends on its own start alone.

    Args:
        density: What to draw from.
        starts: One for each chain.
        warmup: The iterations that each spends on tuning.
        draws: The iterations that it then keeps.
        acceptance: The rate for which the step size is tuned.
        progress: Is told how many iterations are done.
        places: How many runs of the model the density makes side by side.

    Returns:
        The record of the iterations after the warm-up.
    """
    from blackjax.adaptation.step_size import dual_averaging_adaptation  # BlackJAX is slow to import.

    begin_tuning, _, tuned_step = dual_averaging_adaptation(acceptance)

    def tuning_afresh(chains: _Chain, steps: Vector) -> _Chain:
        return chains._replace(tuning=_stacked([begin_tuning(float(step)) for step in steps]))

    def advance(chains: _Chain, start: int, stop: int) -> tuple[_Chain, Trace]:
        segments = []
        for first in range(start, stop, _SEGMENT):
            count = min(_SEGMENT, stop - first)
            settings = (np.int64(first), np.int64(count), np.bool_(first < warmup), np.float64(acceptance))
            with backend.device_for(len(starts) * places):
                in_step = chains_in_step(len(starts))
                chains, trace = map_chunks(_advance_chunk, chains, density, *settings, capacity=in_step)
            segments.append([field[:, :count] for field in trace])
            if progress is not None:
                progress(first + count, warmup + draws)
        return chains, Trace(*(np.concatenate(parts, axis=1) for parts in zip(*segments, strict=True)))

    chains = tuning_afresh(_stacked(list(map(_chain_at, starts))), np.full(len(starts), _FIRST_STEP))
    for start, stop in itertools.pairwise((warmup * _WINDOWS).astype(int)):
        chains, trace = advance(chains, start, stop)
        if start > 0 and stop < warmup:
            chains = _with_new_metric(chains, trace.position)
            chains = tuning_afresh(chains, tuned_step(chains.tuning))
    _, trace = advance(chains, warmup, warmup + draws)
    return trace


def chains_in_step(chains: int) -> int:
    """How many chains move together, under one `vmap`. On a GPU all do.

    On a CPU that makes a gradient no cheaper, so each chain has a core to itself, and waits for no other's trajectory.
    """
    return 1 if backend.platform() == "cpu" else chains


def _stacked(trees: list[PyTree]) -> PyTree:
    return jax.tree.map(lambda *leaves: np.array(leaves), *trees)


def _chain_at(start: Start) -> _Chain:
    return _Chain(
        seed=start.seed,
        position=start.position,
        log_density=np.asarray(start.log_density, dtype=float),
        # The warm-up's first step does without it, which spares compiling the solver again.
        gradient=np.zeros(len(start.position)),
        root=start.root,
        inverse_root=np.linalg.inv(start.root),
        tuning=None,
    )


def _with_new_metric(chains: _Chain, window: Float[Array, "chains draws free"]) -> _Chain:
    """Each chain's metric, moved towards the covariance of its positions in the last window."""
    _, draws, size = window.shape
    # The earlier metric counts as size + 2 draws, which keeps a short window's covariance positive definite.
    weight = 1 / (1 + draws / (2 + size))
    seen = np.array([np.atleast_2d(np.cov(positions.T)) for positions in window])
    earlier = chains.root @ np.swapaxes(chains.root, 1, 2)
    root = np.linalg.cholesky(weight * earlier + (1 - weight) * seen)
    return chains._replace(root=root, inverse_root=np.linalg.inv(root))


def _advance_chunk(chunk: _Chain, _: Count, *shared: PyTree) -> tuple[_Chain, Trace]:
    """The kernel: a segment of each chain in the chunk. A lone chain is spared the masks that `vmap` adds to loops."""
    if len(chunk.root) > 1:
        return jax.vmap(lambda chain: _advance(chain, *shared))(chunk)
    chain = jax.tree.map(lambda leaf: leaf[0], chunk)
    return jax.tree.map(lambda leaf: leaf[None], _advance(chain, *shared))


def _advance(
    chain: _Chain, density: LogDensity, first: Count, count: Count, adapt: Flag, acceptance: float
) -> tuple[_Chain, Trace]:
    """`count` iterations of one chain, from the one numbered `first`. They tune the step size if they `adapt`.

    Each iteration runs in whitened coordinates, `position + root @ offset`, with a unit metric. That equals NUTS with a
    dense metric, whose Cholesky factor would call LAPACK, and so keep chains from running side by side.
    """
    from blackjax.adaptation.step_size import dual_averaging_adaptation
    from blackjax.mcmc import hmc, nuts

    kernel = nuts.build_kernel()
    _, tune, tuned_step = dual_averaging_adaptation(acceptance)

    def iterate(i: Count, carry: tuple[_Chain, Trace]) -> tuple[_Chain, Trace]:
        chain, trace = carry
        step = jnp.where(adapt, jnp.exp(chain.tuning.log_step_size), tuned_step(chain.tuning))
        key = jax.random.fold_in(jax.random.key(chain.seed), first + i)

        def whitened_density(offset: Vector) -> Array:
            return density(chain.position + chain.root @ offset)

        here = hmc.HMCState(jnp.zeros_like(chain.position), chain.log_density, chain.gradient @ chain.root)
        unit_metric = jnp.ones_like(chain.position)
        there, info = kernel(key, here, whitened_density, step, unit_metric, MOST_DOUBLINGS)
        position = chain.position + chain.root @ there.position
        gradient = there.logdensity_grad @ chain.inverse_root
        tuned = tune(chain.tuning, info.acceptance_rate)
        tuning = jax.tree.map(lambda new, old: jnp.where(adapt, new, old), tuned, chain.tuning)

        draw = Trace(
            position=position,
            lp=there.logdensity,
            diverging=info.is_divergent,
            energy=info.energy,
            n_steps=info.num_integration_steps,
            acceptance_rate=info.acceptance_rate,
            step_size=step,
        )
        trace = jax.tree.map(lambda record, entry: record.at[i].set(entry), trace, draw)
        return chain._replace(position=position, log_density=there.logdensity, gradient=gradient, tuning=tuning), trace

    blank = Trace(
        position=jnp.zeros((_SEGMENT, len(chain.position))),
        lp=jnp.zeros(_SEGMENT, float),
        diverging=jnp.zeros(_SEGMENT, bool),
        energy=jnp.zeros(_SEGMENT, float),
        n_steps=jnp.zeros(_SEGMENT, int),
        acceptance_rate=jnp.zeros(_SEGMENT, float),
        step_size=jnp.zeros(_SEGMENT, float),
    )
    return lax.fori_loop(0, count, iterate, (chain, blank))
