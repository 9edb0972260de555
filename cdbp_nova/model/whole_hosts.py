"""Letting a solver choose the hosts of whole-host reservations, as one more resource class.

Every host has the same number of shares. A VM takes one and a whole-host reservation all of them,
so the two never meet on a host, whatever its size.
"""

import dataclasses
from collections.abc import Iterable

from cdbp_nova.model.pool import Pool
from cdbp_nova.model.problem import Objective, Problem
from cdbp_nova.model.request import Request

SHARE = "host share"
ANY_WHOLE_HOST = {SHARE: 2**16}
"""The size of a request for whole hosts that names none."""


def with_shares(
    requests: Iterable[Request], pool: Pool, objective: Objective = Objective.HOSTS
) -> Problem:
    """The problem in which a request of the size ``ANY_WHOLE_HOST`` has its hosts to itself."""
    requests = tuple(requests)
    if not any(SHARE in request.resources for request in requests):
        return Problem(requests, pool, objective)
    hosts = tuple(
        dataclasses.replace(
            host,
            type=dataclasses.replace(
                host.type, resources={**host.type.resources, **ANY_WHOLE_HOST}
            ),
        )
        for host in pool.hosts
    )
    sharing = (dataclasses.replace(r, resources={SHARE: 1, **r.resources}) for r in requests)
    return Problem(tuple(sharing), Pool(hosts), objective)
