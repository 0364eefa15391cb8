"""NUTS on many places: where its chains begin, and their draws by name.

The chains move in the non-centred vector of `problem/places/density.py`. They begin near the optimum of the fit, and in
turn near its rival if it has one. The chains of one place may be weighed by region, but that estimate fails among so
many numbers. So these are always one group: if they stay apart, they are reported to disagree.
"""

import jax
import jax.numpy as jnp
import numpy as np

from rabiesjax.inference.mcmc.draws import make_read_only
from rabiesjax.inference.mcmc.modes import Group
from rabiesjax.inference.mcmc.nuts import Start, margins, run_from, start_near
from rabiesjax.inference.places.likelihood import scores_at
from rabiesjax.inference.places.posterior import PlacesPosterior
from rabiesjax.inference.places.random_effects import Optimum
from rabiesjax.inference.places.reproduction import log_numbers, overall_number
from rabiesjax.inference.places.search import PlacesFit
from rabiesjax.problem.places.density import CubePoints, PlacesDensity
from rabiesjax.problem.places.places import Places
from rabiesjax.problem.places.vectors import BY_PLACE, cube_points, in_place, named_values, position_of
from rabiesjax.problem.reproduction import REPRODUCTION_NUMBER
from rabiesjax.runtime.arrays import Array, Matrix, Vector
from rabiesjax.runtime.batching import Progress
from rabiesjax.runtime.compiler import compiled

_FURTHEST = 4.0
"""A departure may be many spreads wide where a search has stalled, and no chain should start so far out."""


def sample_places(
    fit: PlacesFit, seeds: np.ndarray, draws: int, warmup: int, seed: int, acceptance: float, progress: Progress | None
) -> PlacesPosterior:
    """A chain for each of the `seeds`, which come from `seed`. The settings have been checked."""
    places, density = fit.places, fit.places.density(fit.refinement)
    optima = [optimum for optimum in (fit.optimum, fit.rival) if optimum is not None]
    origins = np.arange(len(seeds)) % len(optima)
    normals = [_normal_approximation(density, optimum) for optimum in optima]
    starts = [_start(density, *normals[origin], own) for origin, own in zip(origins, seeds, strict=True)]
    trace = run_from(density, starts, warmup, draws, acceptance, progress, len(places.names))

    cube = jax.device_get(cube_points(density, trace.position))
    values = _flat(places, {**named_values(density, cube), **_reproduction_numbers(places, cube)})
    make_read_only(values, trace)
    return PlacesPosterior(
        fit=fit,
        cube=cube,
        draws=values,
        trace=trace,
        groups=(Group(tuple(range(len(seeds))), share=1.0),),
        origins=tuple(origins.tolist()),
        dismissed=(),
        seed=seed,
        warmup=warmup,
        acceptance=acceptance,
    )


def _normal_approximation(density: PlacesDensity, optimum: Optimum) -> tuple[Vector, Matrix]:
    """The position of an optimum, and a square root of the covariance that its Fisher information gives."""
    information = np.asarray(optimum.score.curvature)
    by_side = np.diagonal(information, axis1=1, axis2=2)
    margin = margins(by_side.sum(axis=0))
    shared = np.clip(optimum.shared, margin, 1 - margin)
    points = np.clip(optimum.roles.points(shared, optimum.departures), margin, 1 - margin)
    cube = CubePoints(shared, points, optimum.log_spreads[: len(density.pooled)])
    centre = np.clip(np.asarray(position_of(density, cube)), -_FURTHEST, _FURTHEST)
    eigenvalues, eigenvectors = np.linalg.eigh(_precision(density, centre, information))
    return centre, eigenvectors / np.sqrt(np.maximum(eigenvalues, 1))  # Nothing is wider than a standard normal.


@compiled
def _precision(density: PlacesDensity, position: Vector, information: Array) -> Array:
    """The places' Fisher information, carried from the cube to the vector, and the curvature of the priors."""
    slopes = jax.jacfwd(density.in_cube)(position).points
    of_counts = jnp.einsum("pfa,pfg,pgb->ab", slopes, information, slopes)
    return of_counts - jax.hessian(density.log_prior)(position)


@compiled
def _log_priors(density: PlacesDensity, positions: Array) -> Array:
    return jax.vmap(density.log_prior)(positions)


def _start(density: PlacesDensity, centre: Vector, root: Matrix, seed: int) -> Start:
    def evaluate(positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By the program that the fit compiled."""
        points = np.asarray(cube_points(density, positions).points)
        losses = scores_at(density.together, points, by_place=False).loss.sum(axis=1) - _log_priors(density, positions)
        losses = np.where(np.isnan(losses), np.inf, losses)
        return losses, -losses

    losses_at_centre, _ = evaluate(np.asarray(centre)[None])
    return start_near(centre, root, seed, float(losses_at_centre[0]), evaluate)


def _reproduction_numbers(places: Places, cube: CubePoints) -> dict[str, np.ndarray]:
    """That of all places together and each place's own, for each draw."""
    shape = cube.points.shape[:2]
    points = np.asarray(cube.points).reshape(-1, *cube.points.shape[2:])
    logs = log_numbers(places, points)
    if logs is None or not np.isfinite(logs).any():
        return {}
    by_place = np.exp(logs)
    overall = [overall_number(places, own, places.values(at)) for own, at in zip(by_place, points, strict=True)]
    return {
        REPRODUCTION_NUMBER: np.reshape(overall, shape),
        REPRODUCTION_NUMBER + BY_PLACE: by_place.reshape(*shape, -1),
    }


def _flat(places: Places, values: dict[str, Array]) -> dict[str, np.ndarray]:
    """With one number to a name. Those of all places together come first."""
    flat = {name: np.array(draws) for name, draws in values.items() if draws.ndim == 2}
    for name, draws in values.items():
        if name not in flat:
            by_place = zip(places.names, np.moveaxis(np.array(draws), -1, 0), strict=True)
            flat |= {in_place(name.removesuffix(BY_PLACE), place): own for place, own in by_place}
    return flat
