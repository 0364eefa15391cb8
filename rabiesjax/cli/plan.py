"""`rabiesjax plan`."""

from pathlib import Path

from rabiesjax.cli.options import DEFAULT_COMPUTE, DEFAULT_OUTPUT, Anyway, Compute, Output, Seed
from rabiesjax.cli.unfinished import kept_until_done


def command(
    plan: str,
    /,
    *,
    fit: Path | None = None,
    draws: int | None = None,
    seed: Seed = 0,
    anyway: Anyway = False,
    output: Output = DEFAULT_OUTPUT,
    compute: Compute = DEFAULT_COMPUTE,
) -> None:
    """Compare scenarios of control: what they prevent, what they cost, and how sure that is.

    Example: `rabiesjax plan canine_campaigns --fit rabiesjax-results/addis_canine`

    Parameters
    ----------
    plan
        A bundled plan, a TOML file, or the result.json of a plan to repeat.
    fit
        A saved result of `fit` or `sample`, in place of what the plan names.
    draws
        How many draws of the parameters every scenario is run on.
    """
    folder = output.folder(f"{Path(plan).stem}-plan", "plan")
    with kept_until_done(folder) as keep:
        with compute.running() as stages:
            from rabiesjax.workflows.plan import plan as work_out

            result = work_out(plan, fit, draws=draws, seed=seed, anyway=anyway, stage=stages.begin, keep=keep)
        output.deliver(result, folder)
