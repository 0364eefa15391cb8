"""Each paper's verdicts, against values that were computed with SymPy and SciPy."""

import csv
import json
import re
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import fsolve

import rabiesjax as rj
from rabiesjax.cli import main
from rabiesjax.papers import PAPERS
from rabiesjax.papers.eze_series import series_claims
from rabiesjax.report.result import Result
from rabiesjax.workflows.reproduce import paper_result

DOCS = Path(__file__).parents[2] / "docs" / "papers"
document = cache(paper_result)

# The claim, our value to the digits given, and whether it agrees with the paper.
KNOWN = {
    "ega": [
        ("R0, without vaccination", "1.91603", True),
        ("Re, with 10% of dogs vaccinated", "1.63549", True),
        ("Re with 60% of dogs vaccinated", "0.99470", True),
        ("Index of mu_d", "-1.38824", False),
        ("Year of the human peak", "2025.7", True),
        ("Rabid livestock at the peak", "181.6", True),
        ("Fall in livestock, 25% vaccinated (%)", "48", True),
        ("Fall in people, combined measures (%)", "74", True),
        ("Fall in livestock, combined measures (%)", "83", False),
        ("Disease-free S_d", "205684", True),
        ("Endemic S_d", "125762", True),
        ("Endemic I_d", "4790", False),
        ("Dogs in 2008", "362000", False),
    ],
    "addo": [
        ("R0 without vaccination", "663", False),
        ("R0 with vaccination", "6.15713", False),
        ("Disease-free S", "50.4717", False),
        ("Its largest real eigenvalue part", "0.0108277", False),
        ("Unvaccinated: S at which R0 is 1", "0.753855", True),  # gamma/beta
        ("Lowest eigenvalue at that S", "-0.0044359", False),  # -(nu + gamma)
        ("Lowest eigenvalue after the outbreak", "-0.002293", False),  # -gamma
    ],
    "eze": [
        ("Disease-free S_h", "909090.909", True),
        ("Disease-free S_d", "2054.73", False),
        ("Its term for people", "31578621", True),
        ("Coefficient of t in S_h", "-3109.346", True),
        ("Coefficient of t^2 in S_h", "14410.2486", False),
    ],
    "dejene": [
        ("R0", "1.32652", False),
        ("R0, theta = 0.9", "0.12559", False),
        ("R0, theta = 0.1", "0.48609", False),
        ("Disease-free S, theta = 0.1", "0.811321", True),
    ],
    "predation": [
        ("R0", "0.36493", True),
        ("Index of delta_d", "-1.00000", True),
        ("Index of birth_d", "0.99545", False),
        ("Index of predation", "-0.34057", False),
    ],
}


@pytest.mark.parametrize("paper", PAPERS)
def test_values_and_verdicts(paper):
    claims = {claim["subject"]: claim for claim in document(paper)["claims"]}
    for subject, ours, agrees in KNOWN[paper]:
        decimals = len(ours.partition(".")[2])
        assert (f"{claims[subject]['ours']:.{decimals}f}", claims[subject]["agrees"]) == (ours, agrees), subject


@pytest.mark.parametrize("paper", PAPERS)
def test_the_manual_gives_every_verdict_as_it_is_computed(paper):
    table = Result(document(paper)).page().blocks[0]
    lines = re.findall(r"^\| (.*(?:agrees|differs).*) \|$", (DOCS / f"{paper}.md").read_text(), re.M)
    assert [tuple(line.split(" | ")) for line in lines] == list(table.rows)
    assert all(claim["agrees"] or claim["reason"] for claim in document(paper)["claims"])


@pytest.mark.parametrize(
    ("paper", "where", "count"),
    [
        ("ega", "Table 3.2", 5),
        ("ega", "Eq. 2.19", 3),
        ("addo", "Fig.", 19),
        ("addo", "Eq.", 3),
        ("eze", "Eq. 4.8", 1),
        ("eze", "Series", 2),
        ("eze", "Stability", 1),
        ("predation", "Theorem 2", 1),
        ("dejene", "Eq.", 2),
        ("dejene", "Sec. 2.2.4", 4),
        ("predation", "Eq. 32", 1),
    ],
)
def test_the_reason_accounts_for_the_difference(paper, where, count):
    claims = [one for one in document(paper)["claims"] if one["where"].startswith(where) and not one["agrees"]]
    assert [claim["adjusted_agrees"] for claim in claims] == [True] * count


def claim_of(paper, subject, where=""):
    (claim,) = [one for one in document(paper)["claims"] if one["subject"] == subject and where in one["where"]]
    return claim


@pytest.mark.parametrize(("figure", "theta"), [("4", 0.9), ("5", 0.1)])
def test_dejenes_figures_follow_from_a_tenth_of_the_printed_turnover(figure, theta):
    def rates(t, y, mu=0.041):
        S, E, P, F, R = y
        bitten = 0.733 * (P + F) * S
        return [
            mu - bitten - (theta + mu) * S + 0.02 * R,
            bitten - (0.965 + theta + mu) * E,
            0.965 * E - (0.975 + mu) * P,
            0.975 * P - (0.925 + mu) * F,
            theta * (S + E) - (0.02 + mu) * R,
        ]

    run = solve_ivp(rates, (0, 5), [537, 62, 9, 8, 51], "LSODA", np.linspace(0, 5, 2001), rtol=1e-9).y
    for state, curve in zip(("I_p", "I_f", "R"), run[2:], strict=True):
        claim = claim_of("dejene", f"Peak {state}", figure)
        assert claim["adjusted"] == pytest.approx(curve.max(), rel=1e-3)
        assert claim["adjusted"] == pytest.approx(float(claim["printed"].split()[1]), rel=0.03)
    assert (rj.models.dejene.parameters.mu, rj.models.dejene.parameters.birth) == (0.41, 0.41)


def test_the_predation_model_bifurcates_forward_whatever_p_star_says():
    """A small endemic state needs more transmission than the threshold, by -a c / 2b for c infected."""

    def at_rest(unknown, E):
        S, I, H, X, Y, beta = unknown
        death, bitten = 0.06 + 0.01 * (H + X), 0.0229 * 0.995 * (E + I) * H
        return [
            0.45 - (beta * 0.5 * (E + I) + death) * S,
            beta * 0.5 * (1 + I / E) * S - (death + 0.65),
            0.6 - (death + 0.85) * I / E,
            0.1 + 1e-4 * (H + X) * (S + E + I) + 0.9 * (X + Y) - bitten - 0.04 * H,
            (bitten - 0.9401 * X) / E,
            (1e-4 * X - 0.9401 * Y) / E,
        ]

    near, further = (fsolve(at_rest, [5.3, 0.6 * E, 2.5, 0.1 * E, 0, 0.17], E, xtol=1e-11) for E in (1e-5, 2e-5))
    slope = (further[5] - near[5]) / (1e-5 + (further - near)[[1, 3, 4]].sum())
    a, b = (claim_of("predation", f"Coefficient {name} by its formula")["ours"] for name in "ab")
    assert slope > 0
    assert -a / (2 * b) == pytest.approx(slope, rel=1e-3)
    direction = claim_of("predation", "Direction that p* gives")
    assert (direction["printed"], direction["ours"]) == ("backward", "forward")


def predation_rates(t, y, p):
    """The paper's system (1), written apart from the package's model."""
    S, E, I, H, X, Y = y
    death, dogs_bitten = p["mu_d"] + p["predation"] * (H + X), p["beta_d"] * (1 - p["delta_d"]) * (E + I) * S
    people_bitten = p["beta_h"] * (1 - p["delta_h"]) * (E + I) * H
    gained = p["birth_h"] + p["conversion"] * (H + X) * (S + E + I) + p["theta"] * (X + Y)
    return np.array(
        [
            p["birth_d"] - dogs_bitten - death * S,
            dogs_bitten - (death + p["culling"] + p["rho_d"]) * E,
            p["rho_d"] * E - (death + p["culling"] + p["sigma_d"]) * I,
            gained - people_bitten - p["mu_h"] * H,
            people_bitten - (p["theta"] + p["mu_h"] + p["rho_h"]) * X,
            p["rho_h"] * X - (p["theta"] + p["mu_h"] + p["sigma_h"]) * Y,
        ]
    )


def predation_number(p):
    """Equations 8 and 10."""
    linear = p["birth_d"] * p["conversion"] + p["birth_h"] * p["predation"] - p["mu_d"] * p["mu_h"]
    people = np.roots([p["predation"] * p["mu_h"], -linear, -p["mu_d"] * p["birth_h"]]).max()
    death = p["mu_d"] + p["predation"] * people
    exposed, rabid = death + p["culling"] + p["rho_d"], death + p["culling"] + p["sigma_d"]
    return p["beta_d"] * (1 - p["delta_d"]) * p["birth_d"] / death * (rabid + p["rho_d"]) / (exposed * rabid)


def predation_example(subject):
    claim = claim_of("predation", subject)
    values = claim["counterexample"]
    return claim, values, np.array([values[name] for name in rj.models.predation.states])


def run_predation(values, start, years):
    return solve_ivp(predation_rates, (0, years), start, "LSODA", args=(values,), rtol=1e-10, atol=1e-14).y[:, -1]


def test_scipy_leaves_the_endemic_state_that_refutes_theorem_4():
    claim, values, state = predation_example("An unstable endemic state")
    assert (claim["where"], claim["agrees"]) == ("Theorem 4", False)
    assert state.min() > 0 and abs(predation_rates(0, state, values) / state).max() < 1e-8
    steps = 1e-20j * np.eye(6)
    growth = np.linalg.eigvals([predation_rates(0, state + step, values).imag * 1e20 for step in steps]).real.max()
    assert growth > 0
    assert abs(run_predation(values, state * (1 + 1e-4), 20 / growth) / state - 1).max() > 0.1


def test_scipy_keeps_rabies_below_one_where_theorem_5_is_refuted():
    claim, values, state = predation_example("R0 < 1, yet an endemic state")
    assert (claim["where"], claim["agrees"]) == ("Theorem 5", False)
    assert predation_number(values) < 1
    assert state.min() > 0 and run_predation(values, 1.05 * state, 1e5) == pytest.approx(state, rel=1e-5)


def test_scipy_finds_the_backward_bifurcation():
    """Endemic states branch off towards a lower R0: the more exposed dogs, the less transmission they need."""
    claim, values, state = predation_example("Bifurcation at some values")
    assert (claim["ours"], claim["agrees"]) == ("backward", True)

    def number_with(exposed):
        def at_rest(factors):
            y = state * np.insert(factors[:5], 1, exposed)
            return predation_rates(0, y, values | {"beta_d": factors[5] * values["beta_d"]}) / y

        factors = fsolve(at_rest, np.ones(6), xtol=1e-11)
        return factors[5] * predation_number(values)

    assert 1 > number_with(1) > number_with(2) > 0.99


def test_the_predation_model_has_two_endemic_states_at_an_r0_of_four_fifths():
    values = dict(rj.models.predation.parameters) | {
        "predation": 0.1,
        "beta_h": 1,
        "rho_h": 0.5,
        "sigma_h": 1,
        "theta": 0.1,
    }
    values["beta_d"] *= 0.8 / predation_number(values)
    model = rj.models.predation.replace(**values)
    free, lower, upper = rj.equilibria(model)
    assert (free.stable, lower.stable, upper.stable) == (True, False, True)
    assert upper.state["I_d"] == pytest.approx(0.277, abs=5e-4)
    between, endemic = (np.array(list(found.state.values())) for found in (lower, upper))
    # The unstable one parts the outbreaks that last from those that die out.
    more, fewer = (between * [1, factor, factor, 1, 1, 1] for factor in (1.05, 0.95))
    assert run_predation(values, more, 2000) == pytest.approx(endemic, rel=1e-6)
    assert run_predation(values, fewer, 2000)[2] < 1e-9
    assert rj.centre_manifold(model, "beta_d").direction == "backward"


def test_the_total_grows_at_the_bound_where_conversion_exceeds_predation():
    _, values, state = predation_example("A state that leaves its region")
    bound = (values["birth_d"] + values["birth_h"]) / min(values["mu_d"], values["mu_h"])
    assert state.sum() == pytest.approx(bound) and predation_rates(0, state, values).sum() > 0
    assert values["conversion"] > values["predation"]


def test_rabies_dies_out_where_ezes_r0_wrongly_exceeds_one():
    p = claim_of("eze", "R0 > 1, yet not unstable")["counterexample"]
    per_dog = p["beta_d"] * p["rho_d"] / ((p["mu_d"] + p["rho_d"]) * (p["mu_d"] + p["sigma_d"]))
    unvaccinated = (p["mu_d"] + p["omega_d"]) / (p["mu_d"] + p["omega_d"] + p["phi_d"])
    assert 1 < per_dog * p["birth_d"] / p["mu_d"] < 1 / unvaccinated


@pytest.mark.parametrize("paper", ["ega", "eze", "addo"])
def test_endemic_stability_rests_on_a_search(paper):
    claim = claim_of(paper, "An unstable endemic state")
    assert (claim["test"], claim["ours"], claim["agrees"]) == ("wide search", "none", True)


def test_ezes_series_is_judged_in_every_state_and_by_every_printed_term():
    """The paper starts with nobody immune, which hides the terms in C4 and C8."""
    model = rj.models.eze.replace(R_h=17, V_d=29)
    for claims in (document("eze")["claims"], map(vars, series_claims(model, rj.taylor_series(model, 2)))):
        series = [claim for claim in claims if claim["where"] == "Series"]
        wrong = {claim["subject"]: claim["adjusted_agrees"] for claim in series if not claim["agrees"]}
        assert len(series) == 16
        assert wrong == {"Coefficient of t^2 in S_h": True, "Coefficient of t^2 in E_h": True}


@pytest.mark.parametrize("paper", PAPERS)
def test_every_figure_is_drawn_from_finite_numbers(paper, tmp_path):
    figures = document(paper)["figures"]
    files = Result(document(paper)).save(tmp_path)
    diagrams = {"diagram", "diagram-simpler"} if paper in ("addo", "dejene") else {"diagram"}
    assert {file.stem for file in files if file.suffix == ".png"} == diagrams | {one["file"] for one in figures}
    assert all((DOCS / f"{paper}-{name}.png").is_file() for name in diagrams)
    with (tmp_path / "curves.csv").open() as stream:
        assert all(row["y"] for row in csv.DictReader(stream))


def test_the_command(tmp_path, capsys):
    assert main(["reproduce", "dejene", "--json", "--format", "none", "--out", str(tmp_path)]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["claims"] == document("dejene")["claims"]
    assert f"{found['agreeing']} agree with our values and {found['differing']} differ" in str(rj.load_result(tmp_path))


def test_an_unknown_paper(capsys):
    assert main(["reproduce", "ado"]) == 2
    assert "Did you mean 'addo'" in capsys.readouterr().err
