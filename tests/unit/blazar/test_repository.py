import pytest
from blazar.db import api as db_api

from cdbp_nova.blazar.errors import OvertakenError
from cdbp_nova.blazar.repository import allocations
from tests.unit.blazar.site import only


def start_it(blazar, lease):
    db_api.lease_update(lease["id"], {"status": "STARTING"})


def move_it(blazar, lease):
    allocations.write({only(lease): blazar.ids("a")})


def delete_it(blazar, lease):
    blazar.delete(lease)


@pytest.mark.parametrize("overtake", [start_it, move_it, delete_it])
def test_moves_from_an_outdated_timeline_are_not_written_even_in_part(blazar, fragmented, overtake):
    first, second = fragmented
    timeline = blazar.manager.cdbp.timelines.read()
    overtake(blazar, second)
    with pytest.raises(OvertakenError):
        allocations.move(timeline, {only(first): blazar.ids("b"), only(second): blazar.ids("a")})
    assert blazar.hosts(first) == {"a": 1}
