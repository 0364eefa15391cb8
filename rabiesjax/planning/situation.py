"""Where the counts left off, and what only process noise can give: the probabilities of freedom and of a return.

Each probability is the share of a scenario's runs in which the thing holds, with imports going on. A run is *free*
when no infected animal is left. Local spread has *ended* when none is left that was infected here, and has *returned*
if some later year has an outbreak's number of local infections. Only runs that end with a year to spare can return.
"""

from collections.abc import Mapping

import numpy as np
import scipy

from rabiesjax.base.conventions import TAILS, TIME_TOLERANCE
from rabiesjax.engines.ensemble import Draws, Ensemble
from rabiesjax.forecasting.freedom import silence_before
from rabiesjax.forecasting.origins import ended_by
from rabiesjax.formats.schemas.plans import Driver, SavedRecentCounts, Situation
from rabiesjax.planning.accounts import Accounts
from rabiesjax.planning.runs import Runs
from rabiesjax.problem.places.places import Places

_FEWEST_ENDED = 20
"""The runs in which local spread must have ended, for a risk of its return to be given."""
_LEAST_CORRELATION, _MOST_DRIVERS = 0.3, 3
"""Among 128 draws, a rank correlation of 0.3 is over three standard errors."""


def situation(
    places: Places, filtered: Ensemble, runs: Runs, baseline: Accounts, outbreak: int, knows_detection: bool
) -> Situation:
    """`filtered` is the ensemble before it was resampled, which knows the probabilities more precisely."""
    setting = runs.setting
    # The filter gives no probabilities for a model without infected states, which has nobody to be infected.
    free, no_local = (1.0, 1.0) if filtered.free is None else filtered.free_everywhere()
    return Situation(
        time=setting.label(filtered.time),
        probability_free=free,
        probability_no_local=no_local,
        silent_months=12 * silence_before(places.template, places.totals, filtered.time) / setting.year,
        detection=runs.detection.mean() if knows_detection else None,
        recent=recent_counts(places, runs.ensemble),
        outbreak=outbreak,
        vials_per_course=setting.costs.vials,
        drivers=_drivers(runs.ensemble.draws, baseline, places),
    )


def recent_counts(places: Places, ensemble: Ensemble) -> dict[str, SavedRecentCounts]:
    """Each flow's reports in the last year, in all places, to set the baseline against."""
    problem, recent = places.template, {}
    for (name, points), series in zip(places.totals.items(), problem.engine.measurement.series, strict=True):
        began_in_last_year = points.starts >= ensemble.time - problem.clock.year * (1 + TIME_TOLERANCE)
        in_last_year = points.present & began_in_last_year & ended_by(points.ends, ensemble.time)
        if series.is_flow and series.function is None and in_last_year.any():
            years = np.sum(((points.ends - points.starts) * points.complete)[in_last_year]) / problem.clock.year
            recent[name] = SavedRecentCounts(
                flows=list(series.sources),
                years=years,
                yearly=points.values[in_last_year].sum() / years,
                reporting=float(np.mean(series.share(ensemble.draws))),
                places_lacking=int(np.isnan(places.counts(name)[:, in_last_year]).all(axis=1).sum()),
            )
    return recent


def _drivers(draws: Draws, baseline: Accounts, places: Places) -> list[Driver]:
    """The uncertain numbers on which the baseline's cases rest most, by Spearman's correlation over the draws.

    Many places have too few draws to tell.
    """
    if places.are_many:
        return []
    drivers = []
    for name, values in draws.items():
        cases = baseline.total("rabid_dogs").reshape(len(values), -1).mean(axis=1)
        if name in places.template.noise_names or not np.ptp(values) or not np.ptp(cases):
            continue
        correlation = scipy.stats.spearmanr(values[:, 0], cases).statistic
        if abs(correlation) > _LEAST_CORRELATION:
            low, high = np.quantile(values, TAILS)
            drivers.append(Driver(name=name, correlation=correlation, low=low, high=high))
    return sorted(drivers, key=lambda driver: -abs(driver["correlation"]))[:_MOST_DRIVERS]


def probabilities(accounts: Accounts, baseline: Accounts, runs: Runs, outbreak: int) -> Mapping[str, object]:
    """The keys that process noise adds to a scenario. A return is `outbreak` local infections in a year."""
    assert accounts.ended is not None and accounts.largest_return is not None, "the runs have process noise"
    differences = {outcome: baseline.total(outcome) - accounts.total(outcome) for outcome in accounts.yearly}
    differences["net_cost"] = np.sum([accounts.costs[kind] - baseline.costs[kind] for kind in accounts.costs], axis=0)
    returned = accounts.largest_return[accounts.ended] >= outbreak
    has_deaths = "human_deaths" in accounts.yearly
    return {
        "simulation_error": {key: runs.simulation_error(values) for key, values in differences.items()},
        "probability_no_deaths": (accounts.yearly["human_deaths"] == 0).mean(axis=0) if has_deaths else None,
        "probability_no_deaths_from": accounts.no_deaths_from().mean(axis=0) if has_deaths else None,
        **{f"probability_{flag}": holds.mean(axis=0) for flag, holds in accounts.at_year_end.items()},
        "probability_ended": accounts.ended.mean(),
        "risk_of_return": returned.mean() if len(returned) >= _FEWEST_ENDED else None,
        "reported": accounts.reported.mean(axis=0),
    }
