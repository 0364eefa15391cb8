"""Elimination and reintroduction, from stochastic runs. The equations never reach zero, so they cannot tell."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import special

from rabiesjax.base.errors import InputError
from rabiesjax.base.settings import as_count
from rabiesjax.dynamics.stochastic.jump_process import simulate_jump_process
from rabiesjax.dynamics.stochastic.simulate import check_runs, longest_step
from rabiesjax.engines.process import Process
from rabiesjax.model.events import Event
from rabiesjax.model.model import Model
from rabiesjax.planning.basis import Basis
from rabiesjax.planning.projection import events_of
from rabiesjax.planning.scenarios import Scenario, Setting, dog_states
from rabiesjax.problem.dated import Date, time_of
from rabiesjax.runtime.arrays import ByName, Count, Numbers, Scalar, Times
from rabiesjax.runtime.batching import Progress, batch_map
from rabiesjax.runtime.compiler import compiled
from rabiesjax.runtime.jaxprs import closure

_WATCHED_YEARS = 2


@dataclass(frozen=True)
class Elimination:
    """One infected dog arrives on the date `reintroduction`; `outbreak` rabid dogs within two years is an outbreak."""

    runs: int = 200
    reintroduction: Date | None = None
    outbreak: int = 10

    def __post_init__(self) -> None:
        for key, low in (("runs", 20), ("outbreak", 2)):
            object.__setattr__(self, key, as_count(getattr(self, key), key, low, 10**6))

    def arrival(self, setting: Setting) -> float:
        """By default, two years before the plan ends."""
        latest = float(setting.year_edges[max(0, setting.years - _WATCHED_YEARS)])
        time = (
            latest
            if self.reintroduction is None
            else time_of(self.reintroduction, setting.clock, setting.start, "reintroduction")
        )
        if time > latest + 1e-9 * setting.year:
            raise InputError(
                "`reintroduction` must leave two years before the plan ends. Make it earlier, or raise `years`."
            )
        return time


def simulated_share(hits: np.ndarray | int, runs: int) -> dict[str, Numbers]:
    """A share with Jeffreys' 95% interval, which reflects the number of runs."""
    low, high = (special.betaincinv(hits + 0.5, runs - hits + 0.5, tail) for tail in (0.025, 0.975))
    return {"mean": hits / runs, "low": np.where(hits == 0, 0.0, low), "high": np.where(hits == runs, 1.0, high)}


def _carriers(model: Model, dogs: Sequence[str], time: float) -> set[str]:
    """The infected states from which infection can reach `dogs`, such as a reservoir in wildlife."""
    healthy = {name: value + 1 for name, value in model.initial.items()}

    def rates(infected: dict[str, Numbers]) -> dict[str, Numbers]:
        return dict(model.vector_field(time, healthy | infected, model.parameters))

    slopes = compiled(jax.jacfwd(rates))({name: np.zeros_like(model.initial[name]) for name in model.infected})
    return closure(dogs, lambda name: (other for other, slope in slopes[name].items() if np.any(slope > 0)))


def _lone_spread(model: Model, dogs: Sequence[str], time: float) -> float:
    """What one whole infected dog transmits, as a share of what the reproduction number counts on."""
    healthy = {name: value * (name not in model.infected) for name, value in model.initial.items()}
    one = {name: np.eye(1, np.size(value)).reshape(np.shape(value)) * (name in dogs) for name, value in healthy.items()}

    def infections(size: Scalar, whole: bool) -> Scalar:
        flows = model.flows(time, {name: healthy[name] + size * one[name] for name in one}, model.parameters)
        chosen = (flows[link.name] for link in model.links if link.new_infection and link.target in dogs)
        return sum(jnp.sum(flow.event_rate if whole else flow.rate) for flow in chosen)

    whole, trace = compiled(lambda: (infections(1.0, True), jax.grad(infections)(0.0, False)))()
    return float(whole / trace) if trace > 0 else 1.0


def _run(
    own: tuple[ByName, ByName, Count],
    process: Process,
    seed: Count,
    times: Times,
    events: tuple[Event, ...],
    longest: Scalar,
    onset: tuple[str, ...],
) -> tuple[ByName, Scalar, Count]:
    values, state, index = own
    model, past = process.model_at(values), process.events_at(values)
    key = jax.random.fold_in(jax.random.key(seed), index)
    run = simulate_jump_process(
        model.with_values(state), times, (*past, *events), key, longest, flows=onset, imports=False, begin=times[0]
    )
    return dict(run.states), sum(run[name].sum() for name in onset), run.status


def elimination(
    options: Elimination,
    basis: Basis,
    setting: Setting,
    scenarios: Sequence[Scenario],
    state: Mapping[str, np.ndarray],
    seed: int,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Each run takes its own draw of the parameters, the same in every scenario. Imports are off."""
    model, onset, runs = setting.model, setting.flows["rabid_dogs"], options.runs
    dogs = [name for name in dog_states(model, setting.flows) or model.infected if name in model.infected]
    entry = next((link.target for link in model.links if link.new_infection and link.target in dogs), None)
    if entry is None:
        raise InputError("[elimination]: no new infection enters the states of `rabid_dogs`. Check [outcomes].")
    rows = np.arange(runs) * basis.count // runs
    values, start = ({name: column[rows] for name, column in part.items()} for part in (basis.draws, state))
    months = setting.months
    arrival = int(np.abs(months - options.arrival(setting)).argmin())
    watched = np.clip(months, months[arrival], months[min(arrival + 12 * _WATCHED_YEARS, len(months) - 1)])
    example = basis.process.model_at({name: column[0] for name, column in values.items()})
    longest, carriers = longest_step(example, months[-1] - months[0]), _carriers(example, dogs, setting.start)
    size = len(months) * basis.process.size

    def simulate(
        start: ByName, stream: int, times: Times, events: tuple[Event, ...]
    ) -> tuple[dict[str, np.ndarray], np.ndarray]:
        own = (values, start, stream * runs + np.arange(runs))
        shared = (np.int64(seed), times, events, longest, onset)
        states, cases, status = batch_map(_run, own, basis.process, *shared, output_size=size)
        check_runs(status)
        return states, cases

    found = {}
    for scenario in scenarios:
        events = events_of(scenario, scenarios, setting.until)
        states, _ = simulate(start, 0, months, events)
        gone = (
            np.concatenate([states[name].reshape(runs, len(months), -1) for name in carriers], axis=2).sum(axis=2) == 0
        )
        dates = np.where(gone[:, -1], setting.clock.from_model(months)[gone.argmax(axis=1)], np.inf)
        low, median, high = np.quantile(dates, [0.025, 0.5, 0.975], method="nearest")
        # The population of that date, with its infection cleared and one infected dog put in.
        seeded = {name: column[:, arrival] * (name not in model.infected) for name, column in states.items()}
        seeded[entry].reshape(runs, -1)[:, 0] = 1
        _, cases = simulate(seeded, 1, watched, events)
        found[scenario.name] = {
            "chance": simulated_share(np.count_nonzero(gone, axis=0), runs),
            "date": {"median": median, "low": low, "high": high},
            "outbreak_risk": simulated_share(int(np.sum(cases >= options.outbreak)), runs),
        }
        if progress is not None:
            progress(len(found), len(scenarios))
    times = setting.clock.from_model(months)
    return {
        "runs": runs,
        "outbreak": options.outbreak,
        "reintroduction": times[arrival],
        "lone_spread": _lone_spread(example, dogs, setting.start),
        "times": times,
        "scenarios": found,
    }
