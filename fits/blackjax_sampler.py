"""Another library's sampler on `problem.log_density`. Run it with `python fits/blackjax_sampler.py`.

Any sampler that takes a log density of a flat vector will do. This is BlackJAX's NUTS, with Stan's warm-up. It is one
chain from one optimum, with no checks. `rj.sample` adds those.
"""

from typing import Any

import blackjax
import jax
import numpy as np

import rabiesjax as rj


def flows(t: float, y: Any, p: Any) -> dict[str, rj.Flow]:
    """The start of an outbreak, while nearly all dogs are susceptible."""
    return {"infection": rj.Flow(None, "I", p.R0 * p.rate * y.I), "death": rj.Flow("I", None, p.rate * y.I)}


rj.use_cache()
model = rj.Model(flows, initial={"I": 1.0}, parameters={"R0": 1.2, "rate": 1.2}, time_unit="month")
months = 2023 + np.arange(10) / 12
counts = rj.CaseTable.from_arrays(months, {"dogs": [1, 3, 2, 4, 3, 7, 6, 11, 10, 16]}, "month")
problem = rj.Problem(
    model,
    counts,
    observe={"dogs": rj.Observe(flow="death")},
    free={"R0": rj.Free(range=(0.9, 1.6)), "I": (0.01, 100)},
    solver=rj.Solver(method="explicit"),
)

warmup_key, chain_key = jax.random.split(jax.random.key(0))
warmup = blackjax.window_adaptation(blackjax.nuts, problem.log_density, is_mass_matrix_diagonal=False)
(state, tuned), _ = warmup.run(warmup_key, problem.to_vector(problem.initial_values), num_steps=500)
nuts = blackjax.nuts(problem.log_density, **tuned)
_, vectors = blackjax.util.run_inference_algorithm(
    chain_key, nuts, num_steps=2000, initial_state=state, transform=lambda state, _: state.position
)

draws = problem.from_vector(vectors)
for name, values in draws.items():
    low, median, high = np.quantile(values, [0.025, 0.5, 0.975])
    print(f"{name}: {median:.3g} ({low:.3g} to {high:.3g})")
