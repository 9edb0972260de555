"""What must hold for the queue's entries, and for reclaiming. Times are minutes."""

import collections

from cdbp_nova.rules.blazar import unix_time
from tests.unit.blazar.site import ORIGIN

Entry = collections.namedtuple(
    "Entry", "id state project_id series_id lease_id earliest latest notice"
)
_ZERO = unix_time(ORIGIN)
_ENTRIES = f"""
    SELECT id, state, project_id, series_id, lease_id,
           (earliest - {_ZERO}) / 60, (latest - {_ZERO}) / 60, notice / 60
    FROM cdbp_entries ORDER BY rowid
"""
_HOLDING = ("PROMISED", "BOOTING", "STARTED")


class QueueAudit:
    def __init__(self, database, tally):
        self._database, self._tally = database, tally
        self.entries, self.reclaimed = {}, set()
        self.given_up, self.dated_by_their_tenants = set(), set()
        self._as_sent, self._leases, self._starts, self._servers = {}, {}, {}, {}
        self._now = 0

    def read(self, audit, now, leases_given_up, *, settled):
        entries = {row[0]: Entry(*row) for row in self._database.execute(_ENTRIES)}
        leases = {row.lease_id: row for row in audit.rows.values()}
        for key, old in self.entries.items():
            if (
                old.state in _HOLDING
                and key not in self.given_up
                and old.lease_id not in leases_given_up
            ):
                assert old.lease_id in leases and key in entries, "a promise was taken back"
                assert entries[key].lease_id == old.lease_id, "a promise was taken back"
        for each in entries.values():
            sent = self._as_sent.setdefault(each.id, each)
            self._leases[each.id] = each.lease_id
            old = self.entries.get(each.id)
            self._tally[f"entries {each.state}"] += not old or old.state != each.state
            if each.state in _HOLDING and (lease := leases.get(each.lease_id)):
                self._check_start(sent, lease)
                wanted = lease.lease_id not in leases_given_up and not lease.end_failed
                if settled and wanted and lease.start <= now < lease.end:
                    assert lease.lease_status == "ACTIVE" or lease.missing, (
                        "a promised entry has not started"
                    )
            assert not settled or each.state != "WAITING" or now <= each.latest, each
        series = collections.Counter(e.series_id for e in self._new(entries) if e.series_id)
        assert set(series.values()) <= {2}, "half of a series is promised"
        query = "SELECT lease_id FROM cdbp_uses WHERE reclaimed_at"
        new = {key for (key,) in self._database.execute(query)} - self.reclaimed
        for row in (row for row in audit.rows.values() if row.lease_id in new):
            assert not audit.vms_of(row), "a lease with a VM was reclaimed"
        self._tally["reclaimed"] += len(new)
        self.reclaimed |= new
        self.entries, self._now = entries, now

    def _new(self, entries):
        old = self.entries
        return (
            each
            for key, each in entries.items()
            if each.state in (*_HOLDING, "LAPSED")
            and (key not in old or old[key].state == "BOOKING")
        )

    def _check_start(self, sent, lease):
        if lease.lease_id in self.dated_by_their_tenants:
            return
        assert sent.earliest <= lease.start <= sent.latest, "a promised start has left its window"
        if (before := self._starts.get(sent.id, lease.start)) != lease.start:
            assert min(before, lease.start) >= self._now + sent.notice, (
                "a start was moved without notice"
            )
            self._tally["moved up" if lease.start < before else "made way"] += 1
        self._starts[sent.id] = lease.start

    def is_new(self, mark, server_id):
        """Of a server that an entry has booted."""
        new = mark not in self._servers
        assert self._servers.setdefault(mark, server_id) == server_id, "a server was booted twice"
        self._tally["servers of entries"] += new
        return new

    def lease_of(self, mark):
        return self._leases[mark.partition("/")[0]]
