"""Nova's own options that decide what a flavor takes and where it may go, under Nova's names."""

import contextlib
import functools
from typing import Any

from oslo_config import cfg

from cdbp_nova.model import InputError
from cdbp_nova.rules.nova import NovaSettings

_BLAZAR_NOVA = "blazar:physical:host"
AGGREGATE_NAMES = ("aggregate_freepool_name", "blazar_owner")
_SAME = "Give it the value that it has in nova-scheduler's nova.conf."

OPTS: dict[str, list[cfg.Opt]] = {
    "DEFAULT": [
        cfg.StrOpt("default_schedule_zone", help=f"The zone of a VM that names none. {_SAME}")
    ],
    "pci": [
        cfg.MultiStrOpt(
            "alias", default=[], help=f"The cards behind pci_passthrough:alias in flavors. {_SAME}"
        )
    ],
    "filter_scheduler": [
        cfg.ListOpt(
            "enabled_filters",
            default=list(NovaSettings.enabled_filters),
            help=f"The filters that may keep a VM off a host. {_SAME}",
        ),
        cfg.BoolOpt("pci_in_placement", default=False, help=f"Placement counts cards. {_SAME}"),
        cfg.ListOpt("isolated_hosts", default=[], help=f"For IsolatedHostsFilter. {_SAME}"),
    ],
    "scheduler": [
        cfg.BoolOpt(name, default=False, help=f"{meaning} {_SAME}")
        for name, meaning in {
            "limit_tenants_to_placement_aggregate": "A project stays in its own aggregates.",
            "placement_aggregate_required_for_tenants": "A project without any gets no host.",
            "enable_isolated_aggregate_filtering": "An aggregate may require traits of flavors.",
        }.items()
    ],
    _BLAZAR_NOVA: [
        cfg.StrOpt(name, default=getattr(NovaSettings, name), help=f"{meaning} {_SAME}")
        for name, meaning in {
            "aggregate_freepool_name": "The aggregate of Blazar's hosts.",
            "blazar_owner": "The key that marks the aggregate of a reservation.",
        }.items()
    ],
}


def register_opts(conf: cfg.ConfigOpts) -> None:
    for group, options in OPTS.items():
        for option in options:
            # Where Nova itself is loaded, its own option stands.
            with contextlib.suppress(cfg.DuplicateOptError):
                conf.register_opt(option, None if group == "DEFAULT" else group)


def list_opts() -> list[tuple[str, list[cfg.Opt]]]:
    return list(OPTS.items())


def settings(conf: cfg.ConfigOpts, **overrides: object) -> NovaSettings:
    """From a configuration that has these options, ours or Nova's. Raises ``InputError``."""
    values = {
        option.name: (conf if group == "DEFAULT" else conf[group])[option.name]
        for group, options in OPTS.items()
        for option in options
        if group != _BLAZAR_NOVA or group in conf  # A scheduler may be without blazar-nova.
    }
    return _checked(NovaSettings.from_document(values | overrides))


def settings_of_blazar(conf: cfg.ConfigOpts) -> NovaSettings:
    """Blazar has the ``AGGREGATE_NAMES`` among its own options, in ``[nova]``."""
    return settings(conf, **{name: conf.nova[name] for name in AGGREGATE_NAMES})


def differences(ours: NovaSettings, novas: NovaSettings) -> list[str]:
    """The options, as ``[group] name``, by which the two would judge a flavor differently."""

    def meanings(each: NovaSettings) -> dict[str, Any]:
        lists = {"enabled_filters": each.host_filters, "isolated_hosts": set(each.isolated_hosts)}
        return each.as_document() | lists | {"alias": each.pci_aliases}

    one, other = meanings(ours), meanings(novas)
    return [
        f"[{group}] {option.name}"
        for group, options in OPTS.items()
        for option in options
        if one[option.name] != other[option.name]
    ]


@functools.lru_cache(maxsize=16)
def _checked(found: NovaSettings) -> NovaSettings:
    try:
        found.pci_aliases  # noqa: B018 - parsed now, so that no later use can fail
    except ValueError as error:
        raise InputError(str(error)) from None
    return found
