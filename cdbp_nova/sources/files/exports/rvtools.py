"""RVTools' inventory of VMware vSphere. Some versions write its own field names as headings."""

from cdbp_nova.sources.files.columns import Column
from cdbp_nova.sources.files.exports.export import Export, Record, is_zero


class _Tab(Export):
    """A sheet of the workbook, or the CSV file of the same name."""

    is_inventory = True

    def keeps(self, column: Column) -> bool:
        """Each site's tags and attributes are columns too, under any heading."""
        return column.field == "cost"


class VInfo(_Tab):
    name = "RVTools' vInfo"
    reading = "the VMs that are on run at once, and may move to any host"
    columns = {
        "id": "vm vinfovmname",
        "vcpus": "cpus vinfocpus",
        "memory_mb": "memory vinfomemory",
        "disk_mb": "totaldiskcapacitymib vinfototaldiskcapacitymib provisionedmib provisionedmb "
        "vinfoprovisioned",
    }
    extras = {
        "unique": "vmuuid vinfovmuuid vinfoinstanceuuid",
        "power": "powerstate vinfopowerstate",
        "template": "template vinfotemplate",
        "host": "host vinfohost",
    }

    def recognised(self) -> bool:
        return self.has("id") and self.has("power")

    def prepare(self) -> None:
        if not (self.has("vcpus") and self.has("memory_mb")):
            raise ValueError("it lacks CPUs or Memory; give the vInfo tab, or RVTools_tabvInfo.csv")

    def skipped_as(self, record: Record) -> str | None:
        if record.get("template", "").casefold() in ("true", "1"):
            return "template"
        states = {"poweredoff": "powered-off VM", "suspended": "suspended VM", "": "stateless row"}
        return states.get(record["power"].casefold().replace(" ", ""))

    def host_in_use(self, record: Record) -> str:
        return record.get("host", "")


class VHost(_Tab):
    name = "RVTools' vHost"
    reading = "a host has one vCPU for each core, unless --overcommit gives it more"
    columns = {
        "name": "host vhostname",
        "vcpus": "#cores vhostnumcpucores",
        "memory_mb": "#memory vhostmemorysize",
        "model": "model vhostmodel",
    }
    extras = {
        "sockets": "#cpu vhostnumcpu",
        "cores": "corespercpu vhostcorespercpu",
        "maintenance": "inmaintenancemode vhostinmaintenancemode",
        "vms": "#vms vhostvms",
    }

    def recognised(self) -> bool:
        has_cores = self.has("vcpus") or (self.has("sockets") and self.has("cores"))
        return self.has("name") and self.has("memory_mb") and has_cores

    def prepare(self) -> None:
        self.gives += ["vcpus"] * (not self.has("vcpus"))

    def skipped_as(self, record: Record) -> str | None:
        in_maintenance = record.get("maintenance", "").casefold() in ("true", "1")
        return "maintenance-mode host" if in_maintenance else None

    def convert(self, record: Record) -> None:
        if not self.has("vcpus"):
            record["vcpus"] = str(self.count(record, "sockets") * self.count(record, "cores"))

    def host_in_use(self, record: Record) -> str:
        return record["name"] * (not is_zero(record.get("vms")))
