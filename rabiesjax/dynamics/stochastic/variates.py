"""Random numbers for runs that go in step.

Each draw here is a fixed amount of work. The usual rejection samplers repeat until they succeed, and a batch would wait
for its unluckiest run. So a draw is made by *inversion*: one uniform number goes through the quantile function.

The uniform numbers are hashes of counters, and so need no state (as in Salmon et al. 2011):

    stream --substream(indices)--> stream --seeds_of--> a seed for each run --hashed_uniform(counter)--> a number

The same indices and counter always give the same number. Two scenarios can therefore share their random numbers
exactly, which makes the difference between them far less noisy than either.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import UInt32, UInt64

from rabiesjax.runtime.arrays import Count, Floats

Seeds = UInt32[jax.Array, "..."]
"""One for each run."""
Stream = UInt64[jax.Array, "..."]
"""Names a sequence of random numbers. It does the job of a JAX key, each use of which would be a dozen kernels."""

# 2 ** 64 and 2 ** 32 over the golden ratio. Their multiples spread evenly over all bit patterns: a Weyl sequence.
_GOLDEN_64, _GOLDEN_32 = np.uint64(0x9E3779B97F4A7C15), np.uint32(0x9E3779B9)
_FRACTION_BITS = 23  # of a number in single precision
_SINGLE_ROUNDING = 1e-7  # about the gap between such numbers near 1

_EXACT_BELOW = 3  # the Poisson mean from which the expansion takes over
_EXACT_TERMS = 14  # Under that mean, a larger count has a probability below one in a million.


def substream(stream: Stream | Count, *indices: Count) -> Stream:
    """An independent stream for each choice of indices, which may be arrays.

    The shifts and multipliers are those of SplitMix64 (Steele, Lea and Flood 2014).
    """
    bits = jnp.asarray(stream).astype(jnp.uint64)
    for index in indices:
        bits += (jnp.asarray(index).astype(jnp.uint64) + 1) * _GOLDEN_64
        bits = (bits ^ (bits >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
        bits = (bits ^ (bits >> 27)) * np.uint64(0x94D049BB133111EB)
        bits ^= bits >> 31
    return bits


def seeds_of(stream: Stream, count: int) -> Seeds:
    """Seeds from the stream for `count` runs."""
    return substream(stream, jnp.arange(count)).astype(jnp.uint32)


def hashed_uniform(seeds: Seeds, counter: Count) -> jax.Array:
    """The `counter`-th uniform number of each seed, strictly between 0 and 1, in single precision.

    The shifts and multipliers are those of Wellons' mixing function "lowbias32". JAX's own generator would take most of
    a run's time.
    """
    bits = seeds + jnp.asarray(counter).astype(jnp.uint32) * _GOLDEN_32
    bits = (bits ^ (bits >> 16)) * np.uint32(0x7FEB352D)
    bits = (bits ^ (bits >> 15)) * np.uint32(0x846CA68B)
    bits = bits ^ (bits >> 16)
    cell = (bits >> (32 - _FRACTION_BITS)).astype(jnp.int32).astype(jnp.float32)
    return (cell + 0.5) / 2**_FRACTION_BITS  # the middle of the cell, so never 0 or 1


def normal_quantile(u: Floats) -> jax.Array:
    """A standard normal draw from each uniform number, in single precision, which is ample for a draw."""
    signed = jnp.clip(jnp.float32(2 * u - 1), -1 + _SINGLE_ROUNDING, 1 - _SINGLE_ROUNDING)
    return np.float32(np.sqrt(2)) * jax.lax.erf_inv(signed)


def poisson_quantile(u: Floats, mean: Floats) -> jax.Array:
    """A Poisson draw of this mean from each uniform number.

    For a small mean, it adds up the probabilities until they pass `u`. For a large one it is the normal quantile with
    its Cornish-Fisher corrections, as in Giles (2016). Only the mean itself needs double precision.
    """
    rough_mean = jnp.float32(mean)
    probability = cumulative = jnp.exp(-rough_mean)
    count = jnp.zeros_like(rough_mean)
    for k in range(1, _EXACT_TERMS + 1):
        count += (u > cumulative) & (probability > _SINGLE_ROUNDING)  # Rounding can leave the sum short of 1.
        probability *= rough_mean * (1 / k)
        cumulative += probability

    z = normal_quantile(u)
    deviation = jnp.sqrt(jnp.maximum(rough_mean, float(_EXACT_BELOW)))
    excess = deviation * z + (z**2 + 2) / 6 - (z**3 + 2 * z) / (72 * deviation)
    return jnp.where(mean < _EXACT_BELOW, count, jnp.maximum(jnp.floor(mean + excess), 0.0))


class Clusters(NamedTuple):
    """Events that come several at a time, as superspreading does, at an unchanged mean rate.

    With the clustering c, a cluster's size is geometric: it exceeds k with the probability (c / (2 + c)) ** k. Its mean
    is then 1 + c / 2, and the number of events in a period has 1 + c times the variance of a Poisson count.
    """

    clustering: Floats
    per_event: Floats
    """One over the mean size, which turns a rate of events into one of clusters."""
    scale: Floats
    """What turns the logarithm of a uniform number into a size."""

    @classmethod
    def of(cls, clustering: Floats) -> "Clusters":
        """For a flow's `clustering`. At 0, every cluster is one event."""
        scale = 1 / jnp.log(jnp.asarray(clustering) / (2 + clustering))
        return cls(clustering, per_event=2 / (2 + clustering), scale=scale.astype(jnp.float32))

    def size(self, log_uniform: Floats) -> jax.Array:
        """One cluster's size, from the logarithm of a uniform number."""
        return 1 + jnp.floor(log_uniform * self.scale)


def events_in(clusters: Floats, kind: Clusters, u: Floats, v: Floats) -> jax.Array:
    """The total size of so many `clusters` of this `kind`, from two uniform numbers.

    Beyond one each, their events are negative binomial, which is a Poisson count with a gamma mean. The gamma is drawn
    as the cube of a normal (Wilson and Hilferty 1931). That is worst for one cluster, whose size is drawn exactly.
    """
    shape = jnp.maximum(clusters, 1.0)
    gamma = shape * jnp.maximum(1 - 1 / (9 * shape) + normal_quantile(u) / (3 * jnp.sqrt(shape)), 0.0) ** 3
    in_several = clusters + poisson_quantile(v, gamma * kind.clustering / 2)
    return jnp.where(clusters > 1, in_several, clusters * kind.size(jnp.log(u)))
