"""Stray (0) and owned (1) dogs, with the structure of Hou et al. (2012) and made-up values."""

import rabiesjax as rj


def flows(t, y, p):
    return {
        "stray_birth": rj.Flow(None, "S_0", p.A_0),
        "stray_infection": rj.Flow("S_0", "E_0", p.beta_00 * y.S_0 * y.I_0),
        "stray_onset": rj.Flow("E_0", "I_0", p.sigma * y.E_0),
        "stray_rabies": rj.Flow("I_0", None, p.alpha * y.I_0),
        **{f"stray_death_{x}": rj.Flow(f"{x}_0", None, (p.mu_0 + p.c) * y[f"{x}_0"]) for x in "SEI"},
        "owned_birth": rj.Flow(None, "S_1", p.A),
        "owned_infection": rj.Flow("S_1", "E_1", y.S_1 * (p.beta_01 * y.I_0 + p.beta_11 * y.I_1)),
        "owned_onset": rj.Flow("E_1", "I_1", p.sigma * y.E_1),
        "owned_rabies": rj.Flow("I_1", None, p.alpha * y.I_1),
        "owned_vaccination": rj.Flow("S_1", "V_1", p.v * y.S_1),
        "owned_waning": rj.Flow("V_1", "S_1", p.delta * y.V_1),
        "owned_abandoned": rj.Flow("S_1", "S_0", p.l * y.S_1),
        "owned_runaway": rj.Flow("I_1", "I_0", p.epsilon * y.I_1),
        **{f"owned_death_{x}": rj.Flow(f"{x}_1", None, p.mu * y[f"{x}_1"]) for x in "SEIV"},
        "human_infection": rj.Flow(None, "E_h", (1 - p.u) * (p.lambda_0 * y.I_0 + p.lambda_1 * y.I_1)),
        "human_death": rj.Flow("E_h", None, p.sigma_h * y.E_h),
    }


STRAY_AND_OWNED = rj.Model(
    flows,
    {"S_0": 2e5, "E_0": 700, "I_0": 200, "S_1": 2.4e6, "E_1": 2900, "I_1": 2000, "V_1": 6e5, "E_h": 250},
    {"A_0": 2e4, "A": 7.7e5, "beta_00": 8e-6, "beta_01": 4e-6, "beta_11": 3.2e-7, "sigma": 2.1, "alpha": 1.0}
    | {"mu_0": 0.24, "mu": 0.11, "c": 0.06, "v": 0.133, "delta": 0.5, "l": 0.014, "epsilon": 0.1}
    | {"u": 0.0, "lambda_0": 0.05, "lambda_1": 0.005, "sigma_h": 2.0},
    infected=["E_0", "I_0", "E_1", "I_1", "E_h"],
    about=rj.About("stray and owned", controls=("v", "c", "u")),
)
