"""What a problem's free numbers and series are called in a result."""

from typing import Any

from scipy import special

from rabiesjax.base.wording import listed
from rabiesjax.formats.schemas.fits import PRIOR_SCORES
from rabiesjax.model.values import entry_of
from rabiesjax.problem.observe import Points
from rabiesjax.problem.problem import Problem
from rabiesjax.problem.restating import stand_ins
from rabiesjax.problem.space import prior_quantiles


def describe_free(problem: Problem) -> dict[str, dict[str, object]]:
    """The unit, meaning, bounds and prior of each free parameter."""
    described = {}
    for name, entry in problem.free.items():
        unit, meaning = _unit_and_meaning(problem, name)
        meaning = meaning or _role_in_reporting(problem, name)
        described[name] = {"unit": unit, "meaning": meaning.strip(), **entry.to_dict()}
        if entry.prior is not None:
            described[name]["prior_quantiles"] = prior_quantiles(entry, special.ndtr(PRIOR_SCORES))
    return described


def _unit_and_meaning(problem: Problem, label: str) -> tuple[str, str]:
    """Both are empty for a number that belongs to neither the model, a pulse nor a curve."""
    name, _ = entry_of(label)
    if name in problem.model.parameters:
        parameter = problem.model.describe(name)
        return parameter.unit, parameter.meaning
    if name in problem.model.states:
        state = problem.model.describe(name)
        return state.unit, f"{state.meaning} at the start"
    if number := stand_ins(problem.model).get(name):
        return number.unit, number.meaning
    if label in problem.fraction_names:
        return "", "share moved by a pulse"
    if label in problem.curve_numbers:
        parameter, _ = problem.curve_numbers[label]
        return parameter.unit, parameter.meaning
    return "", ""


def _role_in_reporting(problem: Problem, name: str) -> str:
    for key, role in (("reporting", "share reported"), ("dispersion", "extra scatter"), ("spread", "scatter")):
        if users := [series for series, entry in problem.observe.items() if getattr(entry, key) == name]:
            return f"{role}, {listed(users)}"
    return ""


def series_frame(problem: Problem, name: str, points: Points) -> dict[str, Any]:
    """What a series is, and its periods on the data's time axis."""
    entry, clock = problem.observe[name], problem.clock
    times = clock.from_model(points.starts, points.period)
    if entry.flow:
        period = points.period if isinstance(points.period, str) else "period"
        unit = f"Reported cases per {period}"
    else:
        unit = "Reported" if entry.function else "Reported cases"
    return {
        "unit": unit,
        "compared_with": f"a function of {listed(entry.sources)}" if entry.function else " + ".join(entry.sources),
        "likelihood": str(entry.likelihood),
        **({} if isinstance(entry.likelihood, str) else {"own_likelihood_counts": entry.likelihood.counts}),
        "fitted": len(problem.points[name].values),
        "times": times,
        "labels": [clock.label(time, points.period) for time in times],
        "observed": points.values,
    }
