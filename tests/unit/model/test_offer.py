import json

from cdbp_nova.model import Request
from cdbp_nova.model.offer import Basis, Offer

REQUESTS = [Request(name, {"VCPU": 1, "DISK_GB": 0}, 10, 20, amount=2) for name in "xyz"]
HELD = {"x": ("a", "b"), "y": ("b", "a"), "z": ("a", "a")}


def test_only_whole_reservations_that_change_hosts_are_moves():
    offer = Offer.of(REQUESTS, HELD, {"x": ("c", "a"), "y": ("a", "b"), "z": ("c",)})
    assert offer.moves == {"x": ("a", "c")}
    assert Offer.from_document(json.loads(json.dumps(offer.as_document()))) == offer


def test_a_reservation_that_was_read_as_whole_hosts_matches_any_size():
    unclear = Request("x", {}, 10, 20, amount=2, pins=HELD["x"], whole_host=True)
    offer = Offer.of([unclear], HELD, {})
    assert offer.outdated_by({"x": Basis.of(REQUESTS[0], HELD["x"])}, now=0) is None
    assert offer.outdated_by({"x": Basis.of(REQUESTS[0], HELD["z"])}, now=0) == "x"
