"""The options of each process that runs our code, for oslo-config-generator.

Modules are imported on demand, so that nova-scheduler does not load the planner's libraries.
"""

import functools
import importlib
from typing import Any

from oslo_config import cfg

_PLANNER = ("planner", "database", "cloud", "nova")
_SCHEDULER = ("scheduler", "database")
_BLAZAR = ("blazar", "database", "nova")
_ALL = tuple(dict.fromkeys(_PLANNER + _SCHEDULER + _BLAZAR))

Listing = list[tuple[Any, list[cfg.Opt]]]


def register_opts(conf: cfg.ConfigOpts) -> None:
    """Register every group."""
    for name in _ALL:
        importlib.import_module(f"cdbp_nova.conf.{name}").register_opts(conf)


@functools.cache
def names() -> dict[str, set[str]]:
    """By group, the names of its options."""
    return {
        group if isinstance(group, str) else group.name: {option.dest for option in options}
        for group, options in _list_opts(_ALL)
    }


def list_planner_opts() -> Listing:
    return _list_opts(_PLANNER)


def list_scheduler_opts() -> Listing:
    return _list_opts(_SCHEDULER)


def list_blazar_opts() -> Listing:
    # Blazar has options of its own for the names of its aggregates.
    return [entry for entry in _list_opts(_BLAZAR) if entry[0] != "blazar:physical:host"]


def _list_opts(names: tuple[str, ...]) -> Listing:
    modules = [importlib.import_module(f"cdbp_nova.conf.{name}") for name in names]
    return [entry for module in modules for entry in module.list_opts()]
