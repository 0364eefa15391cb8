"""`rabiesjax doctor`."""

from rabiesjax.cli.options import DEFAULT_COMPUTE, DEFAULT_OUTPUT, Compute, Output


def command(*, starts: int = 256, output: Output = DEFAULT_OUTPUT, compute: Compute = DEFAULT_COMPUTE) -> int:
    """Show the devices and versions, check each engine on each device, and time a known fit.

    Example: `rabiesjax doctor --starts 16384`

    Parameters
    ----------
    starts
        How many searches the timed fit runs. A GPU needs thousands to show its worth.
    """
    folder = output.out and output.folder("doctor", "doctor")
    with compute.running() as stages:
        from rabiesjax.workflows.doctor import doctor_result

        result = doctor_result(starts, stages.begin)
    output.deliver(result, folder)
    return 0 if result["ok"] else 1
