"""What can happen to a manager in the middle of an operation.

A step is a call to another service, a commit, or a wait for the lock.
"""

import contextlib
import itertools
import threading
from unittest import mock

import sqlalchemy as sa

from tests.unit.blazar import background, site


class KilledError(Exception):
    """The manager is dead, so nothing that its threads still try has any effect."""


@contextlib.contextmanager
def at_step(blazar, number, action, *, commits=False, after=False):
    """Runs the action at that step, once. It may return an HTTP status for the call.

    Yields a list that is empty until then. With ``after``, the call has had its effect.
    """
    steps, struck = itertools.count(1), []

    def step(*_):
        if not struck and next(steps) == number:
            struck.append(number)
            return action()
        return None

    hooks = blazar.cloud.after if after else blazar.cloud.before
    with contextlib.ExitStack() as stack:
        hooks.append(("", step))
        stack.callback(hooks.remove, ("", step))
        if commits:
            stack.enter_context(_listening("commit", step))
        yield struck


@contextlib.contextmanager
def _listening(event, listener):
    sa.event.listen(site.engine(), event, listener)
    try:
        yield
    finally:
        sa.event.remove(site.engine(), event, listener)


@contextlib.contextmanager
def killed_at(blazar, number):
    """The manager dies at that step, if the block has so many. A new one then takes its place."""
    dead = []

    def die_if_dead(*_):
        if dead:
            raise KilledError

    def die():
        dead.append(True)
        die_if_dead()

    blazar.cloud.before.append(("", die_if_dead))
    try:
        with (
            _listening("before_cursor_execute", die_if_dead),
            at_step(blazar, number, die, commits=True) as struck,
        ):
            yield struck
    except Exception:
        if not dead:
            raise
    finally:
        blazar.cloud.before.remove(("", die_if_dead))
    if dead:
        blazar.use_plugins("cdbp")


def on_another_thread(action):
    """Blazar keeps a request's context and transaction by thread."""
    failures = []

    def run():
        try:
            action()
        except Exception as error:
            failures.append(error)

    thread = threading.Thread(target=run)
    thread.start()
    thread.join()
    return failures


@contextlib.contextmanager
def while_waiting_for_the_lock(action):
    """Runs the action just before the lock is first asked for."""
    acquire, struck = background.LOCK._acquire, []

    def late(*arguments):
        if not struck:
            struck.append(True)
            action()
        return acquire(*arguments)

    with mock.patch.object(background.LOCK, "_acquire", late):
        yield struck
