"""Options that several commands share, so that they are named and behave alike."""

import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal

from cyclopts import Parameter

from rabiesjax.base.ownership import Destination, Ownership
from rabiesjax.base.safe_files import RESULT_FILE, check_writable, clear_abandoned
from rabiesjax.base.stages import tell

if TYPE_CHECKING:
    from rich.progress import Progress

    from rabiesjax.report.result import Result

RESULTS_FOLDER = "rabiesjax-results"

Anyway = Annotated[bool, Parameter(help="Go on even from a fit that is unsound.")]
Cluster = Annotated[
    str | None, Parameter(help="A Dask scheduler's address, or `local`, to spread the work over.", group="Computing")
]
Dynamics = Annotated[
    Literal["deterministic", "stochastic"] | None,
    Parameter(help="One smooth run, or a process that chance steers. By default, what the recipe says."),
]
Json = Annotated[bool, Parameter(help="Print the result as JSON, and nothing else.")]
Names = Annotated[tuple[str, ...], Parameter(consume_multiple=True)]
Seed = Annotated[int, Parameter(help="The seed of the random numbers. The same seed gives the same result.")]


def _destination(folder: Path, kind: str) -> Destination:
    from rabiesjax.report.result import page_of
    from rabiesjax.report.result_folder import destination_for

    clear_abandoned(folder)
    return destination_for(folder, kind, page_of)


def _default_folder(name: str, kind: str | None) -> Path:
    """Users choose the names of recipes, so another command may have taken this one. The kind then tells them apart."""
    plain = "".join(letter if letter.isalnum() or letter in "-_" else "_" for letter in name)
    folder = Path(RESULTS_FOLDER) / plain
    if kind is not None and _destination(folder, kind).ownership(RESULT_FILE) is Ownership.OTHER_KIND:
        return _default_folder(f"{plain}-{kind}", kind)
    return folder


@Parameter(name="*", group="Output")
@dataclass(frozen=True)
class Output:
    out: Annotated[Path | None, Parameter(help=f"The folder for the files. By default, one in {RESULTS_FOLDER}/.")] = (
        None
    )
    json: Json = False
    format: Annotated[
        tuple[Literal["png", "svg", "pdf", "none"], ...],
        Parameter(help="The formats of the figures.", consume_multiple=True),
    ] = ("png",)
    math: Annotated[bool, Parameter(help="Set the model's names in figures as mathematics, for print.")] = False

    @property
    def formats(self) -> list[str]:
        return [kind for kind in self.format if kind != "none"]

    def folder(self, name: str, kind: str | None = None) -> Path:
        """Where a result of that kind will go. Call it before computing, so that a bad folder costs no time."""
        folder = self.out or _default_folder(name, kind)
        check_writable(folder)
        if kind is not None:
            self.check_room(folder, kind)
        return folder

    def check_room(self, folder: Path, kind: str, product: str | None = None) -> None:
        """Raise if a file that the result is sure to have is in the way. `product` may be narrower than `kind`."""
        from rabiesjax.report.result_folder import usual_files

        _destination(folder, kind).check(usual_files(product or kind, self.formats))

    def deliver(self, result: "Result", folder: Path | None, text: str | None = None) -> None:
        """Print the result, or `text` in its place. Given a folder, write its files."""
        from rabiesjax.report.render.files import REPORT_FILE
        from rabiesjax.report.render.terminal import print_page
        from rabiesjax.report.result import save_folder

        if folder is not None:
            with Stages() as stages:
                stages.begin("Writing the report")
                files = save_folder(result, folder, self.formats, self.math)
        if self.json:
            sys.stdout.write(result.to_json())
        elif text is not None:
            sys.stdout.write(text)
        else:
            print_page(result.page())
        if folder is not None:
            stream = sys.stderr if self.json or text is not None else sys.stdout
            tell(f"\nWrote {len(files)} files to {folder}; open {REPORT_FILE} first.", stream)


@Parameter(name="*", group="Computing")
@dataclass(frozen=True)
class Compute:
    device: Annotated[
        Literal["auto", "cpu", "gpu"],
        Parameter(help="Where to compute. With `auto`, wide work goes to a GPU if there is one."),
    ] = "auto"
    is_whole_process: ClassVar[bool] = False

    @contextmanager
    def running(self) -> Iterator["Stages"]:
        """Start JAX and show progress. What a user's model prints goes to standard error, to keep JSON clean."""
        with redirect_stdout(sys.stderr), Stages() as stages, warnings.catch_warnings():
            stages.begin("Starting")
            from rabiesjax.model.doubts import ModelWarning
            from rabiesjax.runtime.backend import devices_in_use, select_device
            from rabiesjax.runtime.cache import keep_programs, use_cache

            warnings.simplefilter("ignore", ModelWarning)  # The result says the same.
            select_device(self.device)
            tell(devices_in_use())
            use_cache()
            if self.is_whole_process:
                keep_programs()
            yield stages


class Stages:
    """Progress on standard error: a live bar in a terminal, and otherwise a line for each stage."""

    def __init__(self) -> None:
        self._bar: Progress | None = None
        if sys.stderr.isatty():
            from rich import progress
            from rich.console import Console

            columns = (
                progress.TextColumn("{task.description}", markup=False),
                progress.BarColumn(),
                progress.TimeElapsedColumn(),
            )
            self._bar = progress.Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)

    def __enter__(self) -> "Stages":
        if self._bar is not None:
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.stop()

    def begin(self, description: str) -> Callable[[int, int], None]:
        """Announce a stage. The result is a `progress(done, total)` for it."""
        if self._bar is None:
            tell(f"{description}...")
            return lambda done, total: None
        bar = self._bar
        for task in bar.task_ids:
            bar.remove_task(task)
        task = bar.add_task(description, total=None)
        return lambda done, total: bar.update(task, completed=done, total=total)


DEFAULT_OUTPUT, DEFAULT_COMPUTE = Output(), Compute()
