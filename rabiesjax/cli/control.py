"""`rabiesjax control`."""

from collections.abc import Iterable
from typing import TypeVar

from rabiesjax.base.errors import InputError
from rabiesjax.base.limits import ALGEBRA_SECONDS
from rabiesjax.cli.model_flags import Assignments, ModelName, chosen_model, folder_stem, named_numbers
from rabiesjax.cli.options import DEFAULT_COMPUTE, DEFAULT_OUTPUT, Anyway, Compute, Names, Output

_Value = TypeVar("_Value")


def command(
    model: ModelName,
    /,
    *,
    control: Names,
    weight: Names,
    until: float,
    terminal: Names = (),
    price: Names = (),
    count: Names = (),
    intervals: int = 100,
    iterations: int = 1000,
    latex: bool = False,
    seconds: float = ALGEBRA_SECONDS,
    assignments: Assignments = (),
    anyway: Anyway = False,
    output: Output = DEFAULT_OUTPUT,
    compute: Compute = DEFAULT_COMPUTE,
) -> None:
    """Find the optimal controls in each combination, and compare what they avert and cost.

    Each strategy minimises J: the sum of C x at the end, plus the integral of the sums of A x and B/2 (u - OFF)^2.

    Example: `rabiesjax control ega --control phi_d=0.1:1 phi_h=0.54:2 --weight I_h=50 phi_d=900 phi_h=90 --until 20`

    Parameters
    ----------
    control
        NAME=OFF:FULL: a parameter that may move between those values, and stays at OFF in a strategy without it.
        NAME=FULL has OFF at 0, and NAME alone runs from 0 to 1.
    weight
        NAME=NUMBER: A for a state or a flow, and B for each control.
    until
        The final time, in the model's unit.
    terminal
        NAME=NUMBER: C for a state.
    price
        NAME=NUMBER: for the table's cost, the price of one individual in a flow, or of one unit of a control or a
        state for one unit of time. Without prices, the cost is the controls' part of J.
    count
        The flows to count as infections, or states to count the time spent in. By default, all new infections.
    intervals
        A control is a straight line over each of so many equal parts of the time.
    iterations
        The most that one search may take.
    latex
        Print the Hamiltonian, the adjoint equations, the form of each control and the table of strategies as LaTeX.
    seconds
        With --latex, the time allowed for each part of the algebra.
    """
    controls = _once_each("--control", map(_range, control))
    weights, at_end, prices = _numbers("--weight", weight), _numbers("--terminal", terminal), _numbers("--price", price)
    with compute.running() as stages:
        from rabiesjax.workflows.algebra import to_latex
        from rabiesjax.workflows.control import control as find_controls

        chosen = chosen_model(model, assignments, anyway)
        folder = output.folder(f"{folder_stem(model, chosen)}-control", "control")
        result = find_controls(
            chosen,
            controls,
            weights,
            until,
            terminal=at_end,
            prices=prices,
            count=count,
            intervals=intervals,
            iterations=iterations,
            latex=latex,
            seconds=seconds,
            stage=stages.begin,
        )
    output.deliver(result, folder, text=to_latex(result) if latex else None)


def _range(text: str) -> tuple[str, tuple[float, float]]:
    if "=" not in text:
        return text, (0.0, 1.0)
    name, ends = named_numbers("--control", text, "NAME, NAME=FULL or NAME=OFF:FULL", "u1=0:0.9", (1, 2))
    return name, (ends[0] if len(ends) == 2 else 0.0, ends[-1])


def _numbers(flag: str, texts: Iterable[str]) -> dict[str, float]:
    pairs = [named_numbers(flag, text, "NAME=NUMBER", "I_d=2.5", (1,)) for text in texts]
    return _once_each(flag, [(name, number) for name, (number,) in pairs])


def _once_each(flag: str, pairs: Iterable[tuple[str, _Value]]) -> dict[str, _Value]:
    by_name = {}
    for name, value in pairs:
        if name in by_name:
            raise InputError(f"{flag} names '{name}' twice. Keep one.")
        by_name[name] = value
    return by_name
