"""A problem as plain data, with its counts, so that a saved result can be taken up again."""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from rabiesjax.base.errors import InputError, check_name
from rabiesjax.base.notices import records_of
from rabiesjax.base.paths import file_name
from rabiesjax.base.settings import build, home_expanded, unbuild
from rabiesjax.cases import CaseTable
from rabiesjax.dynamics.ode.system import Solver
from rabiesjax.engines.own_likelihood import OwnLikelihood
from rabiesjax.formats.migrations import completed_problem, undoing_values, warnings_of, with_steps_as_fitted
from rabiesjax.model.curves import Curve, Seasonal
from rabiesjax.model.flows import as_number
from rabiesjax.model.model import Model
from rabiesjax.models import BUNDLED
from rabiesjax.models.loading import load_named_model, split_reference
from rabiesjax.problem.joint_prior import unsaved_prior
from rabiesjax.problem.observe import Observe
from rabiesjax.problem.problem import Problem
from rabiesjax.problem.time_variation import Vary

_COPIED = ("start", "time_unit", "name", "outlook", "compare")


def _entry_to_dict(entry: Observe | Vary) -> dict[str, object]:
    saved = {key: value.to_dict() if key == "data" else value for key, value in unbuild(entry).items()}
    code = [key for key, value in saved.items() if callable(value) or isinstance(value, OwnLikelihood)]
    return {key: value for key, value in saved.items() if key not in code} | ({"in_script": code} if code else {})


def _entry_from_dict(entry: Mapping[str, Any]) -> dict[str, object]:
    if code := entry.get("in_script"):
        raise InputError(f"This fit used a {code[0]} from a script, which is not saved. Go on from its Problem there.")
    return {key: CaseTable.from_dict(value) if key == "data" else value for key, value in entry.items()}


def _probe(model: Model, states: Sequence[str], held: Mapping[str, float]) -> float | None:
    """A number that changes with the equations of a user's file, but not with its comments or its layout.

    It is taken where these `states` are raised, and no parameter is 0 unless it is `held` so.
    """
    model = model.replace(**held)
    state = model.initial | {name: model.initial[name] + 1 + i for i, name in enumerate(states)}
    parameters = jax.tree.map(lambda value: value + 0.01 * (value == 0), model.at(0.3).parameters)
    change = model.vector_field(0.3, state, parameters | held)
    total = float(sum((i + 1) * np.arcsinh(change[name]).sum() for i, name in enumerate(states)))
    return total if np.isfinite(total) else None


def check_unedited(saved: Mapping[str, Any], model: Model) -> None:
    """Refuse to read a fit's estimates with other equations than it had."""
    if saved["probe"] is None:
        return
    undoing = undoing_values(saved, model)
    states = [name for name in model.states if name in saved["initial"] or not undoing]
    if not math.isclose(_probe(model, states, undoing) or 0, saved["probe"], rel_tol=1e-9, abs_tol=1e-9):
        raise InputError(f"The equations in {saved['model']} have changed since this fit. Fit again, or undo the edit.")


def problem_to_dict(problem: Problem) -> dict[str, Any]:
    model = problem.model
    bundled = next((name for name, other in BUNDLED.items() if other.equations == model.equations), None)
    return {
        "model": problem.model_reference or bundled,
        "probe": _probe(model, model.states, {}) if split_reference(problem.model_reference or "") else None,
        "parameters": {name: None if isinstance(value, Curve) else value for name, value in model.parameters.items()},
        "seasonal_means": {name: value.mean for name, value in model.parameters.items() if isinstance(value, Seasonal)},
        "initial": dict(model.initial),
        "data": problem.data.to_dict(),
        "observe": {name: _entry_to_dict(entry) for name, entry in problem.observe.items()},
        "vary": {name: _entry_to_dict(entry) for name, entry in problem.vary.items()},
        "pulse": list(map(unbuild, problem.pulse)),
        "change": list(map(unbuild, problem.change)),
        "free": {name: entry.to_dict() for name, entry in problem.free.items()},
        "priors": {name: prior.to_dict() for name, prior in problem.priors.items()},
        "log_prior": problem.log_prior is not None,
        "uncertain": {name: entry.to_dict() for name, entry in problem.uncertain.items()},
        "stated": problem.stated,
        "answered": problem.answered,
        "restated": problem.restated_names,
        "warnings": problem.warnings,
        "notices": records_of(problem.warnings),
        "dynamics": problem.dynamics,
        "reading": problem.reading,
        "solver": dataclasses.asdict(problem.solver),
        **{key: getattr(problem, key) for key in _COPIED},
    }


def found_again(reference: str | None, source: str | Path | None) -> str | None:
    """A model's reference. If its file is gone, one of the same name beside the result `source` stands in."""
    if source is None or not (parts := split_reference(reference or "")) or home_expanded(parts[0]).exists():
        return reference
    folder = Path(source) if Path(source).is_dir() else Path(source).parent
    beside = folder / file_name(parts[0])
    if not beside.is_file():
        raise InputError(f"This result needs the model file {parts[0]}, which is gone. Put {beside.name} in {folder}.")
    return f"{beside.resolve()}:{parts[1]}"


def _with_seasons_as_fitted(saved: Mapping[str, Any], model: Model) -> Model:
    if "seasonal_means" in saved:
        return model.with_levels(saved["seasonal_means"])
    # A result without that key was made when a seasonal parameter lost its seasons by being fitted.
    fitted = {*saved["free"], *saved.get("uncertain", ())} - set(saved["vary"])
    seasonal = [name for name in fitted if isinstance(model.parameters.get(name), Seasonal)]
    return model.with_values({name: model.without_seasons().parameters[name] for name in seasonal})


def _with_saved_values(model: Model, saved: Mapping[str, Any]) -> Model:
    parameters, initial = saved["parameters"], saved["initial"]
    for name, value in parameters.items():
        check_name(name, model.parameters, "parameter", "problem.parameters")
        if value is None and not isinstance(model.parameters[name], Curve):
            raise InputError(f"In this result '{name}' was a curve set in a script. Pass that model as `model`.")
    model = model.replace(**{name: value for name, value in parameters.items() if value is not None})
    model = _with_seasons_as_fitted(saved, model)
    as_fitted = model.replace(**undoing_values(saved, model))
    changed = {}  # The other initial values may follow the parameters, and must go on following them.
    for name, value in initial.items():
        check_name(name, model.states, "state", "problem.initial")
        stored, computed = as_number(value, f"problem.initial.{name}"), as_fitted.initial[name]
        if np.shape(stored) != np.shape(computed) or not np.allclose(stored, computed, rtol=1e-12, atol=0):
            changed[name] = value
    return model.replace(**changed)


def problem_from_dict(
    saved: Mapping[str, Any], model: Model | None = None, wrap: Callable[[Model], Model] | None = None
) -> Problem:
    """The problem again. `model` stands in for one that was built in a script, or whose file has moved.

    `wrap` makes of that model the one that was fitted, such as that of linked places.
    """
    if saved.get("places"):
        raise InputError(
            "This is a fit of many places. Only `fit`, `sample`, `forecast`, `backtest` and `plan` take one."
        )
    if model is None and saved["model"] is None:
        raise InputError("This result's model was built in a script, so it cannot be found again. Pass it as `model`.")
    if model is not None and not isinstance(model, Model):
        raise InputError(f"`model` must be a Model, not {model!r}. See rabiesjax.load_model.")
    reference = saved["model"] if model is None else None
    model = model or load_named_model(saved["model"], "the saved result")
    complete = completed_problem(saved)
    problem = Problem(
        _with_saved_values(wrap(model) if wrap else model, saved),
        CaseTable.from_dict(saved["data"]),
        {name: _entry_from_dict(entry) for name, entry in saved["observe"].items()},
        saved["free"],
        vary={name: _entry_from_dict(entry) for name, entry in saved["vary"].items()},
        pulse=saved["pulse"],
        change=saved["change"],
        solver=build(Solver, saved["solver"]),
        warnings=tuple(warnings_of(complete)),
        model_reference=reference,
        dynamics=complete["dynamics"],
        reading=complete["reading"],
        priors=complete["priors"],
        log_prior=unsaved_prior if complete["log_prior"] else None,
        uncertain=complete["uncertain"],
        stated=complete["stated"],
        answered=complete["answered"],
        among_places="places" in saved,
        **{key: saved[key] for key in _COPIED},
    )
    return with_steps_as_fitted(saved, problem)
