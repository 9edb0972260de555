"""Sending one plain message over SMTP."""

import email.message
import email.utils
import re
import smtplib
import ssl

from blazar.config import CONF
from oslo_log import log

from cdbp_nova.model import UnavailableError

LOG = log.getLogger(__name__)

_ADDRESS = re.compile(r"[\w.!#$%&'*+/=?^`{|}~-]+@[\w.-]+", re.ASCII)


def send(address: str, subject: str, text: str) -> None:
    """Raises ``UnavailableError`` if a later try may succeed."""
    if not _ADDRESS.fullmatch(address):
        LOG.warning("No mail goes to %r, which is not one plain address", address[:80])
        return
    options, message = CONF.cdbp_blazar, email.message.EmailMessage()
    message["From"], message["To"] = options.mail_from, address
    # The library would decode an encoded word in a tenant's text, line breaks and all.
    message["Subject"] = subject.replace("=?", "= ?")
    message["Date"], message["Auto-Submitted"] = email.utils.formatdate(), "auto-generated"
    message["Message-ID"] = email.utils.make_msgid(domain=CONF.host)
    message.set_content(text, cte="quoted-printable")
    try:
        with _connected() as server:
            if options.smtp_security == "starttls":
                server.starttls(context=_verifying())
            if options.smtp_user:
                server.login(options.smtp_user, options.smtp_password or "")
            server.send_message(message, to_addrs=[address])
    except smtplib.SMTPRecipientsRefused as error:
        code, _ = error.recipients[address]
        if code < 500:
            raise UnavailableError(f"the mail server puts off {address} with {code}") from None
        LOG.warning("The mail server refuses %s with %d", address, code)
    except OSError as error:
        raise UnavailableError(f"[cdbp_blazar] smtp_host {options.smtp_host}: {error}") from None


def _connected() -> smtplib.SMTP:
    options = CONF.cdbp_blazar
    where = options.smtp_host, options.smtp_port, CONF.host
    if options.smtp_security == "tls":
        return smtplib.SMTP_SSL(*where, timeout=options.call_timeout, context=_verifying())
    return smtplib.SMTP(*where, timeout=options.call_timeout)


def _verifying() -> ssl.SSLContext:
    """The system's authorities, and Blazar's own."""
    context = ssl.create_default_context()
    if CONF.cafile:
        context.load_verify_locations(CONF.cafile)
    return context
