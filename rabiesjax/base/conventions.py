"""Two conventions that the whole package shares: the level of every interval, and when two times are the same."""

from statistics import NormalDist

LEVEL = 0.95
"""The probability that an interval or a band is meant to hold."""
TAIL = round((1 - LEVEL) / 2, 12)
"""The probability beyond each of its ends. Rounding makes it exactly 0.025."""
TAILS = (TAIL, 1 - TAIL)
"""The quantiles at which a central interval ends."""
BAND = (TAIL, 0.5, 1 - TAIL)
"""The same, with the median between them."""
NORMAL_REACH = NormalDist().inv_cdf(1 - TAIL)
"""How many standard deviations a normal interval reaches on each side: 1.96."""

TIME_TOLERANCE = 1e-9
"""Two times that differ by less than this share of their scale, such as a year or the length of a run, are the same.

A date that is reached by adding twelfths of a year misses the same date, read from a file, by about 1e-13 of a year.
The tolerance is far above that rounding, and far below a second, which is 3e-8 of a year.
"""
