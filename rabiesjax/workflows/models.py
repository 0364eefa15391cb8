"""The bundled models, or one model in full."""

from rabiesjax.model.description import describe_model
from rabiesjax.model.model import Model
from rabiesjax.models import BUNDLED
from rabiesjax.report.result import Result, new_result


def models_result(model: Model | None, latex: str | None = None) -> Result:
    if model is None:
        return new_result("models", {"models": [describe_model(bundled) for bundled in BUNDLED.values()]})
    return new_result("models", {"model": describe_model(model), **({"latex": latex} if latex else {})})
