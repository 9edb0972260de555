import pytest

from cdbp_nova.store import Store


@pytest.fixture
def store(tmp_path):
    store = Store(f"sqlite:///{tmp_path}/store.sqlite")
    store.database.upgrade()
    return store
