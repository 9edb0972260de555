"""The real services keep the contract that the fake cloud keeps."""

import types

import pytest

from tests.fake_cloud.contract import *  # noqa: F403
from tools.lab.hosts import paper_host

pytestmark = pytest.mark.lab(hosts=[paper_host("cpu-1"), paper_host("cpu-2", cell="cell2")])


@pytest.fixture
def cloud(lab):
    def cell_down():
        return lab.services.stopped("mariadb-cell2")

    return types.SimpleNamespace(
        cell_down=cell_down, admin=lab.admin, tenant=lab.tenant, other=lab.other
    )
