"""Fits, forecasts and backtests under chance, on a chain whose master equation gives the answers."""

import json
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy import integrate, stats

import rabiesjax as rj
from rabiesjax.cli import main
from rabiesjax.engines.likelihoods import CountDistribution
from rabiesjax.forecasting.scores import interval_scores
from rabiesjax.inference.optimize import multistart
from rabiesjax.inference.particles.check import particle_check, with_ends_opened
from rabiesjax.inference.particles.importance_sampling import corrected
from tests.engines import chain
from tests.engines.chain import COUNTS, chain_problem, master_equation

RECIPE = f"""
model = '{Path(chain.__file__).as_posix()}:chain'
data = "counts.csv"
dynamics = "stochastic"
observe.deaths = {{ flow = "death", likelihood = "binomial", reporting = 0.5 }}
free.spread = {{ bounds = [0.895, 0.905] }}
"""


def write_counts(path, counts):
    path.write_text("year,deaths\n" + "".join(f"{2001 + i},{count:g}\n" for i, count in enumerate(counts)))
    return path


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    """The folder of a fit in which the spread is as good as known."""
    folder = tmp_path_factory.mktemp("chain")
    write_counts(folder / "counts.csv", COUNTS)
    (folder / "chain.toml").write_text(RECIPE)
    assert main(["fit", str(folder / "chain.toml"), "--starts", "8", "--out", str(folder / "fit")]) == 0
    return folder / "fit"


def test_a_fit_is_checked_by_particles_and_shows_what_happened(fitted):
    result = rj.load_result(fitted)
    assert result.particle_check["verdict"] == "agree"
    assert result.particle_check["points"][0]["particles"] == approx(-master_equation()[0], abs=0.4)
    assert np.all(np.array(result.true_numbers["death"]["high"]) >= COUNTS)
    assert result.reproduction_through_time["values"] == approx(np.full(14, 0.9), abs=0.01)
    assert {"true_cases.png", "reproduction.png", "calibration.png"} <= {file.name for file in fitted.iterdir()}


def test_searches_that_are_slow_go_on_unless_they_are_far_behind(fitted, monkeypatch):
    problem = rj.load_result(fitted).to_problem().replace(free={"spread": (0.05, 1.5)})
    starts = [rj.fit(problem, 8).estimates, {"spread": 0.06}]
    monkeypatch.setattr(multistart, "_PATIENCE", 1)
    monkeypatch.setattr(multistart, "_FAR_BEHIND", 1e9)
    best, slow = rj.fit(problem, starts).starts
    assert slow.converged
    assert slow.loss == approx(best.loss, abs=1e-3)
    monkeypatch.setattr(multistart, "_FAR_BEHIND", 0.01)
    assert [(one.converged, one.iterations) for one in rj.fit(problem, starts).starts] == [(True, 1), (False, 1)]


def test_one_more_count_compiles_nothing(fitted, tmp_path, compilations):
    found = rj.forecast(fitted, data=write_counts(tmp_path / "newer.csv", np.r_[COUNTS, 0]))
    assert (found.new_counts, compilations) == (1, [])


def test_the_command_gives_the_exact_chance_of_freedom_and_the_coming_counts(fitted, tmp_path, capsys):
    assert main(["forecast", str(fitted), "--horizon", "2", "--json", "--out", str(tmp_path)]) == 0
    found = json.loads(capsys.readouterr().out)
    state = master_equation()[1]
    assert found["probability_free"] == approx(state[0], abs=0.015)
    # The mean follows I' = 0.1 - 0.1 I, and half of the deaths are reported.
    excess = state @ np.arange(len(state)) - 1
    means = [0.5 * integrate.quad(lambda t: 1 + excess * np.exp(-0.1 * t), year, year + 1)[0] for year in (0, 1)]
    assert found["series"]["deaths"]["times"] == [2015, 2016]
    assert found["series"]["deaths"]["mean"] == approx(means, rel=0.15)
    assert found["alerts"] == []
    (silence,) = (row for row in found["silence"] if row["as_fitted"])
    exact = [master_equation(np.r_[COUNTS, np.zeros(years)])[1][0] for years in (1, 2, 3)]
    assert silence["free"]["chances"][1:4] == approx(exact, abs=0.015)
    assert silence["free"]["months_to_99"] is None  # Arrivals keep it out of reach.


def test_newer_counts_move_the_forecast_and_raise_alerts(fitted, tmp_path):
    counts = np.r_[COUNTS, 0, 3]
    found = rj.forecast(fitted, horizon=1, data=write_counts(tmp_path / "newer.csv", counts))
    exact, state = master_equation(counts)
    assert found.probability_free == approx(state[0], abs=0.12)
    (alert,) = found.alerts
    assert (alert["time"], alert["observed"]) == (2016, 3)
    assert alert["probability"] > np.exp(exact - master_equation(counts[:-1])[0]) / 2
    assert "Alert: 3 of deaths in 2016" in str(found)


def test_a_backtest_scores_each_count_as_the_master_equation_does():
    found = rj.backtest(chain_problem(free={"spread": (0.895, 0.905)}), horizon=1, origins=4, starts=4, refit="once")
    assert len({origin["training_counts"] for origin in found.origins}) == 1
    assert found.scores["model"]["log_score"] == approx(master_equation(COUNTS[:-4])[0] - master_equation()[0], abs=0.2)


def test_the_interval_is_that_of_the_exact_likelihood():
    profiles = rj.profile(rj.fit(chain_problem(), starts=8))
    spreads = np.linspace(0.3, 1.6, 14)
    exact = np.array([master_equation(spread=spread)[0] for spread in spreads])
    rises = exact.max() - np.interp(profiles.intervals["spread"], spreads, exact)
    assert rises == approx([1.92, 1.92], abs=0.8)


def test_the_weighted_interval_score_is_near_the_ranked_probability_score():
    z = 0.8
    exact = 3 * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - 1 / np.sqrt(np.pi))
    found = interval_scores(CountDistribution("normal", np.array([10.0]), 3.0), np.array([10 + 3 * z]))
    assert found == approx([exact], rel=0.15)


def test_a_faulted_fit_is_corrected_to_the_exact_posterior_or_has_its_ends_opened():
    profiles = rj.profile(rj.fit(chain_problem(), starts=8))
    check = particle_check(profiles.fit, profiles.region, profiles.cut)
    spreads = np.geomspace(0.2, 2, 25)
    density = np.exp([master_equation(spread=spread)[0] for spread in spreads])
    below = integrate.cumulative_trapezoid(density, initial=0)
    found = corrected(profiles, check).profiles["spread"]
    assert [found.estimate, found.high] == approx(np.interp([0.5, 0.975], below / below[-1], spreads), rel=0.1)
    assert (
        with_ends_opened(profiles, check | {"points": [*check["points"], check["points"][1] | {"too_soon": True}]})
        is None
    )
    points = [*check["points"], *check["points"][1:] * 2, check["points"][1] | {"too_soon": True}]
    opened, _ = with_ends_opened(profiles, check | {"points": points})
    assert opened.intervals["spread"] == (None, profiles["spread"].high)
