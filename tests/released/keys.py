"""The keys that recipes and plans take, and those that each kind of result may have."""

import dataclasses
import typing

from rabiesjax.cases import ReadOptions
from rabiesjax.dynamics.ode.system import Solver
from rabiesjax.formats.schemas import SCHEMAS
from rabiesjax.formats.schemas.places import PlacesDocument
from rabiesjax.planning import plans, scenarios, setting, stopping_rules
from rabiesjax.planning.allocation import Supply
from rabiesjax.planning.elimination import Elimination
from rabiesjax.planning.schedule import Goal
from rabiesjax.problem import recipes
from rabiesjax.problem.dated import DatedChange, DatedPulse
from rabiesjax.problem.observe import Observe
from rabiesjax.problem.places.recipe_keys import _PlaceKeys
from rabiesjax.problem.priors import Free
from rabiesjax.problem.time_variation import Vary

TABLES = {
    "[read]": ReadOptions,
    "[observe]": Observe,
    "[vary]": Vary,
    "[free]": Free,
    "[solver]": Solver,
    "[places]": _PlaceKeys,
    "pulse": DatedPulse,
    "change": DatedChange,
    "campaign": scenarios._Campaign,
    "yearly_cost": scenarios._DatedCost,
    "rule": stopping_rules._WrittenRule,
    "[costs]": setting.Costs,
    "[optimise]": Goal,
    "[elimination]": Elimination,
    "[allocate]": Supply,
}


def schema_keys(schema):
    """At any depth, as paths such as `scenarios.budget.doses`. Lists, and names that a user chooses, add no step."""
    if not typing.is_typeddict(schema):
        return {path for part in typing.get_args(schema) for path in schema_keys(part)}
    paths = set()
    for key, kind in typing.get_type_hints(schema).items():
        paths.add(key)
        if key != "fit":  # A plan's fit is a result of its own.
            paths |= {f"{key}.{path}" for path in schema_keys(kind)}
    return paths


def describe_keys():
    found = {"recipe": recipes._KEYS, "plan": (*plans.SOURCES, *plans._SETTINGS, *plans._TABLES)}
    found |= {table: [field.name for field in dataclasses.fields(cls)] for table, cls in TABLES.items()}
    found |= {f"result of {kind}": schema_keys(schema.fields) for kind, schema in SCHEMAS.items()}
    found["result of a fit of places"] = schema_keys(PlacesDocument)
    return {where: sorted(keys) for where, keys in found.items()}
