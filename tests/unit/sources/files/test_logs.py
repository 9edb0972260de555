"""Job logs, and saved replies of Blazar."""

import gzip
import json

import pytest

from cdbp_nova.model import PAPER_POOL, Request
from tests.unit.sources.files.saving import utc


def job(number, submit=0, wait=0, run=60, processors=2, used=-1, asked=1024, status=1):
    return (
        f"{number} {submit} {wait} {run} {processors} -1 {used} 4 99 {asked} {status}"
        + " -1" * 7
        + "\n"
    )


def reply(amount=2):
    size = {"vcpus": 1, "memory_mb": 512, "disk_gb": 1, "amount": amount}
    reservation = {"id": "r", "resource_type": "virtual:instance", "status": "pending", **size}
    reservation |= {"affinity": None, "resource_properties": ""}
    period = {"start_date": "2027-03-14T09:00:00.000000", "end_date": "2027-03-15T09:00:00.000000"}
    lease = {"id": "l", "name": "n", "status": "PENDING", "reservations": [reservation], **period}
    return json.dumps({"leases": [lease]}, indent=1)


@pytest.mark.parametrize("pack", [str, lambda text: gzip.compress(text.encode("utf-16"))])
def test_a_job_starts_after_its_wait_and_takes_the_memory_it_used(folder, pack):
    leases = folder.leases(pack(job(1, 10, 5, 30, 4, used=1500) + "\n" + job(2)))
    assert leases.requests == (
        Request("1", {"VCPU": 4, "MEMORY_MB": 6}, 15, 45),
        Request("2", {"VCPU": 2, "MEMORY_MB": 2}, 0, 60),
    )
    assert (leases.dated, leases.warnings) == (False, ())


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_a_log_that_states_its_start_is_dated(folder, line_end):
    log = "; Note: a, b; cpu\n; UnixStartTime: 1000\n" + job(1, 10)
    leases = folder.leases(log.replace("\n", line_end))
    assert (leases.requests[0].start, leases.dated) == (1010, True)


def test_dropped_jobs_are_counted_by_reason(folder):
    log = job(1) + job(2, run=0) + job(3, run=-1) + job(4, processors=-1) + job(5, asked=-1)
    log += job(6, processors=17) + job(7, wait=-1) + job(1, status=2)
    leases = folder.leases(log, PAPER_POOL)
    assert [request.id for request in leases.requests] == ["1"]
    assert leases.warnings[0].endswith(
        "dropped 7 of 8 jobs: 2 with no run time, 1 with no processors, 1 with no memory, "
        "1 too large for any host, 1 with no start time, 1 part of another job"
    )


def test_what_the_whole_log_lacks_drops_no_job(folder):
    leases = folder.leases(job(1, 7, wait=-1, asked=-1))
    assert leases.requests == (Request("1", {"VCPU": 2}, 7, 67),)
    assert "no wait times" in leases.warnings[0]
    assert "no memory" in leases.warnings[1]


@pytest.mark.parametrize(
    ("log", "message"),
    [
        (job(1) + job(2)[:12], "line 2: a job has 18 fields, and this line has 6"),
        (job(1) + job(2, run="nan"), "line 2: 'nan' is not a number"),
        (job(1) + job(1), "line 2: the job number '1' is used twice"),
        ("; Version: 2\n", "the log holds no jobs"),
    ],
)
def test_a_broken_log_is_refused(folder, log, message):
    assert folder.refusal(log, name="log.swf").startswith(message)


def test_blazars_reply_is_told_by_its_content(folder):
    request = folder.request(reply().encode("utf-16"))
    assert (request.id, request.amount, request.start) == ("r", 2, utc("2027-03-14T09:00"))


def test_broken_json_is_refused_with_its_line(folder):
    assert folder.refusal('{"leases": [\n{"id": }]}').startswith("line 2: not valid JSON")
    assert "nested too deeply" in folder.refusal("[{}," + "[" * 100_000)
    assert "leases" in folder.refusal('{"servers": []}')
