"""pypomp at its best: the infected dogs alone, vectorised by hand, in float32, with its fast samplers."""

import time
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pypomp
from pypomp.random import fast_binomial, fast_poisson

from benchmarks import checks, monthly
from benchmarks.worker import Job

_DEATH, _TURNOVER, _DORMANT_SHARE = 365.25 / 3.1, 0.5, 0.29
_ONSET, _WAKING = 365.25 / (22.3 * (1 - _DORMANT_SHARE)), 365.25 / 79
_DORMANCY = _WAKING * _DORMANT_SHARE / (1 - _DORMANT_SHARE)
# Among dogs that will live to be rabid, that incubation is a short or a long exponential, which takes fewer draws.
_TRACE, _DETERMINANT = _ONSET + _DORMANCY + _WAKING, _ONSET * _WAKING
_LONG, _SHORT = sorted(np.roots([1, -_TRACE, _DETERMINANT]).tolist())
_LONG_SHARE = (_SHORT - _ONSET) / (_SHORT - _LONG)
_SURVIVING = ((1 - _LONG_SHARE) * _SHORT / (_SHORT + _TURNOVER), _LONG_SHARE * _LONG / (_LONG + _TURNOVER))
_SURVIVAL = sum(_SURVIVING)
_STEPS = (4, 6, 8, 10, 15, 20, 30)  # in a month
_EFFORTS = ((100, 10), (200, 20), (500, 30), (1000, 50))  # particles and iterations
_WALK = {"R0": 0.02, "saturation": 0.06, "imports": 0.06, "initial_cases": 0.5}  # in logs
_LAST_WALK = 0.03  # as a share of the first
_SEEDS = 8
_Named = dict[str, Any]


def _rinit(theta_: _Named, key: jax.Array, covars: _Named, t0: float) -> _Named:
    stays = jnp.array([(1 - _LONG_SHARE) / _SHORT, _LONG_SHARE / _LONG, 1 / _DEATH])
    short, long, rabid = fast_poisson(key, theta_["initial_cases"] * stays)
    return {"E": short * 1.0, "L": long * 1.0, "I": rabid * 1.0, "onsets": 0.0}


@pypomp.vectorized
def _rproc(X_: _Named, theta_: _Named, key: jax.Array, covars: _Named, t: float, dt: float) -> _Named:
    """Infection is scaled so that a case causes R0 more at any step. Only dogs that will live to be rabid are kept."""
    rabid, keys = X_["I"], jax.random.split(key, 5)
    dying = -jnp.expm1(-(_DEATH + _TURNOVER) * dt)
    # Whole steps keep a dog rabid for too long. Incubation is cut by as much, so that the generation time is right.
    overstay = dt / dying - 1 / (_DEATH + _TURNOVER)
    short, long = (dt / (1 / (rate + _TURNOVER) - overstay) for rate in (_SHORT, _LONG))
    crowding = 1 + jnp.maximum(rabid - 1, 0) / (theta_["saturation"] * covars["dogs"])
    local = theta_["R0"] * (1 - covars["immune"]) * dying * rabid / crowding
    infections = local / _SURVIVAL + theta_["imports"] * dt
    early, late = fast_binomial(keys[0], X_["E"], short), fast_binomial(keys[1], X_["L"], long)
    return {
        "E": X_["E"] + fast_poisson(keys[2], infections * _SURVIVING[0]) - early,
        "L": X_["L"] + fast_poisson(keys[3], infections * _SURVIVING[1]) - late,
        "I": rabid + early + late - fast_binomial(keys[4], rabid, dying),
        "onsets": X_["onsets"] + early + late,
    }


def _dmeas(Y_: _Named, X_: _Named, theta_: _Named, covars: _Named, t: float) -> jax.Array:
    return jax.scipy.stats.poisson.logpmf(Y_["cases"], monthly.REPORTING * X_["onsets"] + 1e-10)


def _model(values: dict[str, float], steps: int) -> pypomp.Pomp:
    counts = monthly.counts()
    edges = np.arange(len(counts.cases) + 1) / 12
    columns = {name: np.pad(getattr(counts, name), (0, 1), mode="edge") for name in ("immune", "dogs")}
    return pypomp.Pomp(
        ys=pd.DataFrame({"cases": counts.cases * 1.0}, index=edges[1:]),
        theta=pypomp.PompParameters(values),
        statenames=["E", "L", "I", "onsets"],
        t0=0.0,
        rinit=_rinit,
        rproc=_rproc,
        dmeas=_dmeas,
        par_trans=pypomp.ParTrans(to_est=_in_logs, from_est=_out_of_logs),
        nstep=steps,
        accumvars=["onsets"],
        covars=pd.DataFrame(columns, index=edges - 1e-6),
        order="constant",
    )


def _in_logs(theta: _Named) -> _Named:
    return jax.tree.map(jnp.log, theta)


def _out_of_logs(theta: _Named) -> _Named:
    return jax.tree.map(jnp.exp, theta)


def _loss(model: pypomp.Pomp, particles: int, seed: int) -> float:
    model.pfilter(J=particles, key=jax.random.key(seed))
    return -float(np.ravel(model.results_history[-1].logLiks)[0])


def fewest_steps(particles: int, exact: float) -> Job:
    """Those with which the mean loss is within 1 of the `exact` one."""

    def search() -> checks.Figures:
        for steps in _STEPS:
            model = _model(monthly.VALUES, steps)
            loss = float(np.mean([_loss(model, particles, seed) for seed in range(_SEEDS)]))
            if abs(loss - exact) < 1:
                return {"loss": loss, "steps": steps}
        raise checks.WrongAnswerError(f"pypomp's loss is {loss:.1f} with {steps} steps, and not {exact:.1f}.")

    return Job(search, dict)


def particle_filter(particles: int, steps: int, usual: float) -> Job:
    model = _model(monthly.VALUES, steps)
    return Job(lambda: _loss(model, particles, 0), lambda loss: checks.near_usual(loss, usual) | {"steps": steps})


def iterated_filtering(_: int, steps: int) -> Job:
    """From one start, with more and more effort. Each is timed on its second call, once it is compiled."""

    def attempt(particles: int, iterations: int) -> dict[str, object]:
        model = _model(monthly.START, steps)
        walk = pypomp.RWSigma(_WALK, init_names=["initial_cases"]).geometric_cooling(_LAST_WALK ** (50 / iterations))
        for _ in range(2):
            began = time.perf_counter()
            start = pypomp.PompParameters(monthly.START)
            model.mif(J=particles, M=iterations, rw_sd=walk, key=jax.random.key(0), theta=start)
            (estimates,) = model.theta.params(as_list=True)
        return {"time": time.perf_counter() - began, "effort": [particles, iterations], "estimates": estimates}

    return Job(lambda: [attempt(*effort) for effort in _EFFORTS], lambda found: {"attempts": found})
