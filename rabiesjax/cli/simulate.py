"""`rabiesjax simulate`."""

from rabiesjax.cli.model_flags import Assignments, ModelName, chosen_model, folder_stem
from rabiesjax.cli.options import DEFAULT_COMPUTE, DEFAULT_OUTPUT, Anyway, Compute, Names, Output


def command(
    model: ModelName,
    /,
    *,
    until: float = 40.0,
    points: int = 401,
    states: Names = (),
    flows: Names = (),
    assignments: Assignments = (),
    anyway: Anyway = False,
    output: Output = DEFAULT_OUTPUT,
    compute: Compute = DEFAULT_COMPUTE,
) -> None:
    """Run a model forward from its initial state.

    Example: `rabiesjax simulate ega --until 40 --set phi_d=0.54 --states I_h I_d`

    Parameters
    ----------
    until
        The last time, in the model's unit.
    points
        How many evenly spaced times to give, 0 included.
    states
        The states to give. By default, all.
    flows
        Flows whose totals between consecutive times to give too.
    """
    with compute.running() as stages:
        from rabiesjax.workflows.simulate import simulation_result

        chosen = chosen_model(model, assignments, anyway)
        folder = output.folder(f"{folder_stem(model, chosen)}-simulate", "simulate")
        stages.begin("Solving")
        result = simulation_result(chosen, until=until, points=points, states=states, flows=flows)
    output.deliver(result, folder)
