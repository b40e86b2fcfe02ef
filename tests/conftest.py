import matplotlib
import pytest
from hypothesis import HealthCheck, settings
from support import CODE, trained

import nmem

matplotlib.use("agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def compiled():
    """So that no test, and no process that one starts, waits for the compiler."""
    nmem.AssociativeMemory(CODE, CODE).store(*CODE.random_patterns(2))


@pytest.fixture
def stored():
    """A small memory, with its keys and values."""
    return trained(CODE, 20)
