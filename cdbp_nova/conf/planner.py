"""Options of cdbp-planner."""

import datetime
import math
from typing import Any

from oslo_config import cfg, types

from cdbp_nova.model import Objective


class _Moment(types.String):
    """An ISO date or a Unix time, as Unix time."""

    def __call__(self, value: object) -> float | None:  # type: ignore[override]
        text = super().__call__(value)
        if not text:
            return None
        if text.replace(".", "", 1).isdigit() and math.isfinite(float(text)):
            return float(text)
        moment = datetime.datetime.fromisoformat(text)
        return moment.replace(tzinfo=moment.tzinfo or datetime.UTC).timestamp()


class _Seconds(types.Float):
    """oslo.config's own range check lets ``nan`` and ``inf`` through."""

    def __call__(self, value: Any) -> float:
        seconds = super().__call__(value)
        if seconds is None or not seconds < 10**9:
            raise ValueError("Should be a number of seconds")
        return seconds


PLANNER = cfg.OptGroup("planner", help="What cdbp-planner reads, and how it plans.")
_PLANNER_OPTS = [
    cfg.StrOpt(
        "lease_source",
        default="file",
        help="Where reservations come from: ``file``, ``blazar`` or another plugin of the "
        "``cdbp_nova.lease_sources`` entry point.",
    ),
    cfg.StrOpt(
        "host_source",
        default="file",
        help="Where hosts come from: ``file``, ``placement`` or another plugin of the "
        "``cdbp_nova.host_sources`` entry point. Only ``placement`` also sees running VMs.",
    ),
    cfg.StrOpt(
        "requests_file",
        help="The lease file, in any format that ``cdbp plan`` reads. "
        "A file that holds just the word ``none`` has no reservations.",
    ),
    cfg.StrOpt("hosts_file", help="The hosts file. Its names must be Nova's names for the hosts."),
    cfg.Opt(
        "time_origin",
        type=_Moment(),
        help="The moment from which plain numbers in the lease file count seconds, as an ISO "
        "date or a Unix time. If unset, numbers of 1000000000 or more are Unix time, and smaller "
        "ones count from when the planner first read a file with such numbers.",
    ),
    cfg.Opt(
        "settle_time",
        type=_Seconds(min=0, max=60),
        default=0.5,
        help="Seconds for which a file must stay unchanged before it counts as written.",
    ),
    cfg.Opt(
        "poll_interval",
        type=_Seconds(min=0.01),
        default=5,
        help="Seconds between two readings of the sources.",
    ),
    cfg.StrOpt("algorithm", default="dcbb", help="The algorithm, as for ``cdbp plan``."),
    cfg.StrOpt(
        "objective",
        default=Objective.HOSTS.value,
        choices=[objective.value for objective in Objective],
        help="What to minimise: the hosts used, their cost, or the time for which they hold VMs.",
    ),
    cfg.BoolOpt(
        "spare_devices",
        default=True,
        help="Keep a reservation off the hosts whose GPUs or other devices it does not use, "
        "unless it fits nowhere else. The objective then chooses among such plans.",
    ),
    cfg.Opt(
        "first_plan_time_limit",
        type=_Seconds(min=0.01),
        default=2,
        help="Seconds of solving after a change before a first plan is published.",
    ),
    cfg.Opt(
        "time_limit",
        type=_Seconds(min=0.01),
        default=50,
        help="Seconds of solving after a change in all, unless the plan is proven optimal sooner.",
    ),
    cfg.IntOpt("seed", default=0, min=0, help="The seed of the solver's random choices."),
    cfg.IntOpt(
        "cleaning_time",
        default=0,
        min=0,
        help="Seconds for which a reservation holds its room after its end. With Blazar, keep it "
        "equal to ``cleaning_time`` in blazar.conf, which is in minutes.",
    ),
    cfg.IntOpt(
        "overstay_time",
        default=600,
        min=1,
        help="A VM that outlives its reservation is expected to stay for at least this many "
        "seconds more, and at most twice as many. Reservations that start in that time avoid it.",
    ),
    cfg.IntOpt(
        "keep_generations", default=10, min=1, help="How many plans the store keeps in all."
    ),
    cfg.IntOpt(
        "keep_days",
        default=7,
        min=0,
        help="For how many days the store keeps deviations, refusals and claims given back.",
    ),
]

FILES = cfg.OptGroup(
    "files",
    help="What the lease and hosts files do not say themselves. "
    "Each option means the same as the flag of ``cdbp plan``.",
)
_FILES_OPTS = [
    cfg.StrOpt("timezone", default="UTC", help="The zone of dates that carry none."),
    cfg.StrOpt("date_order", help="``dmy``, ``mdy`` or ``ymd``, for dates such as 03/04/2027."),
    cfg.StrOpt("decimal", help="``point`` or ``comma``."),
    cfg.StrOpt("encoding", help="The encoding of text that is not UTF-8, such as ``cp1252``."),
    cfg.StrOpt("memory_unit", help="The unit of a memory column that names none, such as ``GB``."),
    cfg.StrOpt("disk_unit", help="The unit of a disk column that names none."),
    cfg.StrOpt("time_unit", help="The unit of plain times: ``s``, ``m``, ``h`` or ``d``."),
    cfg.StrOpt("sheet", help="The workbook's sheet that holds the requests."),
    cfg.StrOpt("hosts_sheet", help="The workbook's sheet that holds the hosts."),
    cfg.StrOpt("flavors", help="A table of the flavors that the lease file names."),
    cfg.StrOpt("flavors_sheet", help="The workbook's sheet that holds the flavors."),
    cfg.DictOpt(
        "columns", default={}, help="Headings to read as others: ``Kerne:vcpus,x:ignore``."
    ),
]

COORDINATION = cfg.OptGroup("coordination", help="How several planners choose their leader.")
_COORDINATION_OPTS = [
    cfg.StrOpt(
        "backend_url",
        secret=True,
        help="The tooz back end that holds the leader's lock, such as "
        "``etcd3+http://127.0.0.1:2379``. If unset, the store's own server holds it, or a file "
        "beside an SQLite store. Set it if the store is a Galera cluster with several writers.",
    ),
    cfg.Opt(
        "takeover_time",
        type=_Seconds(min=0.1),
        default=300,
        help="Seconds after which a leader that holds the lock but has stopped working is deposed.",
    ),
    cfg.Opt(
        "max_cycle_time",
        type=_Seconds(min=0.1),
        default=1800,
        help="Seconds for which a leader that is still reading its sources, or solving, counts as "
        "working. Keep it above the time of the slowest reading.",
    ),
]

METRICS = cfg.OptGroup("metrics", help="The /metrics and /healthz routes of cdbp-planner.")
_METRICS_OPTS = [
    cfg.BoolOpt("enabled", default=True, help="Whether to serve the routes."),
    cfg.HostAddressOpt(
        "host",
        default="127.0.0.1",
        help="The address to listen on. The routes ask for no password.",
    ),
    cfg.PortOpt("port", default=9792, help="The port to listen on."),
    cfg.Opt(
        "max_plan_age",
        type=_Seconds(min=0.1),
        default=300,
        help="Seconds since the plan was last checked against its sources after which "
        "``/healthz`` and ``cdbp check`` report a failure.",
    ),
]


def register_opts(conf: cfg.ConfigOpts) -> None:
    for group, options in list_opts():
        # By name: every ConfigOpts that registers one OptGroup object shares its overrides.
        conf.register_opts(options, group.name)


def list_opts() -> list[tuple[cfg.OptGroup, list[cfg.Opt]]]:
    return [
        (PLANNER, _PLANNER_OPTS),
        (FILES, _FILES_OPTS),
        (COORDINATION, _COORDINATION_OPTS),
        (METRICS, _METRICS_OPTS),
    ]
