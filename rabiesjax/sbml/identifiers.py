"""Names that differ from all others."""

import re
import unicodedata
from collections.abc import Iterable


class Identifiers:
    """Hands out valid SBML identifiers, none of them twice."""

    def __init__(self, taken: Iterable[str] = ()) -> None:
        self._taken = set(taken)

    def new(self, wanted: str) -> str:
        """`wanted` itself, if it is valid and free."""
        stem = "".join(map(_spelled, wanted.removesuffix("]")))
        if not re.match("[A-Za-z_]", stem):
            stem = f"_{stem}"
        identifier, count = stem, 1
        while identifier in self._taken:
            count += 1
            identifier = f"{stem}_{count}"
        self._taken.add(identifier)
        return identifier


def _spelled(character: str) -> str:
    """A Greek letter by its name, and any other without its accent."""
    full_name = unicodedata.name(character, "")
    if full_name.startswith("GREEK"):
        return full_name.split()[-1].lower()
    return re.sub("[^A-Za-z0-9]", "_", unicodedata.normalize("NFD", character)[0])
