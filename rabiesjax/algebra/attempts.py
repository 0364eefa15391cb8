"""Trying to derive a formula: the limit on its time, and the notice if none is found."""

import inspect
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

from rabiesjax.base.errors import RabiesError
from rabiesjax.base.notices import Notice


class NoClosedFormError(Exception):
    """Its message says why."""


class OutOfTime(BaseException):
    """Not an `Exception`, which SymPy would catch on the way."""


def _can_stop(frame: FrameType) -> bool:
    """Python ignores an exception in what the garbage collector runs: JAX's callback, or the end of a generator.

    It would also stop looking at the clock, and the work would go on for ever.
    """
    is_generator = frame.f_code.co_flags & inspect.CO_GENERATOR
    return frame.f_globals.get("__name__", "").startswith("sympy") and not is_generator


@contextmanager
def time_limit(seconds: float) -> Iterator[None]:
    """SymPy has no limit of its own. This looks at the clock on each call, which needs no signal and no process."""
    end, earlier = time.monotonic() + seconds, sys.getprofile()

    def look(frame: FrameType, event: str, _: object) -> None:
        if event == "call" and time.monotonic() > end and _can_stop(frame):
            raise OutOfTime

    sys.setprofile(look)
    try:
        yield
    finally:
        sys.setprofile(earlier)


def attempt(derive: Callable[[], None], part: str, what: str, seconds: float) -> Notice | None:
    """Why that part was not found, if it was not."""
    try:
        derive()
    except NoClosedFormError as reason:
        return Notice("no_closed_form", f"No closed form was found for {what}: {reason}.", part=part)
    except OutOfTime:
        text = f"The algebra for {what} passed its limit of {seconds:g} seconds. More time may find it."
        return Notice("algebra_timed_out", text, part=part)
    except RabiesError as error:
        return Notice("not_computed", f"There is no formula for {what}. {error}", part=part)
    return None
