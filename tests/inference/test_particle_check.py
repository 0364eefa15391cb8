"""Each verdict of the particle check and what follows from it, against the master equation of a chain."""

import numpy as np
import pytest
from pytest import approx

import rabiesjax as rj
from rabiesjax.cli.unfinished import kept_until_done
from rabiesjax.inference.particles import importance_sampling
from rabiesjax.summaries import stochastic
from rabiesjax.workflows.fit import fit_result
from tests.engines.chain import (
    COUNTS,
    FADING,
    FADING_ARRIVALS,
    FADING_FIRST,
    chain,
    chain_problem,
    exact_posterior,
    master_equation,
)
from tests.notices.reading import details_of

# Rabies dies out, and returns for three years. The moment filter cannot hold "gone" and "back" at once.
RETURN, RARE = np.array([2, 0, 0, 0, 0, 0, 0, 0, 0, 3, 8, 5, 0, 0.0]), 0.02
SLIP = np.r_[COUNTS[:-2], 440, 0]  # in 2013
FADED_AND_BACK = chain_problem(np.r_[FADING, 1], arrivals=FADING_ARRIVALS, I=FADING_FIRST)
VERDICT_CODES = {"corrected_by_particles", "ends_opened_by_particles", "engines_disagree", "particle_check_unclear"}


def fitted(problem):
    return rj.summarize(rj.fit(problem, starts=8))


def verdict_of(result):
    """As the check states it, and as the warnings do."""
    return result.particle_check["verdict"], VERDICT_CODES & {notice["code"] for notice in result.notices}


def fading_loss(spread):
    return -master_equation(FADING, spread, FADING_ARRIVALS, first=FADING_FIRST)[0]


def newer(*counts):
    return rj.CaseTable.from_arrays(2015 + np.arange(len(counts)), {"deaths": counts}, "year")


@pytest.fixture(scope="module")
def healthy():
    return fitted(chain_problem())


@pytest.fixture(scope="module")
def exact():
    return exact_posterior(FADING, FADING_ARRIVALS, first=FADING_FIRST)


@pytest.fixture(scope="module")
def faulted():
    return rj.fit(chain_problem(FADING, arrivals=FADING_ARRIVALS, I=FADING_FIRST), starts=8)


@pytest.fixture(scope="module")
def corrected(faulted, tmp_path_factory):
    folder = tmp_path_factory.mktemp("corrected")
    rj.summarize(rj.profile(faulted, {"twice": lambda model: 2 * model.parameters.spread})).save(folder, formats=[])
    return rj.load_result(folder)


def test_the_two_forms_of_the_master_equation_agree():
    assert exact_posterior(COUNTS, bounds=(0.8999, 0.9001)).free == approx(master_equation()[1][0], abs=1e-5)


def test_a_healthy_fit_and_its_forecast_only_say_what_was_assumed(healthy):
    assert verdict_of(healthy) == ("agree", set())
    for result in (healthy, rj.forecast(healthy, 1, newer(0), model=chain)):
        assert [notice["code"] for notice in result.notices] == ["reporting_assumed"]


def test_a_fit_that_cannot_be_corrected_in_time_is_not_to_be_trusted(faulted, monkeypatch):
    monkeypatch.setattr(importance_sampling, "_CASES", 0)
    result = rj.summarize(faulted)
    assert verdict_of(result) == ("disagree", {"engines_disagree"})
    assert details_of(result, "engines_disagree") == [{"names": ["spread"]}]
    upper = result.particle_check["points"][-1]
    assert upper["particles"] == approx(fading_loss(upper["value"]), abs=0.4)
    assert upper["moments"] > fading_loss(upper["value"]) + 1
    assert rj.forecast(result, 1, model=faulted.problem.model, anyway=True).trust["reasons"][0] == "engines_disagree"


def test_a_correction_shows_its_rounds_and_ends_in_time(faulted, monkeypatch):
    monkeypatch.setattr(importance_sampling, "_MOST_SECONDS", 0)
    stages, kept = [], []
    fit_result(faulted, stage=stages.append, keep=kept.append)
    assert [stage[:40] for stage in stages if "round" in stage] == ["Correcting the fit by particles: round 1"]
    assert [result.trust["reasons"][0] for result in kept] == ["engines_disagree"]


def test_a_correction_that_is_stopped_keeps_the_fit(faulted, tmp_path):
    def stop(stage):
        if "round" in stage:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt), kept_until_done(tmp_path) as keep:
        fit_result(faulted, stage=stop, keep=keep)
    assert rj.load_result(tmp_path / "unfinished-fit.json").estimates == approx(faulted.estimates, rel=0.01)


def test_a_corrected_fit_has_the_exact_posterior(corrected, exact):
    assert verdict_of(corrected) == ("corrected", {"corrected_by_particles"})
    assert details_of(corrected, "corrected_by_particles")[0]["effective_draws"] > 50
    assert corrected.estimates["spread"] == approx(exact.spread[1], rel=0.2)
    assert np.quantile(corrected.parameter_draws["spread"], [0.025, 0.975]) == approx(exact.spread[::2], rel=0.2)
    assert corrected.intervals["spread"][1] is None  # The exact posterior reaches the bound of 2.
    assert corrected.negative_log_likelihood == approx(fading_loss(corrected.estimates["spread"]), abs=0.4)


def test_a_corrected_fit_drops_the_intervals_that_the_moments_gave(corrected):
    assert details_of(corrected, "derived_left_out") == [{"names": ["twice"]}]
    assert "twice" not in corrected.intervals


def test_a_corrected_fit_is_compared_by_the_same_likelihood_as_any_other(corrected, faulted):
    found = rj.compare({"corrected": corrected, "as searched": faulted})
    assert [row["aic_difference"] for row in found.fits] == [0, 0]
    assert corrected.negative_log_likelihood != approx(faulted.negative_log_likelihood, abs=0.1)
    assert details_of(found, "aic_of_corrected_fit") == [{"fit": "corrected"}]


def test_the_forecast_of_a_corrected_fit_is_the_exact_one(corrected, faulted, exact):
    found = rj.forecast(corrected, 1, model=faulted.problem.model)
    assert found.probability_free == approx(exact.free, abs=0.002)
    assert details_of(found, "corrected_by_particles")


def test_a_backtest_scores_the_corrected_forecast(corrected):
    found = rj.backtest(FADED_AND_BACK, horizon=1, origins=1, starts=8)
    (origin,) = found.origins
    assert origin["particle_check"] == "corrected"
    assert origin["estimates"]["spread"] == approx(corrected.estimates["spread"], rel=0.2)
    (row,) = (row for row in found.forecasts if row["method"] == "model")
    assert row["expected"] == approx(exact_posterior(FADING, FADING_ARRIVALS, first=FADING_FIRST).reports, rel=0.3)


def test_a_backtest_names_the_refits_that_could_not_be_corrected(monkeypatch):
    monkeypatch.setattr(importance_sampling, "_CASES", 0)
    found = rj.backtest(FADED_AND_BACK, horizon=1, origins=1, starts=8)
    assert details_of(found, "refit_faulted") == [{"origins": [found.origins[0]["origin"]]}]


def test_the_forecast_of_a_corrected_fit_is_exact_just_after_an_outbreak_too(monkeypatch):
    """Here many small filters end in the wrong state. The check is noisy, so it is told what to find."""
    check = stochastic.particle_check
    monkeypatch.setattr(stochastic, "particle_check", lambda *given: check(*given) | {"verdict": "disagree"})
    result, exact = fitted(chain_problem(RETURN, arrivals=RARE)), exact_posterior(RETURN, RARE)
    assert result.estimates["spread"] == approx(exact.spread[1], rel=0.15)
    found = rj.forecast(result, 1, model=chain.replace(arrivals=RARE))
    assert found.probability_free == approx(exact.free, abs=0.07)
    assert found.series["deaths"]["mean"] == approx([exact.reports], rel=0.4)


def test_counts_too_sharp_for_the_particles_leave_the_fit_unchecked():
    """Collapsed particles are erratic, and now and then give another verdict."""
    problem = chain_problem(60_000 + 300 * np.resize([1, -1, 0], 14), reporting=0.999, arrivals=30_000.0, I=60_000)
    results = (rj.summarize(rj.fit(problem, starts=8, seed=seed)) for seed in range(6))
    result = next(result for result in results if result.particle_check["verdict"] == "unclear")
    assert verdict_of(result) == ("unclear", {"particle_check_unclear"})
    assert details_of(result, "particle_check_unclear")[0]["standard_error"] > 0.9
    # At the steady state, deaths = arrivals / (1 - spread).
    assert result.estimates["spread"] == approx(1 - 30_000 * 0.999 / 60_000, abs=0.005)


def test_counts_that_swing_more_than_the_chain_can_are_not_calibrated():
    result = fitted(chain_problem(np.resize([20, 60], 14), arrivals=40.0, I=80))
    assert details_of(result, "not_calibrated") == [{"series": ["deaths"]}]


def test_a_fit_names_a_count_that_no_particle_can_give_and_is_not_corrected_around_it(tmp_path):
    result = fitted(chain_problem(SLIP))
    assert verdict_of(result) == ("disagree", {"engines_disagree"})
    assert [one["impossible"] for one in details_of(result, "particles_collapsed")] == [["2013"]]
    result.save(tmp_path, formats=[])
    best = rj.load_result(tmp_path).particle_check["points"][0]
    assert (best["particles"], best["standard_error"]) == (None, None)


def collapse_in(year):
    return {"counts": 1, "last": year, "share": approx(1), "impossible": [year]}


def test_a_forecast_names_a_newer_count_that_no_particle_can_give(healthy):
    found = rj.forecast(healthy, 1, newer(440), model=chain, refit=False)
    assert details_of(found, "particles_collapsed") == [collapse_in("2015")]


def test_a_backtest_names_a_count_that_no_particle_can_give():
    found = rj.backtest(chain_problem(SLIP), horizon=1, origins=2, starts=4, refit="once")
    assert details_of(found, "particles_collapsed") == [collapse_in("2013")]


def test_newer_counts_that_outgrow_the_fit_lead_to_another():
    steady = fitted(chain_problem(np.resize([38, 44, 35, 41], 14), arrivals=40.0, I=80))
    model = chain.replace(arrivals=40.0, I=80)
    left_behind = rj.forecast(steady, 1, newer(*[62] * 30), model=model, refit=False)
    assert left_behind.trust == {"level": "unsound", "reasons": ["refit_needed"]}
    found = rj.forecast(steady, 1, newer(*[62] * 30), model=model)
    assert details_of(found, "refitted") and not details_of(found, "refit_needed")
    assert found.alerts == left_behind.alerts
    assert found.series["deaths"]["mean"] == approx([62], rel=0.1)


def test_sample_under_chance_gives_the_exact_posterior_and_forecast():
    result, exact = rj.summarize(rj.sample(rj.fit(chain_problem(), 8), 2, 1500, 150)), exact_posterior(COUNTS)
    assert [result.posterior["spread"][key] for key in ("low", "median", "high")] == approx(exact.spread, rel=0.12)
    assert [notice["code"] for notice in result.notices] == ["reporting_assumed"]
    found = rj.forecast(result, 1, model=chain)
    assert found.probability_free == approx(exact.free, abs=0.02)
    assert found.series["deaths"]["mean"] == approx([exact.reports], rel=0.2)


def test_sample_reports_the_verdict_and_is_not_corrected():
    result = rj.summarize(rj.sample(rj.fit(chain_problem(SLIP), 8), 2, 100, 150))
    assert details_of(result, "engines_disagree")
    assert [one["impossible"] for one in details_of(result, "particles_collapsed")] == [["2013"]]


def test_draws_that_are_still_closing_in_on_a_bound_have_not_settled():
    """That happens with about half of the seeds."""
    problem = chain_problem(SLIP, free={"spread": (0.2, 0.7)})
    results = (rj.summarize(rj.fit(problem, starts=8, seed=seed)) for seed in range(2, 14))
    assert any(details_of(result, "draws_unsettled") == [{}] for result in results)
