"""Formulas as the functions that a `Model` takes. They are plain objects, so they can be pickled."""

from collections.abc import Mapping
from dataclasses import dataclass

import jax.numpy as jnp

from rabiesjax.model.flows import Flow
from rabiesjax.model.formula import Formula
from rabiesjax.model.values import Values
from rabiesjax.runtime.arrays import Numbers, Scalar
from rabiesjax.sbml.constant_folding import TIME
from rabiesjax.sbml.read.transfers import Transfer


@dataclass(frozen=True, eq=False)
class FormulaScope:
    """`names` gives the model's name for each id of the file."""

    names: Mapping[str, str]

    def value(self, formula: Formula, t: Scalar, values: Mapping[str, Numbers]) -> Numbers:
        return formula.evaluated(lambda sid: t if sid == TIME else values[self.names[sid]], jnp)


@dataclass(frozen=True, eq=False)
class FlowFormulas:
    scope: FormulaScope
    transfers: Mapping[str, Transfer]

    def __call__(self, t: Scalar, y: Values, p: Values) -> dict[str, Flow]:
        values, names = {**y, **p}, self.scope.names
        return {
            name: Flow(
                source=transfer.source and names[transfer.source],
                target=transfer.target and names[transfer.target],
                rate=self.scope.value(transfer.rate, t, values),
                new_infection=transfer.new_infection,
                whole_rate=self.scope.value(transfer.whole_rate, t, values) if transfer.whole_rate else None,
                clustering=self.scope.value(transfer.clustering, t, values) if transfer.clustering else None,
            )
            for name, transfer in self.transfers.items()
        }


@dataclass(frozen=True, eq=False)
class StateFormulas:
    """Derivatives or new infections, by state."""

    scope: FormulaScope
    rates: Mapping[str, Formula]

    def __call__(self, t: Scalar, y: Values, p: Values) -> dict[str, Numbers]:
        values = {**y, **p}
        return {self.scope.names[sid]: self.scope.value(rate, t, values) for sid, rate in self.rates.items()}


@dataclass(frozen=True, eq=False)
class InitialFormula:
    scope: FormulaScope
    formula: Formula

    def __call__(self, p: Values) -> Numbers:
        return self.scope.value(self.formula, 0.0, p)
