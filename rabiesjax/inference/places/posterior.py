"""`PlacesPosterior`: the draws of `sample` for many places, with their warnings and their export."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rabiesjax.base.errors import check_name
from rabiesjax.base.notices import Notice
from rabiesjax.base.wording import listed
from rabiesjax.cases.read.messages import first_few
from rabiesjax.inference.mcmc.arviz_export import Likelihood, to_arviz
from rabiesjax.inference.mcmc.draws import Chains
from rabiesjax.inference.mcmc.posterior_checks import (
    direction,
    pressed_bounds,
    pressed_sides,
    range_warnings,
    sampler_warnings,
)
from rabiesjax.inference.places.search import PlacesFit
from rabiesjax.problem.places.caveats import place_caveats
from rabiesjax.problem.places.density import CubePoints
from rabiesjax.problem.places.vectors import SPREAD, in_place
from rabiesjax.problem.reproduction import REPRODUCTION_NUMBER

_OTHER_SIDE = {"lower": "upper", "upper": "lower"}


@dataclass(frozen=True, eq=False, repr=False)
class PlacesPosterior(Chains):
    """The result of `sample` for many places. Unless `chains_agree`, read `warnings` rather than `summary`.

    Attributes:
        draws: By name, with the shape (chains, draws): each shared number, the typical value and the `NAME_spread` of
            each pooled one, and the `reproduction_number` of all places. One place's own are named as in "R0[Wete]".
        summary: By name, each one's `mean`, `sd`, `median`, 95% interval from `low` to `high`, `r_hat`, and effective
            sample sizes `ess` and `ess_tail`.
        chains_agree: Whether the chains have mixed, so that `summary` can be quoted.
        divergences: How many draws came from a trajectory that broke down.
        sample_stats: The sampler's record of each draw, under ArviZ's names.
        trace: The same record, with each chain's positions. They are vectors for the places' `log_density`.
        fit: The fit from whose optima the chains began.
        cube: The draws with each number scaled from 0 to 1 between its bounds.
        groups: One, with all the chains.
        origins: For each chain, 0 if it began at the fit's optimum, and 1 if at its rival.
        dismissed: Empty, since no chain is run again.
        seed: As given to `sample`.
        warmup: As given to `sample`.
        acceptance: As given to `sample`.
    """

    fit: PlacesFit
    cube: CubePoints = field(kw_only=True)

    @property
    def points(self) -> np.ndarray:
        """The shared values, each scaled from 0 to 1 between its bounds, in the shape (chains, draws, free)."""
        return np.asarray(self.cube.shared)

    @property
    def main_names(self) -> list[str]:
        """The sampled numbers that are no single place's own."""
        spreads = [name + SPREAD for name in self.fit.places.pooled]
        return [name for name in (*self.problem.free, *spreads, REPRODUCTION_NUMBER) if name in self.draws]

    def by_place(self, name: str) -> np.ndarray:
        """Each place's draws of one number.

        Args:
            name: A pooled or a separate number, or "reproduction_number".

        Returns:
            An array with the shape (chains, draws, places).
        """
        places = self.fit.places
        with_number = [REPRODUCTION_NUMBER] * (REPRODUCTION_NUMBER in self.draws)
        check_name(name, [*places.pooled, *places.separate, *with_number], "number that differs between the places")
        return np.stack([self.draws[in_place(name, place)] for place in places.names], axis=-1)

    @functools.cached_property
    def warnings(self) -> tuple[str, ...]:
        """Sentences on what the chains may have missed, and on what comes from priors or bounds. Each has a `code`."""
        return (*self.chain_warnings, *place_caveats(self.fit.places))

    @functools.cached_property
    def chain_warnings(self) -> tuple[Notice, ...]:
        """Those of the `warnings` that concern the draws, and not the counts or the recipe."""
        return (*sampler_warnings(self), *range_warnings(self), *self._bound_warnings())

    @functools.cached_property
    def pressed(self) -> dict[str, list[str]]:
        """The sampled numbers whose posterior has not died away at a bound: "lower", "upper" or both."""
        places, pressed = self.fit.places, pressed_bounds(self)
        for name in (*places.pooled, *places.separate):
            axis = list(self.problem.free).index(name)
            for index, place in enumerate(places.names):
                sides = pressed_sides(np.asarray(self.cube.points[:, :, index, axis]))
                if name in self.problem.noise_names:  # A dispersion may be as low as it likes.
                    sides.discard("lower")
                if sides:
                    pressed[in_place(name, place)] = sorted(sides)
        return pressed

    def limits(self, place: str | None = None) -> dict[str, set[str]]:
        """The numbers whose bounds hold a reproduction number back.

        Args:
            place: Whose reproduction number. By default it is that of all places together.

        Returns:
            For each such number, the ends of the interval that it sets: "lower", "upper" or both.
        """
        name, candidates = REPRODUCTION_NUMBER, list(self.pressed)
        if place is not None:
            own = {*self.problem.free, *(in_place(free, place) for free in self.problem.free)}
            name, candidates = in_place(name, place), [pressed for pressed in candidates if pressed in own]
        limits = {}
        for pressed in candidates if name in self.draws else ():
            if sign := direction(self.draws[pressed], self.draws[name]):
                limits[pressed] = {side if sign > 0 else _OTHER_SIDE[side] for side in self.pressed[pressed]}
        return limits

    def _bound_warnings(self) -> Iterator[Notice]:
        places = self.fit.places
        for name in (*places.pooled, *places.separate):
            if where := [place for place in places.names if in_place(name, place) in self.pressed]:
                text = (
                    f"In {first_few(where)}, the draws of {name} pile against a bound, so that bound shapes the "
                    "result. Widen it if values beyond it make sense, or give a prior."
                )
                yield Notice("on_bound", text, name=name, places=where)
        if limits := list(self.limits()):
            text = f"The range of the reproduction number depends on the search bounds of {listed(limits)}."
            yield Notice("range_set_by_bounds", text, name=REPRODUCTION_NUMBER, limited_by=limits)

    def to_arviz(self, thin: int = 1) -> Any:
        """The draws, the sampler's record, the counts, each count's log-likelihood and predictive draws, for ArviZ.

        The places' own values of a number are one variable there, `NAME_by_place`, with the dimension `place`.

        Args:
            thin: One draw in so many is kept.

        Returns:
            An `InferenceData` with ArviZ 0.23, and a `DataTree` with 1.x.

        Raises:
            InputError: If ArviZ is not installed.
        """
        places = self.fit.places
        likelihood = Likelihood(places, places.engines(refinement=self.fit.refinement), self.seed)
        return to_arviz(self.draws, self.sample_stats, self.weights, likelihood, thin)
