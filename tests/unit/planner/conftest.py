import pytest

from tests.unit.planner.site import Site


@pytest.fixture
def site(tmp_path, monkeypatch, capsys):
    site = Site(tmp_path, monkeypatch, capsys)
    yield site
    site.close()
