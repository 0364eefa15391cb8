"""The linear noise approximation under `vmap`, which stops its loop by Equinox's internal `unvmap_any`."""

import jax
import numpy as np
import pytest

from tests.engines.chain import chain_problem, master_equation


@pytest.mark.internals("dynamics.moments.linear_noise", "dynamics.network")
def test_each_member_of_a_batch_has_its_own_likelihood():
    problem = chain_problem()
    losses = jax.vmap(lambda spread: problem.loss({"spread": spread}))(np.array([0.9, 3.0]))
    exact, _ = master_equation()
    assert losses[0] == pytest.approx(-exact, abs=0.5)
    assert losses[1] > losses[0] + 1
