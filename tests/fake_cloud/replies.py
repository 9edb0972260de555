"""A request to a fake service, and its refusal."""

from dataclasses import dataclass


@dataclass
class Call:
    method: str
    path: list
    body: dict
    query: dict
    project: str | None
    """A token is the id of its project."""
    version: int
    """The minor part of Nova's microversion."""

    @property
    def by_admin(self):
        return self.project in ("admin", "service")


class RefusedError(Exception):
    def __init__(self, status, message, code="placement.undefined_code"):
        super().__init__(message)
        self.status, self.code = status, code

    def body(self, service):
        if service == "placement":
            return {"errors": [{"status": self.status, "detail": str(self), "code": self.code}]}
        return {"error": {"code": self.status, "message": str(self)}}


def found(things, key):
    if key not in things:
        raise RefusedError(404, f"{key} could not be found")
    return things[key]


def refuse_if(condition, status, message):
    if condition:
        raise RefusedError(status, message)
