"""Dejene and Koya."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from rabiesjax.analysis.equilibrium.equilibria import equilibria
from rabiesjax.analysis.equilibrium.polynomial import characteristic_polynomial
from rabiesjax.analysis.reproduction import reproduction_number
from rabiesjax.base.notices import Notice
from rabiesjax.base.wording import stability_word
from rabiesjax.model.values import Values
from rabiesjax.models import dejene, dejene_seir
from rabiesjax.papers.claims import Claim, about, formula, misprinted, printed, searched, stated, unrefuted
from rabiesjax.papers.figures import Curves, Figure, Panel, runs
from rabiesjax.papers.reproduction import Reproduction
from rabiesjax.papers.trials import CHECKED_NOT_PROVED, Trials

YEARS = 5 * np.linspace(0, 1, 201) ** 2
INFECTIOUS_PERIODS = np.linspace(0, 20, 101)
STATES = {"S": "Susceptible", "E": "Exposed", "I_p": "Prodromal", "I_f": "Furious", "R": "Vaccinated"}
# By figure: the vaccination rate, the printed R0, and the peaks that the text reads off the curves.
CASES = {
    "4": (0.9, "0.707", {"E": 471, "I_p": 148, "I_f": 98, "R": 313}),
    "5": (0.1, "1.22", {"E": 526, "I_p": 207, "I_f": 151, "R": 92}),
}
# By figure: what the text reads off the curves in year 5.
LAST = {"4": {"I_f": 18, "R": 267}, "5": {"E": 3, "I_p": 17, "I_f": 46, "R": 82}}
# The paper gives no start. This one was fitted to the readings, with the slower turnover.
START = {"S": 537, "E": 62, "I_p": 9, "I_f": 8, "R": 51}
SLOWER = {"birth": 0.041, "mu": 0.041}
ENDEMIC_BETA = 4
"""The printed values have no endemic state, so its formulas are checked at a higher rate of transmission."""
OMITS_SUSCEPTIBLE = "Equation 13 leaves out the number of susceptible dogs, so it holds for S = 1."


def reproduce() -> Reproduction:
    starts = {figure: {**START, "theta": theta} for figure, (theta, _, _) in CASES.items()}
    as_printed, slower = (
        runs(dejene, YEARS, {figure: {**dejene.parameters, **start, **change} for figure, start in starts.items()})
        for change in ({}, SLOWER)
    )
    claims = [
        *_seir_claims(),
        *(claim for figure in CASES for claim in _threshold_claims(figure)),
        *_theory_claims(),
        *(claim for figure in CASES for claim in _figure_claims(figure, as_printed[figure], slower[figure])),
    ]
    figures = [
        _seir_figure(),
        Figure("figure-4-and-5", "Figures 4 and 5, with 0.041 for birth and mu.", _panels(slower)),
        Figure("figure-4-and-5-as-printed", "The same start with the printed 0.41.", _panels(as_printed)),
    ]
    notes = [
        Notice(
            "paper_corrected",
            "Equation 8 omits the vaccination of susceptible dogs, theta S, which the paper's assumptions and its "
            "equilibrium both have. We include it.",
        ),
        Notice(
            "paper_values_chosen",
            f"The paper gives no initial values. For Figures 4 and 5 we start from ({', '.join(START)}) = "
            f"{tuple(START.values())}, which was fitted to the text's readings with 0.041. The bundled model keeps the "
            "printed 0.41, and has a start of its own.",
        ),
        Notice(
            "paper_not_compared",
            "For Figures 2 and 3 the paper describes the exposed vanishing within 20 infectious periods; at the "
            "printed rates they stay exposed for about 500.",
        ),
        Notice(
            "paper_reading",
            "The printed values have no endemic state, so we raise beta to check its formulas. The theorems are tried "
            "with the R0 of equation 13 and with birth = mu, as the paper assumes. It does not define their region; "
            "we take N <= birth/mu.",
        ),
        CHECKED_NOT_PROVED,
    ]
    return Reproduction(dejene, claims, figures, notes, dejene_seir)


def _figure_claims(figure: str, as_printed: Curves, slower: Curves) -> list[Claim]:
    why = "The figures follow from 0.041 for birth and mu, where Table 3 prints 0.41."
    where, (_, _, peaks) = f"Fig. {figure}", CASES[figure]
    return [
        *(about(where, f"Peak {s}", value, as_printed[s].max(), why, slower[s].max()) for s, value in peaks.items()),
        *(about(where, f"Last {s}", value, as_printed[s][-1], why, slower[s][-1]) for s, value in LAST[figure].items()),
    ]


def _panels(trajectories: Mapping[str, Curves]) -> list[Panel]:
    return [
        Panel(
            f"Figure {f}: theta = {theta}", "Years", "Dogs", YEARS, {STATES[s]: v for s, v in trajectories[f].items()}
        )
        for f, (theta, _, _) in CASES.items()
    ]


def _seir_claims() -> list[Claim]:
    slip = "The printed quotient of 0.0030417 and 0.002293 is slightly off."
    return [
        printed("SEIR", "R0", "1.3267", reproduction_number(dejene_seir), slip),
        printed("SEIR", "R0 at beta = 0.001908", "0.8321", reproduction_number(dejene_seir.replace(beta=0.001908))),
    ]


def _threshold_claims(figure: str) -> list[Claim]:
    theta, text, _ = CASES[figure]
    model = dejene.replace(theta=theta)
    p, free, ours = model.parameters, equilibria(model)[0], reproduction_number(model)
    susceptible = p.birth * (p.delta + p.mu) / (p.mu * (theta + p.delta + p.mu))
    immune = p.birth * theta / (p.mu * (theta + p.delta + p.mu))
    theirs, slower = _equation_13(p), _equation_13(p | SLOWER)
    unknown = (
        "We found no reading of the paper's values that gives the printed R0. The closest is its equation 13, which "
        "takes S = 1, with 0.041 for mu."
    )
    verdict = stability_word(characteristic_polynomial(model, free).stable)
    case = f"theta = {theta}"
    return [
        formula("Theorem 2", f"Disease-free S, {case}", susceptible, free.state["S"]),
        formula("Theorem 2", f"Disease-free R, {case}", immune, free.state["R"]),
        formula("Eq. 13", f"R0 by its formula, {case}", float(theirs), ours, OMITS_SUSCEPTIBLE, ours / free.state["S"]),
        printed(f"Fig. {figure}", f"R0, {case}", text, ours, unknown, slower),
        stated("Theorem 2", f"Disease-free state, {case}", stability_word(float(text) < 1), verdict, unknown),
    ]


def _seir_figure() -> Figure:
    variants = {"2: R0 below 1": {"beta": 0.001908}, "3: R0 above 1": {}}
    trajectories = runs(dejene_seir, INFECTIOUS_PERIODS / dejene_seir.parameters.gamma, variants)
    states = {"S": "Susceptible", "E": "Exposed", "I": "Rabid", "R": "Removed"}
    panels = [
        Panel(
            label,
            "Infectious periods (1/gamma)",
            "Dogs",
            INFECTIOUS_PERIODS,
            {f"Figure {v}": trajectories[v][s] for v in variants},
        )
        for s, label in states.items()
    ]
    return Figure("figure-2-and-3", "Figures 2 and 3. The SEIR model, from our initial values.", panels)


def _equation_13(p: Values) -> np.ndarray:
    """The paper's R0."""
    return (
        p.beta * p.rho * (p.gamma + p.mu + p.alpha) / ((p.rho + p.theta + p.mu) * (p.alpha + p.mu) * (p.gamma + p.mu))
    )


def _theory_claims() -> list[Claim]:
    return [*_endemic_claims(), *_theorem_claims()]


def _endemic_claims() -> list[Claim]:
    model = dejene.replace(beta=ENDEMIC_BETA)
    p, y = model.parameters, equilibria(model)[1].state
    R0 = float(_equation_13(p))
    prodromal, furious, immune = p.alpha + p.mu, p.gamma + p.mu, p.delta + p.mu
    waning, spread = p.delta * p.theta, p.beta * p.rho * immune * (furious + p.alpha)
    excess = p.mu / R0 * (p.theta + immune) - p.birth * immune
    divisor = waning * furious * prodromal - spread
    right_divisor = waning * furious * prodromal - spread / R0
    E = prodromal * furious * excess / (waning * (furious + p.alpha) * prodromal - spread)
    right_E = prodromal * furious * excess / right_divisor
    R = p.theta * (prodromal * furious * R0 * excess + waning * furious**2 - spread) / (R0 * immune * divisor)
    right_R = p.theta * (prodromal * furious * R0 * excess + right_divisor) / (R0 * immune * right_divisor)
    why = (
        "The term in beta should be divided by R0 wherever it appears. E* and R* also each have a wrong factor in a "
        "term delta theta (gamma + mu) (alpha + mu)."
    )
    formulas = {
        "E": (E, right_E),
        "I_p": (p.rho * furious * excess / divisor, p.rho * furious * excess / right_divisor),
        "I_f": (p.alpha * p.rho * excess / divisor, p.alpha * p.rho * excess / right_divisor),
        "R": (R, right_R),
    }
    case = f"beta = {ENDEMIC_BETA}"
    return [
        formula("Sec. 2.2.4", f"Endemic S, {case}", 1 / R0, y["S"]),
        *(
            misprinted("Sec. 2.2.4", f"Endemic {state}, {case}", theirs, y[state], why, corrected)
            for state, (theirs, corrected) in formulas.items()
        ),
    ]


def _theorem_claims() -> list[Claim]:
    """The paper assumes that birth equals mu, and its R0 is that of equation 13."""
    corrected = Trials(dejene, {"beta": ("I_p", "I_f")}, "mu", assumed=lambda p: {"birth": p.mu})
    theirs = replace(corrected, number=_equation_13)
    stable, still_stable = theirs.stable_above_one(), corrected.stable_above_one()
    return [
        searched("Theorem 1", "R0 < 1, yet not locally stable", theirs.unstable_below_one()),
        searched("Theorem 2", "R0 < 1, yet an endemic state", theirs.endemic_below_one()),
        unrefuted("Theorem 2", "R0 < 1, yet not disease-free at last", theirs.runs_staying_away()),
        searched("Theorem 2", "R0 > 1, yet not unstable", stable, OMITS_SUSCEPTIBLE, still_stable),
    ]
