"""A model's algebra, as SymPy expressions or as LaTeX."""

from typing import TYPE_CHECKING

from rabiesjax.analysis.arguments import checked_time
from rabiesjax.analysis.overview import frozen_notice, varies
from rabiesjax.base.extras import require_extra
from rabiesjax.base.limits import ALGEBRA_SECONDS
from rabiesjax.base.notation import Math, symbols_for
from rabiesjax.base.settings import as_float
from rabiesjax.base.stages import Stage, quietly
from rabiesjax.model.model import Model

if TYPE_CHECKING:
    from rabiesjax.algebra.derivations import Algebra


def symbolic(model: Model, *, seconds: float = ALGEBRA_SECONDS, stage: Stage = quietly) -> "Algebra":
    """A model's algebra in SymPy, with each result checked against its numerical value.

    Args:
        model: One model, not a batch.
        seconds: The time allowed for the algebra of each part.
        stage: Called with the description of each stage as it begins. It may return a `progress(done, total)`.

    Returns:
        Its `equations`, `disease_free` state, `F`, `V`, `reproduction_number`, `elasticities` and `endemic` state. One
            that has no closed form, or that takes too long, is None, and `notes` says why.
    """
    checked_time(model, 0.0, "symbolic")
    require_extra("sympy", "algebra", "Algebra")
    from rabiesjax.algebra.derivations import derived

    algebra = derived(model.at(0.0), as_float(seconds, "seconds", positive=True), stage)
    if varies(model):
        algebra.notes.append(
            frozen_notice(model, 0.0, ": a parameter that varies is one symbol, and was checked there.")
        )
    return algebra


def to_latex(model: Model, *, math: Math = False, seconds: float = ALGEBRA_SECONDS, stage: Stage = quietly) -> str:
    """What `symbolic` finds, and the table of parameters, in LaTeX.

    Args:
        model: One model, not a batch.
        math: The LaTeX of any names that need their own, as in `{"births": "B"}`.
        seconds: The time allowed for the algebra of each part.
        stage: Called with the description of each stage as it begins. It may return a `progress(done, total)`.

    Returns:
        A fragment for a document that uses amsmath.
    """
    algebra = symbolic(model, seconds=seconds, stage=stage)
    from rabiesjax.algebra.latex import latex_fragment

    with symbols_for([*model.initial, *model.parameters], math):
        return latex_fragment(algebra)
