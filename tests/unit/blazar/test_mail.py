"""Notices by mail, through a real SMTP server on loopback."""

import socket
import ssl
import subprocess

import pytest
from aiosmtpd.smtp import AuthResult

from tests.inbox import receiving
from tests.unit.blazar.site import date, vms
from tests.unit.blazar.test_reclaiming import run_until


@pytest.fixture
def port(queue):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    queue.set("cdbp_blazar", smtp_host="127.0.0.1", smtp_port=port, mail_from="cloud@example.org")
    queue.cloud.keystone.addresses["user"] = "ada@example.org"
    return port


@pytest.fixture
def inbox(port):
    with receiving(port) as inbox:
        yield inbox


@pytest.mark.parametrize("security", ["starttls", "tls"])
def test_the_password_goes_only_to_a_server_that_is_trusted(queue, port, tmp_path, security):
    files, logins = (tmp_path / "certificate", tmp_path / "key"), []
    new = (
        "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=t -addext subjectAltName=IP:127.0.0.1"
    )
    subprocess.run([*new.split(), "-out", files[0], "-keyout", files[1]], check=True)
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    context.load_cert_chain(*files)

    def log_in(*arguments):
        logins.append(arguments[-1].password)
        return AuthResult(success=True)

    queue.set("cdbp_blazar", smtp_security=security, smtp_user="blazar", smtp_password="secret")
    encrypting = {"tls_context" if security == "starttls" else "ssl_context": context}
    with receiving(port, authenticator=log_in, auth_require_tls=False, **encrypting) as inbox:
        queue.enqueue(vms(8))
        assert (inbox, logins) == ([], [])
        queue.set(None, cafile=str(files[0]))
        run_until(queue, 3)
    assert (len(inbox), logins) == (1, [b"secret"])


def test_the_user_is_told_of_each_thing_once(queue, inbox):
    queue.set("cdbp_blazar", reclaim_after=20)
    queue.book(vms(8), start=0, end=100)
    queue.enqueue(vms(8), start=0, end=10, latest=200, notice=0, repeat="FREQ=DAILY;COUNT=3")
    queue.enqueue(vms(8), start=0, end=10, latest=5, notice=0)
    run_until(queue, 0, 10, 20)
    assert inbox.subjects == [
        f"is promised for {date(100)} UTC",
        "is unused, and will be taken back",
        "has lapsed",
        "was unused, and has been taken back",
        f"has moved to {date(20)} UTC",
    ]
    recipients, warning = inbox[1]
    assert (recipients, warning["From"]) == (["ada@example.org"], "cloud@example.org")
    assert f"boot one in it by {date(20)}" in warning.get_content()


@pytest.mark.parametrize(
    "name", ["x\r\nBcc: eve@example.org", "=?utf-8?q?x=0D=0ABcc=3A_e=40e?=", "é{start_date}\n.\n"]
)
def test_a_name_stays_text(queue, inbox, name):
    queue.enqueue(vms(8), name=name)
    ((recipients, message),) = inbox
    assert (recipients, message["Bcc"]) == (["ada@example.org"], None)
    assert repr(name)[1:-1] in message.get_content()


@pytest.mark.parametrize("address", [None, "ada@example.org, eve@example.org"])
def test_a_user_without_one_plain_address_gets_no_mail(queue, inbox, notified, address):
    queue.cloud.keystone.addresses["user"] = address
    queue.enqueue(vms(8))
    assert (inbox, notified[-1][0]) == ([], "lease.queue.promised")


def test_mail_is_tried_again_and_nothing_is_taken_before_the_warning_has_gone(queue, inbox):
    queue.set("cdbp_blazar", reclaim_after=20)
    lease, inbox.reply = queue.book(vms(8), start=0, end=100), "451 Try again later"
    run_until(queue, 0, 10, 20, 30)
    assert (inbox, queue.status(lease)) == ([], "ACTIVE")
    inbox.reply = "250 OK"
    run_until(queue, 33)
    assert (inbox.subjects, queue.status(lease)) == (
        ["is unused, and will be taken back"],
        "ACTIVE",
    )
    run_until(queue, 42)
    assert queue.status(lease) == "ACTIVE"
    run_until(queue, 43)
    assert queue.status(lease) == "TERMINATED"
