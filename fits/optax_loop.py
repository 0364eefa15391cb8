"""A plain Optax loop on `problem.loss`. Run it with `python fits/optax_loop.py`.

It is one local search with no bounds and no intervals. `rj.fit` and `rj.summarize` add those.
"""

from typing import Any

import jax
import jax.numpy as jnp
import optax

import rabiesjax as rj

rj.use_cache()
problem = rj.load_recipe("ega")
optimizer = optax.adam(optax.cosine_decay_schedule(0.05, 500))


def loss(logs: dict[str, jax.Array]) -> jax.Array:
    """The rates differ by twelve powers of ten, so the search is in their logarithms."""
    return problem.loss(jax.tree.map(jnp.exp, logs))


@jax.jit
def step(logs: dict[str, jax.Array], state: Any) -> Any:
    value, gradient = jax.value_and_grad(loss)(logs)
    updates, state = optimizer.update(gradient, state)
    return optax.apply_updates(logs, updates), state, value


logs = {name: jnp.log(jnp.float64(1.5 * value)) for name, value in problem.initial_values.items()}
state = optimizer.init(logs)
for _ in range(500):
    logs, state, value = step(logs, state)

estimates = {name: float(jnp.exp(log)) for name, log in logs.items()}
print(f"loss {value:.4f} at", ", ".join(f"{name} = {estimate:.4g}" for name, estimate in estimates.items()))
