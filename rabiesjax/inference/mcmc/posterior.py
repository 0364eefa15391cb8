"""`Posterior`: the draws of `sample` as a user meets them, with their warnings, their table and their export."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from rabiesjax.base.tabular import Tabular, by_column
from rabiesjax.inference.mcmc.arviz_export import to_arviz
from rabiesjax.inference.mcmc.draws import Draws
from rabiesjax.inference.mcmc.posterior_checks import posterior_warnings


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Draws, Tabular):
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

    def to_arviz(self) -> Any:
        """The draws and the sampler's record, for ArviZ's plots and diagnostics.

        Returns:
            An `InferenceData` with ArviZ 0.23, and a `DataTree` with 1.x.

        Raises:
            InputError: If ArviZ is not installed.
        """
        return to_arviz(self.draws, self.sample_stats, self.weights)

    def _table(self) -> tuple[str, Mapping[str, Sequence[object]], int]:
        doubt = "" if self.chains_agree else " The chains disagree, so do not quote this table."
        caption = " ".join([f"Posterior {self.fit.problem.name}.{doubt}", *self.warnings])
        rows = [{"name": name, **marginal._asdict()} for name, marginal in self.summary.items()]
        return caption, by_column(rows), 1

    def __repr__(self) -> str:
        chains, draws = self.trace.lp.shape
        means = ", ".join(f"{name}={marginal.mean:.4g}" for name, marginal in self.summary.items())
        gist = f"means {means}" if self.chains_agree else "the chains disagree, see .warnings"
        return f"<Posterior {self.fit.problem.name}: {chains} chains of {draws}, {self.divergences} divergent; {gist}>"
