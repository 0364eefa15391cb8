"""A paper's figures as plain data, and the batch of runs behind them."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from rabiesjax.base.errors import ComputationError
from rabiesjax.dynamics.ode.simulate import simulate
from rabiesjax.model.model import Model

Curves: TypeAlias = dict[str, np.ndarray]
"""One run: each state's values over time."""
Variant: TypeAlias = str | tuple[str, float]
"""What names a run: a label, or a parameter and its value."""

Key = TypeVar("Key", bound=Variant)


@dataclass(frozen=True)
class Panel:
    """Lines over `x`, or with `bars` a group of bars for each name in `x`. `level` is a reference value on y."""

    title: str
    x_label: str
    y_label: str
    x: ArrayLike
    series: Mapping[str, ArrayLike]
    points: Mapping[str, tuple[ArrayLike, ArrayLike]] = field(default_factory=dict)
    level: float | None = None
    bars: bool = False
    log: bool = False


@dataclass(frozen=True)
class Figure:
    file: str
    caption: str
    panels: Sequence[Panel]


def batch_of(model: Model, variants: Collection[Mapping[str, float]]) -> Model:
    """One batch of all the variants, each of which lists only the values that it changes."""
    usual = {**model.initial, **model.parameters}
    names = sorted({name for changes in variants for name in changes})
    return model.replace(**{name: np.array([changes.get(name, usual[name]) for changes in variants]) for name in names})


def runs(model: Model, times: np.ndarray, variants: Mapping[Key, Mapping[str, float]]) -> dict[Key, Curves]:
    """The trajectory of each variant of the model, by the variant's key."""
    result = simulate(batch_of(model, variants.values()), times)
    if np.any(result.status):
        raise ComputationError(f"A run of the model '{model.name}' failed, so its figures cannot be drawn.")
    return {key: {state: np.asarray(result[state][i]) for state in model.states} for i, key in enumerate(variants)}


def swept(sweeps: Mapping[str, Sequence[float]]) -> dict[Variant, dict[str, float]]:
    """Variants that each change one parameter, keyed by `(name, value)`."""
    return {(name, value): {name: value} for name, values in sweeps.items() for value in values}


def family(trajectories: Mapping[Variant, Curves], name: str, state: str) -> dict[str, np.ndarray]:
    """One state's curve for each value of a parameter that was `swept`."""
    keys = [key for key in trajectories if isinstance(key, tuple) and key[0] == name]
    return {f"{name} = {value:g}": trajectories[name, value][state] for _, value in keys}
