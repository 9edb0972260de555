"""The fake cloud keeps the contract that the lab's real services keep."""

import contextlib
import types

import pytest

from tests.fake_cloud import FakeCloud
from tests.fake_cloud.contract import *  # noqa: F403
from tools.lab.client import Client


@pytest.fixture
def cloud():
    fake = FakeCloud()
    for name, cell in (("cpu-1", "cell1"), ("cpu-2", "cell2")):
        fake.nova.add_host(name, cell=cell, VCPU=16, MEMORY_MB=32768, DISK_GB=160)

    @contextlib.contextmanager
    def cell_down():
        fake.nova.down_cells.add("cell2")
        yield

    with fake.transport:
        clients = {name: Client(name) for name in ("admin", "tenant", "other")}
        yield types.SimpleNamespace(cell_down=cell_down, **clients)
