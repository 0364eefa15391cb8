"""A model's algebra, as SymPy expressions or as LaTeX."""

from typing import TYPE_CHECKING

from rabiesjax.analysis.arguments import checked_time
from rabiesjax.base.errors import InputError
from rabiesjax.base.extras import require_extra
from rabiesjax.base.limits import ALGEBRA_SECONDS
from rabiesjax.base.notation import Math, symbols_for
from rabiesjax.base.settings import as_float
from rabiesjax.base.stages import Stage, quietly
from rabiesjax.model.model import Model
from rabiesjax.report.labels import model_names
from rabiesjax.report.render.latex import latex_tables
from rabiesjax.report.result import Result

if TYPE_CHECKING:
    from rabiesjax.algebra.work import Algebra


def symbolic(model: Model, *, seconds: float = ALGEBRA_SECONDS, stage: Stage = quietly) -> "Algebra":
    """A model's algebra in SymPy, with each result checked against its numerical value.

    Args:
        model: One model, not a batch.
        seconds: The time allowed for the algebra of each part.
        stage: Called with the description of each stage as it begins. It may return a `progress(done, total)`.

    Returns:
        Its `equations`, `disease_free` state, `F`, `V`, `reproduction_number`, `elasticities`, `jacobian` and `endemic`
            state. One that has no closed form, or that takes too long, is None, and `notes` says why.
    """
    checked_time(model, 0.0, "symbolic")
    require_extra("sympy", "algebra", "Algebra")
    from rabiesjax.algebra.derivations import derived

    return derived(model, as_float(seconds, "seconds", positive=True), stage)


def to_latex(
    model: Model | Result, *, math: Math = False, seconds: float = ALGEBRA_SECONDS, stage: Stage = quietly
) -> str:
    """What `symbolic` finds, and the table of parameters, in LaTeX. Of a result, its main table.

    Args:
        model: One model, not a batch; or a result of `fit`, `sample` or `control`. One of `control(..., latex=True)`
            also gives its optimality system.
        math: The LaTeX of any names that need their own, as in `{"births": "B"}`.
        seconds: The time allowed for the algebra of each part.
        stage: Called with the description of each stage as it begins. It may return a `progress(done, total)`.

    Returns:
        A fragment for a document that uses amsmath.
    """
    if isinstance(model, Result):
        return _of_result(model, math)
    algebra = symbolic(model, seconds=seconds, stage=stage)
    from rabiesjax.algebra.latex import latex_fragment

    with symbols_for([*model.initial, *model.parameters], math):
        return latex_fragment(algebra)


def _of_result(result: Result, math: Math) -> str:
    with symbols_for(model_names(result), math):
        tables = latex_tables(result.page())
    if not tables:
        raise InputError(
            f"A result of the kind '{result['kind']}' has no table in LaTeX. Give a model, or a result of `fit`, "
            "`sample` or `control`."
        )
    return "".join([result.get("latex", ""), *tables.values()])
