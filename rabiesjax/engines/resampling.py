"""Weighted samples: how many they are worth, how to even their weights out, and how to resample them."""

import jax.numpy as jnp
import numpy as np
import scipy
from scipy import special

from rabiesjax.runtime.arrays import Array, ArrayModule, Numbers


def effective_size(log_weights: np.ndarray) -> float:
    """Kish's effective sample size, 1 / sum(w ** 2), where the weights w add up to 1."""
    weights = special.softmax(log_weights)
    return float(1 / np.sum(weights**2))


def tempered(log_weights: np.ndarray, least: float) -> np.ndarray:
    """The weights, raised to the highest power up to 1 at which they are still worth `least` draws.

    That trades a little bias for much less variance. A draw whose log weight is -inf keeps no weight at any power, so
    `least` must be no more than the number of the others.
    """
    possible = np.isfinite(log_weights)
    finite = np.where(possible, log_weights, 0.0)

    def raised(power: float) -> np.ndarray:
        return np.where(possible, power * finite, -np.inf)

    def surplus(power: float) -> float:
        return effective_size(raised(power)) - least

    if surplus(1.0) >= 0:
        return special.softmax(log_weights)
    if surplus(0.0) <= 0:
        return special.softmax(raised(0.0))
    return special.softmax(raised(scipy.optimize.brentq(surplus, 0.0, 1.0)))


def systematic(weights: Array, count: int, offset: Numbers = 0.5, xp: ArrayModule = np) -> Array:
    """The indices of `count` members, each as often as its weight says: systematic resampling (Kitagawa 1996).

    The weights, which add up to 1, are laid end to end, and a comb of `count` evenly spaced teeth picks from them.
    `offset`, between 0 and 1, shifts the comb. A uniform random one makes the choice unbiased, as a particle filter
    needs. With equal weights and as many teeth, each member is picked once. `xp` is `jax.numpy` in compiled code.
    """
    # For each member but the last, how many teeth come before the next member begins.
    teeth_passed = xp.floor(count * xp.cumsum(weights)[:-1] + offset).astype(int)
    # A tooth picks the member whose index is the number of members that end before it.
    if xp is jnp:
        return jnp.cumsum(jnp.zeros(count, int).at[teeth_passed].add(1, mode="drop"))
    return np.cumsum(np.bincount(teeth_passed, minlength=count)[:count])
