"""Eze, Mbah, Nnaji and Onyiaji."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from rabiesjax.analysis.equilibrium.equilibria import Equilibrium, equilibria
from rabiesjax.analysis.equilibrium.polynomial import characteristic_polynomial
from rabiesjax.analysis.hosts import host_numbers
from rabiesjax.analysis.reproduction import reproduction_number
from rabiesjax.analysis.taylor.series import taylor_series
from rabiesjax.base.notices import Notice
from rabiesjax.base.wording import number
from rabiesjax.model.values import Values
from rabiesjax.models import eze
from rabiesjax.papers.claims import Claim, above, formula, misprinted, response, searched, stated, unrefuted
from rabiesjax.papers.eze_series import series_claims
from rabiesjax.papers.figures import Curves, Figure, Panel, family, runs, swept
from rabiesjax.papers.reproduction import Reproduction
from rabiesjax.papers.trials import CHECKED_NOT_PROVED, Trials, birth_death_region

YEARS = 5 * np.linspace(0, 1, 201) ** 2  # Close together at first, where the susceptible are used up.
STATES = {"S": "Susceptible", "E": "Exposed", "I": "Rabid", "R": "Immune", "V": "Immune"}
HOSTS = {"h": "people", "d": "dogs"}
# By parameter: its figure, its values, and how the paper says that two states respond to a rise.
SWEEPS = {
    "phi_h": ("5.2", (0.29, 0.59, 0.89), {"I_h": "falls", "R_h": "rises"}),
    "rho_h": ("5.3", (0.29, 0.59, 0.89), {"I_h": "rises", "R_h": "falls"}),
    "omega_h": ("5.4", (0.29, 0.59, 0.89), {"S_h": "falls", "R_h": "falls"}),
    "phi_d": ("5.5", (0.27, 0.57, 0.87), {"S_d": "falls", "V_d": "rises"}),
    "omega_d": ("5.6", (0.027, 0.057, 0.087), {"S_d": "rises", "V_d": "falls"}),
}
TRIALS = Trials(eze, {"beta_d": ("I_d",), "beta_hh": ("I_h",)}, "mu_d")
OMITS_VACCINATION = "The printed disease-free state leaves out that vaccination takes dogs from the susceptible."


def reproduce() -> Reproduction:
    trajectories = runs(
        eze, YEARS, {"as published": {}, **swept({name: values for name, (_, values, _) in SWEEPS.items()})}
    )
    base, series = trajectories["as published"], taylor_series(eze, 2)
    free, *others = equilibria(eze)
    endemic = next(equilibrium for equilibrium in others if all(equilibrium.state[name] > 0 for name in eze.infected))
    claims = [
        *_region_claims(endemic.state, trajectories.values(), YEARS),
        *_equilibrium_claims(free, endemic),
        *_stability_claims(),
        *_endemic_claims(endemic.state),
        *series_claims(eze, series),
    ]
    hosts = [
        Panel(host.capitalize(), "Years", "Number", YEARS, {STATES[s[0]]: v for s, v in base.items() if s[-1] == h})
        for h, host in HOSTS.items()
    ]
    figures = [Figure("figure-5-1", "Figure 5.1. Both populations at the published values.", hosts)]
    reasons = {("omega_h", "S_h"): "In the equations, people who lose their immunity join the susceptible."}
    for name, (figure, _, responses) in SWEEPS.items():
        panels = []
        for state, theirs in responses.items():
            curves, title = family(trajectories, name, state), f"{STATES[state[0]]} {HOSTS[state[-1]]}"
            ours, reason = response(curves, YEARS), reasons.get((name, state), "")
            claims.append(stated(f"Fig. {figure}", f"Mean {state} as {name} rises", theirs, ours, reason))
            panels.append(Panel(title, "Years", "Number", YEARS, curves, log=state[0] == "S"))
        figures.append(Figure(f"figure-{figure.replace('.', '-')}", f"Figure {figure}. The effect of {name}.", panels))
    early = YEARS[YEARS <= 0.2]
    curves = {"Numerical solution": base["S_h"][: len(early)], "Second-order series": series(early)["S_h"]}
    caption = "Not in the paper: its homotopy perturbation series beside the solution."
    figures.append(Figure("series", caption, [Panel("Susceptible people", "Years", "Number", early, curves)]))
    days = 365.25 * series.holds_until
    notes = [
        Notice(
            "paper_reading",
            "The paper prints formulas rather than numbers, so we evaluate them at the values of its Table 5.1. Our "
            "copy lacks the figures' axes; we draw five years, and compare the sweeps by their averages over that "
            "time.",
        ),
        Notice(
            "paper_series",
            f"The homotopy perturbation solution is the Taylor series in time. To second order it stays within "
            f"{series.tolerance:.0%} of the solution for {number(days, 2)} days.",
            tolerance=series.tolerance,
            days=days,
        ),
        Notice(
            "paper_reading",
            "Where a formula for the endemic state uses another endemic value, we put in ours. The long run of Lemma 1 "
            "is that state, which is stable.",
        ),
        Notice(
            "paper_reading",
            "The paper defines C1 to C8 as the initial values, and not C9 to C31. We read each of those as the product "
            "of initial values that its derivation needs where it first appears.",
        ),
        CHECKED_NOT_PROVED,
    ]
    return Reproduction(eze, claims, figures, notes)


def _host_numbers(p: Values) -> tuple[np.ndarray, np.ndarray]:
    """The terms of the paper's R0 for people and for dogs."""
    people, dogs = p.birth_h / p.mu_h, p.birth_d / p.mu_d
    human = p.beta_hh * people * p.rho_h / ((p.phi_h + p.rho_h + p.mu_h) * (p.mu_h + p.sigma_h))
    dog = p.beta_d * dogs * p.rho_d / ((p.mu_d + p.rho_d) * (p.mu_d + p.sigma_d))
    return human, dog


def _stability_claims() -> list[Claim]:
    theirs = replace(TRIALS, number=lambda p: np.maximum(*_host_numbers(p)))
    stable, still_stable = theirs.stable_above_one(), TRIALS.stable_above_one()
    return [
        searched("Stability", "R0 < 1, yet not locally stable", theirs.unstable_below_one()),
        searched("Stability", "R0 > 1, yet not unstable", stable, OMITS_VACCINATION, still_stable),
        searched("Eq. 4.11", "An unstable endemic state", TRIALS.unstable_endemic()),
    ]


def _equilibrium_claims(free: Equilibrium, endemic: Equilibrium) -> list[Claim]:
    p = eze.parameters
    people, dogs = p.birth_h / p.mu_h, p.birth_d / p.mu_d
    human, dog = map(float, _host_numbers(p))
    root = (human + dog + np.sqrt((human + dog) ** 2 - 4 * human * dog)) / 2
    why = OMITS_VACCINATION
    ours, hosts = reproduction_number(eze), host_numbers(eze)
    changes = characteristic_polynomial(eze, endemic).sign_changes
    return [
        formula("Eq. 4.7", "Disease-free S_h", people, free.state["S_h"]),
        formula("Eq. 4.7", "Disease-free S_d", dogs, free.state["S_d"], why),
        formula("Eq. 4.7", "Disease-free V_d", p.phi_d * dogs / (p.mu_d + p.omega_d), free.state["V_d"], why),
        formula("R0", "R0", root, ours),
        formula("R0", "Its term for people", human, hosts["E_h", "I_h"]),
        formula("R0", "Its term for dogs", dog, hosts["E_d", "I_d"], why),
        above("Fig. 5.1", "R0", 1, ours),
        stated("Eq. 4.11", "Sign changes, endemic polynomial", "0", str(changes)),
    ]


def _region_claims(endemic: Mapping[str, float], trajectories: Collection[Curves], years: np.ndarray) -> list[Claim]:
    """Lemma 1. `trajectories` are runs over those `years`."""
    region = birth_death_region(eze, eze.parameters)
    (people, most_people), (dogs, most_dogs) = region.items()

    def exceeds(run: Curves, host: tuple[str, ...], mu: float) -> bool:
        total, left = np.sum([run[name] for name in host], axis=0), np.exp(-mu * years)
        ceiling = total[0] * left + region[host] * (1 - left)
        return not np.all(total <= ceiling * (1 + 1e-6))

    over = [
        exceeds(run, people, eze.parameters.mu_h) or exceeds(run, dogs, eze.parameters.mu_d) for run in trajectories
    ]
    why = "The paper takes an upper bound for the limit. With R0 above 1 rabies stays, and its deaths keep N lower."
    return [
        searched("Lemma 1", "A state that leaves N <= birth/mu", TRIALS.leaving_region()),
        unrefuted("Lemma 1", "Runs above its bound on N(t)", over),
        formula("Lemma 1", "People in the long run", float(most_people), sum(endemic[name] for name in people), why),
        formula("Lemma 1", "Dogs in the long run", float(most_dogs), sum(endemic[name] for name in dogs), why),
        searched("Positivity", "A state that falls below zero", TRIALS.negative_state()),
    ]


def _endemic_claims(y: Mapping[str, float]) -> list[Claim]:
    """`y` is our state in which both hosts have rabies."""
    p = eze.parameters
    exposed_d, rabid_d, immune_d = p.mu_d + p.rho_d, p.mu_d + p.sigma_d, p.mu_d + p.omega_d
    exposed_h, rabid_h, immune_h = p.phi_h + p.rho_h + p.mu_h, p.mu_h + p.sigma_h, p.mu_h + p.omega_h
    S_d = rabid_d * exposed_d / (p.beta_d * p.rho_d)
    I_d = (
        p.birth_d * p.rho_d / (rabid_d * exposed_d)
        + p.omega_d * p.phi_d / (p.beta_d * immune_d)
        - (p.mu_d + p.phi_d) / p.beta_d
    )
    from_dogs = p.beta_h * y["I_d"]
    S_h = (p.birth_h + p.omega_h * y["R_h"]) / (p.beta_hh * y["I_h"] + from_dogs + p.mu_h)
    leaving = p.rho_h * exposed_h * rabid_h * immune_h
    returning = p.rho_h * p.omega_h * p.phi_h * rabid_h
    born = p.rho_h**2 * p.birth_h * immune_h
    A = p.beta_hh * (leaving - returning)
    B = leaving * (from_dogs + p.mu_h) - p.beta_hh * born - from_dogs * returning
    C = -from_dogs * born
    as_printed, corrected = ((-B + np.sqrt(B**2 + sign * 4 * A * C)) / (2 * A) for sign in (1, -1))
    sign = "C1 is printed with its minus sign, so the root needs B1^2 - 4 A1 C1 where the paper has a plus."
    return [
        formula("Eq. 4.8.1", "Endemic S_d", S_d, y["S_d"]),
        formula("Eq. 4.8.2", "Endemic E_d", rabid_d * y["I_d"] / p.rho_d, y["E_d"]),
        formula("Eq. 4.8.3", "Endemic I_d", I_d, y["I_d"]),
        formula("Eq. 4.8.4", "Endemic V_d", p.phi_d * S_d / immune_d, y["V_d"]),
        formula("Eq. 4.8.5", "Endemic S_h", S_h, y["S_h"]),
        formula("Eq. 4.8.6", "Endemic E_h", rabid_h * y["I_h"] / p.rho_h, y["E_h"]),
        misprinted("Eq. 4.8.7", "Endemic I_h, the larger root", as_printed, y["I_h"], sign, corrected),
        formula("Eq. 4.8.8", "Endemic R_h", p.phi_h * rabid_h * y["I_h"] / (p.rho_h * immune_h), y["R_h"]),
    ]
