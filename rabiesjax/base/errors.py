"""The errors that workflows raise. Each message names the cause and the remedy."""

import difflib
from collections.abc import Iterable


class RabiesError(Exception):
    """Anything that rabiesjax refuses or cannot compute.

    Catch it to handle both `InputError` and `ComputationError`. Its message names the cause and the remedy.
    """


class InputError(RabiesError, ValueError):
    """A mistake in a file, a model or an argument. The command line exits with 2."""


class ComputationError(RabiesError, RuntimeError):
    """Valid input for which no answer was found. The command line exits with 1."""


def suggestion(name: object, valid: Iterable[str]) -> str:
    """A sentence that offers the nearest valid name and lists the others."""
    names = list(valid)
    if not names:
        return "There are none to choose from."
    by_lower_case = {candidate.lower(): candidate for candidate in names}
    nearest = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1, cutoff=0.6)
    listed = ", ".join(names[:40]) + (", ..." if len(names) > 40 else "")
    guess = f"Did you mean '{by_lower_case[nearest[0]]}'? " if nearest else ""
    return f"{guess}Choose from: {listed}."


def check_name(name: object, valid: Iterable[str], kind: str, where: str = "") -> None:
    """Raise unless `name` is among `valid`. `kind` is a noun such as "state"; `where` prefixes the message."""
    names = list(valid)
    if name not in names:
        prefix = f"{where}: unknown" if where else "Unknown"
        raise InputError(f"{prefix} {kind} '{name}'. {suggestion(name, names)}")
