"""The command line. Commands import JAX only once they run, so that `--help` is quick."""

import gc
import importlib
import io
import json
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

from cyclopts import App, CycloptsError, Parameter

from rabiesjax.base.errors import InputError, RabiesError
from rabiesjax.base.stages import tell
from rabiesjax.base.version import __version__
from rabiesjax.cli.options import Compute

# Each is the function `command` in the module of that name.
COMMANDS = (
    "data",
    "init",
    "fit",
    "forecast",
    "sample",
    "backtest",
    "compare",
    "plan",
    "report",
    "simulate",
    "analyze",
    "sensitivity",
    "bifurcate",
    "control",
    "models",
    "reproduce",
    "doctor",
)


def build_app() -> App:
    app = App(
        name="rabiesjax",
        help="Fit rabies models to reported cases.\n\nExample: `rabiesjax fit`",
        version=__version__,
        default_parameter=Parameter(negative=()),
        help_format="markdown",
    )
    for position, name in enumerate(COMMANDS):
        app.command(importlib.import_module(f"rabiesjax.cli.{name}").command, name=name, sort_key=position)
    return app


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. The result is the exit code: 2 for bad input, 1 for a failed computation."""
    tokens = list(sys.argv[1:] if arguments is None else arguments)
    try:
        command, bound, _ = build_app().parse_args(tokens, print_error=False, exit_on_error=False)
        code = command(*bound.args, **bound.kwargs)
        sys.stdout.flush()
        return code if isinstance(code, int) else 0
    except CycloptsError as error:
        error.verbose = False
        return _fail(f"{error} Add --help to see the options.", 2, tokens)
    except RabiesError as error:
        return _fail(str(error), 2 if isinstance(error, InputError) else 1, tokens)
    except KeyboardInterrupt:
        return _fail("Interrupted. No earlier result was damaged.", 130, tokens)
    except BrokenPipeError:  # The reader, such as `head`, has had enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except Exception as error:
        if os.environ.get("RABIESJAX_TRACEBACK"):
            raise
        remedy = "This is probably a fault in rabiesjax. Set RABIESJAX_TRACEBACK=1 to see where."
        if isinstance(error, MemoryError):
            remedy = "Ask for fewer runs or times."
        notes = getattr(error, "__notes__", ())
        return _fail(" ".join([f"{type(error).__name__}: {error}", *notes, remedy]), 1, tokens)


def run(*command: str) -> NoReturn:
    """Run the command line as the whole of this process."""
    # Importing and tracing make millions of lasting objects. Searching them for garbage often, or at exit, is waste.
    gc.set_threshold(100_000, 20, 20)
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # Otherwise JAX takes most of each card at once.
    Compute.is_whole_process = True
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # Redirected on Windows, it would have the machine's code page.
            stream.reconfigure(encoding="utf-8", errors="replace")
    code = main([*command, *sys.argv[1:]])
    gc.freeze()
    sys.exit(code)


def _fail(message: str, code: int, tokens: list[str]) -> int:
    tell(f"Error: {message}")
    if "--json" in tokens:
        print(json.dumps({"error": message}))
    return code
