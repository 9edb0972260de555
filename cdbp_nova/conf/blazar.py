"""Options of the Blazar plugins, read from blazar.conf."""

from oslo_config import cfg

from cdbp_nova.reservations.entry import MOST_WAITING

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
    cfg.FloatOpt(
        "queue_interval",
        default=5,
        min=0.1,
        help="Seconds between the rounds of the queue, and between looks at what running leases "
        "use. A lease that ends or shrinks sets off a round at once.",
    ),
    cfg.IntOpt(
        "max_waiting_entries",
        default=MOST_WAITING,
        min=0,
        help="How many entries of one project may wait in the queue without a promise.",
    ),
    cfg.IntOpt(
        "max_series_length",
        default=53,
        min=0,
        max=1000,
        help="How many dates one series may have. All its leases must be made within "
        "[DEFAULT] rpc_response_timeout.",
    ),
    cfg.IntOpt(
        "reclaim_after",
        min=1,
        help="Minutes after which a running lease that has had no VM is ended. Its tenant is "
        "warned halfway. By default nothing is ever taken back.",
    ),
    cfg.BoolOpt(
        "reclaim_report_only",
        default=False,
        help="Only name each such lease, in the log and on the bus. No tenant gets mail, and no "
        "lease is ended.",
    ),
    cfg.ListOpt(
        "reclaim_exempt_projects",
        default=[],
        help="The ids of the projects whose leases are never taken back.",
    ),
    cfg.IntOpt(
        "ledger_days",
        default=800,
        min=366,
        max=36500,
        help="Days for which the ledger keeps a lease that has ended, or a refusal.",
    ),
    cfg.IntOpt(
        "limit_period_days",
        default=30,
        min=1,
        max=366,
        help="The length of the rolling period of Keystone's limits on hours, such as hours:VGPU.",
    ),
    cfg.HostAddressOpt(
        "smtp_host",
        help="The mail server by which a lease's user is told of promises, moves, lapses, failed "
        "boots and reclaiming, at the address that Keystone has. By default no mail is sent.",
    ),
    cfg.PortOpt("smtp_port", default=25, help="The mail server's port."),
    cfg.StrOpt(
        "smtp_security",
        default="none",
        choices=("none", "starttls", "tls"),
        help="How the connection is encrypted. The server's certificate is verified against the "
        "system's authorities and [DEFAULT] cafile.",
    ),
    cfg.StrOpt("smtp_user", help="The user to log in as, if the mail server asks for one."),
    cfg.StrOpt("smtp_password", secret=True, help="That user's password."),
    cfg.StrOpt("mail_from", default="blazar@localhost", help="The sender of the mail."),
]


def register_opts(conf: cfg.ConfigOpts) -> None:
    conf.register_opts(OPTS, group=GROUP)


def list_opts() -> list[tuple[cfg.OptGroup, list[cfg.Opt]]]:
    about = "Read by blazar-manager when the cdbp plugins are listed in [manager] plugins."
    return [(cfg.OptGroup(GROUP, help=about), OPTS)]
