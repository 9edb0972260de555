"""A host's NUMA cells, as the scheduler has recorded them or an operator has stated them."""

import collections
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Self, TypeAlias

from cdbp_nova.model.resources import VCPU, Resources
from cdbp_nova.rules.nova import NovaSettings

CELLS_KEY = "cdbp:cells"
"""The aggregate metadata that states the cells of each of its hosts."""

Cards: TypeAlias = tuple[tuple[str, int], ...]
"""Counts by resource class."""

_MOST_CELLS = 64
_SMALL_PAGE_KB = 4
_CELL = re.compile(r"(?:(\d{1,9}) *x +)?(.+)", re.IGNORECASE | re.DOTALL | re.ASCII)
_TERM = re.compile(r"([\w.-]+)=(\d{1,9})", re.ASCII)
_PAGES = re.compile(r"pages_([1-9]\d{0,8})([kmg])b?", re.IGNORECASE)
_NUMBERS = ("pcpus", "vcpus", "memory_mb", "socket", "threads")


class Cell(NamedTuple):
    """One NUMA node of a host."""

    pcpus: int
    vcpus: int
    """The CPUs that VMs share, before their allocation ratio."""
    memory_mb: int
    pages: tuple[tuple[int, int], ...] = ()
    """Each page size with the memory that is in such pages, both in KiB, the smallest first."""
    cards: Cards = ()
    socket: int | None = None
    threads: int = 1
    whole_cores: int = 0
    """Those with several threads for pinning."""


class Topology(NamedTuple):
    """A host that has no cells takes no VM that asks for some."""

    cells: tuple[Cell, ...] = ()
    cards: Cards = ()
    """Those that hang on no cell."""
    cpu_ratio: float = 1
    ram_ratio: float = 1

    @classmethod
    def recorded(cls, record: Mapping[str, Any], class_of: Callable[[str, str, str], str]) -> Self:
        """``class_of`` takes a card's address, vendor and product."""
        cards = collections.defaultdict[int | None, collections.Counter[str]](collections.Counter)
        for *card, cell in record["cards"]:
            cards[cell][class_of(*card)] += 1
        cells = tuple(
            Cell(**fields | {"pages": tuple(map(tuple, fields["pages"]))})._replace(
                cards=_sorted(cards[number])
            )
            for number, fields in record["cells"]
        )
        return cls(cells, _sorted(cards[None]), record["cpu_ratio"], record["ram_ratio"])

    @classmethod
    def stated(cls, text: str, size: Resources, settings: NovaSettings | None = None) -> Self:
        """From words such as ``2 x pcpus=24 memory_mb=196608 pages_1g=160 a100=4``.

        ``size`` is the host's. A card goes by its class or its alias. Raises ``ValueError``.
        """
        cells: list[Cell] = []
        for found in filter(None, (_CELL.fullmatch(part.strip()) for part in text.split(";"))):
            if len(cells) + (count := int(found[1] or 1)) > _MOST_CELLS:
                raise ValueError(f"has more than {_MOST_CELLS} cells")
            cells += [_stated_cell(found[2], settings or NovaSettings())] * count
        if not cells:
            raise ValueError("has no cell")
        shared = sum(cell.vcpus for cell in cells)
        return cls(tuple(cells), cpu_ratio=size.get(VCPU, 0) / shared if shared else 1)


def _stated_cell(text: str, settings: NovaSettings) -> Cell:
    numbers, pages, cards = {}, {}, {}
    for word in text.replace(",", " ").split():
        if not (term := _TERM.fullmatch(word)):
            raise ValueError(f"has {word!r:.40} where NAME=NUMBER should be, as in pcpus=24")
        name, number = term[1], int(term[2])
        if name.lower() in _NUMBERS:
            numbers[name.lower()] = number
        elif page := _PAGES.fullmatch(name):
            size_kb = int(page[1]) * 1024 ** "kmg".index(page[2].lower())
            pages[size_kb] = size_kb * number
        else:
            cards[settings.class_named(name)] = number
    pcpus, vcpus, memory_mb = (numbers.get(name, 0) for name in _NUMBERS[:3])
    if not (memory_mb and (pcpus or vcpus)):
        raise ValueError("has a cell without memory_mb, or without pcpus and vcpus")
    if sum(pages.values()) > 1024 * memory_mb:
        raise ValueError("has a cell with more memory in pages than its memory_mb")
    pages = {_SMALL_PAGE_KB: 1024 * memory_mb - sum(pages.values())} | pages
    threads = numbers.get("threads") or 1
    cores = pcpus // threads if threads > 1 else 0
    where = _sorted(cards), numbers.get("socket")
    return Cell(pcpus, vcpus, memory_mb, tuple(sorted(pages.items())), *where, threads, cores)


def _sorted(cards: Mapping[str, int]) -> Cards:
    return tuple(sorted(cards.items()))
