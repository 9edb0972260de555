"""Random histories of leases, boots, time and restarts."""

import collections

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cdbp_nova.model import verify
from tests.unit.planner.site import Site

TERMS = st.tuples(st.integers(0, 2), st.integers(1, 4), st.integers(2, 8), st.integers(1, 3))
STEPS = st.tuples(
    st.sampled_from(["book", "book", "boot", "boot", "wait", "restart"]), st.integers(0, 5), TERMS
)


@settings(max_examples=8)
@given(st.lists(STEPS, min_size=8, max_size=14))
def test_no_history_takes_a_slot_away_or_moves_a_running_vm(tmp_path_factory, steps):
    with pytest.MonkeyPatch.context() as monkeypatch:
        site = Site(tmp_path_factory.mktemp("site"), monkeypatch, capsys=None)
        site.configure(time_limit=0.2)
        now, rows, claims = 0, {"first": (0, 99, 1, 1)}, []
        plan = site.plan("first,0,99,1,1")
        for step, number, (delay, length, vcpus, amount) in steps:
            id_, generation = f"r{number}", site.generation
            ends = {known: site.period(known)[1] for known in plan}
            if step == "book" and not any(claim.reservation_id == id_ for claim in claims):
                rows = (
                    {id_: None} | rows | {id_: (now + delay, now + delay + length, vcpus, amount)}
                )
            elif step == "boot":
                claims += boot_one(site, plan, claims, now, number)
            elif step == "wait":
                site.set_time(now := now + 1)
                gone = [claim for claim in claims if ends[claim.reservation_id] <= now]
                site.write(released=gone)
                claims = [claim for claim in claims if claim not in gone]
            else:
                site.restart()
            before = plan
            plan = site.plan(*(",".join(map(str, (key, *row))) for key, row in rows.items()))

            verify(site.publication.result.problem, site.publication.result.plan)
            assert step == "book" or site.generation == generation
            for kept in before.keys() - {id_}:
                assert ends[kept] <= now or len(plan[kept]) >= len(before[kept])
            running = collections.Counter((c.reservation_id, c.node.name) for c in claims)
            assert running <= collections.Counter(site.publication.result.plan.slots())
        site.close()


def boot_one(site, plan, claims, now, choice):
    free = collections.Counter((id_, host) for id_, hosts in plan.items() for host in hosts)
    free -= collections.Counter((claim.reservation_id, claim.node.name) for claim in claims)
    periods = {id_: site.period(id_) for id_ in plan}
    due = [(id_, host) for id_, host in free if periods[id_][0] <= now < periods[id_][1]]
    if not due:
        return []
    id_, host = due[choice % len(due)]
    uuid = f"vm-{now}-{len(claims)}"
    return [site.boot(uuid, host, 1, id_, end=periods[id_][1])]
