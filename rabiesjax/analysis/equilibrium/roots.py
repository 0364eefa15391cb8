"""A seeded search for the non-negative roots of a vector field, in NumPy."""

import contextlib
from collections.abc import Callable

import numpy as np

STARTS = 96
SEARCH = (
    f"Equilibria are sought from the initial state and {STARTS - 1} seeded random states, by implicit steps that "
    "follow the dynamics and by Newton's method, which also finds unstable ones; the search can miss some."
)
_ITERATIONS = 120
_RESIDUAL = 1e-12
_EULER, _NEWTON, _PER_HEAD = range(3)

Linearisation = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
"""The rates and their Jacobians at `STARTS` states, one per row."""


def starting_states(initial: np.ndarray, typical: np.ndarray, infected: np.ndarray) -> np.ndarray:
    """The initial state, then random ones whose infection ranges from a trace to the whole population."""
    random = np.random.default_rng(0)
    top = typical.max() or 1.0
    spread = random.uniform(0, 3, (STARTS, 1)) * random.uniform(-1, 0.3, (STARTS, len(initial)))
    prevalence = 10 ** (-8 * random.uniform(size=(STARTS, 1)) ** 2)
    points = np.where(infected, top * prevalence, np.where(typical > 0, typical, 0.1 * top)) * 10**spread
    points[0] = initial
    return points


def linear_invariants(field: Linearisation, points: np.ndarray) -> np.ndarray:
    """Orthonormal rows w for which w @ rate is zero at every state."""
    rate, jacobian = field(points)
    blocks = np.concatenate([(rate / points.max())[:, None], jacobian.transpose(0, 2, 1)], axis=1)
    blocks = blocks[np.isfinite(blocks).all(axis=(1, 2)) & blocks.any(axis=(1, 2))]
    if not len(blocks):
        return np.eye(points.shape[1])
    # Each state's samples share one scale, so that what cancellation leaves of a small one is not magnified.
    samples = np.concatenate(blocks / abs(blocks).max(axis=(1, 2), keepdims=True))
    scale = np.where(samples.any(axis=0), abs(samples).max(axis=0), 1.0)
    _, sizes, directions = np.linalg.svd(np.linalg.qr(samples / scale, mode="r"))
    return np.linalg.qr((directions[np.sum(sizes > 1e-13 * sizes[0]) :] / scale).T)[0].T


def _solve(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """One solution per row, NaN where the matrix is singular."""
    try:
        return np.linalg.solve(matrices, vectors[..., None])[..., 0]
    except np.linalg.LinAlgError:
        solutions = np.full_like(vectors, np.nan)
        for i, (matrix, vector) in enumerate(zip(matrices, vectors, strict=True)):
            with contextlib.suppress(np.linalg.LinAlgError):
                solutions[i] = np.linalg.solve(matrix, vector)
        return solutions


def _keeper(totals: np.ndarray, turnover: np.ndarray) -> np.ndarray:
    """Projectors that restore the totals through the busiest states, where their rounding errors do least harm."""
    share = np.nan_to_num(turnover / turnover.max(axis=1, keepdims=True)) + 1e-12
    weighted = share[..., None] * totals.T
    return weighted @ np.linalg.inv(totals @ weighted) @ totals


@np.errstate(all="ignore")
def find_roots(
    field: Linearisation, points: np.ndarray, infected: np.ndarray, totals: np.ndarray
) -> list[tuple[np.ndarray, ...]]:
    """The distinct roots reached from `points` that share the totals of the first, each with its Jacobian.

    A third of the starts take implicit Euler steps of growing length and a third Newton's. The rest take Newton's on
    the infected's rates per infected head, which removes the disease-free root that would attract them.
    """
    x, initial = points.copy(), points[0]
    method = np.arange(STARTS) % 3
    active = np.ones(STARTS, bool)
    distinct: list[tuple[np.ndarray, ...]] = []
    for iteration in range(_ITERATIONS):
        rate, jacobian = field(x)
        active &= np.isfinite(rate).all(axis=1) & np.isfinite(jacobian).all(axis=(1, 2))
        gap = initial - x
        turnover = np.einsum("kij,kj->ki", abs(jacobian), x)
        done = active & (abs(rate) <= _RESIDUAL * turnover).all(axis=1)
        done &= (abs(gap @ totals.T) <= 1e-10 * initial.max()).all(axis=1)
        for k in np.flatnonzero(done):
            if not any(np.allclose(x[k], other, rtol=1e-5, atol=0) for other, _ in distinct):
                distinct.append((x[k].copy(), jacobian[k]))
        active &= ~done
        if not active.any():
            break
        now, rate, jacobian = x[active], rate[active], jacobian[active]
        keep = _keeper(totals, turnover[active])
        heads = (now @ infected)[:, None]
        per_head = np.where((method[active, None] == _PER_HEAD) & (heads > 0), rate * infected / heads, 0.0)
        damping = np.where(method[active] == _EULER, 100 / 1.3**iteration, 0.0) + 1e-13
        matrix = damping[:, None, None] * np.eye(len(initial)) + keep - jacobian + per_head[..., None] * infected
        move = _solve(matrix, rate + np.einsum("kij,kj->ki", keep, gap[active]))
        new = np.clip(now + move, now / 20, 20 * now.max(axis=1, keepdims=True) + initial.max())
        x[active] = np.where(new < 1e-18 * np.maximum(new, initial).max(axis=1, keepdims=True), 0.0, new)
    return distinct
