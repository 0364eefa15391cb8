"""Many places, against closed forms, SciPy, and outbreaks that are simulated here event by event."""

import copy
import itertools
import json
import re
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy import integrate, linalg, optimize, stats

import rabiesjax as rj
from rabiesjax.base.refusals import Refused
from rabiesjax.cli import main
from rabiesjax.inference.mcmc.pointwise import pointwise
from rabiesjax.inference.places.arrow import ArrowSystem
from rabiesjax.inference.places.likelihood import scores_at
from rabiesjax.problem.places.caveats import few_counts
from rabiesjax.problem.places.places import places_from_dict, places_to_dict
from tests.notices.reading import details_of

MODEL = """
import rabiesjax as rj

def flows(t, y, p):
    return {
        "infection": rj.Flow("S", "I", p.R0 * 6 * y.I * y.S / (y.S + y.V)),
        "arrival": rj.Flow(None, "I", p.imports),
        "dog_onset": rj.Flow("I", None, 6 * y.I),
        "dog_vaccination": rj.Flow("S", "V", 0 * y.S),
        "waning": rj.Flow("V", "S", y.V),
        "human_death": rj.Flow(None, None, p.fatal * y.I),
    }

village = rj.Model(flows, {"S": 1e6, "V": 0, "I": 1}, {"R0": 0.6, "imports": 5.0, "fatal": 0.6}, ["I"])
"""
R0 = np.array([0.9, 0.85, 0.4, 0.3, 0.35, 0.3])
NAMES = ["A", "B", "<C>", "D", "E", "F"]
MONTHS, AWAY, IMPORTS = 96, 0.2, 6.0
AS_WRITTEN = ("problem", "fit", "places")  # The keys of a result that repeat how its recipe was written.
NEXT_DOOR = np.eye(6, k=1) + np.eye(6, k=-1)
MIXING = (1 - AWAY) * np.eye(6) + AWAY * NEXT_DOOR / NEXT_DOOR.sum(axis=0)


def simulated(months):
    random, infected, counts, t = np.random.default_rng(1), np.ones(6), np.zeros((6, months), int), 0.0
    while True:
        rates = np.r_[6 * R0 * (MIXING @ infected) + IMPORTS, 6 * infected]
        if (t := t + random.exponential(1 / rates.sum())) * 12 >= months:
            return counts
        dies, place = divmod(random.choice(12, p=rates / rates.sum()), 6)
        infected[place] += 1 - 2 * dies
        counts[place, int(12 * t)] += dies * (random.random() < 0.8)


def write_counts(path, counts, names=NAMES):
    rows = [
        f"{name},{2015 + i // 12}-{i % 12 + 1:02d},{n}"
        for name, own in zip(names, counts, strict=False)
        for i, n in enumerate(own)
    ]
    path.write_text("\n".join(["village,month,cases", *rows]))


def write_recipe(folder, places, dynamics="stochastic", likelihood="binomial", counts="counts.csv"):
    text = f"""
model = "{(folder / "village.py").as_posix()}:village"
data = "{counts}"
dynamics = "{dynamics}"
observe.cases = {{ flow = "dog_onset", likelihood = "{likelihood}", reporting = 0.8 }}
free = {{ R0 = [0.05, 2], imports = [0.5, 50] }}
"""
    path = folder / f"{len(list(folder.iterdir()))}.toml"
    path.write_text(text + ("" if places is None else f'[places]\ncolumn = "village"\n{places}'))
    return path


LINKED = 'pooled = ["R0"]\nlink = "borders"\nborders = "borders.csv"\ntable = "where.csv"\nx = "x"\ny = "y"'


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("villages")
    (folder / "village.py").write_text(MODEL)
    (folder / "borders.csv").write_text("\n".join(["a,b", *map(",".join, itertools.pairwise(NAMES))]))
    (folder / "where.csv").write_text(
        "\n".join(["village,x,y", *(f"{name},{i},{i % 2}" for i, name in enumerate(NAMES))])
    )
    write_counts(folder / "counts.csv", simulated(MONTHS))
    return folder


@pytest.fixture(scope="module")
def fitted(folder):
    assert main(["fit", str(write_recipe(folder, LINKED)), "--starts", "4", "--out", str(folder / "fit")]) == 0
    return rj.load_result(folder / "fit")


def test_an_arrow_is_solved_as_its_dense_matrix_is():
    random = np.random.default_rng(0)
    slopes = random.normal(size=(4, 9, 5))
    local = slopes.swapaxes(1, 2) @ slopes
    arrow = ArrowSystem(
        random.normal(size=3),
        random.normal(size=(4, 2)),
        local[:, :3, :3].sum(axis=0),
        local[:, :3, 3:],
        local[:, 3:, 3:],
    )
    edge = np.hstack(arrow.edge)
    dense = np.block([[arrow.corner, edge], [edge.T, linalg.block_diag(*arrow.blocks)]])
    shared, own = arrow.newton_step()
    assert np.r_[shared, own.ravel()] == approx(
        -np.linalg.solve(dense, np.r_[arrow.gradient, arrow.local_gradient.ravel()])
    )
    assert arrow.log_determinant() == approx(np.linalg.slogdet(dense)[1])
    shared, own = arrow.scatter(random, 40_000)
    assert np.cov(np.c_[shared, own.reshape(-1, 8)].T) == approx(np.linalg.inv(dense), abs=0.02)


def test_linked_places_find_what_they_were_simulated_with(fitted, folder):
    ends = np.array([fitted.places[name]["intervals"]["reproduction_number"] for name in NAMES])
    assert np.sum((ends[:, 0] < R0) & (ends[:, 1] > R0)) >= 5
    assert min(ends[:2, 0]) > max(fitted.places[name]["reproduction_number"] for name in NAMES[2:])
    assert fitted.intervals["imports"][0] < IMPORTS < fitted.intervals["imports"][1]
    numbers = np.array([fitted.places[name]["reproduction_number"] for name in NAMES])
    away = fitted.estimates["away"]
    mixing = (1 - away) * np.eye(6) + away * NEXT_DOOR / NEXT_DOOR.sum(axis=0)
    assert fitted.reproduction_number == approx(np.abs(np.linalg.eigvals(numbers[:, None] * mixing)).max(), rel=1e-4)
    taken, caused = (
        sum(one[key] for one in fitted.places.values())
        for key in ("infections_from_elsewhere", "infections_caused_elsewhere")
    )
    assert taken == approx(caused)
    assert {"map.png", "ranking.png", "places.csv"} <= {file.name for file in (folder / "fit").iterdir()}
    assert "<C>" not in (folder / "fit" / "report.html").read_text(encoding="utf-8")


def test_a_handful_of_reports_in_each_place_is_a_caution(folder, fitted):
    write_counts(folder / "few.csv", np.ones((6, 5), int))
    (notice,) = few_counts(rj.load_recipe(write_recipe(folder, LINKED, counts="few.csv")), "cases")
    assert (notice.code, notice.details) == ("places_with_few_counts", {"reports": 5})
    assert not details_of(fitted, "places_with_few_counts")


def test_a_healthy_fit_of_places_says_only_that_it_is_approximate(fitted):
    assert details_of(fitted, "normal_intervals") == details_of(fitted, "places_unchecked") == [{}]
    doubts = ("not_converged", "total_missed", "not_calibrated", "particles_collapsed")
    assert not any(details_of(fitted, code) for code in doubts)


def test_each_count_of_linked_stochastic_places_has_its_term_and_its_predictive_draws(fitted):
    places = places_from_dict(fitted.problem)
    best = {name: np.tile(rows[0], (200, 1)) for name, rows in fitted.place_draws.items()}
    found = pointwise(places, places.engines(refinement=fitted.refinement), best, seed=0)["cases"]
    by_place = [fitted.places[name]["negative_log_likelihood"] for name in NAMES]
    assert -found.log_likelihood[0].reshape(6, MONTHS).sum(axis=1) == approx(by_place)
    # Among draws at one point, a count turns up as often as its likelihood says.
    assert np.mean(found.predicted == found.observed) == approx(np.exp(found.log_likelihood).mean(), abs=0.005)
    assert found.labels[2 * MONTHS + 1] == "<C>, 2015-02"


def test_places_whose_counts_the_bounds_rule_out(folder):
    """At most 50 imports a year in each place cannot give these bursts between silences."""
    write_counts(folder / "bursts.csv", np.tile([0, 0, 0, 0, 0, 0, 0, 300], (6, MONTHS // 8)))
    found = rj.fit_places(rj.load_recipe(write_recipe(folder, LINKED, counts="bursts.csv")), 4)
    assert details_of(found, "particles_collapsed")[0]["share"] == 1
    assert details_of(found, "not_calibrated") == [{"series": ["cases"]}]
    assert "imports" in details_of(found, "not_determined")[0]["names"]


def test_a_smooth_run_of_linked_places_and_its_gradient_are_those_of_the_matrix_exponential(folder):
    places = rj.load_recipe(write_recipe(folder, LINKED, "deterministic", "poisson"))
    space, counts = places.template.objective.space, places.counts("cases")

    def exact(R0):
        system = np.zeros((13, 13))
        system[:6, :6], system[:6, 12], system[6:12, :6] = (
            6 * (R0[:, None] * MIXING - np.eye(6)),
            IMPORTS,
            6 * np.eye(6),
        )
        totals = [
            linalg.expm(system * month / 12)[6:12] @ np.r_[np.ones(6), np.zeros(6), 1] for month in range(MONTHS + 1)
        ]
        return -stats.poisson.logpmf(counts, 0.8 * np.diff(totals, axis=0).T).sum()

    points = space.point({"R0": R0, "imports": np.full(6, IMPORTS), "away": np.full(6, AWAY)})
    found = scores_at(places.together(), points[None], by_place=True)
    assert found.loss.sum() == approx(exact(R0), abs=0.05)
    slopes = optimize.approx_fprime(np.log(R0), lambda logs: exact(np.exp(logs)), 1e-6) * space.widths()[0]
    assert found.gradient[0, :, 0] == approx(slopes, rel=0.01, abs=0.5)


def test_separate_places_are_fitted_as_each_alone(folder):
    write_counts(folder / "two.csv", simulated(MONTHS)[:2])
    write_counts(folder / "one.csv", simulated(MONTHS)[:1])
    options = {"dynamics": "deterministic", "likelihood": "poisson"}
    alone = rj.summarize(rj.fit(rj.load_recipe(write_recipe(folder, None, counts="one.csv", **options)), 8))
    for file in ("one.csv", "two.csv"):
        found = rj.fit_places(
            rj.load_recipe(write_recipe(folder, 'separate = ["R0", "imports"]', counts=file, **options)), 8
        )
        assert not details_of(found, "normal_intervals") and not details_of(found, "places_unchecked")
        assert found.places["A"]["estimates"] == approx(alone.estimates)
        assert found.places["A"]["intervals"]["R0"] == approx(alone.intervals["R0"])


def test_a_forecast_takes_newer_counts_and_names_the_place_of_an_alert(fitted, folder, capsys):
    newer = simulated(MONTHS + 1)
    newer[4, -1] = 7
    write_counts(folder / "newer.csv", newer)
    flags = ["--data", str(folder / "newer.csv"), "--horizon", "24", "--no-refit"]
    flags += ["--json", "--out", str(folder / "forecast")]
    capsys.readouterr()
    assert main(["forecast", str(folder / "fit"), *flags]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["alerts"][0]["place"], found["alerts"][0]["observed"]) == ("E", 7)
    steady = np.linalg.solve(np.eye(6) - R0[:, None] * MIXING, np.full(6, IMPORTS))
    assert sum(found["series"]["cases"]["mean"][12:]) == approx(0.8 * steady.sum(), rel=0.25)
    assert found["places"]["A"]["totals"]["cases"]["mean"] > 2 * found["places"]["F"]["totals"]["cases"]["mean"]


def test_newer_counts_that_have_outgrown_a_fit_of_places_need_another(fitted, folder):
    newer = np.hstack([simulated(MONTHS), np.full((6, 24), 2)])
    write_counts(folder / "busier.csv", newer)
    assert rj.forecast(folder / "fit", 1, folder / "busier.csv", refit=False).trust["reasons"][0] == "refit_needed"
    # A refit is saved and read again, so it must still know its model's file.
    saved = rj.load_result(folder / "fit").problem
    assert places_to_dict(places_from_dict(saved))["model"] == saved["model"]


def test_a_forecast_names_the_place_and_month_of_a_count_that_no_particle_can_give(fitted, folder):
    newer = simulated(MONTHS + 1)
    newer[4, -1] = 440
    write_counts(folder / "slip.csv", newer)
    found = rj.forecast(folder / "fit", 24, folder / "slip.csv", refit=False)
    assert [one["impossible"] for one in details_of(found, "particles_collapsed")] == [["2023-01 in E"]]


def test_a_backtest_scores_every_place(folder):
    found = rj.backtest(rj.load_recipe(write_recipe(folder, LINKED)), horizon=1, origins=12, starts=4, refit="once")
    assert found.scores["model"]["counts"] == 72
    assert details_of(found, "places_summed") == [{}]
    assert found.scores["model"]["log_score"] < found.scores["constant_mean"]["log_score"] + 2
    assert sum(row["log_score"] for row in found.forecasts if row["method"] == "model") == approx(
        found.scores["model"]["log_score"]
    )


def test_doses_go_where_rabies_spreads_and_keep_to_the_limit(fitted, tmp_path):
    campaign = {"name": "two", "campaign": {"coverage": 0.5}, "places": ["a", "B"]}
    blind = {"name": "blind", "rule": {"stop_after": 3}, "detection": 0.0, "places": ["D"]}
    keys = {"years": 2, "draws": 512, "allocate": {"doses": 1_200_000}, "scenario": [campaign, blind]}
    found = rj.plan(keys, fitted)
    assert found.scenarios["blind"]["probability_stopped"] == [1, 1]
    doses, rules = found.allocation["doses"], found.allocation["rules"]
    assert np.sum(list(doses.values()), axis=0) == approx([1_200_000] * 2, abs=10)
    assert np.max(np.sum(list(doses.values()), axis=0)) <= 1_200_000
    assert doses["A"][0] + doses["B"][0] > 1_000_000
    assert rules["best"]["rabid_dogs"] < 0.95 * rules["even"]["rabid_dogs"]
    assert found.scenarios["two"]["doses"]["mean"] == approx([1e6, 1e6], rel=1e-3)
    found.save(tmp_path)
    assert len(Path(tmp_path, "allocation.csv").read_text().splitlines()) == 1 + 12
    assert rj.load_result(tmp_path).allocation == found.allocation


def test_a_plan_on_stochastic_places_takes_a_budget(fitted):
    keys = {"years": 2, "draws": 512, "costs": {"dog_vaccination": 1}, "optimise": {"budget": 2e6}, "discount": 0}
    found = rj.plan(keys, fitted)
    best = found.scenarios[found.schedule["scenario"]]
    assert 1.99e6 < best["net_cost"]["high"] <= 2e6
    assert found.schedule["coverage"][0] > found.schedule["coverage"][1]  # Its immunity is still of use in the second.
    assert best["averted"]["rabid_dogs"]["mean"] > 5 * best["simulation_error"]["rabid_dogs"]


@pytest.fixture(scope="module")
def smooth_fit(folder):
    return rj.fit_places(rj.load_recipe(write_recipe(folder, LINKED, "deterministic", "poisson")), 4)


def test_every_draw_of_deterministic_places_agrees_with_the_counts(smooth_fit):
    """The total of so many Poisson counts fixes their mean. Unweighted, half of the draws would give double."""
    reported, values = simulated(MONTHS).sum(), {name: np.array(own) for name, own in smooth_fit.place_draws.items()}
    totals = []
    for R0, imports, away in zip(values["R0"], values["imports"], values["away"][:, 0], strict=True):
        mixing, system = (1 - away) * np.eye(6) + away * NEXT_DOOR / NEXT_DOOR.sum(axis=0), np.zeros((8, 8))
        system[:6, :6], system[:6, 7], system[6, :6] = 6 * (R0[:, None] * mixing - np.eye(6)), imports, 6
        totals.append(0.8 * linalg.expm(system * MONTHS / 12)[6] @ np.r_[np.ones(6), 0, 1])
    assert np.quantile(totals, [0.025, 0.975]) == approx(reported + np.array([-2, 2]) * np.sqrt(reported), rel=0.06)


@pytest.fixture(scope="module")
def smooth(smooth_fit):
    """With the true values as its every draw."""
    true = {"R0": R0, "imports": np.full(6, IMPORTS), "away": np.full(6, AWAY)}
    return dict(smooth_fit) | {"place_draws": {name: [values.tolist()] * 16 for name, values in true.items()}}


def yearly_cases(coverages):
    """In all places, from their steady state, with a row of coverages for each year."""

    def change(t, y):
        infected, immune = y[:6], y[6:12]
        return np.r_[6 * R0 * (1 - immune) * (MIXING @ infected) + IMPORTS - 6 * infected, -immune, 6 * infected.sum()]

    state, cases = np.r_[np.linalg.solve(np.eye(6) - R0[:, None] * MIXING, np.full(6, IMPORTS / 6)), np.zeros(7)], []
    for coverage in coverages:
        start = np.r_[state[:6], state[6:12] + coverage * (1 - state[6:12]), 0]
        state = integrate.solve_ivp(change, (0, 1), start, rtol=1e-9).y[:, -1]
        cases.append(state[-1])
    return np.array(cases)


def test_a_place_that_stopped_reporting_is_not_shown_as_having_no_cases(folder):
    counts = simulated(MONTHS).astype(object)
    counts[0, -24:] = ""
    write_counts(folder / "lapsed.csv", counts)
    recipe = write_recipe(folder, LINKED, "deterministic", "poisson", "lapsed.csv")
    assert main(["fit", str(recipe), "--starts", "4", "--format", "none", "--out", str(folder / "lapsed")]) == 0
    fit = rj.load_result(folder / "lapsed")
    assert [fit.places[name]["reported_last_year"] for name in "AB"] == [None, counts[1, -12:].sum()]
    assert fit.places["A"]["reported"] == counts[0, :-24].sum()


def test_a_plan_s_check_says_how_many_places_did_not_report(fitted):
    saved = copy.deepcopy(dict(fitted))
    saved["problem"]["places"]["series"]["cases"][-1][-12:] = [None] * 12
    found = rj.plan({"years": 1}, saved)
    assert found.situation["recent"]["cases"]["places_lacking"] == 1
    assert "with no report from 1 place" in str(found)


def test_deterministic_places_are_forecast_and_planned_as_scipy_solves_them(smooth):
    steady = yearly_cases(np.zeros((1, 6)))[0]
    assert rj.forecast(smooth, 12).series["cases"]["total"]["mean"] == approx(0.8 * steady, rel=0.005)
    keys = {
        "years": 2,
        "discount": 0,
        "costs": {"dog_vaccination": 1},
        "scenario": {"name": "two", "campaign": {"coverage": 0.5}, "places": ["A", "B"]},
        "optimise": {"by": 2024, "deaths": 0.07 * steady},
        "allocate": {"doses": 1_200_000},
    }
    found = rj.plan(keys, smooth)
    cases = {name: scenario["yearly"]["rabid_dogs"]["mean"] for name, scenario in found.scenarios.items()}
    assert cases["two"] == approx(yearly_cases(np.tile([0.5, 0.5, 0, 0, 0, 0], (2, 1))), rel=0.005)
    allocated = np.transpose(list(found.allocation["coverage"].values()))
    assert cases["Doses as allocated"] == approx(yearly_cases(allocated), rel=0.005)
    assert sum(cases["Doses as allocated"]) < 0.9 * sum(cases["Even coverage"])
    cheapest = optimize.minimize(
        np.sum,
        [0.4, 0.4],
        bounds=[(0, 0.8)] * 2,
        constraints={"type": "ineq", "fun": lambda x: 0.7 - yearly_cases(np.outer(x, np.ones(6)))[1] / steady},
        options={"eps": 1e-4},
    )
    assert sum(found.schedule["coverage"]) == approx(cheapest.fun, rel=0.03)


def test_a_plan_on_places_takes_values_that_were_not_fitted(smooth):
    keys = {"years": 1, "draws": 100, "set": {"S": 2e6}, "uncertain": {"fatal": [0.1, 0.9]}}
    found = rj.plan(keys, smooth)
    baseline, steady = found.scenarios["Nothing new"], yearly_cases(np.zeros((1, 6)))[0]
    assert details_of(found, "draws_of_the_fit") == [{"draws": 16}]
    assert found.baseline["dogs"] == approx(12e6, rel=1e-3)
    fatal = stats.loguniform(0.1, 0.9)
    assert baseline["human_deaths"]["mean"] == approx(steady / 6 * fatal.mean(), rel=0.03)
    assert baseline["human_deaths"]["high"] > 5 * baseline["human_deaths"]["low"]


@pytest.mark.parametrize(
    ("asking", "refused"),
    [
        (lambda fit: rj.plan({"least_coverage": True}, fit), Refused.LEAST_COVERAGE_OF_PLACES),
        (lambda fit: rj.plan({"elimination": {}}, fit), Refused.ELIMINATION_IN_SMOOTH_PLACES),
        (lambda fit: rj.compare([fit, fit]), Refused.COMPARE_PLACES),
    ],
)
def test_what_places_refuse(smooth, asking, refused):
    with pytest.raises(rj.InputError, match=re.escape(refused.value.reason)):
        asking(smooth)


def test_one_place_is_the_plain_recipe_in_every_command(folder):
    write_counts(folder / "alone.csv", simulated(24)[:1])
    plan = {"years": 2, "draws": 256, "scenario": {"name": "half", "campaign": {"coverage": 0.5}}}

    def everything(places):
        recipe = write_recipe(folder, places, counts="alone.csv").rename(folder / "alone.toml")
        assert main(["fit", str(recipe), "--starts", "4", "--format", "none", "--out", str(folder / "alone")]) == 0
        fit = rj.load_result(folder / "alone")
        backtest = rj.backtest(rj.load_recipe(recipe), horizon=2, origins=1, starts=4)
        results = fit, rj.forecast(fit), backtest, rj.plan(plan, fit)
        return [{key: value for key, value in result.items() if key not in AS_WRITTEN} for result in results]

    assert everything('pooled = ["R0"]') == everything(None)
