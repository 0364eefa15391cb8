"""What the tests of the algebra share."""

import shutil
import subprocess
from unittest import mock

import numpy as np
import pytest
import sympy

import rabiesjax as rj
from rabiesjax.algebra import derivations

needs_latex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="LaTeX is not installed")
UP_TO_THE_NUMBER = ("disease_free", "disease_free_spreaders", "F", "K", "reproduction_number")


def only(*names):
    """Within this, the other parts are not derived, which saves their time."""
    return mock.patch.object(derivations, "_PARTS", [part for part in derivations._PARTS if part.name in names])


def up_to_the_number(model, *more, **options):
    with only(*UP_TO_THE_NUMBER, *more):
        return rj.symbolic(model, **options)


def evaluated(expression, model, **others):
    """As a user would, with the symbols that are named as the model's parameters and states."""
    values = {}
    for name, value in {**model.initial, **model.parameters, **others}.items():
        for index in np.ndindex(np.shape(value)):
            values[f"{name}[{','.join(map(str, index))}]" if index else name] = float(np.asarray(value)[index])
    numbers = {symbol: sympy.Float(values[symbol.name]) for symbol in expression.free_symbols}
    return np.array(expression.xreplace(numbers), dtype=float)[()]


def assert_compiles(fragment, folder, packages="amsmath,graphicx"):
    """The result is pdflatex's log."""
    document = rf"\documentclass{{article}}\usepackage{{{packages}}}\begin{{document}}{fragment}\end{{document}}"
    (folder / "paper.tex").write_text(document, encoding="utf-8")
    done = subprocess.run(["pdflatex", "-halt-on-error", "paper.tex"], cwd=folder, capture_output=True, input=b"")
    assert done.returncode == 0, done.stdout[-800:]
    return done.stdout


def assert_fits_the_page(fragment, folder):
    log = assert_compiles(fragment, folder)
    assert b"Overfull" not in log, log[-800:]
    assert "too long" not in fragment
