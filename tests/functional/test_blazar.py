"""Boots inside Blazar's leases, beside BlazarFilter. The tests set up what Blazar would."""

import uuid

import pytest

from cdbp_nova.model import Request
from tests.functional.site import HOUR, NODES, NOW, STOCK_FILTERS, hint, hosts_of, reservation, size
from tools.harness import OTHER_PROJECT, PROJECT

AVAILABLE = [
    "nova.scheduler.filters.all_filters",
    "blazarnova.scheduler.filters.blazar_filter.BlazarFilter",
    "cdbp_nova.scheduler.filters.CDBPFilter",
]
EVERY_HOST = reservation("other", 8, "cmp1 cmp2 cmp3 cmp4")


@pytest.fixture(
    params=[["BlazarFilter", "CDBPFilter"], ["CDBPFilter", "BlazarFilter"]], ids="-".join
)
def either_order(request, site):
    pytest.importorskip("blazarnova")
    site.start({"available_filters": AVAILABLE, "enabled_filters": STOCK_FILTERS + request.param})


def start_instance_reservation(site, vcpus, slots):
    """Returns the reservation's id, which is also its flavor's."""
    name, placement = str(uuid.uuid4()), site.cloud.services.placement
    resource_class = "CUSTOM_RESERVATION_" + name.upper().replace("-", "_")
    placement.put(f"/resource_classes/{resource_class}", None, version="1.7")
    for host, count in slots.items():
        [parent] = placement.get(f"/resource_providers?name={NODES[host]}").body[
            "resource_providers"
        ]
        child = str(uuid.uuid4())
        body = {"name": child, "uuid": child, "parent_provider_uuid": parent["uuid"]}
        placement.post("/resource_providers", body, version="1.14")
        body = {
            "resource_provider_generation": 0,
            "inventories": {resource_class: {"total": count}},
        }
        placement.put(f"/resource_providers/{child}/inventories", body)
        site.afterwards(lambda child=child: placement.delete(f"/resource_providers/{child}"))
    specs = {"aggregate_instance_extra_specs:reservation": name, f"resources:{resource_class}": "1"}
    return site.cloud.flavor(size(vcpus), name, specs)


def add_aggregate(site, name, host, **metadata):
    site.add_aggregate(name, host, None if name == "freepool" else f"blazar_{name}", **metadata)


def test_a_reserved_flavor_follows_blazars_allocations_not_the_proposal(site, cloud, either_order):
    name = start_instance_reservation(site, 2, {"cmp2": 2, "cmp3": 1})
    site.publish(
        reservation(name, 2, "cmp4 cmp4 cmp4"), allocations={name: ("cmp2", "cmp2", "cmp3")}
    )
    assert hosts_of(cloud.boot_many(3, name)) == {"cmp2": 2, "cmp3": 1}
    assert site.store.events.find() == []
    claims = site.store.claims.read().claims
    assert [(c.reservation_id, c.planned, c.resources) for c in claims] == [
        (name, True, size(2))
    ] * 3


@pytest.mark.parametrize(
    "stale",
    [
        lambda name: [],
        lambda name: [reservation(name, 2, "cmp4")],
        lambda name: [reservation(name, 1, "cmp2", start=NOW - HOUR, end=NOW)],
    ],
    ids=["lease-unknown", "healed-and-grown", "extended"],
)
def test_a_stale_plan_never_fails_a_boot_inside_a_lease(site, cloud, stale):
    name = start_instance_reservation(site, 2, {"cmp2": 2})
    site.publish(EVERY_HOST, *stale(name))
    assert hosts_of(cloud.boot_many(2, name)) == {"cmp2": 2}


@pytest.mark.parametrize("planned", [True, False])
def test_a_whole_host_takes_any_number_of_its_owners_vms(site, cloud, either_order, planned):
    add_aggregate(site, "whole", "cmp2", **{"blazar:owner": PROJECT})
    whole = Request("whole", {}, NOW, NOW + HOUR, 1, PROJECT, ("cmp2",), whole_host=True)
    site.publish((whole, ("cmp2",)) if planned else EVERY_HOST)
    assert hosts_of(cloud.boot_many(3, size(2), {"reservation": "whole"})) == {"cmp2": 3}
    assert len(site.store.events.find()) == (0 if planned else 3)


def test_unreserved_vms_claim_only_where_blazarfilter_lets_them_go(site, cloud, either_order):
    add_aggregate(site, "freepool", "cmp2")
    site.publish(reservation("r", 2, "cmp2"), reservation("other", 8, "cmp1 cmp4"))
    server = cloud.boot(size(2))
    assert server.host == "cmp3"
    assert site.claims() == {(server.id, "cmp3")}


def test_blazars_hint_is_no_way_into_another_projects_room(site, cloud):
    add_aggregate(site, "whole", "cmp2", **{"blazar:owner": PROJECT})
    site.publish(EVERY_HOST)
    for name in ("whole", "invented"):
        server = cloud.boot(size(2), {"reservation": name}, project=OTHER_PROJECT)
        site.assert_refused(server, "not promised")


@pytest.mark.parametrize(
    "metadata",
    [
        {"filter_tenant_id": PROJECT},
        {PROJECT: "guest"},
        {"blazar:owner": PROJECT, "reservation": "x"},
    ],
)
def test_another_aggregate_that_holds_the_projects_id_gives_no_promised_room(site, cloud, metadata):
    site.add_aggregate("x", "cmp2", **metadata)
    site.publish(EVERY_HOST)
    site.assert_refused(cloud.boot(size(2), {"reservation": "x"}), "not promised")


def test_blazars_hint_does_not_make_the_sweep_give_away_a_slot(site, cloud):
    cloud.boot(size(2), {"reservation": "r"}, admin=True, availability_zone="nova:cmp2")
    site.publish(reservation("r", 2, "cmp2"))
    site.worker.sweep()
    assert [claim.reservation_id for claim in site.store.claims.read().claims] == [None]


def test_a_guest_project_of_a_whole_host_is_no_deviation(site, cloud):
    add_aggregate(
        site, "whole", "cmp2", **{"blazar:owner": PROJECT, OTHER_PROJECT: "blazar:project"}
    )
    whole = Request("whole", {}, NOW, NOW + HOUR, 1, PROJECT, ("cmp2",), whole_host=True)
    site.publish((whole, ("cmp2",)), allocations={"whole": ("cmp2",)})
    assert cloud.boot(size(2), {"reservation": "whole"}, project=OTHER_PROJECT).host == "cmp2"
    assert site.store.events.find() == []


def test_our_hint_cannot_use_a_blazar_reservation_a_second_time(site, cloud):
    site.publish(reservation("r", 2, "cmp2"), allocations={"r": ("cmp2",)})
    site.assert_refused(cloud.boot(size(2), hint("r")), "is Blazar's")
