"""What the operator's log says of a lack of room. tests/lab reads a real manager's."""

import logging

import pytest
from blazar.manager.exceptions import NotEnoughHostsAvailable
from oslo_messaging import ExpectedException

from cdbp_nova.blazar.errors import NoRoom
from tests.unit.blazar.site import date, vms, whole_host


@pytest.fixture
def refused(queue, caplog):
    """Gives the one line that a refused call has logged."""
    caplog.set_level(logging.INFO)

    def refused(kind, call, *arguments, **keywords):
        caplog.clear()
        with pytest.raises(kind) as raised:
            call(*arguments, **keywords)
        sent_kind, sent, _ = raised.value.exc_info
        assert isinstance(raised.value, ExpectedException)
        assert (sent_kind, str(sent)) == (kind, str(raised.value))
        assert not [record for record in caplog.records if record.exc_info]
        (line,) = (each for each in caplog.messages if each.startswith("No room"))
        return line

    return refused


def test_a_refused_lease_is_one_line_with_its_project_size_and_period(blazar, refused):
    line = refused(NotEnoughHostsAvailable, blazar.book, vms(8, amount=2), whole_host())
    assert line.startswith(f"No room for project {blazar.project} from {date(10)} to {date(20)}")
    assert ": 2 x " in line
    assert line.endswith("VCPU=8 and 1 x whole host")


def test_a_refused_update_gives_the_new_period(blazar, refused):
    lease = blazar.book(vms(8))
    blazar.book(vms(8), start=20, end=30)
    line = refused(NotEnoughHostsAvailable, blazar.update, lease, end=25)
    assert f"from {date(10)} to {date(25)} (UTC): 1 x " in line


def test_an_entry_that_can_never_fit_is_logged(blazar, refused):
    assert refused(NoRoom, blazar.enqueue, vms(9), latest=100).endswith("VCPU=9")


def test_a_series_is_logged_by_its_first_date_without_room(blazar, refused):
    blazar.book(vms(8), start=1440, end=3 * 1440)
    line = refused(NoRoom, blazar.enqueue, vms(8), repeat="FREQ=DAILY;COUNT=3")
    assert f"from {date(1450)} to {date(1460)}" in line
