"""From a recipe with [places] to the result of `fit`."""

import numpy as np

from rabiesjax.base.errors import InputError
from rabiesjax.base.settings import as_count
from rabiesjax.base.stages import Stage, quietly
from rabiesjax.inference.optimize.multistart import fit
from rabiesjax.inference.places.search import fit_together, optimum_at
from rabiesjax.inference.profile.profiles import profile
from rabiesjax.problem.places.places import Places
from rabiesjax.report.result import Result, new_result
from rabiesjax.runtime.cluster import connected, spread_over
from rabiesjax.summaries.places import places_content
from rabiesjax.workflows.fit import fit_result

_OF_A_LONE_PLACE = ("reproduction_number", "estimates", "intervals", "negative_log_likelihood")


def fit_places(
    places: Places, starts: int = 256, seed: int = 0, *, cluster: str | None = None, stage: Stage = quietly
) -> Result:
    """Fit all the places of a recipe together. One place is fitted exactly as a recipe without [places] is.

    Args:
        places: What `load_recipe` gives for a recipe with [places].
        starts: How many starting points to search from. Places that share a number use at most 16.
        seed: The seed of all random numbers.
        cluster: The address of a Dask scheduler whose workers share the work.
        stage: It is called with the description of each step.

    Returns:
        A result with the shared `.estimates`, and `.places` with each one's reproduction number and more.
    """
    if not isinstance(places, Places):
        raise InputError(f"fit_places needs what load_recipe gives for a recipe with [places], not {places!r}.")
    starts, seed = as_count(starts, "starts", 1, 10**7), as_count(seed, "seed", 0, 2**53)
    if not places.are_many:
        alone = fit_result(places.problems[0], starts=starts, seed=seed, cluster=cluster, stage=stage)
        return Result({**alone, "places": {places.names[0]: {key: alone[key] for key in _OF_A_LONE_PLACE}}})
    with connected(cluster) as client, spread_over(client):
        progress, profiles = stage(f"Compiling and fitting {len(places.names):,} places"), []
        for problem in places.problems if places.is_separable else ():
            profiles.append(profile(fit(problem, starts, seed, client=client)))
            if progress is not None:
                progress(len(profiles), len(places.names))
        if profiles:
            found = optimum_at(places, np.array([one.fit.found.point[0] for one in profiles]))
        else:
            found = fit_together(places, starts, seed, progress)
        return new_result("fit", places_content(found, seed, stage, profiles))
