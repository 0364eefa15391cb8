"""Units and meanings in print."""

import os
import subprocess
import sys

import pytest
from pylatexenc.latexencode import get_builtin_uni2latex_dict

from rabiesjax.algebra.latex_text import latex_text, stand_ins
from tests.algebra.tools import assert_compiles, needs_latex

MODEL = """
import rabiesjax as rj
m = rj.Model(
    lambda t, y, p: {"infection": rj.Flow("S", "I", p.beta * y.S * y.I), "death": rj.Flow("I", None, y.I)},
    {"S": 99, "I": 1},
    {"beta": rj.Parameter(0.02, "day⁻¹", "among dogs aged ≥ 3 months", "ውሻ")},
    infected=["I"],
)
"""


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        ("day⁻¹", r"day\ensuremath{{}^{\mathrm{-1}}}"),
        ("km²", r"km\ensuremath{{}^{\mathrm{2}}}"),
        ("day^-1", r"day\ensuremath{{}^{\mathrm{-1}}}"),
        ("day^{-1}", r"day\ensuremath{{}^{\mathrm{-1}}}"),
        ("km**2/100", r"km\ensuremath{{}^{\mathrm{2}}}/100"),
        ("m^(1/2)", r"m\ensuremath{{}^{\mathrm{1/2}}}"),
        ('~5 "bites"', r"\ensuremath{\sim}5 {\textquotedblleft}bites''"),
        ("10³ dogs", r"10\ensuremath{{}^{\mathrm{3}}} dogs"),
        ("≈ 5%", r"\ensuremath{\approx} 5\%"),
        ("1½", r"1\ensuremath{\frac{1}{2}}"),
        (r"\input{x}", r"{\textbackslash}input\{x\}"),
    ],
)
def test_signs_keep_their_meaning(text, latex):
    assert latex_text(text) == latex


@needs_latex
def test_no_sign_stops_pdflatex(tmp_path):
    signs = [*map(chr, get_builtin_uni2latex_dict()), *map(chr, range(33, 127)), *"狗ውễж😀"]
    words = [f"x{sign}y" for sign in signs]
    assert_compiles("\n".join([*stand_ins(" ".join(words)), *map(latex_text, words)]), tmp_path, "amsmath")


@needs_latex
def test_the_fragment_is_utf8_whatever_the_code_page_and_compiles(tmp_path):
    (tmp_path / "units.py").write_text(MODEL, encoding="utf-8")
    command = [sys.executable, "-m", "rabiesjax", "models", f"{tmp_path / 'units.py'}:m", "--latex"]
    done = subprocess.run(command, capture_output=True, check=True, env=os.environ | {"PYTHONIOENCODING": "cp1252"})
    fragment = done.stdout.decode("utf-8")
    assert r"aged \ensuremath{\geq} 3 months}{ውሻ}" in fragment
    assert_compiles(fragment, tmp_path, "amsmath")
