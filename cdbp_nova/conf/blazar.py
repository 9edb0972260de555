"""Options of the Blazar plugins, read from blazar.conf."""

from oslo_config import cfg

GROUP = "cdbp_blazar"

OPTS = [
    cfg.StrOpt(
        "lock_url",
        secret=True,
        help="The tooz backend of the lock under which every change of hosts is written. "
        "The default, a file in the temporary folder, serves the managers of one machine. "
        "Managers on several machines need a shared backend, such as "
        "mysql://USER:PASSWORD@HOST/blazar or etcd3+http://HOST:2379.",
    ),
    cfg.IntOpt(
        "lock_timeout",
        default=30,
        min=1,
        help="Seconds to wait for the lock, or for a project's turn. After that a creation, an "
        "update or a question is refused as busy. Leases start and end without the lock.",
    ),
    cfg.FloatOpt(
        "call_timeout",
        default=20,
        min=0.1,
        help="Seconds to wait for an answer of Keystone, Nova, Placement or Neutron. A creation "
        "then fails and is undone, and anything else is tried again. A list of servers or hosts "
        "gets a minute more, since Nova waits that long for a cell.",
    ),
    cfg.FloatOpt(
        "repack_time_limit",
        default=10,
        min=0,
        help="Seconds that one creation, update or round of healing may spend on repacking "
        "unstarted reservations; 0 turns repacking off. Keep the sum with lock_timeout below "
        "[DEFAULT] rpc_response_timeout.",
    ),
    cfg.FloatOpt(
        "availability_time_limit",
        default=1,
        min=0,
        help="Seconds that one question about availability, or the date in one refusal, may spend "
        "on finding an earlier start that needs a repack. At most a quarter of repack_time_limit "
        "is used, so that the booking finds the same repack.",
    ),
    cfg.StrOpt(
        "objective",
        choices=("hosts", "host-time"),
        help="Whether a new reservation goes to the fullest hosts, or to those whose powered time "
        "it lengthens least. By default this follows the planner's objective, if its plans are "
        "adopted.",
    ),
    cfg.BoolOpt(
        "spare_devices",
        default=True,
        help="Keep a reservation off the hosts whose GPUs or other devices it does not use, "
        "unless it fits nowhere else. This comes before the objective.",
    ),
    cfg.FloatOpt(
        "adoption_interval",
        default=5,
        min=0,
        help="Seconds between looks at [cdbp_database] for a plan to adopt; 0 turns adoption off.",
    ),
    cfg.FloatOpt(
        "recovery_interval",
        default=10,
        min=0,
        help="Seconds between the reconciler's rounds, which mend degraded leases, repair what "
        "reservations have in Nova and Placement, try failed ends again and take over from a "
        "manager that has died; 0 turns these rounds off.",
    ),
    cfg.FloatOpt(
        "inventory_interval",
        default=60,
        min=0,
        help="Seconds between readings of the hosts from Placement in the background. Each "
        "booking reads what has changed since the last one; 0 leaves it all to the bookings.",
    ),
]


def register_opts(conf: cfg.ConfigOpts) -> None:
    conf.register_opts(OPTS, group=GROUP)


def list_opts() -> list[tuple[cfg.OptGroup, list[cfg.Opt]]]:
    about = "Read by blazar-manager when the cdbp plugins are listed in [manager] plugins."
    return [(cfg.OptGroup(GROUP, help=about), OPTS)]
