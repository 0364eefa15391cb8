"""Chains of BlackJAX's NUTS. Warm-up and sampling are short stretches of one compiled program."""

import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Bool, Float, Int, PyTree
from scipy import special

from rabiesjax.base.errors import ComputationError
from rabiesjax.inference.mcmc.density import log_density, log_jacobian, stretch
from rabiesjax.inference.optimize.multistart import Fit
from rabiesjax.problem.objective import Objective
from rabiesjax.runtime import backend
from rabiesjax.runtime.arrays import Array, Count, Flag, Matrix, Vector
from rabiesjax.runtime.batching import Progress, map_chunks

MOST_DOUBLINGS = 9
_STRETCH = 100  # iterations between chances to show progress and to be interrupted
_WINDOWS = np.array([0, 0.1, 0.22, 0.42, 0.8, 1])  # of the warm-up; all but the first and last refine the metric
_SCATTER = np.array([2, 1.5, 1, 1, 0.5, 0.25, 0.1, 0.01, 0])  # starting distances to try, in standard deviations


class Trace(NamedTuple):
    """The sampler's record, under ArviZ's names. `lp` is the log density."""

    position: Float[Array, "chains draws free"]
    lp: Float[Array, "chains draws"]
    diverging: Bool[Array, "chains draws"]
    energy: Float[Array, "chains draws"]
    n_steps: Int[Array, "chains draws"]
    acceptance_rate: Float[Array, "chains draws"]
    step_size: Float[Array, "chains draws"]


class _Chain(NamedTuple):
    seed: Count
    state: tuple[Array, ...]
    """Position, log density and gradient."""
    root: Matrix
    """A square root of the posterior's covariance, as far as that is known."""
    inverse_root: Matrix
    tuning: PyTree
    """BlackJAX's state for tuning the step size."""


def run_chains(
    fit: Fit,
    origins: np.ndarray,
    seeds: np.ndarray,
    warmup: int,
    draws: int,
    acceptance: float,
    progress: Progress | None = None,
) -> Trace:
    """A chain from near each of the fit's searches `origins`. Each depends on its own origin and seed alone."""
    from blackjax.adaptation.step_size import dual_averaging_adaptation

    begin_tuning, _, tuned_step = dual_averaging_adaptation(acceptance)

    def retuned(chains: _Chain, steps: Vector) -> _Chain:
        return chains._replace(tuning=_stacked([begin_tuning(float(step)) for step in steps]))

    def advance(chains: _Chain, start: int, stop: int) -> tuple[_Chain, Trace]:
        parts = []
        for first in range(start, stop, _STRETCH):
            count = min(_STRETCH, stop - first)
            settings = (np.int64(first), np.int64(count), np.bool_(first < warmup), np.float64(acceptance))
            with backend.device_for(len(seeds)):
                in_step = 1 if backend.platform() == "cpu" else len(seeds)
                chains, trace = map_chunks(_advance_chunk, chains, fit.objective, *settings, capacity=in_step)
            parts.append([leaf[:, :count] for leaf in trace])
            if progress is not None:
                progress(first + count, warmup + draws)
        return chains, Trace(*(np.concatenate(leaves, axis=1) for leaves in zip(*parts, strict=True)))

    chains = _stacked([_start(fit, origin, seed) for origin, seed in zip(origins, seeds, strict=True)])
    chains = retuned(chains, np.full(len(seeds), 0.1))
    for start, stop in itertools.pairwise((warmup * _WINDOWS).astype(int)):
        chains, trace = advance(chains, start, stop)
        if start > 0 and stop < warmup:
            # The earlier metric counts as a few draws, which keeps a short window's covariance positive definite.
            weight = 1 / (1 + (stop - start) / (2 + trace.position.shape[2]))
            seen = np.array([np.atleast_2d(np.cov(positions.T)) for positions in trace.position])
            earlier = chains.root @ np.swapaxes(chains.root, 1, 2)
            root = np.linalg.cholesky(weight * earlier + (1 - weight) * seen)
            chains = chains._replace(root=root, inverse_root=np.linalg.inv(root))
            chains = retuned(chains, tuned_step(chains.tuning))
    return advance(chains, warmup, warmup + draws)[1]


def _stacked(trees: list[PyTree]) -> PyTree:
    return jax.tree.map(lambda *leaves: np.array(leaves), *trees)


def _start(fit: Fit, origin: int, seed: int) -> _Chain:
    """A plausible point near an optimum, with the inverse of the Fisher information there as the metric."""
    information, size = fit.found.curvature[origin], len(fit.problem.free)
    margin = 0.5 / np.sqrt(np.diag(information) + 100)  # A bound itself is infinitely far away.
    centre = special.ndtri(np.clip(fit.found.point[origin], margin, 1 - margin))
    strengths, axes = np.linalg.eigh(information * np.outer(stretch(centre), stretch(centre)))
    root = axes / np.sqrt(np.maximum(strengths, 0) + 1)
    tried = centre + _SCATTER[:, None] * np.random.default_rng(seed).normal(size=(len(_SCATTER), size)) @ root.T
    points = special.ndtr(tried)
    losses = fit.loss_at(points)
    if not np.isfinite(losses).any():
        raise ComputationError(
            "The model cannot be solved around an optimum, so no chain can start. Narrow the bounds."
        )
    i = np.argmax(losses <= max(fit.found.loss[origin] + 2 + size, losses.min()))
    # The first step of the warm-up does without a gradient, which spares compiling the solver once more.
    state = (tried[i], log_jacobian(fit.objective.space, tried[i], points[i]) - losses[i], np.zeros(size))
    return _Chain(seed, state, root=root, inverse_root=np.linalg.inv(root), tuning=None)


def _advance_chunk(chunk: _Chain, _: Count, *shared: PyTree) -> tuple[_Chain, Trace]:
    """The kernel. On a CPU a chain is alone in its chunk, and waits for no other's trajectories."""
    if len(chunk.root) > 1:
        return jax.vmap(lambda chain: _advance(chain, *shared))(chunk)
    return jax.tree.map(lambda leaf: leaf[None], _advance(jax.tree.map(lambda leaf: leaf[0], chunk), *shared))


def _advance(
    chain: _Chain, objective: Objective, first: Count, count: Count, adapt: Flag, acceptance: float
) -> tuple[_Chain, Trace]:
    """`count` iterations of one chain.

    Each iteration runs in whitened coordinates about the current position. That equals NUTS with a dense metric,
    whose Cholesky factor would call LAPACK, and so keep chains from running side by side.
    """
    from blackjax.adaptation.step_size import dual_averaging_adaptation
    from blackjax.mcmc import hmc, nuts

    kernel, (_, tune, tuned_step) = nuts.build_kernel(), dual_averaging_adaptation(acceptance)

    def iterate(i: Count, carry: tuple[_Chain, Trace]) -> tuple[_Chain, Trace]:
        chain, trace = carry
        step = jnp.where(adapt, jnp.exp(chain.tuning.log_step_size), tuned_step(chain.tuning))
        key = jax.random.fold_in(jax.random.key(chain.seed), first + i)
        position, density, gradient = chain.state
        here = hmc.HMCState(jnp.zeros_like(position), density, gradient @ chain.root)

        def whitened_density(offset: Vector) -> Array:
            return log_density(position + chain.root @ offset, objective)

        moved, info = kernel(key, here, whitened_density, step, jnp.ones_like(position), MOST_DOUBLINGS)
        state = (position + chain.root @ moved.position, moved.logdensity, moved.logdensity_grad @ chain.inverse_root)
        tuned = tune(chain.tuning, info.acceptance_rate)
        tuning = jax.tree.map(lambda new, old: jnp.where(adapt, new, old), tuned, chain.tuning)
        row = (*state[:2], info.is_divergent, info.energy, info.num_integration_steps, info.acceptance_rate, step)
        trace = Trace(*(jnp.asarray(whole).at[i].set(part) for whole, part in zip(trace, row, strict=True)))
        return chain._replace(state=tuple(state), tuning=tuning), trace

    kinds = (float, bool, float, int, float, float)
    empty = Trace(jnp.zeros((_STRETCH, len(chain.root))), *(jnp.zeros(_STRETCH, kind) for kind in kinds))
    return lax.fori_loop(0, count, iterate, (chain, empty))
