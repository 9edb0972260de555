"""Wraps blazar-manager's lease operations, which plugins see only one reservation at a time.

Blazar tells a plugin neither when a lease's new dates are written, nor that a later reservation
has failed, nor what its stock plugins are doing. A lock taken inside a plugin would therefore end
too early, and a refused lease could not be undone.
"""

import contextlib
import copy
import functools
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

from blazar.config import CONF
from blazar.db import api as db_api
from blazar.db.sqlalchemy import models
from blazar.manager import exceptions
from blazar.manager.service import ManagerService
from keystoneauth1 import session
from oslo_log import log

from cdbp_nova.blazar import (
    availability,
    calls,
    events,
    healing,
    host_changes,
    operation,
    solving,
    stock_updates,
)
from cdbp_nova.blazar.adoption import Adopter
from cdbp_nova.blazar.creation import Creation
from cdbp_nova.blazar.lock import LOCK
from cdbp_nova.blazar.placement import HOSTS_READER
from cdbp_nova.blazar.update import Update
from cdbp_nova.blazar.wrapping import wrap
from cdbp_nova.rules.blazar import FLAVOR_INSTANCE, PHYSICAL_HOST, VIRTUAL_INSTANCE

LOG = log.getLogger(__name__)

Stock = Callable[..., Any]

_FLOATING_IP = "virtual:floatingip"
# A manager that has just started may have leases waiting, and these come first.
_SECONDS_TO_SETTLE = 20


@functools.cache
def install() -> None:
    """A manager that has none of our plugins runs as if this had never been called."""
    wrappers: dict[str, Stock] = {
        "_setup_actions": _setup_actions,
        "start": _start,
        "create_lease": _create_lease,
        "_create_reservation": _create_reservation,
        "update_lease": _update_lease,
        "_existing_allocations": _existing_allocations,
        "delete_lease": events.delete_lease,
        "_select_for_execution": events.in_order,
        "start_lease": events.start_lease,
    }
    for name, wrapper in wrappers.items():
        wrap(ManagerService, name, functools.partial(_if_ours, wrapper))
    ManagerService.get_availability = availability.answer
    ManagerService.list_packed_types = _our_types
    wrap(db_api, "host_allocation_destroy", events.destroy_allocation)
    wrap(session.Session, "_send_request", calls.send_request)


def _if_ours(wrapper: Stock, stock: Stock, manager: Any, *args: Any, **kwargs: Any) -> Any:
    call = functools.partial(wrapper, stock) if _our_types(manager) else stock
    return call(manager, *args, **kwargs)


def _our_types(manager: Any) -> list[str]:
    return sorted(name for name, each in manager.plugins.items() if getattr(each, "packs", False))


def _setup_actions(stock: Stock, manager: Any) -> Any:
    """All plugins exist now, and Blazar has not yet noted their methods."""
    plugins = manager.plugins
    if hosts := plugins.get(PHYSICAL_HOST):
        wrap(hosts, "on_end", events.end_whole_hosts)
        wrap(hosts, "delete_computehost", host_changes.delete_host)
        wrap(hosts, "update_computehost", host_changes.update_host)
        # That has judged already, and Blazar's own check fails on a flavor's reservation.
        hosts.is_updatable_extra_capability = lambda capability, property_name: True
    for kind, column in (
        (PHYSICAL_HOST, models.ComputeHostAllocation.compute_host_id),
        (_FLOATING_IP, models.FloatingIPAllocation.floatingip_id),
    ):
        if kind in plugins:
            wrapper = functools.partial(stock_updates.update_allocations, column)
            wrap(plugins[kind], "_update_allocations", wrapper)
    for kind in plugins.keys() & {VIRTUAL_INSTANCE, FLAVOR_INSTANCE}:
        instances = getattr(plugins[kind], "_instance_plugin", plugins[kind])
        wrap(instances, "cleanup_resources", events.clean_up_instances)
    monitor = plugins[_our_types(manager)[0]].monitor
    wrap(monitor, "heal", _heal)
    wrap(monitor, "poll", _after_news_of_hosts)
    wrap(monitor, "notification_callback", _after_news_of_hosts)
    return stock(manager)


def _heal(stock: Stock) -> Any:
    """The stock plugins heal under the lock too."""
    with LOCK.held_eventually():
        return stock()


def _after_news_of_hosts(stock: Stock, *args: Any) -> Any:
    """A host that is back serves the degraded leases before it is sold to new ones."""
    failed = _failed_hosts()
    flags = stock(*args)
    for reservation_id in healing.recover() if failed - _failed_hosts() else ():
        flags.get(reservation_id, {}).pop("missing_resources", None)
    return {key: each for key, each in flags.items() if each}


def _failed_hosts() -> set[str]:
    return {host["id"] for host in db_api.unreservable_host_get_all_by_queries([])}


def _create_lease(stock: Stock, manager: Any, lease_values: Any) -> Any:
    # Blazar takes the reservations out of the request, and puts the parsed dates in.
    reservations = copy.deepcopy(lease_values.get("reservations", []))

    def words() -> str:
        dates = lease_values["start_date"], lease_values["end_date"]
        return availability.refusal(manager, reservations, *dates)

    with _refusing_with(words), operation.running(Creation):
        return stock(manager, lease_values)


def _create_reservation(stock: Stock, manager: Any, values: Any) -> None:
    with operation.running(Creation) as creation:
        try:
            stock(manager, values)
        finally:
            creation.note_reservations(values["lease_id"])


def _update_lease(stock: Stock, manager: Any, lease_id: str, values: Any) -> Any:
    changes = (values or {}).get("reservations", [])
    with (
        _refusing_with(lambda: availability.refusal_of_update(manager, lease_id, values)),
        operation.running(Update, lease_id, changes, _our_types(manager)),
    ):
        lease = stock(manager, lease_id=lease_id, values=values)
    healing.recover_after_update(lease_id)
    return lease


@contextlib.contextmanager
def _refusing_with(words: Callable[[], str]) -> Iterator[None]:
    """The words are found after the lock is free. If that fails, Blazar's own stand."""
    try:
        yield
    except exceptions.NotEnoughHostsAvailable as error:
        with operation.logging_failure("find the earliest start of a refused lease"):
            error.args = (words(),)
        raise


def _existing_allocations(stock: Stock, manager: Any, reservations: Any) -> Any:
    # An update then walks this very list. Ours go last, since they alone know the new dates.
    ours = _our_types(manager)
    reservations.sort(key=lambda reservation: reservation["resource_type"] in ours)
    return stock(manager, reservations)


def _start(stock: Stock, manager: Any) -> None:
    # Not sooner: the manager forks after it has loaded its plugins.
    stock(manager)
    options = CONF.cdbp_blazar
    if options.repack_time_limit:
        timer = threading.Timer(_SECONDS_TO_SETTLE, solving.warm_up)
        timer.daemon = True
        timer.start()
    _repeat("read the hosts", HOSTS_READER.read, options.inventory_interval)
    _repeat("mend leases", healing.Recovery().poll, options.recovery_interval)
    _repeat("finish ends", lambda: events.finish_failed_ends(manager), options.recovery_interval)
    if CONF.cdbp_database.connection:
        _repeat("adopt plans", Adopter(CONF).poll, options.adoption_interval)
    else:
        LOG.info("No plan will be adopted, since [cdbp_database] connection is not set")


def _repeat(name: str, task: Callable[[], object], interval: float) -> None:
    """Unlike one of the manager's timers, a task that hangs does not hold up its shutdown."""

    def run() -> None:
        while True:
            with operation.logging_failure(name):
                task()
            time.sleep(interval)

    if interval:
        threading.Thread(target=run, name=name, daemon=True).start()
