"""The log posterior of many places, as a function of one flat vector without bounds.

In the *unit cube*, each free number runs from 0 at its lower bound to 1 at its upper one, in logs where it is positive.
A *pooled* number is a random effect: each place's point is normal about a shared one, and is cut off at the bounds.

If a sampler moved those points themselves, it would meet a funnel: where the spread is small they must all be close
together, and steps that suit the rest of the posterior cannot get in. So the vector is *non-centred* (Papaspiliopoulos,
Roberts and Sköld 2007). It holds a standard normal z for each place, whatever the spread, and far from the bounds

    point of the place = shared point + spread * z.

In general, the point is that quantile of the cut-off normal which z is of the standard one. The vector has, in order:

1. for each shared or pooled number, the normal quantile of its shared point;
2. for each pooled number, the logarithm of its spread, in standard deviations of its prior from that prior's median;
3. place by place, the z of each pooled number, and then the normal quantile of each separate number's point.

So before the priors and the counts, every entry is a standard normal.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr, ndtri
from jaxtyping import Float

from rabiesjax.problem.density import probit
from rabiesjax.problem.objective import inf_for_nan
from rabiesjax.problem.places.likelihood import PlacePoints, Together, forward_scores, total_loss
from rabiesjax.runtime.arrays import Array, Vector

SPREAD_MEDIAN, SPREAD_SIGMA = 0.2, 1.25
"""The usual prior of a spread, whose 95% range is 0.02 to 2.3: from places that are alike to tenfold differences.

The spread is one of logarithms. For a number that is not searched in logs, it is a share of the number's range.
"""


class CubePoints(NamedTuple):
    """All the numbers of many places, in the unit cube. Leading axes are those of draws."""

    shared: Float[Array, "... free"]
    """That of a separate number is not used."""
    points: Float[Array, "... places free"]
    log_spreads: Float[Array, "... pooled"]


class PlacesDensity(eqx.Module):
    """The log posterior of many places."""

    together: Together
    spread_priors: Float[Array, "pooled 2"]
    """The median and the sigma of each spread's log-normal prior."""
    places: int = eqx.field(static=True)
    """How many."""
    pooled: tuple[int, ...] = eqx.field(static=True)
    """The axes of the pooled numbers in the cube."""
    separate: tuple[int, ...] = eqx.field(static=True)
    linked: bool = eqx.field(static=True)

    @property
    def shared(self) -> tuple[int, ...]:
        """The axes that have a shared point, as the pooled ones do."""
        return tuple(axis for axis in range(len(self.together.space.names)) if axis not in self.separate)

    @property
    def size(self) -> int:
        """Of the vector."""
        return len(self.shared) + len(self.pooled) + self.places * (len(self.pooled) + len(self.separate))

    def __call__(self, position: Vector) -> Array:
        """A failed solve in any place gives -inf."""
        loss_of = total_loss if self.linked else _loss_of_unlinked
        value = self.log_prior(position) - loss_of(self.in_cube(position).points, self.together)
        return -inf_for_nan(-value)

    def log_prior(self, position: Vector) -> Array:
        """With its Jacobian. A pooled number's prior is on its shared value, and a separate one's on each place's."""
        space, cube = self.together.space, self.in_cube(position)
        total = -jnp.sum(position**2) / 2
        for axis, (name, prior, tilt) in enumerate(zip(space.names, space.priors, space.tilt(jnp), strict=True)):
            if prior is not None:
                point = cube.points if axis in self.separate else cube.shared
                total += jnp.sum(tilt * point[..., axis] - prior.penalty(space.values(point, jnp)[name], jnp))
        return total

    def in_cube(self, position: Vector) -> CubePoints:
        """The points for one vector."""
        of_shared, of_spreads, of_places = jnp.split(position, np.cumsum([len(self.shared), len(self.pooled)]))
        by_place = of_places.reshape(self.places, len(self.pooled) + len(self.separate)).T
        columns = dict(zip((*self.pooled, *self.separate), by_place, strict=True))
        centres = dict(zip(self.shared, ndtr(of_shared), strict=True))
        log_spreads = jnp.log(self.spread_priors[:, 0]) + self.spread_priors[:, 1] * of_spreads
        spreads = self._in_sides(log_spreads)

        shared, points = [], []
        for axis in range(len(self.together.space.names)):
            shared.append(centres.get(axis, 0.5))
            if axis in self.pooled:
                points.append(_cut_off_quantile(columns[axis], centres[axis], spreads[axis]))
            elif axis in self.separate:
                points.append(ndtr(columns[axis]))
            else:
                points.append(jnp.full(self.places, centres[axis]))
        return CubePoints(jnp.array(shared), jnp.stack(points, axis=1), log_spreads)

    def position(self, cube: CubePoints) -> Vector:
        """The inverse of `in_cube`."""
        spreads = self._in_sides(cube.log_spreads)
        columns = [_cut_off_score(cube.points[:, axis], cube.shared[axis], spreads[axis]) for axis in self.pooled]
        columns += [probit(cube.points[:, axis]) for axis in self.separate]
        of_shared = probit(cube.shared[np.array(self.shared, dtype=int)])
        of_spreads = (cube.log_spreads - jnp.log(self.spread_priors[:, 0])) / self.spread_priors[:, 1]
        return jnp.concatenate([of_shared, of_spreads, jnp.array(columns).T.ravel()])

    def _in_sides(self, log_spreads: Vector) -> dict[int, Array]:
        """By axis, each spread in sides of the cube. That of a number which is not in logs is so already."""
        space = self.together.space
        sides = jnp.where(np.array(space.logs), space.widths(jnp), 1.0)
        return {axis: jnp.exp(log_spreads[i]) / sides[axis] for i, axis in enumerate(self.pooled)}


# A normal that is cut off at 0 and 1. Probabilities near 1 would lose their digits, so the upper half is mirrored.


def _cut_off_quantile(score: Vector, mean: Array, sd: Array) -> Vector:
    """The points that have as much probability below them as these scores have in a standard normal."""
    below, above = ndtr(-mean / sd), ndtr((mean - 1) / sd)
    mirror = jnp.where(score > 0, -1.0, 1.0)
    tail = jnp.where(score > 0, above, below) + ndtr(mirror * score) * (1 - below - above)
    return jnp.clip(mean + sd * mirror * ndtri(tail), 0, 1)


def _cut_off_score(point: Vector, mean: Array, sd: Array) -> Vector:
    """The inverse of `_cut_off_quantile`."""
    point = ndtr(probit(point))  # just inside, if it is on a bound
    below, above = ndtr(-mean / sd), ndtr((mean - 1) / sd)
    mirror = jnp.where(point > mean, -1.0, 1.0)
    tail = ndtr(mirror * (point - mean) / sd) - jnp.where(point > mean, above, below)
    return mirror * ndtri(tail / (1 - below - above))


@jax.custom_jvp
def _loss_of_unlinked(points: PlacePoints, together: Together) -> Array:
    return total_loss(points, together)


@_loss_of_unlinked.defjvp
def _(primals: tuple[PlacePoints, Together], tangents: tuple[PlacePoints, Together]) -> tuple[Array, Array]:
    """Each place's loss depends on its own point alone, so one pass in forward mode gives the whole gradient."""
    scores = forward_scores(*primals)
    return scores.loss.sum(), jnp.sum(scores.gradient * tangents[0])
