"""The ``instances`` table of a Nova cell's database."""

from cdbp_nova.sources.files.exports.export import NULLS, Export, Record, is_deleted


class InstancesTable(Export):
    name = "Nova's instances table"
    reading = "a VM holds its last size from its creation to its deletion, and may be on any host"
    columns = {
        "id": "uuid displayname hostname id instanceid instanceuuid",
        "vcpus": "vcpus",
        "memory_mb": "memorymb",
        "disk_gb": "rootgb",
        "project_id": "projectid",
    }
    extras = {
        "unique": "uuid instanceuuid instanceid id",
        "created": "createdat",
        "launched": "launchedat",
        "terminated": "terminatedat",
        "deleted_at": "deletedat",
        "deleted": "deleted",
        "state": "vmstate",
        "ephemeral": "ephemeralgb",
        "host": "host node",
        "zone": "availabilityzone",
    }

    def recognised(self) -> bool:
        own = self.has("state", "launched", "terminated", "deleted_at")
        return self.has("vcpus") and self.has("memory_mb") and own

    def prepare(self) -> None:
        self.is_inventory = not any(map(_end, self.records()))
        if self.is_inventory:
            self.reading = "all VMs run at once, stopped ones too, and may move to any host"
        elif self.has("created", "launched"):
            self.gives += ["start_utc", "end_utc"]
            self.headings["start_utc"] = self.headings.get("created", "launched_at")
            self.headings["end_utc"] = self.headings.get("terminated", "deleted_at")
        else:
            raise ValueError("it has ends but no starts; select created_at too")

    def skipped_as(self, record: Record) -> str | None:
        state = record.get("state", "")
        if self.has("launched") and record["launched"] in NULLS and state != "building":
            return "unlaunched VM"
        if _end(record):
            return None
        if state == "deleted" or is_deleted(record):
            return "deleted VM"
        return "shelved VM" if state.startswith("shelved") else None

    def convert(self, record: Record) -> None:
        # Nova sets launched_at anew at each resize and rebuild.
        record["start_utc"] = record.get("created") or record.get("launched", "")
        record["end_utc"] = _end(record)
        record["disk_gb"] = str(self.count(record, "disk_gb") + self.count(record, "ephemeral"))
        if record.get("project_id") in NULLS:
            record["project_id"] = ""

    def host_in_use(self, record: Record) -> str:
        host = record.get("host", "")
        return host if self.is_inventory and host not in NULLS else ""


def _end(record: Record) -> str:
    ends = (record.get(key, "") for key in ("terminated", "deleted_at"))
    return next((end for end in ends if end not in NULLS), "")
