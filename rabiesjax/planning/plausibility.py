"""Holding a plan against the record of its own counts, and against what the field has seen anywhere.

The thresholds are judgements, which trade missed faults against sound plans that are refused a headline.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from rabiesjax.base.conventions import TAILS
from rabiesjax.base.notices import Notice
from rabiesjax.base.wording import counted, interval, number
from rabiesjax.forecasting.origins import ended_by
from rabiesjax.planning.accounts import Accounts
from rabiesjax.planning.basis import Basis
from rabiesjax.planning.runs import Runs
from rabiesjax.planning.situation import recent_counts
from rabiesjax.problem.caveats import next_remedy
from rabiesjax.problem.field import beyond_the_field
from rabiesjax.problem.observe import Points
from rabiesjax.problem.places.places import Places

_UNLIKE_FACTOR, _FAR_FACTOR, _FEW_REPORTS = 2, 3, 10
"""A baseline is unlike the last year, or far from the whole record, by these factors and so many reports besides."""


def against_the_record(basis: Basis, places: Places, baseline: Accounts, runs: Runs) -> Iterator[Notice]:
    """Where the first year of doing nothing new is far from the counts."""
    follows_directly = runs.setting.start - runs.ensemble.time <= runs.setting.year
    remedy = f"Unless you expect such a change, its gains and costs are as far out. {next_remedy(places.template)}"
    if basis.changes:
        remedy = "Check that the changes under [baseline] are what you expect."
    elif not follows_directly:
        remedy = "Add newer counts, or start the plan when these end."
    for series, counts in recent_counts(places, runs.ensemble).items():
        if (reports := _first_year_of_reports(places, series, baseline, runs)) is None:
            continue
        expected, (low, high), seen = float(reports.mean()), np.quantile(reports, TAILS), counts["yearly"]
        rates = _yearly_rates(places.totals[series], runs.ensemble.time, runs.setting.year)
        too_many = _exceeds(low, rates.max(), _FAR_FACTOR)
        too_few = follows_directly and _exceeds(rates.min(), high, _FAR_FACTOR)  # In time, a fall may well go that far.
        opening = f"With nothing new, the plan expects {number(expected, 2)} reports of {series} in its first year"
        if (too_many or too_few) and not basis.changes:
            text = f"{opening}, and the record runs from {interval(rates.min(), rates.max(), 2)} a year. {remedy}"
            yield Notice("baseline_far_from_record", text, series=series, expected=expected, recent=seen)
        elif _exceeds(max(expected, seen), min(expected, seen), _UNLIKE_FACTOR) and not low <= seen <= high:
            text = f"{opening}, against {number(seen, 2)} in the last year of counts. {remedy}"
            if lacking := counts.get("places_lacking"):
                text += f" The last year lacks the reports of {counted(lacking, 'place')}, which the plan includes."
            yield Notice("baseline_unlike_counts", text, series=series, expected=expected, recent=seen)


def _exceeds(larger: float, smaller: float, factor: float) -> bool:
    return bool(larger > factor * smaller + _FEW_REPORTS)


def _first_year_of_reports(places: Places, name: str, baseline: Accounts, runs: Runs) -> np.ndarray | None:
    """In each run, since a draw with more cases has a lower share reported. None if no outcome is this series."""
    series = places.template.engine.measurement.series[list(places.template.observe).index(name)]
    outcome = next((each for each in baseline.yearly if tuple(runs.setting.flows[each]) == series.sources), None)
    if outcome is None:
        return None
    if outcome == "rabid_dogs" and places.are_many:  # The ledger has used each place's own share.
        return baseline.reported[:, 0]
    by_draw = baseline.yearly[outcome][:, 0].reshape(len(runs.ensemble), -1)
    shares = np.broadcast_to(series.share(runs.ensemble.draws), (len(by_draw), len(places.names)))
    return (by_draw * shares.mean(axis=1, keepdims=True)).ravel()


def _yearly_rates(points: Points, now: float, year: float) -> np.ndarray:
    """The reports a year in each year of the record, and in its last quarter, which shows a fresh change."""
    known = points.present & ended_by(points.ends, now)
    counts, spans = points.values[known], ((points.ends - points.starts) * points.complete)[known] / year
    ages = (now - (points.starts + points.ends)[known] / 2) / year
    stretches = [np.floor(ages) == age for age in np.unique(np.floor(ages))]
    stretches.append(ages <= max(0.25, ages.min()))
    return np.array([counts[rows].sum() / spans[rows].sum() for rows in stretches])


def against_the_field(accounts: Mapping[str, Accounts], dogs: float, could_be_bounded: bool) -> Iterator[Notice]:
    """Where some scenario has more of its dogs become rabid than the field has seen."""
    if not dogs:  # The model counts cases without following the dogs.
        return
    shares = {name: float(each.yearly["rabid_dogs"].mean()) / dogs for name, each in accounts.items()}
    worst = max(shares, key=shares.__getitem__)
    remedy = "Check the number of dogs and the share reported."
    if could_be_bounded:
        remedy += " Bound it with `endemic_share` in place of `saturation`, as `init` does."
    yield from beyond_the_field(shares[worst], f"Under '{worst}'", remedy, scenario=worst)
