"""What would not fit in memory is refused before the work is done."""

import numpy as np
import pytest

import rabiesjax as rj

ega = rj.models.ega
MANY = ega.replace(beta_d=np.full(10**6, 1e-5))
AXIS = np.linspace(0, 1, 10**5)
TOO_LARGE = {
    "batch": lambda decay: rj.simulate(MANY, np.arange(1000)),
    "events": lambda decay: rj.simulate(
        rj.Model(decay.equations.function, {"y": np.ones(5000)}, {"k": 1}), [99_000], [rj.Pulse(0, "y", None, 0, 1)]
    ),
    "stochastic": lambda decay: rj.simulate_stochastic(ega, [1.0], runs=10**9),
    "quantiles": lambda decay: rj.simulate_quantiles(MANY, np.arange(1000)),
    "prcc": lambda decay: rj.prcc(ega, samples=10**7),
    "sobol": lambda decay: rj.sobol(ega, samples=2**20),
    "sweep": lambda decay: rj.sweep(ega, {"phi_d": AXIS, "mu_d": AXIS}),
}


@pytest.mark.parametrize("name", TOO_LARGE)
def test_too_large_a_request_is_refused(name, decay):
    with pytest.raises(rj.InputError, match="GB of memory"):
        TOO_LARGE[name](decay)
