"""A problem as `init` writes it, from the text of a file."""

from pathlib import Path

import rabiesjax as rj
from rabiesjax.cli import main


def drafted(folder, text, *flags):
    Path(folder, "a.csv").write_text(text)
    assert main(["init", str(folder / "a.csv"), "--out", str(folder / "a.toml"), *flags]) == 0
    return rj.load_recipe(folder / "a.toml")


def monthly(counts, first=2002):
    return [f"{first + month // 12}-{month % 12 + 1:02},{count}" for month, count in enumerate(counts)]
