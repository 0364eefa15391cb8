"""Combinations of parameters that the counts cannot tell apart, from the Fisher information at the optimum.

Near the optimum, a move of the length d along an eigenvector of the information raises the loss by about

    eigenvalue * d ** 2 / 2.

Lengths are in the *unit cube*, in which each free number runs from 0 at its lower bound to 1 at its upper one, in logs
where it is positive. A direction is *flat* if half a side of the cube raises the loss by less than the *cut*, the rise
at which an interval ends. If it moves several parameters, then only some combination of them is determined, such as a
product. That is the usual local test of identifiability (Rothenberg 1971), with a threshold in place of a singularity.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from rabiesjax.base.notices import Notice
from rabiesjax.base.wording import listed, number
from rabiesjax.inference.optimize.multistart import Fit

_REACH = 0.5  # of a side of the cube: from the middle, an interval this long would end only at the bounds
_NEGLIGIBLE = 0.2  # A parameter that moves less than this share of the largest move is left out, for a short sentence.
_NEAR_LOWER_BOUND = 0.01  # of the cube. A number not in logs may be about 0 there, where a per cent is no guide.
_ABOUT_ONE = 0.05  # A power this close to 1 is not printed.


@dataclass(frozen=True)
class FlatDirection:
    """A way to change several parameters at once that leaves the fit about as it is."""

    changes: dict[str, float]
    """By how many per cent each changes, when the first rises by 1%."""

    @property
    def sentence(self) -> Notice:
        """The warning. For two parameters, it names the product or ratio that is determined."""
        names = list(self.changes)
        moves = listed(f"{name} by {_signed(change)}%" for name, change in self.changes.items())
        text = f"The data cannot separate {listed(names)}: changing {moves} together fits as well."
        if len(names) == 2:
            first, second = names
            power = -self.changes[first] / self.changes[second]  # So first * second ** power stays the same.
            operator = "*" if power > 0 else "/"
            exponent = "" if abs(abs(power) - 1) < _ABOUT_ONE else f"^{number(abs(power), 2)}"
            text += f" Only {first} {operator} {second}{exponent} is determined."
        return Notice("flat_direction", f"{text} Fix one of them, or give it a prior.", changes=self.changes)


def _signed(change: float) -> str:
    return f"+{number(change, 2)}" if change > 0 else number(change, 2)


def flat_directions(fit: Fit, cut: float) -> list[FlatDirection]:
    """The directions from a fit's optimum that move several parameters, and in which the loss stays within `cut`."""
    space, point = fit.objective.space, fit.found.point[0]
    eigenvalues, eigenvectors = np.linalg.eigh(fit.found.curvature[0])
    flat = eigenvectors[:, eigenvalues * _REACH**2 / 2 < cut].T
    if not flat.size:
        return []
    # Any mixture of flat directions is flat. This basis gives each its own leading parameter, and so few others.
    _, pivots = scipy.linalg.qr(flat, pivoting=True, mode="r")
    leading = pivots[: len(flat)]
    flat = np.linalg.solve(flat[:, leading], flat)

    # A change in a logarithm is a relative change already. Any other is divided by the estimate.
    in_logs = np.array(space.logs)
    sizes = np.where(in_logs, 1.0, np.abs(list(fit.estimates.values())))
    has_size = in_logs | ((point > _NEAR_LOWER_BOUND) & (sizes > 0))
    divisors = np.where(has_size, sizes, 1.0)
    divisors /= 1 - np.where(space.odds, list(fit.estimates.values()), 0.0)  # from the odds to the share itself
    directions = []
    for direction in flat:
        relative = np.where(has_size, direction * space.widths() / divisors, 0.0)
        members = np.flatnonzero(np.abs(relative) > _NEGLIGIBLE * np.abs(relative).max())
        if len(members) > 1:
            changes = {space.names[axis]: float(relative[axis] / relative[members[0]]) for axis in members}
            directions.append(FlatDirection(changes))
    return directions
