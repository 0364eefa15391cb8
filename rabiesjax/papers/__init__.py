"""The published results, recomputed. Each paper is a module whose `reproduce()` gives a `Reproduction`."""

import importlib
from dataclasses import asdict
from typing import Any

from rabiesjax.base.errors import check_name

PAPERS = ("ega", "addo", "eze", "dejene", "predation")


def paper_content(paper: str) -> dict[str, Any]:
    """The paper's claims beside our values, and its figures as numbers."""
    from rabiesjax.model.description import describe_model  # The command line reads `PAPERS` without JAX.

    check_name(paper, PAPERS, "paper")
    reproduction = importlib.import_module(f"rabiesjax.papers.{paper}").reproduce()
    agreeing = sum(claim.agrees for claim in reproduction.claims)
    models = {"model": reproduction.model, "simpler_model": reproduction.simpler_model}
    return {
        "paper": paper,
        "title": reproduction.model.about.title,
        "citation": reproduction.model.about.citation,
        "caveat": reproduction.model.about.caveat,
        "agreeing": agreeing,
        "differing": len(reproduction.claims) - agreeing,
        "claims": [asdict(claim) for claim in reproduction.claims],
        "notes": reproduction.notes,
        "figures": [asdict(figure) for figure in reproduction.figures],
        **{key: describe_model(model) for key, model in models.items() if model is not None},
    }
