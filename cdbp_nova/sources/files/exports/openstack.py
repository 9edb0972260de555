"""The lists of the ``openstack`` client, as a table, as CSV or as JSON."""

import math

from cdbp_nova.sources.files.exports.export import NULLS, Export, Record, is_deleted, is_zero


class ServerList(Export):
    name = "a list of OpenStack servers"
    reading = "all run at once, stopped ones too, and may move to any host"
    columns = {"id": "name id", "flavor": "flavorname flavor flavorid"}
    extras = {
        "unique": "id uuid",
        "status": "status",
        "host": "host",
        "flavor_id": "flavorid",
        "networks": "networks",
        "zone": "availabilityzone",
    }
    is_inventory = True

    def recognised(self) -> bool:
        return self.has("id") and self.has("flavor") and self.has("status", "networks")

    def skipped_as(self, record: Record) -> str | None:
        status = record.get("status", "").upper()
        if status.startswith("SHELVED"):
            return "shelved server"
        if status == "ERROR" and self.has("host") and record["host"] in NULLS:
            return "unscheduled server"
        if self.has("status") and not (status or record["flavor"]):
            return "continuation line"
        return "deleted server" if status == "DELETED" else None

    def convert(self, record: Record) -> None:
        record["flavor"] = record["flavor"] or record.get("flavor_id", "")

    def host_in_use(self, record: Record) -> str:
        return "" if record.get("host", "") in NULLS else record["host"]


class HypervisorList(Export):
    name = "a list of OpenStack hypervisors"
    reading = "their sizes are physical, unless --overcommit gives the allocation ratios"
    columns = {"name": "hypervisorhostname", "vcpus": "vcpus", "memory_mb": "memorymb"}
    extras = {
        "state": "state",
        "status": "status",
        "kind": "hypervisortype",
        "used": "vcpusused",
        "deleted": "deleted",
    }
    is_inventory = True

    def recognised(self) -> bool:
        return self.has("name") and self.has("state", "kind", "used")

    def prepare(self) -> None:
        if self.has("kind") and not self.has("vcpus"):
            command = "openstack --os-compute-api-version 2.87 hypervisor list --long"
            raise ValueError(f"it lacks the hosts' sizes; run {command}")

    def skipped_as(self, record: Record) -> str | None:
        if is_deleted(record):
            return "deleted host"
        if record.get("state", "").casefold() == "down":
            return "down host"
        return "disabled host" if record.get("status", "").casefold() == "disabled" else None

    def host_in_use(self, record: Record) -> str:
        return record["name"] * (not is_zero(record.get("used")))


class FlavorList(Export):
    name = "a list of OpenStack flavors"
    reading = "the disk is the root, ephemeral and swap disks together"
    columns = {
        "name": "name",
        "id": "flavorid id",
        "vcpus": "vcpus",
        "memory_mb": "ram memorymb",
        "disk_gb": "disk rootgb",
        "extra_specs": "properties extraspecs",
    }
    extras = {
        "ephemeral": "ephemeral ephemeralgb",
        "swap": "swap",
        "public": "ispublic",
    }

    def recognised(self) -> bool:
        by_client = self.has("public", "ephemeral") or (self.has("id") and self.has("name"))
        return self.has("vcpus") and self.has("memory_mb") and by_client

    def prepare(self) -> None:
        self.gives += ["disk_gb"] * (self.has("ephemeral", "swap") and not self.has("disk_gb"))

    def convert(self, record: Record) -> None:
        more = self.count(record, "ephemeral") + math.ceil(self.count(record, "swap") / 1024)
        if more or "disk_gb" not in record:
            record["disk_gb"] = str(self.count(record, "disk_gb") + more)
