"""A random history of two projects, two managers, their servers and their mishaps."""

import contextlib
import itertools
import random
import sqlite3
import uuid
from unittest import mock

from blazar.manager.exceptions import NotEnoughHostsAvailable
from hypothesis import stateful
from hypothesis import strategies as st

from tests.fake_cloud.nova import node_of
from tests.unit.blazar import background, mishaps, site
from tests.unit.blazar.auditor import Audit
from tests.unit.blazar.queue_auditor import QueueAudit
from tools.lab.client import IMAGE_ID

REPACK_SECONDS = 0.04
SIZES, RACK = {"a": 4, "b": 4, "c": 8}, {"a", "c"}
IN_RACK = '["==", "$rack", "1"]'

HOSTS = st.sampled_from(sorted(SIZES))
PICKS, PROJECTS = st.integers(0, 11), st.sampled_from(["tenant", "other"])
DELAYS, LENGTHS = st.sampled_from([0, 0, 2, 8, 15]), st.sampled_from([2, 6, 12, 30])
VCPUS, AMOUNTS = st.sampled_from([2, 4]), st.sampled_from([1, 1, 2, 3])
PROPERTIES = st.sampled_from(["", "", "", IN_RACK])
ON_HOSTS = st.one_of(
    st.builds(
        site.vms,
        VCPUS,
        AMOUNTS,
        affinity=st.sampled_from([None, None, True, False]),
        resource_properties=PROPERTIES,
    ),
    st.builds(site.flavored, st.just("flavor-1"), AMOUNTS),
    st.builds(site.whole_host, max=st.sampled_from([1, 1, 2]), resource_properties=PROPERTIES),
)
OTHERS = st.one_of(st.none(), st.none(), st.just(site.addresses()), ON_HOSTS)
KINDS = st.sampled_from([*[None, "kill"] * 3, None, "failed call", "lost reply", "delay", "lock"])
MISHAPS = st.tuples(KINDS, st.sampled_from([*range(1, 13), *range(1, 41)]))
"""What befalls an operation, and at which of its steps."""
NONE = None, 0
REPEAT = "FREQ=MINUTELY;INTERVAL=30;COUNT=2"
SERVER = {"imageRef": IMAGE_ID, "flavorRef": "flavor-1"}


class History(stateful.RuleBasedStateMachine):
    def __init__(self, folder, tally):
        super().__init__()
        self.stack, self.tally = contextlib.ExitStack(), tally
        draw = random.Random(0)  # Ids decide ties, and a history must repeat.
        new_id = lambda dashed=True: str(uuid.UUID(int=draw.getrandbits(128)))  # noqa: E731
        self.stack.enter_context(mock.patch("oslo_utils.uuidutils.generate_uuid", new_id))
        self.blazar = blazar = self.stack.enter_context(background.running_site())
        self.nova, self.idle_manager = blazar.nova, blazar.manager
        blazar.use_plugins("cdbp")
        self.database = sqlite3.connect(folder / "blazar.sqlite", check_same_thread=False)
        self.stack.callback(self.database.close)
        self.nova.add_flavor(2)
        for name, size in SIZES.items():
            blazar.add_host(name, size, cell=f"cell-{name}", rack=str(int(name in RACK)))
        blazar.add_addresses("192.0.2.1", "192.0.2.2")
        blazar.cloud.keystone.regions.insert(0, "elsewhere")
        blazar.cloud.before.append(("", self.note_a_call_under_the_lock))
        blazar.set("cdbp_blazar", repack_time_limit=REPACK_SECONDS)
        self.now = self.cleaning_time = 0
        self.names, self.faults = itertools.count(100), []
        self.owners, self.given_up, self.lease_of = {}, set(), {}
        """By lease, its project; the leases that their owners have deleted; by VM, its lease."""
        self.disturbed = self.settled = False
        """Whether something has gone wrong since the timers last ran; whether they just have."""
        self.misread = False
        """Whether a call has failed in this step, so that an older view of the VMs may stand."""
        background.make_tables()
        self.queue = QueueAudit(self.database, tally)
        self.last = self.audit()

    def teardown(self):
        self.stack.close()

    def audit(self):
        return Audit(self.database, self.blazar, SIZES, RACK, self.cleaning_time, self.now)

    def lease(self, pick):
        rows = [row for row in self.last.rows.values() if row.lease_status != "TERMINATED"]
        return rows[pick % len(rows)] if rows else None

    def note_a_call_under_the_lock(self):
        if background.is_locked(self.blazar.manager):
            self.faults.append("a call was made under the lock")

    def switch_managers(self):
        self.blazar.manager, self.idle_manager = self.idle_manager, self.blazar.manager

    def let_time_pass(self):
        """While one manager's operation waits, the clock moves and the other does what is due."""

        def meanwhile():
            self.blazar.advance_to(self.now, events=False)
            background.show_life(self.blazar.manager)
            self.switch_managers()
            try:
                self.blazar.advance_to(self.now)
                self.blazar.recover()
            finally:
                self.switch_managers()

        if not background.is_locked(self.blazar.manager):
            self.now += 2
            self.faults += mishaps.on_another_thread(meanwhile)

    def attempt(self, action, mishap, project="tenant"):
        """The error, if the action fails, and the kind of mishap, if one has befallen it."""
        (kind, step), blazar, error = mishap, self.blazar, None
        befalling = {
            None: lambda: contextlib.nullcontext([]),
            "failed call": lambda: mishaps.at_step(blazar, step, lambda: 503),
            "lost reply": lambda: mishaps.at_step(blazar, step, lambda: 504, after=True),
            "kill": lambda: mishaps.killed_at(blazar, step),
            "delay": lambda: mishaps.at_step(blazar, step, self.let_time_pass),
            "lock": lambda: mishaps.while_waiting_for_the_lock(self.let_time_pass),
        }
        with befalling[kind]() as struck, blazar.acting_as(project):
            try:
                action()
            except Exception as caught:
                error = caught
        if struck:
            self.tally[kind] += 1
            self.disturbed = True
            self.misread |= kind in ("failed call", "lost reply")
        assert error is None or struck or hasattr(error, "msg_fmt"), repr(error)
        return error, kind if struck else None

    def request(self, action, mishap, project):
        """A refusal must change nothing. Returns it, unless a mishap may have caused it."""
        before = self.blazar.outside_blazar(), self.rows_without_marks()
        error, kind = self.attempt(action, mishap, project)
        self.tally["refused" if error else "accepted"] += 1
        if error and kind in (None, "failed call", "lost reply"):
            # Others may have made way for a lease that a service has then let down.
            assert self.rows_without_marks() == before[1] or (kind and self.queue.entries)
            assert kind or self.nova.down_cells or self.blazar.outside_blazar() == before[0]
        return None if kind else error

    def rows_without_marks(self):
        marks = {"missing": None, "degraded": None}
        return [vars(row) | marks for row in self.audit().rows.values()]

    @stateful.initialize(
        cleaning_time=st.sampled_from([0, 0, 1]),
        reclaim_after=st.sampled_from([4, None]),
        leases=st.lists(
            st.tuples(PROJECTS, ON_HOSTS, OTHERS, DELAYS, LENGTHS), min_size=2, max_size=3
        ),
    )
    def open_for_business(self, cleaning_time, reclaim_after, leases):
        self.blazar.set("cdbp_blazar", reclaim_after=reclaim_after, max_waiting_entries=3)
        self.cleaning_time = cleaning_time
        self.blazar.set(None, cleaning_time=cleaning_time)
        for lease in leases:
            self.create(*lease, NONE)
            self.last = self.audit()
        self.run_events(0, NONE, boots=[0, 1])

    @stateful.rule(
        project=PROJECTS,
        first=ON_HOSTS,
        second=OTHERS,
        delay=DELAYS,
        length=LENGTHS,
        mishap=MISHAPS,
    )
    def create(self, project, first, second, delay, length, mishap):
        reservations, start = list(filter(None, (first, second))), self.now + delay

        def book():
            name = f"{next(self.names)}-{project}"
            self.blazar.book(*reservations, start=start, end=start + length, name=name)

        refusal = self.request(book, mishap, project)
        on_hosts = [each for each in reservations if "network_id" not in each]
        if isinstance(refusal, NotEnoughHostsAvailable) and self.last.fits(
            on_hosts, start, start + length
        ):
            self.tally["accepted with more time"] += 1
            with self.with_time_to_repack(), self.blazar.acting_as(project):
                assert len(on_hosts) > 1, "a lease was refused while it fits"
                book()
        assert (
            refusal is None or refusal.code == 400 or isinstance(refusal, NotEnoughHostsAvailable)
        ), repr(refusal)

    @stateful.rule(
        project=PROJECTS,
        asked=ON_HOSTS,
        delay=DELAYS,
        length=LENGTHS,
        window=st.sampled_from([0, 4, 20, 60]),
        extra=st.sampled_from([{}, {}, {"notice": 3}, {"repeat": REPEAT}, {"server": SERVER}]),
        mishap=MISHAPS,
    )
    def enqueue(self, project, asked, delay, length, window, extra, mishap):
        start, made = self.now + delay, []
        values = {"start": start, "end": start + length, "latest": start + window, "notice": 0}

        def send():
            name = f"{next(self.names)}-{project}"
            made.append(self.blazar.enqueue(asked, name=name, **values | extra))

        error, kind = self.attempt(send, mishap, project)
        assert kind or self.disturbed or error is None or error.code in (400, 409), repr(error)
        if not kind and "repeat" not in extra and self.last.fits([asked], start, start + length):
            assert self.disturbed or made[0]["start_date"] == site.date(start), (
                "an entry waits while it fits"
            )

    @stateful.rule(project=PROJECTS, delay=DELAYS, length=LENGTHS, mishap=MISHAPS)
    def compete_for_the_whole_cloud(self, project, delay, length, mishap):
        """Entries line up, and a booking then wants the room of the first."""
        everything = site.vms(4, 4)
        for extra in ({}, {"server": SERVER}):
            self.enqueue(project, everything, delay, length, 60, extra, NONE)
            self.promises_hold()
        self.create("other", site.vms(4), None, delay + 1, length, mishap)

    @stateful.rule(pick=PICKS, mishap=MISHAPS)
    def delete_entry(self, pick, mishap):
        if entries := list(self.queue.entries.values()):
            entry = entries[pick % len(entries)]

            def delete():
                self.blazar.call("delete_queue_entry", entry_id=entry.id)

            self.queue.given_up.add(entry.id)
            self.given_up.add(entry.lease_id)
            self.disturbed |= self.attempt(delete, mishap, entry.project_id)[0] is not None

    @stateful.rule(asked=ON_HOSTS, befalling=st.tuples(MISHAPS, MISHAPS))
    def leave_a_lease_idle(self, asked, befalling):
        """For as long as reclaiming takes, which is on from now."""
        self.blazar.set("cdbp_blazar", reclaim_after=4)
        self.create("other", asked, None, 0, 30, NONE)
        self.promises_hold()
        self.run_events(0, NONE, boots=[])
        for mishap in (NONE, *befalling):
            self.run_events(2, NONE, boots=[])
            self.promises_hold()
            self.run_timers(mishap)
            self.promises_hold()

    @stateful.rule(project=PROJECTS, asked=ON_HOSTS, length=LENGTHS)
    def book_and_boot(self, project, asked, length):
        self.create(project, asked, None, 0, length, NONE)
        self.promises_hold()
        self.run_events(0, NONE, boots=[-1])

    @stateful.rule(pick=PICKS, project=PROJECTS, asked=ON_HOSTS, mishap=MISHAPS)
    def hand_over(self, pick, project, asked, mishap):
        """A lease ends, and another is to start at that moment."""
        if (row := self.lease(pick)) and self.now < row.end:
            left = int(row.end) - self.now
            self.create(project, asked, None, left + self.cleaning_time, 30, NONE)
            self.promises_hold()
            self.run_events(left + self.cleaning_time, mishap, boots=[-1])

    @contextlib.contextmanager
    def with_time_to_repack(self):
        """The solver must not run out of time just because this machine is busy."""
        self.blazar.set("cdbp_blazar", repack_time_limit=60)
        yield
        self.blazar.set("cdbp_blazar", repack_time_limit=REPACK_SECONDS)

    @stateful.rule(project=PROJECTS, asked=ON_HOSTS, length=LENGTHS)
    def book_what_is_offered(self, project, asked, length):
        with self.blazar.acting_as(project):
            offered = self.blazar.availability(asked, length, start=self.now)["earliest_start"]
            if offered and (start := site.minute(offered)) < self.now + 20:
                with self.with_time_to_repack():
                    name = f"{next(self.names)}-{project}"
                    self.blazar.book(asked, start=start, end=start + length, name=name)
                self.tally["accepted"] += 1

    @stateful.rule(pick=PICKS, delay=st.none() | DELAYS, length=LENGTHS, mishap=MISHAPS)
    def change_dates(self, pick, delay, length, mishap):
        if row := self.lease(pick):
            start = row.start if delay is None else self.now + delay
            self.update(row, mishap, start=start, end=max(start, self.now) + length)

    @stateful.rule(
        pick=PICKS, length=LENGTHS, step=st.integers(1, 6), kind=st.sampled_from(["delay", "lock"])
    )
    def extend_at_the_last_minute(self, pick, length, step, kind):
        if (row := self.lease(pick)) and self.now < row.end and row.lease_status == "ACTIVE":
            self.run_events(int(row.end) - 1 - self.now, NONE, boots=[])
            self.promises_hold()
            self.update(row, (kind, step), end=row.end + length)

    @stateful.rule(pick=PICKS, amount=AMOUNTS, vcpus=st.none() | VCPUS, mishap=MISHAPS)
    def change_amounts(self, pick, amount, vcpus, mishap):
        if picked := self.lease(pick):
            changes = [
                {"id": row.id}
                | (
                    {"min": amount, "max": amount}
                    if row.amount and not row.vcpus
                    else {"amount": amount}
                )
                | ({"vcpus": vcpus} if vcpus and row.vcpus else {})
                for row in self.last.rows.values()
                if row.lease_id == picked.lease_id
            ]
            self.update(picked, mishap, *changes)

    @stateful.rule(pick=PICKS, project=PROJECTS)
    def give_away(self, pick, project):
        if row := self.lease(pick):
            self.update(row, NONE, project_id=project)

    def update(self, row, mishap, *changes, **values):
        """A request that has come in time is answered before any of the lease's VMs goes."""
        if (row := self.audit().rows.get(row.id)) is None:
            return
        if values.keys() & {"start", "end"}:
            self.queue.dated_by_their_tenants.add(row.lease_id)
        in_time = self.now < row.end and row.lease_status == "ACTIVE"
        own = {vm for vm, lease in self.lease_of.items() if lease == row.lease_id and in_time}
        self.request(
            lambda: self.blazar.update({"id": row.lease_id}, *changes, **values),
            mishap,
            row.project,
        )
        # Once it has been granted, its new end may come at once.
        if own - self.nova.servers.keys():
            over = self.audit().rows[row.id].end == values.get("end", row.end) <= self.now
            assert over, "a VM went while its lease's update waited"

    @stateful.rule(pick=PICKS, mishap=MISHAPS)
    def delete(self, pick, mishap):
        if row := self.lease(pick):
            self.give_up(row, mishap)

    def give_up(self, row, mishap):
        self.given_up.add(row.lease_id)
        error, _ = self.attempt(
            lambda: self.blazar.delete({"id": row.lease_id}), mishap, row.project
        )
        assert error is None or self.disturbed or self.last.vms, repr(error)
        self.disturbed |= error is not None

    @stateful.rule(
        minutes=st.sampled_from([0, 1, 2, 6]), mishap=MISHAPS, boots=st.lists(PICKS, max_size=3)
    )
    def run_events(self, minutes, mishap, boots):
        self.now += minutes
        self.attempt(lambda: self.blazar.advance_to(self.now), mishap)
        for pick in boots:
            self.boot(pick, deletable=True)

    @stateful.rule(minutes=st.sampled_from([2, 12]))
    def miss_events(self, minutes):
        self.now += minutes
        self.blazar.advance_to(self.now, events=False)

    @stateful.rule(pick=PICKS, deletable=st.sampled_from([True, True, False]))
    def boot(self, pick, deletable):
        now = self.audit()
        slots = [
            (row, host)
            for row in now.live
            if row.lease_status == "ACTIVE" and row.amount and not row.missing
            for host in row.hosts - now.vms_of(row)
            if f"cell-{host}" not in self.nova.down_cells and host not in self.nova.down
        ]
        if not slots:
            return
        row, host = slots[pick % len(slots)]
        try:
            how = (row.id, row.project) if row.vcpus else ("flavor-1", row.project, row.id)
            server = self.nova.boot(*how, only=host)
        except Exception:
            assert self.disturbed, "a reserved flavor is missing"
            return
        if self.nova.servers[server]["status"] == "ERROR":
            self.nova.remove_server(server)
            in_slots = sum((r.hosts & now.vms_of(r))[host] for r in now.live if r.vcpus)
            intruders = sum(on == host for on, *_ in now.vms) > in_slots
            assert self.disturbed or intruders, "a reserved boot failed"
            return
        self.lease_of[server] = row.lease_id
        self.tally["boots"] += 1
        if not deletable:
            self.nova.undeletable.add(server)

    @stateful.rule(pick=PICKS)
    def delete_server(self, pick):
        if servers := [key for key in self.nova.servers if key in self.lease_of]:
            self.nova.remove_server(server := servers[pick % len(servers)])
            del self.lease_of[server]

    @stateful.rule(host=HOSTS, mishap=MISHAPS)
    def host_fails_or_returns(self, host, mishap):
        change = self.blazar.revive if host in self.nova.down else self.blazar.fail
        if self.attempt(lambda: change(host), mishap)[1]:
            self.blazar.monitor("poll")

    @stateful.rule(pick=PICKS)
    def host_of_a_vm_is_disabled_for_a_while(self, pick):
        if vms := self.last.vms:
            self.disable_for_a_while(vms[pick % len(vms)][0])

    def disable_for_a_while(self, host):
        for _ in range(2):
            self.host_fails_or_returns(host, NONE)
            self.promises_hold()

    @stateful.rule(pick=PICKS, asked=ON_HOSTS, is_stuck=st.booleans())
    def leave_a_vm_to_a_newcomer(self, pick, asked, is_stuck):
        """A VM stays behind its lease's slot, another project comes, and the lease is deleted."""
        row = self.lease(pick)
        own = [vm for vm, lease in self.lease_of.items() if row and lease == row.lease_id]
        if not own:
            return
        newcomer = "other" if row.project == "tenant" else "tenant"
        if is_stuck:
            self.nova.undeletable.add(own[0])
            self.hand_over(pick, newcomer, asked, NONE)
            self.nova.undeletable.discard(own[0])
        else:
            self.disable_for_a_while(self.nova.servers[own[0]]["host"])
            self.book_and_boot(newcomer, asked, 30)
        self.promises_hold()
        self.give_up(row, NONE)

    @stateful.rule(
        host=HOSTS,
        pick=PICKS,
        what=st.sampled_from(["cell", "force", "flavor", "inventory", "trust"]),
    )
    def meddle(self, host, pick, what):
        """What operators and outages do behind Blazar's back."""
        row, self.disturbed = self.lease(pick), True
        if what == "cell":
            self.nova.down_cells.add(f"cell-{host}")
        elif what == "force" and self.blazar.placement.grants(node_of(host), {"VCPU": 2}):
            self.lease_of[self.nova.put(host, "flavor-1", "admin")] = None
        elif what == "flavor" and row:
            self.nova.flavors.pop(row.id, None)
        elif what == "inventory" and not self.nova.servers_on(host):
            self.blazar.placement.change(f"blazar_{node_of(host)}")["inventories"].clear()
        elif what == "trust" and row:
            self.blazar.cloud.keystone.dead_trusts.add(f"trust-{row.project}")
            self.run_events(2, NONE, boots=[])
            self.blazar.cloud.keystone.dead_trusts.clear()

    @stateful.rule(mishap=MISHAPS)
    def run_timers(self, mishap):
        self.attempt(self.blazar.recover, mishap)

    @stateful.rule()
    def settle(self):
        """Every service is up, and any claim of a dead manager has lapsed."""
        self.nova.down_cells.clear()
        self.now += 1
        self.blazar.advance_to(self.now, events=False)
        self.blazar.monitor("poll")
        for _ in range(2):
            self.blazar.recover()
            self.blazar.advance_to(self.now)
        self.blazar.recover()
        self.disturbed, self.settled = False, True

    @stateful.rule(pick=PICKS, hosts=st.lists(HOSTS, min_size=3, max_size=3))
    def adopt(self, pick, hosts):
        """Any offer at all: it is for the plugins to drop a bad one."""
        if (row := self.lease(pick)) and row.hosts:
            moves = {row.id: [node_of(host) for host in hosts[: row.hosts.total()]]}
            self.tally["adoptions"] += background.adopt(self.blazar.manager, moves)

    @stateful.rule(restart=st.booleans())
    def turn_to_the_other_manager(self, restart):
        self.switch_managers()
        if restart:
            self.blazar.use_plugins("cdbp")

    @stateful.invariant()
    def promises_hold(self):
        self.tally["steps"] += 1
        now = self.audit()
        self.queue.read(now, self.now, self.given_up, settled=self.settled)
        for server in self.nova.servers.values():
            if (mark := server["metadata"].get("cdbp:entry")) and self.queue.is_new(
                mark, server["id"]
            ):
                self.lease_of[server["id"]] = self.queue.lease_of(mark)
        self.check_no_harm(now)
        self.check_bookkeeping(now)
        self.tally["steps with a degraded lease"] += any(row.missing for row in now.live)
        self.last, self.settled, self.misread = now, False, False

    def check_no_harm(self, now):
        ends = {row.lease_id: row.end for row in now.rows.values()}
        for server in self.lease_of.keys() - self.nova.servers.keys():
            lease = self.lease_of.pop(server)
            ended = lease in ends and ends[lease] <= self.now and lease not in self.queue.reclaimed
            rightly = lease in self.given_up or ended
            assert rightly, "a VM has gone, although its own lease has not ended"
            self.tally["VMs ended with their lease"] += 1
        for row in now.rows.values():
            assert self.owners.setdefault(row.lease_id, row.project) == row.project, (
                "a lease has changed its project"
            )

    def check_bookkeeping(self, now):
        assert not self.faults
        assert not self.blazar.cloud.calls_elsewhere
        now.check_no_host_has_two_holders()
        now.check_nothing_is_sold_twice(self.last, nor_over_a_vm=not self.misread)
        if not self.disturbed:
            now.check_every_slot_is_kept_or_missed_aloud()
        if self.settled:
            now.check_each_lease_has_what_it_should()
            now.check_no_slot_is_missed_beside_free_room()
