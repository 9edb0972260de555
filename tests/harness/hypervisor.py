"""A fake hypervisor of a given size."""

from nova import exception
from nova.virt import fake

from cdbp_nova.model import DISK_GB, MEMORY_MB, VCPU
from cdbp_nova.model.resources import STANDARD_CLASSES


class Hypervisor(fake.FakeDriver):
    def __init__(self, virtapi, node, size):
        self.vcpus, self.memory_mb = size[VCPU], size[MEMORY_MB]
        self.local_gb = size.get(DISK_GB, 1)
        super().__init__(virtapi)
        self._node = node
        self._size = size
        self.builds_to_fail = 0

    def init_host(self, host):
        super().init_host(host)
        self._set_nodes([self._node])

    def get_host_ip_addr(self):
        return "127.0.0.1"

    def update_provider_tree(self, provider_tree, nodename, allocations=None):
        super().update_provider_tree(provider_tree, nodename, allocations)
        inventory = provider_tree.data(nodename).inventory
        for name in self._size.keys() - STANDARD_CLASSES:
            inventory[name] = {"total": self._size[name]}
        provider_tree.update_inventory(nodename, inventory)

    def spawn(self, context, instance, *args, **kwargs):
        if self.builds_to_fail:
            self.builds_to_fail -= 1
            raise exception.NovaException("this build was told to fail")
        super().spawn(context, instance, *args, **kwargs)
