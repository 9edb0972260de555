"""Passwords and tokens stay out of what we write, and tenants learn nothing of each other."""

import re

import pytest

from tests.lab.live import reservation
from tools.lab import settings
from tools.lab.client import in_minutes, instances
from tools.lab.hosts import DEFAULT_HOSTS
from tools.lab.lab import LEASE_FILE
from tools.lab.waiting import wait_for

DEBUG = {"DEFAULT": {"debug": True}}
HOSTS_OF_PLUGINS = ("nova-scheduler", "blazar-manager")
WRONG = settings.password("wrong")
SECRET = re.compile(rf".*(?:{settings.SECRET_PREFIX}|gAAAAA[\w-]{{40}}).*")
"""A line with one of the lab's passwords, or with a Fernet token."""


def our_lines(log):
    return "\n".join(line for line in log.splitlines() if "cdbp" in line.lower())


@pytest.mark.lab(
    plugins="cdbp",
    planners=1,
    options=dict.fromkeys(("planner", *HOSTS_OF_PLUGINS), DEBUG),
)
def test_no_secret_reaches_a_debug_log_or_a_metric_while_services_fail(lab):
    def pages():
        return [lab.planner_page("planner-1", path) for path in ("/metrics", "/healthz")]

    news = {name: lab.services.follow(name) for name in ("planner-1", *HOSTS_OF_PLUGINS)}
    lease = lab.tenant.create_lease(instances(2, 1024, 1))
    flavor = lab.tenant.wait_for_lease(lease["id"])["reservations"][0]["id"]
    lab.wait_for_plan(lambda plan: flavor in plan.result.problem.by_id)
    written = pages()
    with lab.services.failing("blazar-api", 401):
        wait_for(lambda: "answered 401" in news["planner-1"](), "the planner to fail")
        written += pages()
    lab.services.stop("mariadb-store")
    lab.tenant.create_lease(instances(2, 1024, 1), start=in_minutes(60))
    assert lab.tenant.boot(flavor)["status"] == "ACTIVE"
    wait_for(lambda: all("the store mysql" in log() for log in news.values()), "all to complain")
    written += pages()
    lab.services.start("mariadb-store")

    planner = lab.services.log("planner-1")
    hosted = [our_lines(lab.services.log(name)) for name in HOSTS_OF_PLUGINS]
    assert all("DEBUG" in log for log in (planner, *hosted))
    assert SECRET.findall("\n".join([planner, *hosted, *written])) == []


@pytest.mark.parametrize(
    ("wrong", "cause"),
    [
        ({"cdbp_cloud": {"password": WRONG}}, "Keystone"),
        (
            {"cdbp_database": {"connection": settings.database_url("cdbp", "wrong")}},
            "Access denied",
        ),
    ],
)
def test_a_wrong_password_is_named_and_not_shown(lab, wrong, cause):
    lab.config_file("draft").write_text(settings.render(*settings.LAYERS["planner"], DEBUG, wrong))
    for command in (("cdbp-planner", "draft", "--once"), ("cdbp", "draft", "check")):
        done = lab.command(*command)
        said = " ".join((done.stdout + done.stderr).replace("|", " ").split())
        assert done.returncode == 2
        assert cause in said
        assert SECRET.findall(said) == []


@pytest.mark.lab(options={"planner": LEASE_FILE})
def test_another_projects_reservation_is_of_no_use_and_looks_like_none(lab):
    spare = frozenset([DEFAULT_HOSTS[-1].node])
    lab.write_leases(reservation("theirs", 4, project_id=lab.other.project_id, hosts=spare))
    assert lab.plan_once().returncode == 0
    flavor = lab.admin.create_flavor(4, 512, 1)

    def fault(name):
        server = lab.tenant.boot(flavor, {"cdbp_reservation": name})
        return server["status"], server["fault"] | {"created": None}

    refused = fault("theirs")
    assert (refused[0], refused) == ("ERROR", fault("nobodys"))
    assert lab.other.boot(flavor, {"cdbp_reservation": "theirs"})["status"] == "ACTIVE"
