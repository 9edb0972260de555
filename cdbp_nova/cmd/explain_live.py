"""The part of `cdbp explain` that asks the cloud, for what the store cannot name."""

import itertools
from collections.abc import Iterator, Sequence

from oslo_config import cfg
from oslo_utils import uuidutils

from cdbp_nova.cmd.explain_boot import about_lease, about_server
from cdbp_nova.report.text import counted
from cdbp_nova.sources.cloud.boots import Json, Scene
from cdbp_nova.sources.cloud.client import BLAZAR, StatusError, understanding
from cdbp_nova.store.watch import TopologyWatch

_MOST_SERVERS = 5

Found = list[tuple[list[str], Sequence[str]]]
"""For each thing that is found, some lines and its reservations' ids."""


def look_up(conf: cfg.ConfigOpts, name: str) -> Found:
    """The queue entries, leases or servers of that name or id."""
    scene = Scene(conf, TopologyWatch(conf).read)
    with understanding("A service"):
        if uuidutils.is_uuid_like(name) and (server := scene.server(name)):
            return [(list(about_server(scene, server)), [])]
        entries = [e for e in _queue(scene) if name in (e["id"], e["name"], e["series_id"])]
        found: Found = [(list(_about_entry(entry)), []) for entry in entries]
        promised = {entry["lease_id"] for entry in entries}
        for lease in scene.leases:
            if name in (lease.id, lease.name) or lease.id in promised:
                found.append(([about_lease(lease)], list(lease.amounts)))
        return found or [(list(about_server(scene, each)), []) for each in _failed(scene, name)]


def failed_boot(conf: cfg.ConfigOpts, uuid: str) -> list[str]:
    """Nothing unless it is a server in error."""
    scene = Scene(conf, TopologyWatch(conf).read)
    with understanding("A service"):
        server = scene.server(uuid) if uuidutils.is_uuid_like(uuid) else None
        return list(about_server(scene, server)) if server and server["status"] == "ERROR" else []


def _failed(scene: Scene, name: str) -> Iterator[Json]:
    """The newest first. Nova would take the name for a regular expression."""
    listed = scene.cloud.pages("/servers/detail", "servers", all_tenants=1, status="ERROR")
    ids = (each["id"] for each in listed if each.get("name") == name)
    return filter(None, map(scene.server, itertools.islice(ids, _MOST_SERVERS)))


def _queue(scene: Scene) -> list[Json]:
    try:
        return scene.cloud.get(BLAZAR, "/queue", "entries") if scene.has_blazar else []
    except StatusError as error:
        # The API lacks our extension, the manager our plugins, or the database our tables.
        if error.status in (404, 500):
            return []
        raise


def _about_entry(entry: Json) -> Iterator[str]:
    first, last, state = entry["earliest_start"], entry["latest_start"], entry["status"]
    window = f"at {first}" if first == last else f"between {first} and {last}"
    yield (
        f"Queue entry {entry['name']!r} ({entry['id']}) is {state}. It asks for "
        f"{counted(entry['duration'], 'minute')}, starting {window} UTC."
    )
    if entry["lease_id"]:
        yield f"It has lease {entry['lease_id']}, from {entry['start_date']} UTC."
    if entry["reason"]:
        yield entry["reason"]
    elif state == "WAITING":
        ahead = f" and at least {counted(entry['notice'], 'minute')} away" * bool(entry["notice"])
        yield (
            f"It waits because no start that is in that window{ahead} has had room for it. It is "
            "promised when room comes free, and lapses otherwise."
        )
    for server in entry["servers"]:
        fault = f": {server['fault']}" if server["fault"] else "."
        yield f"Its server {server['id'] or 'without an id'} is {server['status']}{fault}"
