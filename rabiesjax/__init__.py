"""Fit rabies models to reported cases. This file lists the whole public interface.

Names are imported on first use, so that `rabiesjax --help` does not wait for JAX.
"""

import importlib
import sys
from typing import TYPE_CHECKING, Any

from rabiesjax.core.version import __version__ as __version__

# `fit` is both a package, for `python -m`, and a function. Python binds a subpackage to its parent only on its first
# import, so importing it here and dropping the binding leaves the name to the function.
importlib.import_module("rabiesjax.fit")
del globals()["fit"]

if "jax" in sys.modules:  # Nothing to wait for, and arrays made from here on should be float64.
    importlib.import_module("rabiesjax.core.runtime")

_PUBLIC = {
    "cases": ["CaseTable", "read_cases"],
    "core.curves": ["Curve", "Seasonal", "Smooth", "Steps"],
    "core.errors": ["ComputationError", "InputError", "RabiesError"],
    "core.events": ["Change", "Pulse"],
    "core.flows": ["Flow", "Parameter"],
    "core.model": ["About", "Model"],
    "core.simulate": ["simulate"],
    "core.system": ["Solver", "Status"],
    "core.trajectory": ["Trajectory"],
    "inference.fitting": ["Fit", "fit"],
    "inference.problem": ["Problem"],
    "inference.recipes": ["load_recipe"],
    "models.loading": ["load_model"],
}
_HOME = {name: module for module, names in _PUBLIC.items() for name in names}
__all__ = sorted([*_HOME, "models"])


def __getattr__(name: str) -> Any:
    if name == "models":
        return importlib.import_module("rabiesjax.models")
    if name not in _HOME:
        raise AttributeError(f"module 'rabiesjax' has no attribute '{name}'")
    globals()[name] = value = getattr(importlib.import_module(f"rabiesjax.{_HOME[name]}"), name)
    return value


def __dir__() -> list[str]:
    return list(__all__)


if TYPE_CHECKING:
    from rabiesjax import models as models
    from rabiesjax.cases import CaseTable as CaseTable
    from rabiesjax.cases import read_cases as read_cases
    from rabiesjax.core.curves import Curve as Curve
    from rabiesjax.core.curves import Seasonal as Seasonal
    from rabiesjax.core.curves import Smooth as Smooth
    from rabiesjax.core.curves import Steps as Steps
    from rabiesjax.core.errors import ComputationError as ComputationError
    from rabiesjax.core.errors import InputError as InputError
    from rabiesjax.core.errors import RabiesError as RabiesError
    from rabiesjax.core.events import Change as Change
    from rabiesjax.core.events import Pulse as Pulse
    from rabiesjax.core.flows import Flow as Flow
    from rabiesjax.core.flows import Parameter as Parameter
    from rabiesjax.core.model import About as About
    from rabiesjax.core.model import Model as Model
    from rabiesjax.core.simulate import simulate as simulate
    from rabiesjax.core.system import Solver as Solver
    from rabiesjax.core.system import Status as Status
    from rabiesjax.core.trajectory import Trajectory as Trajectory
    from rabiesjax.models.loading import load_model as load_model
