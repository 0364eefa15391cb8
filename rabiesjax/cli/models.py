"""`rabiesjax models`."""

import sys
from contextlib import redirect_stdout
from pathlib import Path

from rabiesjax.base.errors import InputError
from rabiesjax.base.limits import ALGEBRA_SECONDS
from rabiesjax.base.stages import tell
from rabiesjax.cli.model_flags import Assignments, chosen_model
from rabiesjax.cli.options import DEFAULT_OUTPUT, Compute, Output


def command(
    name: str | None = None,
    /,
    *,
    assignments: Assignments = (),
    latex: bool = False,
    seconds: float = ALGEBRA_SECONDS,
    sbml: Path | None = None,
    output: Output = DEFAULT_OUTPUT,
) -> None:
    """List the bundled models, or describe one. With --out, also write its tables and flow diagrams.

    Example: `rabiesjax models ega`

    Parameters
    ----------
    name
        A bundled model, your own as my_model.py:name or as an SBML file, or the folder of a fit.
    latex
        Print its equations, equilibria, reproduction number, elasticities and parameters as LaTeX.
    seconds
        With --latex, the time allowed for each part of the algebra.
    sbml
        Write the model to this SBML file.
    """
    if name is None and (latex or sbml or assignments):
        raise InputError("Say which model, as in `rabiesjax models ega --latex`.")
    folder = output.out and output.folder("models", "models")
    with redirect_stdout(sys.stderr):  # A user's file may print.
        from rabiesjax.workflows.models import models_result

        model = None if name is None else chosen_model(name, assignments, anyway=True)
    if model is not None and sbml is not None:
        from rabiesjax.sbml.exchange import to_sbml

        to_sbml(model, sbml)
        tell(f"Wrote {sbml}.")
    fragment = None
    if model is not None and latex:
        with Compute(device="cpu").running() as stages:
            from rabiesjax.workflows.algebra import to_latex

            fragment = to_latex(model, seconds=seconds, stage=stages.begin)
    output.deliver(models_result(model, fragment), folder, text=fragment)
