"""What an answer rests on: each question's range with who supplied it, and the one most worth finding out.

That one has the largest expected value of partial perfect information, on the scale of variance. The answer's logarithm
is regressed on each input over the draws (Strong, Oakley and Brennan 2014). The variance that the regression explains
would go, if the input were known.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import scipy
from jaxtyping import Float
from scipy import special

from rabiesjax.base.conventions import TAILS
from rabiesjax.base.notices import Notice
from rabiesjax.base.questions import QUESTIONS, Range, default_behind
from rabiesjax.base.wording import percent
from rabiesjax.engines.ensemble import Draws, Ensemble
from rabiesjax.forecasting.origins import ended_by
from rabiesjax.formats.schemas.common import Narrowing, SavedInput
from rabiesjax.model.curves import Steps
from rabiesjax.model.model import Model
from rabiesjax.problem.places.places import Places
from rabiesjax.problem.priors import Free
from rabiesjax.problem.problem import Problem
from rabiesjax.problem.space import prior_quantiles

Intervals = Mapping[str, Sequence[float | None]]
_DEGREE = 2  # of the regression, in the input's normal scores
_FEWEST_DRAWS, _TOTALS_PER_DRAW = 16, 8
_RULED_OUT = 0.9  # An interval that ends below this part of the default's upper end claims to know something.
_WORTH_IT = 0.05  # the least narrowing that is named. Among 128 draws, a smaller one may be noise.


def inputs_of(places: Places, intervals: Intervals) -> dict[str, SavedInput]:
    """Those of a fit, whose free numbers have these intervals."""
    problem = places.template
    inputs = {"reporting": _reporting(problem, intervals)}
    shares = {problem.observe[name].reporting for name in problem.of_rabies}
    if len(shares) > 1 and not _questions_of(problem.model):  # Where the questions apply, it is that of rabid dogs.
        inputs["reporting"]["series"] = main_series(problem)
    for name in _questions_of(problem.model):
        if name in problem.free or name in problem.uncertain:
            inputs[name] = _of_prior(name, {**problem.free, **problem.uncertain}[name], intervals.get(name))
        elif name in problem.stated:
            inputs[name] = _exact(problem.stated[name], is_given=True)
        elif (from_file := _from_file(places, name)) is not None:
            inputs[name] = from_file
        elif name in problem.model.parameters:
            inputs[name] = _exact(problem.model.parameters[name], name in problem.answered)
    inputs |= _dogs_by_people(places, inputs)
    return {name: inputs[name] for name in QUESTIONS if name in inputs}


def input_warnings(inputs: Mapping[str, SavedInput]) -> list[Notice]:
    """On what the counts have made of the ranges."""
    return [*_contradicted_answers(inputs), *_reporting_from_scatter(inputs["reporting"])]


def _reporting_from_scatter(entry: SavedInput) -> Iterator[Notice]:
    """Few cases scatter more than many, so smooth counts look like a small share of many. Real ones may mislead."""
    high = entry.get("after_counts", (None, None))[1]
    if entry["source"] == "default" and high and entry["high"] and high < _RULED_OUT * entry["high"]:
        text = (
            f"The share reported was not given, and the fit puts it under {percent(round(high, 3))}. Counts show that "
            "only weakly: on traced dogs, such fits found up to four times too many cases. Give `init` a range with "
            "--reporting, however rough."
        )
        yield Notice("reporting_from_scatter", text, high=high)


def _contradicted_answers(inputs: Mapping[str, SavedInput]) -> Iterator[Notice]:
    """The user's ranges that the counts have pulled the middle of an interval out of."""
    for name, entry in inputs.items():
        low, high = entry.get("after_counts", (None, None))
        if entry["source"] != "user" or not (low and high and entry["low"] and entry["high"]):
            continue
        if not entry["low"] <= np.sqrt(low * high) <= entry["high"]:
            question = QUESTIONS[name]
            text = (
                f"The counts pull {question.label} to {question.told(Range(low, high))}, away from your "
                f"{question.told(Range(entry['low'], entry['high']))}. The model may be making up for something that "
                "it lacks, such as changes in vaccination. If you are sure of your answer, give it as one number."
            )
            yield Notice("answer_contradicted", text, question=name)


def plan_inputs(
    of_fit: Mapping[str, SavedInput], model: Model, given: Mapping[str, float | Free]
) -> dict[str, SavedInput]:
    """Those of the fit, or else the model's own values, under what the plan itself gives."""
    of_model = [name for name in _questions_of(model) if name in model.parameters]
    inputs = dict(of_fit) or {name: _exact(model.at(0.0).parameters[name], is_given=False) for name in of_model}
    for name in given.keys() & _questions_of(model):
        entry = given[name]
        inputs[name] = _of_prior(name, entry, None) if isinstance(entry, Free) else _exact(entry, is_given=True)
    return inputs


def _questions_of(model: Model) -> list[str]:
    """Only a model that is written in the field's terms gives these names the questions' meanings."""
    return [name for name in QUESTIONS if name != "reporting"] if model.about.restatements else []


def _exact(value: object, is_given: bool) -> SavedInput:
    number = float(value) if isinstance(value, int | float | np.ndarray) and not np.ndim(value) else None
    return SavedInput(low=number, high=number, source="user" if is_given else "default")


def _of_prior(question: str, entry: Free, interval: Sequence[float | None] | None) -> SavedInput:
    if entry.prior is None and interval is not None:
        return SavedInput(low=interval[0], high=interval[1], source="counts")
    low, high = entry.range or prior_quantiles(entry, np.array(TAILS))
    found = SavedInput(low=float(low), high=float(high), source="user")
    if default := default_behind(question, Range(low, high)):
        found |= {"source": "default", "basis": default.source}
    if interval is not None:
        found["after_counts"] = list(interval)
    return found


def main_series(problem: Problem) -> str:
    """The one that the question on reporting is about."""
    return next(iter(problem.of_rabies or problem.observe))


def _reporting(problem: Problem, intervals: Intervals) -> SavedInput:
    share = problem.observe[main_series(problem)].reporting
    if not isinstance(share, str):
        return _exact(share, is_given=share != 1 or "reporting" in problem.answered)
    if share in problem.free:
        return _of_prior("reporting", problem.free[share], intervals.get(share))
    return _exact(problem.model.parameters.get(share), share in problem.answered)


def _from_file(places: Places, name: str) -> SavedInput | None:
    """For a column or a table of places: the latest total of a head count, and else the span of the values."""
    vary = places.template.vary
    name = "immune" if name == "coverage" and "immune" in vary else name
    if name in places.given:
        by_place = places.given[name][:, None]
    elif name in vary and vary[name].kind != "drift":
        curves = [problem.variations[name].curve for problem in places.problems]
        if not all(isinstance(curve, Steps) for curve in curves):  # It is fitted, or seasonal.
            return SavedInput(low=None, high=None, source="counts")
        by_place = np.array([curve.values for curve in curves if isinstance(curve, Steps)])
    else:
        return None
    if name in ("dogs", "wildlife"):
        by_place = by_place[:, -1].sum()
    return SavedInput(low=float(by_place.min()), high=float(by_place.max()), source="counts")


def _dogs_by_people(places: Places, inputs: Mapping[str, SavedInput]) -> dict[str, SavedInput]:
    """The dogs where they follow from the people; and the people where a column gives them."""
    problem = places.template
    column, found = problem.vary.get("dogs"), {}
    if column is not None and column.per is not None:
        by_place = [(column.data or each.data)[column.columns("dogs")[0]] for each in places.problems]
        people = float(sum(values[~np.isnan(values)][-1] for values in by_place))
        found["people"] = SavedInput(low=people, high=people, source="counts")
        if not isinstance(column.per, str):
            return found | {"dogs": _exact(round(people / column.per), is_given=True)}
    elif "dogs" not in problem.restated_names:
        return {}
    of_people, ratio = {**inputs, **found}["people"], inputs.get("people_per_dog")
    if ratio is not None and of_people["low"] and of_people["high"] and ratio["low"] and ratio["high"]:
        low, high = of_people["low"] / ratio["high"], of_people["high"] / ratio["low"]
        found["dogs"] = SavedInput(low=low, high=high, source=ratio["source"])
    return found


def most_worth_knowing(
    problem: Problem | None, draws: Draws, outcomes: Float[np.ndarray, "draws runs"], answer: str
) -> Narrowing | None:
    """The question whose exact answer would narrow these outcomes most. None if none would by much."""
    by_question = {name: values for name, values in draws.items() if name in QUESTIONS}
    if problem is not None and (share := problem.observe[main_series(problem)].reporting) in draws:
        by_question["reporting"] = draws[str(share)]
    logs = np.log1p(np.maximum(outcomes, 0))
    if not by_question or len(logs) < _FEWEST_DRAWS or not np.var(logs) > 0:
        return None
    explained = {name: _explained(values.mean(axis=1), logs.mean(axis=1)) for name, values in by_question.items()}
    best = max(explained, key=explained.__getitem__)
    narrowing = 1 - np.sqrt(max(0.0, 1 - explained[best] / np.var(logs)))
    return Narrowing(name=best, answer=answer, by=float(narrowing)) if narrowing >= _WORTH_IT else None


def _explained(values: np.ndarray, means: np.ndarray) -> float:
    """The variance of the regression, less what as many terms would explain of pure noise."""
    scores = special.ndtri((scipy.stats.rankdata(values) - 0.5) / len(values))
    terms = np.vander(scores, _DEGREE + 1)
    fitted = terms @ np.linalg.lstsq(terms, means)[0]
    return float(np.var(fitted) - np.var(means - fitted) * _DEGREE / (len(means) - _DEGREE - 1))


def narrowing_of_true_numbers(problem: Problem, ensemble: Ensemble, random: np.random.Generator) -> Narrowing | None:
    """For the main series' true total over the record, where a filter has followed it."""
    if ensemble.past is None:
        return None
    series = main_series(problem)
    counted = np.flatnonzero(ended_by(problem.counted_at(series), ensemble.time))
    moments = ensemble.past.true_moments[list(problem.observe).index(series)]
    mean, variance = (np.asarray(moment)[:, :, counted].sum(axis=(1, 2))[:, None] + 1e-12 for moment in moments)
    totals = random.gamma(mean**2 / variance, variance / mean, (len(mean), _TOTALS_PER_DRAW))
    return most_worth_knowing(problem, ensemble.draws, totals, "the true number of cases")
