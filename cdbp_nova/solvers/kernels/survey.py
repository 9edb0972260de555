"""What stands in a VM's way on each host.

The only state of a packing is each VM's host. A fixed index lists the VMs that overlap a period,
so memory does not grow with hosts times peaks. VMs are numbered in order of their first peak.
"""

from typing import NamedTuple

from cdbp_nova.solvers.instance import Flags, Ints


class Layout(NamedTuple):
    """The instance, and the index over its periods. Never changed."""

    first: Ints
    last: Ints
    size: Ints
    kind: Ints
    request: Ints
    kind_apart: Flags
    allowed: Flags
    host_class: Ints
    capacity: Ints
    started: Ints
    """By peak, how many VMs have an earlier first peak."""
    by_last: Ints
    ended: Ints
    """By peak, how many VMs of ``by_last`` no longer run."""
    mark: Ints
    """By peak, a mark at or before it. Each mark lists the earlier VMs that still run there."""
    mark_peak: Ints
    mark_offset: Ints
    marked: Ints


class Survey(NamedTuple):
    """Scratch space. A host's entries are current only while its ``stamp`` is ``serial[0]``."""

    serial: Ints
    stamp: Ints
    room: Ints
    guest: Ints
    """By host, the head of a list, through ``next_guest``, of the VMs that overlap."""
    next_guest: Ints
    jam: Ints
    """By host, the head of a list, through ``next_jam``, of the peaks at which room is short."""
    next_jam: Ints
    jam_peak: Ints
    jam_lack: Ints
    rival: Ints
    """By host, a VM that anti-affinity keeps this one from."""


def survey_hosts(layout: Layout, survey: Survey, host_of: Ints, vm: int) -> int:
    """Fill the survey for a VM that has no host. Return the work done."""
    first, last, size, by_last = layout.first, layout.last, layout.size, layout.by_last
    stamp, room, guest, next_guest = survey.stamp, survey.room, survey.guest, survey.next_guest
    jam, next_jam, jam_peak, jam_lack = (
        survey.jam,
        survey.next_jam,
        survey.jam_peak,
        survey.jam_lack,
    )
    rival, marked, request = survey.rival, layout.marked, layout.request
    capacity, host_class = layout.capacity, layout.host_class
    survey.serial[0] += 1
    serial = survey.serial[0]
    columns = size.shape[1]
    begin, apart = first[vm], layout.kind_apart[layout.kind[vm]]
    mark = layout.mark[begin]
    offset = layout.mark_offset[mark]
    listed = layout.mark_offset[mark + 1] - offset
    shift = layout.started[layout.mark_peak[mark]] - listed
    count = layout.started[last[vm]] - shift
    leaving = layout.ended[begin]
    jams = 0
    for index in range(count):
        other = marked[offset + index] if index < listed else shift + index
        host = host_of[other]
        if host < 0 or last[other] <= begin:
            continue
        peak = max(first[other], begin)
        while last[by_last[leaving]] <= peak:
            gone = by_last[leaving]
            leaving += 1
            if host_of[gone] >= 0:
                for column in range(columns):
                    room[host_of[gone], column] += size[gone, column]
        if stamp[host] != serial:
            stamp[host] = serial
            guest[host] = jam[host] = rival[host] = -1
            for column in range(columns):
                room[host, column] = capacity[host_class[host], column] - size[vm, column]
        next_guest[other] = guest[host]
        guest[host] = other
        if apart and request[other] == request[vm]:
            rival[host] = other
        short = False
        for column in range(columns):
            room[host, column] -= size[other, column]
            short |= (room[host, column] < 0) & (size[vm, column] > 0)
        if short:
            if jam[host] < 0 or jam_peak[jam[host]] != peak:
                next_jam[jams] = jam[host]
                jam_peak[jams] = peak
                jam[host] = jams
                jams += 1
            for column in range(columns):
                jam_lack[jam[host], column] = -room[host, column] if size[vm, column] else 0
    return count


def first_fit(
    layout: Layout, survey: Survey, host_of: Ints, vms: Ints, hosts: Ints, budget: int
) -> int:
    """Place VMs in turn until the budget of work is spent. Return how many had their turn."""
    allowed, host_class = layout.allowed, layout.host_class
    stamp, jam, rival = survey.stamp, survey.jam, survey.rival
    for turn in range(len(vms)):
        if budget <= 0:
            return turn
        vm = vms[turn]
        budget -= survey_hosts(layout, survey, host_of, vm)
        kind, serial = layout.kind[vm], survey.serial[0]
        for host in hosts:
            budget -= 1
            clear = stamp[host] != serial or (jam[host] < 0 and rival[host] < 0)
            if clear and allowed[kind, host_class[host]]:
                host_of[vm] = host
                break
    return len(vms)
