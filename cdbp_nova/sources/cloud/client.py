"""Access to the cloud's APIs, in which every failure is an error of ours.

Messages hold no part of a reply's body, which may echo a token.
"""

import contextlib
import http.client
import urllib.parse
from collections.abc import Iterator
from typing import Any

import openstack.connection
from keystoneauth1 import exceptions as keystone_exceptions
from keystoneauth1 import loading
from openstack.exceptions import SDKException, ServiceDisabledException
from oslo_config import cfg

import cdbp_nova
from cdbp_nova.conf.cloud import GROUP, SERVICES
from cdbp_nova.model import InputError, UnavailableError
from cdbp_nova.sources.leases import MALFORMED, cause_of

NOVA, PLACEMENT, BLAZAR = SERVICES
KEYSTONE = "identity"
_NAMES = SERVICES | {KEYSTONE: "Keystone"}

# Nova 2.69 tells of cells that are down; from 2.88 it would ask each hypervisor for its uptime.
# Placement 1.22 has provider trees and forbidden traits.
_MICROVERSIONS = {NOVA: "2.69", PLACEMENT: "1.22", BLAZAR: None, KEYSTONE: None}
# Nova lowers this to its own [api] max_limit.
_PAGE_SIZE = 1000
_RETRIED = [502, 503, 504]

ADMIN_REMEDY = f"give the user in [{GROUP}] the admin role in its project"
_REMEDIES = {401: f"check the credentials in [{GROUP}]", 403: ADMIN_REMEDY}


class StatusError(UnavailableError):
    """A service answered with an HTTP error."""

    def __init__(self, who: str, status: int, request_id: str | None) -> None:
        super().__init__(who, status, request_id)
        self.status = status

    def __str__(self) -> str:
        who, status, request_id = self.args
        text = f"{who} answered {status} {http.client.responses.get(status, '')}".rstrip()
        if request_id:
            text += f" ({request_id:.60})"
        return f"{text}: {_REMEDIES[status]}" if status in _REMEDIES else text


class Cloud:
    """Connects at the first request, and anew after a failure: endpoints may have moved."""

    def __init__(self, conf: cfg.ConfigOpts) -> None:
        self._conf = conf
        self._connection: openstack.connection.Connection | None = None
        self._proxies: dict[str, Any] = {}

    def get(
        self,
        service: str,
        path: str,
        key: str,
        shape: type = list,
        version: str | None = None,
        /,
        **query: object,
    ) -> Any:
        """What the reply holds under ``key``, or all of it if that is empty.

        ``version`` is a microversion beyond the usual one.
        """
        who = f"{_NAMES[service]} (GET {path})"
        connection, self._connection = self._connection or self._log_in(), None
        with _reaching("Keystone"):
            connection.session.get_auth_headers()
        with _reaching(who):
            if service not in self._proxies:
                self._proxies[service] = _proxy(connection, service)
            # The debug log would otherwise hold servers' user data and leases' trusts.
            response = self._proxies[service].get(
                path,
                params=query,
                microversion=version or _MICROVERSIONS[service],
                retriable_status_codes=_RETRIED,
                log=False,
            )
        if response.status_code == 400:
            # The request is at fault, and may be so in every cycle.
            self._connection = connection
        if response.status_code != 200:
            request_id = response.headers.get("x-openstack-request-id")
            raise StatusError(who, response.status_code, request_id)
        with understanding(who):
            found = response.json()[key] if key else response.json()
            if not isinstance(found, shape):
                raise TypeError(f"{key!r} is not a {shape.__name__}")
        self._connection = connection
        return found

    def post(self, service: str, path: str, body: object, key: str) -> Any:
        return self._send("POST", service, path, body, key)

    def put(self, service: str, path: str, body: object, key: str) -> Any:
        return self._send("PUT", service, path, body, key)

    def _send(self, method: str, service: str, path: str, body: object, key: str) -> Any:
        """What the reply holds under ``key``. A refusal is raised in the service's own words."""
        who = f"{SERVICES[service]} ({method} {path})"
        connection = self._connection or self._log_in()
        with _reaching(who):
            # No retry: the first attempt may have taken effect.
            response = _proxy(connection, service).request(
                path,
                method,
                json=body,
                microversion=_MICROVERSIONS[service],
                connect_retries=0,
                status_code_retries=0,
                log=False,
            )
        with understanding(who):
            if not response.ok:
                words = response.json().get("error_message", response.status_code)
                raise UnavailableError(f"{SERVICES[service]} refused: {words}")
            return response.json()[key]

    def _log_in(self) -> openstack.connection.Connection:
        """If Keystone answers version discovery with 401, keystoneauth asks the session for a
        token while it holds the token's lock, and hangs for ever. So use a session with none."""
        connection, self._proxies = _connect(self._conf), {}
        anonymous = loading.load_session_from_conf_options(self._conf, GROUP)
        with _reaching("Keystone"):
            try:
                anonymous.get_auth_headers(connection.session.auth)
            except keystone_exceptions.MissingAuthPlugin:
                raise StatusError("Keystone", 401, None) from None
        return connection

    def pages(self, path: str, key: str, marker: str = "id", **query: object) -> Iterator[Any]:
        """Every record of one of Nova's lists.

        Only an empty page ends the list. Nova leaves out the link to the next page whenever it
        has dropped a record from a full one, such as the hypervisor of a deleted service.
        """
        while page := self.get(NOVA, path, key, limit=_PAGE_SIZE, **query):
            if page[-1][marker] == query.get("marker"):
                raise UnavailableError(f"Nova (GET {path}) gave the same page twice")
            yield from page
            query["marker"] = page[-1][marker]


@contextlib.contextmanager
def understanding(who: str) -> Iterator[None]:
    """Treat a reply of an unexpected shape as no reply."""
    try:
        yield
    except MALFORMED as error:
        raise UnavailableError(
            f"{who} gave a reply that makes no sense: {cause_of(error)}"
        ) from None


@contextlib.contextmanager
def _reaching(who: str) -> Iterator[None]:
    try:
        with understanding(who):
            yield
    except keystone_exceptions.HttpError as error:
        raise StatusError(who, error.http_status, error.request_id) from None
    except keystone_exceptions.ConnectTimeout:
        raise UnavailableError(f"{who} did not answer within [{GROUP}] timeout") from None
    except (keystone_exceptions.CatalogException, ServiceDisabledException) as error:
        raise UnavailableError(
            f"{who} is not in the catalog: {error}; "
            f"check region_name and valid_interfaces in [{GROUP}]"
        ) from None
    except (
        keystone_exceptions.ClientException,
        SDKException,
        OSError,
    ) as error:
        raise UnavailableError(f"{who} cannot be reached: {error}") from None


def _proxy(connection: openstack.connection.Connection, service: str) -> Any:
    region = connection.config
    url = region.get_endpoint(service) or connection.session.get_endpoint(
        service_type=service,
        interface=region.get_interface(service),
        region_name=region.get_region_name(service),
        skip_discovery=True,
    )
    # Discovery waits out several time-outs, then blames an outage on unsupported versions.
    retries = region.get_connect_retries(service) or 0
    response = connection.session.get(
        url or "",
        authenticated=False,
        raise_exc=False,
        log=False,
        connect_retries=retries,
        status_code_retries=retries,
        retriable_status_codes=_RETRIED,
    )
    if response.status_code in _RETRIED:
        raise StatusError(_NAMES[service], response.status_code, None)
    if service == BLAZAR:
        # Discovery would choose Blazar's v2, which has no allocations.
        region.set_service_value("endpoint_override", service, url)
    return getattr(connection, service)


def _connect(conf: cfg.ConfigOpts) -> openstack.connection.Connection:
    try:
        auth = loading.load_auth_from_conf_options(conf, GROUP)
        if auth is None:
            raise InputError(f"[{GROUP}] has no auth_type: the live sources need credentials")
        options = conf[GROUP]
        names = [f"{service}_endpoint_override" for service in SERVICES]
        overrides = {name: options[name] for name in names if options[name]}
        for url in [getattr(auth, "auth_url", None), *overrides.values()]:
            if urllib.parse.urlsplit(url or "").password:
                raise InputError(f"a URL in [{GROUP}] holds a password, which would be logged")
        return openstack.connection.Connection(
            session=loading.load_session_from_conf_options(conf, GROUP, auth=auth),
            app_name="cdbp-nova",
            app_version=cdbp_nova.__version__,
            region_name=options.region_name,
            interface=options.valid_interfaces,
            connect_retries=options.retries,
            status_code_retries=options.retries,
            **overrides,
        )
    except (cfg.ConfigFileValueError, cfg.NoSuchGroupError, cfg.NoSuchOptError):
        # These quote the value, or what follows its $, and it may be a password.
        raise InputError(
            f"an option in [{GROUP}] has a bad value; write a $ in a value as $$"
        ) from None
    except (cfg.Error, keystone_exceptions.ClientException, ValueError) as error:
        raise InputError(f"[{GROUP}] is incomplete or wrong: {error}") from None
