"""Loads a service's own WSGI application for gunicorn."""

import importlib
import sys
from collections.abc import Iterable
from http import HTTPStatus
from pathlib import Path
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from tools.lab import release


def load(service: str, module: str) -> WSGIApplication:
    """The application, behind a gate that answers for it while ``faults/SERVICE`` exists."""
    del sys.argv[1:]  # oslo.config would read gunicorn's arguments
    if service == "blazar-api" and not release.ON_THREADS:
        # Blazar would patch on import, which hangs gunicorn's threads.
        importlib.import_module("eventlet").monkey_patch = lambda **_: None
    loaded = importlib.import_module(module)
    application = getattr(loaded, "application", None) or loaded.init_app()
    fault = Path("faults", service)

    def gate(environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        if not fault.exists():
            return application(environ, start_response)
        status = HTTPStatus(int(fault.read_text()))
        start_response(f"{status.value} {status.phrase}", [("Content-Type", "text/plain")])
        return [status.phrase.encode()]

    return gate
