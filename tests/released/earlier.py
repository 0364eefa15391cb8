"""The bundled models as they were released, for the tests that compare numbers with a release."""

SHORT_INCUBATION = {"dormant_share": 0}


def as_released(problem):
    if problem.model.name not in ("canine", "canine_wild"):
        return problem
    return problem.replace(model=problem.model.replace(**SHORT_INCUBATION), free=problem.free)
