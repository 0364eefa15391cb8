"""The way from a problem to the result of `sample`: search, run chains from the optima, summarise."""

from rabiesjax.base.stages import Stage, quietly
from rabiesjax.inference.mcmc.posterior import Posterior
from rabiesjax.inference.mcmc.sample import check_room, checked_settings, optima_of, sample
from rabiesjax.inference.places.posterior import PlacesPosterior
from rabiesjax.problem.places.places import Places
from rabiesjax.problem.problem import Problem
from rabiesjax.report.result import Result, new_result
from rabiesjax.summaries.places_posterior import places_sample_content
from rabiesjax.summaries.posterior import sample_content


def sample_result(
    problem: Problem | Places,
    *,
    chains: int,
    draws: int,
    warmup: int,
    acceptance: float,
    starts: int,
    seed: int,
    stage: Stage = quietly,
) -> Result:
    checked_settings(chains, draws, warmup, seed, acceptance)  # Refuse them now, not after the fit.
    check_room(problem, chains, draws, warmup)
    found = optima_of(problem, starts, seed, stage(f"Compiling and fitting from {starts} starts"))
    progress = stage(f"Compiling and running {chains} chains")
    posterior = sample(found, chains, draws, warmup, seed, progress, acceptance=acceptance)
    stage("Checking the chains and working out the bands")
    return posterior_result(posterior)


def posterior_result(posterior: Posterior | PlacesPosterior) -> Result:
    if isinstance(posterior, PlacesPosterior):
        return new_result("sample", places_sample_content(posterior))
    return new_result("sample", sample_content(posterior))
