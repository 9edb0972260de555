from cdbp_nova.store import Event, EventKind

PINNED = "id,start,end,vcpus,host"


def test_show_lists_one_assignment_for_each_vm(site):
    site.hosts("a")
    site.plan("x,10,100,4,3")
    shown = site.show()
    assert shown["assignments"] == [{"request": "x", "host": "a"}] * 2
    assert (shown["unplaced"], shown["optimal"], shown["generation"]) == (["x"], False, 1)
    assert shown["time_origin"] == shown["published_at"] == "2033-05-18T03:33:20+00:00"
    assert "no room for all VMs of 'x'" in site.cdbp("show")[2]


def test_show_without_a_plan_tells_why(site):
    status, _, error = site.cdbp("show")
    assert (status, "start cdbp-planner" in error) == (2, True)
    assert not (site.folder / "store").exists()


def test_hosts_are_idle_until_their_next_slot_unless_a_vm_is_there(site):
    site.hosts("a", "b", "c", "d")
    site.plan("now,0,60,8,a", "again,120,180,8,a", "soon,60,90,8,b", header=PINNED)
    site.boot("unreserved", "d", 1)

    def idle():
        return [(host["name"], host["until"]) for host in site.show()["idle_hosts"]]

    assert idle() == [("c", None), ("b", "2033-05-18T03:34:20+00:00")]
    site.set_time(60)
    assert idle() == [("c", None), ("a", "2033-05-18T03:35:20+00:00")]
    assert "| a    | 2033-05-18 03:35:20 UTC |" in site.cdbp("show")[1]


def test_explain_tells_where_a_reservation_goes_and_with_whom(site):
    site.plan("x,0,60,2,b", "y,0,60,4,", header=PINNED)
    assert "1 slot on b: it is pinned there" in site.cdbp("explain", "x")[1]
    text = site.cdbp("explain", "y")[1]
    assert "1 slot on b: the planner's choice, to use 1 host in all (proven optimal)" in text
    assert "with 1 other request; the load peaks at 6 of 8 VCPU" in text


def test_explain_tells_why_there_is_no_room(site):
    site.plan("huge,0,60,9,1")
    assert "it needs 9 vCPUs, and no host offers more than 8" in site.cdbp("explain", "huge")[1]


def test_explain_tells_why_an_instance_deviated_or_was_refused(site):
    site.plan("x,0,60,2,a", header=PINNED)
    site.boot("vm1", "b", 2, "x", end=60, planned=False)
    site.write(
        events=[
            Event(EventKind.DEVIATION, "vm1", "a is down", "x", host="b", request_id="req-1"),
            Event(EventKind.REFUSAL, "vm2", "all \x1b[2J taken", "x", request_id="req-2"),
        ]
    )
    text = site.cdbp("explain", "vm1")[1]
    assert "runs on b, outside the planned slots of reservation x" in text
    assert "instance vm1 deviated to b (req-1): a is down" in text
    assert r"instance vm2 was refused (req-2): all \x1b[2J taken" in site.cdbp("explain", "vm2")[1]
    assert "req-2" in site.cdbp("explain", "x")[1]


def test_explain_fails_for_an_unknown_name(site):
    site.plan("x,0,60,2,1")
    status, output, error = site.cdbp("explain", "nobody")
    assert (status, output, "no reservation or instance 'nobody'" in error) == (2, "", True)
