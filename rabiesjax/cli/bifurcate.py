"""`rabiesjax bifurcate`."""

from typing import Literal

from rabiesjax.cli.model_flags import Assignments, ModelName, chosen_model, folder_stem, named_numbers
from rabiesjax.cli.options import DEFAULT_COMPUTE, DEFAULT_OUTPUT, Anyway, Compute, Output


def command(
    model: ModelName,
    parameter: str,
    /,
    *,
    assignments: Assignments = (),
    time: float = 0.0,
    axis: Literal["parameter", "reproduction_number"] = "parameter",
    anyway: Anyway = False,
    output: Output = DEFAULT_OUTPUT,
    compute: Compute = DEFAULT_COMPUTE,
) -> None:
    """Follow the equilibria as one parameter changes, and mark thresholds, folds and Hopf points.

    Example: `rabiesjax bifurcate anderson K=0.5:12`

    Parameters
    ----------
    parameter
        NAME=LOW:HIGH, or NAME alone for a range that holds its current value and its thresholds.
    time
        For a model that varies in time, when to freeze its values.
    axis
        What the figure has along the bottom.
    """
    name, between = parameter, None
    if "=" in parameter:
        name, (low, high) = named_numbers("bifurcate MODEL", parameter, "NAME=LOW:HIGH", "phi_d=0:1", (2,))
        between = (low, high)
    with compute.running() as stages:
        from rabiesjax.workflows.bifurcate import bifurcate

        chosen = chosen_model(model, assignments, anyway)
        folder = output.folder(f"{folder_stem(model, chosen)}-bifurcate-{name}", "bifurcate")
        stages.begin("Compiling and following the branches")
        result = bifurcate(chosen, name, between, time, axis=axis)
    output.deliver(result, folder)
