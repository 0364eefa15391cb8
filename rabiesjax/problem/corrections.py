"""Corrections to the bundled models, and what they mean for a fit that was saved before them.

Whatever is computed from such a fit uses the corrected model. Only the checks that a fit is unedited need the old one.
"""

from collections.abc import Mapping
from typing import Any

from rabiesjax.base.notices import Notice
from rabiesjax.model.model import Model

_WITHOUT_LONG_INCUBATION = {"dormant_share": 0.0}
"""With these values `canine` and `canine_wild` are the models of version 0.1.0."""


def undoing_values(saved: Mapping[str, Any], model: Model) -> dict[str, float]:
    """The values that turn `model` back into what the saved problem was fitted with. For most there are none."""
    added_since = set(model.parameters) - set(saved["parameters"])
    return {name: value for name, value in _WITHOUT_LONG_INCUBATION.items() if name in added_since}


def correction_notices(saved: Mapping[str, Any], model: Model) -> tuple[Notice, ...]:
    """For what is computed from the estimates of a saved problem."""
    if not undoing_values(saved, model):
        return ()
    text = (
        "This fit was made before the model had the long tail of incubation. That tail is used here, with the "
        "estimates as they were saved. Fit again to bring them up to date."
    )
    return (Notice("fitted_with_short_incubation", text),)
