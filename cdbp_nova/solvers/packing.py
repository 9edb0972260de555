"""A placement that the kernels can change."""

import numpy as np

from cdbp_nova.solvers.instance import NOWHERE, Instance, Ints, Placement
from cdbp_nova.solvers.kernels import survey
from cdbp_nova.solvers.kernels.compiler import call, work_per_call
from cdbp_nova.solvers.kernels.survey import Layout, Lineup, Survey
from cdbp_nova.solvers.limits import Clock

_MARKS_PER_TURNOVER = 4


class Packing:
    def __init__(self, instance: Instance, clock: Clock, placement: Placement) -> None:
        self.clock = clock
        self.order = np.argsort(instance.first, kind="stable")
        """The instance's number for each of the kernels' VMs; ``number`` is its inverse."""
        self.number = np.argsort(self.order)
        self.layout = _lay_out(instance, self.order)
        self.survey = new_survey(self.layout)
        self.host_of = placement[self.order]

    @property
    def placement(self) -> Placement:
        return self.host_of[self.number]

    def first_fit(self, vms: Ints, hosts: Ints) -> bool:
        """Return whether there was time for every VM that had no host."""
        waiting = self.number[vms]
        waiting = waiting[self.host_of[waiting] == NOWHERE]
        arguments = self.layout, self.survey, self._line_up(hosts), self.host_of
        while len(waiting):
            done = call(survey.first_fit, self.clock, *arguments, waiting, work_per_call())
            waiting = waiting[done:]
            if self.clock.expired:
                break
        return not len(waiting)

    def _line_up(self, hosts: Ints) -> Lineup:
        host_class = self.layout.host_class
        rank, successor = np.zeros_like(host_class), np.full_like(host_class, NOWHERE)
        rank[hosts] = np.arange(len(hosts))
        empty = hosts[~np.isin(hosts, self.host_of)]
        empty = empty[np.argsort(host_class[empty], kind="stable")]
        alike = host_class[empty[:-1]] == host_class[empty[1:]]
        successor[empty[:-1][alike]] = empty[1:][alike]
        later = np.isin(hosts, successor)
        return Lineup(
            rank, successor, np.append(hosts[~later], hosts[later]), np.array([np.sum(~later)])
        )


def _lay_out(instance: Instance, order: Ints) -> Layout:
    first, last, vms = instance.first[order], instance.last[order], len(order)
    fields = _fields(instance)
    word, shift, guard = fields.T

    def pack(amounts: Ints) -> Ints:
        words = np.zeros((word.max() + 1, len(amounts)), dtype=np.int64)
        np.add.at(words, word, (amounts << shift).T)
        return words

    size = pack(instance.size[order])
    # At one peak the ends come before the starts.
    moments = np.concatenate([2 * first + 1, 2 * last])
    events = np.argsort(moments, kind="stable")
    events_until = np.searchsorted(moments[events], 2 * np.arange(instance.peaks) + 2)
    event_vm = events % max(vms, 1)

    # A new mark whenever a part of the running VMs has changed keeps the lists linear in size.
    running = instance.over_time(np.ones(vms, dtype=np.int64))
    turnover = np.diff(events_until, prepend=0) / (running + 4 * _MARKS_PER_TURNOVER)
    _, mark_peak, mark = np.unique(
        (turnover.cumsum() * _MARKS_PER_TURNOVER).astype(np.int64),
        return_index=True,
        return_inverse=True,
    )
    lists, since = [np.zeros(0, dtype=np.int64)], 0
    for peak in mark_peak:
        listed = np.append(lists[-1], np.arange(since, events_until[peak]))
        lists.append(listed[last[event_vm[listed]] > peak])
        since = events_until[peak]
    return Layout(
        first=first,
        last=last,
        kind=instance.kind[order],
        request=instance.request[order],
        kind_apart=instance.kind_apart,
        allowed=instance.allowed,
        host_class=instance.host_class,
        size=size,
        guards=pack(guard * (instance.size[order] > 0)),
        empty=pack(guard - 1 - instance.capacity[instance.host_class]),
        fields=fields,
        event_vm=event_vm,
        event_change=np.ascontiguousarray(np.hstack([size, -size])[:, events]),
        events_until=events_until,
        mark=mark,
        mark_event=events_until[mark_peak],
        mark_offset=np.cumsum([len(listed) for listed in lists]),
        marked=np.concatenate(lists),
    )


def _fields(instance: Instance) -> Ints:
    """Each is wide enough for a full host, or all that is pinned to one, and another VM."""
    pinned = np.zeros((len(instance.host_class) + 1, instance.size.shape[1]), dtype=np.int64)
    np.add.at(pinned, instance.pin[~instance.free], instance.size[~instance.free])
    largest = np.maximum(instance.capacity.max(axis=0, initial=0), pinned.max(axis=0))
    fields, word, shift = [], 0, 0
    for amount in largest.tolist():
        bits = amount.bit_length()
        if shift + bits >= 63:
            word, shift = word + 1, 0
        fields.append((word, shift, 1 << bits))
        shift += bits + 1
    return np.array(fields, dtype=np.int64)


def new_survey(layout: Layout) -> Survey:
    hosts = len(layout.host_class) + 1
    return Survey(
        load=np.zeros((len(layout.size), hosts), dtype=np.int64),
        opening=np.zeros(hosts, dtype=np.int64),
        seen=np.zeros(hosts, dtype=np.int64),
        jammed=np.zeros(hosts, dtype=bool),
        forbidden=np.zeros(hosts, dtype=bool),
        latest=np.zeros(hosts, dtype=np.int64),
        earlier=np.zeros_like(layout.event_vm),
    )
