import contextlib
import json
import logging
import re
import sqlite3

import pytest
from blazar.config import CONF
from blazar.db import api as db_api

from cdbp_nova.blazar.operations.adoption import Adopter
from cdbp_nova.model import Plan, Pool, Problem, Result
from cdbp_nova.store import Publication, Store
from tests.fake_cloud.nova import node_of
from tests.unit.blazar import background
from tests.unit.blazar.site import only, vms


@pytest.fixture
def offer(blazar, tmp_path):
    """Publishes moves, with Blazar's present state as their basis."""
    blazar.set("cdbp_database", connection=f"sqlite:///{tmp_path}/store.sqlite")
    store = Store.from_conf(CONF)

    def publish(*moves, by_service=False, **notes):
        proposed = {only(lease): tuple(map(node_of, hosts)) for lease, hosts in moves}
        document = background.offer_of(blazar.manager, proposed).as_document()
        if by_service:
            document = json.loads(re.sub(r"node\.(\w)\.lab", r"\1", json.dumps(document)))
        facts = {"offer": document, **notes}
        publication = Publication(Result(Problem((), Pool()), Plan(), 0), facts=facts)
        store.plans.publish(store.plans.lead("planner"), publication, store.claims.read())

    return publish


@pytest.mark.parametrize("by_service", [False, True])
def test_two_leases_swap_hosts(blazar, offer, by_service):
    blazar.add_hosts(a=8, b=8)
    first, second = blazar.book_on("a", vms(8)), blazar.book_on("bb", vms(4, amount=2))
    offer((first, "b"), (second, "aa"), by_service=by_service)
    Adopter(blazar.manager.cdbp, CONF).poll()
    assert (blazar.hosts(first), blazar.hosts(second)) == ({"b": 1}, {"a": 2})


@pytest.mark.parametrize(
    "meanwhile",
    [
        lambda blazar, *_: blazar.book_on("a", vms(1)),
        lambda blazar, staying, _: blazar.update(staying, {"id": only(staying), "vcpus": 5}),
        lambda blazar, _, moving: blazar.update(moving, end=19),
        lambda blazar, _, moving: blazar.update(moving, {"id": only(moving), "vcpus": 3}),
        lambda blazar, *_: blazar.advance_to(10),
        lambda blazar, *_: db_api.host_update(*blazar.ids("a"), {"reservable": False}),
    ],
    ids=["room taken", "neighbour grown", "shortened", "resized", "started", "host down"],
)
def test_an_offer_is_dropped_if_what_it_rests_on_has_changed(blazar, fragmented, offer, meanwhile):
    offer((fragmented[1], "a"))
    meanwhile(blazar, *fragmented)
    Adopter(blazar.manager.cdbp, CONF).poll()
    assert blazar.hosts(fragmented[1]) == {"b": 1}


def test_leases_that_come_and_go_elsewhere_do_not_stop_an_offer(blazar, fragmented, offer):
    blazar.book(vms(1), start=1, end=2)
    offer((fragmented[1], "a"))
    blazar.book(vms(8), start=50, end=60)
    blazar.advance_to(2)
    Adopter(blazar.manager.cdbp, CONF).poll()
    assert blazar.hosts(fragmented[1]) == {"a": 1}


def test_an_offer_that_ignores_blazars_cleaning_time_is_refused_aloud(blazar, offer, caplog):
    blazar.add_hosts(a=8, b=8)
    blazar.book_on("a", vms(8))
    successor = blazar.book_on("b", vms(8), start=20, end=30)
    offer((successor, "a"))
    blazar.set(None, cleaning_time=5)
    Adopter(blazar.manager.cdbp, CONF).poll()
    assert blazar.hosts(successor) == {"b": 1}
    assert "[planner] cleaning_time" in caplog.text


def test_a_missing_store_is_reported_once_and_found_later(blazar, fragmented, offer, caplog):
    adopter = Adopter(blazar.manager.cdbp, CONF)
    caplog.clear()
    adopter.poll()
    adopter.poll()
    assert [record.levelno for record in caplog.records] == [logging.WARNING]
    offer((fragmented[1], "a"))
    adopter.poll()
    assert blazar.hosts(fragmented[1]) == {"a": 1}


def test_each_outage_of_the_store_is_reported(blazar, offer, caplog, tmp_path):
    offer()
    adopter = Adopter(blazar.manager.cdbp, CONF)
    with contextlib.closing(sqlite3.connect(tmp_path / "store.sqlite")) as database:
        for _ in range(2):
            database.execute("ALTER TABLE generations RENAME TO away")
            adopter.poll()
            adopter.poll()
            database.execute("ALTER TABLE away RENAME TO generations")
            adopter.poll()
    assert caplog.text.count("Cannot adopt") == 2


def test_admission_follows_the_objective_of_the_plan_in_force(blazar, offer):
    blazar.add_hosts(a=8, b=8)
    blazar.book_on("a", vms(6), end=12)
    blazar.book_on("b", vms(2))
    offer(objective="host-time")
    Adopter(blazar.manager.cdbp, CONF).poll()
    assert blazar.hosts(blazar.book(vms(2))) == {"b": 1}
