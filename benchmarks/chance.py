"""`python -m benchmarks.chance`: do a stochastic fit's intervals, forecasts and chances of freedom mean what they say?

Each outbreak comes from `outbreaks.py`. Ten years of its monthly counts are fitted, and the next year is forecast.
"""

import argparse
import json
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import stats

import rabiesjax as rj
from benchmarks.outbreaks import District, outbreak
from rabiesjax.forecasting.fitted import Fitted
from rabiesjax.forecasting.forecaster import Forecaster
from rabiesjax.forecasting.scores import central_band
from rabiesjax.inference.mcmc.differential_evolution import parameter_draws
from rabiesjax.inference.optimize.search import Tasks, search
from rabiesjax.inference.profile.profiles import likelihood_cut

SETTINGS = {
    "endemic": District(),
    "10% reported": District(reporting=0.1),
    "dying out": District(imports=1.0, last_immune=0.3, reporting=0.3),
}
VARIED = "varied"
"""Districts whose imports and immunity differ. Only among such can a probability be expected to be calibrated."""
_AHEAD = 12
_STARTS = 4
_FREE = {"R0": (0.5, 3), "saturation": (1e-5, 0.1), "imports": (0.01, 200), "initial_cases": (0.1, 2000)}


class Trial(NamedTuple):
    setting: str
    dynamics: str
    holds_r0: bool
    inside: int
    """How many of the coming counts lay in their bands."""
    probability_free: float | None
    is_free: bool


def _problem(district: District, counts: np.ndarray, dynamics: str) -> rj.Problem:
    columns = {"cases": counts, "immune": district.immune(district.months)}
    likelihood = "binomial" if dynamics == "stochastic" else "negative_binomial"
    return rj.Problem(
        rj.models.canine.replace(dogs=district.dogs),
        rj.CaseTable.from_arrays(2010 + np.arange(district.months) / 12, columns, "month"),
        observe={"cases": {"flow": "dog_onset", "likelihood": likelihood, "reporting": district.reporting}},
        free=_FREE,
        vary={"immune": {"column": "immune"}},
        dynamics=dynamics,
    )


def _holds(fit: rj.Fit, r0: float) -> bool:
    """An interval holds a value if the best loss with that value is within the cut. This spares finding its ends."""
    space = fit.objective.space
    held = np.array(space.names) == "R0"
    at = space.point(fit.estimates | {"R0": r0})
    tasks = Tasks.free(np.where(held, at, np.vstack([fit.found.point[0], fit.origins[:2]])))
    tasks = tasks._replace(lower=np.where(held, at, tasks.lower), upper=np.where(held, at, tasks.upper))
    best = search(fit.objective, tasks, fit.problem.reproduction, tolerance=1e-5).loss.min()
    return bool(best - fit.loss <= likelihood_cut(fit.problem, 0.95))


def trial(setting: str, dynamics: str, seed: int) -> Trial:
    random = np.random.default_rng([seed, [*SETTINGS, VARIED].index(setting)])
    district = SETTINGS.get(setting) or District(
        imports=np.exp(random.uniform(np.log(0.01), np.log(30))), last_immune=random.uniform(0.1, 0.45), reporting=0.3
    )
    true = outbreak(district, district.months + _AHEAD, random)
    past, coming = np.split(true.reported, [district.months])
    problem = _problem(district, past, dynamics)
    fit, now = rj.fit(problem, starts=_STARTS, seed=seed), problem.counts_end
    ahead = district.months + np.arange(_AHEAD)
    # As `forecast` does, without its table of silent months.
    forecaster = Forecaster.of(Fitted.of_one_place(problem, parameter_draws(fit)[0]), now + 0.95, seed)
    ensemble = forecaster.filter(now, forecaster.counted_at("cases")[ahead[-1]], {"cases": ahead})
    forecast = ensemble.report_runs("cases")[:, 0]
    free = None if ensemble.free is None else float(ensemble.free_everywhere()[0])
    low, high = central_band(forecast)
    return Trial(
        setting=setting,
        dynamics=dynamics,
        holds_r0=_holds(fit, district.r0),
        inside=int(np.sum((low <= coming) & (coming <= high))),
        probability_free=free,
        is_free=bool(true.infected[district.months - 1] == 0),
    )


def _print_coverage(trials: list[Trial]) -> bool:
    print(
        "| Setting | Dynamics | Outbreaks | Intervals that hold R0 | Counts inside the bands |\n|---|---|---|---|---|"
    )
    met = True
    for setting, dynamics in dict.fromkeys(one[:2] for one in trials):
        own = [one for one in trials if one[:2] == (setting, dynamics)]
        r0, bands = np.mean([one.holds_r0 for one in own]), np.mean([one.inside for one in own]) / _AHEAD
        print(f"| {setting} | {dynamics} | {len(own)} | {r0:.1%} | {bands:.1%} |")
        met &= dynamics != "stochastic" or (0.92 <= r0 <= 0.99 and bands >= 0.92)
    return met


def _print_freedom(trials: list[Trial], title: str) -> bool:
    print(f"\n{title}\n\n| Chance given | Districts | Mean given | Were free |\n|---|---|---|---|")
    given, free = np.array([one[4:] for one in trials if one.probability_free is not None], dtype=float).T
    edges, met = [0, 0.1, 0.4, 0.7, 0.85, 0.95, 1], True
    bins = np.digitize(given, edges[1:-1])
    for i in np.unique(bins):
        mean, own = given[bins == i].mean(), free[bins == i]
        print(f"| {edges[i]:.0%} to {edges[i + 1]:.0%} | {len(own)} | {mean:.1%} | {own.mean():.1%} |")
        met &= stats.binomtest(int(own.sum()), len(own), mean).pvalue > 0.005
    return met


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=200)
    parser.add_argument("--keep", type=Path, help="a file of finished trials, so that a stopped study can go on")
    options = parser.parse_args()
    rj.use_cache()
    kept = options.keep.read_text().splitlines() if options.keep and options.keep.exists() else []
    trials = [Trial(*json.loads(line)) for line in kept]
    wanted = [
        (setting, dynamics, seed)
        for seed in range(options.sets)
        for setting in SETTINGS
        for dynamics in ("stochastic", "deterministic")
    ]
    wanted += [(VARIED, "stochastic", seed) for seed in range(options.sets)]
    for arguments in wanted[len(trials) :]:
        trials.append(trial(*arguments))
        if options.keep:
            with options.keep.open("a") as file:
                print(json.dumps(trials[-1]), file=file)
    fixed, varied = ([one for one in trials if (one.setting == VARIED) == is_varied] for is_varied in (False, True))
    met = [_print_coverage(fixed), _print_freedom(varied, "Varied districts")]
    _print_freedom(fixed, "The three settings")
    raise SystemExit(0 if all(met) else "The stochastic fit is not calibrated.")


if __name__ == "__main__":
    main()
