"""Dogs and a wild host."""

import numpy as np
from pytest import approx

import rabiesjax as rj
from rabiesjax.dynamics.coupling import linked
from rabiesjax.dynamics.network import spreading_states


def test_the_numbers_are_those_that_the_parameters_name():
    model = rj.models.canine_wild.replace(
        R0=1.3, R0_wild=0.8, wild_to_dog=0.3, dog_to_wild=0.2, wild_turnover=0.9, immune=0.25
    )
    assert rj.reproduction_number(model) == approx(max(np.linalg.eigvals([[1.3 * 0.75, 0.3 * 0.75], [0.2, 0.8]])))
    assert rj.host_numbers(model)[("E_w", "L_w", "I_w")] == approx(0.8)


def test_without_wild_cases_the_dogs_are_those_of_canine():
    alone, times = rj.models.canine_wild.replace(dog_to_wild=0, wild_initial_cases=0), np.arange(5.0)
    solver = rj.Solver(method="explicit")
    assert rj.simulate(alone, times, solver=solver)["E_h"] == approx(
        np.array(rj.simulate(rj.models.canine, times, solver=solver)["E_h"]), rel=1e-5
    )


def test_only_the_rabid_spread_it():
    assert spreading_states(rj.models.canine_wild) == ["I_d", "I_w"]
    assert spreading_states(linked(rj.models.canine)) == ["I_d"]


def test_a_fit_says_which_host_keeps_it_going():
    def flows(t, y, p):
        return {
            "among_dogs": rj.Flow(None, "D", p.dogs * y.D + 0.3 * y.J, new_infection=True),
            "among_jackals": rj.Flow(None, "J", p.jackals * y.J, new_infection=True),
            "dog_death": rj.Flow("D", None, y.D),
            "jackal_death": rj.Flow("J", None, y.J),
        }

    years = np.arange(8)
    jackals = 100 * np.exp(0.2 * years)
    dogs = 0.3 / 0.7 * (jackals - 100 * np.exp(-0.5 * years))  # for 0.5 among dogs and 1.2 among jackals
    initial = {"D": rj.Parameter(0, meaning="rabid dogs"), "J": rj.Parameter(100, meaning="rabid jackals")}
    problem = rj.Problem(
        rj.Model(flows, initial, {"dogs": 1.0, "jackals": 1.0}, ["D", "J"]),
        rj.CaseTable.from_arrays(2010 + years, {"D": dogs.round(), "J": jackals.round()}),
        observe={"d": {"state": "D"}, "j": {"state": "J"}},
        free={"dogs": (0.1, 2), "jackals": (0.1, 2)},
        solver=rj.Solver(method="explicit"),
    )
    result = rj.summarize(rj.fit(problem, starts=8))
    assert {name: one["estimate"] for name, one in result.hosts.items()} == approx({"D": 0.5, "J": 1.2}, abs=0.01)
    assert "vaccinating dogs is not enough" in str(result)
