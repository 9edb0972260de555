"""One real Nova for the whole run; a fresh store and scheduler for each test."""

import pytest

from tests.functional.site import HOST_SIZE, NODES, NOW, Site
from tests.harness import Cloud


@pytest.fixture(scope="session")
def cloud():
    with Cloud() as cloud:
        cloud.set_time(NOW)
        for service, node in NODES.items():
            cloud.add_host(service, HOST_SIZE, node)
        yield cloud


@pytest.fixture
def site(cloud, tmp_path):
    site = Site(cloud, tmp_path)
    yield site
    site.clean_up()
