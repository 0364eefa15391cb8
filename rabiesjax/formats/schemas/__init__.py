"""The schema of each kind of result: a `TypedDict`, and a function that checks that its parts fit together.

A document is a plain dict, so keys that a schema does not know survive. Within format 1, only add keys, as
`NotRequired`. A page may rely on all that is checked here, and on nothing else.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from rabiesjax.formats.requirements import Mismatch, require, require_type
from rabiesjax.formats.schemas import (
    analyses,
    checks,
    controls,
    fits,
    forecasts,
    groups,
    models,
    papers,
    places,
    plans,
    samples,
    sensitivities,
    setup,
    tables,
)


class Schema(NamedTuple):
    fields: type
    check_parts: Callable[[Any], None] = lambda document: None


SCHEMAS = {
    "data": Schema(tables.DataDocument, tables.check_table),
    "init": Schema(setup.InitDocument),
    "fit": Schema(fits.FitDocument, fits.check_fit),
    "forecast": Schema(forecasts.ForecastDocument, forecasts.check_forecast),
    "sample": Schema(samples.SampleDocument, samples.check_sample),
    "groups": Schema(groups.GroupsDocument, groups.check_groups),
    "backtest": Schema(checks.BacktestDocument, checks.check_backtest),
    "compare": Schema(checks.CompareDocument, checks.check_compare),
    "plan": Schema(plans.PlanDocument, plans.check_plan),
    "models": Schema(models.ModelsDocument, models.check_models),
    "simulate": Schema(models.SimulateDocument, models.check_simulate),
    "analyze": Schema(analyses.AnalyzeDocument, analyses.check_analyze),
    "bifurcate": Schema(analyses.BifurcateDocument, analyses.check_bifurcate),
    "control": Schema(controls.ControlDocument, controls.check_control),
    "sensitivity": Schema(sensitivities.AnySensitivity, sensitivities.check_sensitivity),
    "reproduce": Schema(papers.ReproduceDocument, papers.check_reproduce),
    "doctor": Schema(setup.DoctorDocument),
}
_OF_PLACES = {
    "fit": Schema(places.PlacesDocument, places.check_places),
    "sample": Schema(samples.PlacesSampleDocument, samples.check_places_sample),
}


def is_of_places(document: Mapping[str, Any]) -> bool:
    """Whether it is a fit or a posterior of many places."""
    problem = document.get("problem")
    return document["kind"] in _OF_PLACES and isinstance(problem, Mapping) and "places" in problem


def check_document(document: Mapping[str, Any]) -> None:
    """Raise a `Mismatch` unless the document is what its kind says."""
    schema = (_OF_PLACES if is_of_places(document) else SCHEMAS)[document["kind"]]
    require_type(document, schema.fields)
    schema.check_parts(document)
    if document["kind"] == "plan" and document["fit"] is not None:
        try:
            require(document["fit"].get("kind") in ("fit", "sample"), "kind", "Expected 'fit' or 'sample'")
            check_document(document["fit"])
        except Mismatch as mismatch:
            raise mismatch.within("fit") from None
