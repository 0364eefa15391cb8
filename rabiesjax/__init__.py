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
    "analysis.branches": ["Bifurcation", "Branch", "Continuation", "continuation"],
    "analysis.conditions": ["Condition", "check_conditions"],
    "analysis.equilibria": ["Equilibrium", "equilibria"],
    "analysis.global_sensitivity": ["prcc", "sobol"],
    "analysis.hosts": ["host_numbers"],
    "analysis.local_sensitivity": ["eigenvalue_elasticities", "equilibrium_elasticities", "trajectory_elasticities"],
    "analysis.manifold": ["CentreManifold", "centre_manifold"],
    "analysis.polynomial": ["Polynomial", "characteristic_polynomial"],
    "analysis.reproduction": ["basic_reproduction_number", "next_generation", "reproduction_number"],
    "analysis.sensitivity": ["elasticities"],
    "analysis.series": ["Series", "taylor_series"],
    "analysis.summary": ["Analysis", "analyze"],
    "analysis.sweeps": ["sweep"],
    "analysis.thresholds": ["all_thresholds", "herd_immunity_threshold", "threshold"],
    "cases": ["CaseTable", "read_cases"],
    "core.cache": ["use_cache"],
    "core.cluster": ["spread_over"],
    "core.curves": ["Curve", "Lines", "Seasonal", "Smooth", "Steps"],
    "core.errors": ["ComputationError", "InputError", "RabiesError"],
    "core.events": ["Change", "Pulse"],
    "core.flows": ["Flow", "Parameter"],
    "core.model": ["About", "Model"],
    "core.quantiles": ["simulate_quantiles"],
    "core.simulate": ["simulate"],
    "core.stochastic": ["simulate_stochastic"],
    "core.system": ["Solver", "Status"],
    "core.trajectory": ["Trajectory"],
    "inference.fitting": ["Fit", "Start", "fit"],
    "inference.observe": ["Observe"],
    "inference.posterior": ["Posterior"],
    "inference.priors": ["Free", "Prior"],
    "inference.problem": ["Problem"],
    "inference.profiles": ["Profile", "Profiles", "profile"],
    "inference.recipes": ["load_recipe"],
    "inference.sampling": ["sample"],
    "inference.scoring": ["fisher_scoring"],
    "inference.varying": ["Vary"],
    "models.loading": ["load_model"],
    "planning.control": ["optimal_control"],
    "planning.floquet": ["floquet_multiplier", "least_coverage"],
    "report.result": ["Result", "load_result"],
    "report.workflows": ["backtest", "bifurcate", "compare", "plan", "sensitivity", "summarize"],
}
_HOME = {name: module for module, names in _PUBLIC.items() for name in names}
_MODULES = {"models": "rabiesjax.models", "plots": "rabiesjax.report.plots"}
__all__ = sorted([*_HOME, *_MODULES])


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(_MODULES[name])
    if name not in _HOME:
        raise AttributeError(f"module 'rabiesjax' has no attribute '{name}'")
    globals()[name] = value = getattr(importlib.import_module(f"rabiesjax.{_HOME[name]}"), name)
    return value


def __dir__() -> list[str]:
    return list(__all__)


if TYPE_CHECKING:
    from rabiesjax import models as models
    from rabiesjax.analysis.branches import Bifurcation as Bifurcation
    from rabiesjax.analysis.branches import Branch as Branch
    from rabiesjax.analysis.branches import Continuation as Continuation
    from rabiesjax.analysis.branches import continuation as continuation
    from rabiesjax.analysis.conditions import Condition as Condition
    from rabiesjax.analysis.conditions import check_conditions as check_conditions
    from rabiesjax.analysis.equilibria import Equilibrium as Equilibrium
    from rabiesjax.analysis.equilibria import equilibria as equilibria
    from rabiesjax.analysis.global_sensitivity import prcc as prcc
    from rabiesjax.analysis.global_sensitivity import sobol as sobol
    from rabiesjax.analysis.hosts import host_numbers as host_numbers
    from rabiesjax.analysis.local_sensitivity import eigenvalue_elasticities as eigenvalue_elasticities
    from rabiesjax.analysis.local_sensitivity import equilibrium_elasticities as equilibrium_elasticities
    from rabiesjax.analysis.local_sensitivity import trajectory_elasticities as trajectory_elasticities
    from rabiesjax.analysis.manifold import CentreManifold as CentreManifold
    from rabiesjax.analysis.manifold import centre_manifold as centre_manifold
    from rabiesjax.analysis.polynomial import Polynomial as Polynomial
    from rabiesjax.analysis.polynomial import characteristic_polynomial as characteristic_polynomial
    from rabiesjax.analysis.reproduction import basic_reproduction_number as basic_reproduction_number
    from rabiesjax.analysis.reproduction import next_generation as next_generation
    from rabiesjax.analysis.reproduction import reproduction_number as reproduction_number
    from rabiesjax.analysis.sensitivity import elasticities as elasticities
    from rabiesjax.analysis.series import Series as Series
    from rabiesjax.analysis.series import taylor_series as taylor_series
    from rabiesjax.analysis.summary import Analysis as Analysis
    from rabiesjax.analysis.summary import analyze as analyze
    from rabiesjax.analysis.sweeps import sweep as sweep
    from rabiesjax.analysis.thresholds import all_thresholds as all_thresholds
    from rabiesjax.analysis.thresholds import herd_immunity_threshold as herd_immunity_threshold
    from rabiesjax.analysis.thresholds import threshold as threshold
    from rabiesjax.cases import CaseTable as CaseTable
    from rabiesjax.cases import read_cases as read_cases
    from rabiesjax.core.cache import use_cache as use_cache
    from rabiesjax.core.cluster import spread_over as spread_over
    from rabiesjax.core.curves import Curve as Curve
    from rabiesjax.core.curves import Lines as Lines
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
    from rabiesjax.core.quantiles import simulate_quantiles as simulate_quantiles
    from rabiesjax.core.simulate import simulate as simulate
    from rabiesjax.core.stochastic import simulate_stochastic as simulate_stochastic
    from rabiesjax.core.system import Solver as Solver
    from rabiesjax.core.system import Status as Status
    from rabiesjax.core.trajectory import Trajectory as Trajectory
    from rabiesjax.inference.fitting import Fit as Fit
    from rabiesjax.inference.fitting import Start as Start
    from rabiesjax.inference.fitting import fit as fit
    from rabiesjax.inference.observe import Observe as Observe
    from rabiesjax.inference.posterior import Posterior as Posterior
    from rabiesjax.inference.priors import Free as Free
    from rabiesjax.inference.priors import Prior as Prior
    from rabiesjax.inference.problem import Problem as Problem
    from rabiesjax.inference.profiles import Profile as Profile
    from rabiesjax.inference.profiles import Profiles as Profiles
    from rabiesjax.inference.profiles import profile as profile
    from rabiesjax.inference.recipes import load_recipe as load_recipe
    from rabiesjax.inference.sampling import sample as sample
    from rabiesjax.inference.scoring import fisher_scoring as fisher_scoring
    from rabiesjax.inference.varying import Vary as Vary
    from rabiesjax.models.loading import load_model as load_model
    from rabiesjax.planning.control import optimal_control as optimal_control
    from rabiesjax.planning.floquet import floquet_multiplier as floquet_multiplier
    from rabiesjax.planning.floquet import least_coverage as least_coverage
    from rabiesjax.report import plots as plots
    from rabiesjax.report.result import Result as Result
    from rabiesjax.report.result import load_result as load_result
    from rabiesjax.report.workflows import backtest as backtest
    from rabiesjax.report.workflows import bifurcate as bifurcate
    from rabiesjax.report.workflows import compare as compare
    from rabiesjax.report.workflows import plan as plan
    from rabiesjax.report.workflows import sensitivity as sensitivity
    from rabiesjax.report.workflows import summarize as summarize
