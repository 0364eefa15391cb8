"""Checking each engine on each device against a known answer, and timing a fit."""

import time
from collections.abc import Callable

import jax
import numpy as np

from rabiesjax.base.settings import as_count
from rabiesjax.base.stages import Stage, quietly
from rabiesjax.cases import CaseTable
from rabiesjax.inference.optimize.multistart import fit
from rabiesjax.inference.particles.likelihood import particle_filter
from rabiesjax.model.flows import Flow
from rabiesjax.model.model import Model
from rabiesjax.model.values import Values
from rabiesjax.problem.problem import Problem
from rabiesjax.report.result import Result, new_result
from rabiesjax.runtime.arrays import Scalar
from rabiesjax.runtime.cache import cache_folder
from rabiesjax.runtime.dispatch import only_on
from rabiesjax.workflows.inputs import load_recipe

# The optimum of the recipe `ega`, found independently with SciPy.
KNOWN_ESTIMATES = {"beta_h": 1.283643635e-8, "beta_d": 1.300704097e-5, "beta_l": 1.179307517e-8, "birth_d": 19954.05524}
KNOWN_LIKELIHOOD = 35.64434385
# The log-likelihood of `_chain_problem` at a spread of 0.9, from its master equation.
KNOWN_CHAIN = -18.98808
_MOMENTS_ERROR = 0.3  # The moment filter is an approximation.
_PARTICLES, _PARTICLES_ERROR = 20_000, 0.15


def _chain_flows(t: Scalar, y: Values, p: Values) -> dict[str, Flow]:
    return {
        "infection": Flow(None, "I", p.spread * y.I, new_infection=True),
        "arrival": Flow(None, "I", 0.1),
        "death": Flow("I", None, y.I),
    }


def _chain_problem() -> Problem:
    """A process small enough to be solved exactly."""
    counts = [2, 1, 3, 0, 2, 4, 1, 1, 0, 0, 1, 0, 0, 0]
    return Problem(
        Model(_chain_flows, {"I": 4}, {"spread": 0.9}, ["I"]),
        CaseTable.from_arrays(range(2001, 2001 + len(counts)), {"deaths": counts}),
        observe={"deaths": {"flow": "death", "likelihood": "binomial", "reporting": 0.5}},
        free={"spread": (0.2, 2.0)},
        dynamics="stochastic",
    )


def _checked(device: jax.Device, check: Callable[[], dict[str, object]]) -> dict[str, object]:
    try:
        with only_on(device):
            return {"error": None} | check()
    except Exception as error:  # A broken device is a finding, and the others are still worth checking.
        return {"ok": False, "error": f"{type(error).__name__}: {error}"}


def _known_fit(starts: int) -> dict[str, object]:
    problem, seconds = load_recipe("ega"), []
    for _ in range(2):
        began = time.perf_counter()
        result = fit(problem, starts)
        seconds.append(time.perf_counter() - began)
    error_in_estimates = max(abs(result.estimates[name] / value - 1) for name, value in KNOWN_ESTIMATES.items())
    error_in_likelihood = abs(result.negative_log_likelihood - KNOWN_LIKELIHOOD)
    return {
        "ok": bool(error_in_estimates < 1e-3 and error_in_likelihood < 1e-4),
        "estimate_error": error_in_estimates,
        "likelihood_error": error_in_likelihood,
        "first_seconds": seconds[0],
        "seconds": seconds[1],
    }


def _against_chain(log_likelihood: float, allowed: float) -> dict[str, object]:
    error = abs(log_likelihood - KNOWN_CHAIN)
    return {"ok": bool(error < allowed), "likelihood_error": error}


def _moment_filter() -> dict[str, object]:
    return _against_chain(-float(_chain_problem().loss({"spread": 0.9})), _MOMENTS_ERROR)


def _particle_filter() -> dict[str, object]:
    filtered = particle_filter(_chain_problem(), {"spread": 0.9}, particles=_PARTICLES)
    return _against_chain(float(filtered.log_likelihood), _PARTICLES_ERROR)


def check_device(device: jax.Device, starts: int, stage: Stage = quietly) -> dict[str, object]:
    stage(f"Fitting on {device}")
    outcome = _checked(device, lambda: _known_fit(starts))
    stage(f"Filtering on {device}")
    filters = {"moments": _checked(device, _moment_filter), "particles": _checked(device, _particle_filter)}
    named = {"device": str(device), "platform": device.platform, "description": device.device_kind}
    return named | outcome | {"filters": filters}


def doctor_result(starts: int, stage: Stage = quietly) -> Result:
    starts = as_count(starts, "--starts", 8, 10**7)
    devices = list(dict.fromkeys([*jax.local_devices(), *jax.local_devices(backend="cpu")]))
    checks = [check_device(device, starts, stage) for device in devices]
    ok = all(outcome["ok"] for check in checks for outcome in (check, *check["filters"].values()))  # type: ignore[attr-defined]
    content = {"ok": ok, "starts": starts, "devices": checks, "cache": cache_folder()}
    return new_result("doctor", content | {"float64": jax.numpy.zeros(()).dtype == np.float64})
