"""A history of bookings on real services, beside what the simulator makes of it.

blazar-manager's clock jumps from one event to the next, once all that was due has happened.
"""

import functools
import sys
import time
from collections.abc import Sequence

from cdbp_nova.model import DISK_GB, MEMORY_MB, VCPU, Host, HostType, Pool
from cdbp_nova.model.history import Booking
from cdbp_nova.rules.blazar import spelled, unix_time
from cdbp_nova.simulation import policies
from cdbp_nova.simulation import replay as simulator
from cdbp_nova.sources.files.options import DEFAULTS
from cdbp_nova.sources.files.read import Reader
from cdbp_nova.sources.history import read_history
from tools.lab.client import IMAGE_ID, ApiError, Json, instances
from tools.lab.hosts import LabHost
from tools.lab.lab import Lab
from tools.lab.waiting import wait_for

_HOUR, _DAY = 3600, 86400
NOTICE, RECLAIM_AFTER = _HOUR, 2 * _HOUR
_OPTIONS = {"reclaim_after": RECLAIM_AFTER // 60, "queue_interval": 0.3, "repack_time_limit": 0.1}
_SECONDS_OF_CALM = 0.8


def read(history: str, hosts: str, rows: int | None) -> tuple[list[Booking], list[LabHost]]:
    """From tomorrow on, for the lab's two tenants, and without devices, which stock cannot see."""
    reader = Reader(DEFAULTS)
    inventory = reader.inventory(hosts, None)
    bookings = read_history(reader, history, None, inventory.pool).bookings[:rows]
    projects = list(dict.fromkeys(each.project_id for each in bookings))
    shift = (time.time() - min(each.created for each in bookings)) // _DAY * _DAY + 2 * _DAY

    def in_the_lab(number: int, booking: Booking) -> Booking:
        # Real bookings do not come in the same second, as those of a history in whole hours do.
        by = shift + number % 60 * 60
        times = ("created", "start", "end", "latest_start", "deleted")
        return booking._replace(
            **{name: at + by for name in times if (at := getattr(booking, name)) is not None},
            project_id=("tenant", "other")[projects.index(booking.project_id) % 2],
            resources={name: booking.resources[name] for name in (VCPU, MEMORY_MB)},
        )

    plain = [
        LabHost(
            h.name, {name: h.type.resources[name] for name in (VCPU, MEMORY_MB)} | {DISK_GB: 1000}
        )
        for h in inventory.pool.hosts
    ]
    return [in_the_lab(*each) for each in enumerate(bookings)], plain


def replay(lab: Lab, bookings: Sequence[Booking], hosts: Sequence[LabHost], plugins: str) -> Json:
    ours, clock = plugins != "stock", lab.folder / "clock"
    pool = Pool(tuple(Host(each.name, HostType(each.name, each.resources)) for each in hosts))
    policy = policies.side_by_side(NOTICE, RECLAIM_AFTER)[-1 if ours else 0]
    expected = {k: s.start for k, s in simulator.replay(bookings, pool, policy).started.items()}
    lab.reset(hosts=hosts, plugins=plugins, options={"blazar-manager": {"cdbp_blazar": _OPTIONS}})
    run = _Run(lab, bookings, ours)
    try:
        lab.services.restart("blazar-manager")
        run.to_the_end()
    finally:
        lab.services.stop("blazar-manager")
        clock.unlink()
        lab.services.start("blazar-manager")
    used = [each.id for each in bookings if each.hours]
    return {
        "used_bookings": len(used),
        "served": sum(key in run.started for key in used),
        "served_in_the_simulator": sum(key in expected for key in used),
        "bookings": len(bookings),
        "same_fate": sum((b.id in run.started) == (b.id in expected) for b in bookings),
        "same_start": sum(run.started.get(b.id) == expected.get(b.id) for b in bookings),
        "reclaimed": run.reclaimed,
        "vms_booted": run.boots.count("ACTIVE"),
        "failed_boots": len(run.boots) - run.boots.count("ACTIVE"),
        "broken_promises": sum(
            b.kept > 0 and not b.start <= run.started.get(b.id, 0) <= (b.latest_start or b.start)
            for b in bookings
            if b.id in run.promised
        ),
    }


class _Run:
    """Leases are named after their bookings."""

    def __init__(self, lab: Lab, bookings: Sequence[Booking], queues: bool) -> None:
        self._lab, self._queues = lab, queues
        self._bookings = {each.id: each for each in bookings}
        self._arrivals = sorted(bookings, key=lambda each: -each.created)
        self._entries: dict[str, str] = {}
        self._releases: dict[str, float] = {}
        self._unused: dict[str, Json] = {}
        self._looks: dict[float, dict[str, str]] = {}
        """By time, the unused bookings and the step of reclaiming that is then due."""
        self.started: dict[str, float] = {}
        self.promised: set[str] = set()
        self.boots: list[str] = []
        self.reclaimed = 0
        self._set_clock(self._arrivals[-1].created)

    def _set_clock(self, now: float) -> None:
        self._now, draft = now, self._lab.folder / "clock.new"
        draft.write_text(str(int(now)))
        draft.rename(self._lab.folder / "clock")

    def _leases(self) -> dict[str, Json]:
        rows = self._lab.sql("SELECT * FROM blazar.leases WHERE status != 'TERMINATED'")
        dated = (row | {n: unix_time(row[f"{n}_date"]) for n in ("start", "end")} for row in rows)
        return {row["name"]: row for row in dated}

    def to_the_end(self) -> None:
        while True:
            self._step()
            leases = self._leases().values()
            times = {
                *(b.created for b in self._arrivals[-1:]),
                *self._releases.values(),
                *self._looks,
            }
            times.update(each[name] for each in leases for name in ("start", "end"))
            if not (later := [each for each in times if each > self._now]):
                return
            self._set_clock(min(later))

    def _step(self) -> None:
        self._wait_for_reclaiming()
        for key in [key for key, at in self._releases.items() if at <= self._now]:
            self._release(key)
        while self._arrivals and self._arrivals[-1].created <= self._now:
            self._book(self._arrivals.pop())
            if len(self._arrivals) % 20 == 0:
                print(f"{len(self._arrivals)} bookings to go", file=sys.stderr, flush=True)
        wait_for(self._nothing_is_due, "leases to start and end", 900)
        for key, lease in self._leases().items():
            self.promised.add(key)
            if lease["status"] == "ACTIVE" and key not in self.started:
                self._use(self._bookings[key], lease)

    def _nothing_is_due(self) -> bool:
        return all(
            lease["status"] in ("PENDING" if self._now < lease["start"] else "ACTIVE", "ERROR")
            and (self._now < lease["end"] or lease["status"] == "ERROR")
            for lease in self._leases().values()
        )

    def _wait_for_the_queue(self) -> None:
        def is_calm() -> bool:
            before = self._leases()
            time.sleep(_SECONDS_OF_CALM)
            return before == self._leases() and self._nothing_is_due()

        if self._queues:
            wait_for(is_calm, "the queue to be served")

    def _wait_for_reclaiming(self) -> None:
        def is_done(lease: Json, step: str) -> bool:
            query = f"SELECT 1 FROM blazar.cdbp_uses WHERE lease_id = %s AND {step}"
            unsent = "SELECT 1 FROM blazar.cdbp_notices"
            return bool(self._lab.sql(query, lease["id"])) and not self._lab.sql(unsent)

        for key, step in self._looks.pop(self._now, {}).items():
            wait_for(functools.partial(is_done, self._unused[key], step), f"{step} of {key}")
            if step == "reclaimed_at":
                self.reclaimed += 1
                self._releases.pop(key, None)
                self._wait_for_the_queue()

    def _release(self, key: str) -> None:
        del self._releases[key]
        client = getattr(self._lab, self._bookings[key].project_id)
        if key in self._entries:
            client.blazar.delete(f"/queue/{self._entries[key]}")
            self._wait_for_the_queue()
        elif lease := self._leases().get(key):
            client.blazar.delete(f"/leases/{lease['id']}")

    def _book(self, booking: Booking) -> None:
        size = booking.resources
        body = {
            "name": booking.id,
            "start_date": spelled(booking.start),
            "end_date": spelled(booking.end),
        }
        body["reservations"] = [instances(size[VCPU], size[MEMORY_MB], 1, booking.amount)]
        blazar = getattr(self._lab, booking.project_id).blazar
        try:
            if self._queues:
                body |= {
                    "latest_start": spelled(booking.latest_start or booking.start),
                    "notice": NOTICE // 60,
                }
                body |= (
                    {"server": {"imageRef": IMAGE_ID, "networks": "none"}} if booking.used else {}
                )
                self._entries[booking.id] = blazar.post("/queue", body)["entry"]["id"]
            else:
                blazar.post("/leases", body | {"events": []})
        except ApiError as error:
            if "Not enough hosts" not in str(error) and "entries waiting" not in str(error):
                raise
        if booking.kept <= 0:
            self._releases[booking.id] = booking.start + booking.kept
            if booking.start + booking.kept <= self._now:
                self._release(booking.id)

    def _use(self, booking: Booking, lease: Json) -> None:
        self.started[booking.id] = lease["start"]
        if lease["start"] + booking.kept < lease["end"]:
            self._releases[booking.id] = lease["start"] + booking.kept
        client = getattr(self._lab, booking.project_id)
        if not booking.used:
            self._unused[booking.id] = lease
            for idle, step in ((RECLAIM_AFTER / 2, "warned_at"), (RECLAIM_AFTER, "reclaimed_at")):
                if self._queues and idle < booking.kept:
                    self._looks.setdefault(lease["start"] + idle, {})[booking.id] = step
        elif self._queues:

            def built() -> list[str] | None:
                entry = client.blazar.get(f"/queue/{self._entries[booking.id]}")["entry"]
                states = [each["status"] for each in entry["servers"]]
                return states if set(states) <= {"ACTIVE", "ERROR"} else None

            self.boots += wait_for(built, f"the servers of {booking.id}")
        else:
            flavor = client.lease(lease["id"])["reservations"][0]["id"]
            servers = [client.create_server(flavor) for _ in range(booking.amount)]
            self.boots += [client.wait_for_server(each)["status"] for each in servers]
