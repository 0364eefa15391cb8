"""Profile-likelihood intervals, for free parameters and for numbers derived from them.

An interval is the range of a quantity over the connected set of parameters whose loss is within the cut of the best.
Every end is pushed outwards in the same batch, and every point found inside the set serves every quantity: a profile
that starts only from the best point can stop at a fold, far short of its end.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from rabiesjax.analysis.outputs import Output, output_kernel
from rabiesjax.base.errors import ComputationError, InputError
from rabiesjax.base.notices import Notice
from rabiesjax.base.settings import as_float, as_table
from rabiesjax.base.tabular import Tabular, by_column
from rabiesjax.base.wording import percent
from rabiesjax.inference.optimize.multistart import Fit
from rabiesjax.inference.profile.flatness import FlatDirection, flat_directions
from rabiesjax.inference.profile.region import SPARING, THOROUGH, BetterOptimumError, End, Region
from rabiesjax.inference.quantities import (
    BASIC_REPRODUCTION_NUMBER,
    REPRODUCTION_NUMBER,
    Derived,
    Quantity,
    default_quantity,
)
from rabiesjax.problem.problem import Problem
from rabiesjax.runtime.arrays import Array
from rabiesjax.runtime.batching import Progress

_MOST_RESTARTS = 6


@dataclass(frozen=True)
class Profile:
    """One quantity's interval. An end is None where the counts set no limit inside the bounds."""

    estimate: float
    low: float | None
    high: float | None
    values: np.ndarray = field(repr=False)
    rises: np.ndarray = field(repr=False)
    """The least loss with the quantity held at each of `values`, less the best loss."""
    limited_by: tuple[str, ...] = ()
    """The undetermined parameters whose search bounds set an end of this one."""
    prior_share: float = 0.0
    """How much of the rise to the ends comes from the parameter's own prior."""
    unfinished: bool = False
    """An end is open because the model could not be solved there, or the search ran out of rounds."""

    @property
    def determined(self) -> bool:
        return self.low is not None and self.high is not None and not self.limited_by


@dataclass(frozen=True, eq=False)
class Profiles(Mapping[str, Profile], Tabular):
    """The profiles by name. `fit` is the fit that they belong to, which has moved if they found a better optimum."""

    fit: Fit
    level: float
    cut: float
    profiles: dict[str, Profile]
    region: np.ndarray = field(repr=False)
    """The points of the unit cube that were found within the cut."""
    flat_directions: tuple[FlatDirection, ...] = ()

    @property
    def intervals(self) -> dict[str, tuple[float | None, float | None]]:
        return {name: (one.low, one.high) for name, one in self.profiles.items()}

    @property
    def not_identified(self) -> list[str]:
        """The free parameters with an open end. A dispersion that may be as low as Poisson's is not one."""
        problem = self.fit.problem
        open_ended = [name for name in problem.free if not self[name].determined]
        return [name for name in open_ended if name not in problem.noise_names or self[name].high is None]

    def __getitem__(self, name: str) -> Profile:
        return self.profiles[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.profiles)

    def __len__(self) -> int:
        return len(self.profiles)

    def _table(self) -> tuple[str, Mapping[str, Sequence[object]], int]:
        keys = ("estimate", "low", "high", "determined")
        rows = [{"name": name} | {key: getattr(one, key) for key in keys} for name, one in self.items()]
        caption = f"{percent(self.level)} intervals. A blank end is open. Quote only what is determined."
        return caption, by_column(rows), 1


def likelihood_cut(problem: Problem, level: float) -> float:
    """The rise in the loss at which an interval ends: 1.92 for 95%.

    Where the noise is itself fitted, the cut is the one that is exact for linear regression, from Student's t.
    It is larger for short series. Under chance, where most numbers have priors, those use up no degree of freedom.
    """
    fits_noise = problem.noise_names or any(entry.likelihood == "least_squares" for entry in problem.observe.values())
    if not fits_noise:
        return float(special.ndtri((1 + level) / 2) ** 2 / 2)
    by_prior = [name for name, entry in problem.free.items() if entry.prior and problem.traits.process_noise]
    spare = max(problem.count - len(problem.free) + len({*problem.noise_names, *by_prior}), 1)
    return float(problem.count / 2 * math.log1p(special.stdtrit(spare, (1 + level) / 2) ** 2 / spare))


def profile(
    fit: Fit,
    quantities: Mapping[str, Output] | None = None,
    level: float = 0.95,
    progress: Progress | None = None,
) -> Profiles:
    """Intervals for each free parameter, for Re and R0, and for any further `quantities`.

    A quantity is a JAX-differentiable function from the model to one number, such as
    `lambda model: simulate(model, [20.0])["I_h"][0]`, or an output as `sweep` takes it, such as "I_h@20".
    Priors count as part of the loss.
    """
    if not isinstance(fit, Fit):
        raise InputError("profile needs the result of fit(problem).")
    cut = likelihood_cut(fit.problem, as_float(level, "level", 0.5, 0.9999))
    wanted = as_table(quantities or {}, "`quantities`")
    derived = {name: _derived(fit, name, function) for name, function in wanted.items()}
    for _ in range(_MOST_RESTARTS):
        try:
            return _profile(fit, derived, level, cut, progress)
        except BetterOptimumError as better:
            text = (
                "A profile found a better optimum than any start did, and the fit has moved there. "
                "Use more starts to be surer that none is better still."
            )
            fit = fit.restarted(np.asarray(better.point), Notice("better_optimum_found", text))
    raise ComputationError("The profiles keep finding better optima. Use more starts, or free fewer parameters.")


def _derived(fit: Fit, name: str, output: Output) -> Derived:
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
    return Derived(function, np.float64(abs(value.item()) / 10 or 1.0))


def _profile(fit: Fit, derived: Mapping[str, Derived], level: float, cut: float, progress: Progress | None) -> Profiles:
    space, standard = fit.objective.space, default_quantity(fit.problem)
    size = len(space.names)  # The axis after those of the free numbers is that of a derived quantity.
    effort = SPARING if fit.problem.traits.costly else THOROUGH
    region = Region(fit.objective, fit.found.point[:1], fit.loss, cut, standard, effort)
    ends = region.explore(list(range(size + 1 if region.has_quantity else size)), progress)
    profiles = {name: _of_free(fit, region, axis, ends[axis]) for axis, name in enumerate(space.names)}

    # Along a flat direction, one parameter's interval ends only because another has reached a bound.
    flat = []
    for direction in flat_directions(fit, cut):
        open_ended = tuple(name for name in direction.changes if None in (profiles[name].low, profiles[name].high))
        if not open_ended:
            continue
        flat.append(direction)
        for name in direction.changes.keys() - set(open_ended):
            own_ends = ends[space.names.index(name)]
            if any(_on_bound(region, end, space.names.index(other)) for end in own_ends for other in open_ended):
                profiles[name] = replace(profiles[name], limited_by=open_ended)
    loose = {name: axis for axis, name in enumerate(space.names) if not profiles[name].determined}

    quantities: dict[str, Quantity] = dict(derived)
    if standard is not None and region.has_quantity:
        profiles[REPRODUCTION_NUMBER] = _of_quantity(region, standard, ends[size], loose)
        if fit.problem.model.about.controls:
            quantities = {BASIC_REPRODUCTION_NUMBER: standard.without_controls(), **derived}
    for name, quantity in quantities.items():
        own = Region(fit.objective, region.points[:, :size], fit.loss, cut, quantity, effort)
        if own.has_quantity:
            profiles[name] = _of_quantity(own, quantity, own.explore([size])[size], loose)
        elif name != BASIC_REPRODUCTION_NUMBER:
            raise ComputationError(f"The quantity '{name}' has no finite gradient at the estimates.")
    return Profiles(fit, level, cut, profiles, region=region.points[:, :size], flat_directions=tuple(flat))


def _of_free(fit: Fit, region: Region, axis: int, ends: tuple[End, End]) -> Profile:
    space = fit.objective.space
    name, prior = space.names[axis], space.priors[axis]

    def value(along: Array) -> np.ndarray:
        return np.asarray(space.values(np.multiply.outer(along, np.ones(region.size)))[name])

    found = _along(region, axis, ends, value)
    if prior is None:
        return found
    rises = prior.penalty(value(np.array([end.position for end in ends]))) - prior.penalty(fit.estimates[name])
    return replace(found, prior_share=float(np.mean(rises) / region.cut))


def _of_quantity(region: Region, quantity: Quantity, ends: tuple[End, End], loose: Mapping[str, int]) -> Profile:
    """`loose` gives the axis of each free number that is not determined."""
    limited_by = [
        name
        for name, axis in sorted(loose.items())
        if any(_on_bound(region, end, axis) and region.leans_on(end, axis) for end in ends)
    ]
    return replace(_along(region, region.size, ends, quantity.value), limited_by=tuple(limited_by))


def _on_bound(region: Region, end: End, axis: int) -> bool:
    return not 1e-6 < region.points[end.inner, axis] < 1 - 1e-6


def _along(region: Region, axis: int, ends: tuple[End, End], value: Callable[[Array], np.ndarray]) -> Profile:
    """`value` turns positions on the axis into the number itself."""
    low, high = (None if end.open else float(value(np.asarray(end.position))) for end in ends)
    positions, rises = region.curves[axis]
    return Profile(
        estimate=float(value(region.points[0, axis])),
        low=low,
        high=high,
        values=value(positions),
        rises=rises,
        unfinished=any(end.unfinished for end in ends),
    )
