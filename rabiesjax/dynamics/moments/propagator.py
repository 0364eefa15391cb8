"""One step of a linear system x' = J x + f + noise, solved by doubling a step that is short enough for a series.

Over a time h, with f and the diffusion D of the noise held steady, the system has three parts:

    E(h) = exp(J h)                       carries x, and carries its covariance P to E P E^T
    s(h) = the integral of E(t) f         is what the forcing adds to x
    W(h) = the integral of E(t) D E(t)^T  is what the noise adds to P

For a short step, with A = J h, the mean of E is about M = I + A/2 + A^2/6. Then E = I + A M, s = h M f, and W is about
h M D M^T. Doubling is exact, as in the scaling and squaring of a matrix exponential (Moler and Van Loan 2003):

    E(2h) = E(h)^2        s(2h) = s(h) + E(h) s(h)        W(2h) = W(h) + E(h) W(h) E(h)^T

The matrices are tiny, so products are written as sums, which XLA fuses into one loop, and not handed to a library.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float

from rabiesjax.runtime.arrays import Array, Count, Matrix, Scalar, Vector

DOUBLINGS = 5
"""Each one more lets a step be twice as long beside the fastest rate, and adds a few products to every step."""


def apply(matrix: Float[Array, "... n"], vector: Vector) -> Array:
    """matrix @ vector."""
    return sum((matrix[..., k] * vector[k] for k in range(1, len(vector))), start=matrix[..., 0] * vector[0])


def product(left: Matrix, right: Matrix) -> Matrix:
    """left @ right."""
    return apply(left[:, None, :], right[:, None, :])


def sandwich(outer: Matrix, symmetric: Matrix) -> Matrix:
    """outer @ symmetric @ outer.T, as a loop so that XLA stores the first product and does not recompute it."""
    return lax.fori_loop(0, 2, lambda _, inner: product(outer, inner.T), symmetric)


class Propagator(NamedTuple):
    """What is kept of a step, so that any forcing and any noise can be carried across it."""

    short: Scalar
    """The length of the short step."""
    average: Matrix
    """The mean of exp(J t) over the short step."""
    powers: Float[Array, "doublings n n"]
    """exp(J t) for the short step, twice that, and so on to half of the step."""
    whole: Matrix
    """exp(J t) for the whole step."""

    def carry(self, forcing: Vector, diffusion: Matrix, covariance: Matrix) -> tuple[Vector, Matrix]:
        """What a steady `forcing` adds to x over the step, and the covariance at its end."""

        def doubled(carry: tuple[Vector, Matrix], power: Matrix) -> tuple[tuple[Vector, Matrix], None]:
            shift, added = carry
            return (shift + apply(power, shift), added + sandwich(power, added)), None

        first = (self.short * apply(self.average, forcing), self.short * sandwich(self.average, diffusion))
        (shift, added), _ = lax.scan(doubled, first, self.powers)
        return shift, sandwich(self.whole, covariance) + added


def propagator(jacobian: Matrix, step: Scalar, forcing: Vector) -> tuple[Propagator, Float[Array, "2 n"]]:
    """The step, and what a steady `forcing` adds to x by its middle and by its end."""
    short, unit = step / 2**DOUBLINGS, np.eye(len(jacobian))
    scaled = short * jacobian

    def horner(i: Count, terms: tuple[Matrix, Matrix]) -> tuple[Matrix, Matrix]:
        """The next term of Horner's rule, with the one before: I + A/3 leads to M, and M to E."""
        return terms[1], unit + product(scaled, terms[1]) / (2 - i)

    def doubled(carry: tuple[Matrix, Vector], _: None) -> tuple[tuple[Matrix, Vector], tuple[Matrix, Vector]]:
        power, shift = carry
        return (product(power, power), shift + apply(power, shift)), carry

    average, power = lax.fori_loop(0, 2, horner, (scaled, unit + scaled / 3))
    (whole, shift), (powers, shifts) = lax.scan(doubled, (power, short * apply(average, forcing)), length=DOUBLINGS)
    return Propagator(short, average, powers, whole), jnp.stack([shifts[-1], shift])
