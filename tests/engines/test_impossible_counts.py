"""A count that no particle can give is named, and never passes for a likelihood with a small error."""

import numpy as np
import pytest

import rabiesjax as rj
from tests.engines.chain import COUNTS, chain_problem
from tests.notices.reading import details_of

PARTICLES = 300


def impossible(found):
    return [one["impossible"] for one in details_of(found.warnings, "particles_collapsed")]


@pytest.mark.parametrize("slip", [90, 440, 4_400_000])
def test_more_reports_than_cases(slip):
    found = rj.particle_filter(chain_problem(np.r_[COUNTS[:7], slip, COUNTS[8:]]), {"spread": 0.5}, PARTICLES)
    assert (found.log_likelihood, found.standard_error) == (-np.inf, np.inf)
    assert impossible(found) == [["2008"]]
    assert np.flatnonzero(~np.isfinite(found.log_likelihoods["deaths"])).tolist() == [7]


def test_fewer_reports_than_cases_where_all_are_reported():
    problem = chain_problem(np.r_[np.full(13, np.nan), 0], reporting=1.0, arrivals=20.0)
    found = rj.particle_filter(problem, {"spread": 0.2}, PARTICLES)
    assert (found.log_likelihood, impossible(found)) == (-np.inf, [["2014"]])


def test_only_the_values_that_cannot_give_the_count_are_ruled_out():
    problem = chain_problem(np.r_[np.full(13, np.nan), 200], arrivals=20.0)
    found = rj.particle_filter(problem, {"spread": [0.2, 1.0]}, PARTICLES)
    assert np.isfinite(found.log_likelihood).tolist() == [False, True]


def test_a_count_hundreds_of_spreads_away():
    observe = {"deaths": {"flow": "death", "likelihood": "normal", "spread": 2.0}}
    problem = chain_problem(np.r_[COUNTS[:-1], 440]).replace(observe=observe)
    found = rj.particle_filter(problem, {"spread": 0.5}, PARTICLES)
    assert (found.log_likelihood, impossible(found)) == (-np.inf, [["2014"]])


def test_possible_counts_raise_nothing():
    found = rj.particle_filter(chain_problem(), {"spread": 0.9}, PARTICLES)
    assert np.isfinite(found.log_likelihood)
    assert found.warnings == ()
