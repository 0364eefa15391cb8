"""Holding a number of rabid dogs against what field studies have seen anywhere."""

from collections.abc import Iterator

from rabiesjax.base.notices import Notice

UNUSUAL_SHARE, _UNSEEN_SHARE = 0.05, 0.15
"""Of dogs that become rabid in a year. About 1% do without vaccination. No more than 0.15% were ever found infected at
once in Serengeti (Mancy et al. 2022); were all those rabid, for three days each, that would be about 15% a year."""


def beyond_the_field(share: float, source: str, remedy: str, **details: object) -> Iterator[Notice]:
    """`source` opens the sentence, and says who has that `share` of the dogs become rabid each year."""
    if share > UNUSUAL_SHARE:
        text = (
            f"{source}, {share:.0%} of all dogs become rabid each year, on average. Field studies find about 1% "
            f"without vaccination. {remedy}"
        )
        is_unseen = share > _UNSEEN_SHARE
        yield Notice("far_beyond_the_field" if is_unseen else "beyond_the_field", text, share=share, **details)
