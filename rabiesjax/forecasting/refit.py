"""The fit that a user would have had at a backtest's origin, cut down to what a forecast takes from it.

That is the search and the draws. An approximate likelihood is also checked by the particle filter, since a fit that
fails the check is corrected, and users then forecast from other draws.
"""

from typing import NamedTuple

import numpy as np

from rabiesjax.forecasting.fitted import LAPLACE_DRAWS, Fitted
from rabiesjax.inference.mcmc.differential_evolution import parameter_draws
from rabiesjax.inference.optimize.multistart import Fit, fit
from rabiesjax.inference.particles.check import particle_check
from rabiesjax.inference.particles.remedy import remedied
from rabiesjax.inference.places.search import fit_together
from rabiesjax.inference.profile.profiles import profile
from rabiesjax.problem.places.places import Places
from rabiesjax.runtime.dispatch import meanwhile


class Refit(NamedTuple):
    """What a backtest needs of one fit."""

    fitted: Fitted
    estimates: dict[str, float]
    """For many places, those of the numbers that they share."""
    converged: bool
    particle_verdict: str | None = None
    """That of the particle check, where the fit gets one."""


def fit_again(places: Places, starts: int, seed: int) -> Refit:
    """Fit one place or many as `fit` does, from that many starting points."""
    if places.are_many:
        return _of_many_places(places, starts, seed)
    best = fit(places.template, starts, seed)
    return _checked(best) if best.problem.traits.approximate else _as_searched(best)


def _as_searched(best: Fit) -> Refit:
    draws, _ = parameter_draws(best)
    return Refit(Fitted.of_one_place(best.problem, draws), best.estimates, best.converged)


def _checked(best: Fit) -> Refit:
    """The check is made at the ends of the intervals, so those are found first. They may lead to a better optimum."""
    profiles = profile(best)
    checking = meanwhile(lambda: particle_check(profiles.fit, profiles.region, profiles.cut))
    searched = _as_searched(profiles.fit)
    final = remedied(profiles, checking.result())
    if final.draws is None:
        return searched._replace(particle_verdict=final.check["verdict"])
    moved = final.profiles.fit
    fitted = Fitted.of_one_place(best.problem, final.draws, exact=True)
    return Refit(fitted, moved.estimates, moved.converged, final.check["verdict"])


def _of_many_places(places: Places, starts: int, seed: int) -> Refit:
    together = fit_together(places, starts, seed)
    optimum = together.optimum
    fitted = Fitted.of_places(together, together.draws(LAPLACE_DRAWS, np.random.default_rng(seed)))
    centres = optimum.roles.space.values(optimum.shared)
    estimates = {name: float(value) for name, value in centres.items() if name not in places.separate}
    return Refit(fitted, estimates, optimum.converged)
