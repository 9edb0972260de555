"""Nova's real API, conductor and scheduler, with Placement, in this process.

Import this package before anything from Nova or oslo: Nova must choose between native threads
and eventlet first. ``OS_NOVA_DISABLE_EVENTLET_PATCHING`` overrides its release's choice.
"""

import os

from tools.lab.release import ON_THREADS

os.environ.setdefault("OS_NOVA_DISABLE_EVENTLET_PATCHING", str(ON_THREADS))

import nova.tests.functional  # noqa: F401

from tools.harness.cloud import OTHER_PROJECT, PROJECT, Cloud, Server

__all__ = ["OTHER_PROJECT", "PROJECT", "Cloud", "Server"]
