import concurrent.futures
import functools
import multiprocessing
import types

import pytest

from cdbp_nova.model import UnavailableError
from cdbp_nova.scheduler.mirror import Mirror
from cdbp_nova.store import Store
from cdbp_nova.store.claims import Edit
from tests.unit.store.samples import claim, publication, publish


def take_a_slot(uuid, rooms):
    free = sorted(rooms.free_slots(rooms.promises.reservation("r")))
    return types.SimpleNamespace(edit=Edit([claim(uuid, h, reservation_id="r") for h in free[:1]]))


def take_slots(url, name):
    mirror = Mirror(Store(url))
    decisions = (functools.partial(take_a_slot, f"{name}{n}") for n in range(20))
    return sum(len(mirror.commit(decide).edit.held) for decide in decisions)


@pytest.fixture
def url(tmp_path):
    url = f"sqlite:///{tmp_path}/store.sqlite"
    publish(Store(url), publication(r="a" * 20 + "b" * 10))
    return url


def test_forked_workers_take_each_slot_once(url):
    fork = multiprocessing.get_context("fork")
    with concurrent.futures.ProcessPoolExecutor(3, mp_context=fork) as pool:
        assert sum(pool.map(take_slots, [url] * 3, "xyz")) == 30
    hosts = [held.node.name for held in Store(url).claims.read().claims]
    assert (hosts.count("a"), hosts.count("b")) == (20, 10)


def test_claims_from_an_outage_count_at_once_and_are_stored_afterwards(url):
    store = Store(url)
    publish(store, publication(r="ab"))
    mirror = Mirror(store)
    mirror.refresh()
    mirror.commit_later(functools.partial(take_a_slot, "during"))
    assert store.claims.read().claims == ()
    mirror.commit(functools.partial(take_a_slot, "after"))
    assert [held.key for held in store.claims.read().claims] == [("during", "a"), ("after", "b")]
    assert not mirror.has_unsaved


def test_a_store_that_is_made_anew_replaces_the_copy(url, tmp_path):
    mirror = Mirror(Store(url))
    mirror.commit(functools.partial(take_a_slot, "old"))
    (tmp_path / "store.sqlite").unlink()
    with pytest.raises(UnavailableError):
        mirror.refresh()
    for _ in range(5):
        publish(Store(url), publication(s="b"))
    mirror.refresh()
    with mirror.rooms() as rooms:
        assert (rooms.promises.reservation("r"), list(rooms)) == (None, [])
