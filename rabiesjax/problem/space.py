"""`Space`: the free parameters as a point in the unit cube, which is where optimisers and samplers work.

Along each side, the coordinate u from 0 to 1 gives `low + u (high - low)`, or in logs `low (high / low)^u`. A share
with a logit-normal prior runs evenly in its log odds, in which that prior is normal.
"""

from collections.abc import Collection, Mapping
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Float

from rabiesjax.problem.priors import Free, Prior
from rabiesjax.runtime.arrays import Array, ArrayModule, ByName, Numbers, Vector

_PRIOR_CELLS = 20_000
"""On which a prior is tabulated: enough for one whose width is a thousandth of its bounds'."""
_RANGE_IN_CUBE = 0.4
"""About how much of its side a range takes up: 1.96 of the 5 standard deviations to each bound."""


class Space(eqx.Module):
    """Methods take `xp`, which is NumPy on the host and `jax.numpy` in a kernel. Points may have leading axes."""

    names: tuple[str, ...] = eqx.field(static=True)
    logs: tuple[bool, ...] = eqx.field(static=True)
    odds: tuple[bool, ...] = eqx.field(static=True)
    """Those of the `logs` that are logarithms of the odds."""
    from_ranges: tuple[bool, ...] = eqx.field(static=True)
    low: Vector
    high: Vector
    priors: tuple[Prior | None, ...]

    def __init__(self, free: Mapping[str, Free], linear: Collection[str] = ()) -> None:
        """A number whose lower bound is above 0 is searched in logs, unless it is among `linear`."""
        self.names = tuple(free)
        self.low, self.high = np.array([entry.bounds for entry in free.values()], dtype=float).T
        self.logs = tuple(entry.bounds[0] > 0 and name not in linear for name, entry in free.items())
        self.priors = tuple(entry.prior for entry in free.values())
        self.odds = tuple(prior is not None and prior.kind == "logitnormal" for prior in self.priors)
        self.from_ranges = tuple(entry.range is not None for entry in free.values())

    def widths(self, xp: ArrayModule = np) -> Vector:
        """The length of each side of the cube, in logs where the search is."""
        logs = np.array(self.logs)
        ratios = xp.where(logs, self.high / xp.where(logs, self.low, 1.0), 1.0)
        if any(self.odds):
            ratios *= (1 - xp.where(np.array(self.odds), self.low, 0.0)) / (
                1 - xp.where(np.array(self.odds), self.high, 0.0)
            )
        return xp.where(logs, xp.log(ratios), self.high - self.low)

    def values(self, point: Float[Array, "... free"], xp: ArrayModule = np) -> dict[str, Array]:
        """The parameters at a point of the cube, by name."""
        along = point * self.widths(xp)
        values = {}
        for i, name in enumerate(self.names):
            if self.odds[i]:
                values[name] = 1 / (1 + (1 / self.low[i] - 1) * xp.exp(-along[..., i]))
            elif self.logs[i]:
                values[name] = self.low[i] * xp.exp(along[..., i])
            else:
                values[name] = self.low[i] + along[..., i]
            if xp is np:  # Rounding must not carry a value past its bound, which may be a limit of the model.
                values[name] = np.minimum(values[name], self.high[i])
        return values

    def point(self, values: ByName, xp: ArrayModule = np) -> Any:
        """The point for these values, or the nearest one inside the bounds."""
        along = []
        for name, log, odds, low, high in zip(self.names, self.logs, self.odds, self.low, self.high, strict=True):
            value = xp.clip(values[name], low, high)
            if odds:
                along.append(xp.log(value / low * (1 - low) / (1 - value)))
            else:
                along.append(xp.log(value / low) if log else value - low)
        return xp.clip(xp.stack(along, axis=-1) / self.widths(xp), 0, 1)

    def penalty(self, values: ByName, xp: ArrayModule = np) -> Numbers:
        """Minus the log density of the priors, up to a constant."""
        pairs = zip(self.names, self.priors, strict=True)
        return sum((prior.penalty(values[name], xp) for name, prior in pairs if prior is not None), start=0.0)

    def tilt(self, xp: ArrayModule = np) -> Vector:
        """The slope, along each side, of the log Jacobian that turns a prior on a value into one in the cube.

        The penalty of a log-normal or a logit-normal is on the search scale already, and without a prior that scale is
        uniform.
        """
        pairs = zip(self.logs, self.priors, strict=True)
        tilted = [log and prior is not None and prior.kind not in ("lognormal", "logitnormal") for log, prior in pairs]
        return self.widths(xp) * np.array(tilted)

    def design(self, count: int, seed: int) -> np.ndarray:
        """Starting points, as a Latin hypercube (McKay, Beckman and Conover 1979).

        Each parameter's range is cut into `count` slices, with one point in each. A number that was given as a range
        starts within it, since its bounds lie far beyond anything likely.
        """
        random = np.random.default_rng(seed)
        slices = random.permuted(np.tile(np.arange(count), (len(self.names), 1)), axis=1).T
        points = (slices + random.random(slices.shape)) / count
        return np.where(self.from_ranges, 0.5 + _RANGE_IN_CUBE * (points - 0.5), points)


def prior_quantiles(entry: Free, probabilities: np.ndarray) -> np.ndarray:
    """Of one number's prior, as its bounds cut it off. Without a prior, it is uniform along its side of the cube."""
    space, edges = Space({"": entry}), np.linspace(0, 1, _PRIOR_CELLS + 1)
    middles = (edges[1:] + edges[:-1])[:, None] / 2
    log_density = middles @ space.tilt() - space.penalty(space.values(middles))
    mass_below = np.r_[0, np.cumsum(np.exp(log_density - log_density.max()))]
    positions = np.interp(probabilities * mass_below[-1], mass_below, edges)
    return np.asarray(space.values(positions[:, None])[""])
