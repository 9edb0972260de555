"""Replacing one of Blazar's functions with our own."""

import functools
from collections.abc import Callable
from typing import Any

MANAGER = "blazar.manager.service:ManagerService"
HOST_PLUGIN = "blazar.plugins.oshosts.host_plugin:PhysicalHostPlugin"


def wrap(owner: Any, name: str, wrapper: Callable[..., Any]) -> None:
    """From now on a call goes to ``wrapper``, with the stock function as its first argument."""
    stock = getattr(owner, name)

    @functools.wraps(stock)
    def wrapped(*args: Any, **kwargs: Any) -> Any:
        return wrapper(stock, *args, **kwargs)

    setattr(owner, name, wrapped)
