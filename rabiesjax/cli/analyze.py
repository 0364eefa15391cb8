"""`rabiesjax analyze`."""

from rabiesjax.cli.model_flags import Assignments, ModelName, chosen_model, folder_stem
from rabiesjax.cli.options import DEFAULT_COMPUTE, DEFAULT_OUTPUT, Anyway, Compute, Output, Seed


def command(
    model: ModelName,
    /,
    *,
    assignments: Assignments = (),
    threshold: str | None = None,
    series: int | None = None,
    time: float | None = None,
    seed: Seed = 0,
    anyway: Anyway = False,
    output: Output = DEFAULT_OUTPUT,
    compute: Compute = DEFAULT_COMPUTE,
) -> None:
    """Find a model's reproduction number, equilibria and stability.

    Example: `rabiesjax analyze ega --set mu_d=0.08 --threshold phi_d --series 2`

    Parameters
    ----------
    threshold
        A parameter: find where it makes the reproduction number 1, and whether the bifurcation there is backward.
    series
        An order: give the Taylor (homotopy perturbation) series of the solution, and how long it holds.
    time
        When to freeze a model that varies in time. Without it, rates that repeat give the periodic number.
    """
    with compute.running() as stages:
        from rabiesjax.workflows.analyze import analysis_result

        chosen = chosen_model(model, assignments, anyway)
        folder = output.folder(f"{folder_stem(model, chosen)}-analyze", "analyze")
        stages.begin("Compiling and analysing")
        result = analysis_result(chosen, threshold=threshold, series=series, time=time, seed=seed)
    output.deliver(result, folder)
