import pytest
from blazar.db import api as db_api

from cdbp_nova.blazar import tables
from tests.unit.blazar.site import only


def start_it(blazar, lease):
    db_api.lease_update(lease["id"], {"status": "STARTING"})


def move_it(blazar, lease):
    tables.write_hosts({only(lease): ("a",)})


def delete_it(blazar, lease):
    blazar.delete(lease)


@pytest.mark.parametrize("overtake", [start_it, move_it, delete_it])
def test_moves_from_an_outdated_book_are_not_written_even_in_part(blazar, fragmented, overtake):
    first, second = fragmented
    book = tables.read_book()
    overtake(blazar, second)
    with pytest.raises(tables.OvertakenError):
        tables.write_moves(book, {only(first): ("b",), only(second): ("a",)})
    assert blazar.hosts(first) == {"a": 1}
