"""Telling tenants what has become of their entries and leases, on Blazar's bus and by mail.

A notice is tried until it has gone, for a day at most. After a crash it may go twice.
"""

import enum
import functools
from collections.abc import Mapping
from typing import Any

from blazar import context
from blazar.config import CONF
from blazar.notification import api as notifications
from oslo_log import log
from oslo_utils import timeutils

from cdbp_nova.blazar import mail
from cdbp_nova.blazar.errors import logging_failure
from cdbp_nova.blazar.repository import outbox, tables
from cdbp_nova.blazar.runtime import Runtime
from cdbp_nova.model.text import printable

LOG = log.getLogger(__name__)

_BUS, _MAIL = "bus", "mail"
_SECONDS_TO_SEND = 120
_SECONDS_UNTIL_GIVEN_UP = 86400


class Event(enum.StrEnum):
    PROMISED = "lease.queue.promised"
    MOVED = "lease.queue.moved"
    LAPSED = "lease.queue.lapsed"
    BOOT_FAILED = "lease.queue.boot_failed"
    UNUSED = "lease.reclaim.unused"
    WARNING = "lease.reclaim.warning"
    RECLAIMED = "lease.reclaim.done"


_WORDS = {
    Event.PROMISED: (
        "is promised for {start_date} UTC",
        "It runs from {start_date} to {end_date} (UTC). It will not start after {latest_start}.",
    ),
    Event.MOVED: (
        "has moved to {start_date} UTC",
        "It now runs from {start_date} to {end_date} (UTC), not from {former_start_date}.",
    ),
    Event.LAPSED: ("has lapsed", "{reason}"),
    Event.BOOT_FAILED: ("has a server that failed to boot", "{reason}"),
    Event.UNUSED: ("is unused", "It has had no VM since {idle_since} (UTC)."),
    Event.WARNING: (
        "is unused, and will be taken back",
        "It has had no VM since {idle_since} (UTC). Unless you boot one in it by {reclaim_date}, "
        "it ends then, so that others can have its room.",
    ),
    Event.RECLAIMED: (
        "was unused, and has been taken back",
        "It had no VM from {idle_since} to {end_date} (UTC), and has ended.",
    ),
}


def post(event: Event, about: str, facts: Mapping[str, Any], *, by_mail: bool = True) -> None:
    """``facts`` has at least the name, the project and the user."""
    now, payload = timeutils.utcnow_ts(), {**facts, "message": _WORDS[event][1].format(**facts)}
    outbox.add(_BUS, event, about, payload, now)
    if by_mail and CONF.cdbp_blazar.smtp_host:
        if event is Event.MOVED:  # Only the last date is of use.
            outbox.delete(channel=_MAIL, event=event, about=about)
        outbox.add(_MAIL, event, about, payload, now)


def deliver(runtime: Runtime) -> None:
    """In the background, and each channel by itself, so that one that hangs holds up nothing."""
    if not tables.exist():
        return
    now = timeutils.utcnow_ts()
    due = outbox.due(now)
    if due and (count := outbox.give_up(now - _SECONDS_UNTIL_GIVEN_UP)):
        LOG.warning("%d notices could not be sent within a day, and are dropped", count)
    for channel in sorted({each.channel for each in due}):
        work = functools.partial(_empty, runtime, channel)
        runtime.workers.submit(f"send notices by {channel}", work)


def _empty(runtime: Runtime, channel: str) -> None:
    for notice in outbox.due(timeutils.utcnow_ts()):
        if notice.channel == channel and outbox.claim(
            notice, timeutils.utcnow_ts() + _SECONDS_TO_SEND
        ):
            with logging_failure(f"send {notice.event} by {channel}"):
                _send(runtime, notice)
                outbox.delete(id=notice.id)


def _send(runtime: Runtime, notice: outbox.Notice) -> None:
    facts = notice.payload
    if notice.channel == _BUS:
        sender = context.BlazarContext(project_id=facts["project_id"], user_id=facts["user_id"])
        notifications.send_lease_notification(sender, dict(facts), notice.event)
    elif address := facts["user_id"] and runtime.cloud.keystone.email(facts["user_id"]):
        headline = _WORDS[Event(notice.event)][0].format(**facts)
        subject = f'Your reservation "{printable(facts["name"])}" {headline}'
        ids = (
            f"{n.title()}: {facts[f'{n}_id']}" for n in ("entry", "lease") if facts.get(f"{n}_id")
        )
        mail.send(address, subject, "\n".join([f"{subject}.", "", facts["message"], "", *ids]))
    else:
        LOG.info("User %s has no address in Keystone, and gets no mail", facts["user_id"])
