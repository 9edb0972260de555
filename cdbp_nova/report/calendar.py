"""The calendar of a live cloud: what is free on each day, and when each host is busy."""

import collections
import dataclasses
import datetime
from collections.abc import Iterator
from typing import NamedTuple

from cdbp_nova.model import Host, Request
from cdbp_nova.model.host_calendar import HostCalendar, Span
from cdbp_nova.model.resources import HOST_CLASSES, STANDARD_CLASSES, VCPU
from cdbp_nova.model.text import listed
from cdbp_nova.report import fleet
from cdbp_nova.report.text import described, format_time, quantity
from cdbp_nova.rules.groups import RequestGroup, classes_in

DAYS = 28
_DAY = 86_400
_MOST_FLAVORS = 12


class FreeRow(NamedTuple):
    """How many of one flavor fit on each day."""

    name: str
    detail: str
    counts: list[int]
    most: int
    """The highest of the counts, against which they are shaded."""


class Stripe(NamedTuple):
    """A period on a host's row. Its place and width are shares of the calendar's."""

    kind: str
    left: float
    width: float
    tip: str


class CalendarView:
    """For the page's template. Days are UTC's, and the first is what is left of today."""

    def __init__(self, calendar: HostCalendar) -> None:
        self._calendar = calendar
        self._first = calendar.now // _DAY * _DAY
        starts = [self._first + day * _DAY for day in range(DAYS)]
        self._spans = [Span(max(start, calendar.now), start + _DAY) for start in starts]
        self.days = [datetime.datetime.fromtimestamp(start, datetime.UTC) for start in starts]
        self.hosts = sorted(calendar.hosts, key=lambda host: fleet.natural_key(host.name))
        flavors = _flavors_in_use(calendar)
        self._flavors = flavors[:_MOST_FLAVORS]
        self.flavors_left_out = len(flavors) - len(self._flavors)

    def free(self) -> Iterator[FreeRow]:
        room = self._calendar.room(self._flavors, self._spans)
        for flavor, counts in zip(self._flavors, room, strict=True):
            yield FreeRow(*_names(flavor), counts, max(counts))
        empty = self._calendar.empty_hosts(self._spans)
        yield FreeRow("Empty hosts", "", empty, max(empty))

    def stripes(self, host: Host) -> Iterator[Stripe]:
        """Maintenance comes last, and is drawn over the busy period that contains it."""
        calendar, length = self._calendar, DAYS * _DAY
        kinds = {
            "idle": calendar.idle(host),
            "busy": calendar.busy(host),
            "maintenance": calendar.maintenance(host),
        }
        for kind, spans in kinds.items():
            for start, end in spans:
                left, right = (min(1, (time - self._first) / length) for time in (start, end))
                if left < 1:
                    period = f"{format_time(int(start), True)} until {format_time(end, True)}"
                    yield Stripe(kind, left, right - left, f"{kind}, {period}")


def _flavors_in_use(calendar: HostCalendar) -> list[Request]:
    """One request for each size, which may use the hosts that any of that size may.

    GPUs come first, then other devices, and among equals those with the most VMs.
    """
    alike = collections.defaultdict(list)
    for request in calendar.demand:
        if size := frozenset(item for item in request.resources.items() if item[1]):
            alike[size, request.traits].append(request)

    def rank(requests: list[Request]) -> tuple[bool, bool, int]:
        devices = _devices(requests[0])
        return not any("GPU" in n for n in devices), not devices, -sum(r.amount for r in requests)

    flavors = []
    for requests in sorted(alike.values(), key=rank):
        allowed = {request.hosts for request in requests}
        hosts = None if None in allowed else frozenset().union(*filter(None, allowed))
        flavors.append(dataclasses.replace(requests[0], hosts=hosts))
    return flavors


def _devices(flavor: Request) -> list[str]:
    return [
        n for n, amount in classes_in(flavor.resources).items() if amount and n not in HOST_CLASSES
    ]


def _names(flavor: Request) -> tuple[str, str]:
    """A published plan has no flavors' names, so their sizes stand for them."""
    size = {name: amount for name, amount in classes_in(flavor.resources).items() if amount}
    groups = map(RequestGroup.named, flavor.resources.keys() - classes_in(flavor.resources).keys())
    traits = flavor.traits.union(*(group.traits for group in groups))
    first = [name for name in size if name not in STANDARD_CLASSES] or [VCPU] * (VCPU in size)
    name = ", ".join(
        described(n, size[n]) if n == VCPU else f"{quantity(n, size[n])} {n}" for n in first
    )
    rest = [described(n, amount) for n, amount in size.items() if n not in first]
    return name, listed([*rest, *sorted(traits)])
