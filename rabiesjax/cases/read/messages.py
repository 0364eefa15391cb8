"""How the reader's notes and errors name cells, rows and options."""

from collections.abc import Iterable, Sequence

from rabiesjax.cases.calendar import Integers


def first_few(items: Iterable[object], limit: int = 6) -> str:
    """The first few items, for a message."""
    words = [str(item) for item in items]
    return ", ".join(words[:limit]) + (f" and {len(words) - limit:,} more" if len(words) > limit else "")


def row_details(rows: Sequence[int] | Integers) -> dict[str, object]:
    """The details of a notice about rows: how many they are, and the numbers of the first twenty."""
    return {"count": len(rows), "rows": [int(row) for row in rows[:20]]}


def quoted(word: str) -> str:
    """A cell in a message."""
    word = "".join(letter if letter.isprintable() else "?" for letter in word[:61])
    return f"'{word[:57]}...'" if len(word) > 60 else f"'{word}'"


def option(name: str) -> str:
    """How messages name an option: as a recipe key and as a flag."""
    return f"`{name}` (--{name.replace('_', '-')})"
