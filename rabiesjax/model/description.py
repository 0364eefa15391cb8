"""A model as plain data, for saved results."""

import math
from typing import Any

import numpy as np

from rabiesjax.base.tabular import entries, name_in
from rabiesjax.model.flows import Link
from rabiesjax.model.formula import Formula
from rabiesjax.model.model import Model
from rabiesjax.model.routes import routes_of
from rabiesjax.model.trace_formulas import written_model

_MOST_NUMBERS = 2000  # in a model whose rates are written out


def _caused_by(link: Link, rate: Formula, model: Model) -> list[str]:
    """The infected states that raise a rate of new infections or of a count. One that only adds to a total does not."""
    if not link.new_infection and (link.source or link.target):
        return []
    read = [name for name in model.infected if name in map(name_in, rate.names)]
    if rate.obstacle:
        return read
    values = {label: value or 0.5 for label, value in entries({**model.initial, **model.parameters}).items()}

    def with_only(present: str | None) -> float:
        def value_of(label: str) -> float:
            state = name_in(label)
            return float(state == present) if state in model.infected else float(values.get(label, 0.0))

        with np.errstate(all="ignore"):
            return float(rate.evaluated(value_of, np))

    return [name for name in read if not with_only(name) <= with_only(None)]


def _flows(model: Model) -> list[dict[str, object]]:
    """A flow with patches has the rate of its first route."""
    described: list[dict[str, object]] = [link._asdict() for link in model.links]
    if not described:
        return described
    sizes = [np.size(value) for value in (*model.initial.values(), *model.parameters.values())]
    sizes += [math.prod(routes_of(model)[link.name].shape) for link in model.links if link.between_entries]
    if sum(sizes) > _MOST_NUMBERS:
        return described
    flows = written_model(model).flows
    # The matrix of a split move is worked out from its two halves, whose own rates are listed.
    matrices = [move.name for move in model.equations.split_moves if move.between_entries]
    for link, entry in zip(model.links, described, strict=True):
        rates = np.ravel(flows[link.name].rate)
        rate = rates[next(iter(routes_of(model)[link.name].rates), 0)]
        has_formula = not rate.obstacle and link.name not in matrices
        entry |= {"rate": str(rate) if has_formula else None, "caused_by": _caused_by(link, rate, model)}
    return described


def describe_model(model: Model) -> dict[str, Any]:
    """What a report needs to name and draw the model. A parameter that varies is given at time 0."""
    frozen = model.at(0.0)

    def entry(name: str) -> dict[str, object]:
        detail = frozen.describe(name)
        return {"value": detail.value, "unit": detail.unit, "meaning": detail.meaning, "source": detail.source}

    return {
        **{key: value for key, value in vars(model.about).items() if key != "restatements"},
        "time_unit": model.time_unit,
        "infected": model.infected,
        "flows": _flows(frozen),
        "initial": {name: entry(name) for name in model.initial},
        "parameters": {name: entry(name) for name in model.parameters},
    }
