"""Correcting the normal approximation to the posterior of many places, by sampling importance resampling (Rubin 1988).

That approximation takes each place's log-likelihood as quadratic in the free numbers. Where two of them trade off along
a bent valley, some of its draws leave the valley, and their smooth runs contradict the counts. So each draw is weighted
by its true likelihood over the quadratic one, and a few are resampled by those weights.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from rabiesjax.dynamics.ode.system import with_solver
from rabiesjax.engines.across_places import across_places
from rabiesjax.engines.base import Engine
from rabiesjax.engines.resampling import systematic, tempered
from rabiesjax.inference.places.search import LaplaceDraws, PlacesFit
from rabiesjax.runtime.arrays import ByName, Scalar

Points = Float[np.ndarray, "draws places free"]
"""Each free number in each place, scaled from 0 to 1 between its bounds."""
_FEWEST_EFFECTIVE = 32
"""Weights are evened out until they are worth so many draws. More would let in draws that the counts rule out, and
fewer would leave too few for a band."""


def resampled(fit: PlacesFit, laplace: LaplaceDraws, count: int) -> Points:
    """So many of the normal approximation's points, chosen by their true likelihood.

    With very many places, the weights must be evened out so far that this only drops the draws that fit worst.
    """
    places, points = fit.places, laplace.points
    engines = places.engines(refinement=fit.refinement)
    # A draw that needs the stiff solver is dropped, which spares compiling it.
    solver = engines[0].process.solver.attempts[0]
    engines = [engine.with_process(with_solver(engine.process, solver)) for engine in engines]
    true_losses, _ = across_places(_loss, places.values(points), engines)

    approximate_losses = np.empty(len(points))
    for optimum in dict.fromkeys(laplace.about):
        rows, score = np.array([about is optimum for about in laplace.about]), optimum.score
        offsets = points[rows] - optimum.points
        linear = np.einsum("dpf,pf->d", offsets, score.gradient)
        quadratic = np.einsum("dpf,pfg,dpg->d", offsets, score.curvature, offsets, optimize=True) / 2
        approximate_losses[rows] = score.loss.sum() + linear + quadratic
    log_weights = np.nan_to_num(approximate_losses - true_losses.sum(axis=1), nan=-np.inf, neginf=-np.inf)
    if (
        np.isfinite(log_weights).sum() < _FEWEST_EFFECTIVE
    ):  # The model is stiff nearly everywhere, so nothing was learnt.
        log_weights = np.zeros(len(points))
    return points[systematic(tempered(log_weights, _FEWEST_EFFECTIVE), count)]


def _loss(values: ByName, engine: Engine) -> tuple[Scalar, None]:
    return -jnp.concatenate(engine.log_likelihoods(values)).sum(), None
