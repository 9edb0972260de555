import pytest

from cdbp_nova.solvers import Limits, warm_up


@pytest.fixture(scope="session")
def compiled():
    """For tests of cases that the interpreter would take long over."""
    assert warm_up(Limits(time_limit=600))
