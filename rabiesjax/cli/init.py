"""`rabiesjax init`."""

import sys
from contextlib import redirect_stdout
from dataclasses import field, make_dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Parameter

from rabiesjax.base.errors import InputError
from rabiesjax.base.questions import PEOPLE_PER_DOG, QUESTIONS, people_per_dog
from rabiesjax.base.stages import tell
from rabiesjax.cli.options import Dynamics, Json, Output
from rabiesjax.cli.read_flags import DEFAULT_READING, Reading

_GROUP = "Answers: what only you know"
_REGIONS = f"One of {', '.join(PEOPLE_PER_DOG)}. It narrows the people per dog."

# A flag for each question, so that there is no second list of them.
_FLAGS = [
    (name, Annotated[str | None, Parameter(help=question.wording)], field(default=None))
    for name, question in QUESTIONS.items()
]
_IN_THIS_MODULE = {"__module__": __name__}  # Cyclopts would otherwise take the class for one of Python's own.
Answers: Any = Parameter(name="*", group=_GROUP)(
    make_dataclass("Answers", _FLAGS, namespace=_IN_THIS_MODULE, frozen=True)
)
NO_ANSWERS = Answers()


def command(
    file: Path,
    /,
    *more: Path,
    answers: Answers = NO_ANSWERS,
    region: Annotated[str | None, Parameter(group=_GROUP, help=_REGIONS)] = None,
    column: Annotated[tuple[str, ...], Parameter(negative="", show_default=False)] = (),
    no_ask: bool = False,
    time_unit: Literal["year", "month", "week", "day"] | None = None,
    model: str = "canine",
    dynamics: Dynamics = None,
    places: str | None = None,
    out: Path | None = None,
    force: bool = False,
    read: Annotated[tuple[str, ...], Parameter(negative="", show_default=False)] = (),
    json: Json = False,
    reading: Reading = DEFAULT_READING,
) -> None:
    """Write a commented recipe for one or more files of counts.

    Example: `rabiesjax init my_cases.csv --dogs 30000:50000 --reporting 0.02:0.1`

    An answer is a number, which is taken as exact, or LOW:HIGH, a 95% range. Without one, a wide range stands.

    Parameters
    ----------
    file
        A CSV, TSV or workbook.
    more
        More files, such as one for people and one for vaccination coverage.
    column
        NAME=MEANING: what a column is, such as dog_onset, patients or coverage; or ignore. It may be repeated.
    no_ask
        Ask nothing, even in a terminal.
    time_unit
        The unit of the file's times, if they are plain numbers.
    model
        A bundled model, my_model.py:name or an SBML file. With any but canine, you pick the flows and what to fit.
    dynamics
        By default stochastic for canine, and deterministic for another model.
    places
        A column, such as district: fit all its places together. If each place has a column of its own,
        any word will do.
    out
        The recipe to write. By default, the first file's name with .toml, in this folder.
    force
        Replace the recipe if it exists.
    read
        FILE:KEY=VALUE: a reading option for one of several files, as in dogs.csv:id=sample. It may be repeated.
    """
    from rabiesjax.workflows.init import init_result

    if region is not None:
        people_per_dog(region.lower())  # Refuses a mistake, even where the region turns out not to matter.
    with redirect_stdout(sys.stderr):  # A user's model may print.
        result = init_result(
            reading.options_by_file([file, *more], read),
            answers={name: QUESTIONS[name].answer(text) for name, text in vars(answers).items() if text is not None},
            told=dict(map(_name_and_meaning, column)),
            region=region and region.lower(),
            ask=_ask if sys.stdin and sys.stdin.isatty() and sys.stderr.isatty() and not (no_ask or json) else None,
            time_unit=time_unit,
            model=model,
            out=out,
            force=force,
            dynamics=dynamics,
            places=places,
        )
    Output(json=json).deliver(result, None)


def _name_and_meaning(text: str) -> tuple[str, str]:
    name, equals, meaning = text.rpartition("=")
    if not equals:
        raise InputError(f"--column takes NAME=MEANING, as in --column positive=dog_onset, not '{text}'.")
    return name.strip(), meaning.strip().lower()


def _ask(question: str) -> str:
    """At the end of the input, every answer is empty."""
    tell(f"\n{question}")
    print("> ", end="", file=sys.stderr, flush=True)
    return sys.stdin.readline().strip()
