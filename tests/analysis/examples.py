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


PUBLISHED = rj.models.BUNDLED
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
