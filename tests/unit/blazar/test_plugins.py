"""A program may use a plugin by itself, as Blazar's plugin interface describes it."""

import datetime

from blazar import context
from blazar.db import api as db_api

from cdbp_nova.blazar.virtual_instance import VirtualInstancePlugin
from tests.unit.blazar.site import ORIGIN, vms


def test_a_plugin_reserves_updates_and_heals_without_a_manager(blazar):
    blazar.add_hosts(a=8, b=8)
    plugin, lease = VirtualInstancePlugin(), blazar.book(start=10, end=20)
    dates = {name: lease[name] for name in ("start_date", "end_date")}
    values = vms(8) | dates | {"lease_id": lease["id"]}
    row = {"lease_id": lease["id"], "resource_type": plugin.resource_type, "status": "pending"}
    key = db_api.reservation_create(row)["id"]
    lease["reservations"] = [{"id": key}]
    with context.BlazarContext(project_id="tenant"):
        assert plugin.pickup_hosts(key, values) == {"added": [*blazar.ids("a")], "removed": []}
        assert db_api.instance_reservation_get(plugin.reserve_resource(key, values))["amount"] == 1
        assert (blazar.hosts(lease), key in blazar.nova.flavors) == ({"a": 1}, True)
        plugin.update_reservation(key, dates | {"amount": 2})
    assert blazar.hosts(lease) == {"a": 1, "b": 1}
    failed = db_api.host_update(*blazar.ids("a"), {"reservable": False})
    flags = plugin.heal_reservations([failed], ORIGIN, datetime.date.max)
    assert flags == {key: {"missing_resources": True}}
