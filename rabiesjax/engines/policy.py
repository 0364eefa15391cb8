"""`Policy`: all that is done about rabies in one scenario, in the form that an engine simulates.

It has three parts. The routine is today's vaccination, which goes on until it is stopped. The measures are dated:
campaigns, other pulses, and changes of parameters. The stopping rule acts on what is reported in each run.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from rabiesjax.model.events import Event
from rabiesjax.model.model import UNITS_PER_YEAR, Model
from rabiesjax.model.values import Values
from rabiesjax.runtime.arrays import Array, Scalar

IMMUNE = "immune"
"""The name of the control that holds a share of dogs immune."""
AS_TODAY = -1.0
"""Stands for today's share reported, where a scenario gives none. None would compile another program."""
_LEAST_LOSS = 1e-9
"""Of immunity in a year, so that immunity for life divides nothing by zero."""


class Measure(NamedTuple):
    """An event. For a pulse, `price` is paid for its fraction of the animals in the states `paid_for`."""

    event: Event
    paid_for: tuple[str, ...] = ()
    price: Scalar = 0.0
    is_campaign: bool = False
    vaccinates: bool = False
    in_doses: bool = False
    """Whether the pulse's `fraction` is a number of doses. The share reached then depends on each run's dogs."""


class StoppingRule(NamedTuple):
    """When vaccination stops, and when it starts again. Times are the model's, and the defaults do nothing."""

    stop: float = math.inf
    """When the routine vaccination ends."""
    silence: float = math.inf
    """All vaccination of dogs stops once no rabid dog has been reported for so long."""
    resumes: bool = True
    """Whether a reported case starts it again."""
    response: float = 0.0
    """The coverage of an extra campaign, `delay` after that case."""
    delay: float = 0.0
    detection: float = AS_TODAY
    """The share of rabid dogs that are reported."""

    @property
    def follows_reports(self) -> bool:
        return self.silence < math.inf

    @property
    def changes_detection(self) -> bool:
        return self.detection != AS_TODAY


class Routine(NamedTuple):
    """Today's vaccination of dogs. A model may hold it as a steady rate, or as a share that is known to be immune.

    Either is costed as the yearly campaign that would match it, which also pays for dogs that are still immune. Once
    that stops, the share fades as vaccinated dogs die or lose their immunity.
    """

    steady: tuple[str, ...] = ()
    """The controls that set the steady rate."""
    has_share: bool = False
    flow: str = ""
    """The model's flow of vaccination, from the state `source` to `target`."""
    source: str = ""
    target: str = ""
    dogs: tuple[str, ...] = ()
    """The states that a campaign pays for."""
    flow_is_doses: bool = False
    """Whether the steady rate is costed as one dose for each dog that the flow moves, and not as a campaign."""

    @property
    def controls(self) -> tuple[str, ...]:
        return (*self.steady, IMMUNE) if self.has_share else self.steady

    def loss_rate(self, model: Model, t: Scalar, parameters: Values) -> Array:
        """The rate at which a vaccinated dog dies or loses its immunity."""
        state = _with_one_more(model, self.target)
        flows = model.flows(t, state, parameters)
        # One that moves to another patch stays immune.
        losses = [link for link in model.links if link.source == self.target != link.target]
        leaving = sum(jnp.sum(flows[link.name].rate) for link in losses)
        return leaving / jnp.sum(state[self.target])

    def dose_rate(self, model: Model, t: Scalar, parameters: Values) -> Scalar:
        """The doses for each dog in a unit of time, besides any that the flow counts."""
        coverage: Scalar = 0.0
        if self.has_share:
            coverage += self._coverage_for_share(model, t, parameters)
        if self.flow and not self.flow_is_doses:
            coverage += self._coverage_for_rate(model, t, parameters)
        return coverage / UNITS_PER_YEAR[model.time_unit]

    def _coverage_for_rate(self, model: Model, t: Scalar, parameters: Values) -> Array:
        """The share of susceptible dogs that the steady rate r reaches in a year: 1 - exp(-r)."""
        state = _with_one_more(model, self.source)
        rate = jnp.sum(model.flows(t, state, parameters)[self.flow].rate) / jnp.sum(state[self.source])
        return -jnp.expm1(-rate * UNITS_PER_YEAR[model.time_unit])

    def _coverage_for_share(self, model: Model, t: Scalar, parameters: Values) -> Array:
        """The yearly coverage that keeps the share immune on average.

        With a yearly loss L, a share `a` just after a campaign falls to a exp(-L), and averages a (1 - exp(-L)) / L.
        The next campaign must make good that fall, and reaches immune and susceptible dogs alike.
        """
        share = jnp.mean(parameters[IMMUNE])
        loss = jnp.maximum(self.loss_rate(model, t, parameters) * UNITS_PER_YEAR[model.time_unit], _LEAST_LOSS)
        after_campaign = jnp.minimum(share * loss / -jnp.expm1(-loss), 1.0)
        susceptible_before_next = 1 - after_campaign * jnp.exp(-loss)
        return share * loss / susceptible_before_next


def _with_one_more(model: Model, name: str) -> Values:
    """The initial state with one more in that state, so that a rate for each individual shows even if it is empty."""
    return model.initial | {name: model.initial[name] + 1}


class Policy(NamedTuple):
    """One scenario, and what to count under it."""

    start: float
    """When the plan begins. Before that, only the routine acts."""
    routine: Routine
    measures: tuple[Measure, ...]
    """A pulse's fractions may have a row for each place."""
    rule: StoppingRule
    acts_in: Bool[np.ndarray, " places"]
    tallies: Mapping[str, tuple[str, ...]]
    """By name, the flows to add up. `rabid_dogs` is always one, and those of `dog_vaccination` count as doses."""
    dose_price: float
    detection: Float[np.ndarray, "draws places"]
    """Today's share of rabid dogs that are reported."""
    silences: Float[np.ndarray, " places"]
    """For how long no case had been reported at the ensemble's time."""
    streams: np.ndarray
    """For each draw and place, the number of its stream of random numbers."""
    seed: int
