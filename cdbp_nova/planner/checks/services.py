"""Checks of the store, the plan and the sources. None of them writes anything."""

import collections
import contextlib
from collections.abc import Iterator

from cdbp_nova.model import CDBPError
from cdbp_nova.model.clock import clock
from cdbp_nova.model.text import listed
from cdbp_nova.planner import in_force
from cdbp_nova.planner.checks import keystone
from cdbp_nova.planner.checks.deployment import Deployment
from cdbp_nova.planner.checks.findings import Finding, failure, warning
from cdbp_nova.planner.cycle import check_algorithm
from cdbp_nova.planner.notes import PlanNotes
from cdbp_nova.planner.reading import Sources
from cdbp_nova.planner.term import shortfalls
from cdbp_nova.store import Generation, Publication, Store
from cdbp_nova.store.database import SCHEMA_VERSION

_MOST_SHOWN = 5


def store(deployment: Deployment) -> Iterator[Finding]:
    try:
        with contextlib.closing(Store.from_conf(deployment.conf)) as opened:
            version = opened.database.version()
    except CDBPError as error:
        yield failure(f"{error}. [cdbp_database] connection must name the planner's store.")
        return
    if version is None or version < SCHEMA_VERSION:
        yield failure(f"The schema is {version or 'missing'}; run `cdbp db sync`.")
    elif version > SCHEMA_VERSION:
        yield warning(f"The schema {version} is of a later release; upgrade cdbp-nova here.")


def plan(deployment: Deployment) -> Iterator[Finding]:
    try:
        latest, leader = deployment.latest
    except CDBPError as error:
        yield failure(f"The plan cannot be read: {error}")
        return
    if cause := leader.status.get("error"):
        yield failure(f"The planner {leader.planner} cannot replan until this is mended: {cause}")
    if latest is None:
        yield failure("No plan has been published; start cdbp-planner.")
    else:
        yield from _plan_findings(*latest, deployment.conf.metrics.max_plan_age)


def _plan_findings(
    generation: Generation, publication: Publication, max_age: float
) -> Iterator[Finding]:
    age = clock() - generation.checked_at
    if age > max_age:
        yield failure(
            f"The plan was last checked against its sources {age:,.0f} seconds ago; "
            "start cdbp-planner, or read its log."
        )
    for shortfall in shortfalls(publication):
        yield warning(f"In the plan {shortfall}; `cdbp explain` tells which hosts would help.")
    if degraded := sorted({each["lease"] for each in PlanNotes.of(publication).degraded.values()}):
        yield warning(
            f"These leases lack slots, or have failed to end: {listed(degraded, _MOST_SHOWN)}; "
            "`cdbp explain` tells what each lacks."
        )
    if overbooked := in_force.overbookings(publication):
        yield warning(
            f"Blazar has overbooked {len(overbooked)} of the hosts, which `cdbp show` lists; "
            "the cdbp plugins move the slots that have no VM as soon as another host has room. "
            "Switch them on in blazar.conf, add a host, or have a tenant shorten a lease."
        )


def sources(deployment: Deployment) -> Iterator[Finding]:
    check_algorithm(deployment.conf.planner)
    reading = Sources(deployment.conf).read(None, clock())
    yield from map(warning, (*reading.inventory.warnings, *reading.leases.warnings)[:_MOST_SHOWN])
    if deployment.conf.planner.lease_source == "file":
        rows = collections.defaultdict(list)
        for request in reading.leases.requests:
            rows[request.project_id].append(repr(request.id))
        places = {key: f"The project_id of {listed(ids, 3)}" for key, ids in rows.items() if key}
        yield from keystone.projects(deployment.conf, places, "nobody can boot there")


def access(deployment: Deployment) -> Iterator[Finding]:
    deployment.cloud.check_access()
    yield from ()


def hosts(deployment: Deployment) -> Iterator[Finding]:
    yield from map(warning, deployment.cloud.disagreements())
