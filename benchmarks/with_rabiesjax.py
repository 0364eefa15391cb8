"""rabiesjax, through its public interface with its default settings."""

import jax
import numpy as np

import rabiesjax as rj
from benchmarks import workload as w

rj.use_cache()  # The runner sets RABIESJAX_CACHE: "off", or a folder of its own.


def gradient() -> w.Gradient:
    problem = rj.load_recipe("ega_mle")
    compiled = jax.jit(jax.value_and_grad(lambda x: problem.loss(dict(zip(w.FREE, 10**x, strict=True)))))

    def run(x: np.ndarray) -> tuple[float, np.ndarray]:
        loss, slope = compiled(x)
        return float(loss), np.asarray(slope)

    return run


def multistart() -> w.Multistart:
    problem = rj.load_recipe("ega_mle")

    def run(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        fit = rj.fit(problem, [dict(zip(w.FREE, x, strict=True)) for x in (10**points).tolist()])
        ends = fit.objective.space.values(fit.found.point)
        return np.log10([ends[name] for name in w.FREE]).T, fit.found.loss

    return run


def _batch(parameters: np.ndarray) -> rj.Model:
    return rj.models.ega.replace(**dict(zip(w.NAMES, parameters, strict=True)))


def ensemble() -> w.Ensemble:
    def run(parameters: np.ndarray) -> list[np.ndarray]:
        result = rj.simulate(_batch(parameters), w.OUTLOOK)
        return [np.asarray(result[name]) for name in w.STATES]

    return run


def quantiles() -> w.Ensemble:
    def run(parameters: np.ndarray) -> list[np.ndarray]:
        result = rj.simulate_quantiles(_batch(parameters), w.OUTLOOK, w.LEVELS)
        return [result[name] for name in w.STATES]

    return run
