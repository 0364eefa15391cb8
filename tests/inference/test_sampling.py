"""Posteriors against closed forms and quadrature. Most use the problem `trend_problem`, which compiles once."""

import dataclasses
import json
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
from pytest import approx
from scipy import special, stats

import rabiesjax as rj
from rabiesjax.cli import main
from rabiesjax.inference.mcmc import convergence
from rabiesjax.inference.mcmc.arviz_export import Likelihood, to_arviz
from rabiesjax.inference.mcmc.nuts import MOST_DOUBLINGS, run_chains
from rabiesjax.runtime import dispatch
from tests.inference.examples import COUNTS, YEARS, school_problem, sir, totals, trend_problem
from tests.notices.reading import details_of

FEW = np.array([0, 1, 0, 0, 0, 1, 0, 0, 1, 0, 0, 1.0])


def sampled(problem, **options):
    return rj.sample(rj.fit(problem, starts=16), **options)


def said(posterior, words):
    return any(words in warning for warning in posterior.warnings)


def wiggly(upper):
    """The growth rate g + 0.4 sin(10 g) suits the counts at g = 0.02 and again at 0.40."""
    return trend_problem(free={"g": (-0.2, upper)}, wiggle=0.4, frequency=10.0)


def quadrature(counts, low, high, growth=lambda g: g):
    """The posterior of g on a grid, and the rate of the gamma posterior of `a` at each, when log(a) is uniform."""
    g = np.linspace(low, high, 4000)
    shape = totals(1.0, growth(g)[:, None])
    return g, special.softmax(np.log(shape / shape.sum(1, keepdims=True)) @ counts), shape.sum(1)


@pytest.fixture(scope="module")
def healthy(trend_fit):
    return rj.sample(trend_fit)


@pytest.fixture(scope="module")
def two_modes():
    return sampled(wiggly(0.44))


def test_boarding_school():
    free = {
        "beta": rj.Free((0.1, 10), rj.Prior("normal", mean=2, sd=1)),
        "gamma": rj.Free((0, 5), rj.Prior("normal", mean=0.4, sd=0.5)),
        "in_bed_dispersion": rj.Free(prior=rj.Prior("exponential", rate=5)),
    }
    posterior = sampled(school_problem("negative_binomial", **free).replace(model=sir))
    means = {name: one.mean for name, one in posterior.summary.items()}
    assert [means["beta"], means["gamma"]] == approx([1.735, 0.542], abs=0.004)
    assert means["reproduction_number"] == approx(3.222, abs=0.025)
    draws = posterior.draws
    assert draws["reproduction_number"] == approx(draws["beta"] / draws["gamma"], rel=1e-9)
    assert posterior.chains_agree and posterior.divergences == 0
    assert "Each case causes about 3.2" in rj.summarize(posterior).page().findings[1]


def test_each_kind_of_prior_has_its_own_density():
    """`a` is conjugate, and the counts say nothing of the others. A wrong Jacobian moves each by far more."""
    free = {
        "a": rj.Free(prior=rj.Prior("gamma", shape=2, rate=3)),
        "frequency": rj.Free(prior=rj.Prior("lognormal", median=5, sigma=0.7)),
        "cliff": rj.Free((1, 100), rj.Prior("uniform")),
    }
    posterior = sampled(trend_problem(FEW).replace(free=free))
    exact = {
        "a": stats.gamma(2 + FEW.sum(), scale=1 / (3 + totals(1.0, 0.1).sum())),
        "frequency": stats.lognorm(0.7, scale=5),
        "cliff": stats.uniform(1, 99),
    }
    assert {n: stats.kstest(posterior.draws[n].ravel(), exact[n].cdf).statistic < 0.04 for n in exact} == dict.fromkeys(
        exact, True
    )
    assert said(posterior, "frequency is about as wide as its prior") and said(
        posterior, "cliff pile against its upper"
    )
    assert not said(posterior, "of a ")


def test_without_priors_the_search_scale_is_uniform():
    posterior = sampled(trend_problem(FEW, free={"a": (1e-6, 1000)}))
    g, weights, rate = quadrature(FEW, -0.5, 0.5)
    assert posterior.summary["g"].mean == approx(weights @ g, abs=0.015)
    assert np.log(posterior.draws["a"]).mean() == approx(special.digamma(4) - weights @ np.log(rate), abs=0.15)


def test_a_healthy_posterior_has_no_warnings(healthy):
    assert healthy.warnings == ()
    assert healthy.draws["a"].shape == (4, 1000)
    with pytest.raises(ValueError, match="read-only"):
        healthy.draws["a"][0, 0] = 0


def test_bands_are_the_exact_predictive_quantiles(healthy):
    series = rj.summarize(healthy).series["cases"]
    g, weights, rate = quadrature(COUNTS, 0.001, 0.25)
    for year in (0, 11, 20):
        scale = totals(1.0, g, year) / rate
        below = [
            weights @ stats.nbinom.cdf(series[end][year], COUNTS.sum(), 1 / (1 + scale))
            for end in ("count_low", "count_high")
        ]
        assert below == approx([0.03, 0.978], abs=0.015)
        below = [weights @ stats.gamma.cdf(series[end][year], COUNTS.sum(), scale=scale) for end in ("low", "high")]
        assert below == approx([0.025, 0.975], abs=0.012)


def test_two_modes_are_reported_apart_and_weighed(two_modes):
    g, weights, _ = quadrature(COUNTS, -0.2, 0.44, lambda g: g + 0.4 * np.sin(10 * g))
    assert not two_modes.chains_agree and details_of(two_modes.warnings, "separate_regions")[0]["regions"] == 2
    assert two_modes.groups[0].share == approx(weights[g > 0.2].sum(), abs=0.03)
    assert two_modes.summary["g"].mean == approx(weights @ g, abs=0.012)
    assert np.mean(two_modes.thinned(1000)["g"] > 0.2) == approx(two_modes.groups[0].share, abs=0.002)
    page = rj.summarize(two_modes).page()
    assert page.findings == ["The chains disagree: the counts have 2 separate explanations, and no single estimate."]
    assert [block.title[:13] for block in page.sections[1].blocks[1:3]] == ["Explanation 1", "Explanation 2"]


def test_a_negligible_mode_is_named_and_left_out():
    posterior = sampled(wiggly(0.371))
    assert posterior.chains_agree and posterior.draws["g"].max() < 0.1
    assert [one["estimates"]["g"] for one in details_of(posterior.warnings, "optimum_dismissed")] == approx([0.371])


def test_a_mode_without_a_chain_is_named(two_modes):
    first = type(two_modes.trace)(*(np.repeat(leaf[:1], 4, axis=0) for leaf in two_modes.trace))
    assert details_of(dataclasses.replace(two_modes, trace=first).warnings, "optimum_missed")[0]["count"] == 1
    assert not details_of(two_modes.warnings, "optimum_missed")


def test_a_failed_solve_is_a_divergence():
    posterior = sampled(trend_problem(cliff=0.115), draws=200)
    assert posterior.draws["g"].max() <= 0.115
    assert posterior.divergences > 10
    assert details_of(posterior.warnings, "divergences") == [{"count": posterior.divergences}]


def test_piling_against_a_bound_and_too_few_draws():
    posterior = sampled(trend_problem(free={"g": (-0.5, 0.09)}), draws=100)
    assert details_of(posterior.warnings, "on_bound") == [{"name": "g", "side": "upper", "bound": 0.09}]
    assert details_of(posterior.warnings, "few_effective_draws")[0]["effective"]["g"] < convergence.ENOUGH_DRAWS


def test_scatter_warnings_carry_over():
    assert said(sampled(trend_problem(COUNTS * np.resize([1, 3], 12)), draws=100), "much noisier")


def test_draws_depend_on_the_seed_and_not_on_the_split(trend_fit, healthy, monkeypatch):
    one = dispatch.workers()[:1]
    monkeypatch.setattr(dispatch, "workers", lambda: one)
    assert np.array_equal(rj.sample(trend_fit, chains=2, draws=150).draws["a"], healthy.draws["a"][:2, :150])
    assert not np.isin(rj.sample(trend_fit, chains=2, draws=150, seed=1).draws["a"], healthy.draws["a"]).any()


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_diagnostics_and_export_match_arviz(healthy, two_modes, tmp_path):
    arviz = pytest.importorskip("arviz")
    rj.summarize(healthy).save(tmp_path / "saved.json")
    saved = rj.load_result(tmp_path / "saved.json")
    with pytest.warns(UserWarning, match="only the draws.*built in a script"):
        without_model = saved.to_arviz()
    for data in (healthy.to_arviz(), without_model):
        assert np.array_equal(data.posterior["g"], healthy.draws["g"])
        assert data.sample_stats["diverging"].dtype == bool
    with pytest.warns(UserWarning, match="equal weight"):
        apart = two_modes.to_arviz()
    for posterior, exported in ((healthy, data), (two_modes, apart)):
        one = posterior.summary["g"]
        assert one.r_hat == approx(float(arviz.rhat(exported)["g"]), rel=1e-6)
        assert one.ess == approx(float(arviz.ess(exported)["g"]), rel=0.01)
        assert one.ess_tail == approx(float(arviz.ess(exported, method="tail", prob=(0.05, 0.95))["g"]), rel=0.02)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_arviz_leaves_counts_out_and_predicts_them_as_quadrature_does(healthy):
    arviz = pytest.importorskip("arviz")

    def predictive(index, seen):
        """A mixture over g of negative binomials, since `a` has a gamma posterior."""
        g = np.linspace(-0.1, 0.3, 2000)
        shape = totals(1.0, g[:, None])
        exposure = shape[:, seen].sum(axis=1)
        weights = special.softmax(np.log(shape[:, seen] / exposure[:, None]) @ COUNTS[seen])
        return weights, stats.nbinom(COUNTS[seen].sum(), exposure / (exposure + shape[:, index]))

    data = rj.summarize(healthy).to_arviz(model=healthy.problem.model)
    assert data.observed_data["cases"].sel(cases_period="2015") == 50
    loo = arviz.loo(data, pointwise=True)
    by_count = loo.loo_i if hasattr(loo, "loo_i") else loo.elpd_i  # as ArviZ 0.23 and 1.x name it
    left_out = [predictive(index, np.arange(12) != index) for index in range(12)]
    exact = [np.log(weights @ each.pmf(count)) for (weights, each), count in zip(left_out, COUNTS, strict=True)]
    assert by_count.values == approx(exact, abs=0.05)

    weights, last = predictive(11, np.full(12, True))
    drawn = data.posterior_predictive["cases"].values[..., 11]
    assert [np.mean(drawn <= n) for n in (50, 65, 80)] == approx(
        [weights @ last.cdf(n) for n in (50, 65, 80)], abs=0.03
    )

    slow = sampled(trend_problem(free={"g": (-0.5, 0.01)}), chains=2, draws=200, warmup=100)
    assert list(arviz.compare({"slow": slow.to_arviz(), "free": data}).index) == ["free", "slow"]
    edited = dict(rj.summarize(healthy))
    edited["best"] = edited["best"] | {"negative_log_likelihood": healthy.fit.loss + 1}
    with pytest.raises(rj.InputError, match="not the one that was sampled"):
        rj.Result(edited).to_arviz(model=healthy.problem.model)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_arviz_scores_several_series_together_and_leaves_missing_counts_out():
    pytest.importorskip("arviz")
    other = np.where(YEARS == 2010, np.nan, COUNTS / 2 + 1.5)
    table = rj.CaseTable.from_arrays(YEARS, {"dogs": COUNTS, "bites": other})
    observe = {"dogs": {"flow": "onset"}, "bites": {"flow": "onset", "likelihood": "least_squares", "reporting": 0.5}}
    problem = trend_problem().replace(data=table, observe=observe)
    draws = {"a": np.full((2, 1000), 20.0), "g": np.full((2, 1000), 0.1)}
    data = to_arviz(
        draws, {"lp": np.zeros((2, 1000))}, [0.5, 0.5], Likelihood(rj.Places.of(problem), [problem.engine], 0)
    )
    terms = data.log_likelihood["all_counts"].values.reshape(2000, 23)
    assert terms[0, 11:] == approx(stats.poisson.logpmf(COUNTS, totals(20, 0.1)))
    assert data.observed_data["all_counts"].sel(all_counts_period="bites, 2011") == 13.5
    # The spread of least squares is integrated out, which leaves Student's t.
    residuals = np.delete(other - totals(20, 0.1) / 2, 2)
    student = stats.t(11, scale=np.sqrt(np.mean(residuals**2)))
    assert np.exp(terms[:, :11]).mean(axis=0) == approx(student.pdf(residuals), rel=0.05)
    assert data.posterior_predictive["bites"].values.std(axis=(0, 1)).mean() == approx(student.std(), rel=0.05)


def test_stuck_chains_do_not_pass():
    assert convergence.r_hat(np.repeat([[1.0], [2.0]], 100, axis=1)) == np.inf


def test_without_arviz(healthy, monkeypatch):
    monkeypatch.setitem(sys.modules, "arviz", None)
    with pytest.raises(rj.InputError, match="pip install"):
        healthy.to_arviz()


def test_the_command(healthy, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text("from tests.inference.examples import trend as model\n")
    Path("mine.toml").write_text(
        'model = "mine.py:model"\nsolver = { method = "explicit" }\nobserve = { cases = { flow = "onset" } }\n'
        "free = { a = [0.1, 1000], g = [-0.5, 0.5] }\n"
    )
    Path("mine.csv").write_text("\n".join(["year,cases", *map("{},{:.0f}".format, YEARS, COUNTS)]))
    assert main(["sample", "mine.toml", "--data", "mine.csv", "--starts", "16", "--out", "here", "--json"]) == 0
    document = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    assert document["posterior"]["g"].keys() >= {"mean", "low", "high", "r_hat", "ess"}
    assert document["posterior"]["g"]["mean"] == approx(healthy.summary["g"].mean, abs=0.002)
    assert {file.stem for file in Path("here").iterdir()} >= {"draws", "posterior", "traces", "marginals", "outlook"}
    saved = rj.load_result("here")
    assert saved.to_problem().count == 12
    assert rj.plots.pair(saved, "a", "g").lines[0].get_ydata() == approx(saved.draws["g"][0])


@pytest.mark.parametrize(("option", "value"), [("chains", "1"), ("draws", "3"), ("warmup", "0"), ("acceptance", "1")])
def test_bad_settings_are_refused(option, value, tmp_path, capsys):
    assert main(["sample", f"--{option}", value, "--out", str(tmp_path)]) == 2
    assert f"`{option}`" in capsys.readouterr().err


def test_chains_run_side_by_side(trend_fit, monkeypatch):
    programs, program_of = [], dispatch.program_of
    monkeypatch.setattr(dispatch, "workers", lambda: [jax.devices()[0]] * 2)
    monkeypatch.setattr(dispatch, "program_of", lambda *job: programs.append(program_of(*job)) or programs[-1])
    run_chains(trend_fit, np.zeros(2, int), np.array([1, 2], np.uint64), warmup=50, draws=20, acceptance=0.9)
    assert programs and all(program.side_by_side for program in programs)


def test_more_draws_or_starts_than_fit_in_memory_are_refused_at_once():
    with pytest.raises(rj.InputError, match="fewer chains or draws"):
        rj.sample(trend_problem(), chains=256, draws=10**6)
    with pytest.raises(rj.InputError, match="10,000,000 starts would take"):
        rj.fit(trend_problem(), starts=10**7)


@pytest.mark.parametrize(("shift", "code"), [(0.45, "chains_unsettled"), (2.0, "chains_disagree")])
def test_a_chain_that_stands_apart(healthy, shift, code):
    """With one chain of four so many standard deviations off, R-hat is about sqrt(1 + shift^2 / 5)."""
    apart = healthy.draws["g"] + healthy.summary["g"].sd * np.array([[shift], [0], [0], [0]])
    (found,) = details_of(dataclasses.replace(healthy, draws=healthy.draws | {"g": apart}).warnings, code)
    assert found["r_hat"] == approx({"g": np.sqrt(1 + shift**2 / 5)}, rel=0.05)


def test_trajectories_at_their_longest(healthy):
    steps = np.where(np.arange(1000) < 200, 2**MOST_DOUBLINGS - 1, healthy.trace.n_steps)
    slow = dataclasses.replace(healthy, trace=healthy.trace._replace(n_steps=steps))
    assert details_of(slow.warnings, "trajectories_cut_short") == [{"share": approx(0.2)}]


def test_a_reproduction_number_that_failed_at_some_draws(healthy):
    numbers = np.where(np.arange(1000) < 3, np.nan, 1 + healthy.draws["g"])
    patchy = dataclasses.replace(healthy, draws=healthy.draws | {"reproduction_number": numbers})
    assert details_of(patchy.warnings, "draws_not_finite") == [{"name": "reproduction_number", "count": 12}]
