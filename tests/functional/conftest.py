"""One real Nova for the whole run; a fresh store and scheduler for each test."""

import pytest
from keystoneauth1 import token_endpoint

from tests.functional.site import HOST_SIZE, NODES, NOW, Site
from tools.harness import PROJECT, Cloud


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


@pytest.fixture
def token(monkeypatch):
    """There is no Keystone here to turn the planner's token into these headers."""
    headers = {"X-Auth-Token": "admin", "X-Auth-User": "admin", "X-Auth-Project-Id": PROJECT}
    headers["X-Roles"] = "admin,member,reader"
    monkeypatch.setattr(token_endpoint.Token, "get_headers", lambda *_, **__: headers)
