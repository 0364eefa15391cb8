"""The MODEL argument and `--set`, for the commands that take a model rather than a recipe."""

from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from rabiesjax.base.errors import InputError

if TYPE_CHECKING:
    from rabiesjax.model.model import Model

ModelName = Annotated[
    str,
    Parameter(
        help="A bundled model, your own as my_model.py:name or an SBML file, or the folder of a fit, at its estimates."
    ),
]
Assignments = Annotated[
    tuple[str, ...],
    Parameter(name="--set", help="NAME=VALUE: other parameters or initial values.", consume_multiple=True),
]


def named_numbers(flag: str, text: str, form: str, example: str, counts: tuple[int, ...]) -> tuple[str, list[float]]:
    """The name and the numbers in NAME=1:2:3, of which there must be one of `counts`."""
    name, _, rest = text.partition("=")
    try:
        numbers = [float(part) for part in rest.split(":")]
    except ValueError:
        numbers = []
    if len(numbers) not in counts:
        raise InputError(f"{flag} takes {form}, with a decimal point, as in {flag} {example}, not '{text}'.")
    return name.strip(), numbers


def chosen_model(name: str, assignments: tuple[str, ...], anyway: bool) -> "Model":
    from rabiesjax.workflows.inputs import open_model

    pairs = [named_numbers("--set", text, "NAME=VALUE", "phi_d=0.54", (1,)) for text in assignments]
    return open_model(name, {key: value for key, (value,) in pairs}, anyway)


def folder_stem(name: str, model: "Model") -> str:
    """What results are filed under. Those at a fit's estimates must not replace the model's own."""
    from rabiesjax.workflows.inputs import names_a_fit

    return f"{model.name}-fitted" if names_a_fit(name) else model.name
