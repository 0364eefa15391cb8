"""What the commands `analyze` and `bifurcate` show: every part that applies, and a note for each that fails."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from rabiesjax.analysis.arguments import regime_for
from rabiesjax.analysis.bifurcation.branches import continuation
from rabiesjax.analysis.bifurcation.manifold import manifold_at
from rabiesjax.analysis.bifurcation.parameter import BifurcationParameter
from rabiesjax.analysis.bifurcation.thresholds import all_thresholds, herd_immunity_threshold, threshold
from rabiesjax.analysis.equilibrium import cycles, roots
from rabiesjax.analysis.equilibrium.conditions import Condition, check_conditions
from rabiesjax.analysis.equilibrium.polynomial import characteristic_polynomial
from rabiesjax.analysis.hosts import host_numbers
from rabiesjax.analysis.overview import analyze, attempt
from rabiesjax.analysis.periods import Regime, frozen_notice, long_run, varying
from rabiesjax.analysis.reproduction import next_generation, reproduction_number, without_controls
from rabiesjax.analysis.state_vector import labels
from rabiesjax.analysis.taylor.series import taylor_series
from rabiesjax.base.errors import InputError
from rabiesjax.base.notices import Notice
from rabiesjax.dynamics.ode.simulate import simulate
from rabiesjax.model.description import describe_model
from rabiesjax.model.doubts import model_notices
from rabiesjax.model.model import Model


def _fields(result: Any) -> dict[str, object]:
    return {field.name: getattr(result, field.name) for field in dataclasses.fields(result)}


def _direction(model: Model, name: str, value: float, time: float) -> dict[str, object]:
    reasons: list[Notice] = []
    manifold = attempt(lambda: manifold_at(model, name, value, time), reasons)
    return {"value": value, "centre_manifold": manifold and _fields(manifold), "note": reasons[0] if reasons else None}


def _thresholds_if_any(model: Model, name: str, time: float | Regime) -> list[float]:
    return attempt(lambda: all_thresholds(model, name, time=time)) or []


def _threshold(model: Model, name: str, regime: Regime) -> dict[str, object]:
    reasons: list[Notice] = []
    value = attempt(lambda: threshold(model, name, time=regime), reasons)
    values = [value] if value is not None else _thresholds_if_any(model, name, regime)

    def crossing(value: float) -> dict[str, object]:
        if regime.is_periodic:  # The centre-manifold test is for steady rates.
            return {"value": value, "centre_manifold": None, "note": None}
        return _direction(model, name, value, float(regime.time))

    return {
        "name": name,
        "current": BifurcationParameter.of(model, name).value(regime.held(model)),
        "value": value,
        "crossings": list(map(crossing, values)),
        "note": reasons[0] if reasons else None,
    }


def _series(model: Model, order: int) -> dict[str, object]:
    series = taylor_series(model, order)
    times = np.linspace(0, series.holds_until * (2 if series.fails else 1), 81)
    solution = attempt(lambda: simulate(model, times))
    if solution is None:
        times = times / 2
        solution = simulate(model, times)
    curves = {"times": times, "values": series(times), "solution": {name: solution[name] for name in model.states}}
    return _fields(series) | curves


def analysis_content(
    model: Model, threshold_of: str | None = None, order: int | None = None, time: float | None = None, seed: int = 0
) -> dict[str, Any]:
    """What `rabiesjax analyze` shows."""
    if threshold_of is not None:
        BifurcationParameter.of(model, threshold_of)
    series = None if order is None else _series(model, order)
    regime = regime_for(model, time, (), "analyze")
    analysis = analyze(model, regime)
    content, notes = analysis.to_dict(), list(analysis.notes)
    content |= dict.fromkeys(("next_generation", "host_numbers", "herd_immunity_threshold"))
    if analysis.reproduction_number is not None:
        content["host_numbers"] = [{"states": s, "number": value} for s, value in host_numbers(model, regime).items()]
        herd_regime = long_run(without_controls(model)) if regime.is_periodic else regime
        content["herd_immunity_threshold"] = attempt(lambda: herd_immunity_threshold(model, herd_regime))
    conditions: Mapping[str, Condition] = {}
    if not regime.is_periodic:  # These belong to steady rates.
        conditions = check_conditions(model, max(4800, 10 * len(labels(model.initial))), seed, regime.time)
        shown = [*filter(None, [content["disease_free"]]), *content["endemic"]]
        for entry, equilibrium in zip(shown, filter(None, [analysis.disease_free, *analysis.endemic]), strict=True):
            polynomial = attempt(functools.partial(characteristic_polynomial, model, equilibrium, regime.time), notes)
            entry["characteristic_polynomial"] = polynomial and _fields(polynomial)
        if analysis.reproduction_number is not None:
            content["next_generation"] = _fields(next_generation(model, regime.time))
    content |= {
        "conditions": {key: _fields(condition) for key, condition in conditions.items()},
        "threshold": None if threshold_of is None else _threshold(model, threshold_of, regime),
        "series": series,
        "search": cycles.SEARCH if regime.is_periodic else roots.SEARCH,
        "notes": notes,
    }
    return {"model": describe_model(model), **content}


def _usual_range(model: Model, parameter: BifurcationParameter, name: str, time: float) -> tuple[float, float]:
    """From zero to twice the current value or the furthest threshold, within the parameter's limits."""
    marks = [parameter.value(model), *_thresholds_if_any(model, name, time)]
    least, most = model.describe(parameter.name).limits
    low, high = max(least, 2 * min(0, *marks)), min(most, 2 * max(0, *marks))
    if low >= high:
        raise InputError(f"'{name}' is zero and has no threshold, so give a range, as in {name}=0:1.")
    if low == 0 and attempt(functools.partial(reproduction_number, parameter.set_to(model, 0.0), time)) is None:
        low = min(mark for mark in marks if mark > 0) / 10
    return low, high


def bifurcation_content(
    model: Model, name: str, between: tuple[float, float] | None = None, time: float = 0.0
) -> dict[str, Any]:
    """What `rabiesjax bifurcate` shows."""
    parameter = BifurcationParameter.of(model, name)
    frozen = model.at(time)
    diagram = continuation(model, name, between or _usual_range(frozen, parameter, name, time), time)

    @functools.cache
    def number_at(value: float) -> float | None:
        return attempt(lambda: reproduction_number(parameter.set_to(frozen, value), time))

    points, notes = [], [*model_notices(model), *diagram.notes]
    for point in diagram.points:
        direction = _direction(model, name, point.value, time) if point.kind == "threshold" else {}
        number = number_at(point.value)
        points.append(
            {"centre_manifold": None, "note": None, "reproduction_number": number} | _fields(point) | direction
        )
    if long_run(model).is_periodic:
        ending = ". Its rates repeat, so these are not its thresholds: `analyze --threshold` gives those."
        notes.append(frozen_notice(model, float(time), ending))
    elif varying(model):
        notes.append(frozen_notice(model, float(time)))
    return {
        "model": describe_model(model),
        "parameter": name,
        "current": parameter.value(frozen),
        "between": diagram.between,
        "points": points,
        "reproduction_number": number_at(float(parameter.value(frozen))),
        "branches": [
            _fields(branch) | {"reproduction_numbers": list(map(number_at, branch.values))}
            for branch in diagram.branches
        ],
        "notes": notes,
    }
