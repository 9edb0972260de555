"""Checking an entry's ``server`` when it is sent, with the tenant's own token."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from blazar import context
from blazar.exceptions import InvalidInput

from cdbp_nova.blazar import parameters
from cdbp_nova.blazar.cloud import Cloud
from cdbp_nova.rules.blazar import HOST_TYPES, PHYSICAL_HOST
from cdbp_nova.rules.trees import ZONE_KEY

HINTS = "os:scheduler_hints"
_ONE_EACH = "one server is booted for each VM or host"
_REFUSED = {
    "min_count": _ONE_EACH,
    "max_count": _ONE_EACH,
    "return_reservation_id": _ONE_EACH,
    ZONE_KEY: "give the zone in the reservation",
}
_MOST_SERVERS = 1000
_MOST_REFERENCES = 32
"""Each costs a call."""


def checked(cloud: Cloud, sent: Any, request: Mapping[str, Any]) -> dict[str, Any]:
    """The body of Nova's ``POST /servers``, with or without the key ``server`` around it."""
    wrapped = isinstance(sent, dict) and "server" in sent
    server = sent["server"] if wrapped else sent
    if not isinstance(server, dict):
        raise InvalidInput("server must be an object, as in Nova's POST /servers.")
    server, rows = {"name": request["lease"]["name"], **server}, request["rows"]
    hints = server.pop(HINTS, sent.get(HINTS, {}))
    for key in sorted(server.keys() & _REFUSED.keys()):
        raise InvalidInput(f"server takes no {key}: {_REFUSED[key]}.")
    # Nova may have another zone as its default.
    zones = {
        parameters.without_zone(each)[1]
        for each in request["lease"]["reservations"]
        if each["resource_type"] in HOST_TYPES
    }
    if (
        len(zones) == 1
        and None not in zones
        and all(r["resource_type"] != PHYSICAL_HOST for r in rows)
    ):
        server[ZONE_KEY] = zones.pop()
    body = {"server": server, HINTS: hints}
    cause = cloud.nova.fault_in_server(body, context.current())
    if cause := cause or next(_faults(cloud, server, rows), None):
        raise InvalidInput(f"server: {cause}")
    return body


def _faults(
    cloud: Cloud, server: Mapping[str, Any], rows: Sequence[Mapping[str, Any]]
) -> Iterator[str]:
    """What Nova would look at only once it has a flavor. It has passed the body's shape."""
    tenant = context.current()
    networks = server["networks"] if isinstance(server.get("networks"), list) else []
    devices, groups = server.get("block_device_mapping_v2", []), server.get("security_groups", [])
    count = sum(row["max" if row["resource_type"] == PHYSICAL_HOST else "amount"] for row in rows)
    if count > _MOST_SERVERS:
        yield f"at most {_MOST_SERVERS} servers are booted for one entry."
    if len(networks) + len(devices) + len(groups) > _MOST_REFERENCES:
        yield f"at most {_MOST_REFERENCES} networks, devices and security groups can be named."
    single = [each for each in networks if each.get("port") or each.get("fixed_ip")]
    if count > 1 and (single or any(each.get("source_type") == "volume" for each in devices)):
        yield f"a port, a fixed IP or a volume serves one server, and {count} are to boot."
    sizes = [
        (row["memory_mb"], row["disk_gb"]) for row in rows if row["resource_type"] != PHYSICAL_HOST
    ]
    if len(sizes) < len(rows):
        if not server.get("flavorRef"):
            yield "whole hosts need a flavorRef."
        if flavor := cloud.nova.flavor(str(server["flavorRef"]), tenant):
            sizes.append((flavor["ram"], flavor["disk"]))
        else:
            yield f"there is no flavor {server['flavorRef']!r:.80}."
    on_volumes = [each.get("uuid") for each in devices if each.get("source_type") == "image"]
    for key in filter(None, [server.get("imageRef"), *on_volumes]):
        image = cloud.glance.image(key, tenant)
        if image is None:
            yield f"there is no image {key!r:.80}."
        elif image["status"] != "active":
            yield f"image {key} is {image['status']}."
        elif any(ram < image["min_ram"] for ram, _ in sizes):
            yield f"image {key} needs {image['min_ram']} MB of memory."
        elif key not in on_volumes and any(0 < disk < image["min_disk"] for _, disk in sizes):
            yield f"image {key} needs {image['min_disk']} GB of disk."
    if (key := server.get("key_name")) and not cloud.nova.has_key_pair(key, tenant):
        yield f"you have no key pair {key!r:.80}."
    for each in networks:
        kind, key = ("port", each["port"]) if each.get("port") else ("network", each.get("uuid"))
        if not cloud.neutron.knows(f"{kind}s", tenant, id=key):
            yield f"there is no {kind} {key!r:.80}."
    for key in sorted({each.get("name") or "default" for each in groups} - {"default"}):
        if not any(
            cloud.neutron.knows("security-groups", tenant, **{by: key}) for by in ("name", "id")
        ):
            yield f"there is no security group {key!r:.80}."
