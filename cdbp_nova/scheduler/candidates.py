"""Which of a host's devices a VM tries first, and letting Nova try some others.

Placement offers one allocation candidate for each choice of GPUs, and Nova claims only a host's
first. So of two VMs that are scheduled together, the second would fail on a host that has a free
GPU. Either Placement refuses it, or, if the two allocations overlap in time, it grants the same GPU
to both.
"""

import collections
from collections.abc import Iterable, Iterator
from typing import Any

from cdbp_nova.model.claims import Claim
from cdbp_nova.model.resources import PCPU

_MOST_TRIES = 16


class Retry:
    """A host once more in Nova's list, with one other candidate.

    The filters see that list again for the next VM, and then have only this one to check.
    """

    def __init__(self, host: Any, candidate: Any) -> None:
        self._host, self.allocation_candidates = host, [candidate]

    def __getattr__(self, name: str) -> Any:
        return getattr(self._host, name)

    def __eq__(self, other: object) -> bool:
        return bool(self._host == (other._host if isinstance(other, Retry) else other))

    def __hash__(self) -> int:
        return hash(self._host)


def least_contested(host: Any, others: Iterable[Claim]) -> frozenset[str]:
    """The providers of the candidate that is furthest from those that other VMs are taking.

    A card decides the VM's NUMA cell, of which Nova does not yet know that the others fill it.
    Among equals the host's first cards are taken, as a resize takes those whatever it is allocated.
    """
    offers = _offers(host)
    if len(offers) < 2:
        return frozenset()
    pools = host.pci_stats.pools if host.pci_stats else ()
    cell_of = {pool.get("rp_uuid"): pool.get("numa_node") for pool in pools}
    wanted = collections.Counter(provider for claim in others for provider in claim.providers)
    cells = collections.Counter(cell_of[p] for p in wanted.elements() if p in cell_of)
    place = {provider: number for number, provider in enumerate(cell_of)}

    def contest(offer: frozenset[str]) -> tuple[int, int, int]:
        cards = offer & cell_of.keys()
        in_cells = sum(cells[cell_of[p]] for p in cards)
        return sum(wanted[p] for p in offer), in_cells, sum(place[p] for p in cards)

    return min(offers, key=contest).difference(frozenset.intersection(*offers))


def put_first(host: Any, providers: frozenset[str]) -> Iterator[Retry]:
    """Nova is to try the candidate of these providers, and then those that share least with it."""
    offers, tried = _offers(host), collections.Counter[str]()
    offer = next((each for each in offers if providers <= each), None)
    if offer is None:
        return
    first = offers[offer]
    host.allocation_candidates = sorted(host.allocation_candidates, key=lambda c: c is not first)
    for _ in range(min(len(offers), _MOST_TRIES) - 1):
        del offers[offer]
        tried.update(offer)
        offer = min(offers, key=lambda each: sum(tried[provider] for provider in each))
        yield Retry(host, offers[offer])


def _offers(host: Any) -> dict[frozenset[str], Any]:
    """One candidate for each set of providers. Placement lists every order of equal groups.

    Nova adds candidates with shared CPUs for a pinned VM, which are for hosts that have no others.
    """
    offers: dict[frozenset[str], Any] = {}
    for candidate in host.allocation_candidates:
        offer = frozenset(candidate["allocations"])
        if offer not in offers or (_pins(candidate) and not _pins(offers[offer])):
            offers[offer] = candidate
    return {offer: each for offer, each in offers.items() if _pins(each)} or offers


def _pins(candidate: Any) -> bool:
    return any(PCPU in each.get("resources", ()) for each in candidate["allocations"].values())
