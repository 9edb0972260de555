import hypothesis
import pytest

pytest.register_assert_rewrite("tests.fake_cloud.contract")

# Seeded, so that a failure repeats; no deadline, since tests never time anything.
hypothesis.settings.register_profile(
    "cdbp",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[hypothesis.HealthCheck.too_slow],
)
hypothesis.settings.load_profile("cdbp")


def pytest_make_parametrize_id(val, argname):
    """Packed bytes hold the time, and parallel workers must agree on the tests' names."""
    return argname if isinstance(val, bytes) else None
