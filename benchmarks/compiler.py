"""C source to a shared library, in the working folder."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

FLAGS = ["-O3", "-march=native", "-ffp-contract=fast", "-shared", "-fPIC"]


def find() -> str | None:
    return shutil.which(os.environ.get("CC", "gcc")) or shutil.which("cc")


def build(source: str) -> str:
    """The path of a new library."""
    folder = Path(tempfile.mkdtemp(dir=Path.cwd()))
    (folder / "code.c").write_text(source)
    subprocess.run([str(find()), *FLAGS, "code.c", "-o", "code.so", "-lm"], cwd=folder, check=True)
    return str(folder / "code.so")
