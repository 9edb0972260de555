"""The part of `cdbp maintenance` for a host that must go now, and for putting it back."""

import collections
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from oslo_config import cfg

from cdbp_nova.cmd.output import warn
from cdbp_nova.model import InputError, UnavailableError
from cdbp_nova.model.text import listed, printable
from cdbp_nova.report.text import counted, format_time, table, with_counts
from cdbp_nova.sources.cloud import blazar
from cdbp_nova.sources.cloud.client import BLAZAR, NOVA, Cloud, understanding
from cdbp_nova.sources.cloud.holdings import HeldLease, Holdings, read_holdings
from cdbp_nova.sources.cloud.placement import PlacementHostSource

_REASON = "drained by cdbp maintenance"
_HEADINGS = ("lease", "id", "project", "start", "moves", "slots with nowhere to go", "VMs here")

_Slots = Mapping[str, Sequence[str]]
"""By reservation id, the host of each slot."""


class Drain:
    """One of Blazar's hosts, with its compute service."""

    def __init__(self, conf: cfg.ConfigOpts, name: str) -> None:
        if conf.planner.lease_source != "blazar":
            raise InputError(
                "a drain needs [planner] lease_source = blazar. With a lease file, disable the "
                "host in Nova, and the planner moves what has no VM"
            )
        self._conf, self._cloud = conf, Cloud(conf)
        if not blazar.packed_types(self._cloud):
            raise UnavailableError(
                "a drain needs the cdbp plugins in Blazar. With the stock ones, see who is there "
                "with `cdbp leases --host`, disable the host in Nova, and leave the moves to "
                "Blazar's monitor"
            )
        with understanding("Blazar"):
            record = _record(blazar.read_hosts(self._cloud), name)
            self._host, self._service = record["hypervisor_hostname"], record["service_name"]
            self._path = f"/drains/{record['id']}"

    def preview(self) -> None:
        holdings = self._read()
        moves = self._cloud.get(BLAZAR, self._path, "moves", dict)
        print(printable(f"If {self._host} were drained now:"))
        self._tell(holdings, holdings.leases, {}, moves)
        print("Nothing has been changed. --drain does it.")

    def carry_out(self) -> None:
        before = self._read()
        # Nova first, or Blazar's monitor would take the host for recovered.
        if (service := self._compute_service()) and service["status"] != "disabled":
            self._set(service, status="disabled", disabled_reason=_REASON)
        try:
            self._cloud.put(BLAZAR, self._path, {"drained": True}, "drained")
        except UnavailableError as error:
            raise UnavailableError(
                f"{self._host} is disabled in Nova, but {error}; run this again"
            ) from None
        old = {key: hosts for lease in before.leases for key, hosts in lease.slots.items()}
        after = read_holdings(self._cloud, self._inventory).leases
        print(printable(f"{self._host} is disabled in Nova, and Blazar books it no more."))
        self._tell(before, after, old, {})
        print("--back puts the host back.")

    def put_back(self) -> None:
        service = self._compute_service()
        if service is None or service["state"] != "up":
            raise InputError(f"Nova does not have {self._service} up, so it stays out of service")
        self._set(service, status="enabled")
        self._cloud.put(BLAZAR, self._path, {"drained": False}, "drained")
        print(printable(f"{self._host} is enabled in Nova, and Blazar books it again."))

    def _read(self) -> Holdings:
        self._inventory = PlacementHostSource(self._conf).read()
        trees = self._inventory.trees.items()
        if others := [n for n, tree in trees if tree.service == self._service and n != self._host]:
            raise InputError(
                f"Nova can disable only all of {self._service}, which also serves {listed(others)}"
            )
        holdings = read_holdings(self._cloud, self._inventory)
        warn((*self._inventory.warnings, *holdings.warnings))
        return holdings

    def _compute_service(self) -> Mapping[str, Any] | None:
        """``None`` if the host has left Nova, or its cell does not answer."""
        query = {"binary": "nova-compute", "host": self._service}
        with understanding("Nova"):
            found = self._cloud.get(NOVA, "/os-services", "services", **query)
            return next((each for each in found if each["status"] != "UNKNOWN"), None)

    def _set(self, service: Mapping[str, Any], **fields: str) -> None:
        self._cloud.put(NOVA, f"/os-services/{service['id']}", fields, "service")

    def _tell(
        self, before: Holdings, leases: Sequence[HeldLease], old: _Slots, new: _Slots
    ) -> None:
        """``old`` and ``new`` need only have what differs from the ``leases``."""
        owners = {vm.uuid: x for x in before.leases for vm in x.vms if vm.host == self._host}
        vms = collections.Counter(lease.id for lease in owners.values())
        rows, hurt = [], []
        for lease in leases:
            had, has = _hosts_of(lease, old), _hosts_of(lease, new)
            stuck = 0 if lease.maintenance else has[self._host]
            if had == has and not (stuck or vms[lease.id]):
                continue
            left, taken = (with_counts(x.elements()) for x in (had - has, has - had))
            moves = f"{left or 'no host'} to {taken or 'no host'}" if had != has else ""
            who = lease.name, lease.id, lease.project, format_time(lease.start, True)
            rows.append((*who, moves, stuck, vms[lease.id]))
            hurt += [lease] * bool(stuck or vms[lease.id])
        print(table(_HEADINGS, rows) if rows else "No lease is affected.")
        if hurt:
            projects = listed(sorted({lease.project for lease in hurt}))
            print(printable(f"That hurts {counted(len(hurt), 'lease')}, of {projects}."))
        for line in self._staying(before, owners):
            print(printable(line))

    def _staying(self, holdings: Holdings, owners: Mapping[str, HeldLease]) -> Iterator[str]:
        for vm in self._inventory.instances or ():
            if vm.host == self._host:
                project = holdings.projects.get(vm.project_id or "", vm.project_id or "unknown")
                lease = f", in lease {owners[vm.uuid].name!r}," if vm.uuid in owners else ""
                yield f"VM {vm.uuid} of project {project}{lease} stays on the host."


def _record(records: Sequence[Mapping[str, Any]], name: str) -> Mapping[str, Any]:
    """A host that was rebuilt under its old name has two, and the reservable one counts."""
    named = [r for r in records if name in (r["hypervisor_hostname"], r["service_name"])]
    if len(nodes := {each["hypervisor_hostname"] for each in named}) > 1:
        raise InputError(f"{name!r} serves {listed(sorted(nodes))}")
    if not named:
        raise InputError(f"{name!r} is not one of Blazar's hosts")
    return max(named, key=lambda each: (each["reservable"], each.get("created_at") or ""))


def _hosts_of(lease: HeldLease, slots: _Slots) -> collections.Counter[str]:
    return collections.Counter(h for key, own in lease.slots.items() for h in slots.get(key, own))
