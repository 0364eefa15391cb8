"""A curve as a formula of the time."""

import functools

import numpy as np

from rabiesjax.model.curves import Curve, value_at
from rabiesjax.model.formula import Formula
from rabiesjax.model.trace_formulas import Formulas, transcribed
from rabiesjax.sbml.constant_folding import TIME


def written_curve(curve: Curve) -> Formulas:
    """With a piece between each two of its breaks."""
    breaks = np.unique(curve.breaks)
    edges = np.concatenate([breaks[:1] - 1, breaks, breaks[-1:] + 1])
    middles = (edges[:-1] + edges[1:]) / 2 if len(breaks) else [0.0]
    time = np.asarray(Formula.name(TIME), dtype=object)
    pieces = [transcribed(functools.partial(value_at, curve.near(middle)), time) for middle in middles]
    by_patch = zip(*(np.broadcast_to(piece, curve.shape).flat for piece in pieces), strict=True)
    return np.array([_joined(own, breaks) for own in by_patch], dtype=object).reshape(curve.shape)


def _joined(pieces: tuple[Formula, ...], breaks: np.ndarray) -> Formula:
    """By halves, so that a long curve is not deeply nested."""
    if len(pieces) == 1:
        return pieces[0]
    half = len(pieces) // 2
    earlier = _joined(pieces[:half], breaks[: half - 1])
    later = _joined(pieces[half:], breaks[half:])
    return Formula.of("where", Formula.of("lt", Formula.name(TIME), breaks[half - 1]), earlier, later)
