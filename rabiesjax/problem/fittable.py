"""Which numbers of a problem can be fitted, and within what bounds."""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rabiesjax.base.errors import InputError, check_name
from rabiesjax.base.settings import as_table, located
from rabiesjax.engines.process import Named
from rabiesjax.model.flows import Parameter
from rabiesjax.model.model import Model
from rabiesjax.model.values import entry_of
from rabiesjax.problem.observe import Observe, Points, check_patch
from rabiesjax.problem.priors import Free, Prior
from rabiesjax.problem.restating import stand_ins
from rabiesjax.problem.time_variation import DRIFT_PRIOR, Variation
from rabiesjax.problem.usual_priors import USUAL_DISPERSION

Range = tuple[float, float]

_DISPERSION_PRIOR = Prior("lognormal", median=USUAL_DISPERSION[0], sigma=USUAL_DISPERSION[1])


class _Allowed(NamedTuple):
    limits: Range
    """The values that a number can take."""
    bounds: Range | None
    """Where it is searched for, unless [free] says otherwise."""


def refuse_model_names(model: Model, names: Iterable[str], what: str) -> None:
    if taken := [name for name in names if name in model.parameters or name in model.states]:
        raise InputError(f"'{taken[0]}' belongs to the model. Give the {what} another name.")


@dataclass(frozen=True)
class Fittable:
    """The model's own numbers, and those that reporting, curves and pulses add."""

    model: Model
    observe: Mapping[str, Observe]
    points: Mapping[str, Points]
    variations: Mapping[str, Variation]
    fraction_names: Collection[str]
    process_noise: bool

    @property
    def noise_names(self) -> list[str]:
        noises = (entry.dispersion or entry.spread for entry in self.observe.values())
        return list(dict.fromkeys(noise for noise in noises if isinstance(noise, str)))

    @property
    def curve_numbers(self) -> dict[str, tuple[Parameter, Range | None]]:
        return {name: entry for variation in self.variations.values() for name, entry in variation.added.items()}

    @property
    def drift_names(self) -> list[str]:
        sizes = [variation.drift[0] for variation in self.variations.values() if variation.drift is not None]
        return [size.name for size in sizes if isinstance(size, Named)]

    def freed(self, asked: object) -> dict[str, Free]:
        """What [free] asks for and what is fitted unasked, each with its bounds. Each patch has an entry of its own."""
        given, added = self._with_added(dict(as_table(asked, "`free`")))
        if not given:
            raise InputError("Nothing is free. Under [free], list what to fit, as in beta = { bounds = [0.1, 10] }.")
        free: dict[str, Free] = {}
        for label, entry in given.items():
            name, patch = label, None
            if isinstance(label, str) and label not in added:
                name, patch = entry_of(label)
            check_name(name, [*self._model_names, *added], "parameter", "[free]")
            with located(f"[free] {label}"):
                entry_labels = self._entry_labels(label, name, patch)
                allowed = added.get(name) or _Allowed(self.model.describe(name).limits, None)
                checked = Free.of(entry).within(*allowed)
            for entry_label in entry_labels:
                has_its_own_entry = entry_label != label and entry_label in given
                if not has_its_own_entry:
                    free[entry_label] = checked
        return free

    def drawn(self, asked: object) -> dict[str, Free]:
        """What [uncertain] lists, each with its bounds."""
        known = {name: self.model.describe(name) for name in self.model.parameters} | stand_ins(self.model)
        uncertain = {}
        for name, entry in as_table(asked, "`uncertain`").items():
            check_name(name, known, "parameter", "[uncertain]")
            with located(f"[uncertain] {name}"):
                uncertain[name] = Free.of(entry).within(known[name].limits)
        return uncertain

    def _entry_labels(self, label: str, name: str, patch: int | None) -> list[str]:
        """The single numbers that a label under [free] stands for: "beta" may be "beta[0]" and "beta[1]"."""
        shape = np.shape(self.model.describe(name).value) if name in self._model_names else ()
        if len(shape) > 1:
            raise InputError("It is a matrix. Fit a single number that scales it instead.")
        if patch is not None:
            check_patch(name, patch, math.prod(shape))
        if shape and patch is None:
            return [f"{name}[{i}]" for i in range(shape[0])]
        return [label]

    def asked_for(self, free: Mapping[str, Free]) -> dict[str, Free]:
        """`free` without what `freed` would add by itself."""
        unasked = [name for name in self.noise_names if free[name] == self._usual_for_noise(name)]
        unasked += [name for name in self.curve_numbers if free[name] == self._usual_for_curve(name)]
        return {name: entry for name, entry in free.items() if name not in unasked}

    @property
    def _model_names(self) -> list[str]:
        return [*self.model.parameters, *self.model.states]

    def _with_added(self, given: dict[str, object]) -> tuple[dict[str, object], dict[str, _Allowed]]:
        """`given` with the numbers that are fitted unasked, and what is allowed of each that is not the model's."""
        added = self._of_reporting()
        for name in added:
            if name not in given and name not in self.noise_names:
                raise InputError(f"`reporting` names '{name}'. Add it to [free], as {name} = {{ bounds = [0.01, 1] }}.")
            if name in self._model_names and name in self.noise_names:
                raise InputError(f"'{name}' belongs to the model. Give the dispersion or spread another name.")
            given.setdefault(name, self._usual_for_noise(name))
        for series, entry in self.observe.items():
            with located(f"[observe.{series}]"):
                unknown = entry.read_by_function(self.model, given) - {*self._model_names, *added}
            added |= dict.fromkeys(unknown, _Allowed((-math.inf, math.inf), None))
        for name, (detail, bounds) in self.curve_numbers.items():
            added[name] = _Allowed(detail.limits, bounds)
            given.setdefault(name, self._usual_for_curve(name))
        for name, number in stand_ins(self.model).items():
            added.setdefault(name, _Allowed(number.limits, None))
        for name in sorted(self.fraction_names):
            if name not in given:
                raise InputError(
                    f"A pulse's `fraction` names '{name}'. Add it to [free], as {name} = {{ bounds = [0, 1] }}."
                )
            added[name] = _Allowed((0.0, 1.0), (0.0, 1.0))
        return given, added

    def _of_reporting(self) -> dict[str, _Allowed]:
        """The reporting shares, dispersions and spreads that are names. Their bounds start above 0, to be in logs."""
        allowed: dict[str, _Allowed] = {}
        for name, entry in self.observe.items():
            if isinstance(entry.reporting, str):
                allowed[entry.reporting] = _Allowed(limits=(0.0, 1.0), bounds=(1e-4, 1.0))
            if isinstance(entry.dispersion, str):
                # An extra scatter from 1% of the mean to ten times the mean.
                allowed[entry.dispersion] = _Allowed(limits=(1e-8, math.inf), bounds=(1e-4, 100.0))
            if isinstance(entry.spread, str):
                # A spread has the unit of its series, so its bounds follow the largest value.
                size = max(float(np.nanmax(np.abs(self.points[name].values), initial=0)), 1e-12)
                allowed[entry.spread] = _Allowed(limits=(1e-150, math.inf), bounds=(1e-5 * size, 10 * size))
        return allowed

    def _usual_for_noise(self, name: str) -> Free:
        """How a dispersion or a spread is fitted, unless [free] says otherwise."""
        is_dispersion = any(entry.dispersion == name for entry in self.observe.values())
        prior = _DISPERSION_PRIOR if is_dispersion and self.process_noise else None
        return Free(self._of_reporting()[name].bounds, prior)

    def _usual_for_curve(self, name: str) -> Free:
        """How a number that [vary] adds is fitted, unless [free] says otherwise."""
        return Free(self.curve_numbers[name][1], DRIFT_PRIOR if name in self.drift_names else None)
