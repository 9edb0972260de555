"""VMs in pieces, each of which lands on one cell, as nova-compute's claim counts them."""

import collections
import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from cdbp_nova.model.resources import MEMORY_MB, PCPU, VCPU, Resources
from cdbp_nova.rules.cells.guest import (
    ANY,
    LARGE,
    LEGACY,
    PREFERRED,
    SMALL,
    SOCKET,
    Guest,
    GuestCell,
)
from cdbp_nova.rules.cells.topology import Cell, Topology

_CORES = "whole cores"


class Fit(NamedTuple):
    """One way for a piece to lie on a cell. Nova counts some amounts that it does not check."""

    needs: Resources
    takes: Resources


class Piece(NamedTuple):
    fits: tuple[tuple[Fit, ...], ...]
    """For each place."""
    amount: int
    most_on_a_cell: int
    """Of it and its ``siblings`` together."""
    siblings: range = range(0)
    """The positions of all the pieces of its guest."""


class Places:
    """A host's cells, and after them one that has only the cards without a cell."""

    def __init__(self, topology: Topology) -> None:
        self.cells = (*topology.cells, Cell(0, 0, 0, cards=topology.cards))
        self.capacities = [
            {
                PCPU: cell.pcpus,
                VCPU: int(cell.vcpus * topology.cpu_ratio),
                MEMORY_MB: int(cell.memory_mb * topology.ram_ratio),
                _CORES: cell.whole_cores,
                **{_pages(size): total for size, total in _pages_of(cell).items()},
                **dict(cell.cards),
            }
            for cell in self.cells
        ]
        self._classes = {name for cell in self.cells for name, _ in cell.cards}
        self._without_a_cell = dict(topology.cards)
        sockets = collections.Counter(cell.socket for cell in topology.cells)
        self._sockets_join_cells = None not in sockets and any(n > 1 for n in sockets.values())

    def cards_of(self, guest: Guest) -> tuple[dict[str, int], list[tuple[str, int, str]]]:
        """Those that must hang on its only cell, and the others."""
        own, others = {}, []
        for name, count, policy in (each for each in guest.cards if each[0] in self._classes):
            if policy == PREFERRED or len(guest.cells) != 1 or self.reaches_out(name, policy):
                others.append((name, count, policy))
            else:
                own[name] = count
        return own, others

    def reaches_out(self, name: str, policy: str) -> bool:
        """Whether such a card may be had from beyond the VM's own cells."""
        if policy == SOCKET:
            return self._sockets_join_cells
        return policy == LEGACY and name in self._without_a_cell

    def fits_of(self, guest: Guest, cell: GuestCell) -> tuple[tuple[Fit, ...], ...]:
        cards, _ = self.cards_of(guest)
        return tuple(tuple(_fits(guest, cell, cards, place)) for place in self.cells)

    def pieces(self, guests: Mapping[Guest, int]) -> list[Piece]:
        """A card that is not tied to one cell is a piece by itself, and may hang on any."""
        pieces: list[Piece] = []
        loose = collections.Counter[str]()
        for guest, count in guests.items():
            shapes = collections.Counter(guest.cells)
            own = range(len(pieces), len(pieces) + len(shapes))
            pieces += [
                Piece(self.fits_of(guest, c), n * count, count, own) for c, n in shapes.items()
            ]
            loose.update({name: each * count for name, each, _ in self.cards_of(guest)[1]})
            loose[PCPU] += guest.loose_pcpus * count
        for name, count in loose.items():
            unit = Fit({name: 1}, {name: 1, _CORES: int(name == PCPU)})
            pieces.append(Piece(((unit,),) * len(self.cells), count, count))
        return pieces


def _fits(guest: Guest, cell: GuestCell, cards: Resources, host: Cell) -> Iterator[Fit]:
    if not host.memory_mb or cell.vcpus > host.vcpus:
        return
    pages, size_kb = _pages_of(host), 1024 * cell.memory_mb
    sizes, is_pinned = list(pages), any(each.pcpus for each in guest.cells)
    cores = math.ceil((cell.pcpus - cell.emulator) / host.threads) + cell.emulator
    named = {"": sizes[:1], SMALL: sizes[:1], LARGE: sizes[1:], ANY: sizes}
    for size in named[guest.page_size] if guest.page_size in named else [int(guest.page_size)]:
        if size not in pages or size_kb % size or size_kb > pages[size]:
            continue
        takes = {PCPU: cell.pcpus, VCPU: cell.vcpus, MEMORY_MB: cell.memory_mb, **cards}
        takes |= {_CORES: cores, _pages(size): size_kb}
        unchecked = {
            _CORES: not guest.needs_siblings,
            MEMORY_MB: not any(each.vcpus for each in guest.cells),
            _pages(size): not (guest.page_size or is_pinned),
        }
        yield Fit({k: n for k, n in takes.items() if n and not unchecked.get(k)}, takes)


def _pages_of(cell: Cell) -> dict[int, int]:
    return dict(cell.pages) or {1: 1024 * cell.memory_mb}


def _pages(size_kb: int) -> str:
    return f"pages of {size_kb}"
