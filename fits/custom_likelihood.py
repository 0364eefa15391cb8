"""A likelihood of your own: Student's t on the logarithms of the counts, which a stray count moves little.

Run it with `python fits/custom_likelihood.py`. Any JAX function of `rj.simulate` has exact derivatives.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy import stats
from scipy import optimize

import rabiesjax as rj

rj.use_cache()
counts = rj.load_recipe("ega").data  # or rj.read_cases("my_cases.csv")
STATES = {"human": "I_h", "livestock": "I_l"}
FREE = ("beta_h", "beta_d", "beta_l")
SPREAD = 0.1  # An assumption: a count is usually within about 10% of the model's value.


def negative_log_likelihood(logs: jax.Array) -> jax.Array:
    model = rj.models.ega.replace(**dict(zip(FREE, jnp.exp(logs), strict=True)))
    run = rj.simulate(
        model, counts.times - counts.times[0], states=STATES.values(), solver=rj.Solver(method="explicit")
    )
    total = jnp.zeros(())
    for series, state in STATES.items():
        seen = counts[series] > 0  # Leave out blanks before the arithmetic, or the gradient is NaN.
        total -= stats.t.logpdf(np.log(counts[series][seen]), 4, jnp.log(run[state][seen]), SPREAD).sum()
    return total


start = np.log([1.5 * rj.models.ega.parameters[name] for name in FREE])
found = optimize.minimize(jax.jit(jax.value_and_grad(negative_log_likelihood)), start, jac=True, method="L-BFGS-B")

estimates = dict(zip(FREE, np.exp(found.x), strict=True))
print(f"loss {found.fun:.4f} at", ", ".join(f"{name} = {estimate:.4g}" for name, estimate in estimates.items()))
