"""`Posterior`: the draws of `sample` as a user meets them, with their warnings, their table and their export."""

import functools
from dataclasses import dataclass
from typing import Any

from rabiesjax.inference.mcmc.arviz_export import Likelihood, to_arviz
from rabiesjax.inference.mcmc.draws import Draws
from rabiesjax.inference.mcmc.posterior_checks import posterior_warnings
from rabiesjax.problem.places.places import Places


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Draws):
    """The result of `sample`. Unless `chains_agree`, read `groups` and `warnings` rather than `summary`.

    Attributes:
        draws: By name, each free parameter and reproduction number, with the shape (chains, draws).
        summary: By name, each one's `mean`, `sd`, `median`, 95% interval from `low` to `high`, `r_hat`, and effective
            sample sizes `ess` and `ess_tail`.
        chains_agree: Whether the chains sample one region and have mixed, so that `summary` can be quoted.
        groups: The chains by the region that they settled in, heaviest first. Each group has its `chains`, and a rough
            `share` of the probability.
        weights: Each chain's part of the probability. They are equal unless there are several groups.
        divergences: How many draws came from a trajectory that broke down.
        sample_stats: The sampler's record of each draw, under ArviZ's names.
        trace: The same record, with each chain's positions on the sampler's own scale.
        fit: The fit from whose optima the chains began.
        origins: For each chain, the index in `fit.starts` of that optimum.
        dismissed: The optima that proved to hold almost no probability, by the same indices.
        seed: As given to `sample`.
        warmup: As given to `sample`.
        acceptance: As given to `sample`.
    """

    @functools.cached_property
    def warnings(self) -> tuple[str, ...]:
        """Sentences on what the chains may have missed, and on what comes from priors or bounds. Each has a `code`."""
        return tuple(posterior_warnings(self))

    def to_arviz(self, thin: int = 1) -> Any:
        """The draws, the sampler's record, the counts, each count's log-likelihood and predictive draws, for ArviZ.

        Args:
            thin: One draw in so many is kept.

        Returns:
            An `InferenceData` with ArviZ 0.23, and a `DataTree` with 1.x.

        Raises:
            InputError: If ArviZ is not installed.
        """
        likelihood = Likelihood(Places.of(self.problem), [self.fit.objective.engine], self.seed)
        return to_arviz(self.draws, self.sample_stats, self.weights, likelihood, thin)
