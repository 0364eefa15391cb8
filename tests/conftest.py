"""Settings for the whole suite."""

from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def public_data():
    """The folder of public surveillance sets, which is not part of the project."""
    folder = Path(__file__).parents[2] / "shared" / "surveillance"
    if not folder.is_dir():
        pytest.skip("the public surveillance data are not beside the checkout")
    return folder
