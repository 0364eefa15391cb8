"""`OwnLikelihood`: a user's log-density, from which the rest of what a fit needs is found by quadrature."""

import functools
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln

from rabiesjax.base.errors import InputError, check_name
from rabiesjax.model.equations import plain_errors
from rabiesjax.runtime.arrays import Array, Numbers, Scalar, Vector

_STEPS = np.geomspace(1e-9, 1.0, 200)
_REACH = 1e4  # as a multiple of the mean and the noise
_BLOCK = 256  # distributions that are tabulated at once


@dataclass(frozen=True)
class OwnLikelihood:
    """A likelihood of your own, for `Observe`.

    Attributes:
        log_density: `log_density(observed, mean, noise)` for one count, as a pure JAX function. `mean` is the
            expected report. Keep its constants, and make it -inf or NaN for a count that cannot occur.
        counts: Whether it gives the probabilities of whole numbers, or else a density.
        noise: "dispersion" or "spread", the key of `Observe` that sets or fits its third argument; or None.
    """

    log_density: Callable[[Array, Array, Array], Array]
    _: KW_ONLY
    counts: bool
    noise: str | None = None

    def __post_init__(self) -> None:
        if self.noise is not None:
            check_name(self.noise, ("dispersion", "spread"), "`noise`")
        with plain_errors("The log-density", "log_density(observed, mean, noise)"):
            shape = jax.eval_shape(
                lambda number: jnp.asarray(self.log_density(number, number, number)), np.float64(1)
            ).shape
        if shape:
            raise InputError(f"The log-density must give one number for one count, but gives the shape {shape}.")

    def __str__(self) -> str:
        return f"own ({getattr(self.log_density, '__name__', 'function')})"

    @property
    def noise_name(self) -> str | None:
        """The key of `Observe` that holds its noise parameter, if it has one."""
        return self.noise

    def cost(self, observed: Array, mean: Array, noise: Numbers) -> Array:
        """What each count adds to the loss.

        Args:
            observed: The counts.
            mean: The expected reports.
            noise: The dispersion or spread.

        Returns:
            Minus the log-density. For whole numbers it leaves out log(observed!), as the bundled likelihoods do.
        """
        return -jnp.vectorize(self.log_density)(observed, mean, noise) - self.counts * gammaln(jnp.abs(observed) + 1)

    def variance(self, mean: Array, noise: Numbers) -> Array:
        """The variance that scales residuals and the steps of a search.

        Args:
            mean: The expected reports.
            noise: The dispersion or spread.

        Returns:
            One over the Fisher information in the mean. That is the variance of the usual families, and is finite even
                where the tails are too heavy to have one.
        """
        return 1 / _information(self, 1, mean, noise)

    def noise_information(self, mean: Array, noise: Numbers) -> Array:
        """How much a count says about the noise parameter.

        Args:
            mean: The expected reports.
            noise: The dispersion or spread.

        Returns:
            The Fisher information in the logarithm of the noise, for each count.
        """
        return noise**2 * _information(self, 2, mean, noise)

    def total(self, mean: float, noise: float) -> float:
        """Check that the density is normalised.

        Args:
            mean: An expected report.
            noise: The dispersion or spread.

        Returns:
            The sum of the probabilities of all counts, or the integral of the density, which should be 1.
        """
        return float(_tables(self, np.array([mean]), np.array([noise]))[1].sum())

    def draw(self, random: np.random.Generator, mean: Array, noise: Numbers) -> np.ndarray:
        """Simulate reports, by inverting the distribution function on a table of values.

        Args:
            random: The source of random numbers.
            mean: The expected reports.
            noise: The dispersion or spread.

        Returns:
            One report for each mean.
        """
        mean, noise = np.broadcast_arrays(mean, noise)
        distinct, which = np.unique(mean.ravel() + 1j * noise.ravel(), return_inverse=True)
        levels, drawn = random.random(mean.size), np.empty(mean.size)
        for first in range(0, len(distinct), _BLOCK):
            block = np.resize(distinct[first : first + _BLOCK], _BLOCK)
            values, masses = map(np.asarray, _tables(self, block.real, block.imag))
            below = np.cumsum(masses, axis=1) / np.maximum(masses.sum(axis=1, keepdims=True), 1e-300)
            here = np.flatnonzero((which >= first) & (which < first + _BLOCK))
            # Row i runs from i to i + 1, so one search serves all the rows.
            positions = np.searchsorted(
                (below + np.arange(_BLOCK)[:, None]).ravel(), which[here] - first + levels[here]
            )
            drawn[here] = values.ravel()[np.minimum(positions, values.size - 1)]
        return drawn.reshape(mean.shape)


def _table(likelihood: OwnLikelihood, mean: Scalar, noise: Scalar) -> tuple[Vector, Vector]:
    """Values that crowd about zero and about the mean, at any scale, each with the probability that it stands for."""
    low, high = jnp.minimum(mean, 0.0), jnp.maximum(mean, 0.0)
    inward, outward = (high - low) / 2 * _STEPS, _REACH * (high - low + noise) * _STEPS
    values = jnp.concatenate([low - outward[::-1], low + inward, high - inward[::-1], high + outward])
    if likelihood.counts:
        values = jnp.maximum(jnp.round(values), -1.0)
    densities = jnp.exp(
        jax.vmap(likelihood.log_density, (0, None, None))(values, jnp.asarray(mean), jnp.asarray(noise))
    )
    possible = jnp.isfinite(densities) & ((values >= 0) | (not likelihood.counts))
    return values, jnp.where(possible, densities * jnp.asarray(jnp.gradient(values)), 0.0)


@functools.partial(jax.jit, static_argnums=0)
def _tables(likelihood: OwnLikelihood, means: Vector, noises: Vector) -> tuple[Array, Array]:
    return jax.vmap(functools.partial(_table, likelihood))(means, noises)


@functools.partial(jax.jit, static_argnums=(0, 1))
def _information(likelihood: OwnLikelihood, argument: int, mean: Array, noise: Numbers) -> Array:
    """The expected square of the log-density's slope in one of its arguments."""

    def of_one(mean: Scalar, noise: Scalar) -> Scalar:
        values, masses = _table(likelihood, mean, noise)
        slopes = jax.vmap(jax.grad(likelihood.log_density, argument), (0, None, None))(values, mean, noise)
        return jnp.sum(jnp.where(masses > 0, masses * slopes**2, 0.0)) / masses.sum()

    return jnp.vectorize(of_one)(mean, noise)
