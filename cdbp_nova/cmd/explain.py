"""`cdbp explain`: where a reservation or an instance goes, and why."""

import argparse
import collections
from collections.abc import Iterator, Sequence

from oslo_config import cfg

from cdbp_nova import conf as configuration
from cdbp_nova.cmd import published
from cdbp_nova.cmd.output import warn
from cdbp_nova.conf.cloud import GROUP as CLOUD_GROUP
from cdbp_nova.model import (
    FOREVER,
    CDBPError,
    Host,
    InputError,
    Request,
    Resources,
    UnavailableError,
)
from cdbp_nova.model.clock import clock
from cdbp_nova.model.text import listed, printable
from cdbp_nova.planner import in_force
from cdbp_nova.planner.notes import PlanNotes
from cdbp_nova.report import unplaced
from cdbp_nova.report.text import counted, described, figure, format_time
from cdbp_nova.rules.groups import classes_in
from cdbp_nova.rules.occupancy import stand_in_id
from cdbp_nova.store import Claim, Event, EventKind, HostIndex, Node, Publication

_MOST_EVENTS = 20
_MOST_HOSTS = 20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "name",
        metavar="RESERVATION|INSTANCE|LEASE|ENTRY",
        help="a reservation's id, an instance's UUID, a failed server's name, or with Blazar the "
        "id or name of a lease or a queue entry",
    )
    parser.add_argument("--host", help="say only of this host why the reservation may not use it")


def run(args: argparse.Namespace) -> int:
    name, conf = args.name.encode(errors="replace").decode(), configuration.load(args.config_file)
    try:
        with published.open_store(args.config_file) as store:
            generation, publication = published.latest(store)
            claims = store.claims.read().claims
            events = store.events.find(reservation_id=name, limit=_MOST_EVENTS)
            events += store.events.find(instance_uuid=name, limit=_MOST_EVENTS)
    except CDBPError as error:
        if not (lines := list(_from_the_cloud(conf, name, None))):
            raise
        warn([f"only the cloud was asked, since {error}"])
        print(*map(printable, lines), sep="\n")
        return 0
    explainer = _Explainer(publication, claims, args.host)
    lines = [*explainer.reservation(name), *explainer.instance(name)]
    if not (lines or events):
        lines += _from_the_cloud(conf, name, explainer)
    elif not any(event.kind is EventKind.REFUSAL for event in events):
        lines += _later_failure(conf, name, [*claims, *events])
    unknown = f"generation {generation.number} has no reservation or instance {name!r}"
    if not (lines or events):
        raise InputError(f"{unknown}; it may have ended, or not have been read yet")
    for line in (*(lines or [f"The plan's {unknown}."]), *map(_event, events)):
        print(printable(line))
    return 0


def _from_the_cloud(
    conf: cfg.ConfigOpts, name: str, explainer: "_Explainer | None"
) -> Iterator[str]:
    if not conf[CLOUD_GROUP].auth_type:
        return
    from cdbp_nova.cmd.explain_live import look_up

    for lines, reservation_ids in look_up(conf, name):
        yield from lines
        if explainer:
            yield from (line for id_ in reservation_ids for line in explainer.reservation(id_))


def _later_failure(conf: cfg.ConfigOpts, uuid: str, traces: Sequence[Claim | Event]) -> list[str]:
    """A boot may fail after our filter has let it pass."""
    if not (conf[CLOUD_GROUP].auth_type and any(each.instance_uuid == uuid for each in traces)):
        return []
    from cdbp_nova.cmd.explain_live import failed_boot

    try:
        return failed_boot(conf, uuid)
    except UnavailableError as error:
        warn([f"only the store was asked, since {error}"])
        return []


class _Explainer:
    """Words what one plan and the claims say of a reservation or an instance."""

    def __init__(self, publication: Publication, claims: Sequence[Claim], host: str | None) -> None:
        self._publication = publication
        self._notes = PlanNotes.of(publication)
        self._result = in_force.result(publication)
        self._problem = self._result.problem
        self._guests = in_force.guests(self._result)
        self._claims = claims
        self._hosts = HostIndex(self._problem.pool)
        self._host = host and self._hosts.find(Node(host, host))
        if host and not self._host:
            raise InputError(f"the plan has no host {host!r}")

    def reservation(self, id_: str) -> Iterator[str]:
        request = self._problem.by_id.get(id_)
        if request is None:
            yield from self._degraded(id_)
            return
        yield f"Reservation {id_}: {_terms(request, self._publication.cleaning_time)}."
        yield from self._degraded(id_)
        if request.end <= clock():
            yield "It has ended."
        if id_ in self._notes.refused_changes:
            yield "Its change in the lease file does not fit, so these earlier terms stand."
        for host, count in collections.Counter(self._result.plan.hosts_of(id_)).items():
            yield f"{counted(count, 'slot')} on {host}: {self._why(request, host)}."
            yield f"  {self._company(request, host)}."
        if id_ in self._result.unplaced:
            yield from self._no_room(request)
        yield from self._rules(request)
        if (offer := self._notes.offer) and id_ in offer["moves"]:
            yield f"The planner offers Blazar to move it to {', '.join(offer['moves'][id_])}."
        for claim in self._claims:
            if claim.belongs_to(request):
                yield f"Instance {claim.instance_uuid} {self._whereabouts(claim)}."

    def instance(self, uuid: str) -> Iterator[str]:
        claims = [claim for claim in self._claims if claim.instance_uuid == uuid]
        for claim in claims:
            yield f"Instance {uuid}, of {_size(claim.resources)}, {self._whereabouts(claim)}."
        for id_ in sorted(self._publication.stand_ins):
            request = self._problem.by_id[id_]
            if id_ == stand_in_id(uuid, request.pins[0]):
                until = _moment(request.end) if request.end < FOREVER else "it is deleted"
                yield f"The plan keeps room for instance {uuid} on {request.pins[0]} until {until}."
        if uuid in self._notes.overstays:
            yield "It has outlived its time. Delete it to free its room."
        for id_ in dict.fromkeys(claim.reservation_id or "" for claim in claims):
            yield from self.reservation(id_)

    def _degraded(self, id_: str) -> Iterator[str]:
        """``id_`` is a reservation's or a lease's."""
        for reservation_id, lack in self._notes.degraded.items():
            if id_ not in (reservation_id, lack["lease"]):
                continue
            if lack.get("end_failed"):
                yield f"Lease {lack['lease']} has failed to end, and keeps its room."
                yield (
                    "  The cdbp plugins keep trying. A service or a cell is down, a server does "
                    "not go, or another project has one on its hosts. The manager's log says which."
                )
                continue
            what = f"{lack['missing']} of its {counted(lack['amount'], 'slot')}"
            if not lack["missing"]:
                what = "slots on hosts that are not yet free, or that Nova has not been told of"
            yield f"Lease {lack['lease']} is degraded: reservation {reservation_id} lacks {what}."
            back = f"{listed(lack['failed'], _MOST_HOSTS)} is back, or " if lack["failed"] else ""
            yield f"  The cdbp plugins mend this as soon as {back}there is room on a working host."

    def _rules(self, request: Request) -> Iterator[str]:
        """What keeps the reservation off hosts, however empty they are."""
        if specs := self._notes.unjudged.get(request.id):
            yield f"It keeps its hosts, since only Nova can judge {listed(specs)}."
        if hosts := self._notes.unknown_cells.get(request.id):
            yield (
                f"The NUMA cells of {listed(hosts, _MOST_HOSTS)} are not known, so it keeps its "
                "hosts, and may not boot there. `cdbp check` tells how to make them known."
            )
        groups = (each for each in self._notes.exclusions if request.id in each["reservations"])
        rules = {rule: hosts for each in groups for rule, hosts in each["rules"].items()}
        if host := self._host:
            names = {host.name, host.type.name}
            rules = {rule: [host.name] for rule, hosts in rules.items() if names & set(hosts)}
            if not rules:
                yield f"No rule of Nova's keeps it off {host.name}{_unfit(request, host)}."
        for rule, hosts in rules.items():
            yield f"It may not use {listed(hosts, _MOST_HOSTS)}: {rule}."

    def _why(self, request: Request, host: str) -> str:
        if request.id in self._publication.allocations:
            return "Blazar has allocated this host"
        if host in request.pins[: request.running]:
            return "a VM of it ran there when the plan was made, and running VMs never move"
        if host in request.pins:
            return "it is pinned there"
        result = self._result
        quality = "proven optimal" if result.optimal else f"bound {figure(result.lower_bound)}"
        return (
            f"the planner's choice, to use {counted(result.hosts_used, 'host')} in all ({quality})"
        )

    def _company(self, request: Request, name: str) -> str:
        host, guests = self._problem.pool[name], self._guests[name]
        others = {g.id for g in guests if g.overlaps(request.start, request.end)} - {request.id}
        peak = classes_in(in_force.load_of(host, guests).peak(request.start, request.end))
        loads = (f"{n:,} of {host.type.resources.get(c, 0):,} {c}" for c, n in peak.items())
        shared = f"It shares the host with {counted(len(others), 'other request')}"
        return f"{shared}; the load peaks at {', '.join(loads) or 'nothing'}"

    def _no_room(self, request: Request) -> Iterator[str]:
        missing = counted(self._result.unplaced[request.id], "VM")
        if request.id in self._publication.allocations:
            yield f"No host for {missing}: the host that Blazar allocated has left the pool."
            return
        yield f"No host for {missing}: {unplaced.reasons(self._result)[request.id]}."
        if extra := self._result.extra_hosts:
            hosts = ", ".join(f"{count} more like {name}" for name, count in extra.items())
            yield f"These hosts would make room for what is left out: {hosts}."

    def _whereabouts(self, claim: Claim) -> str:
        host = self._hosts.find(claim.node)
        verb = "runs on" if claim.confirmed else "was sent to"
        if claim.reservation_id is None:
            how = "without a reservation"
        else:
            where = "in a planned slot" if claim.planned else "outside the planned slots"
            how = f"{where} of reservation {claim.reservation_id}"
        return f"{verb} {host.name if host else claim.node.name}, {how}"


def _unfit(request: Request, host: Host) -> str:
    if not host.enabled:
        return ", but the host is disabled or down"
    if not host.type.holds(request.resources):
        return ", but the host is too small"
    return "" if request.allows(host) else ", but it is limited to other hosts"


def _terms(request: Request, cleaning_time: float) -> str:
    what = f"{counted(request.amount, 'VM')} of {_size(request.resources)}"
    if request.whole_host:
        what = counted(request.amount, "whole host")
    end = _moment(request.end - cleaning_time) if request.end < FOREVER else "further notice"
    extras = [
        *([f"for project {request.project_id}"] if request.project_id else []),
        *([f"with {listed(sorted(request.traits))}"] if request.traits else []),
        *([f"in zone {request.zone}"] if request.zone else []),
        *([f"with {request.policy}"] if request.policy else []),
        *(
            [f"limited to {listed(sorted(request.hosts), 3) or 'no host'}"]
            if request.hosts is not None
            else []
        ),
    ]
    return ", ".join([what, f"from {_moment(request.start)} until {end}", *extras])


def _size(size: Resources) -> str:
    return (
        " + ".join(described(name, amount) for name, amount in classes_in(size).items() if amount)
        or "no size"
    )


def _moment(time: float) -> str:
    return format_time(int(time), dated=True)


def _event(event: Event) -> str:
    what = "was refused" if event.kind is EventKind.REFUSAL else f"deviated to {event.host}"
    request = f" ({event.request_id})" if event.request_id else ""
    when = _moment(event.created_at)
    return f"{when}: instance {event.instance_uuid} {what}{request}: {event.reason}"
