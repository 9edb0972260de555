"""The VMs that hold room, by the host source and by the scheduler's claims."""

import dataclasses
from collections.abc import Iterator

from cdbp_nova.model import FOREVER
from cdbp_nova.rules.occupancy import VM
from cdbp_nova.sources.protocols import Inventory
from cdbp_nova.store import Claim, HostIndex, Ledger

_LONGEST_BUILD = 3600


def running_vms(inventory: Inventory, ledger: Ledger, read_at: int, now: float) -> Iterator[VM]:
    """``read_at`` is the ledger's revision from before the inventory was read."""
    claims = {claim.instance_uuid: claim for claim in ledger.claims}
    claimed = {(claim.instance_uuid, host) for claim, host in _in_pool(inventory, ledger)}
    for instance in inventory.instances or ():
        if (instance.uuid, instance.host) in ledger.released:
            continue
        claim = claims.get(instance.uuid)
        yield dataclasses.replace(
            instance,
            # Nova does not list a soft-deleted VM, which keeps its allocation.
            project_id=instance.project_id or (claim.project_id if claim else None),
            reservation_id=instance.reservation_id or (claim.reservation_id if claim else None),
            stray=instance.stray and (instance.uuid, instance.host) not in claimed,
            end=claim.end if claim else FOREVER,
            seen_at=now,
        )
    for claim, host in _unseen(inventory, ledger):
        if inventory.instances is None or claim.revision > read_at or not _gone(claim, now):
            yield VM(
                claim.instance_uuid,
                host,
                claim.resources,
                claim.project_id,
                claim.reservation_id,
                devices=claim.devices,
                end=claim.end,
                seen_at=ledger.swept_until,
            )


def stale_claims(inventory: Inventory, earlier: Ledger, now: float) -> list[Claim]:
    """The claims whose VMs an inventory that was read after them shows to be gone."""
    if inventory.instances is None:
        return []
    return [claim for claim, _ in _unseen(inventory, earlier) if _gone(claim, now)]


def _in_pool(inventory: Inventory, ledger: Ledger) -> Iterator[tuple[Claim, str]]:
    """Each claim on a host of the pool, with that host."""
    hosts = HostIndex(inventory.pool)
    for claim in ledger.claims:
        if host := hosts.find(claim.node):
            yield claim, host.name


def _unseen(inventory: Inventory, ledger: Ledger) -> Iterator[tuple[Claim, str]]:
    """Those that the inventory does not show there."""
    seen = {(instance.uuid, instance.host) for instance in inventory.instances or ()}
    for claim, host in _in_pool(inventory, ledger):
        if (claim.instance_uuid, host) not in seen:
            seen.add((claim.instance_uuid, host))
            yield claim, host


def _gone(unseen: Claim, now: float) -> bool:
    """A VM that has not arrived yet is not gone."""
    return unseen.confirmed or unseen.created_at < now - _LONGEST_BUILD
