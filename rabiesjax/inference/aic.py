"""Ranking fits of the same counts by Akaike's information criterion.

With L the greatest likelihood, k free numbers and n counts:

    AIC = 2 k - 2 log L        AICc = AIC + 2 k (k + 1) / (n - k - 1)

AICc (Hurvich and Tsai 1989) is used wherever every fit has enough counts for it. A fit's Akaike weight is
exp(-difference / 2), where the difference is from the lowest criterion, scaled so that the weights add up to 1.

Only like is compared with like. All fits must have the same counts, and probabilities are never set against densities.
L is the greatest value of the likelihood that the search climbed. Where a particle filter found that approximation
faulty and corrected the estimates, the fit shows a noisy likelihood at its posterior medians. That is no maximum, and
no match for the others, so the search's own is used here.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from rabiesjax.base.errors import InputError, check_name
from rabiesjax.base.notices import Notice
from rabiesjax.base.refusals import Refused
from rabiesjax.base.wording import listed
from rabiesjax.engines.likelihoods import LIKELIHOODS
from rabiesjax.formats.migrations import searched_likelihood
from rabiesjax.inference.optimize.multistart import Fit, fit
from rabiesjax.problem.labels import series_frame
from rabiesjax.problem.places.places import Places
from rabiesjax.problem.problem import Problem
from rabiesjax.runtime.batching import Progress

_SAME_LOSS = 1e-4
"""A search that ends within this of the best loss has found the same optimum."""


class _Series(NamedTuple):
    """The counts that are present. Series are matched by these, whatever they are called."""

    values: tuple[float, ...]
    discrete: bool
    times: tuple[float, ...]


@dataclass(frozen=True)
class _Candidate:
    """One fit, or a problem that is still to be fitted."""

    series: list[_Series]
    free: int
    priors: list[str]
    negative_log_likelihood: float = math.nan
    converged: bool = True
    not_identified: tuple[str, ...] = ()
    corrected: bool = False
    """Whether the particle filter found fault with the likelihood that is ranked."""


def compare_content(
    works: Mapping[str, Problem | Fit | Mapping[str, Any]], starts: int, seed: int, progress: Progress | None = None
) -> dict[str, object]:
    """Each work is a problem, which is fitted here, a fit, or the document of one."""
    if len(works) < 2:
        raise InputError("Give at least two recipes or saved fits to compare.")
    candidates = {name: _candidate(name, work) for name, work in works.items()}
    warnings = _check_alike(candidates)  # Before any time is spent on fitting.
    for i, (name, work) in enumerate(works.items()):
        if isinstance(work, Problem):
            candidates[name] = _candidate(name, fit(work, starts, seed))
        if progress:
            progress(i + 1, len(works))
    count = sum(len(series.values) for series in next(iter(candidates.values())).series)
    rows = [_row(name, candidate, count) for name, candidate in candidates.items()]
    has_aicc = all(row["aicc"] is not None for row in rows)
    for criterion in ("aic", "aicc") if has_aicc else ("aic",):
        rises = np.array([row[criterion] for row in rows]) - min(row[criterion] for row in rows)
        for row, rise, weight in zip(rows, rises, special.softmax(-rises / 2), strict=True):
            row |= {f"{criterion}_difference": rise, f"{criterion}_weight": weight}
    criterion = "aicc" if has_aicc else "aic"
    rows.sort(key=lambda row: row[criterion])
    if not has_aicc:
        text = f"{count} counts are too few for AICc with so many free numbers. Plain AIC favours large models."
        warnings.append(Notice("too_few_for_aicc", text, counts=count))
    elif min(rows, key=lambda row: row["aic"]) is not rows[0]:
        text = "AIC and AICc put different fits first. With so few counts, go by AICc."
        warnings.append(Notice("criteria_disagree", text))
    content = {"criterion": criterion, "best": rows[0]["name"], "counts": count, "fits": rows}
    return content | {"warnings": warnings + _caveats(candidates)}


def _row(name: str, candidate: _Candidate, count: int) -> dict[str, Any]:
    aic, spare = 2 * (candidate.negative_log_likelihood + candidate.free), count - candidate.free - 1
    return {
        "name": name,
        "negative_log_likelihood": candidate.negative_log_likelihood,
        "free": candidate.free,
        "priors": candidate.priors,
        "aic": aic,
        "aicc": aic + 2 * candidate.free * (candidate.free + 1) / spare if spare > 0 else None,
        **dict.fromkeys(("aic_difference", "aic_weight", "aicc_difference", "aicc_weight")),
    }


def _candidate(name: str, work: object) -> _Candidate:
    if isinstance(work, Fit):
        unfitted = _candidate(name, work.problem)
        return replace(unfitted, negative_log_likelihood=work.negative_log_likelihood, converged=work.converged)
    if isinstance(work, Problem):
        frames = [series_frame(work, series, points) for series, points in work.points.items()]
        joint = [*work.priors, *["log_prior"] * (work.log_prior is not None)]
        return _described(frames, {number: entry.prior for number, entry in work.free.items()}, joint)
    if isinstance(work, Places) or (isinstance(work, Mapping) and "places" in work.get("problem", ())):
        raise Refused.COMPARE_PLACES.error(f"'{name}'")
    if not isinstance(work, Mapping) or work.get("kind") != "fit":
        raise InputError(f"'{name}' is not a recipe, a Problem, a Fit or the saved result of a fit.")
    priors = {number: entry.get("prior") for number, entry in work["parameters"].items()}
    joint = [*work["problem"].get("priors", ()), *["log_prior"] * work["problem"].get("log_prior", False)]
    ends = zip(work["starts"]["loss"], work["starts"]["status"], strict=True)
    converged_losses = [loss for loss, status in ends if status == "converged" and loss is not None]
    return replace(
        _described(list(work["series"].values()), priors, joint),
        negative_log_likelihood=searched_likelihood(work),
        converged=any(loss <= work["loss"] + _SAME_LOSS for loss in converged_losses),
        not_identified=tuple(work["not_identified"]),
        corrected=work.get("particle_check", {}).get("verdict") == "corrected",
    )


def _described(frames: Sequence[Mapping[str, Any]], priors: Mapping[str, object], joint: list[str]) -> _Candidate:
    """`priors` has an entry, perhaps None, for every free number. Least squares estimates one more: its spread."""
    series = []
    for frame in frames:
        if (discrete := frame.get("own_likelihood_counts")) is None:
            check_name(frame["likelihood"], LIKELIHOODS, "likelihood")
            discrete = LIKELIHOODS[frame["likelihood"]].counts
        values, times = np.array(frame["observed"], dtype=float), np.array(frame["times"], dtype=float)
        seen = ~np.isnan(values)
        series.append(_Series(tuple(values[seen]), discrete, tuple(times[seen].round(6))))
    pooled_spread = any(frame["likelihood"] == "least_squares" for frame in frames)
    with_priors = [name for name, prior in priors.items() if prior] + joint
    return _Candidate(sorted(series), len(priors) + pooled_spread, with_priors)


def _check_alike(candidates: Mapping[str, _Candidate]) -> list[Notice]:
    (first, reference), *others = candidates.items()
    warnings = []
    for name, candidate in others:
        differs = {
            part: [getattr(s, part) for s in candidate.series] != [getattr(s, part) for s in reference.series]
            for part in _Series._fields
        }
        if differs["values"]:
            sizes = [sum(len(s.values) for s in each.series) for each in (reference, candidate)]
            how = f"{sizes[0]} against {sizes[1]}" if sizes[0] != sizes[1] else "as many, with other values"
            raise InputError(
                f"'{first}' and '{name}' are fitted to different counts ({how}), so their AICs cannot be compared. "
                "Observe the same series over the same periods in each."
            )
        if differs["discrete"]:
            raise InputError(
                f"Of '{first}' and '{name}', one gives probabilities of counts and the other a normal density, so "
                "their AICs cannot be compared. Use poisson or negative_binomial in both, or in neither."
            )
        if differs["times"]:
            text = f"'{first}' and '{name}' have the same counts at different times. Check how each is read."
            warnings.append(Notice("times_differ", text, fits=[first, name]))
    return warnings


def _caveats(candidates: Mapping[str, _Candidate]) -> list[Notice]:
    warnings = []
    for name, candidate in candidates.items():
        if candidate.priors:
            text = (
                f"'{name}' has a prior on {listed(candidate.priors)}. AIC leaves priors out and counts each such "
                "number as fully free, so it is only a rough guide here."
            )
            warnings.append(Notice("aic_omits_priors", text, fit=name, names=candidate.priors))
        if candidate.corrected:
            text = (
                f"The particle filter corrected '{name}'. It is ranked here by its quick approximation, as the others "
                "are, and that failed on these counts. Go by a backtest instead."
            )
            warnings.append(Notice("aic_of_corrected_fit", text, fit=name))
        if not candidate.converged:
            text = f"The fit of '{name}' did not converge, so its AIC may be too high. Raise --starts."
            warnings.append(Notice("compared_fit_unconverged", text, fit=name))
        if candidate.not_identified:
            text = f"In '{name}' the data do not determine {listed(candidate.not_identified)}; AIC counts them all."
            warnings.append(Notice("aic_counts_undetermined", text, fit=name, names=list(candidate.not_identified)))
    return warnings
