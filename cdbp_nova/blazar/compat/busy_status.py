"""Fault: blazar-api answers 500 to any error that Blazar does not define, and none of those is 503.

This one runs in blazar-api, which looks an error's class up by its name. If a release looks
elsewhere, the answer is 500 again, so it needs no guard. Releases: 15 to 18.
"""

from blazar.manager import exceptions

from cdbp_nova.blazar.errors import NoRoom, OverLimit, ServiceBusy


def apply() -> None:
    exceptions.ServiceBusy, exceptions.NoRoom = ServiceBusy, NoRoom
    exceptions.OverLimit = OverLimit
