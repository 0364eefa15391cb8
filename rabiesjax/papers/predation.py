"""The paper on rabies with predation of dogs by humans, sections 3 to 5."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from rabiesjax.analysis.bifurcation.manifold import CentreManifold, centre_manifold, manifold_at
from rabiesjax.analysis.equilibrium.conditions import check_conditions
from rabiesjax.analysis.equilibrium.equilibria import equilibria
from rabiesjax.analysis.reproduction import reproduction_number
from rabiesjax.analysis.sensitivity.elasticity import elasticities
from rabiesjax.analysis.sensitivity.global_sensitivity import prcc
from rabiesjax.base.notices import Notice
from rabiesjax.base.wording import number
from rabiesjax.model.model import Model
from rabiesjax.model.values import Values
from rabiesjax.models import predation
from rabiesjax.papers.claims import (
    Claim,
    above,
    below,
    checked,
    formula,
    misprinted,
    printed,
    response,
    searched,
    stated,
    unrefuted,
)
from rabiesjax.papers.figures import Curves, Figure, Panel, Variant, family, runs, swept
from rabiesjax.papers.reproduction import Reproduction
from rabiesjax.papers.search import Finding
from rabiesjax.papers.trials import CHECKED_NOT_PROVED, FAINT_FORCE, Region, Trials

INDICES = {
    "beta_d": "1.000",
    "delta_d": "-1.000",
    "birth_d": "-2.010",
    "birth_h": "-0.0143",
    "rho_d": "-0.012",
    "sigma_d": "-0.011",
    "mu_d": "1.056",
    "mu_h": "3.024",
    "culling": "-0.009",
    "predation": "0.943",
    "conversion": "-3.967",
}
SIGNS = {
    **dict.fromkeys(("beta_d", "birth_d", "rho_d", "sigma_d", "mu_h"), "positive"),
    **dict.fromkeys(("mu_d", "delta_d", "culling", "predation"), "negative"),
}
# The paper's figures vary these parameters. The values, the starts and the endemic case are our choice.
SWEEPS = {
    "beta_d": (0.062, 0.2, 0.4),
    "delta_d": (0.1, 0.5, 0.9),
    "birth_d": (0.2, 0.45, 0.9),
    "rho_d": (0.3, 0.6, 0.9),
    "sigma_d": (0.4, 0.8, 1.2),
}
ENDEMIC = {"beta_d": 0.4}
SCALES = (0.5, 1, 2, 3)
YEARS = 100 * np.linspace(0, 1, 201) ** 2
STATES = {
    f"{letter}_{h}": f"{stage} {host}"
    for h, host in (("d", "dogs"), ("h", "people"))
    for letter, stage in (("S", "Susceptible"), ("E", "Exposed"), ("I", "Rabid"))
}
_THRESHOLDS = 20


def _whole_region(model: Model, p: Values) -> Region:
    """Equation 7 bounds dogs and people together."""
    return {model.states: (p.birth_d + p.birth_h) / np.minimum(p.mu_d, p.mu_h)}


TRIALS = Trials(predation, {"beta_d": ("E_d", "I_d")}, "mu_d", region=_whole_region)
EATERS_DIE = (
    "Rabies kills people who eat dogs, so dogs live longer and one case infects more than R0 says. Where that effect "
    "is strong, rabies can sustain itself below R0 = 1, with an unstable endemic state between it and extinction."
)


def reproduce() -> Reproduction:
    p = predation.parameters
    starts = {k: {state: k * value for state, value in predation.initial.items()} for k in SCALES}
    variants: dict[Variant, dict[str, float]] = {("below", k): start for k, start in starts.items()}
    variants |= {("above", k): start | ENDEMIC for k, start in starts.items()}
    trajectories = runs(predation, YEARS, variants | swept(SWEEPS))
    totals = {f"Start x {k:g}": np.sum(list(trajectories["below", k].values()), axis=0) for k in SCALES}
    bound = float(_whole_region(predation, p)[predation.states])
    ours = elasticities(predation)
    ranks = {name: index.value for name, index in prcc(predation, ranges=list(INDICES)).indices.items()}
    manifold = centre_manifold(predation, "beta_d")
    table = "Table 2 does not follow from the paper's own formula for R0, which agrees with ours."
    sign = "In the paper's R0, a faster onset or death shortens the time for which a dog transmits."
    claims = [
        *_equilibrium_claims(),
        *_endemic_claims(predation.replace(**ENDEMIC)),
        *_theorem_claims(),
        *_condition_claims(),
        below("Fig. 3", "Largest total in year 100", bound, max(total[-1] for total in totals.values())),
        above("Eq. 32", "Centre-manifold coefficient b", 0, manifold.b),
        *_bifurcation_claims(predation, manifold),
        *(printed("Table 2", f"Index of {name}", text, ours[name], table) for name, text in INDICES.items()),
        *(
            stated("Sec. 5", f"PRCC of {name}", theirs, "positive" if ranks[name] > 0 else "negative", sign)
            for name, theirs in SIGNS.items()
        ),
        *(
            stated(where, f"Mean {s} as {name} rises", theirs, response(family(trajectories, name, s), YEARS))
            for where, name, responses in (("Fig. 4", "beta_d", "falls rises"), ("Fig. 5", "delta_d", "rises falls"))
            for s, theirs in zip(("S_d", "I_d"), responses.split(), strict=True)
        ),
    ]
    indices = {"Printed": [float(text) for text in INDICES.values()], "Ours": [ours[name] for name in INDICES]}
    figures = [
        Figure("figure-1", "Figure 1. PRCC of R0.", [_bars("PRCC of R0", {"PRCC": [ranks[n] for n in INDICES]})]),
        Figure("table-2", "Table 2, as printed and recomputed.", [_bars("Sensitivity index of R0", indices)]),
        Figure(
            "figure-3",
            "Figure 3. All dogs and people together end under the paper's bound, the grey line.",
            [Panel("Dogs and people", "Years", "Number", YEARS, totals, level=bound)],
        ),
        *_trajectory_figures(trajectories),
    ]
    notes = [
        Notice(
            "paper_bifurcation",
            f"R0 is 1 at beta_d = {number(manifold.value, 6)}. There a = {number(manifold.a)} and "
            f"b = {number(manifold.b)}, so the bifurcation is {manifold.direction}. The paper gives no values; "
            f"its p* comes to {number(_theorem_6_terms(predation, manifold)[0])}.",
            value=manifold.value,
            direction=manifold.direction,
        ),
        Notice(
            "paper_values_chosen",
            "Our copy is a scan without the figures. The ranges of the PRCC (25% either way), the swept values, the "
            "starts and the endemic case (beta_d = 0.4) are our choice, and we infer the parameters of Figures 6 to 8 "
            "from the discussion.",
        ),
        Notice(
            "paper_not_compared",
            "The scan garbles most subscripts, so we read those of equations 11 and 32 from their derivation. We could "
            "not read the coefficients of equations 12 to 14, which fix the endemic S_h and E_h, or eta_1 and eta_4 of "
            "equation 31. We put in our own values for these. The scan may also have lost the factor that a lacks, but "
            "Theorem 6 states its criterion in words too.",
        ),
        CHECKED_NOT_PROVED,
    ]
    return Reproduction(predation, claims, figures, notes)


def _equilibrium_claims() -> list[Claim]:
    p, free = predation.parameters, equilibria(predation)[0]
    linear = p.birth_d * p.conversion + p.birth_h * p.predation - p.mu_d * p.mu_h
    people = np.roots([p.predation * p.mu_h, -linear, -p.mu_d * p.birth_h]).max()
    death = p.mu_d + p.predation * people
    dogs, exposed, rabid = p.birth_d / death, death + p.culling + p.rho_d, death + p.culling + p.sigma_d
    root = np.sqrt(linear**2 + 4 * p.predation * p.mu_h * p.mu_d * p.birth_h)
    explicit = 2 * p.mu_h * p.birth_d / (linear + 2 * p.mu_d * p.mu_h + root)
    theirs = p.beta_d * (1 - p.delta_d) * dogs * (rabid + p.rho_d) / (exposed * rabid)
    return [
        formula("Eq. 8", "Disease-free S_h", people, free.state["S_h"]),
        formula("Eq. 8", "Disease-free S_d", dogs, free.state["S_d"]),
        formula("Eq. 9", "Disease-free S_d, written out", explicit, free.state["S_d"]),
        formula("Eq. 10", "R0", theirs, reproduction_number(predation)),
    ]


def _theorem_claims() -> list[Claim]:
    no_gain = replace(TRIALS, assumed=lambda p: {"conversion": np.minimum(p.conversion, p.predation)})
    gain = (
        "Equation 5 needs conversion <= predation, which the paper's values meet but its theorem does not ask for. "
        "Otherwise an eaten dog adds more than one person, and the total can pass the bound of equation 7. "
        "A larger bound holds, so the solutions are still bounded."
    )
    leaving, still_leaving = TRIALS.leaving_region(), no_gain.leaving_region()
    signs = "Positive coefficients would rule out only real positive roots, and they are not always positive."
    endemic = TRIALS.endemic_below_one()
    return [
        searched("Theorem 1", "A state that falls below zero", TRIALS.negative_state()),
        searched("Theorem 2", "A state that leaves its region", leaving, gain, still_leaving),
        searched("Theorem 3", "R0 < 1, yet not locally stable", TRIALS.unstable_below_one()),
        searched("Theorem 3", "R0 > 1, yet not unstable", TRIALS.stable_above_one()),
        searched("Theorem 4", "An unstable endemic state", TRIALS.unstable_endemic(), f"The theorem is false. {signs}"),
        searched(
            "Theorem 5",
            "R0 < 1, yet an endemic state",
            _at_stable_state(endemic),
            f"The theorem is false. {EATERS_DIE}",
        ),
    ]


def _with_parameters(values: Mapping[str, float]) -> Model:
    return predation.replace(**{name: values[name] for name in predation.parameters})


def _at_stable_state(finding: Finding) -> Finding:
    """With a stable endemic state of the same parameters, if there is one, since runs would show that."""
    if finding.counterexample is not None:
        for equilibrium in equilibria(_with_parameters(finding.counterexample)):
            if equilibrium.stable and not equilibrium.disease_free:
                return replace(finding, counterexample={**finding.counterexample, **equilibrium.state})
    return finding


def _condition_claims() -> list[Claim]:
    conditions = check_conditions(predation)
    why = (
        "With fewer people than at the disease-free state, fewer infected dogs are eaten, and the paper's G-hat is "
        "negative. This is where its proof of Theorem 5 fails."
    )
    return [
        checked("Theorem 5", "Counterexample to GS2", conditions["disease_free_attracts"]),
        checked("Theorem 5", "Counterexample to GS3, Metzler", conditions["metzler"]),
        checked("Theorem 5", "Counterexample to GS3, G-hat", conditions["linear_bound"], why),
    ]


def _bars(label: str, series: Mapping[str, ArrayLike]) -> Panel:
    return Panel("", "", label, list(INDICES), series, bars=True)


def _trajectory_figures(trajectories: Mapping[Variant, Curves]) -> list[Figure]:
    cases = {"below": "R0 below 1", "above": "R0 above 1"}
    starts = [
        Panel(
            f"{STATES[s]}, {title}",
            "Years",
            "Number",
            YEARS,
            {f"Start x {k:g}": trajectories[case, k][s] for k in SCALES},
        )
        for s in ("S_d", "I_d")
        for case, title in cases.items()
    ]
    figures = [Figure("figure-2", "Figure 2. Runs from several starts meet at one equilibrium.", starts)]
    early = YEARS <= 16
    for name in SWEEPS:
        panels = [
            Panel(
                title, "Years", "Number", YEARS[early], {n: v[early] for n, v in family(trajectories, name, s).items()}
            )
            for s, title in STATES.items()
        ]
        figures.append(Figure(f"figure-4-to-8-{name}", f"One of Figures 4 to 8. The effect of {name}.", panels))
    return figures


def _endemic_claims(model: Model) -> list[Claim]:
    """Equation 11 gives four states from S_h and E_h, for which we put in our own."""
    p, y = model.parameters, equilibria(model)[1].state
    death = p.mu_d + p.predation * (y["S_h"] + y["E_h"])
    exposed, rabid = death + p.culling + p.rho_d, death + p.culling + p.sigma_d
    carriers = (p.theta + p.mu_h + p.rho_h) * y["E_h"] / (p.beta_h * (1 - p.delta_h) * y["S_h"])
    formulas = {
        "S_d": exposed * rabid / (p.beta_d * (1 - p.delta_d) * (rabid + p.rho_d)),
        "E_d": carriers * rabid / (rabid + p.rho_d),
        "I_d": carriers * p.rho_d / (rabid + p.rho_d),
        "I_h": p.rho_h * y["E_h"] / (p.mu_h + p.sigma_h + p.theta),
    }
    return [formula("Eq. 11", f"Endemic {s}, beta_d = {p.beta_d:g}", theirs, y[s]) for s, theirs in formulas.items()]


def _theorem_6_terms(model: Model, manifold: CentreManifold) -> tuple[float, float]:
    """The paper's p*, and the factor predation (eta_4 + eta_5) by which it divides.

    Its eta and zeta are the entries of the null vectors, scaled to 1 for E_d. We put in our own.
    """
    p, w, v = model.parameters, manifold.right, manifold.left
    factor = p.predation * (w.S_h + w.E_h) / w.E_d
    infections = manifold.value * (1 - p.delta_d) * w.S_d / w.E_d * (1 + w.I_d / w.E_d)
    return infections / (factor * (1 + w.I_d / w.E_d * v.I_d / v.E_d)), factor


def _direction(p_star: float) -> str:
    return "backward" if p_star > 1 else "forward"


def _bifurcation_claims(model: Model, manifold: CentreManifold) -> list[Claim]:
    p, free = model.parameters, equilibria(model)[0].state
    death = p.mu_d + p.predation * free["S_h"]
    exposed, rabid = death + p.culling + p.rho_d, death + p.culling + p.sigma_d
    eta, zeta = p.rho_d / rabid, exposed / (rabid + p.rho_d)
    b = free["S_d"] * (1 - p.delta_d) * (1 + eta) / (1 + eta * zeta)
    p_star, factor = _theorem_6_terms(model, manifold)
    a = 2 * manifold.right.E_d * (p_star - 1)
    wrong, still_wrong = [], []
    for other in TRIALS.models_at_threshold(_THRESHOLDS):
        other_manifold = _manifold_of(other)
        other_p_star, other_factor = _theorem_6_terms(other, other_manifold)
        wrong.append(_direction(other_p_star) != other_manifold.direction)
        still_wrong.append((other_factor * (other_p_star - 1) > 0) != (other_manifold.direction == "backward"))
    why = (
        "As we read the scan, a = 2 w_2 (p* - 1) lacks the factor predation (eta_4 + eta_5). That factor is negative "
        "wherever rabies lowers the number of people who eat dogs, and then the criterion is reversed."
    )
    return [
        formula("Eq. 32", "Coefficient b by its formula", b, manifold.b),
        misprinted("Eq. 32", "Coefficient a by its formula", a, manifold.a, why, factor * a),
        stated("Theorem 6", "Direction that p* gives", _direction(p_star), manifold.direction, why),
        unrefuted("Theorem 6", "Values where p* gives the wrong one", wrong, why, still_wrong),
        _backward_claim(),
    ]


def _manifold_of(model: Model) -> CentreManifold:
    return manifold_at(model, "beta_d", model.parameters.beta_d / float(reproduction_number(model)), 0.0)


def _backward_claim() -> Claim:
    """A faint endemic state below R0 = 1 suggests a backward bifurcation. The centre manifold there decides."""
    values = TRIALS.endemic_below_one(FAINT_FORCE).counterexample
    direction = "none found" if values is None else _manifold_of(_with_parameters(values)).direction
    claim = stated("Theorem 6", "Bifurcation at some values", "backward", direction)
    return replace(claim, test="wide search", counterexample=values)
