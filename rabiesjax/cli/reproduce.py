"""`rabiesjax reproduce`."""

from rabiesjax.base.errors import check_name
from rabiesjax.cli.options import DEFAULT_COMPUTE, DEFAULT_OUTPUT, Compute, Output
from rabiesjax.papers import PAPERS


def command(paper: str, /, *, output: Output = DEFAULT_OUTPUT, compute: Compute = DEFAULT_COMPUTE) -> None:
    """Redraw a paper's figures and check its numbers.

    Example: `rabiesjax reproduce ega`

    Parameters
    ----------
    paper
        One of ega, addo, eze, dejene and predation.
    """
    check_name(paper, PAPERS, "paper")
    folder = output.folder(f"reproduce-{paper}", "reproduce")
    with compute.running() as stages:
        from rabiesjax.workflows.reproduce import paper_result

        stages.begin("Recomputing the paper's results")
        result = paper_result(paper)
    output.deliver(result, folder)
