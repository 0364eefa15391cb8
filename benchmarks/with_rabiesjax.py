"""rabiesjax, through its public interface with its default settings."""

from collections.abc import Callable

import numpy as np

import rabiesjax as rj
from benchmarks import workload as w


def multistart() -> Callable[[np.ndarray], np.ndarray]:
    problem = rj.load_recipe("ega_mle")
    return lambda points: rj.fit(problem, [dict(zip(w.FREE, x, strict=True)) for x in 10**points]).found.loss
