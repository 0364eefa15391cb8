"""`rabiesjax plan`."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from rabiesjax.base.ownership import Destination
from rabiesjax.base.safe_files import WriteError
from rabiesjax.base.stages import tell
from rabiesjax.cli.options import DEFAULT_COMPUTE, DEFAULT_OUTPUT, Compute, Output, Seed

if TYPE_CHECKING:
    from rabiesjax.report.result import Result


def command(
    plan: str,
    /,
    *,
    fit: Path | None = None,
    draws: int | None = None,
    seed: Seed = 0,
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
    with _kept_until_done(folder) as keep:
        with compute.running() as stages:
            from rabiesjax.workflows.plan import plan as work_out

            result = work_out(plan, fit, draws=draws, seed=seed, stage=stages.begin, keep=keep)
        output.deliver(result, folder)


@contextmanager
def _kept_until_done(folder: Path) -> Iterator[Callable[["Result"], None]]:
    """Finished stages are saved beside an earlier result, not over it, and removed once the plan is whole."""
    files = {kind: folder / f"unfinished-{kind}.json" for kind in ("fit", "plan")}
    kept: list[Path] = []

    def keep(stage: "Result") -> None:
        try:
            kept.extend(stage.save(files[stage["kind"]]))
        except WriteError as error:  # The plan goes on, and the message says where this stage went.
            tell(str(error))

    try:
        yield keep
    except BaseException:
        for file in kept:
            tell(f"Kept {file}, which `rabiesjax report` shows.")
        raise
    for kind, file in files.items():
        Destination(folder, kind, {}).discard(file.name)
