"""All that the package knows about files which earlier releases saved.

A stored document is never changed. The functions here say what it lacks, or give a copy that has it, so that other code
is written for today's format alone. There are three parts: notices, keys that were added, and corrections.
"""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from typing import Any, Protocol, Self, TypeVar

from rabiesjax.base.notices import Notice, NoticeRecord, as_notice, restored, with_code

# --- Notices

# Version 0.1.0 saved warnings and notes as bare sentences. Those can no longer change, so the few that code acts on are
# told by their words. Each code has a regular expression, whose named groups become the notice's details.
_WARNING_PATTERNS = {
    "total_missed": r"^The fit misses the ",
    "noisier_than_likelihood": r" counts are much noisier than the likelihood assumes ",
    "smoother_than_likelihood": r" counts are much smoother than the likelihood assumes ",
    "residuals_run": r" counts stay above or below the fit for long stretches",
}
_NOTE_PATTERNS = {
    "doubt": "(?P<doubt>Warning):",
    "time_columns": "(?i)The time was read from '(?P<unit>year|month|week|day)s?'",
}


def warnings_of(document: Mapping[str, Any]) -> list[Notice]:
    """The `warnings` of a saved document, each with its code."""
    return _with_codes(document["warnings"], document.get("notices"), _WARNING_PATTERNS)


def notes_of(document: Mapping[str, Any]) -> list[Notice]:
    """The `notes` of a saved table of counts, each with its code."""
    return _with_codes(document["notes"], document.get("notices"), _NOTE_PATTERNS)


def _with_codes(
    sentences: Sequence[str], records: Sequence[NoticeRecord] | None, patterns: Mapping[str, str]
) -> list[Notice]:
    if records is None:
        records = [_recognised(sentence, patterns) for sentence in sentences]
    return restored(sentences, records)


def _recognised(sentence: str, patterns: Mapping[str, str]) -> NoticeRecord:
    for code, pattern in patterns.items():
        if match := re.search(pattern, sentence):
            return {"code": code, "text": sentence, "details": dict(match.groupdict())}
    return as_notice(sentence).record()


# --- Keys that were added


def completed(document: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of a document for pages and plots, with the keys that were added to its kind since it was saved.

    Each takes the value that describes what the earlier release did, or an empty one where that computed nothing.
    """
    copy = dict(document)
    match document["kind"]:
        case "fit":
            copy.setdefault("hosts", None)
            copy.setdefault("process_noise", _had_process_noise(document["problem"]))
        case "sample":
            copy.setdefault("process_noise", _had_process_noise(document["problem"]))
        case "backtest":
            copy.setdefault("refit", "each")
        case "bifurcate":
            copy.setdefault("axis", "parameter")
            copy.setdefault("reproduction_number", None)
            copy["branches"] = [{"reproduction_numbers": [], **branch} for branch in document["branches"]]
        case "init":
            copy = {"meanings": {}, "rows": [], "inputs": {}, **copy}
        case "doctor":
            copy["devices"] = [{"filters": {}, **device} for device in document["devices"]]
        case "plan":
            copy.setdefault("allocation", None)
            copy.setdefault("vials_per_course", document.get("situation", {}).get("vials_per_course"))
            copy["schedule"] = document["schedule"] and _completed_schedule(document["schedule"])
            copy["fit"] = document["fit"] and completed(document["fit"])
    return copy


def _completed_schedule(schedule: Mapping[str, Any]) -> dict[str, Any]:
    """A deterministic schedule used to save no verdict. Its page called a target met if it was within 1%."""
    is_met = bool(schedule["budget"]) or schedule["highest_mean_deaths"] <= 1.01 * schedule["deaths"]
    return {"met": is_met, "obstacles": None, "probability": None, "judged_from": str(schedule["by"]), **schedule}


def _had_process_noise(saved_problem: Mapping[str, Any]) -> bool:
    """For a fit that does not say. Those were saved when only one kind of dynamics had process noise."""
    return completed_problem(saved_problem)["dynamics"] == "stochastic"


def completed_problem(saved_problem: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of a saved problem with today's keys. Version 0.1.0 knew only deterministic dynamics."""
    added: dict[str, object] = {
        "reading": {},
        "warnings": [],
        "notices": [],
        "uncertain": {},
        "stated": {},
        "answered": [],
        "priors": {},
        "log_prior": False,
    }
    return {"dynamics": "deterministic", **added, **saved_problem}


# --- Corrections
#
# Whatever is computed from a saved fit uses today's models and rules. Only the checks that a fit is unedited need the
# earlier ones. These functions take the problem as it was stored, since what it lacks tells which release saved it.

_WITHOUT_LONG_INCUBATION = {"dormant_share": 0.0}
"""With these values `canine` and `canine_wild` are the models of version 0.1.0."""


class _Model(Protocol):
    """What is needed here of a `Model`, which this folder cannot import because it is free of JAX."""

    @property
    def parameters(self) -> Mapping[str, Any]: ...


class _Problem(Protocol):
    """The same for a `Problem`."""

    @property
    def vary(self) -> Mapping[str, Any]: ...
    @property
    def variations(self) -> Mapping[str, Any]: ...
    @property
    def clock(self) -> Any: ...
    @property
    def warnings(self) -> Sequence[str]: ...
    def replace(self, **changes: Any) -> Self: ...


_AnyProblem = TypeVar("_AnyProblem", bound=_Problem)


def _is_of_first_release(saved_problem: Mapping[str, Any]) -> bool:
    return "dynamics" not in saved_problem


def undoing_values(saved_problem: Mapping[str, Any], model: _Model) -> dict[str, float]:
    """The values that turn `model` back into what the saved problem was fitted with. For most there are none."""
    added_since = set(model.parameters) - set(saved_problem["parameters"])
    return {name: value for name, value in _WITHOUT_LONG_INCUBATION.items() if name in added_since}


def correction_notices(saved_problem: Mapping[str, Any], model: _Model) -> tuple[Notice, ...]:
    """The warnings for what is computed from a saved fit, if its model has been corrected since."""
    if not undoing_values(saved_problem, model):
        return ()
    text = (
        "This fit was made before the model had the long tail of incubation. That tail is used here, with the "
        "estimates as they were saved. Fit again to bring them up to date."
    )
    return (Notice("fitted_with_short_incubation", text),)


def loss_slack(saved_problem: Mapping[str, Any]) -> float:
    """How far the loss, worked out again at the saved estimates, may lie from the saved one if nothing was edited.

    A hundredth allows for another solver or machine. Version 0.1.0 also placed some dates up to two days off, which
    moves the loss by more and yet matters to no fit.
    """
    return 1.0 if _is_of_first_release(saved_problem) else 0.01


def with_steps_as_fitted(saved_problem: Mapping[str, Any], problem: _AnyProblem) -> _AnyProblem:
    """The problem that was built from a saved one, with its steps where the saved estimates assume them.

    Version 0.1.0 let the first step of a curve hold from the start, before its date.
    """
    if not _is_of_first_release(saved_problem):
        return problem
    for name, entry in problem.vary.items():
        if entry.kind == "steps" and with_code(problem.variations[name].warnings, "curve_starts_late"):
            text = f"In this saved fit, the first step of {name} holds from the start, before its date. Fit again."
            moved = dataclasses.replace(entry, times=[problem.clock.origin, *entry.times[1:]])
            warnings = (*problem.warnings, Notice("step_before_its_date", text, parameter=name))
            problem = problem.replace(vary={**problem.vary, name: moved}, warnings=warnings)
    return problem


def searched_likelihood(fit: Mapping[str, Any]) -> float:
    """Minus the greatest log-likelihood that a fit's search found.

    A corrected fit that was saved without `best_by_moments` has only the moment filter's value at its medians.
    """
    check = fit.get("particle_check", {})
    if check.get("verdict") != "corrected":
        return float(fit["negative_log_likelihood"])
    return float(check.get("best_by_moments", check["points"][0]["moments"]))
