"""The way from a problem to the result of `sample`: search, run chains from the optima, summarise."""

from rabiesjax.base.refusals import Refused
from rabiesjax.base.stages import Stage, quietly
from rabiesjax.inference.mcmc.posterior import Posterior
from rabiesjax.inference.mcmc.sample import check_room, checked_settings, sample
from rabiesjax.inference.optimize.multistart import fit
from rabiesjax.problem.problem import Problem
from rabiesjax.report.result import Result, new_result
from rabiesjax.summaries.posterior import sample_content


def sample_result(
    problem: Problem,
    *,
    chains: int,
    draws: int,
    warmup: int,
    acceptance: float,
    starts: int,
    seed: int,
    stage: Stage = quietly,
) -> Result:
    if not isinstance(problem, Problem):
        raise Refused.SAMPLE_OF_PLACES.error()
    checked_settings(chains, draws, warmup, seed, acceptance)  # Refuse them now, not after the fit.
    check_room(problem, chains, draws, warmup)
    found = fit(problem, starts, seed, progress=stage(f"Compiling and fitting from {starts} starts"))
    progress = stage(f"Compiling and running {chains} chains")
    posterior = sample(found, chains, draws, warmup, seed, progress, acceptance=acceptance)
    stage("Checking the chains and working out the bands")
    return posterior_result(posterior)


def posterior_result(posterior: Posterior) -> Result:
    return new_result("sample", sample_content(posterior))
