"""Which hosts suit a reservation: by its properties as Blazar judges them, and as Nova will."""

from collections.abc import Mapping

from blazar.db import api as db_api
from blazar.utils import plugins as plugin_utils
from oslo_log import log

from cdbp_nova.blazar.book import Booking
from cdbp_nova.model import Resources, fits
from cdbp_nova.rules.blazar import VIRTUAL_INSTANCE, Needs
from cdbp_nova.rules.eligibility import Eligibility

LOG = log.getLogger(__name__)


class HostMatcher:
    """Asks the database once for each set of properties, and only when a booking has some."""

    def __init__(self, totals: Mapping[str, Resources], eligibility: Eligibility) -> None:
        self._totals = totals
        self._eligibility = eligibility
        self._answers: dict[str, frozenset[str] | Exception] = {}
        self._known: dict[object, frozenset[str] | None] = {}

    def __call__(self, booking: Booking) -> frozenset[str] | None:
        needs = booking.needs
        if needs is None:
            return frozenset(self._totals).intersection(*map(self._with, booking.host_properties))
        key = (booking.resource_type, needs.properties, needs.demand)
        if key not in self._known:
            self._known[key] = self._hosts_for(needs, booking.resource_type)
        return self._known[key]

    def _hosts_for(self, needs: Needs, resource_type: str) -> frozenset[str] | None:
        # Whatever the ratios, one virtual:instance VM is no larger than its host.
        size = needs.resources if resource_type == VIRTUAL_INSTANCE else {}
        matching = frozenset(h for h in self._with(needs.properties) if fits(size, self._totals[h]))
        everywhere = len(matching) == len(self._totals)
        verdict = self._eligibility.verdict(needs.applicant, None if everywhere else matching)
        if matching and verdict.hosts == frozenset():
            reasons = "; ".join(reason for reason, _ in verdict.exclusions)
            LOG.warning("Nova would offer no host for %s: %s", needs.resources, reasons)
        return verdict.hosts

    def _with(self, properties: str) -> frozenset[str]:
        if properties not in self._answers:
            try:
                hosts = frozenset(self._totals)
                if queries := plugin_utils.convert_requirements(properties):
                    hosts &= {host["id"] for host in db_api.host_get_all_by_queries(queries)}
                self._answers[properties] = hosts
            except Exception as error:
                self._answers[properties] = error
        answer = self._answers[properties]
        if isinstance(answer, Exception):
            raise answer
        return answer
