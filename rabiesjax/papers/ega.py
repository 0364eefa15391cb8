"""Ega (2016), chapters 2 and 3."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from rabiesjax.analysis.equilibrium.equilibria import equilibria
from rabiesjax.analysis.reproduction import reproduction_number
from rabiesjax.analysis.sensitivity.elasticity import elasticities
from rabiesjax.base.notices import Notice
from rabiesjax.model.values import Values
from rabiesjax.models import ega
from rabiesjax.papers.claims import (
    Claim,
    about,
    above,
    below,
    formula,
    misprinted,
    printed,
    searched,
    stated,
    trend,
    unrefuted,
)
from rabiesjax.papers.figures import Curves, Figure, Panel, Variant, batch_of, family, runs, swept
from rabiesjax.papers.reproduction import Reproduction
from rabiesjax.papers.trials import CHECKED_NOT_PROVED, Trials

INDICES = {
    "mu_d": "-1.3781",
    "birth_d": "1.0000",
    "beta_d": "1.0000",
    "sigma_d": "-0.9259",
    "rho_d": "0.3243",
    "phi_d": "-0.1471",
    "omega_d": "0.1268",
}
REPORTED = {"I_h": [38, 30, 33, 37, 44, 52, 60], "I_l": [15, 14, 14, 13, 16, 18, 22]}
COMBINED = {"phi_d": 0.54, "mu_d": 0.09545, "birth_d": 15_000}
POLICIES: dict[str, dict[str, float]] = {
    "No vaccination": {"phi_d": 0},
    "10% vaccinated": {},
    "60% vaccinated": {"phi_d": 0.54},
    "90% vaccinated": {"phi_d": 0.81},
    "Combined measures": COMBINED,
}
SWEEPS = {"birth_d": (20_000, 18_000, 14_000, 12_000), "phi_l": (0, 0.225, 0.45, 0.675)}
YEARS = np.linspace(2008, 2048, 401)
HOSTS = {"I_h": "Rabid people", "I_l": "Rabid livestock"}
LIVESTOCK_VACCINATION = 0.225
"""For the endemic state. At the published rate, 0, the formula for R_l would be 0 whatever else it said."""
TRIALS = Trials(ega, {"beta_d": ("I_d",)}, "mu_d")


def reproduce() -> Reproduction:
    trajectories = runs(ega, YEARS - YEARS[0], {"as published": {}, "combined": COMBINED, **swept(SWEEPS)})
    betas = np.linspace(0, 1.39e-5, 15)
    cases = [*POLICIES.values(), {"mu_d": 0.09545}, *({**p, "beta_d": b} for p in POLICIES.values() for b in betas)]
    numbers, culled, lines = np.split(reproduction_number(batch_of(ega, cases)), [len(POLICIES), len(POLICIES) + 1])
    by_beta = dict(zip(POLICIES, lines.reshape(len(POLICIES), -1), strict=True))
    thresholds = Figure(
        "figure-3-1",
        "Figure 3.1. The reproduction number against transmission between dogs.",
        [Panel("", "beta_d (per rabid dog per year)", "Reproduction number", betas, by_beta, level=1)],
    )
    notes = [
        Notice(
            "paper_corrected",
            "Table 3.1 prints birth_d as 2,000, where the text and scripts have 20,000; we use 20,000. The text and "
            "the scripts also start with different numbers of livestock; we follow the scripts.",
        ),
        Notice(
            "paper_corrected",
            "Table 3.1 prints 0.17 for rho_h, rho_d and rho_l, where the scripts have 1/6; we use 1/6.",
        ),
        Notice(
            "paper_values_chosen",
            f"Equation 2.19 is checked with phi_l = {LIVESTOCK_VACCINATION}, so that R_l is not 0. Where a formula "
            "uses another endemic value, we put in ours, so that one slip does not spoil the rest.",
        ),
        Notice(
            "paper_reading",
            "The combined measures are 60% vaccination, 15% more dog deaths and 25% fewer puppies. We read each stated "
            "fall in infection as a fall in its peak.",
        ),
        CHECKED_NOT_PROVED,
    ]
    claims = [*_theory_claims(), *_number_claims(numbers, culled[0]), *_outlook_claims(trajectories)]
    return Reproduction(ega, claims, [thresholds, *_figures(trajectories)], notes)


def _number_claims(numbers: np.ndarray, culled: float) -> list[Claim]:
    ours, rounded = elasticities(ega), elasticities(ega.replace(mu_d=0.08))
    why = "The printed indices follow from mu_d = 0.08, where Table 3.1 has 0.083."
    return [
        printed("Ch. 2", "R0, without vaccination", "2", numbers[0]),
        printed("Ch. 2", "Re, with 10% of dogs vaccinated", "1.6", numbers[1]),
        stated("Fig. 3.1", "Re as the measures grow", "falls", trend(numbers)),
        below("Sec. 3.4", "Re with 60% of dogs vaccinated", 1, numbers[2]),
        *(printed("Table 3.2", f"Index of {n}", text, ours[n], why, rounded[n]) for n, text in INDICES.items()),
        printed("Sec. 3.2", "Fall in Re, 15% more dog deaths (%)", "18", 100 * (1 - culled / numbers[1])),
    ]


def _outlook_claims(trajectories: Mapping[Variant, Curves]) -> list[Claim]:
    base = trajectories["as published"]

    def fall(key: Variant, state: str) -> float:
        return 100 * (1 - trajectories[key][state].max() / base[state].max())

    one_figure = "The thesis gives one figure for both hosts, and does not say how it measures the fall."
    return [
        printed("Fig. 3.3", "Year of the human peak", "2026", YEARS[base["I_h"].argmax()], within=1),
        above("Sec. 3.4", "Rabid people at the peak", 150, base["I_h"].max()),
        printed("Fig. 3.7", "Year of the livestock peak", "2033", YEARS[base["I_l"].argmax()], within=1),
        above("Sec. 3.4", "Rabid livestock at the peak", 180, base["I_l"].max()),
        about("Fig. 3.9", "Fall in livestock, 25% vaccinated (%)", 50, fall(("phi_l", 0.225), "I_l")),
        *(
            about(where, f"Fall in {host}, {measure} (%)", value, fall(key, state), one_figure)
            for where, measure, key, value in (
                ("Sec. 3.4", "30% fewer puppies", ("birth_d", 14_000), 30),
                ("Fig. 3.8", "combined measures", "combined", 70),
            )
            for state, host in (("I_h", "people"), ("I_l", "livestock"))
        ),
    ]


def _figures(trajectories: Mapping[Variant, Curves]) -> list[Figure]:
    base, early, years = trajectories["as published"], YEARS <= 2014, np.arange(2008, 2015)

    def panel(title: str, series: Mapping[str, ArrayLike]) -> Panel:
        return Panel(title, "Year", "Number", YEARS, series)

    fitted = [
        Panel(title, "Year", "Number", YEARS[early], {"Model": base[s][early]}, {"Reported": (years, REPORTED[s])})
        for s, title in HOSTS.items()
    ]
    dogs = {"Susceptible": base["S_d"], "Exposed": base["E_d"], "Rabid": base["I_d"], "Immune": base["R_d"]}
    combined = {s: {"As published": base[s], "Combined measures": trajectories["combined"][s]} for s in HOSTS}
    return [
        Figure("figure-3-2-and-3-6", "Figures 3.2 and 3.6. The model beside the reported counts.", fitted),
        Figure(
            "figure-3-3-and-3-4",
            "Figures 3.3 and 3.4. Rabid people at the published birth rate of dogs, 20,000 a year, and at lower ones.",
            [panel(HOSTS["I_h"], family(trajectories, "birth_d", "I_h"))],
        ),
        Figure("figure-3-5", "Figure 3.5. The dog population.", [panel("Dogs", dogs)]),
        Figure(
            "figure-3-7-and-3-9",
            "Figures 3.7 and 3.9. Livestock with none, 25%, 50% and 75% vaccinated.",
            [panel(HOSTS["I_l"], family(trajectories, "phi_l", "I_l"))],
        ),
        Figure(
            "figure-3-8",
            "Figure 3.8. Combined measures among dogs.",
            [panel(title, combined[s]) for s, title in HOSTS.items()],
        ),
    ]


def _theory_claims() -> list[Claim]:
    model = ega.replace(phi_l=LIVESTOCK_VACCINATION)
    endemic = equilibria(model)[1]
    return [
        *_disease_free_claims(),
        *_dog_claims(model.parameters, endemic.state),
        *(claim for host in "hl" for claim in _bitten_host_claims(host, model.parameters, endemic.state)),
        *_theorem_claims(),
    ]


def _disease_free_claims() -> list[Claim]:
    p, free = ega.parameters, equilibria(ega)[0].state
    turnover = p.mu_d * (p.mu_d + p.phi_d + p.omega_d)
    basic = p.rho_d * p.beta_d * p.birth_d / (p.mu_d * (p.rho_d + p.mu_d) * (p.mu_d + p.sigma_d))
    effective = basic * (p.mu_d + p.omega_d) / (p.mu_d + p.phi_d + p.omega_d)
    return [
        formula("Eq. 2.5", "Disease-free S_h", p.birth_h / p.mu_h, free["S_h"]),
        formula("Eq. 2.5", "Disease-free S_d", p.birth_d * (p.mu_d + p.omega_d) / turnover, free["S_d"]),
        formula("Eq. 2.5", "Disease-free R_d", p.phi_d * p.birth_d / turnover, free["R_d"]),
        formula("Eq. 2.5", "Disease-free S_l", p.birth_l / p.mu_l, free["S_l"]),
        formula("Eq. 2.12", "R0 by its formula", basic, reproduction_number(ega.replace(phi_d=0))),
        formula("Eq. 2.13", "Re by its formula", effective, reproduction_number(ega)),
    ]


def _dog_claims(p: Values, y: Mapping[str, float]) -> list[Claim]:
    exposed, rabid, immune = p.mu_d + p.rho_d, p.mu_d + p.sigma_d, p.mu_d + p.omega_d
    susceptible = exposed * rabid / (p.beta_d * p.rho_d)
    dogs = y["S_d"] + y["E_d"] + y["I_d"] + y["R_d"]
    gain = p.birth_d * p.beta_d * p.rho_d * immune
    loss = p.mu_d * exposed * rabid * (p.mu_d + p.phi_d + p.omega_d)
    divisor = p.beta_d * immune * exposed * rabid
    sign = "The numerator of I_d* has a plus where a minus belongs."
    return [
        formula("Eq. 2.19", "Endemic S_d", susceptible, y["S_d"]),
        formula("Eq. 2.19", "Endemic E_d", rabid / p.rho_d * y["I_d"], y["E_d"]),
        formula("Eq. 2.19", "Endemic I_d, from all dogs", (p.birth_d - p.mu_d * dogs) / p.sigma_d, y["I_d"]),
        misprinted("Eq. 2.19", "Endemic I_d", (gain + loss) / divisor, y["I_d"], sign, (gain - loss) / divisor),
        formula("Eq. 2.19", "Endemic R_d", p.phi_d * susceptible / immune, y["R_d"]),
    ]


def _bitten_host_claims(host: str, p: Values, y: Mapping[str, float]) -> list[Claim]:
    """People and livestock have the same formulas."""
    names = ("birth", "beta", "mu", "omega", "phi", "rho", "sigma")
    birth, beta, mu, omega, phi, rho, sigma = (p[f"{name}_{host}"] for name in names)
    S, E, I, R = (y[f"{letter}_{host}"] for letter in "SEIR")
    force, exposed, immune = beta * y["I_d"], mu + rho + phi, mu + omega
    lost = omega * phi - exposed * immune
    as_printed = (birth * immune + lost) / (mu * immune) * E
    corrected = (birth * immune + lost * E) / (mu * immune)
    divisor = immune * (mu + force) * exposed - force * omega * phi
    bracket = "In our copy E* multiplies the whole fraction. It should multiply only the square bracket."
    return [
        misprinted("Eq. 2.19", f"Endemic S_{host}", as_printed, S, bracket, corrected),
        formula("Eq. 2.19", f"Endemic E_{host}", force * birth * immune / divisor, E),
        formula("Eq. 2.19", f"Endemic I_{host}", rho * E / (mu + sigma), I),
        formula("Eq. 2.19", f"Endemic R_{host}", phi * E / immune, R),
    ]


def _theorem_claims() -> list[Claim]:
    dogs = sum(ega.initial[name] for name in ("S_d", "E_d", "I_d", "R_d"))
    outside = "The theorem holds for runs that start inside its region, and the thesis's own run starts outside."
    return [
        searched("Theorem 2.1", "A state that leaves N <= birth/mu", TRIALS.leaving_region()),
        below("Theorem 2.1", "Dogs in 2008", ega.parameters.birth_d / ega.parameters.mu_d, dogs, outside),
        searched("Theorem 2.2", "A state that falls below zero", TRIALS.negative_state()),
        searched("Theorem 2.3", "Re < 1, yet not locally stable", TRIALS.unstable_below_one()),
        searched("Theorems 2.3, 2.4", "Re < 1, yet an endemic state", TRIALS.endemic_below_one()),
        unrefuted("Theorems 2.3, 2.4", "Re < 1, yet not disease-free at last", TRIALS.runs_staying_away()),
        searched("Theorem 2.4", "Re > 1, yet not unstable", TRIALS.stable_above_one()),
        searched("Sec. 2.5.2", "An unstable endemic state", TRIALS.unstable_endemic()),
    ]
