"""What the tests of the live sources share: hosts, and real planners in this process."""

import time

import pytest

from cdbp_nova import conf
from cdbp_nova.model import Request
from cdbp_nova.planner import Planner
from cdbp_nova.sources.cloud.placement import PlacementHostSource
from cdbp_nova.sources.files import write_hosts, write_requests
from tools.lab import settings
from tools.lab.hosts import DEFAULT_HOSTS, paper_host

HOSTS = (
    *DEFAULT_HOSTS,
    paper_host("fast-1", "small", traits=["CUSTOM_FAST"], properties={"rack": "9"}),
    paper_host("spare-2", "cpu", in_blazar=False),
    paper_host("far-1", "cpu", in_blazar=False, cell="cell2"),
    paper_host(
        "dense-1",
        "cpu",
        in_blazar=False,
        inventory={
            "VCPU": {"allocation_ratio": 4.0, "max_unit": 8},
            "MEMORY_MB": {"reserved": 4096},
        },
    ),
)
NODE = {host.name: host.node for host in HOSTS}
"""By service name, the hypervisor's name, which is the one that plans use."""
SERVICE = {node: name for name, node in NODE.items()}


def reservation(name, vcpus, memory_mb=1024, start=-3600, end=3600, **more):
    """A row of a lease file, with times in seconds from now."""
    now = int(time.time())
    return Request(name, {"VCPU": vcpus, "MEMORY_MB": memory_mb}, now + start, now + end, **more)


class Planners:
    def __init__(self, lab, folder):
        self._lab, self._folder = lab, folder
        self._started, self._aggregates = [], []

    def config(self, **groups):
        """A file with the lab's settings for the planner, and these on top."""
        path = self._folder / "cdbp.conf"
        quick = {"planner": {"settle_time": 0}}
        path.write_text(settings.render(*settings.LAYERS["planner"], quick, groups))
        return str(path)

    def start(self, **groups):
        self.config(**groups)
        return self.restart()

    def restart(self):
        """A planner on the last configuration, which remembers nothing."""
        self._started.append(Planner(conf.load([str(self._folder / "cdbp.conf")])))
        return self._started[-1]

    def on_file(self, hosts, *requests):
        """A planner of a lease file, over an aggregate of hosts that are not Blazar's."""
        nova = self._lab.admin.nova
        aggregate = nova.post("/os-aggregates", {"aggregate": {"name": self._folder.name}})
        self._aggregates.append(f"/os-aggregates/{aggregate['aggregate']['id']}")
        for host in hosts:
            nova.post(f"{self._aggregates[-1]}/action", {"add_host": {"host": host}})
        return self.start(
            planner={"lease_source": "file", "requests_file": self.write(*requests)},
            cdbp_cloud={"aggregates": self._folder.name},
        )

    def write(self, *requests):
        path = self._folder / "leases.csv"
        with path.open("w") as stream:
            write_requests(requests, stream, dated=True)
        return path

    def hosts_file(self):
        """Options for a planner that needs no service but Blazar and Keystone."""
        path = self._folder / "hosts.csv"
        with path.open("w") as stream:
            write_hosts(PlacementHostSource(conf.load([self.config()])).read().pool, stream)
        return {"host_source": "file", "hosts_file": path}

    def close(self):
        for planner in self._started:
            planner.store.close()
        nova = self._lab.admin.nova
        for aggregate in self._aggregates:
            for host in nova.get(aggregate)["aggregate"]["hosts"]:
                nova.post(f"{aggregate}/action", {"remove_host": {"host": host}})
            nova.delete(aggregate)


@pytest.fixture
def planners(lab, tmp_path):
    planners = Planners(lab, tmp_path)
    yield planners
    planners.close()


def warnings_of(planner):
    return planner.term.publication.facts["warnings"]


def stand_ins(result):
    """By instance UUID, the host of each VM that is planned around."""
    slots = result.plan.slots()
    return {key.split(":")[1]: SERVICE[host] for key, host in slots if key.startswith("instance:")}
