"""How the live sources reach Keystone, Nova, Placement and Blazar."""

from keystoneauth1 import loading
from oslo_config import cfg

GROUP = "cdbp_cloud"

SERVICES = {"compute": "Nova", "placement": "Placement", "reservation": "Blazar"}
"""By service type, the name that an operator knows."""

# Nova waits 60 s for a silent cell before it answers without that cell.
_TIMEOUT = 90

_OPTS = [
    cfg.StrOpt("region_name", help="The region whose endpoints are used."),
    cfg.ListOpt(
        "valid_interfaces",
        default=["internal", "public"],
        help="The kinds of endpoint to take from the catalog, in order of preference.",
    ),
    *(
        cfg.URIOpt(
            f"{service_type}_endpoint_override",
            schemes=["http", "https"],
            help=f"{name}'s URL, in place of the one in the catalog.",
        )
        for service_type, name in SERVICES.items()
    ),
    cfg.IntOpt(
        "retries",
        default=1,
        min=0,
        help="How often to repeat a request that failed to connect, timed out, or got 502, 503 "
        "or 504. After that the cycle fails and the last plan stands.",
    ),
    cfg.ListOpt(
        "availability_zones",
        default=[],
        help="Plan new VMs only onto hosts in these zones. Empty allows every zone.",
    ),
    cfg.ListOpt(
        "aggregates",
        default=[],
        help="Plan new VMs only onto hosts in one of the Nova aggregates of these names. "
        "Empty allows every host.",
    ),
]


def register_opts(conf: cfg.ConfigOpts) -> None:
    conf.register_opts([*_OPTS, *_session_opts()], GROUP)
    loading.register_auth_conf_options(conf, GROUP)


def list_opts() -> list[tuple[cfg.OptGroup, list[cfg.Opt]]]:
    group = cfg.OptGroup(
        GROUP,
        title="Live sources",
        help="The credentials of a user with the admin role, and the hosts to plan for. "
        "Every keystoneauth plugin works; the options shown here are for auth_type = password.",
    )
    auth = loading.get_auth_common_conf_options() + loading.get_auth_plugin_conf_options("password")
    return [(group, [*auth, *_session_opts(), *_OPTS])]


def _session_opts() -> list[cfg.Opt]:
    opts = loading.get_session_conf_options()
    cfg.set_defaults(opts, timeout=_TIMEOUT)
    return opts
