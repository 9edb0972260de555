"""What is amiss in a live cloud, in sentences for the top of its report."""

import collections
from collections.abc import Iterable, Iterator

from cdbp_nova.cmd.report_live import LiveCloud
from cdbp_nova.model.text import first_few, listed
from cdbp_nova.planner import in_force
from cdbp_nova.planner.notes import PlanNotes
from cdbp_nova.report.charts import short
from cdbp_nova.report.text import counted, format_time
from cdbp_nova.sources.cloud.holdings import HeldLease
from cdbp_nova.store import Publication

_MOST_OF_A_KIND = 5
_LONGEST_NAME = 40
_CAUSES = {"room": "for lack of room", "limit": "by a limit"}


def troubles(publication: Publication, live: LiveCloud) -> Iterator[str]:
    """What will fail a tenant's boot comes first, and no kind crowds out another."""
    notes = PlanNotes.of(publication)
    titles = {
        key: _title(lease, live)
        for lease in live.holdings.leases
        for key in (lease.id, *lease.amounts)
    }
    kinds = {
        "hosts are overbooked.": (
            f"Host {each.host} is overbooked from {format_time(each.time, True)}: it is promised "
            f"{live.names.amount(each.resource_class, each.needed)}, and has "
            f"{live.names.amount(each.resource_class, each.capacity)}."
            for each in in_force.overbookings(publication)
        ),
        "leases are degraded.": (
            f"Lease {titles.get(key, key)} is degraded: some of its VMs may not boot."
            for key in sorted(notes.leases_lacking_slots)
        ),
        "leases have failed to end.": (
            f"Lease {titles.get(key, key)} has failed to end, and keeps its room."
            for key in sorted(notes.leases_failing_to_end)
        ),
        "changes have no room.": (
            f"There is no room for the changed terms of reservation {titles.get(key, key)}."
            for key in notes.refused_changes
        ),
        "leases are unused; `cdbp leases --unused` lists all.": _unused(live),
    }
    for more, sentences in kinds.items():
        yield from first_few(sentences, _MOST_OF_A_KIND, more)
    if notes.overstays:
        yield f"Still running after their time: {counted(len(notes.overstays), 'VM')}."
    for cause, words in _CAUSES.items():
        if projects := [project for why, project in live.refusals if why == cause]:
            yield f"Refused {words} in the last 7 days: {_requests(projects, live)}."
    if live.waiting:
        yield (
            f"Waiting in the queue: {_requests((project for _, project in live.waiting), live)}. "
            f"The first lapses after {min(latest for latest, _ in live.waiting)} UTC."
        )
    yield from live.outages


def _title(lease: HeldLease, live: LiveCloud) -> str:
    project = short(live.project(lease.project_id), _LONGEST_NAME)
    return f"“{short(lease.name, _LONGEST_NAME)}” of {project}"


def _unused(live: LiveCloud) -> Iterator[str]:
    """Those that hold the most GPUs come first, and among equals the longest."""

    def waste(lease: HeldLease) -> tuple[int, float]:
        return sum(n for name, n in lease.booked.items() if live.names.is_gpu(name)), lease.end

    for lease in sorted(live.unused, key=waste, reverse=True):
        hosts = counted(lease.booked_hosts, "whole host") if lease.booked_hosts else ""
        held = " with ".join(filter(None, (hosts, live.names.size(lease.booked)))) or "its room"
        yield (
            f"Lease {_title(lease, live)} runs no VM, and holds {held} "
            f"until {format_time(lease.end, True)}."
        )


def _requests(projects: Iterable[str], live: LiveCloud) -> str:
    counts = collections.Counter(projects)
    each = (f"{short(live.project(key), _LONGEST_NAME)} ({n:,})" for key, n in counts.most_common())
    return f"{counted(counts.total(), 'request')}, from {listed(each, _MOST_OF_A_KIND)}"
