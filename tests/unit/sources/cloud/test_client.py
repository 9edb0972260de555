import logging
import threading
import traceback

import pytest

from cdbp_nova.model import CDBPError, InputError, UnavailableError
from cdbp_nova.sources.cloud.client import BLAZAR, NOVA, PLACEMENT, Cloud

LEASES = "/reservation/leases"
TOKENS = "/v3/auth/tokens"


def leases(cloud):
    return cloud.get(BLAZAR, "/leases", "leases")


@pytest.mark.parametrize(
    ("path", "status", "body", "message"),
    [
        (LEASES, 503, {"leases": []}, r"Blazar \(GET /leases\) answered 503"),
        (LEASES, 401, {}, "Blazar .* 401 Unauthorized: check the credentials"),
        (LEASES, 403, {}, "403 Forbidden: give the user .* the admin role"),
        (LEASES, 204, b"", "answered 204"),
        (LEASES, 200, b"<html>Maintenance</html>", "makes no sense"),
        (LEASES, 200, b'{"leases": [{"id"', "makes no sense"),
        (LEASES, 200, {"leases": None}, "makes no sense"),
        (LEASES, 200, {"leases": {}}, "makes no sense"),
        (LEASES, 200, {"error": 500}, "'leases' is missing"),
        (TOKENS, 401, {}, "Keystone answered 401"),
        ("/v3", 401, {}, "Keystone answered 401"),
        (TOKENS, 503, {}, "Keystone answered 503"),
        (TOKENS, 201, b"<html>", "Keystone"),
    ],
)
def test_an_outage_is_an_error_and_the_next_read_recovers(api, path, status, body, message):
    cloud = Cloud(api.conf())
    api.faults[path] = lambda: (status, body)
    with pytest.raises(UnavailableError, match=message):
        leases(cloud)

    api.faults.clear()
    assert leases(cloud) == []


@pytest.mark.parametrize(("status", "logins"), [(400, 1), (404, 2), (503, 2)])
def test_only_a_failure_of_the_service_costs_a_new_login(api, status, logins):
    cloud = Cloud(api.conf())
    api.faults[LEASES] = lambda: (status, {})
    for _ in range(2):
        with pytest.raises(UnavailableError):
            leases(cloud)
    assert api.requests.count(TOKENS) == logins


@pytest.mark.parametrize(
    ("service", "path"), [(NOVA, "/os-services"), (PLACEMENT, "/resource_providers")]
)
def test_a_service_that_is_down_during_discovery_is_found_later(api, service, path):
    cloud = Cloud(api.conf())
    key = path[1:].removeprefix("os-")
    api.faults = dict.fromkeys([f"/{service}", f"/{service}{path}", "/"], lambda: (503, {}))
    with pytest.raises(UnavailableError, match="answered 503"):
        cloud.get(service, path, key)

    api.faults.clear()
    assert cloud.get(service, path, key) == []


@pytest.mark.parametrize("path", ["/placement", "/placement/resource_providers"])
def test_a_hanging_service_is_given_up(api, path):
    released = threading.Event()
    api.faults[path] = lambda: (released.wait() and 200, {})
    try:
        with pytest.raises(UnavailableError, match="did not answer within"):
            Cloud(api.conf(timeout=1)).get(PLACEMENT, "/resource_providers", "resource_providers")
    finally:
        released.set()


@pytest.mark.parametrize(("status", "logins"), [(401, 2), (502, 1), (503, 1)])
def test_one_failure_is_retried_and_an_expired_token_is_renewed(api, status, logins):
    api.faults[LEASES] = iter([(status, {}), (200, {"leases": [1]})]).__next__

    assert leases(Cloud(api.conf(retries=1))) == [1]
    assert api.requests.count(TOKENS) == logins


def test_paging_goes_on_without_a_link_and_stops_if_the_marker_is_ignored(api):
    cloud = Cloud(api.conf())
    servers = api.lists["/compute/servers/detail"] = [{"id": str(n)} for n in range(5)]
    assert list(cloud.pages("/servers/detail", "servers")) == servers

    api.faults["/compute/servers/detail"] = lambda: (200, {"servers": servers})
    with pytest.raises(UnavailableError, match="same page twice"):
        list(cloud.pages("/servers/detail", "servers"))


def test_an_override_replaces_the_catalog_and_a_wrong_region_is_named(api):
    with pytest.raises(UnavailableError, match="check region_name"):
        leases(Cloud(api.conf(region_name="two")))

    conf = api.conf(region_name="two", reservation_endpoint_override=f"{api.url}/reservation")
    assert leases(Cloud(conf)) == []


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"auth_type": None}, "has no auth_type"),
        ({"auth_type": "passwort"}, "passwort"),
        ({"auth_url": None}, "auth_url"),
        ({"password": "pa$sesame"}, r"write a \$ in a value as \$\$"),
        ({"auth_url": "http://me:sesame@127.0.0.1:1/v3"}, "holds a password"),
    ],
)
def test_a_wrong_option_is_named_without_quoting_a_secret(api, options, message):
    with pytest.raises(InputError, match=message) as caught:
        leases(Cloud(api.conf(**options)))

    assert "sesame" not in "".join(traceback.format_exception(caught.value, limit=0))


@pytest.mark.parametrize("path", [LEASES, TOKENS, "/compute"])
def test_no_secret_reaches_an_error_or_the_debug_log(api, caplog, path):
    caplog.set_level(logging.DEBUG)
    api.book({"id": "a", "trust_id": "a-trust", "start_date": "", "end_date": ""})
    leases(Cloud(api.conf()))
    api.faults[path] = lambda: (500, {"error": {"message": "the reply's body"}})
    cloud = Cloud(api.conf())

    with pytest.raises(CDBPError) as caught:
        cloud.get(NOVA, "/absent", "absent") if path == "/compute" else leases(cloud)

    error = "".join(traceback.format_exception(caught.value, limit=0))
    assert caplog.text
    assert "the reply's body" not in error
    for secret in (api.password, api.token, "a-trust"):
        assert secret not in caplog.text + error
