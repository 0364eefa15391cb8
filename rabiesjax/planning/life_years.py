"""The years of life that a death from rabies costs, at a plan's own rate of discount."""

import math

# CDC's RabiesEcon counts 26.3 years for each death, at a discount of 3%.
_PUBLISHED_YEARS, _PUBLISHED_DISCOUNT = 26.3, 0.03


def _years_worth(present_value: float, discount: float) -> float:
    """The length of life that has this present value. It is the inverse of the annuity in `life_years_lost`."""
    yearly = 1 / (1 + discount)
    return math.log(1 - present_value * (1 - yearly)) / math.log(yearly)


UNDISCOUNTED_YEARS = _years_worth(_PUBLISHED_YEARS, _PUBLISHED_DISCOUNT)
"""About 49. The ages at death in the WHO Rabies Modelling Consortium's model give 48, and 42 to 50 by country."""


def life_years_lost(discount: float) -> float:
    """Their present value at the date of death, as an annuity whose years each count from their start."""
    yearly = 1 / (1 + discount)
    if yearly == 1:
        return round(UNDISCOUNTED_YEARS, 1)
    return round((1 - yearly**UNDISCOUNTED_YEARS) / (1 - yearly), 1)
