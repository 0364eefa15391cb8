"""Elimination and reintroduction, for a plan on smooth equations, which never reach zero and so cannot tell.

Each run takes one draw of the parameters, rounds its state at the plan's start to whole animals, and follows the jump
process with imports off. Rabies is eliminated when no animal that could infect a dog is left. A second run takes the
population of a later date, clears its infection, puts one infected dog in, and counts the cases that follow.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import special

from rabiesjax.base.conventions import BAND, TAILS
from rabiesjax.base.errors import InputError
from rabiesjax.base.settings import as_count
from rabiesjax.dynamics.stochastic.jump_process import simulate_jump_process
from rabiesjax.dynamics.stochastic.simulate import check_runs, longest_step
from rabiesjax.engines.process import Process
from rabiesjax.model.events import Event
from rabiesjax.model.model import Model
from rabiesjax.planning.accounts import Accounts
from rabiesjax.planning.outcomes import dog_states
from rabiesjax.planning.runs import Runs, measures_of
from rabiesjax.planning.setting import Scenario, Setting
from rabiesjax.problem.dated import Date, time_of
from rabiesjax.runtime.arrays import ByName, Count, Numbers, Scalar, Times
from rabiesjax.runtime.batching import Progress, batch_map
from rabiesjax.runtime.compiler import compiled
from rabiesjax.runtime.jaxprs import closure

_WATCHED_YEARS = 2
"""For how long the cases from a reintroduced dog are counted."""


@dataclass(frozen=True)
class Elimination:
    """The keys of [elimination].

    Attributes:
        runs: How many each scenario has.
        reintroduction: The date on which one infected dog arrives. By default, two years before the plan ends.
        outbreak: So many rabid dogs within two years of that are an outbreak.
    """

    runs: int = 200
    reintroduction: Date | None = None
    outbreak: int = 10

    def __post_init__(self) -> None:
        for key, low in (("runs", 20), ("outbreak", 2)):
            object.__setattr__(self, key, as_count(getattr(self, key), key, low, 10**6))

    def arrival(self, setting: Setting) -> float:
        """The model time of the reintroduction."""
        latest = float(setting.year_edges[max(0, setting.years - _WATCHED_YEARS)])
        if self.reintroduction is None:
            return latest
        time = time_of(self.reintroduction, setting.clock, setting.start, "reintroduction")
        if time > latest + setting.tolerance:
            raise InputError(
                "`reintroduction` must leave two years before the plan ends. Make it earlier, or raise `years`."
            )
        return time


def simulated_share(hits: np.ndarray | int, runs: int) -> dict[str, Numbers]:
    """A share with Jeffreys' interval, which reflects the number of runs: the quantiles of a beta distribution."""
    low, high = (special.betaincinv(hits + 0.5, runs - hits + 0.5, tail) for tail in TAILS)
    return {"mean": hits / runs, "low": np.where(hits == 0, 0.0, low), "high": np.where(hits == runs, 1.0, high)}


def _carriers(model: Model, dogs: Sequence[str], time: float) -> set[str]:
    """The infected states from which infection can reach `dogs`, such as a reservoir in wildlife."""
    healthy = {name: value + 1 for name, value in model.initial.items()}

    def rates(infected: dict[str, Numbers]) -> dict[str, Numbers]:
        return dict(model.vector_field(time, healthy | infected, model.parameters))

    slopes = compiled(jax.jacfwd(rates))({name: np.zeros_like(model.initial[name]) for name in model.infected})
    return closure(dogs, lambda name: (other for other, slope in slopes[name].items() if np.any(slope > 0)))


def _lone_spread(model: Model, dogs: Sequence[str], time: float) -> float:
    """What one whole infected dog transmits, as a share of what the reproduction number counts on.

    That number is for a trace of infection. It is below 1 in a model where a dog's own presence crowds its bites.
    """
    healthy = {name: value * (name not in model.infected) for name, value in model.initial.items()}
    one_dog = {
        name: np.eye(1, np.size(value)).reshape(np.shape(value)) * (name in dogs)  # in the first of any patches
        for name, value in healthy.items()
    }

    def infections(size: Scalar, whole: bool) -> Scalar:
        state = {name: healthy[name] + size * one_dog[name] for name in healthy}
        flows = model.flows(time, state, model.parameters)
        of_dogs = (flows[link.name] for link in model.links if link.new_infection and link.target in dogs)
        return sum(jnp.sum(flow.event_rate if whole else flow.rate) for flow in of_dogs)

    by_whole_dog, by_trace = compiled(lambda: (infections(1.0, True), jax.grad(infections)(0.0, False)))()
    return float(by_whole_dog / by_trace) if by_trace > 0 else 1.0


def _one_run(
    inputs: tuple[ByName, ByName, Count],
    process: Process,
    seed: Count,
    times: Times,
    events: tuple[Event, ...],
    longest: Scalar,
    onset: tuple[str, ...],
) -> tuple[ByName, Scalar, Count]:
    """Its states at the times, its total of rabid dogs, and how it ended."""
    values, state, index = inputs
    model, past = process.model_at(values), process.events_at(values)
    key = jax.random.fold_in(jax.random.key(seed), index)
    run = simulate_jump_process(
        model.with_values(state), times, (*past, *events), key, longest, flows=onset, imports=False, begin=times[0]
    )
    return dict(run.states), sum(run[name].sum() for name in onset), run.status


def elimination(
    options: Elimination,
    runs: Runs,
    scenarios: Sequence[Scenario],
    baseline: Accounts,
    seed: int,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """The `elimination` of a plan's result. A run has the same draw and random numbers in every scenario."""
    setting, process, count = runs.setting, runs.ensemble.processes[0], options.runs
    model, months = setting.model, setting.months
    dogs = [name for name in dog_states(model, setting.flows) or model.infected if name in model.infected]
    newly_infected = next((link.target for link in model.links if link.new_infection and link.target in dogs), None)
    if newly_infected is None:
        raise InputError("[elimination]: no new infection enters the states of `rabid_dogs`. Check [outcomes].")
    chosen = np.arange(count) * len(runs.ensemble) // count
    values, start = jax.tree.map(lambda column: column[chosen, 0], (runs.ensemble.draws, baseline.at_start.states))
    example = process.model_at({name: column[0] for name, column in values.items()})
    longest, carriers = longest_step(example, months[-1] - months[0]), _carriers(example, dogs, setting.start)
    arrival = int(np.abs(months - options.arrival(setting)).argmin())
    # With as many times as the plan has, both runs share one program. In a plan of one year, they go beyond its end.
    watched = np.linspace(months[arrival], months[arrival] + _WATCHED_YEARS * setting.year, len(months))

    def simulate(start: ByName, stream: int, times: Times, events: tuple[Event, ...]) -> tuple[ByName, np.ndarray]:
        inputs = (values, start, stream * count + np.arange(count))
        shared = (process, np.int64(seed), times, events, longest, setting.flows["rabid_dogs"])
        states, cases, status = batch_map(_one_run, inputs, *shared, output_size=len(months) * process.size)
        check_runs(status)
        return states, cases

    dates, by_scenario = setting.clock.from_model(months), {}
    for scenario in scenarios:
        events = tuple(measure.event for measure in measures_of(scenario, scenarios, max(setting.until, watched[-1])))
        states, _ = simulate(start, 0, months, events)
        infected = sum(np.reshape(states[name], (count, len(months), -1)).sum(axis=2) for name in carriers)
        gone = np.asarray(infected) == 0
        date_gone = np.where(gone[:, -1], dates[gone.argmax(axis=1)], np.inf)
        low, median, high = np.quantile(date_gone, BAND, method="nearest")

        cleared = {
            name: np.asarray(column)[:, arrival] * (name not in model.infected) for name, column in states.items()
        }
        cleared[newly_infected].reshape(count, -1)[:, 0] = 1
        _, cases = simulate(cleared, 1, watched, events)
        by_scenario[scenario.name] = {
            "chance": simulated_share(np.count_nonzero(gone, axis=0), count),
            "date": {"median": median, "low": low, "high": high},
            "outbreak_risk": simulated_share(int(np.sum(cases >= options.outbreak)), count),
        }
        if progress is not None:
            progress(len(by_scenario), len(scenarios))
    return {
        "runs": count,
        "outbreak": options.outbreak,
        "reintroduction": dates[arrival],
        "lone_spread": _lone_spread(example, dogs, setting.start),
        "times": dates,
        "scenarios": by_scenario,
    }
