"""The bundled models."""

from rabiesjax.models.ega import ega

BUNDLED = {model.name: model for model in (ega,)}

__all__ = ["BUNDLED", "ega"]
