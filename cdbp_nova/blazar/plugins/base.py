"""What all our plugins change in their stock parents."""

import abc
import datetime
import functools
from collections.abc import Collection, Mapping
from typing import Any

from blazar import exceptions
from blazar.config import CONF
from blazar.plugins import base
from oslo_utils import timeutils

from cdbp_nova.blazar.compat import guard, install
from cdbp_nova.blazar.matching import nova_settings
from cdbp_nova.blazar.operations import request
from cdbp_nova.blazar.operations.creation import Creation
from cdbp_nova.blazar.operations.update import Update
from cdbp_nova.blazar.reconciler import healing
from cdbp_nova.blazar.repository import galera, leases
from cdbp_nova.blazar.runtime import Runtime
from cdbp_nova.blazar.solving import LimitedSolver
from cdbp_nova.conf import blazar as blazar_conf
from cdbp_nova.conf import database as database_conf
from cdbp_nova.conf import nova as nova_conf


class PackingPlugin(base.BasePlugin):
    """In a manager, each method is a step of a request for a whole lease.

    Called by itself, it does the same for one reservation.
    """

    packs = True

    def __init__(self) -> None:
        super().__init__()
        if not install.mismatches():
            install.hook()

    @functools.cached_property
    def runtime(self) -> Runtime:
        """A manager gives all its plugins the same."""
        return Runtime({self.resource_type: self})

    @abc.abstractmethod
    def checked(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """The tenant's values, with the columns that the reservation's row will have."""

    def setup(self, conf: object) -> None:
        # Blazar would only log an error in __init__, and run on without serving our leases.
        if found := install.mismatches():
            raise exceptions.BlazarException(guard.refusal(found))
        blazar_conf.register_opts(CONF)
        database_conf.register_opts(CONF)
        nova_conf.register_opts(CONF)
        nova_settings()  # A bad [pci] alias stops the manager now, not each booking.
        if CONF.database.mysql_wsrep_sync_wait is None:
            galera.read_after_writes()

    def allocation_candidates(self, reservation: Mapping[str, Any]) -> list[str]:
        """The hosts that it would get now."""
        values = {"resource_type": self.resource_type, **reservation}
        ((_, hosts),) = Creation(self.runtime).draft(values, [values])
        return list(hosts)

    def reserve_resource(self, reservation_id: str, values: Mapping[str, Any]) -> str:
        if isinstance(creation := request.current(), Creation):
            return creation.prepare(reservation_id)
        creation, values = Creation(self.runtime), {"resource_type": self.resource_type, **values}
        creation.draft(values, [values], [reservation_id])
        with creation.cleanup:
            creation.take_room(values, has_rows=True)
            return creation.prepare(reservation_id)

    def update_reservation(self, reservation_id: str, values: Mapping[str, Any]) -> None:
        if isinstance(update := request.current(), Update):
            update.commit()
            return
        dates = {name: values[name] for name in ("start_date", "end_date")}
        update = Update(self.runtime, {**dates, "reservations": [{**values, "id": reservation_id}]})
        if (lease := leases.get(leases.of_reservation(reservation_id) or "")) is None:
            raise exceptions.NotFound(object={"reservation_id": reservation_id})
        update.lease = lease
        update.draft()
        with update.cleanup:
            update.commit()
        update.follow_up()

    def heal_reservations(
        self,
        failed_resources: Collection[Mapping[str, Any]],
        interval_begin: datetime.datetime,
        interval_end: datetime.date,
    ) -> dict[str, dict[str, bool]]:
        """Heals all that is on failed hosts, whatever its dates. Returns the flags of this type."""
        ailing = leases.ailing(timeutils.utcnow_ts())
        healing.serve_degraded(
            self.runtime, LimitedSolver.within(CONF.cdbp_blazar.repack_time_limit)
        )
        flags = {
            each.id: {
                "missing_resources": each.lacks_slots,
                "resources_changed": each.columns["resources_changed"],
            }
            for lease in filter(None, map(leases.get, ailing))
            for each in lease.reservations
            if each.resource_type == self.resource_type
        }
        return {
            key: dict.fromkeys(filter(each.get, each), True)
            for key, each in flags.items()
            if any(each.values())
        }
