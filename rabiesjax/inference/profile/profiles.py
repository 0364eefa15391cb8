"""Profile-likelihood intervals, for free parameters and for numbers derived from them.

The *loss* is minus the log-likelihood plus the priors' penalty. The profile of a quantity q is

    rise(x) = (the least loss among parameters with q = x) - (the best loss),

and its interval holds every x whose rise is under the *cut*. By Wilks's theorem twice the rise at the true value is
chi-square with one degree of freedom, so the cut for 95% is 3.84 / 2 = 1.92. Unlike a standard error, such an interval
follows a bent or lopsided valley. Where the rise never reaches the cut, that end is *open*: the counts do not determine
the quantity (Raue et al. 2009).

An interval is therefore the range of its quantity over the *region*, the connected set of parameters within the cut.
`Region` explores that set in the *unit cube*, in which each free number runs from 0 at its lower bound to 1 at its
upper one, in logs where it is positive. This module turns its ends into values, and marks those that only a search
bound has set. If the exploration comes upon a better optimum, the fit moves there and all begins again.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from rabiesjax.analysis.outputs import Output, output_kernel
from rabiesjax.base.conventions import LEVEL
from rabiesjax.base.errors import ComputationError, InputError
from rabiesjax.base.notices import Notice
from rabiesjax.base.settings import as_float, as_table
from rabiesjax.base.tabular import Tabular, by_column
from rabiesjax.base.wording import percent
from rabiesjax.engines.base import is_costly
from rabiesjax.inference.optimize.multistart import Fit
from rabiesjax.inference.profile.flatness import FlatDirection, flat_directions
from rabiesjax.inference.profile.region import SPARING, THOROUGH, BetterOptimumError, End, Region
from rabiesjax.inference.quantities import Derived, Quantity
from rabiesjax.problem.problem import Problem
from rabiesjax.problem.reproduction import BASIC_REPRODUCTION_NUMBER, REPRODUCTION_NUMBER
from rabiesjax.runtime.arrays import Array
from rabiesjax.runtime.batching import Progress

_MOST_RESTARTS = 6  # Each repeats all the work, and a loss that keeps giving better optima needs more starts instead.
_LOGARITHMIC_DOWN_TO = 10  # A user's quantity is followed in logs until it is this many times under its estimate.

ON_BOUND = 1e-6
"""A coordinate this close to a face of the unit cube is on that bound."""


@dataclass(frozen=True)
class Profile:
    """One quantity's interval, and the curve from which it was read.

    Attributes:
        estimate: The quantity at the best fit.
        low: The interval's lower end. It is None, or open, where the counts set no limit inside the bounds.
        high: Its upper end, likewise.
        values: Values of the quantity, from a little below the interval to a little above it.
        rises: The least loss with the quantity held at each of `values`, less the best loss.
        limited_by: The undetermined parameters whose search bounds set an end of this one.
        prior_share: How much of the rise to the ends comes from the parameter's own prior. Near 1, the counts add
            little.
        unfinished: Whether an end is open because the model could not be solved there, the search ran out of rounds,
            or the particle filter faulted it.
    """

    estimate: float
    low: float | None
    high: float | None
    values: np.ndarray = field(repr=False)
    rises: np.ndarray = field(repr=False)
    limited_by: tuple[str, ...] = ()
    prior_share: float = 0.0
    unfinished: bool = False

    @property
    def determined(self) -> bool:
        """Whether the counts and priors set both ends, with no help from a search bound."""
        return self.low is not None and self.high is not None and not self.limited_by


@dataclass(frozen=True, eq=False)
class Profiles(Mapping[str, Profile], Tabular):
    """The result of `profile`: a mapping from each quantity's name to its `Profile`.

    Re and R0 are there as "reproduction_number" and "basic_reproduction_number", where the model defines them.

    Attributes:
        fit: The fit that the intervals belong to. It has moved if the profiles found a better optimum.
        level: The confidence level.
        cut: The rise in the loss at which an interval ends.
        profiles: The same mapping, as a dict.
        region: The points that were found within the cut, one to a row. `fit.values` turns one into parameters.
        flat_directions: The combinations of parameters that the counts cannot tell apart.
    """

    fit: Fit
    level: float
    cut: float
    profiles: dict[str, Profile]
    region: np.ndarray = field(repr=False)
    flat_directions: tuple[FlatDirection, ...] = ()

    @property
    def intervals(self) -> dict[str, tuple[float | None, float | None]]:
        """The lower and the upper end by name, with None for an open one."""
        return {name: (interval.low, interval.high) for name, interval in self.profiles.items()}

    @property
    def not_identified(self) -> list[str]:
        """The free parameters that are not determined. A dispersion that may be as low as Poisson's is not one."""
        problem = self.fit.problem
        undetermined = [name for name in problem.free if not self[name].determined]
        return [name for name in undetermined if name not in problem.noise_names or self[name].high is None]

    def __getitem__(self, name: str) -> Profile:
        return self.profiles[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.profiles)

    def __len__(self) -> int:
        return len(self.profiles)

    def _table(self) -> tuple[str, Mapping[str, Sequence[object]], int]:
        rows = [
            {"name": name, "estimate": row.estimate, "low": row.low, "high": row.high, "determined": row.determined}
            for name, row in self.items()
        ]
        caption = f"{percent(self.level)} intervals. A blank end is open. Quote only what is determined."
        return caption, by_column(rows), 1


def likelihood_cut(problem: Problem, level: float) -> float:
    """The rise in a problem's loss at which an interval of this confidence `level` ends: 1.92 for 95%.

    Where the noise of the counts is itself fitted, the cut is the one that is exact for linear regression. With n
    counts, d degrees of freedom and the quantile t of Student's distribution, it is n / 2 * log(1 + t ** 2 / d), which
    is larger for short series.
    """
    upper_quantile = (1 + level) / 2
    by_least_squares = any(observed.likelihood == "least_squares" for observed in problem.observe.values())
    if not problem.noise_names and not by_least_squares:
        return float(special.ndtri(upper_quantile) ** 2 / 2)
    # The noise uses up no degree of freedom. Nor do numbers with priors in a stochastic fit, where most have them.
    not_counted = set(problem.noise_names)
    if problem.traits.process_noise:
        not_counted.update(name for name, free in problem.free.items() if free.prior)
    freedom = max(problem.count - len(problem.free) + len(not_counted), 1)
    student_t = special.stdtrit(freedom, upper_quantile)
    return float(problem.count / 2 * math.log1p(student_t**2 / freedom))


def profile(
    fit: Fit,
    quantities: Mapping[str, Output] | None = None,
    level: float = LEVEL,
    progress: Progress | None = None,
) -> Profiles:
    """Profile-likelihood intervals for each free parameter, for Re and R0, and for any further quantities.

    An interval holds the values at which the other parameters can still bring the loss within a cut of its best, which
    is 1.92 for 95%. Priors count as part of the loss.

    Args:
        fit: The result of `fit`.
        quantities: Further numbers by name. Each is a JAX-differentiable function from the model to one number, such
            as `lambda model: simulate(model, [20.0])["I_h"][0]`, or an output as `sweep` takes it, such as "I_h@20".
        level: The confidence level, from 0.5 to 0.9999.
        progress: A function that is called with how many ends are known, and how many there are.

    Returns:
        A `Profile` for each name. An end is None where the counts set no limit inside the bounds.

    Raises:
        InputError: If a quantity has a parameter's name, or is not one finite number at the estimates.
        ComputationError: If a quantity has no gradient, or better optima keep turning up.

    Examples:
        >>> import rabiesjax as rj
        >>> profiles = rj.profile(rj.fit(rj.load_recipe("ega"), starts=32))
        >>> effective = profiles["reproduction_number"]
        >>> round(effective.estimate, 1)
        1.6
        >>> round(effective.low, 1), round(effective.high)
        (0.9, 3)
        >>> profiles.not_identified
        []
    """
    if not isinstance(fit, Fit):
        raise InputError("profile needs the result of fit(problem).")
    cut = likelihood_cut(fit.problem, as_float(level, "level", 0.5, 0.9999))
    wanted = as_table(quantities or {}, "`quantities`")
    derived = {name: _derived(fit, name, output) for name, output in wanted.items()}
    for _ in range(_MOST_RESTARTS):
        try:
            return _all_profiles(fit, derived, level, cut, progress)
        except BetterOptimumError as better:
            text = (
                "A profile found a better optimum than any start did, and the fit has moved there. "
                "Use more starts to be surer that none is better still."
            )
            fit = fit.restarted(np.asarray(better.point), Notice("better_optimum_found", text))
    raise ComputationError("The profiles keep finding better optima. Use more starts, or free fewer parameters.")


def _derived(fit: Fit, name: str, output: Output) -> Derived:
    """A user's quantity, checked at the estimates."""
    if name in fit.problem.free or name in (REPRODUCTION_NUMBER, BASIC_REPRODUCTION_NUMBER):
        raise InputError(f"'{name}' is profiled already. Give the quantity another name.")
    if not callable(output) and not isinstance(output, str):
        raise InputError(f"The quantity '{name}' must be a function of the model, such as lambda model: ...")
    if fit.objective.engine.process.events and isinstance(output, str) and "@" in output:
        raise InputError(
            f"'{output}' would leave out the recipe's pulses and changes. Read it from the outlook instead."
        )
    function = output_kernel(fit.problem.model, output, fit.objective.solver.method)
    value = np.asarray(function(fit.model), dtype=float)
    if value.size != 1 or not np.isfinite(value).all():
        raise InputError(f"The quantity '{name}' must be one finite number, but at the estimates it is {value}.")
    scale = abs(value.item()) / _LOGARITHMIC_DOWN_TO
    return Derived(function, np.float64(scale or 1.0))


def _all_profiles(
    fit: Fit, derived: Mapping[str, Derived], level: float, cut: float, progress: Progress | None
) -> Profiles:
    """The free numbers and Re are explored together. Each further quantity then starts from the points so found."""
    names, effective = fit.objective.space.names, fit.problem.reproduction
    is_periodic = effective is not None and effective.regime.is_periodic  # Each such number takes several solves.
    effort = SPARING if is_costly(fit.problem.engine) or is_periodic else THOROUGH
    region = Region(fit.objective, fit.found.point[:1], fit.loss, cut, effective, effort)
    axes = list(range(len(names)))
    if region.has_quantity:
        axes.append(region.quantity_axis)
    ends = region.explore(axes, progress)

    profiles = {name: _of_free(fit, region, axis, ends[axis]) for axis, name in enumerate(names)}
    flat = [direction for direction in flat_directions(fit, cut) if _open_ended(direction, profiles)]
    for direction in flat:
        profiles |= _limited_along(direction, profiles, region, ends)
    undetermined = {name: axis for axis, name in enumerate(names) if not profiles[name].determined}

    further: dict[str, Quantity] = {}
    if effective is not None and region.has_quantity:
        profiles[REPRODUCTION_NUMBER] = _of_quantity(region, effective, ends[region.quantity_axis], undetermined)
        if fit.problem.has_controls:
            further[BASIC_REPRODUCTION_NUMBER] = effective.without_controls()
    further.update(derived)
    inside = region.points[:, : len(names)]
    for name, quantity in further.items():
        extended = Region(fit.objective, inside, fit.loss, cut, quantity, effort)
        if extended.has_quantity:
            axis = extended.quantity_axis
            profiles[name] = _of_quantity(extended, quantity, extended.explore([axis])[axis], undetermined)
        elif name != BASIC_REPRODUCTION_NUMBER:  # Nobody asked for that one, so it is just left out.
            raise ComputationError(f"The quantity '{name}' has no finite gradient at the estimates.")
    return Profiles(fit, level, cut, profiles, region=inside, flat_directions=tuple(flat))


def _open_ended(direction: FlatDirection, profiles: Mapping[str, Profile]) -> tuple[str, ...]:
    """The direction's parameters that have an open end. If none has, the direction is flat only near the optimum."""
    return tuple(name for name in direction.changes if None in (profiles[name].low, profiles[name].high))


def _limited_along(
    direction: FlatDirection, profiles: Mapping[str, Profile], region: Region, ends: Mapping[int, tuple[End, End]]
) -> dict[str, Profile]:
    """The profiles of a flat direction that end only because another of its parameters has reached a bound."""
    names = region.objective.space.names
    open_ended = _open_ended(direction, profiles)
    open_axes = [names.index(name) for name in open_ended]
    limited = {}
    for name in direction.changes.keys() - set(open_ended):
        if any(_on_bound(region, end, axis) for end in ends[names.index(name)] for axis in open_axes):
            limited[name] = replace(profiles[name], limited_by=open_ended)
    return limited


def _of_free(fit: Fit, region: Region, axis: int, ends: tuple[End, End]) -> Profile:
    """The profile of the free number on this axis."""
    space = fit.objective.space
    name, prior = space.names[axis], space.priors[axis]

    def value(positions: Array) -> np.ndarray:
        points = np.multiply.outer(positions, np.ones(region.size))  # The other coordinates do not matter.
        return np.asarray(space.values(points)[name])

    interval = _along(region, axis, ends, value)
    if prior is None:
        return interval
    at_ends = value(np.array([end.position for end in ends]))
    rises_by_prior = prior.penalty(at_ends) - prior.penalty(fit.estimates[name])
    return replace(interval, prior_share=float(np.mean(rises_by_prior) / region.cut))


def _of_quantity(region: Region, quantity: Quantity, ends: tuple[End, End], undetermined: Mapping[str, int]) -> Profile:
    """The profile of the region's derived quantity. `undetermined` gives the axes of free numbers that may limit it."""
    limited_by = []
    for name, axis in sorted(undetermined.items()):
        if any(_on_bound(region, end, axis) and region.leans_on(end, axis) for end in ends):
            limited_by.append(name)
    interval = _along(region, region.quantity_axis, ends, quantity.value)
    return replace(interval, limited_by=tuple(limited_by))


def _on_bound(region: Region, end: End, axis: int) -> bool:
    """Whether the free number on `axis` is at a bound, where this end of some other number is reached."""
    return not ON_BOUND < region.points[end.inner, axis] < 1 - ON_BOUND


def _along(region: Region, axis: int, ends: tuple[End, End], value: Callable[[Array], np.ndarray]) -> Profile:
    """The profile along an axis. `value` turns positions on it into the number itself."""

    def value_at(end: End) -> float | None:
        return None if end.open else float(value(np.asarray(end.position)))

    positions, rises = region.curves[axis]
    return Profile(
        estimate=float(value(region.points[0, axis])),
        low=value_at(ends[0]),
        high=value_at(ends[1]),
        values=value(positions),
        rises=rises,
        unfinished=any(end.unfinished for end in ends),
    )
