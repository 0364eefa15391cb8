"""How a run ended."""

import enum


class Status(enum.IntEnum):
    """How a run ended.

    Attributes:
        OK: It reached its last time.
        TOO_MANY_STEPS: It used up the steps that it was allowed.
        NOT_FINITE: A value became infinite or undefined.
    """

    OK = 0
    TOO_MANY_STEPS = 1
    NOT_FINITE = 2

    @property
    def reason(self) -> str:
        """The same in words, with the usual cause, to end a sentence."""
        return (
            "it succeeded",
            "it needed too many steps, as when a rate is far too large for the time unit",
            "a value became infinite or undefined, as after a division by zero or runaway growth",
        )[self]
