import re

import pytest

from cdbp_nova.model import FOREVER, PAPER_POOL, Request
from cdbp_nova.sources.files import ReadOptions
from cdbp_nova.sources.files.read import Reader
from tests.unit.sources.files.exports.samples import SACCT, SACCT_ALIGNED
from tests.unit.sources.files.saving import utc

EIGHT = utc("2027-05-03T08:00")


def job(tres, name="1"):
    return f"JobID|Start|End|AllocTRES\n{name}|2027-05-03T08:00:00|2027-05-03T09:00:00|{tres}\n"


@pytest.mark.parametrize("line_end", ["\n", "|\n"], ids=["parsable2", "parsable"])
def test_a_job_is_one_vm_a_node_and_steps_and_waiting_jobs_are_none(folder, line_end):
    leases = folder.leases(SACCT.replace("\n", line_end))
    size = {"VCPU": 7, "MEMORY_MB": 2048, "CUSTOM_GPU": 2}
    assert leases.requests == (
        Request("7_1", {"VCPU": 4, "MEMORY_MB": 1536}, EIGHT, EIGHT + 3600),
        Request("8", size, EIGHT + 1800, FOREVER, amount=3),
    )
    (note,) = leases.summary.notes
    assert note.endswith("skipped 1 job step and 2 unstarted jobs")
    assert not leases.warnings


def test_aligned_output_with_memory_per_cpu_and_per_node(folder):
    assert folder.leases(SACCT_ALIGNED).requests == (
        Request("11", {"VCPU": 4, "MEMORY_MB": 2000}, EIGHT, EIGHT + 1800, amount=2),
        Request("12", {"VCPU": 4, "MEMORY_MB": 3072}, EIGHT, EIGHT + 26 * 3600, amount=2),
    )


@pytest.mark.parametrize(
    "gpus",
    ["gres/gpu=3", "gres/gpu:a100=3,gres/gpu=3,gres/gpumem=9", "gres/gpu:t4=1,gres/gpu:l4=2"],
)
def test_gpus_count_once(folder, gpus):
    assert folder.request(job(f"cpu=1,{gpus}")).resources == {"VCPU": 1, "CUSTOM_GPU": 3}


def test_nodes_are_counted_from_their_list_if_nothing_else_tells(folder):
    request = folder.request("JobID|Start|End|AllocCPUS|NodeList\n1|0|9|24|gpu[01-04,7],big\n")
    assert (request.amount, request.resources) == (6, {"VCPU": 4})


def test_a_job_that_was_cancelled_in_the_queue_never_started(folder):
    assert folder.leases(job("")).summary.notes[0].endswith("skipped 1 unstarted job")


def test_each_run_of_a_requeued_job_counts(folder):
    content = job("cpu=1") + job("cpu=2").split("\n")[1]
    assert [request.id for request in folder.leases(content).requests] == ["1", "1 (2)"]


def test_a_node_wider_than_any_host_is_dropped_or_split(folder):
    content = job("cpu=80,node=2") + job("cpu=16", "2").split("\n")[1]
    assert folder.leases(content, PAPER_POOL).summary.dropped.cpu_time_share == 80 / 96
    wide = folder.request(content, pool=PAPER_POOL, wide_jobs="split")
    assert (wide.amount, wide.resources) == (6, {"VCPU": 14})


@pytest.mark.parametrize("content", ["JobID|AllocCPUS|State\n1|4|COMPLETED\n", job("billing=1+")])
def test_output_that_lacks_something_names_the_command_to_run(folder, content):
    assert folder.refusal(content).endswith("--parsable2 --format JobID,Start,End,AllocTRES")


def test_a_table_with_a_period_of_its_own_is_not_taken_for_sacct(folder):
    leases = folder.leases("JobID,Start,Duration,NCPUS\n1.5,0,9,2\n")
    assert leases.requests == (Request("1.5", {"VCPU": 2}, 0, 9),)


def runs(folder, header, *rows, **options):
    """Each VM's id and minutes. A row's times are written as ``@08:00``."""
    text = "\n".join([f"{header}|AllocCPUS", *(f"{row}|1" for row in rows)])
    text = re.sub(r"@(\d\d:\d\d)", r"2027-10-31T\1:00", text)
    return [(r.id, (r.end - r.start) / 60) for r in folder.leases(text, **options).requests]


def test_a_job_that_is_over_ends_after_its_elapsed_and_suspended_time(folder):
    header = "JobID|Start|End|Elapsed|Suspended|State"
    rows = "1|@08:00|Unknown|1-00:30:00|05:00|NODE_FAIL", "2|@08:00|Unknown|30:00|00:00|SUSPENDED"
    assert runs(folder, header, *rows) == [("1", 1475), ("2", FOREVER)]
    refusal = folder.refusal("JobID|Start|End|State|AllocCPUS\n1|0|Unknown|FAILED|1\n")
    assert refusal.startswith("line 2: JobID '1' is over but has no end")


@pytest.mark.parametrize("timezone", ["UTC", "Europe/Paris"])
def test_a_job_may_run_while_the_clocks_go_back(folder, timezone):
    row = "1|@02:50|@02:10"
    assert runs(folder, "JobID|Start|End|Elapsed", f"{row}|20:00", timezone=timezone) == [("1", 20)]
    assert runs(folder, "JobID|Start|End", row, timezone=timezone) == [("1", 20)]


def test_joined_dumps_tell_of_a_run_once_and_as_it_ended(folder):
    rows = "1|@08:00|Unknown", "1|@08:00|@09:00", "1|@08:00|@09:00", "1|@10:00|@10:30"
    assert runs(folder, "JobID|Start|End", *rows) == [("1", 60), ("1 (2)", 30)]
    assert runs(folder, "JobID|Start|End", rows[0], rows[3]) == [("1", 120), ("1 (2)", 30)]


@pytest.mark.parametrize(
    ("heading", "of_job", "of_step"), [("JobName", "fit", "python"), ("Partition", "all", "")]
)
def test_a_cut_id_is_a_step_or_a_job_by_its_other_cells(folder, heading, of_job, of_step):
    cells = [("31570042_10", of_job), *[("31570042_10+", cell) for cell in (of_step, of_job)] * 2]
    rows = (f"{name}|{cell}|@08:00|@09:00" for name, cell in cells)
    assert len(runs(folder, f"JobID|{heading}|Start|End", *rows)) == 3


def test_memory_of_zero_is_all_of_a_nodes(folder):
    content = "JobID|Start|End|AllocCPUS|ReqMem\n1|0|9|8|0n\n2|0|9|16|0\n3|0|9|1|\n"
    requests = folder.leases(content, PAPER_POOL).requests
    assert [r.resources.get("MEMORY_MB") for r in requests] == [65536, 32768, None]


def test_a_job_keeps_to_the_hosts_that_name_its_gpu_model(folder):
    hosts = "name,vcpus,gpus,model,count\nnew,8,4,NVIDIA A100,\nold,8,4,V100,\nsmall,8,4,A10,\n"
    models = "a100", "tesla_v100", "a10", "t4"
    rows = (f"{n}|0|9|cpu=1,gres/gpu:{model}=1\n" for n, model in enumerate(models))
    reader = Reader(ReadOptions())
    pool = reader.inventory(folder.save(hosts), None).pool
    leases = reader.requests(folder.save("JobID|Start|End|AllocTRES\n" + "".join(rows)), pool)
    assert [r.hosts for r in leases.requests] == [{"new"}, {"old"}, {"small"}, {"t4"}]
