import gzip
import io
import json
import tracemalloc

import pytest

from cdbp_nova.model import InputError
from cdbp_nova.sources.files import limits, read_requests
from tests.unit.sources.files.test_logs import job, reply
from tests.unit.sources.files.test_workbook import workbook


def test_amounts_count_towards_a_million_vms(folder):
    content = "id,vcpus,amount\na,1,999999\nb,1,1\n"
    assert sum(request.amount for request in folder.leases(content).requests) == 1_000_000
    message = "more than 1,000,000 VMs, which is the limit"
    assert folder.refusal(content + "c,1,\n") == f"line 4: {message}"
    assert folder.refusal(f"id,vcpus,amount,host\na,1,{10**15},h\n") == f"line 2: {message}"
    assert folder.refusal(reply(1_000_001)) == message


FORMATS = {
    "csv": lambda vms: "id,vcpus\n" + "".join(f"vm{n},1\n" for n in range(vms)),
    "swf": lambda vms: "; a log\n\n" + "".join(map(job, range(vms))),
    "xlsx": lambda vms: workbook(plan=[["id", "vcpus"], *([f"vm{n}", 1] for n in range(vms))]),
    "json": lambda vms: json.dumps({"leases": list(map(lease, range(vms)))}),
    "json table": lambda vms: json.dumps([{"id": n, "vcpus": 1} for n in range(vms)]),
    "sacct": lambda vms: (
        "JobID|Start|End|AllocCPUS\n" + "".join(f"{n}|0|9|1\n{n}.0|0|9|1\n" for n in range(vms))
    ),
    "rvtools": lambda vms: "VM,Powerstate,CPUs,Memory\n" + "a,poweredOn,1,1\n" * vms,
}


def lease(number):
    (one,) = json.loads(reply(1))["leases"]
    one["reservations"][0]["id"] = f"vm{number}"
    return one


@pytest.mark.parametrize("form", FORMATS)
def test_the_limit_itself_is_taken(folder, monkeypatch, form):
    monkeypatch.setattr(limits, "MAX_VMS", 50)
    assert len(folder.leases(FORMATS[form](50)).requests) == 50
    assert "more than 50 " in folder.refusal(FORMATS[form](51))


@pytest.mark.parametrize("form", FORMATS)
def test_too_many_rows_are_refused_before_any_is_kept(folder, monkeypatch, form):
    monkeypatch.setattr(limits, "MAX_VMS", 10_000)
    path = folder.save(FORMATS[form](10_100))
    for module in ("source", "workbook", "saved_leases", "json_records"):
        monkeypatch.setattr(f"cdbp_nova.sources.files.{module}.CHUNK", 16_384)
    tracemalloc.start()
    with pytest.raises(InputError, match="more than 10,000 "):
        read_requests(path)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 1_000_000  # The requests would take twice that.


def test_counts_add_up_to_a_hundred_thousand_hosts(folder):
    content = "name,vcpus,count\na,1,99999\nb,1,1\nc,1,\n"
    assert len(folder.inventory(content).pool.stock) == 3
    message = folder.refusal(content + "d,1,1\n", folder.inventory)
    assert message == "line 5: more than 100,000 hosts, which is the limit"


def test_sixty_four_resource_classes(folder):
    def content(classes):
        return ",".join(f"CUSTOM_{n}" for n in range(classes)) + "\n" + ",".join("1" * classes)

    assert len(folder.request(content(64)).resources) == 64
    assert folder.refusal(content(65)).startswith("line 1: more than 64 resource classes")


def test_a_file_of_more_than_a_gigabyte_is_refused_unread(tmp_path):
    with (tmp_path / "sparse").open("wb") as file:
        file.truncate(2**30 + 1)
    with pytest.raises(InputError, match="more than 1 GB"):
        read_requests(tmp_path / "sparse")


def test_the_size_that_counts_is_the_unpacked_one(folder, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 20_000)
    rows = [["id", "vcpus"], *([n, 1] for n in range(500))]
    for content in (gzip.compress(b"\n" * 20_001), workbook(plan=rows)):
        assert len(content) < 20_000
        assert "after unpacking" in folder.refusal(content)
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(b"\n" * 20_001)))
    with pytest.raises(InputError, match="standard input: more than 1 GB"):
        read_requests("-")


def test_an_endless_line_is_not_read_into_memory(folder):
    assert "characters in one line" in folder.refusal(b"id,vcpus\n" + b"x" * 19 * 2**20)
