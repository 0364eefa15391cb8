"""`Restatement`: one of a model's parameters, in terms that the field can judge."""

from collections.abc import Callable
from dataclasses import dataclass

from rabiesjax.model.flows import Parameter
from rabiesjax.model.values import Values
from rabiesjax.runtime.arrays import Numbers


@dataclass(frozen=True)
class Restatement:
    """A problem that sets or fits the first of the `numbers` gets the `parameter` from the `formula`.

    A prior on a number that people know, such as the yearly share of dogs that become rabid, is then a joint prior on
    the model's own. The formula is worked out once, at the start, so later changes and drifts do not pass through it.

    Attributes:
        parameter: The model's own, which is replaced.
        numbers: By name, those that stand in for it.
        formula: It gets those and the model's parameters.
    """

    parameter: str
    numbers: tuple[tuple[str, Parameter], ...]
    formula: Callable[[Values], Numbers]

    @property
    def name(self) -> str:
        """The number whose presence puts it to use."""
        return self.numbers[0][0]
