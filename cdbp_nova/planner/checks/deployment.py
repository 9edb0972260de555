"""What the checks look at. Each part is read once, by the first check that needs it."""

import collections
import contextlib
import os
from functools import cached_property
from typing import TYPE_CHECKING

from oslo_config import cfg

from cdbp_nova.model import CDBPError
from cdbp_nova.store import Generation, Leader, Publication, Store
from cdbp_nova.store.watch import TopologyWatch

if TYPE_CHECKING:
    from cdbp_nova.sources.cloud.survey import Survey

NOVA, PLANNER, BLAZAR = "nova-scheduler", "the planner", "blazar-manager"

_OWN_SECTIONS = {NOVA: {"cdbp"}, PLANNER: {"planner"}, BLAZAR: {"manager", "cdbp_blazar"}}


class Deployment:
    """The given configuration files, and the store and the cloud that they name."""

    def __init__(self, conf: cfg.ConfigOpts) -> None:
        self.conf = conf
        self.files: dict[str, dict[str, dict[str, list[str]]]] = {p: {} for p in conf.config_file}
        """By path, section and option, the values as they are written."""
        for path, sections in self.files.items():
            cfg.ConfigParser(os.path.expanduser(path), sections).parse()

    @cached_property
    def files_by_process(self) -> dict[str, list[str]]:
        """The others' files repeat some of Nova's options, so those are a last sign of Nova."""
        found = collections.defaultdict(list)
        for path, sections in self.files.items():
            owners = {name for name, own in _OWN_SECTIONS.items() if own & sections.keys()}
            filters = sections.get("filter_scheduler")
            if filters is not None and ("available_filters" in filters or not owners):
                owners.add(NOVA)
            for owner in sorted(owners):
                found[owner].append(path)
        return dict(found)

    def files_for(self, process: str) -> list[str]:
        """Its own, and those that bear no sign of any process."""
        owned = {path for paths in self.files_by_process.values() for path in paths}
        own = self.files_by_process.get(process, ())
        return [path for path in self.files if path in own or path not in owned]

    @property
    def has_scheduler(self) -> bool:
        """Files that belong to no other process are taken for Nova's."""
        sections = set(self.conf.list_all_sections())
        others = sections & (_OWN_SECTIONS[PLANNER] | _OWN_SECTIONS[BLAZAR])
        return NOVA in self.files_by_process or "cdbp" in sections or not others

    @cached_property
    def latest(self) -> tuple[tuple[Generation, Publication] | None, Leader]:
        with contextlib.closing(Store.from_conf(self.conf)) as store:
            return store.plans.latest(), store.plans.status()

    @cached_property
    def plan(self) -> Publication | None:
        """The checks of the store and the plan report why there is none."""
        with contextlib.suppress(CDBPError):
            if found := self.latest[0]:
                return found[1]
        return None

    @cached_property
    def cloud(self) -> "Survey":
        from cdbp_nova.sources.cloud.survey import Survey

        with_blazar = self.conf.planner.lease_source == "blazar"
        return Survey(
            self.conf, with_blazar=with_blazar, topologies=TopologyWatch(self.conf).read()
        )
