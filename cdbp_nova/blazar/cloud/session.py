"""One login as Blazar's service user, and requests with a time limit."""

import contextlib
import functools
import json
import urllib.parse
from collections.abc import Callable, Collection, Mapping
from typing import Any

from blazar.config import CONF
from blazar.utils.openstack import base
from keystoneauth1 import exceptions, session
from keystoneauth1.identity import v3

from cdbp_nova.blazar.cloud import region
from cdbp_nova.model import UnavailableError

_HEADERS: Mapping[str, Mapping[str, str]] = {
    "nova": {
        "X-OpenStack-Nova-API-Version": "2.69"
    },  # The first that tells of cells that are down.
    "placement": {"OpenStack-API-Version": "placement 1.29"},
}
_DEAD_TRUST = (
    "Its trust can no longer be used: the user who made it has left the project, or has lost "
    "a role."
)


class ServiceError(UnavailableError):
    """A service has refused a request, or has not answered it."""

    def __init__(self, message: str, status: int | None = None, words: str = "") -> None:
        super().__init__(message)
        self.status = status
        self.words = words or message
        """The service's own, which may be passed on to the user for whom it was asked."""

    @property
    def is_refusal(self) -> bool:
        """Whether it is certain that nothing was done, and that asking again would not help."""
        return self.status is not None and self.status < 500 and self.status not in (408, 429)


def quoted(name: str) -> str:
    """As one segment of a path."""
    return urllib.parse.quote(name, safe="").replace(".", "%2E")


class Session:
    """It connects at first use, since the manager forks after loading its plugins."""

    def __init__(self, nodes: Callable[[], Collection[str]]) -> None:
        """``nodes`` names the hypervisors of Blazar's hosts."""
        self._nodes = nodes

    @functools.cached_property
    def _admin(self) -> Any:
        scope = {
            "project_name": CONF.os_admin_project_name,
            "project_domain_name": CONF.os_admin_project_domain_name,
        }
        return _login(**scope)

    def _access(self) -> Any:
        return self._admin.auth.get_access(self._admin)

    def catalog(self) -> list[Any]:
        return self._access().service_catalog.catalog

    def service_ids(self, kind: str) -> list[str]:
        try:
            return [each["id"] for each in self.catalog() if each["type"] == kind]
        except exceptions.ClientException as error:
            raise ServiceError(f"the login did not reach keystone: {error}") from None

    def region(self) -> str | None:
        """Blazar's own clients are pointed at it as well."""
        if not CONF.os_region_name and (found := region.own(self.catalog(), self._has_our_hosts)):
            CONF.set_override("os_region_name", found)
        return CONF.os_region_name

    def _has_our_hosts(self, name: str) -> bool:
        url = self._url("placement", name) + "/resource_providers"
        providers = self._admin.get(url, log=False).json()["resource_providers"]
        return not {each["name"] for each in providers}.isdisjoint(self._nodes())

    def _url(self, service: str, region_name: str | None) -> str:
        if service == "keystone":
            return self._admin.auth.auth_url
        kinds = {"nova": CONF.nova.compute_service, "neutron": "network", "glance": "image"}
        # Blazar has no options for Glance.
        interface = CONF["nova" if service == "glance" else service].endpoint_type
        return _url_in(self._access(), kinds.get(service, service), interface, region_name)

    def send(self, service: str, method: str, path: str, caller: Any = None, **more: Any) -> Any:
        """As the administrator, or with the token of the context ``caller``."""
        # As with Blazar's clients, no connection is kept, so none can have gone stale.
        headers = {"Connection": "close", "Accept": "application/json", **_HEADERS.get(service, {})}
        headers |= more.pop("headers", {})
        try:
            url = self._url(service, self.region())
            if caller:
                url = url.replace(f"/{self._access().project_id}", f"/{caller.project_id}")
                headers["X-Auth-Token"] = caller.auth_token
            more |= {"headers": headers, "authenticated": not caller, "raise_exc": False}
            return self._admin.request(url + path, method, log=False, **more)
        except exceptions.ClientException as error:
            self.__dict__.pop("_admin", None)  # The endpoints may have moved.
            raise ServiceError(f"{method} {path} did not reach {service}: {error}") from None

    def trustor(self, trust_id: str) -> Any:
        """What ``send`` needs of the user who has made a lease."""
        login = _login(trust_id=trust_id)
        try:
            return login.auth.get_access(login)
        except exceptions.ClientException as error:
            status = getattr(error, "http_status", None)
            raise ServiceError(
                f"the lease's trust cannot be used: {error}", status, _DEAD_TRUST
            ) from None


@functools.lru_cache(maxsize=8)
def _url_in(token: Any, kind: str, interface: str, region_name: str | None) -> str:
    return token.service_catalog.url_for(kind, interface, region_name=region_name).rstrip("/")


def _login(**scope: Any) -> Any:
    parts = (f"{base.get_os_auth_host(CONF)}:{CONF.os_auth_port}", CONF.os_auth_prefix)
    auth = v3.Password(
        auth_url=f"{CONF.os_auth_protocol}://{'/'.join(filter(None, parts))}/v3",
        username=CONF.os_admin_username,
        password=CONF.os_admin_password,
        user_domain_name=CONF.os_admin_user_domain_name,
        **scope,
    )
    seconds = CONF.cdbp_blazar.call_timeout
    return session.Session(auth, verify=CONF.cafile or True, timeout=seconds, app_name="cdbp-nova")


class Endpoint:
    """One service. JSON in, JSON out, and ``ServiceError`` for anything else."""

    def __init__(self, session: Session, service: str, before_write: Callable[[], None]) -> None:
        self._session, self._service, self._before_write = session, service, before_write
        self._watched: dict[str, tuple[bytes, Any]] = {}

    def __call__(self, method: str, path: str, allow: Collection[int] = (), **more: Any) -> Any:
        """``None`` if the status is one to ``allow``."""
        if method != "GET":
            self._before_write()
        content = self._content(method, path, allow, **more)
        return None if content is None else json.loads(content or "{}")

    def watch(self, path: str) -> Any:
        """A long list that seldom changes. It is the same object until it does, so leave it so."""
        content, last = self._content("GET", path), self._watched.get(path)
        if last is None or last[0] != content:
            last = self._watched[path] = content, json.loads(content)
        return last[1]

    def _content(self, method: str, path: str, allow: Collection[int] = (), **more: Any) -> Any:
        reply = self._session.send(self._service, method, path, **more)
        if reply.status_code in allow:
            return None
        if reply.status_code >= 300:
            said = f"{self._service} answered {reply.status_code} to {method} {path}"
            raise ServiceError(f"{said}: {reply.text:.300}", reply.status_code, _words(reply))
        return reply.content


def _words(reply: Any) -> str:
    """Nova quotes a whole body that it refuses, and names the cause after that."""
    with contextlib.suppress(ValueError, TypeError, KeyError, AttributeError):
        (fault,) = reply.json().values()
        words = str(fault["message"])
        return words if len(words) <= 300 else f"{words[:60]} ... {words[-200:]}"
    return f"HTTP {reply.status_code}"
