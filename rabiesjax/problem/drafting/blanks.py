"""The blanks that `rabiesjax init` leaves in a recipe for what only the user can know."""

import re
from pathlib import Path

from rabiesjax.base.errors import InputError
from rabiesjax.base.settings import toml_text

MARK = "FILL IN: "
_BLANK = re.compile(rf'\s*(\w+)\s*=\s*"{MARK}((?:[^"\\]|\\.)*)"')
_ESCAPED = re.compile(r'\\(["\\])')


def find_blanks(text: str) -> list[str]:
    """For each blank in a recipe's text, its line, its key and what belongs there."""
    matches = enumerate(map(_BLANK.match, text.split("\n")), start=1)
    return [f"line {line} (`{match[1]}`): " + _ESCAPED.sub(r"\1", match[2]) for line, match in matches if match]


def refuse_blanks(path: Path) -> None:
    if blanks := find_blanks(toml_text(path)):
        raise InputError(f"The recipe is not filled in yet. Fill in {'; and '.join(blanks)}.")
