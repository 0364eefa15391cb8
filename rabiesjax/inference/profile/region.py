"""The search behind profile-likelihood intervals: how far each number can go while the fit stays nearly as good.

The *rise* of a point is its loss less the best loss, and a point is *inside* if its rise is under the *cut*, which is
about 1.92 for 95%. The region is the connected set of such points about the optimum. An interval is its range along one
*axis*. The first axes are those of the *unit cube*, in which each free number runs from 0 at its lower bound to 1 at
its upper one. A derived quantity, such as the log of the reproduction number, is one more axis after those.

To learn whether a position on an axis is inside, a local search holds it there and minimises the loss over the rest.
Each end of each axis goes through three stages:

1. **March.** Try evenly spaced targets beyond the furthest point inside, with longer steps while all are inside. The
   first target outside gives a bracket. An end that reaches a bound instead is *open*.
2. **Narrow.** Try targets within the bracket, until it is *tight*.
3. **Confirm.** Try the bracket's outer side again, starting from the furthest points of all the ends. If one of these
   searches gets inside, the march goes on.

All ends advance in the same batch of searches, a round at a time, and every point found inside serves every axis. That
and the third stage matter because the valley may fold: a profile that only ever continues from its own last point can
stop far short of its end.

The constants are judgements, which trade the number of searches against the risk of stepping over part of the region.
"""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np

from rabiesjax.inference.optimize.search import Found, Outcome, Tasks, evaluate_at, search
from rabiesjax.inference.quantities import Quantity
from rabiesjax.problem.objective import Objective
from rabiesjax.runtime.arrays import Array, Vector
from rabiesjax.runtime.batching import Progress

_MOST_ROUNDS = 60
_ITERATIONS = 60  # of each search, which starts near its answer
_BETTER_BY = 1e-3  # in the loss: a point that beats the best by more is another optimum, and not the solver's error
_SAME_POSITION = 1e-9  # Positions on an axis that differ by less differ only by rounding.

# Marching.
_FIRST_ROUND_TO_END = 0.75  # The first round's targets reach a quadratic loss's end at this share of their way.
_SHORTEST_STEP = 1e-12
_LONGEST_STEP = 0.04  # of the cube, in a thorough search. A longer one might cross a ridge into another valley.
_LEAST_QUANTITY_RANGE = 10.0  # in logs: what a quantity is taken to span across the cube, if its slope suggests less
_FURTHEST = 25.0  # in logs: a quantity that can change by this factor of 7e10 has an open end
_NO_HEADWAY = 0.01  # of a step: a quantity that a whole round moves less is held back by the bounds

# Narrowing.
_NARROWEST = 1e-3  # of a step: such a bracket is tight even if the rise jumps across it
_LEAST_NARROWING = 0.5  # of a bracket, which a round of targets that are all inside must gain
_GIVE_PER_STEP = 1 / 4  # how far a spring may give, as a share of the distance between its targets
_GIVES_PER_BRACKET = 20  # into how many such parts a spring should be able to divide a bracket

_LEANS = 0.02  # the slope of a quantity's log, per side of the cube, from which a bound is taken to hold it back

# The curves for figures.
_CURVE_MARGIN = 0.15  # of the interval, on each side, so that the curve is seen to cross the cut
_RISE_PER_SPACING = 0.05  # in choosing a start: the rise that is as bad as lying one more grid spacing away


class Effort(NamedTuple):
    """How much work a profile may take."""

    per_round: int
    """Targets tried at each end in a round."""
    curve_points: int
    """In the curve of each axis."""
    tolerance: float
    """Of each search, in the loss."""
    tight: float
    """The share of the cut by which the rises on the two sides of a tight bracket may differ."""
    confirming: int | None = None
    """From how many of the ends' furthest points a bracket is confirmed: those that lie furthest its way. None is all,
    whose cost grows as the square of the free numbers."""
    curve_starts: int = 2
    """How many searches each point of a curve gets."""


THOROUGH = Effort(per_round=6, curve_points=25, tolerance=1e-6, tight=0.03)
SPARING = Effort(per_round=3, curve_points=9, tolerance=2e-3, tight=0.3, confirming=4, curve_starts=1)
"""For a loss that is costly, and smooth enough to interpolate across a wide bracket."""


class BetterOptimumError(Exception):
    """A search has found a `point` that is better than the fit, so all the rises are measured from the wrong loss."""

    def __init__(self, point: Vector) -> None:
        self.point = point


class Outside(NamedTuple):
    """The outer side of a bracket."""

    position: float
    rise: float
    """It is inf where the model could not be solved."""


@dataclass
class End:
    """The state of the search for one end of one axis."""

    axis: int
    side: int
    """-1 for the lower end, and 1 for the upper."""
    step: float
    """Between the targets of its march."""
    inner: int = 0
    """The row, in the region's points, of the furthest one inside."""
    outer: Outside | None = None
    """The nearest position beyond that which is known to be outside."""
    done: bool = False
    open: bool = False
    """Whether no position outside was found, so that the interval has no end here."""
    unfinished: bool = False
    """Whether it is open only because the model could not be solved, or the rounds ran out."""
    position: float = np.nan
    """The answer."""


class Region:
    """The points that are known to be inside, and the search that adds to them.

    Args:
        objective: The loss on the unit cube.
        points: Some that are known to be inside, with the optimum first.
        best: The loss at the optimum.
        cut: The rise at which the region ends.
        quantity: A derived number, for the last axis.
        effort: How finely to search.

    Attributes:
        size: How many free numbers there are.
        has_quantity: Whether there is a quantity, with a finite gradient at the optimum.
        points: A row for each point inside: its coordinates in the cube, and then its quantity.
        rises: The rise of each.
        slopes: The quantity's gradient at each.
        standard_errors: Along each axis, from the Fisher information at the optimum.
        longest_steps: Of a march along each axis.
        curves: For each axis that has been explored, some positions and the profile's rises there.

    Raises:
        BetterOptimumError: Here or from `explore`, if a point is better than `best`.
    """

    def __init__(
        self,
        objective: Objective,
        points: Array,
        best: float,
        cut: float,
        quantity: Quantity | None,
        effort: Effort = THOROUGH,
    ) -> None:
        self.objective, self.quantity, self.effort = objective, quantity, effort
        self.best, self.cut = best, cut
        self.size = points.shape[1]
        known = evaluate_at(objective, points, quantity, with_quantity=quantity is not None)
        self._check_none_better(known)
        self.has_quantity = quantity is not None and bool(
            np.isfinite(known.quantity[0] + known.quantity_slope[0].sum())
        )
        self.points = np.empty((0, self.size + 1))
        self.rises = np.empty(0)
        self.slopes = np.empty((0, self.size))
        self.curves: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        self._add(known, np.arange(len(points)))

        # The added diagonal keeps a flat direction's standard error to one side of the cube, whatever the rounding.
        information = known.curvature[0]
        covariance = np.linalg.inv(information + np.eye(self.size) * (1 + 1e-12 * np.diag(information)))
        slope = np.nan_to_num(known.quantity_slope[0])
        variances = np.r_[np.diag(covariance), slope @ covariance @ slope]  # the quantity's by the delta method
        self.standard_errors = np.sqrt(np.abs(variances))
        # With fewer targets in a round, the steps are longer, so that a round can go as far.
        longest_in_cube = _LONGEST_STEP * THOROUGH.per_round / effort.per_round
        axis_lengths = np.r_[np.ones(self.size), max(np.abs(slope).sum(), _LEAST_QUANTITY_RANGE)]
        self.longest_steps = longest_in_cube * axis_lengths

    @property
    def quantity_axis(self) -> int:
        """The axis of the derived quantity, which comes after those of the free numbers."""
        return self.size

    def explore(self, axes: list[int], progress: Progress | None = None) -> dict[int, tuple[End, End]]:
        """Find the ends of some axes, and fill in their `curves`.

        Args:
            axes: Those of free numbers, and `quantity_axis` if `has_quantity`.
            progress: Is told how many ends are done.

        Returns:
            The lower and the upper end of each axis.
        """
        to_quadratic_end = self.standard_errors * np.sqrt(2 * self.cut)
        steps = to_quadratic_end / (_FIRST_ROUND_TO_END * self.effort.per_round)
        steps = np.clip(steps, _SHORTEST_STEP, self.longest_steps)
        pairs = {axis: (End(axis, -1, steps[axis]), End(axis, 1, steps[axis])) for axis in axes}
        ends = list(itertools.chain.from_iterable(pairs.values()))
        for _ in range(_MOST_ROUNDS):
            for end in ends:
                self._catch_up(end)
            active = [end for end in ends if not end.done]
            if progress is not None:
                progress(len(ends) - len(active), len(ends))
            if not active:
                break
            # Tight ends wait until all are tight, since they are confirmed from the others' furthest points.
            active = [end for end in active if not self._is_tight(end)] or active
            extremes = sorted({end.inner for end in ends})
            batches = [self._next_searches(end, extremes) for end in active]
            for end, tasks, results in zip(active, batches, self._run(batches), strict=True):
                self._take_in(end, tasks, results)
        for end in ends:
            if not end.done:
                end.open = end.unfinished = True
            end.position = self._crossing(end)
        self._trace_curves(pairs)
        return pairs

    def leans_on(self, end: End, axis: int) -> bool:
        """Whether a wider bound on the free number on `axis` would move this `end` of the derived quantity."""
        return bool(abs(self.slopes[end.inner, axis]) > _LEANS)

    # The searches.

    def _held(self, axis: int, starts: int | list[int] | np.ndarray, targets: np.ndarray, give: float) -> Tasks:
        """Searches from the points in the rows `starts`, with `axis` held at `targets`.

        A free number is held by closing its bounds. A quantity is held by a spring, whose penalty for missing the
        target by `give` is half the cut. Wherever the spring lets a search settle is still exactly on the profile, so
        it need not be stiff.
        """
        tasks = Tasks.free(self.points[np.broadcast_to(starts, targets.shape), : self.size])
        if axis == self.quantity_axis:
            return tasks._replace(weight=np.full(len(targets), self.cut / give**2), target=targets)
        is_held = np.arange(self.size) == axis
        return tasks._replace(
            start=np.where(is_held, targets[:, None], tasks.start),
            lower=np.where(is_held, targets[:, None], tasks.lower),
            upper=np.where(is_held, targets[:, None], tasks.upper),
        )

    def _run(self, batches: list[Tasks]) -> list[Found]:
        """The results of each batch. They all run as one."""
        tasks = jax.tree.map(lambda *parts: np.concatenate(parts), *batches)
        results = search(
            self.objective,
            tasks,
            self.quantity,
            iterations=_ITERATIONS,
            tolerance=self.effort.tolerance,
            with_quantity=self.has_quantity,
        )
        self._check_none_better(results)
        edges = np.cumsum([0, *(len(batch.start) for batch in batches)])
        by_batch = []
        for first, stop in itertools.pairwise(edges):
            by_batch.append(Found(*(field[first:stop] for field in results)))
        return by_batch

    def _check_none_better(self, results: Found) -> None:
        if results.loss.min() < self.best - _BETTER_BY:
            raise BetterOptimumError(results.point[results.loss.argmin()])

    def _add(self, results: Found, rows: Array) -> None:
        """Keep these rows of the results, which are inside."""
        self.points = np.vstack([self.points, _positions(results)[rows]])
        self.rises = np.r_[self.rises, np.maximum(results.loss[rows] - self.best, 0.0)]
        self.slopes = np.vstack([self.slopes, results.quantity_slope[rows]])

    # One end, through a round.

    def _inner_position(self, end: End) -> float:
        return float(self.points[end.inner, end.axis])

    def _catch_up(self, end: End) -> None:
        """Move the end to the furthest point that any search has found. If that passes its bracket, it marches on."""
        outwards = np.nan_to_num(end.side * self.points[:, end.axis], nan=-np.inf)
        furthest = int(np.lexsort((-self.rises, outwards))[-1])  # Among equals, it has the lowest rise.
        if outwards[furthest] > outwards[end.inner] + _SAME_POSITION:
            end.inner = furthest
            if end.outer is None or outwards[furthest] >= end.side * end.outer.position - _SAME_POSITION:
                end.outer = None
                end.done = end.open = end.unfinished = False
        if end.axis == self.quantity_axis:
            at_limit = abs(self._inner_position(end) - self.points[0, end.axis]) > _FURTHEST
            end.done |= not self.slopes.any()  # No free parameter moves it.
        else:
            bound = 1 if end.side > 0 else 0
            at_limit = abs(self._inner_position(end) - bound) < _SAME_POSITION
        if at_limit:
            end.done = end.open = True

    def _is_tight(self, end: End) -> bool:
        """Whether the end has a bracket that is narrow enough to interpolate in."""
        if end.outer is None:
            return False
        width = abs(end.outer.position - self._inner_position(end))
        rise_across = end.outer.rise - self.rises[end.inner]
        return bool(rise_across < self.effort.tight * self.cut or width < _NARROWEST * end.step)

    def _next_searches(self, end: End, extremes: list[int]) -> Tasks:
        """Those of the end's stage, in order outwards. `extremes` are the rows of every end's furthest point."""
        inner, count = self._inner_position(end), self.effort.per_round
        marching_give = _GIVE_PER_STEP * end.step
        if end.outer is None:  # March.
            targets = inner + end.side * end.step * np.arange(1, count + 1)
            if end.axis != self.quantity_axis:
                targets = np.clip(targets, 0, 1)
            return self._held(end.axis, end.inner, targets, marching_give)

        # A spring gives way by about give ** 2 times the profile's slope, which goes as 1 / step. Hence the root.
        width = max(abs(end.outer.position - inner), _NARROWEST * end.step)
        give = min(np.sqrt(width / _GIVES_PER_BRACKET * end.step), marching_give)
        if self._is_tight(end):  # Confirm.
            outwards = np.argsort(-end.side * self.points[extremes, end.axis], kind="stable")
            starts = np.array(extremes)[np.sort(outwards[: self.effort.confirming])]
            return self._held(end.axis, starts, np.full(len(starts), end.outer.position), give)
        # Narrow. The last target repeats the outer one from nearer by, in case its search had lost the valley.
        targets = np.linspace(inner, end.outer.position, count + 1)[1:]
        return self._held(end.axis, end.inner, targets, give)

    def _take_in(self, end: End, tasks: Tasks, results: Found) -> None:
        """Keep the points that the end's searches found inside, and move its bracket."""
        rises = results.loss - self.best
        inside = rises < self.cut
        positions = _positions(results)[:, end.axis]
        is_quantity = end.axis == self.quantity_axis

        if end.outer is not None and self._is_tight(end):
            # These searches were to confirm it. If one has got inside, `_catch_up` will start the end again.
            passed_bracket = end.side * (positions - end.outer.position) >= -_SAME_POSITION
            self._add(results, inside & passed_bracket)
            end.done = True
            end.open = end.unfinished = not np.isfinite(end.outer.rise)
            return

        if not inside.all():
            # Points beyond the first one outside may lie in another valley, so they are dropped even if they fit.
            first_outside = int(inside.argmin())
            self._add(results, np.arange(first_outside))
            failed = results.outcome[first_outside] >= Outcome.TOO_MANY_STEPS
            position = tasks.target[first_outside] if failed and is_quantity else positions[first_outside]
            end.outer = Outside(float(position), float(rises[first_outside]))
            return

        self._add(results, np.arange(len(inside)))
        inner = self._inner_position(end)
        headway = (end.side * (positions - inner)).max()
        if end.outer is not None:
            if headway < _LEAST_NARROWING * abs(end.outer.position - inner):
                end.done = True  # The spring cannot narrow the bracket, as at a jump in the quantity.
        elif is_quantity and headway < _NO_HEADWAY * end.step:
            end.done = end.open = True  # The bounds let it go no further.
        else:
            end.step = min(2 * end.step, self.longest_steps[end.axis])

    # The results.

    def _crossing(self, end: End) -> float:
        """Where the cut is met. The loss is nearly quadratic, so the root of the rise is nearly linear in position."""
        inner = self._inner_position(end)
        if end.open or end.outer is None:
            return inner
        roots = np.sqrt([self.rises[end.inner], end.outer.rise])
        return float(np.interp(np.sqrt(self.cut), roots, [inner, end.outer.position]))

    def _trace_curves(self, pairs: dict[int, tuple[End, End]]) -> None:
        """Fill in `curves`: each axis's profile on an even grid, with the optimum added."""
        count = self.effort.curve_points
        batches = [self._curve_searches(low, high) for low, high in pairs.values()]
        for axis, results in zip(pairs, self._run(batches), strict=True):
            better_start = results.loss.reshape(-1, count).argmin(axis=0)
            rows = better_start * count + np.arange(count)
            positions = np.r_[_positions(results)[rows, axis], self.points[0, axis]]
            rises = np.r_[np.maximum(results.loss[rows] - self.best, 0.0), 0.0]
            usable = np.isfinite(positions + rises)
            positions, first_rows = np.unique(positions[usable], return_index=True)
            self.curves[axis] = (positions, rises[usable][first_rows])

    def _curve_searches(self, low: End, high: End) -> Tasks:
        """The grid from the nearest known points, and in a thorough search again from near ones that fit better."""
        axis = low.axis
        margin = _CURVE_MARGIN * (high.position - low.position)
        grid = np.linspace(low.position - margin, high.position + margin, self.effort.curve_points)
        if axis != self.quantity_axis:
            grid = np.clip(grid, 0, 1)
        spacing = max(margin / 3, _SAME_POSITION)  # about that of a thorough grid
        distances = np.nan_to_num(np.abs(self.points[:, axis] - grid[:, None]) / spacing, nan=np.inf)
        nearest = distances.argmin(axis=1)
        near_and_good = (self.rises + _RISE_PER_SPACING * distances).argmin(axis=1)
        starts = [nearest, near_and_good][: self.effort.curve_starts]
        return self._held(axis, np.concatenate(starts), np.tile(grid, len(starts)), _GIVE_PER_STEP * spacing)


def _positions(results: Found) -> np.ndarray:
    """Where each search ended on every axis: its point in the cube, and then its quantity."""
    return np.c_[results.point, results.quantity]
