"""A message bus that pushes.

oslo.messaging's fake transport has each listener poll every 50 ms. With 60 compute services the
polling takes most of a core, and a boot takes seconds.
"""

import threading

import fixtures
from oslo_messaging._drivers import base, impl_fake


class Bus(fixtures.Fixture):
    def _setUp(self):  # noqa: N802
        self.listeners = []
        self._in_flight = 0
        self._changed = threading.Condition()
        for owner, name, replacement in [
            (impl_fake.FakeDriver, "listen", lambda _, target, *args: _Listener(self, target)),
            (impl_fake.FakeExchange, "deliver_message", self._deliver),
        ]:
            self.useFixture(fixtures.MockPatchObject(owner, name, replacement))

    def wait_until_idle(self, timeout):
        with self._changed:
            if not self._changed.wait_for(lambda: not self._in_flight, timeout):
                raise TimeoutError("Nova is still handling a message")

    def wait_for_message(self, timeout):
        with self._changed:
            self._changed.wait(timeout)

    def _deliver(self, topic, ctxt, message, server=None, fanout=False, reply_q=None):
        listening = [
            listener
            for listener in self.listeners
            if listener.target.topic == topic and server in (None, listener.target.server)
        ]
        for listener in listening if fanout else listening[:1]:
            incoming = impl_fake.FakeIncomingMessage(ctxt, message, reply_q, requeue=None)
            self._count(1)
            threading.Thread(target=self._handle, args=(listener, incoming), daemon=True).start()

    def _handle(self, listener, incoming):
        try:
            listener.server._process_incoming([incoming])
        finally:
            self._count(-1)

    def _count(self, change):
        with self._changed:
            self._in_flight += change
            self._changed.notify_all()


class _Listener(base.Listener):
    def __init__(self, bus, target):
        super().__init__(batch_size=1, batch_timeout=None)
        self._bus = bus
        self.target = target

    def start(self, on_incoming_callback):
        # The server's own thread pool is bypassed, since its idle workers poll too.
        self.server = on_incoming_callback.__self__
        self._bus.listeners.append(self)

    def stop(self):
        self._bus.listeners.remove(self)

    def cleanup(self):
        pass
