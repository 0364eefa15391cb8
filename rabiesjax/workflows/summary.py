"""`summarize`: the `Result` of work that was done step by step in Python."""

from rabiesjax.base.errors import InputError
from rabiesjax.report.result import Result


def summarize(work: object) -> Result:
    """All that a piece of work means, with its warnings, as the command for it would give.

    Args:
        work: A `Fit`, its `Profiles`, a `Posterior` or `PlacesPosterior`, or a `Model`, which is analysed. A `Result`
            is passed through.

    Returns:
        A result that can be printed, saved, forecast from and planned on.
    """
    if isinstance(work, Result):
        return work
    # Imported only now, so that a saved result is plotted without JAX.
    from rabiesjax.inference.mcmc.posterior import Posterior
    from rabiesjax.inference.optimize.multistart import Fit
    from rabiesjax.inference.places.posterior import PlacesPosterior
    from rabiesjax.inference.profile.profiles import Profiles
    from rabiesjax.model.model import Model
    from rabiesjax.workflows.analyze import analysis_result
    from rabiesjax.workflows.fit import fit_result
    from rabiesjax.workflows.sample import posterior_result

    if isinstance(work, Model):
        return analysis_result(work)
    if isinstance(work, Posterior | PlacesPosterior):
        return posterior_result(work)
    if isinstance(work, Fit | Profiles):
        return fit_result(work)
    raise InputError(f"Give a Fit, its Profiles, a Posterior, a Model or a result, not a {type(work).__name__}.")
