"""The years of life that a death costs."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rabiesjax.planning.life_years import life_years_lost


def test_the_published_figures():
    """RabiesEcon has 26.3 at 3%. Undiscounted, the ages at death in the model for Gavi give 42 to 50."""
    assert life_years_lost(0.03) == 26.3
    assert 42 < life_years_lost(0) < 50


@given(st.floats(0, 0.5))
def test_it_is_the_sum_of_the_discounted_years(discount):
    assert life_years_lost(discount) == pytest.approx(np.sum((1 + discount) ** -np.arange(49.0)), abs=0.2)
