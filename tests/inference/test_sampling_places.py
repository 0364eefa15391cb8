"""`sample` on places, against quadrature. Each place's cases arrive at its own rate `a`, a random effect."""

import json

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import rabiesjax as rj
from rabiesjax.cli import main
from rabiesjax.inference.mcmc import nuts
from tests.notices.reading import details_of

MODEL = """
import rabiesjax as rj

def flows(t, y, p):
    return {"infection": rj.Flow("S", "I", p.R0 * y.I), "dog_onset": rj.Flow("I", None, y.I),
            "arrival": rj.Flow(None, "I", p.a * (1 - p.R0)), "human_death": rj.Flow(None, None, 0.1 * y.I)}

steady = rj.Model(flows, {"S": 1e6, "I": lambda p: p.a}, {"R0": 0.5, "a": 5.0}, ["I"])
"""
RECIPE = """
model = "steady.py:steady"
data = "counts.csv"
solver = { method = "explicit" }
observe.cases = { flow = "dog_onset" }
free.a = { bounds = [1e-3, 1e4], prior = { kind = "lognormal", median = 3, sigma = 1 } }
places = { column = "village", pooled = ["a"] }
"""
NAMES = ["A", "B [north]", "C", "D", "E"]
COUNTS = np.array([[6, 4, 7], [2, 3, 1], [0, np.nan, 1], [3, 5, 2], [1, 2, 2]])
SETTINGS = {"chains": 2, "draws": 1500, "warmup": 200}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("villages")
    rows = [f"{NAMES[place]},{2020 + year},{count:.0f}" for (place, year), count in np.ndenumerate(COUNTS)]
    (folder / "counts.csv").write_text("\n".join(["village,year,cases", *rows]).replace("nan", ""))
    (folder / "steady.py").write_text(MODEL)
    (folder / "villages.toml").write_text(RECIPE)
    return folder


@pytest.fixture(scope="module")
def posterior(folder):
    return rj.sample(rj.load_recipe(folder / "villages.toml"), **SETTINGS)


@pytest.fixture(scope="module")
def saved(folder):
    flags = [f"--{name}={value}" for name, value in SETTINGS.items()]
    assert main(["sample", str(folder / "villages.toml"), *flags, "--out", str(folder / "out")]) == 0
    return rj.load_result(folder / "out")


def by_quadrature(counts):
    """The log evidence, and the posterior's means and sds of log(a), log(spread) and the first place's log(a)."""
    centre = np.linspace(-2.5, 4, 80)[:, None, None]
    log_spread = np.log(0.2) + 1.25 * np.linspace(-4.5, 3.5, 60)[:, None]
    scores = np.linspace(-6, 6, 301)
    log_rates = centre + np.exp(log_spread) * scores
    within = stats.norm.pdf(scores) * (np.log(1e-3) < log_rates) * (log_rates < np.log(1e4))
    within /= within.sum(axis=2, keepdims=True)
    rates = np.exp(np.clip(log_rates, -20, 20))
    terms = [within * stats.poisson.pmf(own[~np.isnan(own), None, None, None], rates).prod(axis=0) for own in counts]
    weights = terms[0] * stats.norm.pdf(centre, np.log(3), 1) * stats.norm.pdf(log_spread, np.log(0.2), 1.25)
    weights *= np.prod([term.sum(axis=2, keepdims=True) for term in terms[1:]], axis=0)
    moments = {}
    for name, grid in {"a": centre, "a_spread": log_spread, "a[A]": log_rates}.items():
        mean = np.sum(weights * grid) / weights.sum()
        moments[name] = mean, np.sqrt(np.sum(weights * (grid - mean) ** 2) / weights.sum())
    return np.log(weights.sum()), moments


def test_the_draws_are_those_of_quadrature(posterior):
    assert posterior.chains_agree and posterior.divergences < 15
    for name, (mean, sd) in by_quadrature(COUNTS)[1].items():
        logs = np.log(posterior.draws[name])
        assert logs.mean() == approx(mean, abs=0.12 * sd)
        assert logs.std() == approx(sd, rel=0.1)
    assert np.array_equal(posterior.by_place("a")[..., 1], posterior.draws["a[B [north]]"])
    assert posterior.by_place("reproduction_number") == approx(0.5)
    with pytest.raises(rj.InputError, match="differs between the places"):
        posterior.by_place("R0")


def test_chains_in_step_are_the_chains_alone(posterior, monkeypatch):
    """As on a GPU. A few iterations suffice, since rounding parts them in the end."""
    places, size = posterior.fit.places, posterior.trace.position.shape[-1]
    starts = [nuts.Start(seed, posterior.trace.position[0, seed], posterior.trace.lp[0, seed], np.eye(size) / 2)
              for seed in range(3)]  # fmt: skip
    monkeypatch.setattr(nuts, "_WINDOWS", np.array([0, 1]))
    alone = nuts.run_from(places.density(), starts, 3, 3, 0.9)
    monkeypatch.setattr(nuts, "chains_in_step", lambda chains: chains)
    in_step = nuts.run_from(places.density(), starts, 3, 3, 0.9)
    assert np.ptp(alone.position, axis=1).any()
    assert in_step.position == approx(alone.position, abs=1e-5)


def test_the_command_saves_medians_and_central_intervals(saved, posterior, folder):
    draws = posterior.draws["a[C]"]
    assert np.array(saved.draws["a[C]"]) == approx(draws)
    assert saved.places["C"]["estimates"]["a"] == approx(np.median(draws), rel=0.01)
    assert saved.places["C"]["intervals"]["a"] == approx(np.quantile(draws, [0.025, 0.975]), rel=0.01)
    assert not details_of(saved, "normal_intervals")
    assert {file.stem for file in (folder / "out").iterdir()} >= {"places", "posterior", "draws", "traces", "ranking"}
    assert "The chains agree." in str(saved)
    assert rj.plots.pair(saved, "a", "a[C]").lines[0].get_ydata() == approx(draws[0])
    with pytest.raises(rj.InputError, match="sample of places"):
        rj.plots.outlook(saved)


def test_a_damaged_result_is_refused(saved, tmp_path):
    document = json.loads(saved.to_json())
    del document["draws"]["a[C]"]
    (tmp_path / "result.json").write_text(json.dumps(document))
    with pytest.raises(rj.InputError, match="incomplete"):
        rj.load_result(tmp_path)


def test_forecasts_and_plans_rest_on_the_draws(saved, posterior):
    rates = posterior.by_place("a").mean(axis=(0, 1))
    forecast = rj.forecast(posterior, 1)
    assert [forecast.places[name]["totals"]["cases"]["mean"] for name in NAMES] == approx(rates, rel=0.15)
    plan = rj.plan({"years": 1}, saved)
    assert plan.scenarios["Nothing new"]["rabid_dogs"]["mean"] == approx(rates.sum(), rel=0.05)
    assert any("Appendix: by place" in section.title for section in plan.page().sections)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_leaving_a_count_out_is_as_quadrature_has_it(saved):
    arviz = pytest.importorskip("arviz")
    data = saved.to_arviz(thin=2)
    assert data.posterior["a_by_place"].sel(place="C").values == approx(np.array(saved.draws["a[C]"])[:, ::2])
    assert data.observed_data["cases"].sel(cases_period=["C, 2020", "C, 2022", "D, 2021"]).values.tolist() == [0, 1, 5]
    assert data.log_likelihood["cases"].shape == (2, 750, 14)
    loo = arviz.loo(data, pointwise=True)
    by_count = loo.loo_i if hasattr(loo, "loo_i") else loo.elpd_i  # as ArviZ 0.23 and 1.x name it
    without = COUNTS.copy()
    without[3, 1] = np.nan
    exact = by_quadrature(COUNTS)[0] - by_quadrature(without)[0]
    assert float(by_count.sel(cases_period="D, 2021")) == approx(exact, abs=0.1)


def test_bounds_that_hold_places_back_are_said_and_leave_their_intervals_open(folder):
    (folder / "narrow.toml").write_text(RECIPE.replace("[1e-3, 1e4]", "[1e-3, 3]"))
    result = rj.summarize(rj.sample(rj.load_recipe(folder / "narrow.toml"), chains=2, draws=200, warmup=100))
    assert any("A" in details.get("places", ()) for details in details_of(result, "on_bound"))
    assert result.places["A"]["intervals"]["a"][1] is None


def test_a_ranking_draws_an_open_end_to_the_edge(saved):
    document = json.loads(saved.to_json())
    document["places"]["C"]["intervals"]["reproduction_number"] = [0.2, None]
    ax = rj.plots.ranking(document)
    (dashed,) = ax.collections[-1].get_segments()
    assert dashed[:, 1] == approx([0.2, ax.get_ylim()[1]])
    assert ax.get_ylim()[0] < 0.2
