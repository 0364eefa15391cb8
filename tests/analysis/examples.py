"""Models with known answers."""

import json
from pathlib import Path

import numpy as np

import rabiesjax as rj
from rabiesjax import Flow

REFERENCE = json.loads((Path(__file__).parents[1] / "reference.json").read_text())["models"]


def from_terms(terms, initial, parameters, infected):
    """A model from a function that returns the derivatives and the new infections."""
    return rj.Model.from_vector_field(
        lambda t, y, p: terms(y, p)[0], initial, parameters, infected, lambda t, y, p: terms(y, p)[1]
    )


def _eze(y, p):
    human, dog = (p.beta_hh * y.I_h + p.beta_h * y.I_d) * y.S_h, p.beta_d * y.I_d * y.S_d
    return {
        "S_h": p.birth_h + p.omega_h * y.R_h - human - p.mu_h * y.S_h,
        "E_h": human - (p.rho_h + p.mu_h + p.phi_h) * y.E_h,
        "I_h": p.rho_h * y.E_h - (p.mu_h + p.sigma_h) * y.I_h,
        "R_h": p.phi_h * y.E_h - (p.omega_h + p.mu_h) * y.R_h,
        "S_d": p.birth_d + p.omega_d * y.V_d - dog - (p.mu_d + p.phi_d) * y.S_d,
        "E_d": dog - (p.rho_d + p.mu_d) * y.E_d,
        "I_d": p.rho_d * y.E_d - (p.mu_d + p.sigma_d) * y.I_d,
        "V_d": p.phi_d * y.S_d - (p.mu_d + p.omega_d) * y.V_d,
    }, {"E_h": human, "E_d": dog}


def _predation(y, p):
    hunters = y.S_h + y.E_h
    death = p.mu_d + p.predation * hunters
    dog = p.beta_d * (1 - p.delta_d) * (y.E_d + y.I_d) * y.S_d
    human = p.beta_h * (1 - p.delta_h) * (y.E_d + y.I_d) * y.S_h
    fed = p.conversion * hunters * (y.S_d + y.E_d + y.I_d)
    return {
        "S_d": p.birth_d - dog - death * y.S_d,
        "E_d": dog - (death + p.culling + p.rho_d) * y.E_d,
        "I_d": p.rho_d * y.E_d - (death + p.sigma_d + p.culling) * y.I_d,
        "S_h": p.birth_h + fed + p.theta * (y.E_h + y.I_h) - human - p.mu_h * y.S_h,
        "E_h": human - (p.theta + p.mu_h + p.rho_h) * y.E_h,
        "I_h": p.rho_h * y.E_h - (p.mu_h + p.sigma_h + p.theta) * y.I_h,
    }, {"E_h": human, "E_d": dog}


def _anderson(y, p):
    crowding, new = (p.a - p.b) / p.K * (y.S + y.E + y.I), p.beta * y.S * y.I
    return {
        "S": (p.a - p.b - crowding) * y.S - new,
        "E": new - (p.sigma + p.b + crowding) * y.E,
        "I": p.sigma * y.E - (p.alpha + p.b + crowding) * y.I,
    }, {"E": new}


def _arino(y, p):
    return {
        "S": (1 - p.al) * p.d - (p.d + p.b * y.I + p.phi) * y.S + p.th * y.V + p.nu * y.R,
        "I": p.b * y.I * (y.S + p.s * y.V) - (p.d + p.g) * y.I,
        "V": p.al * p.d + p.phi * y.S - (p.d + p.th + p.s * p.b * y.I) * y.V,
        "R": p.g * y.I - (p.d + p.nu) * y.R,
    }, {"I": p.b * y.I * (y.S + p.s * y.V)}


def _sir(t, y, p):
    return {
        "infection": Flow("S", "I", p.beta * y.S * y.I / (y.S + y.I + y.R)),
        "recovery": Flow("I", "R", p.gamma * y.I),
        "waning": Flow("R", "S", p.omega * y.R),
    }


def _patches(t, y, p):
    return {
        "birth": Flow(None, "S", p.birth),
        "infection": Flow("S", "I", y.S * (p.beta @ y.I)),
        "import": Flow(None, "I", p.arrivals),
        "death": Flow("S", None, p.mu * y.S),
        "rabies_death": Flow("I", None, p.gamma * y.I),
    }


def published(name, terms):
    initial = REFERENCE[name]["initial"]
    return from_terms(terms, initial, REFERENCE[name]["parameters"], [state for state in initial if state[0] in "EI"])


PUBLISHED = {"ega": rj.models.ega, "eze": published("eze", _eze), "predation": published("predation", _predation)}
anderson = from_terms(
    _anderson,
    {"S": 1e-3, "E": 0, "I": 0.1},
    {"a": 1, "b": 0.5, "sigma": 13, "alpha": 73, "beta": 80, "K": 2},
    ["E", "I"],
)
arino = from_terms(
    _arino,
    {"S": 0.99, "I": 0.01, "V": 0, "R": 0},
    {"d": 1 / 27375, "al": 0.9, "b": 0.4, "g": 1 / 21, "nu": 1 / 31, "phi": 0.05, "th": 1 / 1825, "s": 0.1},
    ["I"],
)
sir = rj.Model(_sir, {"S": 762, "I": 1, "R": 0}, {"beta": 0.3, "gamma": 0.1, "omega": 0}, ["I"])
# Each patch settles at S = 1, so the next-generation matrix is `beta / gamma`.
patches = rj.Model(
    _patches,
    {"S": np.full(4, 3.0), "I": np.full(4, 0.1)},
    {"birth": 0.2, "mu": 0.2, "gamma": 1, "arrivals": 0, "beta": np.diag([2.0, 0, 0, 0]) + np.eye(4, k=-1)},
    ["I"],
)
