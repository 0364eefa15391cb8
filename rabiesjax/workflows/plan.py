"""Opening a plan and what it stands on, and working it out."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple

from rabiesjax.base.errors import InputError
from rabiesjax.base.paths import shortened
from rabiesjax.base.settings import as_text, find_toml, home_expanded, located, read_toml
from rabiesjax.base.stages import Stage, quietly
from rabiesjax.base.trust import refuse_unsound
from rabiesjax.formats.documents import checked_document
from rabiesjax.formats.migrations import warnings_of
from rabiesjax.inference.mcmc.posterior import Posterior
from rabiesjax.inference.optimize.multistart import Fit
from rabiesjax.inference.places.posterior import PlacesPosterior
from rabiesjax.inference.profile.profiles import Profiles
from rabiesjax.model.model import Model
from rabiesjax.models.loading import absolute_reference, load_named_model
from rabiesjax.planning.plans import SOURCES, Plan, plan_content
from rabiesjax.problem.places.places import Places
from rabiesjax.problem.saved import found_again
from rabiesjax.report.result import Result, load_result, new_result, read_from, with_model_found
from rabiesjax.workflows.fit import fit_result
from rabiesjax.workflows.inputs import load_recipe
from rabiesjax.workflows.many_places import fit_places
from rabiesjax.workflows.summary import summarize


class _PlanFile(NamedTuple):
    name: str
    path: Path
    keys: Mapping[str, object]
    earlier_fit: Result | None = None
    """The fit that the plan stood on, if the file is the saved result of a plan."""


def plan(
    plan: str | Path | Mapping[str, object],
    fit: Fit | Profiles | Posterior | PlacesPosterior | Mapping[str, object] | str | Path | None = None,
    *,
    model: Model | None = None,
    draws: int | None = None,
    seed: int = 0,
    anyway: bool = False,
    stage: Stage = quietly,
    keep: Callable[[Result], None] = lambda _: None,
) -> Result:
    """Work out a plan: what each scenario prevents and costs, against doing nothing new.

    Args:
        plan: A bundled name, a TOML file, a dict of the same keys, or the saved result of a plan.
        fit: A `Fit`, a `Posterior`, or a result or its path. It replaces what the plan names.
        model: It replaces what the plan names. With `fit`, it stands in for a model that was built in a script.
        draws: How many runs each scenario has, in place of the plan's own number.
        seed: The seed of all random numbers.
        anyway: Whether to plan on a fit that is unsound.
        stage: It is called with the description of each step.
        keep: It is called with what is finished before a long step: the fit of a recipe, and the plan without its
            runs for [elimination].

    Returns:
        A result with `.scenarios` by name, the baseline first, and any `.schedule` or `.allocation`.

    Examples:
        >>> import rabiesjax as rj
        >>> campaign = {"name": "70%", "campaign": {"coverage": 0.7}}
        >>> keys = {"years": 5, "least_coverage": False, "scenario": [campaign]}
        >>> result = rj.plan(keys, model=rj.models.canine)
        >>> result.scenarios["70%"]["averted"]["human_deaths"]["mean"] > 0
        True
    """
    file = _opened(plan)
    if isinstance(fit, Fit | Profiles | Posterior | PlacesPosterior):
        model = model or (fit if isinstance(fit, Fit) else fit.fit).problem.model
    given = file.earlier_fit if fit is None and model is None else _given(fit)
    fitted = None if given is None else with_model_found(given)
    reference = None
    with located(file.path):
        checked = Plan.from_keys(file.keys, file.name, draws, seed)
        if fitted is None and model is None:
            source = _named_source(checked, file.path.parent, stage)
            if isinstance(source, Result):
                fitted = with_model_found(source)
                if "recipe" in checked.sources:
                    keep(source)
            else:
                reference, model = source, load_named_model(source, "the plan")
        refuse_unsound(warnings_of(fitted) if fitted else (), anyway)
        named = {key: shortened(str(checked.keys[key])) for key in checked.sources}
        sources = {"fit": fitted, "model_reference": reference, "plan": {**checked.keys, **named}}
        content = plan_content(checked, fitted, model, stage, lambda so_far: keep(new_result("plan", so_far | sources)))
    return new_result("plan", content | sources)


def _given(fit: object) -> Result | None:
    if fit is None or isinstance(fit, Result):
        return fit
    if isinstance(fit, str | Path):
        return load_result(fit)
    return Result(checked_document(dict(fit), "`fit`")) if isinstance(fit, Mapping) else summarize(fit)


def _opened(plan: str | Path | Mapping[str, object]) -> _PlanFile:
    if isinstance(plan, Mapping):
        return _PlanFile("plan", Path("plan"), plan)
    if not str(plan).endswith(".json"):
        path = find_toml(plan, "plan", "fits/plans")
        return _PlanFile(path.stem, path, read_toml(path))
    saved = load_result(plan)
    if saved["kind"] != "plan":
        raise InputError(f"{plan} is no plan, but a result of `{saved['kind']}`. Name a plan, and give this as --fit.")
    if saved["fit"] is not None:
        earlier = read_from(plan, saved["fit"])
        return _PlanFile(saved["name"], Path(plan), saved["plan"], earlier)
    keys = {key: value for key, value in saved["plan"].items() if key not in SOURCES}
    if saved["model_reference"]:
        keys["model"] = found_again(saved["model_reference"], plan)
    return _PlanFile(saved["name"], Path(plan), keys)


def _named_source(plan: Plan, folder: Path, stage: Stage) -> Result | str:
    """The fit that the plan names, or else the reference of its model."""
    if len(plan.sources) != 1:
        raise InputError("Give one of `fit` (a saved result), `recipe` or `model`; or pass a result with --fit.")
    (key,) = plan.sources
    reference = as_text(plan.keys[key], key)
    if key == "model":
        return absolute_reference(reference, folder)
    beside = folder / home_expanded(reference.replace("\\", "/"))
    if key == "fit":
        return load_result(beside)
    problem = load_recipe(beside if beside.suffix or beside.is_file() else reference)
    if isinstance(problem, Places):
        return fit_places(problem, seed=plan.seed, stage=stage)
    return fit_result(problem, seed=plan.seed, stage=stage)
