"""Our own clients of the other services.

Blazar's log in for each call, wait for ever, and take any region outside a tenant's request.
"""

from collections.abc import Callable

from cdbp_nova.blazar.cloud.glance import Glance
from cdbp_nova.blazar.cloud.keystone import Keystone
from cdbp_nova.blazar.cloud.neutron import Neutron
from cdbp_nova.blazar.cloud.nova import Nova
from cdbp_nova.blazar.cloud.placement import Placement
from cdbp_nova.blazar.cloud.session import Endpoint, Session


class Cloud:
    """The services of the manager's region."""

    def __init__(self, session: Session, before_write: Callable[[], None] = lambda: None) -> None:
        self.session = session
        self.nova = Nova(Endpoint(session, "nova", before_write))
        self.placement = Placement(Endpoint(session, "placement", before_write))
        self.neutron = Neutron(Endpoint(session, "neutron", before_write))
        self.glance = Glance(Endpoint(session, "glance", before_write))
        self.keystone = Keystone(Endpoint(session, "keystone", before_write), session)

    def guarded(self, check: Callable[[], None]) -> "Cloud":
        """The same cloud, in which nothing is changed unless ``check`` has just passed."""
        return Cloud(self.session, check)
