"""`continuation`: the equilibria over a range of one parameter, with the thresholds, folds and Hopf points."""

import functools
import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rabiesjax.analysis.arguments import moment
from rabiesjax.analysis.bifurcation.arclength import ParameterScale, Point, Tracker, passes_near, rates_and_slopes
from rabiesjax.analysis.bifurcation.crossings import crossings, scan
from rabiesjax.analysis.bifurcation.parameter import BifurcationParameter
from rabiesjax.analysis.equilibrium.disease_free import able_to_rest, disease_free_vector
from rabiesjax.analysis.equilibrium.equilibria import find_equilibria, is_stable, spectrum
from rabiesjax.analysis.rates import conserved_totals
from rabiesjax.analysis.state_vector import infected_mask, named_state, state_vector, unpack
from rabiesjax.base.errors import ComputationError, InputError
from rabiesjax.base.notices import Notice
from rabiesjax.base.tabular import Tabular, by_column, entries
from rabiesjax.base.wording import number
from rabiesjax.model.model import Model
from rabiesjax.model.values import Values
from rabiesjax.runtime.arrays import Scalar

_SEARCHES = 9
_GRID = 121


@dataclass(frozen=True, eq=False)
class Branch:
    """Equilibria in order along one curve of a bifurcation diagram.

    Attributes:
        disease_free: Whether nobody is infected along it.
        values: The parameter's value at each point. They turn back at a fold.
        states: For each state, its value at each point.
        stable: For each point, as for an `Equilibrium`. It is None exactly where stability changes.
        growth: The largest real part of an eigenvalue at each point.
    """

    disease_free: bool
    values: np.ndarray
    states: Mapping[str, np.ndarray]
    stable: tuple[bool | None, ...]
    growth: np.ndarray


@dataclass(frozen=True, eq=False)
class Bifurcation:
    """A point at which the equilibria change in number or in stability.

    Attributes:
        kind: "threshold", where the reproduction number is 1; "fold", where a branch turns back; "hopf", where a pair
            of complex eigenvalues crosses the imaginary axis; or "branch point", where other branches meet.
        value: The parameter's value there.
        state: The equilibrium there.
        frequency: At a Hopf point, the imaginary part of that pair, in radians per unit of time.
    """

    kind: str
    value: float
    state: Values
    frequency: float | None = None


@dataclass(frozen=True, eq=False)
class Continuation(Tabular):
    """The equilibria over a range of one parameter.

    Attributes:
        name: The parameter.
        between: The ends of its range.
        branches: The curves of equilibria, with the disease-free ones first.
        points: Their bifurcations, by rising value.
        notes: What is incomplete.
    """

    name: str
    between: tuple[float, float]
    branches: tuple[Branch, ...]
    points: tuple[Bifurcation, ...]
    notes: tuple[Notice, ...]

    @property
    def warnings(self) -> list[Notice]:
        """The `notes`, under the name that every result gives them."""
        return list(self.notes)

    def _table(self) -> tuple[str, Mapping[str, Any], int]:
        rows = [
            {"branch": i, self.name: value, "stable": branch.stable[k]}
            | entries({f"{n} at rest" if n == self.name else n: state[k] for n, state in branch.states.items()})
            for i, branch in enumerate(self.branches)
            for k, value in enumerate(branch.values)
        ]
        points = [f"{point.kind.capitalize()} at {self.name} = {point.value:.6g}." for point in self.points]
        return " ".join([*points, *self.notes]), by_column(rows), 0


def _point(model: Model, kind: str, value: float, x: np.ndarray, frequency: float | None = None) -> Bifurcation:
    return Bifurcation(kind, float(value), named_state(model, x), frequency)


def _branch(model: Model, points: list[Point], conserved: int) -> Branch:
    spectra = [spectrum(point.jacobian) for point in points]
    states = [unpack(point.x, model.initial, model.states) for point in points]
    columns = {name: np.array([state[name] for state in states]) for name in model.states}
    values = np.array([point.value for point in points])
    growth = np.array([roots[0].real for roots in spectra])
    for array in (values, growth, *columns.values()):
        array.setflags(write=False)
    verdicts = [is_stable(roots, conserved) for roots in spectra]
    for i, point in enumerate(points):
        if point.kind and verdicts[i - 1] != verdicts[i + 1]:  # stability changes exactly here
            verdicts[i] = None
    disease_free = not points[0].x[infected_mask(model)].any()
    return Branch(disease_free, values, Values(columns, "state"), tuple(verdicts), growth)


def _changes(at: Callable[[float], Point | None], key: Callable[[Point], int], *ends: Point) -> list[Point]:
    """The points between two others at which `key` changes, by bisection. `at` takes a share of the way."""

    def divide(low: float, before: Point, high: float, after: Point) -> list[Point]:
        if key(before) == key(after):
            return []
        share = (low + high) / 2
        if high - low < 1e-10 or (middle := at(share)) is None:
            return [after]
        return divide(low, before, share, middle) + divide(share, middle, high, after)

    return divide(0.0, ends[0], 1.0, ends[1])


def _unstable(point: Point) -> int:
    return int(np.sum(spectrum(point.jacobian).real > 0))


def _frequency(point: Point) -> float | None:
    """The imaginary part of a pair of eigenvalues that lies on the axis."""
    roots = spectrum(point.jacobian)
    pairs = roots[(roots.imag > 0) & (abs(roots.real) < 1e-4 * roots.imag)]
    return float(pairs[abs(pairs.real).argmin()].imag) if pairs.size else None


def _marked(points: list[Point], locate: Callable[[Point, Point], list[Point]]) -> list[Point]:
    """The points, with those that `locate` finds between each two of them."""
    return [points[0], *(point for ends in itertools.pairwise(points) for point in (*locate(*ends), ends[1]))]


def _special(tracker: Tracker, *ends: Point) -> list[Point]:
    """The folds, Hopf points and branch points between two neighbours."""
    at = functools.partial(tracker.between, ends[0], ends[1])
    pace = max(abs(end.tangent[-1]) for end in ends)
    folds = _changes(at, lambda point: point.tangent[-1] > 0, *ends) if pace > 1e-10 else []
    special = [point._replace(kind="fold") for point in folds]
    for point in _changes(at, _unstable, *ends):
        if _frequency(point):
            special.append(point._replace(kind="hopf"))
        elif not folds and pace > 1e-3:
            # A real root also crosses at a fold, and is lost in rounding at a branch's end.
            special.append(point._replace(kind="branch point"))
    return sorted(special, key=lambda point: np.linalg.norm(point.z - ends[0].z))


def _bifurcations(model: Model, points: list[Point]) -> list[Bifurcation]:
    return [_point(model, p.kind, p.value, p.x, _frequency(p) if p.kind == "hopf" else None) for p in points if p.kind]


class _DiseaseFree:
    """The disease-free state as a function of the parameter."""

    def __init__(self, model: Model, parameter: BifurcationParameter, time: Scalar) -> None:
        self.model, self.parameter, self.time, self.infected = model, parameter, time, infected_mask(model)
        self.at = functools.cache(self._at)

    def _at(self, value: float) -> Point | None:
        size = len(self.infected)
        x = disease_free_vector(self.parameter.set_to(self.model, value), self.time)
        rate, slopes = map(np.asarray, rates_and_slopes(np.r_[x, value], self.model, self.parameter, self.time))
        jacobian = slopes[:size, :size]
        if not np.isfinite(x).all() or not np.isfinite(jacobian).all() or rate[:size][self.infected].any():
            return None
        return Point(z=np.zeros(0), tangent=np.zeros(0), value=value, x=x, jacobian=jacobian)

    def invasion(self, value: float) -> float:
        """The growth rate of a trace of infection, which has the sign of the reproduction number minus 1."""
        if (point := self.at(value)) is None:
            return np.nan
        return float(np.linalg.eigvals(point.jacobian[np.ix_(self.infected, self.infected)]).real.max())

    def conserved(self, path: list[Point]) -> int:
        middle = path[len(path) // 2]
        return len(conserved_totals(self.parameter.set_to(self.model, middle.value), self.time, middle.x))

    def thresholds(self, grid: list[float]) -> list[Point]:
        seen = scan(self.invasion, grid)
        noise = 1e-14 * np.nanmedian([*np.abs(list(seen.values())), 0.0])
        roots = crossings(self.invasion, seen, noise)
        ends = ((grid[0], grid[1]), (grid[-1], grid[-2]))
        roots += [end for end, next_to in ends if abs(seen[end]) < 1e-10 * abs(seen[next_to])]
        return [point for root in sorted(set(roots)) if (point := self.at(root)) is not None]

    def hopf_points(self, left: Point, right: Point) -> list[Point]:
        changes = _changes(
            lambda share: self.at(left.value + share * (right.value - left.value)), _unstable, left, right
        )
        return [point._replace(kind="hopf") for point in changes if _frequency(point)]

    def branches(self, grid: list[float]) -> tuple[list[Branch], list[Bifurcation]]:
        runs = (list(filter(None, run)) for exists, run in itertools.groupby(map(self.at, grid), bool) if exists)
        paths = [_marked(run, self.hopf_points) for run in runs]
        special = [bifurcation for path in paths for bifurcation in _bifurcations(self.model, path)]
        return [_branch(self.model, path, self.conserved(path)) for path in paths], special


class _Followed(NamedTuple):
    tracker: Tracker
    points: list[Point]
    ends: tuple[str, str]
    """Why it stops at each end."""


def _endemic(
    model: Model, parameter: BifurcationParameter, time: Scalar, scale: ParameterScale, seeds: list[float]
) -> tuple[list[_Followed], list[Notice]]:
    """Each distinct branch through an equilibrium with disease at one of `seeds`, and a note if some were lost."""
    followed: list[_Followed] = []
    missed = []

    def known(tracker: Tracker) -> bool:
        return any(
            (old.present == tracker.present).all() and passes_near(tracker.seed, path) for old, path, _ in followed
        )

    for value in seeds:
        for equilibrium in find_equilibria(parameter.set_to(model, value), time)[1]:
            if not equilibrium.disease_free:
                tracker = Tracker(model, parameter, time, scale, state_vector(model, equilibrium.state), value)
                if not known(tracker):
                    points, ends = tracker.branch()
                    if len(points) > 1:
                        followed.append(_Followed(tracker, points, ends))
                    else:
                        missed.append((value, tracker))
    # At an end of the range a state may be exactly zero that is positive elsewhere, as the vaccinated are at rate 0.
    reached = [points[i].value for _, points, _ in followed for i in (0, -1)]
    lost = [
        value
        for value, tracker in missed
        if not known(tracker) and not np.isclose(reached, value, 1e-5, 1e-5 * scale.unit).any()
    ]
    lost += [path[i].value for _, path, ends in followed for i in (0, -1) if ends[i] == "lost"]
    where = dict.fromkeys(number(value, 6) for value in sorted(lost))
    note = f"A branch could not be followed beyond {parameter.name} = {', '.join(where)}, so the diagram is incomplete."
    return followed, [
        Notice("branch_lost", note, parameter=parameter.name, values=sorted(map(float, lost)))
    ] if lost else []


def continuation(model: Model, name: str, between: tuple[float, float], time: Scalar | None = None) -> Continuation:
    """Follow the equilibria, stable or not, as one parameter runs over a range.

    Branches start from what `equilibria` finds at nine values and on both sides of each threshold, and are followed
    round folds by pseudo-arclength continuation (Keller 1977). A branch that exists at none of those values is missed,
    and so are cycles.

    Args:
        model: One model, with its infected states named.
        name: The parameter or initial value to vary.
        between: The lowest and highest of its values.
        time: The model time at which parameters that vary are frozen. The default is 0, with a warning if any do.

    Returns:
        The disease-free branch, those with disease, and their bifurcations.

    Raises:
        ComputationError: No equilibrium was found anywhere in the range.
    """
    time = moment(model, time, "continuation")
    if not model.infected:
        raise InputError("Continuation needs the infected states. Name them, as in infected=['E', 'I'].")
    model = able_to_rest(model.at(time), time)
    parameter = BifurcationParameter.of(model, name)
    low, high = parameter.checked_range(model, between)
    free = _DiseaseFree(model, parameter, time)
    current = parameter.value(model)

    def scale_for(*values: float) -> ParameterScale:
        sizes = [abs(value) for value in (low, high, *values) if value and low <= value <= high]
        return ParameterScale(low, high, unit=min(high - low, *sizes))

    thresholds = free.thresholds(scale_for(current).grid(_GRID))
    values = [point.value for point in thresholds]
    scale = scale_for(current, *values)
    branches, special = free.branches(sorted({*scale.grid(_GRID), *values}))
    special += [_point(model, "threshold", point.value, point.x) for point in thresholds]
    notes = []
    if any(free.at(value) is None for value in scale.grid(_GRID)):
        notes.append(
            Notice(
                "no_disease_free_branch",
                f"No disease-free equilibrium was found in {'part of ' if branches else ''}the range. Imports keep the "
                "disease present, or the uninfected do not settle.",
                partly=bool(branches),
            )
        )

    beside = [value + side * 1e-3 * (abs(value) or scale.unit) for value in values for side in (-1, 1)]
    grid = scale.grid(_SEARCHES)
    seeds = [value for value in (*grid[1:-1], current, *beside, low, high) if low <= value <= high]
    followed, incomplete = _endemic(model, parameter, time, scale, seeds)
    for tracker, points, ends in followed:
        path = _marked(points, functools.partial(_special, tracker))
        branches.append(_branch(model, path, tracker.conserved))
        special += _bifurcations(model, path)
        for end, point, heading in ((ends[0], points[0], -1), (ends[1], points[-1], 1)):
            if end == "boundary" and (heading * point.tangent[:-1]).max() < 0.01:  # some states vanish here
                vanishing = np.zeros(len(point.x), bool)
                vanishing[tracker.present] = heading * point.tangent[:-1] < -0.01
                special.append(_point(model, "branch point", point.value, np.where(vanishing, 0.0, point.x)))
    if not branches:
        raise ComputationError(f"No equilibrium was found for {name} from {low:g} to {high:g}. Try another range.")
    if not followed:
        notes.append(Notice("no_endemic_branch", "No branch of equilibria with disease was found in this range."))
    if any(tracker.conserved for tracker, _, _ in followed):
        notes.append(
            Notice(
                "closed_population",
                "The population is closed. Endemic states hold the whole initial population and the disease-free state "
                "only its uninfected, so their branches can meet a little away from the threshold, at a branch point.",
            )
        )
    return Continuation(name, (low, high), tuple(branches), _distinct(special, scale), (*notes, *incomplete))


def _distinct(points: list[Bifurcation], scale: ParameterScale) -> tuple[Bifurcation, ...]:
    """Without the branch points that are an end of the range, a threshold, or seen from both branches that meet."""
    kept = [point for point in points if point.kind != "branch point"]
    taken = [scale.low, scale.high, *(point.value for point in kept if point.kind == "threshold")]
    for point in points:
        if point.kind == "branch point" and not np.isclose(taken, point.value, 1e-5, 1e-10 * scale.unit).any():
            kept.append(point)
            taken.append(point.value)
    return tuple(sorted(kept, key=lambda point: point.value))
