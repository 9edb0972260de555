"""A real SMTP server on loopback."""

import contextlib
import email
import email.policy

from aiosmtpd.controller import Controller


class Inbox(list):
    """Each message with its recipients."""

    reply = "250 OK"

    async def handle_DATA(self, server, session, envelope):  # noqa: N802
        if self.reply.startswith("250"):
            message = email.message_from_bytes(envelope.content, policy=email.policy.default)
            self.append((envelope.rcpt_tos, message))
        return self.reply

    @property
    def subjects(self):
        """Without the reservation's name."""
        return [message["Subject"].rpartition('" ')[2] for _, message in self]


@contextlib.contextmanager
def receiving(port, **options):
    server = Controller(inbox := Inbox(), "127.0.0.1", port, ready_timeout=60, **options)
    server.start()
    try:
        yield inbox
    finally:
        server.stop()
