"""A posterior of many places as one document: the keys of a fit of places, and those of the chains."""

from collections.abc import Collection

import numpy as np

from rabiesjax.base.stages import quietly
from rabiesjax.engines.resampling import systematic
from rabiesjax.forecasting.fitted import Fitted
from rabiesjax.inference.mcmc.differential_evolution import DRAWS
from rabiesjax.inference.places.posterior import PlacesPosterior
from rabiesjax.inference.places.reproduction import log_numbers
from rabiesjax.problem.places.vectors import in_place
from rabiesjax.problem.reproduction import REPRODUCTION_NUMBER
from rabiesjax.summaries.places import Ends, Inference, OfPlace, content_of

_NOISY_DRAWS = 32
"""How many draws are handed on to forecasts and plans, where each needs particles in every place."""


def places_sample_content(posterior: PlacesPosterior) -> dict[str, object]:
    random = np.random.default_rng(posterior.seed)
    common = content_of(
        posterior.fit, _fitted(posterior), lambda: _inferred(posterior), posterior.seed, random, quietly
    )
    return common | {
        "posterior": {name: entry._asdict() for name, entry in posterior.summary.items()},
        "chains_agree": posterior.chains_agree,
        "divergences": posterior.divergences,
        "reproduction_limited_by": list(posterior.limits()),
        "warmup": posterior.warmup,
        "acceptance": posterior.acceptance,
        "weights": posterior.weights,
        "draws": posterior.draws,
        "sample_stats": posterior.sample_stats,
    }


def _fitted(posterior: PlacesPosterior) -> Fitted:
    """The best single fit, and then draws that are evenly spaced through the chains."""
    fit, points = posterior.fit, np.concatenate(posterior.cube.points)
    count = _NOISY_DRAWS if posterior.problem.traits.process_noise else DRAWS
    chosen = points[systematic(np.full(len(points), 1 / len(points)), count - 1)]
    draws = fit.places.values(np.vstack([fit.optimum.points[None], chosen]))
    return Fitted(fit.places, draws, refinement=fit.refinement)


def _inferred(posterior: PlacesPosterior) -> Inference:
    """Estimates are medians."""
    places, summary = posterior.fit.places, posterior.summary
    shared = [name for name in posterior.main_names if name != REPRODUCTION_NUMBER]
    intervals = {name: _interval(posterior, name, posterior.pressed.get(name, ())) for name in shared}
    overall = numbers_at_best = None
    if _has_numbers(posterior):
        overall = summary[REPRODUCTION_NUMBER].median
        intervals[REPRODUCTION_NUMBER] = _interval(posterior, REPRODUCTION_NUMBER, _limited_ends(posterior, None))
        logs = log_numbers(places, posterior.fit.optimum.points[None])
        numbers_at_best = None if logs is None else np.exp(logs[0])
    return Inference(
        estimates={name: summary[name].median for name in shared},
        intervals=intervals,
        not_identified=[name for name in shared if name in posterior.pressed],
        reproduction_number=overall,
        by_place=[_of_place(posterior, place) for place in places.names],
        numbers_at_best=numbers_at_best,
        warnings=posterior.chain_warnings,
    )


def _of_place(posterior: PlacesPosterior, place: str) -> OfPlace:
    places, estimates, intervals = posterior.fit.places, {}, {}
    for name in (*places.pooled, *places.separate):
        own = in_place(name, place)
        estimates[name] = posterior.summary[own].median
        intervals[name] = _interval(posterior, own, posterior.pressed.get(own, ()))
    if not _has_numbers(posterior):
        return OfPlace(None, estimates, intervals)
    own = in_place(REPRODUCTION_NUMBER, place)
    intervals[REPRODUCTION_NUMBER] = _interval(posterior, own, _limited_ends(posterior, place))
    return OfPlace(posterior.summary[own].median, estimates, intervals)


def _has_numbers(posterior: PlacesPosterior) -> bool:
    """Whether the model has a reproduction number, and it could be computed at every draw in every place."""
    return REPRODUCTION_NUMBER in posterior.summary and bool(np.isfinite(posterior.summary[REPRODUCTION_NUMBER].median))


def _limited_ends(posterior: PlacesPosterior, place: str | None) -> set[str]:
    return set().union(*posterior.limits(place).values())


def _interval(posterior: PlacesPosterior, name: str, open_ends: Collection[str]) -> Ends:
    """The central one. As in a fit, an end that the search bounds set is left open."""
    marginal = posterior.summary[name]
    return None if "lower" in open_ends else marginal.low, None if "upper" in open_ends else marginal.high
