import dataclasses
import math

from cdbp_nova.store import Event, EventKind, Node
from tests.unit.store.samples import claim, write


def test_a_claim_comes_back_whole_and_replaces_the_one_with_its_key(store):
    write(store, claim("vm", "a"))
    rich = claim("vm", "a", 2, project_id="p", reservation_id="r", end=1.5, planned=True)
    rich = dataclasses.replace(rich, node=Node("a", "service", "uuid"), confirmed=True)
    write(store, rich, claim("vm", "b"))
    assert store.claims.read().claims == (rich, claim("vm", "b"))


def test_a_release_spares_a_claim_that_was_renewed_meanwhile(store):
    write(store, claim("gone", "a"), claim("back", "a"))
    seen = store.claims.read().claims
    write(store, claim("back", "a"))
    assert store.claims.release(seen) == 1
    assert store.claims.read().claims == (claim("back", "a"),)


def test_a_reader_follows_changes_until_pruning_or_a_restore_makes_it_start_again(store):
    write(store, claim("old", "a"), claim("stays", "a"))
    start = store.claims.read()
    write(store, claim("new", "b"), released=[start.claims[0]])
    changes = store.claims.changes(start.revision)
    assert (changes.held, changes.released) == ([claim("new", "b")], [("old", "a")])
    assert not changes.complete

    store.prune(1, before=math.inf)
    assert not store.claims.changes(changes.revision).complete
    for revision in (start.revision, changes.revision + 99):
        again = store.claims.changes(revision)
        assert again.complete
        assert {held.instance_uuid for held in again.held} == {"stays", "new"}


def test_one_worker_sweeps_in_each_interval(store):
    assert store.claims.begin_sweep(100, 10) == 0
    assert store.claims.begin_sweep(109, 10) is None
    store.claims.end_sweep(99)
    assert store.claims.begin_sweep(110, 10) == 99
    # A clock that was set back does not stop the sweeps.
    assert store.claims.begin_sweep(50, 10) == 99


def test_events_are_found_by_instance_reservation_and_position(store):
    events = [
        Event(EventKind.REFUSAL, "vm1", "'; --", "r", "p", None, "req-1", created_at=1),
        Event(EventKind.DEVIATION, "vm2", "why", "r", host="a", created_at=2),
        Event(EventKind.DEVIATION, "vm2", "why", created_at=3),
    ]
    write(store, events=events)
    assert store.events.find(reservation_id="r") == events[:2]
    assert store.events.find(instance_uuid="vm2", limit=1) == events[2:]
    assert store.events.find(after_id=store.events.find()[0].id) == events[1:]
    store.prune(1, before=3)
    assert store.events.find() == events[2:]
