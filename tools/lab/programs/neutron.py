"""A stand-in for Neutron, in which every collection is empty."""

import json
from collections.abc import Iterable
from wsgiref.types import StartResponse, WSGIEnvironment
from wsgiref.util import application_uri


def application(environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
    match environ["REQUEST_METHOD"], environ["PATH_INFO"].strip("/").split("/"):
        case "GET", [""]:
            link = {"rel": "self", "href": f"{application_uri(environ)}v2.0/"}
            version = {"id": "v2.0", "status": "CURRENT", "links": [link]}
            status, body = "200 OK", {"versions": [version]}
        case "GET", ["v2.0", collection]:
            status, body = "200 OK", {collection.replace("-", "_"): []}
        case "GET", ["v2.0", "quotas", *_]:
            status, body = "200 OK", {"quota": {"port": -1}}
        case _:
            status, body = "404 Not Found", {}
    start_response(status, [("Content-Type", "application/json")])
    return [json.dumps(body).encode()]
