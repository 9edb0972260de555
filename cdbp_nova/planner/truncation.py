"""Telling a lease file that was cut off from one that just lacks its last line break.

The text cannot tell, but the plan in force can: a cut only ever takes something away.
"""

from cdbp_nova.model import InputError, Request
from cdbp_nova.planner.lease_times import DatedLeases
from cdbp_nova.planner.notes import PlanNotes
from cdbp_nova.rules.groups import classes_in
from cdbp_nova.sources.protocols import Leases
from cdbp_nova.store import Publication


def refuse_if_cut(
    leases: Leases, dated: DatedLeases, in_force: Publication | None, path: str, now: float
) -> None:
    if not (leases.open_ended and in_force):
        return
    known = in_force.result.problem.by_id
    last = leases.requests[-1].id
    gone = any(
        request.end > now and id_ not in dated.reservations and id_ not in in_force.stand_ins
        for id_, request in known.items()
    )
    if last in known and _shrank(known[last], dated.reservations.get(last), in_force):
        sign = f"its last request, {last!r}, has shrunk"
    elif gone and not PlanNotes.of(in_force).open_ended:
        sign = "it has lost requests"
    else:
        return
    raise InputError(
        f"the file seems half written: it stops without a line break, and {sign}; "
        "if it is whole, end it with a line break",
        path,
    )


def _shrank(old: Request, new: Request | None, in_force: Publication) -> bool:
    if new is None:
        return True
    old_project, new_project = old.project_id or "", new.project_id or ""
    return (
        any(
            new.resources.get(name, 0) < amount
            for name, amount in classes_in(old.resources).items()
        )
        or new.amount < old.amount
        or new.start < old.start
        or new.end < old.end - in_force.cleaning_time
        or (new_project != old_project and old_project.startswith(new_project))
    )
