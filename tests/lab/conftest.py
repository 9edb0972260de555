"""Tests against real services. Run them with ``tools/lab.sh test``.

Each test that takes ``lab`` starts in an empty, healthy cloud. ``@pytest.mark.lab(...)`` passes
arguments to ``Lab.reset``; a mark on the test adds to one on its module.
"""

import pytest

from tools.lab import lifecycle

LONG = (
    *("blazar_devices", "blazar_replay", "controllers", "live_hosts", "live_leases", "secrets"),
    *("blazar_admission", "client"),
)
"""CI has no time for these. Most restart many services, and other tests cover the last two."""


def pytest_configure(config):
    config.addinivalue_line("markers", "lab(**set_up): the arguments of Lab.reset")
    config.addinivalue_line("markers", "long: left out of .ci/run")


def pytest_collection_modifyitems(items):
    for item in items:
        if item.path.stem.removeprefix("test_") in LONG:
            item.add_marker("long")


@pytest.fixture(scope="session")
def running_lab():
    """The lab as the last test left it, for fixtures that share one set-up among tests."""
    with lifecycle.running() as lab:
        yield lab


@pytest.fixture
def lab(running_lab, request):
    set_up = {}
    for mark in reversed(list(request.node.iter_markers("lab"))):
        set_up |= mark.kwargs
    running_lab.reset(**set_up)
    return running_lab
