"""What is amiss in a live cloud, in sentences for the top of its report."""

from collections.abc import Iterator

from cdbp_nova.planner import in_force
from cdbp_nova.planner.notes import PlanNotes
from cdbp_nova.report.text import counted, described, format_time
from cdbp_nova.store import Publication


def troubles(publication: Publication) -> Iterator[str]:
    """What will fail a tenant's boot comes first."""
    notes = PlanNotes.of(publication)
    for each in in_force.overbookings(publication):
        yield (
            f"Host {each.host} is overbooked from {format_time(each.time, True)}: it is promised "
            f"{described(each.resource_class, each.needed)}, and has "
            f"{described(each.resource_class, each.capacity)}."
        )
    for lease in sorted(notes.leases_lacking_slots):
        yield f"Lease {lease} is degraded: some of its VMs may not boot."
    for lease in sorted(notes.leases_failing_to_end):
        yield f"Lease {lease} has failed to end, and keeps its room."
    for reservation in notes.refused_changes:
        yield f"There is no room for the changed terms of reservation {reservation}."
    if notes.overstays:
        yield f"Still running after their time: {counted(len(notes.overstays), 'VM')}."
