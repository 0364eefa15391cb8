"""Draws as ArviZ takes them, with all that its diagnostics, its cross-validation and its predictive checks need.

A likelihood for each count and draw would make a saved result many times larger, so it is worked out when it is asked
for, from the problem that the result holds.
"""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rabiesjax.base.errors import InputError
from rabiesjax.base.settings import as_count
from rabiesjax.engines.base import Engine
from rabiesjax.formats.migrations import loss_slack, undoing_values
from rabiesjax.inference.mcmc.pointwise import PlaceDraws, Pointwise, pointwise, total_log_likelihood
from rabiesjax.model.model import Model
from rabiesjax.problem.places.places import Places, places_from_dict
from rabiesjax.problem.places.vectors import BY_PLACE, in_place
from rabiesjax.problem.saved import found_again, problem_from_dict

_ROUNDING = 1e-9  # Weights that differ by less are equal.
_LOSS_PRECISION = 1e-4  # the share by which a saved loss may differ from today's, since solvers and machines do
_ALL_SERIES = "all_counts"  # the name of the variable that has several series end to end
_SAMPLE = ("chain", "draw")

_Variables = dict[str, tuple[tuple[str, ...], np.ndarray]]
"""By name, the dimensions and the values."""


class Likelihood(NamedTuple):
    """What gives the likelihood of each count."""

    places: Places
    engines: Sequence[Engine]
    seed: int
    """Of the predictive draws."""


def to_arviz(
    draws: Mapping[str, ArrayLike],
    sample_stats: Mapping[str, ArrayLike],
    weights: ArrayLike,
    likelihood: Likelihood | None = None,
    thin: int = 1,
) -> Any:
    """Convert the chains.

    Args:
        draws: Each number's draws, as an array or nested lists of the shape (chains, draws).
        sample_stats: The sampler's record, under ArviZ's names and in the same shape.
        weights: Each chain's part of the probability. ArviZ cannot take them, so unequal ones raise a warning.
        likelihood: With it, the counts, their log-likelihoods and predictive draws are added.
        thin: One draw in so many is kept.

    Returns:
        An `InferenceData` with ArviZ 0.23, and a `DataTree` with 1.x.

    Raises:
        InputError: If ArviZ is not installed.
    """
    arviz, xarray = _libraries()
    if np.ptp(np.asarray(weights)) > _ROUNDING:
        warnings.warn(
            "These chains sample separate regions, and ArviZ pools them with equal weight. Select the chains of one "
            "of the result's `groups` before summarising.",
            stacklevel=3,  # the user's line, which called a result's method
        )
    thin = as_count(thin, "thin")
    kept = {name: np.array(values, dtype=float)[:, ::thin] for name, values in draws.items()}
    shape = next(iter(kept.values())).shape
    coordinates: dict[str, Any] = dict(zip(_SAMPLE, map(np.arange, shape), strict=True))
    groups: dict[str, _Variables] = {
        "posterior": {name: (_SAMPLE, values) for name, values in kept.items()},
        "sample_stats": {name: (_SAMPLE, np.array(values)[:, ::thin]) for name, values in sample_stats.items()},
    }
    if likelihood is not None:
        places = likelihood.places
        by_series = pointwise(places, likelihood.engines, _in_each_place(places, kept), likelihood.seed)
        of_counts, labels = _groups_of_counts(by_series, shape)
        groups |= {"posterior": _with_place_axis(places, kept), **of_counts}
        coordinates |= {"place": places.names, **labels}

    datasets = {}
    for group, variables in groups.items():
        dimensions = dict.fromkeys(dimension for used, _ in variables.values() for dimension in used)
        datasets[group] = xarray.Dataset(variables, {dimension: coordinates[dimension] for dimension in dimensions})
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**datasets)
    return xarray.DataTree.from_dict(datasets)


def saved_to_arviz(saved: Mapping[str, Any], source: str | Path | None, model: Model | None, thin: int) -> Any:
    """The same for the document of a sample, which was read from `source`. `model` stands in for its own."""
    _libraries()
    try:
        likelihood = _saved_likelihood(saved, source, model)
    except InputError as error:
        if model is not None:
            raise
        warnings.warn(f"ArviZ gets only the draws, without what LOO and predictive checks need. {error}", stacklevel=3)
        likelihood = None
    return to_arviz(saved["draws"], saved["sample_stats"], saved["weights"], likelihood, thin)


def _libraries() -> tuple[ModuleType, ModuleType]:
    try:
        import arviz
        import xarray  # It comes with ArviZ.
    except ImportError:
        raise InputError('ArviZ is not installed. From the project\'s folder, run: pip install ".[arviz]"') from None
    return arviz, xarray


def _saved_likelihood(saved: Mapping[str, Any], source: str | Path | None, model: Model | None) -> Likelihood:
    """It must give the best fit the likelihood that was saved, or it is not the one that was sampled."""
    described = saved["problem"]
    if model is None:
        described = described | {"model": found_again(described["model"], source)}
    if "places" in described:
        places = places_from_dict(described, model)
        best = {name: np.array(rows[:1]) for name, rows in saved["place_draws"].items()}
        expected = saved["negative_log_likelihood"]
    else:
        problem = problem_from_dict(described, model)
        places = Places.of(problem.replace(model=problem.model.replace(**undoing_values(described, problem.model))))
        best = {name: np.array([[value]]) for name, value in saved["best"]["estimates"].items()}
        # A result that lacks the key is older than joint priors, so its free numbers' own are all of them.
        without_priors = saved["best"]["loss"] - problem.objective.space.penalty(saved["best"]["estimates"])
        expected = saved["best"].get("negative_log_likelihood", without_priors)
    engines = places.engines(refinement=saved.get("refinement", 1))
    found = -total_log_likelihood(engines, best)
    if not abs(found - expected) < loss_slack(described) + _LOSS_PRECISION * abs(expected):
        raise InputError(
            f"The model is not the one that was sampled: at the best fit its negative log-likelihood is {found:.6g}, "
            f"not {expected:.6g}. Pass the right one as `model`, or sample again."
        )
    return Likelihood(places, engines, saved["seed"])


def _by_place(places: Places, draws: Mapping[str, np.ndarray], name: str) -> np.ndarray | None:
    """A number's draws in each place, along a last axis, if it differs between them."""
    if in_place(name, places.names[0]) not in draws:
        return None
    return np.stack([draws[in_place(name, place)] for place in places.names], axis=-1)


def _in_each_place(places: Places, draws: Mapping[str, np.ndarray]) -> PlaceDraws:
    """The free numbers as the engines take them, with the chains end to end and each total shared out."""
    values = {}
    for name in places.template.free:
        by_place = _by_place(places, draws, name)
        if by_place is None:
            by_place = draws[name][..., None] * places.shares.get(name, np.ones(len(places.names)))
        values[name] = by_place.reshape(-1, len(places.names))
    return values


def _with_place_axis(places: Places, draws: Mapping[str, np.ndarray]) -> _Variables:
    """The draws, with those of one number in the different places joined as `NAME_by_place`."""
    variables: _Variables = {name: (_SAMPLE, values) for name, values in draws.items()}
    for name in dict.fromkeys([*draws, *places.separate]):
        if (by_place := _by_place(places, draws, name)) is not None:
            variables[name + BY_PLACE] = ((*_SAMPLE, "place"), by_place)
            for place in places.names:
                del variables[in_place(name, place)]
    return variables


def _groups_of_counts(
    by_series: Mapping[str, Pointwise], shape: tuple[int, ...]
) -> tuple[dict[str, _Variables], dict[str, list[str]]]:
    """ArviZ's three groups for the counts, and the labels along their dimensions.

    ArviZ scores one variable at a time, and a model is judged on all its counts. So several series are also given end
    to end, and only that variable has a log-likelihood.
    """
    scored = next(iter(by_series))
    if len(by_series) > 1:
        scored, by_series = _ALL_SERIES, {**by_series, _ALL_SERIES: _end_to_end(by_series)}
    observed: _Variables = {}
    predicted: _Variables = {}
    labels = {}
    for name, series in by_series.items():
        dimension = f"{name}_period"
        labels[dimension] = series.labels
        observed[name] = ((dimension,), series.observed)
        predicted[name] = ((*_SAMPLE, dimension), series.predicted.reshape(*shape, len(series.labels)))
    terms = by_series[scored].log_likelihood.reshape(*shape, -1)
    log_likelihood: _Variables = {scored: ((*_SAMPLE, f"{scored}_period"), terms)}
    return {"log_likelihood": log_likelihood, "observed_data": observed, "posterior_predictive": predicted}, labels


def _end_to_end(by_series: Mapping[str, Pointwise]) -> Pointwise:
    """In the order of their names, since `arviz.compare` pairs the counts of two models by their positions."""
    names = sorted(by_series)
    return Pointwise(
        labels=[f"{name}, {label}" for name in names for label in by_series[name].labels],
        observed=np.hstack([by_series[name].observed for name in names]),
        log_likelihood=np.hstack([by_series[name].log_likelihood for name in names]),
        predicted=np.hstack([by_series[name].predicted for name in names]),
    )
