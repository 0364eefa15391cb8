"""`Forecaster`: a fit's counts on periods that go on beyond them, ready for its engine to filter.

A forecast is a filter that runs on through periods without a count. Forecasts, backtests, plans and a fit's own
outlook all get their `Ensemble` here, so they cannot disagree.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rabiesjax.base.conventions import TIME_TOLERANCE
from rabiesjax.base.notices import Notice
from rabiesjax.dynamics.network import spreading_states
from rabiesjax.engines.base import Engine
from rabiesjax.engines.ensemble import Ensemble, Window
from rabiesjax.engines.process import Process
from rabiesjax.forecasting.fitted import Fitted
from rabiesjax.forecasting.origins import ended_by, known_at
from rabiesjax.forecasting.padding import with_room
from rabiesjax.inference.particles.likelihood import no_particle_gives, period_labels
from rabiesjax.inference.prediction import extended_points
from rabiesjax.problem.caveats import next_remedy
from rabiesjax.problem.dated import label_at
from rabiesjax.problem.grid import measurement_of
from rabiesjax.problem.observe import Observe, Points
from rabiesjax.problem.problem import Problem

ALL_CASES = ""
"""The name of the series that is added, with no counts, where none counts all the cases."""
_FEWEST_EXPLAINING = 10 / 128
"""For each draw, how many particles must explain a count: ten among the usual 128 draws."""
_MOST_LOST = 0.1
"""The share of the weighted draws and places that may have lost some count. Their states are too quiet."""
_FEWEST_EFFECTIVE_DRAWS = 5
"""If newer counts leave the draws worth fewer than this, reweighing them can no longer stand in for a refit."""


@dataclass(frozen=True, eq=False)
class Forecaster:
    """The series of a fit, with an engine for each place.

    Attributes:
        observe: What each series counts. One for all cases is added if the fit has none.
        points: For each place, each series' periods and counts.
        engines: Their periods may go on beyond `points`.
    """

    fitted: Fitted
    observe: Mapping[str, Observe]
    points: Sequence[Mapping[str, Points]]
    engines: Sequence[Engine]
    seed: int

    @classmethod
    def of(cls, fitted: Fitted, until: float, seed: int, processes: Sequence[Process] | None = None) -> "Forecaster":
        """With periods that start up to the time `until`, if that is later. `processes` stand in for the fit's own."""
        places = fitted.latest
        points = [extended_points(problem, until) for problem in places.problems]
        # One place's programs are worth sharing between the fit, its forecasts and its plans. Many places spend their
        # time running, not compiling.
        padded = places.template.traits.costly and not places.are_many
        return cls._on(fitted, points, seed, processes or places.processes, padded)

    @classmethod
    def at_origin(cls, fitted: Fitted, problems: Sequence[Problem], origin: float, seed: int) -> "Forecaster":
        """With all the periods of these problems, and only the counts that were known at the time `origin`."""
        points = [{name: known_at(series, origin) for name, series in each.points.items()} for each in problems]
        return cls._on(fitted, points, seed, fitted.latest.processes, padded=False)

    @classmethod
    def _on(
        cls, fitted: Fitted, points: list[dict[str, Points]], seed: int, processes: Sequence[Process], padded: bool
    ) -> "Forecaster":
        template = fitted.latest.template
        observe, flows = dict(template.observe), _case_flows(template)
        if flows and _series_of(flows, observe) is None:
            observe[ALL_CASES] = Observe(flow=flows)
            longest = max(points[0].values(), key=lambda series: len(series.starts))
            points = [place | {ALL_CASES: longest._replace(values=longest.values * np.nan)} for place in points]
        engines = []
        for engine, place, process in zip(
            fitted.latest.engines(refinement=fitted.refinement), points, processes, strict=True
        ):
            if padded:
                place, process = with_room(template, place, process, fitted.places.counts_end)
            engines.append(engine.with_process(process).with_measurement(measurement_of(observe, place)))
        return cls(fitted, observe, points, engines, seed)

    @property
    def problem(self) -> Problem:
        """That of the first place, for what all have in common."""
        return self.fitted.latest.template

    @property
    def all_cases(self) -> str | None:
        """The series whose true numbers are all the cases that can pass rabies on."""
        return _series_of(_case_flows(self.problem), self.observe)

    def periods(self, series: str) -> Points:
        return self.points[0][series]

    def counts(self, series: str) -> np.ndarray:
        """With the shape (places, periods)."""
        return np.array([place[series].values for place in self.points])

    def counted_at(self, series: str) -> np.ndarray:
        """When each period's count is known: at its end for a flow, and at its start for a state."""
        return self.periods(series).ends if self.observe[series].flow else self.periods(series).starts

    def counted_between(self, series: str, after: float, until: float = np.inf) -> np.ndarray:
        """The periods whose counts come in after the one time, and by the other."""
        times = self.counted_at(series)
        return np.flatnonzero(~ended_by(times, after) & ended_by(times, until))

    def unseen(self, series: str) -> np.ndarray:
        """Whether each place's and period's count is one that the fit did not have."""
        is_known = ~np.isnan(self.counts(series))
        return is_known & ~self._was_fitted(series, is_known.shape[1])

    def _was_fitted(self, series: str, periods: int) -> np.ndarray:
        """For each place, and so many periods."""
        was_fitted = np.zeros((len(self.points), periods), bool)
        if series != ALL_CASES:
            present = ~np.isnan(self.fitted.places.counts(series))[:, :periods]
            was_fitted[:, : present.shape[1]] = present
        return was_fitted

    def last_case(self, until: float) -> float:
        """When the last case up to `until` had been reported, in any place; or 0."""
        times = [
            self.counted_at(series)[(self.counts(series) > 0).any(axis=0)]
            for series in self.problem.of_rabies or self.observe
        ]
        with_cases = np.concatenate(times)
        return float(with_cases[ended_by(with_cases, until)].max(initial=0))

    def with_silence_after(self, time: float) -> "Forecaster":
        """With a zero for every later count that would show rabies, in every place."""
        engines = []
        for engine in self.engines:
            measurement, all_series = engine.measurement, []
            for name, series, closing in zip(self.observe, measurement.series, measurement.closing(), strict=True):
                is_later = measurement.grid[closing] > time * (1 + TIME_TOLERANCE)
                # A missing count is held as a zero already.
                all_series.append(replace(series, present=series.present | is_later & (name in self.problem.of_rabies)))
            engines.append(engine.with_measurement(replace(measurement, series=tuple(all_series))))
        return replace(self, engines=engines)

    def filter(
        self,
        now: float,
        end: float,
        kept: Mapping[str, np.ndarray],
        *,
        with_states: bool = False,
        detection: float = 1.0,
        particles: int | None = None,
        earlier: Ensemble | None = None,
    ) -> Ensemble:
        """The ensemble at the time `now`, with predictions of the `kept` periods, which end by `end`.

        See `Window` and `Engine.filter` for the options.
        """
        kept = {series: kept.get(series, np.zeros(0, int)) for series in self.observe}
        fitted, unseen = self._all_seen_until(now, kept), []
        for index, series in enumerate(self.observe):
            # The engines' own counts, which may have gained a silence.
            present = np.array([engine.measurement.series[index].present for engine in self.engines])
            unseen.append(present & ~self._was_fitted(series, present.shape[1]))
        window = Window(
            fitted=fitted,
            now=now,
            end=end,
            kept=kept,
            unseen=unseen,
            seed=self.seed,
            with_states=with_states,
            last_case=self.last_case(now),
            last_fitted_case=self.last_case(fitted),
            detection=detection,
            exact_draws=self.fitted.exact,
            particles=particles,
        )
        return self.engines[0].filter(self.engines, self.fitted.draws, window, earlier)

    def _all_seen_until(self, now: float, kept: Mapping[str, np.ndarray]) -> float:
        """The last time, up to `now`, that comes before every newer count and every kept period."""
        first_new = np.inf
        for series, periods in kept.items():
            counted_at = self.counted_at(series)
            first_new = np.r_[counted_at[periods], counted_at[self.unseen(series).any(axis=0)]].min(initial=first_new)
        grid = np.asarray(self.engines[0].measurement.grid)
        is_earlier = ended_by(grid, min(now, self.fitted.places.counts_end)) & ~ended_by(first_new, grid)
        return float(grid[is_earlier].max(initial=0))

    def warnings(self, ensemble: Ensemble) -> list[Notice]:
        """Where the runs could not follow the counts."""
        if collapses := list(self._collapses(ensemble)):
            return collapses
        has_newer_counts = any(self.unseen(series).any() for series in self.observe)
        if has_newer_counts and ensemble.effective_draws < _FEWEST_EFFECTIVE_DRAWS:
            text = (
                "The newer counts suit few of the fit's draws, so its parameters are out of date. Fit again with them."
            )
            return [Notice("refit_needed", text)]
        return []

    def _collapses(self, ensemble: Ensemble) -> Iterator[Notice]:
        if ensemble.collapse is None:
            return
        starts = np.concatenate([self.periods(series).starts for series in self.observe])
        by_series = [
            explaining[:, :, : len(self.periods(series).starts)]
            for series, explaining in ensemble.collapse.explaining.items()
        ]
        explaining = np.nansum(np.concatenate(by_series, axis=2), axis=0)  # by place and period, over all draws
        unexplained = explaining < _FEWEST_EXPLAINING * len(ensemble)
        share_lost = float(ensemble.weights() @ ensemble.collapse.lost.mean(axis=1))
        if not unexplained.any() and share_lost < _MOST_LOST:
            return
        places = self.fitted.latest
        impossible = [
            f"{period} in {place}" if places.are_many else period
            for place, by_period in zip(places.names, explaining, strict=True)
            for period in period_labels(self.problem, starts[by_period == 0])
        ]
        last = label_at(self.problem.clock, starts[unexplained.any(axis=0)].max()) if unexplained.any() else None
        what = (
            f"Almost no run could explain the count of {last}" if last else f"{share_lost:.0%} of the runs lost a count"
        )
        text = (
            f"{what}, so the state from which this carries on may be far out, and the chances of freedom too high. "
            + ("Fit again with all the counts." if self.fitted.updated else next_remedy(self.problem))
        )
        if impossible:
            text += f" {no_particle_gives(impossible)}"
        counts = int(unexplained.sum())
        yield Notice("particles_collapsed", text, counts=counts, last=last, share=share_lost, impossible=impossible)


def _case_flows(problem: Problem) -> tuple[str, ...]:
    """The flows by which an animal becomes able to pass rabies on."""
    links = problem.model.links
    spreading = spreading_states(problem.model) if links else []
    return tuple(link.name for link in links if link.target in spreading and link.source not in spreading)


def _series_of(flows: tuple[str, ...], observe: Mapping[str, Observe]) -> str | None:
    """The series that counts just these flows, if one does."""
    for name, entry in observe.items():
        if flows and set(entry.flow or ()) == set(flows) and entry.function is None:
            return name
    return None
