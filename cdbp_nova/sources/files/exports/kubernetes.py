"""Lists of pods and nodes that count CPUs in thousandths, as Alibaba's GPU traces do."""

import math

from cdbp_nova.sources.files.exports.export import Export, Record

_THOUSANDTHS = "cpumilli millicpu millicores cpumillicores cpum cpurequestmilli cpurequestm"


class PodList(Export):
    name = "a list of pods"
    reading = "each is a VM from its creation to its deletion, rounded up to whole CPUs and GPUs"
    columns = {
        "id": "name pod podname",
        "vcpus_milli": _THOUSANDTHS,
        "gpus": "numgpu gpu gpus",
        "allowed_hosts": "gpuspec",
        "start": "creationtime creationtimestamp",
        "end": "deletiontime deletiontimestamp",
    }
    extras = {
        "unique": "uid poduid",
        "gpu_share": "gpumilli",
        "qos": "qos",
        "phase": "podphase phase",
        "scheduled": "scheduledtime",
    }
    fixed_headings = False
    time_unit = "s"

    def recognised(self) -> bool:
        return self.has("vcpus_milli")

    def prepare(self) -> None:
        self.gives += ["gpus"] * (self.has("gpu_share") and not self.has("gpus"))

    def convert(self, record: Record) -> None:
        shares = math.ceil(self.count(record, "gpu_share") / 1000)
        record["gpus"] = str(self.count(record, "gpus") or shares)
        for key in ("allowed_hosts", "end"):
            if record.get(key) == "nan":
                record[key] = ""


class NodeList(Export):
    name = "a list of Kubernetes nodes"
    reading = "each is a host, rounded down to whole CPUs"
    columns = {"name": "sn name node nodename", "vcpus_milli": _THOUSANDTHS}
    fixed_headings = False

    def recognised(self) -> bool:
        return self.has("name") and self.has("vcpus_milli")
