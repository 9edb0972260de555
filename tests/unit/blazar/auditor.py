"""What must hold in Blazar's database and in the cloud. It shares no code with the plugins.

Only vCPUs are scarce. Times are minutes.
"""

import collections
import datetime
import itertools
import math
import sqlite3
from dataclasses import dataclass

from tests.fake_cloud.nova import RESERVATION_SPEC
from tests.unit.blazar.site import ORIGIN

WHOLE = 1000
"""The vCPUs by which a whole-host reservation is counted."""
_RESERVATIONS = """
    SELECT r.id, r.lease_id, r.status, l.status, r.missing_resources, l.degraded,
           e.status = 'ERROR', l.project_id,
           l.start_date, l.end_date, i.vcpus, coalesce(i.amount, cast(h.count_range AS integer)),
           i.affinity, coalesce(i.resource_properties, h.resource_properties) LIKE '%$rack%'
    FROM reservations r JOIN leases l ON l.id = r.lease_id
    LEFT JOIN events e ON e.lease_id = l.id AND e.event_type = 'end_lease'
    LEFT JOIN instance_reservations i ON i.reservation_id = r.id
    LEFT JOIN computehost_reservations h ON h.reservation_id = r.id
    ORDER BY l.name, r.resource_type, i.vcpus, i.amount, i.affinity, r.rowid
"""
_HOSTS = """
    SELECT a.reservation_id, h.service_name FROM computehost_allocations a
    JOIN computehosts h ON h.id = a.compute_host_id
"""

_FAILED = "SELECT service_name FROM computehosts WHERE NOT reservable"


@dataclass
class Row:
    id: str
    lease_id: str
    status: str
    lease_status: str
    missing: bool
    degraded: bool
    end_failed: bool
    project: str
    start: float
    end: float
    vcpus: int | None
    amount: int | None
    """``None`` for floating IPs."""
    affinity: int | None
    in_rack: bool
    hosts: collections.Counter
    addresses: list


class Audit:
    """Everything as it is at one moment."""

    def __init__(self, database: sqlite3.Connection, blazar, sizes, rack, cleaning_time, now):
        self._blazar, self._sizes, self._rack = blazar, sizes, rack
        self._cleaning_time, self._now = cleaning_time, now
        self.down = {name for (name,) in database.execute(_FAILED)}
        self.pools = blazar.aggregates()
        self._zones = {
            each["name"]
            for each in blazar.nova.aggregates.by_id.values()
            if "availability_zone" in each["metadata"]
        }
        self.vms = [
            (
                server["host"],
                server["flavor"]["extra_specs"].get(RESERVATION_SPEC),
                server["flavor"]["vcpus"],
            )
            for server in blazar.nova.servers.values()
        ]
        """Each with its host, the reservation of its flavor, and its size."""
        held = collections.defaultdict(list)
        for query in (_HOSTS, "SELECT reservation_id, floatingip_id FROM floatingip_allocations"):
            for key, thing in database.execute(query):
                held[key].append(thing)
        self.rows = {}
        for *head, start, end, vcpus, amount, affinity, in_rack in database.execute(_RESERVATIONS):
            things = sorted(held[head[0]])
            holdings = (collections.Counter(things), []) if amount else ({}, things)
            terms = (_minute(start), _minute(end), vcpus, amount, affinity, bool(in_rack))
            self.rows[head[0]] = Row(*head, *terms, *holdings)
        self.live = [r for r in self.rows.values() if r.status != "deleted" and now < r.end]

    def _loads(self, host, *, overstayers):
        """As (start, end, vCPUs, reservation id)."""
        free = collections.Counter()
        pool = next((name for name in self._zones if host in self.pools[name]), None)
        for row in self.rows.values():
            if (count := row.hosts.get(host)) and row.status != "deleted":
                end = row.end + self._cleaning_time
                if row.end <= self._now:
                    if not overstayers or row.status == "pending":
                        continue
                    end = overstayers(row)
                yield row.start, end, count * (row.vcpus or WHOLE), row.id
                free[row.id] = count
        strays = [(key, vcpus) for on, key, vcpus in self.vms if on == host and (key or not pool)]
        for key, vcpus in strays + [(pool, WHOLE)] * bool(pool):
            row = self.rows.get(key)
            if free[key]:
                free[key] -= 1
            elif row in self.live and row.hosts:
                yield self._now, row.end + self._cleaning_time, vcpus, None
            elif overstayers and (vcpus != WHOLE or overstayers == self._at_most_until):
                yield self._now, overstayers(row), vcpus, None

    def _excess(self, host, start, end, loads):
        """By how many vCPUs the host is overbooked at worst in the period."""
        worst = -math.inf
        for moment in {start, *(load[0] for load in loads if start < load[0] < end)}:
            sizes = [size for since, until, size, _ in loads if since <= moment < until]
            worst = max(worst, 0 if sizes == [WHOLE] else sum(sizes) - self._sizes[host])
        return worst

    def _surely_until(self, row):
        """What has outlived its time stays for ever, unless Blazar has yet to end it."""
        failed = row is None or (row.end < self._now and not row.hosts)
        return math.inf if failed else self._now

    def _at_most_until(self, row):
        return (
            self._now + 1 + self._cleaning_time
            if row and row.lease_status == "ACTIVE"
            else math.inf
        )

    def vms_of(self, row):
        """By host. A whole host that has any counts as one."""
        if row.vcpus:
            return collections.Counter(host for host, key, _ in self.vms if key == row.id)
        return collections.Counter({host for host, *_ in self.vms} & {*self.pools.get(row.id, ())})

    def check_no_host_has_two_holders(self):
        for name in self._zones:
            others = (hosts for key, hosts in self.pools.items() if key not in (name, "freepool"))
            assert all(set(hosts).isdisjoint(self.pools[name]) for hosts in others), self.pools

    def check_nothing_is_sold_twice(self, before, nor_over_a_vm):
        for host in self._sizes:
            promised = [load for load in self._loads(host, overstayers=None) if load[3]]
            assert self._excess(host, self._now, math.inf, promised) <= 0, (host, promised)
            held = list(self._loads(host, overstayers=self._surely_until))
            for row in self.live:
                old = before.rows.get(row.id)
                had = max(self.vms_of(row)[host], old.hosts.get(host, 0) if old else 0)
                if nor_over_a_vm and row.hosts.get(host, 0) > had:
                    period = max(self._now, row.start), row.end
                    assert self._excess(host, *period, held) <= 0, (host, row, held)
        for row in self.live:
            others = (
                r for r in self.live if r is not row and r.start < row.end and row.start < r.end
            )
            taken = [*row.addresses, *{address for r in others for address in r.addresses}]
            assert len(taken) == len(set(taken)), row
            up = [
                host for host in collections.Counter(row.hosts).elements() if host not in self.down
            ]
            assert row.affinity != 1 or len(set(up)) <= 1, row
            assert row.affinity != 0 or len(set(up)) == len(up), row
            assert not row.in_rack or set(row.hosts) <= self._rack, row

    def room(self, vcpus, start, end, in_rack, without=None):
        """By working host, how many VMs surely fit with nothing moved."""
        rooms = {}
        for host in (self._rack if in_rack else self._sizes.keys()) - self.down:
            loads = self._loads(host, overstayers=self._at_most_until)
            loads = [load for load in loads if without is None or load[3] != without]
            spare = -self._excess(host, start, end + self._cleaning_time, loads)
            rooms[host] = max(0, spare // vcpus) if vcpus else int(spare == self._sizes[host])
        return rooms

    def fits(self, reservations, start, end):
        """Whether a lease surely fits with nothing moved, by trying every way."""
        spare = self.room(1, start, end, in_rack=False)

        def ways(asked):
            hosts = sorted(spare.keys() & self._rack if asked.get("resource_properties") else spare)
            amount, affinity = asked.get("amount", 1), asked.get("affinity")
            for way in itertools.combinations_with_replacement(hosts, amount):
                if affinity is None or len(set(way)) == (1 if affinity else amount):
                    size = asked.get("vcpus", 2 * ("flavor_id" in asked))
                    yield [(host, size or self._sizes[host]) for host in way]

        return any(
            all(
                sum(n for way in choice for on, n in way if on == host) <= spare[host]
                for host in spare
            )
            for choice in itertools.product(*map(ways, reservations))
        )

    def check_every_slot_is_kept_or_missed_aloud(self):
        for row in self._owed():
            up = {h: n for h, n in row.hosts.items() if h not in self.down}
            if row.missing:
                assert row.degraded, row
                continue
            assert up == row.hosts and sum(up.values()) >= row.amount, row
            if row.status == "active" and row.vcpus:
                offered = self._blazar.slots(row.id)
                assert row.hosts.items() <= offered.items(), (row, offered)
            if row.status == "active":
                assert set(self.pools[row.id]) >= set(up), (row, self.pools)

    def check_each_lease_has_what_it_should(self):
        """After the timers have run with every service up."""
        for row in self.rows.values():
            assert row.lease_status in ("PENDING", "ACTIVE", "TERMINATED", "ERROR"), row
            vms = self.vms_of(row)
            if row.end <= self._now or row.end_failed:
                assert row.status == "deleted" or vms, row
            elif row.start <= self._now:
                assert row.status in ("active", "deleted") or row.missing, row
            if row.amount and row in self.live and not row.end_failed:
                held = set(row.hosts) if row.start <= self._now else set()
                assert set(self.pools[row.id]) <= held | set(vms), (row, self.pools)
                assert self._blazar.slots(row.id).keys() <= held | set(vms), row
            assert row.status != "deleted" or not (row.amount and row.hosts), row
        known = {row.id for row in self.rows.values() if row.status != "deleted"}
        known |= {key for _, key, _ in self.vms}
        assert self.pools.keys() - {"freepool"} <= known, self.pools
        assert self._blazar.outside_blazar()["flavors"].keys() <= known
        for host in self._sizes:
            holders = [n for n in (*self._zones, "freepool") if host in self.pools[n]]
            assert holders, (host, self.pools)

    def check_no_slot_is_missed_beside_free_room(self):
        for row in (row for row in self._owed() if row.missing):
            up = sum(n for host, n in row.hosts.items() if host not in self.down)
            rooms = self.room(row.vcpus, row.start, row.end, row.in_rack, without=row.id)
            if up >= max(row.amount, row.hosts.total()):
                # It has its slots in the tables, so something that is not its own must be there.
                late = {h for r in self.rows.values() if r not in self.live for h in r.hosts}
                held = {h for n, hosts in self.pools.items() if n != "freepool" for h in hosts}
                assert (
                    not {*late, *held, *(vm[0] for vm in self.vms)}.isdisjoint(row.hosts)
                    or row.lease_status == "PENDING"
                    or not row.hosts
                ), row
                continue
            if row.affinity == 1 and up:
                rooms = {host: room for host, room in rooms.items() if host in row.hosts}
            assert most(rooms, row.affinity) < (row.amount if row.affinity == 1 else up + 1), (
                row,
                rooms,
            )

    def _owed(self):
        return (r for r in self.live if r.amount and r.lease_status in ("PENDING", "ACTIVE"))


def most(rooms, affinity):
    """How many VMs the hosts' rooms hold under a policy."""
    if affinity is None:
        return sum(rooms.values())
    return max(rooms.values(), default=0) if affinity else sum(map(bool, rooms.values()))


def _minute(text):
    return (datetime.datetime.fromisoformat(text) - ORIGIN).total_seconds() / 60
