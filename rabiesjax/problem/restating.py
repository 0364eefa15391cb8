"""The numbers of a problem that stand in for its model's parameters, and those that are known only as a range."""

from collections.abc import Collection, Mapping

from rabiesjax.base.errors import InputError
from rabiesjax.engines.process import restated
from rabiesjax.model.flows import Parameter
from rabiesjax.model.model import Model
from rabiesjax.model.restatement import Restatement
from rabiesjax.problem.priors import Free


def stand_ins(model: Model) -> dict[str, Parameter]:
    """The numbers that a recipe may give in place of the model's parameters."""
    return {name: number for restatement in model.about.restatements for name, number in restatement.numbers}


def restatements_in_use(model: Model, names: Collection[str]) -> list[Restatement]:
    return [restatement for restatement in model.about.restatements if restatement.name in names]


def check_restated(model: Model, names: Collection[str]) -> None:
    """`names` are all that a problem sets, fits or draws, or reads from a column."""
    for restatement in restatements_in_use(model, names):
        if restatement.parameter in names:
            raise InputError(f"'{restatement.name}' stands in for '{restatement.parameter}'. Remove one of the two.")
        if lacking := [name for name, _ in restatement.numbers if name not in names]:
            raise InputError(f"'{restatement.name}' needs '{lacking[0]}'. Give that under [set] or [free].")


def typical_values(entries: Mapping[str, Free]) -> dict[str, float]:
    """The middle of each number that was given as a range."""
    return {name: entry.prior.numbers[0] for name, entry in entries.items() if entry.range}


def typical_model(model: Model, typical: Mapping[str, float]) -> Model:
    """With these values in place of its placeholders, for whatever needs one model: its sizes, or a first guess."""
    model = model.with_levels({name: value for name, value in typical.items() if name in model.parameters})
    return model.with_levels(restated(model, typical))
