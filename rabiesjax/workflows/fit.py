"""The way from a problem to the result of `fit`: search, profile, summarise."""

from collections.abc import Callable, Sequence

from rabiesjax.analysis.outputs import output_kernel
from rabiesjax.base.stages import Stage, quietly
from rabiesjax.inference.optimize.multistart import Fit, fit
from rabiesjax.inference.profile.profiles import Profiles, profile
from rabiesjax.problem.problem import Problem
from rabiesjax.problem.reproduction import REPRODUCTION_NUMBER
from rabiesjax.report.result import Result, new_result
from rabiesjax.runtime.cluster import connected
from rabiesjax.runtime.programs import preparing
from rabiesjax.summaries.fit import fit_content, later_steps


def fit_result(
    work: Problem | Fit | Profiles,
    *,
    starts: int = 256,
    seed: int = 0,
    derive: Sequence[str] = (),
    cluster: str | None = None,
    stage: Stage = quietly,
    keep: Callable[[Result], None] | None = None,
) -> Result:
    """Take `work` through the steps that it still lacks.

    `derive` names more outputs to find an interval for. `keep` is given the fit as it stands before a long correction.
    """
    quantities = {name: name for name in derive if name != REPRODUCTION_NUMBER}  # That one is always profiled.
    with preparing(later_steps(work) if isinstance(work, Problem) else ()):
        if isinstance(work, Problem):
            for name in quantities:
                output_kernel(work.model, name)  # Refuses a mistake before the fit, not after it.
            with connected(cluster) as client:
                progress = stage(f"Compiling and fitting from {starts} starts")
                work = fit(work, starts, seed, client=client, progress=progress)
        if isinstance(work, Fit):
            work = profile(work, quantities, progress=stage("Finding the intervals"))
        return new_result("fit", fit_content(work, stage, keep and (lambda so_far: keep(new_result("fit", so_far)))))
