"""Draws as ArviZ takes them, for its plots and diagnostics. This needs no JAX, so a saved result can use it too."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rabiesjax.base.errors import InputError

_ROUNDING = 1e-9  # Weights that differ by less are equal.


def to_arviz(draws: Mapping[str, ArrayLike], sample_stats: Mapping[str, ArrayLike], weights: ArrayLike) -> Any:
    """Convert the chains.

    Args:
        draws: Each number's draws, as an array or nested lists of the shape (chains, draws).
        sample_stats: The sampler's record, under ArviZ's names and in the same shape.
        weights: Each chain's part of the probability. ArviZ cannot take them, so unequal ones raise a warning.

    Returns:
        An `InferenceData` with ArviZ 0.23, and a `DataTree` with 1.x.

    Raises:
        InputError: If ArviZ is not installed.
    """
    try:
        import arviz
    except ImportError:
        raise InputError('ArviZ is not installed. From the project\'s folder, run: pip install ".[arviz]"') from None
    if np.ptp(np.asarray(weights)) > _ROUNDING:
        warnings.warn(
            "These chains sample separate regions, and ArviZ pools them with equal weight. Select the chains of one "
            "of the result's `groups` before summarising.",
            stacklevel=3,  # the user's line, which called a result's method
        )
    groups: dict[str, Any] = {
        "posterior": {name: np.array(values, dtype=float) for name, values in draws.items()},
        "sample_stats": {name: np.array(values) for name, values in sample_stats.items()},
    }
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(**groups)
    return arviz.from_dict(groups)
