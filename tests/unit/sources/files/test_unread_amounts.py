import json

import pytest

from cdbp_nova.model import InputError
from cdbp_nova.sources.files import ReadOptions, read_requests

WEEK = "2027-03-01,2027-03-08"


@pytest.mark.parametrize(
    ("content", "advice"),
    [
        ("Name,Cores,Nodes\na,4,6\n", "--column Nodes=amount or --column Nodes=ignore"),
        ("Name,Cores,No. of machines\na,4,6\n", "--column 'no of machines=ignore'"),
        ("Name,Cores,Sockets\na,4,2\n", "--column Sockets=ignore"),
        ("Name,CPUs,Cores per CPU\na,2,4\n", "--column 'Cores per CPU=ignore'"),
        ("Name,RAM (GB),Kerne\na,4,2\n", "--column Kerne=vcpus or --column Kerne=ignore"),
        ("Name,RAM (GB),Rack,Width\na,4,7,2\n", "--column Width=vcpus or --column Width=ignore"),
        ("Name,Cores,Speicher (GB)\na,4,2\n", "--column 'Speicher (GB)=ignore'"),
        (f"Name,Start,End,Cores,Outcome\na,{WEEK},4,Rejected\n", "--column Outcome=ignore"),
        (f"Name,Start,End,Cores,Approved\na,{WEEK},4,no\n", "--column Approved=ignore"),
        ("Name,NumCpu,PowerState\na,4,PoweredOff\n", "--column PowerState=ignore"),
        ("Name,Cores,Template\na,4,TRUE\n", "--column Template=ignore"),
    ],
)
def test_an_unread_count_size_or_state_is_refused_by_its_heading(folder, content, advice):
    assert folder.refusal(content).endswith(advice)


def test_a_state_is_found_in_the_last_of_many_rows(folder):
    rows = "".join(f"vm{n},1,{'Approved' if n else 'Cancelled'}\n" for n in range(2500, -1, -1))
    assert "'Status' is unknown but says 'Cancelled'" in folder.refusal(f"id,vcpus,Status\n{rows}")


@pytest.mark.parametrize("more", ["Nodes\na,4,3", "Sockets\na,4,2", "State\na,4,retired"])
def test_hosts_are_held_to_the_same(folder, more):
    assert f"{more.split()[0]}=ignore" in folder.refusal(f"Name,Cores,{more}\n", folder.inventory)


@pytest.mark.parametrize(
    "content",
    [
        "Name,Cores,Nodes\na,4,1\n",
        "Name,Cores,Number\na,4,1\nb,4,2\nc,4,3\n",
        "Name,vCPUs,Sockets\na,4,2\n",
        "Name,NumCpu,CoresPerSocket\na,4,2\n",
        "Name,Cores,Backup\na,4,off\n",
        f"Name,Start,End,Cores,State\na,{WEEK},4,terminated\n",
    ],
)
def test_a_column_that_cannot_change_the_answer_is_only_named(folder, content):
    leases = folder.leases(content)
    assert (leases.requests[0].amount, leases.requests[0].resources) == (1, {"VCPU": 4})
    assert leases.summary.unread_columns == (content.split()[0].split(",")[-1],)


def test_what_is_ignored_on_request_is_not_unread(folder):
    leases = folder.leases("id,Name,vcpus,Nodes,Owner\n1,a,4,6,me\n", columns={"Nodes": "ignore"})
    assert leases.summary.unread_columns == ("Name", "Owner")


def test_the_same_date_twice_is_that_day_and_the_same_time_twice_is_counted(folder):
    leases = folder.leases(
        "id,start,end,vcpus\na,2027-03-28,2027-03-28,1\nb,2027-03-01 09:00,2027-03-01 09:00,1\n",
        timezone="Europe/Paris",
    )
    assert [(r.id, r.end - r.start) for r in leases.requests] == [("a", 23 * 3600)]
    assert leases.summary.rows_of_no_length == 1


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("instance_id,vcpus,memory_mb,vm_state", "u1,1,512,active"),
        ("VM UUID,VM,Powerstate,CPUs,Memory", "u1,web,poweredOn,1,512"),
        ("uid,name,cpu_milli,memory_mib", "u1,web,1000,512"),
    ],
)
def test_rows_that_repeat_a_unique_id_are_one_vm_or_refused(folder, header, row):
    assert len(folder.leases(f"{header}\n{row}\n{row}\n").requests) == 1
    refusal = folder.refusal(f"{header}\n{row}\n{row.replace('512', '256')}\n")
    assert refusal.startswith("line 3: the id 'u1' is already used on line 2")


def test_a_reply_may_wrap_its_one_list(folder):
    hosts = [{"hypervisor_hostname": "a", "vcpus": 8}]
    reply = {"count": 1, "hypervisors": hosts, "hypervisors_links": [{"rel": "self"}]}
    assert folder.inventory(json.dumps(reply)).pool["a"].type.resources == {"VCPU": 8}
    two = json.dumps(reply | {"spares": hosts})
    assert "a second list, 'spares'" in folder.refusal(two, folder.inventory)


@pytest.mark.parametrize(
    "content",
    [
        "Liste\nMaschine;Ort;Rechenwerke\na;b;4\n",
        '[{"Maschine": "a", "Ort": "b", "Rechenwerke": 4}]',
    ],
)
def test_advice_quotes_the_files_own_headings(folder, content):
    advice = "'Rechenwerke', 'Maschine' and 'Ort' as in --column Rechenwerke=vcpus"
    assert folder.refusal(content).endswith(advice)


@pytest.mark.parametrize(
    ("content", "advice"),
    [
        ("03/01/2027 08:00:00;E;7.pbs;user=a Resource_List.ncpus=4\n", "PBS .* E records"),
        (
            "PARTITION AVAIL  TIMELIMIT  NODES  STATE NODELIST\nall* up infinite 2 idle n[1-2]\n",
            "sinfo -h",
        ),
        ("   JOBID PARTITION  NAME  USER ST  TIME  NODES\n  7 all a b R 0:01 1\n", "squeue.*sacct"),
        ('{"apiVersion": "v1", "items": [{"kind": "Pod", "spec": {}}], "kind": "List"}', "kubectl"),
    ],
)
def test_a_known_tools_file_is_told_what_to_export(folder, content, advice):
    with pytest.raises(InputError, match=advice):
        read_requests(folder.save(content), ReadOptions())
