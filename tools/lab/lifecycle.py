"""Bringing a lab up and down."""

import contextlib
import os
import re
import shutil
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

from tools.lab import databases, namespace, settings
from tools.lab.client import IMAGE_ID, Client
from tools.lab.hosts import LabHost
from tools.lab.lab import CORE_SERVICES, Lab
from tools.lab.services import supervisor_programs
from tools.lab.waiting import LabError

ROOT = Path(__file__).parents[2]
_CATALOG = {
    "glance": "image",
    "placement": "placement",
    "neutron": "network",
    "nova-api": "compute",
    "blazar-api": "reservation",
}


def state_folder() -> Path:
    name = os.environ.get("LAB") or "default"
    if not re.fullmatch(r"\w[\w-]*", name):
        raise LabError(f"LAB must be a name of letters, digits and hyphens, not {name!r}")
    return ROOT / ".lab" / name


def _say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def _lay_out(folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    etc = shutil.copytree(Path(__file__).with_name("etc"), folder / "etc")
    for name in ("logs", "code", "data", "faults", "locks", "tmp"):
        (folder / name).mkdir()
    for name in ("nova/api-paste.ini", "glance/glance-api-paste.ini"):
        shutil.copy(Path(sys.prefix, "etc", name), etc)
    for name, layers in settings.LAYERS.items():
        (etc / f"{name}.conf").write_text(settings.render(*layers))
    with (etc / "supervisord.conf").open("a") as file:
        file.write("\n" + settings.render(supervisor_programs()))


def _register_users_and_services(admin: Client) -> None:
    def create(kind: str, **fields: object) -> str:
        return admin.keystone.post(f"/{kind}s", {kind: fields})[kind]["id"]

    roles = {role["name"]: role["id"] for role in admin.keystone.get("/roles")["roles"]}

    def add_user(name: str, project: str, *role_names: str) -> None:
        user = create("user", name=name, password=settings.password(name))
        for role in role_names:
            admin.keystone.put(f"/projects/{project}/users/{user}/roles/{roles[role]}")

    service_project = create("project", name="service")
    for name in ("glance", "placement", "nova", "blazar", "cdbp"):
        add_user(name, service_project, "admin", "service")
    for name in ("tenant", "other"):
        add_user(name, create("project", name=name), "member")
    for name, service_type in _CATALOG.items():
        service = create("service", name=name.removesuffix("-api"), type=service_type)
        for interface in ("public", "internal"):
            where = {"url": settings.URLS[name], "region_id": settings.REGION}
            create("endpoint", service_id=service, interface=interface, **where)


def _upload_image(admin: Client) -> None:
    formats = {"disk_format": "raw", "container_format": "bare"}
    admin.glance.post(
        "/v2/images", {"id": IMAGE_ID, "name": "lab", "visibility": "public"} | formats
    )
    admin.glance.request(
        "PUT",
        f"/v2/images/{IMAGE_ID}/file",
        data=bytes(1024),
        headers={"Content-Type": "application/octet-stream"},
    )


def _add_flavors(admin: Client) -> None:
    """Those of the tenant's guide."""
    admin.create_flavor(1, 2048, 10, name="m1.small")
    admin.create_flavor(4, 8192, 20, name="g1.large", **{"resources:VGPU": "1"})


def _start(folder: Path, hosts: Iterable[LabHost], plugins: str, planners: int) -> Lab:
    namespace.create(folder)
    lab = Lab(folder)
    lab.use_plugins(plugins)
    lab.services.start("epmd")
    lab.services.launch("rabbitmq")
    _say("Preparing the databases")
    databases.prepare(folder, lab.services)
    _say("Starting the services")
    lab.services.start(*settings.DATABASE_PORTS)
    lab.services.launch("keystone", "placement", "glance", "neutron")
    databases.prepare_store(folder)
    lab.services.start("keystone", "rabbitmq")
    _register_users_and_services(Client("admin"))
    lab.services.start(*CORE_SERVICES)
    _upload_image(lab.admin)
    _add_flavors(lab.admin)
    lab.admin.nova.post("/os-aggregates", {"aggregate": {"name": "freepool"}})
    _say("Adding the hosts")
    lab.reset(hosts=hosts, plugins=plugins, planners=planners)
    return lab


def up(
    folder: Path, hosts: Iterable[LabHost] = (), plugins: str = "stock", planners: int = 0
) -> Lab:
    """A new lab. If it fails to come up, only its files are left."""
    if namespace.supervisor(folder):
        raise LabError(f"the lab in {folder} is already up")
    _lay_out(folder)
    try:
        return _start(folder, hosts, plugins, planners)
    except BaseException:
        down(folder)
        raise


def down(folder: Path) -> None:
    """Stops the lab and drops its data. Its logs and configuration stay until the next ``up``."""
    namespace.destroy(folder)
    shutil.rmtree(folder / "data", ignore_errors=True)


@contextlib.contextmanager
def running() -> Iterator[Lab]:
    """The lab that is up, or else one without hosts that lasts for the block."""
    folder = state_folder()
    if namespace.supervisor(folder):
        yield Lab(folder)
        return
    lab = up(folder)
    try:
        yield lab
    finally:
        down(folder)
