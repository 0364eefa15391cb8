"""The terms of the homotopy perturbation series of Eze and others, as they print them, slips included.

C1 to C8 are the initial values. The paper does not define C9 to C31, so each is the product that the derivation needs
where it first appears.
"""

from rabiesjax.analysis.taylor.series import Series
from rabiesjax.model.model import Model
from rabiesjax.papers.claims import Claim, formula, misprinted

_SLIPS = {
    "S_h": (
        "In our copy the first bracket of S_h2 has t for t^2, and C14, which is S_d(0) I_d(0), for S_h(0) I_h(0). "
        "We count that bracket as printed, outside the coefficient of t^2."
    ),
    "E_h": "The first bracket of E_h2 lacks the factor S_h(0), and has C4, which is R_h(0), for I_h(0).",
}


def _constants(model: Model) -> dict[int, float]:
    S_h, E_h, I_h, R_h, S_d, E_d, I_d, V_d = initial = [float(model.initial[state]) for state in model.states]
    products = {
        (9, 11, 20): S_h * I_h,
        (10, 12, 22, 26): S_h * I_d,
        (13, 14, 28, 31): S_d * I_d,
        (15,): S_h * E_h,
        (17,): R_h * I_h,
        (18,): S_h * I_h**2,
        (19, 24): S_h * I_h * I_d,
        (21,): S_h * E_d,
        (23,): R_h * I_d,
        (25,): S_h * I_d**2,
        (27,): S_d * E_d,
        (29,): S_d * I_d**2,
        (30,): V_d * I_d,
    }
    by_number = {number: product for numbers, product in products.items() for number in numbers}
    return dict(enumerate(initial, start=1)) | by_number


def _first_terms(model: Model) -> dict[str, float]:
    """The coefficients of t."""
    p, C = model.parameters, _constants(model)
    return {
        "S_h": p.birth_h + p.omega_h * C[4] - p.beta_hh * C[9] - p.beta_h * C[10] - p.mu_h * C[1],
        "E_h": p.beta_hh * C[11] + p.beta_h * C[12] - (p.phi_h + p.rho_h + p.mu_h) * C[2],
        "I_h": p.rho_h * C[2] - (p.mu_h + p.sigma_h) * C[3],
        "R_h": p.phi_h * C[2] - (p.omega_h + p.mu_h) * C[4],
        "S_d": p.birth_d - p.beta_d * C[13] + p.omega_d * C[8] - (p.phi_d + p.mu_d) * C[5],
        "E_d": p.beta_d * C[14] - (p.rho_d + p.mu_d) * C[6],
        "I_d": p.rho_d * C[6] - (p.mu_d + p.sigma_d) * C[7],
        "V_d": p.phi_d * C[5] - (p.omega_d + p.mu_d) * C[8],
    }


def _second_terms(model: Model, *, corrected: bool) -> dict[str, float]:
    """The coefficients of t^2. Where a printed bracket repeats a term of the first order, that term stands for it."""
    p, C, first = model.parameters, _constants(model), _first_terms(model)
    bites_of_people = (
        p.beta_hh * (p.birth_h * C[3] + p.omega_h * C[17] - p.beta_hh * C[18] - p.beta_h * C[19] - p.mu_h * C[20])
        + p.beta_h * (p.rho_d * C[21] - (p.mu_d + p.sigma_d) * C[22])
        + p.beta_h * (p.birth_h * C[7] + p.omega_h * C[23] - p.beta_hh * C[24] - p.beta_h * C[25] - p.mu_h * C[26])
    )
    bites_of_dogs = p.beta_d * (p.rho_d * C[27] - (p.mu_d + p.sigma_d) * C[28]) + p.beta_d * (
        p.birth_d * C[7] - p.beta_d * C[29] + p.omega_d * C[30] - (p.phi_d + p.mu_d) * C[31]
    )
    if corrected:
        bracket_of_S_h = bracket_of_E_h = p.beta_hh * (p.rho_h * C[15] - (p.mu_h + p.sigma_h) * C[9])
    else:
        bracket_of_S_h = 0.0  # It is printed with t, so it adds nothing to t^2.
        bracket_of_E_h = p.beta_hh * (p.rho_h * C[2] - (p.mu_h + p.sigma_h) * C[4])
    doubled = {
        "S_h": p.omega_h * first["R_h"] - bracket_of_S_h - bites_of_people - p.mu_h * first["S_h"],
        "E_h": bracket_of_E_h + bites_of_people - (p.phi_h + p.rho_h + p.mu_h) * first["E_h"],
        "I_h": p.rho_h * first["E_h"] - (p.mu_h + p.sigma_h) * first["I_h"],
        "R_h": p.phi_h * first["E_h"] - (p.omega_h + p.mu_h) * first["R_h"],
        "S_d": -bites_of_dogs + p.omega_d * first["V_d"] - (p.phi_d + p.mu_d) * first["S_d"],
        "E_d": bites_of_dogs - (p.rho_d + p.mu_d) * first["E_d"],
        "I_d": p.rho_d * first["E_d"] - (p.mu_d + p.sigma_d) * first["I_d"],
        "V_d": p.phi_d * first["S_d"] - (p.omega_d + p.mu_d) * first["V_d"],
    }
    return {state: term / 2 for state, term in doubled.items()}


def series_claims(model: Model, series: Series) -> list[Claim]:
    """Each printed term beside the coefficient of the model's own `series`."""
    as_printed, corrected = _second_terms(model, corrected=False), _second_terms(model, corrected=True)
    claims = []
    for state, theirs in _first_terms(model).items():
        claims.append(formula("Series", f"Coefficient of t in {state}", theirs, series.coefficients[state][1]))
    for state, theirs in as_printed.items():
        subject, ours = f"Coefficient of t^2 in {state}", series.coefficients[state][2]
        claims.append(misprinted("Series", subject, theirs, ours, _SLIPS.get(state, ""), corrected[state]))
    return claims
