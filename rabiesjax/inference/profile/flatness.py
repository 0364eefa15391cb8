"""Combinations of parameters that the counts cannot tell apart, from the Fisher information at the optimum."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from rabiesjax.base.notices import Notice
from rabiesjax.base.wording import listed, number
from rabiesjax.inference.optimize.multistart import Fit

_NEGLIGIBLE = 0.2  # a parameter that moves less than this share of the largest move is no part of a combination


@dataclass(frozen=True)
class FlatDirection:
    """Changing each parameter by `changes[name]` per cent at once leaves the fit about as it is."""

    changes: dict[str, float]

    @property
    def sentence(self) -> Notice:
        names = list(self.changes)
        moves = listed(
            f"{name} by {'+' if change > 0 else ''}{number(change, 2)}%" for name, change in self.changes.items()
        )
        text = f"The data cannot separate {listed(names)}: changing {moves} together fits as well."
        if len(names) == 2:
            power = -self.changes[names[0]] / self.changes[names[1]]
            second = names[1] if abs(abs(power) - 1) < 0.05 else f"{names[1]}^{number(abs(power), 2)}"
            text += f" Only {names[0]} {'*' if power > 0 else '/'} {second} is determined."
        return Notice("flat_direction", f"{text} Fix one of them, or give it a prior.", changes=self.changes)


def flat_directions(fit: Fit, cut: float) -> list[FlatDirection]:
    """Directions in which a quadratic loss stays within the cut across half of the search range."""
    space, point = fit.objective.space, fit.found.point[0]
    strengths, vectors = np.linalg.eigh(fit.found.curvature[0])
    flat = vectors[:, strengths * 0.5**2 / 2 < cut].T
    if not flat.size:
        return []
    # Any mixture of flat directions is flat. This basis gives each its own leading parameter, and so few others.
    leading = scipy.linalg.qr(flat, pivoting=True, mode="r")[1][: len(flat)]
    flat = np.linalg.solve(flat[:, leading], flat)
    sizes = np.array(
        [1.0 if log else abs(value) for log, value in zip(space.logs, fit.estimates.values(), strict=True)]
    )
    interior = np.array(space.logs) | ((point > 0.01) & (sizes > 0))
    found = []
    for direction in flat:
        relative = np.where(interior, direction * space.widths() / np.where(interior, sizes, 1.0), 0.0)
        members = np.flatnonzero(np.abs(relative) > _NEGLIGIBLE * np.abs(relative).max())
        if len(members) > 1:
            found.append(FlatDirection({space.names[i]: float(relative[i] / relative[members[0]]) for i in members}))
    return found
