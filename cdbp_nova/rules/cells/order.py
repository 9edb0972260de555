"""Whether some VMs all boot on a host, in any order and after any earlier VMs.

nova-compute picks the cells itself, by what runs at that moment. So each VM in turn is taken to
come last, and we search for a way to lay the others on the cells that leaves it no room.
"""

import bisect
import collections
import functools
import itertools
import math
import operator
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple, TypeAlias

from cdbp_nova.model.resources import Resources
from cdbp_nova.rules.cells.guest import ANY, LARGE, PREFERRED, SOCKET, Guest
from cdbp_nova.rules.cells.pieces import Fit, Places
from cdbp_nova.rules.cells.topology import Topology

_MOST_STEPS = 20_000
"""Of one search, a fraction of a second. One that needs more counts as having found a way."""

_Vector: TypeAlias = tuple[int, ...]


def boots_in_any_order(topology: Topology, guests: Iterable[Guest]) -> bool:
    return _boots(topology, frozenset(collections.Counter(guests).items()))


def room_in_cells(topology: Topology, others: Iterable[Guest], guest: Guest, most: int) -> int:
    """How many such VMs, up to ``most``, can join the others."""
    counts = collections.Counter(others)

    def fails(count: int) -> bool:
        return not _boots(topology, frozenset({**counts, guest: counts[guest] + count}.items()))

    return bisect.bisect_left(range(1, most + 1), True, key=fails)


@functools.lru_cache(maxsize=2**14)
def _boots(topology: Topology, guests: frozenset[tuple[Guest, int]]) -> bool:
    places, counts = Places(topology), dict(sorted(guests, reverse=True))
    return not any(
        _Search(places, tried, counts | {last: counts[last] - 1}).finds_a_way()
        for last in counts
        if last.cells and not last.runs
        for tried in _with_each_page_size(topology, last, counts)
    )


def _with_each_page_size(
    topology: Topology, last: Guest, guests: Mapping[Guest, int]
) -> Iterator[Guest]:
    """Nova keeps the page size that it chose on a cell, even if it then has to try another."""
    yield last
    if last.page_size not in (ANY, LARGE) or len(topology.cells) < 2:
        return
    paged = (n * cell.memory_mb for g, n in guests.items() if g.page_size for cell in g.cells)
    wanted_kb = 1024 * sum(paged)
    allowed = (cell.pages[last.page_size == LARGE :] for cell in topology.cells)
    sizes = sorted({size for pages in allowed for size, _ in pages}, reverse=True)
    fixed = {size: last._replace(page_size=str(size)) for size in sizes}
    sizes = [size for size in sizes if boots_in_any_order(topology, [fixed[size]])]
    for size in sizes if len(sizes) > 1 else ():
        yield fixed[size]
        if all(wanted_kb <= dict(cell.pages).get(size, 0) for cell in topology.cells):
            return


class _Left(NamedTuple):
    """What one place has left for the last VM."""

    cells: frozenset[int] = frozenset()
    """The numbers of those of its cells that would fit there."""
    cards: _Vector = ()
    socket: int = 0
    """Counted from 1, if its cards serve other cells of that socket. -1 if they serve all."""


class _Search:
    """Fills one place after another, with as few pieces as change what it has left."""

    def __init__(self, places: Places, last: Guest, others: Mapping[Guest, int]) -> None:
        self._places, self._steps = places, 0
        self._shapes = list(dict.fromkeys(last.cells))
        self._wanted = sorted(map(self._shapes.index, last.cells))
        self._cards = [each for each in places.cards_of(last)[1] if each[2] != PREFERRED]
        self._names = sorted({name for capacity in places.capacities for name in capacity})
        self._empty = [self._vector(each) * 2 for each in places.capacities]
        own = [places.fits_of(last, shape) for shape in self._shapes]
        self._needs = [
            [[self._vector(fit.needs) for fit in fits] for fits in each]
            for each in zip(*own, strict=True)
        ]
        needed = {name for each in own for fits in each for fit in fits for name in fit.needs}
        needed |= {name for name, _, _ in self._cards}
        self._pieces = places.pieces(others)
        self._moves = [
            [
                (number, self._vector(fit.needs) + self._vector(fit.takes))
                for number, piece in enumerate(self._pieces)
                for fit in piece.fits[at]
                if piece.amount and any(fit.takes.get(name) for name in needed)
            ]
            for at in range(len(places.cells))
        ]
        self._untouched = [self._left(at, free) for at, free in enumerate(self._empty)]
        self._weights = [self._weight(piece.fits) for piece in self._pieces]
        self._tried: set[object] = set()

    def finds_a_way(self) -> bool:
        return self._blocks(0, tuple(piece.amount for piece in self._pieces), ())

    def _blocks(self, at: int, rest: _Vector, left: tuple[_Left, ...]) -> bool:
        """``left`` is for the places before ``at``, and ``rest`` are the pieces still to lay."""
        key = at, rest, frozenset(collections.Counter(left).items())
        if key in self._tried or self._has_room(left):
            return False
        self._tried.add(key)
        if not self._has_room((*left, *self._untouched[at:])):
            return True
        if self._too_few(at, rest, left):
            return False
        return any(
            self._steps > _MOST_STEPS or self._blocks(at + 1, then, (*left, *filter(any, [here])))
            for then, here in self._fillings(at, rest)
        )

    def _fillings(self, at: int, rest: _Vector) -> Iterator[tuple[_Vector, _Left]]:
        moves, half = self._moves[at], len(self._names)
        stack = [(0, self._empty[at], rest, self._untouched[at])]
        while stack and self._steps <= _MOST_STEPS:
            first, free, now, before = stack.pop()
            least = free
            for index in reversed(range(first, len(moves) if any(before) else 0)):
                number, size = moves[index]
                # Only this piece and later ones can follow, and they may be too few to matter.
                least = tuple(room - now[number] * n for room, n in zip(least, size, strict=True))
                if self._left(at, least) == before:
                    continue
                piece = self._pieces[number]
                here = sum(rest[each] - now[each] for each in piece.siblings)
                if not now[number] or here >= piece.most_on_a_cell:
                    continue
                self._steps += 1
                if min((then_free := tuple(map(operator.sub, free, size)))[:half]) < 0:
                    continue
                then = (*now[:number], now[number] - 1, *now[number + 1 :])
                if (left := self._left(at, then_free)) != before:
                    yield then, left
                stack.append((index, then_free, then, left))
        yield rest, self._untouched[at]

    def _left(self, at: int, free: _Vector) -> _Left:
        free = tuple(max(0, amount) for amount in free[len(self._names) :])
        cells = frozenset(
            number
            for number, ways in enumerate(self._needs[at])
            if any(all(map(operator.le, needs, free)) for needs in ways)
        )
        if not self._cards:
            return _Left(cells)
        cards = tuple(min(count, free[self._names.index(name)]) for name, count, _ in self._cards)
        reaching = {p for name, _, p in self._cards if self._places.reaches_out(name, p)}
        if at == len(self._empty) - 1:
            socket = -bool(reaching - {SOCKET})
        else:
            socket = 1 + (self._places.cells[at].socket or 0) if SOCKET in reaching else 0
        return _Left(cells, cards, socket) if cells or (socket and any(cards)) else _Left()

    def _has_room(self, left: Sequence[_Left]) -> bool:
        fitting = [at for at, each in enumerate(left) if each.cells]
        for chosen in itertools.combinations(fitting, len(self._wanted)):
            self._steps += 1
            if self._steps > _MOST_STEPS:
                break
            if self._has_cards(left, chosen) and _match(
                self._wanted, [left[at].cells for at in chosen]
            ):
                return True
        return False

    def _has_cards(self, left: Sequence[_Left], chosen: Sequence[int]) -> bool:
        for number, (name, count, policy) in enumerate(self._cards):
            beyond = set()
            if self._places.reaches_out(name, policy):
                beyond = {left[at].socket for at in chosen} if policy == SOCKET else {-1}
            near = (e for at, e in enumerate(left) if at in chosen or e.socket in beyond)
            if sum(each.cards[number] for each in near) < count:
                return False
        return True

    def _too_few(self, at: int, rest: _Vector, left: Sequence[_Left]) -> bool:
        """Whether the pieces cannot spoil enough of the cells that are still to come."""
        if self._cards:
            return False
        whole = sum(len(e.cells) == len(self._shapes) for e in (*left, *self._untouched[at:]))
        spoilt = sum(map(operator.mul, rest, self._weights))
        return spoilt + 1e-9 < whole - len(self._wanted) + 1

    def _weight(self, fits: Sequence[Sequence[Fit]]) -> float:
        """The most that one piece adds to the spoiling of a cell, for which 1 is needed."""
        shares = (
            amount / gap
            for at, ways in enumerate(fits)
            for fit in ways
            for name, gap in self._gaps[at].items()
            if (amount := fit.takes.get(name))
        )
        return min(1, max(shares, default=0))

    @functools.cached_property
    def _gaps(self) -> list[dict[str, int]]:
        """For each place, how much of a resource must go before the last VM lacks it there."""
        gaps: list[dict[str, int]] = [{} for _ in self._empty]
        for at, (index, name) in itertools.product(range(len(gaps)), enumerate(self._names)):
            need = max((needs[index] for ways in self._needs[at] for needs in ways), default=0)
            step = math.gcd(*(size[len(self._names) + index] for _, size in self._moves[at]))
            if need and step:
                gaps[at][name] = (max(0, self._empty[at][index] - need) // step + 1) * step
        return gaps

    def _vector(self, amounts: Resources) -> _Vector:
        return tuple(amounts.get(name, 0) for name in self._names)


def _match(wanted: Sequence[int], offered: Sequence[frozenset[int]]) -> bool:
    """Whether each wanted cell can have a place of its own."""
    holder: dict[int, int] = {}

    def place(cell: int, seen: set[int]) -> bool:
        for at in (at for at, cells in enumerate(offered) if cell in cells and at not in seen):
            seen.add(at)
            if at not in holder or place(holder[at], seen):
                holder[at] = cell
                return True
        return False

    return all(place(cell, set()) for cell in wanted)
