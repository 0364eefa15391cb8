"""What is done about a stochastic fit that fails the particle check.

The fit is corrected by importance sampling. If that cannot be done and only a few ends of its intervals are at fault,
those are shown as open. Otherwise it stays as it is, with the verdict "disagree".
"""

from typing import NamedTuple

from rabiesjax.base.stages import Stage, quietly
from rabiesjax.inference.particles.check import ParticleCheck, with_ends_opened
from rabiesjax.inference.particles.importance_sampling import corrected
from rabiesjax.inference.profile.profiles import Profiles
from rabiesjax.runtime.arrays import ByName


class Remedied(NamedTuple):
    """A fit once its check has been acted on."""

    profiles: Profiles
    check: ParticleCheck
    """With the final verdict."""
    draws: ByName | None = None
    """After a correction, those that replace the moment filter's."""


def remedied(profiles: Profiles, check: ParticleCheck, stage: Stage = quietly) -> Remedied:
    """Apply the best remedy that is possible. A fit with which the particles do not disagree needs none."""
    if check["verdict"] != "disagree":
        return Remedied(profiles, check)
    if (correction := corrected(profiles, check, stage)) is not None:
        return Remedied(correction.profiles, correction.check, correction.draws)
    if (opened := with_ends_opened(profiles, check)) is not None:
        return Remedied(*opened)
    return Remedied(profiles, check)
