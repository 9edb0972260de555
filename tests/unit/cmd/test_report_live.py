"""The page of a cloud with Blazar."""

import html
import re
import uuid

import pytest

from tests.unit.cmd.test_leases import boot
from tests.unit.planner.conftest import site  # noqa: F401
from tests.unit.planner.site import T0
from tests.unit.report.test_page import measured
from tests.unit.sources.cloud import server
from tests.unit.sources.cloud.server import hours
from tests.unit.sources.replies import HOUR, flavors, instances, lease

api = server.api
A100 = "CUSTOM_PCI_10DE_20B5"
HOSTILE = "<script>VGPU</script>"
NOVA_CONF = """[filter_scheduler]
pci_in_placement = true
[pci]
alias = {"name": "a100", "vendor_id": "10de", "product_id": "20b5"}
"""
UUID = r"[0-9a-f]{8}-?[0-9a-f]{4}"


class Cloud:
    def __init__(self, api, site):  # noqa: F811
        self.api, self.site = api, site
        self.root = api.host("a")
        api.provider("a.example.org_0000:81:00.0", self.root, **{A100: 4})
        api.lists["/identity/projects"] = [
            {"id": "tenant", "name": "physics"},
            {"id": "other", "name": HOSTILE},
        ]
        self.queue, self.refusals = [], []
        api.usage = lambda query: []
        api.faults["/reservation/queue"] = lambda: (200, {"entries": self.queue})
        history = {"history": self.refusals, "next": None}
        api.faults["/reservation/usage/history"] = lambda: (200, history)
        site.configure(
            api.config_text() + NOVA_CONF, lease_source="blazar", host_source="placement"
        )

    def book(self, name, gpus=0, *, used=False, host="a", hours=9, **fields):
        key, lease_id = (str(uuid.uuid5(uuid.NAMESPACE_DNS, name + kind)) for kind in "rl")
        size = {"status": "active", "vcpus": 1, "memory_mb": 1, "disk_gb": 1}
        specs = {"pci_passthrough:alias": f"a100:{gpus}"}
        reservation = flavors(key, specs, **size) if gpus else instances(key, **size)
        period = {"start": T0 - HOUR, "end": T0 + hours * HOUR}
        record = lease(lease_id, reservation, name=name, status="ACTIVE", **period, **fields)
        self.api.book(record, **{key: [host]})
        if used:
            boot(self.api, self.root, lease_id, "tenant", key)

    def refuse(self, project, cause, name="wish"):
        row = {"id": len(self.refusals), "lease_id": None, "name": name, "project_id": project}
        self.refusals.append(row | {"outcome": "refused", "cause": cause})

    def enqueue(self, project, status="WAITING", latest="2033-05-20 09:00"):
        self.queue.append({"project_id": project, "status": status, "latest_start": latest})

    def report(self, *, plan=True):
        if plan:
            self.site.plan()
        status, page, errors = self.site.cdbp("report", "-o", "-", "--time-limit", "1")
        assert status in (0, 1), errors
        return page


@pytest.fixture
def cloud(api, site):  # noqa: F811
    return Cloud(api, site)


def text(page, id_=None):
    part = re.search(rf'(?s)id="{id_}".*?</(section|ul)>', page)[0] if id_ else page
    return " ".join(html.unescape(re.sub(r"(?s)<style.*?</style>|<.*?>", " ", part)).split())


def is_green(page):
    return "verdict good" in page


@pytest.mark.parametrize(
    ("cause", "sentence"),
    [
        (
            lambda cloud: cloud.book("idle", 2),
            "Lease “idle” of physics runs no VM, and holds 2 \N{MULTIPLICATION SIGN} A100 until "
            "2033-05-18 12:33:20 UTC.",
        ),
        (
            lambda cloud: [cloud.refuse("tenant", "room", key) for key in "xxyz"],
            "Refused for lack of room in the last 7 days: 3 requests, from physics (3).",
        ),
        (
            lambda cloud: cloud.refuse("0123456789abcdef", "limit"),
            "Refused by a limit in the last 7 days: 1 request, from project 01234567 (1).",
        ),
        (
            lambda cloud: cloud.enqueue("tenant"),
            "Waiting in the queue: 1 request, from physics (1). "
            "The first lapses after 2033-05-20 09:00 UTC.",
        ),
        (lambda cloud: cloud.site.set_time(3600), "No planner has checked this plan since"),
    ],
)
def test_each_trouble_opens_the_page_and_takes_its_green(cloud, cause, sentence):
    cloud.book("busy", used=True)
    cloud.enqueue("tenant", "PROMISED", "2033-05-19 09:00")
    assert is_green(cloud.report())
    cause(cloud)
    page = cloud.report(plan=False)
    assert sentence in text(page.partition("<h1>")[0], "attention")
    assert not is_green(page)


def test_many_unused_leases_hide_neither_the_largest_nor_the_queue(cloud):
    for n in range(6):
        cloud.book(f"small-{n}", hours=20)
    cloud.book("large", 1)
    cloud.enqueue("tenant")
    top = text(cloud.report(), "attention")
    assert re.search("attention: Lease “large”.* 3 more leases are unused.* Waiting in", top)


def test_the_page_has_names_for_codes_and_what_tenants_typed_stays_as_typed(cloud):
    cloud.book(HOSTILE, 3, project_id="other")
    cloud.book("thesis", 2, used=True)
    boot(cloud.api, cloud.root, str(uuid.uuid4()), "tenant")
    cloud.api.usage = lambda query: [hours("other", A100, 1, 1, 1)]
    page = cloud.report()
    assert not re.search(rf"CUSTOM_|\d+c-\d+m|{UUID}", text(page))
    assert "<script" not in page
    assert f"Lease “{HOSTILE}” of {HOSTILE} runs no VM" in text(page)
    assert f"{HOSTILE} 8 8 8" in text(page, "gpu-hours")
    assert "thesis on a.example.org" in text(page, "timeline")
    assert "8-CPU/8-GB/4\N{MULTIPLICATION SIGN}A100" in text(page, "fleet")
    assert "promised 5 \N{MULTIPLICATION SIGN} A100" in text(page, "attention")


def test_hours_come_by_week_and_by_project_also_when_nothing_is_booked_now(cloud):
    def usage(query):
        last = query["start"] == "2033-05-16 00:00"
        many = [hours(f"p{n}", "VGPU", 1, 1, 0) for n in range(20 * last)]
        return [*many, hours("tenant", A100, 100, 40, 7 * last), hours("tenant", "VCPU", 9, 9, 9)]

    cloud.api.usage = usage
    page = cloud.report()
    shown = text(page, "gpu-hours")
    assert (
        "Since 28 Mar, projects have booked 820 and used 340 (41%). They were refused 7." in shown
    )
    assert "Week of 9 May: 100 booked, 40 used, 0 refused" in shown
    assert "Week of 16 May: 120 booked, 60 used, 7 refused" in shown
    assert "A100 800 320 7 virtual GPU 20 20 0" in shown
    assert re.search("physics 800 320 7 .* 10 other projects 10 10 0$", shown)
    assert "CPU-hours" not in page
    asked = [(q["start"], q["end"]) for q in cloud.api.usage_queries if q["all_projects"]]
    assert asked[-2:] == [
        ("2033-05-09 00:00", "2033-05-16 00:00"),
        ("2033-05-16 00:00", "2033-05-18 03:33"),
    ]


@pytest.mark.parametrize(
    ("classes", "units"),
    [
        ("VCPU hosts VGPU", ["GPU-hours", "Whole-host hours"]),
        ("VCPU hosts", ["Whole-host hours"]),
        ("VCPU MEMORY_MB CUSTOM_PCI_15B3_101B", ["CPU-hours"]),
    ],
)
def test_the_hours_are_those_of_what_is_scarce(cloud, classes, units):
    cloud.api.usage = lambda query: [hours("tenant", name, 0, 0, 1) for name in classes.split()]
    assert re.findall("<h2>(.*) by week", cloud.report()) == units


def test_many_projects_with_long_names_fit_a_phone(cloud, tmp_path):
    projects = [{"id": str(n), "name": f"{n}{'w' * 60}"} for n in range(30)]
    cloud.api.lists["/identity/projects"] = projects
    cloud.api.usage = lambda query: [hours(p["id"], A100, 9000, 5000, 1000) for p in projects]
    cloud.book("w" * 80, 1, project_id="1")
    for view in measured(cloud.report(), tmp_path).values():
        assert (view["overflow"], view["clipped"], view["foreign"]) == (0, [], 0)
        assert view["smallestText"] >= 9


def test_a_configuration_without_blazar_says_what_is_missing(cloud):
    cloud.book("idle")
    cloud.site.plan()
    cloud.site.configure()
    assert "the queue and hours are missing" in cloud.report(plan=False)


def test_without_a_ledger_the_page_says_what_is_missing(cloud):
    cloud.book("busy", used=True)
    cloud.api.usage = None
    cloud.api.faults.clear()
    page = cloud.report()
    assert "refusals and hours are missing, since Blazar keeps no ledger" in page
    assert 'id="attention"' not in page


@pytest.mark.parametrize(
    ("path", "missing"),
    [
        ("/placement/resource_providers", "unused leases: Placement"),
        ("/reservation/leases", "unused leases, or the names of leases and projects: Blazar"),
        ("/reservation/queue", "the queue: Blazar"),
        ("/reservation/usage/history", "refusals or hours: Blazar"),
        ("/reservation/usage", "hours: Blazar"),
        ("/v3/auth/tokens", "the queue: Keystone"),
    ],
)
def test_an_outage_is_named_and_is_not_taken_for_good_or_bad_news(cloud, path, missing):
    cloud.book("busy", used=True)
    cloud.site.plan()
    cloud.api.faults[path] = lambda: (500, {})
    page = cloud.report(plan=False)
    assert f"This page cannot show {missing}" in text(page, "attention")
    assert ("runs no VM" in page, is_green(page)) == (False, False)
