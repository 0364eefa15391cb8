"""From what a user names to a problem or a model. A saved fit may stand in for either."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rabiesjax.base.errors import InputError
from rabiesjax.base.safe_files import RESULT_FILE
from rabiesjax.base.trust import gravest_first, refuse_unsound
from rabiesjax.base.wording import listed
from rabiesjax.cases import CaseTable
from rabiesjax.cases.read.reader import CaseSource
from rabiesjax.formats.migrations import correction_notices, warnings_of
from rabiesjax.model.model import Model
from rabiesjax.models import BUNDLED
from rabiesjax.models.loading import load_model
from rabiesjax.problem.places.places import places_from_dict
from rabiesjax.problem.places.recipe_keys import load_places
from rabiesjax.problem.recipes import Recipe
from rabiesjax.problem.saved import check_unedited, problem_from_dict
from rabiesjax.report.result import load_result, with_model_found


def load_recipe(
    recipe: str | Path, data: "CaseSource | CaseTable | None" = None, *, dynamics: str | None = None, **read: Any
) -> Any:
    """Build the fitting problem that a recipe describes.

    Args:
        recipe: The name of a bundled recipe, or the path of a TOML file. The `result.json` of a fit also serves, with
            the counts that it holds.
        data: A file, a DataFrame or a `CaseTable` to replace the recipe's counts.
        dynamics: "deterministic" or "stochastic", to override the recipe's.
        **read: Options for reading the counts, as `read_cases` takes them. They add to the recipe's.

    Returns:
        A `Problem`, or `Places` for a recipe with [places].

    Examples:
        >>> problem = rj.load_recipe("ega")
        >>> problem.count
        14
    """
    if not str(recipe).endswith(".json"):
        loaded = Recipe.find(recipe).with_dynamics(dynamics)
        if "places" in loaded.keys and not isinstance(data, CaseTable):
            return load_places(loaded, data, read)
        return loaded.problem(data, **read)
    if data is not None or read:
        raise InputError("A saved result holds its own counts. For others, use the recipe that made it.")
    saved = with_model_found(load_result(recipe))["problem"]
    if "places" in saved:
        places = places_from_dict(saved)
        return dataclasses.replace(places, template=places.template.with_dynamics(dynamics or saved["dynamics"]))
    problem = problem_from_dict(saved)
    return problem if dynamics in (None, problem.dynamics) else problem.with_dynamics(dynamics)


def open_model(name: str, values: Mapping[str, float], anyway: bool = False) -> Model:
    """A bundled model, a user's own, or that of a saved fit at its estimates; with `values` in place of its own."""
    model = _fitted_model(name, anyway) if names_a_fit(name) else load_model(name)
    return model.with_levels(values)


def names_a_fit(name: str) -> bool:
    return name.endswith(".json") or (name not in BUNDLED and Path(name, RESULT_FILE).is_file())


def _fitted_model(path: str, anyway: bool) -> Model:
    result = load_result(path)
    problem = result.to_problem()
    refuse_unsound(warnings_of(result), anyway)
    check_unedited(result["problem"], problem.model)
    best = result["best"] if result["kind"] == "sample" else result
    caveat = f"These are the best values of the fit '{problem.name}', without their uncertainty."
    if faults := gravest_first(warnings_of(result), "unsound"):
        caveat += f" That fit is unsound. {faults[0]}"
    if undetermined := result.get("not_identified"):
        caveat += f" The data do not determine {listed(undetermined)}."
    for notice in correction_notices(result["problem"], problem.model):
        caveat += f" {notice}"
    if problem.pulse or problem.change:
        caveat += " Its pulses and changes are left out."
    return problem.model_at(best["estimates"]).with_caveat(caveat)
