"""`analyze`: all that is derived from one model, as plain data."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from rabiesjax.analysis.arguments import Events, When, concrete_time, regime_for
from rabiesjax.analysis.equilibrium.disease_free import unsettled_states
from rabiesjax.analysis.equilibrium.equilibria import Equilibria, Equilibrium, steady_states
from rabiesjax.analysis.periods import Regime, compiled_period, frozen_notice, held_in, held_notice, long_run, varying
from rabiesjax.analysis.reproduction import without_controls
from rabiesjax.analysis.sensitivity.elasticity import checked_elasticities, slopes_kernel
from rabiesjax.analysis.state_vector import on_host
from rabiesjax.base.errors import RabiesError
from rabiesjax.base.notices import Notice, restored
from rabiesjax.base.tabular import Tabular
from rabiesjax.base.wording import listed, number
from rabiesjax.model.doubts import model_notices
from rabiesjax.model.model import Model

Part = TypeVar("Part")


@dataclass(frozen=True, eq=False)
class Analysis(Tabular):
    """What `analyze` finds. A part that could not be computed is None.

    Attributes:
        reproduction_number: Re, with the controls as they are set.
        basic_reproduction_number: R0, with the controls at zero. It is also None for a model without controls.
        elasticities: Those of Re, by parameter.
        disease_free: The disease-free equilibrium.
        endemic: The equilibria at which the disease persists.
        boundary: The other equilibria. They are states without disease, such as extinction, and unstable ones in which
            it is missing from a host or patch that it reaches in another.
        time: The time at which the model was frozen, or None if all that varies repeats.
        notes: Why a part is missing, and what to bear in mind.
        period: The time after which the rates repeat, if they do. The numbers are then the periodic ones, and the
            equilibria are cycles.
    """

    reproduction_number: float | None
    basic_reproduction_number: float | None
    elasticities: dict[str, Any] | None
    disease_free: Equilibrium | None
    endemic: list[Equilibrium]
    boundary: list[Equilibrium]
    time: float | None
    notes: tuple[Notice, ...]
    period: float | None = None

    @property
    def warnings(self) -> list[Notice]:
        """The `notes`, under the name that every result gives them."""
        return list(self.notes)

    def to_dict(self) -> dict[str, Any]:
        """Strict JSON."""
        return {field.name: _json(getattr(self, field.name)) for field in dataclasses.fields(self)}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Analysis":
        """The inverse of `to_dict`.

        Args:
            data: What `to_dict` returned. Other keys are ignored.

        Returns:
            The analysis.
        """
        return cls(
            reproduction_number=data["reproduction_number"],
            basic_reproduction_number=data["basic_reproduction_number"],
            elasticities=data["elasticities"] and on_host(data["elasticities"]),
            disease_free=data["disease_free"] and Equilibrium.from_dict(data["disease_free"]),
            endemic=[Equilibrium.from_dict(entry) for entry in data["endemic"]],
            boundary=[Equilibrium.from_dict(entry) for entry in data["boundary"]],
            time=data["time"],
            notes=tuple(restored(data["notes"], data.get("notices"))),
            period=data.get("period"),
        )

    def _table(self) -> tuple[str, Mapping[str, Any], int]:
        numbers = {key: getattr(self, key) for key in ("reproduction_number", "basic_reproduction_number")}
        said = [f"{key} = {number(value, 6)}." for key, value in numbers.items() if value is not None]
        equilibria = Equilibria([*filter(None, [self.disease_free]), *self.endemic, *self.boundary])
        return " ".join([*said, *self.notes]), *equilibria._table()[1:]


def _json(value: object) -> object:
    if isinstance(value, Equilibrium):
        return value.to_dict()
    if isinstance(value, dict):
        return {name: np.asarray(entry).tolist() for name, entry in value.items()}
    return [_json(entry) for entry in value] if isinstance(value, list | tuple) else value


def _on_boundary(model: Model, candidate: Equilibrium, others: list[Equilibrium]) -> bool:
    """Whether it has no disease, or is unstable and lacks disease in a state where another equilibrium has some."""

    def reach(equilibrium: Equilibrium) -> np.ndarray:
        return np.concatenate([np.ravel(equilibrium.state[name]) > 0 for name in model.infected])

    if candidate.disease_free or candidate.stable is not False:
        return candidate.disease_free
    return any((reach(candidate) <= reach(other)).all() and (reach(candidate) < reach(other)).any() for other in others)


def regime_notices(model: Model, regime: Regime) -> Iterator[Notice]:
    """What goes on and what is held still in results for this regime."""
    time = float(regime.time)
    if regime.is_periodic:
        period = float(compiled_period(regime, model))
        unit = model.time_unit if period == 1 else f"{period:g} {model.time_unit}s"
        text = (
            f"The rates repeat every {unit}, so the reproduction number is the periodic one: it is above 1 exactly "
            "when a small outbreak grows from one period to the next."
        )
        yield Notice("periodic_threshold", text, period=period)
    if regime.is_periodic and (notice := held_notice(model, regime)):
        yield notice
    elif not regime.is_periodic and varying(model):
        ending = ", and do not say whether the disease persists in the long run."
        if not held_in(model, regime):
            ending = ". What varies passes nothing back, so the reproduction number is the same at any time."
        elif held_notice(model, long_run(model, time)):
            ending = ". It changes without repeating, so it has no single reproduction number."
        yield frozen_notice(model, time, ending)


def _remarks(model: Model, analysis: Analysis, held: tuple[str, ...]) -> Iterator[Notice]:
    free, endemic, number = analysis.disease_free, analysis.endemic, analysis.reproduction_number
    imports_off = free is not None and free.imports_off
    below_one = number is not None and number < 1
    if free is None and number is not None:
        yield Notice("no_disease_free_state", "No disease-free equilibrium was found.")
    if imports_off:
        yield Notice(
            "imports_off",
            "Imports are switched off for the disease-free state and the reproduction number, and on for the other "
            "equilibria.",
        )
    if held:
        text = (
            f"{listed(held)} never {'comes' if len(held) == 1 else 'come'} to rest, but the reproduction number does "
            "not depend on that. The equilibria are those for the initial value, held still, which gives a zero "
            "eigenvalue."
        )
        yield Notice("hosts_held", text, states=list(held))
    if free is not None and np.sum(free.eigenvalues == 0) > sum(np.size(model.initial[name]) for name in held):
        yield Notice(
            "zero_eigenvalue",
            "A zero eigenvalue comes from a conserved total or from a threshold. With conserved totals the "
            "disease-free states form a continuum, and the one shown comes from the initial state with its infected "
            "removed.",
        )
    if any(equilibrium is not None and equilibrium.stable is None for equilibrium in (free, *endemic)):
        yield Notice(
            "stability_undecided", "Where the largest real part is zero, the eigenvalues do not decide stability."
        )
    if number is not None and number > 1 and not endemic:
        yield Notice(
            "no_endemic_state",
            "The search found no endemic equilibrium, although the disease can spread. An outbreak may burn out, or a "
            "state may grow without end, as a running count of cases does.",
        )
    if below_one and free is not None and free.stable is False:
        yield Notice(
            "unstable_below_threshold",
            "The reproduction number is below 1, yet the disease-free state is unstable. Check that `infected` lists "
            "every state with infection, and which flows are new infections.",
        )
    if below_one and not imports_off and any(equilibrium.stable for equilibrium in endemic):
        yield Notice(
            "persists_below_threshold",
            "The disease can persist although the reproduction number is below 1: there is a stable endemic "
            "equilibrium.",
        )
    if endemic and all(equilibrium.stable is False for equilibrium in endemic):
        yield Notice("may_cycle", "No endemic equilibrium that was found is stable, so the disease may cycle.")


def attempt(compute: Callable[[], Part], notes: list[Notice] | None = None, preface: str = "") -> Part | None:
    """What `compute` gives, or None if it has no answer. Then `notes` gains the reason, once."""
    try:
        return compute()
    except RabiesError as error:
        note = Notice("not_computed", f"{preface}{error}")
        if notes is not None and note not in notes:
            notes.append(note)
        return None


def analyze(model: Model, time: When = None, *, events: Events = ()) -> Analysis:
    """The reproduction number with and without controls, its elasticities, and the equilibria with their stability.

    Args:
        model: One model, not a batch.
        time: As for `reproduction_number`.
        events: As for `reproduction_number`. R0 leaves them out.

    Returns:
        Every part that could be computed, and a note for each that could not.

    Examples:
        >>> analysis = rj.analyze(rj.models.ega)
        >>> round(analysis.reproduction_number, 2), round(analysis.basic_reproduction_number, 2)
        (1.64, 1.92)
        >>> [equilibrium.stable for equilibrium in analysis.endemic]
        [True]
    """
    regime = regime_for(model, time, events, "analyze")
    concrete_time(model, regime.time, "analyze")
    notes: list[Notice] = []

    def number_of(model: Model, regime: Regime) -> float:
        generation = slopes_kernel(model, regime).generation
        generation.check()
        return float(generation.number)

    slopes = attempt(lambda: slopes_kernel(model, regime), notes)
    number = basic = indices = None
    if slopes is not None:
        number = attempt(lambda: number_of(model, regime), notes)
        if number is not None:
            indices = attempt(lambda: checked_elasticities(model, regime, slopes), notes)
        if model.about.controls or regime.events:
            uncontrolled = without_controls(model)
            left = long_run(uncontrolled, regime.time) if regime.is_periodic else regime
            basic = attempt(lambda: number_of(uncontrolled, left), notes, "With the controls at zero: ")
    free, others = steady_states(model, regime)
    boundary = [equilibrium for equilibrium in others if _on_boundary(model, equilibrium, others)]
    endemic = [equilibrium for equilibrium in others if equilibrium not in boundary]
    frozen_at = float(regime.time) if set(varying(model)) - set(regime.repeating) else None
    period = float(compiled_period(regime, model)) if regime.is_periodic else None
    analysis = Analysis(number, basic, indices, free, endemic, boundary, time=frozen_at, notes=(), period=period)
    notes += [*model_notices(model), *regime_notices(model, regime)]
    return dataclasses.replace(
        analysis, notes=(*notes, *_remarks(model, analysis, unsettled_states(model, regime.time)))
    )
