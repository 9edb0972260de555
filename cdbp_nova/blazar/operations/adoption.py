"""Adopting the planner's offer, in the background, so that no lease waits for it."""

import math

from oslo_config import cfg
from oslo_log import log

from cdbp_nova.blazar.decision import proposing
from cdbp_nova.blazar.errors import OvertakenError
from cdbp_nova.blazar.runtime import Runtime
from cdbp_nova.common.throttle import Throttle
from cdbp_nova.model import CDBPError, Objective
from cdbp_nova.model.offer import Basis, Offer
from cdbp_nova.reservations.reservation import Reservation, WholeHosts
from cdbp_nova.store import Store

LOG = log.getLogger(__name__)


class InvalidOfferError(CDBPError):
    """The planner and Blazar disagree on the rules."""


class Adopter:
    """Looks in the store for the planner's latest offer, and adopts each offer at most once."""

    def __init__(self, runtime: Runtime, conf: cfg.ConfigOpts) -> None:
        self._runtime, self._conf = runtime, conf
        self._store: Store | None = None
        self._adopted: Offer | None = None
        self._throttle = Throttle(LOG, math.inf)

    def poll(self) -> None:
        """Never raises, and logs a lasting trouble once."""
        try:
            self._store = self._store or Store.from_conf(self._conf)
            if found := self._store.plans.facts():
                generation, notes = found
                # Plans of older planners name no objective.
                objective = Objective(notes.get("objective") or Objective.HOSTS)
                self._runtime.timelines.planners_objective = objective
                if notes.get("offer"):
                    self._consider(generation.number, Offer.from_document(notes["offer"]))
        except OvertakenError as error:
            self._throttle.log(log.INFO, "offer", f"The planner's offer is dropped: {error}")
        except Exception as error:
            self._throttle.warn("offer", f"Cannot adopt the planner's plan: {error}")
        else:
            self._throttle.forget("offer")

    def _consider(self, generation: int, offer: Offer) -> None:
        if offer.moves and offer != self._adopted:
            adopt(self._runtime, offer)
            self._adopted = offer
            LOG.info("Adopted generation %d: %d moves", generation, len(offer.moves))


def adopt(runtime: Runtime, offer: Offer) -> None:
    """Make all its moves in one transaction, or raise and make none.

    Other leases may have come and gone, for the verifier judges by the tables as they are.
    """
    # A hosts file may use the services' names. A host that was rebuilt under its old name has two
    # rows, and the reservable one counts.
    hosts = sorted(runtime.timelines.fleet().hosts, key=lambda host: host.reservable)
    ids = {host.service: host.id for host in hosts} | {host.node: host.id for host in hosts}
    nodes = {host.id: host.node for host in hosts}

    def is_as_read(each: Reservation) -> bool:
        if (basis := offer.basis.get(each.id)) is None:
            return False
        read_on = tuple(sorted(nodes.get(ids.get(name, ""), name) for name in basis.hosts))
        size = {} if isinstance(each.needs, WholeHosts) else each.needs.resources
        held = tuple(sorted(nodes[host] for host in each.hosts))
        return basis._replace(hosts=read_on).matches(Basis(each.start, each.end, held, size))

    timeline = runtime.timelines.read()
    for key in offer.moves:
        each = timeline.reservations.get(key)
        if not (each and each.movable and is_as_read(each)):
            raise OvertakenError(f"reservation {key} has started, changed or gone")
    moves = {key: tuple(ids.get(name, name) for name in new) for key, new in offer.moves.items()}
    for key, new in moves.items():
        each = timeline.reservations[key]
        if not timeline.knows_cells(each, (*each.hosts, *new)):
            raise InvalidOfferError(
                f"the NUMA cells of the hosts of reservation {key} are not known here. Run "
                "`cdbp check`."
            )
    runtime.timelines.refresh()
    if fault := runtime.timelines.read().fault_in(moves):
        if not all(
            is_as_read(each) for each in timeline.reservations.values() if not each.stand_in
        ):
            raise OvertakenError(f"since it was made, {fault}")
        raise InvalidOfferError(
            f"by Blazar's tables, {fault}. Check that [planner] cleaning_time is no less than "
            "Blazar's, and run `cdbp check`."
        )
    decision = proposing(runtime, moves)
    decision.commit()
    runtime.listeners.moved(decision.displaced)
