"""Room over time on many hosts at once, in arrays."""

import collections
import math
from collections.abc import Iterable, Sequence
from typing import Self, TypeAlias

import numpy as np
import numpy.typing as npt

from cdbp_nova.model import Policy, Resources

MINUTE = 60
"""Blazar's dates have no seconds."""

Steps: TypeAlias = list[tuple[float, int]]
"""A count over time: each entry holds from its time until the next, and the last for ever."""
_Integers: TypeAlias = npt.NDArray[np.int64]

# A key holds a host's number above these bits, and a time in seconds in them.
_TIME_BITS = 41
_NEVER = 2**39
_MOST_ROOM = 2**31


def next_minute(moment: float) -> float:
    """The first whole minute that is not before it."""
    return math.ceil(moment / MINUTE) * MINUTE


class Rooms:
    """For slots of one size, each host's room as a step function from the minute ``first`` on."""

    def __init__(self, first: float, keys: _Integers, rooms: _Integers) -> None:
        self._first, self._keys, self._rooms = first, keys, rooms

    @classmethod
    def of(
        cls,
        first: float,
        size: Resources,
        capacities: Sequence[Resources],
        loads: Iterable[tuple[int, float, float, Resources]],
    ) -> Self:
        """Each load has the position of its host, its start, its end and its size."""
        names = [name for name, amount in size.items() if amount]
        hosts, starts, ends, sizes = list(zip(*loads, strict=True)) or [(), (), (), ()]
        distinct = {id(each): each for each in sizes}
        numbers = {key: number for number, key in enumerate(distinct)}
        table = _table(distinct.values(), names)
        taken = table[np.array([numbers[id(each)] for each in sizes], np.int64)]
        base = np.array(hosts, np.int64) << _TIME_BITS
        since, until = np.floor(np.array(starts) - first), np.ceil(np.array(ends) - first)
        keys = np.concatenate(
            [
                np.arange(len(capacities)) << _TIME_BITS,
                *(base + np.clip(times, 0, _NEVER).astype(np.int64) for times in (since, until)),
            ]
        )
        changes = np.concatenate([np.zeros((len(capacities), len(names)), np.int64), taken, -taken])
        order = np.argsort(keys, kind="stable")
        # The changes of each host add up to nothing, so one running sum serves them all.
        keys, levels = keys[order], np.cumsum(changes[order], axis=0)
        last = np.diff(keys, append=-1) != 0
        keys, levels = keys[last], levels[last]
        free = _table(capacities, names)[keys >> _TIME_BITS] - levels
        rooms = (free // np.array([size[name] for name in names])).min(axis=1)
        return cls(first, keys, np.clip(rooms, 0, _MOST_ROOM))

    @classmethod
    def of_steps(
        cls, first: float, hosts: _Integers, times: npt.NDArray[np.float64], rooms: npt.ArrayLike
    ) -> Self:
        """From steps in the order of host and time. Each host's first one holds at ``first``."""
        seconds = np.clip(np.ceil(times - first), 0, _NEVER).astype(np.int64)
        return cls(first, (hosts << _TIME_BITS) + seconds, np.asarray(rooms, np.int64))

    def counts(self, length: float, policy: Policy | None = None) -> Steps:
        """For each whole minute, how many slots have room for the next ``length`` seconds.

        A step begins wherever some host's room changes, so within it the same hosts serve.
        """
        if not len(self._keys):
            return [(self._first, 0)]
        keys, rooms = self._lasting(int(length))
        if policy is Policy.ANTI_AFFINITY:
            rooms = np.minimum(rooms, 1)
        times = keys & (2**_TIME_BITS - 1)
        before = np.where(times == 0, 0, np.roll(rooms, 1))
        changed = np.flatnonzero((rooms != before) | (times == 0))
        changed = changed[np.argsort(times[changed], kind="stable")]
        times, before, rooms = times[changed], before[changed], rooms[changed]
        ends_step = np.diff(times, append=-1) != 0
        if policy is Policy.AFFINITY:
            totals = _largest(before.tolist(), rooms.tolist(), ends_step.tolist())
        else:
            totals = np.cumsum(rooms - before)[ends_step].tolist()
        return list(zip((times[ends_step] + self._first).tolist(), totals, strict=True))

    def _lasting(self, length: int) -> tuple[_Integers, _Integers]:
        """The starts at which a host's least room during ``length`` may change, and that room."""
        times = self._keys & (2**_TIME_BITS - 1)
        hosts, times = (self._keys - times)[times < _NEVER], times[times < _NEVER]
        entering = np.maximum(0, (times - length) // MINUTE * MINUTE + MINUTE)
        leaving = -(-times // MINUTE) * MINUTE
        starts = np.sort(np.concatenate([hosts + entering, hosts + leaving]))
        starts = starts[np.diff(starts, append=-1) != 0]
        lows = np.searchsorted(self._keys, starts, "right") - 1
        highs = np.searchsorted(self._keys, starts + length, "left")
        bounds = np.column_stack([lows, highs]).ravel()
        return starts, np.minimum.reduceat(np.append(self._rooms, 0), bounds)[::2]


def _table(sizes: Iterable[Resources], names: Sequence[str]) -> _Integers:
    rows = [[each.get(name, 0) for name in names] for each in sizes]
    return np.array(rows, np.int64).reshape(-1, len(names))


def _largest(before: list[int], after: list[int], ends_step: list[bool]) -> list[int]:
    """The room of the roomiest host after each step's changes."""
    hosts_with, totals = collections.Counter[int](), []
    for old, new, is_last in zip(before, after, ends_step, strict=True):
        hosts_with[old] -= 1
        hosts_with[new] += 1
        if is_last:
            totals.append(max(+hosts_with, default=0))
    return totals
