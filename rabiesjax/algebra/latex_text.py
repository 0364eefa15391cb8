"""Users' text, names and numbers in LaTeX. Text prints as it was written, and no sign in it stops pdflatex."""

import itertools
import re
import unicodedata
from collections.abc import Iterable, Iterator

from pylatexenc.latexencode import unicode_to_latex

from rabiesjax.base.notation import math_name, symbols_in_use
from rabiesjax.base.wording import number

# Where pylatexenc's answer would be taken by a command before it, be misprinted in the default font, or stop pdflatex.
_EXCEPTIONS = {
    "[": "{[}",
    "*": "{*}",
    "|": r"\textbar{}",
    "~": r"\ensuremath{\sim}",
    "\N{NON-BREAKING HYPHEN}": r"\mbox{-}",
    "\N{LATIN SMALL LETTER OPEN E}": r"\ensuremath{\varepsilon}",
    **{sign: sign for sign in "\u0149\u0390\u03d2\u219d\u228f\u2290\u266d\u266e\u266f\u27ff"},  # See `stand_ins`.
}
# These are missing from OT1, the font encoding of a document that chooses none.
_ONLY_IN_T1 = re.compile(r"\\(dj|DJ|dh|DH|th|TH|ng|NG|k|guil[a-z]+|quote[a-z]+base)\b")
_SCRIPT_MARKS = {"<super>": "^", "<sub>": "_"}
_FRACTION_SLASH = "\N{FRACTION SLASH}"
_EXPONENT = r"[-+\N{MINUS SIGN}]?[0-9]+(?:[./][0-9]+)?"
# As in km^2, day**-1, year^{-1} and m^(1/2). Without brackets a slash ends the power, as in km^2/100.
_TYPED_POWER = re.compile(
    r"(?<=[\w)])(?:\^|\*\*)"
    rf"(\{{{_EXPONENT}\}}|\({_EXPONENT}\)|[-+\N{{MINUS SIGN}}]?[0-9]+(?:\.[0-9]+)?)"
)
_OPENING_QUOTE = re.compile(r'(?<![^\s(])"(?=\S)')
_MAY_BREAK = r"\hspace{0pt}"


def latex_text(text: object) -> str:
    """Text that LaTeX prints as it is, but with powers such as km^2 raised."""
    words = unicodedata.normalize("NFC", " ".join(str(text).split()))
    words = _OPENING_QUOTE.sub("\N{LEFT DOUBLE QUOTATION MARK}", words)  # LaTeX prints " as a closing one.
    first, *rest = _TYPED_POWER.split(words)
    parts = [_signs(first)]
    for power, following in zip(rest[::2], rest[1::2], strict=True):
        parts += [_script("^", power.strip("{}()")), _signs(following)]
    return "".join(parts)


def _signs(words: str) -> str:
    parts: list[str] = []
    for mark, signs in itertools.groupby(filter(str.isprintable, words), _script_mark):
        if mark is None:
            parts += map(_sign, signs)
        else:  # Raised or lowered together, as in day⁻¹.
            parts.append(_script(mark, "".join(signs)))
    return "".join(parts)


def _script(mark: str, signs: str) -> str:
    plain = unicodedata.normalize("NFKC", signs).replace("\N{MINUS SIGN}", "-")
    return rf"\ensuremath{{{{}}{mark}{{\mathrm{{{plain}}}}}}}"


def _script_mark(sign: str) -> str | None:
    """^ for a superscript and _ for a subscript."""
    form, _, letters = unicodedata.decomposition(sign).partition(" ")
    plain = unicodedata.normalize("NFKC", sign)
    is_one_plain_sign = " " not in letters and (plain.isascii() or plain == "\N{MINUS SIGN}")
    return _SCRIPT_MARKS.get(form) if is_one_plain_sign else None


def _sign(sign: str) -> str:
    """A letter of a script that needs a font of its own, such as Cyrillic or Amharic, stays as it is."""
    if sign in _EXCEPTIONS:
        return _EXCEPTIONS[sign]
    if fraction := re.fullmatch(rf"(\d+){_FRACTION_SLASH}(\d+)", unicodedata.normalize("NFKC", sign)):
        return rf"\ensuremath{{\frac{{{fraction[1]}}}{{{fraction[2]}}}}}"
    if unicodedata.name(sign, "").startswith("CYRILLIC"):
        return sign
    latex: str = unicode_to_latex(sign, unknown_char_warning=False)
    return rf"{{\fontencoding{{T1}}\selectfont{latex}}}" if _ONLY_IN_T1.search(latex) else latex


def stand_ins(text: str) -> Iterator[str]:
    """Definitions for the signs of `text` that a document may lack a package or a font for.

    Where it does, the sign prints as its letter without accents, or else as its number in Unicode.
    """
    for sign in sorted(set(unicodedata.normalize("NFC", text))):
        if sign.isascii() or not sign.isprintable() or _script_mark(sign):
            continue
        letter = unicodedata.normalize("NFD", sign)[0]
        code = f"\\mbox{{[U+{ord(sign):04X}]}}{_MAY_BREAK}"  # A word of these is too wide for a column.
        shown = letter if letter.isascii() and letter.isalpha() else code
        latex = _sign(sign)
        if latex == sign:  # pdflatex looks such a sign up under this name. XeLaTeX and LuaLaTeX print it directly.
            yield rf"\expandafter\providecommand\csname u8:\detokenize{{{sign}}}\endcsname{{{shown}}}"
        for command in re.findall(r"\\(?!ensuremath|fontencoding|selectfont|frac)[a-zA-Z]+", latex):
            yield rf"\providecommand{{{command}}}{{{shown}}}"


def latex_name(name: str) -> str:
    """A state or a parameter, within mathematics."""
    return symbols_in_use().get(name) or math_name(name) or rf"\text{{{latex_text(name)}}}"


def latex_number(value: float | None, digits: int) -> str:
    """Within mathematics."""
    return as_mathematics(number(value, digits))


def as_mathematics(shown: str) -> str:
    """A number that is shown as 1,200 or 3e-7."""
    return re.sub(r"e(-?\d+)", r" \\times 10^{\1}", shown.replace(",", "{,}"))


def fragment(parts: Iterable[str], users_text: str) -> str:
    """Something for a document to input. Its definitions, and the stand-ins for `users_text`, end with it."""
    opening = r"% Needs \usepackage{amsmath}. With \usepackage{graphicx}, what is too wide shrinks to fit."
    return "\n".join([opening, r"\begingroup", *stand_ins(users_text), *filter(None, parts), "\\endgroup\n"])
