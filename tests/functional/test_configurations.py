"""The three modes, and the settings of Nova that could lead a VM away from its claim."""

import pytest

from tests.functional.site import STOCK_FILTERS, hint, hosts_of, reservation, size

THREE_AND_ONE = reservation("r", 2, "cmp2 cmp2 cmp2 cmp3")


@pytest.mark.parametrize(
    "settings",
    [
        {"host_subset_size": 4, "shuffle_best_same_weighed_hosts": True},
        {"ram_weight_multiplier": 1000.0},
        {"enabled_filters": ["CDBPFilter", *STOCK_FILTERS]},
        {"enabled_filters": STOCK_FILTERS},
        {"weight_classes": ["nova.scheduler.weights.all_weighers"]},
        {
            "weight_classes": [
                "cdbp_nova.scheduler.weights.CDBPWeigher",
                "nova.scheduler.weights.all_weighers",
            ]
        },
    ],
    ids=["subset", "spreading", "filter-first", "no-filter", "no-weigher", "weigher-first"],
)
def test_the_plan_is_followed_whatever_novas_settings(site, cloud, settings):
    site.start(settings)
    site.publish(THREE_AND_ONE)
    servers = [*cloud.boot_many(3, size(2), hint("r")), cloud.boot(size(2), hint("r"))]
    assert hosts_of(servers) == {"cmp2": 3, "cmp3": 1}
    assert site.claims() == {(server.id, server.host) for server in servers}


def test_the_claim_moves_when_a_later_filter_leaves_one_other_host(site, cloud):
    site.start({"enabled_filters": ["CDBPFilter", *STOCK_FILTERS]})
    site.publish(reservation("r", 2, "cmp2"), reservation("other", 8, "cmp1 cmp4"))
    site.set_service("cmp2", forced_down=True)
    server = cloud.boot(size(2), hint("r"))
    assert server.host == "cmp3"
    assert site.claims() == {(server.id, "cmp3")}


def test_the_claims_follow_when_placement_turns_the_claimed_host_down(site, cloud):
    site.publish(reservation("r", 4, "cmp2 cmp2"))
    # An allocation that is no VM, so that cmp2 holds one of the two.
    placement, consumer = cloud.services.placement, "/allocations/" + "c" * 8 + "-cccc" * 3
    consumer += "-" + "c" * 12
    [provider] = placement.get("/resource_providers?name=cmp2").body["resource_providers"]
    held = {provider["uuid"]: {"resources": {"VCPU": 4}}}
    placement.put(
        consumer, {"allocations": held, "project_id": "p", "user_id": "u"}, version="1.12"
    )
    site.afterwards(lambda: placement.delete(consumer))
    servers = cloud.boot_many(2, size(4), hint("r"))
    assert hosts_of(servers)["cmp2"] == 1
    assert site.claims() == {(server.id, server.host) for server in servers}


def test_observe_logs_and_leaves_the_choice_to_nova(site, cloud):
    site.start(mode="observe")
    site.publish(reservation("r", 2, "cmp2 cmp2"))
    servers = cloud.boot_many(2, size(2), hint("r"))
    assert len(hosts_of(servers)) == 2
    assert site.claims() == set()
    assert f"{servers[0].id} of reservation 'r' would go to cmp2" in site.log
    assert cloud.boot(size(2), hint("unknown")).status == "ACTIVE"
    assert "would be refused: the plan has no such reservation" in site.log


def test_prefer_steers_and_refuses_nothing(site, cloud):
    site.start(mode="prefer")
    site.publish(reservation("r", 4, "cmp2"), reservation("other", 8, "cmp1 cmp3 cmp4"))
    assert cloud.boot(size(4), hint("r")).host == "cmp2"
    assert cloud.boot(size(4), hint("r")).host == "cmp2"
    intruder = cloud.boot(size(4))
    assert intruder.status == "ACTIVE"
    [event] = site.store.events.find(instance_uuid=intruder.id)
    assert "takes promised room" in event.reason
