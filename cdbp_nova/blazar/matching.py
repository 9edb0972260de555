"""Which hosts suit a reservation, judged as the stock plugins judge it."""

from collections.abc import Mapping

from blazar.db import api as db_api
from blazar.utils import plugins as plugin_utils
from blazar.utils.openstack import placement

from cdbp_nova.blazar.book import Booking
from cdbp_nova.model import Resources, UnavailableError, fits
from cdbp_nova.model.blazar import VIRTUAL_INSTANCE


class HostMatcher:
    """Asks once for each set of properties or traits, and only when a booking has some."""

    def __init__(self, hostnames: Mapping[str, str], totals: Mapping[str, Resources]) -> None:
        self._hostnames = hostnames
        self._totals = totals
        self._answers: dict[object, frozenset[str] | Exception] = {}
        self._known: dict[object, frozenset[str] | None] = {}

    def __call__(self, booking: Booking) -> frozenset[str] | None:
        needs = booking.needs
        assert needs is not None
        # Whatever the ratios, one virtual:instance VM is no larger than its host.
        size = needs.resources if booking.resource_type == VIRTUAL_INSTANCE else {}
        key = (needs.properties, needs.traits, *size.items())
        if key not in self._known:
            matching = self._answer(needs.properties, needs.traits)
            hosts = frozenset(host for host in matching if fits(size, self._totals[host]))
            self._known[key] = None if len(hosts) == len(self._totals) else hosts
        return self._known[key]

    def _answer(self, properties: str, traits: frozenset[str]) -> frozenset[str]:
        if (properties, traits) not in self._answers:
            try:
                self._answers[properties, traits] = self._ask(properties, traits)
            except Exception as error:
                self._answers[properties, traits] = error
        answer = self._answers[properties, traits]
        if isinstance(answer, Exception):
            raise answer
        return answer

    def _ask(self, properties: str, traits: frozenset[str]) -> frozenset[str]:
        hosts = set(self._hostnames)
        if queries := plugin_utils.convert_requirements(properties):
            hosts &= {host["id"] for host in db_api.host_get_all_by_queries(queries)}
        if traits:
            query = "/resource_providers?required=" + ",".join(sorted(traits))
            reply = placement.BlazarPlacementClient().get(query, microversion="1.22")
            if not reply.ok:
                raise UnavailableError(f"Placement answered {reply.status_code}")
            names = {provider["name"] for provider in reply.json()["resource_providers"]}
            hosts = {host for host in hosts if self._hostnames[host] in names}
        return frozenset(hosts)
