"""The plan in force, for the commands that print it."""

import contextlib
from collections.abc import Iterator, Sequence

from cdbp_nova import conf
from cdbp_nova.model import UnavailableError
from cdbp_nova.store import Generation, Publication, Store


@contextlib.contextmanager
def open_store(config_files: Sequence[str]) -> Iterator[Store]:
    with contextlib.closing(Store.from_conf(conf.load(config_files))) as store:
        yield store


def latest(store: Store) -> tuple[Generation, Publication]:
    found = store.plans.latest()
    if found is None:
        cause = store.plans.status().status.get("error") or "start cdbp-planner"
        raise UnavailableError(f"no plan has been published yet: {cause}")
    return found
