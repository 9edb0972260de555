"""What a VM asks of its host's cells. Nova's own word for that is the guest's NUMA topology."""

import re
from collections.abc import Collection, Mapping
from typing import NamedTuple, Self

from oslo_utils import strutils

from cdbp_nova.model.resources import HOST_CLASSES, PCPU, Resources
from cdbp_nova.rules import extra_specs

PCI_POLICY_SPEC = "hw:pci_numa_affinity_policy"
CELL_SPECS = re.compile(r"hw:(numa_nodes|numa_(cpus|mem)\.\d+|mem_page_size)")
PREFERRED, LEGACY, SOCKET, REQUIRED = PCI_POLICIES = "preferred", "legacy", "socket", "required"
SMALL, LARGE, ANY = "small", "large", "any"

_MOST_CELLS = 64


class GuestCell(NamedTuple):
    """It needs a host cell that no other cell of the same VM has."""

    pcpus: int
    vcpus: int
    memory_mb: int
    emulator: int = 0
    """How many of its pinned CPUs are for the emulator, which may lie on a core by itself."""


class Guest(NamedTuple):
    """One that has no cells still takes cards, which hang on some."""

    cells: tuple[GuestCell, ...] = ()
    page_size: str = ""
    """``SMALL``, ``LARGE``, ``ANY``, a number of KiB, or nothing."""
    needs_siblings: bool = False
    cards: tuple[tuple[str, int, str], ...] = ()
    """Each class with its count and its policy."""
    loose_pcpus: int = 0
    """Pinned CPUs of which the cells are not known."""
    runs: bool = False
    """It will not boot again, so it is only in the way of others."""

    @classmethod
    def of_flavor(
        cls,
        vcpus: int,
        memory_mb: int,
        specs: Mapping[str, str],
        cards: Mapping[str, tuple[int, str]],
    ) -> Self | None:
        """``cards`` has each class's count and the policy of its alias.

        ``None`` if it takes nothing of a cell. Raises ``KeyError`` or ``ValueError`` for a flavor
        that Nova would refuse.
        """
        policy = specs.get(PCI_POLICY_SPEC)
        wanted = tuple((name, n, policy or own) for name, (n, own) in sorted(cards.items()) if n)
        pinned = extra_specs.pinned_set(vcpus, specs)
        nodes = extra_specs.count(specs.get("hw:numa_nodes") or "0")
        page_size = _page_size(specs.get("hw:mem_page_size", ""))
        if not (pinned or nodes or page_size):
            return cls(cards=wanted) if wanted else None
        emulator = bool(pinned) and specs.get("hw:emulator_threads_policy") == "isolate"
        cells = tuple(
            GuestCell(len(cpus & pinned) + more, len(cpus - pinned), memory, more)
            for number, (cpus, memory) in enumerate(_split(vcpus, memory_mb, nodes or 1, specs))
            for more in [int(emulator and not number)]
        )
        siblings = specs.get("hw:cpu_thread_policy") == "require"
        siblings |= specs.get("trait:HW_CPU_HYPERTHREADING") == "required"
        return cls(cells, page_size, siblings and bool(pinned), wanted)

    @classmethod
    def of_allocation(cls, size: Resources) -> Self | None:
        """For a running VM of which Placement alone tells."""
        devices = sorted(size.keys() - HOST_CLASSES)
        cards, pcpus = tuple((name, size[name], PREFERRED) for name in devices), size.get(PCPU, 0)
        return cls(cards=cards, loose_pcpus=pcpus, runs=True) if cards or pcpus else None

    def __str__(self) -> str:
        cell = max(self.cells, default=GuestCell(0, 0, 0))
        parts = {"pinned CPUs": cell.pcpus, "shared CPUs": cell.vcpus, "MB": cell.memory_mb}
        words = ", ".join(f"{count} {name}" for name, count in parts.items() if count)
        if self.page_size:
            words += f" in {self.page_size}{' KiB' * self.page_size.isdigit()} pages"
        near = [f"{count} {name}" for name, count, policy in self.cards if policy != PREFERRED]
        cells = f"{len(self.cells)} cells" if len(self.cells) > 1 else "one cell"
        return f"{cells} of {words}" + f" beside {' and '.join(near)}" * bool(near)


def specs_about_cells(specs: Collection[str]) -> list[str]:
    """The keys that are to blame if no guest can be made of a flavor."""
    return [key for key in specs if CELL_SPECS.fullmatch(key) or key == "hw:cpu_policy"]


def _page_size(text: str) -> str:
    if text in ("", SMALL, LARGE, ANY):
        return text
    size = int(text) if text.isdigit() else strutils.string_to_bytes(text, return_int=True) // 1024
    return str(size or "")


def _split(
    vcpus: int, memory_mb: int, nodes: int, specs: Mapping[str, str]
) -> list[tuple[set[int], int]]:
    """The CPUs and the memory of each cell."""
    if nodes > _MOST_CELLS:
        raise ValueError("there are too many cells")
    if "hw:numa_cpus.0" in specs or "hw:numa_mem.0" in specs:
        masks = (extra_specs.cpus_in(specs[f"hw:numa_cpus.{n}"], vcpus) for n in range(nodes))
        sizes = (extra_specs.count(specs[f"hw:numa_mem.{n}"]) for n in range(nodes))
        return list(zip(masks, sizes, strict=True))
    if vcpus % nodes or memory_mb % nodes:
        raise ValueError("the cells are unequal")
    each = vcpus // nodes
    masks = (extra_specs.cpus_in(f"{n * each}-{(n + 1) * each - 1}", vcpus) for n in range(nodes))
    return [(cpus, memory_mb // nodes) for cpus in masks]
