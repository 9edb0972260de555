"""What the requests of one file ask for, and the hosts of another do not mention."""

from collections.abc import Sequence
from dataclasses import replace

from cdbp_nova.model import DISK_GB, Pool
from cdbp_nova.sources.files.cells import as_name
from cdbp_nova.sources.files.columns import quoted, words_of
from cdbp_nova.sources.files.table import Table
from cdbp_nova.sources.protocols import Inventory, Leases


def without_unlisted_disk(leases: Leases, pool: Pool, hosts: Sequence[Table]) -> Leases:
    """Hosts that list no disk usually share their storage, so it does not limit them."""
    listed = any(DISK_GB in table.columns for table in hosts)
    if listed or any(DISK_GB in host_type.resources for host_type in pool.variants):
        return leases
    if not any(DISK_GB in request.resources for request in leases.requests):
        return leases
    requests = (
        replace(request, resources={n: a for n, a in request.resources.items() if n != DISK_GB})
        for request in leases.requests
    )
    warning = f"{hosts[0].source}: the hosts list no disk, so disk is not limited"
    return replace(leases, requests=tuple(requests), warnings=(*leases.warnings, warning))


def host_words(hosts: Table) -> dict[str, set[str]]:
    """By the name of a host or a type, the words in its row, of which one may be a GPU's model."""
    name = next(hosts.columns[f] for f in ("name", "type", "model") if f in hosts.columns)
    rows = hosts.rows() if "CUSTOM_GPU" in hosts.columns else ()
    return {as_name(row[name.index]): set(words_of(" ".join(row))) for _, row in rows}


def with_eligible_hosts(
    leases: Leases, inventory: Inventory, requests: Table | None, hosts: Sequence[Table]
) -> Leases:
    """Limit each request that names traits or a zone to the hosts that have them."""
    listed = {field for table in hosts for field in table.columns}
    zones = sorted({request.zone for request in leases.requests if request.zone})
    traits = sorted({trait for request in leases.requests for trait in request.traits})
    judged, warnings = leases.requests, leases.warnings
    for field, asked in (("zone", zones), ("traits", traits)):
        if not asked or field in listed:
            continue
        cause = f"the requests ask for {quoted(asked[0])}, but the hosts have no {field} column"
        # Any host could be put in the one zone that is asked for, but not in two.
        if requests and field in requests.columns and (field == "traits" or len(zones) > 1):
            raise requests.error(f"{cause}; add one, or give {requests.ignoring(field)}")
        warnings += (f"{cause}, so every host is taken to suit them",)
        judged = tuple(
            replace(r, zone=None) if field == "zone" else replace(r, traits=frozenset())
            for r in judged
        )
    limited = (inventory.eligibility.limited(r) if r.traits or r.zone else r for r in judged)
    return replace(leases, requests=tuple(limited), warnings=warnings)
