"""Every point at which a function of one number changes sign, as far as a grid can show."""

import itertools
from collections.abc import Callable, Iterable

import numpy as np
import scipy


class _UndefinedError(Exception):
    pass


def scan(function: Callable[[float], float], grid: Iterable[float]) -> dict[float, float]:
    """The function on the grid, in order, with more points where it turns NaN and where it dips towards zero."""
    seen = {float(x): function(float(x)) for x in sorted(grid)}
    for left, right in list(itertools.pairwise(seen)):
        if np.isnan(seen[left]) != np.isnan(seen[right]):
            good, bad = (right, left) if np.isnan(seen[left]) else (left, right)
            for _ in range(40):
                middle = (good + bad) / 2
                seen[middle] = function(middle)
                good, bad = (good, middle) if np.isnan(seen[middle]) else (middle, bad)
    xs = sorted(seen)
    for left, middle, right in zip(xs, xs[1:], xs[2:], strict=False):
        side = np.sign(seen[middle])
        if side * seen[middle] * (1 + 1e-9) < np.minimum(side * seen[left], side * seen[right]):
            lowest = scipy.optimize.minimize_scalar(
                lambda x, side=side: side * function(x),
                bounds=(left, right),
                options={"xatol": 1e-9 * (right - left)},
            )
            seen[float(lowest.x)] = side * lowest.fun
    return dict(sorted(seen.items()))


def crossings(function: Callable[[float], float], seen: dict[float, float], noise: float = 0.0) -> list[float]:
    """The roots between the points of a `scan`. A jump across zero is no root, nor is a wobble within `noise`."""

    def defined(x: float) -> float:
        if np.isnan(value := function(x)):
            raise _UndefinedError
        return value

    roots = []
    signed = [(x, value) for x, value in seen.items() if not abs(value) <= noise]
    for (left, before), (right, after) in itertools.pairwise(signed):
        if before * after < 0:
            try:
                root = scipy.optimize.brentq(defined, left, right, xtol=1e-300, rtol=1e-15, maxiter=200, disp=False)
            except _UndefinedError:
                continue
            if abs(function(root)) <= max(noise, 1e-6 * min(abs(before), abs(after))):
                roots.append(float(root))
    return roots
