"""Cutting an interval into pieces where a model's own equations switch or turn.

It is done during the run, so there may be any number of pieces, and their dates may depend on traced values.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import PyTree

from rabiesjax.dynamics.timeline import Interval
from rabiesjax.model.model import UNITS_PER_YEAR
from rabiesjax.model.switches import Kind, TimeTrace
from rabiesjax.runtime.arrays import Array, Flag, Flags, Scalar, Vector
from rabiesjax.runtime.compiler import fold
from rabiesjax.runtime.jaxprs import dependencies

_DAYS_BETWEEN_LOOKS = {Kind.JUMP: 0.5, Kind.KINK: 0.5, Kind.TURN: 3.0}  # at a phase that may change and change back
# These three are shares of the time.
_MARGIN = 1e-14  # what rounding can do to a switch
_NUDGE = 1e-12  # between dates that would tie
_EARLY = 1e-12  # an interval is searched from so much earlier, so a switch at an output comes after that output


class Piece(NamedTuple):
    """A stretch of an interval in which no phase changes."""

    start: Scalar
    end: Scalar
    earliest: Scalar
    latest: Scalar
    """With `earliest`, the times nearest its ends that are surely on its own side of the switches there."""
    beyond: Scalar
    """A time just past the switch at its end."""
    first: Flag
    last: Flag

    def inside(self, t: Scalar) -> Scalar:
        """`t`, kept off the switches at the ends, with its derivative intact."""
        fixed = lax.stop_gradient(t)
        return jnp.clip(fixed, self.earliest, self.latest) + (t - fixed)


NO_PIECE = Piece(start=0.0, end=0.0, earliest=0.0, latest=0.0, beyond=0.0, first=True, last=True)
"""It stands before an interval's first piece."""


class Switches:
    """The switches of `rates(t, y, *constants)`. The `y` and `constants` given here only show the shapes."""

    def __init__(self, rates: Callable[..., PyTree], y: PyTree, constants: tuple[PyTree, ...], time_unit: str) -> None:
        self._traced = jax.make_jaxpr(rates)(np.float64(0), y, *constants)
        readings = []

        def outline(leaves: list[Array], t: Scalar) -> list[list[Array]]:
            readings.append(reading := TimeTrace(self._traced, t, leaves))
            return [[switch.signal for switch in reading.switches], reading.tested]

        leaves = jax.tree.leaves(constants)
        used = dependencies(jax.make_jaxpr(outline)(leaves, np.float64(0)).jaxpr)
        switches = readings[0].switches
        dates = {j for switch, inputs in zip(switches, used, strict=False) if switch.kind != Kind.TURN for j in inputs}
        self.movers = [j for j in range(len(leaves)) if j in dates]
        """The positions of the constants that the date of a jump or a kink depends on."""
        self._tested = frozenset().union(*used[len(switches) :])
        self._blanks = [np.zeros(leaf.shape, leaf.dtype) for leaf in leaves]
        days = min((_DAYS_BETWEEN_LOOKS[switch.kind] for switch in switches if not switch.one_way), default=np.inf)
        self._stride = days / 365.25 * UNITS_PER_YEAR[time_unit]
        self._phases = jax.jit(
            lambda t, leaves: [switch.phase for switch in TimeTrace(self._traced, t, leaves).switches]
        )

    def following(self, piece: Piece, interval: Interval, constants: PyTree) -> Piece:
        """The next piece of the interval, or after a last piece its first. The switch is found by bisection."""
        leaves, end = jax.tree.leaves(constants), interval.start + interval.length
        start = jnp.where(piece.last, interval.start, piece.end)
        earliest = jnp.where(piece.last, start * (1 - _EARLY), piece.beyond)
        limit = jnp.maximum(end * (1 - _EARLY), earliest)
        stride = jnp.maximum(self._stride, 1e-6 * end)
        phases = self._phases(earliest, leaves)

        def margin(t: Scalar) -> Scalar:
            return _MARGIN * (jnp.abs(t) + 1e-3 * end)

        def unsettled(bracket: tuple[Scalar, Scalar]) -> Flag:
            before, after = bracket
            return (before < limit) & (after - before > margin(before))

        def narrowed(bracket: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
            before, after = bracket
            t = jnp.minimum(jnp.minimum(before + stride, limit), (before + after) / 2)
            pairs = zip(phases, self._phases(t, leaves), strict=True)
            changed = sum(fold(jnp.add, _differ(old, new).astype(float)) for old, new in pairs if old.size) > 0
            return jnp.where(changed, before, t), jnp.where(changed, t, after)

        unbounded: tuple[Scalar, Scalar] = (earliest, np.inf)
        before, after = lax.while_loop(unsettled, narrowed, unbounded)
        last = jnp.isinf(after)
        latest = jnp.maximum(earliest, before - margin(before))
        beyond = jnp.where(last, limit, after + margin(after))
        return Piece(start, jnp.where(last, end, after), earliest, latest, beyond, first=piece.last, last=last)

    def movement(self, piece: Piece, constants: PyTree) -> Array:
        """Zero, with the derivatives of the date at which the piece ends.

        These are NaN if two jumps fall at that very date and do not move together.
        """
        leaves = jax.tree.leaves(constants)
        return _movement(self, piece.latest, piece.beyond, piece.last, [leaves[j] for j in self.movers])

    def sharp(self, t: Scalar, movers: list[Array]) -> tuple[Vector, tuple[Vector, Flags]]:
        """The signals of the jumps and kinks, then their phases and which are jumps."""
        given = dict(zip(self.movers, movers, strict=True))
        leaves = [given.get(j, blank) for j, blank in enumerate(self._blanks)]
        switches = [switch for switch in TimeTrace(self._traced, t, leaves).switches if switch.kind != Kind.TURN]
        signals = jnp.concatenate([switch.signal.ravel() for switch in switches])
        phases = jnp.concatenate([switch.phase.ravel() for switch in switches])
        is_jump = np.concatenate([np.full(switch.signal.size, switch.kind == Kind.JUMP) for switch in switches])
        return signals, (phases, is_jump)

    def without_ties(self, leaves: list[Array]) -> list[Array]:
        """The leading constants, each date a trifle later, so that equal ones switch in turn and have derivatives."""
        nudged, count = list(leaves), 0
        for j in self.movers:
            if j < len(leaves) and j not in self._tested and jnp.issubdtype(leaves[j].dtype, jnp.floating):
                ranks = 1 + (count + np.arange(leaves[j].size).reshape(leaves[j].shape)) % 100
                nudged[j], count = leaves[j] * (1 + _NUDGE * ranks), count + ranks.size
        return nudged


def _differ(phase: Array, other: Array) -> Flags:
    """An undefined phase, as in the branch of a `where` that is not taken, differs from none."""
    return jnp.abs(phase - other) > 0


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _movement(switches: Switches, before: Scalar, after: Scalar, last: Flag, movers: list[Array]) -> Array:
    return jnp.zeros(())


@_movement.defjvp
def _movement_jvp(switches: Switches, primals: PyTree, tangents: PyTree) -> tuple[Array, Array]:
    """A switch moves so that its signal stays at its level. The rule calls itself, which gives higher derivatives."""
    before, after, last, movers = primals
    moved = _movement(switches, *primals)
    t = before + moved
    signal, slope, (phase, is_jump) = jax.jvp(lambda t: switches.sharp(t, movers), (t,), (jnp.ones(()),), has_aux=True)
    push = jax.jvp(lambda movers: switches.sharp(t, movers)[0], (movers,), (tangents[-1],))[1]
    later_signal, (later_phase, _) = switches.sharp(after, movers)
    # A signal that itself jumps, as `t % 1` does, only follows another switch.
    crossing = (
        ~last & _differ(phase, later_phase) & (jnp.abs(later_signal - signal) < 1e6 * (after - before) * abs(slope))
    )
    jumping = fold(jnp.logical_or, crossing & is_jump)
    causes = crossing & (is_jump | ~jumping)
    most = fold(jnp.maximum, jnp.where(causes, -push / slope, -np.inf))
    least = fold(jnp.minimum, jnp.where(causes, -push / slope, np.inf))
    torn = jumping & (most - least > 1e-6 * (jnp.abs(most) + jnp.abs(least)))
    return moved, jnp.where(torn, np.nan, jnp.where(most >= least, most, 0.0))
