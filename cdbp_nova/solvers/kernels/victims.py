"""The lightest set of a host's guests whose leaving makes room for a VM."""

from typing import Annotated, NamedTuple

from cdbp_nova.solvers.instance import Floats, Ints
from cdbp_nova.solvers.kernels.survey import Layout, Survey

NEVER = 1e200
_RETREATS = 24


class Scratch(NamedTuple):
    guests: Ints
    """The VMs on one host that may be pushed out."""
    cost: Floats
    """By index into ``guests``, like ``barred``."""
    jam_peak: Ints
    jam_load: Annotated[Ints, 2]
    barred: Ints
    path: Ints
    victims: Ints
    """A count, and then the VMs."""


def find_jams(
    layout: Layout, survey: Survey, scratch: Scratch, host: int, vm: int
) -> tuple[int, int]:
    """List the peaks at which the VM would overload the host. Return how many, and the work."""
    jam_load, jam_peak, words = scratch.jam_load, scratch.jam_peak, len(layout.size)
    begin = layout.events_until[layout.first[vm]]
    for word in range(words):
        jam_load[0, word] = survey.load[word, host]
    jams, work, rising, event = 0, 0, False, survey.latest[host]
    while True:
        work += 4
        peak = layout.first[layout.event_vm[event]] if event >= begin else layout.first[vm]
        starts = event < layout.events_until[peak]
        over = False
        for word in range(words):
            over |= jam_load[jams, word] & layout.guards[word, vm] != 0
        found = over & starts & (not rising)
        jam_peak[jams] = peak
        for word in range(words):
            jam_load[jams + found, word] = jam_load[jams, word] - layout.event_change[word, event]
        jams += found
        if event < begin:
            return jams, work
        rising, event = starts, survey.earlier[event]


def clear_jams(
    layout: Layout, scratch: Scratch, vm: int, count: int, jams: int, least: float
) -> tuple[float, int]:
    """Branch and bound for guests lighter than ``least`` whose leaving clears every jam."""
    first, last, size, fields = layout.first, layout.last, layout.size, layout.fields
    guests, weight, barred, path = scratch.guests, scratch.cost, scratch.barred, scratch.path
    jam_peak, jam_load = scratch.jam_peak, scratch.jam_load
    for index in range(count):
        barred[index] = 0
    depth, cost, work, retreats = 0, 0.0, 0, 0
    while True:
        peak, word, shift, guard, lack = -1, 0, 0, 0, 0
        for jam in range(jams):
            for field in range(len(fields)):
                word, shift, guard = fields[field, 0], fields[field, 1], fields[field, 2]
                if (jam_load[jam, word] & layout.guards[word, vm]) >> shift & guard:
                    peak, lack = jam_peak[jam], (jam_load[jam, word] >> shift & guard - 1) + 1
                    break
            if lack:
                break
        work += 10 + 2 * (count + jams)
        choice = -1
        if lack:
            rate, supply = NEVER, 0
            for index in range(count):
                other = guests[index]
                amount = size[word, other] >> shift & guard - 1
                useful = (first[other] <= peak) & (peak < last[other]) & (amount > 0)
                if useful & (barred[index] == 0) & (cost + weight[index] < least):
                    supply += amount
                    if weight[index] < rate * min(amount, lack):
                        choice, rate = index, weight[index] / min(amount, lack)
            if supply < lack or cost + rate * lack >= least:
                choice = -1
        else:
            least = cost
            scratch.victims[0] = depth
            for index in range(depth):
                scratch.victims[index + 1] = guests[path[index]]
        if choice >= 0:
            path[depth] = choice
            depth += 1
            # A guest that has been tried stays barred for the other branches at its depth.
            barred[choice] = depth
            sign = 1
        else:
            retreats += 1
            if depth == 0 or retreats > _RETREATS:
                return least, work
            for index in range(count):
                if barred[index] > depth:
                    barred[index] = 0
            depth -= 1
            choice, sign = path[depth], -1
        other = guests[choice]
        cost += sign * weight[choice]
        for word in range(len(size)):
            for jam in range(jams):
                inside = (first[other] <= jam_peak[jam]) & (jam_peak[jam] < last[other])
                jam_load[jam, word] -= sign * size[word, other] * inside
