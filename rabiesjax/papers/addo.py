"""Addo (2012), chapter 4."""

from collections.abc import Callable, Mapping

import numpy as np

from rabiesjax.analysis.bifurcation.thresholds import herd_immunity_threshold, threshold
from rabiesjax.analysis.equilibrium.equilibria import equilibria, is_stable, spectrum
from rabiesjax.analysis.rates import rate_and_jacobian_at
from rabiesjax.analysis.reproduction import reproduction_number
from rabiesjax.base.notices import Notice
from rabiesjax.base.wording import stability_word
from rabiesjax.model.model import Model
from rabiesjax.models import addo, addo_unvaccinated
from rabiesjax.papers.claims import Claim, about, formula, misprinted, printed, searched, stated
from rabiesjax.papers.figures import Curves, Figure, Panel, runs
from rabiesjax.papers.reproduction import Reproduction
from rabiesjax.papers.trials import CHECKED_NOT_PROVED, Trials

MONTHS = np.linspace(0, 600, 601)
SHOWN = 6
STATES = {"S": "Susceptible", "E": "Exposed", "I": "Rabid", "R": "Removed or vaccinated"}
# By figure: the rabid and the vaccinated dogs at the start, and what the text reads off its curves.
READINGS: dict[str, tuple[int, int, dict[str, float]]] = {
    "4.2": (1, 0, {"Peak E": 450, "Last E": 160, "Peak I": 170, "Last R": 170}),
    "4.3": (10, 0, {"Peak E": 470, "Last E": 150, "Peak I": 182, "Last R": 200}),
    "4.5": (1, 100, {"Peak E": 350, "Last E": 120, "Peak I": 140, "Last R": 232}),
    "4.6": (1, 200, {"Peak E": 250, "Last E": 100, "Peak I": 105, "Last R": 298}),
    "4.7": (1, 400, {"Peak E": 80, "Last E": 35, "Last R": 450}),
}


def reproduce() -> Reproduction:
    starts = {figure: {"I": rabid, "R": immune} for figure, (rabid, immune, _) in READINGS.items()}
    among_500 = {figure: {**start, "S": 500 - start["R"]} for figure, start in starts.items()}
    closed = runs(addo_unvaccinated, MONTHS, {"4.1": {"I": 0}, **among_500})
    vaccinated = runs(addo, MONTHS, {"4.4": {"I": 0, "R": 0}, **{f: s for f, s in starts.items() if s["R"]}})
    notes = [
        Notice(
            "paper_reading",
            "Where the thesis reads a value at the start of the sixth month, we take the end of its six-month run.",
        ),
        Notice(
            "paper_not_compared",
            "The thesis's endemic eigenvalues belong to a state with a negative number of rabid dogs, so we compare "
            "only the verdict on stability.",
        ),
        Notice(
            "paper_reading",
            "Section 4.1.3.4 sets I = 0 and gives no S. We take the state after the outbreak, with no susceptible dog "
            "left.",
        ),
        Notice(
            "paper_reading",
            "The thesis states no theorem. It lets R0 decide whether rabies persists, and calls the endemic state "
            "stable, so we try those two as theorems, with the R0 of the equations.",
        ),
        CHECKED_NOT_PROVED,
    ]
    claims = [
        *_closed_claims(),
        *_vaccination_claims(),
        *_theory_claims(),
        *_figure_claims(closed | vaccinated, closed),
    ]
    return Reproduction(addo, claims, _figures(closed, vaccinated), notes, addo_unvaccinated)


def _closed_claims() -> list[Claim]:
    # Where S = N = 1, dividing by N changes nothing, so one susceptible dog gives the R0 of Eq. 3.9.
    model, single = addo_unvaccinated, addo_unvaccinated.replace(S=1)
    why = (
        "beta/gamma is right for Eq. 3.9, which divides transmission by N. Eqs. 3.1 to 3.4, which we follow, do not, "
        "so their R0 is 500 times larger among 500 dogs."
    )
    slip = f"{why} The printed quotient is also slightly off."

    def both(where: str, subject: str, text: str, quantity: Callable[[Model], float], reason: str = why) -> Claim:
        return printed(where, subject, text, quantity(model), reason, quantity(single))

    return [
        both("Sec. 4.1.1", "R0 without vaccination", "1.3267", reproduction_number, slip),
        both("Sec. 4.1.4", "Herd-immunity threshold", "0.2463", herd_immunity_threshold, slip),
        both("Sec. 4.2.1", "R0 at beta = 0.001908", "0.8321", lambda m: reproduction_number(m.replace(beta=1.908e-3))),
        both(
            "Sec. 4.2.1", "R0 at gamma = 0.0039293", "0.7741", lambda m: reproduction_number(m.replace(gamma=3.9293e-3))
        ),
        both("Sec. 4.2.1", "beta at which R0 is 1", "0.002293", lambda m: threshold(m, "beta")),
        both("Sec. 4.2.1", "gamma at which R0 is 1", "0.0030417", lambda m: threshold(m, "gamma")),
    ]


def _vaccination_claims() -> list[Claim]:
    p = addo.parameters
    free, endemic = equilibria(addo)
    # Scaling the births scales the disease-free population, here to one susceptible dog.
    single = addo.replace(birth=p.birth / free.state["S"], epsilon=p.epsilon / 100)
    slow = equilibria(addo.replace(kappa=p.kappa / 1000))[0]
    why = (
        "Eq. 3.12 divides transmission by N, which Eqs. 3.5 to 3.8 do not, and takes S/N = 1 although some dogs are "
        "vaccinated. Its arithmetic uses an epsilon 100 times smaller than Table 4.1's, and has small slips."
    )
    waning = "The arithmetic uses a kappa 1000 times smaller than Table 4.1's, and rounds on the way."
    roots = "The thesis's Jacobian has S/N = 1 and those smaller rates, and its polynomial is not that matrix's."

    def higher(model: Model) -> float:
        return reproduction_number(model.replace(beta=8.802e-3))

    def both(where: str, subject: str, text: str, quantity: Callable[[Model], float]) -> Claim:
        return printed(where, subject, text, quantity(addo), why, quantity(single))

    return [
        both("Sec. 4.1.2", "R0 with vaccination", "0.3755", reproduction_number),
        both("Sec. 4.2.2", "The same at beta = 0.008802", "1.0897", higher),
        both("Sec. 4.2.2", "beta at which that is 1", "0.008102", lambda m: threshold(m, "beta")),
        printed("Sec. 4.1.3", "Disease-free S", "37.5085", free.state["S"], waning, slow.state["S"]),
        printed("Sec. 4.1.3", "Disease-free R", "48.6233", free.state["R"], waning, slow.state["R"]),
        printed("Sec. 4.1.3", "Its largest real eigenvalue part", "-0.002835", free.eigenvalues[0].real, roots),
        stated("Sec. 4.1.3", "Disease-free state", "unstable", stability_word(free.stable)),
        stated("Sec. 4.2.2", "Disease-free state, second look", "stable", stability_word(free.stable), why),
        stated("Sec. 4.1.3", "Endemic state", "stable", stability_word(endemic.stable)),
    ]


def _figure_claims(stated_runs: Mapping[str, Curves], closed: Mapping[str, Curves]) -> list[Claim]:
    why = (
        "The described curves are those of the model without vaccination over 600 months rather than 6, with any "
        "vaccinated dogs counted among the 500."
    )

    def read(run: Curves, reading: str, months: int) -> float:
        kind, state = reading.split()
        values = run[state][months >= MONTHS]
        return values.max() if kind == "Peak" else values[-1]

    return [
        about(f"Fig. {f}", reading, value, read(stated_runs[f], reading, SHOWN), why, read(closed[f], reading, 600))
        for f, (_, _, readings) in READINGS.items()
        for reading, value in readings.items()
    ]


def _figures(closed: Mapping[str, Curves], vaccinated: Mapping[str, Curves]) -> list[Figure]:
    def panels(trajectories: Mapping[str, Curves], titles: Mapping[str, str], months: int) -> list[Panel]:
        kept = months >= MONTHS
        return [
            Panel(
                f"{f}: {title}", "Month", "Dogs", MONTHS[kept], {STATES[s]: v[kept] for s, v in trajectories[f].items()}
            )
            for f, title in titles.items()
        ]

    rabid = {"4.1": "no rabid dog", "4.2": "1 rabid dog", "4.3": "10 rabid dogs"}
    immune = {"4.4": "no rabid dog", "4.5": "100 vaccinated", "4.6": "200 vaccinated", "4.7": "400 vaccinated"}
    return [
        Figure("figure-4-1-to-4-3", "Figures 4.1 to 4.3, without vaccination.", panels(closed, rabid, SHOWN)),
        Figure("figure-4-4-to-4-7", "Figures 4.4 to 4.7, with vaccination.", panels(vaccinated, immune, SHOWN)),
        Figure(
            "600-months",
            "The model without vaccination over 600 months, which gives the curves that the thesis describes.",
            panels(closed, rabid | {f: title for f, title in immune.items() if f in closed}, 600),
        ),
    ]


def _theory_claims() -> list[Claim]:
    return [*_threshold_claims(), *_formula_claims(), *_unvaccinated_claims()]


def _threshold_claims() -> list[Claim]:
    trials = Trials(addo, {"beta": ("I",)}, "mu")
    return [
        searched("Sec. 3.5", "R0 < 1, yet not locally stable", trials.unstable_below_one()),
        searched("Sec. 3.6.1", "R0 < 1, yet an endemic state", trials.endemic_below_one()),
        searched("Sec. 3.6.1", "R0 > 1, yet not unstable", trials.stable_above_one()),
        searched("Sec. 4.1.3", "An unstable endemic state", trials.unstable_endemic()),
    ]


def _formula_claims() -> list[Claim]:
    p = addo.parameters
    free, y = (equilibrium.state for equilibrium in equilibria(addo))
    exposed, rabid, immune = p.alpha + p.mu + p.nu, p.mu + p.epsilon, p.mu + p.kappa
    turnover, spread = p.mu**2 + (p.alpha + p.kappa) * p.mu, p.beta * p.nu
    S = exposed * rabid / spread
    E = (p.birth * spread - (p.alpha * (p.kappa - 1) + p.mu) * exposed * rabid) / (spread * (exposed * rabid - p.alpha))
    R = (
        (p.alpha * rabid * exposed - p.mu) / (spread * immune) + p.alpha * p.birth / (immune * exposed - p.alpha)
    ) / immune
    right_E = (p.birth * immune - turnover * S) / (exposed * immune - p.alpha * p.kappa)
    why = (
        "Putting Eq. 3.19 into the equation for S loses factors of kappa and mu + kappa, and more slips follow. Done "
        "again, it gives E* = (birth (mu + kappa) - mu (alpha + mu + kappa) S*) / ((alpha + mu + nu) (mu + kappa) - "
        "alpha kappa)."
    )
    smaller = equilibria(addo.replace(epsilon=p.epsilon / 100))[1].state
    arithmetic = "The arithmetic uses an epsilon 100 times smaller than Table 4.1's."
    return [
        formula("Sec. 3.4", "Disease-free S by its formula", immune * p.birth / turnover, free["S"]),
        formula("Sec. 3.4", "Disease-free R by its formula", p.alpha * p.birth / turnover, free["R"]),
        formula("Eq. 3.17", "Endemic I, from E", p.nu / rabid * y["E"], y["I"]),
        formula("Eq. 3.18", "Endemic S by its formula", S, y["S"]),
        formula("Eq. 3.19", "Endemic R, from E", p.alpha * (S + y["E"]) / immune, y["R"]),
        misprinted("Eq. 3.20", "Endemic E", E, y["E"], why, right_E),
        misprinted("Eq. 3.21", "Endemic I", p.nu / rabid * E, y["I"], why, p.nu / rabid * right_E),
        misprinted("Eq. 3.22", "Endemic R", R, y["R"], why, p.alpha * (S + right_E) / immune),
        printed("Sec. 4.1.3.3", "Endemic S", "2.6630", y["S"], arithmetic, smaller["S"]),
    ]


def _unvaccinated_claims() -> list[Claim]:
    """Every state without infection is at rest here, so each claim names the one that it is about."""
    model = addo_unvaccinated

    def eigenvalues_at(susceptible: float, removed: float) -> np.ndarray:
        return spectrum(rate_and_jacobian_at(model, 0.0, np.array([susceptible, 0, 0, removed]))[1])

    critical = model.initial.S / reproduction_number(model)
    at_threshold = eigenvalues_at(critical, 0.0)
    all_susceptible = eigenvalues_at(1.0, 0.0)  # Where S = N = 1, dividing by N changes nothing.
    burnt_out = eigenvalues_at(0.0, sum(model.initial.values()))
    endemic = sum(not equilibrium.disease_free for equilibrium in equilibria(model))
    letter = "The thesis writes lambda for both the rate of onset and the eigenvalue, merges the two, and flips a sign."
    digit = "A slip of one digit: the thesis's own polynomial has the root -0.002293."
    zeros = (
        "No eigenvalue is positive there. The thesis counts zero roots as instability, but they only show that the "
        "neighbouring states without infection are at rest too."
    )

    def verdict(eigenvalues: np.ndarray) -> str:
        return stability_word(is_stable(eigenvalues, conserved=1))

    return [
        printed("Sec. 4.1.3.2", "Unvaccinated: S at which R0 is 1", "0.7539", critical),
        printed("Sec. 4.1.3.2", "Lowest eigenvalue at that S", "-0.003814", at_threshold[-1].real, letter),
        stated("Sec. 4.1.3.2", "Disease-free state at that S", "unstable", verdict(at_threshold), zeros),
        stated("Sec. 4.1.3.2", "The same under Eq. 3.9", "unstable", verdict(all_susceptible)),
        stated("Sec. 4.1.3.4", "Unvaccinated: equilibria with I > 0", "0", str(endemic)),
        printed("Sec. 4.1.3.4", "Lowest eigenvalue after the outbreak", "-0.002393", burnt_out[-1].real, digit),
        stated("Sec. 4.1.3.4", "State after the outbreak", "unstable", verdict(burnt_out), zeros),
    ]
