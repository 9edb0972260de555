"""A placement that the kernels can change."""

import itertools

import numpy as np

from cdbp_nova.solvers.instance import NOWHERE, Instance, Ints, Placement
from cdbp_nova.solvers.kernels import survey
from cdbp_nova.solvers.kernels.compiler import call, work_per_call
from cdbp_nova.solvers.kernels.survey import Layout, Survey
from cdbp_nova.solvers.limits import Clock

_MARKS_PER_TURNOVER = 8


class Packing:
    def __init__(self, instance: Instance, clock: Clock, placement: Placement) -> None:
        self.clock = clock
        self.order = np.argsort(instance.first, kind="stable")
        """The instance's number for each of the kernels' VMs; ``number`` is its inverse."""
        self.number = np.argsort(self.order)
        self.layout = lay_out(instance, self.order)
        self.survey = new_survey(self.layout)
        self.host_of = placement[self.order]

    @property
    def placement(self) -> Placement:
        return self.host_of[self.number]

    def first_fit(self, vms: Ints, hosts: Ints) -> bool:
        """Return whether there was time for every VM that had no host."""
        waiting = self.number[vms]
        waiting = waiting[self.host_of[waiting] == NOWHERE]
        while len(waiting):
            arguments = self.layout, self.survey, self.host_of, waiting, hosts, work_per_call()
            waiting = waiting[call(survey.first_fit, self.clock, *arguments) :]
            if self.clock.expired:
                break
        return not len(waiting)


def lay_out(instance: Instance, order: Ints) -> Layout:
    first, last = instance.first[order], instance.last[order]
    peaks = np.arange(instance.peaks + 1)
    by_last = np.argsort(last, kind="stable")
    started = np.searchsorted(first, peaks)
    ended = np.searchsorted(last[by_last], peaks, side="right")
    # A new mark whenever a part of the running VMs has ended keeps the index linear in size.
    turnover = np.diff(ended, prepend=0) / (started - ended + 8 * _MARKS_PER_TURNOVER)
    _, mark_peak, mark = np.unique(
        (turnover.cumsum() * _MARKS_PER_TURNOVER).astype(np.int64),
        return_index=True,
        return_inverse=True,
    )
    lists = [np.zeros(0, dtype=np.int64)]
    for earlier, peak in itertools.pairwise(mark_peak):
        running = np.concatenate([lists[-1], np.arange(started[earlier], started[peak])])
        lists.append(running[last[running] > peak])
    return Layout(
        first=first,
        last=last,
        size=instance.size[order],
        kind=instance.kind[order],
        request=instance.request[order],
        kind_apart=instance.kind_apart,
        allowed=instance.allowed,
        host_class=instance.host_class,
        capacity=instance.capacity,
        started=started,
        by_last=by_last,
        ended=ended,
        mark=mark,
        mark_peak=mark_peak,
        mark_offset=np.cumsum([0, *map(len, lists)]),
        marked=np.concatenate(lists),
    )


def new_survey(layout: Layout) -> Survey:
    (vms, columns), hosts = layout.size.shape, len(layout.host_class)

    def zeros(*shape: int) -> Ints:
        return np.zeros(shape, dtype=np.int64)

    return Survey(
        serial=zeros(1),
        stamp=zeros(hosts),
        room=zeros(hosts, columns),
        guest=zeros(hosts),
        next_guest=zeros(vms),
        jam=zeros(hosts),
        next_jam=zeros(vms),
        jam_peak=zeros(vms),
        jam_lack=zeros(vms, columns),
        rival=zeros(hosts),
    )
