r"""A model's names as mathematics, such as \beta_{d} for beta_d, in the form that LaTeX and Matplotlib share."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar

from rabiesjax.base.errors import InputError, check_name
from rabiesjax.base.tabular import name_in

Math = bool | Mapping[str, str]
"""Whether figures set a model's names as mathematics. A mapping says so too, and gives some names their own LaTeX."""

_SYMBOLS: ContextVar[Mapping[str, str] | None] = ContextVar("symbols", default=None)

_GREEK = frozenset(
    """alpha beta gamma delta epsilon varepsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi
    varphi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega""".split()  # noqa: SIM905
)
_NAME = re.compile(r"(?P<head>[^\W\d_]+)(?P<digits>\d*)(?:_(?P<tail>[A-Za-z0-9_]{1,3})|_)?(?:\[(?P<patch>[\d,]+)\])?")


def _letter(head: str) -> str | None:
    """A Latin or a Greek letter, which may be spelt out."""
    head = unicodedata.normalize("NFKC", head)
    if len(head) == 1 and (greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(head, ""))):
        head = greek[2].replace("LAMDA", "LAMBDA").lower()
        head = head.capitalize() if greek[1] == "CAPITAL" else head
    if head in _GREEK:
        return rf"\{head}"
    return head if len(head) == 1 and head.isascii() else None


def looks_mathematical(name: str) -> bool:
    """Whether it could not be taken for a word in a sentence."""
    parts = _NAME.fullmatch(name)
    return bool(parts and (parts["tail"] or parts["digits"] or len(_letter(parts["head"]) or "") > 1))


def math_name(name: str) -> str | None:
    """None for a name that can only be set as text."""
    if (parts := _NAME.fullmatch(name)) and (_letter(parts["head"]) or parts["head"].isascii()):
        head = _letter(parts["head"]) or rf"\mathrm{{{parts['head']}}}"
        below = ",".join(filter(None, parts.group("digits", "tail", "patch"))).replace("_", ",")
        return f"{head}_{{{below}}}" if below else head
    if re.fullmatch(r"\w+", name, re.ASCII):
        return r"\mathrm{" + name.replace("_", r"\_") + "}"
    return None


@contextmanager
def symbols_for(names: Iterable[str], math: Math) -> Iterator[None]:
    """Figures that are drawn within it set these names as mathematics. A name that is a word stays a word."""
    chosen = math if isinstance(math, Mapping) else {}
    names = list(names)
    for name, symbol in chosen.items():
        check_name(name, names, "name", "`math`")
        if not isinstance(symbol, str):
            raise InputError(f"`math`: give '{name}' its symbol as LaTeX, such as r'\\beta_d', not {symbol!r}.")
    defaults = {name: math_name(name) for name in names if looks_mathematical(name) or len(name_in(name)) == 1}
    symbols = {name: symbol.strip("$") for name, symbol in {**defaults, **chosen}.items() if symbol}
    token = _SYMBOLS.set(symbols if math else None)
    try:
        yield
    finally:
        _SYMBOLS.reset(token)


def symbols_in_use() -> Mapping[str, str]:
    return _SYMBOLS.get() or {}
